"""Lists the molecules that may land on a surface: a share of those in the layer beside it."""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.policy import kernel
from brownzyme._engine.search.candidates import Candidates, add_candidate
from brownzyme._engine.space.questions import layer
from brownzyme._engine.state.molecules import position
from brownzyme._engine.state.population import Population
from brownzyme._engine.state.random import hashed, ticket_chance, uniform


@kernel
def _is_in(p: Population, pair: Any, face: int, index: int) -> bool:
    point = position(p.molecules, p.molecules.stores[pair.a].start + index)
    return layer(p.space, pair.surface, face, pair.inward, point, pair.reach)[0] < pair.reach


@kernel
def list_if_in_layer(p: Population, candidates: Candidates, which: int, pair: Any, index: int) -> None:
    """Each face whose layer holds it has its own chance."""
    for face in range(6):
        if (pair.faces >> face) & 1 and _is_in(p, pair, face, index) and uniform(p.random) < pair.share:
            add_candidate(candidates, which, index, face)


@kernel
def scan_layer(p: Population, candidates: Candidates, which: int, pair: Any) -> None:
    """The same for a whole kind, of which only that share is looked at. A search that is done again finds the same."""
    count, counter, draws = p.molecules.stores[pair.a].count, p.random.generator[0].counter, 0
    ticket = hashed(p.random.generator[0].key[0], np.uint64(which), counter)
    per_skip = 1 / math.log1p(-pair.share) if pair.share < 1 else 0.0
    for face in range(6):
        index = -1.0 if (pair.faces >> face) & 1 else math.inf
        while index < count:
            index += 1 + (np.floor(math.log(ticket_chance(p.random, ticket, draws)) * per_skip) if per_skip else 0.0)
            draws += 1
            if index < count and _is_in(p, pair, face, int(index)):
                add_candidate(candidates, which, int(index), face)
    p.signals[0].nanoseconds += 20 * draws
