"""The hybrid scheme: only molecules near a partner or a wall are stepped, and the rest wait in protective domains.

It keeps the stepped scheme's grid of times. The domains of partners stay more than the pair's search distance apart,
and a stepped molecule bursts any domain that it comes that near to. So the same pairs are tested at the same times.
"""

from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.motion import clearance, shift
from brownzyme._engines.particles.motion.domains import burst, burst_all, protect
from brownzyme._engines.particles.motion.single import advance
from brownzyme._engines.particles.neighbours.candidates import Candidates, add_candidate
from brownzyme._engines.particles.neighbours.layers import list_if_in_layer
from brownzyme._engines.particles.schemes.scheme import SchemeWorkspace
from brownzyme._engines.particles.state.cells import FEW, gather
from brownzyme._engines.particles.state.clock import NEEDS_ROOM
from brownzyme._engines.particles.state.domains import activate, dequeue
from brownzyme._engines.particles.state.molecules import position, slot_of
from brownzyme._engines.particles.state.particles import (
    Particles,
    build_cell_list,
    compact,
    is_newborn,
    is_protected,
    put,
)
from brownzyme._engines.particles.state.random import direction
from brownzyme._engines.particles.vectors import minus, nearest_image, norm, scaled, vector
from brownzyme._tables.encounters import Encounter
from brownzyme._tables.reactions import Rules

_SMALLEST = 2.0  # rms displacements of one step. A smaller domain is left sooner than it repays its cost.
_CRAMPED = 0.4  # A partner's domain is burst if it leaves less than this part of a molecule's fair share of their gap.


@kernel
def list_candidates(particles: Particles, workspace: SchemeWorkspace, rules: Rules, candidates: Candidates) -> bool:
    """Each active molecule looks around. Those whose domains it bursts join the list, and look around in their turn."""
    molecules, domains, counts = particles.molecules, particles.domains, particles.domains.counts
    encounters = rules.encounters
    while counts.searched < counts.active:
        if candidates.counts.listed + molecules.census.total > candidates.listed.size:
            particles.signals.status = NEEDS_ROOM
            return False
        handle = domains.active[counts.searched]
        population, index = handle.population, handle.index
        slot = slot_of(molecules, population, index)
        if molecules.ids[slot] >= 0:
            room, role = 0.0, rules.roles[population]
            if particles.populations[population].dimension == 3:
                walls = clearance(particles.space, population, position(molecules, slot))
                room = min(particles.cells.listings[population].largest_domain, walls)
            for row in range(role.encounters, role.encounters_end):
                which = rules.role_encounters[row]
                if encounters.rows[which].second < 0:
                    list_if_in_layer(particles, encounters, candidates, which, index)
                else:
                    room = _look_around(particles, candidates, which, encounters.rows[which], population, index, room)
            domains.by_slot[slot].allowance = room
        counts.searched += 1
        particles.signals.nanoseconds += 150
    return True


@kernel
def _look_around(
    particles: Particles, candidates: Candidates, which: int, pair: Encounter, population: int, index: int, room: float
) -> float:
    """List one molecule's candidates of one encounter, and return the radius that those partners leave for its domain.

    Two molecules share the gap between them in proportion to their rms displacements.
    """
    molecules, frame, cells = particles.molecules, particles.space.frame, particles.cells
    partners = pair.second if pair.first == population else pair.first
    start, own = molecules.stores[partners].start, slot_of(molecules, population, index)
    point, period, per_period = position(molecules, own), vector(frame.period), vector(frame.per_period)
    rms, their_traits = particles.populations[population].rms_step, particles.populations[partners]
    fair, largest = rms / (rms + their_traits.rms_step), cells.listings[partners].largest_domain
    room = max(min(room, largest), 0.0) if fair else 0.0
    their_domains = largest if fair < 1 and their_traits.dimension == 3 else 0.0
    count = gather(cells, molecules, frame, partners, point, room + pair.search_distance + their_domains)
    for other in cells.gathered[:count]:
        slot = start + other
        domain = particles.domains.by_slot[slot]
        gap = norm(nearest_image(minus(position(molecules, slot), point), period, per_period)) - pair.search_distance
        if domain.radius > 0:
            if gap - domain.radius > min(room, _CRAMPED * fair * gap):
                # Taking all the room that is free would cramp the partner, and be a third slower on the paper's model.
                room = min(room, gap - domain.radius, fair * gap)
                continue
            burst(particles, partners, other)
            gap = (
                norm(nearest_image(minus(position(molecules, slot), point), period, per_period)) - pair.search_distance
            )
        if slot == own:
            continue
        if 0 <= domain.active < particles.domains.counts.searched:
            # The partner has already looked, and listed this pair. It may have seen only this molecule's former domain.
            domain.allowance = min(domain.allowance, (1 - fair) * gap)
            room = min(room, gap - max(domain.allowance, 0.0))
        else:
            room = min(room, fair * gap)
            if gap < 0 and pair.first == population:
                add_candidate(candidates, which, index, other, -1)
            elif gap < 0:
                add_candidate(candidates, which, other, index, -1)
    return room


@kernel
def tidy(particles: Particles) -> None:
    """Each active molecule that has room gets a domain. A population whose count has changed much gets new cells."""
    molecules, active, counts = particles.molecules, particles.domains.active, particles.domains.counts
    kept = 0
    for entry in range(counts.active):
        population, index = active[entry].population, active[entry].index
        slot, rms = slot_of(molecules, population, index), particles.populations[population].rms_step
        domain = particles.domains.by_slot[slot]
        domain.active = -1
        has_looked = entry < counts.searched
        if molecules.ids[slot] < 0 or (rms == 0 and has_looked and not is_newborn(particles, population, slot, 1)):
            continue
        if rms > 0 and domain.allowance > _SMALLEST * rms and molecules.updated[slot] <= particles.clock.moved:
            protect(particles, population, index, domain.allowance)
        else:
            active[kept].population, active[kept].index = population, index
            domain.active = kept
            kept += 1
    counts.active = kept
    if not molecules.census.changed:
        return
    for population in range(molecules.stores.size):
        store, sized_for = molecules.stores[population], particles.cells.listings[population].sized_for
        if not is_protected(particles, population):
            compact(particles, population)
        elif store.end > 2 * store.count + 8 or not sized_for // 2 <= store.count <= max(2 * sized_for, FEW):
            burst_all(particles, population)
            compact(particles, population)
            build_cell_list(particles, population)


@kernel
def move(particles: Particles, workspace: SchemeWorkspace, rules: Rules) -> None:
    """The active molecules take a step. One that has left its domain diffuses on from there, to the same time."""
    molecules, domains, counts = particles.molecules, particles.domains, particles.domains.counts
    moved = particles.clock.moved
    for entry in range(counts.active):
        advance(particles, domains.active[entry].population, domains.active[entry].index, moved, False)
    while counts.queued and domains.queue[0].time <= moved:
        time, population, index = domains.queue[0].time, domains.queue[0].population, domains.queue[0].index
        slot = slot_of(molecules, population, index)
        to_exit = scaled(domains.by_slot[slot].radius, direction(particles.random))
        dequeue(domains, molecules, 0)
        activate(domains, molecules, population, index)
        point = shift(particles.space, population, particles.random, position(molecules, slot), to_exit)
        put(particles, population, index, point, time)
        advance(particles, population, index, moved, False)
    counts.searched = 0
