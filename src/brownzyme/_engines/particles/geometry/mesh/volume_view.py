"""What a molecule sees where meshes bound a volume, or outlines a sheet. All that lies behind them counts as hidden."""

import math

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.geometry.mesh import tree, triangles
from brownzyme._engines.particles.geometry.shapes import is_obstacle, least_distance, meet
from brownzyme._engines.particles.geometry.solids import solid
from brownzyme._engines.particles.geometry.solids.overlap import disc_in_solid, sphere_in_solid
from brownzyme._engines.particles.geometry.solids.volume_view import RAYS, ray_direction
from brownzyme._engines.particles.state.random import Random, uniform
from brownzyme._engines.particles.vectors import UNIT_SPHERE, Vector, along, cross, dot, minus, scaled, wrapped
from brownzyme._tables.geometry import Geometry, Shape

MOST_RAYS = 512
_MOST_CLIPPED = 40  # So many faces cost as much as the rays do.
_NARROW = 0.35  # of a sphere. Where less is in sight, a few rays hold most of it, and more are needed.
_UNSURE = -1.0


@kernel
def measure_within(space: Geometry, compartment: int, centre: Vector, radius: float, period: Vector) -> float:
    shape = space.shapes[compartment]
    if shape.mesh >= 0:
        return _ball(space, radius)
    return (
        disc_in_solid(shape, centre, radius, period)
        if space.frame.dimension == 2
        else sphere_in_solid(shape, centre, radius, period)
    )


@inlined
def _ball(space: Geometry, radius: float) -> float:
    """Return the volume of a sphere, or in a sheet the area of a disc."""
    return math.pi * radius * radius if space.frame.dimension == 2 else UNIT_SPHERE * radius**3


@kernel
def clear_share(space: Geometry, compartment: int, point: Vector, step: Vector) -> float:
    """Return the share of a step that comes before it meets an obstacle, or the compartment's own mesh."""
    share = 1.0
    for index in range(compartment, space.frame.barriers):
        if is_obstacle(space, compartment, index):
            share *= min(meet(space, space.shapes[index], point, scaled(share, step), index == compartment)[0], 1.0)
    return share


@kernel
def in_sight(space: Geometry, compartment: int, point: Vector, other: Vector) -> bool:
    return clear_share(space, compartment, point, minus(other, point)) >= 1


@kernel
def can_meet(space: Geometry, compartment: int, centre: Vector, apart: Vector) -> bool:
    """Through a periodic wall, the line is followed from both of its ends."""
    end = along(centre, 1.0, apart)
    image = wrapped(space.frame, end)
    if not in_sight(space, compartment, centre, end):
        return False
    return image == end or in_sight(space, compartment, image, minus(image, apart))


@kernel
def _volume_behind(space: Geometry, shape: Shape, is_inside: bool, centre: Vector, radius: float, most: int) -> float:
    """Return a sphere's volume behind a mesh, or _UNSURE if the shadows of its faces may overlap, or exceed `most`.

    A ray through two faces that look at the centre must pass one between them that looks away.
    """
    meshes, mesh = space.meshes, space.meshes.rows[shape.mesh]
    is_open = shape.face_set >= 0
    volume, facing, away = 0.0, 0, 0
    cursor = tree.first_in_sphere(meshes, mesh, centre, radius * radius)
    while True:
        face, cursor = tree.next_in_sphere(meshes, mesh, cursor, centre, radius * radius)
        if face < 0:
            return volume if facing or not away else _UNSURE
        a, b, c = triangles.corners(meshes, face, centre)
        foot = triangles.nearest_to_origin(a, b, c)
        if dot(foot, foot) < radius * radius:
            is_facing = (dot(a, cross(b, c)) > 0) == is_inside or is_open
            facing += is_facing
            away += not is_facing
            if facing > (1 if away or is_open else most) or not most:
                return _UNSURE
            if is_facing:
                area, angle = triangles.clipped(a, b, c, radius, True)
                volume += max(radius**3 * angle - abs(dot(a, triangles.unit_normal(a, b, c))) * area, 0.0) / 3


@kernel
def _exactly_hidden(space: Geometry, compartment: int, centre: Vector, radius: float, most: int) -> float:
    """Return the hidden volume of a sphere from the faces themselves, or _UNSURE, as where two shapes cut it."""
    own, hidden = space.shapes[compartment], 0.0
    for index in range(compartment, space.frame.barriers):
        shape = space.shapes[index]
        if is_obstacle(space, compartment, index) and least_distance(space, shape, centre) < radius:
            if shape.mesh < 0 or space.frame.dimension == 2:
                return _UNSURE
            part = _volume_behind(space, shape, index == compartment, centre, radius, most)
            is_cut_twice = part > 0 and (hidden > 0 or (own.mesh < 0 and least_distance(space, own, centre) < radius))
            if part < 0 or is_cut_twice:
                return _UNSURE
            hidden += part
    return hidden


@kernel
def _cast_rays(space: Geometry, compartment: int, random: Random, centre: Vector, radius: float) -> float:
    """Keep the lengths of a spiral of rays that is turned at random, and return the volume that they find hidden."""
    own, surveys = space.shapes[compartment], space.surveys
    hidden = 0.0
    for rays in (RAYS, MOST_RAYS):
        surveys.state.rays = rays
        height, turn = uniform(random), 2 * math.pi * uniform(random)
        hidden = 0.0
        for ray in range(rays):
            way = ray_direction((ray + height) / rays, ray, turn, space.frame.dimension)
            end = min(radius, solid.meet(own, centre, way, True)[0]) if own.mesh < 0 else radius
            surveys.rays[ray] = end * clear_share(space, compartment, centre, scaled(end, way))
            hidden += _ball(space, end) - _ball(space, surveys.rays[ray])
        if space.frame.dimension == 2 or measure_surveyed(space, compartment, radius) > _NARROW * _ball(space, radius):
            break
    return hidden / surveys.state.rays


@kernel
def measure_hidden(space: Geometry, compartment: int, random: Random, centre: Vector, radius: float) -> float:
    hidden = _exactly_hidden(space, compartment, centre, radius, _MOST_CLIPPED)
    return hidden if hidden >= 0 else _cast_rays(space, compartment, random, centre, radius)


@kernel
def survey(space: Geometry, compartment: int, random: Random, centre: Vector, radius: float, nearer: bool) -> bool:
    if _exactly_hidden(space, compartment, centre, radius, 0 if nearer else _MOST_CLIPPED) >= 0:
        return False
    _cast_rays(space, compartment, random, centre, radius)
    return True


@kernel
def measure_surveyed(space: Geometry, compartment: int, radius: float) -> float:
    rays, seen = space.surveys.rays[: space.surveys.state.rays], 0.0
    for length in rays:
        seen += _ball(space, min(length, radius))
    return seen / rays.size
