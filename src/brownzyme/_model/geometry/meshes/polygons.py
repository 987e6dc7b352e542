"""A file's polygons arrive as fans of triangles. Over one that is not convex, a fan lies partly outside."""

from typing import Any

import numpy as np

from brownzyme._errors import ModelError
from brownzyme._model.geometry.shapes import Floats, Integers, spot

_BENT = 0.05  # the sine of the angle up to which two triangles lie in one plane
_MOST_CORNERS = 5000


def normals_of(corners: Floats) -> Floats:
    """Each as long as its triangle's area."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def fans(polygons: Any) -> tuple[Integers, Integers]:
    """The triangles of rows of vertices, and the row of each. It raises ValueError for a row of under three."""
    even = hasattr(polygons, "ndim") and polygons.ndim == 2
    sizes = np.full(len(polygons), polygons.shape[1]) if even else np.array([len(row) for row in polygons])
    if not sizes.size or sizes.min() < 3:
        raise ValueError("a face needs three vertices")
    listed, rows = (
        np.ravel(polygons) if even else np.concatenate(list(polygons)),
        np.repeat(np.arange(sizes.size), sizes - 2),
    )
    firsts, seconds = (np.cumsum(sizes) - sizes)[rows], np.arange(rows.size) + 2 * rows + 1
    return listed[np.column_stack([firsts, seconds, seconds + 1])].reshape(rows.size, 3), rows


def recut(vertices: Floats, faces: Integers) -> tuple[Integers, int]:
    """The faces, with each such fan cut properly in its own rows, and how many those were."""
    faces, normals = faces.copy(), normals_of(vertices[faces])
    areas = np.linalg.norm(normals, axis=1)
    joined = (faces[1:, 0] == faces[:-1, 0]) & (faces[1:, 1] == faces[:-1, 2])
    joined &= (
        np.linalg.norm(np.cross(normals[1:], normals[:-1]), axis=1)
        <= _BENT * areas[1:] * areas[:-1] + 1e-18 * areas.mean() ** 2
    )
    starts = np.flatnonzero(np.append(True, ~joined))
    sums, ends = np.add.reduceat(normals, starts), np.append(starts[1:], len(faces))
    backwards = np.einsum("fx,fx->f", normals, np.repeat(sums, ends - starts, axis=0)) < -1e-9 * areas.mean() ** 2
    fans = np.flatnonzero(np.add.reduceat(backwards, starts))
    for start, end, normal in zip(starts[fans], ends[fans], sums[fans], strict=True):
        faces[start:end] = _ears(vertices, np.append(faces[start, :2], faces[start:end, 2]), normal)
    return faces, fans.size


def _ears(vertices: Floats, ring: Integers, normal: Floats) -> list[Integers]:
    """Cuts off, again and again, a corner that turns the right way and has no other within it."""
    found, at, failed = [], 0, 0
    while len(ring) > 3:
        if failed > len(ring) or len(ring) > _MOST_CORNERS:
            raise ModelError(f"the polygon at {spot(vertices[ring[0]])} cannot be cut up; export the mesh as triangles")
        ring = np.roll(ring, -at)
        corners, others = vertices[ring[:3]], vertices[ring[3:]]
        sides = np.cross(corners[[1, 2, 0]] - corners, others[:, None] - corners) @ normal
        is_ear = normals_of(corners[None])[0] @ normal > 0 and not (sides >= 0).all(axis=1).any()
        if is_ear:
            found.append(ring[:3])
        ring, at, failed = (np.delete(ring, 1), 0, 0) if is_ear else (ring, 1, failed + 1)
    return [*found, ring]
