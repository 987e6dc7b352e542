"""Moves one molecule whose position is needed at a given time. Times are in steps."""

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.geometry.motion import travel
from brownzyme._engines.particles.geometry.surfaces import settle
from brownzyme._engines.particles.state.molecules import STACKED, UNRELATED, position, slot_of, time_of
from brownzyme._engines.particles.state.particles import Particles, add, population_in, put, transfer
from brownzyme._engines.particles.state.random import next_bits, normal_vector, uniform
from brownzyme._engines.particles.vectors import Vector

_ROUNDING = 1e-6  # of a step
_RELATIVE_ROUNDING = 1e-15  # of the time, which matters late in a long run
_CORNER_SUBSTEPS = 10  # Each has four times the variance of all before it, so the first is a thousandth as long.


@inlined
def _is_unmoved(particles: Particles, population: int, slot: int) -> bool:
    """Return whether a molecule still lies where it was made or put."""
    earliest = time_of(particles.molecules, population, slot) * (1 - _RELATIVE_ROUNDING) - _ROUNDING
    return particles.molecules.born[slot] >= earliest * particles.setup.step


@inlined
def may_be_cornered(particles: Particles, population: int, slot: int) -> bool:
    """Return whether a molecule has yet to leave a given point of a surface that has corners."""
    has_corners = particles.populations[population].has_corners
    return has_corners and particles.molecules.makers[slot] != UNRELATED and _is_unmoved(particles, population, slot)


@exported
def advance(particles: Particles, population: int, index: int, time: float, reacting: bool) -> tuple[int, int]:
    """Diffuse a molecule that is in no protective domain up to a time. Return its population and index afterwards.

    Both are -1 if a wall has absorbed it. `reacting` says whether listed pairs may refer to it.

    A straight step from beside a corner of a surface favours some of the faces that meet there. So the first move on
    such a surface is made of substeps that grow from a very short one, which lets the direction be forgotten.
    """
    molecules, random, traits = particles.molecules, particles.random, particles.populations[population]
    slot = slot_of(molecules, population, index)
    variance = traits.rms_step**2 * (time - time_of(molecules, population, slot))
    if not variance > 0:
        return population, index
    point, compartment, done = position(molecules, slot), traits.compartment, 0.0
    later = _CORNER_SUBSTEPS if may_be_cornered(particles, population, slot) else 0
    while later >= 0:
        part = (variance / (1 << 2 * later) if later else variance) - done
        normal = normal_vector(random)
        point, compartment = travel(particles.space, population, random, point, normal, part, next_bits(random))
        done += part
        later -= 1
    if compartment == traits.compartment:
        put(particles, population, index, point, time)
        return population, index
    slot = transfer(particles, population, index, point, time, compartment, reacting)
    if slot < 0:
        return -1, -1
    beyond = population_in(particles, population, compartment)
    return beyond, slot - molecules.stores[beyond].start


@exported
def spread_stacked(particles: Particles) -> None:
    """Diffuse each molecule that has just been put at a point to a random moment of the coming step.

    Their first test then finds them as they are on average during that step, and not all on top of each other.
    """
    molecules, clock = particles.molecules, particles.clock
    for population in range(molecules.stores.size):
        store, traits = molecules.stores[population], particles.populations[population]
        if not (traits.is_searched and traits.rms_step > 0):
            continue
        for index in range(store.end):
            slot = store.start + index
            is_stacked = molecules.makers[slot] == STACKED and molecules.ids[slot] >= 0
            if is_stacked and molecules.updated[slot] <= clock.moved and _is_unmoved(particles, population, slot):
                length = particles.setup.long_step if traits.takes_long_steps else clock.end - clock.moved
                time = clock.moved + uniform(particles.random) * length
                advance(particles, population, index, time, False)


@kernel
def release(particles: Particles, population: int, point: Vector, earlier: float, born: float, maker: int) -> int:
    """Add a molecule that diffuses from the present moment on, and return its slot.

    If the point is where something lay at the start of its step, that has been diffusing too. The new molecule starts
    so many steps `earlier` to make up for that motion.
    """
    time, traits = particles.clock.now - earlier, particles.populations[population]
    point = settle(particles.space, traits.location, point)
    # After a long step, that may be before the time to which the new molecule's population has been moved.
    lacking = traits.rms_step**2 * (particles.molecules.stores[population].synced - time)
    if lacking > 0 and particles.setup.long_step > 1 and not traits.crosses_membranes:
        random = particles.random
        end, compartment = travel(
            particles.space, population, random, point, normal_vector(random), lacking, next_bits(random)
        )
        point = end if compartment == traits.compartment else point
    return add(particles, population, point, time, born, maker)
