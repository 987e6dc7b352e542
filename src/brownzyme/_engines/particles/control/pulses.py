"""Shortens the step at once when a local source is switched on, before any event can be missed.

The step's errors are otherwise measured on the events that happen, and a step that jumps over a pulse has none.
"""

import math

import numpy as np

from brownzyme._compiled.exports import exported
from brownzyme._engines.particles.control.steps import ErrorControl, ask_for_halvings
from brownzyme._engines.particles.reactions.chemistry import Chemistry
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._timeline.state import factor_slot

_JUMP = 2.0  # A supply must rise by this factor.


@exported
def shorten_steps(particles: Particles, control: ErrorControl, seconds: float, age: float) -> None:
    """Go on with a step of at most so many seconds, as after a change that began `age` seconds ago.

    The present step ends at the next multiple of the new one. The steps then grow with the time since the change.
    """
    clock, state, step = particles.clock, control.state, particles.setup.step
    state.age = min(state.age, age - clock.now * step)
    halvings = int(np.ceil(math.log2(step / seconds) - 1e-9))
    if halvings > max(state.halvings, 0):
        ask_for_halvings(control, halvings - state.halvings)
        parts = 2.0**halvings
        clock.end = min(clock.end, clock.step + (np.floor((clock.now - clock.step) * parts) + 1) / parts)


@exported
def watch_sources(particles: Particles, chemistry: Chemistry) -> None:
    """Shorten the steps if the supply J of any source, in molecules a second, has more than doubled.

    A step of 1 / J resolves any pulse, since it holds about one birth. A supply that took the time t to double needs no
    step under the usual share of t.
    """
    rules, control, timeline = chemistry.rules, chemistry.control, chemistry.timeline
    settings, now = control.tables.settings, particles.clock.now * particles.setup.step
    for index in rules.source_channels:
        channel, gauge = rules.channels[index], control.gauges[index]
        supply = channel.supply
        for population in channel.partners:
            if population >= 0:
                supply *= particles.molecules.stores[population].count
        if channel.well_mixed_law >= 0:
            supply *= chemistry.propensities.by_channel[index] / particles.setup.step
        elif channel.time_factor >= 0:
            supply *= max(timeline.highs[factor_slot(timeline, channel.time_factor)] * channel.per_time_factor, 0.0)
        if not gauge.known or supply <= gauge.supply:
            gauge.supply, gauge.rising, gauge.known = supply, math.inf, True
            continue
        gauge.rising = min(gauge.rising, now)
        if supply > _JUMP * gauge.supply:
            age = now - gauge.rising
            gauge.supply, gauge.rising = supply, math.inf
            seconds = max(1 / supply, channel.source_step, age / settings.fewest_steps)
            if seconds < settings.longest_step:
                shorten_steps(particles, control, seconds, max(age, seconds * settings.fewest_steps))
