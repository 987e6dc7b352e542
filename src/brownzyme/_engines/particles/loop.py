"""The compiled main loop, over replicates, samples and steps. It returns a status whenever Python is needed.

Only this module sees the whole state. A state is settled when every molecule has been brought to the present, so that
the populations, identities and positions are all there is to it. The rest is then rebuilt, so a run that is saved and
loaded there goes on exactly as an unbroken one does.
"""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import ArrayOf, Row, Struct, Table
from brownzyme._engines.particles.control.pair_audit import audit_pairs, is_pair_audit_due
from brownzyme._engines.particles.control.ranges import probe_ranges
from brownzyme._engines.particles.control.site_probes import probe_sites
from brownzyme._engines.particles.control.steps import clear_gauges, review_step
from brownzyme._engines.particles.edits import Edits, apply_edits
from brownzyme._engines.particles.motion.blocks import catch_up
from brownzyme._engines.particles.motion.domains import activate_all, burst_all
from brownzyme._engines.particles.motion.single import spread_stacked
from brownzyme._engines.particles.neighbours.candidates import Candidates, keep_positions
from brownzyme._engines.particles.neighbours.colocated import group_colocated
from brownzyme._engines.particles.neighbours.deferred import list_due
from brownzyme._engines.particles.reactions.chemistry import Chemistry
from brownzyme._engines.particles.reactions.estimates import forget_overruns
from brownzyme._engines.particles.reactions.events import (
    NOT_DRAWN,
    EventQueue,
    follow_new_rates,
    react,
    renew_interval,
    schedule,
    skip_if_empty,
)
from brownzyme._engines.particles.reactions.propensities import end_interval, set_propensities
from brownzyme._engines.particles.reactions.well_mixed import forget_counts
from brownzyme._engines.particles.replicates import count_molecules, empty_stores, place_molecules
from brownzyme._engines.particles.schemes.scheme import SchemeWorkspace, list_candidates, move, tidy
from brownzyme._engines.particles.state.clock import (
    CHECKPOINT,
    DONE,
    MOST_NANOSECONDS,
    NEEDS_OTHER_STEP,
    NEEDS_REFIT,
    PAUSED,
    RUNNING,
    SAMPLED,
)
from brownzyme._engines.particles.state.particles import (
    Particles,
    compact,
    free_consumed,
    has_room_for_crossings,
    is_protected,
)
from brownzyme._tables.columns import DURATION, HYBRID_STEPS, STEPS
from brownzyme._tables.control import REVIEW_INTERVAL
from brownzyme._tables.populations import HYBRID, Start

RUN, SETTLE, PREPARE, SAMPLE, EDIT = range(5)
"""The commands: to go on, to settle the state, only to rebuild it, to take a sample, and to make an action's edits."""
BEGIN, REBUILD, BETWEEN, OPEN, SEARCH, REACT, MOVE = range(7)
"""The phases at which the loop goes on. The last four are those of a step."""
_YOUNG_PERIOD = 4  # steps, in which the density of a young pattern changes by a few percent
_EARLY_PERIOD, _EARLY_STEPS = 8, 8192  # These give a short run about a thousand probes of each site.


class Progress(Row):
    phase: int
    replicate: int
    replicates: int
    sample: int
    steps_per_sample: int
    """With 0, Python asks for the samples, and the loop returns at the step `until`."""
    until: int
    wants_checkpoint: bool
    steps_to_checkpoint: int
    """Whether to return between two steps so that the state can be saved, and after how many more."""
    wants_positions: bool
    """Whether to return at each sample."""
    has_arrivals: bool
    """Whether molecules may have been put at a point since the last step."""


class Batch(Struct):
    """The replicates that the loop has been given."""

    progress: Progress
    starts: Table[Start]
    keys: Annotated[NDArray, ArrayOf("u8", 2)]
    samples: Annotated[NDArray, ArrayOf("f8", 3)]


class EngineState(Struct):
    batch: Batch
    particles: Particles
    chemistry: Chemistry
    candidates: Candidates
    events: EventQueue
    workspace: SchemeWorkspace
    edits: Edits


@exported
def run(state: EngineState, command: int) -> int:
    """Carry out a command, and return the status with which it ends or is interrupted."""
    progress, signals = state.batch.progress, state.particles.signals
    signals.status, signals.nanoseconds = RUNNING, 0
    while signals.status == RUNNING:
        if command == SETTLE:
            signals.status = DONE
            _settle(state)
        elif progress.phase == BEGIN:
            _begin_replicate(state)
        elif progress.phase == REBUILD:
            _rebuild(state)
        elif command == PREPARE:
            signals.status = DONE
        elif command == SAMPLE:
            _sample(state)
            signals.status = DONE
        elif command == EDIT:
            _edit(state)
        elif progress.phase == BETWEEN:
            _between_steps(state)
        else:
            _take_steps(state)
    return signals.status


@exported
def update_positions(particles: Particles, species: int) -> None:
    """Bring the molecules of a species up to the start of the step, so that Python can read their positions."""
    for population in range(species, particles.molecules.stores.size, particles.setup.species):
        catch_up(particles, population)


@inlined
def _tidy(particles: Particles) -> None:
    if particles.molecules.census.changed:
        free_consumed(particles)
    tidy(particles)


@inlined
def _end_long_step(particles: Particles) -> None:
    """Let the populations that take long steps be tidied and moved. They may have changed in any of the short ones."""
    particles.clock.ends_long_step = True
    particles.molecules.census.changed |= particles.setup.long_step > 1


@inlined
def _audit_pairs(particles: Particles, chemistry: Chemistry) -> None:
    if chemistry.rules.audited_channels.size:
        audit_pairs(particles, chemistry)


@kernel
def _edit(state: EngineState) -> None:
    if not apply_edits(state.particles, state.edits):
        return
    if state.batch.progress.phase != REACT:
        _tidy(state.particles)
        state.batch.progress.has_arrivals = True
    state.particles.signals.status = DONE


@kernel
def _begin_replicate(state: EngineState) -> None:
    """Place the next replicate's molecules. If they do not fit, this starts over once they do."""
    particles, chemistry, progress = state.particles, state.chemistry, state.batch.progress
    if progress.replicate == progress.replicates:
        particles.signals.status = DONE
        return
    generator, clock, control = particles.random.generator, particles.clock, chemistry.control.state
    generator.key[0] = state.batch.keys[progress.replicate, 0]
    generator.key[1] = state.batch.keys[progress.replicate, 1]
    generator.counter = generator.in_stock = 0
    clock.step = progress.sample = 0
    clock.moved = clock.now = control.age = 0.0
    control.halvings, control.replicate = 0, progress.replicate
    state.candidates.counts.listed = state.candidates.counts.births = 0
    particles.signals.needs_refit = particles.signals.site_overfull = False
    clear_gauges(chemistry.control)
    forget_overruns(chemistry)
    for history in chemistry.histories:
        history.known = False
        for change in range(history.until.size):
            history.until[change] = -math.inf
    empty_stores(particles)
    place_molecules(particles, state.batch.starts)
    if particles.signals.status == RUNNING:
        progress.phase = REBUILD


@kernel
def _settle(state: EngineState) -> None:
    particles, progress = state.particles, state.batch.progress
    if progress.phase == REBUILD:
        return
    end_interval(particles, state.chemistry)
    _end_long_step(particles)
    free_consumed(particles)
    _audit_pairs(particles, state.chemistry)
    for population in range(particles.molecules.stores.size):
        if is_protected(particles, population):
            burst_all(particles, population)
            compact(particles, population)
        else:
            compact(particles, population)
            catch_up(particles, population)
    progress.phase = REBUILD


@kernel
def _rebuild(state: EngineState) -> None:
    """Derive all the rest from a settled state."""
    particles, chemistry, progress = state.particles, state.chemistry, state.batch.progress
    molecules, clock, domains = particles.molecules, particles.clock, particles.domains.counts
    domains.active = domains.queued = domains.searched = 0
    state.candidates.counts.listed = state.candidates.counts.deferred = state.candidates.counts.births = 0
    particles.random.generator.in_stock = 0
    clock.now = clock.moved = clock.begun = clock.step
    clock.ends_long_step = False
    clock.end = clock.step + 1
    state.events.next.test = NOT_DRAWN
    progress.phase, progress.has_arrivals = BETWEEN, True
    chemistry.control.state.audited, chemistry.control.state.is_alarmed = clock.step, False
    _audit_pairs(particles, chemistry)
    is_hybrid = particles.setup.scheme == HYBRID
    for population in range(molecules.stores.size):
        store = molecules.stores[population]
        store.may_be_cornered = True
        store.synced = store.ahead = clock.moved
        molecules.updated[store.start : store.start + store.end] = clock.moved
        # The order in a cell list only decides between molecules at one point.
        if particles.populations[population].rms_step > 0 or chemistry.rules.boundary.has_colocated or is_hybrid:
            particles.cells.listings[population].is_linked, particles.cells.listings[population].zoom = False, 0
        chemistry.neighbours.demand[population].step = -2
        if is_protected(particles, population):
            activate_all(particles, population)
    forget_counts(molecules, chemistry.propensities)
    set_propensities(chemistry)
    schedule(particles, chemistry, state.events)
    if not particles.setup.has_timeline:
        follow_new_rates(particles, chemistry)


@kernel
def _between_steps(state: EngineState) -> None:
    """Do the next thing that is due between two steps."""
    particles = state.particles
    progress = state.batch.progress
    signals = state.particles.signals
    step = state.particles.clock.step
    if particles.clock.moved != step:
        signals.status = NEEDS_OTHER_STEP
    elif progress.steps_per_sample and progress.sample == state.batch.samples.shape[1]:
        progress.replicate += 1
        progress.phase = BEGIN
    elif progress.steps_per_sample and step == progress.sample * progress.steps_per_sample:
        _sample(state)
        signals.status = SAMPLED if progress.wants_positions else RUNNING
    elif signals.needs_refit:
        signals.status = NEEDS_REFIT
        forget_overruns(state.chemistry)
    elif state.chemistry.control.state.halvings:
        signals.status = NEEDS_OTHER_STEP
    elif progress.wants_checkpoint and progress.steps_to_checkpoint <= 0:
        signals.status, progress.wants_checkpoint = CHECKPOINT, False
    elif not progress.steps_per_sample and step == progress.until:
        end_interval(particles, state.chemistry)
        signals.status = DONE
    elif signals.nanoseconds > MOST_NANOSECONDS:
        signals.status = PAUSED
    else:
        progress.phase = OPEN
    if signals.status == NEEDS_OTHER_STEP or signals.status == NEEDS_REFIT:
        _settle(state)


@kernel
def _sample(state: EngineState) -> None:
    particles, progress, samples = state.particles, state.batch.progress, state.batch.samples
    counts_regions = samples.shape[2] > particles.molecules.stores.size
    # The stepped scheme always settles here, so that asking it for positions changes no count.
    if progress.wants_positions or counts_regions or particles.setup.scheme != HYBRID:
        _settle(state)
    count_molecules(particles, samples[progress.replicate, progress.sample])
    progress.sample += 1


@kernel
def _take_steps(state: EngineState) -> None:
    """Take steps until something is due between two of them. A step that is interrupted goes on from its phase."""
    particles, chemistry, progress = state.particles, state.chemistry, state.batch.progress
    target = progress.sample * progress.steps_per_sample if progress.steps_per_sample else progress.until
    chemistry.propensities.state.last_step = progress.until
    while True:
        if progress.phase == OPEN and not _open_step(state, target):
            return
        if progress.phase == SEARCH:
            if not _search(state):
                return
            progress.phase = REACT
        if progress.phase == REACT:
            is_empty = skip_if_empty(particles, chemistry, state.candidates, state.events)
            if not is_empty and not react(particles, chemistry, state.candidates, state.events):
                return
            if (particles.clock.step + 1) & (particles.setup.long_step - 1) == 0:
                _end_long_step(particles)
            _tidy(particles)
            progress.phase = MOVE
        if not has_room_for_crossings(particles):
            return
        if _close_step(state, target):
            progress.phase = BETWEEN
            return
        progress.phase = OPEN


@inlined
def _open_step(state: EngineState, target: int) -> bool:
    """Begin a step, after skipping any that are empty. Return False if something else must be done first."""
    particles, chemistry, progress = state.particles, state.chemistry, state.batch.progress
    rules, control, clock, signals = chemistry.rules, chemistry.control, particles.clock, particles.signals
    is_renewed = particles.setup.has_timeline and renew_interval(particles, chemistry, state.events)
    if (is_renewed and (signals.status != RUNNING or signals.needs_refit)) or control.state.halvings:
        progress.phase = BETWEEN
        return False
    particles.molecules.census.changed = False
    if progress.has_arrivals:
        if not has_room_for_crossings(particles):
            return False
        _spread_arrivals(state)
        progress.has_arrivals = False
    tally, latest = control.tallies[control.state.replicate, rules.channels.size], target
    if rules.probed_channels.size or rules.site_probes.size:
        latest = min(latest, _probe(particles, chemistry, tally[STEPS]))
    elif control.tables.settings.is_adaptive:
        latest = min(latest, (clock.step // REVIEW_INTERVAL + 1) * REVIEW_INTERVAL)
    steps, domains = 1, particles.domains
    if not (particles.setup.visits_every_step or domains.counts.active or rules.watches.size):
        # Nothing happens in the steps before the one that holds the next event.
        next_exit = domains.queue[0].time if domains.counts.queued else math.inf
        next_event = min(
            state.events.next.proposal, chemistry.propensities.state.interval_end, next_exit, float(latest)
        )
        steps = max(min(int(np.ceil(next_event)), latest) - clock.step, 1)
        clock.step += steps - 1
        clock.now = clock.moved = clock.step
        clock.end = clock.step + 1
    progress.steps_to_checkpoint -= steps
    tally[STEPS] += steps
    tally[HYBRID_STEPS] += steps * (particles.setup.scheme == HYBRID)
    tally[DURATION] += steps * control.tables.settings.relative_step
    progress.phase = SEARCH
    return True


@inlined
def _search(state: EngineState) -> bool:
    """List the step's candidates, and return whether they fitted."""
    rules, candidates, molecules = state.chemistry.rules, state.candidates, state.particles.molecules
    if not list_candidates(state.particles, state.workspace, rules, candidates):
        return False
    if rules.boundary.has_colocated:
        group_colocated(candidates, molecules, rules.encounters.rows)
    if candidates.counts.listed:
        keep_positions(candidates, molecules, rules.encounters.rows)
    if state.particles.setup.long_step > 1:
        list_due(state.particles, candidates, rules.encounters.rows)
    return True


@inlined
def _close_step(state: EngineState, target: int) -> bool:
    """Move the molecules to the end of the step, and return whether something is due before the next."""
    particles, chemistry, progress = state.particles, state.chemistry, state.batch.progress
    clock, signals, census, control = particles.clock, particles.signals, particles.molecules.census, chemistry.control
    clock.moved = clock.end
    if clock.end == clock.step + 1:
        clock.step += 1
    clock.end = clock.step + 1
    census.changed = False
    move(particles, state.workspace, chemistry.rules)
    if clock.ends_long_step:
        clock.begun, clock.ends_long_step = clock.moved, False
    if census.changed:
        schedule(particles, chemistry, state.events)
    if census.changed or chemistry.rules.watches.size:
        end_interval(particles, chemistry)
    if clock.step == target or is_pair_audit_due(particles, chemistry):
        _audit_pairs(particles, chemistry)
    signals.nanoseconds += 20
    is_review_due = control.state.is_alarmed or clock.step % REVIEW_INTERVAL == 0
    if control.tables.settings.is_adaptive and not control.state.halvings and is_review_due:
        review_step(control, clock.step, particles.setup.step)
    if clock.step == target or signals.needs_refit or control.state.halvings or signals.status != RUNNING:
        return True
    return signals.nanoseconds > MOST_NANOSECONDS or (progress.wants_checkpoint and progress.steps_to_checkpoint <= 0)


@kernel
def _probe(particles: Particles, chemistry: Chemistry, steps_taken: float) -> int:
    """Measure the local concentrations if that is due, and return the step at which it is next due.

    It is done more often while a pattern is young.
    """
    step, period = particles.clock.step, REVIEW_INTERVAL
    if chemistry.rules.probed_channels.size:
        if chemistry.control.state.age / particles.setup.step + step < 4 * REVIEW_INTERVAL:
            period = _YOUNG_PERIOD
        if step % period == 0:
            probe_ranges(particles, chemistry)
    if chemistry.rules.site_probes.size:
        if steps_taken < _EARLY_STEPS:
            period = min(period, _EARLY_PERIOD)
        if step % period == 0:
            probe_sites(particles, chemistry, period)
    return (step // period + 1) * period


@kernel
def _spread_arrivals(state: EngineState) -> None:
    particles = state.particles
    spread_stacked(particles)
    if particles.molecules.census.changed:
        _tidy(particles)
        schedule(particles, state.chemistry, state.events)
        end_interval(particles, state.chemistry)
