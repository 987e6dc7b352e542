"""A molecule of a volume that reacts with a surface itself, with a rate constant kappa in µm/s.

The molecules in a layer beside the surface are tested once in each step. If the layer has the depth d and each reacts
with the probability q, then 1 / kappa = dt / (d q) + the layer's resistance, which planning has worked out.
"""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.geometry.places import locate
from brownzyme._engines.particles.geometry.solids.faces import has_face
from brownzyme._engines.particles.geometry.surfaces import depth_in_layer, point_in_layer
from brownzyme._engines.particles.neighbours.candidates import Candidate
from brownzyme._engines.particles.neighbours.nearest import NO_PARTNERS, Partners
from brownzyme._engines.particles.reactions.chemistry import NO_EVENT, Chemistry, Outcome
from brownzyme._engines.particles.reactions.competition import (
    competitors_within_reach,
    excess_rate,
    needed_in_competition,
)
from brownzyme._engines.particles.reactions.rates import NOT_AUDITED, choose_channel, note_event
from brownzyme._engines.particles.state.molecules import unbinding
from brownzyme._engines.particles.state.particles import Particles, add
from brownzyme._engines.particles.state.random import uniform
from brownzyme._engines.particles.vectors import Vector, vector, wrapped
from brownzyme._tables.encounters import Adsorption, Encounter


@inlined
def _constant_needed(encounter: Encounter, layer: Adsorption, draw: float) -> float:
    """Return the least kappa at which a tested molecule adsorbs, given its uniform random number."""
    free = draw * layer.tested_share * encounter.search_distance * 2 * encounter.diffusion / encounter.rms_step**2
    return free / (1 + free * layer.resistance) if 1 + free * layer.resistance > 0 else math.inf


@inlined
def _depth_and_foot(
    particles: Particles, encounter: Encounter, layer: Adsorption, face: int, point: Vector
) -> tuple[float, Vector]:
    return depth_in_layer(particles.space, layer.surface, face, layer.is_inside, point, encounter.search_distance)


@exported
def test_in_layer(particles: Particles, chemistry: Chemistry, row: Candidate) -> Outcome:
    """Test a molecule that lay in the adsorption layer at the start of the step."""
    encounter = chemistry.rules.encounters.rows[row.encounter]
    layer = chemistry.rules.encounters.adsorptions[encounter.details]
    store = particles.molecules.stores[encounter.first]
    point, partners = vector(row.first_point), (encounter.first, int(row.first), -1, -1)
    if particles.molecules.ids[store.start + row.first] < 0:
        return NO_EVENT, point, partners
    site = _depth_and_foot(particles, encounter, layer, row.face, point)[1]
    needed = _constant_needed(encounter, layer, uniform(particles.random))
    if needed > encounter.covered_constant:
        return NO_EVENT, site, partners
    chosen, total = choose_channel(particles, chemistry, encounter, site, partners, 1 / encounter.covered_constant)
    if encounter.competition >= 0:
        needed = needed_in_competition(particles, chemistry, encounter, site, partners, needed, total)
    if total <= needed:
        return NO_EVENT, site, partners
    # A molecule is tested once in the step, although the others of its population are made and lost throughout.
    waiting = (
        chemistry.rules.channels[chosen].sensitivity * chemistry.estimates.latest.turnover + store.newborn / store.count
    )
    note_event(particles, chemistry, chosen, True, waiting, store.consumed / store.count)
    return chosen, site, partners


@exported
def adsorb_at_birth(
    particles: Particles, chemistry: Chemistry, encounter: Encounter, point: Vector, own: Partners
) -> Outcome:
    """Test a molecule that has just been made within the layer, at the depth z.

    A layer of the depth d takes molecules from farther out than the surface does. The later tests therefore miss the
    probability kappa e / (D + kappa z + kappa e), where e = (d - z)² / (2 d) is the mean of that extra depth.
    """
    layer, whole = chemistry.rules.encounters.adsorptions[encounter.details], encounter.search_distance
    needed, site = math.inf, point
    for face in range(6):
        if has_face(layer.faces, face):
            depth, foot = _depth_and_foot(particles, encounter, layer, face, point)
            if depth < whole:
                draw, extra = uniform(particles.random), (whole - depth) ** 2 / (2 * whole)
                length = (1 - draw) * extra - draw * depth
                if draw * encounter.diffusion < min(needed, encounter.covered_constant) * length:
                    needed, site = draw * encounter.diffusion / length, foot
    if needed > encounter.covered_constant:
        return NO_EVENT, site, own
    chosen, total = choose_channel(particles, chemistry, encounter, site, own, NOT_AUDITED)
    if total <= needed:
        return NO_EVENT, site, own
    note_event(particles, chemistry, chosen, True, 0.0, 0.0)
    return chosen, site, own


@kernel
def unbind(
    encounter: Encounter,
    particles: Particles,
    chemistry: Chemistry,
    channel: int,
    site: Vector,
    partners: Partners,
    born: float,
) -> bool:
    space, random, layer = particles.space, particles.random, chemistry.rules.encounters.adsorptions[encounter.details]
    depth = encounter.search_distance * uniform(random)
    is_in_sight, point = point_in_layer(space, layer.surface, layer.is_inside, site, depth)
    point = wrapped(space.frame, point)
    if not (is_in_sight and locate(space, point) == particles.populations[encounter.first].compartment):
        return False
    needed = _constant_needed(encounter, layer, uniform(random))
    if needed > encounter.covered_constant:
        return False
    total = choose_channel(particles, chemistry, encounter, site, NO_PARTNERS, NOT_AUDITED)[1]
    excess = excess_rate(particles, chemistry, encounter, site, partners, total)
    if total <= needed * (1 + excess):
        return False
    # A molecule that several sinks want binds to each less often, and so must come from each less often. At an edge,
    # the other faces are such sinks too.
    sinks, faces = 1 + competitors_within_reach(particles, chemistry, encounter, point, partners, excess), 0
    for face in range(6):
        if (
            has_face(layer.faces, face)
            and _depth_and_foot(particles, encounter, layer, face, point)[0] <= encounter.search_distance
        ):
            faces += 1
            sinks += faces > 1 and _constant_needed(encounter, layer, uniform(random) / layer.tested_share) < total
    if uniform(random) * sinks * total > chemistry.rules.channels[channel].rate_constant:
        return False
    add(particles, encounter.first, point, particles.clock.moved, born, unbinding(channel))
    return True
