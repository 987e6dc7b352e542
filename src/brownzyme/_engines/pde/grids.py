"""Chooses the grids on which a model is solved.

They all have the same proportions. Cells are smaller near a point and across a small region, and planes lie in the
faces of boxes. An axis along which nothing varies has a single cell.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np

from brownzyme._engines.pde.cutting.grid import Grid
from brownzyme._model.geometry.membranes import Contact
from brownzyme._model.geometry.meshes.mesh import Mesh
from brownzyme._model.geometry.meshes.surface import MeshSurface
from brownzyme._model.geometry.meshes.tree import bounds
from brownzyme._model.geometry.shapes import Floats, Shape, in_space
from brownzyme._model.system import System

_FIRST_CELLS = (1, 200, 2500, 4000)  # of the first grid that is trusted, by the number of axes that vary
_RATIOS = (1.0, 1.85, 1.85, 1.6)  # of the spacings of two successive grids, likewise. At 2 they would share planes
_ACROSS_REGION, _BETWEEN_POINTS, _AT_POINT = 6, 5, 3  # cells of the first grid; and times finer than its spacing
_FOR_DETAILS, _ALONG_SPACE = 3, 6  # times the cells that a first grid with details may have; and its fewest in a row
_THINNEST = 1 / 3  # of the second smallest side of a region
_GRADING = 0.35  # A cell's side grows by this much of its distance from a point or a small region.
_ACROSS_SLAB, _STEEP_GRADING = 4, 1.0  # cells of the first grid across a thin slab, and the same share beside that
_FINEST = 1e-3  # of an even grid's spacing
_MOST_POINTS, _MOST_FACES = 8, 16  # that the planes follow
_STEPS = 400  # in which the number of cells along an axis is integrated

_Ruler = tuple[Floats, Floats]
"""Some places along an axis, and the number of cells that lie before each."""


def _rounded(length: float) -> float:
    return float(f"{length:.2g}")


@dataclass(frozen=True, eq=False)
class Grids:
    system: System
    varies: Sequence[bool] = (False, False, False)
    """The axes along which the start varies, if that is not the model's own."""

    @cached_property
    def ends(self) -> Floats:
        """Return the corners of the space. A sheet gets a layer that all its open meshes pass through."""
        space = self.system.space
        ends = in_space([space.shape.low, space.shape.high])
        if space.dimension == 2:
            top = min(
                [
                    0.01 * max(space.shape.half) + 0.01 * space.shape.radius,
                    *(mesh.high[2] for mesh, _ in space.obstacles.values()),
                ]
            )
            ends[:, 2] = top / 4, 3 * top / 4
        # The mesh of a round shape reaches a little beyond it.
        ends[:, : space.dimension] += np.array([[-0.003], [0.003]]) * space.shape.radius
        return ends

    @cached_property
    def points(self) -> Floats:
        system = self.system
        places = (one.place for group in (system.species, system.reactions, system.timeline.actions) for one in group)
        spots = [spot for place in places for spot in place.spots]
        return np.unique(in_space(spots), axis=0) if spots else np.zeros((0, 3))

    @cached_property
    def is_uniform(self) -> tuple[bool, ...]:
        """Return whether the solution is the same all along each axis."""
        space = self.system.space
        is_placed = bool(self.points.size or space.obstacles)
        return tuple(
            axis >= space.dimension
            or not (is_placed or self.varies[axis] or self._has_ends(axis) or self._has_forms(axis))
            for axis in range(3)
        )

    def _has_ends(self, axis: int) -> bool:
        """Return whether anything is absorbed, lives or reacts on the faces across an axis."""
        space = self.system.space
        if space.sinks and not (space.periodic[axis] or (space.is_slice and axis == 2)):
            return True
        faces = [one.shape.normals[one.holding] for one in self.system.surfaces if isinstance(one, MeshSurface)]
        if isinstance(space.shape, Mesh) and "absorbing" in space.walls[0]:
            faces.append(space.shape.normals[~space.shape.cut])
        return (
            any((np.abs(normals[:, axis]) > 0.5).any() for normals in faces)
            or any(face // 2 == axis for surface in self.system.surfaces for face in surface.faces)
            or (space.shape.is_box and "absorbing" in space.walls[axis])
        )

    def _has_forms(self, axis: int) -> bool:
        """Return whether the cross-section of the space, or of a region, changes along an axis."""
        space = self.system.space
        low, high = self.ends[:, axis] + np.array([1, -1]) * 10 * space.shape.tolerance

        def is_prism(shape: Shape) -> bool:
            if not isinstance(shape, Mesh):
                return isinstance(shape, Contact) or (
                    shape.is_box and shape.low[axis] <= low and shape.high[axis] >= high
                )
            lows, highs = (one[:, axis] for one in bounds(shape.corners))
            return bool(((np.abs(shape.normals[:, axis]) < 1e-9) | (highs <= low) | (lows >= high)).all())

        return not all(map(is_prism, [space.shape, *(region.shape for region in space.regions.values())]))

    @property
    def dimension(self) -> int:
        return self.is_uniform.count(False)

    @property
    def ratio(self) -> float:
        return _RATIOS[self.dimension]

    @cached_property
    def _even(self) -> float:
        """Return the spacing at which an even grid has the first number of cells."""
        spacing = float(np.ptp(self.ends, axis=0).max())
        while self.dimension and self._cells_in(np.ceil(self._sides / (0.95 * spacing)).prod()) <= self._first_cells:
            spacing *= 0.95
        return _rounded(spacing)

    @property
    def _first_cells(self) -> int:
        return _FIRST_CELLS[self.dimension]

    @cached_property
    def _sides(self) -> Floats:
        return np.ptp(self.ends, axis=0)[~np.array(self.is_uniform)]

    @cached_property
    def _far(self) -> float:
        """Return the spacing far from any detail. It is widened to leave cells for the details."""
        spacing = self._even
        while spacing < self._sides.max(initial=0) / _ALONG_SPACE and self._is_large(self._ruled(spacing), 1.0):
            spacing *= 1.1
        return _rounded(spacing)

    def _is_large(self, rulers: list[_Ruler], fineness: float) -> bool:
        return self._cells_in(self._count(rulers, fineness)) > _FOR_DETAILS * self._first_cells

    def _count(self, rulers: list[_Ruler], fineness: float) -> float:
        own = zip(rulers, self.is_uniform, strict=True)
        return math.prod(counts[-1] * fineness + 1 for (_, counts), is_uniform in own if not is_uniform)

    @cached_property
    def first(self) -> float:
        """Return the spacing of the coarsest grid that may give the result."""
        spacing = self._far
        while self.dimension and self._is_large(self._rulers, self._far / spacing):
            spacing *= 1.1
        return _rounded(spacing)

    def spacing(self, level: int) -> float:
        """Return the spacing of a grid that is `level` times refined from the first."""
        return _rounded(self.first / self.ratio**level)

    def all_cells(self, spacing: float) -> float:
        """Return about the number of cells in the box around the space."""
        return self._count(self._rulers, self._far / spacing)

    def cells(self, spacing: float) -> float:
        """Return about the number of cells that hold a part of the space."""
        return self._cells_in(self.all_cells(spacing))

    def _cells_in(self, count: float) -> float:
        space, box = self.system.space, float(np.ptp(self.ends, axis=0)[: self.system.space.dimension].prod())
        side = (self._sides.prod() / count) ** (1 / max(self.dimension, 1))
        return float(count * (space.volume + self._curved_area * side / 2) / box)

    @cached_property
    def _curved_area(self) -> float:
        shapes = [one.shape for one in self.system.space.compartments if not one.shape.is_box]
        return sum(float(one.measures @ ~one.cut) if isinstance(one, Mesh) else one.area for one in shapes)

    @cached_property
    def _details(self) -> list[tuple[Floats, Floats, Floats]]:
        """Return the corners of each small thing, and the sides of the first grid's cells in it."""
        from scipy.spatial import KDTree

        found = [(self.ends[0], self.ends[1], np.ptp(self.ends, axis=0) / _ACROSS_REGION)]
        for region in self.system.space.regions.values():
            low, high = in_space([region.shape.low, region.shape.high]).clip(*self.ends)
            # A very thin slab bends no flux around itself, so it counts as thicker here.
            width = np.append(np.sort((high - low)[~np.array(self.is_uniform)]), [np.inf] * 2)[1]
            found.append((low, high, np.maximum(high - low, _THINNEST * width) / _ACROSS_REGION))
        if 0 < len(self.points) <= _MOST_POINTS:
            gaps = KDTree(self.points).query(self.points, 2)[0][:, 1]
            sides = (gaps / _BETWEEN_POINTS).clip(max=self._even / _AT_POINT)
            found += [(point, point, np.full(3, side)) for point, side in zip(self.points, sides, strict=True)]
        return [(low, high, sides.clip(_FINEST * self._even)) for low, high, sides in found]

    def _slabs(self, axis: int) -> set[tuple[float, float]]:
        """Return the stretches of an axis that a region spans, or that lie between two faces opposite each other.

        Each must be several cells wide. If it were one cell on every grid, the grids would agree however wrong it was.
        """
        space, across = self.system.space, np.arange(3) != axis
        shapes = [region.shape for region in space.regions.values()]
        whole = in_space([space.shape.low, space.shape.high])  # without the margin of the `ends`, which is no slab
        spans = [in_space([shape.low, shape.high]).clip(*whole) for shape in shapes]
        found = {(low[axis], high[axis]) for low, high in spans}
        boxes = [span for span, shape in zip(spans, shapes, strict=True) if shape.is_box] + [whole]
        for first, second in combinations(boxes, 2):
            if (np.maximum(first[0], second[0]) <= np.minimum(first[1], second[1]))[across].all():
                found.update(pairwise(sorted([*first[:, axis], *second[:, axis]])))
        wide = (one for one in found if one[1] - one[0] > _FINEST * self._even)
        return set(sorted(wide, key=lambda one: (one[1] - one[0], one))[:_MOST_FACES])

    @cached_property
    def _rulers(self) -> list[_Ruler]:
        return self._ruled(self._far)

    def _ruled(self, far: float) -> list[_Ruler]:
        """Return the ruler of each axis, for cells that grow away from the details until they have the side `far`."""
        found = []
        for axis, (start, end) in enumerate(self.ends.T):
            small = [(low[axis], high[axis], side[axis], _GRADING) for low, high, side in self._details]
            small += [(low, high, (high - low) / _ACROSS_SLAB, _STEEP_GRADING) for low, high in self._slabs(axis)]
            small = [one for one in small if one[2] < far]
            steps = np.outer([-1, 1], np.geomspace(1e-4, 3, _STEPS // 10)).ravel() * far
            places = np.concatenate([np.linspace(start, end, _STEPS), *(x + steps for one in small for x in one[:2])])
            places = np.unique(places.clip(start, end))
            middles = (places[1:] + places[:-1]) / 2
            sides = np.full(middles.size, far)
            for low, high, side, grading in small:
                sides = np.minimum(sides, side + grading * np.maximum(low - middles, middles - high).clip(0))
            found.append((places, np.append(0, np.cumsum(np.diff(places) / sides))))
        return found

    def grid(self, spacing: float) -> Grid:
        places = [self.ends[:, axis] if self.is_uniform[axis] else self._planes(axis, spacing) for axis in range(3)]
        return Grid.through(places, self.is_uniform, self.system.space.dimension == 2)

    def _planes(self, axis: int, spacing: float) -> Floats:
        """Return planes that, where they can, put each point in the middle of a cell and lie in the boxes' faces."""
        places, counts = self._rulers[axis]
        counts = counts * self._far / spacing
        marks = {0.0: places[0], counts[-1]: places[-1]}

        def is_free(first: float, last: float) -> bool:
            return 0 < first <= last < counts[-1] and not any(first - 0.4 < mark < last + 0.4 for mark in marks)

        for x in self.points[:, axis] if len(self.points) <= _MOST_POINTS else ():
            count = np.interp(x, places, counts)
            half = np.ptp(np.interp([count - 0.5, count + 0.5], counts, places)) / 2
            first, last = np.interp([x - half, x + half], places, counts)
            marks |= {first: x - half, last: x + half} if is_free(first, last) else {}
        boxes = [one.shape for one in self.system.space.regions.values() if one.shape.is_box]
        faces = sorted({corner[axis] for box in boxes for corner in (box.low, box.high)})
        for x in faces if len(faces) <= _MOST_FACES else ():
            count = np.interp(x, places, counts)
            marks |= {count: x} if is_free(count, count) else {}
        found = [places[:1]]
        for first, last in pairwise(sorted(marks)):
            between = np.linspace(first, last, max(round(last - first), 1) + 1)[1:-1]
            found += [np.interp(between, counts, places), np.array([marks[last]])]
        return np.concatenate(found)
