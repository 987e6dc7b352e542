"""The area of a surface in each of some bins, however small a part of it they cover."""

from collections.abc import Callable

import numpy as np

from brownzyme._model.geometry.meshes.surface import MeshSurface
from brownzyme._model.geometry.shapes import Floats
from brownzyme._model.geometry.surface import Surface

_PIECES, _FIRST_SPLITS, _MOST_SPLITS = 100_000, 5, 40
_BENT = 1.5  # times the distance to a piece's farthest corner, within which all of it lies
_INNER = 4  # the first quarter of the bins is measured again on its own, since shells near their centre are small

Along = Callable[[Floats], Floats]


def areas_in(surface: Surface, along: Along, edges: Floats) -> Floats:
    """Return a surface's area in each bin.

    `along` gives the coordinate of points, and changes no faster than they move.
    """
    found = _binned(surface, along, edges)
    if inner := found.size // _INNER:
        found[:inner] = areas_in(surface, along, edges[: inner + 1])
    return found


def _triangles(surface: Surface) -> Floats:
    if isinstance(surface, MeshSurface):
        return surface.shape.corners[surface.holding]
    square = np.array([[[0.0, 0], [1, 0], [1, 1]], [[0, 0], [1, 1], [0, 1]]])
    for _ in range(_FIRST_SPLITS):
        square = _quartered(square)
    return np.concatenate([chart(square[..., 0], square[..., 1]) for _, chart in surface.charts])


def _quartered(corners: Floats) -> Floats:
    middles = (corners + np.roll(corners, 1, axis=1)) / 2
    return np.concatenate([middles, *((corners + corners[:, [corner]]) / 2 for corner in range(3))])


def _binned(surface: Surface, along: Along, edges: Floats) -> Floats:
    """Return the areas, by splitting the triangles near the bins until they are many, and counting each at one
    point."""

    def laid(points: Floats) -> Floats:
        return surface.nearest(points.reshape(-1, 3)).reshape(points.shape) if surface.shape.radius else points

    corners = _triangles(surface)
    for _ in range(_MOST_SPLITS):
        centres = corners.mean(axis=1)
        reach = _BENT * np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        at = along(centres)
        corners = corners[(at + reach >= edges[0]) & (at - reach <= edges[-1])]
        areas = np.linalg.norm(np.cross(*np.diff(corners, axis=1).swapaxes(0, 1)), axis=1) / 2
        if not (large := areas > 2 * areas.sum() / _PIECES).any():
            break
        corners = np.concatenate([corners[~large], laid(_quartered(corners[large]))])
    shares = np.random.default_rng(0).dirichlet(np.ones(3), len(areas))
    return np.histogram(along(laid(np.einsum("nc,ncx->nx", shares, corners))), edges, weights=areas)[0].astype(float)
