"""All that a reaction does with the molecules around it: it meets them, reads them, or takes the nearest."""

import math
from typing import Any

from brownzyme._compiled.layout import BALL_FORM, LAYER
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.reactions import contact
from brownzyme._engine.reactions.audit import audit_pairs, audit_reading, audit_taking
from brownzyme._engine.reactions.births import list_newborn, test_newborn
from brownzyme._engine.reactions.centres import probe_centres
from brownzyme._engine.reactions.factors import RULE, factor_value
from brownzyme._engine.reactions.local import Chemistry
from brownzyme._engine.reactions.pulses import shorten_steps, watch_sources
from brownzyme._engine.reactions.ranges import probe_ranges
from brownzyme._engine.search.candidates import NEWBORN, Candidates
from brownzyme._engine.search.neighbours import Contacts, nearest
from brownzyme._engine.space.questions import may_hide
from brownzyme._engine.state.molecules import position
from brownzyme._engine.state.population import Population, consume
from brownzyme._engine.state.random import pick
from brownzyme._engine.vectors import Vector

__all__ = ["audit_pairs", "list_newborn", "probe_centres", "probe_ranges", "shorten_steps", "watch_sources"]


@kernel
def test_any_pair(p: Population, c: Chemistry, candidates: Candidates) -> tuple[int, Vector, Contacts]:
    lengths = candidates.lengths[0]
    p.signals[0].nanoseconds += 50
    if candidates.listed[lengths.listed - 1].b == NEWBORN:
        return test_newborn(p, c, candidates)
    chosen = pick(p.random, lengths.listed)
    row = candidates.listed[chosen]
    alone = c.rules.pairs[row.pair].form == LAYER
    outcome = c.surfaces.test_in_layer(p, c, row) if alone else contact.test_pair(p, c, candidates, row)
    lengths.listed -= 1
    candidates.listed[chosen] = candidates.listed[lengths.listed]
    return outcome


@inlined
def unbind(p: Population, c: Chemistry, channel: Any, site: Vector, contacts: Contacts, born: float) -> bool:
    if c.rules.pairs[channel.unbinds].form == BALL_FORM:
        return contact.unbind(p, c, channel, site, born)
    return c.surfaces.unbind(p, c, channel, site, contacts, born)


@kernel
def read(
    p: Population, c: Chemistry, index: int, point: Vector, contacts: Contacts, value: float, scale: float
) -> float:
    """A value times a channel's factors. Times `scale` that is about the chance of an event, or with 0 not audited."""
    channel = c.rules.channels[index]
    for factor in range(channel.factors, channel.factors_end):
        if value > 0:
            value *= factor_value(p, c.rules, c.reader, factor, point, contacts, RULE)
    if scale:
        audit_reading(p, c.rules, c.reader, c.meter, index, point, contacts, value, scale)
    return value


@kernel
def take_nearest(p: Population, c: Chemistry, index: int, site: Vector, contacts: Contacts) -> tuple[bool, Vector]:
    """Consume what a channel needs besides its contacts. Returns whether that was in sight, and where it happens."""
    rules, found, channel = c.rules, c.reader.neighbours, c.rules.channels[index]
    placed = contacts[0] >= 0 or channel.surface >= 0
    for row in range(channel.needs, channel.needs_end):
        need = rules.needs[row]
        doubtful = need.taken > 0 and may_hide(p.space, p.kinds[need.kind].domain, math.inf)
        if doubtful and nearest(p, found, need.kind, site, need.taken, contacts, False) < need.taken:
            return False, site
    for row in range(channel.needs, channel.needs_end):
        need = rules.needs[row]
        for _ in range(need.taken):
            if nearest(p, found, need.kind, site, 1, contacts, False):
                taken, squared = found.indices[0], found.squared[0]
                if not placed:
                    site, placed = position(p.molecules, p.molecules.stores[need.kind].start + taken), True
                if need.unread and p.setup[0].uneven:
                    audit_taking(p, found, c.meter, index, need.kind, taken, squared)
                consume(p, need.kind, taken)
    return True, site
