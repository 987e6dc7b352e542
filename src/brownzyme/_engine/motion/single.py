"""Moves one molecule whose position is needed at a given time. Times are in steps."""

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.motion.passage import exit_time, position_inside
from brownzyme._engine.space.questions import settle, shift, travel
from brownzyme._engine.state.domains import activate, dequeue, enqueue
from brownzyme._engine.state.molecules import STACKED, UNRELATED, position, time_of
from brownzyme._engine.state.population import Population, add, kind_in, put, transfer
from brownzyme._engine.state.random import next_bits, normal_vector, uniform
from brownzyme._engine.vectors import Vector, scaled

_ROUNDING, _RELATIVE_ROUNDING = 1e-6, 1e-15  # of a step; and of the time, which counts late in a long run
_FIRST_SUBSTEPS = 10  # each has four times the variance of all before it, so the first is a thousandth as long


@kernel
def protect(p: Population, kind: int, index: int, radius: float) -> None:
    """Put a molecule at the centre of a domain, and draw the time at which it leaves."""
    moved, slot = p.clock[0].moved, p.molecules.stores[kind].start + index
    p.domains.by_slot[slot].radius, p.molecules.when[slot] = radius, moved
    steps = exit_time(p.random, p.domains.exit_times) * 2 * (radius / p.kinds[kind].sigma) ** 2
    enqueue(p.domains, p.molecules, moved + steps, kind, index)


@kernel
def catch_up(p: Population, kind: int, index: int) -> None:
    """Burst a molecule's domain, if it has one, which gives it a position at the start of the present step."""
    molecules, random, sigma, moved = p.molecules, p.random, p.kinds[kind].sigma, p.clock[0].moved
    slot = molecules.stores[kind].start + index
    if p.setup[0].hybrid and not p.kinds[kind].lazy and p.domains.by_slot[slot].radius > 0:
        radius, lag = p.domains.by_slot[slot].radius, moved - molecules.when[slot]
        dequeue(p.domains, molecules, p.domains.by_slot[slot].queued)
        activate(p.domains, molecules, kind, index)
        if lag:
            step = scaled(radius, position_inside(random, 0.5 * lag * (sigma / radius) ** 2))
            put(p, kind, index, shift(p.space, random, kind, position(molecules, slot), step), moved)


@kernel
def burst_all(p: Population, kind: int) -> None:
    store = p.molecules.stores[kind]
    for index in range(store.end):
        if p.molecules.ids[store.start + index] >= 0:
            catch_up(p, kind, index)


@inlined
def is_unmoved(p: Population, kind: int, slot: int) -> bool:
    """Return whether a molecule still lies where it was made or put."""
    earliest = time_of(p.molecules, kind, slot) * (1 - _RELATIVE_ROUNDING) - _ROUNDING
    return p.molecules.born[slot] >= earliest * p.setup[0].step


@inlined
def may_be_cornered(p: Population, kind: int, slot: int) -> bool:
    """Return whether a molecule has yet to leave a given point of a surface with corners."""
    return p.kinds[kind].cornered and p.molecules.makers[slot] != UNRELATED and is_unmoved(p, kind, slot)


@kernel
def advance(p: Population, kind: int, index: int, time: float, reacting: bool) -> tuple[int, int]:
    """Diffuse a molecule that is in no domain up to a time, and return its kind and its index afterwards.

    The kind is -1 if a wall has absorbed it. `reacting` says whether listed pairs may refer to it.

    A straight step from beside a corner of a surface favours some of the faces that meet there. So the first move on
    such a surface is made of substeps that grow from a very short one, which lets the direction be forgotten.
    """
    molecules, random, compartment = p.molecules, p.random, p.kinds[kind].compartment
    slot = molecules.stores[kind].start + index
    variance = p.kinds[kind].sigma ** 2 * (time - time_of(molecules, kind, slot))
    if not variance > 0:
        return kind, index
    point, done = position(molecules, slot), 0.0
    later = _FIRST_SUBSTEPS if may_be_cornered(p, kind, slot) else 0
    while later >= 0:
        part = (variance / (1 << 2 * later) if later else variance) - done
        point, compartment = travel(p.space, random, kind, point, normal_vector(random), part, next_bits(random))
        done, later = done + part, later - 1
    if compartment == p.kinds[kind].compartment:
        put(p, kind, index, point, time)
        return kind, index
    slot = transfer(p, kind, index, point, time, compartment, reacting)
    if slot < 0:
        return -1, -1
    beyond = kind_in(p, kind, compartment)
    return beyond, slot - molecules.stores[beyond].start


@kernel
def spread_stacked(p: Population) -> None:
    """Diffuse each molecule that has just been put at a point to a random moment of the coming step.

    Their first test then finds them as they are on average during that step, and not all on top of each other.
    """
    molecules, moved = p.molecules, p.clock[0].moved
    for kind in range(molecules.stores.size):
        store = molecules.stores[kind]
        for index in range(store.end if p.kinds[kind].lingers and p.kinds[kind].sigma > 0 else 0):
            slot = store.start + index
            stacked = molecules.makers[slot] == STACKED and molecules.ids[slot] >= 0
            if stacked and molecules.when[slot] <= moved and is_unmoved(p, kind, slot):
                advance(p, kind, index, moved + uniform(p.random) * (p.clock[0].end - moved), False)


@kernel
def release(p: Population, kind: int, point: Vector, carried: float, born: float, maker: int) -> int:
    """Add a molecule that diffuses from the present moment on, and return its slot.

    If the point is where something lay at the start of the step, that has been diffusing too. `carried` is its
    diffusion coefficient over the new molecule's, which makes up that part of the motion.
    """
    clock = p.clock[0]
    when = clock.now - carried * (clock.now - clock.moved)
    return add(p, kind, settle(p.space, p.kinds[kind].domain, point), when, born, maker)
