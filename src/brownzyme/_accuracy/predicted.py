"""Predicts how far each simulated rate is from its law, and makes findings of that.

To predict a new error of a rate, add its cause to `ADVICE` and its size to `predicted_errors`. For any other finding
about a reaction, yield `about(...)` from `_predicted_for`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from brownzyme._accuracy.cloud import cloud_error
from brownzyme._accuracy.downstream import moved_by
from brownzyme._accuracy.layer import layer_error
from brownzyme._accuracy.sources import reacting_at_once, shares_a_point, source_error
from brownzyme._errors import printable
from brownzyme._findings import Finding
from brownzyme._laws.channels import Channel, label
from brownzyme._laws.fit import Curve
from brownzyme._laws.mixing import around_catalyst, ball_share, sorting_rate, unmixed, usual_radius
from brownzyme._laws.reading import Reading
from brownzyme._model.expressions.tree import evaluate, names
from brownzyme._model.geometry.shapes import ball_radius
from brownzyme._planning.forms import Disc
from brownzyme._planning.mechanism import Mechanism, Rule
from brownzyme._planning.pieces import unevenness
from brownzyme._planning.returns import arena_of
from brownzyme._planning.step import TOLERANCE, follows_motion, shortest_stay
from brownzyme._planning.step_errors import error_rates
from brownzyme._planning.strides import stride_error

NOTICEABLE, NOTICEABLE_SPREAD = TOLERANCE, 0.07
"""The errors of a rate and of a spread that the default step is meant to stay within."""
TOLERATED = 0.02
"""What no step removes is warned of only once a channel's errors add up to this, or move a count by more."""
_FIRST_ORDER = 0.1  # a correction whose square is noticeable
_FAR_BEYOND = 100.0  # proposals for one event, which no range has unless it reaches a hot spot
_MOST_WARNINGS = 10
_RANKS = {"point_release": 0.1, "spread": NOTICEABLE}
"""The sizes by which findings are sorted if they state no error of a mean."""
ADVICE = {
    "fit": "its law is too steep or uneven to be read from neighbours",
    "step": "use a shorter step",
    "crowding": "molecules react or are replaced before their surroundings settle, so Smoluchowski's radius fails",
    "slow_diffusion": "diffusion is too slow to mix what it reads or makes",
    "boundary": "its radius is not small beside the walls, or it needs the matched boundary",
    "stirring": "what it reads may not stay mixed; use --engine stepped",
    "resolution": "use more molecules, or write the law as elementary steps",
}
AUDITED = "audited resolution"
"""The cause of an error that the audit has measured, which it also knows by place and time."""
_SHARES_LOST = ("step", "slow_diffusion", "resolution")
_LEAST_LEFT = 0.1  # of a rate. No estimate means anything beyond a tenfold error


@dataclass(frozen=True)
class RateError:
    """One error of one channel's rate, whether or not it is large enough to report."""

    cause: str
    size: float
    factor: float
    """By which the right rate may be larger or smaller."""
    text: str
    """What is wrong and by how much, without the reaction's name or the remedy."""
    remedy: str
    direction: int = 0
    """+1 if the rate is too high, -1 if it is too low, and 0 if that is not known."""
    spread: float = 0.0
    """The relative error of the standard deviation of the events, if that is what is wrong and not their mean."""

    @classmethod
    def of(cls, cause: str, size: float, remedy: str = "", detail: str = "", direction: int = 0) -> "RateError":
        """Return an error in the usual words. `remedy` replaces the one in `ADVICE`, and `detail` goes before it."""
        factor = 1 / max(1 - size, _LEAST_LEFT) if cause in _SHARES_LOST else 1 + size
        text = f"its rate may be off by {size:.1%} ({cause.replace('_', ' ')})" + (f"; {detail}" if detail else "")
        return cls(cause, size, factor, text, remedy or ADVICE[cause], direction)

    @classmethod
    def of_spread(cls, noise: float) -> "RateError":
        """Return the error of a Fano factor that is 1 + `noise` times what it should be."""
        text = f"the spread of its events may be off by {spread_error(noise):.0%} (step)"
        return cls("step", NOTICEABLE, 1.0, text, ADVICE["step"], spread=spread_error(noise))

    def finding(self, mechanism: Mechanism, channel: Channel, measured: bool = False) -> Finding:
        cause = "spread" if self.spread else "resolution" if self.cause == AUDITED else self.cause
        text = f"{'as measured, ' * measured}{self.text}; {self.remedy}"
        return about(mechanism, channel, cause, text, self.spread or self.size, self.remedy, self.direction, measured)


def about(
    mechanism: Mechanism,
    channel: Channel,
    cause: str,
    text: str,
    size: float = 0.0,
    remedy: str = "",
    direction: int = 0,
    measured: bool = False,
) -> Finding:
    """Return a finding about a reaction, with the counts that it moves. Its message is its name and then `text`."""
    return Finding(
        cause,
        f"{name_of(mechanism, channel)}: {text}",
        reaction=channel.reaction.name,
        size=float(size),
        species=moved_by(mechanism.system, channel.reaction),
        remedy=remedy,
        direction=direction,
        measured=measured,
        context=where(mechanism, channel).strip(),
    )


def worth_telling(errors: list[RateError]) -> bool:
    return any(one.cause == "step" for one in errors) or math.fsum(one.size for one in errors) > TOLERATED


def resolution(mechanism: Mechanism, channel: Channel, reading: Reading) -> float:
    """The distance out to the neighbours that are read, which a slab or a channel stretches.

    In an uneven space, it is taken where the law is steepest, if neighbours are scarcer there than on average.
    """
    system, kind = mechanism.system, reading.lead
    sides, dimension, cut = (
        np.sort(arena_of(system, kind).sides),
        system.dimensions[kind],
        ball_share(system, channel, reading),
    )
    held = (usual_radius(system, channel, reading) / ball_radius(1.0, dimension)) ** dimension
    if mechanism.forecast.uneven and (target := reading.target):
        c = np.geomspace(target.low, target.top, 400)
        steepest = c[np.argmax(np.abs(np.gradient(np.nan_to_num(target.law(c)))))]
        held = max(held, min(reading.form.neighbour / steepest / reading.volume, 1.0) * sides.prod() / cut)
    slab = math.sqrt(held * cut / (math.pi * sides[0])) if dimension == 3 else 0.0
    return float(max(ball_radius(held, dimension), slab, held * cut / (2 * sides[:-1].prod())))


def where(mechanism: Mechanism, channel: Channel) -> str:
    on = channel.reaction.place.on
    return mechanism.system.space.where(channel.compartment) if on is None else f" on {on}"


def name_of(mechanism: Mechanism, channel: Channel) -> str:
    return label(channel.reaction) + where(mechanism, channel)


def spread_error(noise: float) -> float:
    """Of a deviation, whose Fano factor is 1 + `noise` times what it should be."""
    return math.sqrt(1 + noise) - 1


def expected_events(mechanism: Mechanism, channel: Channel) -> float:
    return mechanism.forecast.mean(channel.rates) * mechanism.forecast.duration


def most_events(mechanism: Mechanism, channel: Channel) -> float:
    if not channel.usual:
        return math.inf if channel.bound else 0.0
    return expected_events(mechanism, channel) * channel.bound / channel.usual


def step_errors(mechanism: Mechanism, channel: Channel) -> tuple[float, float]:
    """Of the rate and of the Fano factor, if the whole run took the mechanism's step."""
    system, forecast, design = mechanism.system, mechanism.forecast, mechanism.design
    rates = error_rates(system, channel, forecast, design.traffic, design.homes)
    waiting, clashing, noise = (forecast.mean(row, channel.rates) * mechanism.step for row in rates)
    moving = 0.0
    if follows_motion(system, channel, forecast):
        moving = mechanism.step / (2 * min(forecast.duration, shortest_stay(system, channel)))
    # Receptors that take back what leaves the surface are allowed for to first order. A landing alone is exact.
    found = mechanism.shielding.get(channel)
    second = min(found.retaken, 1.0) ** 2 / 2 if found and found.rivals else 0.0
    if found and channel.landing and not all(isinstance(reading.form, Curve) for reading in channel.readings):
        second += found.retaken / (1 + found.retaken) * min(channel.variance, 1.0)
    error = max(waiting, clashing, moving, second + (found.uneven if found else 0.0))
    error += design.sources.unresolved(channel, mechanism.encounters.get(channel.contacts), mechanism.step)
    return min(error + stride_error(system, mechanism.strides, channel), 1.0), noise


def predicted_errors(mechanism: Mechanism, rule: Rule) -> dict[str, float]:
    """Sizes of the relative errors in a rate, by cause, averaged over the run's events."""
    channel, correction, forecast = rule.stated, rule.correction, mechanism.forecast
    shielding = mechanism.shielding.get(channel)
    fit = sum(max(a.form.error, b.form.error) for a, b in zip(channel.readings, rule.solved.readings, strict=True))
    stirring = mechanism.design.stirring.errors.get((channel.index, channel.compartment), 0.0)
    return {
        "fit": float(fit),
        "step": step_errors(mechanism, channel)[0],
        "crowding": (correction.crowding if correction else 0.0) + (shielding.crowded**2 if shielding else 0.0),
        "slow_diffusion": unmixed(mechanism.system, forecast, channel, sorting_rate(forecast, channel))
        + _hollow(mechanism, rule)
        + _segregation(mechanism, channel),
        "boundary": _boundary_error(mechanism, rule),
        "resolution": _blurred(mechanism, channel) + _across_the_edge(mechanism, channel) + rule.depth,
    } | ({} if channel.counted is None else {"stirring": stirring})


def _blurred(mechanism: Mechanism, channel: Channel) -> float:
    return max(error(mechanism.design, channel) for error in (cloud_error, layer_error, source_error))


def _segregation(mechanism: Mechanism, channel: Channel) -> float:
    """A channel that is undone has an exact equilibrium."""
    pair = mechanism.encounters.get(channel.contacts)
    if not isinstance(pair, Disc) or mechanism.is_undone(channel):
        return 0.0
    return abs(pair.segregation) / (1 - min(pair.segregation, 0.0))


def _hollow(mechanism: Mechanism, rule: Rule) -> float:
    box = rule.correction.box if rule.correction else 0.0
    return around_catalyst(mechanism.system, mechanism.forecast, rule.stated, box)


def _across_the_edge(mechanism: Mechanism, channel: Channel) -> float:
    """The share of a confined reaction's nearest reactants that lie outside its region, if they do not mix."""
    system, forecast, place, error = mechanism.system, mechanism.forecast, channel.reaction.place, 0.0
    region = place.inside or place.outside
    if region is None or system.space.regions[region].membrane is not None:
        return 0.0
    for kind in channel.nearest:
        count = max(forecast.mean(forecast.amounts[:, kind], channel.rates), 1)
        nearest = ball_radius(system.kind_volumes[kind] / count, system.dimensions[kind])
        varies = unevenness(system, forecast, mechanism.design.traffic, kind % len(system.species))
        error += min(varies, 1.0) * min(nearest / (2 * system.space.regions[region].shape.width), 1.0)
    return error


def _boundary_error(mechanism: Mechanism, rule: Rule) -> float:
    """The second order of the matched boundary's correction, or all that the published one leaves.

    Walls of area A cut off the share (3/16) R A / V of a ball of radius R, averaged over its centres.
    """
    channel, system = rule.stated, mechanism.system
    size = abs(rule.correction.box + rule.correction.flicker) if rule.correction else 0.0
    if mechanism.matched:
        return size * size + _beside_absorbing_wall(mechanism, channel)
    compartment = system.space.compartments[channel.compartment]
    volume, area = (
        compartment.volume,
        compartment.shape.area * np.mean(np.logical_not(system.space.periodic)),
    )
    if rule.correction:
        size += 3 * mechanism.encounters[channel.contacts].tested(mechanism.step) * area / (16 * volume)
    for reading in channel.readings:
        count, form = max(round(reading.total * volume), 1), reading.form
        size += math.sqrt(reading.variance) * 3 * usual_radius(system, channel, reading) * area / (16 * volume)
        if isinstance(form, Curve) and form.neighbour == 1:
            # The nearest of N molecules encloses a share of the space that is Beta(1, N), and not exponential.
            tails = np.log((np.arange(2000) + 0.5) / 2000) / count
            exact, assumed = (form.at(np.log(volume * u)).mean() for u in (-np.expm1(tails), -tails))
            size += abs(exact / assumed - 1) if assumed else 0.0
    return float(size)


def _beside_absorbing_wall(mechanism: Mechanism, channel: Channel) -> float:
    """A partner's image in an absorbing wall at the distance d fills the share a / (2 d) of its depletion zone."""
    pair = mechanism.encounters.get(channel.contacts)
    if pair is None or isinstance(pair, Disc):
        return 0.0
    return min(pair.radius(pair.usual) / (2 * mechanism.design.sources.clearances[channel].wall), 1.0)


def _starts_piled(mechanism: Mechanism, channel: Channel) -> bool:
    """Whether the equation has endless events at the start. Molecules from one point have the density t^(-3/2) in a
    volume t^(3/2), so that takes a law of order 5/3 in them. In two dimensions it takes order 2."""
    system = mechanism.system
    involved = [system.species[system.index[name]] for name in names(channel.reaction.law)]
    usual = {one.name: (one.amount + 1) / system.kind_volumes[channel.kinds[one.name]] for one in involved}
    for point in {one.place.point for one in involved if one.place.point}:
        piled = [one.name for one in involved if one.place.point == point and one.amount >= 1 and one.diffusion]
        dense, denser = (
            evaluate(channel.reaction.law, usual | {name: usual[name] * factor for name in piled})
            for factor in (1e6, 1e9)
        )
        flat = all(system.dimensions[channel.kinds[name]] == 2 for name in piled)
        if not denser <= (0.99e6 if flat else 1e5) * dense:
            return True
    return False


def worst_first(findings: list[Finding]) -> list[Finding]:
    """Return the findings from the largest to the smallest. A long list ends with a count of those left out."""
    findings = sorted(findings, key=lambda one: -max(_RANKS.get(one.cause, 0.0), one.size * (one.cause != "spread")))
    if len(findings) > _MOST_WARNINGS:
        rest, remedy = findings[_MOST_WARNINGS:], "see brownzyme explain"
        size, moved = max(one.size for one in rest), tuple(dict.fromkeys(name for one in rest for name in one.species))
        message = f"{len(rest)} smaller errors, of up to {size:.1%}, are not listed; {remedy}"
        findings[_MOST_WARNINGS:] = [Finding("unlisted", message, size=size, species=moved, remedy=remedy)]
    return findings


def _reads_its_flat_product(mechanism: Mechanism, channel: Channel) -> bool:
    """Such feedback acts most where the product is scarce, which a measurement at the usual event does not show."""
    kinds = (kind for reading in channel.readings for kind in reading.kinds)
    return any(mechanism.system.dimensions[kind] == 2 and channel.change.get(kind, 0) > 0 for kind in kinds)


def foreseen_errors(mechanism: Mechanism, rule: Rule) -> list[RateError]:
    """The noticeable ones. In an uneven space, the run measures slow diffusion itself, except around a catalyst."""
    errors, rare = predicted_errors(mechanism, rule), expected_events(mechanism, rule.stated) <= 0.01
    if mechanism.forecast.uneven and not _reads_its_flat_product(mechanism, rule.stated):
        errors["slow_diffusion"] = _hollow(mechanism, rule) + _segregation(mechanism, rule.stated)
    lasting = ["fit", *["resolution"] * (rare and _blurred(mechanism, rule.stated) > 0)]
    return [RateError.of(cause, x) for cause, x in errors.items() if x > NOTICEABLE and (cause in lasting or not rare)]


def _released_together(mechanism: Mechanism, channel: Channel) -> Iterator[Finding]:
    """Yield a finding if a burst releases both reactants of a pair, whose first events then depend on its radius."""
    if len(channel.contacts) < 2 or isinstance(pair := mechanism.encounters[channel.contacts], Disc):
        return
    for burst in (other for other in mechanism.channels if other.bursts):
        fewer, more = sorted(burst.products.count(kind) for kind in channel.contacts)
        least, most = reacting_at_once(pair.radius(channel.usual), more)
        released = fewer * expected_events(mechanism, burst)
        size = released * (most - least) / (expected_events(mechanism, channel) + released * least + 1e-300)
        if size > TOLERATED:
            remedy = "release them in a region of the real size"
            text = (
                f"{label(burst.reaction)} releases both reactants at one point, where the law has no finite answer. "
                f"From a granule of 100 nm radius {least:.1%} of them would react at once, and from a close-packed one "
                f"{most:.1%}, so its events may be off by {size:.0%}; {remedy}"
            )
            yield about(mechanism, channel, "point_release", text, size, remedy)


def _predicted_for(mechanism: Mechanism, rule: Rule) -> Iterator[Finding]:
    """Yield the findings about one reaction channel that are known before the run."""
    channel, errors = rule.stated, foreseen_errors(mechanism, rule)
    size = abs(rule.correction.box) + rule.correction.flicker if rule.correction else 0.0
    if size > _FIRST_ORDER:
        if mechanism.matched:
            errors = [error for error in errors if error.cause != "boundary"]
        text = f"its radius is not small beside the space or its neighbours, which moves its rate by {size:.0%}"
        text += f"; the correction for that holds only up to about {_FIRST_ORDER:.0%}"
        yield about(mechanism, channel, "large_radius", text, size)
    if _starts_piled(mechanism, channel):
        text = "its molecules start at one point, so its first events depend on the step"
        yield about(mechanism, channel, "point_release", text, remedy="start them in a small region")
    yield from _released_together(mechanism, channel)
    if shares_a_point(mechanism.design, channel):
        remedy = "put the two at their real distance, which is a few nm at least"
        text = (
            "one reactant is made at the very point where the other lies, so nearly every new molecule reacts at once. "
            f"The rate may be off by 100% or more; {remedy}"
        )
        yield about(mechanism, channel, "point_release", text, 1.0, remedy)
    if mechanism.design.engine != "auto" and (counted := [r for r in channel.readings if not r.form.neighbour]):
        read = " and ".join(name for reading in counted for name in reading.factor.names)
        text = (
            f"it reads the count of {read} in the whole space, in this engine too, since no local estimate fits its law"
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
    # In an uneven space, much may happen that the ODE does not foresee.
    possible = [most_events(mechanism, channel) for channel in mechanism.channels if mechanism.forecast.uneven]
    if mechanism.system.reactions and max([sum(events), sum(possible) / _FAR_BEYOND]) < 1:
        lost = printable(", ".join(one.name for one in mechanism.system.species if 0 < one.amount < 0.5), 200)
        remedy = f"there is under half a molecule of {lost}, so use more molecules" if lost else "check the units"
        message = f"almost nothing happens: {sum(events):.2g} events are expected in the run; {remedy}"
        findings.append(Finding("few_events", message, remedy=remedy))
    return findings
