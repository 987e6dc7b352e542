"""Diffusion on a mesh: a Gaussian step in a face's plane, which goes straight on as each next face is unfolded."""

import math

import numpy as np

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import Bits
from brownzyme._engines.particles.geometry.mesh.queries import HOLDING, face_at
from brownzyme._engines.particles.geometry.mesh.surface_view import mesh_under
from brownzyme._engines.particles.geometry.mesh.triangles import corners, lies_over, unit_normal, vertex
from brownzyme._engines.particles.state.random import Random, next_substep
from brownzyme._engines.particles.vectors import ORIGIN, Vector, along, cross, dot, minus, norm, scaled, with_axis
from brownzyme._tables.geometry import Face, Frame, Geometry, Mesh, Meshes

_MOST_FACES = 1_000_000
_INWARD = 1e-9  # Each move starts this share of the way to the middle of its face.
_DIGITS = 2.0**20
_SEAM = 1e-3  # of the period. A membrane continues through a periodic wall if it lies this near on the other side
_MIXED = 30.0  # times the area or the squared length. More variance than this changes nothing.


@kernel
def travel(
    space: Geometry, population: int, random: Random, start: Vector, normal: Vector, variance: float, ticket: Bits
) -> tuple[Vector, int]:
    """The move is cut into equal substeps."""
    meshes, traits = space.meshes, space.populations[population]
    mesh = mesh_under(space, traits.location)
    area = meshes.areas[mesh.faces_end] - meshes.areas[mesh.faces]
    variance = min(variance, _MIXED * max(area, 4 * max(mesh.half[0], mesh.half[1], mesh.half[2]) ** 2))
    substeps = max(int(np.ceil(variance / traits.shortest_substep**2)), 1)
    face, point = face_at(meshes, mesh, start, HOLDING)
    # A line that started exactly on an edge or a vertex would have no edge behind it.
    a, b, c = corners(meshes, face, point)
    point = along(point, _INWARD / 3, along(along(a, 1.0, b), 1.0, c))
    for substep in range(substeps):
        if substep:
            ticket, normal = next_substep(random, ticket)
        face, point = _walk(space, mesh, face, point, scaled(math.sqrt(variance / substeps), normal))
    return point, traits.compartment


@inlined
def _opposite(face: Face, corner: int) -> int:
    """Return the face beyond the edge that lies opposite one of a face's vertices."""
    return face.across[0 if face.corners[0] == corner else 1 if face.corners[1] == corner else 2]


@kernel
def _walk(space: Geometry, mesh: Mesh, first: int, start: Vector, step: Vector) -> tuple[int, Vector]:
    """Return the face and the point at which a geodesic ends.

    The line is known by the edge through which it has entered a face, so a face of no area needs no normal.
    """
    meshes = space.meshes
    a, b, c = corners(meshes, first, start)
    normal = unit_normal(a, b, c)
    step = along(step, -dot(step, normal), normal)
    if lies_over(minus(a, step), minus(b, step), minus(c, step), normal):
        return first, along(start, 1.0, step)
    # The line is taken back to the edge behind it, which runs from its left to its right.
    length, leftwards = norm(step), cross(normal, step)
    own = meshes.faces[first].corners
    i, j, k = own[0], own[1], own[2]
    for _ in range(3):
        if dot(a, leftwards) > 0 >= dot(b, leftwards):
            edge = minus(b, a)
            share = dot(a, leftwards) / (dot(a, leftwards) - dot(b, leftwards))
            way = scaled(1 / (length * norm(edge)), (dot(step, edge), dot(leftwards, edge), 0.0))
            length -= dot(along(a, share, edge), step) / length
            face, end = _unfold(space, mesh, first, i, j, share, way[0], abs(way[1]), length)
            return (face, end) if face >= 0 else (first, start)
        a, b, c = b, c, a
        i, j, k = j, k, i
    return first, start


@kernel
def _unfold(
    space: Geometry, mesh: Mesh, face: int, i: int, j: int, share: float, dx: float, dy: float, left: float
) -> tuple[int, Vector]:
    """Follow a line for the length `left`, and return its last face, or -1 if rounding has lost it, and its end.

    It enters the face at a share of the edge from the vertex i to j, in the direction dx along that edge and dy across.
    """
    meshes = space.meshes
    a, b = vertex(meshes, i), vertex(meshes, j)
    for _ in range(_MOST_FACES):
        row = meshes.faces[face]
        k = int(row.corners[0]) + row.corners[1] + row.corners[2] - i - j
        c, edge = vertex(meshes, k), minus(b, a)
        length = norm(edge)
        entry, x = along(a, share, edge), share * length
        # In the face's plane, with the entry as the origin, the third corner is at (cx, cy).
        cx = dot(minus(c, a), edge) / length - x
        cy = norm(cross(edge, minus(c, a))) / length
        # The line leaves between that corner and the end of the edge that lies on its other side.
        side = dx * cy - dy * cx
        if side > 0:
            dropped, ax = i, length - x
            a, i = b, j
        else:
            dropped, ax = j, -x
        share = dy * ax / (dy * ax + side)
        ex, ey = cx - ax, cy
        gone = (ax + share * ex) * dx + share * ey * dy
        exit_length = math.sqrt(ex * ex + ey * ey)
        if not (exit_length > 0 and 0 <= share <= 1):
            break
        if gone >= left:
            return face, along(entry, left / gone, minus(along(a, share, minus(c, a)), entry))
        dx, dy = (dx * ex + dy * ey) / exit_length, abs(dx * ey - dy * ex) / exit_length
        left -= gone
        beyond = _opposite(row, dropped)
        b, j = c, k
        if row.branches:
            beyond = _any_branch(meshes, face, beyond, i, j, share)
        if beyond == face and _shift_through_wall(space.frame, a, b) != ORIGIN:
            beyond, i, j, share = _through_wall(space, mesh, face, i, j, share)
            a, b = vertex(meshes, i), vertex(meshes, j)
        face = beyond
    return -1, a


@kernel
def _any_branch(meshes: Meshes, face: int, beyond: int, i: int, j: int, share: float) -> int:
    """Return any of the other faces at an edge. The last digits of the position serve as a random number."""
    others, chosen, draw = 0, beyond, share * _DIGITS % 1
    while beyond != face:
        others += 1
        if draw * others < 1:
            chosen, draw = beyond, draw * others
        else:
            draw = (draw * others - 1) / (others - 1)
        row = meshes.faces[beyond]
        beyond = _opposite(row, int(row.corners[0]) + row.corners[1] + row.corners[2] - i - j)
    return chosen


@inlined
def _shift_through_wall(frame: Frame, a: Vector, b: Vector) -> Vector:
    """Return the displacement to the image of an edge that lies in a periodic wall, and otherwise none."""
    shift = ORIGIN
    for axis in range(3):
        if frame.period[axis] and a[axis] == b[axis] and (a[axis] == 0 or a[axis] == frame.period[axis]):
            shift = with_axis(ORIGIN, axis, frame.period[axis] - 2 * a[axis])
    return shift


@kernel
def _through_wall(space: Geometry, mesh: Mesh, face: int, i: int, j: int, share: float) -> tuple[int, int, int, float]:
    """Return the face, the edge and the share of that at which a line goes on beyond a periodic wall.

    If no edge lies there, they are those at which it has reached the wall, and it is turned back.
    """
    meshes = space.meshes
    a, b = vertex(meshes, i), vertex(meshes, j)
    shift, edge = _shift_through_wall(space.frame, a, b), minus(b, a)
    image = along(along(a, share, edge), 1.0, shift)
    beyond, point = face_at(meshes, mesh, image, HOLDING)
    if norm(minus(point, image)) > _SEAM * norm(shift):
        return face, i, j, share
    own = meshes.faces[beyond].corners
    for corner in range(3):
        first, second = int(own[corner]), int(own[(corner + 1) % 3])
        if dot(minus(vertex(meshes, second), vertex(meshes, first)), edge) < 0:
            first, second = second, first
        a, b = vertex(meshes, first), vertex(meshes, second)
        if a != b and _shift_through_wall(space.frame, a, b) == scaled(-1.0, shift):
            at = dot(minus(point, a), minus(b, a)) / dot(minus(b, a), minus(b, a))
            return beyond, first, second, min(max(at, _INWARD), 1 - _INWARD)
    return face, i, j, share
