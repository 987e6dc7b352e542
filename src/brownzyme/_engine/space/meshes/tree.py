"""Finds the faces of a mesh that a segment or a ball may touch, in a tree with eight boxes to a node.

A cursor holds the node, and a byte for it and each ancestor with the children that are still to be seen.
"""

import math
from typing import Any

from brownzyme._compiled.layout import Geometry
from brownzyme._compiled.octets import in_ball, lowest_bit, on_segment
from brownzyme._compiled.policy import inlined
from brownzyme._engine.vectors import Vector, along, vector

Cursor = tuple[int, int]
SLACK = 1 + 1e-5  # for single precision


@inlined
def _next(space: Geometry, mesh: Any, cursor: Cursor) -> tuple[int, bool, Cursor]:
    """The next face, or -1 at the end. Or else that it is a node, whose children are still to go into the cursor."""
    node, bits = cursor
    while not bits & 255 and node >= 0:
        node, bits = (node - mesh.roots) >> 3, bits >> 8
    if not bits & 255:
        return -1, False, cursor
    child, bits = lowest_bit(bits), bits & (bits - 1)
    if node >= mesh.inner:
        return space.meshes.firsts[mesh.firsts + node - mesh.inner] + child, False, (node, bits)
    return -1, True, (8 * node + mesh.roots + child, bits << 8)


@inlined
def _inverse(step: float) -> float:
    return 1 / math.copysign(max(abs(step), 1e-25), step)


@inlined
def segment(mesh: Any, start: Vector, step: Vector) -> tuple[Vector, Vector]:
    return along(start, -1.0, vector(mesh.centre)), (_inverse(step[0]), _inverse(step[1]), _inverse(step[2]))


@inlined
def first_on_segment(space: Geometry, mesh: Any, start: Vector, per_step: Vector) -> Cursor:
    return -1, on_segment(space.meshes.boxes, mesh.boxes, (*start, *per_step, 0.0, SLACK))


@inlined
def next_on_segment(
    space: Geometry, mesh: Any, cursor: Cursor, start: Vector, per_step: Vector, share: float
) -> tuple[int, Cursor]:
    """The next face, or -1. `start` and `per_step` are from `segment`, of which that `share` still counts."""
    while True:
        face, deeper, (node, bits) = _next(space, mesh, cursor)
        if not deeper:
            return face, (node, bits)
        query = *start, *per_step, 0.0, share * SLACK
        cursor = node, bits | on_segment(space.meshes.boxes, mesh.boxes + node + 1, query)


@inlined
def _in_ball(space: Geometry, mesh: Any, node: int, centre: Vector, squared: float) -> int:
    x, y, z = along(centre, -1.0, vector(mesh.centre))
    return in_ball(space.meshes.boxes, mesh.boxes + node + 1, (x, y, z, min(squared * SLACK, 1e37)))


@inlined
def first_in_ball(space: Geometry, mesh: Any, centre: Vector, squared: float) -> Cursor:
    return -1, _in_ball(space, mesh, -1, centre, squared)


@inlined
def next_in_ball(space: Geometry, mesh: Any, cursor: Cursor, centre: Vector, squared: float) -> tuple[int, Cursor]:
    while True:
        face, deeper, (node, bits) = _next(space, mesh, cursor)
        if not deeper:
            return face, (node, bits)
        cursor = node, bits | _in_ball(space, mesh, node, centre, squared)


@inlined
def near_face(space: Geometry, mesh: Any, point: Vector) -> int:
    """One that is about the nearest, or -1. It follows the nearest box down."""
    node, offset = -1, along(point, -1.0, vector(mesh.centre))
    while True:
        boxes, best, least = space.meshes.boxes[mesh.boxes + node + 1], -1, 1e60
        for child in range(8):
            squared = 0.0
            for axis in range(3):
                at = 8 * axis + child
                squared += max(boxes[at] - offset[axis], offset[axis] - boxes[24 + at], 0.0) ** 2
            if squared < least:
                best, least = child, squared
        if best < 0 or node >= mesh.inner:
            return space.meshes.firsts[mesh.firsts + node - mesh.inner] + best if best >= 0 else -1
        node = 8 * node + mesh.roots + best
