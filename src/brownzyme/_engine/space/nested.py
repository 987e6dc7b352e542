"""The answers of boxes, spheres and capsules that may lie within each other."""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.layout import Geometry
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space.blocks import ABSORBING_MARGIN, Lanes, flag_leavers, move_unflagged, normal_at
from brownzyme._engine.space.overlap import with_solid
from brownzyme._engine.space.rays import locate, longest_piece, shift, travel
from brownzyme._engine.space.sight import hidden_volume, in_sight
from brownzyme._engine.space.solids import beyond_core
from brownzyme._engine.state.molecules import Places
from brownzyme._engine.vectors import Vector, along, dot, scaled, vector, wrapped

__all__ = ["hidden_volume", "in_sight", "locate", "shift", "travel"]
_WALL_MARGIN = 4.0  # deviations, so that the part-step after a domain's exit does not reach a membrane


@inlined
def holds_midpoint(space: Geometry, compartment: int, point: Vector) -> bool:
    return space.frame[0].compartments == 1 or locate(space, point) == compartment


@kernel
def move_block(
    space: Any, kind: int, sigma: float, places: Places, slot: int, n: int, lanes: Lanes, thread: int
) -> int:
    frame, home = space.frame[0], space.homes[kind]
    x, y, z, flags = places.x[slot:], places.y[slot:], places.z[slot:], lanes.flags[thread]
    u, v, s = lanes.normals[thread], lanes.normals[thread, n:], lanes.normals[thread, 2 * n :]
    if space.shapes[home.compartment].mesh < 0:
        flag_leavers(frame, space.shapes[home.compartment], sigma, places, slot, n, lanes, thread)
    else:
        flags[:n] = False
    if sigma > home.finest:
        for i in range(n):
            flags[i] |= longest_piece(space, kind, (x[i], y[i], z[i])) < sigma
    if space.shapes[home.compartment].mesh >= 0:
        margin = ABSORBING_MARGIN * sigma * (frame.absorbs and home.compartment == 0)
        space.bodies.flag_near(space, home.compartment, True, margin, sigma, places, slot, n, lanes, thread)
    for other in range(home.compartment + 1, frame.barriers):
        child = space.shapes[other]
        if child.parent == home.compartment and child.mesh >= 0:
            space.bodies.flag_near(space, other, False, 0.0, sigma, places, slot, n, lanes, thread)
        elif child.parent == home.compartment:
            centre, half, radius = vector(child.centre), vector(child.half), child.radius
            for i in range(n):
                step = scaled(sigma / 2, normal_at(u, v, s, i))
                middle, reach = along((x[i], y[i], z[i]), 1.0, step), radius + math.sqrt(dot(step, step))
                flags[i] |= beyond_core(middle, centre, half) <= reach * reach
    pending = move_unflagged(sigma, places, slot, n, lanes, thread)
    if frame.barriers == 1 and space.shapes[0].radius and not frame.absorbs and sigma <= home.finest:
        return _bounce_once(space.shapes[0], sigma, places, slot, n, pending, lanes, thread)
    return pending


@kernel
def _bounce_once(
    shape: Any, sigma: float, places: Places, slot: int, n: int, count: int, lanes: Lanes, thread: int
) -> int:
    """Finish those of the pending molecules that reflect only once, five times faster than the general ray.

    In a capsule, their whole path must lie in the tube or under one cap.
    """
    x, y, z, pending, left = places.x[slot:], places.y[slot:], places.z[slot:], lanes.pending[thread], 0
    u, v, s = lanes.normals[thread], lanes.normals[thread, n:], lanes.normals[thread, 2 * n :]
    core, squared = shape.half[0], shape.radius**2
    for entry in range(count):
        i = np.uint64(pending[entry])
        start, step = (x[i], y[i], z[i]), scaled(sigma, normal_at(u, v, s, i))
        base, in_tube = min(max(start[0], -core), core), abs(start[0]) < core
        out, across = (start[0] - base, start[1], start[2]), (0.0 if in_tube else step[0], step[1], step[2])
        a, b = dot(across, across), dot(out, across)
        root = math.sqrt(b * b + a * (squared - dot(out, out)))
        time = (root - b) / a
        # The step's part along the normal, at the wall, is `root`.
        hit = along(out, time, across)
        end = along(along(out, 1.0, across), -2 * (1 - time) * root / squared, hit)
        shifted = base + step[0] - across[0]
        stays = abs(shifted) < core if in_tube else min(hit[0] * base, end[0] * base) >= 0
        inside = (dot(end, end) < squared) & stays & (time <= 1)
        x[i], y[i], z[i] = (shifted + end[0], end[1], end[2]) if inside else start
        pending[np.uint64(left)] = i
        left += not inside
    return left


@kernel
def clearance(space: Any, compartment: int, point: Vector, sigma: float) -> float:
    """Periodic walls count as surfaces."""
    room = space.bodies.room(space, space.shapes[compartment], point)
    for other in range(compartment + 1, space.frame[0].barriers):
        if space.shapes[other].parent == compartment:
            room = min(room, space.bodies.room(space, space.shapes[other], point))
    return room - _WALL_MARGIN * sigma


@kernel
def ball_volume(space: Geometry, compartment: int, centre: Vector, radius: float, period: Any) -> float:
    volume = with_solid(space.shapes[compartment], centre, radius, period)
    for other in range(compartment + 1, space.frame[0].compartments):
        if space.shapes[other].parent == compartment:
            volume -= with_solid(space.shapes[other], centre, radius, period)
    return max(volume, 0.0)


@inlined
def may_hide(space: Geometry, compartment: int, squared: float) -> bool:
    return squared > space.shapes[compartment].sight ** 2


@kernel
def can_meet(space: Geometry, compartment: int, centre: Vector, apart: Vector) -> bool:
    frame = space.frame[0]
    if frame.compartments == 1:
        return True
    other = wrapped(frame, along(centre, 1.0, apart))
    if other != along(centre, 1.0, apart) and locate(space, wrapped(frame, along(centre, 0.5, apart))) != compartment:
        return False
    return not math.sqrt(dot(apart, apart)) > space.shapes[compartment].sight or (
        in_sight(space, compartment, centre, along(centre, 1.0, apart))
        and in_sight(space, compartment, other, along(other, -1.0, apart))
    )
