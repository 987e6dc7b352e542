"""The stepped engine: find the pairs within reach, react, and move every molecule that a pair needs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.layout import LAYER, Rules
from brownzyme._compiled.policy import kernel
from brownzyme._engine.motion.blocks import begin_move, sync
from brownzyme._engine.search.candidates import Candidates
from brownzyme._engine.search.layers import scan_layer
from brownzyme._engine.search.order import NUMEROUS, Sorter, keep_order
from brownzyme._engine.search.pairs import Marks, list_partners, scan_or_mark
from brownzyme._engine.state.clock import CROWDED
from brownzyme._engine.state.molecules import position
from brownzyme._engine.state.population import Population, compact, transfer
from brownzyme._engine.state.random import reserve
from brownzyme._engine.threads import CHUNK, PROBE, Threads, share


class Stepper(NamedTuple):
    """This engine's own working space."""

    moving: NDArray
    """By kind: how many are moved in this step."""
    threads: Threads
    marks: Marks
    sorter: Sorter


@kernel
def move(stepper: Stepper, p: Population, rules: Rules) -> None:
    molecules, stores, threads, moved = p.molecules, p.molecules.stores, stepper.threads, p.clock[0].moved
    for kind in range(stores.size):
        # Those that cross into a later kind are added past this mark, and so are not moved twice.
        traits, store = p.kinds[kind], stores[kind]
        due = traits.sigma > 0 and (traits.every == 1 or 0 < traits.every <= moved - store.synced)
        stepper.moving[kind] = store.count if due and not traits.lazy else 0
        if due and not stepper.moving[kind]:
            sync(p, kind)
            store.synced = moved
    for kind in range(stores.size):
        moving = stepper.moving[kind]
        for _ in range(begin_move(p, kind) if moving else 0):
            for chunk in range(share(threads, p, stepper.marks, kind, moving, reserve(p.random, moving))):
                for row in range(chunk * CHUNK, chunk * CHUNK + threads.listed[chunk]):
                    index, beyond = p.lanes.leavers[row].index + 0, p.lanes.leavers[row].compartment + 0
                    transfer(p, kind, index, position(molecules, stores[kind].start + index), moved, beyond, False)
    tidy(p)
    for kind in range(stores.size if molecules.census[0].total > NUMEROUS else 0):
        if stores[kind].count > NUMEROUS and rules.roles[kind].partners < rules.roles[kind].partners_end:
            keep_order(p, stepper.sorter, kind)


@kernel
def search(stepper: Stepper, p: Population, rules: Rules, candidates: Candidates) -> bool:
    """List the candidates, and say whether they fitted."""
    molecules, frame, marks, lengths = p.molecules, p.space.frame[0], stepper.marks, candidates.lengths[0]
    lengths.listed = 0
    for pair in range(rules.pairs.size):
        if rules.pairs[pair].form == LAYER:
            scan_layer(p, candidates, pair, rules.pairs[pair])
            continue
        marked = scan_or_mark(marks, candidates, molecules, frame, pair, rules.pairs[pair])
        common = molecules.stores[marks.search[0].common].count
        p.signals[0].nanoseconds += 10 * molecules.stores[marks.search[0].rare].count + common
        if marked:
            for chunk in range(share(stepper.threads, p, marks, PROBE, common, np.uint64(0))):
                for index in marks.close[chunk * CHUNK : chunk * CHUNK + stepper.threads.listed[chunk]]:
                    list_partners(marks, candidates, molecules, frame, index)
    if lengths.listed > candidates.listed.size:
        p.signals[0].status = CROWDED
    return lengths.listed <= candidates.listed.size


@kernel
def tidy(p: Population) -> None:
    stores = p.molecules.stores
    for kind in range(stores.size if p.molecules.census[0].changed else 0):
        if stores[kind].hole >= 0:
            compact(p, kind)
