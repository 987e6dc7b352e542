"""Diffusion along a surface: a Gaussian step in the tangent plane, followed along the geodesic for its length.

Such a step is as likely as its reverse, so it keeps a uniform density exactly.
"""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space.blocks import Lanes, list_flagged, normal_at
from brownzyme._engine.space.lining import has_face, level, nearest_face
from brownzyme._engine.state.molecules import Places
from brownzyme._engine.state.random import Random, next_piece
from brownzyme._engine.vectors import Vector, along, dot, scaled, vector, with_axis

_MIXED = 3.0  # times the squared length of a shape: more variance than this changes nothing


@inlined
def _on_sphere(sigma: float, shape: Any) -> float:
    """The deviation whose geodesics have the mean cosine exp(-sigma^2 / R^2), to fourth order."""
    return sigma if shape.half[0] or not shape.radius else sigma * math.sqrt(1 - (sigma / shape.radius) ** 2 / 6)


@kernel
def glide(
    surface: Any,
    shape: Any,
    random: Random,
    start: Vector,
    normal: Vector,
    variance: float,
    longest: float,
    ticket: Any,
) -> Vector:
    """In equal pieces, whose deviation is at most `longest`."""
    centre = vector(shape.centre)
    length = 2 * (max(shape.half[0], shape.half[1], shape.half[2]) + shape.radius)
    if shape.radius and not shape.half[0] and variance > _MIXED * length * length:
        return along(centre, shape.radius / math.sqrt(dot(normal, normal)), normal)
    variance, offset = min(variance, _MIXED * length * length), along(start, -1.0, centre)
    pieces = max(int(np.ceil(variance / longest**2)), 1)
    sigma = _on_sphere(math.sqrt(variance / pieces), shape)
    for piece in range(pieces):
        if piece:
            ticket, normal = next_piece(random, ticket)
        step = scaled(sigma, normal)
        offset = _over_capsule(shape, offset, step) if shape.radius else _over_box(surface, shape, offset, step)
    return along(centre, 1.0, offset)


@kernel
def _over_capsule(shape: Any, offset: Vector, step: Vector) -> Vector:
    """Great circles on the caps, and a helix on the tube between them."""
    core, radius = shape.half[0], shape.radius
    x = min(max(offset[0], -core), core)
    out = (offset[0] - x, offset[1], offset[2])
    out = scaled(1 / math.sqrt(dot(out, out)), out)
    step = along(step, -dot(step, out), out)
    left, cap = math.sqrt(dot(step, step)), 0.0 if abs(offset[0]) < core else math.copysign(1.0, offset[0])
    way = scaled(1 / (left + 1e-300), step)
    while left > 0:
        axial = 0.0 if cap else way[0]
        if cap:
            gone = radius * math.atan2(abs(out[0]), -cap * way[0]) if core else math.inf
        else:
            gone = (math.copysign(core, axial) - x) / axial if axial else math.inf
        gone, around = min(gone, left), (way[0] - axial, way[1], way[2])
        speed = math.sqrt(dot(around, around)) + 1e-300
        sine, cosine = math.sin(gone * speed / radius), math.cos(gone * speed / radius)
        out, around = (
            along(scaled(cosine, out), sine / speed, around),
            along(scaled(cosine, around), -sine * speed, out),
        )
        x, way, left = x + gone * axial, (around[0] + axial, around[1], around[2]), left - gone
        if left > 0:
            out, cap = (0.0, out[1], out[2]), 0.0 if cap else math.copysign(1.0, axial)
    return x + radius * out[0], radius * out[1], radius * out[2]


@kernel
def _over_box(surface: Any, shape: Any, offset: Vector, step: Vector) -> Vector:
    """At an edge it turns onto the next face. If that is not part of the surface, it wraps or reflects."""
    face = nearest_face(surface, shape, offset)
    offset, step = with_axis(offset, face >> 1, level(shape, face)), with_axis(step, face >> 1, 0.0)
    while True:
        time, edge = 1.0, -1
        for axis in range(3):
            ahead = 2 * axis + int(step[axis] > 0)
            if step[axis] and (level(shape, ahead) - offset[axis]) / step[axis] < time:
                time, edge = max((level(shape, ahead) - offset[axis]) / step[axis], 0.0), ahead
        offset, step = along(offset, time, step), scaled(1 - time, step)
        if edge < 0:
            return offset
        axis = edge >> 1
        offset = with_axis(offset, axis, level(shape, edge))
        if has_face(surface.faces, edge):
            onward = math.copysign(step[axis], -level(shape, face))
            step, face = with_axis(with_axis(step, axis, 0.0), face >> 1, onward), edge
        elif surface.joined[axis]:
            offset = with_axis(offset, axis, -offset[axis])
        else:
            step = with_axis(step, axis, -step[axis])


@kernel
def glide_block(shape: Any, sigma: float, places: Places, slot: int, n: int, lanes: Lanes, thread: int) -> int:
    """Move those that stay on one face, on one cap or on the tube. Lists the others, and returns how many they are."""
    x, y, z, flags = places.x[slot:], places.y[slot:], places.z[slot:], lanes.flags[thread]
    u, v, s = lanes.normals[thread], lanes.normals[thread, n:], lanes.normals[thread, 2 * n :]
    centre, half, radius = vector(shape.centre), vector(shape.half), shape.radius
    if radius:
        _block_on_capsule(x, y, z, u, v, s, flags, n, centre, half[0], radius, _on_sphere(sigma, shape))
        return list_flagged(n, lanes, thread) if half[0] else 0
    inner = scaled(1 - 1e-9, half)
    for i in range(n):
        start = x[i], y[i], z[i]
        a, b, c = along(start, -1.0, centre)
        on_x, on_y, on_z = abs(a) > inner[0], abs(b) > inner[1], abs(c) > inner[2]
        da, db, dc = scaled(sigma, normal_at(u, v, s, i))
        step = 0.0 if on_x else da, 0.0 if on_y else db, 0.0 if on_z else dc
        reached = (abs(a + step[0]) > inner[0]) + (abs(b + step[1]) > inner[1]) + (abs(c + step[2]) > inner[2])
        flags[i] = reached != 1
        x[i], y[i], z[i] = along(start, 1.0 if reached == 1 else 0.0, step)
    return list_flagged(n, lanes, thread)


@kernel
def _block_on_capsule(
    x: Any, y: Any, z: Any, u: Any, v: Any, s: Any, flags: Any, n: int,
    centre: Vector, core: float, radius: float, sigma: float,
) -> None:  # fmt: skip
    per_radius = 1 / radius
    for i in range(n):
        start = x[i], y[i], z[i]
        offset = along(start, -1.0, centre)
        base, on_tube = min(max(offset[0], -core), core), abs(offset[0]) < core
        out, turn = (
            scaled(per_radius, (offset[0] - base, offset[1], offset[2])),
            scaled(sigma * per_radius, normal_at(u, v, s, i)),
        )
        turn = along(turn, -dot(turn, out), out)
        axial = turn[0] if on_tube else 0.0
        turn = turn[0] - axial, turn[1], turn[2]
        squared = dot(turn, turn)
        cosine = 1 + squared * (-1 / 2 + squared * (1 / 24 - squared * (1 / 720)))
        sinc = 1 + squared * (-1 / 6 + squared * (1 / 120 - squared * (1 / 5040)))
        out = along(scaled(cosine, out), sinc, turn)
        end = along((centre[0] + base + radius * axial, centre[1], centre[2]), radius / math.sqrt(dot(out, out)), out)
        crosses = abs(base + radius * axial) > core if on_tube else out[0] * base < 0
        flags[i] = crosses
        x[i], y[i], z[i] = start if crosses else end
