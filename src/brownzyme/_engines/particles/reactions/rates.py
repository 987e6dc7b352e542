"""A channel's rate at one place, and the recording of the errors that its events have."""

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.control.audit import audit_estimate
from brownzyme._engines.particles.control.steps import record_errors
from brownzyme._engines.particles.geometry.regions import in_place
from brownzyme._engines.particles.geometry.surfaces import lies_on
from brownzyme._engines.particles.neighbours.nearest import Partners
from brownzyme._engines.particles.reactions.chemistry import NO_EVENT, Chemistry
from brownzyme._engines.particles.reactions.estimates import AS_SIMULATED, local_factor
from brownzyme._engines.particles.reactions.time_factors import time_factor_now
from brownzyme._engines.particles.reactions.well_mixed import has_reactants
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._engines.particles.state.random import uniform
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables.encounters import Encounter

NOT_AUDITED = 0.0


@kernel
def times_factors(
    particles: Particles, chemistry: Chemistry, index: int, constant: float, site: Vector, point: Vector,
    partners: Partners, scale: float,
) -> float:  # fmt: skip
    """Return a constant times a channel's factors, which are estimated at `point`, or 0 if it cannot happen at `site`.

    Times `scale`, the result is about the probability of an event, which the audit needs unless it is NOT_AUDITED.
    """
    channel, latest = chemistry.rules.channels[index], chemistry.estimates.latest
    if not in_place(particles.space, channel.inside, channel.outside, channel.side_test, channel.surface, site):
        return 0.0
    if channel.needs_its_surface and not lies_on(particles.space, channel.surface, site):
        return 0.0
    if not has_reactants(particles, chemistry.rules, channel):
        return 0.0
    value = constant
    if channel.time_factor >= 0 or channel.time_inputs < channel.time_inputs_end:
        value *= time_factor_now(particles, chemistry, index)
    latest.constant, latest.extent = value, 0.0
    if channel.factors < channel.factors_end:
        for factor in range(channel.factors, channel.factors_end):
            if value > 0:
                value *= local_factor(particles, chemistry, factor, point, partners, AS_SIMULATED)
        if scale != NOT_AUDITED:
            audit_estimate(particles, chemistry, index, point, partners, value, scale)
    return value


@inlined
def local_constant(
    particles: Particles,
    chemistry: Chemistry,
    index: int,
    site: Vector,
    point: Vector,
    partners: Partners,
    scale: float,
) -> float:
    """Return the local rate constant of a channel that belongs to an encounter, as `times_factors` does."""
    constant = chemistry.rules.channels[index].rate_constant
    return times_factors(particles, chemistry, index, constant, site, point, partners, scale)


@kernel
def choose_channel(
    particles: Particles, chemistry: Chemistry, encounter: Encounter, site: Vector, partners: Partners, scale: float
) -> tuple[int, float]:
    """Return one of an encounter's channels, drawn by their rate constants at a site, and the sum of those."""
    chosen, total = NO_EVENT, 0.0
    chemistry.estimates.latest.turnover = 0.0
    for channel in range(encounter.channels, encounter.channels_end):
        constant = local_constant(particles, chemistry, channel, site, site, partners, scale)
        total += constant
        if is_drawn(particles, constant, total):
            chosen = channel
    return chosen, total


@inlined
def is_drawn(particles: Particles, weight: float, total: float) -> bool:
    """Return whether an item replaces the one drawn so far, given its weight and the total that includes it."""
    return weight > 0 and (weight == total or weight > total * uniform(particles.random))


@inlined
def note_event(
    particles: Particles, chemistry: Chemistry, index: int, fired: bool, waiting: float, conflicts: float
) -> None:
    """Record the errors of an event whose rate has just been estimated, or of one that a conflict has prevented."""
    channel, carriers = chemistry.rules.channels[index], 0
    if chemistry.estimates.latest.extent > 0:
        carriers = max(particles.molecules.stores[channel.carrier].count, 1)
    record_errors(chemistry.control, index, channel, particles.clock.step, fired, waiting, conflicts, carriers)
