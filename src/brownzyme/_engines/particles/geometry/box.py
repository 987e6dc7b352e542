"""Diffusion in a box or a rectangle without membranes. Each axis is exact at any step."""

import math

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import Bits
from brownzyme._engines.particles.geometry.blocks import BlockWorkspace, flag_near_absorbing, list_flagged
from brownzyme._engines.particles.geometry.solids.solid import DOMAIN_MARGIN, squared_from_box
from brownzyme._engines.particles.state.molecules import Molecules
from brownzyme._engines.particles.state.random import Random, ticket_uniform
from brownzyme._engines.particles.vectors import ORIGIN, Vector, along, scaled, separation, vector, within_sheet
from brownzyme._tables.geometry import ABSORBING, PERIODIC, Frame, Geometry


@inlined
def _wrap(x: float, side: float, per_side: float) -> float:
    return abs(x - side * np.floor(x * per_side))


@inlined
def _fold(x: float, side: float, per_side: float) -> float:
    return min(abs(x - 2 * side * np.rint(0.5 * x * per_side)), side)


@inlined
def _between_walls(frame: Frame, axis: int, x: float) -> float:
    side = frame.sides[axis]
    if 0 <= x < side:
        return x
    return _wrap(x, side, 1 / side) if frame.walls[axis, 0] == PERIODIC else _fold(x, side, 1 / side)


@inlined
def _in_box(frame: Frame, point: Vector) -> Vector:
    """Return where the end of a free path lies once periodic walls have wrapped it and the others have reflected it."""
    return _between_walls(frame, 0, point[0]), _between_walls(frame, 1, point[1]), _between_walls(frame, 2, point[2])


@kernel
def travel(
    space: Geometry, population: int, random: Random, start: Vector, normal: Vector, variance: float, ticket: Bits
) -> tuple[Vector, int]:
    frame = space.frame
    free = along(start, 1.0, within_sheet(frame.dimension, scaled(math.sqrt(variance), normal)))
    if frame.absorbs and variance > 0:
        survival = 1.0
        for axis in range(3):
            lower, upper = frame.walls[axis, 0] == ABSORBING, frame.walls[axis, 1] == ABSORBING
            if lower or upper:
                # A reflecting wall unfolds into a second absorbing one, twice as far away.
                side = frame.sides[axis]
                offset = 0.0 if lower else side
                width = side if lower and upper else 2 * side
                survival *= _bridge_survival(start[axis] + offset, free[axis] + offset, width, variance)
        if ticket_uniform(random, ticket, 0) > survival:
            return start, -1
    return _in_box(frame, free), 0


@kernel
def _bridge_survival(a: float, b: float, width: float, variance: float) -> float:
    """Return the probability that a Brownian path from a to b has stayed within (0, width), by the method of images.

    With w the width and s² the variance, it is the sum over all whole n of
    exp(-2 n w (n w + b - a) / s²) - exp(-2 (n w + a) (n w + b) / s²).
    """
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
def move_block(
    space: Geometry,
    population: int,
    rms: float,
    molecules: Molecules,
    slot: int,
    n: int,
    blocks: BlockWorkspace,
    thread: int,
) -> int:
    frame = space.frame
    if frame.absorbs:
        flag_near_absorbing(frame, space.shapes[0], rms, molecules, slot, n, blocks, thread)
    for axis, coordinates in enumerate((molecules.x, molecules.y, molecules.z)):
        own, normals = coordinates[slot : slot + n], blocks.normals[thread, axis * n :]
        side, is_periodic = frame.sides[axis], frame.walls[axis, 0] == PERIODIC
        if frame.absorbs:
            _move_unflagged(own, normals, blocks.flags[thread], rms, side, is_periodic)
        else:
            _move_axis(own, normals, rms, side, is_periodic)
    return list_flagged(blocks, thread, n) if frame.absorbs else 0


@kernel
def _move_unflagged(
    coordinates: NDArray, normals: NDArray, flags: NDArray, rms: float, side: float, is_periodic: bool
) -> None:
    per_side = 1 / side
    for i in range(coordinates.size):
        free = coordinates[i] + rms * normals[i]
        moved = _wrap(free, side, per_side) if is_periodic else _fold(free, side, per_side)
        coordinates[i] = coordinates[i] if flags[i] else moved


@kernel
def _move_axis(coordinates: NDArray, normals: NDArray, rms: float, side: float, is_periodic: bool) -> None:
    per_side = 1 / side
    if is_periodic:
        for i in range(coordinates.size):
            coordinates[i] = _wrap(coordinates[i] + rms * normals[i], side, per_side)
    else:
        for i in range(coordinates.size):
            coordinates[i] = _fold(coordinates[i] + rms * normals[i], side, per_side)


@kernel
def clearance(space: Geometry, population: int, point: Vector) -> float:
    """Wrapping and folding a domain are exact, so it is bounded only where the wall absorbs or reacts."""
    frame, traits, radius = space.frame, space.populations[population], math.inf
    for box in space.reactive_boxes[traits.reactive_boxes : traits.reactive_boxes_end]:
        squared = squared_from_box(separation(frame, vector(box.centre), point), ORIGIN, vector(box.half))
        radius = min(radius, math.sqrt(squared) - DOMAIN_MARGIN * traits.rms_step)
    if frame.absorbs:
        for axis in range(3):
            for side in range(2):
                if frame.walls[axis, side] == ABSORBING:
                    radius = min(radius, abs(point[axis] - side * frame.sides[axis]))
    return radius


@kernel
def shift(space: Geometry, population: int, random: Random, start: Vector, step: Vector) -> Vector:
    return _in_box(space.frame, along(start, 1.0, step))
