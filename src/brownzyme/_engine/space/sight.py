"""What an obstacle hides from a point, so that no partner and no neighbour counts through a wall."""

import math

from brownzyme._compiled.layout import Geometry
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space.solids import meet, signed_distance
from brownzyme._engine.state.random import Random, uniform
from brownzyme._engine.vectors import BALL, Vector, along

RAYS = 64
_GOLDEN_ANGLE, _FAN = math.pi * (3 - math.sqrt(5)), 2 * math.pi / RAYS


@kernel
def in_sight(space: Geometry, compartment: int, point: Vector, other: Vector) -> bool:
    for index in range(compartment + 1, space.frame[0].compartments):
        shape = space.shapes[index]
        if shape.parent == compartment and meet(shape, point, along(other, -1.0, point), False)[0] < 1:
            return False
    return True


@inlined
def way_of(height: float, ray: int, turn: float, depth: float) -> Vector:
    z, angle = depth * (2 * height - 1), turn + ray * (_GOLDEN_ANGLE if depth else _FAN)
    across = math.sqrt(1 - z * z)
    return across * math.cos(angle), across * math.sin(angle), z


@kernel
def hidden_volume(space: Geometry, random: Random, compartment: int, point: Vector, radius: float) -> float:
    """The part of the compartment within `radius` that lies behind an obstacle, and farther than `shape.sight`.

    It is an unbiased estimate, from a spiral of rays that is turned at random. In a sheet they are a fan.
    """
    own, count, near = space.shapes[compartment], space.frame[0].compartments, False
    for index in range(compartment + 1, count if radius > own.sight else 0):
        near |= space.shapes[index].parent == compartment and signed_distance(space.shapes[index], point) < radius
    if not near:
        return 0.0
    height, turn, cubes = uniform(random), 2 * math.pi * uniform(random), 0.0
    depth = space.frame[0].depth
    for ray in range(RAYS):
        way = way_of((ray + height) / RAYS, ray, turn, depth)
        end, first = min(radius, meet(own, point, way, True)[0]), math.inf
        for index in range(compartment + 1, count):
            enter = (
                meet(space.shapes[index], point, way, False)[0]
                if space.shapes[index].parent == compartment
                else math.inf
            )
            if enter < end:
                leave, first = meet(space.shapes[index], point, way, True)[0], min(first, enter)
                cubes -= max(_power(min(leave, end), depth) - _power(max(enter, own.sight), depth), 0.0)
        cubes += max(_power(end, depth) - _power(max(first, own.sight), depth), 0.0)
    return (BALL if depth else math.pi) * cubes / RAYS


@inlined
def _power(length: float, depth: float) -> float:
    return length**3 if depth else length**2
