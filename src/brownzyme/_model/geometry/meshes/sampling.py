"""Points that stand for triangles."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.meshes.tree import bounds
from brownzyme._model.geometry.shapes import Floats, Integers

_POINTS = 200_000  # that measure an area
_FIRST_ASKED, _MORE_ASKED, _AGREEING = 4000, 8, 6  # points; times as many in each round; and neighbours


def _longest_first(corners: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the corners, turned so that the first two end the longest edge."""
    edges = corners[:, [1, 2, 0]] - corners
    longest = np.einsum("fcx,fcx->fc", edges, edges).argmax(axis=1)
    a, b, c = (corners[np.arange(len(corners)), (longest + turn) % 3] for turn in range(3))
    return a, b, c


def lattice(
    corners: Floats, spacing: float, random: np.random.Generator | None = None
) -> tuple[Floats, Floats, Integers]:
    """Return points in rows along each triangle's longest edge, the area that each stands for, and its triangle.

    They lie at random in their cells, or else in the middles. No place is then farther than `spacing` from one.
    """
    a, b, c = _longest_first(corners)
    lengths = np.linalg.norm(b - a, axis=1) + 1e-300
    areas = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2
    apex = (np.einsum("fx,fx->f", c - a, b - a) / lengths / lengths).clip(1e-9, 1 - 1e-9)
    columns = np.ceil(lengths / spacing).clip(1).astype(np.int64)
    rows = np.ceil(2 * areas / lengths / spacing).clip(1).astype(np.int64)
    counts = rows * columns
    face = np.repeat(np.arange(len(corners)), counts)
    row, column = np.divmod(np.arange(face.size) - (np.cumsum(counts) - counts)[face], columns[face])
    first, second = random.random((2, face.size)) if random else (0.5, 0.5)
    along, apex = (column + first) / columns[face], apex[face]
    height = np.minimum(along / apex, (1 - along) / (1 - apex))
    up = height * (row + second) / rows[face]
    points = a[face] + (along - up * apex)[:, None] * (b - a)[face] + up[:, None] * (c - a)[face]
    return points, height / np.bincount(face, height)[face] * areas[face], face


def in_box(corners: Floats, low: Floats, high: Floats) -> Floats:
    """Return the triangles that reach into a box.

    Those much longer than it are cut down, and their far parts left out.
    """
    kept, most = [], 2 * (high - low).max()
    while len(corners):
        lows, highs = bounds(corners)
        touches = ((lows <= high) & (highs >= low)).all(axis=1)
        small = (highs - lows).max(axis=1) <= most
        kept.append(corners[touches & small])
        a, b, c = _longest_first(corners[touches & ~small])
        corners = np.concatenate([np.stack([a, (a + b) / 2, c], 1), np.stack([(a + b) / 2, b, c], 1)])
    return np.concatenate([corners, *kept])


def scattered(corners: Floats, areas: Floats, shares: Floats, random: np.random.Generator) -> tuple[Floats, Integers]:
    """Return a random point on the triangle at which each share of the area is reached, and that triangle."""
    sums = np.cumsum(areas)
    faces = np.searchsorted(sums, shares * sums[-1])
    return np.einsum("pc,pcx->px", random.dirichlet([1, 1, 1], shares.size), corners[faces]), faces


def measured(corners: Floats) -> tuple[Floats, Floats, Integers]:
    """Return a `lattice` that is fine enough to measure an area. A sliver gets points all along its length."""
    first = corners[:, 1] - corners[:, 0]
    second = corners[:, 2] - corners[:, 0]
    area = np.linalg.norm(np.cross(first, second), axis=1).sum()
    length = np.linalg.norm([first, second], axis=2).sum()
    return lattice(corners, max(math.sqrt(area / _POINTS), length / (10 * _POINTS), 1e-300), np.random.default_rng(0))


def classified(points: Floats, kind_of: Callable[[Integers], NDArray]) -> Integers:
    """Return the kind of each of many points on a surface, where each kind covers whole patches.

    `kind_of` takes rows of the points, and is slow. So it is asked about a few points, and then about ever more, but
    only about those whose nearest known points are not all of one kind.
    """
    from scipy.spatial import KDTree

    order, kinds = np.random.default_rng(0).permutation(len(points)), np.zeros(len(points), np.int64)
    known = _FIRST_ASKED
    kinds[order[:known]] = kind_of(order[:known])
    while known < len(points):
        rows = order[known : _MORE_ASKED * known]
        around = kinds[order[KDTree(points[order[:known]]).query(points[rows], _AGREEING)[1]]]
        kinds[rows], doubtful = around[:, 0], rows[np.ptp(around, axis=1) > 0]
        kinds[doubtful] = kind_of(doubtful)
        known *= _MORE_ASKED
    return kinds
