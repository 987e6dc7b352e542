"""Spreads the tests of the pairs that take long steps over the short steps within each."""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.structs import Table
from brownzyme._engines.particles.neighbours.candidates import Candidates
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._engines.particles.state.random import exponential
from brownzyme._tables.encounters import Encounter


@exported
def list_due(particles: Particles, candidates: Candidates, encounters: Table[Encounter]) -> None:
    """Set aside the candidates that a long step has just listed, and list those that fall into this short step."""
    counts, listed, deferred, clock = candidates.counts, candidates.listed, candidates.deferred, particles.clock
    if clock.moved == clock.begun:
        # A long step that began at a change of step ends early. The tests that it has left belong to no time.
        kept = counts.deferred = 0
        for row in range(counts.listed):
            if particles.populations[encounters[listed[row].encounter].first].takes_long_steps:
                deferred[counts.deferred] = listed[row]
                counts.deferred += 1
            else:
                listed[kept] = listed[row]
                kept += 1
        counts.listed = kept
    # Each falls into any of the steps that are left with the same chance, so the gaps between them are geometric.
    left = clock.begun + particles.setup.long_step - clock.moved
    per_gap, index = -1 / math.log1p(-1 / left) if left > 1 else 0.0, float(counts.deferred)
    while index > 0:
        index -= 1 + math.floor(exponential(particles.random) * per_gap)
        if index >= 0:
            listed[counts.listed] = deferred[int(index)]
            counts.listed, counts.deferred = counts.listed + 1, counts.deferred - 1
            deferred[int(index)] = deferred[counts.deferred]
