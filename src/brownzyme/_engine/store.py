"""Adding and removing molecules. A removed one leaves a hole, so that the others keep their addresses."""

from brownzyme._compiled.policy import kernel
from brownzyme._engine.grid import link, unlink
from brownzyme._engine.random import Vector
from brownzyme._engine.world import CROWDED, RUNAWAY, World


@kernel
def activate(w: World, kind: int, index: int) -> None:
    """List a molecule among those that the hybrid engine steps."""
    clock, domain = w.clock[0], w.domains[w.stores[kind].start + index]
    domain.radius, domain.allowance = 0.0, 0.0
    if domain.active < 0:
        domain.active = clock.active
        w.active[clock.active].kind, w.active[clock.active].index = kind, index
        clock.active += 1


@kernel
def add(w: World, kind: int, point: Vector, identity: int) -> None:
    """Add a molecule, with a new identity if `identity` is -1. Asks for room before the next event could lack it."""
    setup, clock, store = w.setup[0], w.clock[0], w.stores[kind]
    if store.hole >= 0:
        index, store.hole = store.hole, w.after[store.start + store.hole]
    else:
        index, store.end = store.end, store.end + 1
        if setup.hybrid:
            w.domains[store.start + index].active = -1
    slot = store.start + index
    if identity < 0:
        identity, clock.next_id = clock.next_id, clock.next_id + 1
    w.x[slot], w.y[slot], w.z[slot] = point
    w.ids[slot] = identity
    if w.kinds[kind].lazy or setup.hybrid:
        w.when[slot] = clock.step
    if setup.hybrid and not w.kinds[kind].lazy:
        activate(w, kind, index)
    if store.linked:
        link(w, store, index)
    store.count += 1
    clock.total += 1
    clock.changed = True
    if store.count > w.kinds[kind].ceiling:
        store.outgrown = clock.refit = True
    if clock.total > setup.max_molecules:
        clock.status = RUNAWAY
    elif store.end + setup.most_made > store.capacity:
        clock.status = CROWDED


@kernel
def remove(w: World, kind: int, index: int) -> None:
    clock, store = w.clock[0], w.stores[kind]
    if store.linked:
        unlink(w, store, index)
    w.ids[store.start + index], w.after[store.start + index] = -1, store.hole
    store.hole = index
    store.count -= 1
    clock.total -= 1
    clock.changed = True
    if store.count < w.kinds[kind].floor:
        store.outgrown = clock.refit = True


@kernel
def transfer(w: World, kind: int, index: int, point: Vector, compartment: int) -> None:
    """Pass a molecule to another compartment with its identity, or to none if a wall absorbed it."""
    identity = w.ids[w.stores[kind].start + index]
    remove(w, kind, index)
    if compartment >= 0:
        add(w, kind + (compartment - w.kinds[kind].compartment) * w.setup[0].species, point, identity)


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
