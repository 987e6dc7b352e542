"""Moves a block of molecules beside a mesh. Most learn from its grid that they are clear, and few need a ray."""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.layout import EIGHTHS, Geometry
from brownzyme._compiled.policy import kernel
from brownzyme._engine.space.blocks import Lanes, normal_at
from brownzyme._engine.space.meshes import triangles, waves
from brownzyme._engine.space.meshes.triangles import ENTERING, LEAVING, NEITHER
from brownzyme._engine.space.solids import beyond_core
from brownzyme._engine.state.molecules import Places
from brownzyme._engine.vectors import along, dot, scaled, vector

_BOUNCES = 3
_GRAZING = 1e-3  # the sine of its angle


@kernel
def _rooms_needed(
    x: Any, y: Any, z: Any, u: Any, v: Any, s: Any, wanted: Any, n: int, sigma: float, margin: float, mesh: Any
) -> None:
    """The cell of each step's middle, and in the lowest byte the distance from the mesh that it must have."""
    low, per_cell, cells = vector(mesh.low), mesh.per_cell, scaled(1.0, vector(mesh.cells))
    centre, sides = vector(mesh.centre), vector(mesh.half)
    for i in range(n):
        half = scaled(sigma / 2, normal_at(u, v, s, i))
        middle, reach = along((x[i], y[i], z[i]), 1.0, half), math.sqrt(dot(half, half)) + margin
        cell, way = triangles.in_grid(middle, low, per_cell, cells)
        needed = min(EIGHTHS * (reach * per_cell + math.sqrt(dot(way, way))) + 1, 255.0)
        wanted[i] = np.int32(256 * cell + (needed if beyond_core(middle, centre, sides) <= reach * reach else 0.0))


@kernel
def flag_near(
    space: Geometry, index: int, inside: bool, margin: float, sigma: float, places: Places,
    slot: int, n: int, lanes: Lanes, thread: int,
) -> None:  # fmt: skip
    """Where the mesh is all that there is to meet, those that only reflect are moved at once."""
    mesh, flags, wanted = space.meshes.rows[space.shapes[index].mesh], lanes.flags[thread], lanes.pending[thread]
    x, y, z, cells = places.x[slot:], places.y[slot:], places.z[slot:], space.meshes.cells[mesh.grid :]
    u, v, s = lanes.normals[thread], lanes.normals[thread, n:], lanes.normals[thread, 2 * n :]
    _rooms_needed(x, y, z, u, v, s, wanted, n, sigma, margin, mesh)
    rays, count, alone = lanes.rays[thread], 0, space.frame[0].barriers == 1
    for i in range(n):
        cramped = (cells[np.uint64(wanted[i] >> 8)].distance < wanted[i] & 255) & (flags[i] == 0)
        wanted[np.uint64(count)] = i
        count += cramped
    near, count = count, 0
    for at in range(near):
        i = wanted[at] & 255
        start, step = (x[i], y[i], z[i]), scaled(sigma, normal_at(u, v, s, i))
        waves.aim(rays[i], start, step)
        flags[i] = margin > 0 and triangles.drained(mesh, start, margin + math.sqrt(dot(step, step)))
        wanted[np.uint64(count)], rays[i].fails = i, False
        count += not triangles.in_free_ball(space, mesh, start, step, inside)
    behind = LEAVING if inside else ENTERING if space.shapes[index].members < 0 else NEITHER
    waves.cast(space, mesh, lanes, thread, wanted[:count], behind)
    hits = 0
    for at in range(count):
        i = wanted[at] & 255
        wanted[np.uint64(hits)], hit = i, (rays[i].face >= 0) & (flags[i] == 0)
        hits, flags[i] = hits + hit, flags[i] | hit
    for i in wanted[: _reflect(space, mesh, lanes, thread, hits) if alone else 0]:
        (x[i], y[i], z[i]), u[i], v[i], s[i], flags[i] = vector(rays[i].start), 0.0, 0.0, 0.0, False


@kernel
def _reflect(space: Geometry, mesh: Any, lanes: Lanes, thread: int, count: int) -> int:
    """Follow the listed rays from their hits. Lists those that come to an end, each at its `start`, and counts them.

    A ray turns a little before its hit, where it is known to be inside. One that grazes is left to `travel`.
    """
    rays, listed, going, nudge = lanes.rays[thread], lanes.pending[thread], count, space.frame[0].nudge
    for _ in range(_BOUNCES):
        for at in range(going):
            ray = rays[np.uint64(listed[at])]
            step = vector(ray.step)
            normal = triangles.normal_along(space, ray.face, step)
            time = ray.time - nudge / dot(step, normal)
            ray.fails |= not (time > 0 and dot(step, normal) ** 2 > _GRAZING**2 * dot(step, step))
            start, step = along(vector(ray.start), max(time, 0.0), step), scaled(1 - ray.time, step)
            waves.aim(ray, start, along(step, -2 * dot(step, normal), normal))
        waves.cast(space, mesh, lanes, thread, listed[:going], LEAVING)
        before, going = going, 0
        for at in range(before):
            if rays[listed[at]].face >= 0:
                listed[going], listed[at], going = listed[at], listed[going], going + 1
    ended = 0
    for at in range(going, count):
        ray = rays[np.uint64(listed[at])]
        waves.aim(ray, along(vector(ray.start), 1.0, vector(ray.step)), vector(ray.step))
        doubtful, _, inside = triangles.towards_known(space, mesh, vector(ray.start))
        listed[np.uint64(ended)] = listed[at]
        ended += (doubtful | inside) & (not ray.fails)
    return ended
