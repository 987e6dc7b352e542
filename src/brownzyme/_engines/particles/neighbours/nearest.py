"""Finds the molecules of a population that are nearest to a point."""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import Floats, Ints, Row, Struct, Table
from brownzyme._engines.particles.geometry.surfaces import settle
from brownzyme._engines.particles.geometry.view import in_sight, may_hide
from brownzyme._engines.particles.motion.blocks import catch_up
from brownzyme._engines.particles.motion.domains import burst
from brownzyme._engines.particles.neighbours.distances import squared_distances
from brownzyme._engines.particles.state.cells import cells_within, gather
from brownzyme._engines.particles.state.molecules import BLOCK, CONSUMED, HOLE, Molecules, position, slot_of
from brownzyme._engines.particles.state.particles import Particles, build_cell_list, is_newborn, is_protected
from brownzyme._engines.particles.vectors import UNIT_SPHERE, Vector, dot, minus, nearest_image, norm, vector
from brownzyme._tables.populations import ON_DEMAND

Partners = tuple[int, int, int, int]
"""The population and the index of each of a reaction's two partners, with -1 for none. They are not neighbours."""
NO_PARTNERS = (-1, -1, -1, -1)

SCANNED = 64
"""A scan of all the molecules narrows its radius after every so many."""
_SCANS_PER_GRID = 16  # Building a cell list costs about as much as this many scans.
_GROWTH = 1.7  # A sphere that held too few grows by this factor, which gives it five times the volume.


class Demand(Row):
    """How often a population is searched, which decides whether a cell list repays its cost."""

    step: int
    """The step of the latest search."""
    searches: int
    earlier: int
    """The searches in that step, and in the one before."""


class Neighbours(Struct):
    squared: Floats
    indices: Ints
    """The squared distances that the last search found, in rising order, and the indices of those molecules."""
    scanned: Floats
    demand: Table[Demand]


@inlined
def count_others(molecules: Molecules, population: int, partners: Partners) -> int:
    """Return how many molecules a population has now, besides the partners."""
    return max(molecules.stores[population].count - (population == partners[0]) - (population == partners[2]), 0)


@kernel
def count_at_start(particles: Particles, population: int, partners: Partners) -> int:
    """Return how many molecules a population had when the step began, besides the partners."""
    store = particles.molecules.stores[population]
    count = store.count - store.newborn + store.consumed
    for own, index in ((partners[0], partners[1]), (partners[2], partners[3])):
        count -= own == population and not is_newborn(particles, population, store.start + index, 1)
    return count


@inlined
def radius_holding(particles: Particles, population: int, measure: float) -> float:
    """Return the radius of the sphere that has a volume, or for a population in two dimensions, of such a disc."""
    if particles.populations[population].dimension == 2:
        return math.sqrt(measure / math.pi)
    return (measure / UNIT_SPHERE) ** (1 / 3)


@exported
def prepare_search(particles: Particles, found: Neighbours, population: int) -> None:
    """Bring a population's positions up to the start of the step, and give it a cell list if it is searched often."""
    traits = particles.populations[population]
    if is_protected(particles, population):
        return
    if traits.motion == ON_DEMAND:
        catch_up(particles, population)
    demand, step = found.demand[population], particles.clock.step
    if demand.step != step:
        demand.earlier = demand.searches if demand.step == step - 1 else 0
        demand.step, demand.searches = step, 0
    demand.searches += 1
    repays = max(demand.searches, demand.earlier) > _SCANS_PER_GRID or traits.rms_step == 0
    is_linked = particles.cells.listings[population].is_linked
    if repays and not is_linked and particles.molecules.stores[population].count > BLOCK:
        build_cell_list(particles, population)


@exported
def find_nearest(
    particles: Particles,
    found: Neighbours,
    population: int,
    point: Vector,
    wanted: int,
    partners: Partners,
    at_start: bool,
) -> int:
    """Sort the `wanted` nearest molecules into `found`, and return how many there were.

    With `at_start` they are seen as they stood when the step began. An estimate of a concentration needs that, since an
    event that used up its own neighbours would bias the next. Nothing is seen through an obstacle, nor in a space with
    membranes through a periodic wall.
    """
    traits, count = particles.populations[population], particles.molecules.stores[population].count
    prepare_search(particles, found, population)
    # The first sphere is likely to hold enough, and it grows until it does.
    radius = radius_holding(particles, population, (wanted + 2 * math.sqrt(wanted)) * traits.measure / max(count, 1))
    sides, point = vector(particles.space.frame.sides), settle(particles.space, traits.location, point)
    grid = particles.cells.grids[population]
    is_hashed = particles.cells.listings[population].is_linked and grid.shift > 0
    if is_hashed:
        # The cells follow the spacing of the molecules where they are, and not their mean density.
        radius = min(radius, (wanted / 4) ** (1 / 3) / max(grid.per_cell[0], grid.per_cell[1]))
    while True:
        if is_hashed and cells_within(grid, radius) > count:
            radius = 2 * norm(sides)  # All the molecules are looked at anyway.
        kept = find_within(particles, found, population, point, wanted, partners, at_start, radius)
        if kept == wanted or radius * radius > dot(sides, sides):
            return kept
        radius *= _GROWTH


@exported
def find_within(
    particles: Particles, found: Neighbours, population: int, point: Vector, wanted: int, partners: Partners,
    at_start: bool, radius: float,
) -> int:  # fmt: skip
    """Do what `find_nearest` does, but only within a radius. `prepare_search` must have been called."""
    if is_protected(particles, population) or particles.cells.listings[population].is_linked:
        return _search_cells(particles, found, population, point, wanted, partners, at_start, radius)
    return _search_all(particles, found, population, point, wanted, partners, at_start, radius)


@kernel
def _is_neighbour(
    particles: Particles, population: int, index: int, point: Vector, squared: float, partners: Partners, at_start: bool
) -> bool:
    """Return whether the molecule that lies at that squared distance from a point counts as a neighbour."""
    molecules, space, location = particles.molecules, particles.space, particles.populations[population].location
    slot = slot_of(molecules, population, index)
    if molecules.ids[slot] == HOLE:
        return False
    if (population == partners[0] and index == partners[1]) or (population == partners[2] and index == partners[3]):
        return False
    # A consumed molecule at the very point is the one that the partner has just been made from.
    if molecules.ids[slot] == CONSUMED and not (at_start and squared > 0):
        return False
    if at_start and is_newborn(particles, population, slot, 1):
        return False
    return not may_hide(space, location, squared) or in_sight(space, location, point, position(molecules, slot))


@inlined
def _insert(found: Neighbours, kept: int, most: int, squared: float, index: int) -> int:
    """Add a molecule to the sorted list, which keeps the `most` nearest, and return its new length."""
    keys, items = found.squared, found.indices
    if kept == most and squared >= keys[most - 1]:
        return kept
    place = min(kept, most - 1)
    while place > 0 and keys[place - 1] > squared:
        keys[place], items[place] = keys[place - 1], items[place - 1]
        place -= 1
    keys[place], items[place] = squared, index
    return min(kept + 1, most)


@kernel
def _search_all(
    particles: Particles, found: Neighbours, population: int, point: Vector, wanted: int, partners: Partners,
    at_start: bool, radius: float,
) -> int:  # fmt: skip
    molecules, frame, distances = particles.molecules, particles.space.frame, found.scanned
    store, period, per_period = molecules.stores[population], vector(frame.view_period), vector(frame.per_period)
    kept, limit = 0, radius * radius
    particles.signals.nanoseconds += store.end // 4
    for block in range(0, store.end, SCANNED):
        n, i = min(SCANNED, store.end - block), -1
        for _ in range(
            squared_distances(molecules, store.start + block, n, point, period, per_period, limit, distances)
        ):
            i += 1
            while distances[i] >= limit:
                i += 1
            if _is_neighbour(particles, population, block + i, point, distances[i], partners, at_start):
                kept = _insert(found, kept, wanted, distances[i], block + i)
        if kept == wanted:
            limit = found.squared[wanted - 1]
    return kept


@kernel
def _search_cells(
    particles: Particles, found: Neighbours, population: int, point: Vector, wanted: int, partners: Partners,
    at_start: bool, radius: float,
) -> int:  # fmt: skip
    """A protective domain that reaches into the sphere is burst, since its molecule may be a neighbour."""
    molecules, frame, cells, domains = particles.molecules, particles.space.frame, particles.cells, particles.domains
    has_domains = is_protected(particles, population) and particles.populations[population].dimension == 3
    period, per_period = vector(frame.view_period), vector(frame.per_period)
    margin = cells.listings[population].largest_domain if has_domains else 0.0
    count = gather(cells, molecules, frame, population, point, radius + margin)
    particles.signals.nanoseconds += 4 * count
    kept, limit = 0, radius * radius
    for index in cells.gathered[:count]:
        slot = slot_of(molecules, population, index)
        step = nearest_image(minus(position(molecules, slot), point), period, per_period)
        if has_domains and domains.by_slot[slot].radius > 0:
            if norm(step) - domains.by_slot[slot].radius > math.sqrt(limit):
                continue
            burst(particles, population, index)
            step = nearest_image(minus(position(molecules, slot), point), period, per_period)
        squared = dot(step, step)
        if squared < limit and _is_neighbour(particles, population, index, point, squared, partners, at_start):
            kept = _insert(found, kept, wanted, squared, index)
            if kept == wanted:
                limit = found.squared[wanted - 1]
    return kept
