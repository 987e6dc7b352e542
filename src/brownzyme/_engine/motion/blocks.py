"""Moves a kind's molecules up to the clock's time `moved`, block by block."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.policy import kernel
from brownzyme._engine.motion.single import advance, may_be_cornered
from brownzyme._engine.space.blocks import normal_at
from brownzyme._engine.space.questions import move_block, travel
from brownzyme._engine.state.molecules import BLOCK, HOLE, position, prefetch_places, set_position
from brownzyme._engine.state.population import Population
from brownzyme._engine.state.random import fill_normals, hashed, reserve
from brownzyme._engine.vectors import scaled

_CACHED = 30_000  # molecules whose coordinates stay in the cache
_RAY_NANOSECONDS = 200


@kernel
def move_run(p: Population, kind: int, first: int, last: int, counter: Any, thread: int) -> int:
    """Move the molecules from index `first` to `last`.

    Returns how many left the compartment. They are listed among the lanes' `leavers`, from `first` on.
    """
    molecules, lanes, key, moved = p.molecules, p.lanes, p.random.generator[0].key, p.clock[0].moved
    store, normals, left = molecules.stores[kind], lanes.normals[thread], 0
    for block in range(first, last, BLOCK):
        n, slot = min(BLOCK, last - block), store.start + block
        if molecules.census[0].total > _CACHED:
            prefetch_places(molecules.places, slot)
        fill_normals(key[0], key[1], counter + np.uint64(2 * block), normals, 3 * n)
        if store.staggered:
            _stretch(normals, molecules.when[slot : slot + n], moved, store.lag)
        if store.singly:
            pending = n
            for i in range(n):
                lanes.pending[thread, i] = i
        else:
            pending = move_block(p.space, kind, store.spread, molecules.places, slot, n, lanes, thread)
        for entry in range(pending):
            i, variance = lanes.pending[thread, entry], store.spread * store.spread
            normal = normal_at(normals, normals[n:], normals[2 * n :], i)
            if store.staggered:
                share = min((moved - molecules.when[slot + i]) / store.lag, 1.0)
                if not share > 0:
                    continue
                variance, normal = share * variance, scaled(1 / math.sqrt(share), normal)
            if store.singly and molecules.ids[slot + i] == HOLE:
                continue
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
def _stretch(normals: NDArray, when: NDArray, moved: float, lag: float) -> None:
    """Scale each molecule's normal numbers to the share of the lag that it has not moved for."""
    u, v, s, per_lag = normals, normals[when.size :], normals[2 * when.size :], np.float32(1 / lag)
    for i in range(when.size):
        share = np.float32(moved - when[i]) * per_lag
        share = np.float32(1) if share > np.float32(1) else share
        share = np.sqrt(share if share > np.float32(0) else np.float32(0))
        u[i], v[i], s[i] = u[i] * share, v[i] * share, s[i] * share


@kernel
def begin_move(p: Population, kind: int) -> int:
    """Prepare to move a kind, and return the number of parts. Each is a `move_run` of all its molecules."""
    store, traits, moved = p.molecules.stores[kind], p.kinds[kind], p.clock[0].moved
    for index in range(store.end if store.unmoved and traits.cornered else 0):
        if p.molecules.ids[store.start + index] >= 0 and may_be_cornered(p, kind, store.start + index):
            advance(p, kind, index, moved, False)
    store.lag, store.staggered, store.unmoved = moved - store.synced, store.ahead > store.synced, False
    parts = max(np.ceil(traits.sigma**2 * store.lag / traits.piece), 1.0)
    store.singly = parts > traits.most_parts and traits.lazy
    parts = 1.0 if parts > traits.most_parts else parts
    store.spread = traits.sigma * math.sqrt(store.lag / parts)
    store.synced, p.grid.lattices[kind].linked = moved, False
    p.signals[0].nanoseconds += 20 + store.end * (_RAY_NANOSECONDS if store.singly else int(parts))
    return int(parts)


@kernel
def sync(p: Population, kind: int) -> None:
    """Move a kind that is not moved at every step. None of those can leave its compartment."""
    store, traits = p.molecules.stores[kind], p.kinds[kind]
    if (traits.lazy or traits.every > 1) and traits.sigma > 0 and store.synced < p.clock[0].moved:
        for _ in range(begin_move(p, kind)):
            move_run(p, kind, 0, store.end, reserve(p.random, store.end), 0)
