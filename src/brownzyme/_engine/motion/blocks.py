"""Moves a kind's molecules to the present step, block by block."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.policy import kernel
from brownzyme._engine.space.blocks import normal_at
from brownzyme._engine.space.questions import move_block, travel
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
    lag = molecules.stores[kind].lag
    for block in range(first, last, BLOCK):
        n, slot = min(BLOCK, last - block), molecules.stores[kind].start + block
        if molecules.census[0].total > _CACHED:
            prefetch_places(molecules.places, slot)
        fill_normals(key[0], key[1], counter + np.uint64(2 * block), normals, 3 * n)
        if not lag:
            pending = n
            for i in range(n):
                lanes.pending[thread, i] = i
        else:
            if lazy:
                _stretch(normals, molecules.when[slot : slot + n], step, lag)
            pending = move_block(p.space, kind, sigma, molecules.places, slot, n, lanes, thread)
        for entry in range(pending):
            i, variance = lanes.pending[thread, entry], sigma * sigma
            if not lag:
                variance *= step - molecules.when[slot + i]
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
def _stretch(normals: NDArray, when: NDArray, step: int, lag: int) -> None:
    """Scale each molecule's normal numbers to the share of the lag that it has not moved for."""
    u, v, s, per_lag = normals, normals[when.size :], normals[2 * when.size :], np.float32(1 / lag)
    for i in range(when.size):
        share = np.sqrt(np.float32(step - when[i]) * per_lag)
        u[i], v[i], s[i] = u[i] * share, v[i] * share, s[i] * share


@kernel
def begin_move(p: Population, kind: int) -> int:
    """Up to the present. Returns the number of parts, each of which is a `move_run` of all its molecules."""
    store, traits, step = p.molecules.stores[kind], p.kinds[kind], p.clock[0].step
    lag = step - store.synced if traits.lazy else min(step - store.synced, traits.every)
    parts = max(np.ceil(traits.sigma**2 * lag / traits.piece), 1.0)
    if parts > traits.most_parts:
        parts, lag = 1.0, 0 if traits.lazy else lag
    store.spread, store.lag = traits.sigma * math.sqrt(max(lag, 1) / parts), lag
    store.synced, p.grid.lattices[kind].linked = step, False
    p.signals[0].nanoseconds += 20 + store.end * (int(parts) if lag else _RAY_NANOSECONDS)
    return int(parts)


@kernel
def sync(p: Population, kind: int) -> None:
    """Move to the present a kind that is not moved at every step. None of those can leave its compartment."""
    store, traits, step = p.molecules.stores[kind], p.kinds[kind], p.clock[0].step
    if (traits.lazy or traits.every > 1) and traits.sigma > 0 and store.synced != step:
        for _ in range(begin_move(p, kind)):
            move_run(p, kind, 0, store.end, reserve(p.random, store.end), 0)
        for slot in range(store.start, store.start + store.end * traits.lazy):
            p.molecules.when[slot] = step
