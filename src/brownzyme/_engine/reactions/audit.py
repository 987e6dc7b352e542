"""Measures the errors that no step removes, by comparing each rule with something that should equal it.

In an even space that is the law at the present counts, and a difference shows that the molecules are not mixed. In an
uneven one it is the same rule on nearer or farther neighbours, and a difference shows a gradient that is not resolved.
"""

import math

from brownzyme._compiled.layout import (
    AFAR,
    COMPARED,
    OTHER,
    OWN,
    RADIUS,
    READ,
    READS,
    SPAN_ENDS,
    VARIANCE,
    WIDER,
    Rules,
)
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._compiled.program import run_program
from brownzyme._engine.reactions.control import Meter, add_tally
from brownzyme._engine.reactions.factors import COARSE, FINE, Reader, factor_value, mixed_value
from brownzyme._engine.search.neighbours import Contacts, Neighbours, nearest
from brownzyme._engine.space.questions import in_region, is_counted, regions
from brownzyme._engine.state.molecules import position
from brownzyme._engine.state.population import Population
from brownzyme._engine.state.random import uniform
from brownzyme._engine.vectors import Vector

_AUDIT_EVERY, _AUDIT_ALL = 16, 512  # steps: the pairs' laws are summed at every step at first, and then sparsely
_FIRST_SAMPLES, _SAMPLED = 3000.0, 0.05  # audits of a reading: of the first ones all, and later this share
_LEAST_IMPORTANCE = 0.3  # so that a reading of zero is audited too
COMPANY = 8
"""A molecule is taken from afar if this many of its kind are nearer to it than the reaction is."""


@inlined
def is_audit_due(p: Population, meter: Meter) -> bool:
    step = p.clock[0].step
    return not p.setup[0].uneven and (step <= _AUDIT_ALL or step - meter.course[0].audited >= _AUDIT_EVERY)


@kernel
def audit_pairs(p: Population, rules: Rules, meter: Meter) -> None:
    """Add the events that each pair's law gives since the last call, by the trapezoid rule."""
    step, course, stores = p.clock[0].step, meter.course[0], p.molecules.stores
    steps = step - course.audited
    if p.setup[0].uneven or not rules.pairs.size:
        return
    course.audited, changed = step, False
    for kind in range(stores.size):
        concentration = stores[kind].count / p.kinds[kind].volume
        changed |= concentration != meter.concentrations[kind]
        meter.concentrations[kind] = concentration
    for index in range(rules.pairs[rules.pairs.size - 1].channels_end):
        if rules.channels[index].law >= 0:
            rate = meter.gauges[index].rate
            if changed or rate == 0:
                rate = run_program(rules.program, rules.channels[index].law, meter.concentrations, meter.stack)
            rate = rate if 0 < rate < math.inf else 0.0
            events, meter.gauges[index].rate = steps * (rate + meter.gauges[index].rate) / 2, rate
            add_tally(meter, index, COMPARED + OTHER, events)
            add_tally(meter, index, COMPARED + VARIANCE, events)


@kernel
def audit_reading(
    p: Population,
    rules: Rules,
    reader: Reader,
    meter: Meter,
    index: int,
    site: Vector,
    contacts: Contacts,
    value: float,
    scale: float,
) -> None:
    """Compare a channel's local value, which times `scale` is the chance of an event."""
    channel, latest, tally = rules.channels[index], reader.latest[0], meter.tallies[meter.course[0].replicate, index]
    if not p.setup[0].uneven:
        if contacts[2] < 0:
            other = latest.constant
            for factor in range(channel.factors, channel.factors_end):
                other *= mixed_value(p, rules, reader, factor, contacts)
            _compare(meter, index, 0, value * scale, other * scale)
        return
    tally[READS] += 1
    tally[READ] += value * scale
    # A few isolated molecules may carry most of the rate, so high values are sampled more often.
    importance = _LEAST_IMPORTANCE + (value * scale * tally[READS] / tally[READ] if value > 0 else 0.0)
    first = _FIRST_SAMPLES / (1 + rules.factors[channel.factors].neighbour / 16)
    chance = min((_SAMPLED + first / tally[READS]) * importance, 1.0)
    if uniform(p.random) > chance:
        return
    weight, extent, churn, length = scale / chance, latest.extent, latest.churn, p.space.frame[0].sides[0]
    if channel.inward:
        value = _read(p, rules, reader, index, site, contacts, FINE)
    radius = latest.extent
    other = _read(p, rules, reader, index, site, contacts, COARSE)
    tally[RADIUS] += weight * (value + other) * radius / length
    tally[WIDER] += weight * (value + other) * latest.extent / length
    latest.extent, latest.churn = extent, churn
    whole = _span(meter, p.clock[0].now * p.setup[0].step) * (1 + regions(p.space))
    _compare(meter, index, whole, value * weight, other * weight)
    for region in range(regions(p.space)):
        if is_counted(p.space, region) and in_region(p.space, region, site):
            _compare(meter, index, whole + 1 + region, value * weight, other * weight)


@kernel
def _span(meter: Meter, seconds: float) -> int:
    span = 0
    for end in SPAN_ENDS[:-1]:
        span += meter.course[0].foreseen + seconds > end * meter.steering[0].duration
    return span


@kernel
def _read(p: Population, rules: Rules, reader: Reader, index: int, site: Vector, contacts: Contacts, way: int) -> float:
    channel = rules.channels[index]
    value, reader.latest[0].extent = reader.latest[0].constant, 0.0
    for factor in range(channel.factors, channel.factors_end):
        value *= factor_value(p, rules, reader, factor, site, contacts, way)
    return value


@kernel
def _compare(meter: Meter, index: int, cell: int, own: float, other: float) -> None:
    tally = meter.tallies[meter.course[0].replicate, index][COMPARED + 3 * cell :]
    tally[OWN] += own
    tally[OTHER] += other
    tally[VARIANCE] += (own - other) ** 2


@kernel
def audit_taking(
    p: Population, found: Neighbours, meter: Meter, index: int, kind: int, molecule: int, squared: float
) -> None:
    """Count a reactant that a law took from that squared distance without having read it."""
    point = position(p.molecules, p.molecules.stores[kind].start + molecule)
    if nearest(p, found, kind, point, COMPANY, (kind, molecule, -1, -1), False) == COMPANY:
        add_tally(meter, index, AFAR, found.squared[COMPANY - 1] < squared)
