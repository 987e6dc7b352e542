"""How non-uniformly the molecules lie when a run starts, from the model's text or from their positions."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.expressions.tree import Number
from brownzyme._model.geometry.points import compartments_of
from brownzyme._model.geometry.shapes import in_space
from brownzyme._model.geometry.space import Place
from brownzyme._model.system import System
from brownzyme._planning.forecast.nonuniform import nonuniform_populations

_NEIGHBOUR, _SAMPLED = 8, 4000  # a density from the 8th neighbours of this many molecules is good to a few percent


@dataclass(frozen=True)
class Pattern:
    nonuniform: NDArray[np.bool_]
    """Whether each population's concentration may vary within its compartment, now or later."""
    occupied: NDArray
    """The volume over which each population is spread. It is 0 at a point."""
    most_colocated: int
    """The most immobile molecules at one point."""
    sparse: frozenset[int] = frozenset()
    """The populations whose given positions are too few to show a density. Each may lie just beside a partner."""
    sites: Mapping[int, NDArray] = field(default_factory=dict)
    """The given positions of each immobile population."""

    @classmethod
    def of_model(cls, system: System) -> "Pattern":
        space, colocations = system.space, Counter[tuple[float, ...]]()
        occupied = np.zeros((len(space.compartments), len(system.species)))
        for index, species in enumerate(system.species):
            if not (spots := species.place.spots):
                occupied[:, index] = _spread(system, species.place, species.amount)
            for spot in spots if not species.diffusion else ():
                each = species.amount / len(spots)
                colocations[spot] += round(each + 4 * species.poisson * each**0.5)
        found = cls(nonuniform_populations(system), occupied.ravel(), max([1, *colocations.values()]))
        for index, species in enumerate(system.species):
            if species.place.points and species.amount:
                points = np.repeat(in_space(species.place.points), 1 + (species.amount > len(species.place.points)), 0)
                populations = compartments_of(space, species.place, points) * len(system.species) + index
                given = cls.of_molecules(system, populations, points)
                found.occupied[populations] = given.occupied[populations]
                found = replace(found, sparse=found.sparse | given.sparse, sites={**found.sites, **given.sites})
        return found

    @classmethod
    def spread_evenly(cls, system: System) -> "Pattern":
        """Return the pattern of molecules that lie uniformly, wherever the model would have started them."""
        return cls(nonuniform_populations(system), system.measures, 1)

    def with_actions(self, system: System, amounts: NDArray) -> "Pattern":
        """Return the pattern with the places where actions put what is absent at the start."""
        occupied, most_colocated = self.occupied.copy(), self.most_colocated
        for action in system.timeline.actions:
            for name in action.gained & system.index.keys():
                added = dict(action.adds).get(name)
                count = added.value if isinstance(added, Number) else math.inf
                extents = 0.0 if action.place.spots else _spread(system, system.place_of(name, action.place), count)
                populations = slice(system.index[name], None, len(system.species))
                occupied[populations] = np.where(
                    amounts[populations] > 0, occupied[populations], np.minimum(occupied[populations], extents)
                )
            if action.place.spots:
                for name, amount in action.adds:
                    if not system.species[system.index[name]].diffusion:
                        most_colocated = max(
                            most_colocated, 2, round(amount.value) if isinstance(amount, Number) else 0
                        )
        return replace(self, occupied=occupied, most_colocated=most_colocated)

    @classmethod
    def of_molecules(cls, system: System, populations: NDArray, points: NDArray) -> "Pattern":
        from scipy.spatial import KDTree

        occupied = system.measures.copy()
        fixed = points[system.diffusions[populations] == 0]
        sparse = set()
        for population in np.unique(populations).tolist():
            own = points[populations == population]
            sites = np.unique(own[:: -(-len(own) // _SAMPLED)], axis=0)
            if len(sites) > _NEIGHBOUR:
                radii = KDTree(sites).query(sites, [_NEIGHBOUR + 1])[0]
                spheres = np.pi * radii**2 if system.dimensions[population] == 2 else 4 * np.pi / 3 * radii**3
                occupied[population] = min(
                    len(sites) / np.mean((_NEIGHBOUR - 1) / (spheres + 1e-300)), occupied[population]
                )
            elif len(sites) < len(own):
                occupied[population] = 0.0
            else:
                sparse.add(population)
        most_colocated = int(np.unique(fixed, axis=0, return_counts=True)[1].max(initial=1))
        still = {
            population: points[populations == population]
            for population in np.unique(populations).tolist()
            if not system.diffusions[population]
        }
        return cls(np.ones(system.populations, bool), occupied, most_colocated, frozenset(sparse), still)


def _spread(system: System, place: Place, count: float) -> NDArray:
    """Return a place's volume in each compartment. A box is taken to be at least as thick as its molecules' spacing."""
    space, volumes = system.space, np.array(system.space.volumes(place))
    if place.on is not None or not (place.inside and space.regions[place.inside].shape.is_box and count):
        return volumes
    sides = np.sort(2 * np.array(space.regions[place.inside].shape.half))[::-1]
    spacing = max((sides[:axes].prod() / max(count, 1)) ** (1 / axes) for axes in range(1, sides.size + 1))
    wholes = [compartment.volume for compartment in space.compartments]
    return np.minimum(volumes * np.maximum(spacing / sides, 1).prod(), wholes) if spacing > sides[-1] else volumes
