"""Finds the faces of a mesh that a segment or a sphere may touch, in a tree with eight bounding boxes to a node.

A cursor holds the present node, and a byte for it and for each ancestor with the children that are still to be seen.
"""

import math

from brownzyme._compiled import simd
from brownzyme._compiled.kernels import inlined
from brownzyme._engines.particles.geometry.solids.solid import squared_from_box
from brownzyme._engines.particles.vectors import Vector, minus, vector
from brownzyme._tables.geometry import Mesh, Meshes

Cursor = tuple[int, int]
SLACK = 1 + 1e-5
"""The boxes are tested in single precision, so each query is larger by this factor."""


@inlined
def _next(meshes: Meshes, mesh: Mesh, cursor: Cursor) -> tuple[int, bool, Cursor]:
    """Return the next face or -1, whether a node was entered instead, and the new cursor.

    The children of a node that was entered are still to go into the cursor.
    """
    node, bits = cursor
    while not bits & 255 and node >= 0:
        node, bits = (node - mesh.roots) >> 3, bits >> 8
    if not bits & 255:
        return -1, False, cursor
    child = simd.lowest_bit(bits)
    bits &= bits - 1
    if node >= mesh.inner:
        return meshes.first_faces[mesh.first_faces + node - mesh.inner] + child, False, (node, bits)
    return -1, True, (8 * node + mesh.roots + child, bits << 8)


@inlined
def share_before_box(mesh: Mesh, start: Vector, step: Vector) -> float:
    """Return a share of a step that ends before it enters the mesh's box. Single precision needs a start near that."""
    if squared_from_box(start, vector(mesh.centre), vector(mesh.half)) < mesh.cell * mesh.cell:
        return 0.0
    share = 0.0
    for axis in range(3):
        gap = abs(start[axis] - mesh.centre[axis]) - mesh.half[axis] - mesh.cell / 2
        share = max(share, gap / (abs(step[axis]) + 1e-300))
    return share


@inlined
def _reciprocal(step: float) -> float:
    return 1 / math.copysign(max(abs(step), 1e-25), step)


@inlined
def segment(mesh: Mesh, start: Vector, step: Vector) -> tuple[Vector, Vector]:
    """Return a segment as the tree takes it: its start from the mesh's centre, and the reciprocals of its step."""
    return minus(start, vector(mesh.centre)), (_reciprocal(step[0]), _reciprocal(step[1]), _reciprocal(step[2]))


@inlined
def first_on_segment(meshes: Meshes, mesh: Mesh, start: Vector, per_step: Vector) -> Cursor:
    return -1, simd.on_segment(meshes.boxes, mesh.boxes, (*start, *per_step, 0.0, SLACK))


@inlined
def next_on_segment(
    meshes: Meshes, mesh: Mesh, cursor: Cursor, start: Vector, per_step: Vector, share: float
) -> tuple[int, Cursor]:
    """Return the next face that the first `share` of a `segment` may touch, or -1, and the new cursor."""
    while True:
        face, is_node, (node, bits) = _next(meshes, mesh, cursor)
        if not is_node:
            return face, (node, bits)
        query = *start, *per_step, 0.0, share * SLACK
        cursor = node, bits | simd.on_segment(meshes.boxes, mesh.boxes + node + 1, query)


@inlined
def _children_in_sphere(meshes: Meshes, mesh: Mesh, node: int, centre: Vector, squared: float) -> int:
    x, y, z = minus(centre, vector(mesh.centre))
    return simd.in_sphere(meshes.boxes, mesh.boxes + node + 1, (x, y, z, min(squared * SLACK, 1e37)))


@inlined
def first_in_sphere(meshes: Meshes, mesh: Mesh, centre: Vector, squared: float) -> Cursor:
    return -1, _children_in_sphere(meshes, mesh, -1, centre, squared)


@inlined
def next_in_sphere(meshes: Meshes, mesh: Mesh, cursor: Cursor, centre: Vector, squared: float) -> tuple[int, Cursor]:
    """Return the next face that a sphere with that squared radius may touch, or -1, and the new cursor."""
    while True:
        face, is_node, (node, bits) = _next(meshes, mesh, cursor)
        if not is_node:
            return face, (node, bits)
        cursor = node, bits | _children_in_sphere(meshes, mesh, node, centre, squared)


@inlined
def near_face(meshes: Meshes, mesh: Mesh, point: Vector) -> int:
    """Return a face that is about the nearest to a point, or -1, by following the nearest box down the tree."""
    node, offset = -1, minus(point, vector(mesh.centre))
    while True:
        boxes = meshes.boxes[mesh.boxes + node + 1]
        best, least = -1, 1e60
        for child in range(8):
            squared = 0.0
            for axis in range(3):
                at = 8 * axis + child
                squared += max(boxes[at] - offset[axis], offset[axis] - boxes[24 + at], 0.0) ** 2
            if squared < least:
                best, least = child, squared
        if best < 0:
            return -1
        if node >= mesh.inner:
            return meshes.first_faces[mesh.first_faces + node - mesh.inner] + best
        node = 8 * node + mesh.roots + best
