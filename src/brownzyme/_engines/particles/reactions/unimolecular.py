"""Reactions with one partner or none. Their events are proposed as a Poisson process, and are then thinned.

An event happens where its molecule has diffused to by then, and its products diffuse from their birth. A network of
first-order reactions is therefore exact at any step, in space too.
"""

from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.places import locate
from brownzyme._engines.particles.geometry.surfaces import random_site
from brownzyme._engines.particles.motion.domains import burst
from brownzyme._engines.particles.motion.single import advance
from brownzyme._engines.particles.neighbours.nearest import NO_PARTNERS
from brownzyme._engines.particles.reactions.chemistry import NO_EVENT, Chemistry, Outcome
from brownzyme._engines.particles.reactions.propensities import draw_channel, end_interval
from brownzyme._engines.particles.reactions.rates import note_event, times_factors
from brownzyme._engines.particles.reactions.well_mixed import any_molecule
from brownzyme._engines.particles.state.molecules import position, slot_of
from brownzyme._engines.particles.state.particles import Particles, is_newborn, is_protected
from brownzyme._engines.particles.state.random import uniform
from brownzyme._engines.particles.vectors import ORIGIN, vector
from brownzyme._tables.columns import WAITING


@kernel
def propose(particles: Particles, chemistry: Chemistry) -> Outcome:
    """Propose an event at a molecule or at a random point, and accept it or not."""
    molecules, clock, latest = particles.molecules, particles.clock, chemistry.estimates.latest
    channels, propensities = chemistry.rules.channels, chemistry.propensities.by_channel
    role, index = draw_channel(particles, chemistry)
    channel, scale = channels[index], 1.0
    # A law is estimated among the neighbours as they stood at the start of the step, unless its place decides.
    reads_at_start = (
        channel.factors < channel.factors_end and max(channel.inside, channel.outside, channel.side_test) < 0
    )
    if role < 0:
        site = random_site(
            particles.space, channel.surface, particles.random, vector(channel.low), vector(channel.sides)
        )
        partners = NO_PARTNERS
        if channel.sides[0] > 0 and channel.surface < 0 and locate(particles.space, site) != channel.compartment:
            return NO_EVENT, site, partners
    else:
        molecule, proposed = any_molecule(particles, role), propensities[index]
        if is_protected(particles, role):
            burst(particles, role, molecule)
        time = clock.moved if reads_at_start or channel.reversed_encounter >= 0 else clock.now
        index, site, partners = _follow(particles, chemistry, index, role, molecule, time)
        if index == NO_EVENT:
            return NO_EVENT, site, partners
        channel, scale = channels[index], propensities[index] / proposed
    latest.turnover = 0.0
    probability = scale * times_factors(particles, chemistry, index, channel.acceptance, site, site, partners, 1.0)
    if not uniform(particles.random) < probability:
        if reads_at_start and channel.keeps_first and partners[0] >= 0:
            # If a catalyst moved only after an event, it would linger where its law is low, and react too slowly.
            _follow(particles, chemistry, index, partners[0], partners[1], clock.now)
        return NO_EVENT, site, partners
    # A probability above 1 has asked for more proposals than the step allows.
    waiting = channel.sensitivity * latest.turnover + max(1 - scale / probability, 0.0)
    conflicts = 0.0
    if partners[0] >= 0:
        # The partner sees the same neighbours throughout the step, and a new one may see those of its parent.
        waiting += channel.error_weights[WAITING] * is_newborn(
            particles, partners[0], slot_of(molecules, partners[0], partners[1]), 1
        )
        if not channel.keeps_first and channel.reversed_encounter < 0:
            conflicts = probability * propensities[index] / 2
    note_event(particles, chemistry, index, True, waiting, conflicts)
    if reads_at_start and partners[0] >= 0:
        return _follow(particles, chemistry, index, partners[0], partners[1], clock.now)
    return index, site, partners


@kernel
def _follow(
    particles: Particles, chemistry: Chemistry, index: int, population: int, molecule: int, time: float
) -> Outcome:
    """Diffuse the one partner of a channel up to a time, and return the channel, the site and the partner there.

    Beyond a membrane, the channel is that of the same reaction. There may be none, or a wall may absorb the molecule.
    """
    rules = chemistry.rules
    beyond, molecule = advance(particles, population, molecule, time, True)
    if beyond != population:
        end_interval(particles, chemistry)
        reaction, index = rules.channels[index].reaction, NO_EVENT
        if beyond >= 0:
            for other in range(rules.roles[beyond].channels, rules.roles[beyond].channels_end):
                if rules.channels[other].reaction == reaction and rules.channels[other].reversed_encounter < 0:
                    index = other
    if index == NO_EVENT:
        return NO_EVENT, ORIGIN, NO_PARTNERS
    return (
        index,
        position(particles.molecules, slot_of(particles.molecules, beyond, molecule)),
        (beyond, molecule, -1, -1),
    )
