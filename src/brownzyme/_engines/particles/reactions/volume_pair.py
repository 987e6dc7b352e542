"""Two molecules in a volume, of which the reaction consumes at least one.

In continuous time they would react on reaching the Smoluchowski radius a = k / (4 π D). They are tested only once in a
step, so they react within a larger binding radius b, which planning has tabulated against the step's rms displacement.
"""

import math

from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.places import locate
from brownzyme._engines.particles.geometry.view import can_meet, measure_hidden, measure_within
from brownzyme._engines.particles.neighbours.nearest import NO_PARTNERS, Partners
from brownzyme._engines.particles.reactions.chemistry import Chemistry
from brownzyme._engines.particles.reactions.interpolation import interpolated
from brownzyme._engines.particles.reactions.pairs import is_site_at_first
from brownzyme._engines.particles.reactions.rates import NOT_AUDITED, local_constant
from brownzyme._engines.particles.state.molecules import unbinding
from brownzyme._engines.particles.state.particles import Particles, add, step_start
from brownzyme._engines.particles.state.random import in_sphere, uniform
from brownzyme._engines.particles.vectors import UNIT_SPHERE, Vector, along, norm, scaled, vector, wrapped
from brownzyme._tables.encounters import RADIUS_SPAN, RADIUS_STEPS, Encounter, Encounters

BISECTIONS = 14
"""So many find a binding radius to 1e-4 of the search distance."""
_SIGHT_NANOSECONDS = 10_000


@kernel
def constant_of_sphere(pair: Encounter, encounters: Encounters, radius: float) -> float:
    """Return the rate constant k = 4 π D a, in µm³/s, whose binding radius far from any wall is b = `radius`.

    With s the rms displacement of a step, a / b tends to (2 / 3) (b / s)² for small b, and to 1 - 0.583 s / b for
    large.
    """
    ratio, table, per_radius = radius / pair.rms_step, encounters.sphere_radii, 4 * math.pi * pair.diffusion
    if not ratio > math.exp(-RADIUS_SPAN):
        return per_radius * radius * 2 / 3 * ratio * ratio
    at = (math.log(ratio) + RADIUS_SPAN) * RADIUS_STEPS
    if at >= table.size - 1:
        return per_radius * radius * (1 + math.expm1(table[-1]) * math.exp(RADIUS_SPAN) / ratio)
    return per_radius * radius * math.exp(interpolated(table, 0, table.size, at))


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
    """A reaction sphere that a wall cuts grows until it holds the volume of a free one."""
    space, encounters, radius = particles.space, chemistry.rules.encounters, norm(apart)
    details, compartment = encounters.volume_pairs[pair.details], particles.populations[other].compartment
    if not can_meet(space, compartment, site, apart):
        return math.inf
    if not details.grows_at_walls or radius == 0:
        return constant_of_sphere(pair, encounters, radius)
    hidden = measure_hidden(space, compartment, particles.random, site, radius)
    if hidden > 0:
        particles.signals.nanoseconds += _SIGHT_NANOSECONDS
    volume = max(measure_within(space, compartment, site, radius, vector(space.frame.period)) - hidden, 0.0)
    if details.is_anchored:
        # A site on a wall is half of a free one that has twice its rate constant.
        return constant_of_sphere(pair, encounters, radius) * volume / (UNIT_SPHERE * radius**3)
    return constant_of_sphere(pair, encounters, (volume / UNIT_SPHERE) ** (1 / 3))


@kernel
def binding_radius(pair: Encounter, particles: Particles, encounters: Encounters, constant: float) -> float:
    low, high = 0.0, 2 * pair.search_distance
    for _ in range(BISECTIONS):
        radius = (low + high) / 2
        low, high = (radius, high) if constant_of_sphere(pair, encounters, radius) < constant else (low, radius)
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
    space, random = particles.space, particles.random
    apart = in_sphere(random, pair.search_distance)
    share = pair.first_share  # of the way from the first molecule to the second, at which the site lies
    if chemistry.rules.boundary.is_matched:
        share = 0.0 if is_site_at_first(random, pair) else 1.0
    first = site if share == 0 else wrapped(space.frame, along(site, -share, apart))
    second = site if share == 1 else wrapped(space.frame, along(site, 1 - share, apart))
    compartment = particles.populations[pair.first].compartment
    if locate(space, first) != compartment or locate(space, second) != compartment:
        return False
    centre, apart = (second, scaled(-1.0, apart)) if share == 1 else (first, apart)
    needed = constant_needed(pair, particles, chemistry, pair.first, centre, apart, (-1, -1))
    if needed > pair.covered_constant:
        return False
    total, own = 0.0, chemistry.rules.channels[channel].rate_constant
    for other in range(pair.channels, pair.channels_end):
        total += local_constant(particles, chemistry, other, site, site, NO_PARTNERS, NOT_AUDITED)
    if total <= needed or (total > own and uniform(random) * total > own):
        return False
    start = step_start(particles, pair.first)
    add(particles, pair.first, first, start, born, unbinding(channel))
    add(particles, pair.second, second, start, born, unbinding(channel))
    return True
