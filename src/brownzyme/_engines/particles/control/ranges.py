"""Looks for places where a species is denser than its rate laws were fitted for, whether or not they fire there.

A steep law that is fitted to the mean concentration makes almost no proposals, so its own events would never show a
puff.
"""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.places import locate
from brownzyme._engines.particles.geometry.regions import in_place
from brownzyme._engines.particles.geometry.surfaces import project, random_site
from brownzyme._engines.particles.neighbours.nearest import NO_PARTNERS, count_at_start, find_nearest
from brownzyme._engines.particles.reactions.chemistry import Chemistry
from brownzyme._engines.particles.reactions.neighbour_volumes import measure_volumes
from brownzyme._engines.particles.state.molecules import NARROW_RANGE, position, slot_of
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._engines.particles.state.random import pick, uniform
from brownzyme._engines.particles.vectors import Vector, vector
from brownzyme._tables.reactions import PROBED_NEIGHBOURS, Channel, Member

_FEWEST, _SURE = 4, 3.3  # The fewest neighbours, and the standard deviations by which they must show a density.
_WIDEN, _NARROW = 0.4, 0.1
"""The concentrations, as shares of the highest that a law is fitted for, at which that range is doubled or halved. A
range reaches three times the forecast, so it is doubled just above the forecast. The gap keeps it from alternating."""
_PUFF = 3.0  # times the mean concentration
_SPARSE_PROBES = 16  # So many probes in a row must find a species sparse before its range is halved.
_MOST_PROPOSALS = 1e5  # in a step. Beyond this, a wider range would only stall the run.


@exported
def probe_ranges(particles: Particles, chemistry: Chemistry) -> None:
    """Measure the density of each species that a law reads, at a likely peak, and ask for a refit if need be."""
    rules = chemistry.rules
    for index in rules.probed_channels:
        channel = rules.channels[index]
        proposals = chemistry.propensities.by_channel[index]
        if channel.partners[0] >= 0:
            proposals *= particles.molecules.stores[channel.partners[0]].count
        for factor in rules.factors[channel.factors : channel.factors_end]:
            for member in rules.members[factor.members : factor.members_end]:
                if member.probed_top:
                    density = _sure_density(particles, chemistry, channel, member.population)
                    concentration = density * particles.populations[member.population].measure / factor.measure
                    _adjust_range(particles, chemistry, member, concentration / member.probed_top, proposals)


@kernel
def _adjust_range(particles: Particles, chemistry: Chemistry, member: Member, share: float, proposals: float) -> None:
    """Ask for a wider or a narrower range, given the share of the present one that a probe has found."""
    store, probe = particles.molecules.stores[member.population], chemistry.estimates.probes[member.population]
    probe.sparse = probe.sparse + 1 if share < _NARROW else 0
    is_sparse = probe.sparse >= _SPARSE_PROBES * chemistry.rules.probed_channels.size
    if share > _WIDEN and member.doublings_left and proposals < _MOST_PROPOSALS:
        doublings = int(math.log2(min(share / _WIDEN, _MOST_PROPOSALS / (proposals + 1e-9)))) + 1
        store.range_doublings = max(min(doublings, member.doublings_left), store.range_doublings)
        particles.signals.needs_refit = True
    elif is_sparse and member.may_narrow and not store.range_doublings:
        store.range_doublings = NARROW_RANGE
        particles.signals.needs_refit = True


@kernel
def _sure_density(particles: Particles, chemistry: Chemistry, channel: Channel, population: int) -> float:
    """Return a density, per µm³ or µm², that a population surely reaches at one place where a channel can happen.

    The volume out to the j-th neighbour is Gamma(j) over the density. Its quantile is Wilson and Hilferty's (1931).
    """
    present = particles.molecules.stores[population].count
    count = min(count_at_start(particles, population, NO_PARTNERS), present, PROBED_NEIGHBOURS + 1) - 1
    if count < _FEWEST:
        return 0.0
    is_found, site = _likely_peak(particles, chemistry, channel, population)
    if not is_found:
        return 0.0
    is_matched, volumes = chemistry.rules.boundary.is_matched, chemistry.estimates.volumes
    measure_volumes(particles, chemistry, is_matched, population, site, count + 1, NO_PARTNERS, False)
    sure = likely = 0.0
    # The nearest may be the very molecule that led here, so it is not counted.
    for j in range(_FEWEST, count + 1):
        quantile = j * (1 - 1 / (9 * j) - _SURE / (3 * math.sqrt(j))) ** 3
        sure, likely = max(sure, quantile / volumes[j]), max(likely, j / volumes[j])
    # A puff of few molecules is far denser than can be shown for sure, once it is surely a puff.
    is_puff = count < PROBED_NEIGHBOURS and sure * particles.populations[population].measure > _PUFF * count
    return likely if is_puff else sure


@kernel
def _likely_peak(particles: Particles, chemistry: Chemistry, channel: Channel, population: int) -> tuple[bool, Vector]:
    """Return whether a site of a channel was found, and that site: its nearest to a recent birth or to any molecule."""
    molecules, space, random, found = particles.molecules, particles.space, particles.random, chemistry.neighbours
    point = position(molecules, slot_of(molecules, population, pick(random, molecules.stores[population].end)))
    probe = chemistry.estimates.probes[population]
    if probe.has_birthplace and uniform(random) < 0.5:
        point = vector(probe.birthplace)
    first, second = channel.partners[0], channel.partners[1]
    is_at_a_point = first < 0 and not channel.sides[0]
    if is_at_a_point or not in_place(space, channel.inside, channel.outside, channel.side_test, channel.surface, point):
        point = random_site(space, channel.surface, random, vector(channel.low), vector(channel.sides))
    elif channel.surface >= 0:
        point = project(space, channel.surface, point)
    partner = second if first == population and second >= 0 else first
    if partner >= 0:
        if not molecules.stores[partner].count or not find_nearest(
            particles, found, partner, point, 1, NO_PARTNERS, False
        ):
            return False, point
        point = position(molecules, slot_of(molecules, partner, found.indices[0]))
    is_flat = particles.populations[population].dimension == 2 or channel.surface >= 0
    is_in_compartment = is_flat or locate(space, point) == channel.compartment
    return is_in_compartment and in_place(
        space, channel.inside, channel.outside, channel.side_test, channel.surface, point
    ), point
