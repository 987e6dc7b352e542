"""Tests a new molecule against the partners that lie closer to its birthplace than their binding radius.

A molecule that starts at the distance r from a partner reacts with it sooner or later with the probability a / r, where
a = k / (4 pi D) is the Smoluchowski radius. It is born at a random moment, and is tested at the end of that step and of
every later one. If r is beyond the binding radius b, those tests give exactly a / r at any step. Within b they give
only h = a (3 b^2 - r^2) / (2 b^3). The missing reactions would happen within the time b^2 / D, so they are decided
here, at the birth. See docs/method.md.
"""

import math
from typing import Any

from brownzyme._compiled.layout import DISC, HALF_BALL, LAYER, Rules
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.reactions.contact import STRANGERS, kinship_of
from brownzyme._engine.reactions.local import Chemistry, choose_channel, note
from brownzyme._engine.reactions.radii import of_ball, of_disc
from brownzyme._engine.search.candidates import NEWBORN, Candidates, add_candidate
from brownzyme._engine.search.neighbours import Contacts, prepare_search, within
from brownzyme._engine.space.questions import can_meet, settle
from brownzyme._engine.space.walls import NONE, nearby_walls
from brownzyme._engine.state.clock import CROWDED, RUNNING
from brownzyme._engine.state.molecules import position
from brownzyme._engine.state.population import Population
from brownzyme._engine.state.random import pick, uniform
from brownzyme._engine.vectors import BALL, Vector, along, dot, separation, vector

MOST_PARTNERS = 1024
"""The most partners of one species that a new molecule is tested against. The nearest are taken."""
_MOST_LIKELY = 0.99  # so that two enzymes at one point cannot pass a molecule to and fro for ever
_BORN, _DISTANCE, _TESTED = range(3)
"""A newborn candidate keeps three numbers in `second`: its time of birth, the squared distance of the partners that are
being tested, and how many of those have been tested so far."""
_BISECTIONS, _ENLARGEMENTS = 14, 3  # which find a radius to 1e-4 of the reach, and beside a wall to 0.3%


@kernel
def list_newborn(p: Population, rules: Rules, candidates: Candidates, kind: int, slot: int) -> None:
    lengths = candidates.lengths[0]
    for which in rules.partners[rules.roles[kind].partners : rules.roles[kind].partners_end]:
        if rules.pairs[which].newborn == kind:
            add_candidate(candidates, which, slot - p.molecules.stores[kind].start, NEWBORN)
            row = candidates.listed[lengths.listed - 1]
            row.first[0], row.first[1], row.first[2] = position(p.molecules, slot)
            row.second[_BORN], row.second[_DISTANCE] = p.molecules.born[slot], -1.0
    if lengths.listed + p.setup[0].most_fresh > candidates.listed.size and p.signals[0].status == RUNNING:
        p.signals[0].status = CROWDED


@kernel
def test_newborn(p: Population, c: Chemistry, candidates: Candidates) -> tuple[int, Vector, Contacts]:
    """Test the last candidate, and return the channel that fires or -1. It stays listed until no partner is left."""
    molecules, lengths = p.molecules, candidates.lengths[0]
    row = candidates.listed[lengths.listed - 1]
    pair, point = c.rules.pairs[row.pair], vector(row.first)
    own, slot = (pair.newborn, row.a + 0, -1, -1), molecules.stores[pair.newborn].start + row.a
    there = molecules.ids[slot] >= 0 and molecules.born[slot] == row.second[_BORN]
    there = there and position(molecules, slot) == point
    if there and pair.form != LAYER:
        squared, count, first = c.reader.neighbours.squared, _find_partners(p, c, pair, point, own), 0
        while first < count:
            last = first + 1
            while last < count and squared[last] == squared[first]:
                last += 1
            if squared[first] > row.second[_DISTANCE]:
                row.second[_DISTANCE], row.second[_TESTED] = squared[first], 0.0
            while squared[first] == row.second[_DISTANCE] and row.second[_TESTED] < last - first:
                searched, channel, site, contacts = _test_site(p, c, row, first, last)
                if searched:
                    return channel, site, contacts
            first = last
    lengths.listed -= 1
    if there and pair.form == LAYER:
        return c.surfaces.land_at_birth(p, c, pair, point, own)
    return -1, point, own


@inlined
def _partner(pair: Any) -> int:
    return pair.a + pair.b - pair.newborn


@kernel
def _find_partners(p: Population, c: Chemistry, pair: Any, point: Vector, own: Contacts) -> int:
    """Sort the partners within reach of a point by their distance, and return how many they are."""
    kind, found = _partner(pair), c.reader.neighbours
    if not p.molecules.stores[kind].count:
        return 0
    if pair.form == HALF_BALL:
        faces, other = nearby_walls(p.space, p.kinds[pair.newborn].compartment, point, pair.reach)
        if faces == NONE and other == NONE:
            return 0
        point = settle(p.space, p.kinds[kind].domain, point)
    prepare_search(p, found, kind)
    return within(p, found, kind, point, MOST_PARTNERS, own, False, pair.reach)


@kernel
def _test_site(p: Population, c: Chemistry, row: Any, first: int, last: int) -> tuple[bool, int, Vector, Contacts]:
    """Test one of the equally distant partners from `first` to `last` of those that were found.

    Returns whether its laws were read, which loses that list, and then the channel that fires or -1.
    """
    molecules, pair, indices, point = (
        p.molecules,
        c.rules.pairs[row.pair],
        c.reader.neighbours.indices,
        vector(row.first),
    )
    kind, domain, chosen = _partner(pair), p.kinds[pair.newborn].domain, indices[first + pick(p.random, last - first)]
    start, slot = molecules.stores[kind].start, molecules.stores[pair.newborn].start + row.a
    site, copies, related = position(molecules, start + chosen), 0, False
    contacts = (pair.a, row.a + 0, kind, chosen) if pair.a == pair.newborn else (kind, chosen, pair.b, row.a + 0)
    # Immobile molecules at one point are one site, with their summed constant.
    for index in indices[first:last]:
        if index == chosen or (pair.piled and position(molecules, start + index) == site):
            copies += 1
            related |= kinship_of(p, pair, slot, start + index) != STRANGERS
    row.second[_TESTED] += copies
    centre = settle(p.space, domain, site)
    apart, draw = separation(p.space.frame[0], centre, point), uniform(p.random)
    if related or draw >= _missed_chance(p, c.rules, pair, copies * pair.bound, centre, apart):
        return False, -1, site, contacts
    if not can_meet(p.space, domain, centre, apart):
        return False, -1, site, contacts
    channel, total = choose_channel(p, c, pair, site, contacts, 0.0)
    if not total > 0 or draw >= _missed_chance(p, c.rules, pair, copies * total, centre, apart):
        return True, -1, site, contacts
    note(p, c, channel, True, 0.0, 0.0)
    return True, channel, site, contacts


@kernel
def _missed_chance(p: Population, rules: Rules, pair: Any, constant: float, centre: Vector, apart: Vector) -> float:
    """Return the chance of reacting that the later tests miss, for a birth at `apart` from the partner's `centre`.

    A wall adds the partner's mirror image. The tested sphere is cut there, so with its image it is two whole spheres
    less the lens that they share, which is taken as a sphere on the wall.
    """
    domain, flat, faces, other = p.kinds[pair.newborn].domain, pair.form == DISC, NONE, NONE
    if domain < p.setup[0].compartments:
        faces, other = nearby_walls(p.space, domain, centre, pair.reach)
    walls = (faces[0], 0.0, 0.0), (0.0, faces[1], 0.0), (0.0, 0.0, faces[2]), other
    radius, held = _binding_radius(p, rules, pair, constant), 1.0
    for _ in range(_ENLARGEMENTS if faces != NONE or other != NONE else 0):
        radius, held = _binding_radius(p, rules, pair, constant / held), 1.0
        for wall in walls:
            held *= _share_beside_wall(wall, radius, flat)
    wanted, given = 0.0, 0.0
    for term in range(3 ** len(walls) if held < 1 else 1):
        # For each wall, a term is of the partner, of its image, or of the lens between them.
        way, weight, digits, lens = apart, 1.0, term, False
        for wall in walls:
            choice, digits = digits % 3, digits // 3
            share = _share_beside_wall(wall, radius, flat) if choice else 1.0
            if share < 1:
                way = along(way, -2.0 if choice == 1 else -1.0, wall)
                lens |= choice == 2
                weight *= 1.0 if choice == 1 else -2 * (1 - share)
            elif choice:
                weight = 0.0
        if weight:
            distance = max(math.sqrt(dot(way, way)), 1e-100)
            wanted += 0.0 if lens else _potential(distance, 0.0, flat)
            given += weight / held * _potential(distance, radius * abs(weight) ** (1 / (2 if flat else 3)), flat)
    a = constant / pair.smoluchowski
    if pair.senses or flat:
        return min(a * (wanted - given), _MOST_LIKELY)
    return min(a * (wanted - given) / (1 - a * given), _MOST_LIKELY) if a * given < 1 else 0.0


@inlined
def _potential(distance: float, radius: float, flat: bool) -> float:
    """Return the mean of 1 / r, or in a plane of ln(1 / r^2), over a sphere that lies at a distance."""
    if distance >= radius:
        return -2 * math.log(distance) if flat else 1 / distance
    inside = (distance / radius) ** 2
    return 1 - inside - 2 * math.log(radius) if flat else (1.5 - inside / 2) / radius


@kernel
def _share_beside_wall(wall: Vector, radius: float, flat: bool) -> float:
    """Return the share of a disc or a sphere that lies on its centre's side of a wall at that displacement."""
    distance = min(math.sqrt(dot(wall, wall)) / radius, 1.0)
    if flat:
        return 1 - (math.acos(distance) - distance * math.sqrt(1 - distance * distance)) / math.pi
    return 1 - (1 - distance) ** 2 * (2 + distance) / 4


@kernel
def _binding_radius(p: Population, rules: Rules, pair: Any, constant: float) -> float:
    """Return the radius in um within which a new pair with that constant is tested, far from walls."""
    if pair.senses:
        held = constant * p.setup[0].step / pair.chance
        return math.sqrt(held / math.pi) if pair.form == DISC else (held / BALL) ** (1 / 3)
    low, high = 0.0, 2 * pair.reach
    for _ in range(_BISECTIONS):
        radius = (low + high) / 2
        reached = of_disc(rules, pair, math.pi * radius**2, 0.0) if pair.form == DISC else of_ball(rules, pair, radius)
        low, high = (radius, high) if reached < constant else (low, radius)
    return high
