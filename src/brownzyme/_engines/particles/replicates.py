"""Places a replicate's molecules at its start, and counts them at its samples."""

from brownzyme._compiled.exports import exported
from brownzyme._compiled.structs import Floats, Table
from brownzyme._engines.particles.geometry.places import locate
from brownzyme._engines.particles.geometry.regions import count_in_region, in_place, is_counted, region_count
from brownzyme._engines.particles.geometry.surfaces import random_site
from brownzyme._engines.particles.state.clock import RUNNING
from brownzyme._engines.particles.state.particles import Particles, add, origin_if_put
from brownzyme._engines.particles.state.random import exponential
from brownzyme._engines.particles.vectors import vector
from brownzyme._tables.populations import Start


@exported
def empty_stores(particles: Particles) -> None:
    """Remove every molecule."""
    census, domains = particles.molecules.census, particles.domains.counts
    census.total = census.next_id = 0
    census.arrivals = particles.molecules.arrivals.size + 1  # So no marks are kept.
    domains.active = domains.queued = 0
    for population in range(particles.molecules.stores.size):
        store = particles.molecules.stores[population]
        store.end = store.count = store.consumed = store.newborn = store.range_doublings = 0
        store.first_hole = -1
        store.synced = store.ahead = 0.0
        store.has_left_range = False
        particles.cells.listings[population].is_linked, particles.cells.listings[population].zoom = False, 0


@exported
def place_molecules(particles: Particles, starts: Table[Start]) -> None:
    """Add each species' molecules at uniform points of its place, until they are all there or the status changes."""
    space, random = particles.space, particles.random
    for start in starts:
        count = int(start.amount + 0.5)
        if start.is_poisson:
            count, left = 0, start.amount - exponential(random)
            while left > 0:
                count += 1
                left -= exponential(random)
        particles.signals.nanoseconds += 20 * count
        while count > 0 and particles.signals.status == RUNNING:
            point = random_site(space, start.surface, random, vector(start.low), vector(start.sides))
            compartment = start.compartment if start.compartment >= 0 else locate(space, point)
            if (
                compartment >= 0
                and not start.barred[compartment]
                and in_place(space, start.inside, start.outside, start.side_test, start.surface, point)
            ):
                population = compartment * particles.setup.species + start.species
                born, maker = origin_if_put(particles, population, 0.0, not start.sides[0] > 0)
                add(particles, population, point, 0.0, born, maker)
                count -= 1


@exported
def count_molecules(particles: Particles, row: Floats) -> None:
    """Write the count of each population, and then that of each species in each region that `is_counted`."""
    molecules, stores, species = particles.molecules, particles.molecules.stores, particles.setup.species
    for population in range(stores.size):
        row[population] = stores[population].count
    column = stores.size
    for region in range(region_count(particles.space)):
        if is_counted(particles.space, region):
            row[column : column + species] = 0
            for population in range(stores.size):
                store, location = stores[population], particles.populations[population].location
                own = count_in_region(particles.space, region, location, molecules, store.start, store.count)
                row[column + population % species] += own
            column += species
    particles.signals.nanoseconds += 10 * stores.size
