"""Measures the errors of local concentration estimates that no step removes, by comparing each with a reference.

Where concentrations are uniform, that is the law at the present counts, and a difference shows that the molecules are
not well mixed. Otherwise it is the same rule on nearer or farther neighbours, and a difference shows a gradient that is
not resolved.
"""

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.control.steps import ErrorControl
from brownzyme._engines.particles.geometry.regions import in_region, is_counted, region_count
from brownzyme._engines.particles.neighbours.nearest import Partners
from brownzyme._engines.particles.reactions.chemistry import Chemistry
from brownzyme._engines.particles.reactions.estimates import COARSE, FINE, factor_at_mean, local_factor
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._engines.particles.state.random import uniform
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables import columns
from brownzyme._tables.columns import ESTIMATED_PROBABILITY, ESTIMATES, PERIOD_ENDS
from brownzyme._tables.reactions import Channel

_FIRST_AUDITS, _AUDITED_SHARE = 3000.0, 0.05  # About so many of the first estimates are audited, and then this share.
_LEAST_IMPORTANCE = 0.3  # With this, an estimate of zero is audited too.


@exported
def audit_estimate(
    particles: Particles, chemistry: Chemistry, index: int, site: Vector, partners: Partners, value: float, scale: float
) -> None:
    """Compare a channel's local value, which times `scale` is the probability of an event, with its reference."""
    channel = chemistry.rules.channels[index]
    if channel.is_nonuniform:
        _compare_with_other_neighbours(particles, chemistry, index, site, partners, value, scale)
    elif partners[2] < 0:
        reference = chemistry.estimates.latest.constant
        for factor in range(channel.factors, channel.factors_end):
            reference *= factor_at_mean(particles, chemistry, factor, partners)
        _add_comparison(chemistry.control, index, 0, value * scale, reference * scale)


@kernel
def _compare_with_other_neighbours(
    particles: Particles, chemistry: Chemistry, index: int, site: Vector, partners: Partners, value: float, scale: float
) -> None:
    """Audit a sample of the estimates, for the whole space and for each region that holds the site."""
    rules, control, space, latest = chemistry.rules, chemistry.control, particles.space, chemistry.estimates.latest
    channel, tally = rules.channels[index], control.tallies[control.state.replicate, index]
    tally[ESTIMATES] += 1
    tally[ESTIMATED_PROBABILITY] += value * scale
    # A few isolated molecules may carry most of the rate, so high values are sampled more often.
    importance = _LEAST_IMPORTANCE + (
        value * scale * tally[ESTIMATES] / tally[ESTIMATED_PROBABILITY] if value > 0 else 0.0
    )
    first_audits = _FIRST_AUDITS / (1 + rules.factors[channel.factors].rank / 16)
    probability = min((_AUDITED_SHARE + first_audits / tally[ESTIMATES]) * importance, 1.0)
    if uniform(particles.random) > probability:
        return
    weight, length = scale / probability, space.frame.sides[0]
    extent, turnover = latest.extent, latest.turnover
    if channel.has_fine_audit:
        value = _estimate_again(particles, chemistry, channel, site, partners, FINE)
    fine_extent = latest.extent
    reference = _estimate_again(particles, chemistry, channel, site, partners, COARSE)
    tally[columns.FINE_RADIUS] += weight * (value + reference) * fine_extent / length
    tally[columns.COARSE_RADIUS] += weight * (value + reference) * latest.extent / length
    latest.extent, latest.turnover = extent, turnover
    whole = _period(control, particles.clock.now * particles.setup.step) * (1 + region_count(space))
    _add_comparison(control, index, whole, value * weight, reference * weight)
    location = channel.compartment if channel.surface < 0 else space.frame.compartments + channel.surface
    for region in range(region_count(space)):
        if is_counted(space, region) and in_region(space, region, location, site):
            _add_comparison(control, index, whole + 1 + region, value * weight, reference * weight)


@kernel
def _period(control: ErrorControl, seconds: float) -> int:
    """Return the period of the run that holds a time."""
    period = 0
    for end in PERIOD_ENDS[:-1]:
        period += control.state.foreseen + seconds > end * control.tables.settings.duration
    return period


@kernel
def _estimate_again(
    particles: Particles, chemistry: Chemistry, channel: Channel, site: Vector, partners: Partners, way: int
) -> float:
    latest = chemistry.estimates.latest
    value = latest.constant
    latest.extent = 0.0
    for factor in range(channel.factors, channel.factors_end):
        value *= local_factor(particles, chemistry, factor, site, partners, way)
    return value


@kernel
def _add_comparison(control: ErrorControl, index: int, comparison: int, simulated: float, reference: float) -> None:
    tally, first = control.tallies[control.state.replicate, index], columns.COMPARED + 3 * comparison
    tally[first + columns.SIMULATED] += simulated
    tally[first + columns.REFERENCE] += reference
    tally[first + columns.VARIANCE] += (simulated - reference) ** 2
