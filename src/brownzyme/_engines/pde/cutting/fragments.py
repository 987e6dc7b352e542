"""Cuts the triangles of a surface along the planes of a grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brownzyme._engines.pde.cutting.grid import Grid
from brownzyme._engines.pde.cutting.links import sums
from brownzyme._model.geometry.meshes.mesh import Mesh
from brownzyme._model.geometry.meshes.outlines import Outline
from brownzyme._model.geometry.meshes.polygons import normals_of
from brownzyme._model.geometry.meshes.tessellation import as_mesh
from brownzyme._model.geometry.shapes import Floats, Integers, Shape

LOWER_PLANE, UPPER_PLANE = 3, 6
"""A fragment's side lies on edge 0, 1 or 2 of its triangle, or on a plane. That has one of these plus its axis."""
_AT_ONCE = 50_000  # triangles
_ACROSS = 1 - 1e-9  # the cosine between an axis and the normal of a face that lies across it


def in_triangles(shape: Shape, grid: Grid) -> Mesh:
    """Return a shape as a mesh in three dimensions. An outline becomes a prism through the layer of its sheet."""
    mesh = as_mesh(shape, "a shape")
    return Mesh.of(mesh.name, mesh.prism(*grid.ends[:, 2])) if isinstance(mesh, Outline) else mesh


@dataclass(frozen=True, eq=False)
class Fragments:
    """A fragment is the convex polygon that one triangle has in one cell."""

    mesh: Mesh
    grid: Grid
    faces: Integers
    cells: Integers
    owners: Integers
    """This field and the next three are by side. Each side belongs to one fragment, and runs anticlockwise."""
    starts: Floats
    ends: Floats
    kinds: Integers

    @classmethod
    def of(cls, mesh: Mesh, grid: Grid) -> "Fragments":
        """Return all the fragments in the grid, but for those that only close a shape along a uniform axis."""
        faces = np.flatnonzero((np.abs(mesh.normals[:, list(grid.is_uniform)]) < _ACROSS).all(axis=1))
        parts = [_cut(mesh.corners, some, grid) for some in np.array_split(faces, faces.size // _AT_ONCE + 1)]
        faces, cells, counts, starts, ends, kinds = map(np.concatenate, zip(*parts, strict=True))
        return cls(mesh, grid, faces, cells, np.repeat(np.arange(faces.size), counts), starts, ends, kinds)

    @cached_property
    def triangles(self) -> Floats:
        """Return for each side the triangle that joins it to a point within its fragment."""
        middles = sums(self.owners, self.starts) / np.bincount(self.owners)[:, None]
        return np.stack([middles[self.owners], self.starts, self.ends], axis=1)

    @cached_property
    def _triangle_areas(self) -> Floats:
        return np.linalg.norm(normals_of(self.triangles), axis=1) + 1e-100

    @cached_property
    def areas(self) -> Floats:
        return sums(self.owners, self._triangle_areas, self.faces.size)

    @cached_property
    def centroids(self) -> Floats:
        shares = self._triangle_areas / self.areas[self.owners]
        return sums(self.owners, shares[:, None] * self.triangles.mean(axis=1), self.faces.size)

    @cached_property
    def normals(self) -> Floats:
        return self.mesh.normals[self.faces]

    def find(self, faces: Integers, cells: Integers) -> Integers:
        """Return the fragment that each face has in each cell, or -1. The fragments are in the order of both."""
        keys, wanted = self.faces * self.grid.size + self.cells, faces * self.grid.size + cells
        rows = np.searchsorted(keys, wanted).clip(max=keys.size - 1)
        return np.where(keys[rows] == wanted, rows, -1)


def _cut(corners: Floats, faces: Integers, grid: Grid) -> tuple[Integers, Integers, Integers, Floats, Floats, Integers]:
    """Return each fragment's face, its cell and its number of sides, and each side's start, end and kind."""
    points, cells = corners[faces], np.zeros(faces.size, np.int64)
    kinds = np.tile(np.arange(3), (faces.size, 1))
    for axis, planes in enumerate(grid.planes):
        first, last = (grid.layers_at(end(points[..., axis], axis=1), axis) for end in (np.min, np.max))
        counts = last - first + 1
        rows = np.repeat(np.arange(faces.size), counts)
        layers = np.arange(rows.size) + (last + 1 - np.cumsum(counts))[rows]
        # The outermost planes yield a little, so that they keep a wall that lies in them.
        planes = np.concatenate([planes[:1] - grid.hair / 2, planes[1:-1], planes[-1:] + grid.hair / 2])
        points, kinds = _clipped(points[rows], kinds[rows], axis, planes[layers], LOWER_PLANE)
        points, kinds = _clipped(points, kinds, axis, planes[layers + 1], UPPER_PLANE)
        kept = (points != points[:, :1]).any(axis=(1, 2))
        points, kinds = points[kept], kinds[kept]
        faces, cells = faces[rows[kept]], (cells[rows] + layers * grid.strides[axis])[kept]
    onward = np.roll(points, -1, axis=1)
    is_side = (points != onward).any(axis=2)
    return faces, cells, is_side.sum(axis=1), points[is_side], onward[is_side], kinds[is_side]


def _clipped(points: Floats, kinds: Integers, axis: int, levels: Floats, plane: int) -> tuple[Floats, Integers]:
    """Return convex polygons without what lies beyond a plane, by the method of Sutherland and Hodgman (1974).

    Each polygon is filled up with copies of its first corner, and gains room for one more corner.
    """
    heights = (points[..., axis] - levels[:, None]) * (1 if plane == LOWER_PLANE else -1)
    found, found_kinds = np.hstack([points, points[:, :1]]), np.hstack([kinds, kinds[:, :1]])
    rows = np.flatnonzero((heights < 0).any(axis=1))
    points, kinds, heights, count = points[rows], kinds[rows], heights[rows], points.shape[1]
    is_kept, onward = heights >= 0, np.roll(heights, -1, axis=1)
    crosses = is_kept != (onward >= 0)
    shares = heights / np.where(crosses, heights - onward, np.inf)
    crossings = points + shares[..., None] * (np.roll(points, -1, axis=1) - points)
    crossings[..., axis] = levels[rows, None]
    listed = np.stack([is_kept, crosses], axis=2).reshape(rows.size, 2 * count)
    order = np.argsort(~listed, axis=1, kind="stable")[:, : count + 1]
    chosen = np.arange(rows.size)[:, None], np.where(np.take_along_axis(listed, order, 1), order, order[:, :1])
    found[rows] = np.stack([points, crossings], axis=2).reshape(rows.size, 2 * count, 3)[chosen]
    both = np.stack([kinds, np.where(is_kept, plane + axis, kinds)], axis=2)
    found_kinds[rows] = both.reshape(rows.size, 2 * count)[chosen]
    return found, found_kinds
