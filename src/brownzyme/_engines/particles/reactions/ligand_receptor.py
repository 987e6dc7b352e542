"""A ligand in a volume and a receptor on a surface, which react within a hemisphere around the receptor.

Together with its mirror image in the surface, the receptor is one of a pair in a volume that has twice its constant.
"""

import math

from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.places import locate
from brownzyme._engines.particles.geometry.surfaces import settle
from brownzyme._engines.particles.geometry.view import can_meet, visible_measure
from brownzyme._engines.particles.neighbours.nearest import NO_PARTNERS, Partners
from brownzyme._engines.particles.reactions.chemistry import Chemistry
from brownzyme._engines.particles.reactions.competition import (
    alone_share,
    competitors_within_reach,
    excess_rate,
    mean_density,
)
from brownzyme._engines.particles.reactions.pairs import is_site_at_first
from brownzyme._engines.particles.reactions.rates import NOT_AUDITED, choose_channel
from brownzyme._engines.particles.reactions.volume_pair import binding_radius, constant_of_sphere
from brownzyme._engines.particles.state.molecules import unbinding
from brownzyme._engines.particles.state.particles import Particles, add
from brownzyme._engines.particles.state.random import in_sphere, uniform
from brownzyme._engines.particles.vectors import UNIT_SPHERE, Vector, along, dot, minus, norm, vector, wrapped
from brownzyme._tables.encounters import Encounter

__all__ = ["binding_radius", "constant_needed", "unbind"]


@kernel
def constant_needed(
    pair: Encounter,
    particles: Particles,
    chemistry: Chemistry,
    ligand: int,
    site: Vector,
    apart: Vector,
    slots: tuple[int, int],
) -> float:
    """Where the surface is curved or cut, the sphere grows until it holds the volume of a hemisphere on a plane."""
    space, location = particles.space, particles.populations[ligand].location
    centre = settle(space, location, site)
    if not can_meet(space, location, centre, apart):
        return math.inf
    volume = visible_measure(space, location, particles.random, centre, norm(apart), vector(space.frame.period))
    return constant_of_sphere(pair, chemistry.rules.encounters, (2 * volume / UNIT_SPHERE) ** (1 / 3)) / 2


@kernel
def unbind(
    pair: Encounter,
    particles: Particles,
    chemistry: Chemistry,
    channel: int,
    site: Vector,
    partners: Partners,
    born: float,
) -> bool:
    space, random = particles.space, particles.random
    receptor, ligand = (pair.first, pair.second) if is_site_at_first(random, pair) else (pair.second, pair.first)
    point = along(site, 1.0, in_sphere(random, pair.search_distance))
    apart, point = minus(point, site), wrapped(space.frame, point)
    if locate(space, point) != particles.populations[ligand].compartment:
        return False
    needed = constant_needed(pair, particles, chemistry, ligand, site, apart, (-1, -1))
    if needed > pair.covered_constant or dot(apart, apart) > pair.search_distance**2:
        return False
    total = choose_channel(particles, chemistry, pair, site, NO_PARTNERS, NOT_AUDITED)[1]
    excess = excess_rate(particles, chemistry, pair, site, partners, total)
    if total <= needed * (1 + excess):
        return False
    # A ligand that several sinks want binds to each less often, and so must come from each less often.
    sinks = 1 + competitors_within_reach(particles, chemistry, pair, point, partners, excess)
    alone = alone_share(mean_density(particles, ligand) * total * particles.setup.step)
    if uniform(random) * sinks * total > chemistry.rules.channels[channel].rate_constant * alone:
        return False
    add(particles, ligand, point, particles.clock.moved, born, unbinding(channel))
    add(particles, receptor, site, particles.clock.moved, born, unbinding(channel))
    return True
