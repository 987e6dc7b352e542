"""Boxes, spheres and capsules, as one kind of solid: all points within `radius` of an axis-aligned core."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Point = tuple[float, ...]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
SINGLE_PRECISION = 1e-6
"""Coordinates that were stored in single precision may be off by this share of the largest."""
FACES = ("x-", "x+", "y-", "y+", "z-", "z+")
LINES = {2: 20_011, 3: 257}
"""So many lines along each other axis measure a volume among meshes, in two and in three dimensions."""


@dataclass(frozen=True)
class Shape:
    """A box has no radius, a sphere has no core, and a capsule's core is a segment along x.

    With two coordinates it is a rectangle or a disc, whose volume is its area and whose area is its outline.
    """

    centre: Point
    half: Point
    radius: float = 0.0

    @classmethod
    def box(cls, low: Sequence[float] | Floats, high: Sequence[float] | Floats) -> "Shape":
        corners = list(zip(low, high, strict=True))
        return cls(tuple(float(a + b) / 2 for a, b in corners), tuple(float(b - a) / 2 for a, b in corners))

    @property
    def dimension(self) -> int:
        return len(self.centre)

    @property
    def is_box(self) -> bool:
        return not self.radius

    @property
    def is_mesh(self) -> bool:
        return not (self.radius or self.is_box)

    @property
    def low(self) -> Floats:
        return np.subtract(self.centre, self.half) - self.radius

    @property
    def high(self) -> Floats:
        return np.add(self.centre, self.half) + self.radius

    @property
    def width(self) -> float:
        """Return the smallest extent."""
        return 2 * (min(self.half) + self.radius)

    @property
    def girth(self) -> float:
        """Return the width of the body that its membrane bends around. That differs only where the wall has cut it."""
        return self.width

    @property
    def roughness(self) -> float:
        """Return how far, in µm, its surface may lie from the smooth shape that it stands for."""
        return 0.0

    @property
    def tolerance(self) -> float:
        """Return the distance below which a difference is only rounding."""
        return 1e-11 * (max(abs(at) + half for at, half in zip(self.centre, self.half, strict=True)) + self.radius)

    @property
    def volume(self) -> float:
        if not self.radius:
            return 2.0**self.dimension * math.prod(self.half)
        if self.dimension == 2:
            return math.pi * self.radius * self.radius
        return math.pi * self.radius * self.radius * (4 * self.radius / 3 + 2 * self.half[0])

    @property
    def area(self) -> float:
        if self.dimension == 2:
            return 2 * math.pi * self.radius + 4 * sum(self.half)
        x, y, z = self.half
        return 4 * math.pi * self.radius * (self.radius + x) if self.radius else 8 * (x * y + y * z + z * x)

    def distance(self, points: ArrayLike) -> Floats:
        """Return the signed distance to the surface, which is negative inside."""
        # NumPy is several times slower along a short last axis than over whole columns.
        columns = np.moveaxis(np.asarray(points), -1, 0)
        beyond = [np.abs(columns[axis] - self.centre[axis]) - self.half[axis] for axis in range(self.dimension)]
        outside = np.sqrt(sum(np.maximum(one, 0) ** 2 for one in beyond))
        return outside + np.minimum(reduce(np.maximum, beyond), 0) - self.radius

    def margin(self, other: "Shape") -> float:
        """Return the least distance from the surface to a shape inside. It is negative if that sticks out."""
        return -float(self.distance(other.hull).max() + other.radius)

    def gap(self, other: "Shape") -> float:
        """Return the least distance to a shape outside. It is negative if they overlap."""
        if other.is_mesh:
            return other.gap(self)
        gaps = [abs(a - b) - u - v for a, b, u, v in zip(self.centre, other.centre, self.half, other.half, strict=True)]
        return math.hypot(*(max(gap, 0.0) for gap in gaps)) + min(max(gaps), 0.0) - self.radius - other.radius

    @property
    def hull(self) -> Floats:
        """Return points whose convex hull, grown by the radius, holds it."""
        signs = np.array(np.meshgrid(*[(-1, 1)] * self.dimension)).reshape(self.dimension, -1).T
        return np.asarray(self.centre + signs * self.half)

    def grown(self, by: float) -> "Shape":
        if self.radius:
            return Shape(self.centre, self.half, self.radius + by)
        return Shape(self.centre, tuple(half + by for half in self.half))

    def holds(self, other: "Shape") -> bool:
        is_apart = not (self.is_mesh or other.is_mesh) and self.gap(other) > self.tolerance
        return not is_apart and self.margin(other) >= -self.tolerance

    def overlaps(self, other: "Shape") -> bool:
        return other.overlaps(self) if other.is_mesh else self.gap(other) < -self.tolerance

    def chord(self, *across: Floats) -> tuple[Floats, Floats]:
        """Return where the lines along x through (y, z) enter and leave. A line that misses has leave < enter."""
        off = [np.maximum(np.abs(v - self.centre[axis]) - self.half[axis], 0) for axis, v in enumerate(across, 1)]
        room = self.radius**2 - sum(one * one for one in off)
        reach = np.where(room >= 0, self.half[0] + np.sqrt(np.abs(room)), -np.inf)
        return self.centre[0] - reach, self.centre[0] + reach

    def crossings(self, *across: Floats) -> tuple[Integers, Floats, Floats]:
        """Return the same as a list: which line, at which x, and 1 where it enters or -1 where it leaves."""
        enter, leave = map(np.ravel, self.chord(*across))
        lines = np.flatnonzero(enter < leave)
        return np.tile(lines, 2), np.append(enter[lines], leave[lines]), np.repeat([1.0, -1.0], lines.size)


def stretches(shapes: Sequence[Shape], *across: Floats) -> tuple[Floats, Integers, Integers]:
    """Cut some lines along x wherever they cross the shapes, and return each stretch's length over the number of lines.

    The other two values are the shape that is crossed at its start, and 1 if that is entered or -1 if it is left.
    """
    crossings = [shape.crossings(*across) for shape in shapes]
    lines, places, turns = map(np.concatenate, zip(*crossings, strict=True))
    crossed = np.repeat(np.arange(len(shapes)), [len(own) for own, _, _ in crossings])
    is_whole = np.ones(across[0].size, bool)  # a line that grazes an edge is left out
    for own, _, own_turns in crossings:
        is_whole &= np.bincount(own, own_turns, is_whole.size) == 0
    order = np.lexsort((places, lines))
    order = order[is_whole[lines[order]]]
    return np.diff(places[order]) / is_whole.size, crossed[order[:-1]], turns[order[:-1]].astype(np.int64)


def lengths_by_depth(shapes: Sequence[Shape], *across: Floats) -> dict[int, float]:
    """Return the mean length of some lines along x that lies within one of the shapes, within two, and so on."""
    lengths, _, turns = stretches(shapes, *across)
    depths = np.cumsum(turns)
    return {int(depth): float(lengths[depths == depth].sum()) for depth in np.unique(depths) if depth}


def lines_through(low: Floats, high: Floats, lines: int, sparse: bool = False) -> list[Floats]:
    middles = (np.arange(lines) + 0.5) / lines
    return list(np.meshgrid(*(a + middles * (b - a) for a, b in zip(low[1:], high[1:], strict=True)), sparse=sparse))


def common_volume(shapes: Sequence[Shape]) -> float:
    """Return the volume inside all of `shapes`: exact when nested or all boxes, else to about 1e-4, or 1e-3 with a
    mesh."""
    return _common_volume(tuple(dict.fromkeys(shapes))) if all(shape.volume for shape in shapes) else 0.0


@lru_cache(maxsize=256)
def _common_volume(shapes: tuple[Shape, ...]) -> float:
    for shape in shapes:
        if all(other.holds(shape) for other in shapes):
            return shape.volume
    low = np.max([s.low for s in shapes], axis=0)
    high = np.min([s.high for s in shapes], axis=0)
    if (high <= low).any() or not all(a.overlaps(b) for a in shapes for b in shapes):
        return 0.0
    if all(shape.is_box for shape in shapes):
        return float(np.prod(high - low))
    if any(shape.is_mesh for shape in shapes):
        found = lengths_by_depth(shapes, *lines_through(low, high, LINES[low.size]))
        return found.get(len(shapes), 0.0) * math.prod((high - low)[1:])
    across = lines_through(low, high, 600 if low.size == 3 else 20_000, sparse=True)
    enter, leave = zip(*(shape.chord(*across) for shape in shapes), strict=True)
    lengths = np.maximum(reduce(np.minimum, leave) - reduce(np.maximum, enter), 0)
    return float(math.prod((high - low)[1:], start=lengths.mean()))


def radius_of_measure(measure: Any, dimension: int) -> Any:
    """Return the radius of the sphere with that volume, or of the disc with that area."""
    return (measure / math.pi) ** 0.5 if dimension == 2 else (3 / (4 * math.pi) * measure) ** (1 / 3)


def in_space(points: ArrayLike) -> Floats:
    """Return the points with three coordinates. A sheet lies at z = 0."""
    points = np.asarray(points, float)
    return np.concatenate([points, np.zeros((*points.shape[:-1], 3 - points.shape[-1]))], axis=-1)


def spot(point: ArrayLike) -> str:
    return "[" + ", ".join(f"{x:.6g}" for x in np.ravel(point)) + "]"
