"""What differs between the kinds of encounter. This is an interface, which the module of each kind implements.

A pair is tested by turning its separation into the least rate constant whose binding radius reaches that far. It reacts
if its local rate constant is larger. So the radius follows a constant that varies from place to place and in time.
"""

import math

from brownzyme._compiled.exports import Interface
from brownzyme._engines.particles.neighbours.nearest import Partners
from brownzyme._engines.particles.reactions.chemistry import Chemistry
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables.encounters import Encounter, Encounters


def _kind_of(encounter: Encounter) -> int:
    return encounter.kind


KINDS = Interface(
    __package__, ["volume_pair", "sensor_pair", "ligand_receptor", "surface_pair", "adsorption"], _kind_of
)


@KINDS
def constant_needed(
    pair: Encounter,
    particles: Particles,
    chemistry: Chemistry,
    other: int,
    site: Vector,
    apart: Vector,
    slots: tuple[int, int],
) -> float:
    """Return the least rate constant at which a pair reacts, or infinity if something stands between the two.

    One molecule is at the `site`. The one of the `other` population is `apart` from it. `slots` are those of the pair's
    first and second molecule.
    """
    return math.inf


@KINDS
def binding_radius(pair: Encounter, particles: Particles, encounters: Encounters, constant: float) -> float:
    """Return the radius in µm within which a new pair with that rate constant is tested, far from any wall."""
    return 0.0


@KINDS
def unbind(
    binding: Encounter,
    particles: Particles,
    chemistry: Chemistry,
    channel: int,
    site: Vector,
    partners: Partners,
    born: float,
) -> bool:
    """Try to reverse a channel of a binding at a site. If that succeeds, add its reactants and return True.

    They are proposed uniformly within the search distance, and accepted as often as they would bind from there, which
    gives detailed balance. That holds only if a whole step passes before their next test, so they start at `moved`.
    """
    return False
