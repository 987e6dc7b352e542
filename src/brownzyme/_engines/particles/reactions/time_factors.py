"""Keeps a replicate's timeline in step with its molecules, and its rates in step with their time-dependent factors."""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.expressions.program import run_program
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.geometry.regions import in_region
from brownzyme._engines.particles.motion.blocks import catch_up
from brownzyme._engines.particles.reactions.chemistry import Chemistry
from brownzyme._engines.particles.reactions.propensities import halve_interval, seconds_now, set_propensities
from brownzyme._engines.particles.reactions.well_mixed import checked_propensity, follow_counts, update_propensity
from brownzyme._engines.particles.state.clock import ACTION_DUE
from brownzyme._engines.particles.state.molecules import position
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._tables.encounters import LARGEST_CORRECTION
from brownzyme._timeline.intervals import is_action_due, open_interval, time_factor_at
from brownzyme._timeline.state import factor_slot

_ROUNDING = 1e-6  # A time-dependent factor may be negative by this share of its usual value.


@exported
def open_bounded_interval(particles: Particles, chemistry: Chemistry) -> None:
    """Open a thinning interval over which every propensity has a bound, or else ask for the actions that are due."""
    while True:
        _open_or_act(particles, chemistry)
        if chemistry.timeline.interval.is_closed or _bound_well_mixed_laws(particles, chemistry):
            return
        halve_interval(particles, chemistry)


@kernel
def _open_or_act(particles: Particles, chemistry: Chemistry) -> None:
    timeline, interval, state = chemistry.timeline, chemistry.timeline.interval, chemistry.propensities.state
    _count_watched(particles, chemistry)
    if is_action_due(timeline):
        particles.signals.status = ACTION_DUE
        return
    open_interval(timeline)
    particles.signals.nanoseconds += 200 + 20 * timeline.program.size
    if timeline.time_factors.size:
        _check_time_factors(particles, chemistry)
    if interval.broken or state.invalid_time_factor >= 0:
        particles.signals.status = ACTION_DUE
        interval.is_closed = True
        return
    if timeline.time_factors.size:
        set_propensities(chemistry)
    state.interval_end = math.inf
    if interval.until < interval.end:
        state.interval_end = state.last_step - (interval.end - interval.until) / particles.setup.step


@kernel
def _count_watched(particles: Particles, chemistry: Chemistry) -> None:
    """Give the timeline the present concentrations, of each population and in each region that it watches."""
    molecules, stores, values = particles.molecules, particles.molecules.stores, chemistry.timeline.values
    for population in range(stores.size):
        values[population] = stores[population].count / particles.populations[population].measure
    for watch in chemistry.rules.watches:
        count = 0
        for population in range(watch.species, stores.size, particles.setup.species):
            catch_up(particles, population)
            store, location = stores[population], particles.populations[population].location
            particles.signals.nanoseconds += 5 * store.end
            for slot in range(store.start, store.start + store.end):
                if molecules.ids[slot] >= 0:
                    count += in_region(particles.space, watch.region, location, position(molecules, slot))
        values[watch.slot] = count / watch.measure


@kernel
def _check_time_factors(particles: Particles, chemistry: Chemistry) -> None:
    """Look for a factor that has left the range of the tables, and for a bound that is negative or not finite."""
    rules, timeline = chemistry.rules, chemistry.timeline
    for factor in range(timeline.time_factors.size):
        _check_range(particles, chemistry, factor, timeline.values[factor_slot(timeline, factor)])
    for index in range(rules.channels.size):
        channel = rules.channels[index]
        if channel.time_factor >= 0:
            bound = timeline.highs[factor_slot(timeline, channel.time_factor)] * channel.per_time_factor
            if not -_ROUNDING < bound < math.inf:
                chemistry.propensities.state.invalid_time_factor = index


@inlined
def _check_range(particles: Particles, chemistry: Chemistry, factor: int, value: float) -> None:
    ranges = chemistry.rules.time_factor_ranges
    if value < ranges[factor, 0] or value > ranges[factor, 1]:
        chemistry.propensities.out_of_range[factor] = value
        particles.signals.needs_refit = True


@kernel
def _bound_well_mixed_laws(particles: Particles, chemistry: Chemistry) -> bool:
    """Bound each well-mixed law that depends on time over the new interval, and return whether all are finite."""
    channels, is_bounded = chemistry.rules.channels, follow_counts(particles, chemistry)
    if chemistry.timeline.time_factors.size:
        for index in range(channels.size):
            if channels[index].well_mixed_law >= 0 and channels[index].time_inputs < channels[index].time_inputs_end:
                is_bounded &= update_propensity(particles, chemistry, index)
    return is_bounded


@exported
def time_factor_now(particles: Particles, chemistry: Chemistry, index: int) -> float:
    """Return what the present time multiplies a channel's constant by.

    For a proposed channel that is its rate over the bound on it. The time-dependent factors that its other factors read
    are put among the estimates' `variables`.
    """
    rules, timeline, propensities = chemistry.rules, chemistry.timeline, chemistry.propensities
    channel, time = rules.channels[index], seconds_now(particles, chemistry)
    inputs = rules.time_inputs[channel.time_inputs : channel.time_inputs_end]
    if channel.well_mixed_law >= 0:
        if not timeline.interval.varies:
            return 1.0
        for factor in inputs:
            propensities.concentrations[factor_slot(timeline, factor)] = time_factor_at(timeline, factor, time)
        law = run_program(rules.program, channel.well_mixed_law, propensities.concentrations, chemistry.stack)
        return checked_propensity(particles, chemistry, index, law) / propensities.by_channel[index]
    for factor in inputs:
        value = chemistry.estimates.variables[particles.setup.species + factor] = time_factor_at(timeline, factor, time)
        _check_range(particles, chemistry, factor, value)
    if channel.time_factor < 0:
        return 1.0
    value = time_factor_at(timeline, channel.time_factor, time)
    if not value * channel.per_time_factor > -_ROUNDING:
        propensities.state.invalid_time_factor = index
    if channel.proposals > 0:
        return value / timeline.highs[factor_slot(timeline, channel.time_factor)] if value > 0 else 0.0
    _check_range(particles, chemistry, channel.time_factor, value)
    relative = max(value, 0.0) * channel.per_time_factor
    return relative / (1 + min(max(channel.time_saturation * (relative - 1), -LARGEST_CORRECTION), LARGEST_CORRECTION))
