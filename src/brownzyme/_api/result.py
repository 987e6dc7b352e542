"""The public Result."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from brownzyme._model.plain import plain
from brownzyme._results import netcdf
from brownzyme._results.data import Point, ResultData
from brownzyme._results.files import PathLike
from brownzyme._results.journal import Journal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ResultData):
    """What `simulate` and `open_result` return. Times are seconds, lengths micrometres, and amounts molecules.

    In a sweep, the methods that read one point take it as `point={"k": 0.3}`.
    """

    def plot(
        self,
        kind: str = "auto",
        *,
        species: str | Sequence[str] | None = None,
        time: float | tuple[float, float] | None = None,
        axis: str = "x",
        point: Point = None,
        own_units: bool = False,
    ) -> Figure:
        """Draw "counts", a "distribution", a sweep's "response" or a "profile". "auto" is the response if swept."""
        from brownzyme._pictures.plots import Choice, draw

        return draw(self, kind, Choice(plain(species), plain(time), plain(axis), point, own_units))

    def view(self, path: PathLike, *, replicate: int = 0, point: Point = None) -> None:
        """Write the molecules in motion, as one HTML page or as extended XYZ, by the path's extension."""
        from brownzyme._pictures.viewer import write_view

        write_view(self, self._run(replicate, point), path)


def open_result(path: PathLike) -> Result:
    """Open a result file. If its run was stopped before the file was written, open the finished work."""
    if Path(path).is_dir():
        return Result(Journal(Path(path)).read())
    if not Path(path).exists() and Journal.beside(path).header():
        return Result(Journal.beside(path).read())
    return Result(netcdf.read(path))
