"""Counts as text: the CSV, and the summary that ends a run."""

import csv
import warnings
from collections.abc import Callable
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.space import Place
from brownzyme._model.system import System
from brownzyme._results.axes import sweep_axes
from brownzyme._results.record import Record

_MOST_ROWS = 30


def cell(value: object) -> str:
    """Return text that a spreadsheet will not run as a formula."""
    if not isinstance(value, str):
        return _number(float(value))  # type: ignore[arg-type]
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value


def _number(value: float) -> str:
    return f"{value:.15g}"


def write_csv(record: Record, stream: TextIO) -> None:
    """Write the counts as CSV. Samples that a run did not reach have no row."""
    header, request = record.header, record.header.request
    writer = csv.writer(stream, lineterminator="\n")
    times = [_number(time) for time in header.times]
    regional = [f"{species}@{region}" for region in header.regions for species in header.counted]
    set_to = [f"{name}@start" if name in header.species else name for name in request.sweep]
    writer.writerow(["replicate", "time", *set_to, *header.counted, *regional, *header.variables])
    axes = [values for values, _ in sweep_axes(request).values()]
    for run, (*point, replicate) in enumerate(np.ndindex(request.shape)):
        swept = [cell(axis[index]) for axis, index in zip(axes, point, strict=True)]
        counts, levels = np.split(record.counts[run], [len(header.counted)], axis=-1)
        rows = np.hstack([counts.reshape(header.samples, counts[0].size), levels[:, 0]]).tolist()
        writer.writerows(
            [replicate, time, *swept, *map(_number, row)]
            for time, row in zip(times, rows, strict=True)
            if row[0] == row[0] or any(value == value for value in row)
        )


def _is_plain(system: System, name: str) -> bool:
    return name in system.values or name in system.timeline.names


def _surfaces(system: System, species: list[str]) -> list[str | None]:
    return [system.surface_read(name) if system.surfaces and not _is_plain(system, name) else None for name in species]


def own_units(system: System, species: list[str], region: str | None = None) -> NDArray:
    """Return the factor from each species' count, in the whole space or in a region, to the model's own unit."""
    display = np.array([system.units.display.get(name, 1.0) for name in species])
    scales = [(on, system.units.scale.concentration if on is None else 1.0) for on in _surfaces(system, species)]
    factors = display / [scale * sum(system.space.volumes(Place(region, on=on))) or np.nan for on, scale in scales]
    return np.where([_is_plain(system, name) for name in species], 1.0, factors)


def unit_labels(system: System, species: list[str], own: bool) -> list[str]:
    """Return the unit that each species is shown in. A file gives none that we can trust for a plain value."""
    units = system.units
    labels = [units.concentration if on is None else "molecules/um^2" for on in _surfaces(system, species)]
    return [
        "" if _is_plain(system, name) else units.labels.get(name, usual) if own else "molecules"
        for name, usual in zip(species, labels, strict=True)
    ]


def summary(
    record: Record, systems: Callable[[int], System], own: bool = False
) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """Return each species at the start and at the last sample reached, over the replicates of each point, with its
    unit."""
    header, request, rows = record.header, record.header.request, []
    counts = record.counts[:, :, 0].reshape(-1, request.replicates, header.samples, len(header.species))
    for index, (point, table) in enumerate(zip(request.points[:_MOST_ROWS], counts, strict=False)):
        reached = np.flatnonzero(~np.isnan(table[:, :, 0]).all(axis=0))
        last = reached[-1] if reached.size else 0
        system = systems(index if own else 0)
        ends = table[:, [0, last]] * (own_units(system, header.species) if own else 1)
        labels = unit_labels(system, header.species, own)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            start, end = np.nanmean(ends, axis=0)
            deviation = np.nanstd(ends[:, 1], axis=0, ddof=1)
        columns = list(zip(header.species, labels, start, end, deviation, strict=True))
        if len(columns) > _MOST_ROWS:
            # What the model declares as its outputs must not be among the rows that are left out.
            columns.sort(key=lambda column: column[0] in system.index)
        for name, label, *numbers in columns:
            shown = [f"{x:,.1f}".removesuffix(".0") if abs(x) >= 100 else f"{x:.4g}" for x in numbers]
            rows.append((*map(str, point.values()), name, *shown[: 2 + (request.replicates > 1)], label))
    titles = (*request.sweep, "species", "start", "end", *["standard deviation"] * (request.replicates > 1), "unit")
    more = len(header.species) * len(request.points) - _MOST_ROWS
    return titles, rows[:_MOST_ROWS] + [(f"and {more:,} more", *[""] * (len(titles) - 1))] * (more > 0)
