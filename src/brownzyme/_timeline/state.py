"""The state of one replicate's timeline: its time, its variables, its time-dependent factors and its conditions.

The timeline advances in thinning intervals. Within one, no count that anything watches changes. Each variable is then a
cubic in time, each time-dependent factor has an upper bound, and no condition changes its value. An engine proposes
events at those bounds and thins them, which is exact. It opens a new interval whenever one ends or such a count
changes.
"""

from typing import Annotated

from numpy.typing import NDArray

from brownzyme._compiled.expressions.instructions import Instruction
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import ArrayOf, Flags, Floats, Ints, Row, Struct, Table

MOST_USES = 64
"""After its bounds have been used this often, an interval is opened again and narrower, so that a distant peak wastes
few proposals."""


class Interval(Row):
    """The present thinning interval. Times are in seconds. Stopped runs store `width`, `begun`, `uses` and `narrow`."""

    now: float
    until: float
    begun: float
    span: float
    """The cubics run over `span` from the time `begun`."""
    width: float
    """The width of the next interval to try."""
    alarm: float
    """The time of the next action whose time is known."""
    end: float
    """No interval reaches beyond this."""
    uses: int
    narrow: int
    """How many intervals have been too narrow to meet the tolerance."""
    varies: bool
    """Whether anything varies within an interval."""
    is_closed: bool
    """Whether the interval has been left, so that the values alone are the state."""
    broken: bool
    """Whether some variable could not be followed."""


class Slots(Row):
    """The slots hold the concentrations of the populations and in regions, the variables, the time and the factors."""

    first_varying: int
    """The first slot that has a cubic."""
    first_integrated: int
    """The first slot of a variable that has a rate."""
    time: int
    conditions: int
    """How many of the jumps are conditions of actions."""


class TimelineState(Struct):
    interval: Interval
    slots: Slots
    program: Table[Instruction]

    # These four hold where formulas begin in the program.
    rates: Ints
    time_factors: Ints
    jumps: Ints
    """The conditions, and then the switches: the comparisons and roundings of the time, at which a formula may jump."""
    forcings: Ints
    """The formulas of the time that a solver could step over."""

    # These five have an entry for each slot.
    watched: Flags
    values: Floats
    lows: Floats
    highs: Floats
    cubics: Annotated[NDArray, ArrayOf("f8", 2)]
    """The coefficients of the powers of the share of the span."""

    jump_values: Floats
    slopes: Annotated[NDArray, ArrayOf("f8", 2)]
    """The slopes, by stage of the integration and by variable with a rate. The last row is the variable's largest size
    so far."""
    stack: Floats


@inlined
def factor_slot(timeline: TimelineState, factor: int) -> int:
    """Return the slot of a time-dependent factor."""
    return timeline.slots.time + 1 + factor


@kernel
def set_time(timeline: TimelineState, time: float) -> None:
    """Give the slots of the variables and of the time their values at a time within the interval."""
    u = (time - timeline.interval.begun) / timeline.interval.span
    for slot in range(timeline.slots.first_varying, timeline.slots.time):
        c = timeline.cubics[slot]
        timeline.values[slot] = c[0] + u * (c[1] + u * (c[2] + u * c[3]))
    timeline.values[timeline.slots.time] = time


@kernel
def close_interval(timeline: TimelineState, time: float) -> None:
    """Leave the interval at a time within it, if it is open."""
    interval = timeline.interval
    if not interval.is_closed:
        interval.now = min(max(time, interval.now), interval.until)
        interval.is_closed = True
        set_time(timeline, interval.now)
