"""How far errors in the rates can move the counts, which is often further than they move the rates."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._accuracy.audit import MOST_FACTOR, SPAN_EDGES, staying
from brownzyme._accuracy.downstream import downstream
from brownzyme._accuracy.measured import Errors
from brownzyme._accuracy.predicted import AUDITED, NOTICEABLE, TOLERATED, about, worth_telling
from brownzyme._findings import Finding
from brownzyme._laws.channels import Channel
from brownzyme._laws.forecast import Forecast
from brownzyme._model.expressions import tree as ex
from brownzyme._planning.forecasting import make_forecast
from brownzyme._planning.forms import Disc
from brownzyme._planning.mechanism import Mechanism

_AMPLIFIED = 1.1  # times the largest error of a rate, from which the counts get a warning of their own
_MOST_REACTIONS = 3  # each costs two solutions of the ODE
_MOST_SHIFT = 10.0  # an extrapolation means nothing beyond this
_GONE = 0.5  # molecules
_VISIBLE = 3.0  # standard errors of the study's mean
_MOMENTS = (0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0)  # of the run


def count_findings(mechanism: Mechanism, errors: list[Errors], means: NDArray, replicates: int) -> list[Finding]:
    """`means` are by sample, place and species. A shift that the study's own noise would hide is not warned of."""
    system, forecast, last = mechanism.system, mechanism.forecast, len(means) - 1
    rows = np.unique(np.ceil(np.array(_MOMENTS) * last).astype(int))
    times, found = forecast.duration * rows / last, means[rows].clip(1.0)
    told = [f.size for one in errors for f in (*one.told, *one.foreseen * worth_telling(one.foreseen))]
    least = max(_AMPLIFIED * max(told, default=0.0), TOLERATED)
    # No error has moved a count of an even space much further than it lies from the ODE.
    usual = _totals(forecast, times, len(system.species))
    most = np.inf if forecast.uneven else 1.5 * np.abs(found / usual - 1) + 1 / np.sqrt(usual * replicates)

    def worst(shifts: NDArray) -> tuple[float, str, str]:
        shifts = np.minimum(shifts, most)[:, : None if forecast.uneven else 1]
        shifts = shifts * (shifts > NOTICEABLE + _VISIBLE / np.sqrt(found[:, : shifts.shape[1]] * replicates))
        row, place, column = np.unravel_index(np.argmax(shifts), shifts.shape)
        name = system.species[column].name + ["", *(f"@{region}" for region in system.space.regions)][place]
        size = f"{shifts.max():.0%}{' or more' * bool(shifts.max() >= 0.999 * _MOST_SHIFT)}"
        return (
            float(shifts.max()),
            system.species[column].name,
            f"may move {name} by {size}, {times[row]:.3g} s into the run",
        )

    findings: list[Finding] = []
    erring = sorted((one for one in errors if _largest(one)), key=_largest, reverse=True)
    if erring:
        size, species, effect = worst(
            _by_the_course(mechanism, erring, means, rows, replicates)
            if forecast.uneven
            else _by_the_equation(mechanism, _factors(erring), times)
        )
        if size > least:
            when = "" if erring[0].larger else " at times"
            cause = f"its rate may be off by {_largest(erring[0]):.1%}{when}, and the errors together"
            remedy, channel = "see brownzyme explain", erring[0].audit.channel
            finding = about(mechanism, channel, "amplified", f"{cause} {effect}; {remedy}", size, remedy)
            # The count that moves most may owe that to another of the errors.
            findings = [replace(finding, species=downstream(system, [*finding.species, species]))]
            least = size
    for channel in (channel for channel in mechanism.channels if len(channel.contacts) == 2):
        size, _, effect = worst(_at_first(mechanism, channel, means[0], found, times))
        if size > _AMPLIFIED * least:
            cause = "its pairs start closer than they would settle, so it is too fast at first (crowding), which"
            finding = about(mechanism, channel, "initial_transient", f"{cause} {effect}", size, direction=1)
            findings, least = [*findings[:1], finding], size
    return findings


def _largest(errors: Errors) -> float:
    """Over the whole run, or else in any span of it."""
    return max((f.size for f in errors.larger), default=float(np.abs(np.expm1(errors.audit.by_span)).max()))


def _factors(erring: list[Errors]) -> dict[int, float]:
    """By reaction, for those with the largest errors: the factor by which all of them together may move its rate.

    The ODE bounds the effect in an even space, so each size can be read in the worse way, as the share that is lost.
    """
    factors: dict[int, float] = {}
    for one in erring:
        own = math.prod(max(f.factor, 1 / max(1 - f.size, 0.1)) for f in one.larger)
        factors[one.audit.channel.index] = max(factors.get(one.audit.channel.index, 1.0), own)
    return dict(sorted(factors.items(), key=lambda entry: -entry[1])[:_MOST_REACTIONS])


def _totals(forecast: Forecast, times: NDArray, species: int) -> NDArray:
    totals = forecast.amounts.reshape(len(forecast.times), -1, species).sum(axis=1)
    return np.transpose([np.interp(times, forecast.times, column) for column in totals.T]).clip(1.0)[:, None]


def _by_the_equation(mechanism: Mechanism, factors: dict[int, float], times: NDArray) -> NDArray:
    """The shares by which the ODE's counts move when each rate is multiplied or divided by its factor."""
    system, forecast = mechanism.system, mechanism.forecast
    usual = _totals(forecast, times, len(system.species))

    def shift(index: int, factor: float) -> NDArray:
        reactions = list(system.reactions)
        reactions[index] = replace(
            reactions[index], law=ex.product(ex.Number(factor), reactions[index].full_law), live=None
        )
        changed = make_forecast(
            replace(system, reactions=tuple(reactions)), forecast.duration, forecast.outset, None, forecast.moment
        )
        return np.abs(_totals(changed, times, len(system.species)) / usual - 1)

    return np.sum([np.maximum(shift(index, f), shift(index, 1 / f)) for index, f in factors.items()], axis=0)


def _by_the_course(
    mechanism: Mechanism, erring: list[Errors], means: NDArray, rows: NDArray, replicates: int
) -> NDArray:
    """A wrong rate puts the run behind or ahead in time.

    A species that the law reads then moves by that lag times its right slope. Any other moves at most by the share of
    events that were gained or lost.
    """
    system, earlier, shares = mechanism.system, (0.7 * rows).astype(int), rows / (len(means) - 1)
    now, before = means[rows].clip(1.0), means[earlier].clip(1.0)
    change = np.abs(np.log(now / before)) - 2 * np.sqrt(np.abs(1 / now - 1 / before) / replicates)
    foldings, logarithms = change.clip(0) * (rows / (rows - earlier))[:, None, None], np.zeros(now.shape)
    whole = np.arange(now.shape[1]) == 0
    for one in erring:
        channel, (present, by_time, by_events, going) = one.audit.channel, _factors_so_far(one, shares)
        for kind in channel.change:
            name, column = system.species_of_kinds[kind].name, kind % len(system.species)
            kept = [
                [1.0, *(staying(mechanism, channel, kind, region, time) for region in system.space.regions)]
                for time in shares * mechanism.forecast.duration
            ]
            known = means[earlier, :, column] > 0
            shift = np.minimum(np.where(known, foldings[..., column], going), 1) * np.log1p((by_events - 1) * kept)
            if name in ex.names(channel.reaction.law):
                # In a region, diffusion changes a count too.
                lag = present * (1 - 1 / by_time) * (whole | (not system.diffusions[kind])) * known
                shift = np.maximum(shift, _steepened(foldings[..., column] * lag, channel, kind))
            logarithms[..., column] += shift
    # A species that has run out can be at most all too few.
    return np.expm1(np.minimum(logarithms, np.log1p(np.where(means[rows] < _GONE, 1.0, _MOST_SHIFT))))


def _factors_so_far(errors: Errors, shares: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """By share of the run and place: the factor of the errors then, its means up to then over time and over events,
    and the rate of the events then over its mean so far."""
    local, events, widths = errors.audit.by_span, errors.audit.weights, np.diff(SPAN_EDGES)[:, None]
    passed, span = (
        np.clip((shares[:, None] - SPAN_EDGES[:-1]) / widths.T, 0, 1)[..., None],
        SPAN_EDGES[1:].searchsorted(shares),
    )
    lasting = min(math.prod(f.factor for f in errors.larger if f.cause != AUDITED), MOST_FACTOR)
    by_time, by_events = (
        lasting * np.exp(np.abs((weights * local).sum(axis=1)) / np.maximum(weights.sum(axis=1), 1e-300))
        for weights in (passed * widths, passed * events)
    )
    going = (events / widths)[span] * shares[:, None] / np.maximum((passed * events).sum(axis=1), 1e-300)
    return lasting * np.exp(np.abs(local[span])), by_time, by_events, going


def _steepened(foldings: NDArray, channel: Channel, kind: int) -> NDArray:
    """A reactant that saturates its law falls ever more steeply, as one does whose law is of order 1/2."""
    if channel.change[kind] > 0 or not any(kind in reading.kinds for reading in channel.readings):
        return foldings
    return -2 * np.log(np.maximum(1 - foldings / 2, 1e-9))


def _at_first(mechanism: Mechanism, channel: Channel, start: NDArray, found: NDArray, times: NDArray) -> NDArray:
    encounter, species = mechanism.encounters[channel.contacts], len(mechanism.system.species)
    scale, ages = np.ones(times.size), times
    if channel.drive:
        # It is taken to have been at its highest so far, for as long as gives the same sum.
        forecast, drive = mechanism.forecast, np.nan_to_num(mechanism.forecast.drives[channel.drive.name]).clip(0)
        highest = np.interp(times, forecast.times, np.maximum.accumulate(drive)) + 1e-300
        ages = np.interp(times, forecast.times, np.cumsum(drive * forecast.spans)) / highest + 1e-300
        scale = highest / channel.drive.scale
    if isinstance(encounter, Disc):
        # Its radius follows its age, unless it is undone.
        undone = mechanism.is_undone(channel)
        pairs = zip(scale * channel.usual, ages, strict=True)
        excess = np.array(
            [_disc_excess(encounter, k, age, mechanism.step) if undone and k else 0.0 for k, age in pairs]
        )
    else:
        excess = _ball_excess(scale * encounter.radius(channel.usual) / np.sqrt(encounter.diffusion * ages))
    changed = np.isin(np.arange(species), [kind % species for kind in channel.change])
    present = start[0, [kind % species for kind in channel.contacts]].all()
    # A product has the excess in all that was made of it, and a reactant once for each e-folding of its loss.
    moved = np.where(start[:1] < found[:, :1], 1 - start[:1] / found[:, :1], np.log(start[:1].clip(1) / found[:, :1]))
    return present * changed * excess[:, None, None] * moved.clip(0)


def _ball_excess(ratio: NDArray) -> NDArray:
    """Until the time t, a pair reacts this much more than in Smoluchowski's steady state. `ratio` is a / sqrt(D t)."""
    return np.asarray(2 * ratio / math.sqrt(math.pi) + ratio**2 / 3)


def _disc_excess(disc: Disc, constant: float, time: float, step: float) -> float:
    """The same for the radius of the usual age. It lacks the returns that are still to come, whose mean so far is
    that at t / e. But it takes no more than diffuses over its rim."""
    resistance = 1 - constant * (disc.returns_at(disc.age, step) - disc.returns_at(time / math.e, step))
    swept = math.pi * disc.diffusion * time
    most = 1 + (4 * disc.radius(constant) * math.sqrt(swept) + swept) / (constant * time)
    return max(1 / max(resistance, 1 / most) - 1, 0.0)
