"""Turns what the replicates measured of their own errors into warnings. The causes are in docs/accuracy.md."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.tables import CLASHING, NOISE, WAITING
from brownzyme._engine import world
from brownzyme._errors import quote
from brownzyme._kinetics import accuracy
from brownzyme._kinetics.accuracy import NOTICEABLE, TOLERATED, off_by
from brownzyme._kinetics.channels import Channel
from brownzyme._kinetics.mechanism import Mechanism

_SURE = 3.5  # standard errors; a run with a hundred comparisons then warns by chance once in twenty
_CLEAR = 0.015  # a comparison holds the step's error too, which is warned of on its own
_NEW = 1.3  # times what was foreseen, from which a measured error is worth another line
_BLUR_POWER = 1.25
"""The error from a gradient grows with the neighbours' distance: as its square if smooth, and in proportion at an edge.
This power overstates the first at most twofold, and understates the second by a quarter."""
_LARGEST = 3.0  # no estimate means anything beyond this
_GRAIN = 2.0**-16

Finding = tuple[float, str]


def total(tallies: NDArray) -> NDArray:
    """Over replicates. Each is rounded first, so that the sum does not depend on how they were batched."""
    return np.rint(tallies / _GRAIN).sum(axis=0) * _GRAIN


def mean_step(mechanism: Mechanism, tallies: NDArray) -> float:
    steps, span = tallies[-1, world.STEPS], tallies[-1, world.SPAN]
    return float(mechanism.step * (span / steps if span else 1.0))


def usual_engine(mechanism: Mechanism, tallies: NDArray) -> str:
    steps, hybrid = tallies[-1, world.STEPS], tallies[-1, world.HYBRID_STEPS]
    return mechanism.engine if not steps else "hybrid" if hybrid > steps / 2 else "stepped"


def measured_warnings(mechanism: Mechanism, tallies: NDArray, replicates: int) -> list[str]:
    found = []
    for tally, index in zip(tallies, mechanism.order, strict=False):
        rule = mechanism.rules[index]
        if sized := list(_findings(mechanism, rule.stated, tally, replicates)):
            foreseen = sum(accuracy.foreseen_errors(mechanism, rule).values())
            name = accuracy.name_of(mechanism, rule.stated)
            told = foreseen if foreseen > TOLERATED else 0.0
            if sum(size for size, _ in sized) > TOLERATED or any("(step)" in text for _, text in sized):
                found += [(size, f"{name}: as measured, {text}") for size, text in sized if size > _NEW * told]
    return accuracy.worst_first(found)


def rate_errors(mechanism: Mechanism, tallies: NDArray, replicates: int) -> dict[Channel, list[float]]:
    """Of each channel: the sizes of its noticeable errors, as foreseen or as measured."""
    errors = {}
    for tally, index in zip(tallies, mechanism.order, strict=False):
        rule = mechanism.rules[index]
        measured = [size for size, _ in _findings(mechanism, rule.stated, tally, replicates)]
        errors[rule.stated] = max([*accuracy.foreseen_errors(mechanism, rule).values()], measured, key=sum)
    return {channel: sizes for channel, sizes in errors.items() if sizes}


def _findings(mechanism: Mechanism, channel: Channel, tally: NDArray, replicates: int) -> Iterator[Finding]:
    events, lost = tally[world.EVENTS], max(tally[WAITING], tally[CLASHING], 0.0)
    if lost - _SURE / 2 * math.sqrt(lost) > NOTICEABLE * (events + lost):
        advice = "give a shorter step, which will take longer" if mechanism.design.schedule.adaptive else ""
        yield lost / (events + lost), off_by(lost / (events + lost), "step", advice)
    noise = (tally[NOISE] - _SURE * math.sqrt(2 * tally[NOISE])) / max(events, 1)
    foreseen = accuracy.step_errors(mechanism, channel)[1] if noise > 0 else math.inf
    if accuracy.spread_error(max(noise, 0.0)) > accuracy.NOTICEABLE_SPREAD and noise > _NEW * foreseen:
        yield NOTICEABLE, accuracy.spread_off_by(tally[NOISE] / events)
    if mechanism.forecast.uneven:
        yield from _unresolved(mechanism, channel, tally, replicates)
        yield from _locally_fast(mechanism, channel, tally)
    elif (excess := _difference(mechanism, channel, tally, 0, replicates)) and abs(excess) > max(
        _CLEAR, 1.5 * lost / (events + 1)
    ):
        side = "above" if excess > 0 else "below"
        advice = "the molecules are not mixed, which may be real; check the diffusion coefficients"
        yield abs(excess), f"its rate was {abs(excess):.1%} {side} its law at the mean concentrations; {advice}"


def _difference(mechanism: Mechanism, channel: Channel, tally: NDArray, place: int, replicates: int) -> float:
    """The rule's events over those of what it was compared with, less 1, or 0 if that may be chance."""
    own, other, variance = tally[world.COMPARED + 3 * place :][:3]
    if own + other < 5:
        return 0.0
    # Neighbours that hardly move are one sample, however often they are read.
    forecast, frozen = mechanism.forecast, 2 * accuracy.lifetime(mechanism, channel) / mechanism.forecast.duration
    samples = [forecast.means[list(r.kinds)].sum() / r.form.neighbour for r in channel.readings]
    samples += [forecast.means[k] for k in channel.contacts if not mechanism.system.diffusions[k]]
    share = (own + other) / tally[world.COMPARED : world.COMPARED + 2].sum()
    variance += own * other * min(frozen, 1) * channel.variance / (max(min(samples, default=1) * share, 1) * replicates)
    return float(own / max(other, 1e-9) - 1) if abs(own - other) > _SURE * math.sqrt(variance) else 0.0


def _unresolved(mechanism: Mechanism, channel: Channel, tally: NDArray, replicates: int) -> Iterator[Finding]:
    system, events = mechanism.system, tally[world.EVENTS]
    if tally[world.AFAR] > _CLEAR * events + _SURE * math.sqrt(tally[world.AFAR]):
        advice = "it takes a reactant from afar; write a law that vanishes with that reactant"
        yield tally[world.AFAR] / events, off_by(tally[world.AFAR] / events, "resolution", advice)
    if not tally[world.RADIUS]:
        return
    growth, worst = max(tally[world.WIDER] / tally[world.RADIUS], 1.3) ** _BLUR_POWER - 1, (0.0, "")
    for place, region in enumerate([None, *system.space.regions]):
        own, other = tally[world.COMPARED + 3 * place :][:2]
        if _difference(mechanism, channel, tally, place, replicates):
            # The logarithm of the rate is extrapolated to neighbours at no distance.
            size = min(abs((other / max(own, 1e-9)) ** (1 / growth) - 1), _LARGEST)
            if size > 1.5 * worst[0] and (region is None or size * _stays_in(mechanism, channel, region) > _CLEAR):
                worst = size, f" in {quote(region)}" if region else ""
    if worst[0] > _CLEAR:
        where = f"concentrations{worst[1]} change within the {_radius(mechanism, tally):.2g} um out to its neighbours"
        yield worst[0], off_by(worst[0], "resolution", f"{where}; {accuracy.ADVICE['resolution']}")


def _stays_in(mechanism: Mechanism, channel: Channel, region: str) -> float:
    """How much of an error in a region's rate shows in its counts, and neither diffuses away nor drowns in others."""
    system, forecast, flow, most = mechanism.system, mechanism.forecast, mechanism.design.traffic, 0.0
    for kind, copies in channel.change.items():
        life = 1 / (forecast.mean(flow.lost[:, kind], forecast.amounts[:, kind]) + 1 / forecast.duration)
        reach = 10 * system.diffusions[kind] * life / system.space.regions[region].shape.width ** 2
        flows = forecast.mean((flow.made if copies > 0 else flow.lost)[:, kind] * forecast.amounts[:, kind])
        most = max(most, min(abs(copies) * forecast.mean(channel.rates) / max(flows, 1e-300), 1.0) / max(reach, 1.0))
    return most


def _radius(mechanism: Mechanism, tally: NDArray) -> float:
    shape = mechanism.system.space.shape
    return float(tally[world.RADIUS] / tally[world.COMPARED : world.COMPARED + 2].sum() * (shape.high - shape.low)[0])


def _locally_fast(mechanism: Mechanism, channel: Channel, tally: NDArray) -> Iterator[Finding]:
    """Crowding and slow diffusion, from the turnover where the events really happened."""
    if tally[world.EVENTS] < 10 or (len(channel.contacts) == 2 and tally[CLASHING] < 5):
        return
    turnover = tally[world.TURNOVER] / tally[world.EVENTS] / mechanism.step
    if len(channel.contacts) == 2:
        encounter = mechanism.encounters[channel.contacts]
        # Where balls overlap, the turnover is only that of the step.
        crowding = min(encounter.radius(channel.usual) * math.sqrt(turnover / encounter.diffusion), _LARGEST)
        if crowding > _CLEAR:
            yield crowding, off_by(crowding, "crowding")
    if tally[world.RADIUS]:
        sorting = turnover * channel.variance / (1 + channel.variance)
        if (drift := accuracy.unmixed(mechanism, channel, sorting, _radius(mechanism, tally))) > _CLEAR:
            yield drift, off_by(drift, "slow_diffusion")
