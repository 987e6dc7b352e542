"""Molecules in their space, with all that must change when one is added, moved or removed. It knows no reaction.

A removed molecule leaves a hole, so that the others keep their addresses.
"""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space.questions import Lanes, Space
from brownzyme._engine.state import grid as grids
from brownzyme._engine.state.clock import CROWDED, RUNAWAY
from brownzyme._engine.state.domains import Domains, activate
from brownzyme._engine.state.grid import Grid, cell_of, link, unlink
from brownzyme._engine.state.molecules import (
    GHOST,
    HOLE,
    NO_MAKER,
    STACKED,
    UNRELATED,
    Molecules,
    position,
    set_position,
)
from brownzyme._engine.state.random import Random
from brownzyme._engine.vectors import Vector


class Population(NamedTuple):
    setup: NDArray
    kinds: NDArray
    space: Space
    """These three are read-only tables."""
    clock: NDArray
    signals: NDArray
    random: Random
    molecules: Molecules
    grid: Grid
    domains: Domains
    lanes: Lanes


@inlined
def is_protected(p: Population, kind: int) -> bool:
    """Whether a kind's molecules are either in domains or listed as active."""
    return p.setup[0].hybrid and not p.kinds[kind].lazy


@inlined
def is_newborn(p: Population, slot: int, steps: int) -> bool:
    """Whether a molecule was made within the last `steps` steps, counting the present one."""
    young = p.molecules.born[slot] > (p.clock[0].moved + 1 - steps) * p.setup[0].step
    return young and p.molecules.makers[slot] < UNRELATED


@inlined
def origin_if_put(p: Population, kind: int, seconds: float, stacked: bool) -> tuple[float, int]:
    """The birth and the maker of a molecule that no reaction has made."""
    if stacked:
        p.molecules.stores[kind].unmoved = True
        return seconds, STACKED
    return (seconds, UNRELATED) if p.kinds[kind].flat else (-math.inf, NO_MAKER)


@inlined
def build_grid(p: Population, kind: int) -> None:
    # Immobile molecules in an uneven space are often one cluster.
    clustered = p.setup[0].uneven and p.kinds[kind].sigma == 0
    grids.build(p.grid, p.molecules, p.space.frame[0], kind, p.kinds[kind], clustered)


@kernel
def put(p: Population, kind: int, index: int, point: Vector, when: float) -> None:
    """Set where a molecule is at the time `when`, in steps."""
    molecules, lattice, start = p.molecules, p.grid.lattices[kind], p.molecules.stores[kind].start
    set_position(molecules, start + index, point)
    molecules.when[start + index] = when
    molecules.stores[kind].ahead = max(molecules.stores[kind].ahead, when)
    if lattice.linked:
        cell = cell_of(p.space.frame[0], lattice, point)
        if cell != p.grid.cell[start + index]:
            unlink(p.grid, start, index)
            link(p.grid, start, index, cell)


@kernel
def add(p: Population, kind: int, point: Vector, when: float, born: float, maker: int) -> int:
    """Add a molecule that diffuses from a point from the time `when` on, and return its slot.

    Asks for room before the next event could lack it.
    """
    setup, molecules, signals = p.setup[0], p.molecules, p.signals[0]
    census, store = molecules.census[0], molecules.stores[kind]
    if store.hole >= 0:
        index, store.hole = store.hole, molecules.next_dead[store.start + store.hole]
    else:
        index, store.end = store.end, store.end + 1
        if setup.hybrid:
            p.domains.by_slot[store.start + index].active = -1
    slot = store.start + index
    set_position(molecules, slot, point)
    molecules.ids[slot], molecules.born[slot], molecules.makers[slot] = census.next_id, born, maker
    molecules.when[slot], store.ahead = when, max(store.ahead, when)
    if is_protected(p, kind):
        activate(p.domains, molecules, kind, index)
    if p.grid.lattices[kind].linked:
        link(p.grid, store.start, index, cell_of(p.space.frame[0], p.grid.lattices[kind], point))
    store.count += 1
    store.newborn += p.kinds[kind].lingers and is_newborn(p, slot, 1)
    census.next_id += 1
    census.total += 1
    census.changed = True
    if store.count > p.kinds[kind].ceiling:
        store.outgrown = signals.refit = True
    if census.total > setup.max_molecules:
        signals.status = RUNAWAY
    elif store.end + setup.most_made > store.capacity:
        signals.status = CROWDED
    return slot


@kernel
def _free(p: Population, kind: int, index: int) -> None:
    molecules, store = p.molecules, p.molecules.stores[kind]
    if p.grid.lattices[kind].linked:
        unlink(p.grid, store.start, index)
    molecules.ids[store.start + index], molecules.next_dead[store.start + index] = HOLE, store.hole
    store.hole = index


@kernel
def _count_loss(p: Population, kind: int) -> None:
    census, store = p.molecules.census[0], p.molecules.stores[kind]
    store.count -= 1
    census.total -= 1
    census.changed = True
    if store.count < p.kinds[kind].floor:
        store.outgrown = p.signals[0].refit = True


@kernel
def consume(p: Population, kind: int, index: int) -> None:
    """Remove a molecule that has reacted. If it lingers, and was there when the step began, it leaves a ghost."""
    molecules, store = p.molecules, p.molecules.stores[kind]
    slot = store.start + index
    if p.kinds[kind].lingers and not is_newborn(p, slot, 1):
        molecules.ids[slot], molecules.next_dead[slot], store.ghost = GHOST, store.ghost, index
        store.ghosts += 1
    else:
        store.newborn -= p.kinds[kind].lingers
        _free(p, kind, index)
    _count_loss(p, kind)


@kernel
def free_ghosts(p: Population) -> None:
    molecules = p.molecules
    for kind in range(molecules.stores.size if molecules.census[0].changed else 0):
        store = molecules.stores[kind]
        for _ in range(store.ghosts):
            index = store.ghost
            store.ghost = molecules.next_dead[store.start + index]
            _free(p, kind, index)
        store.ghosts = store.newborn = 0


@kernel
def transfer(p: Population, kind: int, index: int, point: Vector, when: float, compartment: int, reacting: bool) -> int:
    """Pass a molecule to another compartment with its identity, or to none if a wall absorbed it.

    Returns its new slot, or -1. While the step is `reacting`, listed pairs may still refer to its old slot.
    """
    molecules = p.molecules
    slot = molecules.stores[kind].start + index
    identity, born, maker = molecules.ids[slot], molecules.born[slot], molecules.makers[slot]
    if reacting:
        consume(p, kind, index)
    else:
        _free(p, kind, index)
        _count_loss(p, kind)
    if compartment < 0:
        return -1
    slot = add(p, kind_in(p, kind, compartment), point, when, born, maker)
    molecules.ids[slot] = identity
    molecules.census[0].next_id -= 1
    return slot


@inlined
def kind_in(p: Population, kind: int, compartment: int) -> int:
    """Return the kind that the same species is in another compartment."""
    return kind + (compartment - p.kinds[kind].compartment) * p.setup[0].species


@kernel
def compact(p: Population, kind: int) -> None:
    """Fill the holes from the end. No molecule of the kind may be in a domain."""
    molecules, store, listed = p.molecules, p.molecules.stores[kind], is_protected(p, kind)
    ids, domains = molecules.ids, p.domains.by_slot
    while store.hole >= 0:
        hole, store.hole = store.hole, molecules.next_dead[store.start + store.hole]
        p.grid.lattices[kind].linked = False
        while store.end > 0 and ids[store.start + store.end - 1] < 0:
            store.end -= 1
        if hole < store.end:
            store.end -= 1
            to, last = store.start + hole, store.start + store.end
            set_position(molecules, to, position(molecules, last))
            ids[to], molecules.born[to], molecules.makers[to] = ids[last], molecules.born[last], molecules.makers[last]
            molecules.when[to] = molecules.when[last]
            if listed:
                domains[to] = domains[last]
                if domains[to].active >= 0:
                    p.domains.active[domains[to].active].index = hole


@kernel
def room_for_crossings(p: Population) -> bool:
    """Whether each compartment could take in, during one step, all the molecules that are able to reach it."""
    setup, stores = p.setup[0], p.molecules.stores
    for species in range(setup.species if setup.compartments > 1 else 0):
        if p.kinds[species].permeable:
            total = 0
            for kind in range(species, stores.size, setup.species):
                total += stores[kind].end
            for kind in range(species, stores.size, setup.species):
                if total + setup.most_made > stores[kind].capacity:
                    p.signals[0].status = CROWDED
                    return False
    return True
