"""How a reaction network fills or deepens the depletion zone of a pair in two dimensions, to first order in its
constant.

The depletion zone is a sum over wave numbers q. For each, the correlations C between the populations' relative
densities solve (J - D q²) C + C (J - D q²)' + S = 0. J is the network's linear response, and S is the correlation that
the pair's events leave behind.
"""

import math

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.system import System
from brownzyme._planning.diffusion.returns import EquivalentBox
from brownzyme._planning.forecast.forecast import Forecast
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.laws.factoring import values_of

_MOST_POPULATIONS, _WAVES, _LAGS = 40, 32, 80
_LONGEST_WAVE = 10.8  # q² x area, from which an integral over q equals the sum over a sphere's modes
_AGEING = math.sqrt(2)  # both shares begin as t² / 2, which a loss at this rate over t gives too


def network_shares(
    system: System, channels: list[Channel], forecast: Forecast, own: tuple[Channel, ...]
) -> tuple[float, float]:
    """Return two relative changes of a pair's rate that the other reactions cause.

    The first is gained because its products turn into its reactants again nearby. The second is due to all other
    feedback, such as the two populations using each other up and so coming to lie apart.
    """
    from scipy.linalg import solve_continuous_lyapunov

    populations = _linked(system, channels, own)
    events = np.sum([channel.rates for channel in own], axis=0)
    counts = np.array([max(forecast.mean(forecast.amounts[:, population], events), 1.0) for population in populations])
    fate, whole = _responses(channels, forecast, populations, counts, events)
    age = forecast.mean(forecast.times, events) + forecast.moment.time or forecast.duration
    a, b = (populations.index(population) for population in own[0].partners)
    removed, left = _sources(own, forecast, populations, counts, events)
    diffusion = np.diag(system.diffusions[populations])
    area = float(system.measures[list(own[0].partners)].max())
    least = _LONGEST_WAVE / area
    fastest = np.abs(whole).sum(axis=1).max() / (diffusion[a, a] + diffusion[b, b])
    edges = np.geomspace(least, 1e3 * (least + fastest), _WAVES + 1)
    squares = np.sqrt(edges[1:] * edges[:-1])

    def share(response: NDArray, source: NDArray) -> float:
        growth = max(float(np.linalg.eigvals(response).real.max()), 0.0) + _AGEING / (2 * age)
        steady = response - growth * np.eye(len(populations))
        found = [solve_continuous_lyapunov(steady - diffusion * square, -source)[a, b] for square in squares]
        return float(found @ squares) * math.log(edges[1] / edges[0]) * area / (4 * math.pi)

    alone = share(_births_only(channels, forecast, populations, counts, events), removed)
    renewed = share(fate, left)
    return renewed - alone, share(whole, left) - renewed


def lagging_share(
    system: System, forecast: Forecast, own: tuple[Channel, ...], box: EquivalentBox, births: float, oldest: float
) -> tuple[float, float]:
    """Return the mean share by which a rate is too low because its constant was higher earlier, and how far that
    varies.

    A depletion zone is as deep as the earlier constants have made it. The engine itself allows for a constant that
    changes only with the time, so this is for laws that read concentrations.
    """
    populations, times = list(own[0].partners), forecast.times
    if times.size < 2 or not any(channel.estimates for channel in own):
        return 0.0, 0.0
    events = np.sum([c.rates for c in own], axis=0)
    densities = (forecast.amounts / system.measures)[:, populations]
    constants = events / np.maximum(densities.prod(axis=1), 1e-300)
    known = (densities > 0).all(axis=1)
    if not (mean := forecast.mean(constants * known, events)):
        return 0.0, 0.0
    constants = np.interp(times, times[known], constants[known]) * sum(c.usual for c in own) / mean
    lags = times[-1] * np.geomspace(1e-5, 1, _LAGS)
    diffusion = system.diffusions[populations].sum()
    weights = box.excess(diffusion * lags) * np.exp(-births * lags) * lags * math.log(lags[1] / lags[0])
    earlier = times[:, None] - lags
    shares = ((np.interp(earlier, times, constants) - constants[:, None]) * (earlier >= 0)) @ (
        weights * (lags < oldest)
    )
    usual = forecast.mean(shares, events)
    return usual, forecast.mean(np.abs(shares - usual), events)


def _linked(system: System, channels: list[Channel], own: tuple[Channel, ...]) -> list[int]:
    """Return the pair, and then the populations in two dimensions that reactions tie to it, the nearest first."""
    populations = list(dict.fromkeys(own[0].partners))
    for population in populations:
        tied = ({*c.partners, *c.change} for c in channels if population in c.change or population in c.partners)
        new = sorted({other for group in tied for other in group if system.dimensions[other] == 2} - {*populations})
        populations += new[: _MOST_POPULATIONS - len(populations)]
    return populations


def _births_only(
    channels: list[Channel], forecast: Forecast, populations: list[int], counts: NDArray, events: NDArray
) -> NDArray:
    """Return the J that a pair's age already allows for, in which each new molecule is uncorrelated with all others."""
    made = [
        sum(
            max(c.change.get(population, 0), 0) * forecast.mean(c.rates, events)
            for c in channels
            if population in c.change
        )
        for population in populations
    ]
    return -np.diag(made / counts)


def _responses(
    channels: list[Channel], forecast: Forecast, populations: list[int], counts: NDArray, events: NDArray
) -> tuple[NDArray, NDArray]:
    """Return J if each molecule only follows its own fate, and J with every effect of one density on another."""
    fate, whole = np.zeros((2, len(populations), len(populations)))
    for channel in (channel for channel in channels if not channel.change.keys().isdisjoint(populations)):
        flows = (
            np.array([channel.change.get(population, 0) for population in populations])
            * forecast.mean(channel.rates, events)
            / counts
        )
        elasticities = np.array([_elasticity(channel, population) for population in populations])
        whole += np.outer(flows, elasticities) - np.diag(flows)
        fate -= np.diag(flows.clip(0))
        taken = [population for population, copies in channel.change.items() for _ in range(-copies)] or list(
            channel.partners
        )
        if len(taken) == 1 and taken[0] in populations:
            fate[:, populations.index(taken[0])] += flows.clip(0)
    return fate, whole


def _elasticity(channel: Channel, population: int) -> float:
    """Return d ln(rate) / d ln(density)."""
    found = float(channel.partners.count(population))
    for estimate in (estimate for estimate in channel.estimates if population in estimate.populations):
        rows = zip(estimate.factor.names, estimate.populations, estimate.usual + 1 / estimate.volume, strict=True)
        low, high = values_of(
            estimate.factor.law, {n: c * np.exp([-0.01, 0.01]) ** (k == population) for n, k, c in rows}
        )
        found += math.log(high / low) / 0.02 if 0 < low < math.inf and 0 < high < math.inf else 0.0
    return found


def _sources(
    own: tuple[Channel, ...], forecast: Forecast, populations: list[int], counts: NDArray, events: NDArray
) -> tuple[NDArray, NDArray]:
    """Return S for the pairs that the events remove, and S with the pairs that they leave behind too.

    A geminate pair that could react is left out, since it has an exclusion time.
    """
    taken, left = np.zeros((2, len(populations), len(populations)))
    for channel in own:
        before = np.array([channel.partners.count(population) for population in populations])
        after = (before + [channel.change.get(population, 0) for population in populations]).clip(0)
        rate = forecast.mean(channel.rates, events)
        lost = np.outer(before, before) - np.diag(before)
        taken -= rate * lost
        left += rate * ((np.outer(after, after) - np.diag(after)) * (lost == 0) - lost)
    return taken / np.outer(counts, counts), left / np.outer(counts, counts)
