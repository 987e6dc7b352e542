"""The simulated time, and the signals by which any kernel asks the driver for something."""

from brownzyme._compiled.layout import record

# All four count steps. A step lists its pairs at `moved`, reacts from there to `end`, and then moves the molecules.
CLOCK = record(
    step="i8",  # the whole steps that are over
    moved="f8",  # the time of the stored positions. It equals `step`, except after a step that was ended early
    now="f8",
    end="f8",  # of the present step
)

# Why the driver returns.
RUNNING, DONE, PAUSED, CROWDED, RUNAWAY, LOG_FULL, REFIT, FRAME, SAVE, RESTEP, ACT, INVALID = range(12)
SIGNALS = record(
    status="i8",
    nanoseconds="i8",  # roughly, of work since the driver was called
    refit="?",  # whether a law has left the range that it was fitted for
    overfull="?",  # whether a pile has outgrown its reach
)
MOST_NANOSECONDS = 50_000_000
"""After which the driver returns, for the progress bar and Ctrl-C."""
