"""A surface that molecules live on: a whole sphere or capsule, or some faces of a box."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from brownzyme._model.geometry.compartments import Pair
from brownzyme._model.geometry.meshes.sampling import classified
from brownzyme._model.geometry.shapes import Floats, Shape

_LINES, _SCOUTED, _ZOOMS = 700, 60, 3  # of the lattice that measures an area, and of those that first find the region
_PARTS = 35  # which divides the lines

Chart = Callable[[Floats, Floats], Floats]
"""A map from the unit square to a part of the surface, with the same area everywhere."""
Test = Callable[[Floats], NDArray[np.bool_]]


@dataclass(frozen=True)
class Surface:
    name: str
    shape: Shape
    owner: int
    """The compartment whose shape that is, or else the number of compartments plus that of its region."""
    sides: Mapping[Pair, float] = field(compare=False)
    """The area that has each pair of compartments on its two sides."""
    faces: tuple[int, ...] = ()
    """The faces of a box that it covers, as indices into FACES."""
    joined: tuple[bool, ...] = (False, False, False)
    """The axes along which it meets itself through a periodic wall."""

    @cached_property
    def inside(self) -> int:
        """Return the compartment on the inner side of most of it. All its molecules are listed under that one."""
        return max(self.sides, key=lambda pair: (pair[0] >= 0, self.sides[pair]))[0]

    @property
    def charts(self) -> list[tuple[float, Chart]]:
        """Return its parts, each with its area."""
        if self.shape.radius:
            return [(self.shape.area, self._round_chart)]
        return [(4 * math.prod(np.delete(self.shape.half, face // 2)), self._flat_chart(face)) for face in self.faces]

    @property
    def area(self) -> float:
        return float(sum(area for area, _ in self.charts))

    @property
    def closed(self) -> bool:
        return len(self.faces) in (0, 6)

    @property
    def width(self) -> float:
        """Return the shortest way across it, or across what it encloses."""
        if len(self.faces) == 1:
            return float(2 * np.delete(self.shape.half, self.faces[0] // 2).min())
        return self.shape.width

    def curvature(self, inside: bool) -> float:
        """Return the mean curvature towards one side, in 1/um.

        A box's edges count by the mirror images that they make.
        """
        radius, core = self.shape.radius, self.shape.half[0]
        if radius:
            return (radius + core / 2) / (radius * (radius + core)) * (1 if inside else -1)
        edges = (3 - a // 2 - b // 2 for a, b in combinations(self.faces, 2) if a // 2 != b // 2)
        return sum(4 * self.shape.half[axis] for axis in edges) / self.area * (1 if inside else -1 / 4)

    @property
    def unrolled(self) -> tuple[Floats, list[bool]]:
        """Return the sides of a rectangle of its area and roughly its proportions, and whether each ends in a free
        edge."""
        shape, axes = self.shape, sorted({face // 2 for face in self.faces})
        if self.closed:
            along = math.sqrt(self.area * float((shape.high - shape.low).max()) / (math.pi * shape.width))
            return np.array([along, self.area / along]), [False, False]
        free = [axis for axis in range(3) if axis not in axes] or [int(np.argmax(shape.half))]
        along = 2 * shape.half[free[0]]
        around = len(self.faces) == 4 and len(axes) == 2
        ends = [not self.joined[free[0]], not (self.joined[free[1]] if free[1:] else around)]
        return np.array([along, self.area / along]), ends

    def holds(self, compartment: int) -> bool:
        """Return whether it meets that compartment with its inner side.

        An open mesh meets one only with its outer side.
        """
        return any(compartment == inner != outer for inner, outer in self.sides)

    def covers(self, other: "Surface") -> bool:
        return self.owner == other.owner and set(self.faces) >= set(other.faces)

    def lies_on(self, other: "Surface") -> bool:
        """Return whether the two have some area at one place, as the membranes of touching compartments do."""
        if self.owner == other.owner:
            return self.covers(other) or other.covers(self)
        own = {frozenset(pair) for pair in self.sides if pair[0] != pair[1]}
        return not own.isdisjoint(map(frozenset, other.sides))

    def _round_chart(self, u: Floats, v: Floats) -> Floats:
        """Map the unit square onto a capsule.

        Each slice across the axis has the same area, on the caps too (Archimedes).
        """
        radius, core = self.shape.radius, self.shape.half[0]
        x = (2 * u - 1) * (core + radius)
        ring = np.sqrt(np.maximum(radius**2 - np.maximum(np.abs(x) - core, 0) ** 2, 0))
        return np.stack([x, ring * np.cos(2 * math.pi * v), ring * np.sin(2 * math.pi * v)], -1) + self.shape.centre

    def _flat_chart(self, face: int) -> Chart:
        def chart(u: Floats, v: Floats) -> Floats:
            shares = [u, v]
            shares.insert(face // 2, np.full_like(u, face % 2))
            ends = zip(shares, self.shape.low, self.shape.high, strict=True)
            return np.moveaxis(np.array([low + share * (high - low) for share, low, high in ends]), 0, -1)

        return chart

    def scatter(self, count: int, random: np.random.Generator) -> Floats:
        """Return uniformly random points on it."""
        areas, charts = zip(*self.charts, strict=True)
        counts = random.multinomial(count, np.divide(areas, self.area))
        points = [chart(*random.random((2, n))) for chart, n in zip(charts, counts, strict=True)]
        return random.permutation(np.concatenate(points))

    def nearest(self, points: ArrayLike) -> Floats:
        """Return the point of the surface that is nearest to each."""
        shape, points = self.shape, np.asarray(points, float)
        core = np.clip(points, np.subtract(shape.centre, shape.half), np.add(shape.centre, shape.half))
        if shape.radius:
            away = np.where((points == core).all(axis=-1, keepdims=True), [0.0, 1.0, 0.0], points - core)
            return core + shape.radius * away / np.linalg.norm(away, axis=-1, keepdims=True)
        ends = (shape.low, shape.high)
        feet = np.array([np.where(np.arange(3) == face // 2, ends[face % 2], core) for face in self.faces])
        best = np.linalg.norm(feet - points, axis=-1).argmin(axis=0)
        return np.take_along_axis(feet, best[None, ..., None], 0)[0]

    def area_within(self, shapes: Sequence[Shape], test: Test | None = None) -> float:
        """Return the area, to about 1e-3, of the part that lies in all of the shapes or on their surfaces.

        That part may have to pass a test too.
        """
        shapes = [shape for shape in shapes if test or not shape.holds(self.shape)]
        if shapes and self.shape.radius:
            # The chart's seam is turned away from the smallest of them.
            _, y, z = np.subtract(min(shapes, key=lambda shape: shape.volume).centre, self.shape.centre)
            turn = math.atan2(z, y) / (2 * math.pi) - 0.5
            return self.area * _share(lambda u, v: self._round_chart(u, v + turn), shapes, test)
        return float(sum(area * (_share(chart, shapes, test) if shapes else 1.0) for area, chart in self.charts))

    def lattices(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield for each part the area that each of many evenly spread points stands for, and those points."""
        for area, chart in self.charts:
            yield np.full(_LINES**2, area / _LINES**2), chart(*_lattice(_LINES, np.zeros(2), np.ones(2))).reshape(-1, 3)


def _lattice(lines: int, low: Floats, high: Floats) -> NDArray:
    """Return a lattice whose rows are shifted a little, so that a straight edge cuts them at different places."""
    index = np.arange(lines)
    shifts = (index * (math.sqrt(5) - 1) / 2 + 0.5) % 1
    shares = np.array([index[:, None] + shifts, shifts[:, None] + index]) / lines
    return low[:, None, None] + shares * (high - low)[:, None, None]


def _share(chart: Chart, shapes: Sequence[Shape], test: Test | None) -> float:
    """Return the share of a chart whose points `lie_within` some shapes. The lattice first closes in on that part."""
    low, high = np.zeros(2), np.ones(2)
    for _ in range(_ZOOMS):
        shares = _lattice(_SCOUTED, low, high)
        points = chart(*shares)
        spacing = max(float(np.linalg.norm(np.diff(points, axis=axis), axis=-1).max()) for axis in (0, 1))
        near = shares[:, np.max([shape.distance(points) - shape.tolerance for shape in shapes], axis=0) <= 2 * spacing]
        cell = 2 * (high - low) / _SCOUTED
        if not near.size:
            return 0.0
        low = np.maximum(near.min(axis=1) - cell, low)
        high = np.minimum(near.max(axis=1) + cell, high)
    # A part of the lattice at a time stays in the cache. A test may be dear, and is asked about all of it at once.
    is_plain = not (test or any(shape.is_mesh for shape in shapes))
    parts = np.split(_lattice(_LINES, low, high).reshape(2, -1), _PARTS if is_plain else 1, axis=1)
    return float(np.mean([lie_within(chart(*part), shapes, test).mean() for part in parts]) * (high - low).prod())


def lie_within(points: Floats, shapes: Sequence[Shape], test: Test | None) -> NDArray[np.bool_]:
    """Return whether each of many points on a surface lies in all of some shapes or on them, and passes a test."""

    def passes(spots: Floats, among: Sequence[Shape], further: Test | None) -> NDArray[np.bool_]:
        found = further(spots) if further else np.ones(len(spots), bool)
        for shape in among:
            found &= shape.distance(spots) <= shape.tolerance
        return found

    found, meshes = (
        passes(points, [shape for shape in shapes if not shape.is_mesh], None),
        [s for s in shapes if s.is_mesh],
    )
    if meshes or test:
        left = points[found]
        found[found] = classified(left, lambda rows: passes(left[rows], meshes, test))
    return found
