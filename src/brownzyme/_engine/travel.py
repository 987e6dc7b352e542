"""One molecule's displacement, through walls and membranes.

In a plain box each axis is exact at any step. Elsewhere a step is a ray that reflects like a billiard ball, which
keeps a uniform density exactly, and passes a membrane with some chance at each hit. A ray has the kinetics of diffusion
only if it is short beside what it hits, so near a curved surface or an edge the step is cut into pieces.
"""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._compiled.tables import ABSORBING, PERIODIC
from brownzyme._engine.geometry import along, dot, edge_distance, locate, meet, scaled, signed_distance, wrapped
from brownzyme._engine.random import Vector, hashed, to_normals, to_uniform
from brownzyme._engine.world import World

ABSORBED = -1
OUT_OF_REACH = 2.5
"""Deviations. A piece from this far reaches a surface about once in a hundred, and then only with its tip."""
_CLEAR_OF_EDGE = 3.2  # as seldom, in the two directions across an edge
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
def travel(w: World, kind: int, start: Vector, normal: Vector, variance: float, ticket: Any) -> tuple[Vector, int]:
    """Where diffusion with `variance` along each axis ends, and its compartment there or ABSORBED.

    `normal` holds three normal numbers. `ticket` keys any further ones, so that threads need no shared counter.
    """
    setup, compartment = w.setup[0], w.kinds[kind].compartment
    if setup.plain:
        return _in_box(w, start, scaled(math.sqrt(variance), normal), variance, ticket)
    while True:
        pieces = 1.0
        if variance > w.kinds[kind].finest ** 2:
            pieces = max(np.ceil(variance / longest_piece(w, kind, start) ** 2), 1.0)
        part = variance / pieces
        start, beyond = _trace(w, kind, start, scaled(math.sqrt(part), normal), part, ticket)
        if pieces == 1 or beyond < 0:
            return start, beyond
        kind, compartment, variance = kind + (beyond - compartment) * setup.species, beyond, variance - part
        ticket = hashed(w.clock[0].key[0], ticket, np.uint64(0))
        x, y = to_normals(hashed(w.clock[0].key[0], ticket, np.uint64(1)))
        z = to_normals(hashed(w.clock[0].key[0], ticket, np.uint64(2)))[0]
        normal = np.float64(x), np.float64(y), np.float64(z)


@kernel
def shift(w: World, kind: int, start: Vector, step: Vector) -> Vector:
    """Move a molecule by a step that is already known to stay in its compartment. Walls only fold or wrap it."""
    if w.setup[0].plain:
        return _in_box(w, start, step, 0.0, np.uint64(0))[0]
    return _trace(w, kind, start, step, 0.0, np.uint64(0))[0]


@kernel
def longest_piece(w: World, kind: int, point: Vector) -> float:
    """The deviation of the longest piece from here: each surface allows its own, or one that will hardly reach it."""
    home, longest = w.kinds[kind].compartment, math.inf
    for index in range(home, w.setup[0].compartments):
        shape, piece = w.shapes[index], w.pieces[kind, index]
        if piece.face < longest:
            longest = min(longest, max(piece.face, abs(signed_distance(shape, point)) / OUT_OF_REACH))
        if piece.edge < longest:
            longest = min(longest, max(piece.edge, edge_distance(shape, point) / _CLEAR_OF_EDGE))
    return longest


@kernel
def _crossing_chance(w: World, kind: int, beyond: int, variance: float) -> float:
    crossing = w.crossing[kind, beyond]
    kappa = crossing.kappa * math.sqrt(variance)
    if not kappa * crossing.forward > 0:
        return 0.0
    at = kappa / (1 + kappa) * (w.membrane.size - 1.000001)
    row = int(at)
    return crossing.forward / (1 / kappa + w.membrane[row] + (at - row) * (w.membrane[row + 1] - w.membrane[row]))


@kernel
def _in_box(w: World, start: Vector, step: Vector, variance: float, ticket: Any) -> tuple[Vector, int]:
    setup = w.setup[0]
    free = along(start, 1.0, step)
    if setup.absorbs and variance > 0:
        survival = 1.0
        for axis in range(3):
            lower, upper = setup.walls[axis, 0] == ABSORBING, setup.walls[axis, 1] == ABSORBING
            if lower or upper:
                # A reflecting wall unfolds into a second absorbing one, twice as far away.
                size = setup.sides[axis]
                offset, width = (0.0 if lower else size), (size if lower and upper else 2 * size)
                survival *= _bridge_survival(start[axis] + offset, free[axis] + offset, width, variance)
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
        offset = image * width
        for sign, product in ((1.0, offset * (offset + b - a)), (-1.0, (offset + a) * (offset + b))):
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
        elif beyond == compartment or _chance(w, ticket, bounce) < _crossing_chance(
            w, compartment * setup.species + species, beyond, variance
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
