"""The reactions of one step, shared by both particle engines.

Molecules stand still while the step's span is filled in continuous time. Proposals with at most one contact arrive
as a Poisson process, and each pair within reach is tested once, at a uniformly random moment. So no index or order
favours an outcome, and first-order networks are exact at any step.
"""

import math
from typing import Any

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._compiled.tables import RADIUS_SPAN, RADIUS_STEPS
from brownzyme._engine.domains import catch_up
from brownzyme._engine.geometry import along, dot, in_place, locate, scaled, separation, vector, wrapped
from brownzyme._engine.grid import position
from brownzyme._engine.neighbours import Contacts, factor_value, nearest
from brownzyme._engine.overlap import BALL, ball_volume
from brownzyme._engine.random import Vector, direction, exponential, next_bits, normal_vector, uniform
from brownzyme._engine.store import add, remove
from brownzyme._engine.travel import travel
from brownzyme._engine.world import LOG_FULL, PAUSED, RUNNING, World

MOST_EFFORT = 50_000_000
"""Roughly the nanoseconds after which a kernel returns, for the progress bar and Ctrl-C."""


@kernel
def schedule(w: World) -> None:
    """Draw the time of the next proposal. Waiting has no memory, so this is redone whenever a count changes."""
    clock, hazard = w.clock[0], w.kinds[w.stores.size].rate
    for kind in range(w.stores.size):
        hazard += w.kinds[kind].rate * w.stores[kind].count
    clock.hazard = hazard
    clock.due = clock.now + exponential(w) / hazard if hazard > 0 else math.inf


@kernel
def add_candidate(w: World, pair: int, a: int, b: int) -> None:
    clock = w.clock[0]
    if clock.candidates < w.candidates.size:
        row = w.candidates[clock.candidates]
        row.pair, row.a, row.b = pair, a, b
        row.id_a, row.id_b = w.ids[w.stores[w.pairs[pair].a].start + a], w.ids[w.stores[w.pairs[pair].b].start + b]
    clock.candidates += 1


@kernel
def react(w: World) -> bool:
    """Run to the end of the step, and say whether it was reached. If not, the status says why."""
    clock = w.clock[0]
    while clock.status == RUNNING:
        if clock.candidates > 0 and clock.next_pair < 0:
            clock.next_pair = clock.step - (clock.step - clock.now) * math.exp(-exponential(w) / clock.candidates)
        if clock.candidates > 0 and clock.next_pair <= clock.due:
            clock.now, clock.next_pair = clock.next_pair, -1.0
            channel, site, contacts = _test_pair(w)
            if channel < 0:
                continue
        elif clock.due <= clock.step:
            clock.now = clock.due
            channel, site, contacts = _propose(w)
        else:
            clock.now = clock.step
            return True
        if channel >= 0:
            _fire(w, w.channels[channel], site, contacts)
        schedule(w)
        clock.effort += 100 + w.stores.size
        if clock.effort > MOST_EFFORT and clock.status == RUNNING:
            clock.status = PAUSED
    return False


@kernel
def _local_value(w: World, channel: Any, site: Vector, contacts: Contacts) -> float:
    if not in_place(w, channel.inside, channel.outside, site):
        return 0.0
    for row in range(channel.needs, channel.needs_end):
        if w.stores[w.needs[row].kind].count < w.needs[row].count:
            return 0.0
    value = channel.constant
    for factor in range(channel.factors, channel.factors_end):
        if value > 0:
            value *= factor_value(w, factor, site, contacts)
    return value


@kernel
def _constant_needed(w: World, pair: Any, a: Vector, b: Vector) -> float:
    """The rate constant whose step-corrected radius is this pair's distance."""
    apart = separation(w, a, b)
    radius = math.sqrt(dot(apart, apart))
    if w.setup[0].walled:
        # A ball that a wall cuts grows until it holds the same volume. Either molecule may be its centre.
        centre = a if uniform(w) < 0.5 else b
        radius = (ball_volume(w, w.kinds[pair.a].compartment, centre, radius, True) / BALL) ** (1 / 3)
    ratio = radius / pair.spread
    if not ratio > math.exp(-RADIUS_SPAN):
        return pair.smoluchowski * radius * 2 / 3 * ratio * ratio
    at = (math.log(ratio) + RADIUS_SPAN) * RADIUS_STEPS
    if at >= w.radii.size - 1:
        return pair.smoluchowski * radius * (1 + math.expm1(w.radii[-1]) * math.exp(RADIUS_SPAN) / ratio)
    row = int(at)
    return pair.smoluchowski * radius * math.exp(w.radii[row] + (at - row) * (w.radii[row + 1] - w.radii[row]))


@inlined
def _pick(w: World, count: int) -> int:
    return min(int(uniform(w) * count), count - 1)


@kernel
def _test_pair(w: World) -> tuple[int, Vector, Contacts]:
    """Test one waiting pair. Returns the channel that fires, or -1."""
    clock = w.clock[0]
    chosen = _pick(w, clock.candidates)
    row = w.candidates[chosen]
    pair, a, b, id_a, id_b = w.pairs[row.pair], row.a + 0, row.b + 0, row.id_a, row.id_b
    clock.candidates -= 1
    clock.effort += 50
    w.candidates[chosen] = w.candidates[clock.candidates]
    slot_a, slot_b = w.stores[pair.a].start + a, w.stores[pair.b].start + b
    first, second = position(w, slot_a), position(w, slot_b)
    contacts = (pair.a, b, pair.b, a) if pair.a == pair.b and uniform(w) < 0.5 else (pair.a, a, pair.b, b)
    if w.ids[slot_a] != id_a or w.ids[slot_b] != id_b:
        return -1, first, contacts
    site = second if pair.share == 1 else wrapped(w, along(first, pair.share, separation(w, first, second)))
    if not w.setup[0].plain and locate(w, site) != w.kinds[pair.a].compartment:
        # The line between them passes through another compartment.
        return -1, first, contacts
    needed, total = _constant_needed(w, pair, first, second), 0.0
    if needed > pair.bound:
        return -1, site, contacts
    for channel in range(pair.channels, pair.channels_end):
        total += _local_value(w, w.channels[channel], site, contacts)
        w.weights[channel] = total
    if total <= needed:
        return -1, site, contacts
    channel, target = pair.channels, uniform(w) * total
    while w.weights[channel] < target:
        channel += 1
    return channel, site, contacts


@kernel
def _propose(w: World) -> tuple[int, Vector, Contacts]:
    """Propose an event at a molecule or at a random point. Returns the channel if it is accepted, or -1."""
    kind, target = w.stores.size, uniform(w) * w.clock[0].hazard - w.kinds[w.stores.size].rate
    for other in range(w.stores.size):
        if target > 0 and w.kinds[other].rate * w.stores[other].count > 0:
            kind, target = other, target - w.kinds[other].rate * w.stores[other].count
    index, target = w.kinds[kind].channels, uniform(w) * w.kinds[kind].rate
    while index < w.kinds[kind].channels_end - 1 and target > w.channels[index].proposals:
        index, target = index + 1, target - w.channels[index].proposals
    channel = w.channels[index]
    if kind == w.stores.size:
        site, contacts = random_point(w, vector(channel.low), vector(channel.sides)), (-1, -1, -1, -1)
        if channel.sides[0] > 0 and locate(w, site) != channel.compartment:
            return -1, site, contacts
    else:
        store = w.stores[kind]
        molecule = _pick(w, store.end)
        while w.ids[store.start + molecule] < 0:
            molecule = _pick(w, store.end)
        catch_up(w, kind, molecule)
        site, contacts = position(w, store.start + molecule), (kind, molecule, -1, -1)
    return index if uniform(w) < _local_value(w, channel, site, contacts) else -1, site, contacts


@kernel
def random_point(w: World, low: Vector, size: Vector) -> Vector:
    return low[0] + size[0] * uniform(w), low[1] + size[1] * uniform(w), low[2] + size[2] * uniform(w)


@kernel
def _fire(w: World, channel: Any, site: Vector, contacts: Contacts) -> None:
    clock = w.clock[0]
    if channel.unbinds >= 0:
        if not _unbind(w, w.pairs[channel.unbinds], site):
            return
        remove(w, contacts[0], contacts[1])
    else:
        placed = contacts[0] >= 0
        for row in range(channel.needs, channel.needs_end):
            need = w.needs[row]
            for _ in range(need.taken):
                nearest(w, need.kind, site, 1, contacts)
                if not placed:
                    site, placed = position(w, w.stores[need.kind].start + w.near_indices[0]), True
                remove(w, need.kind, w.near_indices[0])
        if contacts[0] >= 0 and not channel.keeps_a:
            remove(w, contacts[0], contacts[1])
        if contacts[2] >= 0 and not channel.keeps_b:
            remove(w, contacts[2], contacts[3])
        line = direction(w) if channel.opposed else site
        for row in range(channel.products, channel.products_end):
            product, point = w.products[row], site
            if product.offset != 0:
                step = scaled(product.offset, line if channel.opposed else direction(w))
                point = travel(w, product.kind, site, step, 0.0, next_bits(w))[0]
            _release(w, product, point)
    if w.log.size:
        event = w.log[clock.logged]
        event.time, event.reaction = clock.now * w.setup[0].step, channel.reaction
        event.position[0], event.position[1], event.position[2] = site
        clock.logged += 1
        if clock.logged == w.log.size and clock.status == RUNNING:
            clock.status = LOG_FULL


@kernel
def _release(w: World, product: Any, point: Vector) -> None:
    """Add a product, once it has diffused for the rest of the step."""
    kind, variance = product.kind, product.variance * (w.clock[0].step - w.clock[0].now)
    if variance > 0:
        point, compartment = travel(
            w, kind, point, scaled(math.sqrt(variance), normal_vector(w)), variance, next_bits(w)
        )
        if compartment < 0:
            return
        kind += (compartment - w.kinds[kind].compartment) * w.setup[0].species
    add(w, kind, point, -1)


@kernel
def _unbind(w: World, pair: Any, site: Vector) -> bool:
    """Propose a pair uniformly within reach, and accept it if it would bind. That gives detailed balance."""
    apart = scaled(pair.reach * uniform(w) ** (1 / 3), direction(w))
    first, second = wrapped(w, along(site, -pair.share, apart)), wrapped(w, along(site, 1 - pair.share, apart))
    compartment = w.kinds[pair.a].compartment
    if locate(w, first) != compartment or locate(w, second) != compartment:
        return False
    if _constant_needed(w, pair, first, second) >= pair.bound:
        return False
    add(w, pair.a, first, -1)
    add(w, pair.b, second, -1)
    return True
