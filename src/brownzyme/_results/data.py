"""Reads a Record by name, time and point of the sweep."""

from __future__ import annotations

import html
import math
import tomllib
from collections.abc import Collection, Mapping, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError, printable, quote, suggest
from brownzyme._findings import Finding, labelled
from brownzyme._model.model import Model, html_table
from brownzyme._model.plain import plain
from brownzyme._results import netcdf, text
from brownzyme._results.axes import Axis, sweep_axes
from brownzyme._results.files import PathLike
from brownzyme._results.guard import Guard
from brownzyme._results.record import Record
from brownzyme._results.rows import TABLES, Rows, coordinates

if TYPE_CHECKING:
    import xarray as xr

Point = Mapping[str, float | str] | None
_MOST_WELL_MIXED = 6  # that the summary names


class ResultData:
    """All of a `Result` but its measures and its pictures."""

    def __init__(self, record: Record, inputs: Collection[Path] = ()) -> None:
        """Hold a record.

        `inputs` are the files that its model was read from, which nothing that it writes may replace.
        """
        self._record, self._header, self._inputs = record, record.header, inputs

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._record,)

    @cached_property
    def _dataset(self) -> xr.Dataset:
        import xarray as xr

        labels, data = netcdf.variables(self._record)
        return xr.Dataset(data, labels, netcdf.attributes(self._record))

    @property
    def counts(self) -> xr.DataArray:
        """Return the counts over each swept parameter, `replicate`, `time` and `species`. They are NaN after a stop."""
        return self._dataset["counts"]

    @property
    def region_counts(self) -> xr.DataArray:
        """Return the counts in each region, with the dimensions of `counts` and `region`."""
        if not self._header.regions:
            raise ModelError("the model has no regions; declare them under [regions]")
        return self._dataset["region_counts"]

    @property
    def variables(self) -> xr.DataArray:
        """Return the variables in the model's own units, with `variable` in place of the `species` of `counts`."""
        if not self._header.variables:
            raise ModelError("the model has no variables, and no action sets a parameter; see [variables]")
        return self._dataset["variables"]

    @cached_property
    def model(self) -> Model:
        """Return the model that was run."""
        return Model(**tomllib.loads(self._header.request.model))

    @property
    def seed(self) -> int:
        """Return the seed of the random numbers, with which the study can be repeated."""
        return self._header.request.seed

    @property
    def engine(self) -> str:
        """Return the engine that took most steps. In a sweep that used both particle engines, both names."""
        return str(netcdf.attributes(self._record)["engine"])

    @property
    def step(self) -> float:
        """Return the mean step, or the longest such in a sweep. It is 0 for `ssa`, `ode` and `pde`."""
        return max(self._header.steps)

    @property
    def findings(self) -> list[Finding]:
        """Return a record for each warning and note, with its reaction, cause, size and the species that it moves."""
        return self._record.findings

    @property
    def warnings(self) -> tuple[str, ...]:
        """Return the messages of the findings."""
        return tuple(finding.message for finding in self.findings)

    def positions(
        self, species: str, *, time: float | None = None, replicate: int = 0, point: Point = None
    ) -> NDArray[np.float64]:
        """Return an (n, 3) array, at the sample nearest to `time`. By default at the end. In a sheet it is (n, 2)."""
        rows = self._frame(self._run(replicate, point), self._sample(time))
        return coordinates(rows[rows["species"] == self._species(species)[0]])[:, : self.model._system.space.dimension]

    def molecules(self, *, replicate: int = 0, point: Point = None) -> xr.Dataset:
        """Return a row for each molecule at each recorded sample: `time`, `id`, `species`, `x`, `y` and `z`."""
        run = self._run(replicate, point)
        self._need_positions(self._header.samples - 1)
        rows = self._all("molecules", run)
        names = np.array(self._header.species, object)
        return _table(rows, time=self._header.times[rows["sample"]], id=rows["id"], species=names[rows["species"]])

    def events(self, *, replicate: int = 0, point: Point = None) -> xr.Dataset:
        """Return a row for each reaction event: `time`, `reaction`, `x`, `y` and `z`."""
        if not self._header.request.events:
            raise ModelError("this result has no events; run with --events, or events=True")
        run = self._run(replicate, point)
        rows = self._all("events", run)
        names = self._header.reactions[run // self._header.request.replicates]
        return _table(rows, time=rows["time"], reaction=np.array(names, object)[rows["reaction"]])

    def save(self, path: PathLike) -> None:
        """Write a netCDF-4 file. An existing file is replaced only once the new one is whole."""
        Guard(self._inputs).announce(path, is_result=True)
        netcdf.write(self._record, path)

    def _species(self, wanted: str | Sequence[str] | None) -> list[int]:
        known, wanted = self._header.species, plain(wanted)
        names = known if wanted is None else [wanted] if isinstance(wanted, str) else wanted
        for name in names:
            if name not in known:
                raise ModelError(f"unknown species {quote(name)}{suggest(str(name), known)}")
        return [known.index(name) for name in names]

    @cached_property
    def _axes(self) -> dict[str, Axis]:
        return sweep_axes(self._header.request)

    def _run(self, replicate: int, point: Point) -> int:
        request, indices = self._header.request, []
        given, replicate = plain([point or {}, replicate])
        for name, values in request.sweep.items():
            value = given.pop(name, values[0] if len(values) == 1 else None)
            both = list(zip(values, self._axes[name][0], strict=True))
            found = [i for i, pair in enumerate(both) if value in pair] or [
                i for i, (_, label) in enumerate(both) if _is_near(value, label)
            ]
            if not found:
                raise ModelError(f"choose a point of the sweep: {name} is one of {', '.join(map(str, values))}")
            indices.append(found[0])
        if given:
            raise ModelError(f"{quote(next(iter(given)))} was not swept")
        if replicate not in range(request.replicates):
            raise ModelError(f"there is no replicate {replicate}; they run from 0 to {request.replicates - 1}")
        return int(np.ravel_multi_index((*indices, int(replicate)), request.shape))

    def _model_at(self, run: int) -> Model:
        request, variants = self._header.request, self._header.variants
        point = run // self._header.request.replicates
        if variants and (sections := variants[point]) is not None:
            return Model(**self.model._source | sections)
        return self.model.with_parameters(**request.points[point]) if request.sweep else self.model

    def _summary(self, own_units: bool = False) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
        systems = cache(lambda point: self._model_at(point * self._header.request.replicates)._system)
        return text.summary(self._record, systems, own_units)

    def _sample(self, time: float | None) -> int:
        times, time = self._header.times, plain(time)
        if time is None:
            return times.size - 1
        if not isinstance(time, int | float):
            raise ModelError(f"a time is a number of seconds, not {quote(time)}")
        if not times[0] - 1e-9 * times[-1] <= time <= times[-1] * (1 + 1e-9):
            raise ModelError(f"the time {time:g} s is outside the run, from {times[0]:g} to {times[-1]:g} s")
        return int(np.argmin(np.abs(times - time)))

    def _need_positions(self, sample: int) -> None:
        header = self._header
        if self._has_fields:
            raise ModelError("pde has concentrations and no molecules; measure a profile, a density or a surface")
        if not header.request.positions and not (header.keeps_last and sample == header.samples - 1):
            kept = "positions only at its end" if header.keeps_last else "no positions"
            raise ModelError(f"this result has {kept}; run a particle engine with --positions, or positions=True")

    @property
    def _has_fields(self) -> bool:
        return self._header.engines[0] == "pde"

    def _solved_run(self, run: int) -> int:
        """Return the run that holds the concentrations of one. Replicates that are the same share the first's."""
        return run if self._rows("cells", run).size else run - run % self._header.request.replicates

    def _concentrations(self, run: int, sample: int) -> NDArray:
        if not (rows := self._rows("concentrations", run).frame(sample)).size:
            kept = "concentrations only at its end" if self._rows("cells", run).size else "no concentrations"
            raise ModelError(f"this result has {kept}; run pde with --positions, or positions=True")
        return rows

    def _rows(self, table: str, run: int) -> Rows:
        return self._record.rows.get((table, run)) or Rows.in_memory(np.empty(0, TABLES[table]))

    def _all(self, table: str, run: int) -> NDArray:
        rows = self._rows(table, run)
        return rows.read(0, rows.size)

    def _frame(self, run: int, sample: int) -> NDArray:
        self._need_positions(sample)
        if np.isnan(self._record.counts[run, sample, 0, 0]):
            raise ModelError(f"the run did not reach t = {self._header.times[sample]:g} s; choose an earlier time")
        return self._rows("molecules", run).frame(sample)

    def _describe(self) -> str:
        header, request = self._header, self._header.request
        swept = f" at each of {len(request.points):,} points" if request.sweep else ""
        step = f", step {self.step:.4g} s" if self.step else ""
        every = len(header.stirred) > _MOST_WELL_MIXED
        names = f"{len(header.stirred):,} species" if every else printable(", ".join(header.stirred), 80)
        step += f", with {names} well mixed" * bool(names)
        engine = f"auto ({self.engine})" if request.engine == "auto" else self.engine
        if self._has_fields and request.replicates == 1:
            return f"the reaction-diffusion equation{swept} to t = {header.times[-1]:g} s; engine pde"
        return (
            f"{request.replicates:,} replicate{'s' * (request.replicates > 1)}{swept} to t = {header.times[-1]:g} s; "
            f"engine {engine}{step}, seed {self.seed}"
        )

    def __repr__(self) -> str:
        return f"<Result: {self._describe()}>"

    def _repr_html_(self) -> str:
        told = [labelled(finding) for finding in self.findings]
        notes = html_table(("", "warnings and notes"), told) if told else ""
        return f"<p>{html.escape(self._describe())}</p>{html_table(*self._summary())}{notes}"


def _is_near(value: object, label: object) -> bool:
    """Return whether two numbers are as near as one is to its copy from the CSV."""
    return isinstance(value, float) and isinstance(label, float) and math.isclose(value, label, rel_tol=1e-13)


def _table(rows: NDArray, **columns: Any) -> xr.Dataset:
    import xarray as xr

    return xr.Dataset({name: ("row", values) for name, values in (columns | {a: rows[a] for a in "xyz"}).items()})
