"""Whether a waiting pair reacts, and how a bound one parts."""

import math
from typing import Any

from brownzyme._compiled.layout import BALL_FORM, COMPARED, HALF_BALL, OWN, SECOND_ORDER_LOSS, WAITING, Rules
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.reactions.control import add_tally
from brownzyme._engine.reactions.local import Chemistry, local_value, note
from brownzyme._engine.reactions.radii import of_ball
from brownzyme._engine.search.candidates import Candidates, slots
from brownzyme._engine.search.neighbours import Contacts
from brownzyme._engine.space.questions import ball_volume, can_meet, hidden_volume, holds_midpoint, locate, settle
from brownzyme._engine.state.molecules import NO_MAKER, READ_BY, UNRELATED, unbinding
from brownzyme._engine.state.population import Population, add, is_newborn
from brownzyme._engine.state.random import Random, direction, uniform
from brownzyme._engine.vectors import BALL, Vector, along, dot, scaled, separation, vector, wrapped

STRANGERS, _BLIND = -1, -2
_SIGHT_NANOSECONDS = 10_000


@kernel
def _constant_needed(p: Population, rules: Rules, pair: Any, centre: Vector, apart: Vector) -> float:
    """The rate constant whose ball around one molecule just reaches the other. Infinite through a wall."""
    space, compartment, radius = p.space, p.kinds[pair.a].compartment, math.sqrt(dot(apart, apart))
    if not can_meet(space, compartment, centre, apart):
        return math.inf
    if not rules.boundary[0].walled or radius == 0:
        return of_ball(rules, pair, radius)
    hidden = hidden_volume(space, p.random, compartment, centre, radius)
    if hidden > 0:
        p.signals[0].nanoseconds += _SIGHT_NANOSECONDS
    volume = max(ball_volume(space, compartment, centre, radius, space.frame[0].period) - hidden, 0.0)
    if pair.pinned:
        # A site on a wall is half of a free one that has twice its constant.
        return of_ball(rules, pair, radius) * volume / (BALL * radius**3)
    # A ball that a wall cuts grows until it holds the same volume.
    return of_ball(rules, pair, (volume / BALL) ** (1 / 3))


@kernel
def _constant_sensed(p: Population, pair: Any, other: int, site: Vector, apart: Vector) -> float:
    """Return the least rate constant, in um^3/s, at which a pair reacts that survives its reaction.

    Such a pair has no depletion zone. It reacts with the probability q in a volume v, where k dt = q v. The molecule
    that is not at the `site` is of the kind `other`.
    """
    space, domain, radius = p.space, p.kinds[other].domain, math.sqrt(dot(apart, apart))
    centre = settle(space, domain, site)
    if uniform(p.random) >= pair.chance or not can_meet(space, domain, centre, apart):
        return math.inf
    held = ball_volume(space, domain, centre, radius, space.frame[0].period)
    return pair.chance * max(held - hidden_volume(space, p.random, domain, centre, radius), 0.0) / p.setup[0].step


@inlined
def first_is_centre(random: Random, pair: Any) -> bool:
    """The ball belongs to the molecule that stays, and the pair reacts there. So its rate is even up to any wall."""
    return uniform(random) >= pair.anchor


@kernel
def kinship_of(p: Population, pair: Any, a: int, b: int) -> int:
    """STRANGERS, _BLIND, or for a pair that has just unbound the one channel by which it may bind again."""
    born, makers = p.molecules.born, p.molecules.makers
    for read, reader in ((a, b), (b, a)):
        if makers[read] == READ_BY + p.molecules.ids[reader] and p.molecules.ids[reader] >= 0:
            return _BLIND if p.clock[0].moved * p.setup[0].step - born[read] < pair.blind else STRANGERS
    young, old = (a, b) if born[a] >= born[b] else (b, a)
    if not p.clock[0].moved * p.setup[0].step - born[young] < pair.blind or makers[young] >= UNRELATED:
        return STRANGERS
    if born[young] == born[old]:
        return unbinding(makers[young]) if makers[young] < NO_MAKER else _BLIND
    return _BLIND if makers[young] == p.molecules.ids[old] else STRANGERS


@inlined
def _are_siblings(p: Population, a: int, b: int) -> bool:
    return p.molecules.born[a] == p.molecules.born[b] > -math.inf and p.molecules.makers[a] < UNRELATED


@kernel
def test_pair(p: Population, c: Chemistry, candidates: Candidates, first: Any) -> tuple[int, Vector, Contacts]:
    """Test a candidate, with any that are piled behind it. Returns the channel that fires, or -1."""
    molecules, random, rules, frame, pair = p.molecules, p.random, c.rules, p.space.frame[0], c.rules.pairs[first.pair]
    slot_a, slot_b = slots(molecules, rules, first)
    a, b = vector(first.first), vector(first.second)
    apart, swapped = separation(frame, a, b), pair.a == pair.b and uniform(random) < 0.5
    middle = b if pair.share == 1 else wrapped(frame, along(a, pair.share, apart))
    at_a = not rules.boundary[0].matched or first_is_centre(random, pair)
    site, apart = (a, apart) if at_a else (b, scaled(-1.0, apart))
    if pair.senses:
        needed = _constant_sensed(p, pair, pair.b if at_a else pair.a, site, apart)
    elif pair.form == BALL_FORM:
        needed = _constant_needed(p, rules, pair, site, apart)
    else:
        needed = c.surfaces.constant_needed(
            p, c, first.pair + 0, pair.b if at_a else pair.a, site, apart, slot_a, slot_b
        )
    site = site if rules.boundary[0].matched else middle
    chosen, contacts, kinship = -1, (-1, -1, -1, -1), STRANGERS
    if needed > pair.cover:
        return chosen, site, contacts
    if pair.form == HALF_BALL or not holds_midpoint(p.space, p.kinds[pair.a].domain, middle):
        middle = site
    row, total, bound, lost, wanted, c.reader.latest[0].churn, met = first, 0.0, 0.0, 0.0, -1, 0.0, contacts
    while True:
        own, (slot_a, slot_b) = rules.pairs[row.pair], slots(molecules, rules, row)
        met = (own.a, row.b + 0, own.b, row.a + 0) if swapped else (own.a, row.a + 0, own.b, row.b + 0)
        there, bound = molecules.ids[slot_a] >= 0 and molecules.ids[slot_b] >= 0, bound + own.bound
        kinship = kinship_of(p, own, slot_a, slot_b)
        if kinship == _BLIND or (not there and _are_siblings(p, slot_a, slot_b)):
            return -1, site, contacts
        for channel in range(own.channels, own.channels_end):
            value = local_value(p, c, channel, site, middle, met, there / pair.cover)
            if not there:
                lost += value
                wanted = channel if value > 0 and value >= lost * uniform(random) else wanted
            elif value > 0:
                total += value
                if value == total or value > total * uniform(random):
                    chosen, contacts = channel, met
        if row.behind < 0:
            break
        row = candidates.piled[row.behind]
    if bound > pair.cover * (1 + 1e-9):
        p.signals[0].overfull = p.signals[0].refit = True
    if pair.rivals < pair.rivals_end:
        needed = c.surfaces.shielded(p, c, pair, site, met, needed, total)
    if total <= needed:
        if total + lost > needed:
            note(p, c, wanted, False, 0.0, pair.forgiven if molecules.ids[slot_a if at_a else slot_b] >= 0 else 1.0)
        return -1, site, contacts
    if kinship >= 0:
        # It never parted. Its other channels must not gain from unbindings that only detailed balance asks for.
        return kinship if pair.channels <= kinship < pair.channels_end else chosen, site, contacts
    note_event(p, c, chosen, contacts)
    return chosen, site, contacts


@kernel
def note_event(p: Population, c: Chemistry, index: int, contacts: Contacts) -> None:
    """Count the step's errors at an event of a pair.

    Tests come half a step after their positions on average, so a kind that is made at the rate u has the share u dt / 2
    too many molecules. Beside a source most events are those of new molecules, and their age says nothing of that.
    """
    channel, waiting, expected = c.rules.channels[index], 0.0, 0.0
    for kind, molecule in ((contacts[0], contacts[1]), (contacts[2], contacts[3])):
        store = p.molecules.stores[kind]
        if p.setup[0].uneven:
            waiting += store.newborn / store.count
        else:
            waiting += 0.5 * channel.weights[WAITING] * is_newborn(p, store.start + molecule, 2)
        expected += store.ghosts / max(store.count - store.newborn, 1)
    # In an even space, what is left of the clashes adds to the waiting, so the step is held to their sum.
    clashing = 0.0 if p.setup[0].uneven else waiting - (1 - SECOND_ORDER_LOSS) * expected
    note(p, c, index, True, waiting + channel.sensitivity * c.reader.latest[0].churn, clashing)
    if channel.law >= 0:
        add_tally(c.meter, index, COMPARED + OWN, 1)


@kernel
def unbind(p: Population, c: Chemistry, channel: Any, site: Vector, born: float) -> bool:
    """Propose a pair uniformly within reach, and accept it if it would bind this way. That gives detailed balance."""
    random, rules, frame, pair = p.random, c.rules, p.space.frame[0], c.rules.pairs[channel.unbinds]
    apart = scaled(pair.reach * uniform(random) ** (1 / 3), direction(random))
    share = (0.0 if first_is_centre(random, pair) else 1.0) if rules.boundary[0].matched else pair.share
    a = site if share == 0 else wrapped(frame, along(site, -share, apart))
    b = site if share == 1 else wrapped(frame, along(site, 1 - share, apart))
    compartment = p.kinds[pair.a].compartment
    if locate(p.space, a) != compartment or locate(p.space, b) != compartment:
        return False
    needed = _constant_needed(p, rules, pair, b if share == 1 else a, scaled(-1.0, apart) if share == 1 else apart)
    if needed > pair.cover:
        return False
    total, own = 0.0, rules.channels[channel.undoes].constant
    for other in range(pair.channels, pair.channels_end):
        total += local_value(p, c, other, site, site, (-1, -1, -1, -1), 0.0)
    if total <= needed or (total > own and uniform(random) * total > own):
        return False
    # Detailed balance holds only if a whole step passes before their next test.
    add(p, pair.a, a, p.clock[0].moved, born, unbinding(channel.undoes))
    add(p, pair.b, b, p.clock[0].moved, born, unbinding(channel.undoes))
    return True
