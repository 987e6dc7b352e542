"""The stepped scheme: every molecule that an encounter needs is moved at each step, and all pairs are searched for."""

import numpy as np

from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.motion.blocks import begin_move, catch_up
from brownzyme._engines.particles.motion.gathered import gather, may_be_gathered, move_gathered
from brownzyme._engines.particles.neighbours.candidates import Candidates
from brownzyme._engines.particles.neighbours.cell_search import list_partners
from brownzyme._engines.particles.neighbours.layers import scan_layer
from brownzyme._engines.particles.neighbours.marks import mark, update_kept
from brownzyme._engines.particles.neighbours.ordering import NUMEROUS, keep_order
from brownzyme._engines.particles.neighbours.pair_search import measure_all
from brownzyme._engines.particles.neighbours.slab_search import search_slabs, suits_slabs
from brownzyme._engines.particles.schemes.scheme import SchemeWorkspace
from brownzyme._engines.particles.schemes.threads import CHUNK, LOOK_UP, MOVE, share
from brownzyme._engines.particles.state.clock import NEEDS_ROOM
from brownzyme._engines.particles.state.molecules import position, slot_of
from brownzyme._engines.particles.state.particles import Particles, compact, keeps_slots, transfer
from brownzyme._engines.particles.state.random import reserve
from brownzyme._tables.encounters import Encounter
from brownzyme._tables.populations import IN_STEPS
from brownzyme._tables.reactions import Rules
from brownzyme._tables.searches import Search

_FEW_RARE, _FEW_PAIRS = 3, 400  # Up to either number, measuring every distance is quicker than any search.


@kernel
def list_candidates(particles: Particles, workspace: SchemeWorkspace, rules: Rules, candidates: Candidates) -> bool:
    encounters, counts, searches = rules.encounters, candidates.counts, workspace.search.tables.rows
    counts.listed = 0
    for which in range(searches.size):
        own = searches[which]
        if own.takes_long_steps and particles.clock.moved != particles.clock.begun:
            continue
        if own.encounter < 0:
            _search_group(particles, workspace, candidates, which)
        elif encounters.rows[own.encounter].second < 0:
            scan_layer(particles, encounters, candidates, own.encounter)
        else:
            _search_pair(particles, workspace, candidates, which, encounters.rows[own.encounter])
    fits = counts.listed + counts.deferred <= candidates.listed.size
    if not fits:
        particles.signals.status = NEEDS_ROOM
    return fits


@kernel
def _search_pair(
    particles: Particles, workspace: SchemeWorkspace, candidates: Candidates, which: int, encounter: Encounter
) -> None:
    """List the candidates of one pair of populations, by the search that is quickest for their counts."""
    molecules, frame, search, pair = particles.molecules, particles.space.frame, workspace.search, workspace.search.pair
    own = search.tables.rows[which]
    pair.encounter, pair.distance = own.encounter, encounter.search_distance
    pair.is_swapped = molecules.stores[encounter.first].count > molecules.stores[encounter.second].count
    pair.rare, pair.common = (
        (encounter.second, encounter.first) if pair.is_swapped else (encounter.first, encounter.second)
    )
    rare, common = molecules.stores[pair.rare].count, molecules.stores[pair.common].count
    particles.signals.nanoseconds += 10 * rare + common
    if rare <= _FEW_RARE or rare * common <= _FEW_PAIRS:
        measure_all(search, candidates, molecules, frame)
    elif suits_slabs(pair, molecules, frame):
        search_slabs(search, candidates, molecules, frame)
    else:
        marker, other = (own.members_end - 1, own.members) if pair.is_swapped else (own.members, own.members_end - 1)
        mark(search, search.fresh, molecules, frame, which, marker, marker + 1)
        _look_up(particles, workspace, candidates, own, other)


@kernel
def _search_group(particles: Particles, workspace: SchemeWorkspace, candidates: Candidates, which: int) -> None:
    """List the candidates of all the encounters that share one set of marks."""
    molecules, frame, search = particles.molecules, particles.space.frame, workspace.search
    own, members = search.tables.rows[which], search.tables.members
    if own.is_kept:
        update_kept(search, molecules, frame, which)
    else:
        particles.signals.nanoseconds += 10 * mark(
            search, search.fresh, molecules, frame, which, own.members, own.markers_end
        )
    for member in range(own.members if own.markers_meet else own.markers_end, own.members_end):
        count = molecules.stores[members[member].population].count
        if count and members[member].partners >= 0:
            particles.signals.nanoseconds += 20 + count
            _look_up(particles, workspace, candidates, own, member)


@kernel
def _look_up(
    particles: Particles, workspace: SchemeWorkspace, candidates: Candidates, own: Search, member: int
) -> None:
    """List the candidates that one member of a search finds among its marks."""
    molecules, search, pair, threads = particles.molecules, workspace.search, workspace.search.pair, workspace.threads
    pair.common, pair.partners = search.tables.members[member].population, search.tables.members[member].partners
    pair.is_kept, pair.members = own.is_kept, own.members
    pair.column = member - own.members if own.markers_meet and member < own.markers_end else -1
    count = molecules.stores[pair.common].count
    for chunk in range(share(threads, particles, search, LOOK_UP, pair.common, count, np.uint64(0))):
        if threads.listed[chunk]:
            list_partners(search, candidates, molecules, particles.space.frame, chunk * CHUNK, threads.listed[chunk])


@kernel
def tidy(particles: Particles) -> None:
    stores = particles.molecules.stores
    if particles.molecules.census.changed:
        for population in range(stores.size):
            if stores[population].first_hole >= 0 and not keeps_slots(particles, population):
                compact(particles, population)


@kernel
def move(particles: Particles, workspace: SchemeWorkspace, rules: Rules) -> None:
    stores, moved = particles.molecules.stores, particles.clock.moved
    # The counts are noted first, so that a molecule which crosses into a later population is not moved twice.
    for population in range(stores.size):
        traits, store = particles.populations[population], stores[population]
        interval = traits.update_interval
        is_due = interval == 1 or 0 < interval <= moved - store.synced
        is_due = traits.rms_step > 0 and (particles.clock.ends_long_step if traits.takes_long_steps else is_due)
        workspace.moving[population] = store.count if is_due and traits.motion == IN_STEPS else 0
        if is_due and not workspace.moving[population]:
            catch_up(particles, population)
            store.synced = moved
    gathered = 0
    for population in range(stores.size):
        count = workspace.moving[population]
        substeps = begin_move(particles, population) if count else 0
        if substeps == 1 and may_be_gathered(particles, population, count):
            gathered = gather(particles, population, count, gathered)
        elif substeps:
            gathered = move_gathered(particles, gathered) if gathered else 0
            _move_population(particles, workspace, population, substeps)
    if gathered:
        move_gathered(particles, gathered)
    tidy(particles)
    if particles.molecules.census.total > NUMEROUS:
        for population in range(stores.size):
            role = rules.roles[population]
            is_mobile = particles.populations[population].rms_step > 0 and not keeps_slots(particles, population)
            if stores[population].count > NUMEROUS and is_mobile and role.encounters < role.encounters_end:
                keep_order(particles, workspace.sorting, population)


@kernel
def _move_population(particles: Particles, workspace: SchemeWorkspace, population: int, substeps: int) -> None:
    """Move a population in its substeps, and pass on the molecules that have left its compartment."""
    molecules, threads, count = particles.molecules, workspace.threads, workspace.moving[population]
    for _ in range(substeps):
        counter = reserve(particles.random, count)
        for chunk in range(share(threads, particles, workspace.search, MOVE, population, count, counter)):
            for row in range(chunk * CHUNK, chunk * CHUNK + threads.listed[chunk]):
                leaver = particles.blocks.leavers[row]
                point = position(molecules, slot_of(molecules, population, leaver.index))
                transfer(particles, population, leaver.index, point, particles.clock.moved, leaver.compartment, False)
