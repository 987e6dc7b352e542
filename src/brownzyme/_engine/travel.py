"""One molecule's displacement, through walls and membranes.

In a plain box each axis is exact at any step. Elsewhere the step is a ray that reflects like a billiard ball,
which keeps a uniform density exactly, and passes a membrane with a fixed chance at each hit.
"""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._compiled.tables import ABSORBING, PERIODIC
from brownzyme._engine.geometry import along, dot, locate, meet, scaled, signed_distance, wrapped
from brownzyme._engine.random import Vector, hashed, to_uniform
from brownzyme._engine.world import World

ABSORBED = -1
_MOST_BOUNCES = 100_000


@inlined
def wrap(x: float, size: float, per_size: float) -> float:
    return abs(x - size * np.floor(x * per_size))


@inlined
def fold(x: float, size: float, per_size: float) -> float:
    return min(abs(x - 2 * size * np.rint(0.5 * x * per_size)), size)


@inlined
def _chance(w: World, ticket: Any, draw: int) -> float:
    return to_uniform(hashed(w.clock[0].key[1], ticket, np.uint64(draw)))


@kernel
def travel(w: World, kind: int, start: Vector, step: Vector, variance: float, ticket: Any) -> tuple[Vector, int]:
    """The end point and its compartment, or ABSORBED.

    `variance` is that of the Brownian step along one axis. With zero, the molecule is only being placed, and every
    surface reflects it. `ticket` keys the random numbers, so that threads need no shared counter.
    """
    setup = w.setup[0]
    if not setup.plain:
        return _trace(w, kind, start, step, variance, ticket)
    free = along(start, 1.0, step)
    if setup.absorbs and variance > 0:
        survival = 1.0
        for axis in range(3):
            lower, upper = setup.walls[axis, 0] == ABSORBING, setup.walls[axis, 1] == ABSORBING
            if lower or upper:
                # A reflecting wall unfolds into a second absorbing one, twice as far away.
                size = setup.sides[axis]
                shift, width = (0.0 if lower else size), (size if lower and upper else 2 * size)
                survival *= _bridge_survival(start[axis] + shift, free[axis] + shift, width, variance)
        if _chance(w, ticket, 0) > survival:
            return start, ABSORBED
    return (_bounded(setup, 0, free[0]), _bounded(setup, 1, free[1]), _bounded(setup, 2, free[2])), 0


@inlined
def _bounded(setup: Any, axis: int, x: float) -> float:
    size = setup.sides[axis]
    if 0 <= x < size:
        return x
    return wrap(x, size, 1 / size) if setup.walls[axis, 0] == PERIODIC else fold(x, size, 1 / size)


@kernel
def _bridge_survival(a: float, b: float, width: float, variance: float) -> float:
    """The chance that a Brownian path from a to b stayed within (0, width), by the method of images."""
    if not 0 < b < width or variance > 8 * width * width:
        return 0.0
    images = 1 + int(4 * math.sqrt(variance) / width)
    total = 0.0
    for image in range(-images - 1, images + 1):
        shift = image * width
        for sign, product in ((1.0, shift * (shift + b - a)), (-1.0, (shift + a) * (shift + b))):
            if product < 20 * variance:
                total += sign * math.exp(-2 * product / variance)
    return total


@kernel
def _trace(w: World, kind: int, start: Vector, step: Vector, variance: float, ticket: Any) -> tuple[Vector, int]:
    setup, home = w.setup[0], w.kinds[kind].compartment
    species, nudge = kind - home * setup.species, 1e-10 * max(setup.sides[0], setup.sides[1], setup.sides[2])
    point, compartment, seam = start, home, (0.0, 0.0, 0.0)
    for bounce in range(1, _MOST_BOUNCES):
        time, normal = meet(w.shapes[compartment], point, step, True)
        outer_wall = compartment == 0 and w.shapes[0].radius > 0
        for other in range(compartment + 1, setup.compartments):
            if w.shapes[other].parent == compartment:
                sooner, facing = meet(w.shapes[other], point, step, False)
                if sooner < time:
                    time, normal, outer_wall = sooner, facing, False
        if time >= 1:
            point = along(point, 1.0, step)
            if locate(w, point) != compartment:
                break
            if setup.absorbs and variance > 0:
                survival = _wall_survival(w, compartment, start, along(point, 1.0, seam), variance)
                if _chance(w, ticket, 0) > survival:
                    return start, ABSORBED
            return point, compartment
        point, step = along(point, time, step), scaled(1 - time, step)
        ahead = along(point, nudge, normal)
        past = ahead if outer_wall else wrapped(w, ahead)
        beyond = -1 if outer_wall else locate(w, past)
        if beyond < 0:
            axis = 0 if normal[0] else 1 if normal[1] else 2
            if variance > 0 and setup.walls[axis, int(normal[axis] > 0)] == ABSORBING:
                return start, ABSORBED
        elif beyond == compartment or (
            variance > 0 and _chance(w, ticket, bounce) < w.crossing[compartment * setup.species + species, beyond]
        ):
            point, compartment, seam = past, beyond, along(along(seam, 1.0, ahead), -1.0, past)
            continue
        point, step = along(point, -nudge, normal), along(step, -2 * dot(step, normal), normal)
    # A ray that grazes for ever, or that rounding has put on the wrong side, is not taken. So nothing leaks.
    return start, home


@kernel
def _wall_survival(w: World, compartment: int, start: Vector, end: Vector, variance: float) -> float:
    """The chance that the path between two points missed the absorbing walls that bound the compartment."""
    setup, shape = w.setup[0], w.shapes[compartment]
    if shape.radius:
        depths = signed_distance(shape, start) * signed_distance(shape, end)
        return -math.expm1(-2 * depths / variance) if compartment == 0 else 1.0
    survival = 1.0
    for axis in range(3):
        for side in range(2):
            wall, face = side * setup.sides[axis], shape.centre[axis] + (2 * side - 1) * shape.half[axis]
            if (
                not w.shapes[0].radius
                and setup.walls[axis, side] == ABSORBING
                and abs(face - wall) < 1e-9 * abs(setup.sides[axis])
            ):
                survival *= -math.expm1(-2 * (start[axis] - wall) * (end[axis] - wall) / variance)
    return survival
