"""One molecule's displacement among shapes, through walls and membranes.

A step is a ray that reflects like a billiard ball, which keeps a uniform density exactly, and that passes a membrane
with some probability at each hit. A ray has the kinetics of diffusion only if it is short beside what it hits, so near
a curved surface or an edge the step is cut into substeps.
"""

import math

import numpy as np

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import Bits
from brownzyme._engines.particles.geometry import shapes
from brownzyme._engines.particles.geometry.absorption import wall_absorbs, wall_survival
from brownzyme._engines.particles.geometry.places import locate
from brownzyme._engines.particles.geometry.shapes import is_box
from brownzyme._engines.particles.geometry.solids.solid import CLEAR_OF_EDGE, OUT_OF_REACH
from brownzyme._engines.particles.state.random import Random, next_substep, ticket_uniform
from brownzyme._engines.particles.vectors import (
    ORIGIN,
    Vector,
    along,
    dot,
    minus,
    scaled,
    separation,
    vector,
    within_sheet,
    wrapped,
)
from brownzyme._tables.geometry import Geometry, Shape, Substep

ABSORBED = -1
_MOST_BOUNCES = 100_000


@kernel
def travel(
    space: Geometry, population: int, random: Random, start: Vector, normal: Vector, variance: float, ticket: Bits
) -> tuple[Vector, int]:
    compartment = space.populations[population].compartment
    if variance > space.populations[population].mixing_variance:
        return _anywhere(space, random, compartment, ticket), compartment
    while True:
        substeps = 1.0
        if variance > space.populations[population].shortest_substep ** 2:
            substeps = max(np.ceil(variance / longest_substep(space, population, start) ** 2), 1.0)
        part = variance / substeps
        step = within_sheet(space.frame.dimension, scaled(math.sqrt(part), normal))
        start, beyond = trace(space, population, random, start, step, part, ticket)
        if substeps == 1 or beyond == ABSORBED:
            return start, beyond
        population += (beyond - compartment) * space.frame.species
        compartment = beyond
        variance -= part
        ticket, normal = next_substep(random, ticket)


@kernel
def shift(space: Geometry, population: int, random: Random, start: Vector, step: Vector) -> Vector:
    return trace(space, population, random, start, step, 0.0, np.uint64(0))[0]


@kernel
def _anywhere(space: Geometry, random: Random, compartment: int, ticket: Bits) -> Vector:
    """Return a uniform point of a compartment."""
    shape, draws = space.shapes[compartment], 0
    x, y, z = along(vector(shape.half), shape.radius, (1.0, 1.0, 1.0))
    while True:
        u, v = ticket_uniform(random, ticket, draws), ticket_uniform(random, ticket, draws + 1)
        w = ticket_uniform(random, ticket, draws + 2) if space.frame.dimension == 3 else 0.5
        point = along(vector(shape.centre), 2.0, ((u - 0.5) * x, (v - 0.5) * y, (w - 0.5) * z))
        if locate(space, point) == compartment:
            return point
        draws += 3


@kernel
def longest_substep(space: Geometry, population: int, point: Vector) -> float:
    """Return the longest rms displacement of a substep from a point.

    Each surface allows a substep of its own length, or a longer one that will hardly reach it.
    """
    frame, compartment, longest = space.frame, space.populations[population].compartment, math.inf
    for index in range(compartment, frame.barriers):
        shape, allowed = space.shapes[index], space.substeps[population, index]
        longest = _substep_beside(space, shape, allowed, point, index == compartment, longest)
        if index != compartment and (frame.period[0] or frame.period[1] or frame.period[2]):
            image = along(vector(shape.centre), 1.0, separation(frame, vector(shape.centre), point))
            longest = _substep_beside(space, shape, allowed, image, False, longest)
    return longest


@inlined
def _substep_beside(
    space: Geometry, shape: Shape, allowed: Substep, point: Vector, is_inside: bool, longest: float
) -> float:
    if allowed.face < longest:
        longest = min(longest, max(allowed.face, shapes.least_distance(space, shape, point) / OUT_OF_REACH))
    if allowed.edge < longest and shape.is_sink:
        # The rim of the absorbing patch lies both in the wall and in the region's surface.
        to_rim = max(shapes.least_distance(space, shape, point), shapes.least_distance(space, space.shapes[0], point))
        longest = min(longest, max(allowed.edge, to_rim / CLEAR_OF_EDGE))
    elif allowed.edge < longest:
        longest = min(longest, max(allowed.edge, shapes.substep_at_edges(space, shape, point, is_inside)))
    return longest


@kernel
def crossing_probability(space: Geometry, population: int, beyond: int, variance: float) -> float:
    """Return the probability that a ray with that variance passes the membrane to another compartment when it hits it.

    An open mesh may stand in place of that compartment.

    While it is small, it is P sqrt(π dt / D) for the permeability P in µm/s (Erban and Chapman, 2007).
    """
    crossing, table = space.crossings[population, beyond], space.membrane
    kappa = crossing.kappa * math.sqrt(variance)
    if not kappa * crossing.forward > 0:
        return 0.0
    at = kappa / (1 + kappa) * (table.size - 1.000001)
    row = int(at)
    return crossing.forward / (1 / kappa + table[row] + (at - row) * (table[row + 1] - table[row]))


@kernel
def trace(
    space: Geometry, population: int, random: Random, start: Vector, step: Vector, variance: float, ticket: Bits
) -> tuple[Vector, int]:
    """Follow one ray, and return its end and its compartment there.

    Without a variance, nothing passes or absorbs it.
    """
    frame, traits = space.frame, space.populations[population]
    species = population - traits.compartment * frame.species
    point, compartment = start, traits.compartment
    unwrapping = ORIGIN  # Added to the point, this undoes the periodic walls that the ray has passed.
    for bounce in range(1, _MOST_BOUNCES):
        time, normal = shapes.meet(space, space.shapes[compartment], point, step, True)
        met = compartment
        # No ray slips through a mesh, so there only one that has been turned or passed on need be located again.
        is_doubtful = bounce > 1 or not frame.has_meshes
        for other in range(compartment + 1, frame.barriers):
            if shapes.stands_in(space.shapes[other], compartment):
                sooner, facing = shapes.meet(space, space.shapes[other], point, step, False)
                is_doubtful |= space.shapes[other].mesh < 0
                if sooner < time:
                    time, normal, met = sooner, facing, other
        if time >= 1:
            point = along(point, 1.0, step)
            if is_doubtful and locate(space, point) != compartment:
                break
            if frame.absorbs and variance > 0:
                survival = wall_survival(space, compartment, start, along(point, 1.0, unwrapping), variance)
                if ticket_uniform(random, ticket, 0) > survival:
                    return start, ABSORBED
            return point, compartment
        point, step = along(point, time, step), scaled(1 - time, step)
        ahead, behind = along(point, frame.nudge, normal), along(point, -frame.nudge, normal)
        if met >= frame.compartments and ticket_uniform(random, ticket, bounce) < crossing_probability(
            space, compartment * frame.species + species, met, variance
        ):
            point = ahead
            continue
        may_pass = met < frame.compartments and (traits.crosses_membranes or space.shapes[met].reaches_wall)
        is_sealed = space.shapes[met].mesh >= 0 and not may_pass
        is_curved_wall = met == 0 and not is_box(space.shapes[0])
        past, beyond = ahead, -1
        if not (is_curved_wall or is_sealed):
            past = wrapped(frame, ahead)
            beyond = locate(space, past)
        if beyond < 0:
            is_wall = is_curved_wall or not is_sealed
            if frame.absorbs and variance > 0 and is_wall and wall_absorbs(space, behind, normal):
                return start, ABSORBED
        elif beyond == compartment or ticket_uniform(random, ticket, bounce) < crossing_probability(
            space, compartment * frame.species + species, beyond, variance
        ):
            point, compartment = past, beyond
            unwrapping = minus(along(unwrapping, 1.0, ahead), past)
            continue
        point = behind
        step = along(step, -2 * dot(step, normal), normal)
    # A ray that grazes for ever, or that rounding has put on the wrong side, is not taken. So nothing leaks.
    return start, traits.compartment
