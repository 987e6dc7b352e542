"""What an obstacle hides from a point, so that no partner and no neighbour counts through a wall."""

import math

from brownzyme._compiled.policy import kernel
from brownzyme._engine.geometry import along, meet, signed_distance
from brownzyme._engine.overlap import BALL
from brownzyme._engine.random import Vector, uniform
from brownzyme._engine.world import World

_RAYS = 64
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


@kernel
def in_sight(w: World, compartment: int, point: Vector, other: Vector) -> bool:
    for index in range(compartment + 1, w.setup[0].compartments):
        shape = w.shapes[index]
        if shape.parent == compartment and meet(shape, point, along(other, -1.0, point), False)[0] < 1:
            return False
    return True


@kernel
def hidden_volume(w: World, compartment: int, point: Vector, radius: float) -> float:
    """The part of the compartment within `radius` that lies behind an obstacle, and farther than `shape.sight`.

    It is an unbiased estimate, from a spiral of rays that is turned at random.
    """
    own, count, near = w.shapes[compartment], w.setup[0].compartments, False
    for index in range(compartment + 1, count if radius > own.sight else 0):
        near |= w.shapes[index].parent == compartment and signed_distance(w.shapes[index], point) < radius
    if not near:
        return 0.0
    w.clock[0].effort += 50 * _RAYS
    height, turn, cubes = uniform(w), 2 * math.pi * uniform(w), 0.0
    for ray in range(_RAYS):
        z, angle = 2 * (ray + height) / _RAYS - 1, turn + ray * _GOLDEN_ANGLE
        across = math.sqrt(1 - z * z)
        way = (across * math.cos(angle), across * math.sin(angle), z)
        end, first = min(radius, meet(own, point, way, True)[0]), math.inf
        for index in range(compartment + 1, count):
            enter = meet(w.shapes[index], point, way, False)[0] if w.shapes[index].parent == compartment else math.inf
            if enter < end:
                leave, first = meet(w.shapes[index], point, way, True)[0], min(first, enter)
                cubes -= max(min(leave, end) ** 3 - max(enter, own.sight) ** 3, 0.0)
        cubes += max(end**3 - max(first, own.sight) ** 3, 0.0)
    return BALL * cubes / _RAYS
