"""Pictures of where the molecules are: profiles, kymographs, slices, and maps of surfaces."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

from brownzyme._errors import ModelError
from brownzyme._measures.maps import chosen_surface, patches
from brownzyme._measures.slices import Slab
from brownzyme._pictures.colours import darker
from brownzyme._pictures.counts import time_unit
from brownzyme._pictures.figures import legend, of_replicates, panels, plain
from brownzyme._pictures.look import Look
from brownzyme._pictures.solids import draw_outlines, oblique

_SPOTS = 40_000  # that paint a surface


def _present(table: xr.Dataset, look: Look) -> list[str]:
    """Return the species that have anything to show. All that were named are kept."""
    names = [str(name) for name in table.species.values if np.nansum(table["mean"].sel(species=name))]
    if not names:
        listed = ", ".join(table.species.values[:8])
        raise ModelError(f"there is no molecule of {listed} there at that time, so there is nothing to draw")
    return [*map(str, table.species.values)] if look.choice.names else names


def _distance_label(table: xr.Dataset, look: Look) -> str:
    axis, centre = str(table["mean"].dims[-1]), look.choice.centre
    if centre is None:
        return f"{axis} (µm)"
    return f"{'distance' if axis == 'r' else axis} from ({', '.join(f'{x:g}' for x in centre)}) (µm)"


def profile(table: xr.Dataset, figure: Figure, look: Look) -> None:
    """Draw one panel for one time, if its species share their unit. Several times get one panel for each species."""
    empty = not table["mean"].sum()
    windows, x = look.choice.windows, table[table["mean"].dims[-1]].values
    names = look.choice.molecule_names if empty else _present(table, look)
    apart = len(windows) > 1 or len({look.density(name)[1] for name in names}) > 1
    grid = panels(figure, len(names) if apart else 1)
    band = "± standard error" if table.replicates > 1 else "± counting error" * table.replicates
    for order, name in enumerate(names):
        axes = grid[order * apart]
        factor, unit = look.density(name)
        own = table.sel(species=name)
        for row, window in enumerate(windows):
            mean, error = (own[key].values[row] * factor for key in ("mean", "error"))
            colour = colormaps["viridis"](0.85 * row / (len(windows) - 1)) if windows[1:] else look.colour(name)
            label = look.choice.label(window) * (not order) if windows[1:] else plain(name)
            last = row == len(windows) - 1 and order == len(names) - 1
            axes.plot(x, mean, "o-", color=colour, label=label or None, ms=3 * (x.size <= 60))
            axes.fill_between(x, mean - error, mean + error, color=colour, alpha=0.25, lw=0, label=band * last or None)
            if look.equation is not None:
                line, dark = look.equation["mean"].sel(species=name).values[row] * factor, darker(colour)
                axes.plot(x, line, "--", color=dark, lw=1.2, label=of_replicates(0) * last or None)
        axes.set(xlabel=_distance_label(table, look), ylabel=unit, title=plain(name) * apart)
    for axes in grid:
        axes.set_ylim(bottom=0)
        if empty:
            axes.text(0.5, 0.5, "no molecules", ha="center", transform=axes.transAxes)
    about = "\n".join([*[look.choice.label(windows[0])] * (len(windows) == 1), of_replicates(table.replicates)])
    if len(grid) == 1:
        legend(grid[0], about, title_fontsize="small")
    else:
        figure.legend(frameon=False, loc="outside right center", fontsize="small", title=about, title_fontsize="small")


def kymograph(table: xr.Dataset, figure: Figure, look: Look) -> None:
    names = _present(table, look)
    word, size = time_unit(look)
    x = table[table["mean"].dims[-1]].values
    edges = np.append(x - table.bin_width / 2, x[-1] + table.bin_width / 2)
    times = table.time.values / size
    moments = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    grid = panels(figure, len(names), columns=1 if len(names) < 4 else 2)
    for name, axes in zip(names, grid, strict=True):
        factor, unit = look.density(name)
        values = table["mean"].sel(species=name).values.T * factor
        figure.colorbar(
            axes.pcolormesh(moments, edges, values, cmap=look.shades(name), vmin=0, rasterized=True), label=unit
        )
        axes.set(xlabel=f"time ({word})", ylabel=_distance_label(table, look))
        axes.set_title(f"{plain(name)}, {of_replicates(table.replicates)}", fontsize="medium")


def _maps(figure: Figure, rows: int, columns: int, aspect: float) -> Any:
    """Return panels that are `aspect` times as high as they are wide."""
    width = min(max(7.5 / columns, 2.4), 4 / max(aspect, 0.1))
    figure.set_size_inches(max(width * columns + 1.8, 6), rows * (width * min(aspect, 3) + 0.55) + 1)
    grid = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True)
    for axes in grid.ravel():
        axes.spines[["top", "right"]].set_visible(False)
    return grid


def _slab_panels(figure: Figure, look: Look, rows: int) -> tuple[Slab, Any]:
    """Return the slab, and panels by row and time. A long cell has its times one under another."""
    slab, times = Slab.of(look.choice), len(look.choice.windows)
    wide, high = (slab.shape.high - slab.shape.low)[slab.axes]
    grid = _maps(figure, times, rows, high / wide).T if high < wide / 2 else _maps(figure, rows, times, high / wide)
    for axes in grid.ravel():
        draw_outlines(axes, look.choice.system.space, slab.across, slab.level, slab.thickness)
        axes.label_outer()
    return slab, grid


def _slab_label(slab: Slab) -> str:
    return f"{'xyz'[slab.across]} = {slab.level:.3g} ± {slab.thickness / 2:.3g} µm" * (slab.shape.dimension == 3)


def points(table: xr.Dataset, figure: Figure, look: Look) -> None:
    choice, (slab, (grid,)) = look.choice, _slab_panels(figure, look, 1)
    x, y = (table["xyz"[axis]].values for axis in slab.axes)
    own = {name: table.species.values == name for name in choice.molecule_names}
    for axes, window in zip(grid, choice.windows, strict=True):
        during = np.isin(table.time.values, choice.result._header.times[window])
        for name in (name for name in own if own[name].any()):
            chosen = own[name] & during
            size = 45 / (own[name].sum() / len(grid) + 1) ** 0.35
            label = plain(name) if axes is grid[0] else None
            look_of = {"color": look.colour(name), "linewidths": 0, "zorder": 1 + size / 100, "label": label}
            axes.scatter(x[chosen], y[chosen], s=size, rasterized=chosen.sum() > _SPOTS, **look_of)
        axes.set_title(choice.label(window), fontsize="medium")
    shown = figure.legend(frameon=False, loc="outside right center", title=_slab_label(slab), title_fontsize="small")
    for handle in shown.legend_handles:
        handle.set_sizes([25])  # type: ignore[union-attr]


def density(table: xr.Dataset, figure: Figure, look: Look) -> None:
    names = _present(table, look)
    slab, grid = _slab_panels(figure, look, len(names))
    (left, bottom), (right, top) = slab.shape.low[slab.axes], slab.shape.high[slab.axes]
    for name, row in zip(names, grid, strict=True):
        factor, unit = look.density(name, in_volume=True)
        values = table["mean"].sel(species=name).values * factor
        for axes, own, window in zip(row, values, look.choice.windows, strict=True):
            limits = {"vmin": 0, "vmax": np.nanmax(values) or 1, "extent": (left, right, bottom, top)}
            image = axes.imshow(own.T, look.shades(name), origin="lower", interpolation="nearest", **limits)
            axes.set_title(f"{plain(name)}, {look.choice.label(window)}", fontsize="medium")
        figure.colorbar(image, ax=row, label=unit, shrink=0.85)
    figure.supxlabel("; ".join(filter(None, [_slab_label(slab), of_replicates(table.replicates)])), fontsize="small")


def surface_map(table: xr.Dataset, figure: Figure, look: Look) -> None:
    names = _present(table, look)
    windows = look.choice.windows
    surface, _ = chosen_surface(look.choice)
    shape = surface.shape
    grid = _maps(figure, len(names), len(windows), 0.55 if len(surface.faces) != 1 else 0.9)
    for name, row in zip(names, grid, strict=True):
        values = table["mean"].sel(species=name).values
        colours = {"cmap": look.shades(name), "vmin": 0, "vmax": np.nanmax(values) or 1}
        for axes, own, window in zip(row, values, windows, strict=True):
            if shape.radius:
                extent = shape.low[0], shape.high[0], -180, 180
                image = axes.imshow(
                    own.T, origin="lower", extent=extent, aspect="auto", interpolation="nearest", **colours
                )
                axes.set(xlabel="x (µm)", ylabel="angle around x (°)", yticks=[-180, -90, 0, 90, 180])
                axes.label_outer()
            else:
                image = _paint(axes, look, own, colours)
            axes.set_title(f"{plain(name)}, {look.choice.label(window)}", fontsize="medium")
        figure.colorbar(image, ax=row, label="molecules per µm²", shrink=0.85)
    figure.supxlabel(f"on {plain(surface.name)}; {of_replicates(table.replicates)}", fontsize="small")


def _paint(axes: Any, look: Look, values: np.ndarray, colours: dict[str, Any]) -> Any:
    """Draw values on a surface. One flat face is seen from the front, and any other surface from two opposite sides."""
    surface = chosen_surface(look.choice)[0]
    spots = surface.scatter(_SPOTS, np.random.default_rng(0))
    shades = values[patches(surface, values.size)[0].query(spots)[1]]
    if len(surface.faces) == 1:
        shown = [axis for axis in range(3) if axis != surface.faces[0] // 2]
        views = [spots[:, [*shown, surface.faces[0] // 2]]]
        axes.set(xlabel=f"{'xyz'[shown[0]]} (µm)", ylabel=f"{'xyz'[shown[1]]} (µm)")
    else:
        views = [
            (spots - surface.shape.centre) @ oblique(0.6 + turn, pitch).T
            for turn, pitch in ((0, 0.45), (math.pi, -0.45))
        ]
        views[1][:, 0] += views[0][:, 0].max() - views[1][:, 0].min() + 0.1 * np.ptp(views[0][:, 0])
        axes.set(xlabel="µm, from above and from below", yticks=[])
        axes.spines["left"].set_visible(False)
    for view in views:
        order = np.argsort(view[:, 2])
        axes.scatter(*view[:, :2].T, s=19, color="0.6", linewidths=0, rasterized=True)
        image = axes.scatter(*view[order, :2].T, s=12, c=shades[order], linewidths=0, rasterized=True, **colours)
    axes.set_aspect("equal")
    return image
