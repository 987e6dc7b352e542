"""What meshes hide from a point in a volume. One can hide a part of its own inside, so all that it cuts off counts."""

import math
from typing import Any

from brownzyme._compiled.layout import Geometry
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space import solids
from brownzyme._engine.space.meshes import tree, triangles
from brownzyme._engine.space.meshes.bodies import meet, mesh_of, room
from brownzyme._engine.space.meshes.folds import MOST_RAYS
from brownzyme._engine.space.sight import RAYS, way_of
from brownzyme._engine.state.random import Random, uniform
from brownzyme._engine.vectors import BALL, Vector, along, cross, dot, scaled

_MOST_CLIPPED = 40  # faces, which cost as much as the rays do
_NARROW = 0.35  # of a ball. Where less is in sight, a few rays hold most of it, and more are needed
_UNSURE = -1.0


@inlined
def hides(space: Geometry, compartment: int, index: int) -> bool:
    shape = space.shapes[index]
    return shape.parent == compartment or (index == compartment and shape.mesh >= 0)


@kernel
def clear_share(space: Geometry, compartment: int, point: Vector, step: Vector) -> float:
    """Of a step, before it meets an obstacle or the compartment's own mesh."""
    share = 1.0
    for index in range(compartment, space.frame[0].barriers):
        if hides(space, compartment, index):
            share *= min(meet(space, space.shapes[index], point, scaled(share, step), index == compartment)[0], 1.0)
    return share


@kernel
def _behind(space: Geometry, shape: Any, inside: bool, centre: Vector, radius: float, most: int) -> float:
    """The volume of a ball behind a mesh, or _UNSURE if the shadows of its faces may overlap, or are too many.

    A ray through two faces that look at the centre must pass one between them that looks away.
    """
    mesh, volume, facing, away = mesh_of(space, shape), 0.0, 0, 0
    cursor = tree.first_in_ball(space, mesh, centre, radius * radius)
    while True:
        face, cursor = tree.next_in_ball(space, mesh, cursor, centre, radius * radius)
        if face < 0:
            return volume if facing or not away else _UNSURE
        a, b, c = triangles.corners(space, face, centre)
        foot = triangles.nearest_to_origin(a, b, c)
        if dot(foot, foot) < radius * radius:
            looks = (dot(a, cross(b, c)) > 0) == inside or shape.members >= 0
            facing, away = facing + looks, away + (not looks)
            if facing > (1 if away or shape.members >= 0 else most) or not most:
                return _UNSURE
            if looks:
                area, angle = triangles.clipped(a, b, c, radius, True)
                volume += max(radius**3 * angle - abs(dot(a, triangles.unit_normal(a, b, c))) * area, 0.0) / 3


@kernel
def _exactly_hidden(space: Geometry, compartment: int, centre: Vector, radius: float, most: int) -> float:
    """Or _UNSURE, as where two shapes cut the ball."""
    own, hidden = space.shapes[compartment], 0.0
    for index in range(compartment, space.frame[0].barriers):
        shape = space.shapes[index]
        if hides(space, compartment, index) and room(space, shape, centre) < radius:
            part = _behind(space, shape, index == compartment, centre, radius, most) if shape.mesh >= 0 else _UNSURE
            if part < 0 or (part > 0 and (hidden > 0 or (own.mesh < 0 and room(space, own, centre) < radius))):
                return _UNSURE
            hidden += part
    return hidden


@kernel
def _cast(space: Geometry, random: Random, compartment: int, centre: Vector, radius: float) -> float:
    """Keep the lengths of a spiral of rays that is turned at random. Returns the volume that they find hidden."""
    own, state, cubes = space.shapes[compartment], space.surveys.state[0], 0.0
    for rays in (RAYS, MOST_RAYS):
        height, turn, cubes, state.rays = uniform(random), 2 * math.pi * uniform(random), 0.0, rays
        for ray in range(rays):
            way = way_of((ray + height) / rays, ray, turn, 1.0)
            end = min(radius, solids.meet(own, centre, way, True)[0]) if own.mesh < 0 else radius
            space.surveys.rays[ray] = end * clear_share(space, compartment, centre, scaled(end, way))
            cubes += end**3 - space.surveys.rays[ray] ** 3
        if surveyed(space, radius) > _NARROW * BALL * radius**3:
            break
    return BALL * cubes / state.rays


@kernel
def hidden_volume(space: Geometry, random: Random, compartment: int, centre: Vector, radius: float) -> float:
    hidden = _exactly_hidden(space, compartment, centre, radius, _MOST_CLIPPED)
    return hidden if hidden >= 0 else _cast(space, random, compartment, centre, radius)


@kernel
def survey(space: Geometry, random: Random, domain: int, centre: Vector, radius: float, nearer: bool) -> bool:
    """Cast rays if they are needed, as they are for `nearer` radii too. Says whether they were."""
    if domain >= space.frame[0].compartments or not space.shapes[domain].among_meshes:
        return False
    if _exactly_hidden(space, domain, centre, radius, 0 if nearer else _MOST_CLIPPED) >= 0:
        return False
    _cast(space, random, domain, centre, radius)
    return True


@kernel
def surveyed(space: Geometry, radius: float) -> float:
    """The volume in sight within a radius, by the last rays."""
    rays, cubes = space.surveys.rays[: space.surveys.state[0].rays], 0.0
    for length in rays:
        cubes += min(length, radius) ** 3
    return BALL * cubes / rays.size


@inlined
def in_sight(space: Geometry, compartment: int, point: Vector, other: Vector) -> bool:
    return clear_share(space, compartment, point, along(other, -1.0, point)) >= 1
