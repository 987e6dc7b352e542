"""The three errors of a time step dt, how much each matters to a channel, and how large the forecast makes it.

- Waiting: a molecule that is made during a step cannot react until the next. If its population is made at the rate u
  for each molecule, the share u dt / 2 of them is waiting.
- Conflict: two events of one step want the same molecule. If it is lost at the rate w, that has the chance w dt / 2.
- Noise: the events of one step see the same neighbours, so they are correlated. That raises the Fano factor.

The engine measures the same errors with the same weights. Each is of first order in the step.
"""

import math

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.system import System
from brownzyme._planning.context import Context
from brownzyme._planning.forecast.forecast import Forecast
from brownzyme._planning.laws.channels import Channel
from brownzyme._tables.control import SECOND_ORDER_LOSS

_LEAST_SENSITIVITY = 0.2  # a law that is saturated on average is not so where its substrate runs out


def depends_on_place(system: System, channel: Channel) -> bool:
    """Return whether it matters, in a non-uniform space, that molecules stand still while the channel acts."""
    if channel.is_encounter or channel.estimates or channel.nearest:
        return True
    # A single partner is followed up to its event. But one that crosses a membrane keeps its old proposals for that
    # step.
    crosses = any(system.diffusions[partner] and system.crosses_membranes[partner] for partner in channel.partners)
    return crosses and bool(channel.reaction.place.confined or channel.products)


def carrier(channel: Channel, forecast: Forecast) -> int:
    """Return the population whose molecules share a step's events: a catalyst, or the scarcest that is read."""
    for partner, is_consumed in zip(channel.partners, channel.consumed, strict=True):
        if not is_consumed:
            return partner
    return min(channel.estimated, key=lambda one: (not forecast.means[one], forecast.means[one]), default=0)


def error_weights(system: System, channel: Channel) -> tuple[float, float, float]:
    """Return how much waiting, conflict and noise matter to a channel."""
    variance, noise = channel.variance, 0.0
    has_lasting_site = not (channel.partners and all(channel.consumed))
    if has_lasting_site and system.diffusions[[*channel.estimated, *channel.partners]].any():
        # Neighbours that stand still give one molecule's events a shared rate. A pair's also exclude each other.
        sharing = max((estimate.form.neighbour for estimate in channel.estimates), default=1)
        noise = variance * (len(channel.partners) or sharing)
    if channel.is_encounter or (channel.is_nonuniform and depends_on_place(system, channel)):
        return 1.0, 1.0, noise
    return min(variance, 1.0), variance / (1 + variance), noise


def sensitivity(channel: Channel) -> float:
    """Return d ln(rate) / d ln(concentration) = sqrt(m x variance), since m neighbours have a noise of 1 / sqrt(m)."""
    return sum(max(math.sqrt(one.form.neighbour * one.variance), _LEAST_SENSITIVITY) for one in channel.estimates)


def error_rates(context: Context, channel: Channel) -> NDArray:
    """Return the three weighted errors for each second of the step, so in 1/s, at each row of the forecast."""
    forecast, turnover, estimated = context.forecast, context.turnover, channel.estimated
    present = np.maximum(forecast.amounts, 1e-9)
    waiting = sum((turnover.made[:, partner] for partner in channel.partners), np.zeros(forecast.times.size)) / 2

    # A carrier with r events in a second has r dt of them in one step, which share their neighbours.
    fewest = min((estimate.form.neighbour for estimate in channel.estimates), default=0)
    has_neighbours = present[:, estimated].max(axis=1, initial=0.0) >= fewest / 2
    noise = channel.rates / np.maximum(present[:, carrier(channel, forecast)], 1) * has_neighbours

    weights = np.array(error_weights(context.system, channel))
    found = np.array([waiting, _conflict_rates(context, channel, waiting), noise]) * weights[:, None]
    if estimated and channel.is_nonuniform:
        # The neighbours that are read are themselves out of date by a part of the step.
        found[0] += sensitivity(channel) * ((turnover.made + turnover.lost)[:, estimated].max(axis=1) / 4)
    return found


def _conflict_rates(context: Context, channel: Channel, waiting: NDArray) -> NDArray:
    system, forecast = context.system, context.forecast
    present = np.maximum(forecast.amounts, 1e-9)
    found = np.zeros(forecast.times.size)
    if channel.consumed == (True,):
        return channel.rates / present[:, channel.partners[0]] / channel.share * (1 + channel.variance) / 2
    if len(channel.partners) < 2:
        return found
    for (own, other), is_consumed in zip(channel.ordered_pairs, channel.consumed, strict=True):
        # A reaction that is confined to a region is that much faster there.
        lost = context.turnover.lost[:, own] + is_consumed * channel.rates / present[:, own] * (1 / channel.share - 1)
        found += lost / 2 * (1.0 if channel.is_nonuniform else SECOND_ORDER_LOSS + channel.variance)
        is_immobile_beside = not system.diffusions[other] and system.dimensions[own] == system.dimensions[other]
        if is_consumed and is_immobile_beside and 0 < context.occupied[other] < system.measures[other] / 2:
            # The other molecules of a cluster want the same partner.
            found += channel.usual * (present[:, other] - 1).clip(0) / context.occupied[other] / 2
    return found if channel.is_nonuniform else found + waiting
