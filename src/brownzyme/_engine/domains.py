"""Protective domains, and the queue of their exits."""

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.geometry import scaled
from brownzyme._engine.grid import position, put
from brownzyme._engine.passage import exit_time, position_inside
from brownzyme._engine.random import next_bits, normal_vector
from brownzyme._engine.store import activate
from brownzyme._engine.travel import shift, travel
from brownzyme._engine.world import World


@inlined
def _enter(w: World, place: int, time: float, kind: int, index: int) -> None:
    entry = w.queue[place]
    entry.time, entry.kind, entry.index = time, kind, index
    w.domains[w.stores[kind].start + index].queued = place


@kernel
def _sift(w: World, place: int, time: float, kind: int, index: int) -> None:
    """Put an exit into the binary heap, starting from an empty place."""
    queue, size = w.queue, w.clock[0].queued
    while place > 0 and queue[(place - 1) >> 1].time > time:
        parent = queue[(place - 1) >> 1]
        _enter(w, place, parent.time, parent.kind, parent.index)
        place = (place - 1) >> 1
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and queue[child + 1].time < queue[child].time
        if queue[child].time >= time:
            break
        _enter(w, place, queue[child].time, queue[child].kind, queue[child].index)
        place = child
    _enter(w, place, time, kind, index)


@kernel
def dequeue(w: World, place: int) -> None:
    clock = w.clock[0]
    clock.queued -= 1
    if place < clock.queued:
        last = w.queue[clock.queued]
        _sift(w, place, last.time, last.kind, last.index)


@kernel
def protect(w: World, kind: int, index: int, radius: float) -> None:
    clock, slot = w.clock[0], w.stores[kind].start + index
    w.domains[slot].radius, w.when[slot] = radius, clock.step
    steps = exit_time(w) * 2 * (radius / w.kinds[kind].sigma) ** 2
    clock.queued += 1
    _sift(w, clock.queued - 1, clock.step + steps, kind, index)


@kernel
def catch_up(w: World, kind: int, index: int) -> None:
    """Make a molecule's stored place its present one: move it if it is lazy, and burst its domain if it has one."""
    store, sigma = w.stores[kind], w.kinds[kind].sigma
    slot = store.start + index
    if w.kinds[kind].lazy:
        variance = sigma * sigma * (w.clock[0].step - w.when[slot])
        if variance > 0:
            put(w, store, index, travel(w, kind, position(w, slot), normal_vector(w), variance, next_bits(w))[0])
    elif w.setup[0].hybrid and w.domains[slot].radius > 0:
        radius, lag = w.domains[slot].radius, w.clock[0].step - w.when[slot]
        dequeue(w, w.domains[slot].queued)
        activate(w, kind, index)
        if lag:
            step = scaled(radius, position_inside(w, 0.5 * lag * (sigma / radius) ** 2))
            put(w, store, index, shift(w, kind, position(w, slot), step))
