"""Two molecules that both survive every one of their reactions, as a sensor and its messenger do.

Such a pair has no depletion zone. It reacts with the probability q while it is within the volume or the area v, where
k dt = q v. That gives the rate constant k at any step.
"""

import math

from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.surfaces import settle
from brownzyme._engines.particles.geometry.view import can_meet, visible_measure
from brownzyme._engines.particles.reactions.chemistry import Chemistry
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._engines.particles.state.random import uniform
from brownzyme._engines.particles.vectors import UNIT_SPHERE, Vector, norm, vector
from brownzyme._tables.encounters import Encounter, Encounters


@kernel
def constant_needed(
    pair: Encounter,
    particles: Particles,
    chemistry: Chemistry,
    other: int,
    site: Vector,
    apart: Vector,
    slots: tuple[int, int],
) -> float:
    space, location = particles.space, particles.populations[other].location
    probability = chemistry.rules.encounters.sensor_pairs[pair.details].probability
    centre = settle(space, location, site)
    if uniform(particles.random) >= probability or not can_meet(space, location, centre, apart):
        return math.inf
    measure = visible_measure(space, location, particles.random, centre, norm(apart), vector(space.frame.period))
    return probability * measure / particles.setup.step


@kernel
def binding_radius(pair: Encounter, particles: Particles, encounters: Encounters, constant: float) -> float:
    measure = constant * particles.setup.step / encounters.sensor_pairs[pair.details].probability
    return math.sqrt(measure / math.pi) if pair.dimension == 2 else (measure / UNIT_SPHERE) ** (1 / 3)
