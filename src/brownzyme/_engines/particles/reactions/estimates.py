"""The local value of a factor of a rate law, estimated from the volumes out to the nearest neighbours."""

import math

from numpy.typing import NDArray

from brownzyme._compiled.exports import exported
from brownzyme._compiled.expressions.program import run_program
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.neighbours.nearest import Partners, count_at_start, count_others
from brownzyme._engines.particles.reactions.chemistry import Chemistry
from brownzyme._engines.particles.reactions.interpolation import interpolated
from brownzyme._engines.particles.reactions.neighbour_volumes import measure_volumes
from brownzyme._engines.particles.state.molecules import UNRELATED, slot_of
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._engines.particles.state.random import exponential
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables.reactions import (
    CURVE_STEPS,
    FEWEST_IN_SPOT,
    FINE_AUDIT_FROM,
    OVERRUN_PROBABILITY,
    SPOT_SURPRISE,
    THINNING,
    Factor,
    Member,
)

AS_SIMULATED, FINE, COARSE = range(3)
"""A factor is estimated as its reaction needs it, or in one of the two ways that the audit compares."""
_SURPRISE = -math.log(OVERRUN_PROBABILITY)
_CONVINCING = 20  # So much evidence must show that places are beyond a factor's range,
_NOTICEABLE = 0.01  # and they must give this share of its sum, before it is fitted again.
_STEADY = 5
"""Times the t of `_centre_over_mean`, this is a sphere's own diffusion time. If most neighbours are younger than that,
the concentration is not steady."""


@exported
def local_factor(
    particles: Particles, chemistry: Chemistry, index: int, point: Vector, partners: Partners, way: int
) -> float:
    """Return a random number from 0 to a factor's cap, whose mean is that factor at the local concentrations.

    The audit estimates a factor of a high rank from nearer neighbours: from the nearest, and from as many that reach as
    far as the simulated estimate does. Both have the same noise, so they differ only by what is not resolved.
    """
    rules, estimates = chemistry.rules, chemistry.estimates
    factor, variables, volumes = rules.factors[index], estimates.variables, estimates.volumes
    members, is_joint = rules.members[factor.members : factor.members_end], factor.curve == factor.curve_end
    most = 0
    for j in range(members.size):
        variables[j] = count_others(particles.molecules, members[j].population, partners) / factor.measure
        most = max(most, _count_neighbours(particles, members[j].population, partners))
    rank, stretch = factor.rank, 1.0
    if way != AS_SIMULATED and rank >= FINE_AUDIT_FROM:
        rank = max(min(rank, most) // THINNING, 1)
        stretch = _typical_arrival(factor.rank) / _typical_arrival(rank)
    if most < rank:
        return _factor_of_few(particles, chemistry, index, point, partners, way)
    evidence, merged = 0.0, 0
    for j in range(members.size):
        member = members[j]
        if _count_neighbours(particles, member.population, partners) >= (rank if is_joint else 1):
            _measure_member(particles, chemistry, factor, member, point, rank, partners, way == COARSE)
            evidence = max(evidence, _evidence_of_overrun(rank, volumes[rank - 1], member.overrun_volume))
            if is_joint:
                variables[j] = min(factor.estimator / (stretch * volumes[rank - 1]), member.cutoff)
        elif not is_joint and variables[j] > 0:
            # All of this population were made in this step, so none has a position to be seen at yet.
            for i in range(rank):
                volumes[i] = (volumes[i - 1] if i else 0.0) + exponential(particles.random) / variables[j]
        if not is_joint and variables[j] > 0:
            # The Poisson processes of a weighted sum of species merge into one.
            for i in range(rank):
                merged = _merge(estimates.merged, merged, rank, volumes[i] / member.weight)
    if is_joint:
        value = _joint_factor(particles, chemistry, factor, partners)
        evidence = max(evidence, 1.0 if 0 < factor.cap <= value else 0.0)
    else:
        at = (math.log(stretch * estimates.merged[rank - 1]) - factor.log_volume) * CURVE_STEPS
        value = interpolated(rules.curves, factor.curve, factor.curve_end, at)
    if way == AS_SIMULATED:
        _watch_range(particles, chemistry, index, value, evidence)
    return value


@exported
def factor_at_mean(particles: Particles, chemistry: Chemistry, index: int, partners: Partners) -> float:
    """Return a factor at the mean concentrations of its compartment."""
    rules, factor = chemistry.rules, chemistry.rules.factors[index]
    for j in range(factor.members_end - factor.members):
        count = count_others(particles.molecules, rules.members[factor.members + j].population, partners)
        chemistry.estimates.variables[j] = count / factor.measure
    return _capped(_evaluate(chemistry, factor), factor.cap)


@kernel
def _evaluate(chemistry: Chemistry, factor: Factor) -> float:
    return run_program(chemistry.rules.program, factor.formula, chemistry.estimates.variables, chemistry.stack)


@inlined
def _capped(value: float, cap: float) -> float:
    return min(value, cap) if value > 0 else 0.0


@inlined
def _count_neighbours(particles: Particles, population: int, partners: Partners) -> int:
    """Return how many molecules of a population can serve as neighbours."""
    return min(count_others(particles.molecules, population, partners), count_at_start(particles, population, partners))


@inlined
def _typical_arrival(rank: int) -> float:
    """Return the geometric mean of the arrival of that rank at a rate of 1, which is exp(digamma(rank)), to 1%."""
    return rank - 0.5 + 1 / (16 * rank)


@kernel
def _measure_member(
    particles: Particles, chemistry: Chemistry, factor: Factor, member: Member, point: Vector, rank: int,
    partners: Partners, is_coarse: bool,
) -> None:  # fmt: skip
    """Fill the estimates' `volumes` for one member, in the measure of its factor."""
    is_matched = chemistry.rules.boundary.is_matched
    measure_volumes(particles, chemistry, is_matched, member.population, point, rank, partners, is_coarse)
    scale = factor.measure / particles.populations[member.population].measure
    if member.has_local_source:
        scale /= _centre_over_mean(particles, chemistry, member)
    if scale != 1:
        for i in range(rank):
            chemistry.estimates.volumes[i] *= scale


@kernel
def _centre_over_mean(particles: Particles, chemistry: Chemistry, member: Member) -> float:
    """Return the concentration at the centre of the neighbours that were just found, over its mean among them.

    The mean over a sphere of radius R is what the concentration c would become by diffusing for t = R² / (10 D), or
    R² / (8 D) in a disc. Where it is made at the rate J and lost at the rate g c, the centre has t (J - g c) more. The
    share of the neighbours that are younger than t measures t J / c.
    """
    molecules, traits, step = particles.molecules, particles.populations[member.population], particles.setup.step
    found = chemistry.estimates.latest.found
    if not found:
        return 1.0
    seconds = chemistry.neighbours.squared[found - 1] / (traits.dimension + 2) / traits.rms_step**2 * step
    young = recent = 0
    for index in chemistry.neighbours.indices[:found]:
        slot = slot_of(molecules, member.population, index)
        age = particles.clock.moved * step - molecules.born[slot] if molecules.makers[slot] < UNRELATED else math.inf
        young += age < seconds
        recent += age < _STEADY * seconds
    is_steady = 2 * recent <= found + 1 and 2 * _STEADY * seconds * member.loss_rate < 1
    return 1 + young / found - seconds * member.loss_rate if is_steady else 1.0


@kernel
def _factor_of_few(
    particles: Particles, chemistry: Chemistry, index: int, point: Vector, partners: Partners, way: int
) -> float:
    """Return a factor that has fewer molecules than it reads. It takes their mean concentrations, except in a spot."""
    factor = chemistry.rules.factors[index]
    is_in_spot = False
    for j in range(factor.members_end - factor.members):
        population = chemistry.rules.members[factor.members + j].population
        if particles.populations[population].is_nonuniform and way == AS_SIMULATED:
            excess = _spot_over_mean(particles, chemistry, population, point, partners)
            chemistry.estimates.variables[j] *= excess
            is_in_spot |= excess > 1
    value = _capped(_evaluate(chemistry, factor), factor.cap)
    if (factor.curve == factor.curve_end or is_in_spot) and way == AS_SIMULATED and 0 < factor.cap <= value:
        _watch_range(particles, chemistry, index, value, 1.0)
    return value


@kernel
def _spot_over_mean(
    particles: Particles, chemistry: Chemistry, population: int, point: Vector, partners: Partners
) -> float:
    """Return a population's density at a point over its mean, if that is far beyond chance, and otherwise 1."""
    rank = _count_neighbours(particles, population, partners) // THINNING
    if rank < FEWEST_IN_SPOT:
        return 1.0
    mean = count_others(particles.molecules, population, partners) / particles.populations[population].measure
    measure_volumes(particles, chemistry, chemistry.rules.boundary.is_matched, population, point, rank, partners, False)
    density = _typical_arrival(rank) / chemistry.estimates.volumes[rank - 1]
    is_surprising = density > mean and rank * (math.log(density / mean) + mean / density - 1) > SPOT_SURPRISE
    return density / mean if is_surprising else 1.0


@inlined
def _merge(merged: NDArray, kept: int, most: int, volume: float) -> int:
    """Add a volume to a sorted list that keeps its `most` smallest entries, and return its new length."""
    if kept == most and volume >= merged[most - 1]:
        return kept
    place = min(kept, most - 1)
    while place > 0 and merged[place - 1] > volume:
        merged[place] = merged[place - 1]
        place -= 1
    merged[place] = volume
    return min(kept + 1, most)


@kernel
def _joint_factor(particles: Particles, chemistry: Chemistry, factor: Factor, partners: Partners) -> float:
    """Return a factor at the estimated concentrations, divided by the bias that the noise of each estimate gives it."""
    variables = chemistry.estimates.variables
    value = plain = _evaluate(chemistry, factor)
    for j in range(factor.members_end - factor.members):
        if (
            _count_neighbours(particles, chemistry.rules.members[factor.members + j].population, partners)
            >= factor.rank
        ):
            estimate, blurred = variables[j], 0.0
            for scale, weight in ((factor.up, factor.up_weight), (factor.down, 1 - factor.up_weight)):
                variables[j] = estimate * scale
                blurred += weight * _evaluate(chemistry, factor)
            variables[j] = estimate
            value *= plain / blurred
    return _capped(value, factor.cap)


@inlined
def _evidence_of_overrun(rank: int, volume: float, overrun_volume: float) -> float:
    """Return the evidence that a place is beyond a fit's range.

    An estimate that only just suggests this counts as 1.
    """
    if not volume < overrun_volume:
        return 0.0
    return 1 + rank * (math.log(overrun_volume / volume) + volume / overrun_volume - 1) / _SURPRISE


@kernel
def _watch_range(particles: Particles, chemistry: Chemistry, index: int, value: float, evidence: float) -> None:
    """Ask for a refit once a noticeable share of a factor comes from places that are denser than its fit allows."""
    factor, overrun = chemistry.rules.factors[index], chemistry.estimates.overruns[index]
    overrun.total += value
    if evidence > 0:
        overrun.beyond += value
        overrun.evidence += evidence
        if overrun.evidence >= _CONVINCING and overrun.beyond > _NOTICEABLE * overrun.total:
            particles.signals.needs_refit = True
            for j in range(factor.members, factor.members_end):
                particles.molecules.stores[chemistry.rules.members[j].population].has_left_range = True


@kernel
def forget_overruns(chemistry: Chemistry) -> None:
    """Forget what has been seen of the ranges, as after a refit."""
    for overrun in chemistry.estimates.overruns:
        overrun.total = overrun.beyond = overrun.evidence = 0.0
    for probe in chemistry.estimates.probes:
        probe.sparse, probe.has_birthplace = 0, False
