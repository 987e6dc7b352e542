"""The molecules in their space, with all that must change when one is added, moved or removed.

A removed molecule leaves a hole, so that the others keep their addresses. This module knows no reaction.
"""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import Struct, Table
from brownzyme._engines.particles.geometry.blocks import BlockWorkspace
from brownzyme._engines.particles.state.cells import CellLists, build_cells, link, unlink
from brownzyme._engines.particles.state.clock import NEEDS_ROOM, RUNAWAY, Clock, Signals
from brownzyme._engines.particles.state.domains import Domains, activate
from brownzyme._engines.particles.state.grid import cell_of
from brownzyme._engines.particles.state.molecules import (
    CONSUMED,
    HOLE,
    NO_MAKER,
    STACKED,
    UNRELATED,
    Molecules,
    note_arrival,
    note_count,
    position,
    set_position,
    slot_of,
)
from brownzyme._engines.particles.state.random import Random
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables.geometry import Geometry
from brownzyme._tables.populations import IN_DOMAINS, Population, Setup


class Particles(Struct):
    setup: Setup
    populations: Table[Population]
    space: Geometry
    """These three are read-only tables."""
    clock: Clock
    signals: Signals
    random: Random
    molecules: Molecules
    cells: CellLists
    domains: Domains
    blocks: BlockWorkspace


@inlined
def is_protected(particles: Particles, population: int) -> bool:
    """Return whether each molecule of a population is either in a protective domain or listed as active."""
    return particles.populations[population].motion == IN_DOMAINS


@inlined
def step_start(particles: Particles, population: int) -> float:
    """Return the time at which a population's present step began, which may be a long one."""
    return particles.clock.begun if particles.populations[population].takes_long_steps else particles.clock.moved


@inlined
def step_length(particles: Particles, population: int) -> int:
    return particles.setup.long_step if particles.populations[population].takes_long_steps else 1


@inlined
def keeps_slots(particles: Particles, population: int) -> bool:
    """Return whether a population is in the middle of a long step, so that listed pairs still refer to its slots."""
    return particles.populations[population].takes_long_steps and not particles.clock.ends_long_step


@inlined
def is_newborn(particles: Particles, population: int, slot: int, steps: int) -> bool:
    """Return whether a reaction has made a molecule within so many of its steps, of which this one is the last."""
    since = step_start(particles, population) - (steps - 1) * step_length(particles, population)
    is_young = particles.molecules.born[slot] > since * particles.setup.step
    return is_young and particles.molecules.makers[slot] < UNRELATED


@inlined
def origin_if_put(particles: Particles, population: int, seconds: float, is_stacked: bool) -> tuple[float, int]:
    """Return the time of birth and the maker of a molecule that no reaction has made."""
    if is_stacked:
        particles.molecules.stores[population].may_be_cornered = True
        return seconds, STACKED
    if particles.populations[population].dimension == 2:
        return seconds, UNRELATED
    return -math.inf, NO_MAKER


@inlined
def build_cell_list(particles: Particles, population: int) -> None:
    traits = particles.populations[population]
    build_cells(particles.cells, particles.molecules, particles.space.frame, population, traits)


@kernel
def put(particles: Particles, population: int, index: int, point: Vector, time: float) -> None:
    """Set where a molecule is at a time, which is in steps."""
    molecules, cells = particles.molecules, particles.cells
    store, grid = molecules.stores[population], cells.grids[population]
    set_position(molecules, store.start + index, point)
    molecules.updated[store.start + index] = time
    store.ahead = max(store.ahead, time)
    if cells.listings[population].is_linked:
        cell = cell_of(particles.space.frame, grid, point)
        if cell != cells.cell[store.start + index]:
            unlink(cells, grid, store.start, index)
            link(cells, grid, store.start, index, cell)


@exported
def add(particles: Particles, population: int, point: Vector, time: float, born: float, maker: int) -> int:
    """Add a molecule that diffuses from a point from a time in steps on, and return its slot.

    This asks for more room before the next event could lack it.
    """
    molecules, signals, traits = particles.molecules, particles.signals, particles.populations[population]
    census, store, grid = molecules.census, molecules.stores[population], particles.cells.grids[population]
    if store.first_hole >= 0:
        index = store.first_hole
        store.first_hole = molecules.next_free[store.start + index]
    else:
        index = store.end
        store.end += 1
        if traits.motion == IN_DOMAINS:
            particles.domains.by_slot[store.start + index].active = -1
    slot = store.start + index
    set_position(molecules, slot, point)
    molecules.ids[slot] = census.next_id
    molecules.born[slot] = born
    molecules.makers[slot] = maker
    molecules.updated[slot] = time
    store.ahead = max(store.ahead, time)
    if traits.motion == IN_DOMAINS:
        activate(particles.domains, molecules, population, index)
    elif traits.is_searched and traits.rms_step == 0:
        note_arrival(molecules, population, index)
    if particles.cells.listings[population].is_linked:
        link(particles.cells, grid, store.start, index, cell_of(particles.space.frame, grid, point))
    store.count += 1
    store.newborn += traits.is_searched and is_newborn(particles, population, slot, 1)
    census.next_id += 1
    census.total += 1
    note_count(molecules, population)
    if store.count > traits.fitted_to:
        store.has_left_range = signals.needs_refit = True
    if census.total > particles.setup.max_molecules:
        signals.status = RUNAWAY
    elif store.end + particles.setup.most_added > store.capacity:
        signals.status = NEEDS_ROOM
    return slot


@kernel
def _free(particles: Particles, population: int, index: int) -> None:
    """Turn a molecule's slot into a hole."""
    molecules, store = particles.molecules, particles.molecules.stores[population]
    if particles.cells.listings[population].is_linked:
        unlink(particles.cells, particles.cells.grids[population], store.start, index)
    molecules.ids[store.start + index] = HOLE
    molecules.next_free[store.start + index] = store.first_hole
    store.first_hole = index


@kernel
def _count_loss(particles: Particles, population: int) -> None:
    census, store = particles.molecules.census, particles.molecules.stores[population]
    store.count -= 1
    census.total -= 1
    note_count(particles.molecules, population)
    if store.count < particles.populations[population].fitted_from:
        store.has_left_range = particles.signals.needs_refit = True


@exported
def consume(particles: Particles, population: int, index: int) -> None:
    """Remove a molecule that has reacted.

    If it is searched for, and was there when the step began, it stays visible.
    """
    molecules, is_searched = particles.molecules, particles.populations[population].is_searched
    store = molecules.stores[population]
    slot = store.start + index
    if is_searched and not is_newborn(particles, population, slot, 1):
        molecules.ids[slot] = CONSUMED
        molecules.next_free[slot] = store.first_consumed
        store.first_consumed = index
        store.consumed += 1
    else:
        store.newborn -= is_searched
        _free(particles, population, index)
    _count_loss(particles, population)


@exported
def free_consumed(particles: Particles) -> None:
    """Turn the slots of the molecules that this step has consumed into holes."""
    molecules = particles.molecules
    if not molecules.census.changed:
        return
    for population in range(molecules.stores.size):
        store = molecules.stores[population]
        if not (store.consumed or store.newborn) or keeps_slots(particles, population):
            continue
        for _ in range(store.consumed):
            index = store.first_consumed
            store.first_consumed = molecules.next_free[store.start + index]
            _free(particles, population, index)
        store.consumed = store.newborn = 0


@exported
def transfer(
    particles: Particles, population: int, index: int, point: Vector, time: float, compartment: int, reacting: bool
) -> int:
    """Pass a molecule into another compartment with its identity, or with -1 remove one that a wall has absorbed.

    Return its new slot, or -1. While the step is `reacting`, listed pairs may still refer to its old slot.
    """
    molecules = particles.molecules
    slot = slot_of(molecules, population, index)
    identity, born, maker = molecules.ids[slot], molecules.born[slot], molecules.makers[slot]
    if reacting:
        consume(particles, population, index)
    else:
        _free(particles, population, index)
        _count_loss(particles, population)
    if compartment < 0:
        return -1
    slot = add(particles, population_in(particles, population, compartment), point, time, born, maker)
    molecules.ids[slot] = identity
    molecules.census.next_id -= 1
    return slot


@inlined
def population_in(particles: Particles, population: int, compartment: int) -> int:
    """Return the population of the same species in another compartment."""
    return population + (compartment - particles.populations[population].compartment) * particles.setup.species


@exported
def compact(particles: Particles, population: int) -> None:
    """Fill a population's holes with its last molecules. None of its molecules may be in a protective domain."""
    molecules, domains, cells = particles.molecules, particles.domains, particles.cells
    store, ids, traits = molecules.stores[population], molecules.ids, particles.populations[population]
    while store.first_hole >= 0:
        hole = store.first_hole
        store.first_hole = molecules.next_free[store.start + hole]
        while store.end > 0 and ids[store.start + store.end - 1] < 0:
            store.end -= 1
        if hole >= store.end:
            continue
        store.end -= 1
        target, last = store.start + hole, store.start + store.end
        set_position(molecules, target, position(molecules, last))
        ids[target] = ids[last]
        molecules.born[target] = molecules.born[last]
        molecules.makers[target] = molecules.makers[last]
        molecules.updated[target] = molecules.updated[last]
        if cells.listings[population].is_linked:
            unlink(cells, cells.grids[population], store.start, store.end)
            link(cells, cells.grids[population], store.start, hole, cells.cell[last])
        if is_protected(particles, population):
            domains.by_slot[target] = domains.by_slot[last]
            if domains.by_slot[target].active >= 0:
                domains.active[domains.by_slot[target].active].index = hole
        elif traits.is_searched and traits.rms_step == 0:
            note_arrival(molecules, population, hole)


@kernel
def has_room_for_crossings(particles: Particles) -> bool:
    """Return whether each compartment could take in all the molecules that can reach it. If not, ask for room."""
    setup, stores = particles.setup, particles.molecules.stores
    if setup.compartments == 1:
        return True
    for species in range(setup.species):
        if particles.populations[species].crosses_membranes:
            total = 0
            for population in range(species, stores.size, setup.species):
                total += stores[population].end
            for population in range(species, stores.size, setup.species):
                if total + setup.most_added > stores[population].capacity:
                    particles.signals.status = NEEDS_ROOM
                    return False
    return True
