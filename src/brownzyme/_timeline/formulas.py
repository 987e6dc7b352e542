"""Evaluates the formulas of a timeline at its present values."""

from brownzyme._compiled.exports import exported
from brownzyme._compiled.expressions.program import run_program
from brownzyme._compiled.kernels import kernel
from brownzyme._timeline.state import TimelineState, factor_slot


@kernel
def value_of(timeline: TimelineState, start: int) -> float:
    """Return the value of the formula that begins at the instruction `start`."""
    return run_program(timeline.program, start, timeline.values, timeline.stack)


@exported
def evaluate(timeline: TimelineState, start: int) -> float:
    """Do the same for a caller in Python."""
    return value_of(timeline, start)


@kernel
def fill_time_factors(timeline: TimelineState) -> None:
    """Give the slots of the time-dependent factors their values, from those of the other slots."""
    for factor in range(timeline.time_factors.size):
        timeline.values[factor_slot(timeline, factor)] = value_of(timeline, timeline.time_factors[factor])
