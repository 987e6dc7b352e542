"""How unevenly the molecules lie when a run starts, from the model's text or from their places."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.expressions.tree import Number
from brownzyme._model.geometry.space import Place
from brownzyme._model.system import System

_NEIGHBOUR, _SAMPLED = 8, 4000  # a density from the 8th neighbours of this many molecules is good to a few percent


@dataclass(frozen=True)
class Pattern:
    uneven: bool
    """Whether concentrations may vary within a compartment, now or later."""
    occupied: NDArray
    """The volume over which each kind is spread. It is 0 at a point."""
    pile: int
    """The most immobile molecules at one point."""
    sparse: frozenset[int] = frozenset()
    """The kinds whose given positions are too few to show a density. Each may lie just beside a partner."""
    sites: Mapping[int, NDArray] = field(default_factory=dict)
    """The given positions of each immobile kind."""

    @classmethod
    def of_model(cls, system: System) -> "Pattern":
        space, piles = system.space, Counter[tuple[float, ...]]()
        occupied = np.zeros((len(space.compartments), len(system.species)))
        for index, species in enumerate(system.species):
            if species.place.point is None:
                occupied[:, index] = _spread(system, species.place, species.amount)
            elif not species.diffusion:
                piles[species.place.point] += round(species.amount + 4 * species.poisson * species.amount**0.5)
        return cls(system.patterned, occupied.ravel(), max([1, *piles.values()]))

    def with_actions(self, system: System, amounts: NDArray) -> "Pattern":
        """With the places in which actions put what is absent at the start, and the piles that they make."""
        occupied, pile = self.occupied.copy(), self.pile
        for action in system.timeline.actions:
            for name in action.gained & system.index.keys():
                added = dict(action.adds).get(name)
                count = added.value if isinstance(added, Number) else math.inf
                extents = 0.0 if action.place.point else _spread(system, system.place_of(name, action.place), count)
                kinds = slice(system.index[name], None, len(system.species))
                occupied[kinds] = np.where(amounts[kinds] > 0, occupied[kinds], np.minimum(occupied[kinds], extents))
            for name, amount in action.adds if action.place.point else ():
                if not system.species[system.index[name]].diffusion:
                    pile = max(pile, 2, round(amount.value) if isinstance(amount, Number) else 0)
        return replace(self, occupied=occupied, pile=pile)

    @classmethod
    def of_molecules(cls, system: System, kinds: NDArray, points: NDArray) -> "Pattern":
        from scipy.spatial import KDTree

        occupied, fixed = system.kind_volumes.copy(), points[system.diffusions[kinds] == 0]
        sparse = set()
        for kind in np.unique(kinds).tolist():
            own = points[kinds == kind]
            sites = np.unique(own[:: -(-len(own) // _SAMPLED)], axis=0)
            if len(sites) > _NEIGHBOUR:
                radii = KDTree(sites).query(sites, [_NEIGHBOUR + 1])[0]
                balls = np.pi * radii**2 if system.dimensions[kind] == 2 else 4 * np.pi / 3 * radii**3
                occupied[kind] = min(len(sites) / np.mean((_NEIGHBOUR - 1) / (balls + 1e-300)), occupied[kind])
            elif len(sites) < len(own):
                occupied[kind] = 0.0
            else:
                sparse.add(kind)
        pile = int(np.unique(fixed, axis=0, return_counts=True)[1].max(initial=1))
        still = {kind: points[kinds == kind] for kind in np.unique(kinds).tolist() if not system.diffusions[kind]}
        return cls(True, occupied, pile, frozenset(sparse), still)


def _spread(system: System, place: Place, count: float) -> NDArray:
    """A place's volume in each compartment. A box that is thinner than its molecules' spacing counts as that thick."""
    space, volumes = system.space, np.array(system.space.volumes(place))
    if place.on is not None or not (place.inside and space.regions[place.inside].shape.is_box and count):
        return volumes
    sides = np.sort(2 * np.array(space.regions[place.inside].shape.half))[::-1]
    spacing = max((sides[:axes].prod() / max(count, 1)) ** (1 / axes) for axes in range(1, sides.size + 1))
    wholes = [compartment.volume for compartment in space.compartments]
    return np.minimum(volumes * np.maximum(spacing / sides, 1).prod(), wholes) if spacing > sides[-1] else volumes
