"""Tests a new molecule against the partners that lie closer to its birthplace than their binding radius.

A molecule that starts at the distance r from a partner reacts with it sooner or later with the probability a / r, where
a = k / (4 π D) is the Smoluchowski radius. It is born at a random moment, and is tested at the end of that step and of
every later one. If r is beyond the binding radius b, those tests give exactly a / r at any step. Within b they give
only h = a (3 b² - r²) / (2 b³). The missing reactions would happen within the time b² / D, so they are decided here, at
the birth. See docs/theory/pairs.md.
"""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.geometry.surfaces import settle
from brownzyme._engines.particles.geometry.view import can_meet
from brownzyme._engines.particles.geometry.walls import NO_WALL, nearby_walls
from brownzyme._engines.particles.neighbours.candidates import BirthTest, Candidates
from brownzyme._engines.particles.neighbours.nearest import Partners, find_within, prepare_search
from brownzyme._engines.particles.reactions.adsorption import adsorb_at_birth
from brownzyme._engines.particles.reactions.chemistry import NO_EVENT, Chemistry, Outcome
from brownzyme._engines.particles.reactions.encounters import binding_radius
from brownzyme._engines.particles.reactions.geminate import UNRELATED_PAIR, relation_of
from brownzyme._engines.particles.reactions.rates import NOT_AUDITED, choose_channel, note_event
from brownzyme._engines.particles.state.clock import NEEDS_ROOM, RUNNING
from brownzyme._engines.particles.state.molecules import position, slot_of
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._engines.particles.state.random import pick, uniform
from brownzyme._engines.particles.vectors import Vector, along, norm, separation, store_vector, vector
from brownzyme._tables.encounters import Encounter, Encounters
from brownzyme._tables.reactions import Rules

MOST_PARTNERS = 1024
"""A new molecule is tested against at most so many partners of one species. The nearest are taken."""
_MOST_LIKELY = 0.99  # This keeps two enzymes at one point from passing a molecule to and fro for ever.
_ENLARGEMENTS = 3  # So many find the binding radius beside a wall to 0.3%.


@exported
def list_newborn(particles: Particles, rules: Rules, candidates: Candidates, population: int, slot: int) -> None:
    """Queue a test of a new molecule for each encounter that asks for one."""
    molecules, counts, role = particles.molecules, candidates.counts, rules.roles[population]
    for which in rules.role_encounters[role.encounters : role.encounters_end]:
        if rules.encounters.rows[which].tested_at_birth == population:
            test = candidates.births[counts.births]
            test.encounter, test.index = which, slot - molecules.stores[population].start
            test.born, test.squared = molecules.born[slot], -1.0
            store_vector(test.point, position(molecules, slot))
            counts.births += 1
    if (
        counts.births + particles.setup.most_birth_tests > candidates.births.size
        and particles.signals.status == RUNNING
    ):
        particles.signals.status = NEEDS_ROOM


@exported
def test_newborn(particles: Particles, chemistry: Chemistry, candidates: Candidates) -> Outcome:
    """Go on with the latest birth test, from the nearest partner outwards. It stays queued until no partner is left."""
    molecules, test = particles.molecules, candidates.births[candidates.counts.births - 1]
    encounter, point = chemistry.rules.encounters.rows[test.encounter], vector(test.point)
    own = (encounter.tested_at_birth, test.index, -1, -1)
    slot = slot_of(molecules, encounter.tested_at_birth, test.index)
    is_present = molecules.ids[slot] >= 0 and molecules.born[slot] == test.born and position(molecules, slot) == point
    if is_present and encounter.second >= 0:
        squared, count = chemistry.neighbours.squared, _find_partners(particles, chemistry, encounter, point, own)
        first = 0
        while first < count:
            last = first + 1
            while last < count and squared[last] == squared[first]:
                last += 1
            if squared[first] > test.squared:
                test.squared, test.tested = squared[first], 0
            while squared[first] == test.squared and test.tested < last - first:
                has_searched, outcome = _test_site(particles, chemistry, test, first, last)
                if has_searched:
                    return outcome
            first = last
    candidates.counts.births -= 1
    if is_present and encounter.second < 0:
        return adsorb_at_birth(particles, chemistry, encounter, point, own)
    return NO_EVENT, point, own


@inlined
def _partners_of(pair: Encounter) -> int:
    """Return the population of a pair that is not tested at its birth."""
    return pair.first + pair.second - pair.tested_at_birth


@kernel
def _find_partners(particles: Particles, chemistry: Chemistry, pair: Encounter, point: Vector, own: Partners) -> int:
    """Sort the partners within the search distance of a point by their distance, and return how many they are."""
    population, found = _partners_of(pair), chemistry.neighbours
    if not particles.molecules.stores[population].count:
        return 0
    if pair.joins_volume_and_surface:
        compartment = particles.populations[pair.tested_at_birth].compartment
        faces, other = nearby_walls(particles.space, compartment, point, pair.search_distance)
        if faces == NO_WALL and other == NO_WALL:
            return 0
        point = settle(particles.space, particles.populations[population].location, point)
    prepare_search(particles, found, population)
    return find_within(particles, found, population, point, MOST_PARTNERS, own, False, pair.search_distance)


@kernel
def _test_site(
    particles: Particles, chemistry: Chemistry, test: BirthTest, first: int, last: int
) -> tuple[bool, Outcome]:
    """Test one of the equally distant partners, from `first` to `last` of those that were found.

    Return whether its laws were estimated, which overwrites those that were found, and the outcome.
    """
    molecules, space, encounters = particles.molecules, particles.space, chemistry.rules.encounters
    pair, indices = encounters.rows[test.encounter], chemistry.neighbours.indices
    population, chosen = _partners_of(pair), indices[first + pick(particles.random, last - first)]
    start, slot = molecules.stores[population].start, slot_of(molecules, pair.tested_at_birth, test.index)
    site = position(molecules, start + chosen)
    partners = (population, chosen, pair.second, test.index)
    if pair.first == pair.tested_at_birth:
        partners = (pair.first, test.index, population, chosen)
    # Immobile molecules at one point are one site, with their summed rate constant.
    copies, is_related = 0, False
    for index in indices[first:last]:
        if index == chosen or (pair.is_colocated and position(molecules, start + index) == site):
            copies += 1
            is_related |= relation_of(particles, pair, slot, start + index) != UNRELATED_PAIR
    test.tested += copies
    location = particles.populations[pair.tested_at_birth].location
    centre = settle(space, location, site)
    apart, draw = separation(space.frame, centre, vector(test.point)), uniform(particles.random)
    if is_related or draw >= _missed_probability(
        particles, encounters, pair, copies * pair.largest_constant, centre, apart
    ):
        return False, (NO_EVENT, site, partners)
    if not can_meet(space, location, centre, apart):
        return False, (NO_EVENT, site, partners)
    channel, total = choose_channel(particles, chemistry, pair, site, partners, NOT_AUDITED)
    if not total > 0 or draw >= _missed_probability(particles, encounters, pair, copies * total, centre, apart):
        return True, (NO_EVENT, site, partners)
    note_event(particles, chemistry, channel, True, 0.0, 0.0)
    return True, (channel, site, partners)


@kernel
def _missed_probability(
    particles: Particles, encounters: Encounters, pair: Encounter, constant: float, centre: Vector, apart: Vector
) -> float:
    """Return the probability of reacting that the later tests miss, for a birth at `apart` from the partner's `centre`.

    A wall adds the partner's mirror image. The reaction sphere is cut there, so with its image it is two whole spheres
    less the lens that they share, which is taken as a sphere on the wall.
    """
    location, dimension = particles.populations[pair.tested_at_birth].location, pair.dimension
    faces = other = NO_WALL
    if location < particles.setup.compartments:
        faces, other = nearby_walls(particles.space, location, centre, pair.search_distance)
    walls = (faces[0], 0.0, 0.0), (0.0, faces[1], 0.0), (0.0, 0.0, faces[2]), other
    radius, held = binding_radius(pair, particles, encounters, constant), 1.0
    if faces != NO_WALL or other != NO_WALL:
        for _ in range(_ENLARGEMENTS):
            radius, held = binding_radius(pair, particles, encounters, constant / held), 1.0
            for wall in walls:
                held *= _share_beside_wall(wall, radius, dimension)
    wanted = given = 0.0
    for term in range(3 ** len(walls) if held < 1 else 1):
        # For each wall, one ternary digit says whether the term is that of the partner, of its image, or of their lens.
        way, weight, digits, is_lens = apart, 1.0, term, False
        for wall in walls:
            choice, digits = digits % 3, digits // 3
            share = _share_beside_wall(wall, radius, dimension) if choice else 1.0
            if share < 1:
                way = along(way, -2.0 if choice == 1 else -1.0, wall)
                is_lens |= choice == 2
                weight *= 1.0 if choice == 1 else -2 * (1 - share)
            elif choice:
                weight = 0.0
        if weight:
            distance = max(norm(way), 1e-100)
            wanted += 0.0 if is_lens else _potential(distance, 0.0, dimension)
            given += weight / held * _potential(distance, radius * abs(weight) ** (1 / dimension), dimension)
    a = constant / (4 * math.pi * pair.diffusion)
    if not pair.has_steady_depletion:
        return min(a * (wanted - given), _MOST_LIKELY)
    return min(a * (wanted - given) / (1 - a * given), _MOST_LIKELY) if a * given < 1 else 0.0


@inlined
def _potential(distance: float, radius: float, dimension: int) -> float:
    """Return the mean of 1 / r over a sphere that lies at a distance, or in two dimensions that of ln(1 / r²)."""
    if distance >= radius:
        return -2 * math.log(distance) if dimension == 2 else 1 / distance
    inside = (distance / radius) ** 2
    return 1 - inside - 2 * math.log(radius) if dimension == 2 else (1.5 - inside / 2) / radius


@kernel
def _share_beside_wall(wall: Vector, radius: float, dimension: int) -> float:
    """Return the share of a disc or a sphere that lies on its centre's side of a wall at that displacement."""
    distance = min(norm(wall) / radius, 1.0)
    if dimension == 2:
        return 1 - (math.acos(distance) - distance * math.sqrt(1 - distance * distance)) / math.pi
    return 1 - (1 - distance) ** 2 * (2 + distance) / 4
