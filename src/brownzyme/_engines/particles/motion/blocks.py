"""Moves a whole population up to the clock's time `moved`, block by block."""

import math

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import kernel
from brownzyme._compiled.structs import Bits
from brownzyme._engines.particles.geometry.blocks import all_pending, normal_at
from brownzyme._engines.particles.geometry.motion import move_block, move_in_substeps, travel
from brownzyme._engines.particles.motion.domains import burst_all
from brownzyme._engines.particles.motion.single import advance, may_be_cornered
from brownzyme._engines.particles.state.molecules import BLOCK, HOLE, position, prefetch_block, set_position
from brownzyme._engines.particles.state.particles import Particles, is_protected
from brownzyme._engines.particles.state.random import fill_normals, hashed, reserve
from brownzyme._engines.particles.vectors import scaled
from brownzyme._tables.populations import ON_DEMAND

_CACHED = 30_000  # The coordinates of up to so many molecules stay in the cache.
_RAY_NANOSECONDS = 200


@exported
def move_range(particles: Particles, population: int, first: int, last: int, counter: Bits, thread: int) -> int:
    """Advance the molecules from the index `first` to `last` by one Brownian step.

    Return how many left the compartment.

    x(t + dt) = x(t) + sqrt(2 D dt) ξ, with ξ standard normal (Ermak and McCammon, 1978), and then the surfaces act.
    Those that left are listed among the workspace's `leavers`, from `first` on.
    """
    molecules, space, blocks, moved = particles.molecules, particles.space, particles.blocks, particles.clock.moved
    store, normals, key = molecules.stores[population], blocks.normals[thread], particles.random.generator.key
    traits, left = particles.populations[population], 0
    if traits.takes_substeps_in_blocks and store.move_rms > traits.shortest_substep and not store.moves_singly:
        seed = hashed(key[0], key[1], counter + np.uint64(2 * first))
        return move_in_substeps(
            space, population, particles.random, molecules, first, last, moved, seed, blocks, thread
        )
    if space.frame.absorbs:
        blocks.shares[thread] = 1
    for block in range(first, last, BLOCK):
        n, slot = min(BLOCK, last - block), store.start + block
        if molecules.census.total > _CACHED:
            prefetch_block(molecules, slot)
        fill_normals(key[0], key[1], counter + np.uint64(2 * block), normals, 3 * n)
        if space.frame.dimension == 2:
            normals[2 * n : 3 * n] = 0
        if store.is_staggered:
            _scale_to_time_left(normals, molecules.updated[slot : slot + n], moved, store.move_steps)
        if store.moves_singly:
            pending = all_pending(blocks, thread, n)
        else:
            pending = move_block(space, population, store.move_rms, molecules, slot, n, blocks, thread)
        for entry in range(pending):
            i = blocks.pending[thread, entry]
            variance = store.move_rms * store.move_rms
            normal = normal_at(normals, normals[n:], normals[2 * n :], i)
            if store.is_staggered:
                share = min((moved - molecules.updated[slot + i]) / store.move_steps, 1.0)
                if not share > 0:
                    continue
                variance *= share
                normal = scaled(1 / math.sqrt(share), normal)
            if store.moves_singly and molecules.ids[slot + i] == HOLE:
                continue
            ticket = hashed(key[1], key[0], counter + np.uint64(block + i))
            start = position(molecules, slot + i)
            point, compartment = travel(space, population, particles.random, start, normal, variance, ticket)
            set_position(molecules, slot + i, point)
            if compartment != traits.compartment:
                leaver = blocks.leavers[first + left]
                leaver.index, leaver.compartment = block + i, compartment
                left += 1
    return left


@kernel
def _scale_to_time_left(normals: NDArray, updated: NDArray, moved: float, steps: float) -> None:
    """Multiply each molecule's normal numbers by the root of the share of those steps for which it has not moved."""
    u, v, w = normals, normals[updated.size :], normals[2 * updated.size :]
    per_steps = np.float32(1 / steps)
    for i in range(updated.size):
        share = np.float32(moved - updated[i]) * per_steps
        share = np.float32(1) if share > np.float32(1) else share
        share = np.sqrt(share if share > np.float32(0) else np.float32(0))
        u[i], v[i], w[i] = u[i] * share, v[i] * share, w[i] * share


@exported
def begin_move(particles: Particles, population: int) -> int:
    """Prepare to move a population, and return the number of substeps. Each is a `move_range` of all its molecules."""
    molecules, moved = particles.molecules, particles.clock.moved
    store, traits = molecules.stores[population], particles.populations[population]
    if store.may_be_cornered and traits.has_corners:
        for index in range(store.end):
            if molecules.ids[store.start + index] >= 0 and may_be_cornered(particles, population, store.start + index):
                advance(particles, population, index, moved, False)
    store.may_be_cornered = False
    store.move_steps = moved - store.synced
    store.is_staggered = store.ahead > store.synced
    substeps = max(np.ceil(traits.rms_step**2 * store.move_steps / traits.substep_variance), 1.0)
    is_long = substeps > traits.most_substeps
    store.moves_singly = is_long and traits.motion == ON_DEMAND
    if traits.takes_substeps_in_blocks:
        store.moves_singly = is_long and traits.rms_step**2 * store.move_steps > traits.mixing_variance
    if is_long:
        substeps = 1.0
    store.move_rms = traits.rms_step * math.sqrt(store.move_steps / substeps)
    store.synced = moved
    particles.cells.listings[population].is_linked = False
    particles.signals.nanoseconds += 20 + store.end * (_RAY_NANOSECONDS if is_long else int(substeps))
    return int(substeps)


@exported
def catch_up(particles: Particles, population: int) -> None:
    """Bring a population's positions up to the start of the step, whatever its motion policy.

    A population that waits between its moves cannot leave its compartment, so none of its molecules is passed on.
    """
    store, traits = particles.molecules.stores[population], particles.populations[population]
    waits = traits.motion == ON_DEMAND or traits.update_interval > 1
    if is_protected(particles, population):
        burst_all(particles, population)
    elif waits and traits.rms_step > 0 and store.synced < particles.clock.moved:
        for _ in range(begin_move(particles, population)):
            move_range(particles, population, 0, store.end, reserve(particles.random, store.end), 0)
