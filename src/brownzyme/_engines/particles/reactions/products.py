"""Carries out an event: consumes its reactants, and puts its products where it happens."""

import math

import numpy as np

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.control.pulses import shorten_steps
from brownzyme._engines.particles.motion.single import release
from brownzyme._engines.particles.neighbours.candidates import Candidates
from brownzyme._engines.particles.neighbours.nearest import Partners
from brownzyme._engines.particles.reactions.births import list_newborn
from brownzyme._engines.particles.reactions.chemistry import Chemistry
from brownzyme._engines.particles.reactions.encounters import unbind
from brownzyme._engines.particles.reactions.nearest_reactants import take_nearest
from brownzyme._engines.particles.reactions.well_mixed import take_any
from brownzyme._engines.particles.state.molecules import NO_MAKER, SENSED_BY, position, slot_of
from brownzyme._engines.particles.state.particles import Particles, consume, step_start
from brownzyme._engines.particles.vectors import Vector, store_vector
from brownzyme._tables.reactions import Channel


@kernel
def fire(
    particles: Particles, chemistry: Chemistry, candidates: Candidates, index: int, site: Vector, partners: Partners
) -> tuple[bool, Vector]:
    """Carry out an event of a channel if it can happen. Return whether it did, and its site."""
    channel, born = chemistry.rules.channels[index], _time_of_birth(particles)
    if channel.reversed_encounter >= 0:
        binding = chemistry.rules.encounters.rows[channel.reversed_encounter]
        if not unbind(binding, particles, chemistry, channel.reversed_channel, site, partners, born):
            return False, site
        consume(particles, partners[0], partners[1])
        return True, site
    if channel.well_mixed_law >= 0:
        site = take_any(particles, chemistry.rules, channel, site)
    elif channel.takes_nearest:
        is_found, site = take_nearest(particles, chemistry, index, site, partners)
        if not is_found:
            return False, site
    catalyst = NO_MAKER
    for at, is_kept in ((0, channel.keeps_first), (2, channel.keeps_second)):
        population, molecule = partners[at], partners[at + 1]
        if population >= 0 and is_kept:
            catalyst = particles.molecules.ids[slot_of(particles.molecules, population, molecule)]
        elif population >= 0:
            consume(particles, population, molecule)
    if channel.remembering >= 0:
        _remember_partner(particles, partners, channel.remembering)
    _make_products(particles, chemistry, candidates, channel, site, born, catalyst)
    if channel.burst_step > 0:
        shorten_steps(particles, chemistry.control, channel.burst_step, 0.0)
    return True, site


@inlined
def _make_products(
    particles: Particles,
    chemistry: Chemistry,
    candidates: Candidates,
    channel: Channel,
    site: Vector,
    born: float,
    catalyst: int,
) -> None:
    """Add the products, which remember when they were made and by which catalyst."""
    rules, molecules, clock = chemistry.rules, particles.molecules, particles.clock
    elapsed = clock.now - (step_start(particles, channel.partners[0]) if channel.partners[1] >= 0 else clock.moved)
    for row in range(channel.products, channel.products_end):
        product = rules.products[row]
        slot = release(particles, product.population, site, product.carried * elapsed, born, catalyst)
        molecules.stores[product.population].may_be_cornered |= product.is_anchored
        if rules.probed_channels.size:
            probe = chemistry.estimates.probes[product.population]
            store_vector(probe.birthplace, position(molecules, slot))
            probe.has_birthplace = True
        if product.is_tested_at_birth:
            list_newborn(particles, rules, candidates, product.population, slot)
        if channel.is_burst:
            # A geminate pair is known by its equal times of birth, and the products of a burst are no such pairs.
            born = np.nextafter(born, math.inf)


@inlined
def _remember_partner(particles: Particles, partners: Partners, which: int) -> None:
    """Make one molecule of a pair ignore the other, so that the pair keeps its depletion zone although both survive.

    That molecule counts as born now. On a surface its radius therefore starts again from that of a new pair.
    """
    molecules = particles.molecules
    first, second = slot_of(molecules, partners[0], partners[1]), slot_of(molecules, partners[2], partners[3])
    own, other = (second, first) if which else (first, second)
    molecules.makers[own] = SENSED_BY + molecules.ids[other]
    molecules.born[own] = max(molecules.born[own], particles.clock.moved * particles.setup.step)


@inlined
def _time_of_birth(particles: Particles) -> float:
    """Return the present time in seconds, kept within the present step whatever the rounding."""
    clock, step = particles.clock, particles.setup.step
    return max(clock.now * step, clock.moved * step * (1 + 4e-16), 1e-300)
