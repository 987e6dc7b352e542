"""Keeps the proposals of the channels that read counts in step with those counts, and takes their reactants."""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from brownzyme._compiled.intervals import enclose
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
def recount(p: Population, rules: Rules, counts: Counts, line: Line, proposals: NDArray) -> bool:
    """Work out each law whose counts have changed. Returns False if the window is too wide to bound one of them."""
    waiting, bounded = 0, True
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
        bounded &= _propose_at_its_law(p, rules, counts, line, proposals, index)
    return bounded


@kernel
def recount_driven(p: Population, rules: Rules, counts: Counts, line: Line, proposals: NDArray) -> bool:
    """The same for each law that reads a drive, once a window has been opened."""
    bounded = recount(p, rules, counts, line, proposals)
    for index in range(rules.channels.size if line.drives.size else 0):
        channel = rules.channels[index]
        if channel.counted >= 0 and channel.inputs < channel.inputs_end:
            counts.seen[channel.role].changed = True
            bounded &= _propose_at_its_law(p, rules, counts, line, proposals, index)
    return bounded


@inlined
def _propose_at_its_law(
    p: Population, rules: Rules, counts: Counts, line: Line, proposals: NDArray, index: int
) -> bool:
    """Or at a bound of that over the window."""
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
        lows, highs = line.lows, line.highs
        value = enclose(rules.program, channel.counted, counts.values, lows, highs, state.clock + 1, line.stack)[1]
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
