"""The rates at which events are proposed, and the thinning interval over which they are upper bounds."""

import numpy as np

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.reactions.chemistry import Chemistry, Propensities
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._engines.particles.state.random import uniform
from brownzyme._tables.reactions import ChannelGroup
from brownzyme._timeline.state import close_interval, factor_slot


@inlined
def seconds_now(particles: Particles, chemistry: Chemistry) -> float:
    """Return the timeline's present time, which rounding never puts outside the thinning interval."""
    interval, steps_left = chemistry.timeline.interval, chemistry.propensities.state.last_step - particles.clock.now
    return min(max(interval.end - steps_left * particles.setup.step, interval.now), interval.until)


@inlined
def end_interval(particles: Particles, chemistry: Chemistry) -> None:
    """Close the thinning interval at the present time, if the model has a timeline."""
    if particles.setup.has_timeline:
        close_interval(chemistry.timeline, seconds_now(particles, chemistry))


@kernel
def halve_interval(particles: Particles, chemistry: Chemistry) -> None:
    """Close the thinning interval, and have the next one be half as long."""
    interval = chemistry.timeline.interval
    interval.width = (interval.until - interval.now) / 2
    end_interval(particles, chemistry)


@kernel
def set_propensities(chemistry: Chemistry) -> None:
    """Set the propensities of the proposed channels from the tables, apart from those that follow the counts."""
    rules, propensities, timeline = chemistry.rules, chemistry.propensities, chemistry.timeline
    for group in range(rules.groups.size):
        for index in range(rules.groups[group].channels, rules.groups[group].channels_end):
            channel = rules.channels[index]
            if channel.well_mixed_law < 0:
                propensities.by_channel[index] = channel.proposals
            if channel.time_factor >= 0 and not timeline.interval.is_closed:
                bound = timeline.highs[factor_slot(timeline, channel.time_factor)]
                propensities.by_channel[index] *= max(bound * channel.per_time_factor, 0.0)
        note_stale(propensities, group)


@inlined
def note_stale(propensities: Propensities, group: int) -> None:
    """Note that the propensity of a group of channels has changed."""
    propensities.stale_groups[propensities.state.stale_groups] = group
    propensities.state.stale_groups += not propensities.is_group_stale[group]
    propensities.is_group_stale[group] = True


@inlined
def _sum_of(propensities: Propensities, group: ChannelGroup) -> float:
    total = 0.0
    for index in range(group.channels, group.channels_end):
        total += propensities.by_channel[np.uint64(index)]
    return total


@inlined
def total_propensity(particles: Particles, chemistry: Chemistry) -> float:
    """Return the proposals of all channels in one step.

    Each sum is taken afresh from its two parts, so no rounding builds up, and the tree does not depend on its past.
    """
    propensities, sums = chemistry.propensities, chemistry.propensities.sums
    for index in propensities.stale_groups[: propensities.state.stale_groups]:
        propensities.is_group_stale[index] = False
        group, node = chemistry.rules.groups[index], np.uint64(sums.size // 2 + index)
        count = particles.molecules.stores[group.population].count if group.population >= 0 else 1
        sums[node] = total = count * _sum_of(propensities, group)
        while node > 1:
            total += sums[node ^ np.uint64(1)]
            node >>= np.uint64(1)
            sums[node] = total
    propensities.state.stale_groups = 0
    return sums[1]


@inlined
def draw_channel(particles: Particles, chemistry: Chemistry) -> tuple[int, int]:
    """Draw a channel by its propensity. Return the population of its partner, or -1, and the channel."""
    propensities, sums = chemistry.propensities, chemistry.propensities.sums
    node, left = 1, uniform(particles.random) * sums[1]
    while node < sums.size // 2:
        lower = sums[np.uint64(2 * node)]
        is_upper = (left >= lower) & (sums[np.uint64(2 * node + 1)] > 0)
        node, left = 2 * node + is_upper, left - lower * is_upper
    group = chemistry.rules.groups[node - sums.size // 2]
    index, left = group.channels, uniform(particles.random) * _sum_of(propensities, group)
    while index < group.channels_end - 1 and left > propensities.by_channel[index]:
        left -= propensities.by_channel[index]
        index += 1
    return group.population, index
