"""The hybrid engine: only molecules near a partner or a wall are stepped, and the rest wait in domains.

It keeps the stepped engine's grid of times. Domains of partners stay more than the pair's reach apart, and a
stepped molecule bursts any that it comes within reach of, so the same pairs are tested at the same times.
"""

import math

from brownzyme._compiled.policy import kernel
from brownzyme._compiled.tables import ABSORBING
from brownzyme._engine.candidates import add_candidate
from brownzyme._engine.domains import catch_up, dequeue, protect
from brownzyme._engine.geometry import along, clearance, dot, nearest_image, scaled, vector
from brownzyme._engine.grid import FEW, build_grid, gather, position, put
from brownzyme._engine.random import Vector, direction, next_bits, normal_vector
from brownzyme._engine.store import activate, compact, transfer
from brownzyme._engine.travel import shift, travel
from brownzyme._engine.world import CROWDED, World

_SMALLEST = 2.0  # deviations of one step; a smaller domain is left sooner than it repays its cost
_WALL_MARGIN = 4.0  # deviations, so that the part-step after an exit does not reach a membrane
_CRAMPED = 0.4  # burst a partner's domain that leaves less than this part of one's fair share of the gap


@kernel
def move(w: World) -> None:
    """Step the active molecules, and let those whose domain has ended diffuse on to the present grid time."""
    clock = w.clock[0]
    for entry in range(clock.active):
        kind, index = w.active[entry].kind + 0, w.active[entry].index + 0
        slot = w.stores[kind].start + index
        if w.kinds[kind].sigma > 0 and w.when[slot] != clock.step:
            _diffuse(w, kind, index, position(w, slot), w.kinds[kind].sigma)
    while clock.queued and w.queue[0].time <= clock.step:
        time, kind, index = w.queue[0].time, w.queue[0].kind + 0, w.queue[0].index + 0
        slot = w.stores[kind].start + index
        exit_step = scaled(w.domains[slot].radius, direction(w))
        dequeue(w, 0)
        activate(w, kind, index)
        start = shift(w, kind, position(w, slot), exit_step)
        _diffuse(w, kind, index, start, w.kinds[kind].sigma * math.sqrt(clock.step - time))
    clock.cursor = clock.candidates = 0


@kernel
def _diffuse(w: World, kind: int, index: int, start: Vector, sigma: float) -> None:
    point, compartment = travel(w, kind, start, normal_vector(w), sigma * sigma, next_bits(w))
    if compartment == w.kinds[kind].compartment:
        put(w, w.stores[kind], index, point)
    else:
        transfer(w, kind, index, point, compartment)


@kernel
def search(w: World) -> bool:
    """Look around each active molecule, and say whether the candidates fitted. Bursts join the list, and cascade."""
    clock = w.clock[0]
    while clock.cursor < clock.active:
        if clock.candidates + clock.total > w.candidates.size:
            clock.status = CROWDED
            return False
        kind, index = w.active[clock.cursor].kind + 0, w.active[clock.cursor].index + 0
        slot = w.stores[kind].start + index
        if w.ids[slot] >= 0:
            room = min(w.stores[kind].widest, _wall_room(w, kind, position(w, slot)))
            for partner in range(w.kinds[kind].partners, w.kinds[kind].partners_end):
                room = _look_around(w, w.partners[partner], kind, index, room)
            w.domains[slot].allowance = room
        clock.cursor += 1
        clock.effort += 150
    return True


@kernel
def _wall_room(w: World, kind: int, point: Vector) -> float:
    """How large a domain the walls allow. In a plain box, wrapping and folding it are exact."""
    setup, room = w.setup[0], math.inf
    if not setup.plain:
        return clearance(w, w.kinds[kind].compartment, point) - _WALL_MARGIN * w.kinds[kind].sigma
    for axis in range(3 if setup.absorbs else 0):
        for side in range(2):
            if setup.walls[axis, side] == ABSORBING:
                room = min(room, abs(point[axis] - side * setup.sides[axis]))
    return room


@kernel
def _look_around(w: World, which: int, kind: int, index: int, room: float) -> float:
    """List one molecule's candidates with one kind of partner, and return the room that they leave it."""
    pair, cursor = w.pairs[which], w.clock[0].cursor
    other_kind = pair.b if pair.a == kind else pair.a
    store, own = w.stores[other_kind], w.stores[kind].start + index
    point, period, per_period = position(w, own), vector(w.setup[0].period), vector(w.setup[0].per_period)
    fair = w.kinds[kind].sigma / (w.kinds[kind].sigma + w.kinds[other_kind].sigma)
    room = max(min(room, store.widest), 0.0) if fair else 0.0
    widest = store.widest if fair < 1 else 0.0
    for other in w.found[: gather(w, store, point, room + pair.reach + widest)]:
        slot = store.start + other
        domain = w.domains[slot]
        apart = nearest_image(along(position(w, slot), -1.0, point), period, per_period)
        gap = math.sqrt(dot(apart, apart)) - pair.reach
        if domain.radius > 0:
            if gap - domain.radius > min(room, _CRAMPED * fair * gap):
                # Taking all the room that is free would cramp the partner: a third slower on the paper's model.
                room = min(room, gap - domain.radius, fair * gap)
                continue
            catch_up(w, other_kind, other + 0)
            apart = nearest_image(along(position(w, slot), -1.0, point), period, per_period)
            gap = math.sqrt(dot(apart, apart)) - pair.reach
        if slot == own:
            continue
        if 0 <= domain.active < cursor:
            # It has already looked, and listed this pair. It may have seen only the domain that we were in.
            domain.allowance = min(domain.allowance, (1 - fair) * gap)
            room = min(room, gap - max(domain.allowance, 0.0))
        else:
            room = min(room, fair * gap)
            if gap < 0:
                add_candidate(w, which, index if pair.a == kind else other + 0, other + 0 if pair.a == kind else index)
    return room


@kernel
def tidy(w: World) -> None:
    """Give a domain to each active molecule that has room, and refit the storage of kinds that have changed."""
    clock, kept = w.clock[0], 0
    for entry in range(clock.active):
        kind, index = w.active[entry].kind + 0, w.active[entry].index + 0
        slot, sigma = w.stores[kind].start + index, w.kinds[kind].sigma
        domain = w.domains[slot]
        domain.active = -1
        if w.ids[slot] < 0 or (sigma == 0 and entry < clock.cursor and w.when[slot] != clock.step):
            continue
        if sigma > 0 and domain.allowance > _SMALLEST * sigma:
            protect(w, kind, index, domain.allowance)
        else:
            w.active[kept].kind, w.active[kept].index, domain.active = kind, index, kept
            kept += 1
    clock.active = kept
    for kind in range(w.stores.size if clock.changed else 0):
        store = w.stores[kind]
        if w.kinds[kind].lazy:
            compact(w, kind)
        elif store.end > 2 * store.count + 8 or not store.gridded_count // 2 <= store.count <= max(
            2 * store.gridded_count, FEW
        ):
            burst_all(w, kind)
            compact(w, kind)
            build_grid(w, kind)


@kernel
def burst_all(w: World, kind: int) -> None:
    store = w.stores[kind]
    for index in range(store.end):
        if w.ids[store.start + index] >= 0:
            catch_up(w, kind, index)
