"""The public Result."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from brownzyme._errors import quote, suggest
from brownzyme._model.plain import plain
from brownzyme._results import netcdf, text
from brownzyme._results.data import Point, ResultData
from brownzyme._results.files import PathLike, replacing
from brownzyme._results.guard import Guard
from brownzyme._results.journal import Journal

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from brownzyme._measures.choice import Choice

_KEYWORDS = ("species", "time", "times", "axis", "origin", "extent", "bins", "thickness", "replicate", "point")


class Result(ResultData):
    """What `simulate` and `open_result` return. Times are seconds, lengths micrometres, and amounts molecules.

    In a sweep, the methods that read one point take it as `point={"k": 0.3}`.
    """

    def measure(
        self,
        kind: str = "auto",
        *,
        species: str | Sequence[str] | None = None,
        time: float | tuple[float, float] | None = None,
        times: Sequence[float] | None = None,
        axis: str | None = None,
        origin: Sequence[float] | None = None,
        extent: tuple[float, float] | None = None,
        bins: int | None = None,
        thickness: float | None = None,
        replicate: int | None = None,
        point: Point = None,
    ) -> xr.Dataset:
        """Return the numbers behind a plot.

        `kind` is "counts", "distribution", "response", "profile", "kymograph", "slice", "density", "surface", "tracks"
        or "msd". "auto" is the response of a sweep, and otherwise the counts.

        - `species` may name outputs, variables, and counts in a region as "A@spot".
        - `time` is one time or a span. `times` gives a curve or a panel for each.
        - `axis` is what a profile runs along ("x", "y", "z" or "r"), or what a slice lies across.
        - `origin` is the point that a profile starts from, or that a slice goes through.
        - `extent` is the two ends of a profile, and `thickness` is that of a slice.
        - `replicate` picks one. By default means are over all, and slices and tracks show the first.
        """
        given = {name: value for name, value in locals().items() if name in _KEYWORDS}
        from brownzyme._measures.kinds import measure

        return measure(plain(kind), self._choice(given))

    def plot(
        self, kind: str = "auto", *, own_units: bool = False, equation: Result | bool = False, **choices: Any
    ) -> Figure:
        """Draw what `measure` gives, with its keywords. `own_units` are those that the model is written in.

        `equation=True` solves the reaction-diffusion equation, and draws it beside the counts or a profile. To choose
        its grid, or to solve it only once, pass a result of "pde" in place of True.
        """
        from brownzyme._api.equation import equation_beside
        from brownzyme._pictures.plots import draw

        choice = self._choice(choices)
        return draw(
            plain(kind), choice, own_units, equation_beside(plain(kind), choice, equation) if equation else None
        )

    def _choice(self, given: dict[str, Any]) -> Choice:
        from brownzyme._measures.choice import Choice

        for name in given.keys() - set(_KEYWORDS):
            raise TypeError(f"unknown keyword {quote(name)}{suggest(name, _KEYWORDS)}")
        return Choice(self, **{name: plain(value) for name, value in given.items()})

    def profile(
        self, axis: str = "x", *, bins: int = 20, time: float | tuple[float, float] | None = None, point: Point = None
    ) -> xr.DataArray:
        """Return molecules per cubic micrometre over `species` and `axis` ("x", "y", "z" or "r"), averaged over
        replicates.

        `time` is one time, or a span to average over. By default it is the end. A species on a surface, or in a sheet,
        is given for each square micrometre of that. `measure("profile")` adds errors, times and an origin.
        """
        table = self.measure("profile", axis=axis, bins=bins, time=time, point=point)
        return table["mean"].isel(time=0, drop=True).rename("concentration")

    def to_csv(self, path: PathLike | TextIO, table: xr.Dataset | None = None) -> None:
        """Write every count of every replicate, or else a table from `measure`."""
        write = partial(text.write_csv, self._record)
        if table is not None:
            from brownzyme._measures.kinds import write_table

            write = partial(write_table, table)
        if not isinstance(path, str) and hasattr(path, "write"):
            return write(path)  # type: ignore[arg-type]
        Guard(self._inputs).announce(path)
        with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
            write(stream)

    def view(self, path: PathLike | None = None, *, replicate: int = 0, point: Point = None) -> Any:
        """Write the molecules in motion, as .html, .gif, .simularium or .xyz, or else show them in a notebook."""
        from brownzyme._pictures.film import Film
        from brownzyme._pictures.page import Page
        from brownzyme._pictures.viewer import write_view

        run = self._run(replicate, point)
        return Page(Film.of(self, run)) if path is None else write_view(self, run, path)


def open_result(path: PathLike) -> Result:
    """Open a result file. If its run was stopped before the file was written, open the finished work."""
    if Path(path).is_dir():
        return Result(Journal(Path(path)).read())
    if not Path(path).exists() and Journal.beside(path).header():
        return Result(Journal.beside(path).read())
    return Result(netcdf.read(path))
