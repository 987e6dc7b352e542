"""Competition for a ligand between the receptors on a surface, and the surface itself.

Each of these sinks has the right rate on its own. Together they shield each other a little more or less than they do in
the reaction-diffusion equation, by a share that grows with their density. That share is divided out where it arises.
"""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.geometry.view import measure_within
from brownzyme._engines.particles.neighbours.nearest import Partners, count_others, find_nearest, find_within
from brownzyme._engines.particles.reactions.chemistry import Chemistry
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._engines.particles.state.random import uniform
from brownzyme._engines.particles.vectors import Vector, vector
from brownzyme._tables.encounters import Encounter

_NEIGHBOURS = 8  # These give a density to about 40%. Only the square of that error is left in the rate.


@inlined
def mean_density(particles: Particles, population: int) -> float:
    return particles.molecules.stores[population].count / particles.populations[population].measure


@inlined
def alone_share(others: float) -> float:
    """Return (1 - exp(-n)) / n: the probability that a pair gets to react, if n other pairs want its molecules on
    average.
    """
    others = max(others, 1e-12)
    return -math.expm1(-others) / others


@kernel
def _local_density(
    particles: Particles, chemistry: Chemistry, population: int, site: Vector, partners: Partners
) -> float:
    """Return an unbiased estimate of a population's density around a site, per µm²."""
    count, found = count_others(particles.molecules, population, partners), chemistry.neighbours
    space, traits = particles.space, particles.populations[population]
    if (
        count < _NEIGHBOURS
        or find_nearest(particles, found, population, site, _NEIGHBOURS, partners, False) < _NEIGHBOURS
    ):
        return count / traits.measure
    radius = math.sqrt(found.squared[_NEIGHBOURS - 1])
    area = measure_within(space, traits.location, site, radius, vector(space.frame.view_period))
    return (_NEIGHBOURS - 1) / area if area > 0 else 0.0


@exported
def excess_rate(
    particles: Particles, chemistry: Chemistry, sink: Encounter, site: Vector, partners: Partners, constant: float
) -> float:
    """Return the share by which the competitors around a site make a sink with that rate constant too fast."""
    if sink.competition < 0:
        return 0.0
    encounters = chemistry.rules.encounters
    competition = encounters.competitions[sink.competition]
    excess = kappa = 0.0
    for competitor in encounters.competitors[competition.competitors : competition.competitors_end]:
        density = 1.0
        if competitor.population >= 0:
            density = _local_density(particles, chemistry, competitor.population, site, partners)
        excess += competitor.weight * density
        kappa += competitor.constant * density
    if sink.joins_volume_and_surface and kappa > 0:
        # The competitors also cut off a receptor's depletion zone at the length D / kappa, as turnover does in a
        # volume.
        radius = constant / (2 * math.pi * sink.diffusion)
        length = min(competition.depletion_length, sink.diffusion / kappa)
        excess += kappa * radius / sink.diffusion * math.log1p(length / max(radius, sink.rms_step))
    return min(max(excess, competition.least_excess), competition.most_excess)


@exported
def needed_in_competition(
    particles: Particles,
    chemistry: Chemistry,
    sink: Encounter,
    site: Vector,
    partners: Partners,
    needed: float,
    constant: float,
) -> float:
    """Return the rate constant that a sink needs among its competitors.

    They are looked for only if they could decide.
    """
    competition = chemistry.rules.encounters.competitions[sink.competition]
    if not needed * (1 + competition.least_excess) < constant <= needed * (1 + competition.most_excess):
        return needed
    return needed * (1 + excess_rate(particles, chemistry, sink, site, partners, constant))


@exported
def competitors_within_reach(
    particles: Particles, chemistry: Chemistry, sink: Encounter, ligand: Vector, partners: Partners, excess: float
) -> int:
    """Return how many competitors would take a ligand from a point, once their radii are corrected for that excess."""
    if sink.competition < 0:
        return 0
    encounters = chemistry.rules.encounters
    competition, count = encounters.competitions[sink.competition], 0
    for competitor in encounters.competitors[competition.competitors : competition.competitors_end]:
        if competitor.population >= 0:
            radius = (1 + excess) ** (-1 / 3) * competitor.distance
            count += find_within(
                particles, chemistry.neighbours, competitor.population, ligand, _NEIGHBOURS, partners, False, radius
            )
        else:
            depth = max(competitor.distance, sink.search_distance / 2)
            count += uniform(particles.random) * depth < competitor.constant * particles.setup.step
    return count
