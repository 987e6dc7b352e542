"""Predicts how far each simulated rate is from its law, and makes findings of that.

To predict a new error of a rate, add its cause to `causes.CAUSES` and its size to `predicted_errors`. For any
other finding about a reaction, yield `about(...)` from `_predicted_for`.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from brownzyme._diagnostics.causes import CAUSES, sentences
from brownzyme._diagnostics.cloud import cloud_error
from brownzyme._diagnostics.layer import layer_error
from brownzyme._diagnostics.parts import parts_error
from brownzyme._diagnostics.rate_errors import (
    NOTICEABLE,
    NOTICEABLE_SPREAD,
    TOLERATED,
    RateError,
    about,
    spread_error,
    worst_first,
    worth_telling,
)
from brownzyme._diagnostics.sources import reacting_at_once, shares_a_point, source_error
from brownzyme._errors import printable
from brownzyme._findings import Finding
from brownzyme._model.expressions.tree import evaluate, names
from brownzyme._model.geometry.shapes import radius_of_measure
from brownzyme._planning.diffusion.returns import equivalent_box
from brownzyme._planning.laws.channels import Channel, label
from brownzyme._planning.laws.estimates import Estimate
from brownzyme._planning.laws.fit import Curve
from brownzyme._planning.laws.mixing import around_catalyst, sorting_rate, sphere_share, unmixed, usual_radius
from brownzyme._planning.mechanism import Mechanism, Rule
from brownzyme._planning.timestep.errors import error_rates
from brownzyme._planning.timestep.gradients import follows_motion, shortest_stay
from brownzyme._planning.timestep.substeps import relative_variation

_FIRST_ORDER = 0.1  # a correction whose square is noticeable
_FAR_BEYOND = 100.0  # proposals for one event, which no range has unless it reaches a hot spot


def resolution(mechanism: Mechanism, channel: Channel, estimate: Estimate) -> float:
    """Return the distance in µm to the neighbours that are read, which is longer in a slab or a channel.

    In a non-uniform space, it is taken where the law is steepest, if neighbours are scarcer there than on average.
    """
    system, population = mechanism.system, estimate.lead
    sides = np.sort(equivalent_box(system, population).sides)
    dimension = system.dimensions[population]
    cut = sphere_share(system, channel, estimate)
    held = (usual_radius(system, channel, estimate) / radius_of_measure(1.0, dimension)) ** dimension
    if channel.is_nonuniform and (target := estimate.target):
        c = np.geomspace(target.low, target.top, 400)
        steepest = c[np.argmax(np.abs(np.gradient(np.nan_to_num(target.law(c)))))]
        held = max(held, min(estimate.form.neighbour / steepest / estimate.volume, 1.0) * sides.prod() / cut)
    slab = math.sqrt(held * cut / (math.pi * sides[0])) if dimension == 3 else 0.0
    return float(max(radius_of_measure(held, dimension), slab, held * cut / (2 * sides[:-1].prod())))


def expected_events(mechanism: Mechanism, channel: Channel) -> float:
    return mechanism.forecast.mean(channel.rates) * mechanism.forecast.duration


def most_events(mechanism: Mechanism, channel: Channel) -> float:
    if not channel.usual:
        return math.inf if channel.bound else 0.0
    return expected_events(mechanism, channel) * channel.bound / channel.usual


def step_errors(mechanism: Mechanism, channel: Channel) -> tuple[float, float]:
    """Return the relative errors of the rate and of the Fano factor, if the whole run took the mechanism's step."""
    system, forecast, design, step = mechanism.system, mechanism.forecast, mechanism.design, mechanism.step_of(channel)
    waiting, conflict, noise = (forecast.mean(row, channel.rates) * step for row in error_rates(design, channel))
    errors = [waiting, conflict]
    if follows_motion(design, channel):
        errors.append(step / (2 * min(forecast.duration, shortest_stay(system, channel))))
    if competition := mechanism.rule_of[channel].competition:
        errors.append(competition.step_error(channel))
    error = max(errors) + design.sources.unresolved(channel, mechanism.pairs.get(channel.partners), step)
    return min(error + mechanism.motion.interval_error(system, channel), 1.0), noise


def predicted_errors(mechanism: Mechanism, rule: Rule) -> dict[str, float]:
    """Return the relative errors of a rate by their cause, averaged over the run's events."""
    channel, forecast = rule.stated, mechanism.forecast
    both = zip(channel.estimates, rule.solved.estimates, strict=True)
    transient = rule.correction.transient if rule.correction else 0.0
    unmixed_neighbours = unmixed(mechanism.system, forecast, channel, sorting_rate(forecast, channel))
    errors = {
        "fit": float(sum(max(stated.form.error, solved.form.error) for stated, solved in both)),
        "step": step_errors(mechanism, channel)[0],
        "crowding": transient + (rule.competition.from_filling**2 if rule.competition else 0.0),
        "slow_diffusion": unmixed_neighbours + _local_depletion(mechanism, rule),
        "boundary": _boundary_error(mechanism, rule),
        "resolution": _blurred(mechanism, channel) + _across_the_edge(mechanism, channel) + rule.depth_error,
    }
    if in_parts := parts_error(mechanism.system, channel):
        errors["parts"] = in_parts
    if channel.well_mixed_law is not None:
        errors["stirring"] = mechanism.design.well_mixed.errors.get((channel.index, channel.compartment), 0.0)
    return errors


def _blurred(mechanism: Mechanism, channel: Channel) -> float:
    """Return the error of a law whose neighbours reach beyond a small cloud, a thin region or the zone of a source."""
    return max(error(mechanism.design, channel) for error in (cloud_error, layer_error, source_error))


def _local_depletion(mechanism: Mechanism, rule: Rule) -> float:
    """Return the error from the depletion zone around a catalyst, and from the segregation of a pair on a surface."""
    box = rule.correction.box if rule.correction else 0.0
    segregation = rule.kind.segregation_error(mechanism.is_reversed(rule.stated))
    return around_catalyst(mechanism.system, mechanism.forecast, rule.stated, box) + segregation


def _across_the_edge(mechanism: Mechanism, channel: Channel) -> float:
    """Return the share of a confined reaction's nearest reactants that lie outside its region, if they do not mix."""
    system, forecast, place, error = mechanism.system, mechanism.forecast, channel.reaction.place, 0.0
    region = place.inside or place.outside
    if region is None or system.space.regions[region].membrane is not None:
        return 0.0
    for population in channel.nearest:
        count = max(forecast.mean(forecast.amounts[:, population], channel.rates), 1)
        nearest = radius_of_measure(system.measures[population] / count, system.dimensions[population])
        varies = relative_variation(mechanism.design, population % len(system.species))
        error += min(varies, 1.0) * min(nearest / (2 * system.space.regions[region].shape.width), 1.0)
    return error


def _boundary_error(mechanism: Mechanism, rule: Rule) -> float:
    """Return the second order of the matched boundary's correction, or all the error that the published rule leaves.

    Walls of area A cut off the share (3/16) R A / V of a sphere of radius R, averaged over its centres.
    """
    channel, system = rule.stated, mechanism.system
    size = abs(rule.correction.box + rule.correction.fluctuation) if rule.correction else 0.0
    if mechanism.matched:
        return size * size + rule.kind.wall_error(mechanism.design.sources.clearances[channel].wall)
    compartment = system.space.compartments[channel.compartment]
    volume = compartment.volume
    area = compartment.shape.area * np.mean(np.logical_not(system.space.periodic))
    if rule.correction:
        size += 3 * mechanism.pairs[channel.partners].tested_distance(mechanism.step) * area / (16 * volume)
    for estimate in channel.estimates:
        count, form = max(round(estimate.total * volume), 1), estimate.form
        size += math.sqrt(estimate.variance) * 3 * usual_radius(system, channel, estimate) * area / (16 * volume)
        if isinstance(form, Curve) and form.neighbour == 1:
            # The nearest of N molecules encloses a share of the space that is Beta(1, N), and not exponential.
            tails = np.log((np.arange(2000) + 0.5) / 2000) / count
            exact, assumed = (form.at(np.log(volume * u)).mean() for u in (-np.expm1(tails), -tails))
            size += abs(exact / assumed - 1) if assumed else 0.0
    return float(size)


def _diverges_at_start(mechanism: Mechanism, channel: Channel) -> bool:
    """Return whether the equation has infinitely many events at the start, since molecules start at one point.

    They have the density t^(-3/2) in a volume t^(3/2), so that takes a law of order 5/3 in them. In two dimensions it
    takes order 2.
    """
    system = mechanism.system
    involved = [system.species[system.index[name]] for name in names(channel.reaction.law)]
    usual = {one.name: (one.amount + 1) / system.measures[channel.populations[one.name]] for one in involved}
    for point in {one.place.spots[0] for one in involved if one.place.spots}:
        at_point = [one.name for one in involved if point in one.place.spots and one.amount >= 1 and one.diffusion]
        dense, denser = (
            evaluate(channel.reaction.law, usual | {name: usual[name] * factor for name in at_point})
            for factor in (1e6, 1e9)
        )
        flat = all(system.dimensions[channel.populations[name]] == 2 for name in at_point)
        if not denser <= (0.99e6 if flat else 1e5) * dense:
            return True
    return False


def _reads_its_flat_product(mechanism: Mechanism, channel: Channel) -> bool:
    """Return whether a law reads its own product on a surface.

    Such feedback acts most where the product is scarce, which a measurement at the usual event does not show.
    """
    populations = (population for estimate in channel.estimates for population in estimate.populations)
    return any(
        mechanism.system.dimensions[population] == 2 and channel.change.get(population, 0) > 0
        for population in populations
    )


def foreseen_errors(mechanism: Mechanism, rule: Rule) -> list[RateError]:
    """Return the noticeable errors. In a non-uniform space the run measures most of slow diffusion's own."""
    errors = predicted_errors(mechanism, rule)
    rare = expected_events(mechanism, rule.stated) <= 0.01
    if rule.stated.is_nonuniform and not _reads_its_flat_product(mechanism, rule.stated):
        errors["slow_diffusion"] = _local_depletion(mechanism, rule)
    lasting = ["fit", *["resolution"] * (rare and _blurred(mechanism, rule.stated) > 0)]
    return [RateError.of(cause, x) for cause, x in errors.items() if x > NOTICEABLE and (cause in lasting or not rare)]


def _released_together(mechanism: Mechanism, channel: Channel) -> Iterator[Finding]:
    """Yield a finding if a burst releases both reactants of a pair, whose first events then depend on its radius."""
    if not (radius := mechanism.rule_of[channel].kind.smoluchowski_radius(channel.usual)):
        return
    for burst in mechanism.bursts:
        fewer, more = sorted(burst.products.count(population) for population in channel.partners)
        least, most = reacting_at_once(radius, more)
        released = fewer * expected_events(mechanism, burst)
        size = released * (most - least) / (expected_events(mechanism, channel) + released * least + 1e-300)
        if size > TOLERATED:
            remedy = "release them in a region of the real size"
            text = sentences(
                f"its number of events is uncertain by a factor of {1 + size:.3g} (release at a point)",
                f"{label(burst.reaction)} releases both reactants at one point, where their concentration is infinite",
                f"the result depends on the real size of the source: {least:.1%} of them would react at once if it "
                f"had a radius of 100 nm, and {most:.1%} if the molecules touched each other",
                remedy,
            )
            yield about(mechanism, channel, "point_release", text, size, remedy)


def _predicted_for(mechanism: Mechanism, rule: Rule) -> Iterator[Finding]:
    """Yield the findings about one reaction channel that are known before the run."""
    channel, errors = rule.stated, foreseen_errors(mechanism, rule)
    size = abs(rule.correction.box) + rule.correction.fluctuation if rule.correction else 0.0
    if size > _FIRST_ORDER:
        if mechanism.matched:
            errors = [error for error in errors if error.cause != "boundary"]
        remedy = CAUSES["crowding"].remedy
        text = sentences(
            f"its rate may be off by {size:.0%} (large reaction radius)",
            "the radius is not small compared with the space, or with the distance between molecules",
            f"the correction for that holds only up to about {_FIRST_ORDER:.0%}",
            remedy,
        )
        yield about(mechanism, channel, "large_radius", text, size, remedy)
    if _diverges_at_start(mechanism, channel):
        remedy = "start them in a small region of the real size"
        text = sentences(
            "the number of its first events depends on the time step, without a limit (release at a point)",
            "its molecules start at one point, where their concentration and so the rate are infinite",
            remedy,
        )
        yield about(mechanism, channel, "point_release", text, remedy=remedy)
    yield from _released_together(mechanism, channel)
    if shares_a_point(mechanism.design, channel):
        remedy = "put the two at their real distance, which is a few nm at least"
        text = sentences(
            "its rate may be off by 100% or more (release at a point)",
            "one reactant is made at the very point where the other lies, so nearly every new molecule reacts at once",
            remedy,
        )
        yield about(mechanism, channel, "point_release", text, 1.0, remedy)
    if mechanism.design.engine != "auto" and (counted := [r for r in channel.estimates if not r.form.neighbour]):
        read = " and ".join(name for estimate in counted for name in estimate.factor.names)
        text = sentences(
            f"its rate law uses the mean concentration of {read} in the whole space, although a particle engine was "
            "chosen",
            "the law is too steep for a local estimate, and those molecules mix faster than they react",
            "to use local concentrations, make the law smoother",
        )
        yield replace(about(mechanism, channel, "reads_counts", text), is_note=True)
    if worth_telling(errors):
        yield from (error.finding(mechanism, channel) for error in errors)
    noise = step_errors(mechanism, channel)[1]
    if spread_error(noise) > NOTICEABLE_SPREAD and expected_events(mechanism, channel) > 1:
        yield RateError.of_spread(noise).finding(mechanism, channel)


def predicted_findings(mechanism: Mechanism) -> list[Finding]:
    """Return the findings that are known before the run, the largest first."""
    findings = worst_first([one for rule in mechanism.rules for one in _predicted_for(mechanism, rule)])
    events = [expected_events(mechanism, rule.stated) for rule in mechanism.rules]
    # In a non-uniform space, much may happen that the ODE does not foresee.
    possible = [most_events(mechanism, channel) for channel in mechanism.channels if channel.is_nonuniform]
    if mechanism.system.reactions and max([sum(events), sum(possible) / _FAR_BEYOND]) < 1:
        lost = printable(", ".join(one.name for one in mechanism.system.species if 0 < one.amount < 0.5), 200)
        remedy = (
            f"use a larger volume, since this one holds under half a molecule of {lost}"
            if lost
            else "check the units of the rate constants, the amounts and the run time"
        )
        message = f"almost nothing happens: {sum(events):.2g} reaction events are expected in the whole run; {remedy}"
        findings.append(Finding("few_events", message, remedy=remedy))
    return findings
