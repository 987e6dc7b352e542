"""Concentration along an axis or a radius."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.shapes import Shape
from brownzyme._results.rows import coordinates

AXES = ("x", "y", "z", "r")
_LINES = 500


def _edges_and_volumes(shape: Shape, axis: str, bins: int) -> tuple[NDArray, NDArray]:
    """Radii run from the centre, or from a capsule's axis, to the nearest wall."""
    if axis == "r":
        edges, core = np.linspace(0, shape.width / 2, bins + 1), shape.half[0] if shape.radius else 0.0
        return edges, np.diff(math.pi * edges**2 * (4 * edges / 3 + 2 * core))
    along = AXES.index(axis)
    edges = np.linspace(shape.low[along], shape.high[along], bins + 1)
    if not shape.radius:
        return edges, np.full(bins, shape.volume / bins)
    at = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(_LINES) + 0.5) / _LINES
    squared = shape.radius**2 - np.maximum(np.abs(at - shape.centre[along]) - shape.half[along], 0) ** 2
    areas = math.pi * squared + (4 * shape.half[0] * np.sqrt(squared) if along else 0)
    return edges, areas.mean(axis=1) * np.diff(edges)


def profile(shape: Shape, frames: Iterable[NDArray], species: int, axis: str, bins: int) -> tuple[NDArray, NDArray]:
    """The bins' middles, and each species' concentration in them, averaged over the frames."""
    edges, volumes = _edges_and_volumes(shape, axis, bins)
    total, seen = np.zeros((species, bins)), 0
    for rows in frames:
        if axis == "r":
            core = shape.half if shape.radius else 0.0
            place = np.linalg.norm(np.maximum(np.abs(coordinates(rows) - shape.centre) - core, 0), axis=1)
        else:
            place = rows[axis]
        total += np.histogram2d(rows["species"], place, [np.arange(species + 1) - 0.5, edges])[0]
        seen += 1
    return (edges[1:] + edges[:-1]) / 2, total / volumes / max(seen, 1)
