"""Measures the error of the step at each event, and asks for a shorter or a longer one.

A decision rests only on steps that are over, and no step is taken again. So it cannot select an outcome, and it is the
same on any number of workers and after a resume.
"""

import math

import numpy as np

from brownzyme._compiled.policy import kernel
from brownzyme._compiled.tables import CLASHING, NOISE, REVIEW, WAITING
from brownzyme._engine.world import EVENTS, TURNOVER, World

_MEMORY = 4000.0  # recent events, which tell an error of 0.5% to a quarter of itself
_MOST_PATIENCE = 12.0  # lost events; a step at half the aim passes this by chance about once in a million events
_MOST_HALVINGS = 4
_LEEWAY = 1.5  # over the forecast's step, before the forecast alone shortens the present one


@kernel
def clear(w: World) -> None:
    for channel in range(w.channels.size):
        gauge = w.gauges[channel]
        gauge.events, gauge.step = 0.0, -1
        for which in range(3):
            gauge.errors[which] = gauge.excess[which] = gauge.since[which] = 0.0


@kernel
def measure(w: World, index: int, fired: bool, waiting: float, clashing: float) -> None:
    """Note an event of a channel, or one that a clash prevented, with the shares of an event that the step cost."""
    setup, clock, channel, gauge = w.setup[0], w.clock[0], w.channels[index], w.gauges[index]
    tally = w.tallies[clock.replicate, index]
    if gauge.step != clock.step:
        gauge.step, gauge.in_step = clock.step, 0.0
        for which in range(3):
            if gauge.excess[which] <= 0:
                gauge.excess[which] = gauge.since[which] = 0.0
    # An event follows, on average, half of the events that its carrier has in the step.
    shared = 2 * fired * (clock.extent > 0) * gauge.in_step / max(w.stores[channel.carrier].count, 1)
    errors = (waiting, channel.weights[CLASHING] * clashing, channel.weights[NOISE] * shared)
    gauge.in_step += fired
    gauge.events += fired
    tally[EVENTS] += fired
    tally[TURNOVER] += 2 * clashing / setup.length
    for which in range(3):
        tally[which] += errors[which]
        gauge.errors[which] += errors[which]
        gauge.since[which] += fired
        gauge.excess[which] += errors[which] - setup.aims[which] * fired
        if gauge.excess[which] > setup.patience:
            clock.alarm = True


@kernel
def review(w: World) -> None:
    """Set `clock.halvings`, at the end of a step."""
    setup, clock = w.setup[0], w.clock[0]
    age, clock.alarm = clock.age + clock.step * setup.step, False
    # Where a shorter step would take too long, or does not help, the error is reported instead.
    shortest = min(age / setup.thrift, setup.affordable)
    halvings = _halvings_measured(w)
    if not halvings and clock.step % REVIEW == 0:
        _forget(w, math.exp(-2 * REVIEW * setup.step / age))
        if not _allows(w, 1.0, _LEEWAY, False):
            halvings = 1
        elif setup.may_lengthen and 2 * setup.step * setup.ramp <= age * (1 + 1e-9):
            halvings = -1 if 2 * setup.step <= shortest or _allows(w, 2.0, 1.0, True) else 0
    while halvings > 0 and setup.step * 0.5**halvings < shortest:
        halvings -= 1
    clock.halvings = halvings
    for channel in range(w.channels.size if halvings else 0):
        gauge = w.gauges[channel]
        gauge.step = -1
        for which in range(3):
            gauge.errors[which] *= 0.5**halvings
            gauge.excess[which] = gauge.since[which] = 0.0


@kernel
def _halvings_measured(w: World) -> int:
    """Page's cumulative sum, for each channel and error. A run with many events behind it waits for more evidence."""
    setup, halvings = w.setup[0], 0
    for channel in range(w.channels.size):
        gauge, events = w.gauges[channel], w.tallies[w.clock[0].replicate, channel, EVENTS]
        for which in range(3):
            aim = setup.aims[which]
            patience = min(setup.patience + events * setup.aims[WAITING] / 4, _MOST_PATIENCE)
            patience *= math.sqrt(aim / setup.aims[WAITING])
            if gauge.excess[which] > patience:
                ratio = 1 + (gauge.excess[which] - patience / 2) / (aim * (gauge.since[which] + 1))
                halvings = max(halvings, min(int(np.ceil(math.log2(ratio))), _MOST_HALVINGS), 1)
                gauge.excess[which] = gauge.since[which] = 0.0
    return halvings


@kernel
def _forget(w: World, kept: float) -> None:
    for channel in range(w.channels.size):
        gauge = w.gauges[channel]
        share = min(kept, _MEMORY / (gauge.events + 1))
        gauge.events *= share
        for which in range(3):
            gauge.errors[which] *= share


@kernel
def _allows(w: World, factor: float, leeway: float, wary: bool) -> bool:
    """Whether a step `factor` times as long suits every channel: surely by its measure, or else by its forecast.

    If `wary`, a measure that points the other way overrules the forecast.
    """
    setup, clock, row = w.setup[0], w.clock[0], 0
    while row + 1 < w.foreseen.shape[0] and w.foreseen[row + 1, 0] <= clock.foreseen + clock.step * setup.step:
        row += 1
    for channel in range(w.channels.size):
        gauge, foreseen = w.gauges[channel], factor * setup.step <= leeway * w.foreseen[row, channel + 1]
        for which in range(3):
            error, allowed = max(gauge.errors[which], 0.0), setup.aims[which] * gauge.events / factor
            if wary and error > 0.8 * allowed + 0.2:
                return False
            if not foreseen and error + 2 * math.sqrt(error) + 2 > allowed:
                return False
    return True
