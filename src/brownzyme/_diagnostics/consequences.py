"""How far errors in the rates can move the counts, which is often further than they move the rates."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._diagnostics.audit import MOST_FACTOR, SPAN_EDGES, staying
from brownzyme._diagnostics.causes import percent, sentences
from brownzyme._diagnostics.downstream import downstream
from brownzyme._diagnostics.measured import Errors
from brownzyme._diagnostics.rate_errors import AUDITED, NOTICEABLE, TOLERATED, about, worth_telling
from brownzyme._findings import Finding
from brownzyme._model.expressions import tree as ex
from brownzyme._planning.forecast.forecast import Forecast
from brownzyme._planning.forecast.solve import make_forecast
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.mechanism import Mechanism

_AMPLIFIED = 1.1  # times the largest error of a rate, from which the counts get a warning of their own
_MOST_REACTIONS = 3  # each costs two solutions of the ODE
_MOST_SHIFT = 10.0  # an extrapolation means nothing beyond this
_GONE = 0.5  # molecules
_VISIBLE = 3.0  # standard errors of the study's mean
_MOMENTS = (0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0)  # of the run


def count_findings(mechanism: Mechanism, errors: list[Errors], means: NDArray, replicates: int) -> list[Finding]:
    """Return findings about the counts that the errors move by more than the study's own noise.

    `means` are the counts by sample, place and species.
    """
    system, forecast, last = mechanism.system, mechanism.forecast, len(means) - 1
    rows = np.unique(np.ceil(np.array(_MOMENTS) * last).astype(int))
    times, found = forecast.duration * rows / last, means[rows].clip(1.0)
    told = [f.size for one in errors for f in (*one.told, *one.foreseen * worth_telling(one.foreseen))]
    least = max(_AMPLIFIED * max(told, default=0.0), TOLERATED)
    # No error has moved a count of a uniform space much further than it lies from the ODE.
    usual = _totals(forecast, times, len(system.species))
    most = np.inf if forecast.has_gradients else 1.5 * np.abs(found / usual - 1) + 1 / np.sqrt(usual * replicates)

    def worst(shifts: NDArray) -> tuple[float, str, str]:
        shifts = np.minimum(shifts, most)[:, : None if forecast.has_gradients else 1]
        shifts = shifts * (shifts > NOTICEABLE + _VISIBLE / np.sqrt(found[:, : shifts.shape[1]] * replicates))
        row, place, column = np.unravel_index(np.argmax(shifts), shifts.shape)
        name = system.species[column].name + ["", *(f"@{region}" for region in system.space.regions)][place]
        size = f"{shifts.max():.0%}{' or more' * bool(shifts.max() >= 0.999 * _MOST_SHIFT)}"
        return (
            float(shifts.max()),
            system.species[column].name,
            f"may change the count of {name} by {size}, at {times[row]:.3g} s into the run",
        )

    findings: list[Finding] = []
    erring = sorted((one for one in errors if _largest(one)), key=_largest, reverse=True)
    if erring:
        size, species, effect = worst(
            _by_the_course(mechanism, erring, means, rows, replicates)
            if forecast.has_gradients
            else _by_the_equation(mechanism, _factors(erring), times)
        )
        if size > least:
            when = "" if erring[0].larger else " at times"
            remedy = "see the other warnings and brownzyme explain for the cause of each error"
            text = sentences(
                f"its rate may be off by {percent(_largest(erring[0]))}{when}",
                f"the model is sensitive to its rates, so all their errors together {effect} (amplified error)",
                remedy,
            )
            finding = about(mechanism, erring[0].audit.channel, "amplified", text, size, remedy)
            # The count that moves most may owe that to another of the errors.
            findings = [replace(finding, species=downstream(system, [*finding.species, species]))]
            least = size
    for channel in (channel for channel in mechanism.channels if len(channel.partners) == 2):
        size, _, effect = worst(_at_first(mechanism, channel, means[0], found, times))
        if size > _AMPLIFIED * least:
            remedy = "disregard the earliest samples, or check its rate constant and the diffusion coefficients"
            text = sentences(
                f"it is faster than its rate constant at first (initial transient), which {effect}",
                "its reactants start at random positions, so some lie close together and react at once",
                remedy,
            )
            finding = about(mechanism, channel, "initial_transient", text, size, remedy, direction=1)
            findings, least = [*findings[:1], finding], size
    return findings


def _largest(errors: Errors) -> float:
    """Return a channel's largest error over the whole run, or else in any span of it."""
    return max((f.size for f in errors.larger), default=float(np.abs(np.expm1(errors.audit.by_span)).max()))


def _factors(erring: list[Errors]) -> dict[int, float]:
    """Return for the reactions with the largest errors the factor by which all of those together may move the rate.

    The ODE bounds the effect in a uniform space, so each size can be read in the worse way, as the share that is lost.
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
    """Return the shares by which the ODE's counts move when each rate is multiplied or divided by its factor."""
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
    """Return the shares by which the counts may be off, given that a wrong rate puts the run behind or ahead in time.

    A species that the law reads then moves by that lag times its right slope. Any other moves at most by the share of
    events that were gained or lost.
    """
    system = mechanism.system
    earlier = (0.7 * rows).astype(int)
    shares = rows / (len(means) - 1)
    now, before = means[rows].clip(1.0), means[earlier].clip(1.0)
    change = np.abs(np.log(now / before)) - 2 * np.sqrt(np.abs(1 / now - 1 / before) / replicates)
    foldings = change.clip(0) * (rows / (rows - earlier))[:, None, None]
    logarithms = np.zeros(now.shape)
    whole = np.arange(now.shape[1]) == 0
    for one in erring:
        channel = one.audit.channel
        present, by_time, by_events, going = _factors_so_far(one, shares)
        for population in channel.change:
            name = system.species_of_populations[population].name
            column = population % len(system.species)
            kept = [
                [1.0, *(staying(mechanism, channel, population, region, time) for region in system.space.regions)]
                for time in shares * mechanism.forecast.duration
            ]
            known = means[earlier, :, column] > 0
            shift = np.minimum(np.where(known, foldings[..., column], going), 1) * np.log1p((by_events - 1) * kept)
            if name in ex.names(channel.reaction.law):
                # In a region, diffusion changes a count too.
                lag = present * (1 - 1 / by_time) * (whole | (not system.diffusions[population])) * known
                shift = np.maximum(shift, _steepened(foldings[..., column] * lag, channel, population))
            logarithms[..., column] += shift
    # A species that has run out can be at most all too few.
    return np.expm1(np.minimum(logarithms, np.log1p(np.where(means[rows] < _GONE, 1.0, _MOST_SHIFT))))


def _factors_so_far(errors: Errors, shares: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """Return four arrays, by share of the run and by place.

    They are the factor of the errors then, its mean over the time so far, its mean over the events so far, and the rate
    of the events then over its mean so far.
    """
    local, events = errors.audit.by_span, errors.audit.weights
    widths = np.diff(SPAN_EDGES)[:, None]
    passed = np.clip((shares[:, None] - SPAN_EDGES[:-1]) / widths.T, 0, 1)[..., None]
    span = SPAN_EDGES[1:].searchsorted(shares)
    lasting = min(math.prod(f.factor for f in errors.larger if f.cause != AUDITED), MOST_FACTOR)
    by_time, by_events = (
        lasting * np.exp(np.abs((weights * local).sum(axis=1)) / np.maximum(weights.sum(axis=1), 1e-300))
        for weights in (passed * widths, passed * events)
    )
    going = (events / widths)[span] * shares[:, None] / np.maximum((passed * events).sum(axis=1), 1e-300)
    return lasting * np.exp(np.abs(local[span])), by_time, by_events, going


def _steepened(foldings: NDArray, channel: Channel, population: int) -> NDArray:
    """Return the e-foldings of a reactant that saturates its law, and so falls ever more steeply, as one of order
    1/2."""
    if channel.change[population] > 0 or not any(population in estimate.populations for estimate in channel.estimates):
        return foldings
    return -2 * np.log(np.maximum(1 - foldings / 2, 1e-9))


def _at_first(mechanism: Mechanism, channel: Channel, start: NDArray, found: NDArray, times: NDArray) -> NDArray:
    """Return the shares by which the counts are off, because a pair's molecules start without depletion zones."""
    pair, species = mechanism.pairs[channel.partners], len(mechanism.system.species)
    scale, ages = np.ones(times.size), times
    if channel.time_factor:
        # It is taken to have been at its highest so far, for as long as gives the same sum.
        forecast = mechanism.forecast
        time_factor = np.nan_to_num(mechanism.forecast.time_factors[channel.time_factor.name]).clip(0)
        highest = np.interp(times, forecast.times, np.maximum.accumulate(time_factor)) + 1e-300
        ages = np.interp(times, forecast.times, np.cumsum(time_factor * forecast.spans)) / highest + 1e-300
        scale = highest / channel.time_factor.scale
    excess = pair.initial_excess(
        scale * channel.usual, ages, mechanism.step_of(channel), mechanism.keeps_detailed_balance(pair)
    )
    changed = np.isin(np.arange(species), [population % species for population in channel.change])
    present = start[0, [population % species for population in channel.partners]].all()
    # A product has the excess in all that was made of it, and a reactant once for each e-folding of its loss.
    moved = np.where(start[:1] < found[:, :1], 1 - start[:1] / found[:, :1], np.log(start[:1].clip(1) / found[:, :1]))
    return present * changed * excess[:, None, None] * moved.clip(0)
