"""A balanced tree of boxes around a mesh's triangles, and the questions that planning asks of it in NumPy.

Node n has the children 2 n and 2 n + 1, and the root is 1.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from brownzyme._model.geometry.shapes import Floats, Integers

LEAF = 8
"""Triangles, at most."""
ASKEW = np.array([1.0, 1.3e-7 * math.sqrt(2), 1.1e-7 * math.sqrt(3)])
"""A line this far off x meets no edge of a mesh that was made on a grid."""
_AT_ONCE = 8192  # queries
_PAIRS_AT_ONCE = 100_000  # of a line and a triangle


@dataclass(frozen=True)
class Tree:
    corners: Floats
    boxes: Floats
    """The lower and the upper corner of each node."""
    faces: Integers
    """The triangles of each leaf, padded with -1."""

    @classmethod
    def around(cls, corners: Floats) -> "Tree":
        """Return the tree in which each box is halved by count across its longest side.

        A few triangles are listed twice.
        """
        leaves = 2 ** max(math.ceil(math.log2(len(corners) / LEAF)), 0)
        size = leaves * math.ceil(len(corners) / leaves)
        order = np.arange(size) * len(corners) // size
        first, rank = np.append(True, np.diff(order) > 0), np.arange(size)
        middles = corners.mean(axis=1)[order].T.copy()
        for level in range(leaves.bit_length() - 1):
            parts = middles.reshape(3, 2**level, -1)
            along = parts[np.ptp(parts, axis=2).argmax(axis=0), np.arange(2**level)]
            halved = np.argpartition(along, along.shape[1] // 2, axis=1) + along.shape[1] * np.arange(2**level)[:, None]
            middles, rank = middles[:, halved.ravel()], rank[halved.ravel()]
        listed = order[rank].reshape(leaves, -1)
        boxes = np.zeros((2 * leaves, 2, 3))
        lows, highs = bounds(corners)
        boxes[leaves:, 0] = lows[listed].min(axis=1)
        boxes[leaves:, 1] = highs[listed].max(axis=1)
        for start in 2 ** np.arange(leaves.bit_length() - 1)[::-1]:
            children = boxes[2 * start : 4 * start].reshape(start, 2, 2, 3)
            boxes[start : 2 * start] = np.stack([children[:, :, 0].min(axis=1), children[:, :, 1].max(axis=1)], 1)
        return cls(corners, boxes, -np.sort(-np.where(first[rank].reshape(leaves, -1), listed, -1), axis=1))

    def _pairs(self, count: int, touches: Callable[[Integers, Floats], NDArray]) -> Iterator[tuple[Integers, Integers]]:
        """Yield queries, each with a triangle in a leaf that it touches."""
        leaves = len(self.faces)
        for start in range(0, count, _AT_ONCE):
            queries = np.arange(start, min(start + _AT_ONCE, count))
            nodes = np.ones(queries.size, np.int64)
            while True:
                kept = touches(queries, self.boxes[nodes])
                queries, nodes = queries[kept], nodes[kept]
                if not nodes.size or nodes[0] >= leaves:
                    break
                queries = np.repeat(queries, 2)
                nodes = (2 * nodes[:, None] + [0, 1]).ravel()
            rows, places = np.nonzero(self.faces[nodes - leaves] >= 0)
            yield queries[rows], self.faces[nodes[rows] - leaves, places]

    def hits(self, starts: Floats, steps: Floats) -> tuple[Integers, Floats, NDArray[np.bool_]]:
        """Return each crossing of a segment with a triangle: which segment, how far along it, and whether it leaves
        there."""
        return self.faces_hit(starts, steps)[:3]

    def faces_hit(self, starts: Floats, steps: Floats) -> tuple[Integers, Floats, NDArray[np.bool_], Integers]:
        """Return what `hits` does, and the triangle of each crossing."""
        with np.errstate(divide="ignore", over="ignore"):
            per_step = np.clip(1 / steps, -1e200, 1e200)

        def touches(queries: Integers, boxes: Floats) -> NDArray:
            times = (boxes - starts[queries, None]) * per_step[queries, None]
            a, b, c = np.minimum(times[:, 0], times[:, 1]).T
            x, y, z = np.maximum(times[:, 0], times[:, 1]).T
            enter = np.maximum(np.maximum(a, b), c)
            leave = np.minimum(np.minimum(x, y), z)
            return (enter <= np.minimum(leave, 1) + 1e-12) & (leave >= 0)

        found = [(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, bool), np.zeros(0, np.int64))]
        for queries, faces in self._pairs(len(starts), touches):
            corners, step = self.corners[faces] - starts[queries, None], steps[queries]
            turns = np.einsum("qcx,qx->qc", np.cross(corners[:, [1, 2, 0]], corners[:, [2, 0, 1]]), step)
            through = np.abs(np.sign(turns) @ np.ones(3)) == 3
            corners, step, turns = corners[through], step[through], turns[through]
            times = np.einsum("qc,qcx,qx->q", turns, corners, step) / turns.sum(axis=1) / (step * step).sum(axis=1)
            within = (times >= 0) & (times <= 1)
            found.append((queries[through][within], times[within], turns[within, 0] > 0, faces[through][within]))
        segments, times, leaving, faces = map(np.concatenate, zip(*found, strict=True))
        return segments, times, leaving, faces

    def hits_along_x(self, start: float, across: Floats) -> tuple[Integers, Floats, NDArray[np.bool_]]:
        """Return each crossing of many lines with a triangle: which line, at which x, and whether it leaves there.

        The lines run ASKEW, and pass the points (y, z) where x is `start`. Seen along them, each is a point, so they
        are sorted into a grid, and a triangle is tested against those in the cells that it covers.
        """
        flat = (self.corners[..., 1:] - (self.corners[..., :1] - start) * ASKEW[1:]).T
        count = math.isqrt(len(across)) + 1
        edges = [np.linspace(own.min(), own.max(), count + 1)[1:-1] for own in across.T]
        cells = count * np.searchsorted(edges[0], across[:, 0]) + np.searchsorted(edges[1], across[:, 1])
        order, firsts = np.argsort(cells, kind="stable"), np.append(0, np.bincount(cells, minlength=count**2).cumsum())
        lows, highs = np.minimum.reduce(flat, axis=1), np.maximum.reduce(flat, axis=1)
        near = np.flatnonzero(((across.max(axis=0) >= lows.T) & (across.min(axis=0) <= highs.T)).all(axis=1))
        bottom, left, top, right = (
            np.searchsorted(edges[axis], one[axis, near]) for one in (lows, highs) for axis in (0, 1)
        )
        strips, rows = _spanned(bottom, top + 1)
        begin, end = firsts[count * rows + left[strips]], firsts[count * rows + right[strips] + 1]
        found = []
        parts = np.flatnonzero(np.diff(np.cumsum(end - begin) // _PAIRS_AT_ONCE)) + 1
        for part in np.split(np.arange(strips.size), parts):
            which, ranks = _spanned(begin[part], end[part])
            faces, lines = near[strips[part[which]]], order[ranks]
            y, z = (own[:, faces] - points[lines] for own, points in zip(flat, across.T, strict=True))
            turns = np.array([y[a] * z[b] - z[a] * y[b] for a, b in ((1, 2), (2, 0), (0, 1))])
            through = np.flatnonzero((turns > 0).all(axis=0) | (turns < 0).all(axis=0))
            turns = turns[:, through]
            places = (turns * self.corners[faces[through], :, 0].T).sum(axis=0) / turns.sum(axis=0)
            found.append((lines[through], places, turns[0] > 0))
        lines, places, leaving = map(np.concatenate, zip(*found, strict=True))
        return lines, places, leaving

    def around_points(self, points: Floats, parts: Integers) -> tuple[Integers, Integers]:
        """Return each pair of a point and a closed surface that holds it. `parts` has the surface of each triangle."""
        steps = np.tile(2 * np.ptp(self.boxes[1, :, 0]) * ASKEW, (len(points), 1))
        rows, _, _, met = self.faces_hit(points, steps)
        pairs, hits = np.unique([rows, parts[met]], axis=1, return_counts=True)
        return pairs[0, hits % 2 == 1], pairs[1, hits % 2 == 1]

    def nearest(self, points: Floats, most: ArrayLike) -> tuple[Integers, Floats]:
        """Return the triangle that is nearest to each point, or -1 if none is within `most`, and the point's foot on
        it."""
        found = np.full(len(points), -1)
        feet = points.copy()
        squared = np.broadcast_to(most, len(points)) ** 2

        def touches(queries: Integers, boxes: Floats) -> NDArray:
            gaps = np.maximum(np.maximum(boxes[:, 0] - points[queries], points[queries] - boxes[:, 1]), 0)
            return np.einsum("qx,qx->q", gaps, gaps) <= squared[queries]

        for queries, faces in self._pairs(len(points), touches):
            offsets = nearest_to_origin(self.corners[faces] - points[queries, None])
            gaps = np.einsum("qx,qx->q", offsets, offsets)
            order = np.lexsort((gaps, queries))
            best = order[(np.diff(queries[order], prepend=-1) > 0) & (gaps <= squared[queries])[order]]
            found[queries[best]] = faces[best]
            feet[queries[best]] += offsets[best]
        return found, feet


def _spanned(firsts: Integers, ends: Integers) -> tuple[Integers, Integers]:
    """Return each whole number of some ranges, after the range that it is in."""
    which = np.repeat(np.arange(firsts.size), ends - firsts)
    return which, np.arange(which.size) - (np.cumsum(ends - firsts) - ends)[which]


def bounds(corners: Floats) -> tuple[Floats, Floats]:
    """Return the lower and the upper corner of the box around each triangle."""
    a, b, c = corners.swapaxes(0, 1)
    return np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)


def nearest_to_origin(corners: Floats) -> Floats:
    """Return the point of each triangle that is nearest to the origin."""
    edges = corners[:, [1, 2, 0]] - corners
    shares = -(corners * edges).sum(axis=2) / ((edges * edges).sum(axis=2) + 1e-300)
    feet = corners + shares.clip(0, 1)[..., None] * edges
    normals = np.cross(edges[:, 0], edges[:, 1])
    above = (np.einsum("qcx,qx->qc", np.cross(corners, edges), normals) > 0).all(axis=1)
    heights = (corners[:, 0] * normals).sum(axis=1) / ((normals * normals).sum(axis=1) + 1e-300)
    on_edge = feet[np.arange(len(feet)), (feet * feet).sum(axis=2).argmin(axis=1)]
    # A face of no area is never the nearest, since it has no side.
    return np.where(
        above[:, None], heights[:, None] * normals, np.where(normals.any(axis=1, keepdims=True), on_edge, 1e100)
    )
