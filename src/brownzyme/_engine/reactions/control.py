"""Measures the error of the step at each event, and asks for a shorter or a longer one.

A decision rests only on steps that are over, and no step is taken again. So it cannot select an outcome, and it is the
same on any number of workers and after a resume.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.layout import CLASHING, EVENTS, NOISE, REVIEW, TURNOVER, VECTOR, WAITING, record
from brownzyme._compiled.policy import inlined, kernel

_MEMORY = 4000.0  # recent events, which tell an error of 0.5% to a quarter of itself
_MOST_PATIENCE = 12.0  # lost events; a step at half the aim passes this by chance about once in a million events
_MOST_HALVINGS = 4
_LEEWAY = 1.5  # over the forecast's step, before the forecast alone shortens the present one

COURSE = record(
    replicate="i8",  # whose tallies are added to
    halvings="i8",  # of the step, that the run asks for; -1 doubles it
    audited="i8",  # the step up to which the pairs' laws have been summed
    age="f8",  # seconds from the last disturbance to step 0
    foreseen="f8",  # seconds from the start of the forecast to step 0
    alarm="?",  # whether an error has passed its patience
)
# What steers the step, for each channel. A stopped run stores these, so the fields are part of its format.
GAUGE = record(
    events="f8",  # the recent ones, and their errors as they would be at the present step
    errors=VECTOR,
    excess=VECTOR,  # the errors beyond the aim, since they were last within it
    since=VECTOR,  # and the events in that time
    step="i8",  # of the latest event
    in_step="f8",
    rate="f8",  # the law's events a step, when it was last summed
    supply="f8",  # of a source, in molecules a second: the least since the steps were last shortened for it
    rising="f8",  # the time in seconds at which it rose above that, or infinity
    known="?",  # whether those two have been set
)


class Meter(NamedTuple):
    """What a run measures of its own errors. `audit` adds to it too."""

    steering: NDArray
    foreseen: NDArray
    floors: NDArray
    """These three are read-only tables."""
    course: NDArray
    gauges: NDArray
    tallies: NDArray
    """By replicate, channel and column."""
    concentrations: NDArray
    """By kind, for the laws that the audit sums."""
    stack: NDArray


@inlined
def add_tally(meter: Meter, channel: int, column: int, amount: float) -> None:
    meter.tallies[meter.course[0].replicate, channel, column] += amount


@kernel
def clear(meter: Meter) -> None:
    for channel in range(meter.gauges.size):
        gauge = meter.gauges[channel]
        gauge.events, gauge.step, gauge.known = 0.0, -1, False
        for which in range(3):
            gauge.errors[which] = gauge.excess[which] = gauge.since[which] = 0.0


@kernel
def measure(
    meter: Meter, index: int, channel: Any, step: int, fired: bool, waiting: float, clashing: float, carriers: int
) -> None:
    """Note an event of a channel, or one that a clash prevented, with the shares of an event that the step cost.

    `carriers` are the molecules among which its events share their neighbours, or 0 if it has read none.
    """
    steering, gauge, tally = meter.steering[0], meter.gauges[index], meter.tallies[meter.course[0].replicate, index]
    if gauge.step != step:
        gauge.step, gauge.in_step = step, 0.0
        for which in range(3):
            if gauge.excess[which] <= 0:
                gauge.excess[which] = gauge.since[which] = 0.0
    # An event follows, on average, half of the events that its carrier has in the step.
    shared = 2 * fired * gauge.in_step / carriers if carriers else 0.0
    errors = (waiting, channel.weights[CLASHING] * clashing, channel.weights[NOISE] * shared)
    gauge.in_step += fired
    gauge.events += fired
    tally[EVENTS] += fired
    tally[TURNOVER] += 2 * clashing / steering.length
    for which in range(3):
        tally[which] += errors[which]
        gauge.errors[which] += errors[which]
        gauge.since[which] += fired
        gauge.excess[which] += errors[which] - steering.aims[which] * fired
        if gauge.excess[which] > steering.patience:
            meter.course[0].alarm = True


@kernel
def review(meter: Meter, steps: int, seconds: float) -> None:
    """Set the course's `halvings`, after so many steps of so many seconds."""
    steering, course = meter.steering[0], meter.course[0]
    age, course.alarm = course.age + steps * seconds, False
    # Where a shorter step would take too long, or does not help, the error is reported instead.
    shortest = min(age / steering.most_steps, steering.affordable)
    halvings = _halvings_measured(meter, seconds)
    if not halvings and steps % REVIEW == 0:
        _forget(meter, math.exp(-2 * REVIEW * seconds / age))
        if not _allows(meter, steps, seconds, 1.0, _LEEWAY, False):
            halvings = 1
        elif steering.may_lengthen and 2 * seconds * steering.fewest_steps <= age * (1 + 1e-9):
            halvings = -1 if 2 * seconds <= shortest or _allows(meter, steps, seconds, 2.0, 1.0, True) else 0
    while halvings > 0 and seconds * 0.5**halvings < shortest:
        halvings -= 1
    ask_for(meter, halvings)


@kernel
def ask_for(meter: Meter, halvings: int) -> None:
    """Ask that the step be halved so many more times, and scale the recent errors to that step."""
    meter.course[0].halvings += halvings
    for channel in range(meter.gauges.size if halvings else 0):
        gauge = meter.gauges[channel]
        gauge.step = -1
        for which in range(3):
            gauge.errors[which] *= 0.5**halvings
            gauge.excess[which] = gauge.since[which] = 0.0


@kernel
def _halvings_measured(meter: Meter, seconds: float) -> int:
    """Page's cumulative sum, for each channel and error. A run with many events behind it waits for more evidence."""
    steering, halvings = meter.steering[0], 0
    for channel in range(meter.gauges.size):
        gauge, events = meter.gauges[channel], meter.tallies[meter.course[0].replicate, channel][EVENTS]
        for which in range(3):
            aim = steering.aims[which]
            patience = min(steering.patience + events * steering.aims[WAITING] / 4, _MOST_PATIENCE)
            patience *= math.sqrt(aim / steering.aims[WAITING])
            if gauge.excess[which] > patience:
                ratio = 1 + (gauge.excess[which] - patience / 2) / (aim * (gauge.since[which] + 1))
                wanted = max(min(int(np.ceil(math.log2(ratio))), _MOST_HALVINGS), 1)
                while wanted > 0 and seconds * 0.5**wanted < meter.floors[channel]:
                    wanted -= 1
                halvings = max(halvings, wanted)
                gauge.excess[which] = gauge.since[which] = 0.0
    return halvings


@kernel
def _forget(meter: Meter, kept: float) -> None:
    for channel in range(meter.gauges.size):
        gauge = meter.gauges[channel]
        share = min(kept, _MEMORY / (gauge.events + 1))
        gauge.events *= share
        for which in range(3):
            gauge.errors[which] *= share


@kernel
def _allows(meter: Meter, steps: int, seconds: float, factor: float, leeway: float, wary: bool) -> bool:
    """Whether a step `factor` times as long suits every channel: surely by its measure, or else by its forecast.

    If `wary`, a measure that points the other way overrules the forecast.
    """
    forecast, aims, row = meter.foreseen, meter.steering[0].aims, 0
    while row + 1 < forecast.shape[0] and forecast[row + 1, 0] <= meter.course[0].foreseen + steps * seconds:
        row += 1
    for channel in range(meter.gauges.size):
        if factor * seconds < 2 * meter.floors[channel]:
            continue
        gauge, foreseen = meter.gauges[channel], factor * seconds <= leeway * forecast[row, channel + 1]
        for which in range(3):
            error, allowed = max(gauge.errors[which], 0.0), aims[which] * gauge.events / factor
            if wary and error > 0.8 * allowed + 0.2:
                return False
            if not foreseen and error + 2 * math.sqrt(error) + 2 > allowed:
                return False
    return True
