"""One molecule's displacement among nested shapes, through walls and membranes.

A step is a ray that reflects like a billiard ball, which keeps a uniform density exactly, and passes a membrane with
some chance at each hit. A ray has the kinetics of diffusion only if it is short beside what it hits, so near a curved
surface or an edge the step is cut into pieces.
"""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.layout import ABSORBING
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.state.random import Random, next_piece, ticket_chance
from brownzyme._engine.vectors import Vector, along, dot, scaled, separation, vector, wrapped

ABSORBED = -1
OUT_OF_REACH = 2.5
"""Deviations. A piece from this far reaches a surface about once in a hundred, and then only with its tip."""
_BRIDGED = 4.0  # deviations: a greater depth beneath a mesh is not measured
_MOST_BOUNCES = 100_000


@inlined
def _is_box(shape: Any) -> bool:
    return not shape.radius and shape.mesh < 0


@kernel
def locate(space: Any, point: Vector) -> int:
    for compartment in range(space.frame[0].compartments - 1, -1, -1):
        if space.bodies.holds(space, space.shapes[compartment], point):
            return compartment
    return -1


@kernel
def travel(
    space: Any, random: Random, kind: int, start: Vector, normal: Vector, variance: float, ticket: Any
) -> tuple[Vector, int]:
    compartment = space.homes[kind].compartment
    if variance > space.homes[kind].mixed:
        return _anywhere(space, random, compartment, ticket), compartment
    while True:
        pieces = 1.0
        if variance > space.homes[kind].finest ** 2:
            pieces = max(np.ceil(variance / longest_piece(space, kind, start) ** 2), 1.0)
        part = variance / pieces
        start, beyond = _trace(space, random, kind, start, scaled(math.sqrt(part), normal), part, ticket)
        if pieces == 1 or beyond < 0:
            return start, beyond
        kind, compartment, variance = kind + (beyond - compartment) * space.frame[0].species, beyond, variance - part
        ticket, normal = next_piece(random, ticket)
        normal = normal[0], normal[1], normal[2] * space.frame[0].depth


@kernel
def _anywhere(space: Any, random: Random, compartment: int, ticket: Any) -> Vector:
    shape, draws = space.shapes[compartment], 0
    while True:
        u, v, w = ticket_chance(random, ticket, draws), ticket_chance(random, ticket, draws + 1), 0.5
        w = ticket_chance(random, ticket, draws + 2) if space.frame[0].depth else w
        (x, y, z), draws = along(vector(shape.half), shape.radius, (1.0, 1.0, 1.0)), draws + 3
        point = along(vector(shape.centre), 2.0, ((u - 0.5) * x, (v - 0.5) * y, (w - 0.5) * z))
        if locate(space, point) == compartment:
            return point


@inlined
def shift(space: Any, random: Random, kind: int, start: Vector, step: Vector) -> Vector:
    return _trace(space, random, kind, start, step, 0.0, np.uint64(0))[0]


@kernel
def longest_piece(space: Any, kind: int, point: Vector) -> float:
    """The deviation of the longest piece from here: each surface allows its own, or one that will hardly reach it."""
    frame, home, longest = space.frame[0], space.homes[kind].compartment, math.inf
    for index in range(home, frame.barriers):
        shape, piece = space.shapes[index], space.pieces[kind, index]
        longest = _beside(space, shape, piece, point, index == home, longest)
        if index != home and (frame.period[0] or frame.period[1] or frame.period[2]):
            image = along(vector(shape.centre), 1.0, separation(frame, vector(shape.centre), point))
            longest = _beside(space, shape, piece, image, False, longest)
    return longest


@inlined
def _beside(space: Any, shape: Any, piece: Any, point: Vector, inside: bool, longest: float) -> float:
    if piece.face < longest:
        longest = min(longest, max(piece.face, space.bodies.room(space, shape, point) / OUT_OF_REACH))
    if piece.edge < longest:
        longest = min(longest, max(piece.edge, space.bodies.piece_at_edges(space, shape, point, inside)))
    return longest


@kernel
def _crossing_chance(space: Any, kind: int, beyond: int, variance: float) -> float:
    crossing = space.crossing[kind, beyond]
    kappa = crossing.kappa * math.sqrt(variance)
    if not kappa * crossing.forward > 0:
        return 0.0
    at = kappa / (1 + kappa) * (space.membrane.size - 1.000001)
    row = int(at)
    return crossing.forward / (
        1 / kappa + space.membrane[row] + (at - row) * (space.membrane[row + 1] - space.membrane[row])
    )


@kernel
def _trace(
    space: Any, random: Random, kind: int, start: Vector, step: Vector, variance: float, ticket: Any
) -> tuple[Vector, int]:
    frame, home = space.frame[0], space.homes[kind].compartment
    species, nudge = kind - home * frame.species, frame.nudge
    point, compartment, seam = start, home, (0.0, 0.0, 0.0)
    for bounce in range(1, _MOST_BOUNCES):
        time, normal = space.bodies.meet(space, space.shapes[compartment], point, step, True)
        met, doubtful = compartment, bounce > 1 or not frame.meshed
        for other in range(compartment + 1, frame.barriers):
            if space.shapes[other].parent == compartment:
                sooner, facing = space.bodies.meet(space, space.shapes[other], point, step, False)
                doubtful |= space.shapes[other].mesh < 0
                if sooner < time:
                    time, normal, met = sooner, facing, other
        if time >= 1:
            point = along(point, 1.0, step)
            # No ray slips through a mesh, so only one that has been turned or passed on need be looked up there.
            if doubtful and locate(space, point) != compartment:
                break
            if frame.absorbs and variance > 0:
                survival = _wall_survival(space, compartment, start, along(point, 1.0, seam), variance)
                if ticket_chance(random, ticket, 0) > survival:
                    return start, ABSORBED
            return point, compartment
        point, step = along(point, time, step), scaled(1 - time, step)
        ahead = along(point, nudge, normal)
        sealed = space.shapes[met].mesh >= 0 and (met >= frame.compartments or not space.homes[kind].crosses)
        outer_wall = met == 0 and not _is_box(space.shapes[0])
        past = ahead if outer_wall or sealed else wrapped(frame, ahead)
        beyond = -1 if outer_wall or sealed else locate(space, past)
        if beyond < 0:
            axis = 0 if normal[0] else 1 if normal[1] else 2
            taken = variance > 0 and frame.walls[axis, int(normal[axis] > 0)] == ABSORBING
            if taken and (space.bodies.absorbs(space, space.shapes[0], point) if outer_wall else not sealed):
                return start, ABSORBED
        elif beyond == compartment or ticket_chance(random, ticket, bounce) < _crossing_chance(
            space, compartment * frame.species + species, beyond, variance
        ):
            point, compartment, seam = past, beyond, along(along(seam, 1.0, ahead), -1.0, past)
            continue
        point, step = along(point, -nudge, normal), along(step, -2 * dot(step, normal), normal)
    # A ray that grazes for ever, or that rounding has put on the wrong side, is not taken. So nothing leaks.
    return start, home


@kernel
def _wall_survival(space: Any, compartment: int, start: Vector, end: Vector, variance: float) -> float:
    """The chance that the path between two points missed the absorbing walls that bound the compartment."""
    frame, shape = space.frame[0], space.shapes[compartment]
    if not _is_box(shape):
        if compartment > 0:
            return 1.0
        most = _BRIDGED * math.sqrt(variance)
        before, after = space.bodies.depth(space, shape, start, most), space.bodies.depth(space, shape, end, most)
        return -math.expm1(-2 * before * after / variance)
    survival = 1.0
    for axis in range(3):
        for side in range(2):
            wall, face = side * frame.sides[axis], shape.centre[axis] + (2 * side - 1) * shape.half[axis]
            if (
                _is_box(space.shapes[0])
                and frame.walls[axis, side] == ABSORBING
                and abs(face - wall) < 1e-9 * abs(frame.sides[axis])
            ):
                survival *= -math.expm1(-2 * (start[axis] - wall) * (end[axis] - wall) / variance)
    return survival
