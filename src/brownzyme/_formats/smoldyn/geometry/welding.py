"""Finds which panels share an edge, and joins their pieces into one mesh."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from brownzyme._formats.smoldyn.geometry.panels import Panel
from brownzyme._model import limits
from brownzyme._model.geometry.meshes.topology import components
from brownzyme._model.geometry.shapes import Floats, Integers

SAME = 1e-7
"""Two points are the same if their distance is under this share of the largest coordinate."""
_FEW_RECTS = 60  # are cut at each other's edges, so that they meet corner to corner


def tolerance(panels: Sequence[Panel]) -> float:
    return SAME * max(float(np.abs(panel.points).max()) + abs(panel.radius) for panel in panels)


def _grouped(panels: Sequence[Panel], pairs: Integers) -> Iterator[list[Panel]]:
    groups: dict[int, list[Panel]] = {}
    for panel, label in zip(panels, components(len(panels), *pairs.T)[1].tolist(), strict=True):
        groups.setdefault(label, []).append(panel)
    return iter(groups.values())


def touching(rects: Sequence[Panel]) -> Iterator[list[Panel]]:
    """Return the groups of rects that touch each other anywhere."""
    if not rects:
        return iter(())
    low, high = np.array([panel.bounds for panel in rects]).transpose(1, 0, 2)
    near = tolerance(rects)
    touched = (
        np.flatnonzero(((low <= b + near) & (high >= a - near)).all(axis=1)) for a, b in zip(low, high, strict=True)
    )
    return _grouped(rects, np.array([(row, other) for row, others in enumerate(touched) for other in others]))


def joined(panels: Sequence[Panel]) -> Iterator[list[Panel]]:
    """Return the groups of panels that share edges."""
    return _grouped(panels, joints(panels)) if panels else iter(())


def welded(panels: Sequence[Panel]) -> tuple[Floats, Integers, Integers]:
    """Return the vertices and the faces of the panels, and each face's panel. In a sheet a face is a segment."""
    from scipy.spatial import KDTree

    dimension = panels[0].points.shape[1]
    rects = [panel.bounds for panel in panels if panel.shape == "rect" and dimension == 3]
    cuts = np.concatenate(rects) if 0 < len(rects) <= _FEW_RECTS else None
    pieces = [panel.tiles(cuts) if cuts is not None and panel.shape == "rect" else panel.pieces for panel in panels]
    if sum(map(len, pieces)) > limits.TRIANGLES:
        raise panels[0].line.refusal(f"the panels make more triangles than the limit of {limits.TRIANGLES:,}")
    points, rows = np.unique(np.concatenate(pieces).reshape(-1, dimension), axis=0, return_inverse=True)
    same = components(len(points), *KDTree(points).query_pairs(tolerance(panels), output_type="ndarray").T)[1]
    owners = np.repeat(np.arange(len(panels)), [len(own) for own in pieces])
    faces = same[rows].reshape(-1, dimension)
    kept = np.diff(np.sort(faces)).all(axis=1)  # Rounding leaves slivers, whose corners have just been joined.
    return points[np.unique(same, return_index=True)[1]], faces[kept], owners[kept]


def edge_numbers(faces: Integers) -> Integers:
    """Number the edges of each triangle, or the ends of each segment. Faces that meet have a number in common."""
    if faces.shape[1] == 2:
        return faces
    ends = np.sort([faces, np.roll(faces, 1, axis=1)], axis=0).astype(np.int64)
    return np.unique(ends[0] * (faces.max() + 1) + ends[1], return_inverse=True)[1].reshape(faces.shape)


def joints(panels: Sequence[Panel]) -> Integers:
    """Return the pairs of panels that share an edge."""
    _, faces, owners = welded(panels)
    keys = np.unique(edge_numbers(faces).astype(np.int64) * len(panels) + owners[:, None])
    edges, owners = np.divmod(keys, len(panels))
    is_shared = np.bincount(edges)[edges] > 1
    groups = np.split(owners[is_shared], np.flatnonzero(np.diff(edges[is_shared])) + 1)
    pairs = [pair for group in groups for pair in combinations(group.tolist(), 2)]
    return np.unique(np.array(pairs, np.int64).reshape(-1, 2), axis=0)


def loops_of(segments: Integers) -> Iterator[list[int]]:
    """Yield the vertices of each closed line in their order. Each vertex must be the end of two segments."""
    neighbours = segments[:, ::-1].ravel()[np.argsort(segments.ravel())].reshape(-1, 2).tolist()
    for first in np.unique(components(len(neighbours), *segments.T)[1], return_index=True)[1].tolist():
        loop = [first, neighbours[first][0]]
        while (following := sum(neighbours[loop[-1]]) - loop[-2]) != first:
            loop.append(following)
        yield loop
