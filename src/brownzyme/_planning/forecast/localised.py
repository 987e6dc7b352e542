"""Which species may be concentrated in a small part of their compartment, and so must be met as partners.

A partner is found where it is. Any other species of a law is averaged over its nearest few molecules, and for one
anchored enzyme that is the whole compartment.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.expressions.tree import names
from brownzyme._model.geometry.shapes import in_space
from brownzyme._model.geometry.space import Place, Space
from brownzyme._model.system import System
from brownzyme._planning.forecast.forecast import Forecast
from brownzyme._planning.forecast.processes import list_processes

ANCHORED = 0.1
"""The share of its partner's diffusion coefficient below which a molecule counts as anchored."""
_MOST_SITES = 100  # given positions of an immobile species, beyond which they count as spread out


def localised_populations(system: System, forecast: Forecast) -> list[int]:
    """Return the populations that start in one place or are made in one, in the order of what an average blurs most.

    Immobile populations come first. Then come the scarcest, since their nearest molecules lie farthest away.
    """
    if not forecast.has_gradients:
        return []
    pattern, volumes, processes = forecast.pattern, system.measures, list_processes(system)
    starts = [
        forecast.amounts[0, population] > 0 or species.name in system.timeline.gained
        for population, species in enumerate(system.species_of_populations)
    ]
    found = {
        population
        for population, start in enumerate(starts)
        if start and pattern.occupied[population] < volumes[population] / 2
    }
    found |= pattern.sparse
    while True:
        made = {
            population
            for one in processes
            for population, copies in one.change.items()
            if copies > 0
            and (
                one.reaction.place.confined
                or not found.isdisjoint(one.populations.values())
                or (one.reaction.place.on is not None and system.dimensions[population] == 3)
            )
        }
        if made <= found:
            return sorted(found, key=lambda k: (system.diffusions[k] > 0, forecast.means[k] / volumes[k], k))
        found |= made


class Origins(NamedTuple):
    """Points and regions, each as its centre and half its width in µm."""

    points: NDArray
    sizes: NDArray

    @classmethod
    def none(cls) -> "Origins":
        return cls(np.empty((0, 3)), np.empty(0))

    @classmethod
    def of_places(cls, space: Space, places: Iterable[Place]) -> "Origins":
        found = cls.none()
        for place in dict.fromkeys(places):
            if 0 < len(place.spots) <= _MOST_SITES:
                found = found.joined(cls(in_space(place.spots), np.zeros(len(place.spots))))
            elif place.inside:
                shape = space.regions[place.inside].shape
                found = found.joined(cls(in_space((shape.low + shape.high)[None] / 2), np.array([shape.width / 2])))
        return found

    def joined(self, other: "Origins") -> "Origins":
        return Origins(np.vstack([self.points, other.points]), np.append(self.sizes, other.sizes))


def origins_of(system: System, forecast: Forecast, name: str, slower: float = math.inf) -> Origins:
    """Return the points and regions among `places_of`."""
    places, given = places_of(system, forecast, name, slower)
    return Origins.of_places(system.space, places).joined(Origins(given, np.zeros(len(given))))


def places_of(system: System, forecast: Forecast, name: str, slower: float) -> tuple[list[Place], NDArray]:
    """Return the places where a species starts or is made, or where anything does that leads to it.

    Only the species with a diffusion coefficient below `slower`, in µm²/s, hand their place on. The points at which
    a run has been given such molecules are returned too.
    """
    found, waiting = {name}, [name]
    places = list[Place]()
    given = [np.empty((0, 3))]
    handing = {one.name for one in system.species if one.diffusion < slower}
    while waiting:
        species = system.species[system.index[name := waiting.pop()]]
        places += [species.place] * bool(species.amount)
        sites = (
            points
            for population, points in forecast.pattern.sites.items()
            if system.species_of_populations[population] is species
        )
        given += [in_space(points) for points in sites if len(points) <= _MOST_SITES]
        ways = [
            (one.place, {other for other, made in one.moves if made == name})
            for one in system.timeline.actions
            if name in one.gained
        ]
        ways += [
            (one.place, {*names(one.full_law), *dict(one.left)})
            for one in system.reactions
            if one.change.get(name, 0) > 0
        ]
        for place, before in ways:
            places += [place] * (place.confined or handing.isdisjoint(before))
            waiting += sorted((before & handing) - found)
            found |= before & handing
    return list(dict.fromkeys(places)), np.vstack(given)
