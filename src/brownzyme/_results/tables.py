"""Counts as text: the CSV, and the summary that ends a run."""

import csv
import warnings
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.system import System
from brownzyme._results.netcdf import sweep_axis
from brownzyme._results.record import Record

_MOST_ROWS = 30


def _cell(value: object) -> str:
    """Text that a spreadsheet will not run as a formula."""
    if not isinstance(value, str):
        return _number(float(value))  # type: ignore[arg-type]
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value


def _number(value: float) -> str:
    return f"{value:.15g}"


def write_csv(record: Record, stream: TextIO) -> None:
    """Samples that a run did not reach have no row."""
    header, request = record.header, record.header.request
    writer, times = csv.writer(stream, lineterminator="\n"), [_number(time) for time in header.times]
    regional = [f"{species}@{region}" for region in header.regions for species in header.species]
    writer.writerow(["replicate", "time", *request.sweep, *header.species, *regional])
    axes = [sweep_axis(values)[0] for values in request.sweep.values()]
    for run, (*point, replicate) in enumerate(np.ndindex(request.shape)):
        swept = [_cell(axis[index]) for axis, index in zip(axes, point, strict=True)]
        rows = record.counts[run].reshape(header.samples, -1).tolist()
        writer.writerows(
            [replicate, time, *swept, *map(_number, row)]
            for time, row in zip(times, rows, strict=True)
            if row[0] == row[0]
        )


def own_units(system: System, species: list[str]) -> NDArray:
    """What turns each species' count into the model's own unit of concentration."""
    display = np.array([system.units.display.get(name, 1.0) for name in species])
    return display / (system.space.volume * system.units.scale.concentration)


def summary(record: Record, factors: NDArray | None = None) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """Each species at the start and at the last sample reached, over the replicates of each point."""
    header, request, rows = record.header, record.header.request, []
    counts = record.counts[:, :, 0].reshape(-1, request.replicates, header.samples, len(header.species))
    for index, (point, table) in enumerate(zip(request.points[:_MOST_ROWS], counts, strict=False)):
        reached = np.flatnonzero(~np.isnan(table[:, :, 0]).all(axis=0))
        last = reached[-1] if reached.size else 0
        ends = table[:, [0, last]] * (1 if factors is None else factors[index])
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            (start, end), deviation = np.nanmean(ends, axis=0), np.nanstd(ends[:, 1], axis=0, ddof=1)
        for name, *numbers in zip(header.species, start, end, deviation, strict=True):
            shown = [f"{x:,.1f}".removesuffix(".0") if abs(x) >= 100 else f"{x:.4g}" for x in numbers]
            rows.append((*map(str, point.values()), name, *shown[: 2 + (request.replicates > 1)]))
    titles = (*request.sweep, "species", "start", "end", "deviation")[: len(rows[0])]
    more = len(header.species) * len(request.points) - _MOST_ROWS
    return titles, rows[:_MOST_ROWS] + [(f"and {more:,} more", *[""] * (len(titles) - 1))] * (more > 0)
