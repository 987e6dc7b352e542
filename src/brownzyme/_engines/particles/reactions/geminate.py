"""Tells whether two molecules are a geminate pair, which must not react as two that have met by chance do."""

import math

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.state.molecules import NO_MAKER, SENSED_BY, UNRELATED, Molecules, unbinding
from brownzyme._engines.particles.state.particles import Particles, step_start
from brownzyme._tables.encounters import Encounter

UNRELATED_PAIR, EXCLUDED = -1, -2


@kernel
def relation_of(particles: Particles, pair: Encounter, first: int, second: int) -> int:
    """Return UNRELATED_PAIR, EXCLUDED, or for two slots that have just unbound, the channel by which they may rebind.

    Within the exclusion time, a molecule ignores one that was made with it, the catalyst that made it, and the partner
    of a reaction that both have survived.
    """
    born, makers, ids = particles.molecules.born, particles.molecules.makers, particles.molecules.ids
    now = step_start(particles, pair.first) * particles.setup.step
    for own, other in ((first, second), (second, first)):
        if makers[own] == SENSED_BY + ids[other] and ids[other] >= 0:
            return EXCLUDED if now - born[own] < pair.exclusion_time else UNRELATED_PAIR
    young, old = (first, second) if born[first] >= born[second] else (second, first)
    if not now - born[young] < pair.exclusion_time or makers[young] >= UNRELATED:
        return UNRELATED_PAIR
    if born[young] == born[old]:
        return unbinding(makers[young]) if makers[young] < NO_MAKER else EXCLUDED
    return EXCLUDED if makers[young] == ids[old] else UNRELATED_PAIR


@inlined
def were_made_together(molecules: Molecules, first: int, second: int) -> bool:
    """Return whether one event has made the molecules of two slots."""
    return molecules.born[first] == molecules.born[second] > -math.inf and molecules.makers[first] < UNRELATED
