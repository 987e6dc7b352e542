"""Puts molecules into protective domains, and bursts those when a position is needed."""

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.motion import shift
from brownzyme._engines.particles.motion.first_passage import exit_time, position_inside
from brownzyme._engines.particles.state.domains import activate, dequeue, enqueue
from brownzyme._engines.particles.state.molecules import position, slot_of
from brownzyme._engines.particles.state.particles import Particles, build_cell_list, put
from brownzyme._engines.particles.vectors import scaled


@kernel
def protect(particles: Particles, population: int, index: int, radius: float) -> None:
    """Put a molecule at the centre of a domain, and draw the time at which it leaves."""
    moved, slot = particles.clock.moved, slot_of(particles.molecules, population, index)
    particles.domains.by_slot[slot].radius = radius
    particles.molecules.updated[slot] = moved
    tau = exit_time(particles.random, particles.domains.exit_times)
    steps = tau * 2 * (radius / particles.populations[population].rms_step) ** 2
    enqueue(particles.domains, particles.molecules, moved + steps, population, index)


@exported
def burst(particles: Particles, population: int, index: int) -> None:
    """Burst a molecule's domain, if it has one, which gives it a position at the start of the present step."""
    molecules, domains, moved = particles.molecules, particles.domains, particles.clock.moved
    slot = slot_of(molecules, population, index)
    radius, steps = domains.by_slot[slot].radius, moved - molecules.updated[slot]
    if not radius > 0:
        return
    dequeue(domains, molecules, domains.by_slot[slot].queued)
    activate(domains, molecules, population, index)
    if steps:
        tau = 0.5 * steps * (particles.populations[population].rms_step / radius) ** 2
        step = scaled(radius, position_inside(particles.random, tau))
        point = shift(particles.space, population, particles.random, position(molecules, slot), step)
        put(particles, population, index, point, moved)


@exported
def burst_all(particles: Particles, population: int) -> None:
    """Burst all the domains of a protected population."""
    store = particles.molecules.stores[population]
    for index in range(store.end):
        if particles.molecules.ids[store.start + index] >= 0:
            burst(particles, population, index)


@exported
def activate_all(particles: Particles, population: int) -> None:
    """List every molecule of a protected population as active, which is how a settled state is taken up."""
    store = particles.molecules.stores[population]
    build_cell_list(particles, population)
    for index in range(store.end):
        particles.domains.by_slot[store.start + index].active = -1
        activate(particles.domains, particles.molecules, population, index)
