"""The simulated time, and the signals by which any kernel asks the driver for something."""

from brownzyme._compiled.layout import record

CLOCK = record(
    step="i8",  # positions are those at the end of this step
    now="f8",  # in steps; reactions fill the step's span in continuous time
)

# Why the driver returns.
RUNNING, DONE, PAUSED, CROWDED, RUNAWAY, LOG_FULL, REFIT, FRAME, EPOCH, RESTEP, ACT, INVALID = range(12)
SIGNALS = record(
    status="i8",
    nanoseconds="i8",  # roughly, of work since the driver was called
    refit="?",  # whether a law has left the range that it was fitted for
    overfull="?",  # whether a pile has outgrown its reach
)
MOST_NANOSECONDS = 50_000_000
"""After which the driver returns, for the progress bar and Ctrl-C."""
