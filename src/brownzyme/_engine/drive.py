"""The compiled loop over replicates, samples and steps. It returns a status whenever Python is needed.

Only this module sees the whole state.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.layout import HYBRID_STEPS, REVIEW, SPAN, STEPS, Tables, record
from brownzyme._compiled.policy import entry, inlined, kernel
from brownzyme._compiled.reference import by_reference
from brownzyme._engine.edits import Edits, apply_edits
from brownzyme._engine.motion.blocks import sync
from brownzyme._engine.reactions import control
from brownzyme._engine.reactions.audit import is_audit_due
from brownzyme._engine.reactions.events import Agenda, attend, pass_quietly, react, schedule
from brownzyme._engine.reactions.factors import clear_overruns
from brownzyme._engine.reactions.local import Chemistry
from brownzyme._engine.reactions.pace import is_paced, leave_window, set_proposals
from brownzyme._engine.reactions.stirred import forget
from brownzyme._engine.search.candidates import Candidates
from brownzyme._engine.space.questions import (
    BareBox,
    Lined,
    Meshed,
    Nested,
    class_of,
    in_place,
    in_region,
    is_counted,
    locate,
    random_site,
    regions,
)
from brownzyme._engine.state.clock import DONE, FRAME, MOST_NANOSECONDS, PAUSED, REFIT, RESTEP, RUNNING, SAVE
from brownzyme._engine.state.molecules import position
from brownzyme._engine.state.population import (
    Population,
    add,
    compact,
    free_ghosts,
    origin_if_put,
    room_for_crossings,
)
from brownzyme._engine.state.random import exponential
from brownzyme._engine.stepped import Stepper
from brownzyme._engine.vectors import vector

RUN, SETTLE, SAMPLE, LOCATE, EDIT = 0, -1, -2, -3, -4
"""Commands. A positive one is the number of a helper thread."""
BEGIN, REBUILD, BETWEEN, OPEN, SEARCH, REACT, MOVE = range(7)
"""Phases: where the driver goes on."""
_YOUNG_PERIOD = 4  # steps, in which a density changes by a few percent
_EARLY_PERIOD, _EARLY_STEPS = 8, 8192  # which give a short run about a thousand probes around each reader
PROGRESS = record(
    phase="i8",
    replicate="i8",
    replicates="i8",
    sample="i8",
    stride="i8",  # steps between samples
    until="i8",  # the step at which a run driven by hand returns
    saving="?",  # whether to return between two steps, so that the state can be saved
    save_in="i8",  # the steps that are still to be taken before that
    frames="?",  # whether to return at each sample
    arrivals="?",  # whether molecules may have been put at a point since the last step
)


class Batch(NamedTuple):
    """The replicates that the driver has been given."""

    progress: NDArray
    starts: NDArray
    keys: NDArray
    samples: NDArray


class World(NamedTuple):
    batch: Batch
    population: Population
    chemistry: Chemistry
    candidates: Candidates
    agenda: Agenda
    stepper: Stepper
    edits: Edits


@entry
def _drive_idly(world: World, command: int) -> int:
    return _drive(by_reference(world), command)


@entry
def _drive_in_a_box(world: World, command: int) -> int:
    return _drive(by_reference(world), command)


@entry
def _drive_in_nested_shapes(world: World, command: int) -> int:
    return _drive(by_reference(world), command)


@entry
def _drive_with_surfaces(world: World, command: int) -> int:
    return _drive(by_reference(world), command)


@entry
def _drive_among_meshes(world: World, command: int) -> int:
    return _drive(by_reference(world), command)


DRIVERS = {
    BareBox: _drive_in_a_box,
    Nested: _drive_in_nested_shapes,
    Lined: _drive_with_surfaces,
    Meshed: _drive_among_meshes,
}
"""Each geometry is compiled when a model first needs it, and is cached on its own."""


def is_idle(tables: Tables) -> bool:
    """Whether it is a bare box without a timeline, in which no molecule is moved or looked for between samples."""
    rules, setup, frame = tables.rules, tables.setup[0], tables.geometry.frame[0]
    takes = any(rules.needs["taken"][row.needs : row.needs_end].any() for row in rules.channels if row.counted < 0)
    looks = rules.pairs.size or rules.factors.size or takes or setup.hybrid or not setup.idle
    return bool(frame.bare_box and not (frame.lined or frame.meshed or looks or setup.timed))


def driver_of(tables: Tables) -> Callable[[World, int], int]:
    return _drive_idly if is_idle(tables) else DRIVERS[class_of(tables.geometry)]


@kernel
def _drive(w: World, command: int) -> int:
    progress, signals = w.batch.progress[0], w.population.signals[0]
    if command > 0:
        w.chemistry.engines.assist(w.stepper.threads, w.population, w.stepper.marks, command)
        return DONE
    signals.status, signals.nanoseconds = RUNNING, 0
    while signals.status == RUNNING:
        whole = False
        if command == SETTLE:
            whole, signals.status = True, DONE
        elif progress.phase == BEGIN:
            _begin(w)
        elif progress.phase == REBUILD:
            _rebuild(w)
        elif command < 0:
            _obey(w, command)
        elif progress.phase == BETWEEN:
            whole = _between_steps(w)
        else:
            _step(w)
        if whole:
            _settle(w)
    return signals.status


@kernel
def _obey(w: World, command: int) -> None:
    """A run that is driven by hand takes its samples so, and an action finds and changes its molecules."""
    p = w.population
    if command == SAMPLE:
        _sample(w)
    elif command == LOCATE:
        for kind in range(w.edits.work[0].species, p.molecules.stores.size, p.setup[0].species):
            w.chemistry.engines.burst(p, kind)
            sync(p, kind)
    elif not apply_edits(p, w.edits):
        return
    elif w.batch.progress[0].phase != REACT:
        _tidy(p, w.chemistry)
        w.batch.progress[0].arrivals = True
    p.signals[0].status = DONE


@inlined
def _tidy(p: Population, c: Chemistry) -> None:
    free_ghosts(p)
    c.engines.tidy(p)


@kernel
def _begin(w: World) -> None:
    """Place the next replicate's molecules. If they do not fit, this starts over once they do."""
    p, progress, signals, course = (
        w.population,
        w.batch.progress[0],
        w.population.signals[0],
        w.chemistry.meter.course[0],
    )
    if progress.replicate == progress.replicates:
        signals.status = DONE
        return
    generator, census, lengths, keys = p.random.generator[0], p.molecules.census[0], p.domains.lengths[0], w.batch.keys
    generator.key[0], generator.key[1] = keys[progress.replicate, 0], keys[progress.replicate, 1]
    generator.counter, generator.in_stock = 0, 0
    p.clock[0].step = progress.sample = census.total = census.next_id = lengths.active = lengths.queued = 0
    w.candidates.lengths[0].listed, course.halvings, course.replicate = 0, 0, progress.replicate
    p.clock[0].moved = p.clock[0].now = course.age = 0.0
    signals.refit = signals.overfull = False
    control.clear(w.chemistry.meter)
    clear_overruns(w.chemistry.reader)
    for which in range(w.chemistry.histories.size):
        history = w.chemistry.histories[which]
        history.known = False
        history.until[:] = -math.inf
    for kind in range(p.molecules.stores.size):
        store = p.molecules.stores[kind]
        store.end, store.count, store.hole, store.outgrown = 0, 0, -1, False
        store.density = 0
        store.synced = store.ahead = 0.0
        store.ghosts, store.newborn, p.grid.lattices[kind].linked = 0, 0, False
    _scatter(p, w.batch.starts)
    if signals.status == RUNNING:
        progress.phase = REBUILD


@kernel
def _scatter(p: Population, starts: NDArray) -> None:
    for row in range(starts.size):
        start = starts[row]
        count = int(start.amount + 0.5)
        if start.poisson:
            count, budget = 0, start.amount - exponential(p.random)
            while budget > 0:
                count, budget = count + 1, budget - exponential(p.random)
        p.signals[0].nanoseconds += 20 * count
        while count > 0 and p.signals[0].status == RUNNING:
            point = random_site(p.space, p.random, start.surface, vector(start.low), vector(start.sides))
            compartment = start.compartment if start.compartment >= 0 else locate(p.space, point)
            allowed = compartment >= 0 and not start.barred[compartment]
            if allowed and in_place(p.space, start.inside, start.outside, point):
                kind = compartment * p.setup[0].species + start.species
                born, maker = origin_if_put(p, kind, 0.0, not start.sides[0] > 0)
                add(p, kind, point, 0.0, born, maker)
                count -= 1


@kernel
def _settle(w: World) -> None:
    """Bring every molecule to the present, so that the kinds, identities and positions are the whole state."""
    p, progress = w.population, w.batch.progress[0]
    if progress.phase == REBUILD:
        return
    leave_window(p, w.chemistry.pace)
    free_ghosts(p)
    w.chemistry.nearby.audit_pairs(p, w.chemistry.rules, w.chemistry.meter)
    for kind in range(p.molecules.stores.size):
        w.chemistry.engines.burst(p, kind)
        compact(p, kind)
        sync(p, kind)
    progress.phase = REBUILD


@kernel
def _rebuild(w: World) -> None:
    """Derive all else from a settled state. A run that was saved and loaded there goes on identically."""
    p, c, clock, course = w.population, w.chemistry, w.population.clock[0], w.chemistry.meter.course[0]
    p.domains.lengths[0].active = p.domains.lengths[0].queued = w.candidates.lengths[0].listed = 0
    p.random.generator[0].in_stock = p.domains.lengths[0].searched = 0
    clock.now = clock.moved = clock.step
    clock.end = clock.step + 1
    w.agenda.next[0].pair, w.batch.progress[0].phase, w.batch.progress[0].arrivals = -1.0, BETWEEN, True
    course.audited, course.alarm = clock.step, False
    c.nearby.audit_pairs(p, c.rules, c.meter)
    for kind in range(p.molecules.stores.size):
        store = p.molecules.stores[kind]
        p.grid.lattices[kind].linked, c.reader.neighbours.demand[kind].step, store.unmoved = False, -2, True
        store.synced = store.ahead = clock.moved
        p.molecules.when[store.start : store.start + store.end] = clock.moved
        c.engines.enlist(p, kind)
    forget(c.pace.counts)
    set_proposals(c.rules, c.pace)
    schedule(p, c, w.agenda)
    if not is_paced(c.pace):
        c.nearby.watch_sources(p, c)
        c.surfaces.note_constants(p, c)


@kernel
def _between_steps(w: World) -> bool:
    """Do the next thing that is due between two steps. Returns whether the state must then be settled."""
    p, progress, signals, step = w.population, w.batch.progress[0], w.population.signals[0], w.population.clock[0].step
    if p.clock[0].moved != step:
        signals.status = RESTEP
        return True
    if progress.stride and progress.sample == w.batch.samples.shape[1]:
        progress.replicate, progress.phase = progress.replicate + 1, BEGIN
    elif progress.stride and step == progress.sample * progress.stride:
        _sample(w)
        signals.status = FRAME if progress.frames else RUNNING
    elif signals.refit:
        signals.status = REFIT
        clear_overruns(w.chemistry.reader)
        return True
    elif w.chemistry.meter.course[0].halvings:
        signals.status = RESTEP
        return True
    elif progress.saving and progress.save_in <= 0:
        signals.status, progress.saving = SAVE, False
    elif not progress.stride and step == progress.until:
        leave_window(p, w.chemistry.pace)
        signals.status = DONE
    elif signals.nanoseconds > MOST_NANOSECONDS:
        signals.status = PAUSED
    else:
        progress.phase = OPEN
    return False


@kernel
def _sample(w: World) -> None:
    p, progress = w.population, w.batch.progress[0]
    # The stepped engine always settles here, so that asking it for positions changes no count.
    if progress.frames or not p.setup[0].hybrid or w.batch.samples.shape[2] > p.molecules.stores.size:
        _settle(w)
    _record(p, w.batch.samples[progress.replicate, progress.sample])
    progress.sample += 1


@kernel
def _record(p: Population, row: NDArray) -> None:
    """Count each kind, and then each species in each region that is only a place."""
    stores, species = p.molecules.stores, p.setup[0].species
    column = stores.size
    for kind in range(stores.size):
        row[kind] = stores[kind].count
    for region in range(regions(p.space)):
        if is_counted(p.space, region):
            row[column : column + species] = 0
            for kind in range(stores.size):
                for slot in range(stores[kind].start, stores[kind].start + stores[kind].count):
                    row[column + kind % species] += in_region(p.space, region, position(p.molecules, slot))
            column += species
    p.signals[0].nanoseconds += 10 * stores.size


@kernel
def _step(w: World) -> None:
    """Take steps until something is due between two of them. A step that is interrupted goes on from its phase."""
    p, c, progress, candidates, agenda = w.population, w.chemistry, w.batch.progress[0], w.candidates, w.agenda
    setup, clock, signals, census, lengths = (
        p.setup[0],
        p.clock[0],
        p.signals[0],
        p.molecules.census[0],
        p.domains.lengths[0],
    )
    steering, course, tally = (
        c.meter.steering[0],
        c.meter.course[0],
        c.meter.tallies[c.meter.course[0].replicate, c.rules.channels.size],
    )
    target = progress.sample * progress.stride if progress.stride else progress.until
    beat = c.pace.beat[0]
    beat.last = progress.until
    while True:
        if progress.phase == OPEN:
            if is_paced(c.pace) and attend(p, c, agenda) and (signals.status != RUNNING or signals.refit):
                progress.phase = BETWEEN
                return
            if course.halvings:
                progress.phase = BETWEEN
                return
            census.changed = False
            if progress.arrivals:
                if not room_for_crossings(p):
                    return
                _spread_arrivals(p, c, agenda)
                progress.arrivals = False
            steps, next_probe = 1, target
            if c.rules.probed.size or c.rules.centres.size:
                next_probe = _probe(p, c, tally[STEPS])
            elif steering.adaptive:
                next_probe = (clock.step // REVIEW + 1) * REVIEW
            if (lengths.active == 0 if setup.hybrid else setup.idle) and not c.rules.watches.size:
                # Nothing happens in the steps before the one that holds the next event.
                latest = min(target, next_probe)
                next_exit = p.domains.queue[0].time if lengths.queued else math.inf
                steps = max(
                    min(int(np.ceil(min(agenda.next[0].due, beat.turn, next_exit, np.float64(latest)))), latest)
                    - clock.step,
                    1,
                )
                clock.step += steps - 1
                clock.now = clock.moved = clock.step
                clock.end = clock.step + 1
            progress.save_in -= steps
            tally[STEPS] += steps
            tally[HYBRID_STEPS] += steps * setup.hybrid
            tally[SPAN] += steps * steering.length
            progress.phase = SEARCH
        if progress.phase == SEARCH:
            if not c.engines.search(w.stepper, p, c.rules, candidates):
                return
            progress.phase = REACT
        if progress.phase == REACT:
            if not pass_quietly(p, c, candidates, agenda) and not react(p, c, candidates, agenda):
                return
            _tidy(p, c)
            progress.phase = MOVE
        if setup.compartments > 1 and not room_for_crossings(p):
            return
        whole, clock.moved, census.changed = clock.end == clock.step + 1, clock.end, False
        clock.step += whole
        clock.end = clock.step + 1
        c.engines.move(w.stepper, p, c.rules)
        if census.changed:
            schedule(p, c, agenda)
        if census.changed or c.rules.watches.size:
            leave_window(p, c.pace)
        if clock.step == target or is_audit_due(p, c.meter):
            c.nearby.audit_pairs(p, c.rules, c.meter)
        signals.nanoseconds += 20
        if steering.adaptive and not course.halvings and (course.alarm or clock.step % REVIEW == 0):
            control.review(c.meter, clock.step, setup.step)
        due = clock.step == target or signals.refit or course.halvings != 0 or signals.nanoseconds > MOST_NANOSECONDS
        due |= progress.saving and progress.save_in <= 0
        progress.phase = BETWEEN if due or signals.status != RUNNING else OPEN
        if progress.phase == BETWEEN:
            return


@kernel
def _probe(p: Population, c: Chemistry, steps_taken: float) -> int:
    """Measure the local concentrations if that is due, and return the step at which it is next due.

    It is done more often while a pattern is young.
    """
    step, period = p.clock[0].step, REVIEW
    if c.rules.probed.size:
        if c.meter.course[0].age / p.setup[0].step + step < 4 * REVIEW:
            period = _YOUNG_PERIOD
        if step % period == 0:
            c.nearby.probe_ranges(p, c)
    if c.rules.centres.size:
        period = min(period, _EARLY_PERIOD) if steps_taken < _EARLY_STEPS else period
        if step % period == 0:
            c.nearby.probe_centres(p, c, period)
    return (step // period + 1) * period


@kernel
def _spread_arrivals(p: Population, c: Chemistry, agenda: Agenda) -> None:
    c.engines.spread_stacked(p)
    if p.molecules.census[0].changed:
        _tidy(p, c)
        schedule(p, c, agenda)
        leave_window(p, c.pace)
