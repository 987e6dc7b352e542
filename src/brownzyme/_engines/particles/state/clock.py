"""The simulated time, and the signals by which any kernel makes the main loop return to Python."""

from brownzyme._compiled.structs import Row

RUNNING = 0
DONE = 1
PAUSED = 2  # for the progress bar and Ctrl-C
NEEDS_ROOM = 3  # in some array
RUNAWAY = 4  # There are more molecules than the limit.
LOG_FULL = 5
NEEDS_REFIT = 6  # of the rate laws, over a wider range
SAMPLED = 7  # The positions at a sample can be read.
CHECKPOINT = 8
NEEDS_OTHER_STEP = 9
ACTION_DUE = 10
INVALID_RATE = 11

MOST_NANOSECONDS = 50_000_000
"""The main loop pauses after about this much work."""


class Clock(Row):
    """All times count steps.

    A step lists its pairs at `moved`, reacts from there to `end`, and then moves molecules.
    """

    step: int
    """The number of whole steps that are over."""
    moved: float
    """The time of the stored positions. It equals `step`, except after a step that was ended early."""
    now: float
    end: float
    begun: float
    ends_long_step: bool
    """The start of the present long step, and whether that ends with this step."""


class Signals(Row):
    status: int
    nanoseconds: int
    """A rough estimate of the work since the main loop was called."""
    needs_refit: bool
    """Whether a rate law has left the range for which it was fitted."""
    site_overfull: bool
    """Whether more molecules share one point than the search distance allows for."""
