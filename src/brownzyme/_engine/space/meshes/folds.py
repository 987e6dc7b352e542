"""The part of a mesh that is on the same fold as a point of it.

A place is so if the surface leads there without first going farther away. The faces are flooded from the point in the
order of their `level`, the radius of the smallest ball within which the surface leads to them. A flood is kept, and
goes on if the next question is about the same point.
"""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.layout import VECTOR, Geometry, Surveys, record
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space.lining import in_disc
from brownzyme._engine.space.meshes.triangles import (
    REFLECTING,
    clipped,
    corners,
    face_at,
    lies_over,
    nearest_to_origin,
    on_edge,
    unit_normal,
)
from brownzyme._engine.state.random import Random, uniform
from brownzyme._engine.vectors import Vector, along, dot, scaled, vector

MOST_RAYS = 512
_SMALL = 0.15  # of the radius: over a face that spans less, the area within it is taken to grow evenly
_TRIES = 2000
_STATE = record(centre=VECTOR, mesh="i8", waiting="i8", reached="i8", rays="i8")
_WAITING = record(level="f8", face="i8")
# `far` is its farthest corner, and `hidden` its area within the level.
_REACHED = record(level="f8", far="f8", area="f8", hidden="f8", face="i8")


def new_surveys(faces: int) -> Surveys:
    lists = np.zeros(2 * faces + 2, _WAITING), np.zeros(faces, _REACHED), np.zeros(faces, np.int32)
    return Surveys(np.zeros(1, _STATE), np.zeros(MOST_RAYS), *lists)


@inlined
def _push(space: Geometry, level: float, face: int) -> None:
    state, heap = space.surveys.state[0], space.surveys.waiting
    at, state.waiting = state.waiting, state.waiting + 1
    while at and heap[(at - 1) >> 1].level > level:
        heap[at], at = heap[(at - 1) >> 1], (at - 1) >> 1
    heap[at].level, heap[at].face = level, face


@inlined
def _pop(space: Geometry) -> tuple[float, int]:
    state, heap, at = space.surveys.state[0], space.surveys.waiting, 0
    level, face, last = heap[0].level, heap[0].face, state.waiting - 1
    while 2 * at + 1 < last:
        child = 2 * at + 1 + (2 * at + 2 < last and heap[2 * at + 2].level < heap[2 * at + 1].level)
        if heap[child].level >= heap[last].level:
            break
        heap[at], at = heap[child], child
    heap[at], state.waiting = heap[last], last
    return level, face


@inlined
def _level_of(space: Geometry, face: int) -> float:
    surveys, rank = space.surveys, space.surveys.ranks[face]
    known = rank < surveys.state[0].reached and surveys.reached[rank].face == face
    return surveys.reached[rank].level if known else math.inf


@kernel
def _flood(space: Geometry, mesh: Any, centre: Vector, radius: float) -> None:
    surveys, state = space.surveys, space.surveys.state[0]
    if not state.reached or state.mesh != mesh.faces or vector(state.centre) != centre:
        state.centre[0], state.centre[1], state.centre[2] = centre
        state.mesh, state.waiting, state.reached = mesh.faces, 0, 0
        _push(space, 0.0, face_at(space, mesh, centre, REFLECTING)[0])
    while state.waiting and surveys.waiting[0].level <= radius:
        level, face = _pop(space)
        if _level_of(space, face) < math.inf:
            continue
        (a, b, c), row = corners(space, face, centre), surveys.reached[state.reached]
        row.level, row.face, row.area = level, face, space.meshes.areas[face + 1] - space.meshes.areas[face]
        row.far, row.hidden = level, 0.0
        if row.area > 0:
            row.far, foot = math.sqrt(max(dot(a, a), dot(b, b), dot(c, c))), nearest_to_origin(a, b, c)
            row.hidden = clipped(a, b, c, level, False)[0] if dot(foot, foot) < (1 - 1e-9) * level * level else 0.0
        surveys.ranks[face], state.reached = state.reached, state.reached + 1
        for corner in range(3):
            beyond = space.meshes.faces[face].across[corner] + 0
            if _level_of(space, beyond) == math.inf:
                foot = on_edge(b, c)
                _push(space, max(level, math.sqrt(dot(foot, foot))), beyond)
            a, b, c = b, c, a


@kernel
def area_within(space: Geometry, mesh: Any, centre: Vector, radius: float) -> float:
    _flood(space, mesh, centre, radius)
    area = 0.0
    for rank in range(space.surveys.state[0].reached):
        row = space.surveys.reached[rank]
        if row.level >= radius:
            break
        if row.far <= radius:
            area += row.area - row.hidden
        elif row.far - row.level < _SMALL * radius:
            area += (row.area - row.hidden) * (radius - row.level) / (row.far - row.level)
        else:
            area += clipped(*corners(space, row.face, centre), radius, False)[0] - row.hidden
    return max(area, 0.0)


@kernel
def on_same_fold(space: Geometry, mesh: Any, centre: Vector, other: Vector) -> bool:
    apart = along(other, -1.0, centre)
    radius = math.sqrt(dot(apart, apart)) + mesh.hair
    _flood(space, mesh, centre, radius)
    return _level_of(space, face_at(space, mesh, other, REFLECTING)[0]) <= radius


@inlined
def on_triangle(random: Random, a: Vector, b: Vector, c: Vector) -> Vector:
    u, v = uniform(random), uniform(random)
    u, v = (u, v) if u + v < 1 else (1 - u, 1 - v)
    return along(along(a, u, along(b, -1.0, a)), v, along(c, -1.0, a))


@kernel
def random_near(space: Geometry, mesh: Any, random: Random, centre: Vector, radius: float) -> tuple[bool, Vector]:
    """Whether a site was found, and the site. Each of the nearest comes with the density 1 / (pi radius^2).

    A face proposes over itself or over a disc in its plane, whichever is the smaller.
    """
    disc, area = math.pi * radius * radius, area_within(space, mesh, centre, radius)
    while area > disc:
        radius *= 0.95
        area = area_within(space, mesh, centre, radius)
    reached, count, total = space.surveys.reached, 0, 0.0
    while count < space.surveys.state[0].reached and reached[count].level < radius:
        count, total = count + 1, total + min(reached[count].area, disc)
    for _ in range(_TRIES if uniform(random) * disc < area else 0):
        rank, left = 0, uniform(random) * total - min(reached[0].area, disc)
        while left > 0 and rank < count - 1:
            rank, left = rank + 1, left - min(reached[rank + 1].area, disc)
        a, b, c = corners(space, reached[rank].face, centre)
        if reached[rank].area < disc:
            way, within = on_triangle(random, a, b, c), True
        else:
            normal = unit_normal(a, b, c)
            way = along(scaled(dot(a, normal), normal), 1.0, in_disc(random, normal, math.sqrt(disc / math.pi)))
            within = lies_over(along(a, -1.0, way), along(b, -1.0, way), along(c, -1.0, way), normal)
        if within and reached[rank].level ** 2 <= dot(way, way) < radius * radius:
            return True, along(centre, 1.0, way)
    return False, centre
