"""Questions that search a mesh's tree: the first face on a ray, the nearest face, and whether a point is inside."""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.mesh import tree
from brownzyme._engines.particles.geometry.mesh.grid import towards_known_side
from brownzyme._engines.particles.geometry.mesh.triangles import NEITHER, corners, crossing, nearest_to_origin
from brownzyme._engines.particles.vectors import ORIGIN, Vector, along, cross, dot, norm, scaled
from brownzyme._tables.geometry import Mesh, Meshes

ANY, ABSORBING, HOLDING = range(3)
"""The faces among which to look. The last are those that can hold molecules."""
_MOST_CROSSINGS = 1000
_PAST = 100.0  # A ray goes on past a crossing by so many of the mesh's tolerances, so as to count it once.


@exported
def first_hit(meshes: Meshes, mesh: Mesh, start: Vector, step: Vector, expected: float) -> tuple[float, int]:
    """Return the share of a step at which it first meets a face, and that face or -1."""
    skipped = tree.share_before_box(mesh, start, step)
    origin, per_step = tree.segment(mesh, along(start, skipped, step), step)
    cursor = tree.first_on_segment(meshes, mesh, origin, per_step)
    best, found = 1.0, -1
    while skipped < 1:
        face, cursor = tree.next_on_segment(meshes, mesh, cursor, origin, per_step, max(best - skipped, 0.0))
        if face < 0:
            break
        time = crossing(meshes, mesh, face, start, step, expected)[0]
        if time <= best:
            best, found = time, face
    return max(best, 0.0), found


@kernel
def _net_exits(meshes: Meshes, mesh: Mesh, start: Vector, step: Vector, share: float) -> int:
    """Return 1 if a step leaves within a share of its length, -1 if it enters, and 0 if it does both or neither.

    It does both where it passes a fin of no thickness, whose two faces it meets at one point.
    """
    origin, per_step = tree.segment(mesh, start, step)
    cursor = tree.first_on_segment(meshes, mesh, origin, per_step)
    leaves = enters = False
    while True:
        face, cursor = tree.next_on_segment(meshes, mesh, cursor, origin, per_step, share)
        if face < 0:
            return int(leaves) - int(enters)
        time, is_outwards = crossing(meshes, mesh, face, start, step, NEITHER)
        leaves |= is_outwards & (time <= share)
        enters |= (not is_outwards) & (time <= share)


@exported
def holds(meshes: Meshes, mesh: Mesh, point: Vector) -> bool:
    """Return whether a point is inside a closed mesh, by the crossings on the way to a point whose side is known.

    Where a mesh passes through itself, it has a pocket that is inside out. A ray seems to leave where it enters that,
    so all the crossings are counted before a point is taken to be inside.
    """
    is_doubtful, way, is_inside = towards_known_side(meshes, mesh, point)
    if not is_doubtful:
        return is_inside
    depth, has_left = int(is_inside), False
    for _ in range(_MOST_CROSSINGS):
        time, face = first_hit(meshes, mesh, point, way, NEITHER)
        if face < 0:
            break
        time += _PAST * mesh.tolerance / norm(way)
        exits = _net_exits(meshes, mesh, point, way, min(time, 1.0))
        if exits < 0 and not has_left:
            return False
        depth += exits
        has_left |= exits > 0
        if time >= 1:
            break
        point, way = along(point, time, way), scaled(1 - time, way)
    return depth > 0


@exported
def nearest_face(meshes: Meshes, mesh: Mesh, point: Vector, most: float, wanted: int) -> tuple[int, Vector]:
    """Return the nearest of the `wanted` faces within a distance, or -1, and the displacement to it.

    An absorbing face counts only if it faces the point.
    """
    least, found, way = most * most, -1, ORIGIN
    absorbs = wanted == ABSORBING
    # A face that is about the nearest narrows the search before it begins.
    face = tree.near_face(meshes, mesh, point) if most > mesh.cell else -1
    cursor, has_begun = (-1, 0), False
    while face >= 0 or not has_begun:
        if face >= 0 and (wanted == ANY or (meshes.faces[face].absorbs if absorbs else not meshes.faces[face].is_bare)):
            a, b, c = corners(meshes, face, point)
            foot = nearest_to_origin(a, b, c)
            if dot(foot, foot) <= least and not (absorbs and dot(a, cross(b, c)) < 0):
                least, found, way = dot(foot, foot), face, foot
        if not has_begun:
            cursor, has_begun = tree.first_in_sphere(meshes, mesh, point, least), True
        face, cursor = tree.next_in_sphere(meshes, mesh, cursor, point, least)
    return found, way


@exported
def face_at(meshes: Meshes, mesh: Mesh, point: Vector, wanted: int) -> tuple[int, Vector]:
    """Return the nearest of the `wanted` faces to a point that usually lies on it, and the point's foot there."""
    face, way = nearest_face(meshes, mesh, point, 1000 * mesh.tolerance, wanted)
    if face < 0:
        face, way = nearest_face(meshes, mesh, point, math.inf, wanted)
    return face, along(point, 1.0, way)
