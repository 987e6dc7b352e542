"""An outline in a sheet. It is kept as a low wall of triangles, so that all that meets a mesh meets it too."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.meshes.mesh import Mesh, Triangles
from brownzyme._model.geometry.shapes import Floats, Integers, in_space

_STRAIGHT = 1e-7  # radians
_HEIGHT = 1 / 30  # of its length. The sheet lies at half that height


@dataclass(frozen=True, kw_only=True)
class Outline(Mesh):
    """One or more closed lines, with the inside on their left. Its volume is an area, and its area is a length."""

    DIMENSION = 2

    @classmethod
    def along(
        cls, name: str, points: Floats, segments: Integers, labels: Integers, cut: NDArray[np.bool_] | None = None
    ) -> "Outline":
        """Return the outline of some segments, each of which runs from one of the points to another."""
        starts = points[segments[:, 0]]
        half = _HEIGHT / 2 * float(np.ptp(starts, axis=0).max())
        return cls.of(name, _wall(starts, _following(points, segments), (-half, half), labels, cut))

    @classmethod
    def through(cls, name: str, *loops: Floats) -> "Outline":
        """Return the outline of some polygons, whose corners may run either way round. One within another is a hole."""
        from matplotlib.path import Path

        segments, middles = list[Integers](), np.array([loop[:2].mean(axis=0) for loop in loops])
        within = np.array([Path(loop).contains_points(middles) for loop in loops]) if loops[1:] else np.zeros((1, 1))
        for loop, depth in zip(loops, within.sum(axis=0) - within.diagonal(), strict=True):
            rows, own = sum(map(len, segments)) + np.arange(len(loop)), loop - loop[0]
            rows = rows[:: 1 if (_cross(own, np.roll(own, -1, axis=0)).sum() > 0) == (depth % 2 == 0) else -1]
            segments.append(np.column_stack([rows, np.roll(rows, -1)]))
        return cls.along(name, np.vstack(loops), np.vstack(segments), np.zeros(sum(map(len, loops)), np.int64))

    @classmethod
    def of_section(cls, name: str, solid: Triangles, level: float) -> "Outline | None":
        """Return the outline in which a plane across z cuts a closed mesh. No vertex may lie in that plane."""
        is_above = solid.vertices[solid.faces, 2] > level
        rows = np.flatnonzero(is_above.any(axis=1) & ~is_above.all(axis=1))
        if not rows.size:
            return None
        turns = np.roll(is_above[rows], -1, axis=1).astype(int) - is_above[rows]
        # Each segment runs from the edge of its face that goes down to the edge that goes up.
        edges = np.column_stack([turns.argmin(axis=1), turns.argmax(axis=1)])
        ends = np.sort(solid.faces[rows[:, None, None], (edges[..., None] + [0, 1]) % 3]).reshape(-1, 2)
        ends, segments = np.unique(ends, axis=0, return_inverse=True)
        a, b = solid.vertices[ends.T]
        points = (a + (b - a) * ((level - a[:, 2]) / (b - a)[:, 2])[:, None])[:, :2]
        cut = None if solid.cut is None else solid.cut[rows]
        return cls.along(name, points, segments.reshape(-1, 2), solid.labels[rows], cut).straightened()

    @property
    def hull(self) -> Floats:
        return self.triangles.vertices[: len(self.areas) // 2, :2]

    @property
    def _next(self) -> Integers:
        return self.triangles.faces[::2, 1]

    @cached_property
    def part_volumes(self) -> Floats:
        own = self.hull - self.centre
        return np.bincount(self.parts[::2], _cross(own, own[self._next])) / 2

    @cached_property
    def volume(self) -> float:
        return float(self.part_volumes.sum())

    @cached_property
    def measures(self) -> Floats:
        return self.areas / np.ptp(self.triangles.vertices[:, 2])

    @cached_property
    def width(self) -> float:
        return min(2 * min(self.half), 4 * self.volume / self.area)

    @cached_property
    def samples(self) -> Floats:
        return in_space(super().samples[:, :2])

    def straightened(self) -> "Outline":
        """Return the outline with each straight run of segments as one."""
        ways, labels, cut = self.hull[self._next] - self.hull, self.triangles.labels[::2], self.cut[::2]
        onward = ways[self._next]
        is_corner = np.empty(len(ways), bool)
        is_corner[self._next] = np.abs(_cross(ways, onward)) >= _STRAIGHT * (ways * onward).sum(axis=1)
        is_corner[self._next] |= (labels != labels[self._next]) | (cut != cut[self._next])
        loops = [np.compress(is_corner[loop], loop) for loop in self.loops()]
        segments = np.vstack([np.column_stack([loop, np.roll(loop, -1)]) for loop in loops])
        return self.along(self.name, self.hull, segments, labels[segments[:, 0]], cut[segments[:, 0]])

    def only(self, kept: NDArray[np.bool_]) -> Mesh:
        rows = np.flatnonzero(kept[::2])
        segments = np.column_stack([rows, self._next[rows]])
        return self.along(self.name, self.hull, segments, self.triangles.labels[2 * rows], self.cut[2 * rows])

    def crossings(self, *across: Floats) -> tuple[Integers, Floats, Floats]:
        levels, starts, ends = np.ravel(across[0]), self.hull, self.hull[self._next]
        order = np.argsort(levels)
        first, last = np.searchsorted(levels[order], np.sort([starts[:, 1], ends[:, 1]], axis=0))
        rows = np.repeat(np.arange(len(starts)), last - first)
        lines = order[np.arange(rows.size) + (last - np.cumsum(last - first))[rows]]
        (x, y), (run, rise) = starts[rows].T, (ends - starts)[rows].T
        return lines, x + (levels[lines] - y) * run / rise, -np.sign(rise)

    def prism(self, bottom: float, top: float) -> Triangles:
        """Return the solid that stands on the outline between two heights. Its two ends count as cut by the wall."""
        import manifold3d

        loops = [*self.loops()]
        floor = np.concatenate(loops)[manifold3d.triangulate([self.hull[loop] for loop in loops], allow_convex=False)]
        wall = _wall(self.hull, self._next, (bottom, top), self.triangles.labels[::2], self.cut[::2])
        faces = np.vstack([wall.faces, floor[:, ::-1], floor + len(self.hull)])
        labels = np.append(wall.labels, np.full(2 * len(floor), wall.labels.max() + 1))
        cut = np.append(self.cut, np.ones(2 * len(floor), bool))
        return Triangles(wall.vertices, faces, labels, self.triangles.groups, cut=cut, roughness=self.roughness)

    def loops(self) -> Iterator[list[int]]:
        """Yield the rows of the `hull` that make up each closed line."""
        following = self._next.tolist()
        for first in np.unique(self.parts[::2], return_index=True)[1].tolist():
            loop = [first]
            while following[loop[-1]] != first:
                loop.append(following[loop[-1]])
            yield loop


def _cross(first: Floats, second: Floats) -> Floats:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def _following(points: Floats, segments: Integers) -> Integers:
    """Return the segment that follows each. Where two bodies meet at a point, it turns left to keep to its own."""
    order = np.argsort(segments[:, 0], kind="stable")
    first, last = (np.searchsorted(segments[order, 0], segments[:, 1], side) for side in ("left", "right"))
    following, ways, taken = order[first], np.diff(points[segments], axis=1)[:, 0], set[int]()
    for row in np.flatnonzero(last - first > 1).tolist():
        free = [other for other in order[first[row] : last[row]].tolist() if other not in taken]
        turns = [math.atan2(_cross(ways[row], ways[other]), ways[row] @ ways[other]) for other in free]
        following[row] = free[int(np.argmax(turns))]
        taken.add(int(following[row]))
    return following


def _wall(
    points: Floats, following: Integers, heights: tuple[float, float], labels: Integers, cut: NDArray[np.bool_] | None
) -> Triangles:
    """Return two triangles over the segment from each point to the one that follows it."""
    own, count = np.arange(len(points)), len(points)
    vertices = np.vstack([np.insert(points, 2, height, axis=1) for height in heights])
    faces = np.column_stack([own, following, following + count, own, following + count, own + count]).reshape(-1, 3)
    return Triangles(vertices, faces, np.repeat(labels, 2), {}, cut=None if cut is None else np.repeat(cut, 2))
