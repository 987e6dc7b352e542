"""Runs through the events of one step in continuous time, for both schemes.

Each candidate that was listed at the start of the step is tested once, at a uniformly random moment, so no index or
order favours an outcome. The proposals of the other channels fall between those tests. Times are in steps.
"""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import Row, Struct, Table, Triple
from brownzyme._engines.particles.control.pulses import watch_sources
from brownzyme._engines.particles.neighbours.candidates import Candidates
from brownzyme._engines.particles.reactions.adsorption import test_in_layer
from brownzyme._engines.particles.reactions.births import test_newborn
from brownzyme._engines.particles.reactions.chemistry import NO_EVENT, Chemistry, Outcome
from brownzyme._engines.particles.reactions.pairs import test_pair
from brownzyme._engines.particles.reactions.products import fire
from brownzyme._engines.particles.reactions.propensities import end_interval, halve_interval, total_propensity
from brownzyme._engines.particles.reactions.surface_pair import record_constants
from brownzyme._engines.particles.reactions.time_factors import open_bounded_interval
from brownzyme._engines.particles.reactions.unimolecular import propose
from brownzyme._engines.particles.reactions.well_mixed import follow_counts
from brownzyme._engines.particles.state.clock import LOG_FULL, MOST_NANOSECONDS, PAUSED, RUNNING, Signals
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._engines.particles.state.random import exponential, pick
from brownzyme._engines.particles.vectors import Vector, store_vector
from brownzyme._timeline.state import MOST_USES, close_interval

NOT_DRAWN = -1.0


class NextEvents(Row):
    proposal: float
    """The time of the next proposal."""
    test: float
    """The time of the next test of a candidate, or NOT_DRAWN."""
    logged: int


class LoggedEvent(Row):
    time: float
    """In seconds from step 0."""
    reaction: int
    position: Triple


class EventQueue(Struct):
    next: NextEvents
    log: Table[LoggedEvent]
    """The events since it was last emptied. It has no rows unless they are wanted."""


@exported
def schedule(particles: Particles, chemistry: Chemistry, queue: EventQueue) -> None:
    """Draw the time of the next proposal. Waiting has no memory, so this is done again whenever a count changes."""
    if not follow_counts(particles, chemistry):
        halve_interval(particles, chemistry)
    total = total_propensity(particles, chemistry)
    queue.next.proposal = particles.clock.now + exponential(particles.random) / total if total > 0 else math.inf


@exported
def renew_interval(particles: Particles, chemistry: Chemistry, queue: EventQueue) -> bool:
    """Open a new thinning interval if one is needed, and return whether it was. That may change the status."""
    interval = chemistry.timeline.interval
    if interval.uses > MOST_USES or chemistry.propensities.state.invalid_time_factor >= 0:
        end_interval(particles, chemistry)
    if not interval.is_closed:
        return False
    open_bounded_interval(particles, chemistry)
    schedule(particles, chemistry, queue)
    if not interval.is_closed:
        follow_new_rates(particles, chemistry)
    _pause_if_due(particles.signals)
    return True


@inlined
def follow_new_rates(particles: Particles, chemistry: Chemistry) -> None:
    """Tell the sources and the surface pairs that their rate constants may have changed."""
    if chemistry.rules.source_channels.size:
        watch_sources(particles, chemistry)
    if chemistry.histories.size:
        record_constants(particles, chemistry)


@inlined
def _pause_if_due(signals: Signals) -> None:
    if signals.nanoseconds > MOST_NANOSECONDS and signals.status == RUNNING:
        signals.status = PAUSED


@inlined
def skip_if_empty(particles: Particles, chemistry: Chemistry, candidates: Candidates, queue: EventQueue) -> bool:
    """Go to the end of the step and return True if nothing can happen in it, as in most steps of a dilute model."""
    clock, counts = particles.clock, candidates.counts
    is_busy = counts.listed or counts.births or particles.setup.has_timeline or particles.signals.status != RUNNING
    if is_busy or min(queue.next.proposal, chemistry.propensities.state.interval_end) <= clock.end:
        return False
    clock.now = clock.end
    queue.next.test = NOT_DRAWN
    return True


@exported
def react(particles: Particles, chemistry: Chemistry, candidates: Candidates, queue: EventQueue) -> bool:
    """Run to the end of the step, and return whether it was reached. If not, the status says why."""
    clock, signals, upcoming, counts = particles.clock, particles.signals, queue.next, candidates.counts
    while signals.status == RUNNING:
        if particles.setup.has_timeline and renew_interval(particles, chemistry, queue):
            continue
        test, interval_end = _time_of_next_test(particles, candidates, queue), chemistry.propensities.state.interval_end
        if interval_end <= clock.end and interval_end < upcoming.proposal and interval_end < test:
            clock.now = max(interval_end, clock.now)
            close_interval(chemistry.timeline, math.inf)
            continue
        if test <= min(upcoming.proposal, clock.end):
            clock.now, upcoming.test = test, NOT_DRAWN
            index, site, partners = _test_any(particles, chemistry, candidates)
            if index == NO_EVENT:
                continue
        elif upcoming.proposal <= clock.end:
            clock.now = upcoming.proposal
            index, site, partners = propose(particles, chemistry)
        else:
            clock.now, upcoming.test = clock.end, NOT_DRAWN
            counts.listed = counts.births = 0
            return True
        if index != NO_EVENT:
            has_happened, site = fire(particles, chemistry, candidates, index, site, partners)
            if has_happened and queue.log.size:
                _log(particles, queue, chemistry.rules.channels[index].reaction, site)
            if chemistry.rules.channels[index].is_watched:
                end_interval(particles, chemistry)
        schedule(particles, chemistry, queue)
        has_rates = not (particles.setup.has_timeline and chemistry.timeline.interval.is_closed)
        if index != NO_EVENT and chemistry.rules.channels[index].switches_a_source and has_rates:
            watch_sources(particles, chemistry)
        signals.nanoseconds += 150
        _pause_if_due(signals)
    return False


@inlined
def _time_of_next_test(particles: Particles, candidates: Candidates, queue: EventQueue) -> float:
    """Return the time of the next test, which is the earliest of a uniform time for each candidate that is left."""
    clock, counts = particles.clock, candidates.counts
    if counts.births:
        queue.next.test = clock.now
    elif not counts.listed:
        return math.inf
    elif queue.next.test == NOT_DRAWN:
        # The tests are spread over a whole step, even if this one ends early.
        left = clock.step + 1 - clock.now
        queue.next.test = clock.step + 1 - left * math.exp(-exponential(particles.random) / counts.listed)
    return queue.next.test


@kernel
def _test_any(particles: Particles, chemistry: Chemistry, candidates: Candidates) -> Outcome:
    """Test the latest newborn molecule, or else a random candidate, which then leaves the list."""
    counts = candidates.counts
    particles.signals.nanoseconds += 50
    if counts.births:
        return test_newborn(particles, chemistry, candidates)
    chosen = pick(particles.random, counts.listed)
    row = candidates.listed[chosen]
    if chemistry.rules.encounters.rows[row.encounter].second < 0:
        outcome = test_in_layer(particles, chemistry, row)
    else:
        outcome = test_pair(particles, chemistry, candidates, row)
    counts.listed -= 1
    candidates.listed[chosen] = candidates.listed[counts.listed]
    return outcome


@inlined
def _log(particles: Particles, queue: EventQueue, reaction: int, site: Vector) -> None:
    event = queue.log[queue.next.logged]
    event.time, event.reaction = particles.clock.now * particles.setup.step, reaction
    store_vector(event.position, site)
    queue.next.logged += 1
    if queue.next.logged == queue.log.size and particles.signals.status == RUNNING:
        particles.signals.status = LOG_FULL
