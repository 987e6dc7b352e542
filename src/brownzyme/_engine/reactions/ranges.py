"""Looks for places where a species is denser than its laws were fitted for, whether or not those laws fire there.

A steep law that is fitted to the mean concentration makes almost no proposals, so its own events would never show a
puff.
"""

import math

from brownzyme._compiled.layout import PROBED, SPARSER
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.reactions.factors import arrival_volumes
from brownzyme._engine.reactions.local import Chemistry
from brownzyme._engine.search.neighbours import nearest, standing
from brownzyme._engine.space.questions import in_place, locate, random_site, settle
from brownzyme._engine.state.molecules import position
from brownzyme._engine.state.population import Population
from brownzyme._engine.state.random import pick, uniform
from brownzyme._engine.vectors import Vector, vector

_FEWEST, _SURE = 4, 3.3  # neighbours, and the standard deviations by which they must show a density
_WIDEN, _NARROW = 0.4, 0.1
"""The concentrations, as shares of the highest that a law is fitted for, at which that range is doubled or halved. A
range reaches three times the forecast, so it is doubled just above the forecast. The gap keeps it from alternating."""
_PUFF = 3.0  # times the mean concentration
_QUIET = 16  # probes in a row that must find a species sparse
_MOST_PROPOSALS = 1e5  # in a step, beyond which a wider range would only stall the run
_NOBODY = (-1, -1, -1, -1)


@kernel
def probe_ranges(p: Population, c: Chemistry) -> None:
    """Measure the density of each species that a law reads, at a likely peak, and ask for a refit if need be."""
    rules, stores = c.rules, p.molecules.stores
    for index in rules.probed:
        channel = rules.channels[index]
        proposals = c.pace.proposals[index] * (stores[channel.contacts[0]].count if channel.contacts[0] >= 0 else 1)
        for factor in rules.factors[channel.factors : channel.factors_end]:
            for member in rules.members[factor.members : factor.members_end]:
                if not member.probed:
                    continue
                share = _density(p, c, index, member.kind) * p.kinds[member.kind].volume / factor.volume / member.probed
                store, demand = stores[member.kind], c.reader.neighbours.demand[member.kind]
                demand.quiet = demand.quiet + 1 if share < _NARROW else 0
                if share > _WIDEN and member.may_widen and proposals < _MOST_PROPOSALS:
                    doublings = int(math.log2(min(share / _WIDEN, _MOST_PROPOSALS / (proposals + 1e-9)))) + 1
                    store.density, p.signals[0].refit = max(min(doublings, member.may_widen), store.density), True
                elif demand.quiet >= _QUIET * rules.probed.size and member.may_narrow and not store.density:
                    store.density, p.signals[0].refit = SPARSER, True


@kernel
def _density(p: Population, c: Chemistry, index: int, kind: int) -> float:
    """Return a density, per um^3 or um^2, that a kind surely reaches at one place where a channel can happen.

    The volume out to the j-th neighbour is Gamma(j) over the density. Its quantile is Wilson and Hilferty's (1931).
    """
    count = min(standing(p, kind, _NOBODY), p.molecules.stores[kind].count, PROBED + 1) - 1
    if count < _FEWEST:
        return 0.0
    found, site = _likely_peak(p, c, index, kind)
    if not found:
        return 0.0
    arrival_volumes(p, c.reader, c.rules.boundary[0].matched, kind, site, count + 1, _NOBODY, False)
    density, likely = 0.0, 0.0
    # The nearest may be the very molecule that led here, so it is not counted.
    for j in range(_FEWEST, count + 1):
        quantile = j * (1 - 1 / (9 * j) - _SURE / (3 * math.sqrt(j))) ** 3
        density, likely = max(density, quantile / c.reader.volumes[j]), max(likely, j / c.reader.volumes[j])
    # A puff of few molecules is far denser than can be shown for sure, once it is surely a puff.
    puff = count < PROBED and density * p.kinds[kind].volume > _PUFF * count
    return likely if puff else density


@inlined
def _likely_peak(p: Population, c: Chemistry, index: int, kind: int) -> tuple[bool, Vector]:
    """Return whether a place was found, and that place: the channel's nearest to a recent birth or to any molecule."""
    channel, found, molecules = c.rules.channels[index], c.reader.neighbours, p.molecules
    point = position(molecules, molecules.stores[kind].start + pick(p.random, molecules.stores[kind].end))
    if found.demand[kind].born and uniform(p.random) < 0.5:
        point = vector(found.demand[kind].birthplace)
    elsewhere = channel.contacts[0] < 0 and not channel.sides[0]
    if elsewhere or not in_place(p.space, channel.inside, channel.outside, point):
        point = random_site(p.space, p.random, channel.surface, vector(channel.low), vector(channel.sides))
    elif channel.surface >= 0:
        point = settle(p.space, p.setup[0].compartments + channel.surface, point)
    contact = channel.contacts[1] if channel.contacts[0] == kind and channel.contacts[1] >= 0 else channel.contacts[0]
    if contact >= 0:
        if not molecules.stores[contact].count or not nearest(p, found, contact, point, 1, _NOBODY, False):
            return False, point
        point = position(molecules, molecules.stores[contact].start + found.indices[0])
    home = p.kinds[kind].flat or channel.surface >= 0 or locate(p.space, point) == channel.compartment
    return home and in_place(p.space, channel.inside, channel.outside, point), point
