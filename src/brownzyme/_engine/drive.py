"""The compiled loop over replicates, samples and steps. It returns a status whenever Python is needed."""

import math

import numpy as np

from brownzyme._compiled.policy import entry, kernel
from brownzyme._compiled.reference import by_reference
from brownzyme._compiled.tables import REVIEW
from brownzyme._engine import control, hybrid, stepped
from brownzyme._engine.audit import audit_pairs
from brownzyme._engine.candidates import group_piles
from brownzyme._engine.crew import assist
from brownzyme._engine.factors import clear_strain
from brownzyme._engine.geometry import holds, in_place, locate, vector
from brownzyme._engine.grid import build_grid, position
from brownzyme._engine.motion import sync
from brownzyme._engine.random import exponential
from brownzyme._engine.reactions import MOST_EFFORT, random_point, react, schedule
from brownzyme._engine.store import activate, add, compact, free_ghosts, room_for_crossings
from brownzyme._engine.world import (
    BEGIN,
    BETWEEN,
    DONE,
    EPOCH,
    FRAME,
    HYBRID_STEPS,
    MOVE,
    ORPHAN,
    PAUSED,
    REACT,
    REBUILD,
    REFIT,
    RESTEP,
    RUNNING,
    SEARCH,
    SPAN,
    STEPS,
    World,
)

RUN, SETTLE = 0, -1
"""Commands. A positive one is the number of a helper thread."""


@entry
def drive(world: World, command: int) -> int:
    w = by_reference(world)
    clock = w.clock[0]
    if command > 0:
        assist(w, command)
        return DONE
    clock.status, clock.effort = RUNNING, 0
    while clock.status == RUNNING:
        whole = False
        if command == SETTLE:
            whole, clock.status = True, DONE
        elif clock.phase == BEGIN:
            _begin(w)
        elif clock.phase == REBUILD:
            _rebuild(w)
        elif clock.phase == BETWEEN:
            whole = _between_steps(w)
        else:
            _step(w)
        if whole:
            _settle(w)
    return clock.status


@kernel
def _begin(w: World) -> None:
    """Place the next replicate's molecules. If they do not fit, this starts over once they do."""
    clock = w.clock[0]
    if clock.replicate == clock.replicates:
        clock.status = DONE
        return
    clock.key[0], clock.key[1], clock.counter = w.keys[clock.replicate, 0], w.keys[clock.replicate, 1], 0
    clock.step = clock.sample = clock.total = clock.next_id = clock.active = clock.queued = clock.candidates = 0
    clock.spare = clock.halvings = 0
    clock.next_epoch, clock.refit, clock.overfull = clock.epoch, False, False
    control.clear(w)
    clear_strain(w)
    for kind in range(w.stores.size):
        store = w.stores[kind]
        store.end, store.count, store.hole, store.linked, store.outgrown = 0, 0, -1, False, False
        store.ghosts = store.newborn = 0
    for row in range(w.starts.size):
        start = w.starts[row]
        count = int(start.amount + 0.5)
        if start.poisson:
            count, budget = 0, start.amount - exponential(w)
            while budget > 0:
                count, budget = count + 1, budget - exponential(w)
        clock.effort += 20 * count
        while count > 0 and clock.status == RUNNING:
            point = random_point(w, vector(start.low), vector(start.sides))
            compartment = start.compartment if start.compartment >= 0 else locate(w, point)
            if compartment >= 0 and in_place(w, start.inside, start.outside, point):
                add(w, compartment * w.setup[0].species + start.species, point, -math.inf, ORPHAN)
                count -= 1
    if clock.status == RUNNING:
        clock.phase = REBUILD


@kernel
def _settle(w: World) -> None:
    """Bring every molecule to the present, so that the kinds, identities and positions are the whole state."""
    if w.clock[0].phase == REBUILD:
        return
    free_ghosts(w)
    audit_pairs(w, True)
    for kind in range(w.stores.size):
        if w.setup[0].hybrid and not w.kinds[kind].lazy:
            hybrid.burst_all(w, kind)
        compact(w, kind)
        sync(w, kind)
    w.clock[0].phase = REBUILD


@kernel
def _rebuild(w: World) -> None:
    """Derive all else from a settled state. A run that was saved and loaded there goes on identically."""
    clock = w.clock[0]
    clock.active = clock.queued = clock.candidates = clock.spare = 0
    clock.now, clock.next_pair, clock.phase = clock.step, -1.0, BETWEEN
    clock.audited, clock.alarm = clock.step, False
    audit_pairs(w, True)
    for kind in range(w.stores.size):
        store = w.stores[kind]
        store.linked, store.synced, store.queried = False, clock.step, -2
        if w.kinds[kind].lazy or w.setup[0].hybrid:
            w.when[store.start : store.start + store.end] = clock.step
        if w.setup[0].hybrid and not w.kinds[kind].lazy:
            build_grid(w, kind)
            for index in range(store.end):
                w.domains[store.start + index].active = -1
                activate(w, kind, index)
    schedule(w)


@kernel
def _between_steps(w: World) -> bool:
    """Do the next thing that is due between two steps. Returns whether the state must then be settled."""
    clock, setup = w.clock[0], w.setup[0]
    if clock.stride and clock.sample == w.samples.shape[1]:
        clock.replicate, clock.phase = clock.replicate + 1, BEGIN
    elif clock.stride and clock.step == clock.sample * clock.stride:
        # The stepped engine always settles here, so that asking it for positions changes no count.
        whole = clock.frames or not setup.hybrid or w.samples.shape[2] > w.stores.size
        if whole:
            _settle(w)
        _record(w)
        clock.status = FRAME if clock.frames else RUNNING
    elif clock.refit:
        clock.status = REFIT
        clear_strain(w)
        return True
    elif clock.halvings:
        clock.status = RESTEP
        return True
    elif clock.step == clock.next_epoch:
        clock.next_epoch += clock.epoch
        clear_strain(w)  # which a saved state does not hold
        clock.status = EPOCH if clock.checkpoints else RUNNING
        return True
    elif not clock.stride and clock.step == clock.until:
        clock.status = DONE
    elif clock.effort > MOST_EFFORT:
        clock.status = PAUSED
    else:
        clock.phase = MOVE
    return False


@kernel
def _record(w: World) -> None:
    """Count each kind, and then each species in each region that is only a place."""
    clock, species = w.clock[0], w.setup[0].species
    row, column = w.samples[clock.replicate, clock.sample], w.stores.size
    for kind in range(w.stores.size):
        row[kind] = w.stores[kind].count
    for shape in range(w.shapes.size):
        if w.shapes[shape].counted:
            row[column : column + species] = 0
            for kind in range(w.stores.size):
                for slot in range(w.stores[kind].start, w.stores[kind].start + w.stores[kind].count):
                    row[column + kind % species] += holds(w.shapes[shape], position(w, slot))
            column += species
    clock.sample += 1
    clock.effort += 10 * w.stores.size


@kernel
def _step(w: World) -> None:
    """Take steps until something is due between two of them. A step that is interrupted goes on from its phase."""
    clock, setup = w.clock[0], w.setup[0]
    target = min(clock.sample * clock.stride if clock.stride else clock.until, clock.next_epoch)
    tally = w.tallies[clock.replicate, w.channels.size]
    while True:
        if clock.phase == MOVE:
            if not room_for_crossings(w):
                return
            steps = 1
            if clock.active == 0 if setup.hybrid else setup.idle:
                latest = min(target, (clock.step // REVIEW + 1) * REVIEW) if setup.adaptive else target
                soonest = min(clock.due, w.queue[0].time if clock.queued else math.inf, np.float64(latest))
                steps = max(min(int(np.ceil(soonest)), latest) - clock.step, 1)
            clock.now, clock.step, clock.changed = clock.step + steps - 1, clock.step + steps, False
            tally[STEPS] += steps
            tally[HYBRID_STEPS] += steps * setup.hybrid
            tally[SPAN] += steps * setup.length
            if setup.hybrid:
                hybrid.move(w)
            else:
                stepped.move(w)
            if clock.changed:
                schedule(w)
            clock.phase = SEARCH
        if clock.phase == SEARCH:
            if not (hybrid.search(w) if setup.hybrid else stepped.search(w)):
                return
            if setup.piled:
                group_piles(w)
            clock.phase = REACT
        if not react(w):
            return
        free_ghosts(w)
        audit_pairs(w, clock.step == target)
        if setup.hybrid:
            hybrid.tidy(w)
        else:
            stepped.tidy(w)
        clock.effort += 20
        if setup.adaptive and (clock.alarm or clock.step % REVIEW == 0):
            control.review(w)
        due = clock.step == target or clock.refit or clock.halvings != 0 or clock.effort > MOST_EFFORT
        clock.phase = BETWEEN if due else MOVE
        if clock.phase == BETWEEN:
            return
