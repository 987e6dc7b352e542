"""How far a reaction sorts its own neighbours before diffusion mixes them, and how many it must read to avoid that."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from brownzyme._laws.factoring import values_of
from brownzyme._laws.forecast import Forecast
from brownzyme._laws.reading import Reading
from brownzyme._model.geometry.lengths import constriction
from brownzyme._model.geometry.shapes import ball_radius
from brownzyme._model.system import System

if TYPE_CHECKING:
    from brownzyme._laws.channels import Channel

_FARTHER = (2, 4, 8, 16)  # neighbours. More would cost time and resolution, for little gain
_HARMLESS = 0.01  # of the rate, below which no error is warned of
_BALL_MEMORY = 0.4  # R^2 / D: the integral over time of the chance that a point of a ball is still in it
_IMAGES = 2.837 / 1.2  # the share of that which the space's other side takes, over R / L (Hasimoto, 1959)
_HOLLOW = 1.25  # R^2 / (2 D), over a ball's memory
_RENEWED = 4 * math.exp(0.5 - 2 * np.euler_gamma)
"""L^2 g / D in `_flat_memory`. With the turnover g, a point of a disc stays in it for (1 - 2 I1(x) K1(x)) / g, where
x = R sqrt(g / D). For small x that is R^2 / (4 D) x (ln(4 / x^2) + 1/2 - 2 gamma), with Euler's constant gamma."""
_MIXED = 0.1  # that L^2 over the area
_WORTHWHILE = 0.6  # of the error, that a farther neighbour may leave
_SPARE = 4  # times as many molecules as are read, and times the ball's radius for the width of their home


def usual_radius(system: System, channel: Channel, reading: Reading, neighbour: int = 0) -> float:
    """R = (3 m / (4 pi c))^(1/3) in um: of the free ball that usually holds the neighbours, or so many.

    On a surface it is a disc, and a volume is read from a surface in half a ball.
    """
    count = float(reading.usual.sum() if reading.factor.weights else reading.usual.min()) * reading.volume
    share = min((max(neighbour, reading.form.neighbour) or math.inf) / max(count, 1e-300), 1.0)
    held = share * system.kind_volumes[reading.lead] / ball_share(system, channel, reading)
    return float(ball_radius(held, system.dimensions[reading.lead]))


def ball_share(system: System, channel: Channel, reading: Reading) -> float:
    return 0.5 if channel.reaction.sides and system.dimensions[reading.lead] == 3 else 1.0


def where_read(system: System, channel: Channel, radius: float) -> Channel:
    """The channel at the concentrations that put its neighbours at `radius`, if its local rate varies more there.

    A law can be flat at the mean concentration, and steep where its molecules have gathered.
    """
    usual, kind = max((usual_radius(system, channel, reading), reading.lead) for reading in channel.readings)
    denser = (usual / radius) ** system.dimensions[kind]
    readings = (replace(r, usual=np.minimum(r.usual * denser, r.ceilings / r.volume)) for r in channel.readings)
    return max(channel, replace(channel, readings=tuple(readings)), key=lambda one: one.variance)


def sorting_rate(forecast: Forecast, channel: Channel) -> float:
    """How fast the rate would drift if nothing moved, as the places with the highest local rates are used up.

    In 1/s, it is (events for each molecule and second) x (the variance of the local rate over its mean).
    """
    rate = np.zeros(forecast.times.size)
    for kind in {*channel.contacts, *(k for reading in channel.readings for k in reading.kinds)} & {*channel.change}:
        present = np.maximum(forecast.amounts[:, kind], 1e-9 if kind in channel.contacts else 1.0)
        rate += abs(channel.change[kind]) * channel.rates / present
    return forecast.mean(rate, channel.rates) * channel.variance


def _memory(system: System, forecast: Forecast, channel: Channel, reading: Reading, radius: float) -> float:
    """For how many seconds a neighbourhood lasts: 0.4 R^2 / D for a ball of radius R, and at most half the run."""
    own = min((system.diffusions[kind] for kind in channel.contacts), default=0.0)
    diffusion, volume = own + system.diffusions[list(reading.kinds)].mean(), system.kind_volumes[reading.lead]
    if system.dimensions[reading.lead] == 2:
        return _flat_memory(forecast, channel, reading, radius, diffusion, volume)
    # A neighbourhood that fills the space is always mixed.
    local = max(1 - _IMAGES * radius / volume ** (1 / 3), 0.0)
    return float(min(_BALL_MEMORY * radius**2 / diffusion if diffusion else math.inf, forecast.duration / 2) * local)


def _flat_memory(
    forecast: Forecast, channel: Channel, reading: Reading, radius: float, diffusion: float, area: float
) -> float:
    """R^2 / (4 D) x ln(L^2 / R^2), since a disc's molecules keep returning until they are replaced or have mixed."""
    turnover = (
        abs(channel.change.get(reading.lead, 0)) * channel.rates / np.maximum(forecast.amounts[:, reading.lead], 1)
    )
    reach = 1 / (
        (forecast.mean(turnover, channel.rates) + 1 / forecast.duration) / (_RENEWED * diffusion or 1e-300)
        + 1 / (_MIXED * area)
    )
    memory = radius**2 / (4 * diffusion) * math.log1p(reach / radius**2) if diffusion else math.inf
    return float(min(memory, forecast.duration / 2) * max(1 - math.pi * radius**2 / area, 0.0))


def lifetime(system: System, forecast: Forecast, channel: Channel, radius: float | None = None) -> float:
    """Of the neighbourhoods that a channel reads, each weighted by its part of the rate's variance."""
    memories = (
        _memory(system, forecast, channel, reading, radius or usual_radius(system, channel, reading)) * reading.variance
        for reading in channel.readings
    )
    return sum(memories) / max(channel.variance, 1e-300)


def unmixed(system: System, forecast: Forecast, channel: Channel, sorting: float, radius: float | None = None) -> float:
    """The share of the rate that is lost, if it drifts at the rate `sorting` for as long as a neighbourhood lasts."""
    drift = sorting * lifetime(system, forecast, channel, radius)
    return drift / (1 + drift)


def around_catalyst(system: System, forecast: Forecast, channel: Channel, box: float) -> float:
    """The share by which a pair's constant is misread, because its catalyst uses up or makes what it reads.

    With r events a second, a ball of radius R around it lacks r R^2 / (2 D) of its m molecules. If the catalyst is the
    slower, walls deepen that hollow by the share `-box`. The constant follows by its elasticity, sqrt(m x variance).
    """
    if len(channel.contacts) < 2 or all(channel.consumed):
        return 0.0
    catalyst, error = channel.contacts[channel.consumed.index(False)], 0.0
    events = forecast.mean(channel.rates / np.maximum(forecast.amounts[:, catalyst], 1), channel.rates)
    for reading in (reading for reading in channel.readings if reading.form.neighbour):
        m, radius = reading.form.neighbour, usual_radius(system, channel, reading)
        copies = np.array([channel.change.get(kind, 0) for kind in reading.kinds])
        weights = np.array(reading.factor.weights or np.ones(copies.size))
        # One molecule more or less counts in a sum by its weight, and in a joint law for its own species alone.
        moved = abs(copies @ weights) / weights.max() if reading.factor.weights else np.abs(copies).mean()
        hollow = events * _HOLLOW * _memory(system, forecast, channel, reading, radius) / m
        mobility = system.diffusions[list(reading.kinds)].mean()
        hollow += max(-box, 0.0) * mobility / max(mobility + system.diffusions[catalyst], 1e-300)
        error += moved * hollow * math.sqrt(m * reading.variance)
    return float(error / (1 + error))


def is_stirred(system: System, forecast: Forecast, kinds: tuple[int, ...]) -> bool:
    """Whether these kinds start even and cross the space before they turn over, so that no pattern can form."""
    if forecast.uneven or constriction(system.space) > 1:
        return False
    concentrations = dict(zip(system.index, (forecast.amounts / system.kind_volumes).T, strict=True))
    for kind in kinds:
        species, volume, surface = system.species[kind], system.kind_volumes[kind], system.surface_of(kind)
        longest = float((surface.unrolled[0] if surface else system.space.shape.high - system.space.shape.low).max())
        changing = [r for r in system.reactions if species.name in r.change]
        flows = (abs(r.change[species.name]) * np.nan_to_num(values_of(r.law, concentrations)) for r in changing)
        turnover = volume * forecast.mean(sum(flows, 0.0)) / max(forecast.means[kind], 1.0)
        if turnover * longest**2 > math.pi**2 * species.diffusion:
            return False
    return True


def fewest_neighbours(system: System, forecast: Forecast, channel: Channel, reading: Reading) -> int:
    """The variance of a reading, and so its sorting, falls as 1 / m.

    An uneven space would pay for that in resolution. There only immobile molecules are read from farther away, and only
    within a home that is wide beside the ball.
    """
    volume, m, kinds = system.kind_volumes[reading.lead], reading.form.neighbour, list(reading.kinds)
    root = 1 / system.dimensions[reading.lead]
    sorting = sorting_rate(forecast, channel) * reading.variance / max(channel.variance, 1e-300)
    home, width = volume, math.inf
    if forecast.uneven:
        species, space = system.species_of_kinds[kinds[0]], system.space
        if system.diffusions[kinds].any() or len(kinds) > 1 or not forecast.pattern.occupied[kinds[0]]:
            return m
        regions = {species.place.inside, channel.reaction.place.inside, channel.reaction.place.outside}
        home = forecast.pattern.occupied[kinds[0]]
        width = min([home**root, *(space.regions[name].shape.width for name in regions if name)])

    def drift(neighbour: int) -> float:
        radius = usual_radius(system, channel, reading, neighbour) * (home / volume) ** root
        if neighbour > m and (_SPARE * neighbour > reading.usual.sum() * reading.volume or _SPARE * radius > width):
            return math.inf
        return sorting * m / neighbour * _memory(system, forecast, channel, reading, radius)

    drifts = {neighbour: drift(neighbour) for neighbour in (m, *(n for n in _FARTHER if n > m))}
    best = min(drifts, key=lambda neighbour: max(drifts[neighbour], _HARMLESS))
    return best if drifts[best] < _WORTHWHILE * drifts[m] else m
