"""Bins along an axis or a radius, and the volume or the area that each holds."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._measures.areas import areas_in
from brownzyme._model.geometry.shapes import Floats, Point, Shape, lines_through
from brownzyme._model.geometry.surface import Surface

_LINES, _PARTS = 500, 16
_POINTS, _FEWEST_IN_SHELL = 1_000_000, 200  # that measure all the shells around an origin, and each


@dataclass(frozen=True)
class Bins:
    """Without an origin, radii run from the centre, from a capsule's axis, or from the middle of a mesh's box."""

    shape: Shape
    periodic: tuple[bool, ...]
    axis: str
    count: int
    origin: Point | None = None
    extent: tuple[float, float] | None = None
    is_slice: bool = False
    """Whether radii are measured along x and y only."""

    @property
    def _spanned(self) -> int:
        return self.shape.dimension - self.is_slice

    @property
    def _index(self) -> int:
        return "xyz".index(self.axis)

    @property
    def edges(self) -> Floats:
        shape, start = self.shape, 0.0
        if self.extent:
            if self.axis == "r" and self.extent[0] < 0:
                raise ModelError("extent: a radius starts at 0 or above")
            start, end = self.extent
        elif self.axis != "r":
            start, end = (np.array([shape.low, shape.high]) - (self.origin or 0.0))[:, self._index]
        elif self.origin or shape.is_mesh:
            away = np.where(self.periodic, shape.half, shape.hull - (self.origin or shape.centre))
            end = float(np.linalg.norm(away[:, : self._spanned], axis=1).max() + shape.radius)
        else:
            end = min(shape.half[:2]) if self.is_slice else shape.width / 2
        return np.linspace(start, end, self.count + 1)

    def along(self, points: NDArray) -> NDArray:
        """Return each point's coordinate. One on the wall is kept within the last bin, whatever the rounding."""
        shape = self.shape
        if self.axis != "r":
            at = points[:, self._index].clip(shape.low[self._index], shape.high[self._index])
            return at - (self.origin[self._index] if self.origin else 0.0)
        away = points[:, : shape.dimension] - (self.origin or shape.centre)
        away[:, self._spanned :] = 0
        if self.origin:
            sides = shape.high - shape.low
            return np.linalg.norm(away - sides * np.rint(away / sides) * self.periodic, axis=1)
        core = shape.half if shape.radius else 0.0
        return np.linalg.norm(np.maximum(np.abs(away) - core, 0), axis=1).clip(max=shape.radius or np.inf)


@lru_cache(maxsize=16)
def room_in(bins: Bins, surface: Surface | None) -> Floats:
    """Return the area of a surface in each bin, or else the volume of the space."""
    shape, edges = bins.shape, bins.edges
    if surface and (bins.origin or bins.extent):
        return areas_in(surface, bins.along, edges)
    if surface:
        return np.sum([np.histogram(bins.along(at), edges, weights=w)[0] for w, at in surface.lattices()], axis=0)
    if shape.is_mesh:
        return _in_mesh(bins)
    if bins.axis != "r":
        along = "xyz".index(bins.axis)
        return _in_slabs(shape, along, edges + (bins.origin[along] if bins.origin else 0.0))
    if bins.is_slice:
        flat = Shape.box(shape.low[:2], shape.high[:2])
        origin = bins.origin and bins.origin[:2]
        return room_in(Bins(flat, bins.periodic[:2], "r", bins.count, origin, bins.extent), None) * 2 * shape.half[2]
    if bins.origin or (shape.is_box and edges[-1] > shape.width / 2):
        return _in_shells(bins)
    edges = edges.clip(max=shape.width / 2)
    core = shape.half[0] if shape.radius else 0.0
    return np.diff(math.pi * edges**2 * (4 * edges / 3 + 2 * core if shape.dimension == 3 else 1))


def _in_slabs(shape: Shape, along: int, edges: Floats) -> Floats:
    edges = edges.clip(shape.low[along], shape.high[along])
    if not shape.radius:
        return np.diff(edges) * shape.volume / (2 * shape.half[along])
    at = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(_LINES) + 0.5) / _LINES
    squared = (shape.radius**2 - np.maximum(np.abs(at - shape.centre[along]) - shape.half[along], 0) ** 2).clip(0)
    areas = math.pi * squared + (4 * shape.half[0] * np.sqrt(squared) if along else 0)
    return (areas if shape.dimension == 3 else 2 * np.sqrt(squared)).mean(axis=1) * np.diff(edges)


def _in_shells(bins: Bins) -> Floats:
    """Return each shell's volume, times the share of its even points that lie in the space."""
    from scipy.stats.qmc import Halton

    shape, size, origin = bins.shape, bins.shape.dimension, bins.origin or bins.shape.centre
    depth, turn, height = Halton(3, scramble=False).random(max(_POINTS // bins.count, _FEWEST_IN_SHELL)).T
    height, turn = (2 * height - 1) * (size == 3), 2 * math.pi * turn
    ways = np.column_stack([np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height])
    powers, shares = bins.edges**size, []
    for low, high in pairwise(powers):
        away = ways[:, :size] * (low + depth * (high - low))[:, None] ** (1 / size)
        shares.append(np.mean(shape.distance(away + np.where(bins.periodic, shape.centre, origin)) <= 0))
    return np.diff(powers) * math.pi * (4 / 3 if size == 3 else 1) * np.array(shares)


def _in_mesh(bins: Bins) -> Floats:
    """Return a mesh's volume in each bin, summed from short pieces of lines through the part that the bins reach."""
    mesh, edges, random = bins.shape, bins.edges, np.random.default_rng(0)
    low, high = mesh.low, mesh.high
    if bins.axis == "r" and bins.origin:
        reach = np.where(np.arange(mesh.dimension) < bins._spanned, edges[-1], np.inf)
        low, high = np.clip([bins.origin - reach, bins.origin + reach], low, high)
    across = [
        one + random.uniform(-0.5, 0.5, one.shape) * side / _LINES
        for one, side in zip(lines_through(low, high, _LINES), (high - low)[1:], strict=True)
    ]
    lines, places, turns = mesh.crossings(*across)
    order = np.lexsort((places, lines))
    lines, places, turns = lines[order], places[order].clip(low[0], high[0]), turns[order]
    inside = np.flatnonzero((turns[:-1] > 0) & (turns[1:] < 0) & (np.diff(lines) == 0))
    lengths, volumes = np.diff(places)[inside], np.zeros(bins.count)
    for part in range(_PARTS):
        x = places[inside] + lengths * (part + random.random(inside.size)) / _PARTS
        points = np.column_stack([x, *(one.ravel()[lines[inside]] for one in across)])
        volumes += np.histogram(bins.along(points), edges, weights=lengths)[0]
    return volumes * float(np.prod((high - low)[1:])) / (across[0].size * _PARTS)
