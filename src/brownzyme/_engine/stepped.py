"""The stepped engine: move every molecule that a pair needs, find the pairs within reach, react."""

import numpy as np

from brownzyme._compiled.policy import kernel
from brownzyme._engine.crew import PROBE, share
from brownzyme._engine.grid import position
from brownzyme._engine.motion import reserve
from brownzyme._engine.order import NUMEROUS, keep_order
from brownzyme._engine.pairs import list_partners, scan_or_mark
from brownzyme._engine.store import compact, transfer
from brownzyme._engine.world import CHUNK, CROWDED, World


@kernel
def move(w: World) -> None:
    for kind in range(w.stores.size):
        # Those that cross into a later kind are added past this mark, and so are not moved twice.
        w.stores[kind].moving = w.stores[kind].count if w.kinds[kind].sigma > 0 and not w.kinds[kind].lazy else 0
    for kind in range(w.stores.size):
        store = w.stores[kind]
        if store.moving:
            store.linked = False
            for chunk in range(share(w, kind, store.moving, reserve(w, store.moving))):
                for index in w.found[chunk * CHUNK : chunk * CHUNK + w.chunk_counts[chunk]]:
                    slot = store.start + index
                    transfer(w, kind, index, position(w, slot), w.cell[slot])
    tidy(w)
    for kind in range(w.stores.size if w.clock[0].total > NUMEROUS else 0):
        if w.stores[kind].count > NUMEROUS and w.kinds[kind].partners < w.kinds[kind].partners_end:
            keep_order(w, kind)


@kernel
def search(w: World) -> bool:
    """List the candidates, and say whether they fitted."""
    clock = w.clock[0]
    clock.candidates = 0
    for pair in range(w.pairs.size):
        if scan_or_mark(w, pair):
            for chunk in range(share(w, PROBE, w.stores[w.mark_grid[0].common].count, np.uint64(0))):
                for index in w.found[chunk * CHUNK : chunk * CHUNK + w.chunk_counts[chunk]]:
                    list_partners(w, index)
    if clock.candidates > w.candidates.size:
        clock.status = CROWDED
    return clock.candidates <= w.candidates.size


@kernel
def tidy(w: World) -> None:
    for kind in range(w.stores.size if w.clock[0].changed else 0):
        if w.stores[kind].hole >= 0:
            compact(w, kind)
