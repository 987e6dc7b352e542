"""Moves the molecules of many small populations in common blocks, so that a step costs little for each species."""

import math

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.geometry.blocks import coordinates_from, normal_at, normals_of
from brownzyme._engines.particles.geometry.motion import move_block, travel
from brownzyme._engines.particles.state.molecules import BLOCK, position, set_position
from brownzyme._engines.particles.state.particles import Particles, transfer
from brownzyme._engines.particles.state.random import fill_normals, next_bits, reserve
from brownzyme._engines.particles.vectors import scaled

_SMALL = 64  # A larger population is quicker in blocks of its own.


@inlined
def may_be_gathered(particles: Particles, population: int, count: int) -> bool:
    """Return whether so many molecules of a population can make their present move in one substep among others."""
    store, traits = particles.molecules.stores[population], particles.populations[population]
    is_plain = store.move_rms <= traits.shortest_substep and not (store.moves_singly or traits.crosses_membranes)
    return is_plain and count <= _SMALL


@kernel
def gather(particles: Particles, population: int, count: int, gathered: int) -> int:
    """Add so many molecules of a population to those that wait to be moved, and return how many wait then.

    Those must be moved first if the new ones do not fit, or would move in another way.
    """
    molecules, blocks, moved = particles.molecules, particles.blocks, particles.clock.moved
    store, traits = molecules.stores[population], particles.populations[population]
    if gathered:
        first = blocks.owners[0]
        # On a curved surface, a step is corrected for the one rms displacement of its block.
        is_alike = traits.location < particles.setup.compartments or store.move_rms == molecules.stores[first].move_rms
        if gathered + count > BLOCK or traits.location != particles.populations[first].location or not is_alike:
            gathered = move_gathered(particles, gathered)
    relative = store.move_rms / molecules.stores[blocks.owners[0] if gathered else population].move_rms
    for index in range(count):
        slot, at, share = store.start + index, gathered + index, relative
        if store.is_staggered:
            share *= math.sqrt(min(max((moved - molecules.updated[slot]) / store.move_steps, 0.0), 1.0))
        set_position(blocks.moving, at, position(molecules, slot))
        blocks.moving.ids[at], blocks.owners[at], blocks.shares[0, at] = slot, population, share
    return gathered + count


@kernel
def move_gathered(particles: Particles, n: int) -> int:
    """Move the `n` molecules that wait, and return 0, which is how many wait then."""
    molecules, space, blocks, random = particles.molecules, particles.space, particles.blocks, particles.random
    rms, shares, slots = molecules.stores[blocks.owners[0]].move_rms, blocks.shares[0], blocks.moving.ids
    fill_normals(random.generator.key[0], random.generator.key[1], reserve(random, n), blocks.normals[0], 3 * n)
    u, v, w = normals_of(blocks, 0, n)
    for normals in (u, v, w):
        for i in range(n):
            normals[i] *= shares[i]
    if space.frame.dimension == 2:
        w[:n] = 0
    x, y, z = coordinates_from(blocks.moving, 0)
    for entry in range(move_block(space, blocks.owners[0], rms, blocks.moving, 0, n, blocks, 0)):
        i = blocks.pending[0, entry]
        population = blocks.owners[i]
        if shares[i] > 0:
            normal, variance = scaled(1 / shares[i], normal_at(u, v, w, i)), (rms * shares[i]) ** 2
            point, compartment = travel(
                space, population, random, (x[i], y[i], z[i]), normal, variance, next_bits(random)
            )
            x[i], y[i], z[i] = point
            if compartment < 0:
                index = slots[i] - molecules.stores[population].start
                transfer(particles, population, index, point, particles.clock.moved, compartment, False)
    for i in range(n):
        set_position(molecules, slots[i], (x[i], y[i], z[i]))
    return 0
