"""Lists the molecules that may adsorb to a surface, which are a share of those in the layer beside it."""

import math

import numpy as np

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.solids.faces import has_face
from brownzyme._engines.particles.geometry.surfaces import depth_in_layer
from brownzyme._engines.particles.neighbours.candidates import Candidates, add_candidate
from brownzyme._engines.particles.state.molecules import position, slot_of
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._engines.particles.state.random import hashed, ticket_uniform, uniform
from brownzyme._tables.encounters import Adsorption, Encounter, Encounters


@kernel
def _is_in_layer(particles: Particles, encounter: Encounter, layer: Adsorption, face: int, index: int) -> bool:
    point = position(particles.molecules, slot_of(particles.molecules, encounter.first, index))
    depth = depth_in_layer(particles.space, layer.surface, face, layer.is_inside, point, encounter.search_distance)[0]
    return depth < encounter.search_distance


@exported
def list_if_in_layer(
    particles: Particles, encounters: Encounters, candidates: Candidates, which: int, index: int
) -> None:
    """List one molecule with the tested share as its probability, once for each face whose layer holds it."""
    encounter = encounters.rows[which]
    layer = encounters.adsorptions[encounter.details]
    for face in range(6):
        is_in_layer = has_face(layer.faces, face) and _is_in_layer(particles, encounter, layer, face, index)
        if is_in_layer and uniform(particles.random) < layer.tested_share:
            add_candidate(candidates, which, index, -1, face)


@exported
def scan_layer(particles: Particles, encounters: Encounters, candidates: Candidates, which: int) -> None:
    """Do that for a whole population, by looking at only the tested share of it. A repeated search finds the same."""
    encounter, generator = encounters.rows[which], particles.random.generator
    layer, count = encounters.adsorptions[encounter.details], particles.molecules.stores[encounter.first].count
    ticket, draws = hashed(generator.key[0], np.uint64(which), generator.counter), 0
    # The number of molecules that are skipped between two tested ones is geometric.
    per_skip = 1 / math.log1p(-layer.tested_share) if layer.tested_share < 1 else 0.0
    for face in range(6):
        index = -1.0
        while has_face(layer.faces, face) and index < count:
            skipped = (
                np.floor(math.log(ticket_uniform(particles.random, ticket, draws)) * per_skip) if per_skip else 0.0
            )
            index += 1 + skipped
            draws += 1
            if index < count and _is_in_layer(particles, encounter, layer, face, int(index)):
                add_candidate(candidates, which, int(index), -1, face)
    particles.signals.nanoseconds += 20 * draws
