"""What a molecule sees in a volume that only solids bound. No partner and no neighbour counts through an obstacle."""

import math

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.geometry.places import locate
from brownzyme._engines.particles.geometry.solids.overlap import sphere_in_solid
from brownzyme._engines.particles.geometry.solids.solid import meet, signed_distance
from brownzyme._engines.particles.state.random import Random, uniform
from brownzyme._engines.particles.vectors import UNIT_SPHERE, Vector, along, minus, norm, wrapped
from brownzyme._tables.geometry import Geometry

RAYS = 64
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


@kernel
def measure_within(space: Geometry, compartment: int, centre: Vector, radius: float, period: Vector) -> float:
    volume = sphere_in_solid(space.shapes[compartment], centre, radius, period)
    for other in range(compartment + 1, space.frame.compartments):
        if space.shapes[other].parent == compartment:
            volume -= sphere_in_solid(space.shapes[other], centre, radius, period)
    return max(volume, 0.0)


@kernel
def holds_midpoint(space: Geometry, compartment: int, point: Vector) -> bool:
    return space.frame.compartments == 1 or locate(space, point) == compartment


@kernel
def in_sight(space: Geometry, compartment: int, point: Vector, other: Vector) -> bool:
    for index in range(compartment + 1, space.frame.compartments):
        shape = space.shapes[index]
        if shape.parent == compartment and meet(shape, point, minus(other, point), False)[0] < 1:
            return False
    return True


@kernel
def can_meet(space: Geometry, compartment: int, centre: Vector, apart: Vector) -> bool:
    """Through a periodic wall, the line is followed from both of its ends."""
    frame = space.frame
    if frame.compartments == 1:
        return True
    end = along(centre, 1.0, apart)
    image = wrapped(frame, end)
    if image != end and locate(space, wrapped(frame, along(centre, 0.5, apart))) != compartment:
        return False
    if not norm(apart) > space.shapes[compartment].sight:
        return True
    return in_sight(space, compartment, centre, end) and in_sight(space, compartment, image, minus(image, apart))


@inlined
def ray_direction(height: float, ray: int, turn: float, dimension: int) -> Vector:
    """Return the direction of one ray of a spiral, for a `height` from 0 to 1. In a sheet the rays are a fan."""
    z = 2 * height - 1 if dimension == 3 else 0.0
    angle = turn + ray * (_GOLDEN_ANGLE if dimension == 3 else 2 * math.pi / RAYS)
    across = math.sqrt(1 - z * z)
    return across * math.cos(angle), across * math.sin(angle), z


@kernel
def measure_hidden(space: Geometry, compartment: int, random: Random, centre: Vector, radius: float) -> float:
    """The estimate comes from a spiral of rays that is turned at random.

    Nothing within the shape's `sight` is hidden.
    """
    own, count, dimension = space.shapes[compartment], space.frame.compartments, space.frame.dimension
    if not radius > own.sight:
        return 0.0
    is_near = False
    for index in range(compartment + 1, count):
        is_near |= space.shapes[index].parent == compartment and signed_distance(space.shapes[index], centre) < radius
    if not is_near:
        return 0.0
    height, turn = uniform(random), 2 * math.pi * uniform(random)
    hidden = 0.0
    for ray in range(RAYS):
        way = ray_direction((ray + height) / RAYS, ray, turn, dimension)
        end, first_hit = min(radius, meet(own, centre, way, True)[0]), math.inf
        for index in range(compartment + 1, count):
            obstacle = space.shapes[index]
            enter = meet(obstacle, centre, way, False)[0] if obstacle.parent == compartment else math.inf
            if enter < end:
                leave, first_hit = meet(obstacle, centre, way, True)[0], min(first_hit, enter)
                hidden -= _shell(max(enter, own.sight), min(leave, end), dimension)
        hidden += _shell(max(first_hit, own.sight), end, dimension)
    return (UNIT_SPHERE if dimension == 3 else math.pi) * hidden / RAYS


@inlined
def _shell(inner: float, outer: float, dimension: int) -> float:
    """Return the measure between two radii, over that of the unit sphere or disc."""
    return max(outer**3 - inner**3 if dimension == 3 else outer**2 - inner**2, 0.0)
