"""The rates at which events are proposed, and the thinning interval over which they are upper bounds."""

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.reactions.chemistry import Chemistry
from brownzyme._engines.particles.state.particles import Particles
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
    for role in range(rules.roles.size):
        for index in range(rules.roles[role].channels, rules.roles[role].channels_end):
            channel = rules.channels[index]
            if channel.well_mixed_law < 0:
                propensities.by_channel[index] = channel.proposals
            if channel.time_factor >= 0 and not timeline.interval.is_closed:
                bound = timeline.highs[factor_slot(timeline, channel.time_factor)]
                propensities.by_channel[index] *= max(bound * channel.per_time_factor, 0.0)
        propensities.roles[role].is_stale = True


@inlined
def propensity_of_role(chemistry: Chemistry, role: int) -> float:
    """Return the summed propensity of a role's channels."""
    propensities, own = chemistry.propensities, chemistry.rules.roles[role]
    if propensities.roles[role].is_stale:
        total = 0.0
        for index in range(own.channels, own.channels_end):
            total += propensities.by_channel[index]
        propensities.by_role[role] = total
        propensities.roles[role].is_stale = False
    return propensities.by_role[role]
