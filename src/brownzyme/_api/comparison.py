"""The public Comparison."""

from __future__ import annotations

import html
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._api.result import Result
from brownzyme._errors import printable
from brownzyme._findings import labelled
from brownzyme._results.data import Point
from brownzyme._results.effects import MATTERS, Effect, effect_of

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_CAUSES = {"space": ("pde", "ode"), "small_numbers": ("ssa", "ode"), "small_numbers_in_space": ("particles", "pde")}
"""Each effect, with the engine that has it and the engine that lacks it."""
_MOST_ROWS, _MOST_NAMED = 60, 8
_NOISY = 0.2  # a standard deviation between replicates, over the highest mean


@dataclass(frozen=True)
class _Row:
    species: str
    region: str | None
    point: dict[str, float | str]
    effects: dict[str, Effect | None]
    noise: float | None
    """The largest standard deviation between replicates, over the highest mean count."""
    unevenness: float | None
    """The standard deviation of the equation's last concentration within the compartments, over its mean."""

    @property
    def name(self) -> str:
        swept = ", ".join(f"{name} = {value}" for name, value in self.point.items())
        return printable(self.species + (f"@{self.region}" if self.region else "") + f" ({swept})" * bool(swept), 60)


class Comparison:
    """What `compare` returns. Print it, draw it with `plot`, or take its data with `to_dict`."""

    def __init__(self, results: Mapping[str, Result], refusals: Mapping[str, str]) -> None:
        self._results, self._refusals = dict(results), dict(refusals)

    @property
    def results(self) -> dict[str, Result]:
        """Return the results of "ode", "pde", "ssa" and "particles". One that refused the model is missing."""
        return dict(self._results)

    @cached_property
    def _rows(self) -> list[_Row]:
        header = self._results["ode"]._header
        return [
            self._row(index, place, column)
            for index in range(len(header.request.points))
            for place in range(1 + len(header.regions))
            for column in range(len(header.counted if place else header.species))
            if any(np.nan_to_num(self._counts(engine, index, place, column)).any() for engine in self._results)
        ]

    def _counts(self, engine: str, point: int, place: int, column: int) -> NDArray:
        result = self._results[engine]
        replicates = result._header.request.replicates
        return result._record.counts[point * replicates : (point + 1) * replicates, :, place, column]

    def _row(self, point: int, place: int, column: int) -> _Row:
        header, effects = self._results["ode"]._header, dict[str, Effect | None]()
        counts = {engine: self._counts(engine, point, place, column) for engine in self._results}
        for cause, (engine, plain) in _CAUSES.items():
            effects[cause] = None
            if engine in counts and plain in counts and not (plain == "ode" and self._is_ode_negative):
                own = counts[engine].mean(axis=0, keepdims=True) if engine == "pde" else counts[engine]
                grid_error = self._grid_error * ("pde" in (engine, plain))
                effects[cause] = effect_of(own, counts[plain].mean(axis=0), header.times, grid_error)
        noise, random = None, counts.get("particles", counts.get("ssa"))
        if random is not None:
            random = random[:, np.isfinite(random).all(axis=0)]
            noise = float(random.std(axis=0, ddof=1).max(initial=0) / np.abs(random.mean(axis=0)).max(initial=1e-9))
        region = header.regions[place - 1] if place else None
        unevenness = None if place else self._unevenness(point, column)
        return _Row(header.species[column], region, header.request.points[point], effects, noise, unevenness)

    @cached_property
    def _is_ode_negative(self) -> bool:
        return any(one.cause == "negative_amount" for one in self._results["ode"].findings)

    @cached_property
    def _grid_error(self) -> float:
        findings = self._results["pde"].findings if "pde" in self._results else []
        return max((one.size for one in findings if one.cause == "grid"), default=0.0)

    def _unevenness(self, point: int, species: int) -> float | None:
        if not (result := self._results.get("pde")):
            return None
        run = point * result._header.request.replicates
        rows = result._rows("concentrations", run).frame(result._header.samples - 1)
        rows = rows[rows["species"] == species]
        if not rows["concentration"].any():
            return None
        cells, values = result._all("cells", run)[rows["cell"]], rows["concentration"]
        sizes, homes = cells["size"], np.unique(cells["compartment"], return_inverse=True)[1]
        means = (np.bincount(homes, sizes * values) / np.bincount(homes, sizes))[homes]
        return float(np.sqrt(sizes @ (values - means) ** 2 / (sizes @ means**2)))

    def _verdicts(self) -> Iterator[str]:
        def named(rows: list[_Row]) -> str:
            more = f" and {len(rows) - _MOST_NAMED:,} more" * (len(rows) > _MOST_NAMED)
            return ", ".join(row.name for row in rows[:_MOST_NAMED]) + more

        if self._is_ode_negative:
            yield "the ODE goes below zero, so nothing is compared with it"
        for words, causes in (("space changes", ["space"]), ("small numbers change", list(_CAUSES)[1:])):
            answers = [[one.matters for cause in causes if (one := row.effects[cause])] for row in self._rows]
            changed = [row for row, own in zip(self._rows, answers, strict=True) if True in own]
            unsure = [row for row, own in zip(self._rows, answers, strict=True) if None in own and True not in own]
            if changed:
                yield f"{words} the mean of {named(changed)} by more than {MATTERS:.0%}"
            elif any(answers):
                yield f"{words} no mean count {'clearly ' * bool(unsure)}by more than {MATTERS:.0%}"
            if unsure:
                remedy = "give a smaller --spacing" if causes == ["space"] else "use more replicates"
                yield f"the errors are too large to tell whether {words} {named(unsure)}; {remedy}"
        if uneven := [row for row in self._rows if (row.unevenness or 0) > _NOISY]:
            yield f"these end unevenly spread: {named(uneven)}"
        if noisy := [row for row in self._rows if (row.noise or 0) > _NOISY and not row.region]:
            yield f"single cells differ from the mean by over {_NOISY:.0%} in {named(noisy)}"

    def _told(self) -> list[tuple[str, str]]:
        """Return each finding once. That the well-mixed engines ignore space is the point of the comparison."""
        told = {engine: ("not run", f"{engine}: {message}") for engine, message in self._refusals.items()}
        for engine, result in self._results.items():
            for word, message in (labelled(one) for one in result.findings if one.cause != "well_mixed_engine"):
                told.setdefault(message, (word, f"{engine}: {message}"))
        return list(told.values())

    @property
    def warnings(self) -> tuple[str, ...]:
        """Return the warnings and the notes of all the runs, and the reasons why any engine did not run."""
        return tuple(message for _, message in self._told())

    def to_dict(self) -> dict[str, Any]:
        """Return plain data. Sizes and errors are shares of the highest mean count, and times are in seconds."""

        def plain(row: _Row) -> dict[str, Any]:
            effects = {name: one and asdict(one) | {"matters": one.matters} for name, one in row.effects.items()}
            return {name: value for name, value in vars(row).items() if name != "effects"} | effects

        return {
            "species": [plain(row) for row in self._rows],
            "verdict": list(self._verdicts()),
            "runs": {engine: result._describe() for engine, result in self._results.items()},
            "warnings": list(self.warnings),
        }

    def measure(self, *, species: str | Sequence[str] | None = None, point: Point = None) -> xr.Dataset:
        """Return the `mean` counts and their standard `error`, over `engine`, `time` and `species`."""
        import xarray as xr

        tables = [result.measure("counts", species=species, point=point) for result in self._results.values()]
        whole = xr.concat(tables, xr.DataArray(list(self._results), dims="engine", name="engine"))
        return xr.Dataset(
            {"mean": whole["mean"], "error": whole["deviation"] / np.sqrt((whole["replicates"] - 1).clip(1))}
        )

    def plot(
        self, *, species: str | Sequence[str] | None = None, point: Point = None, own_units: bool = False
    ) -> Figure:
        """Draw the mean counts of all the engines together, with a panel for each species."""
        from brownzyme._pictures.plots import draw_engines

        header = self._results["ode"]._header
        choice = self._results["ode"]._choice({"species": species, "point": point or header.request.points[0]})
        return draw_engines(self, choice, own_units)

    def __str__(self) -> str:
        def share(value: float | None) -> str:
            return "" if value is None else f"{value:.0%}"

        table = [["species", "space", "small numbers", "the same in space", "noise", "unevenness"]]
        table += [["", *(f"({' - '.join(pair)})" for pair in _CAUSES.values()), "", ""]]
        for row in self._rows[:_MOST_ROWS]:
            table.append(
                [row.name, *(str(one or "") for one in row.effects.values()), share(row.noise), share(row.unevenness)]
            )
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [f"{engine:<11}{result._describe()}" for engine, result in self._results.items()]
        lines += ["", "The largest differences of the means, as shares of the highest count:", ""]
        lines += [
            "   ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip() for name, *cells in table
        ]
        lines += [f"and {len(self._rows) - _MOST_ROWS:,} more"] * (len(self._rows) > _MOST_ROWS)
        said = [*self._told(), *(("verdict", verdict) for verdict in self._verdicts())]
        return "\n".join([*lines, "", *(f"{word:<11}{printable(text)}" for word, text in said)])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{html.escape(str(self))}</pre>'
