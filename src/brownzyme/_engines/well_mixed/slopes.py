"""The right-hand side of the rate equations."""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.structs import Floats, Struct
from brownzyme._engines.well_mixed.network import CHANGES, Network, flow_rate
from brownzyme._timeline.formulas import fill_time_factors, value_of
from brownzyme._timeline.state import TimelineState


class Equations(Struct):
    network: Network
    timeline: TimelineState
    y: Floats
    """The molecules of each population, and then the variables that have rates."""
    rates: Floats
    """The events a second of each flow."""
    slopes: Floats
    """dy / dt."""


@exported
def compute_slopes(equations: Equations) -> bool:
    """Set the rates and the slopes of the populations from `y`, and return whether they are finite."""
    network, values, rates, slopes = equations.network, equations.timeline.values, equations.rates, equations.slopes
    # The solver may overshoot zero, where a fractional power has no value. Then every law reads zero there.
    for least in (-math.inf, 0.0):
        for population in range(network.population_volumes.size):
            values[population] = max(equations.y[population] / network.population_volumes[population], least)
            slopes[population] = 0.0
        are_finite = True
        for flow in range(rates.size):
            rates[flow] = flow_rate(network, flow, values, equations.timeline.stack)
            are_finite &= math.isfinite(rates[flow])
            for row in range(network.starts[flow, CHANGES], network.starts[flow + 1, CHANGES]):
                slopes[network.changes[row, 0]] += network.changes[row, 1] * rates[flow]
        if are_finite:
            return True
    return False


@exported
def compute_slopes_in_time(equations: Equations, time: float) -> bool:
    """Do the same for a model with a timeline, and set the slopes of its variables too."""
    timeline, slopes, populations = equations.timeline, equations.slopes, equations.network.population_volumes.size
    for i in range(timeline.rates.size):
        timeline.values[timeline.slots.first_integrated + i] = equations.y[populations + i]
    timeline.values[timeline.slots.time] = time
    fill_time_factors(timeline)
    are_finite = compute_slopes(equations)
    for i in range(timeline.rates.size):
        slopes[populations + i] = value_of(timeline, timeline.rates[i])
    for population in range(populations):
        timeline.values[population] = max(timeline.values[population], 0.0)
    for i in range(timeline.rates.size):
        if not math.isfinite(slopes[populations + i]):
            slopes[populations + i] = value_of(timeline, timeline.rates[i])
            are_finite &= math.isfinite(slopes[populations + i])
    return are_finite
