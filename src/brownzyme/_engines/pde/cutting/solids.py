"""Compartments as solids, and the separate bodies that they have in some cells of a grid. Manifold cuts them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from brownzyme._engines.pde.cutting.fragments import in_triangles
from brownzyme._engines.pde.cutting.grid import Grid
from brownzyme._engines.pde.cutting.links import sums
from brownzyme._model.geometry.meshes.booleans import inflated, solid_of
from brownzyme._model.geometry.meshes.mesh import Mesh
from brownzyme._model.geometry.meshes.polygons import normals_of
from brownzyme._model.geometry.meshes.tessellation import as_mesh
from brownzyme._model.geometry.meshes.topology import components, twins
from brownzyme._model.geometry.meshes.tree import bounds
from brownzyme._model.geometry.shapes import SINGLE_PRECISION, Floats, Integers, Shape
from brownzyme._model.geometry.space import Space

GAP = 0.1
"""Each cell is cut out this many hairs within its planes, so that its bodies are apart from its neighbours'."""

Solid = Any


def _solid(vertices: Floats, faces: Integers, grid: Grid, name: str) -> Solid:
    """Return a solid whose coordinates run from the grid's lower corner, since Manifold's tolerance grows with them."""
    return solid_of(vertices - grid.ends[0], faces, np.arange(len(faces)), name)


def shape_as_solid(shape: Shape, grid: Grid, grown_by: float = 0.0) -> Solid:
    mesh = inflated(in_triangles(shape, grid), grown_by)
    return _solid(mesh.triangles.vertices, mesh.triangles.faces, grid, mesh.name)


def compartment_as_solid(space: Space, index: int, grid: Grid) -> Solid:
    """Return a compartment's shape without those of its children, and with a thin slit along each open mesh."""
    import manifold3d

    own, *others = space.bounds_of(index)
    solids = [shape_as_solid(own, grid)]
    for shape in others:
        is_open = isinstance(shape, Mesh) and not shape.closed
        solids += _plates(as_mesh(shape, ""), grid) if is_open else [shape_as_solid(shape, grid, grid.hair)]
    return manifold3d.Manifold.batch_boolean(solids, manifold3d.OpType.Subtract)


def _plates(mesh: Mesh, grid: Grid) -> Iterable[Solid]:
    """Yield a thin solid around each unbranched part of an open mesh.

    Each reaches a little beyond its rim, so that it seals against a wall or a branch on which it ends.
    """
    for rows in np.split(np.argsort(mesh.parts, kind="stable"), np.cumsum(np.bincount(mesh.parts))[:-1]):
        # Only the corners that an edge of this part joins remain one vertex.
        edges = (3 * rows[:, None] + np.arange(3)).ravel()
        joined = np.flatnonzero(mesh.twins[edges] >= 0)
        beyond = np.searchsorted(edges, mesh.twins[edges[joined]])
        count, corners = components(edges.size, joined, beyond - beyond % 3 + (beyond + 1) % 3)
        faces, vertices, normals = corners.reshape(-1, 3), np.empty((count, 3)), mesh.normals[rows]
        vertices[faces] = mesh.corners[rows]
        rim = np.flatnonzero(twins(faces) < 0)
        starts, ends = faces[rim // 3, rim % 3], faces[rim // 3, (rim + 1) % 3]
        outwards = _unit(np.cross(vertices[ends] - vertices[starts], normals[rim // 3]))
        reach = 2 * SINGLE_PRECISION * max(mesh.half) + 3 * grid.hair
        vertices += reach * _unit(sums(np.append(starts, ends), np.tile(outwards, (2, 1)), count))
        lift = grid.hair * _unit(sums(corners, np.repeat(normals, 3, axis=0)))
        band = np.column_stack([ends, starts, starts + count, ends, starts + count, ends + count]).reshape(-1, 3)
        faces = np.vstack([faces, faces[:, ::-1] + count, band])
        yield _solid(np.vstack([vertices + lift, vertices - lift]), faces, grid, mesh.name)


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300))


def cells_as_solid(cells: Integers, grid: Grid) -> Solid:
    cube = as_mesh(Shape.box([0, 0, 0], [1, 1, 1]), "").triangles
    low, high = grid.corners(cells)
    vertices = np.where(cube.vertices, high[:, None] - GAP * grid.hair, low[:, None] + GAP * grid.hair)
    faces = cube.faces + 8 * np.arange(cells.size)[:, None, None]
    return _solid(vertices.reshape(-1, 3), faces.reshape(-1, 3), grid, "the grid")


@dataclass(frozen=True)
class Bodies:
    """The closed surfaces of a solid that has been cut into cells. That of a cavity has a negative volume."""

    cells: Integers
    volumes: Floats
    moments: Floats
    """The volume times the centroid."""
    lows: Floats
    highs: Floats
    corners: Floats
    """The triangles of all the bodies."""
    owners: Integers
    """The body of each triangle."""

    @classmethod
    def of(cls, solid: Solid, grid: Grid) -> "Bodies":
        mesh = solid.to_mesh64()
        vertices = np.reshape(mesh.vert_properties, (-1, 3)) + grid.ends[0]
        faces = np.asarray(mesh.tri_verts, np.int64).reshape(-1, 3)
        count, parts = components(len(vertices), np.tile(faces[:, 0], 2), faces[:, 1:].T.ravel())
        apexes = vertices[np.unique(parts, return_index=True)[1]]
        corners, owners = vertices[faces], parts[faces[:, 0]].astype(np.int64)
        own = corners - apexes[owners, None]
        cones = np.einsum("fx,fx->f", own[:, 0], normals_of(own)) / 3
        volumes = sums(owners, cones, count)
        moments = sums(owners, cones[:, None] * (apexes[owners] + own.sum(axis=1) / 4), count)
        lows, highs = np.full((count, 3), np.inf), np.full((count, 3), -np.inf)
        for extreme, found, ends in zip((np.minimum, np.maximum), (lows, highs), bounds(corners), strict=True):
            extreme.at(found, owners, ends)
        return cls(grid.cells_at(apexes), volumes, moments, lows, highs, corners, owners)
