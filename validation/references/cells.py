"""Cuts a model's space into finite volumes, in one or two coordinates."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.shapes import Floats
from brownzyme._model.geometry.space import Place, Space

Coordinates = Literal["x", "r", "xy", "xr"]
Integers = NDArray[np.int64]

_PIXELS = 8
"""Along each side of a cell that a curved surface may cut."""
_REFINEMENT = 8
"""How much smaller than usual a cell at a border is."""


@dataclass(frozen=True)
class Faces:
    """The faces between the cells `near` and `far`. A `far` of -1 is an absorbing wall."""

    near: Integers
    far: Integers
    area: Floats
    near_gap: Floats
    far_gap: Floats


class Mesh:
    """A grid whose lines follow the regions' borders. A cell that a membrane cuts is one volume on each side.

    The grid is made of pixels. They are its cells, except in "xr", where curved surfaces cross the lines and
    smaller pixels measure the parts. In "r", a box stands for the sphere of its volume.
    """

    def __init__(self, space: Space, coordinates: Coordinates, points: list[tuple[float, ...]], cells: int) -> None:
        self.space, self.coordinates = space, coordinates
        if space.shape.radius and coordinates in ("x", "xy"):
            raise ValueError(f"the coordinates {coordinates!r} need a box")
        if not space.shape.radius and coordinates == "xr":
            raise ValueError("the coordinates 'xr' need a sphere or a capsule")
        followed = 3 if "r" in coordinates else len(coordinates)
        if any("absorbing" in pair for pair in space.walls[followed:]):
            raise ValueError(f"the coordinates {coordinates!r} do not reach an absorbing wall")
        self._pixels = _PIXELS if coordinates == "xr" else 1
        self._lines = [_graded(self._marks(name, points), cells) for name in coordinates]
        self._lines += [np.array([0.0, 1.0])] * (2 - len(coordinates))
        self._edges = [_subdivided(lines, self._pixels) for lines in self._lines]
        self._u, self._v = np.meshgrid(*map(_middles, self._edges), indexing="ij")
        self._points = self._embed(self._u, self._v)
        self._sizes = np.outer(*(self._measure(axis) for axis in (0, 1)))
        self._homes = self._locate()
        self._cells, self.compartments = self._number()
        self.volumes = self._total(1.0)
        self.centres = np.stack([self._total(x) / self.volumes for x in (self._u, self._v)[: len(coordinates)]], -1)
        nodes = np.meshgrid(*(np.repeat(_middles(lines), self._pixels) for lines in self._lines), indexing="ij")
        self._nodes = self._embed(*(self._total(x) / self.volumes for x in nodes))
        parts = [faces for axis in range(len(coordinates)) for faces in self._faces(axis)]
        self.faces = Faces(*map(np.concatenate, zip(*parts, strict=True)))

    def cover(self, place: Place) -> Floats:
        """Return the share of each cell that lies in a place."""
        chosen = np.ones(self._homes.shape, bool)
        for name, wanted in ((place.inside, True), (place.outside, False)):
            if name:
                chosen &= (self.space.regions[name].shape.distance(self._points) < 0) == wanted
        volumes = self._total(chosen)
        if not math.isclose(volumes.sum(), sum(self.space.volumes(place)), rel_tol=0.02):
            raise ValueError(f"{place.inside or place.outside!r} lacks the symmetry of {self.coordinates!r}")
        return volumes / self.volumes

    def spread(self, place: Place) -> Floats:
        """Return the share of a place that lies in each cell. A point is shared by the cells that touch it."""
        if place.point is None:
            volumes = self.cover(place) * self.volumes
        else:
            touching = self._homes == self.space.locate(place.point)
            for axis, name in enumerate(self.coordinates):
                x, edges = self._project(name, place.point), self._edges[axis]
                slack = 1e-9 * np.ptp(edges)
                touching &= np.expand_dims((edges[:-1] <= x + slack) & (edges[1:] >= x - slack), 1 - axis)
            volumes = self._total(touching)
        if not volumes.any():
            raise ValueError(f"no cell holds {place}")
        return volumes / volumes.sum()

    def _project(self, name: str, point: Floats | tuple[float, ...]) -> float:
        if name != "r":
            return float(point["xy".index(name)])
        return float(np.linalg.norm(np.subtract(point, self.space.shape.centre)[len(self.coordinates) - 1 :]))

    def _embed(self, u: Floats, v: Floats) -> Floats:
        x, y, z = self.space.shape.centre
        point = {"x": (u, y, z), "r": (x + u, y, z), "xy": (u, v, z), "xr": (u, y + v, z)}[self.coordinates]
        return np.stack(np.broadcast_arrays(*point), -1)

    def _marks(self, name: str, points: list[tuple[float, ...]]) -> Floats:
        """Return the ends of a coordinate, and each border and point between them."""
        shape = self.space.shape
        shapes = [region.shape for region in self.space.regions.values()]
        if name == "r":
            low, high = 0.0, shape.radius or (3 * shape.volume / (4 * math.pi)) ** (1 / 3)
            marks = [one.radius for one in shapes]
        else:
            low, high = (self._project(name, corner) for corner in (shape.low, shape.high))
            marks = [self._project(name, corner) for one in shapes for corner in (one.low, one.high)]
        found = np.sort(np.clip([low, high, *marks, *(self._project(name, point) for point in points)], low, high))
        return found[np.diff(found, prepend=-np.inf) > 1e-9 * (high - low)]

    def _density(self, axis: int) -> tuple[float, int]:
        """Return an axis's factor in the element of volume, as a constant and a power of its coordinate."""
        _, height, depth = self.space.shape.high - self.space.shape.low
        return {
            "x": [(height * depth, 0), (1.0, 0)],
            "r": [(4 * math.pi, 2), (1.0, 0)],
            "xy": [(depth, 0), (1.0, 0)],
            "xr": [(1.0, 0), (2 * math.pi, 1)],
        }[self.coordinates][axis]

    def _measure(self, axis: int) -> Floats:
        constant, power = self._density(axis)
        return constant * np.diff(self._edges[axis] ** (power + 1)) / (power + 1)

    def _locate(self) -> Integers:
        """Return each pixel's compartment, or -1 outside the space."""
        homes = np.zeros(self._u.shape, np.int64)
        for index, compartment in enumerate(self.space.compartments[1:], start=1):
            homes[compartment.shape.distance(self._points) < 0] = index
        return np.where(self.space.shape.distance(self._points) > 0, -1, homes) if self._pixels > 1 else homes

    def _number(self) -> tuple[Integers, Integers]:
        """Return each pixel's cell, and each cell's compartment."""
        rows, columns = np.indices(self._homes.shape) // self._pixels
        kinds, inside = len(self.space.compartments), self._homes >= 0
        keys = (rows * (columns.max() + 1) + columns) * kinds + self._homes
        cells = np.full(keys.shape, -1)
        unique, cells[inside] = np.unique(keys[inside], return_inverse=True)
        return cells, unique % kinds

    def _total(self, values: NDArray | float) -> Floats:
        """Return the integral over each cell of something that is known at each pixel."""
        inside = self._cells >= 0
        return np.bincount(self._cells[inside], (self._sizes * values)[inside])

    def _faces(self, axis: int) -> Iterator[tuple[NDArray, ...]]:
        """Yield the faces across one axis, as the columns of `Faces`."""
        name, edges = self.coordinates[axis], self._edges[axis]
        walls = ("reflecting", self.space.walls[0][1]) if name == "r" else self.space.walls["xy".index(name)]
        cells = np.moveaxis(self._cells, axis, 0)
        points = np.moveaxis(self._points, axis, 0)
        constant, power = self._density(axis)
        areas = np.outer(constant * edges**power, self._measure(1 - axis))
        halves = np.broadcast_to(np.repeat(np.diff(self._lines[axis]) / 2, self._pixels)[:, None], cells.shape)
        for side, wall in zip((-1, 1), walls, strict=True):
            beyond = np.roll(cells, -side, 0)
            area = areas[1:] if side > 0 else areas[:-1]
            if wall != "periodic":
                beyond[-1 if side > 0 else 0] = -1
            absorbs = wall == "absorbing" or (self._pixels > 1 and self.space.absorbs)
            chosen = (cells > beyond) & ((beyond >= 0) | absorbs) & (area > 0)
            faces = cells[chosen], beyond[chosen], area[chosen], halves[chosen], np.roll(halves, -side, 0)[chosen]
            yield self._follow_curves(axis, points[chosen], *faces) if self._pixels > 1 else faces

    def _follow_curves(
        self, axis: int, points: Floats, near: Integers, far: Integers, area: Floats, near_gap: Floats, far_gap: Floats
    ) -> tuple[NDArray, ...]:
        """Give the faces that are stairs along a curved surface its area, and the cells' distances from it.

        A cut cell's value stands at the middle of the whole cell, so its gap is negative if that is past the surface.
        """
        here, there = self.compartments[near], self.compartments[far]
        surfaces = np.where(far < 0, 0, np.where(here == there, -1, np.maximum(here, there)))
        for index, compartment in enumerate(self.space.compartments):
            on, shape = surfaces == index, compartment.shape
            nudge = 1e-6 * shape.width * np.eye(3)[axis]
            area[on] *= abs(shape.distance(points[on] + nudge) - shape.distance(points[on] - nudge)) / (2 * nudge[axis])
            for gap, cells in ((near_gap, near), (far_gap, far)):
                inside = self.compartments[cells[on]] == index
                gap[on] = np.where(inside, -1, 1) * shape.distance(self._nodes[cells[on]])
        near_gap[far < 0] = near_gap[far < 0].clip(1e-6 * self.space.shape.width)
        return near, far, area, near_gap, far_gap


def _middles(edges: Floats) -> Floats:
    return (edges[:-1] + edges[1:]) / 2


def _subdivided(lines: Floats, parts: int) -> Floats:
    return np.interp(np.arange((lines.size - 1) * parts + 1) / parts, np.arange(lines.size), lines)


def _graded(marks: Floats, cells: int) -> Floats:
    """Return lines through each mark. Cells are finest there, the more so beside a thin layer, and grow to 1 /
    `cells`."""
    span, lengths = np.ptp(marks), np.diff(marks)
    features = np.minimum(np.append(lengths, span), np.insert(lengths, 0, span))
    finest = np.minimum(features, span / _REFINEMENT) / cells
    lines = [marks[:1]]
    for low, high in pairwise(marks):
        x = low + (high - low) * (1 - np.cos(np.linspace(0, math.pi, 4001))) / 2
        sizes = (finest + _REFINEMENT / cells * abs(_middles(x)[:, None] - marks)).min(axis=1).clip(max=span / cells)
        passed = np.append(0, np.cumsum(np.diff(x) / sizes))
        lines.append(np.interp(np.linspace(0, passed[-1], math.ceil(passed[-1]) + 1)[1:], passed, x))
    return np.concatenate(lines)
