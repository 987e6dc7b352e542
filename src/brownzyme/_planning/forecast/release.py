"""The concentration of molecules released at a point, at an immobile reaction partner, relative to their mean.

After the time t they lie around it with the weight exp(-r² / (4 D t)). The mean of that over the partner's sites,
divided by its mean over the compartment, multiplies the reaction's rate in the forecast. Obstacles are taken to hide
nothing.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.expressions import tree as ex
from brownzyme._model.geometry.points import scatter
from brownzyme._model.geometry.shapes import in_space
from brownzyme._model.geometry.space import Place
from brownzyme._model.system import Reaction, Species, System
from brownzyme._planning.laws.factoring import mass_action

_POINTS, _KNOTS = 2000, 12  # at which the weight is sampled; and times, between which its logarithm is interpolated
_NEAREST = 0.002  # µm: the spread from which a release is followed
_LEAST = 1e-6  # of the mean concentration


def _released(system: System) -> list[Species]:
    """Return the mobile species whose molecules all start at one point, and come from nowhere else but each other."""
    made = {name for one in system.reactions if not one.lost for name in one.made} | system.timeline.gained
    pointlike = [one for one in system.species if one.place.point and one.amount and one.place.on is None]
    return [one for one in pointlike if one.diffusion and one.name not in made]


def _place_of(system: System, name: str, seen: frozenset[str] = frozenset()) -> Place | None:
    """Return where a species stays: where it starts, or else where the immobile species lies that it is made from."""
    species = system.species[system.index[name]]
    if species.diffusion:
        return None if species.place.on is None else Place(on=species.place.on)
    if species.amount:
        return species.place
    parents = {parent for one in system.reactions if name in one.made for parent in one.lost} - seen
    return next(filter(None, (_place_of(system, parent, seen | {name}) for parent in sorted(parents))), None)


def _sites(system: System, reaction: Reaction, released: str) -> Place | None:
    places = [_place_of(system, name) for name in ex.names(reaction.law) if name in system.index and name != released]
    own = reaction.place if reaction.place.confined or reaction.place.on else None
    return min(filter(None, (*places, own)), key=lambda place: not place.confined, default=None)


def _factors(system: System, species: Species, duration: float) -> Iterator[tuple[int, ex.Expression]]:
    """Yield each reaction that meets a species in some place, with its factor as a formula of the time."""
    space, random = system.space, np.random.default_rng(0)
    start = in_space(species.place.point or ())
    compartment = int(np.argmax(space.shares(species.place)))
    span = float(np.linalg.norm(space.shape.high - space.shape.low))
    times = np.geomspace(_NEAREST**2 / species.diffusion, min(span**2 / species.diffusion, duration), _KNOTS)
    if not times[-1] > times[0] or any(space.periodic):
        return

    def weights(points: NDArray) -> NDArray:
        return np.exp(-((points - start) ** 2).sum(axis=1) / (4 * species.diffusion * times[:, None]))

    # Radii that are even in their logarithm sample a cloud of any size equally well.
    radii = np.geomspace(_NEAREST / 4, span, _POINTS)
    ways = in_space(random.standard_normal((_POINTS, space.dimension)))
    points = start + ways * (radii / np.linalg.norm(ways, axis=1))[:, None]
    volumes = radii**space.dimension * (space.locate_all(points) == compartment)
    mean = weights(points) @ volumes / max(volumes.sum(), 1e-300)

    @cache
    def factor(place: Place) -> ex.Expression:
        sites = in_space([place.point]) if place.point else scatter(space, _POINTS, random, place)
        return _interpolated(times, np.maximum(weights(sites).mean(axis=1) / np.maximum(mean, 1e-300), _LEAST))

    for index, reaction in enumerate(system.reactions):
        linear = species.name in ex.names(reaction.law) and mass_action(reaction.full_law)
        if linear and (place := _sites(system, reaction, species.name)):
            yield index, factor(place)


def _interpolated(times: NDArray, values: NDArray) -> ex.Expression:
    """Return a formula of the time that follows a power law between the knots, and is flat beyond them."""
    slopes, powers = np.diff(np.log(values)) / np.diff(np.log(times)), []
    for slope, first, last in zip(slopes.tolist(), times.tolist(), times[1:].tolist(), strict=False):
        held = ex.call("min", ex.call("max", ex.Name(ex.CLOCK), ex.Number(first)), ex.Number(last))
        powers.append(ex.call("^", ex.call("/", held, ex.Number(first)), ex.Number(slope)))
    return ex.product(ex.Number(float(values[0])), *powers)


def with_releases(system: System, duration: float) -> tuple[System, dict[int, str]]:
    """Return the system with those factors in its laws, and by reaction the name of the time-dependent factor that
    holds them.

    A reaction between two released species gets the product of their factors.
    """
    factors: dict[int, list[ex.Expression]] = {}
    for species in _released(system):
        for index, formula in _factors(system, species, duration):
            factors.setdefault(index, []).append(formula)
    if not factors:
        return system, {}
    time_factors = dict(system.timeline.time_factors)
    reactions = list(system.reactions)
    named = {index: f"<drive of the release in reaction {index}>" for index in factors}
    for index, name in named.items():
        time_factors[name], reaction = ex.product(*factors[index]), reactions[index]
        reactions[index] = replace(reaction, law=ex.product(ex.Name(name), reaction.full_law), live=None)
    return replace(
        system, reactions=tuple(reactions), timeline=replace(system.timeline, time_factors=time_factors)
    ), named
