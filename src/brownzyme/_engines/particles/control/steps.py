"""Measures the errors of the step at each event, and asks for a shorter or a longer step.

A decision rests only on steps that are over, and no step is taken again. So it cannot select an outcome, and it is the
same on any number of workers and after a resume.
"""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import ArrayOf, Floats, Row, Struct, Table, Triple
from brownzyme._tables.columns import CONFLICTS, EVENTS, NOISE, TURNOVER, WAITING
from brownzyme._tables.control import REVIEW_INTERVAL, ControlTables
from brownzyme._tables.reactions import Channel

_MEMORY = 4000.0  # So many recent events tell an error of 0.5% to a quarter of itself.
_MOST_PATIENCE = 12.0  # lost events. A step at half the aim passes this by chance about once in a million events.
_MOST_HALVINGS = 4
_LEEWAY = 1.5  # The forecast alone shortens the step once that is this many times as long as the forecast's.


class ControlState(Row):
    replicate: int
    """The replicate whose tallies are added to."""
    halvings: int
    """How often the run asks that the step be halved. With -1 it is doubled."""
    audited: int
    """The step up to which the audit has summed the laws of the pairs."""
    age: float
    """The seconds from the last disturbance to step 0."""
    foreseen: float
    """The seconds from the start of the forecast to step 0."""
    is_alarmed: bool
    """Whether some error has passed the run's patience."""


class Gauge(Row):
    """What steers the step for one channel. A stopped run stores these, so the fields are part of the format."""

    events: float
    errors: Triple
    """The recent events, and their errors as they would be at the present step."""
    excess: Triple
    since: Triple
    """The errors beyond the aim since they were last within it, and the events in that time."""
    step: int
    in_step: float
    """The step of the latest event, and the events in that step."""
    rate: float
    """The events in one step that its law gave when it was last audited."""
    supply: float
    """For a source, its least supply in molecules a second since the steps were last shortened for it."""
    rising: float
    """The time in seconds at which the supply rose above that, or infinity."""
    known: bool
    """Whether those two have been set."""


class ErrorControl(Struct):
    tables: ControlTables
    state: ControlState
    gauges: Table[Gauge]
    tallies: Annotated[NDArray, ArrayOf("f8", 3)]
    """By replicate, channel and column."""
    concentrations: Floats
    """Those at which the audit last evaluated the laws."""


@inlined
def count_in_tally(control: ErrorControl, channel: int, column: int) -> None:
    control.tallies[control.state.replicate, channel, column] += 1


@kernel
def clear_gauges(control: ErrorControl) -> None:
    for gauge in control.gauges:
        gauge.events, gauge.step, gauge.known = 0.0, -1, False
        for which in range(3):
            gauge.errors[which] = gauge.excess[which] = gauge.since[which] = 0.0


@exported
def record_errors(
    control: ErrorControl,
    index: int,
    channel: Channel,
    step: int,
    fired: bool,
    waiting: float,
    conflicts: float,
    carriers: int,
) -> None:
    """Record an event of a channel, or one that a conflict has prevented, with the shares of it that the step cost.

    `carriers` is the number of molecules among which its events share their neighbours, or 0 if it has read none.
    """
    settings = control.tables.settings
    gauge = control.gauges[index]
    tally = control.tallies[control.state.replicate, index]
    if gauge.step != step:
        gauge.step, gauge.in_step = step, 0.0
        for which in range(3):
            if gauge.excess[which] <= 0:
                gauge.excess[which] = gauge.since[which] = 0.0
    # An event follows, on average, half of the events that its carrier has in the step.
    shared = 2 * fired * gauge.in_step / carriers if carriers else 0.0
    errors = (waiting, channel.error_weights[CONFLICTS] * conflicts, channel.error_weights[NOISE] * shared)
    gauge.in_step += fired
    gauge.events += fired
    tally[EVENTS] += fired
    tally[TURNOVER] += 2 * conflicts / settings.relative_step
    for which in range(3):
        tally[which] += errors[which]
        gauge.errors[which] += errors[which]
        gauge.since[which] += fired
        gauge.excess[which] += errors[which] - settings.aims[which] * fired
        if gauge.excess[which] > settings.patience:
            control.state.is_alarmed = True


@exported
def review_step(control: ErrorControl, steps: int, seconds: float) -> None:
    """Decide whether to halve or double the step, after so many steps of so many seconds each."""
    settings, state = control.tables.settings, control.state
    age = state.age + steps * seconds
    state.is_alarmed = False
    # Where a shorter step would take too long, or would not help, the error is reported instead.
    shortest = min(age / settings.most_steps, settings.affordable_step)
    halvings = _halvings_measured(control, seconds)
    if not halvings and steps % REVIEW_INTERVAL == 0:
        _forget(control, math.exp(-2 * REVIEW_INTERVAL * seconds / age))
        if not _allows(control, steps, seconds, 1.0, _LEEWAY, False):
            halvings = 1
        elif settings.may_lengthen and 2 * seconds * settings.fewest_steps <= age * (1 + 1e-9):
            halvings = -1 if 2 * seconds <= shortest or _allows(control, steps, seconds, 2.0, 1.0, True) else 0
    while halvings > 0 and seconds * 0.5**halvings < shortest:
        halvings -= 1
    ask_for_halvings(control, halvings)


@kernel
def ask_for_halvings(control: ErrorControl, halvings: int) -> None:
    """Ask that the step be halved so many more times, and scale the recent errors to that step."""
    if not halvings:
        return
    control.state.halvings += halvings
    for gauge in control.gauges:
        gauge.step = -1
        for which in range(3):
            gauge.errors[which] *= 0.5**halvings
            gauge.excess[which] = gauge.since[which] = 0.0


@kernel
def _halvings_measured(control: ErrorControl, seconds: float) -> int:
    """Return the halvings that the measured errors ask for, by Page's cumulative sum for each channel and error.

    A run that has many events behind it waits for more evidence.
    """
    settings, halvings = control.tables.settings, 0
    for channel in range(control.gauges.size):
        gauge, events = control.gauges[channel], control.tallies[control.state.replicate, channel][EVENTS]
        for which in range(3):
            aim = settings.aims[which]
            patience = min(settings.patience + events * settings.aims[WAITING] / 4, _MOST_PATIENCE)
            patience *= math.sqrt(aim / settings.aims[WAITING])
            if gauge.excess[which] > patience:
                ratio = 1 + (gauge.excess[which] - patience / 2) / (aim * (gauge.since[which] + 1))
                wanted = max(min(int(np.ceil(math.log2(ratio))), _MOST_HALVINGS), 1)
                while wanted > 0 and seconds * 0.5**wanted < control.tables.shortest_steps[channel]:
                    wanted -= 1
                halvings = max(halvings, wanted)
                gauge.excess[which] = gauge.since[which] = 0.0
    return halvings


@kernel
def _forget(control: ErrorControl, kept: float) -> None:
    """Keep only a share of the recent events and their errors."""
    for gauge in control.gauges:
        share = min(kept, _MEMORY / (gauge.events + 1))
        gauge.events *= share
        for which in range(3):
            gauge.errors[which] *= share


@kernel
def _allows(control: ErrorControl, steps: int, seconds: float, factor: float, leeway: float, is_wary: bool) -> bool:
    """Return whether a step `factor` times as long suits every channel: surely by its measured errors, or by its
    forecast.

    If the run `is_wary`, measured errors that point the other way overrule the forecast.
    """
    forecast, aims = control.tables.forecast_steps, control.tables.settings.aims
    row = 0
    while row + 1 < forecast.shape[0] and forecast[row + 1, 0] <= control.state.foreseen + steps * seconds:
        row += 1
    for channel in range(control.gauges.size):
        if factor * seconds < 2 * control.tables.shortest_steps[channel]:
            continue
        gauge, is_foreseen = control.gauges[channel], factor * seconds <= leeway * forecast[row, channel + 1]
        for which in range(3):
            error, allowed = max(gauge.errors[which], 0.0), aims[which] * gauge.events / factor
            if is_wary and error > 0.8 * allowed + 0.2:
                return False
            if not is_foreseen and error + 2 * math.sqrt(error) + 2 > allowed:
                return False
    return True
