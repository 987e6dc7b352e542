"""The part of a mesh that is on the same fold as a point of it.

A place is so if the surface leads there without first going farther away. The faces are flooded from the point in the
order of their level, which is the radius of the smallest sphere within which the surface leads to them. A flood is
kept, and goes on if the next question is about the same point.
"""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.geometry.mesh.queries import HOLDING, face_at
from brownzyme._engines.particles.geometry.mesh.triangles import (
    clipped,
    corners,
    lies_over,
    nearest_on_edge,
    nearest_to_origin,
    random_in_triangle,
    unit_normal,
)
from brownzyme._engines.particles.state.random import Random, in_disc, uniform
from brownzyme._engines.particles.vectors import Vector, along, dot, minus, norm, scaled, store_vector, vector
from brownzyme._tables.geometry import Geometry, Mesh, Surveys

_SMALL = 0.15  # of the radius. Over a face that spans less, the area within the radius is taken to grow evenly.
_TRIES = 2000


@inlined
def _push(surveys: Surveys, level: float, face: int) -> None:
    heap, at = surveys.waiting, surveys.state.waiting
    surveys.state.waiting += 1
    while at and heap[(at - 1) >> 1].level > level:
        heap[at] = heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    heap[at].level, heap[at].face = level, face


@inlined
def _pop(surveys: Surveys) -> tuple[float, int]:
    heap, last = surveys.waiting, surveys.state.waiting - 1
    level, face = heap[0].level, heap[0].face
    at = 0
    while 2 * at + 1 < last:
        child = 2 * at + 1 + (2 * at + 2 < last and heap[2 * at + 2].level < heap[2 * at + 1].level)
        if heap[child].level >= heap[last].level:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = heap[last]
    surveys.state.waiting = last
    return level, face


@inlined
def _level_of(surveys: Surveys, face: int) -> float:
    """Return the level of a face, or infinity if the flood has not reached it."""
    rank = surveys.ranks[face]
    is_known = rank < surveys.state.reached and surveys.reached[rank].face == face
    return surveys.reached[rank].level if is_known else math.inf


@kernel
def _flood(space: Geometry, mesh: Mesh, centre: Vector, radius: float) -> None:
    """Reach every face whose level is at most a radius."""
    meshes, surveys, state = space.meshes, space.surveys, space.surveys.state
    if not state.reached or state.mesh != mesh.faces or vector(state.centre) != centre:
        store_vector(state.centre, centre)
        state.mesh = mesh.faces
        state.waiting = state.reached = 0
        _push(surveys, 0.0, face_at(meshes, mesh, centre, HOLDING)[0])
    while state.waiting and surveys.waiting[0].level <= radius:
        level, face = _pop(surveys)
        if _level_of(surveys, face) < math.inf:
            continue
        a, b, c = corners(meshes, face, centre)
        row = surveys.reached[state.reached]
        row.level = row.farthest = level
        row.face = face
        row.area = meshes.areas[face + 1] - meshes.areas[face]
        row.hidden = 0.0
        if row.area > 0:
            row.farthest = math.sqrt(max(dot(a, a), dot(b, b), dot(c, c)))
            foot = nearest_to_origin(a, b, c)
            if dot(foot, foot) < (1 - 1e-9) * level * level:
                row.hidden = clipped(a, b, c, level, False)[0]
        surveys.ranks[face] = state.reached
        state.reached += 1
        for corner in range(3):
            beyond = meshes.faces[face].across[corner]
            if _level_of(surveys, beyond) == math.inf:
                _push(surveys, max(level, norm(nearest_on_edge(b, c))), beyond)
            a, b, c = b, c, a


@exported
def area_within(space: Geometry, mesh: Mesh, centre: Vector, radius: float) -> float:
    """Return the area of a point's fold within a radius."""
    _flood(space, mesh, centre, radius)
    area = 0.0
    for rank in range(space.surveys.state.reached):
        row = space.surveys.reached[rank]
        if row.level >= radius:
            break
        if row.farthest <= radius:
            area += row.area - row.hidden
        elif row.farthest - row.level < _SMALL * radius:
            area += (row.area - row.hidden) * (radius - row.level) / (row.farthest - row.level)
        else:
            area += clipped(*corners(space.meshes, row.face, centre), radius, False)[0] - row.hidden
    return max(area, 0.0)


@exported
def on_same_fold(space: Geometry, mesh: Mesh, centre: Vector, other: Vector) -> bool:
    radius = norm(minus(other, centre)) + mesh.tolerance
    _flood(space, mesh, centre, radius)
    return _level_of(space.surveys, face_at(space.meshes, mesh, other, HOLDING)[0]) <= radius


@exported
def random_on_fold(space: Geometry, mesh: Mesh, random: Random, centre: Vector, radius: float) -> tuple[bool, Vector]:
    """Return whether a site was found, and that site. Each of the nearest comes with the density 1 / (π radius²).

    A face proposes over itself or over a disc in its plane, whichever is the smaller.
    """
    disc, area = math.pi * radius * radius, area_within(space, mesh, centre, radius)
    while area > disc:
        radius *= 0.95
        area = area_within(space, mesh, centre, radius)
    reached = space.surveys.reached
    count, proposed_area = 0, 0.0
    while count < space.surveys.state.reached and reached[count].level < radius:
        proposed_area += min(reached[count].area, disc)
        count += 1
    if not uniform(random) * disc < area:
        return False, centre
    for _ in range(_TRIES):
        rank, left = 0, uniform(random) * proposed_area - min(reached[0].area, disc)
        while left > 0 and rank < count - 1:
            rank += 1
            left -= min(reached[rank].area, disc)
        a, b, c = corners(space.meshes, reached[rank].face, centre)
        if reached[rank].area < disc:
            way, is_on_face = random_in_triangle(random, a, b, c), True
        else:
            normal = unit_normal(a, b, c)
            way = along(scaled(dot(a, normal), normal), 1.0, in_disc(random, normal, math.sqrt(disc / math.pi)))
            is_on_face = lies_over(minus(a, way), minus(b, way), minus(c, way), normal)
        if is_on_face and reached[rank].level ** 2 <= dot(way, way) < radius * radius:
            return True, along(centre, 1.0, way)
    return False, centre
