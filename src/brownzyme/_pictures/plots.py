"""Pictures of a result."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from numpy.typing import NDArray

from brownzyme._errors import ModelError, printable, quote, suggest
from brownzyme._model.system import System
from brownzyme._pictures.colours import own_colours
from brownzyme._results.data import Point, ResultData
from brownzyme._results.files import PathLike, check_writable, replacing
from brownzyme._results.text import own_units, unit_labels
from brownzyme._wellmixed.ode import solve

KINDS = ("auto", "counts", "distribution", "response", "profile")
_MOST_SPECIES = 12
_SHARED_SCALE = 30  # species whose peaks differ by more than this get their own panels
_ACTION_STYLES, _MOST_LINES = (":", "-.", "-", (0, (5, 5))), 40
_TIME_UNITS = (("h", 3600.0), ("min", 60.0), ("s", 1.0), ("ms", 1e-3), ("µs", 1e-6))


@dataclass(frozen=True)
class Choice:
    species: str | Sequence[str] | None = None
    time: float | tuple[float, float] | None = None
    axis: str = "x"
    point: Point = None
    own_units: bool = False


class _Figure(Figure):
    def _repr_png_(self) -> bytes | None:
        """A notebook shows a figure without this only once pyplot is in use, and then shows it itself."""
        if "matplotlib_inline.backend_inline" in sys.modules:
            return None
        self.savefig(buffer := BytesIO(), format="png")
        return buffer.getvalue()


def new_figure() -> Figure:
    """If the caller uses pyplot, the figure is one of its own, so that `pyplot.show()` shows it."""
    make = sys.modules["matplotlib.pyplot"].figure if "matplotlib.pyplot" in sys.modules else _Figure
    return make(figsize=(7, 4.2), dpi=110, layout="constrained")


def check_picture_path(path: PathLike) -> str:
    check_writable(path)
    kind = Path(path).suffix[1:].lower()
    if kind not in FigureCanvasBase.get_supported_filetypes() or kind == "pgf":
        raise ModelError(f"{quote(path)}: end the picture's name with .png, .svg or .pdf")
    return kind


def save_figure(figure: Figure, path: PathLike) -> None:
    with replacing(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(draft, format=check_picture_path(path))


def plain(text: object) -> str:
    """Users' text, kept from Matplotlib's mathematics, and from its hiding of labels that start with "_"."""
    shown = printable(text, 70).replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown


def panels(figure: Figure, count: int, columns: int = 3) -> list[Any]:
    columns = min(count, 2 if count == 4 else columns)
    rows = -(-count // columns)
    if count > 1:
        figure.set_size_inches(max(7, 3.4 * columns), 0.6 + 2.5 * rows)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    return axes


def draw(result: ResultData, kind: str, choice: Choice) -> Figure:
    if kind not in KINDS:
        raise ModelError(f"unknown kind of plot {quote(kind)}{suggest(kind, KINDS, 'use ' + ', '.join(KINDS))}")
    if kind == "auto":
        kind = "response" if len(result._header.request.points) > 1 and not choice.point else "counts"
    species, figure = result._species(choice.species), new_figure()
    title = plain(result.model._system.title)
    if kind == "profile":
        species = [index for index in species if index < len(result._model_at(0).species)]
    if choice.species is None and len(species) > _MOST_SPECIES:
        change = np.ptp(np.nan_to_num(result._record.counts[0, :, 0, species]), axis=1)
        title += f" (the {_MOST_SPECIES} of {len(species)} species that change most)"
        species = sorted(np.array(species)[np.argsort(-change)[:_MOST_SPECIES]].tolist())
    if not species:
        raise ModelError("there is no species to draw")
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        {"counts": _counts, "distribution": _distribution, "response": _response, "profile": _profile}[kind](
            result, figure, species, choice
        )
    if title:
        figure.suptitle(title, fontsize="medium")
    return figure


def _colour(order: int, result: ResultData | None = None, index: int = 0) -> Any:
    """That of a result's species, if the model gives it one."""
    own = own_colours(result.model._system)[index : index + 1] if result else []
    return "".join(own) or colormaps["tab20"]((2 * order + order // 10) % 20)


def _scale(result: ResultData, run: int, choice: Choice) -> tuple[NDArray, list[str]]:
    """The factor and the unit of each species."""
    system, species = result._model_at(run if choice.own_units else 0)._system, result._header.species
    factors = own_units(system, species) if choice.own_units else np.ones(len(species))
    return factors, [plain(label) or "value" for label in unit_labels(system, species, choice.own_units)]


def _samples(result: ResultData, choice: Choice) -> tuple[slice, str]:
    ends = [result._sample(time) for time in (choice.time if isinstance(choice.time, tuple | list) else [choice.time])]
    times = " to ".join(f"{result._header.times[end]:g}" for end in sorted(set(ends)))
    return slice(min(ends), max(ends) + 1), f"t = {times} s"


def _legend(axes: Any, title: str | None = None) -> None:
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", title=title)


def _counts(result: ResultData, figure: Figure, species: list[int], choice: Choice) -> None:
    header, first = result._header, result._run(0, choice.point)
    system, (factors, units) = result._model_at(first)._system, _scale(result, first, choice)
    counts = result._record.counts[first : first + header.request.replicates, :, 0] * factors
    word, size = next(((w, s) for w, s in _TIME_UNITS if header.times[-1] >= 10 * s), _TIME_UNITS[-1])
    word, size = ("s", 1.0) if 0.1 <= header.times[-1] < 600 else (word, size)
    if choice.own_units:
        word, size = plain(system.units.time), system.units.scale.time
    mean, deviation, ode = np.nanmean(counts, axis=0), np.nanstd(counts, axis=0), None
    if header.engines[0] != "ode" and not header.request.start:
        ode = solve(system, header.times, tolerance=1e-7, most_molecules=1e12, most_evaluations=500_000).amounts
        ode = (
            ode.reshape(len(ode), len(system.space.compartments), len(system.species)).sum(axis=1)
            * factors[: len(system.species)]
        )
    peaks = np.nan_to_num(np.nanmax(mean[:, species], axis=0))
    apart = peaks.max() > _SHARED_SCALE * peaks[peaks > 0].min(initial=np.inf) or len(species) > 8
    apart = apart or len({units[index] for index in species}) > 1
    grid, times = panels(figure, len(species) if apart else 1), header.times / size
    for order, index in enumerate(species):
        axes, name, colour = grid[order * apart], plain(header.species[index]), _colour(order, result, index)
        axes.plot(times, mean[:, index], color=colour, label=None if apart else name, linewidth=2)
        low, high = mean[:, index] - deviation[:, index], mean[:, index] + deviation[:, index]
        banded = order == len(species) - 1 and len(counts) > 1
        axes.fill_between(times, low, high, color=colour, alpha=0.25, linewidth=0, label="± deviation" * banded or None)
        if ode is not None and index < ode.shape[1]:
            named = index == max(i for i in species if i < ode.shape[1])
            axes.plot(times[: len(ode)], ode[:, index], "k--", linewidth=0.9, label="well-mixed ODE" * named or None)
        axes.set(xlabel=f"time ({word})", ylabel=units[index], title=name if apart else "")
        # A population that blows up in the ODE must not flatten the picture.
        top = np.nanmax((mean + deviation)[:, [index] if apart else species])
        if 0 < 3 * top < axes.get_ylim()[1]:
            axes.set_ylim(-0.1 * top, 3 * top)
    _mark_actions(result, first, system, grid, size)
    if not apart:
        _legend(grid[0])
    elif any(axes.get_legend_handles_labels()[0] for axes in grid):
        figure.legend(frameon=False, loc="outside lower center", ncols=2, fontsize="small")


def _mark_actions(result: ResultData, first: int, system: System, grid: list[Any], size: float) -> None:
    """A line at each time that an action happened in the first replicate, or a tick where there are many."""
    rows, several = result._all("actions", first), result._header.request.replicates > 1
    for order, index in enumerate(np.unique(rows["action"]).tolist()):
        action, times = system.timeline.actions[index], rows["time"][rows["action"] == index] / size
        varies = several and (action.when is not None or action.delay is not None)
        label = plain(action.name) + " (replicate 0)" * varies if order < len(_ACTION_STYLES) else None
        style, top = _ACTION_STYLES[order % len(_ACTION_STYLES)], 1.0 if rows.size <= _MOST_LINES else 0.03
        for axes in grid:
            look = {"color": "0.45", "linestyles": style, "linewidth": 0.9, "zorder": 1}
            axes.vlines(
                times, 0, top, transform=axes.get_xaxis_transform(), label=label if axes is grid[0] else None, **look
            )


def _distribution(result: ResultData, figure: Figure, species: list[int], choice: Choice) -> None:
    header, first, (samples, when) = result._header, result._run(0, choice.point), _samples(result, choice)
    factors, units = _scale(result, first, choice)
    for order, (index, axes) in enumerate(zip(species, panels(figure, len(species)), strict=True)):
        values = result._record.counts[first : first + header.request.replicates, samples, 0, index].ravel()
        values = values[np.isfinite(values)]
        if values.size:
            width = max(np.ceil((np.ptp(values) + 1) / min(40, 8 + np.sqrt(values.size))), 1)
            edges = (np.arange(values.min(), values.max() + width + 0.5, width) - 0.5) * factors[index]
            shares = np.full(values.size, 1 / values.size)
            bins = min(40, 8 + int(values.size**0.5)) if header.species[index] in header.values else edges
            colour = _colour(order, result, index)
            axes.hist(values * factors[index], bins, weights=shares, color=colour, edgecolor="white")
        axes.set(xlabel=f"{plain(header.species[index])} ({units[index]}) at {when}", ylabel="share of samples")


def _response(result: ResultData, figure: Figure, species: list[int], choice: Choice) -> None:
    header, request, (samples, when) = result._header, result._header.request, _samples(result, choice)
    if not request.sweep:
        raise ModelError("a response curve needs a sweep; run with --sweep")
    (name, values), firsts = next(iter(request.sweep.items())), range(0, request.runs, request.replicates)
    scales = [_scale(result, first, choice) for first in firsts[: None if choice.own_units else 1]]
    ends = result._record.counts[:, samples, 0].mean(axis=1).reshape(len(firsts), request.replicates, -1)
    ends = (ends * np.array([factors for factors, _ in scales])[:, None]).reshape(len(values), -1, *ends.shape[1:])
    (x, labels), lines = result._axes[name], ends.shape[1]
    order = np.arange(x.size) if x.dtype == object else np.argsort(x)
    x = np.array([plain(value) for value in x]) if x.dtype == object else x[order]
    grid = panels(figure, len(species))
    for position, (index, axes) in enumerate(zip(species, grid, strict=True)):
        for line, point in enumerate(request.points[:lines]):
            table, colour = (
                ends[order, line, :, index],
                _colour(line) if lines > 1 else _colour(position, result, index),
            )
            mean, deviation = np.nanmean(table, axis=1), np.nanstd(table, axis=1)
            rest = ", ".join(f"{key} = {value}" for key, value in point.items() if key != name)
            axes.plot(x, mean, "o-", color=colour, label=plain(rest) if rest and not position else None)
            axes.fill_between(x, mean - deviation, mean + deviation, color=colour, alpha=0.25, linewidth=0)
        if x.dtype.kind == "f" and x[0] > 0 and x[-1] >= 30 * x[0]:
            axes.set_xscale("log")
        axes.set_xlabel(plain(name + "".join(f" ({unit})" for unit in labels.values())))
        axes.set(ylabel=scales[0][1][index], title=f"{plain(header.species[index])} at {when}")
    if lines > 1:
        figure.legend(frameon=False, loc="outside lower center", ncols=min(lines, 4), fontsize="small")


def _profile(result: ResultData, figure: Figure, species: list[int], choice: Choice) -> None:
    table, axes = result.profile(choice.axis, time=choice.time, point=choice.point), panels(figure, 1)[0]
    first = result._run(0, choice.point)
    factors, units = _scale(result, first, choice)
    system = result._model_at(first)._system
    factors = factors[: len(system.species)] * [system.room(name) if choice.own_units else 1.0 for name in system.index]
    per = " or ".join(dict.fromkeys("µm³" if system.dimensions[index] == 3 else "µm²" for index in species))
    unit = ", ".join(dict.fromkeys(units[index] for index in species))
    for order, index in enumerate(species):
        name, colour = plain(result._header.species[index]), _colour(order, result, index)
        axes.plot(table[choice.axis], table[index] * factors[index], "o-", color=colour, label=name, ms=4)
    axes.set(xlabel=f"{choice.axis} (µm)", ylabel=unit if choice.own_units else f"molecules per {per}")
    axes.set_ylim(bottom=0)
    _legend(axes, _samples(result, choice)[1])
