"""One mesh: where a ray meets it, what it holds, and how far its surface is."""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.layout import EIGHTHS, Geometry
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space.meshes import tree
from brownzyme._engine.space.solids import MISS, Hit, beyond_core
from brownzyme._engine.vectors import Vector, along, cross, dot, scaled, vector

_FAT = 1e-13  # far above rounding. Faces overlap by this share and a little of a hair, so no ray slips between two
_ANY_WAY = (0.5377, 0.6291, 0.5613)
LEAVING, ENTERING, NEITHER = 1.0, -1.0, 0.0
ORIGIN = (0.0, 0.0, 0.0)
_MOST_CROSSINGS, _PAST = 1000, 100.0  # and the hairs by which a ray goes on past each, so as to count it once
ANY, ABSORBING, REFLECTING = range(3)
"""The faces among which to look. Only the reflecting ones hold molecules."""


@inlined
def vertex(space: Geometry, index: Any) -> Vector:
    vertices, row = space.meshes.vertices, np.uint64(index)
    return vertices[row, 0], vertices[row, 1], vertices[row, 2]


@inlined
def corners(space: Geometry, face: int, origin: Vector) -> tuple[Vector, Vector, Vector]:
    own = space.meshes.faces[np.uint64(face)].corners
    a, b, c = vertex(space, own[0]), vertex(space, own[1]), vertex(space, own[2])
    return along(a, -1.0, origin), along(b, -1.0, origin), along(c, -1.0, origin)


@inlined
def unit_normal(a: Vector, b: Vector, c: Vector) -> Vector:
    normal = cross(along(b, -1.0, a), along(c, -1.0, a))
    return scaled(1 / math.sqrt(dot(normal, normal) + 1e-300), normal)


@inlined
def entry(mesh: Any, start: Vector, step: Vector) -> float:
    """A share of the step that is no later than its entry into the mesh's box. Single precision needs a near start."""
    if beyond_core(start, vector(mesh.centre), vector(mesh.half)) < mesh.cell * mesh.cell:
        return 0.0
    share = 0.0
    for axis in range(3):
        gap = abs(start[axis] - mesh.centre[axis]) - mesh.half[axis] - mesh.cell / 2
        share = max(share, gap / (abs(step[axis]) + 1e-300))
    return share


@inlined
def crossing(space: Geometry, mesh: Any, face: int, start: Vector, step: Vector, behind: float) -> tuple[float, bool]:
    """The share of a step at which it meets a face, or infinity, and whether it leaves there.

    One that is met in the way `behind` counts a hair behind the start too, in case rounding has put that beyond it.
    """
    (a, b, c), squared = corners(space, face, start), dot(step, step)
    turned = cross(step, a)
    u, v, w = dot(cross(step, b), c), -dot(turned, c), dot(turned, b)
    side = math.copysign(1.0, u + v + w)
    lowest = min(side * u, side * v, side * w, 0.0)
    size = dot(a, a) + dot(b, b) + dot(c, c)
    through = lowest * lowest <= (_FAT**2 * size + (mesh.hair / 50) ** 2) * size * squared
    u, v, w = max(side * u, 0.0), max(side * v, 0.0), max(side * w, 0.0)
    time = (u * dot(a, step) + v * dot(b, step) + w * dot(c, step)) / ((u + v + w) * squared)
    ahead = (time >= 0) | ((side == behind) & (100 * time * time * squared < mesh.hair * mesh.hair))
    return time if through & ahead else math.inf, side > 0


@kernel
def first_hit(space: Geometry, mesh: Any, start: Vector, step: Vector, behind: float) -> tuple[float, int, bool]:
    """The share of a step at which it first meets a face, that face or -1, and whether it leaves there."""
    skipped = entry(mesh, start, step)
    origin, per_step = tree.segment(mesh, along(start, skipped, step), step)
    best, found, leaves, cursor = 1.0, -1, False, tree.first_on_segment(space, mesh, origin, per_step)
    while skipped < 1:
        face, cursor = tree.next_on_segment(space, mesh, cursor, origin, per_step, max(best - skipped, 0.0))
        if face < 0:
            break
        time, outwards = crossing(space, mesh, face, start, step, behind)
        if time <= best:
            best, found, leaves = time, face, outwards
    return max(best, 0.0), found, leaves


@inlined
def normal_along(space: Geometry, face: int, step: Vector) -> Vector:
    normal = unit_normal(*corners(space, face, ORIGIN))
    return scaled(math.copysign(1.0, dot(normal, step)), normal)


@kernel
def meet(space: Geometry, mesh: Any, point: Vector, step: Vector, behind: float) -> Hit:
    """Within the step. Both sides of a face reflect, so a small pocket where the mesh crosses itself is no trap."""
    time, face, _ = first_hit(space, mesh, point, step, behind)
    return MISS if face < 0 else (time, normal_along(space, face, step))


@inlined
def _on_axis(at: float, cells: float) -> tuple[float, float]:
    index = np.floor(min(max(at, 0.0), cells - 1.0))
    return index, index + 0.5 - at


@inlined
def in_grid(point: Vector, low: Vector, per_cell: float, cells: Vector) -> tuple[float, Vector]:
    """The nearest cell, and the way to its middle in cells."""
    x, y, z = scaled(per_cell, along(point, -1.0, low))
    (i, x), (j, y), (k, z) = _on_axis(x, cells[0]), _on_axis(y, cells[1]), _on_axis(z, cells[2])
    return (i * cells[1] + j) * cells[2] + k, (x, y, z)


@inlined
def cell_of(mesh: Any, point: Vector) -> tuple[Any, Vector]:
    cell, way = in_grid(point, vector(mesh.low), mesh.per_cell, scaled(1.0, vector(mesh.cells)))
    return np.uint64(mesh.grid + int(cell)), way


@inlined
def room(space: Geometry, mesh: Any, point: Vector) -> float:
    """No more than the distance to the surface."""
    cell, way = cell_of(mesh, point)
    within = mesh.cell * (space.meshes.cells[cell].distance * (1 / EIGHTHS) - math.sqrt(dot(way, way)))
    if dot(way, way) < 1:
        return max(within, 0.0)
    return max(within, math.sqrt(beyond_core(point, vector(mesh.centre), vector(mesh.half))))


@inlined
def in_free_ball(space: Geometry, mesh: Any, start: Vector, step: Vector, inside: bool) -> bool:
    """Whether a step lies in the empty ball around a cell some way off the surface, which fits closely to it."""
    middle = along(start, 0.5, step)
    out = scaled((-1 if inside else 1) * mesh.cell / EIGHTHS, vector(space.meshes.normals[cell_of(mesh, middle)[0]]))
    cell, way = cell_of(mesh, along(middle, 1.0, out))
    centre, radius = along(out, mesh.cell, way), space.meshes.cells[cell].distance * (mesh.cell / EIGHTHS)
    return dot(centre, centre) + dot(step, step) / 4 + abs(dot(centre, step)) < radius * radius


@inlined
def drained(mesh: Any, point: Vector, reach: float) -> bool:
    """Whether a face that absorbs may be within reach."""
    return beyond_core(point, vector(mesh.drain[0]), vector(mesh.drain[1])) < reach * reach


@inlined
def towards_known(space: Geometry, mesh: Any, point: Vector) -> tuple[bool, Vector, bool]:
    """Whether a face may lie between a point and one whose side is known, the way there, and whether that is inside."""
    if beyond_core(point, vector(mesh.centre), vector(mesh.half)) > 0:
        return False, ORIGIN, False
    cell, way = cell_of(mesh, point)
    if not space.meshes.cells[cell].side:
        return True, scaled(4 * max(mesh.half[0], mesh.half[1], mesh.half[2]), _ANY_WAY), False
    doubtful = (space.meshes.cells[cell].distance / EIGHTHS) ** 2 <= dot(way, way)
    return doubtful, scaled(mesh.cell, way), space.meshes.cells[cell].side > 0


@kernel
def _net_exits(space: Geometry, mesh: Any, start: Vector, step: Vector, share: float) -> int:
    """Return 1 if a step leaves within a share of its length, -1 if it enters, and 0 if it does both or neither.

    It does both where it passes a fin of no thickness, whose two faces it meets at one point.
    """
    origin, per_step = tree.segment(mesh, start, step)
    leaves, enters, cursor = False, False, tree.first_on_segment(space, mesh, origin, per_step)
    while True:
        face, cursor = tree.next_on_segment(space, mesh, cursor, origin, per_step, share)
        if face < 0:
            return int(leaves) - int(enters)
        time, outwards = crossing(space, mesh, face, start, step, NEITHER)
        leaves, enters = leaves | (outwards & (time <= share)), enters | ((not outwards) & (time <= share))


@kernel
def holds(space: Geometry, mesh: Any, point: Vector) -> bool:
    """Where a mesh passes through itself, it has a pocket that is inside out. A ray seems to leave where it enters
    that, so all the crossings on the way to a known point are counted before a point is taken to be inside."""
    doubtful, way, inside = towards_known(space, mesh, point)
    depth, crossed = int(inside), False
    for _ in range(_MOST_CROSSINGS if doubtful else 0):
        time, face = first_hit(space, mesh, point, way, NEITHER)[:2]
        if face < 0:
            break
        time += _PAST * mesh.hair / math.sqrt(dot(way, way))
        exits = _net_exits(space, mesh, point, way, min(time, 1.0))
        if exits < 0 and not crossed:
            return False
        depth, crossed = depth + exits, crossed | (exits > 0)
        if time >= 1:
            break
        point, way = along(point, time, way), scaled(1 - time, way)
    return depth > 0


@kernel
def nearest(space: Geometry, mesh: Any, point: Vector, most: float, wanted: int) -> tuple[int, Vector]:
    """The nearest `wanted` face within `most` or -1, and the way to it. An absorbing one must face the point."""
    best, found, way, absorbing = most * most, -1, ORIGIN, wanted == ABSORBING
    face = tree.near_face(space, mesh, point) if most > mesh.cell else -1
    cursor, started = (-1, 0), False
    while face >= 0 or not started:
        if face >= 0 and (wanted == ANY or space.meshes.faces[face].absorbs == absorbing):
            a, b, c = corners(space, face, point)
            foot = nearest_to_origin(a, b, c)
            if dot(foot, foot) <= best and not (absorbing and dot(a, cross(b, c)) < 0):
                best, found, way = dot(foot, foot), face, foot
        if not started:
            cursor, started = tree.first_in_ball(space, mesh, point, best), True
        face, cursor = tree.next_in_ball(space, mesh, cursor, point, best)
    return found, way


@kernel
def face_at(space: Geometry, mesh: Any, point: Vector, wanted: int) -> tuple[int, Vector]:
    """The nearest `wanted` face, to a point that usually lies on it, and its foot there."""
    face, way = nearest(space, mesh, point, 1000 * mesh.hair, wanted)
    if face < 0:
        face, way = nearest(space, mesh, point, math.inf, wanted)
    return face, along(point, 1.0, way)


@inlined
def on_edge(a: Vector, b: Vector) -> Vector:
    """Its nearest point to the origin."""
    edge = along(b, -1.0, a)
    return along(a, min(max(-dot(a, edge) / (dot(edge, edge) + 1e-300), 0.0), 1.0), edge)


@inlined
def lies_over(a: Vector, b: Vector, c: Vector, normal: Vector) -> bool:
    """Whether the origin's foot in a triangle's plane is within it."""
    return min(dot(cross(a, b), normal), dot(cross(b, c), normal), dot(cross(c, a), normal)) > 0


@kernel
def nearest_to_origin(a: Vector, b: Vector, c: Vector) -> Vector:
    normal = cross(along(b, -1.0, a), along(c, -1.0, a))
    if lies_over(a, b, c, normal):
        return scaled(dot(a, normal) / dot(normal, normal), normal)
    first, second, third = on_edge(a, b), on_edge(b, c), on_edge(c, a)
    first = first if dot(first, first) < dot(second, second) else second
    return first if dot(first, first) < dot(third, third) else third


@kernel
def clipped(a: Vector, b: Vector, c: Vector, radius: float, solid: bool) -> tuple[float, float]:
    """The area of a triangle within a ball around the origin, and if asked, the `solid` angle of that part.

    From the origin's foot, each edge spans a triangle where it runs within the ball, and sectors where it does not.
    """
    normal = unit_normal(a, b, c)
    height = dot(a, normal)
    squared, area, angle, sectors = radius * radius - height * height, 0.0, 0.0, 0.0
    if not (squared > 0 and dot(normal, normal) > 0.5):
        return 0.0, 0.0
    a, b, c, height = along(a, -height, normal), along(b, -height, normal), along(c, -height, normal), abs(height)
    for _ in range(3):
        edge = along(b, -1.0, a)
        middle = -dot(a, edge) / dot(edge, edge)
        half = math.sqrt(max(middle * middle + (squared - dot(a, a)) / dot(edge, edge), 0.0))
        first, last = min(max(middle - half, 0.0), 1.0), min(max(middle + half, 0.0), 1.0)
        p, q = along(a, first, edge), along(a, last, edge)
        if first == last:
            sectors += math.atan2(dot(cross(a, b), normal), dot(a, b))
        else:
            sectors += math.atan2(dot(cross(a, p), normal), dot(a, p)) if first > 0 else 0.0
            sectors += math.atan2(dot(cross(q, b), normal), dot(q, b)) if last < 1 else 0.0
            twice = dot(cross(p, q), normal)
            area += twice / 2
            if solid:
                to_p, to_q = math.sqrt(dot(p, p) + height * height), math.sqrt(dot(q, q) + height * height)
                angle += 2 * math.atan2(twice, to_p * to_q + dot(p, q) + height * (height + to_p + to_q))
        a, b, c = b, c, a
    return max(area + sectors * squared / 2, 0.0), max(angle + sectors * (1 - height / radius), 0.0)
