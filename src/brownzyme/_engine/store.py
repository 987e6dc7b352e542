"""Adding and removing molecules. A removed one leaves a hole, so that the others keep their addresses."""

from typing import Any

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.grid import link, unlink
from brownzyme._engine.random import Vector
from brownzyme._engine.world import CROWDED, GHOST, HOLE, RUNAWAY, World


@kernel
def activate(w: World, kind: int, index: int) -> None:
    """List a molecule among those that the hybrid engine steps."""
    clock, domain = w.clock[0], w.domains[w.stores[kind].start + index]
    domain.radius, domain.allowance = 0.0, 0.0
    if domain.active < 0:
        domain.active = clock.active
        w.active[clock.active].kind, w.active[clock.active].index = kind, index
        clock.active += 1


@inlined
def is_newborn(w: World, slot: int, steps: int) -> bool:
    """Whether a molecule was made within the last `steps` steps, counting the present one."""
    return w.born[slot] > (w.clock[0].step - steps) * w.setup[0].step


@kernel
def add(w: World, kind: int, point: Vector, born: float, parent: int) -> int:
    """Add a molecule, and return its slot. Asks for room before the next event could lack it."""
    setup, clock, store = w.setup[0], w.clock[0], w.stores[kind]
    if store.hole >= 0:
        index, store.hole = store.hole, w.after[store.start + store.hole]
    else:
        index, store.end = store.end, store.end + 1
        if setup.hybrid:
            w.domains[store.start + index].active = -1
    slot = store.start + index
    w.x[slot], w.y[slot], w.z[slot] = point
    w.ids[slot], w.born[slot], w.parents[slot] = clock.next_id, born, parent
    if w.kinds[kind].lazy or setup.hybrid:
        w.when[slot] = clock.step
    if setup.hybrid and not w.kinds[kind].lazy:
        activate(w, kind, index)
    if store.linked:
        link(w, store, index)
    store.count += 1
    store.newborn += w.kinds[kind].lingers and is_newborn(w, slot, 1)
    clock.next_id += 1
    clock.total += 1
    clock.changed = True
    if store.count > w.kinds[kind].ceiling:
        store.outgrown = clock.refit = True
    if clock.total > setup.max_molecules:
        clock.status = RUNAWAY
    elif store.end + setup.most_made > store.capacity:
        clock.status = CROWDED
    return slot


@kernel
def _free(w: World, store: Any, index: int) -> None:
    if store.linked:
        unlink(w, store, index)
    w.ids[store.start + index], w.after[store.start + index] = HOLE, store.hole
    store.hole = index


@kernel
def _count_loss(w: World, kind: int) -> None:
    clock, store = w.clock[0], w.stores[kind]
    store.count -= 1
    clock.total -= 1
    clock.changed = True
    if store.count < w.kinds[kind].floor:
        store.outgrown = clock.refit = True


@kernel
def consume(w: World, kind: int, index: int) -> None:
    """Remove a molecule that has reacted. If it lingers, and was there when the step began, it leaves a ghost."""
    store = w.stores[kind]
    slot = store.start + index
    if w.kinds[kind].lingers and not is_newborn(w, slot, 1):
        w.ids[slot], w.parents[slot], store.ghost = GHOST, store.ghost, index
        store.ghosts += 1
    else:
        store.newborn -= w.kinds[kind].lingers
        _free(w, store, index)
    _count_loss(w, kind)


@kernel
def free_ghosts(w: World) -> None:
    for kind in range(w.stores.size if w.clock[0].changed else 0):
        store = w.stores[kind]
        for _ in range(store.ghosts):
            index = store.ghost
            store.ghost = w.parents[store.start + index]
            _free(w, store, index)
        store.ghosts = store.newborn = 0


@kernel
def transfer(w: World, kind: int, index: int, point: Vector, compartment: int) -> None:
    """Pass a molecule to another compartment with its identity, or to none if a wall absorbed it."""
    slot = w.stores[kind].start + index
    identity = w.ids[slot]
    _free(w, w.stores[kind], index)
    _count_loss(w, kind)
    if compartment >= 0:
        beyond = kind + (compartment - w.kinds[kind].compartment) * w.setup[0].species
        w.ids[add(w, beyond, point, w.born[slot], w.parents[slot])] = identity
        w.clock[0].next_id -= 1


@kernel
def compact(w: World, kind: int) -> None:
    """Fill the holes from the end. No molecule of the kind may be in a domain."""
    store, listed = w.stores[kind], w.setup[0].hybrid and not w.kinds[kind].lazy
    while store.hole >= 0:
        hole, store.hole, store.linked = store.hole, w.after[store.start + store.hole], False
        while store.end > 0 and w.ids[store.start + store.end - 1] < 0:
            store.end -= 1
        if hole < store.end:
            store.end -= 1
            to, last = store.start + hole, store.start + store.end
            w.x[to], w.y[to], w.z[to], w.ids[to] = w.x[last], w.y[last], w.z[last], w.ids[last]
            w.born[to], w.parents[to] = w.born[last], w.parents[last]
            if w.kinds[kind].lazy or listed:
                w.when[to] = w.when[last]
            if listed:
                w.domains[to] = w.domains[last]
                if w.domains[to].active >= 0:
                    w.active[w.domains[to].active].index = hole


@kernel
def room_for_crossings(w: World) -> bool:
    """Whether each compartment could take in, during one step, all the molecules that are able to reach it."""
    setup = w.setup[0]
    for species in range(setup.species if setup.compartments > 1 else 0):
        if w.kinds[species].permeable:
            total = 0
            for kind in range(species, w.stores.size, setup.species):
                total += w.stores[kind].end
            for kind in range(species, w.stores.size, setup.species):
                if total + setup.most_made > w.stores[kind].capacity:
                    w.clock[0].status = CROWDED
                    return False
    return True
