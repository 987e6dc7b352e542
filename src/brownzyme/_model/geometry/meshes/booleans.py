"""Unions, intersections and differences of meshes and of outlines, which the library Manifold works out.

Each face of a result knows the face that it is a part of. It keeps that face's groups, and whether the wall has cut it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._model.geometry.meshes.mesh import Mesh, Triangles
from brownzyme._model.geometry.meshes.outlines import Outline
from brownzyme._model.geometry.shapes import Floats, Integers

OPERATIONS = {"union": "Add", "intersection": "Intersect", "difference": "Subtract"}
_PARALLEL = 0.99  # the cosine between the normals of two faces that stand for the same smooth surface


def combined(operation: str, meshes: Sequence[Mesh]) -> Mesh | None:
    """Return the result of one of the OPERATIONS, or None if it is empty. It has the first mesh's name and groups."""
    import manifold3d

    first = meshes[0]
    # Outlines become prisms of different heights, so that no two ends lie in one plane.
    heights = max(first.half) * (1 + np.arange(len(meshes)) / len(meshes))
    given = [
        mesh.prism(-height, height) if isinstance(mesh, Outline) else replace(mesh.triangles, cut=mesh.cut)
        for mesh, height in zip(meshes, heights, strict=True)
    ]
    starts = np.cumsum([0, *(len(one.faces) for one in given)])
    solids = [
        solid_of(one.vertices, one.faces, start + np.arange(len(one.faces)), mesh.name)
        for one, start, mesh in zip(given, starts, meshes, strict=False)
    ]
    found = manifold3d.Manifold.batch_boolean(solids, getattr(manifold3d.OpType, OPERATIONS[operation])).to_mesh64()
    if not len(found.tri_verts):
        return None
    sources = np.asarray(found.face_id, np.int64)
    labels = np.append(given[0].labels, np.full(starts[-1] - starts[1], given[0].labels.max() + 1))
    triangles = Triangles(
        np.array(found.vert_properties[:, :3]),
        np.asarray(found.tri_verts, np.int64),
        labels[sources],
        first.triangles.groups,
        cut=np.concatenate([np.asarray(one.cut) for one in given])[sources],
    )
    if isinstance(first, Outline):
        level = 0.0371 * heights[0]  # at which no vertex lies
        mesh: Mesh | None = Outline.of_section(first.name, triangles, level)
    else:
        mesh = Mesh.of(first.name, triangles)
    if mesh is None or not mesh.volume > 1e-12 * min(one.volume for one in meshes):
        return None
    return replace(mesh.roughened(max(one.roughness for one in meshes)), notes=first.notes)


def fused(mesh: Mesh, parts: Integers) -> Mesh:
    """Return the mesh with some of its bodies, or some of its cavities, joined into one. Faces keep their groups."""
    import manifold3d

    given, solids, way = mesh.triangles, [], 1 if mesh.is_body[parts[0]] else -1
    for rows in (np.flatnonzero(mesh.parts == part) for part in parts):
        used, faces = np.unique(given.faces[rows], return_inverse=True)
        solids.append(solid_of(given.vertices[used], faces.reshape(-1, 3)[:, ::way], rows, mesh.name))
    found = manifold3d.Manifold.batch_boolean(solids, manifold3d.OpType.Add).to_mesh64()
    kept = np.flatnonzero(~np.isin(mesh.parts, parts))
    vertices = np.vstack([given.vertices, found.vert_properties[:, :3]])
    faces = np.vstack([given.faces[kept], np.asarray(found.tri_verts, np.int64)[:, ::way] + len(given.vertices)])
    used, faces = np.unique(faces, return_inverse=True)
    labels = given.labels[np.append(kept, np.asarray(found.face_id, np.int64))]
    return Mesh.of(mesh.name, replace(given, vertices=vertices[used], faces=faces.reshape(-1, 3), labels=labels))


def solid_of(vertices: Floats, faces: Integers, ids: Integers, name: str) -> Any:
    """Return a closed mesh as a solid of Manifold, whose faces keep their `ids` through every operation."""
    import manifold3d

    own = np.ascontiguousarray(vertices), np.ascontiguousarray(faces, np.uint64)
    solid = manifold3d.Manifold(manifold3d.Mesh64(*own, face_id=ids.astype(np.uint64)))
    if solid.is_empty():
        raise ModelError(f"{name} cannot be cut, since it is no closed surface ({solid.status().name}); remesh it")
    return solid


def with_vertices(mesh: Mesh, vertices: Floats) -> Mesh:
    return type(mesh).of(mesh.name, replace(mesh.triangles, vertices=vertices), mesh.closed, mesh.notes)


def inflated(mesh: Mesh, by: float, chosen: NDArray[np.bool_] | bool = True) -> Mesh:
    """Return the mesh with some or all faces moved a little outwards, so that it overlaps what it has touched."""
    onward, back = (mesh.corners[:, turn] - mesh.corners for turn in ([1, 2, 0], [2, 0, 1]))
    angles = np.arctan2(2 * mesh.areas[:, None], (onward * back).sum(axis=2)) * np.reshape(chosen, (-1, 1))
    faces, count = mesh.triangles.faces.ravel(), len(mesh.triangles.vertices)
    ways = np.column_stack([np.bincount(faces, (angles * x[:, None]).ravel(), count) for x in mesh.normals.T])
    return with_vertices(mesh, mesh.triangles.vertices + by * ways / (np.linalg.norm(ways, axis=1)[:, None] + 1e-300))


def pressed(mesh: Mesh, other: Mesh, is_around: bool) -> Mesh:
    """Return the mesh pushed through another wherever the smooth shapes that the two stand for coincide.

    Their faces would otherwise cross back and forth, and leave slivers. The other lies around it, or beside it.
    """
    if not (reach := mesh.roughness + other.roughness):
        return mesh
    vertices, corners, way = mesh.triangles.vertices, mesh.triangles.faces.ravel(), 1 if is_around else -1
    level = vertices * (np.arange(3) < mesh.dimension)
    faces, feet = other.nearest(level)
    gaps = np.linalg.norm(level - feet, axis=1)
    cosines = way * (np.repeat(mesh.normals, 3, axis=0) * other.normals[faces[corners]]).sum(axis=1)
    lies_on = (gaps <= reach) & (np.bincount(corners, cosines > _PARALLEL, len(vertices)) > 0)
    moves = way * other.normals[faces] * lies_on[:, None]
    if is_around and other.roughness:  # a large face whose corners lie far outside may still graze it
        is_outside = other.distance(level) > 0
        crosses = ((gaps > reach) & ~is_outside)[mesh.triangles.faces].any(axis=1)
        is_beyond = (gaps > reach) & is_outside & (np.bincount(corners, np.repeat(crosses, 3), len(vertices)) == 0)
        moves[is_beyond] = (level - feet)[is_beyond] / gaps[is_beyond, None]
    return with_vertices(mesh, vertices + 2 * reach * moves) if moves.any() else mesh


def as_wall(mesh: Mesh) -> Mesh:
    """Return the mesh with all its faces marked as cut, as those are that it gives to a compartment which it clips."""
    return type(mesh).of(mesh.name, replace(mesh.triangles, cut=np.ones(len(mesh.areas), bool)))
