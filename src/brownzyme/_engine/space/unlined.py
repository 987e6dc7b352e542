"""The answers about surfaces, for a space in which nothing lives on one."""

import math

from brownzyme._compiled.layout import Geometry
from brownzyme._compiled.policy import inlined
from brownzyme._engine.state.random import Random, random_point
from brownzyme._engine.vectors import Vector


@inlined
def settle(space: Geometry, domain: int, point: Vector) -> Vector:
    return point


@inlined
def random_site(space: Geometry, random: Random, surface: int, low: Vector, sides: Vector) -> Vector:
    return random_point(random, low, sides)


@inlined
def lies_on(space: Geometry, surface: int, point: Vector) -> bool:
    return False


@inlined
def layer(space: Geometry, surface: int, face: int, inward: bool, point: Vector, most: float) -> tuple[float, Vector]:
    return math.inf, point


@inlined
def survey(space: Geometry, random: Random, domain: int, centre: Vector, radius: float, nearer: bool) -> bool:
    return False


@inlined
def surveyed(space: Geometry, radius: float) -> float:
    return 0.0
