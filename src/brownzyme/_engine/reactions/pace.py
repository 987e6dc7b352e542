"""Keeps a replicate's timeline in step with its molecules, and its proposals in step with the drives."""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from brownzyme._compiled.intervals import enclose
from brownzyme._compiled.layout import MOST_BENT, Rules, record
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.motion.blocks import sync
from brownzyme._engine.reactions.stirred import Counts, events_now
from brownzyme._engine.space.questions import in_region
from brownzyme._engine.state.clock import ACT
from brownzyme._engine.state.molecules import position
from brownzyme._engine.state.population import Population
from brownzyme._timeline.line import Line, drive_at, hold, is_due, open_window

_ROUNDING = 1e-6  # of its usual value, by which a drive may be negative

# Times are in steps.
BEAT = record(
    last="i8",  # the step at which the line's `end` is reached
    turn="f8",  # the end of the window, or infinity if it reaches that far
    invalid="i8",  # a channel whose drive is negative or not finite, or -1
)


class Pace(NamedTuple):
    beat: NDArray
    line: Line
    proposals: NDArray
    """A step, by channel, at the bound of its drive."""
    rates: NDArray
    """Their sums, by role."""
    strays: NDArray
    """By drive: a value that the tables do not hold for, or NaN."""
    counts: Counts


@inlined
def is_paced(pace: Pace) -> bool:
    return pace.line.state[0].active


@inlined
def seconds(p: Population, pace: Pace) -> float:
    state = pace.line.state[0]
    return min(max(state.end - (pace.beat[0].last - p.clock[0].now) * p.setup[0].step, state.now), state.until)


@inlined
def leave_window(p: Population, pace: Pace) -> None:
    if is_paced(pace):
        hold(pace.line, seconds(p, pace))


@kernel
def set_proposals(rules: Rules, pace: Pace) -> None:
    """All but those that follow the counts."""
    line = pace.line
    for role in range(rules.roles.size):
        for index in range(rules.roles[role].channels, rules.roles[role].channels_end):
            channel = rules.channels[index]
            if channel.counted < 0:
                pace.proposals[index] = channel.proposals
            if channel.drive >= 0 and not line.state[0].stale:
                pace.proposals[index] *= max(
                    line.highs[line.state[0].clock + 1 + channel.drive] * channel.per_drive, 0.0
                )
        pace.counts.seen[role].changed = True


@inlined
def rate_of(rules: Rules, pace: Pace, role: int) -> float:
    if pace.counts.seen[role].changed:
        total, pace.counts.seen[role].changed = 0.0, False
        for index in range(rules.roles[role].channels, rules.roles[role].channels_end):
            total += pace.proposals[index]
        pace.rates[role] = total
    return pace.rates[role]


@inlined
def most_in_window(rules: Rules, pace: Pace, start: int) -> float:
    """Of a program of the counts and the drives."""
    line = pace.line
    return enclose(
        rules.program, start, pace.counts.values, line.lows, line.highs, line.state[0].clock + 1, line.stack
    )[1]


@kernel
def narrow_window(p: Population, pace: Pace) -> None:
    state = pace.line.state[0]
    state.width = (state.until - state.now) / 2
    leave_window(p, pace)


@kernel
def _count_watched(p: Population, c: Any) -> None:
    stores, species, rules, line = p.molecules.stores, p.setup[0].species, c.rules, c.pace.line
    for kind in range(stores.size):
        line.values[kind] = stores[kind].count / p.kinds[kind].volume
    for row in range(rules.watches.size):
        watch, count = rules.watches[row], 0
        for kind in range(watch.species, stores.size, species):
            c.engines.burst(p, kind)
            sync(p, kind)
            p.signals[0].nanoseconds += 5 * stores[kind].end
            for slot in range(stores[kind].start, stores[kind].start + stores[kind].end):
                if p.molecules.ids[slot] >= 0:
                    count += in_region(p.space, watch.region, position(p.molecules, slot))
        line.values[watch.slot] = count / watch.volume


@inlined
def _check_range(p: Population, rules: Rules, pace: Pace, drive: int, value: float) -> None:
    if value < rules.ranges[drive, 0] or value > rules.ranges[drive, 1]:
        pace.strays[drive], p.signals[0].refit = value, True


@kernel
def keep_pace(p: Population, c: Any) -> None:
    """Open the next window, or ask for the actions that are due. `c` is the Chemistry that holds the pace."""
    rules, pace = c.rules, c.pace
    line, state, beat = pace.line, pace.line.state[0], pace.beat[0]
    _count_watched(p, c)
    if is_due(line):
        p.signals[0].status = ACT
        return
    open_window(line)
    p.signals[0].nanoseconds += 200 + 20 * line.program.size
    for drive in range(line.drives.size):
        _check_range(p, rules, pace, drive, line.values[state.clock + 1 + drive])
    for index in range(rules.channels.size if line.drives.size else 0):
        channel = rules.channels[index]
        if (
            channel.drive >= 0
            and not -_ROUNDING < line.highs[state.clock + 1 + channel.drive] * channel.per_drive < math.inf
        ):
            beat.invalid = index
    if state.broken or beat.invalid >= 0:
        p.signals[0].status, state.stale = ACT, True
        return
    if line.drives.size:
        set_proposals(rules, pace)
    beat.turn = beat.last - (state.end - state.until) / p.setup[0].step if state.until < state.end else math.inf


@kernel
def drive_factor(p: Population, rules: Rules, pace: Pace, index: int, variables: NDArray) -> float:
    """What a channel's constant is multiplied by now. The drives that its factors read are put among `variables`."""
    line, time, channel = pace.line, seconds(p, pace), rules.channels[index]
    if channel.counted >= 0:
        return (
            events_now(p, rules, pace.counts, line, index, time) / pace.proposals[index]
            if line.state[0].smooth
            else 1.0
        )
    for drive in rules.inputs[channel.inputs : channel.inputs_end]:
        variables[p.setup[0].species + drive] = drive_at(line, drive, time)
        _check_range(p, rules, pace, drive, variables[p.setup[0].species + drive])
    if channel.drive < 0:
        return 1.0
    value = drive_at(line, channel.drive, time)
    if not value * channel.per_drive > -_ROUNDING:
        pace.beat[0].invalid = index
    if channel.proposals > 0:
        return value / line.highs[line.state[0].clock + 1 + channel.drive] if value > 0 else 0.0
    _check_range(p, rules, pace, channel.drive, value)
    return _bent(channel, max(value, 0.0) * channel.per_drive)


@inlined
def _bent(channel: Any, drive: float) -> float:
    return drive / (1 + min(max(channel.bend * (drive - 1), -MOST_BENT), MOST_BENT))
