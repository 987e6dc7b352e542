"""The answers of a box without membranes. Each axis is exact at any step, and nothing is hidden."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.layout import ABSORBING, PERIODIC, Geometry
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space.blocks import Lanes, flag_leavers, move_unflagged
from brownzyme._engine.space.overlap import with_box
from brownzyme._engine.space.solids import holds
from brownzyme._engine.state.molecules import Places
from brownzyme._engine.state.random import Random, ticket_chance
from brownzyme._engine.vectors import Vector, along, scaled


@inlined
def locate(space: Geometry, point: Vector) -> int:
    return 0 if holds(space.shapes[0], point) else -1


@inlined
def holds_midpoint(space: Geometry, compartment: int, point: Vector) -> bool:
    return True


@inlined
def _wrap(x: float, size: float, per_size: float) -> float:
    return abs(x - size * np.floor(x * per_size))


@inlined
def _fold(x: float, size: float, per_size: float) -> float:
    return min(abs(x - 2 * size * np.rint(0.5 * x * per_size)), size)


@inlined
def _bounded(frame: Any, axis: int, x: float) -> float:
    size = frame.sides[axis]
    if 0 <= x < size:
        return x
    return _wrap(x, size, 1 / size) if frame.walls[axis, 0] == PERIODIC else _fold(x, size, 1 / size)


@kernel
def _step(
    space: Geometry, random: Random, start: Vector, step: Vector, variance: float, ticket: Any
) -> tuple[Vector, int]:
    frame, free = space.frame[0], along(start, 1.0, step)
    if frame.absorbs and variance > 0:
        survival = 1.0
        for axis in range(3):
            lower, upper = frame.walls[axis, 0] == ABSORBING, frame.walls[axis, 1] == ABSORBING
            if lower or upper:
                # A reflecting wall unfolds into a second absorbing one, twice as far away.
                size = frame.sides[axis]
                offset, width = (0.0 if lower else size), (size if lower and upper else 2 * size)
                survival *= _bridge_survival(start[axis] + offset, free[axis] + offset, width, variance)
        if ticket_chance(random, ticket, 0) > survival:
            return start, -1
    return (_bounded(frame, 0, free[0]), _bounded(frame, 1, free[1]), _bounded(frame, 2, free[2])), 0


@kernel
def _bridge_survival(a: float, b: float, width: float, variance: float) -> float:
    """The chance that a Brownian path from a to b stayed within (0, width), by the method of images."""
    if not 0 < b < width or variance > 8 * width * width:
        return 0.0
    images = 1 + int(4 * math.sqrt(variance) / width)
    total = 0.0
    for image in range(-images - 1, images + 1):
        offset = image * width
        for sign, product in ((1.0, offset * (offset + b - a)), (-1.0, (offset + a) * (offset + b))):
            if product < 20 * variance:
                total += sign * math.exp(-2 * product / variance)
    return total


@inlined
def travel(
    space: Geometry, random: Random, kind: int, start: Vector, normal: Vector, variance: float, ticket: Any
) -> tuple[Vector, int]:
    return _step(space, random, start, scaled(math.sqrt(variance), normal), variance, ticket)


@inlined
def shift(space: Geometry, random: Random, kind: int, start: Vector, step: Vector) -> Vector:
    return _step(space, random, start, step, 0.0, np.uint64(0))[0]


@inlined
def move_block(
    space: Geometry, kind: int, sigma: float, places: Places, slot: int, n: int, lanes: Lanes, thread: int
) -> int:
    frame = space.frame[0]
    if frame.absorbs:
        flag_leavers(frame, space.shapes[0], sigma, places, slot, n, lanes, thread)
        return move_unflagged(sigma, places, slot, n, lanes, thread)
    for axis, coordinates in enumerate((places.x, places.y, places.z)):
        periodic = frame.walls[axis, 0] == PERIODIC
        _move_axis(coordinates[slot : slot + n], lanes.normals[thread, axis * n :], sigma, frame.sides[axis], periodic)
    return 0


@kernel
def _move_axis(coordinates: NDArray, normals: NDArray, sigma: float, size: float, periodic: bool) -> None:
    per_size = 1 / size
    if periodic:
        for i in range(coordinates.size):
            coordinates[i] = _wrap(coordinates[i] + sigma * normals[i], size, per_size)
    else:
        for i in range(coordinates.size):
            coordinates[i] = _fold(coordinates[i] + sigma * normals[i], size, per_size)


@inlined
def clearance(space: Geometry, compartment: int, point: Vector, sigma: float) -> float:
    """Wrapping and folding a domain are exact, so only an absorbing wall bounds it."""
    frame, room = space.frame[0], math.inf
    for axis in range(3 if frame.absorbs else 0):
        for side in range(2):
            if frame.walls[axis, side] == ABSORBING:
                room = min(room, abs(point[axis] - side * frame.sides[axis]))
    return room


@inlined
def ball_volume(space: Geometry, compartment: int, centre: Vector, radius: float, period: Any) -> float:
    return max(with_box(space.shapes[0], centre, radius, period), 0.0)


@inlined
def hidden_volume(space: Geometry, random: Random, compartment: int, centre: Vector, radius: float) -> float:
    return 0.0


@inlined
def may_hide(space: Geometry, compartment: int, squared: float) -> bool:
    return False


@inlined
def in_sight(space: Geometry, compartment: int, point: Vector, other: Vector) -> bool:
    return True


@inlined
def can_meet(space: Geometry, compartment: int, centre: Vector, apart: Vector) -> bool:
    return True
