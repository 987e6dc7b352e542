"""The errors that remain beside a point source: of a law that reads its neighbours there, and of partners at one point.

A source of q molecules a second keeps the excess density q exp(-r / L) / (4 π D r) around it, where L = sqrt(D / g)
and g is their rate of loss. In a plane that is q K0(r / L) / (2 π D).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._diagnostics.cloud import LARGEST
from brownzyme._model.geometry.points import holds, scatter
from brownzyme._model.geometry.shapes import in_space, radius_of_measure
from brownzyme._model.geometry.space import Place
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.laws.estimates import Estimate
from brownzyme._planning.laws.factoring import values_of
from brownzyme._planning.mechanism import Design
from brownzyme._planning.timestep.sources import MOLECULAR, PACKED

_SAMPLED = 48  # sources, and readers, that stand for all
_SHELLS = 400  # points around the sources, which stand for readers that may be anywhere
_RADII = 40  # at which the mean density around each reader is worked out
_GRANULE = 0.1  # µm: the radius of a large secretory granule
_MEAN_INVERSE = 1.2  # the mean of 1 / r between two points of a unit sphere


@dataclass(frozen=True)
class _Source:
    points: NDArray
    rate: float
    """The molecules per second from each point while it is on. It is doubled on a wall, for the mirror image."""
    duty: float
    """The share of the run for which it is on."""
    blur: float
    """The radius in µm of a source that is a small region."""


def sites_of(design: Design, population: int, seen: frozenset[int] = frozenset()) -> NDArray:
    """Return some points at which an immobile population lies: its own, or those of what it is made from or beside."""
    system, pattern = design.system, design.forecast.pattern
    random = np.random.default_rng(population)
    if population in pattern.sites:
        return random.permutation(pattern.sites[population])[:_SAMPLED]
    if count := math.ceil(design.forecast.amounts[0, population]):
        return _points_in(design, system.species_of_populations[population].place, min(count, _SAMPLED), random)
    for channel in (channel for channel in design.channels if population in channel.products):
        for other in (k for k in channel.partners if not system.diffusions[k] and k not in seen):
            if (points := sites_of(design, other, seen | {population})).size:
                return points
    return np.empty((0, 3))


def _points_in(design: Design, place: Place, count: int, random: np.random.Generator) -> NDArray:
    if place.point is not None:
        return in_space(np.tile(place.point, (count, 1)))
    return scatter(design.system.space, count, random, place)


def _sources(design: Design, population: int) -> Iterator[_Source]:
    system, forecast, space = design.system, design.forecast, design.system.space
    for channel in (channel for channel in design.channels if channel.change.get(population, 0) > 0):
        place = channel.reaction.place
        rates = channel.rates * channel.change[population]
        blur = 0.0
        anchors = [k for k in channel.partners if not system.diffusions[k]]
        if anchors:
            # Each one is on or off, whatever fraction of it the forecast has.
            points = sites_of(design, anchors[0])
            counts = np.maximum(forecast.amounts[:, anchors[0]], 1e-300)
            peak = np.max(rates / counts) * max(forecast.mean(counts, rates), 1.0)
            points = points[: max(round(forecast.mean(counts, rates)), 1)]
        elif place.point is not None:
            points, peak = in_space(np.array([place.point])), rates.max()
        elif place.inside:
            region = space.regions[place.inside].shape
            points = in_space((region.low + region.high)[None] / 2)
            peak = rates.max()
            blur = region.width / 2
        else:
            continue
        if points.size and peak > 0:
            walled = channel.reaction.sides is not None and system.dimensions[population] == 3
            yield _Source(points, peak / len(points) * (1 + walled), min(forecast.mean(rates) / peak, 1.0), blur)


def _readers(design: Design, channel: Channel, source: _Source) -> tuple[NDArray, NDArray]:
    """Return points at which a channel happens, and the share of its place that each stands for."""
    system, space, place = design.system, design.system.space, channel.reaction.place
    random = np.random.default_rng(0)
    anchors = [k for k in channel.partners if not system.diffusions[k] and design.sources.local[k]]
    if anchors or place.confined:
        points = sites_of(design, anchors[0]) if anchors else _points_in(design, place, _SAMPLED, random)
        return points, np.full(len(points), 1 / max(len(points), 1))
    if place.on is not None:
        points = _points_in(design, place, _SHELLS, random)
        return points, np.full(_SHELLS, 1 / _SHELLS)
    radii = np.geomspace(MOLECULAR, radius_of_measure(channel.volume / len(source.points), space.dimension), _SHELLS)
    ways = in_space(random.standard_normal((_SHELLS, space.dimension)))
    points = random.choice(source.points, _SHELLS) + ways * (radii / np.linalg.norm(ways, axis=1))[:, None]
    weights = radii**space.dimension * ((space.locate_all(points) >= 0) & holds(space, place, points))
    return points, weights / max(weights.sum(), 1e-300)


def _excess(distances: NDArray, radii: NDArray | float, length: float, diffusion: float, dimension: int) -> NDArray:
    """Return the mean density, for each molecule a second, in a sphere that lies at a distance from the source."""
    from scipy.special import k0

    inside = np.minimum(distances / radii, 1.0)
    if dimension == 2:
        return np.asarray(
            k0(np.maximum(distances, radii * np.exp((inside**2 - 1) / 2)) / length) / (2 * math.pi * diffusion)
        )
    r = np.maximum(distances, 2 * radii / (3 - inside**2))
    return np.asarray(np.exp(-r / length) / (4 * math.pi * diffusion * r))


def _around(design: Design, population: int, source: _Source) -> tuple[Callable[[NDArray, float], NDArray], float]:
    """Return a population's density within a radius of some points while its source is on, and its mean density."""
    system, forecast = design.system, design.forecast
    volume = system.measures[population]
    dimension = int(system.dimensions[population])
    diffusion = system.diffusions[population]
    whole = radius_of_measure(volume, dimension)
    mean = forecast.means[population] / volume
    loss = forecast.mean(design.turnover.lost[:, population], forecast.amounts[:, population]) + 1 / (
        source.duty * forecast.duration
    )
    length = min(math.sqrt(diffusion / loss), whole)
    # The forecast's mean holds the molecules around the source too.
    around = source.duty * source.rate * len(source.points) * length**2 / diffusion / volume
    far = max(mean - around * (1 - (1 + whole / length) * math.exp(-whole / length)), 0.0)

    def density(points: NDArray, radius: float) -> NDArray:
        distances = np.linalg.norm(points[:, None] - source.points, axis=2).clip(MOLECULAR)
        blurred = max(radius, source.blur, MOLECULAR)
        return far + source.rate * _excess(distances, blurred, length, diffusion, dimension).sum(axis=1)

    return density, mean


def _misread(design: Design, channel: Channel, estimate: Estimate, population: int, source: _Source) -> float:
    volume = design.system.measures[population]
    dimension = int(design.system.dimensions[population])
    points, weights = _readers(design, channel, source)
    if not points.size:
        return 0.0
    whole = radius_of_measure(volume, dimension)
    density, mean = _around(design, population, source)
    radii = np.geomspace(MOLECULAR, whole, _RADII)
    half = 2 if channel.reaction.sides and dimension == 3 else 1
    means = np.array([density(points, radius) for radius in radii])
    held = np.log(means * (volume * (radii / whole) ** dimension / half)[:, None] + 1e-300)
    wanted = math.log(estimate.form.neighbour)
    seen = np.array([np.interp(wanted, counts, own) for counts, own in zip(held.T, means.T, strict=True)])
    usual = dict(zip(estimate.factor.names, estimate.usual, strict=True))

    def events(read: NDArray) -> float:
        name = estimate.factor.names[estimate.populations.index(population)]
        partner = population in channel.partners
        both = np.append(read, mean) * volume / estimate.volume
        rates = np.nan_to_num(values_of(estimate.factor.law, usual | {name: both}), posinf=0.0)
        rates = rates * np.append(means[0], mean) ** partner
        return float(source.duty * weights @ rates[:-1] + (1 - source.duty) * rates[-1])

    right = events(means[0])
    return abs(events(seen) - right) / right if right > 0 else 0.0


def _misplaced(design: Design, population: int, anchored: int, source: _Source) -> float:
    """Return the error of a pair that reads a few anchored molecules as if they were spread over their compartment."""
    points = sites_of(design, anchored)
    density, mean = _around(design, population, source)
    right = source.duty * density(points, 0.0).mean() + (1 - source.duty) * mean if points.size else 0.0
    return abs(mean - right) / right if right > 0 else 0.0


def source_error(design: Design, channel: Channel) -> float:
    """Return the share by which a rate is off because a source lies among the neighbours that its law reads."""
    errors = [
        _misread(design, channel, estimate, population, source)
        for estimate in channel.estimates
        for population in estimate.populations
        if channel.is_nonuniform and estimate.form.neighbour and design.system.diffusions[population]
        for source in _sources(design, population)
    ]
    errors += [
        _misplaced(design, population, anchored, source)
        for estimate in channel.estimates
        for anchored in estimate.populations
        if design.sources.local[anchored] and not design.system.diffusions[anchored]
        if design.forecast.means[anchored] < estimate.form.neighbour
        for population in channel.partners
        if design.system.diffusions[population]
        for source in _sources(design, population)
    ]
    return min(max(errors, default=0.0), LARGEST)


def shares_a_point(design: Design, channel: Channel) -> bool:
    """Return whether one reactant of a pair is made at the very point where the other lies, and by another molecule."""
    for own, other in channel.ordered_pairs:
        if design.system.diffusions[other] or not design.sources.local[other]:
            continue
        if any(own in one.products and other in (*one.products, *one.partners) for one in design.channels):
            continue  # the two are then a geminate pair
        sites = sites_of(design, other)
        for source in _sources(design, own):
            if not source.blur and (sites[:, None] == source.points).all(axis=2).any():
                return True
    return False


def reacting_at_once(radius: float, partners: float) -> tuple[float, float]:
    """Return the shares of a released species that meet their partners at once: from a large granule, and a packed one.

    Among N partners in a sphere of radius R, each meets x = 1.2 N a / R on average, and the share x / (1 + x) reacts.
    `radius` is Smoluchowski's a, in µm.
    """
    packed = min(max(PACKED * partners ** (1 / 3), MOLECULAR), _GRANULE)
    few, many = (_MEAN_INVERSE * partners * radius / size for size in (_GRANULE, packed))
    return few / (1 + few), many / (1 + many)
