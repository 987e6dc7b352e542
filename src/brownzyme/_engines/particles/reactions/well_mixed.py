"""Well-mixed reactions, whose propensities follow the counts of their reactants, and which take any of those."""

import math

from brownzyme._compiled.expressions.intervals import enclose
from brownzyme._compiled.expressions.program import run_program
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.motion.single import advance
from brownzyme._engines.particles.reactions.chemistry import Chemistry, Propensities
from brownzyme._engines.particles.reactions.propensities import note_stale
from brownzyme._engines.particles.state.clock import INVALID_RATE
from brownzyme._engines.particles.state.molecules import Molecules, position, slot_of
from brownzyme._engines.particles.state.particles import Particles, compact, consume, is_newborn
from brownzyme._engines.particles.state.random import pick
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables.populations import ON_DEMAND
from brownzyme._tables.reactions import Channel, Rules
from brownzyme._timeline.state import factor_slot

_ROUNDING = 1e-8  # A law may be negative by so many events in a step.


@inlined
def has_reactants(particles: Particles, rules: Rules, channel: Channel) -> bool:
    """Return whether all the molecules exist that an event of a channel needs."""
    for row in range(channel.reactants, channel.reactants_end):
        if particles.molecules.stores[rules.reactants[row].population].count < rules.reactants[row].count:
            return False
    return True


@kernel
def forget_counts(molecules: Molecules, propensities: Propensities) -> None:
    """Make the next `follow_counts` evaluate every law, and empty the tree of sums."""
    propensities.sums[:] = 0
    for population in range(molecules.stores.size):
        propensities.counts[population], molecules.recounted[population] = -1, population
        molecules.stores[population].is_recounted = True
    molecules.census.recounted = molecules.stores.size


@kernel
def follow_counts(particles: Particles, chemistry: Chemistry) -> bool:
    """Evaluate each law whose counts have changed. Return False if the thinning interval is too wide to bound one."""
    rules, propensities, molecules = chemistry.rules, chemistry.propensities, particles.molecules
    stale = 0
    for population in molecules.recounted[: molecules.census.recounted]:
        store, role = molecules.stores[population], rules.roles[population]
        store.is_recounted = False
        if store.count != propensities.counts[population]:
            propensities.counts[population] = store.count
            propensities.concentrations[population] = store.count / particles.populations[population].measure
            for group in range(role.groups, role.groups_end):
                note_stale(propensities, group)
            for row in range(role.readers, role.readers_end):
                index = rules.role_readers[row]
                propensities.stale_channels[stale] = index
                stale += not propensities.is_stale[index]
                propensities.is_stale[index] = True
    molecules.census.recounted, is_bounded = 0, True
    for row in range(stale):
        index = propensities.stale_channels[row]
        propensities.is_stale[index] = False
        is_bounded &= update_propensity(particles, chemistry, index)
    return is_bounded


@inlined
def update_propensity(particles: Particles, chemistry: Chemistry, index: int) -> bool:
    """Set a channel's propensity to its law, or to an upper bound on that over the present thinning interval.

    Return False if that bound is not finite.
    """
    rules, propensities, timeline = chemistry.rules, chemistry.propensities, chemistry.timeline
    channel, values = rules.channels[index], propensities.concentrations
    propensities.by_channel[index] = 0.0
    note_stale(propensities, channel.group)
    if not has_reactants(particles, rules, channel):
        return True
    varies = False
    for row in range(channel.time_inputs, channel.time_inputs_end):
        if timeline.interval.is_closed:
            return True
        slot = factor_slot(timeline, rules.time_inputs[row])
        values[slot] = timeline.highs[slot]
        varies |= timeline.lows[slot] < timeline.highs[slot]
    if varies:
        first = factor_slot(timeline, 0)
        law = enclose(
            rules.program, channel.well_mixed_law, values, timeline.lows, timeline.highs, first, chemistry.stack
        )[1]
        if not law < math.inf:
            return False
    else:
        law = run_program(rules.program, channel.well_mixed_law, values, chemistry.stack)
    propensities.by_channel[index] = checked_propensity(particles, chemistry, index, law)
    return True


@inlined
def checked_propensity(particles: Particles, chemistry: Chemistry, index: int, law: float) -> float:
    """Return a value of a channel's law in events a step. If that is negative or not finite, stop the run."""
    events = chemistry.rules.channels[index].proposals * law
    if -_ROUNDING < events < math.inf:
        return max(events, 0.0)
    chemistry.propensities.state.invalid_law = index
    particles.signals.status = INVALID_RATE
    return 0.0


@kernel
def any_molecule(particles: Particles, population: int) -> int:
    """Return the index of a random molecule of a population, which must have one."""
    store, traits = particles.molecules.stores[population], particles.populations[population]
    if store.end > 2 * store.count and traits.motion == ON_DEMAND and not traits.is_searched:
        # Nothing holds these molecules' addresses, and a long step can leave far more holes than molecules.
        compact(particles, population)
    while True:
        index = pick(particles.random, store.end)
        if particles.molecules.ids[store.start + index] >= 0:
            return index


@kernel
def take_any(particles: Particles, rules: Rules, channel: Channel, site: Vector) -> Vector:
    """Consume random molecules as a channel's reactants, and return its site: if it can, where the first of them is.

    A molecule that was made in this step is taken to have mixed already.
    """
    molecules, has_site = particles.molecules, not channel.happens_at_reactant
    for row in range(channel.reactants, channel.reactants_end):
        population = rules.reactants[row].population
        for _ in range(rules.reactants[row].taken):
            index = any_molecule(particles, population)
            if not (has_site or is_newborn(particles, population, slot_of(molecules, population, index), 1)):
                advance(particles, population, index, particles.clock.now, True)
                site = position(molecules, slot_of(molecules, population, index))
            has_site = True
            consume(particles, population, index)
    return site
