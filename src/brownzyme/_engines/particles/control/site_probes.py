"""Measures how the concentration at an anchored reaction differs from its mean among the neighbours that a law reads.

Where the concentration is uniform, the volumes out to the first m - 1 neighbours are spread evenly below that out to
the m-th. So a sphere with the share e of that volume holds (m - 1) e of them on average, whatever the concentration
is. Beside a source it holds more, and beside a sink fewer. This needs no model of the source, and no events.
"""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.places import locate
from brownzyme._engines.particles.geometry.regions import in_place
from brownzyme._engines.particles.geometry.surfaces import random_site
from brownzyme._engines.particles.neighbours.nearest import (
    NO_PARTNERS,
    Partners,
    count_at_start,
    count_others,
    prepare_search,
    radius_holding,
)
from brownzyme._engines.particles.reactions.chemistry import Chemistry
from brownzyme._engines.particles.reactions.neighbour_volumes import measure_volumes
from brownzyme._engines.particles.state.molecules import position
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._engines.particles.state.random import pick
from brownzyme._engines.particles.vectors import ORIGIN, Vector, vector
from brownzyme._tables import columns
from brownzyme._tables.reactions import SiteProbe


@exported
def probe_sites(particles: Particles, chemistry: Chemistry, steps: int) -> None:
    """Probe one site for each listed population. The probe stands for so many steps."""
    for probe in chemistry.rules.site_probes:
        population = probe.population
        sites, site, partners = _any_site(particles, chemistry, probe)
        if not (sites and count_others(particles.molecules, population, partners)):
            continue
        if not count_at_start(particles, population, partners):
            continue
        measure_volumes(particles, chemistry, True, population, site, probe.rank, partners, False)
        volumes, inner = chemistry.estimates.volumes, probe.rank - 1
        tally = chemistry.control.tallies[chemistry.control.state.replicate, probe.channel][probe.column :]
        concentration = inner / volumes[inner]
        weight = probe.scale * concentration * steps * particles.setup.step
        tally[columns.WEIGHT] += weight
        tally[columns.LOGARITHM] += weight * math.log(concentration)
        variance = particles.populations[population].rms_step ** 2 * steps * sites
        for sphere in range(columns.SPHERES):
            share, held = columns.SHRINKING ** (sphere + 1), 0
            while held < inner and volumes[held] < share * volumes[inner]:
                held += 1
            # A slow molecule stays in the sphere from one probe to the next, and must count only once.
            fresh = min(variance / radius_holding(particles, population, share * volumes[inner]) ** 2, 1.0)
            own, ratio = tally[columns.FIRST_SPHERE + columns.SPHERE_COLUMNS * sphere :], held / (inner * share)
            own[columns.FOUND] += fresh * held
            own[columns.EXPECTED] += fresh * inner * share
            own[columns.RATIO] += weight * ratio
            own[columns.RATIO_VARIANCE] += (weight * ratio) ** 2 / fresh


@kernel
def _any_site(particles: Particles, chemistry: Chemistry, probe: SiteProbe) -> tuple[int, Vector, Partners]:
    """Draw one site of a channel.

    Return how many there are, or 0 if this one does not count, the site and its partner.
    """
    channel, molecules, space = chemistry.rules.channels[probe.channel], particles.molecules, particles.space
    partners = NO_PARTNERS
    if probe.anchor < 0:
        site = random_site(space, channel.surface, particles.random, vector(channel.low), vector(channel.sides))
        sites = int(channel.surface >= 0 or locate(space, site) == channel.compartment)
    else:
        store = molecules.stores[probe.anchor]
        if not store.count:
            return 0, ORIGIN, partners
        if particles.populations[probe.anchor].rms_step > 0:
            prepare_search(particles, chemistry.neighbours, probe.anchor)
        index = pick(particles.random, store.end)
        sites = store.count if molecules.ids[store.start + index] >= 0 else 0
        site, partners = position(molecules, store.start + index), (probe.anchor, index, -1, -1)
    return (
        sites if in_place(space, channel.inside, channel.outside, channel.side_test, channel.surface, site) else 0,
        site,
        partners,
    )
