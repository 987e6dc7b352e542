"""Moves runs of molecules, in loops that the compiler vectorises."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._compiled.tables import ABSORBING, PERIODIC
from brownzyme._engine.geometry import along, beyond_core, dot, scaled, vector
from brownzyme._engine.grid import position, prefetch_places
from brownzyme._engine.random import Vector, fill_normals, hashed
from brownzyme._engine.travel import fold, longest_piece, travel, wrap
from brownzyme._engine.world import BLOCK, World

_CACHED = 30_000  # molecules whose coordinates stay in the cache
_ABSORBING_MARGIN = 3.5  # deviations; a path with both ends this far from a wall touches it once in 4e10


@kernel
def reserve(w: World, molecules: int) -> Any:
    """Set aside the counters for moving a kind, and return the first."""
    clock = w.clock[0]
    first = clock.counter + np.uint64(1)
    clock.counter += np.uint64(2 * molecules + 16)
    clock.effort += molecules + 20
    return first


@kernel
def move_run(w: World, kind: int, first: int, last: int, counter: Any, thread: int) -> int:
    """Move the molecules from index `first` to `last` to the present step.

    Returns how many left the compartment. They are listed in `w.found` from `first`, with their fate in `w.cell`.
    """
    setup, clock, sigma, normals = w.setup[0], w.clock[0], w.kinds[kind].sigma, w.normals[thread]
    leavers, lazy, finest = 0, w.kinds[kind].lazy, w.kinds[kind].finest
    for block in range(first, last, BLOCK):
        n, slot = min(BLOCK, last - block), w.stores[kind].start + block
        if clock.total > _CACHED:
            prefetch_places(w, slot)
        fill_normals(clock.key[0], clock.key[1], counter + np.uint64(2 * block), normals, 3 * n)
        if setup.plain and not setup.absorbs:
            if lazy:
                _stretch(normals, w.when[slot : slot + n], clock.step)
            for axis, coordinates in enumerate((w.x, w.y, w.z)):
                periodic = setup.walls[axis, 0] == PERIODIC
                _move_axis(coordinates[slot : slot + n], normals[axis * n :], sigma, setup.sides[axis], periodic)
            continue
        if lazy:
            hits = n
            for i in range(n):
                w.integers[thread, i] = i
        else:
            hits = _move_clear(w, kind, slot, n, thread)
            if setup.compartments == 1 and w.shapes[0].half[0] == 0 and not setup.absorbs and sigma <= finest:
                hits = _bounce_in_sphere(w, sigma, slot, n, hits, thread)
        for hit in range(hits):
            i, variance = w.integers[thread, hit], sigma * sigma
            if lazy:
                variance, w.when[slot + i] = variance * (clock.step - w.when[slot + i]), clock.step
                if w.ids[slot + i] < 0 or variance == 0:
                    continue
            normal = _normal(normals, normals[n:], normals[2 * n :], i)
            ticket = hashed(clock.key[1], clock.key[0], counter + np.uint64(block + i))
            point, compartment = travel(w, kind, position(w, slot + i), normal, variance, ticket)
            w.x[slot + i], w.y[slot + i], w.z[slot + i] = point
            if compartment != w.kinds[kind].compartment:
                w.found[first + leavers], w.cell[slot + i] = block + i, compartment
                leavers += 1
    return leavers


@inlined
def _normal(u: NDArray, v: NDArray, s: NDArray, i: Any) -> Vector:
    return np.float64(u[i]), np.float64(v[i]), np.float64(s[i])


@kernel
def _stretch(normals: NDArray, when: NDArray, step: int) -> None:
    u, v, s = normals, normals[when.size :], normals[2 * when.size :]
    for i in range(when.size):
        steps = np.sqrt(np.float32(step - when[i]))
        u[i], v[i], s[i], when[i] = u[i] * steps, v[i] * steps, s[i] * steps, step


@kernel
def _move_axis(coordinates: NDArray, normals: NDArray, sigma: float, size: float, periodic: bool) -> None:
    per_size = 1 / size
    if periodic:
        for i in range(coordinates.size):
            coordinates[i] = wrap(coordinates[i] + sigma * normals[i], size, per_size)
    else:
        for i in range(coordinates.size):
            coordinates[i] = fold(coordinates[i] + sigma * normals[i], size, per_size)


@kernel
def _move_clear(w: World, kind: int, slot: int, n: int, thread: int) -> int:
    """Move those whose step is one free draw. Lists the others in the thread's integers, and returns how many."""
    setup, sigma, compartment = w.setup[0], w.kinds[kind].sigma, w.kinds[kind].compartment
    x, y, z, flags = w.x[slot:], w.y[slot:], w.z[slot:], w.flags[thread]
    u, v, s = w.normals[thread], w.normals[thread, n:], w.normals[thread, 2 * n :]
    shape = w.shapes[compartment]
    centre, half, radius = vector(shape.centre), vector(shape.half), shape.radius
    if setup.absorbs and radius:
        radius = max(radius - _ABSORBING_MARGIN * sigma, 0.0)
    elif setup.absorbs:
        half = along(half, -_ABSORBING_MARGIN * sigma, (_absorbs(setup, 0), _absorbs(setup, 1), _absorbs(setup, 2)))
    for i in range(n):
        flags[i] = beyond_core(along((x[i], y[i], z[i]), sigma, _normal(u, v, s, i)), centre, half) > radius * radius
    if setup.absorbs:
        for i in range(n):
            flags[i] |= beyond_core((x[i], y[i], z[i]), centre, half) > radius * radius
    for other in range(compartment + 1, setup.compartments):
        child = w.shapes[other]
        if child.parent == compartment:
            centre, half, radius = vector(child.centre), vector(child.half), child.radius
            for i in range(n):
                step = scaled(sigma / 2, _normal(u, v, s, i))
                middle, reach = along((x[i], y[i], z[i]), 1.0, step), radius + math.sqrt(dot(step, step))
                flags[i] |= beyond_core(middle, centre, half) <= reach * reach
    if sigma > w.kinds[kind].finest:
        for i in range(n):
            flags[i] |= longest_piece(w, kind, (x[i], y[i], z[i])) < sigma
    for coordinates, normals in ((x, u), (y, v), (z, s)):
        for i in range(n):
            coordinates[i] += 0.0 if flags[i] else sigma * normals[i]
    near, count = w.integers[thread], 0
    for i in range(n):
        near[np.uint64(count)] = i
        count += flags[i]
    return count


@kernel
def _bounce_in_sphere(w: World, sigma: float, slot: int, n: int, hits: int, thread: int) -> int:
    """Finish those of the listed molecules that reflect only once, five times faster than the general ray."""
    x, y, z, near, left = w.x[slot:], w.y[slot:], w.z[slot:], w.integers[thread], 0
    u, v, s, squared = w.normals[thread], w.normals[thread, n:], w.normals[thread, 2 * n :], w.shapes[0].radius ** 2
    for hit in range(hits):
        i = np.uint64(near[hit])
        start, step = (x[i], y[i], z[i]), scaled(sigma, _normal(u, v, s, i))
        a, b = dot(step, step), dot(start, step)
        root = math.sqrt(b * b + a * (squared - dot(start, start)))
        time = (root - b) / a
        # The step's part along the normal, at the wall, is `root`.
        end = along(along(start, 1.0, step), -2 * (1 - time) * root / squared, along(start, time, step))
        inside = dot(end, end) < squared
        x[i], y[i], z[i] = end if inside else start
        near[np.uint64(left)] = i
        left += not inside
    return left


@inlined
def _absorbs(setup: Any, axis: int) -> float:
    return 1.0 if setup.walls[axis, 0] == ABSORBING or setup.walls[axis, 1] == ABSORBING else 0.0


@kernel
def sync(w: World, kind: int) -> None:
    """Move all of a lazy kind to the present."""
    store = w.stores[kind]
    if w.kinds[kind].lazy and w.kinds[kind].sigma > 0 and store.synced != w.clock[0].step:
        clock = w.clock[0]
        clock.effort += 0 if w.setup[0].plain else 200 * store.end
        store.synced, store.linked = clock.step, False
        move_run(w, kind, 0, store.end, reserve(w, store.end), 0)
