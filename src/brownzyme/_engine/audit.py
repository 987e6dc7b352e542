"""Measures the errors that no step removes, by comparing each rule with something that should equal it.

In an even space that is the law at the present counts, and a difference shows that the molecules are not mixed. In an
uneven one it is the same rule on nearer or farther neighbours, and a difference shows a gradient that is not resolved.
"""

import math

from brownzyme._compiled.policy import kernel
from brownzyme._compiled.program import run_program
from brownzyme._compiled.tables import SPAN_ENDS
from brownzyme._engine.factors import COARSE, FINE, factor_value, mixed_value
from brownzyme._engine.geometry import holds
from brownzyme._engine.grid import position
from brownzyme._engine.neighbours import Contacts, nearest
from brownzyme._engine.random import Vector, uniform
from brownzyme._engine.world import AFAR, COMPARED, OTHER, OWN, RADIUS, READ, READS, VARIANCE, WIDER, World

_AUDIT_EVERY, _AUDIT_ALL = 16, 512  # steps: the pairs' laws are summed at every step at first, and then sparsely
_FIRST_SAMPLES, _SAMPLED = 3000.0, 0.05  # audits of a reading: of the first ones all, and later this share
COMPANY = 8
"""A molecule is taken from afar if this many of its kind are nearer to it than the reaction is."""


@kernel
def audit_pairs(w: World, now: bool) -> None:
    """Add the events that each pair's law gives since the last call, by the trapezoid rule."""
    clock = w.clock[0]
    steps = clock.step - clock.audited
    if w.setup[0].uneven or not w.pairs.size or (steps < _AUDIT_EVERY and clock.step > _AUDIT_ALL and not now):
        return
    clock.audited = clock.step
    for kind in range(w.stores.size):
        w.concentrations[kind] = w.stores[kind].count / w.shapes[0].volume
    for index in range(w.pairs[w.pairs.size - 1].channels_end):
        if w.channels[index].law >= 0:
            rate = run_program(w.program, w.channels[index].law, w.concentrations, w.stack)
            rate = rate if 0 < rate < math.inf else 0.0
            events, w.gauges[index].rate = steps * (rate + w.gauges[index].rate) / 2, rate
            w.tallies[clock.replicate, index, COMPARED + OTHER] += events
            w.tallies[clock.replicate, index, COMPARED + VARIANCE] += events


@kernel
def audit_reading(w: World, index: int, site: Vector, contacts: Contacts, value: float, scale: float) -> None:
    """Compare a channel's local value, which times `scale` is the chance of an event."""
    setup, clock, channel = w.setup[0], w.clock[0], w.channels[index]
    tally, other = w.tallies[clock.replicate, index], channel.constant
    if not setup.uneven:
        if contacts[2] < 0:
            for factor in range(channel.factors, channel.factors_end):
                other *= mixed_value(w, factor, contacts)
            _compare(w, index, 0, value * scale, other * scale)
        return
    tally[READS] += 1
    tally[READ] += value * scale
    # A few isolated molecules may carry most of the rate, so high values are sampled more often.
    importance = 0.3 + (value * scale * tally[READS] / tally[READ] if value > 0 else 0.0)
    first = _FIRST_SAMPLES / (1 + w.factors[channel.factors].neighbour / 16)
    chance = min((_SAMPLED + first / tally[READS]) * importance, 1.0)
    if uniform(w) > chance:
        return
    weight, extent, churn = scale / chance, clock.extent, clock.churn
    if channel.inward:
        value = _read(w, index, site, contacts, FINE)
    radius = clock.extent
    other = _read(w, index, site, contacts, COARSE)
    tally[RADIUS] += weight * (value + other) * radius / setup.sides[0]
    tally[WIDER] += weight * (value + other) * clock.extent / setup.sides[0]
    clock.extent, clock.churn = extent, churn
    whole = _span(w) * (1 + w.shapes.size - setup.compartments)
    _compare(w, index, whole, value * weight, other * weight)
    for shape in range(setup.compartments, w.shapes.size):
        if w.shapes[shape].counted and holds(w.shapes[shape], site):
            _compare(w, index, whole + 1 + shape - setup.compartments, value * weight, other * weight)


@kernel
def _span(w: World) -> int:
    setup, clock, span = w.setup[0], w.clock[0], 0
    for end in SPAN_ENDS[:-1]:
        span += clock.foreseen + clock.now * setup.step > end * setup.duration
    return span


@kernel
def _read(w: World, index: int, site: Vector, contacts: Contacts, way: int) -> float:
    channel = w.channels[index]
    value, w.clock[0].extent = channel.constant, 0.0
    for factor in range(channel.factors, channel.factors_end):
        value *= factor_value(w, factor, site, contacts, way)
    return value


@kernel
def _compare(w: World, index: int, cell: int, own: float, other: float) -> None:
    tally = w.tallies[w.clock[0].replicate, index, COMPARED + 3 * cell :]
    tally[OWN] += own
    tally[OTHER] += other
    tally[VARIANCE] += (own - other) ** 2


@kernel
def audit_taking(w: World, index: int, kind: int, molecule: int, squared: float) -> None:
    """Count a reactant that a law took from that squared distance without having read it."""
    point = position(w, w.stores[kind].start + molecule)
    if nearest(w, kind, point, COMPANY, (kind, molecule, -1, -1), False) == COMPANY:
        w.tallies[w.clock[0].replicate, index, AFAR] += w.near_distances[COMPANY - 1] < squared
