"""How a whole network fills or deepens the hollow that a pair in two dimensions digs, to first order in its constant.

The hollow is a sum over wave numbers q. For each, the correlations C between the kinds' relative densities solve
(J - D q^2) C + C (J - D q^2)' + S = 0, where J is the network's linear response and S what the pair's events leave.
"""

import math

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.channels import Channel
from brownzyme._laws.factoring import values_of
from brownzyme._laws.forecast import Forecast
from brownzyme._model.system import System
from brownzyme._planning.returns import Arena

_MOST_KINDS, _WAVES, _LAGS = 40, 32, 80
_LONGEST_WAVE = 10.8  # q^2 x area, from which an integral over q equals the sum over a sphere's modes
_AGEING = math.sqrt(2)  # both shares begin as t^2 / 2, which a loss at this rate over t gives too


def renewal(
    system: System, channels: list[Channel], forecast: Forecast, own: tuple[Channel, ...]
) -> tuple[float, float]:
    """Two shares of the pair's rate: that gained because its products turn into its reactants again nearby, and that
    by which the two kinds' using each other up, or any other feedback, moves it."""
    from scipy.linalg import solve_continuous_lyapunov

    kinds, events = _linked(system, channels, own), np.sum([channel.rates for channel in own], axis=0)
    counts = np.array([max(forecast.mean(forecast.amounts[:, kind], events), 1.0) for kind in kinds])
    fate, whole = _responses(channels, forecast, kinds, counts, events)
    age = forecast.mean(forecast.times, events) + forecast.moment.time or forecast.duration
    a, b = (kinds.index(kind) for kind in own[0].contacts)
    hollow, left = _sources(own, forecast, kinds, counts, events)
    diffusion, area = np.diag(system.diffusions[kinds]), float(system.kind_volumes[list(own[0].contacts)].max())
    least, fastest = _LONGEST_WAVE / area, np.abs(whole).sum(axis=1).max() / (diffusion[a, a] + diffusion[b, b])
    edges = np.geomspace(least, 1e3 * (least + fastest), _WAVES + 1)
    squares = np.sqrt(edges[1:] * edges[:-1])

    def share(response: NDArray, source: NDArray) -> float:
        growth = max(float(np.linalg.eigvals(response).real.max()), 0.0) + _AGEING / (2 * age)
        steady = response - growth * np.eye(len(kinds))
        found = [solve_continuous_lyapunov(steady - diffusion * square, -source)[a, b] for square in squares]
        return float(found @ squares) * math.log(edges[1] / edges[0]) * area / (4 * math.pi)

    alone, renewed = share(_births_only(channels, forecast, kinds, counts, events), hollow), share(fate, left)
    return renewed - alone, share(whole, left) - renewed


def lagging(
    system: System, forecast: Forecast, own: tuple[Channel, ...], arena: Arena, births: float, oldest: float
) -> tuple[float, float]:
    """A hollow is that of the constants which have dug it. Where those change in time, the mean share of the rate by
    which it is deeper than the present one would make it, and how far that share strays from its mean.

    The engine itself follows a constant that changes only with the time, so this is for laws that read neighbours.
    """
    kinds, times = list(own[0].contacts), forecast.times
    if times.size < 2 or not any(channel.readings for channel in own):
        return 0.0, 0.0
    events, densities = np.sum([c.rates for c in own], axis=0), (forecast.amounts / system.kind_volumes)[:, kinds]
    constants = events / np.maximum(densities.prod(axis=1), 1e-300)
    known = (densities > 0).all(axis=1)
    if not (mean := forecast.mean(constants * known, events)):
        return 0.0, 0.0
    constants = np.interp(times, times[known], constants[known]) * sum(c.usual for c in own) / mean
    lags, diffusion = times[-1] * np.geomspace(1e-5, 1, _LAGS), system.diffusions[kinds].sum()
    weights = arena.excess(diffusion * lags) * np.exp(-births * lags) * lags * math.log(lags[1] / lags[0])
    earlier = times[:, None] - lags
    shares = ((np.interp(earlier, times, constants) - constants[:, None]) * (earlier >= 0)) @ (
        weights * (lags < oldest)
    )
    usual = forecast.mean(shares, events)
    return usual, forecast.mean(np.abs(shares - usual), events)


def _linked(system: System, channels: list[Channel], own: tuple[Channel, ...]) -> list[int]:
    """The pair, and then the kinds in two dimensions that reactions tie to it, the nearest first."""
    kinds = list(dict.fromkeys(own[0].contacts))
    for kind in kinds:
        tied = ({*c.contacts, *c.change} for c in channels if kind in c.change or kind in c.contacts)
        new = sorted({other for group in tied for other in group if system.dimensions[other] == 2} - {*kinds})
        kinds += new[: _MOST_KINDS - len(kinds)]
    return kinds


def _births_only(
    channels: list[Channel], forecast: Forecast, kinds: list[int], counts: NDArray, events: NDArray
) -> NDArray:
    """What a pair's own age allows for: each new molecule is a stranger to all."""
    made = [
        sum(max(c.change.get(kind, 0), 0) * forecast.mean(c.rates, events) for c in channels if kind in c.change)
        for kind in kinds
    ]
    return -np.diag(made / counts)


def _responses(
    channels: list[Channel], forecast: Forecast, kinds: list[int], counts: NDArray, events: NDArray
) -> tuple[NDArray, NDArray]:
    """J, if each molecule only follows its own fate, and with every way in which one kind's density acts on another."""
    fate, whole = np.zeros((2, len(kinds), len(kinds)))
    for channel in (channel for channel in channels if not channel.change.keys().isdisjoint(kinds)):
        flows = (
            np.array([channel.change.get(kind, 0) for kind in kinds]) * forecast.mean(channel.rates, events) / counts
        )
        elasticities = np.array([_elasticity(channel, kind) for kind in kinds])
        whole += np.outer(flows, elasticities) - np.diag(flows)
        fate -= np.diag(flows.clip(0))
        taken = [kind for kind, copies in channel.change.items() for _ in range(-copies)] or list(channel.contacts)
        if len(taken) == 1 and taken[0] in kinds:
            fate[:, kinds.index(taken[0])] += flows.clip(0)
    return fate, whole


def _elasticity(channel: Channel, kind: int) -> float:
    """d ln(rate) / d ln(density)."""
    found = float(channel.contacts.count(kind))
    for reading in (reading for reading in channel.readings if kind in reading.kinds):
        rows = zip(reading.factor.names, reading.kinds, reading.usual + 1 / reading.volume, strict=True)
        low, high = values_of(reading.factor.law, {n: c * np.exp([-0.01, 0.01]) ** (k == kind) for n, k, c in rows})
        found += math.log(high / low) / 0.02 if 0 < low < math.inf and 0 < high < math.inf else 0.0
    return found


def _sources(
    own: tuple[Channel, ...], forecast: Forecast, kinds: list[int], counts: NDArray, events: NDArray
) -> tuple[NDArray, NDArray]:
    """S of the pairs that the events take, and with the pairs that they leave. Relatives that could react are blind."""
    taken, left = np.zeros((2, len(kinds), len(kinds)))
    for channel in own:
        before = np.array([channel.contacts.count(kind) for kind in kinds])
        after, rate = (
            (before + [channel.change.get(kind, 0) for kind in kinds]).clip(0),
            forecast.mean(channel.rates, events),
        )
        lost = np.outer(before, before) - np.diag(before)
        taken -= rate * lost
        left += rate * ((np.outer(after, after) - np.diag(after)) * (lost == 0) - lost)
    return taken / np.outer(counts, counts), left / np.outer(counts, counts)
