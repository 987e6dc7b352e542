"""Shortens the step at once when a local source is switched on, before any event can be missed.

The step's errors are otherwise measured on the events that happen, and a step that jumps over a pulse has none.
"""

import math

import numpy as np

from brownzyme._compiled.policy import kernel
from brownzyme._engine.reactions.control import Meter, ask_for
from brownzyme._engine.reactions.local import Chemistry
from brownzyme._engine.state.population import Population

_JUMP = 2.0  # the factor by which a supply must rise


@kernel
def shorten_steps(p: Population, meter: Meter, seconds: float, age: float) -> None:
    """Go on with a step of at most so many seconds, as after a change that began `age` seconds ago.

    The present step ends at the next multiple of the new one. The steps then grow with the time since the change.
    """
    clock, course, step = p.clock[0], meter.course[0], p.setup[0].step
    course.age = min(course.age, age - clock.now * step)
    halvings = int(np.ceil(math.log2(step / seconds) - 1e-9))
    if halvings > max(course.halvings, 0):
        ask_for(meter, halvings - course.halvings)
        parts = 2.0**halvings
        clock.end = min(clock.end, clock.step + (np.floor((clock.now - clock.step) * parts) + 1) / parts)


@kernel
def watch_sources(p: Population, c: Chemistry) -> None:
    """Shorten the steps if the supply J of any source, in molecules a second, has more than doubled.

    A step of 1 / J resolves any pulse, since it holds about one birth. A supply that took the time t to double needs
    no step under the usual share of t.
    """
    rules, meter, line, now = c.rules, c.meter, c.pace.line, p.clock[0].now * p.setup[0].step
    for index in rules.sources:
        channel, gauge = rules.channels[index], meter.gauges[index]
        supply = channel.supply
        for kind in channel.contacts:
            supply *= p.molecules.stores[kind].count if kind >= 0 else 1
        if channel.counted >= 0:
            supply *= c.pace.proposals[index] / p.setup[0].step
        elif channel.drive >= 0:
            supply *= max(line.highs[line.state[0].clock + 1 + channel.drive] * channel.per_drive, 0.0)
        if not gauge.known or supply <= gauge.supply:
            gauge.supply, gauge.rising, gauge.known = supply, math.inf, True
            continue
        gauge.rising = min(gauge.rising, now)
        if supply > _JUMP * gauge.supply:
            age = now - gauge.rising
            gauge.supply, gauge.rising = supply, math.inf
            seconds = max(1 / supply, channel.source_step, age / meter.steering[0].fewest_steps)
            if seconds < meter.steering[0].longest:
                shorten_steps(p, meter, seconds, max(age, seconds * meter.steering[0].fewest_steps))
