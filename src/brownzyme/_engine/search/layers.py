"""Lists the molecules that are near enough to a surface to land on it."""

from typing import Any

from brownzyme._compiled.policy import kernel
from brownzyme._engine.search.candidates import Candidates, add_candidate
from brownzyme._engine.space.questions import layer, near_layer
from brownzyme._engine.state.molecules import position
from brownzyme._engine.state.population import Population

_GROUP = 32  # molecules that are looked at one by one if any of them may be in the layer


@kernel
def list_if_in_layer(p: Population, candidates: Candidates, which: int, pair: Any, index: int) -> None:
    """Once for each face whose layer holds it."""
    point = position(p.molecules, p.molecules.stores[pair.a].start + index)
    for face in range(6):
        if (pair.faces >> face) & 1 and layer(p.space, pair.surface, face, pair.inward, point)[0] < pair.reach:
            add_candidate(candidates, which, index, face)


@kernel
def scan_layer(p: Population, candidates: Candidates, which: int, pair: Any) -> None:
    store, places = p.molecules.stores[pair.a], p.molecules.places
    for first in range(0, store.count, 8 * _GROUP):
        last = min(first + 8 * _GROUP, store.count)
        if near_layer(p.space, pair.surface, pair.reach, places, store.start + first, last - first):
            for group in range(first, last, _GROUP):
                n = min(_GROUP, last - group)
                for i in range(
                    n if near_layer(p.space, pair.surface, pair.reach, places, store.start + group, n) else 0
                ):
                    list_if_in_layer(p, candidates, which, pair, group + i)
    p.signals[0].nanoseconds += store.count
