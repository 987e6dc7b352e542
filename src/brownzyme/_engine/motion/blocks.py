"""Moves a kind's molecules to the present step, block by block."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space.blocks import normal_at
from brownzyme._engine.space.questions import is_free, move_block, travel
from brownzyme._engine.state.molecules import BLOCK, position, prefetch_places, set_position
from brownzyme._engine.state.population import Population
from brownzyme._engine.state.random import fill_normals, hashed, reserve

_CACHED = 30_000  # molecules whose coordinates stay in the cache
_RAY_NANOSECONDS = 200


@kernel
def move_run(p: Population, kind: int, first: int, last: int, counter: Any, thread: int) -> int:
    """Move the molecules from index `first` to `last`.

    Returns how many left the compartment. They are listed among the lanes' `leavers`, from `first` on.
    """
    molecules, lanes, key, step = p.molecules, p.lanes, p.random.generator[0].key, p.clock[0].step
    sigma, lazy, normals, left = molecules.stores[kind].spread, p.kinds[kind].lazy, lanes.normals[thread], 0
    for block in range(first, last, BLOCK):
        n, slot = min(BLOCK, last - block), molecules.stores[kind].start + block
        if molecules.census[0].total > _CACHED:
            prefetch_places(molecules.places, slot)
        fill_normals(key[0], key[1], counter + np.uint64(2 * block), normals, 3 * n)
        if lazy and not is_free(p.space, kind):
            pending = n
            for i in range(n):
                lanes.pending[thread, i] = i
        else:
            if lazy:
                _stretch(normals, molecules.when[slot : slot + n], step)
            pending = move_block(p.space, kind, sigma, molecules.places, slot, n, lanes, thread)
        for entry in range(pending):
            i, variance = lanes.pending[thread, entry], sigma * sigma
            if lazy:
                variance, molecules.when[slot + i] = variance * (step - molecules.when[slot + i]), step
                if molecules.ids[slot + i] < 0 or variance == 0:
                    continue
            normal = normal_at(normals, normals[n:], normals[2 * n :], i)
            ticket = hashed(key[1], key[0], counter + np.uint64(block + i))
            point, compartment = travel(
                p.space, p.random, kind, position(molecules, slot + i), normal, variance, ticket
            )
            set_position(molecules, slot + i, point)
            if compartment != p.kinds[kind].compartment:
                lanes.leavers[first + left].index, lanes.leavers[first + left].compartment = block + i, compartment
                left += 1
    return left


@kernel
def _stretch(normals: NDArray, when: NDArray, step: int) -> None:
    """Scale each molecule's normal numbers to the steps that it has not moved for."""
    u, v, s = normals, normals[when.size :], normals[2 * when.size :]
    for i in range(when.size):
        steps = np.sqrt(np.float32(step - when[i]))
        u[i], v[i], s[i], when[i] = u[i] * steps, v[i] * steps, s[i] * steps, step


@kernel
def make_up(p: Population, kind: int) -> None:
    """Give a kind that is not moved at every step what it is owed. None of those can leave its compartment."""
    store, traits = p.molecules.stores[kind], p.kinds[kind]
    if traits.every > 1 and store.synced != p.clock[0].step:
        for _ in range(begin_move(p, kind)):
            move_run(p, kind, 0, store.end, reserve(p.random, store.end), 0)


@inlined
def begin_move(p: Population, kind: int) -> int:
    """Of a kind that is not lazy, up to the present. Returns the number of parts."""
    store, traits, step = p.molecules.stores[kind], p.kinds[kind], p.clock[0].step
    store.spread = traits.sigma * math.sqrt(min(step - store.synced, traits.every) / traits.parts)
    store.synced, p.grid.lattices[kind].linked = step, False
    p.signals[0].nanoseconds += (store.end + 20) * traits.parts
    return traits.parts


@kernel
def sync(p: Population, kind: int) -> None:
    """Move all of a lazy kind to the present. None of those can leave its compartment either."""
    store, step = p.molecules.stores[kind], p.clock[0].step
    if p.kinds[kind].lazy and p.kinds[kind].sigma > 0 and store.synced != step:
        p.signals[0].nanoseconds += 20 + store.end * (1 if is_free(p.space, kind) else _RAY_NANOSECONDS)
        store.synced, store.spread, p.grid.lattices[kind].linked = step, p.kinds[kind].sigma, False
        move_run(p, kind, 0, store.end, reserve(p.random, store.end), 0)
