"""Pictures of counts: over time, as a distribution, and over a sweep."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import NDArray

from brownzyme._engines.well_mixed.ode import solve
from brownzyme._measures.choice import Choice
from brownzyme._pictures.colours import darker, palette
from brownzyme._pictures.figures import legend, of_replicates, panels, plain
from brownzyme._pictures.look import Look
from brownzyme._results.axes import sweep_axes

_SHARED_SCALE = 30  # species whose peaks differ by more than this get their own panels
_ACTION_STYLES, _MOST_LINES = (":", "-.", "-", (0, (5, 5))), 40
_ENGINE_LINES = {
    "ode": ("ode: well mixed, no noise", "#00456e", ":"),
    "pde": ("pde: in space, no noise", "#7a3500", "--"),
    "ssa": ("ssa: well mixed, ± standard error", "#56b4e9", "-"),
    "particles": ("particles: in space, ± standard error", "#e69f00", "-"),
}
_TIME_UNITS = (("h", 3600.0), ("min", 60.0), ("s", 1.0), ("ms", 1e-3), ("µs", 1e-6))


def time_unit(look: Look) -> tuple[str, float]:
    last = look.choice.result._header.times[-1]
    if look.own_units:
        return plain(look.choice.system.units.time), look.choice.system.units.scale.time
    if 0.1 <= last < 600:
        return "s", 1.0
    return next(((word, size) for word, size in _TIME_UNITS if last >= 10 * size), _TIME_UNITS[-1])


def _equation(choice: Choice) -> dict[int, NDArray]:
    """Return the well-mixed course of each column that has one. Of a region it would only be a share of the whole."""
    header, system = choice.result._header, choice.system
    whole = {order: one.index for order, one in enumerate(choice.columns) if not one.place}
    whole = {order: index for order, index in whole.items() if index < len(system.species)}
    if header.engines[0] == "ode" or header.request.start or not whole:
        return {}
    amounts = solve(system, header.times, tolerance=1e-7, most_molecules=1e12, most_evaluations=500_000).amounts
    totals = amounts.reshape(len(amounts), len(system.space.compartments), len(system.species)).sum(axis=1)
    return {order: totals[:, index] for order, index in whole.items()}


def over_time(table: xr.Dataset, figure: Figure, look: Look) -> None:
    choice, names, (word, size) = look.choice, table.species.values, time_unit(look)
    factors, units = look.scale(choice.runs[0])
    ode = _equation(choice) if look.equation is None else dict(enumerate(look.equation["mean"].values.T))
    mean, deviation = (table[name].values * factors for name in ("mean", "deviation"))
    unfair = choice.system.may_be_nonuniform and choice.result._header.engines[0] != "ssa"
    peaks = np.nan_to_num(np.nanmax(mean, axis=0))
    equation = "ODE, ignoring space" if unfair else "well-mixed ODE"
    equation = equation if look.equation is None else of_replicates(0)
    apart = peaks.max() > _SHARED_SCALE * peaks[peaks > 0].min(initial=np.inf) or len(names) > 8 or len({*units}) > 1
    grid = panels(figure, len(names) if apart else 1)
    times = table.time.values / size
    for order, name in enumerate(names):
        axes = grid[order * apart]
        colour = look.colour(name)
        own = mean[:, order]
        axes.plot(times, own, color=colour, label=None if apart else plain(name), linewidth=2)
        banded = "± standard deviation" if order == len(names) - 1 and len(choice.runs) > 1 else None
        low, high = own - deviation[:, order], own + deviation[:, order]
        axes.fill_between(times, low, high, color=colour, alpha=0.25, linewidth=0, label=banded)
        if order in ode:
            label = equation if order == max(ode) else None
            dark = darker(colour)
            axes.plot(times[: len(ode[order])], ode[order] * factors[order], "--", color=dark, lw=1, label=label)
        axes.set(xlabel=f"time ({word})", ylabel=units[order], title=plain(name) if apart else "")
        # A population that blows up in the ODE must not flatten the picture.
        top = np.nanmax(high if apart else mean + deviation)
        if 0 < 3 * top < axes.get_ylim()[1]:
            axes.set_ylim(-0.1 * top, 3 * top)
    _mark_actions(choice, grid, size)
    if (left := table.replicates.values[table.replicates.values > 0].min()) < len(choice.runs):
        figure.supxlabel(f"the mean is of those still running, at last {left} of {len(choice.runs)}", fontsize="small")
    if not apart:
        legend(grid[0])
    elif any(axes.get_legend_handles_labels()[0] for axes in grid):
        figure.legend(frameon=False, loc="outside lower center", ncols=2, fontsize="small")


def of_engines(table: xr.Dataset, figure: Figure, look: Look) -> None:
    """Draw a panel for each species, with the mean of each engine and the standard errors of the random ones."""
    (word, size), (factors, units) = time_unit(look), look.scale(look.choice.runs[0])
    names, times = table.species.values, table.time.values / size
    for order, (name, axes) in enumerate(zip(names, panels(figure, len(names)), strict=True)):
        for engine in table.engine.values:
            (label, colour, style), own = _ENGINE_LINES[engine], table.sel(engine=engine).isel(species=order)
            mean, error = (own[key].values * factors[order] for key in ("mean", "error"))
            axes.plot(times, mean, style, color=colour, label=None if order else label, zorder=3 - (style == "-"))
            axes.fill_between(times, mean - error, mean + error, color=colour, alpha=0.25, linewidth=0)
        axes.set(xlabel=f"time ({word})", ylabel=units[order], title=plain(name))
        axes.set_ylim(min(axes.dataLim.y0, 0), max(1.05 * axes.dataLim.y1, 1e-9))
    figure.legend(frameon=False, loc="outside lower center", ncols=2, fontsize="small")


def _mark_actions(choice: Choice, grid: list[Any], size: float) -> None:
    """Draw a line at each time that an action happened in the first replicate, or a tick where there are many."""
    replicates = choice.result._header.request.replicates
    rows = choice.result._all("actions", choice.runs[0] - choice.runs[0] % replicates)
    for order, index in enumerate(np.unique(rows["action"]).tolist()):
        action = choice.system.timeline.actions[index]
        times = rows["time"][rows["action"] == index] / size
        varies = replicates > 1 and (action.when is not None or action.delay is not None)
        label = plain(action.name) + " (replicate 0)" * varies if order < len(_ACTION_STYLES) else None
        style = _ACTION_STYLES[order % len(_ACTION_STYLES)]
        top = 1.0 if rows.size <= _MOST_LINES else 0.03
        for axes in grid:
            line = {"color": "0.45", "linestyles": style, "linewidth": 0.9, "zorder": 1}
            axes.vlines(
                times, 0, top, transform=axes.get_xaxis_transform(), label=label if axes is grid[0] else None, **line
            )


def distribution(table: xr.Dataset, figure: Figure, look: Look) -> None:
    (factors, units), names = look.scale(look.choice.runs[0]), table.species.values
    for order, (name, axes) in enumerate(zip(names, panels(figure, len(names)), strict=True)):
        values = table["count"].values[..., order].ravel()
        values = values[np.isfinite(values)]
        if values.size:
            width = max(np.ceil((np.ptp(values) + 1) / min(40, 8 + np.sqrt(values.size))), 1)
            edges = (np.arange(values.min(), values.max() + width + 0.5, width) - 0.5) * factors[order]
            whole = name.partition("@")[0] not in look.choice.result._header.values
            bins = edges if whole else min(40, 8 + int(values.size**0.5))
            shares = np.full(values.size, 1 / values.size)
            axes.hist(values * factors[order], bins, weights=shares, color=look.colour(name), edgecolor="white")
        axes.set(xlabel=f"{plain(name)} ({units[order]}) at {table.when}", ylabel="share of samples")


def response(table: xr.Dataset, figure: Figure, look: Look) -> None:
    result, names = look.choice.result, table["species"].values
    request = result._header.request
    swept, (x, labels) = next(iter(sweep_axes(request, convert=True).items()))
    scales = [
        look.scale(first) for first in range(0, request.runs, request.replicates)[: None if look.own_units else 1]
    ]
    factors = np.array([factors for factors, _ in scales])
    mean, deviation = (
        (one.values.reshape(-1, len(names)) * factors).reshape(x.size, -1, len(names))
        for one in table.data_vars.values()
    )
    order, lines = np.arange(x.size) if x.dtype == object else np.argsort(x), mean.shape[1]
    x = np.array([plain(value) for value in x]) if x.dtype == object else x[order]
    for column, (name, axes) in enumerate(zip(names, panels(figure, len(names)), strict=True)):
        for line, point in enumerate(request.points[:lines]):
            middle, spread = mean[order, line, column], deviation[order, line, column]
            colour = palette(line) if lines > 1 else look.colour(name)
            rest = ", ".join(f"{key} = {value}" for key, value in point.items() if key != swept)
            axes.plot(x, middle, "o-", color=colour, label=plain(rest) if rest and not column else None)
            axes.fill_between(x, middle - spread, middle + spread, color=colour, alpha=0.25, linewidth=0)
        if x.dtype.kind == "f" and x[0] > 0 and x[-1] >= 30 * x[0]:
            axes.set_xscale("log")
        axes.set_xlabel(plain(swept + "".join(f" ({unit})" for unit in labels.values())))
        axes.set(ylabel=scales[0][1][column], title=f"{plain(name)} at {table.attrs['when']}")
    if lines > 1:
        figure.legend(frameon=False, loc="outside lower center", ncols=min(lines, 4), fontsize="small")
