"""Cuts polygons into triangles that cover each one exactly, whether or not it is convex."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._model.geometry.shapes import Floats, Integers, spot

_BENT = 0.05  # the sine of the angle up to which two triangles lie in one plane
_SLIVER = 1e-4  # of its neighbour's area, below which rounded coordinates leave a triangle's plane unknown
_ROUNDING = 1e-9  # of a polygon's area


@dataclass(frozen=True)
class Polygons:
    """The faces of a mesh as a file or a user gives them."""

    vertices: Floats
    corners: Integers
    """The vertices of all the faces in turn, counted from 0."""
    sizes: Integers
    """The number of corners of each face."""
    labels: Integers | None = None
    """A label for each face. Faces with one label are in the same groups."""
    groups: Mapping[str, list[int]] = field(default_factory=dict)
    """The labels in each group."""
    objects: tuple[str, ...] = ()
    """The names of the file's objects, if several have been read together."""


def flattened(rows: Any) -> tuple[Integers, Integers]:
    """Return the `corners` and the `sizes` of faces that are given as rows of vertices."""
    if isinstance(rows, np.ndarray) and rows.ndim == 2:
        return rows.ravel(), np.full(len(rows), rows.shape[1])
    return np.concatenate([np.ravel(row) for row in rows]), np.array([len(row) for row in rows])


def normals_of(corners: Floats) -> Floats:
    """Return the normals of triangles, each as long as its triangle's area."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def triangulate(vertices: Floats, corners: Integers, sizes: Integers) -> tuple[Integers, Integers]:
    """Return the triangles of polygons with three or more corners, and the polygon that each is a part of.

    A polygon becomes a fan from its first corner, unless a triangle of that fan would lie outside it.
    """
    rows = np.repeat(np.arange(sizes.size), sizes - 2)
    firsts = (np.cumsum(sizes) - sizes)[rows]
    seconds = np.arange(rows.size) + 2 * rows + 1
    faces = corners[np.column_stack([firsts, seconds, seconds + 1])]
    if sizes.max() > 3:
        # A polygon that is too twisted to have an inside stays a fan.
        _recut_fans(vertices, faces, np.cumsum(sizes - 2) - (sizes - 2))
    return faces, rows


def recut(vertices: Floats, faces: Integers) -> tuple[Integers, int]:
    """Return the faces with each flat fan cut anew that another program has laid over a concave polygon.

    The number of those polygons is returned too.
    """
    faces, normals = faces.copy(), normals_of(vertices[faces])
    areas = np.linalg.norm(normals, axis=1)
    smaller = np.minimum(areas[1:], areas[:-1])
    larger = np.maximum(areas[1:], areas[:-1])
    flat = np.linalg.norm(np.cross(normals[1:], normals[:-1]), axis=1) <= _BENT * smaller * larger
    joined = (faces[1:, 0] == faces[:-1, 0]) & (faces[1:, 1] == faces[:-1, 2]) & (flat | (smaller <= _SLIVER * larger))
    mended, failed = _recut_fans(vertices, faces, np.flatnonzero(np.append(True, ~joined)))
    if failed:
        place = spot(vertices[faces[failed[0], 0]])
        raise ModelError(f"the polygon at {place} crosses itself; export the mesh as triangles")
    return faces, mended


def _recut_fans(vertices: Floats, faces: Integers, starts: Integers) -> tuple[int, list[int]]:
    """Replace, in place, each fan that has a backward triangle. `starts` are the first rows of all the fans.

    Returns how many were replaced, and the first rows of those whose outline crosses itself.
    """
    normals = normals_of(vertices[faces])
    ends = np.append(starts[1:], len(faces))
    sums = np.add.reduceat(normals, starts)
    faulty = np.flatnonzero(np.add.reduceat(_point_backwards(normals, np.repeat(sums, ends - starts, axis=0)), starts))
    failed = []
    for start, end, normal in zip(starts[faulty].tolist(), ends[faulty], sums[faulty], strict=True):
        triangles = _cut(vertices, np.append(faces[start, :2], faces[start:end, 2]), normal)
        if _point_backwards(normals_of(vertices[triangles]), normal).any():
            failed.append(start)
        else:
            faces[start:end] = triangles
    return faulty.size - len(failed), failed


def _point_backwards(normals: Floats, of_polygon: Floats) -> NDArray[np.bool_]:
    return np.asarray((normals * of_polygon).sum(axis=-1) < -_ROUNDING * (of_polygon**2).sum(axis=-1))


def _cut(vertices: Floats, outline: Integers, normal: Floats) -> Integers:
    """Return the triangles of one polygon, as it is seen along its normal. They keep every corner and every edge."""
    import manifold3d

    across = np.cross(normal, np.eye(3)[np.argmin(np.abs(normal))])
    axes = np.array([across, np.cross(normal / np.linalg.norm(normal), across)]) / np.linalg.norm(across)
    return outline[manifold3d.triangulate([(vertices[outline] - vertices[outline[0]]) @ axes.T], allow_convex=False)]
