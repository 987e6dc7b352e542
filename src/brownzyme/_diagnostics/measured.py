"""Turns what the replicates measured of their own errors into findings. The causes are in docs/reference/warnings.md.

To measure a new error, add its cause to `causes.CAUSES`, and yield `RateError.of(cause, size)` from
`_rate_errors`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._diagnostics import predicted
from brownzyme._diagnostics.audit import MOST_FACTOR, SURE, Audit, staying
from brownzyme._diagnostics.causes import CAUSES, percent, sentences
from brownzyme._diagnostics.rate_errors import (
    AUDITED,
    NOTICEABLE,
    NOTICEABLE_SPREAD,
    TOLERATED,
    RateError,
    spread_error,
    worst_first,
)
from brownzyme._diagnostics.site_probes import misread_ratios
from brownzyme._errors import printable, quote
from brownzyme._findings import Finding
from brownzyme._planning.laws.mixing import sorting_rate, unmixed, where_read
from brownzyme._planning.mechanism import Mechanism
from brownzyme._planning.well_mixed import Assessment
from brownzyme._tables import columns
from brownzyme._tables.columns import CONFLICTS, NOISE, WAITING

_CLEAR = 0.015  # a comparison holds the step's error too, which is warned of on its own
_NEW = 1.3  # times what was foreseen, from which a measured error is worth another line
_SHOWS, _SMALL_STUDY, _LARGE = 2.0, 16, 0.15
"""An error shows if it passes what is tolerated by two standard errors of a count. A study is taken to have at least 16
replicates for this, since a single run is often one of several. An error of 15% is always told."""
_STRAYED = 2.0  # times the events that were foreseen
_GRAIN = 2.0**-16
_SHORTER_THAN_DEFAULT = "give a shorter step with --step; the run stopped shortening its own, to limit its cost"


@dataclass(frozen=True)
class Errors:
    """The noticeable errors of one channel."""

    audit: Audit
    foreseen: list[RateError]
    measured: list[RateError]

    @property
    def larger(self) -> list[RateError]:
        """Return the larger of the two lists, since the forecast and the run see the same errors."""
        return max(self.foreseen, self.measured, key=_sum)

    @property
    def told(self) -> list[RateError]:
        """Return the measured errors if they are worth a warning: due to the step, large, or visible in a count."""
        audit, size = self.audit, _sum(self.measured)
        counted = audit.tally[columns.EVENTS] / audit.replicates
        if audit.means is not None:
            changed = [population % audit.means.shape[-1] for population in audit.channel.change]
            counted = min(counted, audit.means[:, 0, changed].max(initial=0.0))
        noise = _SHOWS / math.sqrt(max(counted, 1e-9) * max(audit.replicates, _SMALL_STUDY))
        shows = size > min(TOLERATED + noise, _LARGE) or any(error.cause == "step" for error in self.measured)
        return self.measured if shows else []


def _sum(errors: list[RateError]) -> float:
    return sum(error.size for error in errors)


def total(tallies: NDArray) -> NDArray:
    """Return the sum over replicates. Each is rounded first, so that the sum does not depend on their batches."""
    return np.rint(tallies / _GRAIN).sum(axis=0) * _GRAIN


def mean_step(mechanism: Mechanism, tallies: NDArray) -> float:
    steps, span = tallies[-1, columns.STEPS], tallies[-1, columns.DURATION]
    return float(mechanism.step * (span / steps if span else 1.0))


def usual_engine(mechanism: Mechanism, tallies: NDArray) -> str:
    steps, hybrid = tallies[-1, columns.STEPS], tallies[-1, columns.HYBRID_STEPS]
    return mechanism.engine if not steps else "hybrid" if hybrid > steps / 2 else "stepped"


def measure(mechanism: Mechanism, tallies: NDArray, replicates: int, means: NDArray | None = None) -> list[Errors]:
    """Return the errors of each channel. `means` are the counts by sample, place and species."""
    errors, step = [], mean_step(mechanism, tallies)
    mixing_errors = (
        {} if means is None else _well_mixed_errors(mechanism, tallies[:-1, columns.EVENTS] / replicates, means)
    )
    for tally, index in zip(tallies, mechanism.order, strict=False):
        rule = mechanism.rules[index]
        audit = Audit(mechanism, rule.stated, tally, replicates, means)
        well_mixed = mixing_errors.get((rule.stated.index, rule.stated.compartment), 0.0)
        found = [*_rate_errors(audit, step), *[RateError.of("stirring", min(well_mixed, 1.0))] * (well_mixed > _CLEAR)]
        errors.append(Errors(audit, predicted.foreseen_errors(mechanism, rule), found))
    return errors


def _well_mixed_errors(mechanism: Mechanism, events: NDArray, means: NDArray) -> dict[tuple[int, int], float]:
    """Return the errors of well-mixed populations along the run's own counts, if those strayed far from the
    forecast."""
    system, forecast, populations = mechanism.system, mechanism.forecast, mechanism.design.well_mixed.populations
    expected = np.array([predicted.expected_events(mechanism, mechanism.channels[index]) for index in mechanism.order])
    if not populations or np.all(events < _STRAYED * expected + SURE):
        return {}
    times = np.linspace(0, forecast.duration, len(means))
    compartments = len(system.space.compartments)
    totals = np.transpose([np.interp(forecast.times, times, course) for course in means[:, 0].T])
    held = forecast.means.reshape(compartments, -1) + 1e-9 * system.measures.reshape(compartments, -1)
    amounts = np.tile(totals, compartments) * (held / held.sum(axis=0)).ravel()
    assessment = Assessment(system, replace(forecast, amounts=amounts))
    return assessment.by_channel(assessment.errors(populations))


def measured_findings(errors: list[Errors]) -> list[Finding]:
    """Return the measured errors that are worth a warning and were not predicted, the largest first."""
    found = []
    for one in errors:
        predicted_size = _sum(one.foreseen)
        least = _NEW * predicted_size if predicted_size > TOLERATED else 0.0
        new = (error for error in one.told if error.size > least)
        found += [error.finding(one.audit.mechanism, one.audit.channel, measured=True) for error in new]
    return worst_first(found)


def _rate_errors(audit: Audit, step: float) -> Iterator[RateError]:
    mechanism, channel, tally = audit.mechanism, audit.channel, audit.tally
    events, lost = tally[columns.EVENTS], max(tally[WAITING], tally[CONFLICTS], 0.0)
    if lost - SURE / 2 * math.sqrt(lost) > NOTICEABLE * (events + lost):
        advice = _SHORTER_THAN_DEFAULT if mechanism.design.schedule.adaptive else ""
        helps = step > 2 * mechanism.shortest_step(channel)
        yield (
            RateError.of("step", lost / (events + lost), advice)
            if helps
            else RateError.of("crowding", lost / (events + lost))
        )
    noise = (tally[NOISE] - SURE * math.sqrt(2 * tally[NOISE])) / max(events, 1)
    foreseen = predicted.step_errors(mechanism, channel)[1] if noise > 0 else math.inf
    if spread_error(max(noise, 0.0)) > NOTICEABLE_SPREAD and noise > _NEW * foreseen:
        yield RateError.of_spread(tally[NOISE] / events)
    if channel.is_nonuniform:
        yield from _taken_from_afar(tally)
        yield from sorted([*_unresolved(audit), *_beside_the_reader(audit)], key=lambda error: error.size)[-1:]
        yield from _locally_fast(audit)
        return
    ratio = float(audit.ratios(audit.cells[0], mechanism.forecast.duration)[0])
    if abs(ratio - 1) > max(_CLEAR, 1.5 * lost / (events + 1)):
        ratio, over = min(ratio, MOST_FACTOR), "over " * (ratio > MOST_FACTOR)
        text = sentences(
            f"its rate was {over}{percent(abs(ratio - 1))} {'above' if ratio > 1 else 'below'} what its rate law gives "
            "at the mean concentrations (slow diffusion)",
            "its molecules were not well mixed",
        )
        factor, direction = max(ratio, 1 / ratio), 1 if ratio > 1 else -1
        yield RateError("slow_diffusion", abs(ratio - 1), factor, text, CAUSES["slow_diffusion"].remedy, direction)


def _taken_from_afar(tally: NDArray) -> Iterator[RateError]:
    distant, events = tally[columns.TAKEN_FROM_AFAR], tally[columns.EVENTS]
    if distant > _CLEAR * events + SURE * math.sqrt(distant):
        reason = "it goes on where one of its reactants is absent, and then consumes a distant molecule"
        remedy = "write a rate law that falls to zero with that reactant's concentration"
        yield RateError.of("resolution", distant / events, remedy, reason)


def _estimated_within(audit: Audit, radius: float) -> str:
    names = dict.fromkeys(name for estimate in audit.channel.estimates for name in estimate.factor.names)
    read = printable(" and ".join(names), 200)
    return f"its rate law estimates the concentration of {read} from the molecules within about {radius:.2g} um"


def _unresolved(audit: Audit) -> Iterator[RateError]:
    """Yield the audited error in the whole space, or that in a region if it is much larger and shows in its counts."""
    mechanism, channel, worst, place = audit.mechanism, audit.channel, 0.0, ""
    for region, logarithm in zip([None, *mechanism.system.space.regions], audit.overall.tolist(), strict=True):
        size, duration = abs(math.expm1(logarithm)), mechanism.forecast.duration
        if size > 1.5 * abs(math.expm1(worst)) and (
            region is None
            or any(size * staying(mechanism, channel, k, region, duration) > _CLEAR for k in channel.change)
        ):
            worst, place = logarithm, f" in {quote(region)}" if region else ""
    if (rim := audit.at_the_rim) > max(abs(math.expm1(worst)), _CLEAR):
        reason = f"{_estimated_within(audit, audit.radius)}, which reaches beyond their region"
        yield RateError.of("resolution", rim, reason=reason)
    elif (size := abs(math.expm1(worst))) > _CLEAR:
        reason = f"{_estimated_within(audit, audit.radius)}, but it changes over a shorter distance{place}"
        error = RateError.of("resolution", size, reason=reason)
        yield replace(error, cause=AUDITED, factor=math.exp(abs(worst)))


def _beside_the_reader(audit: Audit) -> Iterator[RateError]:
    for ratio, radius in misread_ratios(audit):
        if abs(ratio - 1) > _CLEAR:
            reason = f"{_estimated_within(audit, radius)}, but right at the reaction's site it is different"
            error = RateError.of("resolution", abs(ratio - 1), reason=reason, direction=1 if ratio > 1 else -1)
            yield replace(error, factor=max(ratio, 1 / ratio))


def _locally_fast(audit: Audit) -> Iterator[RateError]:
    """Yield the errors from fast reaction and slow diffusion, at the turnover where the events really happened."""
    mechanism, channel, tally = audit.mechanism, audit.channel, audit.tally
    if tally[columns.EVENTS] < 10 or (len(channel.partners) == 2 and tally[CONFLICTS] < 5):
        return
    turnover = tally[columns.TURNOVER] / tally[columns.EVENTS] / mechanism.step_of(channel)
    if len(channel.partners) == 2:
        # Where reaction spheres overlap, the turnover is only that of the step.
        transient = min(mechanism.pairs[channel.partners].transient_error(channel.usual, turnover), MOST_FACTOR - 1)
        if transient > _CLEAR:
            yield RateError.of("crowding", transient)
    if audit.radius:
        channel = where_read(mechanism.system, channel, audit.radius)
        # Only a partner that is used up shows its turnover.
        sorting = turnover * channel.variance / (1 + channel.variance)
        if not any(channel.consumed):
            sorting = sorting_rate(mechanism.forecast, channel)
        elif any(mechanism.system.dimensions[estimate.lead] == 2 for estimate in channel.estimates):
            # What it reads on a surface may turn over much faster than its partner does.
            sorting = max(sorting, sorting_rate(mechanism.forecast, channel))
        if (drift := unmixed(mechanism.system, mechanism.forecast, channel, sorting, audit.radius)) > _CLEAR:
            yield RateError.of("slow_diffusion", drift)
