"""How far errors in the rates can move the counts, which is often further than they move the rates."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._kinetics.accuracy import TOLERATED, name_of
from brownzyme._kinetics.channels import Channel
from brownzyme._kinetics.mechanism import Mechanism
from brownzyme._model import expression as ex
from brownzyme._runs.forecasting import make_forecast

_AMPLIFIED = 1.1  # times the largest error of a rate, from which the counts get a warning of their own
_MOST_REACTIONS = 3  # each costs two solutions of the ODE
_LARGEST = 10.0
_MOMENTS = (0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0)  # of the run


def count_warnings(
    mechanism: Mechanism, errors: dict[Channel, list[float]], means: NDArray, replicates: int
) -> list[str]:
    """`means` are by sample, place and species. A shift that the study's own noise would hide is not warned of."""
    if not errors or np.isnan(means).any():
        return []
    factors: dict[int, float] = {}
    for channel, sizes in errors.items():
        factors[channel.index] = max(factors.get(channel.index, 1.0), math.prod(1 + size for size in sizes))
    factors = dict(sorted(factors.items(), key=lambda entry: -entry[1])[:_MOST_REACTIONS])
    last, species = len(means) - 1, mechanism.system.species
    rows, means = np.unique(np.ceil(np.array(_MOMENTS) * last).astype(int)), means[..., : len(species)]
    times, found = mechanism.forecast.duration * rows / last, means[rows].clip(1.0)
    if mechanism.forecast.uneven:
        shifts = _by_the_course(mechanism, factors, means, rows, replicates)
    else:
        (usual, shifts), found = _by_the_equation(mechanism, factors, times), found[:, :1]
        # No error has moved a count much further than it lies from the ODE.
        shifts = np.minimum(shifts, 1.5 * np.abs(found - usual) / usual + 1 / np.sqrt(usual * replicates))
    shifts = shifts * (shifts > 2 / np.sqrt(found * replicates))
    row, place, column = np.unravel_index(np.argmax(shifts), shifts.shape)
    size, largest = min(shifts.max(), _LARGEST), max(errors, key=lambda channel: max(errors[channel]))
    if size <= max(_AMPLIFIED * max(errors[largest]), TOLERATED):
        return []
    cause = f"its rate may be off by {max(errors[largest]):.1%}"
    name = species[column].name + ["", *(f"@{region}" for region in mechanism.system.space.regions)][place]
    effect = f"may move {name} by {size:.0%}, {times[row]:.3g} s into the run"
    return [f"{name_of(mechanism, largest)}: {cause}, and the errors together {effect}; see brownzyme explain"]


def _by_the_equation(mechanism: Mechanism, factors: dict[int, float], times: NDArray) -> tuple[NDArray, NDArray]:
    """The ODE's counts, and the shares by which they move when each rate is multiplied or divided by its factor."""
    system, forecast = mechanism.system, mechanism.forecast

    def course(index: int, factor: float) -> NDArray:
        reactions = list(system.reactions)
        reactions[index] = replace(reactions[index], law=ex.product(ex.Number(factor), reactions[index].law))
        changed = replace(system, reactions=tuple(reactions))
        found = forecast if factor == 1 else make_forecast(changed, forecast.duration, forecast.amounts[0])
        totals = found.amounts.reshape(len(found.times), -1, len(system.species)).sum(axis=1)
        return np.transpose([np.interp(times, found.times, column) for column in totals.T]).clip(1.0)[:, None]

    usual = course(0, 1.0)
    shifts = [np.abs([course(i, f) - usual, course(i, 1 / f) - usual]).max(axis=0) for i, f in factors.items()]
    return usual, np.sum(shifts, axis=0) / usual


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
    return np.expm1(np.minimum(foldings * errors, _LARGEST))
