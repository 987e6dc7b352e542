"""Diffusion along a mesh: a Gaussian step in a face's plane, which goes straight on as each next face is unfolded."""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.layout import Geometry
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space.meshes.triangles import REFLECTING, corners, face_at, unit_normal, vertex
from brownzyme._engine.state.random import Random, next_piece
from brownzyme._engine.vectors import Vector, along, cross, dot, scaled

_MOST_FACES = 1_000_000
_INWARD = 1e-9  # of the way to the middle of its face, by which each move starts off
_MIXED = 30.0  # times the area or the squared length: more variance than this changes nothing


@kernel
def glide(
    space: Geometry, mesh: Any, random: Random, start: Vector, normal: Vector,
    variance: float, longest: float, ticket: Any,
) -> Vector:  # fmt: skip
    """In equal pieces, whose deviation is at most `longest`."""
    area = space.meshes.areas[mesh.faces_end] - space.meshes.areas[mesh.faces]
    variance = min(variance, _MIXED * max(area, 4 * max(mesh.half[0], mesh.half[1], mesh.half[2]) ** 2))
    pieces = max(int(np.ceil(variance / longest**2)), 1)
    face, point = face_at(space, mesh, start, REFLECTING)
    # A line that starts exactly on an edge or a vertex has no edge behind it.
    a, b, c = corners(space, face, point)
    point = along(point, _INWARD / 3, along(along(a, 1.0, b), 1.0, c))
    for piece in range(pieces):
        if piece:
            ticket, normal = next_piece(random, ticket)
        face, point = _walk(space, face, point, scaled(math.sqrt(variance / pieces), normal))
    return point


@inlined
def _opposite(row: Any, corner: int) -> int:
    return row.across[0 if row.corners[0] == corner else 1 if row.corners[1] == corner else 2] + 0


@kernel
def _walk(space: Geometry, first: int, start: Vector, step: Vector) -> tuple[int, Vector]:
    """The line is known by the edge through which it has entered a face, so a face of no area needs no normal."""
    a, b, c = corners(space, first, start)
    normal, row = unit_normal(a, b, c), space.meshes.faces[first]
    step = along(step, -dot(step, normal), normal)
    u, v, w = along(a, -1.0, step), along(b, -1.0, step), along(c, -1.0, step)
    if min(dot(cross(u, v), normal), dot(cross(v, w), normal), dot(cross(w, u), normal)) > 0:
        return first, along(start, 1.0, step)
    # It goes back to the edge behind it, which runs from its left to its right.
    left, leftwards = math.sqrt(dot(step, step)), cross(normal, step)
    i, j, k = row.corners[0] + 0, row.corners[1] + 0, row.corners[2] + 0
    for _ in range(3):
        if dot(a, leftwards) > 0 >= dot(b, leftwards):
            share, edge = dot(a, leftwards) / (dot(a, leftwards) - dot(b, leftwards)), along(b, -1.0, a)
            way = scaled(1 / (left * math.sqrt(dot(edge, edge))), (dot(step, edge), dot(leftwards, edge), 0.0))
            left -= dot(along(a, share, edge), step) / left
            face, end = _unfolding(space, first, i, j, share, way[0], abs(way[1]), left)
            return (face, end) if face >= 0 else (first, start)
        a, b, c, i, j, k = b, c, a, j, k, i
    return first, start


@kernel
def _unfolding(
    space: Geometry, face: int, i: int, j: int, share: float, dx: float, dy: float, left: float
) -> tuple[int, Vector]:
    """From a share of the edge between the vertices i and j, in the direction dx along it and dy into the face."""
    a, b = vertex(space, i), vertex(space, j)
    for _ in range(_MOST_FACES):
        row = space.meshes.faces[face]
        k = row.corners[0] + 0 + row.corners[1] + row.corners[2] - i - j
        c, edge = vertex(space, k), along(b, -1.0, a)
        length, out = math.sqrt(dot(edge, edge)), cross(edge, along(c, -1.0, a))
        entry, x = along(a, share, edge), share * length
        cx, cy = dot(along(c, -1.0, a), edge) / length - x, math.sqrt(dot(out, out)) / length
        # With the entry as the origin, it leaves between c and the end that lies on its other side.
        side = dx * cy - dy * cx
        if side > 0:
            dropped, a, i, ax = i, b, j, length - x
        else:
            dropped, ax = j, -x
        share = dy * ax / (dy * ax + side)
        ex, ey = cx - ax, cy
        gone, norm = (ax + share * ex) * dx + share * ey * dy, math.sqrt(ex * ex + ey * ey)
        if not (norm > 0 and 0 <= share <= 1):
            break
        if gone >= left:
            return face, along(entry, left / gone, along(along(a, share, along(c, -1.0, a)), -1.0, entry))
        dx, dy, left = (dx * ex + dy * ey) / norm, abs(dx * ey - dy * ex) / norm, left - gone
        face, b, j = _opposite(row, dropped), c, k
    return -1, a
