"""The reactions of one step, shared by both particle engines.

Molecules stand still while the step's span is filled in continuous time. Proposals with at most one contact arrive
as a Poisson process, and each pair within reach is tested once, at a uniformly random moment. So no index or order
favours an outcome, and first-order networks are exact at any step.
"""

import math
from typing import Any

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._compiled.tables import WAITING
from brownzyme._engine.audit import audit_taking
from brownzyme._engine.contact import local_value, test_pair, unbind
from brownzyme._engine.control import measure
from brownzyme._engine.domains import catch_up
from brownzyme._engine.geometry import locate, vector
from brownzyme._engine.grid import position
from brownzyme._engine.neighbours import Contacts, nearest
from brownzyme._engine.random import Vector, exponential, next_bits, normal_vector, uniform
from brownzyme._engine.store import add, consume, is_newborn
from brownzyme._engine.travel import travel
from brownzyme._engine.world import LOG_FULL, ORPHAN, PAUSED, RUNNING, World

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
def react(w: World) -> bool:
    """Run to the end of the step, and say whether it was reached. If not, the status says why."""
    clock = w.clock[0]
    while clock.status == RUNNING:
        if clock.candidates > 0 and clock.next_pair < 0:
            clock.next_pair = clock.step - (clock.step - clock.now) * math.exp(-exponential(w) / clock.candidates)
        if clock.candidates > 0 and clock.next_pair <= clock.due:
            clock.now, clock.next_pair = clock.next_pair, -1.0
            channel, site, contacts = _test_any_pair(w)
            if channel < 0:
                continue
        elif clock.due <= clock.step:
            clock.now = clock.due
            channel, site, contacts = _propose(w)
        else:
            clock.now = clock.step
            return True
        if channel >= 0:
            _fire(w, channel, site, contacts)
        schedule(w)
        clock.effort += 100 + w.stores.size
        if clock.effort > MOST_EFFORT and clock.status == RUNNING:
            clock.status = PAUSED
    return False


@inlined
def _pick(w: World, count: int) -> int:
    return min(int(uniform(w) * count), count - 1)


@kernel
def _test_any_pair(w: World) -> tuple[int, Vector, Contacts]:
    clock = w.clock[0]
    chosen = _pick(w, clock.candidates)
    outcome = test_pair(w, w.candidates[chosen])
    clock.candidates -= 1
    clock.effort += 50
    w.candidates[chosen] = w.candidates[clock.candidates]
    return outcome


@kernel
def _propose(w: World) -> tuple[int, Vector, Contacts]:
    """Propose an event at a molecule or at a random point. Returns the channel if it is accepted, or -1."""
    clock = w.clock[0]
    kind, target = w.stores.size, uniform(w) * clock.hazard - w.kinds[w.stores.size].rate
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
    clock.churn = 0.0
    chance = local_value(w, index, site, site, contacts, 1.0)
    if not uniform(w) < chance:
        return -1, site, contacts
    # A chance above 1 asked for more proposals than the step allows.
    waiting, clashing = channel.sensitivity * clock.churn + max(1 - 1 / chance, 0.0), 0.0
    if contacts[0] >= 0:
        # Its contact stands still for the whole step, and may not have moved at all.
        waiting += channel.weights[WAITING] * is_newborn(w, w.stores[kind].start + contacts[1], 1)
        clashing = 0.0 if channel.keeps_a or channel.unbinds >= 0 else chance * channel.proposals / 2
    measure(w, index, True, waiting, clashing)
    return index, site, contacts


@kernel
def random_point(w: World, low: Vector, size: Vector) -> Vector:
    return low[0] + size[0] * uniform(w), low[1] + size[1] * uniform(w), low[2] + size[2] * uniform(w)


@kernel
def _fire(w: World, index: int, site: Vector, contacts: Contacts) -> None:
    """Products start where they are made, and remember when and by which catalyst."""
    clock, channel = w.clock[0], w.channels[index]
    born = _time_of_birth(w)
    if channel.unbinds >= 0:
        if not unbind(w, channel, site, born):
            return
        consume(w, contacts[0], contacts[1])
    else:
        placed, parent = contacts[0] >= 0, ORPHAN
        for row in range(channel.needs, channel.needs_end):
            need = w.needs[row]
            may_hide = need.taken > 0 and w.shapes[channel.compartment].sight < math.inf
            if may_hide and nearest(w, need.kind, site, need.taken, contacts, False) < need.taken:
                return
        for row in range(channel.needs, channel.needs_end):
            need = w.needs[row]
            for _ in range(need.taken):
                if nearest(w, need.kind, site, 1, contacts, False):
                    taken, squared = w.near_indices[0], w.near_distances[0]
                    if not placed:
                        site, placed = position(w, w.stores[need.kind].start + taken), True
                    if need.unread and w.setup[0].uneven:
                        audit_taking(w, index, need.kind, taken, squared)
                    consume(w, need.kind, taken)
        for at, kept in ((0, channel.keeps_a), (2, channel.keeps_b)):
            kind, molecule = contacts[at], contacts[at + 1]
            if kind >= 0 and kept:
                parent = w.ids[w.stores[kind].start + molecule]
            elif kind >= 0:
                consume(w, kind, molecule)
        for row in range(channel.products, channel.products_end):
            _release(w, w.products[row], site, born, parent)
    if w.log.size:
        event = w.log[clock.logged]
        event.time, event.reaction = clock.now * w.setup[0].step, channel.reaction
        event.position[0], event.position[1], event.position[2] = site
        clock.logged += 1
        if clock.logged == w.log.size and clock.status == RUNNING:
            clock.status = LOG_FULL


@inlined
def _time_of_birth(w: World) -> float:
    """The present time, kept within the present step whatever the rounding."""
    clock, step = w.clock[0], w.setup[0].step
    return max(clock.now * step, (clock.step - 1) * step * (1 + 4e-16), 1e-300)


@kernel
def _release(w: World, product: Any, point: Vector, born: float, parent: int) -> None:
    """Add a product, once it has diffused for the rest of the step."""
    kind, variance = product.kind, product.variance * (w.clock[0].step - w.clock[0].now)
    if variance > 0:
        point, compartment = travel(w, kind, point, normal_vector(w), variance, next_bits(w))
        if compartment < 0:
            return
        kind += (compartment - w.kinds[kind].compartment) * w.setup[0].species
    add(w, kind, point, born, parent)
