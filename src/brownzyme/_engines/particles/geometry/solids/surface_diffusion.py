"""Diffusion on the surface of a solid: a Gaussian step in the tangent plane, followed along a geodesic for its length.

Such a step is as likely as its reverse, so it keeps a uniform density exactly.
"""

import math

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import Bits
from brownzyme._engines.particles.geometry.blocks import (
    BlockWorkspace,
    all_pending,
    coordinates_from,
    list_flagged,
    normal_at,
    normals_of,
)
from brownzyme._engines.particles.geometry.solids.faces import has_face, level, nearest_face
from brownzyme._engines.particles.geometry.solids.solid import from_core
from brownzyme._engines.particles.state.molecules import Molecules
from brownzyme._engines.particles.state.random import Random, next_substep
from brownzyme._engines.particles.vectors import Vector, along, dot, minus, norm, scaled, vector, with_axis
from brownzyme._tables.geometry import Geometry, Shape, Surface

_MIXED = 3.0  # times the squared length of a shape. More variance than this changes nothing.


@inlined
def _surface_of(space: Geometry, population: int) -> Surface:
    return space.surfaces[space.locations[space.populations[population].location].surface]


@inlined
def _corrected_rms(rms: float, shape: Shape) -> float:
    """Return the rms displacement s' whose geodesics on a sphere have the mean cosine of diffusion, exp(-s² / R²).

    To fourth order, s'² = s² (1 - s² / (6 R²)). Other shapes need no correction.
    """
    return rms if shape.half[0] or not shape.radius else rms * math.sqrt(1 - (rms / shape.radius) ** 2 / 6)


@kernel
def travel(
    space: Geometry, population: int, random: Random, start: Vector, normal: Vector, variance: float, ticket: Bits
) -> tuple[Vector, int]:
    """The move is cut into equal substeps."""
    traits, surface = space.populations[population], _surface_of(space, population)
    shape = space.shapes[surface.owner]
    centre = vector(shape.centre)
    length = 2 * (max(shape.half[0], shape.half[1], shape.half[2]) + shape.radius)
    if shape.radius and not shape.half[0] and variance > _MIXED * length * length:
        return along(centre, shape.radius / norm(normal), normal), traits.compartment
    variance = min(variance, _MIXED * length * length)
    substeps = max(int(np.ceil(variance / traits.shortest_substep**2)), 1)
    rms, offset = _corrected_rms(math.sqrt(variance / substeps), shape), minus(start, centre)
    for substep in range(substeps):
        if substep:
            ticket, normal = next_substep(random, ticket)
        step = scaled(rms, normal)
        offset = _over_capsule(shape, offset, step) if shape.radius else _over_box(surface, shape, offset, step)
    return along(centre, 1.0, offset), traits.compartment


@kernel
def _over_capsule(shape: Shape, offset: Vector, step: Vector) -> Vector:
    """Return the end of a geodesic, which is a great circle on each cap and a helix on the tube between them."""
    core, radius = shape.half[0], shape.radius
    x, out = from_core(shape, offset)
    out = scaled(1 / norm(out), out)
    step = along(step, -dot(step, out), out)
    left = norm(step)
    cap = 0.0 if abs(offset[0]) < core else math.copysign(1.0, offset[0])  # the sign of its cap, or 0 on the tube
    way = scaled(1 / (left + 1e-300), step)
    while left > 0:
        axial = 0.0 if cap else way[0]
        if cap:
            gone = radius * math.atan2(abs(out[0]), -cap * way[0]) if core else math.inf
        else:
            gone = (math.copysign(core, axial) - x) / axial if axial else math.inf
        gone = min(gone, left)
        around = (way[0] - axial, way[1], way[2])
        speed = norm(around) + 1e-300
        sine, cosine = math.sin(gone * speed / radius), math.cos(gone * speed / radius)
        turned = along(scaled(cosine, around), -sine * speed, out)
        out = along(scaled(cosine, out), sine / speed, around)
        way = (turned[0] + axial, turned[1], turned[2])
        x += gone * axial
        left -= gone
        if left > 0:
            out = (0.0, out[1], out[2])
            cap = 0.0 if cap else math.copysign(1.0, axial)
    return x + radius * out[0], radius * out[1], radius * out[2]


@kernel
def _over_box(surface: Surface, shape: Shape, offset: Vector, step: Vector) -> Vector:
    """Return the end of a geodesic. At an edge it turns onto the next face, or if there is none, wraps or reflects."""
    face = nearest_face(surface, shape, offset)
    offset = with_axis(offset, face >> 1, level(shape, face))
    step = with_axis(step, face >> 1, 0.0)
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
            step = with_axis(with_axis(step, axis, 0.0), face >> 1, onward)
            face = edge
        elif surface.joined[axis]:
            offset = with_axis(offset, axis, -offset[axis])
        else:
            step = with_axis(step, axis, -step[axis])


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
    """A block takes one substep at once, for the molecules that stay on one face, on one cap or on the tube."""
    if rms > space.populations[population].shortest_substep:
        return all_pending(blocks, thread, n)
    shape, flags = space.shapes[_surface_of(space, population).owner], blocks.flags[thread]
    x, y, z = coordinates_from(molecules, slot)
    u, v, w = normals_of(blocks, thread, n)
    centre, half = vector(shape.centre), vector(shape.half)
    if shape.radius:
        _block_on_capsule(x, y, z, u, v, w, flags, n, centre, half[0], shape.radius, _corrected_rms(rms, shape))
        return list_flagged(blocks, thread, n) if half[0] else 0
    inner = scaled(1 - 1e-9, half)
    for i in range(n):
        start = x[i], y[i], z[i]
        a, b, c = minus(start, centre)
        on_x, on_y, on_z = abs(a) > inner[0], abs(b) > inner[1], abs(c) > inner[2]
        da, db, dc = scaled(rms, normal_at(u, v, w, i))
        step = 0.0 if on_x else da, 0.0 if on_y else db, 0.0 if on_z else dc
        faces_reached = (abs(a + step[0]) > inner[0]) + (abs(b + step[1]) > inner[1]) + (abs(c + step[2]) > inner[2])
        flags[i] = faces_reached != 1
        x[i], y[i], z[i] = along(start, 1.0 if faces_reached == 1 else 0.0, step)
    return list_flagged(blocks, thread, n)


@kernel
def _block_on_capsule(
    x: NDArray, y: NDArray, z: NDArray, u: NDArray, v: NDArray, w: NDArray, flags: NDArray, n: int,
    centre: Vector, core: float, radius: float, rms: float,
) -> None:  # fmt: skip
    """Turn each molecule about the core by its step, with series for the sine and cosine.

    Flag those that cross a rim.
    """
    per_radius = 1 / radius
    for i in range(n):
        start = x[i], y[i], z[i]
        offset = minus(start, centre)
        base, on_tube = min(max(offset[0], -core), core), abs(offset[0]) < core
        out = scaled(per_radius, (offset[0] - base, offset[1], offset[2]))
        turn = scaled(rms * per_radius, normal_at(u, v, w, i))
        turn = along(turn, -dot(turn, out), out)
        axial = turn[0] if on_tube else 0.0
        turn = turn[0] - axial, turn[1], turn[2]
        squared = dot(turn, turn)
        cosine = 1 + squared * (-1 / 2 + squared * (1 / 24 - squared * (1 / 720)))
        sinc = 1 + squared * (-1 / 6 + squared * (1 / 120 - squared * (1 / 5040)))
        out = along(scaled(cosine, out), sinc, turn)
        end = along((centre[0] + base + radius * axial, centre[1], centre[2]), radius / norm(out), out)
        crosses = abs(base + radius * axial) > core if on_tube else out[0] * base < 0
        flags[i] = crosses
        x[i], y[i], z[i] = start if crosses else end
