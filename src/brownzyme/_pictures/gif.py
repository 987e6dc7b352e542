"""Molecules in motion as an animated GIF, for a slide."""

import math
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from brownzyme._pictures.colours import species_colours
from brownzyme._pictures.figures import plain
from brownzyme._pictures.film import Film
from brownzyme._pictures.solids import oblique, shapes_of, wires
from brownzyme._results.rows import coordinates

_MOST_FRAMES, _MILLISECONDS, _MOST_NAMED = 120, 100, 12
_INCHES, _DPI = 7.0, 100


def round_length(most: float) -> float:
    """Return the largest of 1, 2 and 5 times a power of ten that is no longer."""
    power = 10.0 ** math.floor(math.log10(most))
    return max(factor * power for factor in (1, 2, 5) if factor * power <= most * (1 + 1e-9))


def write_gif(film: Film, path: Path) -> None:
    system, film = film.system, film.within(_MOST_FRAMES)
    view = oblique(0.45, 0.3) if system.space.dimension == 3 else np.eye(3)
    outlines = [((wires(shape) @ view.T)[..., :2], solid) for _, shape, solid in shapes_of(system.space)]
    low = outlines[0][0].min(axis=(0, 1))
    high = outlines[0][0].max(axis=(0, 1))
    low, high = low - 0.05 * (high - low).max(), high + 0.05 * (high - low).max()
    inches = min(_INCHES / (high - low)[0], 4.5 / (high - low)[1])
    height = (high - low)[1] * inches + 1
    figure = Figure((_INCHES, height), _DPI)
    canvas = FigureCanvasAgg(figure)
    axes = figure.add_axes((0, 0.55 / height, 1, 1 - 1 / height))
    middle, half = (low + high)[0] / 2, _INCHES / inches / 2
    axes.set(xlim=(middle - half, middle + half), ylim=(low[1], high[1]))
    axes.set_axis_off()
    for segments, solid in outlines:
        axes.add_collection(LineCollection(list(segments), colors="0.4" if solid else "0.75", linewidths=0.7, zorder=2))
    bar = round_length(half / 3)
    colours = to_rgba_array(species_colours(system))
    axes.plot(middle + 0.95 * half - np.array([bar, 0]), [low[1]] * 2, color="0.1", linewidth=3, clip_on=False)
    axes.annotate(
        f"{bar:g} µm", (middle + 0.95 * half - bar / 2, low[1]), (0, -14), textcoords="offset points", ha="center"
    )
    keys = [Line2D([], [], marker="o", linestyle="", color=colour) for colour in colours[:_MOST_NAMED]]
    names = [plain(name) for name in system.index][:_MOST_NAMED]
    figure.legend(
        keys, names, loc="lower left", ncols=6, frameon=False, fontsize="small", columnspacing=0.6, handletextpad=0
    )
    clock = figure.text(0.02, 1 - 0.3 / height, "")
    dots = axes.scatter([], [], linewidths=0)
    images = []
    areas = (2 * 72 * inches * film.radii) ** 2
    for time, rows in zip(film.times, film, strict=True):
        places = coordinates(rows) @ view.T
        order = np.argsort(places[:, 2])
        species = rows["species"][order]
        dots.set(offsets=places[order, :2], sizes=areas[species].clip(1), facecolors=colours[species])
        clock.set_text(f"t = {time:.4g} s")
        canvas.draw()
        images.append(
            Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize(dither=Image.Dither.NONE)
        )
    images[0].save(path, "GIF", save_all=True, append_images=images[1:], duration=_MILLISECONDS, loop=0)
