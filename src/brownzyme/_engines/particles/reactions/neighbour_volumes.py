"""Turns the distances to the nearest neighbours into volumes, from which a local concentration is estimated."""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.surfaces import settle
from brownzyme._engines.particles.geometry.view import measure_hidden, measure_surveyed, measure_within, survey
from brownzyme._engines.particles.neighbours.nearest import (
    Partners,
    count_at_start,
    count_others,
    find_nearest,
    radius_holding,
)
from brownzyme._engines.particles.reactions.chemistry import Chemistry, Estimates
from brownzyme._engines.particles.state.molecules import CONSUMED
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._engines.particles.state.random import Random, exponential
from brownzyme._engines.particles.vectors import UNIT_SPHERE, Vector, norm, vector
from brownzyme._tables.reactions import THINNING

_SIGHT_NANOSECONDS = 10_000
_LEFT_OVER = 0.1  # of one molecule's share of the volume, which the noise of a mesh's rays must leave unseen


@exported
def measure_volumes(
    particles: Particles, chemistry: Chemistry, is_matched: bool, population: int, point: Vector, wanted: int,
    partners: Partners, is_coarse: bool,
) -> None:  # fmt: skip
    """Fill the estimates' `volumes` with the volumes out to the first m neighbours. The population must not be empty.

    Under the matched boundary they are exactly the first arrivals of a Poisson process of the rate N / V, at any count
    and beside any wall. With v_j the volume in sight out to the j-th of N molecules and L_j = -ln(1 - v_j / V), they
    rise by V (1 - (j - 1) / N) (L_j - L_(j-1)). Past the last molecule in sight, the process goes on at random. The
    molecules are those that stood when the step began, and the volumes are scaled to the present count.

    A coarse estimate skips neighbours at random, and shrinks the volumes to match. Where the concentration is uniform
    it has the same distribution, so any difference in its mean comes from a gradient.
    """
    space, frame, random = particles.space, particles.space.frame, particles.random
    estimates, squared, traits = chemistry.estimates, chemistry.neighbours.squared, particles.populations[population]
    location, whole, count = traits.location, traits.measure, count_at_start(particles, population, partners)
    scale = count / count_others(particles.molecules, population, partners)
    point, period = settle(space, location, point), vector(frame.view_period)
    listed = wanted
    if is_coarse:
        listed = _choose_kept(random, estimates, wanted)
        scale /= THINNING
    found = find_nearest(particles, chemistry.neighbours, population, point, min(listed, count), partners, True)
    latest = estimates.latest
    latest.found = found
    if traits.is_nonuniform and found and not is_coarse:
        latest.turnover = max(latest.turnover, _turnover(particles, chemistry, population, found))
    farthest = math.sqrt(squared[found - 1]) if found else 0.0
    latest.extent = max(latest.extent, farthest)
    if found < min(listed, count):
        farthest = norm(vector(frame.sides))  # The rest are hidden, so all that is in sight is known to be empty.

    # What is hidden is measured once. Nearer arrivals have almost no weight in the last, and take the same share. A
    # mesh hides too much for that, so its rays are kept.
    is_surveyed = survey(space, location, random, point, farthest, listed > 1)
    hidden = 0.0 if is_surveyed else measure_hidden(space, location, random, point, farthest)
    seen, fullest = 1.0, 1 - 1e-12
    if frame.has_meshes:
        fullest = 1 - _LEFT_OVER / max(count, 1)
        particles.signals.nanoseconds += _SIGHT_NANOSECONDS * listed
    if hidden > 0:
        particles.signals.nanoseconds += _SIGHT_NANOSECONDS
        seen = max(1 - hidden / measure_within(space, location, point, farthest, period), 0.01)

    arrival = previous = 0.0
    for j in range(listed):
        if j < count and j <= found:
            reached = squared[j] if j < found else farthest * farthest
            if is_matched:
                radius = math.sqrt(reached)
                if is_surveyed:
                    volume = measure_surveyed(space, location, radius)
                else:
                    volume = measure_within(space, location, point, radius, period)
                level = max(-math.log1p(-min(seen * volume / whole, fullest)), previous)
                arrival += whole * (1 - j / count) * (level - previous)
                previous = level
            else:
                arrival = UNIT_SPHERE * reached**1.5
        if j >= found:
            arrival += exponential(random) * whole / count
        estimates.volumes[j] = max(arrival * scale, 1e-300)
    if is_coarse:
        if listed > count:
            latest.extent = max(latest.extent, radius_holding(particles, population, min(arrival, whole)))
        for j in range(wanted):
            estimates.volumes[j] = estimates.volumes[estimates.kept[j]]


@kernel
def _choose_kept(random: Random, estimates: Estimates, wanted: int) -> int:
    """Draw the ranks of the neighbours that a coarse estimate keeps, and return how many neighbours that needs."""
    listed = 0
    for j in range(wanted):
        skipped = int(exponential(random) / -math.log1p(-1 / THINNING))
        listed = min(listed + skipped + 1, estimates.volumes.size - wanted + j + 1)
        estimates.kept[j] = listed - 1
    return listed


@kernel
def _turnover(particles: Particles, chemistry: Chemistry, population: int, found: int) -> float:
    """Return the share by which the neighbours that were just found are out of date, since the step began."""
    store, consumed = particles.molecules.stores[population], 0
    for index in chemistry.neighbours.indices[:found]:
        consumed += particles.molecules.ids[store.start + index] == CONSUMED
    return consumed / (2 * found) + store.newborn / store.count
