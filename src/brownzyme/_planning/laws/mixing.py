"""How far a reaction biases its own neighbourhoods before diffusion mixes them, and how to avoid that.

A reaction uses up the places with the highest local rates first. We call that sorting. It lowers the mean rate by about
(how fast it sorts) x (how long a neighbourhood lasts).
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from brownzyme._model.geometry.lengths import constriction
from brownzyme._model.geometry.shapes import radius_of_measure
from brownzyme._model.system import System
from brownzyme._planning.forecast.forecast import Forecast
from brownzyme._planning.laws.estimates import Estimate
from brownzyme._planning.laws.factoring import values_of

if TYPE_CHECKING:
    from brownzyme._planning.laws.channels import Channel

_FARTHER = (2, 4, 8, 16)  # neighbours. More would cost time and resolution, for little gain
_HARMLESS = 0.01  # of the rate, below which no error is warned of
_SPHERE_MEMORY = 0.4  # R² / D: the integral over time of the chance that a point of a sphere is still in it
_IMAGES = 2.837 / 1.2  # the share of that which the space's other side takes, over R / L (Hasimoto, 1959)
_DEPLETION = 1.25  # R² / (2 D), over a sphere's memory
_RENEWED = 4 * math.exp(0.5 - 2 * np.euler_gamma)
"""L² g / D in `_flat_memory`. With the turnover g, a point of a disc stays in it for (1 - 2 I1(x) K1(x)) / g, where
x = R sqrt(g / D). For small x that is R² / (4 D) x (ln(4 / x²) + 1/2 - 2 gamma), with Euler's constant gamma."""
_MIXED = 0.1  # that L² over the area
_WORTHWHILE = 0.6  # of the error, that a farther neighbour may leave
_SPARE = 4
"""A law may use more neighbours, m in all out to the radius R, only if there are 4 m molecules and a width of 4 R."""


def usual_radius(system: System, channel: Channel, estimate: Estimate, neighbour: int = 0) -> float:
    """Return R = (3 m / (4π c))^(1/3) in µm, the radius of the sphere that usually holds the m neighbours.

    On a surface it is a disc, and a volume is read from a surface in a hemisphere.
    """
    count = float(estimate.usual.sum() if estimate.factor.weights else estimate.usual.min()) * estimate.volume
    share = min((max(neighbour, estimate.form.neighbour) or math.inf) / max(count, 1e-300), 1.0)
    held = share * system.measures[estimate.lead] / sphere_share(system, channel, estimate)
    return float(radius_of_measure(held, system.dimensions[estimate.lead]))


def sphere_share(system: System, channel: Channel, estimate: Estimate) -> float:
    """Return the share of a sphere in which an estimate finds its neighbours."""
    return 0.5 if channel.reaction.sides and system.dimensions[estimate.lead] == 3 else 1.0


def where_read(system: System, channel: Channel, radius: float) -> Channel:
    """Return the channel at the concentrations that put its neighbours at `radius`, if its local rate varies more
    there.

    A law can be flat at the mean concentration, and steep where its molecules have gathered.
    """
    usual, population = max((usual_radius(system, channel, estimate), estimate.lead) for estimate in channel.estimates)
    denser = (usual / radius) ** system.dimensions[population]
    estimates = (replace(r, usual=np.minimum(r.usual * denser, r.ceilings / r.volume)) for r in channel.estimates)
    return max(channel, replace(channel, estimates=tuple(estimates)), key=lambda one: one.variance)


def sorting_rate(forecast: Forecast, channel: Channel) -> float:
    """Return how fast the rate would drift if nothing moved, as the places with the highest local rates are used up.

    In 1/s, it is (events for each molecule and second) x (the variance of the local rate over its mean).
    """
    rate = np.zeros(forecast.times.size)
    for population in {*channel.partners, *(k for estimate in channel.estimates for k in estimate.populations)} & {
        *channel.change
    }:
        present = np.maximum(forecast.amounts[:, population], 1e-9 if population in channel.partners else 1.0)
        rate += abs(channel.change[population]) * channel.rates / present
    return forecast.mean(rate, channel.rates) * channel.variance


def _memory(system: System, forecast: Forecast, channel: Channel, estimate: Estimate, radius: float) -> float:
    """Return the seconds that a neighbourhood lasts: 0.4 R² / D for a sphere of radius R, and at most half the run."""
    own = min((system.diffusions[population] for population in channel.partners), default=0.0)
    diffusion = own + system.diffusions[list(estimate.populations)].mean()
    volume = system.measures[estimate.lead]
    if system.dimensions[estimate.lead] == 2:
        return _flat_memory(forecast, channel, estimate, radius, diffusion, volume)
    # A neighbourhood that fills the space is always mixed.
    local = max(1 - _IMAGES * radius / volume ** (1 / 3), 0.0)
    return float(min(_SPHERE_MEMORY * radius**2 / diffusion if diffusion else math.inf, forecast.duration / 2) * local)


def _flat_memory(
    forecast: Forecast, channel: Channel, estimate: Estimate, radius: float, diffusion: float, area: float
) -> float:
    """Return R² / 4D x ln(L² / R²), since a disc's molecules keep returning until they are replaced or have mixed."""
    turnover = (
        abs(channel.change.get(estimate.lead, 0)) * channel.rates / np.maximum(forecast.amounts[:, estimate.lead], 1)
    )
    reach = 1 / (
        (forecast.mean(turnover, channel.rates) + 1 / forecast.duration) / (_RENEWED * diffusion or 1e-300)
        + 1 / (_MIXED * area)
    )
    memory = radius**2 / (4 * diffusion) * math.log1p(reach / radius**2) if diffusion else math.inf
    return float(min(memory, forecast.duration / 2) * max(1 - math.pi * radius**2 / area, 0.0))


def lifetime(system: System, forecast: Forecast, channel: Channel, radius: float | None = None) -> float:
    """Return the seconds that a channel's neighbourhoods last, each weighted by its part of the rate's variance."""
    memories = (
        _memory(system, forecast, channel, estimate, radius or usual_radius(system, channel, estimate))
        * estimate.variance
        for estimate in channel.estimates
    )
    return sum(memories) / max(channel.variance, 1e-300)


def unmixed(system: System, forecast: Forecast, channel: Channel, sorting: float, radius: float | None = None) -> float:
    """Return the share of the rate that is lost, if it drifts at the rate `sorting` for as long as a neighbourhood
    lasts."""
    drift = sorting * lifetime(system, forecast, channel, radius)
    return drift / (1 + drift)


def around_catalyst(system: System, forecast: Forecast, channel: Channel, box: float) -> float:
    """Return the share by which a pair's constant is misread, because its catalyst uses up or makes what it reads.

    With r events a second, a sphere of radius R around it lacks r R² / (2 D) of its m molecules. If the catalyst is the
    slower, walls deepen that depletion zone by the share `-box`. The constant follows by its elasticity, sqrt(m x
    variance).
    """
    if len(channel.partners) < 2 or all(channel.consumed):
        return 0.0
    catalyst, error = channel.partners[channel.consumed.index(False)], 0.0
    events = forecast.mean(channel.rates / np.maximum(forecast.amounts[:, catalyst], 1), channel.rates)
    for estimate in (estimate for estimate in channel.estimates if estimate.form.neighbour):
        m, radius = estimate.form.neighbour, usual_radius(system, channel, estimate)
        copies = np.array([channel.change.get(population, 0) for population in estimate.populations])
        weights = np.array(estimate.factor.weights or np.ones(copies.size))
        # One molecule more or less counts in a sum by its weight, and in a joint law for its own species alone.
        moved = abs(copies @ weights) / weights.max() if estimate.factor.weights else np.abs(copies).mean()
        depletion = events * _DEPLETION * _memory(system, forecast, channel, estimate, radius) / m
        mobility = system.diffusions[list(estimate.populations)].mean()
        depletion += max(-box, 0.0) * mobility / max(mobility + system.diffusions[catalyst], 1e-300)
        error += moved * depletion * math.sqrt(m * estimate.variance)
    return float(error / (1 + error))


def is_well_mixed(system: System, forecast: Forecast, populations: tuple[int, ...]) -> bool:
    """Return whether these populations start uniform and cross the space before they turn over, so no pattern forms."""
    if (
        forecast.nonuniform[list(populations)].any()
        or len(system.space.compartments) > 1
        or constriction(system.space) > 1
    ):
        return False
    concentrations = dict(zip(system.index, (forecast.amounts / system.measures).T, strict=True))
    for population in populations:
        species, volume = system.species[population], system.measures[population]
        surface = system.surface_of(population)
        longest = float((surface.unrolled[0] if surface else system.space.shape.high - system.space.shape.low).max())
        changing = [r for r in system.reactions if species.name in r.change]
        flows = (abs(r.change[species.name]) * np.nan_to_num(values_of(r.law, concentrations)) for r in changing)
        turnover = volume * forecast.mean(sum(flows, 0.0)) / max(forecast.means[population], 1.0)
        if turnover * longest**2 > math.pi**2 * species.diffusion:
            return False
    return True


def fewest_neighbours(system: System, forecast: Forecast, channel: Channel, estimate: Estimate) -> int:
    """Return the number m of neighbours that an estimate needs to keep its sorting small, which falls as 1 / m.

    A non-uniform space would pay for a larger m in resolution. So there only immobile molecules are read from farther
    away, and only if the region that they occupy is much wider than the sphere out to the neighbours.
    """
    volume, m = system.measures[estimate.lead], estimate.form.neighbour
    populations = list(estimate.populations)
    root = 1 / system.dimensions[estimate.lead]
    sorting = sorting_rate(forecast, channel) * estimate.variance / max(channel.variance, 1e-300)
    occupied, width = volume, math.inf
    if channel.is_nonuniform:
        species, space = system.species_of_populations[populations[0]], system.space
        if (
            system.diffusions[populations].any()
            or len(populations) > 1
            or not forecast.pattern.occupied[populations[0]]
        ):
            return m
        regions = {species.place.inside, channel.reaction.place.inside, channel.reaction.place.outside}
        occupied = forecast.pattern.occupied[populations[0]]
        width = min([occupied**root, *(space.regions[name].shape.width for name in regions if name)])

    def drift(neighbour: int) -> float:
        radius = usual_radius(system, channel, estimate, neighbour) * (occupied / volume) ** root
        if neighbour > m and (_SPARE * neighbour > estimate.usual.sum() * estimate.volume or _SPARE * radius > width):
            return math.inf
        return sorting * m / neighbour * _memory(system, forecast, channel, estimate, radius)

    drifts = {neighbour: drift(neighbour) for neighbour in (m, *(n for n in _FARTHER if n > m))}
    best = min(drifts, key=lambda neighbour: max(drifts[neighbour], _HARMLESS))
    return best if drifts[best] < _WORTHWHILE * drifts[m] else m
