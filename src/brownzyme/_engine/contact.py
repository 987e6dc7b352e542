"""Whether a waiting pair reacts, and how a bound one parts."""

import math
from typing import Any

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._compiled.tables import RADIUS_SPAN, RADIUS_STEPS, WAITING
from brownzyme._engine.audit import audit_reading
from brownzyme._engine.candidates import slots
from brownzyme._engine.control import measure
from brownzyme._engine.factors import RULE, factor_value
from brownzyme._engine.geometry import along, dot, in_place, locate, scaled, separation, wrapped
from brownzyme._engine.grid import position
from brownzyme._engine.neighbours import Contacts
from brownzyme._engine.overlap import BALL, ball_volume
from brownzyme._engine.random import Vector, direction, uniform
from brownzyme._engine.sight import hidden_volume, in_sight
from brownzyme._engine.store import add, is_newborn
from brownzyme._engine.world import COMPARED, ORPHAN, OWN, World

_STRANGERS, _BLIND = -1, -2
_EXACT_LOSS = 0.9  # of the clashes that an even space's loss explains, the share that costs no accuracy


@kernel
def local_value(w: World, index: int, site: Vector, point: Vector, contacts: Contacts, scale: float) -> float:
    """A channel's constant times its factors, read at `point`, for a reaction at `site`.

    Times `scale` it is about the chance of an event. With 0, the reading is left out of the audit.
    """
    channel, clock = w.channels[index], w.clock[0]
    if not in_place(w, channel.inside, channel.outside, site):
        return 0.0
    for row in range(channel.needs, channel.needs_end):
        if w.stores[w.needs[row].kind].count < w.needs[row].count:
            return 0.0
    value, clock.extent = channel.constant, 0.0
    for factor in range(channel.factors, channel.factors_end):
        if value > 0:
            value *= factor_value(w, factor, point, contacts, RULE)
    if scale and channel.factors < channel.factors_end:
        audit_reading(w, index, point, contacts, value, scale)
    return value


@kernel
def _free_constant(w: World, pair: Any, radius: float) -> float:
    """The rate constant that has this step-corrected radius, far from walls."""
    ratio = radius / pair.spread
    if not ratio > math.exp(-RADIUS_SPAN):
        return pair.smoluchowski * radius * 2 / 3 * ratio * ratio
    at = (math.log(ratio) + RADIUS_SPAN) * RADIUS_STEPS
    if at >= w.radii.size - 1:
        return pair.smoluchowski * radius * (1 + math.expm1(w.radii[-1]) * math.exp(RADIUS_SPAN) / ratio)
    row = int(at)
    return pair.smoluchowski * radius * math.exp(w.radii[row] + (at - row) * (w.radii[row + 1] - w.radii[row]))


@kernel
def _constant_needed(w: World, pair: Any, centre: Vector, apart: Vector) -> float:
    """The rate constant whose ball around one molecule just reaches the other. Infinite through a wall."""
    setup, compartment, radius = w.setup[0], w.kinds[pair.a].compartment, math.sqrt(dot(apart, apart))
    if setup.compartments > 1:
        other = wrapped(w, along(centre, 1.0, apart))
        if other != along(centre, 1.0, apart) and locate(w, wrapped(w, along(centre, 0.5, apart))) != compartment:
            return math.inf
        if radius > w.shapes[compartment].sight and not (
            in_sight(w, compartment, centre, along(centre, 1.0, apart))
            and in_sight(w, compartment, other, along(other, -1.0, apart))
        ):
            return math.inf
    if not setup.walled or radius == 0:
        return _free_constant(w, pair, radius)
    volume = max(ball_volume(w, compartment, centre, radius, True) - hidden_volume(w, compartment, centre, radius), 0.0)
    if pair.pinned:
        # A site on a wall is half of a free one that has twice its constant.
        return _free_constant(w, pair, radius) * volume / (BALL * radius**3)
    # A ball that a wall cuts grows until it holds the same volume.
    return _free_constant(w, pair, (volume / BALL) ** (1 / 3))


@inlined
def _first_is_centre(w: World, pair: Any) -> bool:
    """The ball belongs to the molecule that stays, and the pair reacts there. So its rate is even up to any wall."""
    return uniform(w) >= pair.share


@kernel
def _kinship(w: World, pair: Any, a: int, b: int) -> int:
    """_STRANGERS, _BLIND, or for a pair that has just unbound the one channel by which it may bind again."""
    young, old = (a, b) if w.born[a] >= w.born[b] else (b, a)
    if not w.clock[0].step * w.setup[0].step - w.born[young] < pair.blind:
        return _STRANGERS
    if w.born[young] == w.born[old]:
        return ORPHAN - 1 - w.parents[young] if w.parents[young] < ORPHAN else _BLIND
    return _BLIND if w.parents[young] == w.ids[old] else _STRANGERS


@kernel
def test_pair(w: World, first: Any) -> tuple[int, Vector, Contacts]:
    """Test a candidate, with any that are piled behind it. Returns the channel that fires, or -1."""
    setup, clock, pair = w.setup[0], w.clock[0], w.pairs[first.pair]
    slot_a, slot_b = slots(w, first)
    a, b = position(w, slot_a), position(w, slot_b)
    apart, swapped = separation(w, a, b), pair.a == pair.b and uniform(w) < 0.5
    middle = b if pair.share == 1 else wrapped(w, along(a, pair.share, apart))
    if not setup.matched:
        site, needed = middle, _constant_needed(w, pair, a, apart)
    elif _first_is_centre(w, pair):
        site, needed = a, _constant_needed(w, pair, a, apart)
    else:
        site, needed = b, _constant_needed(w, pair, b, scaled(-1.0, apart))
    chosen, contacts, kinship = -1, (-1, -1, -1, -1), _STRANGERS
    if needed > pair.cover:
        return chosen, site, contacts
    if setup.compartments > 1 and locate(w, middle) != w.kinds[pair.a].compartment:
        middle = site
    row, total, bound, lost, wanted, clock.churn = first, 0.0, 0.0, 0.0, -1, 0.0
    while True:
        own, (slot_a, slot_b) = w.pairs[row.pair], slots(w, row)
        met = (own.a, row.b + 0, own.b, row.a + 0) if swapped else (own.a, row.a + 0, own.b, row.b + 0)
        there, bound = w.ids[slot_a] >= 0 and w.ids[slot_b] >= 0, bound + own.bound
        kinship = _kinship(w, own, slot_a, slot_b) if there else _STRANGERS
        if kinship == _BLIND or (not there and w.born[slot_a] == w.born[slot_b] > -math.inf):
            return -1, site, contacts
        for channel in range(own.channels, own.channels_end):
            value = local_value(w, channel, site, middle, met, there / pair.cover)
            if not there:
                lost += value
                wanted = channel if value > 0 and value >= lost * uniform(w) else wanted
            elif value > 0:
                total += value
                if value == total or value > total * uniform(w):
                    chosen, contacts = channel, met
        if row.behind < 0:
            break
        row = w.piled[row.behind]
    if bound > pair.cover * (1 + 1e-9):
        clock.overfull = clock.refit = True
    if total <= needed:
        if total + lost > needed:
            measure(w, wanted, False, 0.0, 1.0)
        return -1, site, contacts
    if kinship >= 0:
        # It never parted. Its other channels must not gain from unbindings that only detailed balance asks for.
        return kinship if pair.channels <= kinship < pair.channels_end else chosen, site, contacts
    _note_event(w, chosen, contacts)
    return chosen, site, contacts


@kernel
def _note_event(w: World, index: int, contacts: Contacts) -> None:
    """A molecule that was made in the last step has waited half a step, on average, for its first test."""
    channel, waiting, expected = w.channels[index], 0.0, 0.0
    for kind, molecule in ((contacts[0], contacts[1]), (contacts[2], contacts[3])):
        store = w.stores[kind]
        waiting += 0.5 * channel.weights[WAITING] * is_newborn(w, store.start + molecule, 2)
        expected += store.ghosts / max(store.count - store.newborn, 1)
    # In an even space, what is left of the clashes adds to the waiting, so the step is held to their sum.
    clashing = 0.0 if w.setup[0].uneven else waiting - _EXACT_LOSS * expected
    measure(w, index, True, waiting + channel.sensitivity * w.clock[0].churn, clashing)
    if channel.law >= 0:
        w.tallies[w.clock[0].replicate, index, COMPARED + OWN] += 1


@kernel
def unbind(w: World, channel: Any, site: Vector, born: float) -> bool:
    """Propose a pair uniformly within reach, and accept it if it would bind this way. That gives detailed balance."""
    pair, apart = w.pairs[channel.unbinds], scaled(w.pairs[channel.unbinds].reach * uniform(w) ** (1 / 3), direction(w))
    share = (0.0 if _first_is_centre(w, pair) else 1.0) if w.setup[0].matched else pair.share
    a = site if share == 0 else wrapped(w, along(site, -share, apart))
    b = site if share == 1 else wrapped(w, along(site, 1 - share, apart))
    compartment = w.kinds[pair.a].compartment
    if locate(w, a) != compartment or locate(w, b) != compartment:
        return False
    needed = _constant_needed(w, pair, b, scaled(-1.0, apart)) if share == 1 else _constant_needed(w, pair, a, apart)
    if needed > pair.cover:
        return False
    total, own = 0.0, w.channels[channel.undoes].constant
    for other in range(pair.channels, pair.channels_end):
        total += local_value(w, other, site, site, (-1, -1, -1, -1), 0.0)
    if total <= needed or (total > own and uniform(w) * total > own):
        return False
    add(w, pair.a, a, born, ORPHAN - 1 - channel.undoes)
    add(w, pair.b, b, born, ORPHAN - 1 - channel.undoes)
    return True
