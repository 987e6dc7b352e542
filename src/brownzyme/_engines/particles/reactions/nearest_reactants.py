"""Consumes the reactants that a channel does not meet as partners. It takes the nearest of each."""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.control.steps import count_in_tally
from brownzyme._engines.particles.geometry.view import may_hide
from brownzyme._engines.particles.neighbours.nearest import Partners, find_nearest
from brownzyme._engines.particles.reactions.chemistry import Chemistry
from brownzyme._engines.particles.state.molecules import position, slot_of
from brownzyme._engines.particles.state.particles import Particles, consume
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables.columns import TAKEN_FROM_AFAR

COMPANY = 8
"""A molecule is taken from afar if this many of its population are nearer to it than the reaction is."""


@exported
def take_nearest(
    particles: Particles, chemistry: Chemistry, index: int, site: Vector, partners: Partners
) -> tuple[bool, Vector]:
    """Consume a channel's nearest reactants, if all are in sight. Return whether they were, and the site of the event.

    A channel that has neither a partner nor a surface happens where the first of them is.
    """
    molecules, found, channel = particles.molecules, chemistry.neighbours, chemistry.rules.channels[index]
    reactants = chemistry.rules.reactants[channel.reactants : channel.reactants_end]
    for reactant in reactants:
        population, taken = reactant.population, reactant.taken
        may_be_hidden = taken > 0 and may_hide(particles.space, particles.populations[population].location, math.inf)
        if may_be_hidden and find_nearest(particles, found, population, site, taken, partners, False) < taken:
            return False, site
    has_site = partners[0] >= 0 or channel.surface >= 0
    for reactant in reactants:
        population = reactant.population
        for _ in range(reactant.taken):
            if find_nearest(particles, found, population, site, 1, partners, False):
                molecule, squared = found.indices[0], found.squared[0]
                if not has_site:
                    site, has_site = position(molecules, slot_of(molecules, population, molecule)), True
                if reactant.is_audited and _is_from_afar(particles, chemistry, population, molecule, squared):
                    count_in_tally(chemistry.control, index, TAKEN_FROM_AFAR)
                consume(particles, population, molecule)
    return True, site


@kernel
def _is_from_afar(particles: Particles, chemistry: Chemistry, population: int, molecule: int, squared: float) -> bool:
    """Return whether a molecule that is taken from that squared distance has nearer company."""
    found = chemistry.neighbours
    point = position(particles.molecules, slot_of(particles.molecules, population, molecule))
    company = find_nearest(particles, found, population, point, COMPANY, (population, molecule, -1, -1), False)
    return company == COMPANY and found.squared[COMPANY - 1] < squared
