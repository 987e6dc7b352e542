"""Keeps the proposals of the channels that read counts in step with those counts."""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from brownzyme._compiled.layout import Rules, record
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._compiled.program import run_program
from brownzyme._engine.state.clock import INVALID
from brownzyme._engine.state.population import Population
from brownzyme._timeline.line import Line, drive_at

_ROUNDING = 1e-8  # events a step, by which a law may be negative
# By role: the count at which its readers were last worked out, and whether any of its own channels has been since.
SEEN = record(count="i8", changed="?")


class Counts(NamedTuple):
    seen: NDArray
    values: NDArray
    """The concentrations of the kinds and the drives, in the slots of the timeline."""
    waiting: NDArray
    listed: NDArray
    """The channels whose law must be worked out again, and by channel whether it is among them."""
    invalid: NDArray
    """A channel whose law is negative or not finite."""


@kernel
def forget(counts: Counts) -> None:
    for role in range(counts.seen.size):
        counts.seen[role].count = -1


@kernel
def recount(p: Population, c: Any) -> bool:
    """Work out each law whose counts have changed. Returns False if the window is too wide to bound one of them.

    `c` is the Chemistry that holds the counts.
    """
    rules, counts, waiting, bounded = c.rules, c.pace.counts, 0, True
    for kind in rules.stirred:
        count, role = p.molecules.stores[kind].count, rules.roles[kind]
        if count != counts.seen[kind].count:
            counts.seen[kind].count, counts.values[kind] = count, count / p.kinds[kind].volume
            for index in rules.readers[role.readers : role.readers_end]:
                counts.waiting[waiting] = index
                waiting += not counts.listed[index]
                counts.listed[index] = True
    for index in counts.waiting[:waiting]:
        channel = rules.channels[index]
        counts.listed[index], counts.seen[channel.role].changed = False, True
        bounded &= _propose_at_its_law(p, c, index)
    return bounded


@kernel
def recount_driven(p: Population, c: Any) -> bool:
    """The same for each law that reads a drive, once a window has been opened."""
    rules, counts, line, bounded = c.rules, c.pace.counts, c.pace.line, recount(p, c)
    for index in range(rules.channels.size if line.drives.size else 0):
        channel = rules.channels[index]
        if channel.counted >= 0 and channel.inputs < channel.inputs_end:
            counts.seen[channel.role].changed = True
            bounded &= _propose_at_its_law(p, c, index)
    return bounded


@inlined
def _propose_at_its_law(p: Population, c: Any, index: int) -> bool:
    """Or at a bound of that over the window."""
    rules, counts, line, proposals = c.rules, c.pace.counts, c.pace.line, c.pace.proposals
    channel, state, varies, proposals[index] = rules.channels[index], line.state[0], False, 0.0
    for row in range(channel.needs, channel.needs_end):
        if p.molecules.stores[rules.needs[row].kind].count < rules.needs[row].count:
            return True
    for drive in rules.inputs[channel.inputs : channel.inputs_end]:
        if state.stale:
            return True
        slot = state.clock + 1 + drive
        counts.values[slot], varies = line.highs[slot], varies or line.lows[slot] < line.highs[slot]
    if varies:
        value = c.timing.most_in_window(rules, c.pace, channel.counted)
        if not value < math.inf:
            return False
    else:
        value = run_program(rules.program, channel.counted, counts.values, line.stack)
    proposals[index] = _checked(p, counts, channel, index, value)
    return True


@inlined
def _checked(p: Population, counts: Counts, channel: Any, index: int, value: float) -> float:
    """A law's value as events a step."""
    events = channel.proposals * value
    if -_ROUNDING < events < math.inf:
        return max(events, 0.0)
    counts.invalid[0], p.signals[0].status = index, INVALID
    return 0.0


@kernel
def events_now(p: Population, rules: Rules, counts: Counts, line: Line, index: int, time: float) -> float:
    """A step, of a channel whose law reads drives."""
    channel = rules.channels[index]
    for drive in rules.inputs[channel.inputs : channel.inputs_end]:
        counts.values[line.state[0].clock + 1 + drive] = drive_at(line, drive, time)
    return _checked(p, counts, channel, index, run_program(rules.program, channel.counted, counts.values, line.stack))
