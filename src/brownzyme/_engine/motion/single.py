"""Moves one molecule whose place is needed: a lazy one, a new one, or one in a protective domain."""

from brownzyme._compiled.policy import kernel
from brownzyme._engine.motion.passage import exit_time, position_inside
from brownzyme._engine.space.questions import settle, shift, travel
from brownzyme._engine.state.domains import activate, dequeue, enqueue
from brownzyme._engine.state.molecules import position
from brownzyme._engine.state.population import Population, add, put
from brownzyme._engine.state.random import next_bits, normal_vector
from brownzyme._engine.vectors import Vector, scaled


@kernel
def protect(p: Population, kind: int, index: int, radius: float) -> None:
    """Put a molecule at the centre of a domain, and draw the time at which it leaves."""
    step, slot = p.clock[0].step, p.molecules.stores[kind].start + index
    p.domains.by_slot[slot].radius, p.molecules.when[slot] = radius, step
    steps = exit_time(p.random, p.domains.exit_times) * 2 * (radius / p.kinds[kind].sigma) ** 2
    enqueue(p.domains, p.molecules, step + steps, kind, index)


@kernel
def catch_up_lazy(p: Population, kind: int, index: int) -> None:
    slot, random = p.molecules.stores[kind].start + index, p.random
    variance = p.kinds[kind].sigma ** 2 * (p.clock[0].step - p.molecules.when[slot])
    if variance > 0:
        start, normal = position(p.molecules, slot), normal_vector(random)
        put(p, kind, index, travel(p.space, random, kind, start, normal, variance, next_bits(random))[0])


@kernel
def catch_up(p: Population, kind: int, index: int) -> None:
    """Make a molecule's stored place its present one: move it if it is lazy, and burst its domain if it has one."""
    molecules, random, sigma = p.molecules, p.random, p.kinds[kind].sigma
    slot = molecules.stores[kind].start + index
    if p.kinds[kind].lazy:
        catch_up_lazy(p, kind, index)
    elif p.setup[0].hybrid and p.domains.by_slot[slot].radius > 0:
        radius, lag = p.domains.by_slot[slot].radius, p.clock[0].step - molecules.when[slot]
        dequeue(p.domains, molecules, p.domains.by_slot[slot].queued)
        activate(p.domains, molecules, kind, index)
        if lag:
            step = scaled(radius, position_inside(random, 0.5 * lag * (sigma / radius) ** 2))
            put(p, kind, index, shift(p.space, random, kind, position(molecules, slot), step))


@kernel
def burst_all(p: Population, kind: int) -> None:
    store = p.molecules.stores[kind]
    for index in range(store.end):
        if p.molecules.ids[store.start + index] >= 0:
            catch_up(p, kind, index)


@kernel
def release(p: Population, kind: int, point: Vector, variance: float, born: float, maker: int) -> int:
    """Add a molecule, once it has diffused for the rest of the step. `variance` is that of a whole step.

    Returns its slot, or -1 if it was absorbed.
    """
    point = settle(p.space, p.kinds[kind].domain, point)
    variance, random = variance * (p.clock[0].step - p.clock[0].now), p.random
    if variance > 0:
        point, compartment = travel(p.space, random, kind, point, normal_vector(random), variance, next_bits(random))
        if compartment < 0:
            return -1
        kind += (compartment - p.kinds[kind].compartment) * p.setup[0].species
    return add(p, kind, point, born, maker)
