"""Concentration along an axis or a radius."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._model.geometry.shapes import Shape, lines_through
from brownzyme._model.geometry.surface import Surface
from brownzyme._model.system import System
from brownzyme._results.rows import coordinates

AXES = ("x", "y", "z", "r")
_LINES, _PARTS = 500, 16


@lru_cache(maxsize=16)
def _in_mesh(mesh: Shape, axis: str, bins: int) -> tuple[NDArray, NDArray]:
    """The volumes are summed from short pieces of lines through it. Radii run from the middle of its box."""
    reach = float(np.linalg.norm(mesh.hull - mesh.centre, axis=1).max())
    ends = (0.0, reach) if axis == "r" else (mesh.low[AXES.index(axis)], mesh.high[AXES.index(axis)])
    edges, random = np.linspace(ends[0], ends[1], bins + 1), np.random.default_rng(0)
    across = [
        one + random.uniform(-1, 1, one.shape) * half / _LINES
        for one, half in zip(lines_through(mesh.low, mesh.high, _LINES), mesh.half[1:], strict=True)
    ]
    lines, places, turns = mesh.crossings(*across)
    order = np.lexsort((places, lines))
    lines, places, turns = lines[order], places[order], turns[order]
    inside = np.flatnonzero((turns[:-1] > 0) & (turns[1:] < 0) & (np.diff(lines) == 0))
    lengths, volumes = np.diff(places)[inside], np.zeros(bins)
    for part in range(_PARTS):
        x = places[inside] + lengths * (part + random.random(inside.size)) / _PARTS
        points = np.column_stack([x, *(one.ravel()[lines[inside]] for one in across)])
        volumes += np.histogram(_along(mesh, axis, points), edges, weights=lengths)[0]
    return edges, volumes * mesh.volume / volumes.sum()


def _edges_and_volumes(shape: Shape, axis: str, bins: int) -> tuple[NDArray, NDArray]:
    """Radii run from the centre, or from a capsule's axis, to the nearest wall."""
    if shape.is_mesh:
        return _in_mesh(shape, axis, bins)
    if axis == "r":
        edges, core = np.linspace(0, shape.width / 2, bins + 1), shape.half[0] if shape.radius else 0.0
        return edges, np.diff(math.pi * edges**2 * (4 * edges / 3 + 2 * core if shape.dimension == 3 else 1))
    along = AXES.index(axis)
    edges = np.linspace(shape.low[along], shape.high[along], bins + 1)
    if not shape.radius:
        return edges, np.full(bins, shape.volume / bins)
    at = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(_LINES) + 0.5) / _LINES
    squared = shape.radius**2 - np.maximum(np.abs(at - shape.centre[along]) - shape.half[along], 0) ** 2
    areas = math.pi * squared + (4 * shape.half[0] * np.sqrt(squared) if along else 0)
    areas = areas if shape.dimension == 3 else 2 * np.sqrt(squared)
    return edges, areas.mean(axis=1) * np.diff(edges)


def _along(shape: Shape, axis: str, points: NDArray) -> NDArray:
    """What lies on the wall is kept within the last bin, whatever the rounding."""
    if axis != "r":
        return points[:, AXES.index(axis)].clip(shape.low[AXES.index(axis)], shape.high[AXES.index(axis)])
    core = shape.half if shape.radius else 0.0
    radii = np.linalg.norm(np.maximum(np.abs(points[:, : shape.dimension] - shape.centre) - core, 0), axis=1)
    return radii.clip(max=shape.radius or np.inf)


@lru_cache(maxsize=16)
def _areas(shape: Shape, surface: Surface, axis: str, bins: int) -> NDArray:
    edges = _edges_and_volumes(shape, axis, bins)[0]
    return np.sum([np.histogram(_along(shape, axis, at), edges, weights=w)[0] for w, at in surface.lattices()], axis=0)


def profile(system: System, frames: Iterable[NDArray], axis: str, bins: int) -> tuple[NDArray, NDArray]:
    """The bins' middles, and each species' concentration in them, averaged over the frames.

    A species on a surface has its density, and NaN where a bin holds none of that surface.
    """
    shape, species = system.space.shape, len(system.species)
    if axis == "z" and shape.dimension == 2:
        raise ModelError("a sheet has no z; a profile runs along x, y or r")
    edges, volumes = _edges_and_volumes(shape, axis, bins)
    total, seen = np.zeros((species, bins)), 0
    for rows in frames:
        place = _along(shape, axis, coordinates(rows))
        total += np.histogram2d(rows["species"], place, [np.arange(species + 1) - 0.5, edges])[0]
        seen += 1
    rooms = {None: volumes} | {one.name: _areas(shape, one, axis, bins) for one in system.surfaces}
    own = np.array([rooms[one.place.on] for one in system.species]).reshape(species, bins)
    return (edges[1:] + edges[:-1]) / 2, total / np.where(own > 0, own, np.nan) / max(seen, 1)


def profile_unit(system: System) -> str:
    """Of `profile`."""
    powers = sorted({int(system.dimensions[kind]) for kind in range(len(system.species))} or {3}, reverse=True)
    return ", or on a surface ".join(f"molecules/um^{power}" for power in powers)
