"""How far errors in the rates can move the counts, which is often further than they move the rates."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._kinetics.accuracy import NOTICEABLE, TOLERATED, name_of
from brownzyme._kinetics.channels import Channel
from brownzyme._kinetics.forecast import Forecast
from brownzyme._kinetics.mechanism import Mechanism
from brownzyme._model import expression as ex
from brownzyme._runs.forecasting import make_forecast

_AMPLIFIED = 1.1  # times the largest error of a rate, from which the counts get a warning of their own
_MOST_REACTIONS = 3  # each costs two solutions of the ODE
_MOST_FOLDINGS = 3.0  # an extrapolation means nothing beyond this
_VISIBLE = 3.0  # standard errors of the study's mean
_MOMENTS = (0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0)  # of the run


def count_warnings(
    mechanism: Mechanism, errors: dict[Channel, list[float]], means: NDArray, replicates: int
) -> list[str]:
    """`means` are by sample, place and species. A shift that the study's own noise would hide is not warned of."""
    if np.isnan(means).any():
        return []
    system, forecast, last = mechanism.system, mechanism.forecast, len(means) - 1
    rows, means = np.unique(np.ceil(np.array(_MOMENTS) * last).astype(int)), means[..., : len(system.species)]
    times, found = forecast.duration * rows / last, means[rows].clip(1.0)
    least = max(_AMPLIFIED * max(map(max, errors.values()), default=0.0), TOLERATED)

    def worst(shifts: NDArray) -> tuple[float, str]:
        if not forecast.uneven:
            # No error has moved a count much further than it lies from the ODE.
            usual = _totals(forecast, times, len(system.species))
            shifts = np.minimum(shifts, 1.5 * np.abs(found / usual - 1) + 1 / np.sqrt(usual * replicates))[:, :1]
        shifts = shifts * (shifts > NOTICEABLE + _VISIBLE / np.sqrt(found[:, : shifts.shape[1]] * replicates))
        row, place, column = np.unravel_index(np.argmax(shifts), shifts.shape)
        name = system.species[column].name + ["", *(f"@{region}" for region in system.space.regions)][place]
        return float(shifts.max()), f"may move {name} by {shifts.max():.0%}, {times[row]:.3g} s into the run"

    lines = []
    if errors:
        factors, largest = _factors(errors, forecast.uneven), max(errors, key=lambda channel: max(errors[channel]))
        size, effect = worst(
            _by_the_course(mechanism, factors, means, rows, replicates)
            if forecast.uneven
            else _by_the_equation(mechanism, factors, times)
        )
        if size > least:
            cause = f"its rate may be off by {max(errors[largest]):.1%}, and the errors together"
            lines, least = [f"{name_of(mechanism, largest)}: {cause} {effect}; see brownzyme explain"], size
    for channel in (channel for channel in mechanism.channels if len(channel.contacts) == 2):
        size, effect = worst(_at_first(mechanism, channel, means[0], found, times))
        if size > _AMPLIFIED * least:
            cause = "its pairs start closer than they would settle, so it is too fast at first (crowding), which"
            lines, least = [*lines[:1], f"{name_of(mechanism, channel)}: {cause} {effect}"], size
    return lines


def _factors(errors: dict[Channel, list[float]], uneven: bool) -> dict[int, float]:
    """By reaction, for those with the largest errors: the factor by which all of them together may move its rate.

    In an even space the ODE bounds the effect, so there a size can be read in the worse way, as the share that is lost.
    """
    factors: dict[int, float] = {}
    for channel, sizes in errors.items():
        own = math.prod(1 + size if uneven else max(1 + size, 1 / max(1 - size, 0.1)) for size in sizes)
        factors[channel.index] = max(factors.get(channel.index, 1.0), own)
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
        reactions[index] = replace(reactions[index], law=ex.product(ex.Number(factor), reactions[index].law))
        changed = make_forecast(replace(system, reactions=tuple(reactions)), forecast.duration, forecast.amounts[0])
        return np.abs(_totals(changed, times, len(system.species)) / usual - 1)

    return np.sum([np.maximum(shift(index, f), shift(index, 1 / f)) for index, f in factors.items()], axis=0)


def _by_the_course(
    mechanism: Mechanism, factors: dict[int, float], means: NDArray, rows: NDArray, replicates: int
) -> NDArray:
    """A faster rate brings later counts forward. That amplifies its error only in a species that its law reads."""
    system, earlier = mechanism.system, (0.7 * rows).astype(int)
    now, before = means[rows].clip(1.0), means[earlier].clip(1.0)
    change = np.abs(np.log(now / before)) - 2 * np.sqrt(np.abs(1 / now - 1 / before) / replicates)
    foldings = change * (rows / (rows - earlier))[:, None, None] * (means[earlier] > 0)
    # In a region, diffusion changes a count too.
    foldings[:, 1:] *= [not species.diffusion for species in system.species]
    errors = np.zeros(len(system.species))
    for index, factor in factors.items():
        reaction = system.reactions[index]
        errors[[system.index[name] for name in {*reaction.change} & {*ex.names(reaction.law)}]] += factor - 1
    return np.expm1(np.minimum(foldings * errors, _MOST_FOLDINGS))


def _at_first(mechanism: Mechanism, channel: Channel, start: NDArray, found: NDArray, times: NDArray) -> NDArray:
    """Until the time t, a pair reacts 2 a / sqrt(pi D t) + a^2 / 3 D t more than in Smoluchowski's steady state."""
    encounter, species = mechanism.encounters[channel.contacts], len(mechanism.system.species)
    ratio = encounter.radius(channel.usual) / np.sqrt(encounter.diffusion * times)
    excess = 2 * ratio / math.sqrt(math.pi) + ratio**2 / 3
    changed = np.isin(np.arange(species), [kind % species for kind in channel.change])
    present = start[0, [kind % species for kind in channel.contacts]].all()
    return present * changed * excess[:, None, None] * np.abs(1 - start[:1] / found[:, :1])
