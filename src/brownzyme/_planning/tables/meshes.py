"""The tables of the meshes, which `_engines/particles/geometry/mesh` reads."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.lengths import surroundings
from brownzyme._model.geometry.meshes.grid import DEEP, INSIDE, OUTSIDE
from brownzyme._model.geometry.meshes.mesh import Mesh, Patch
from brownzyme._model.geometry.meshes.passages import Others, substeps_around
from brownzyme._model.geometry.meshes.topology import around_edges
from brownzyme._model.geometry.meshes.tree import LEAF, bounds
from brownzyme._model.geometry.shapes import Point, Shape
from brownzyme._model.geometry.space import Space
from brownzyme._planning.tables.rows import Row
from brownzyme._tables import geometry as layout

_PAD = 2e-6  # of a mesh's length, around each box: ten times the rounding of a test in single precision
_NOWHERE = 3e38


def mesh_tables(space: Space) -> layout.Meshes:
    patches = {row: one.shape for row, one in enumerate(space.regions.values()) if isinstance(one.shape, Patch)}
    labels = max((int(patch.mesh.triangles.labels.max()) + 1 for patch in patches.values()), default=0)
    members = np.zeros((len(space.regions), labels), bool)
    for row, patch in patches.items():
        members[row] = np.isin(np.arange(labels), patch.labels)
    meshes = tuple((mesh, surroundings(space, mesh)) for mesh in space.meshes)
    absorbs = space.shape.is_mesh and "absorbing" in space.walls[0]
    return _joined(meshes, absorbs, space.absorbing).replace(face_sets=members)


@lru_cache(maxsize=2)
def _joined(meshes: tuple[tuple[Mesh, Others], ...], absorbs: bool, absorbing: Patch | None) -> layout.Meshes:
    """Return the tables of all meshes in one. Only the first can absorb, over all of its faces or a group of them."""
    empty = {
        "boxes": np.zeros((0, 48), "f4"),
        "first_faces": np.zeros(0, "i4"),
        "faces": np.zeros(0, layout.Face.dtype),
    }
    empty |= {"vertices": np.zeros((0, 3)), "areas": np.zeros(1), "substeps": np.zeros((0, 2), "f4")}
    empty |= {"normals": np.zeros((0, 3), "i1"), "planes": np.zeros((0, 4), "f4")}
    rows: list[Row] = []
    parts = {name: [table] for name, table in (empty | {"cells": np.zeros(0, layout.MeshCell.dtype)}).items()}
    for mesh, others in meshes:
        at = {name: sum(map(len, tables)) for name, tables in parts.items()}
        part, box = None if rows else absorbing, Shape.box(*mesh.tree.boxes[1])
        order, grid = mesh.tree.faces[mesh.tree.faces >= 0], mesh.grid
        (boxes, roots), sizes = _boxes(mesh), (mesh.tree.faces >= 0).sum(axis=1)
        faces, vertices = _faces(mesh, order, at["faces"], at["vertices"])
        faces["absorbs"] = part.chosen[order] if part else (absorbs and not rows) & ~mesh.cut[order]
        faces["is_bare"] = faces["absorbs"] | mesh.cut[order]
        # Molecules on the surface are turned back at a bare face, as they are at a rim.
        beside = faces["is_bare"][faces["across"] - at["faces"]] != faces["is_bare"][:, None]
        faces["across"] = np.where(beside, at["faces"] + np.arange(order.size)[:, None], faces["across"])
        areas = np.cumsum(mesh.areas[order] * ~faces["is_bare"])
        cells = np.zeros(grid.sides.size, layout.MeshCell.dtype)
        cells["distance"] = (grid.distances.ravel() / grid.cell * layout.EIGHTHS).clip(0, 254)
        cells["side"] = np.select([grid.sides == INSIDE, grid.sides == OUTSIDE], [1, -1]).ravel()
        own = {"boxes": boxes, "first_faces": (at["faces"] + np.cumsum(sizes) - sizes).astype("i4"), "faces": faces}
        own |= {"vertices": vertices, "areas": parts["areas"][-1][-1] + areas, "cells": cells}
        own["normals"] = np.rint(mesh.normals * (DEEP - 1) * layout.EIGHTHS).astype("i1")[grid.faces.ravel()]
        own["planes"] = _planes(mesh, box.centre)[order]
        own["substeps"] = substeps_around(mesh, part, others).reshape(-1, 2)
        for name, table in own.items():
            parts[name].append(table)
        rows.append(
            {"centre": box.centre, "half": box.half, "absorbing_box": [(part or box).centre, (part or box).half]}
            | {"is_outline": mesh.dimension == 2, "plane_margin": 2 * _pad(mesh)}
            | {"tolerance": mesh.hair, "roots": roots, "inner": len(boxes) - 1 - len(sizes), "grid": at["cells"]}
            | {
                "boxes": at["boxes"],
                "first_faces": at["first_faces"],
                "faces": at["faces"],
                "faces_end": at["faces"] + order.size,
            }
            | {"low": grid.low, "cells": grid.sides.shape, "cell": grid.cell, "per_cell": 1 / grid.cell}
        )
    joined = {name: np.concatenate(tables, dtype=tables[0].dtype) for name, tables in parts.items()}
    return layout.Meshes(rows=layout.Mesh.table(rows), **joined)


def _pad(mesh: Mesh) -> float:
    return _PAD * 2 * max(mesh.half) + 2 * mesh.hair


def _planes(mesh: Mesh, centre: Point) -> NDArray:
    """Return the plane of each face, or zeros if rounding leaves any of its corners off that plane."""
    normals = mesh.normals.astype("f4")
    heights = np.einsum("fcx,fx->cf", mesh.corners - centre, normals)
    planes = np.column_stack([normals, heights[0].astype("f4")])
    return np.where((np.abs(heights - planes[:, 3]).max(axis=0) < _pad(mesh))[:, None], planes, np.float32(0))


def _boxes(mesh: Mesh) -> tuple[NDArray, int]:
    """Return the bounding boxes of every third level of the tree and of the faces, and the number in the first level.

    A face of no area has no box, so that no query finds it.
    """
    tree, leaves = mesh.tree, len(mesh.tree.faces)
    roots = 2 ** ((leaves.bit_length() - 1) % 3)
    levels = [tree.boxes[size : 2 * size] for size in (roots << shift for shift in range(0, 64, 3)) if size <= leaves]
    last = np.full((leaves, LEAF, 2, 3), np.nan)
    own = np.where(mesh.areas[:, None, None] > 0, np.stack(bounds(mesh.corners), 1), np.nan)
    last[:, : tree.faces.shape[1]][tree.faces >= 0] = own[tree.faces[tree.faces >= 0]]
    boxes = np.concatenate([np.full((LEAF - roots, 2, 3), np.nan), *levels, last.reshape(-1, 2, 3)])
    pad = _pad(mesh)
    boxes = np.nan_to_num((boxes - tree.boxes[1].mean(axis=0) + [[-pad], [pad]]).astype("f4"), nan=_NOWHERE)
    return boxes.reshape(-1, LEAF, 6).swapaxes(1, 2).reshape(-1, 6 * LEAF), roots


def _faces(mesh: Mesh, order: NDArray, first_face: int, first_vertex: int) -> tuple[NDArray, NDArray]:
    """Return the faces in the tree's order, and the vertices in the order in which those first name them."""
    corners = mesh.triangles.faces[order]
    ranks = np.argsort(order)
    faces = np.zeros(order.size, layout.Face.dtype)
    named = np.zeros(len(mesh.triangles.vertices), np.int64)
    named[corners.ravel()[::-1]] = np.arange(corners.size)[::-1]
    listed = np.argsort(named)
    beyond = mesh.twins if mesh.closed else around_edges(mesh.triangles.faces)
    faces["branches"] = (beyond[beyond] != np.arange(beyond.size)).reshape(-1, 3).any(axis=1)[order] & (not mesh.closed)
    twins = beyond.reshape(-1, 3)[order][:, [1, 2, 0]]
    faces["corners"] = first_vertex + np.argsort(listed)[corners]
    faces["label"] = mesh.triangles.labels[order]
    faces["across"] = first_face + np.where(twins < 0, np.arange(order.size)[:, None], ranks[twins // 3])
    return faces, mesh.triangles.vertices[listed]
