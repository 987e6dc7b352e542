"""Sums the events that each pair's rate law gives at the present counts.

Where concentrations are uniform, a difference from the simulated events shows that the molecules are not well mixed.
"""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.expressions.program import run_program
from brownzyme._compiled.kernels import inlined
from brownzyme._engines.particles.reactions.chemistry import Chemistry
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._tables.columns import COMPARED, REFERENCE, VARIANCE

_EARLY_STEPS, _INTERVAL = 512, 16  # The laws are summed at each of the early steps, and then at this interval.


@inlined
def is_pair_audit_due(particles: Particles, chemistry: Chemistry) -> bool:
    step = particles.clock.step
    return step <= _EARLY_STEPS or step - chemistry.control.state.audited >= _INTERVAL


@exported
def audit_pairs(particles: Particles, chemistry: Chemistry) -> None:
    """Add the events that each audited law gives since the last call, by the trapezoid rule."""
    rules, control, stores = chemistry.rules, chemistry.control, particles.molecules.stores
    steps = particles.clock.step - control.state.audited
    control.state.audited = particles.clock.step
    has_changed = False
    for population in range(stores.size):
        concentration = stores[population].count / particles.populations[population].measure
        has_changed |= concentration != control.concentrations[population]
        control.concentrations[population] = concentration
    for index in rules.audited_channels:
        gauge, tally = control.gauges[index], control.tallies[control.state.replicate, index]
        rate = gauge.rate
        if has_changed or rate == 0:
            rate = run_program(
                rules.program, rules.channels[index].audited_law, control.concentrations, chemistry.stack
            )
        rate = rate if 0 < rate < math.inf else 0.0
        events = steps * (rate + gauge.rate) / 2
        gauge.rate = rate
        tally[COMPARED + REFERENCE] += events
        tally[COMPARED + VARIANCE] += events
