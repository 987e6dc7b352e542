"""Two molecules on a surface or in a sheet, which react within a disc.

`_planning/reactions/surface_pair.py` explains why the radius b grows with the age of the younger molecule, and defines
the terms of its equation, 1 / k = R(b / s) / (2 D) + W(age). No radius is computed for a test. Each pair's separation
gives the rate constant that it needs, and the pair reacts if its own is larger:

    needed = (1 - depleted) / (R(sqrt(A / π) / s) / (2 D) + W)

A is the area of the surface within the separation, which is π b² only on a plane and away from its rim. If k has not
changed, `depleted` is 0. If it has, W is summed only since the change, and `depleted` is the sum of k(t) dW before
that.
"""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.geometry.places import locate
from brownzyme._engines.particles.geometry.surfaces import random_near
from brownzyme._engines.particles.geometry.view import can_meet, visible_measure
from brownzyme._engines.particles.neighbours.nearest import NO_PARTNERS, Partners
from brownzyme._engines.particles.reactions.chemistry import Chemistry
from brownzyme._engines.particles.reactions.competition import alone_share, mean_density
from brownzyme._engines.particles.reactions.interpolation import interpolated
from brownzyme._engines.particles.reactions.pairs import is_site_at_first
from brownzyme._engines.particles.reactions.rates import NOT_AUDITED, choose_channel
from brownzyme._engines.particles.reactions.volume_pair import BISECTIONS
from brownzyme._engines.particles.state.molecules import is_product, unbinding
from brownzyme._engines.particles.state.particles import Particles, add
from brownzyme._engines.particles.state.random import in_disc, uniform
from brownzyme._engines.particles.state.snapshot import CHANGES, History
from brownzyme._engines.particles.vectors import Vector, along, dot, minus, norm, vector, wrapped
from brownzyme._tables.encounters import (
    AGE_STEPS,
    RADIUS_SPAN,
    RADIUS_STEPS,
    SURFACE_PAIR,
    Encounter,
    Encounters,
    SurfacePair,
)
from brownzyme._timeline.state import factor_slot

_RECORDED_CHANGE = 0.1
"""A rate constant is recorded when it has changed by this share. The zone is taken to follow a smaller change at
once."""


@kernel
def constant_of_disc(pair: Encounter, encounters: Encounters, area: float, returns: float) -> float:
    """Return the rate constant k, in µm²/s, of a disc with the area π b², where `returns` is W in s/µm².

    It is infinite if the disc is so large that it takes all that diffusion brings.
    """
    if not area > 0:
        return 0.0
    table, log_ratio = encounters.disc_resistances, math.log(area / (math.pi * pair.rms_step**2)) / 2
    # The table holds R less its limit for small discs, s² / (π b²). Beyond the table, R falls as -ln(b / s) / π.
    rest = interpolated(table, 0, table.size, (log_ratio + RADIUS_SPAN) * RADIUS_STEPS)
    rest -= max(log_ratio - RADIUS_SPAN, 0.0) / math.pi
    resistance = (pair.rms_step**2 / area + rest) / (2 * pair.diffusion) + returns
    return 1 / resistance if resistance > 0 else math.inf


@kernel
def constant_needed(
    pair: Encounter,
    particles: Particles,
    chemistry: Chemistry,
    other: int,
    site: Vector,
    apart: Vector,
    slots: tuple[int, int],
) -> float:
    """Return the least rate constant at which two molecules react that are this far apart."""
    space, location = particles.space, particles.populations[other].location
    if not can_meet(space, location, site, apart):
        return math.inf
    area = visible_measure(space, location, particles.random, site, norm(apart), vector(space.frame.period))
    returns, depleted = _depletion(particles, chemistry, pair, slots[0], slots[1], area)
    return (1 - depleted) * constant_of_disc(pair, chemistry.rules.encounters, area, returns)


@kernel
def _depletion(
    particles: Particles, chemistry: Chemistry, pair: Encounter, first: int, second: int, area: float
) -> tuple[float, float]:
    """Return W since the rate constant last changed, and the share `depleted` that is due to earlier constants.

    Slots of -1 stand for a pair of the usual age.
    """
    encounters, history, born = chemistry.rules.encounters, chemistry.histories[pair.details], particles.molecules.born
    details = encounters.surface_pairs[pair.details]
    if first < 0 or details.by_age == details.by_age_end:
        return details.usual_returns, 0.0
    young = first if born[first] >= born[second] else second
    if born[young] == -math.inf:
        return details.usual_returns, 0.0
    # The disc cannot follow a change within the time b² / D in which a partner diffuses over it. So all the tests
    # within that time count at the present constant.
    present_since = particles.clock.moved * particles.setup.step - area / (math.pi * pair.diffusion)
    recent = later = _returns_since(
        particles, encounters, details, max(born[young], min(history.until[0], present_since))
    )
    depleted = 0.0
    for change in range(CHANGES):
        if history.until[change] <= born[young]:
            break
        began = min(history.until[change + 1], present_since) if change + 1 < CHANGES else -math.inf
        earlier = _returns_since(particles, encounters, details, max(born[young], began))
        depleted += history.constants[change] * (earlier - later)
        later = earlier
    refill = details.refill if is_product(particles.molecules, young) else 0.0
    return recent - refill, depleted


@inlined
def _returns_since(particles: Particles, encounters: Encounters, details: SurfacePair, since: float) -> float:
    """Return W, in s/µm², summed over the tests that a pair has had since a time in seconds."""
    tests = max(math.floor(particles.clock.moved - since / particles.setup.step + 1e-6), 0) + 1
    return interpolated(encounters.returns, details.by_age, details.by_age_end, math.log(tests) * AGE_STEPS)


@exported
def record_constants(particles: Particles, chemistry: Chemistry) -> None:
    """Record the rate constant of each surface pair whose constant has changed."""
    rules, timeline = chemistry.rules, chemistry.timeline
    for pair in rules.encounters.rows:
        if pair.kind != SURFACE_PAIR:
            continue
        constant = 0.0
        for channel in rules.channels[pair.channels : pair.channels_end]:
            factor = 1.0
            if channel.time_factor >= 0 and rules.encounters.surface_pairs[pair.details].follows_time_factors:
                factor = max(timeline.values[factor_slot(timeline, channel.time_factor)] * channel.per_time_factor, 0.0)
            constant += channel.usual_constant * factor
        _record(chemistry.histories[pair.details], constant, particles.clock.now * particles.setup.step)


@kernel
def _record(history: History, constant: float, now: float) -> None:
    """Add a constant to a history, if it is new. The two oldest records are merged into their mean to make room."""
    if history.known:
        if abs(constant - history.present) <= _RECORDED_CHANGE * max(constant, history.present):
            return
        until, constants, last = history.until, history.constants, CHANGES - 1
        if until[last] > -math.inf:
            share = (until[last - 1] - until[last]) / max(now - until[last], 1e-300)
            constants[last - 1] = share * constants[last - 1] + (1 - share) * constants[last]
        for later in range(last, 0, -1):
            until[later], constants[later] = until[later - 1], constants[later - 1]
        until[0], constants[0] = now, history.present
    history.present, history.known = constant, True


@kernel
def binding_radius(pair: Encounter, particles: Particles, encounters: Encounters, constant: float) -> float:
    """Return the radius of a new pair, whose W is 0. Only the test of a molecule at its birth needs this."""
    low, high = 0.0, 2 * pair.search_distance
    for _ in range(BISECTIONS):
        radius = (low + high) / 2
        is_too_small = constant_of_disc(pair, encounters, math.pi * radius**2, 0.0) < constant
        low, high = (radius, high) if is_too_small else (low, radius)
    return high


@kernel
def unbind(
    pair: Encounter,
    particles: Particles,
    chemistry: Chemistry,
    channel: int,
    site: Vector,
    partners: Partners,
    born: float,
) -> bool:
    """Try to unbind a complex at a random separation, which is accepted with the probability of binding from there."""
    stays, leaves = (pair.first, pair.second) if is_site_at_first(particles.random, pair) else (pair.second, pair.first)
    is_found, point = _propose_partner(particles, leaves, site, pair.search_distance)
    if not is_found:
        return False
    apart = minus(point, site)
    needed = constant_needed(pair, particles, chemistry, leaves, site, apart, (-1, -1))
    if needed > pair.covered_constant or dot(apart, apart) > pair.search_distance**2:
        return False
    total = choose_channel(particles, chemistry, pair, site, NO_PARTNERS, NOT_AUDITED)[1]
    if total <= needed:
        return False
    alone = alone_share(
        (mean_density(particles, leaves) + mean_density(particles, stays)) * total * particles.setup.step
    )
    if uniform(particles.random) * total > chemistry.rules.channels[channel].rate_constant * alone:
        return False
    add(particles, leaves, wrapped(particles.space.frame, point), particles.clock.moved, born, unbinding(channel))
    add(particles, stays, site, particles.clock.moved, born, unbinding(channel))
    return True


@kernel
def _propose_partner(particles: Particles, population: int, site: Vector, radius: float) -> tuple[bool, Vector]:
    """Draw a point within a radius of a site. Return whether the population can be there, and the unwrapped point."""
    space, traits = particles.space, particles.populations[population]
    surface = space.locations[traits.location].surface
    if surface >= 0:
        return random_near(space, surface, particles.random, site, radius)
    point = along(site, 1.0, in_disc(particles.random, (0.0, 0.0, 1.0), radius))
    return locate(space, wrapped(space.frame, point)) == traits.compartment, point
