"""Groups the pairs of populations into the searches that cost the stepped scheme least. No result depends on a cost."""

import heapq
import math
from collections.abc import Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from brownzyme._planning.context import Context
from brownzyme._tables.searches import MOST_COMMON, MOST_RARE

# The nanoseconds for a population, for a molecule that marks cells or is looked up, and for a neighbour that it finds.
_SETUP, _MARK, _LOOK_UP, _NEIGHBOUR = 40, 7, 1.4, 4
_MEETING = 1.7  # Marks cost so many times as much if their own molecules are looked up among them.
_IN_SLABS = 2.6  # for each molecule of two small populations, which need no cells
_ALIKE = 1.4  # Search distances within this factor are never told apart.
_MOST_ENTRIES = 2**24  # in the table of one search's partners


class Sought(NamedTuple):
    """The encounter of two populations, which react within a distance in µm."""

    distance: float
    encounter: int
    first: int
    second: int


@dataclass(frozen=True)
class Group:
    """The pairs that one search finds."""

    context: Context
    pairs: Sequence[Sought]
    is_kept: bool = False
    """Whether the immobile population of each pair marks the cells, and those marks are kept from step to step."""

    def roles(self, pair: Sought) -> tuple[int, int]:
        """Return the population of a pair that marks the cells, and the one that is looked up in them."""
        return (pair.second, pair.first) if pair.first in self._unmarked else (pair.first, pair.second)

    @cached_property
    def _unmarked(self) -> set[int]:
        """Return populations with many molecules, of which no two react with each other. They need mark no cells."""
        partners: dict[int, set[int]] = {}
        for _, _, first, second in self.pairs:
            partners.setdefault(first, set()).add(second)
            partners.setdefault(second, set()).add(first)
        if self.is_kept:
            return {one for one in partners if self.context.system.diffusions[one]}
        # Each turn takes the population with the most molecules for each of the partners that it makes mark.
        counts, found = self.context.forecast.means, set[int]()
        waiting = sorted((-counts[one] / (len(own) + 1), one) for one, own in partners.items() if one not in own)
        while waiting:
            if (taken := heapq.heappop(waiting)[1]) in partners:
                found.add(taken)
                for marker in partners.pop(taken):
                    for other in partners.pop(marker, set()) & partners.keys():
                        partners[other].discard(marker)
                        if other not in partners[other]:
                            heapq.heappush(waiting, (-counts[other] / (len(partners[other]) + 1), other))
        return found

    @cached_property
    def reaches(self) -> dict[int, float]:
        """Return the populations that mark the cells, each with its largest distance."""
        return {self.roles(pair)[0]: pair.distance for pair in sorted(self.pairs)}

    @cached_property
    def looked_up(self) -> list[int]:
        return sorted({self.roles(pair)[1] for pair in self.pairs})

    @cached_property
    def nanoseconds(self) -> float:
        """Return the cost of the search in one step."""
        system, counts = self.context.system, self.context.forecast.means
        markers, others = list(self.reaches), self.looked_up
        is_small = counts[markers[0]] <= MOST_RARE and counts[others[0]] <= MOST_COMMON
        if len(self.pairs) == 1 and is_small and not self.is_kept:
            return float(_SETUP * min(counts[markers[0]], 1) + _IN_SLABS * (counts[markers[0]] + counts[others[0]]))
        if len(markers) * len(others) > _MOST_ENTRIES:
            return math.inf
        # Two molecules are measured if they share a cell, which is twice as wide as the largest distance.
        reaches = np.array(list(self.reaches.values()))
        dimensions = np.maximum.outer(system.dimensions[others], system.dimensions[markers])
        rooms = self.context.occupied
        room = np.maximum.outer(
            *(np.where(rooms[one] > 0, rooms[one], system.measures[one]) for one in (others, markers))
        )
        shared = np.minimum((reaches + reaches.max()) ** dimensions / (room + 1e-300), 1.0)
        marking = 0.0 if self.is_kept else _SETUP * np.minimum(counts[markers], 1).sum() + _MARK * counts[markers].sum()
        marking *= 1 if set(markers).isdisjoint(others) else _MEETING
        looking = _SETUP * np.minimum(counts[others], 1).sum() + _LOOK_UP * counts[others].sum()
        return float(marking + looking + _NEIGHBOUR * counts[others] @ shared @ counts[markers])


def group_pairs(context: Context, pairs: Sequence[Sought], with_long_steps: Set[int]) -> list[Group]:
    """Return the searches that find those pairs. The populations with long steps get searches of their own."""
    is_mobile = context.system.diffusions > 0
    with_immobile = sorted(pair for pair in pairs if is_mobile[pair.first] != is_mobile[pair.second])
    kept = _kept(context, [pair for pair in with_immobile if pair.first not in with_long_steps])
    others = sorted(set(pairs).difference(kept))
    groups = [group for part in connected(others) for group in _cheapest(context, part)]
    return [Group(context, kept, True)] * bool(kept) + groups


def _cost(groups: list[Group]) -> float:
    return sum(group.nanoseconds for group in groups)


def _kept(context: Context, pairs: list[Sought]) -> list[Sought]:
    """Return the pairs whose marks are kept. One with a long distance is left out, if it would slow all the others."""
    alone = [Group(context, [pair]).nanoseconds for pair in pairs]
    classes = [math.floor(math.log(max(pair.distance, 1e-300), _ALIKE)) for pair in pairs]
    ends = [end for end in range(len(pairs), 0, -1) if end == len(pairs) or classes[end] > classes[end - 1]]
    costs = {end: Group(context, pairs[:end], True).nanoseconds + sum(alone[end:]) for end in ends} | {0: sum(alone)}
    return pairs[: min(costs, key=costs.__getitem__)]


def connected(pairs: list[Sought]) -> list[list[Sought]]:
    """Divide the pairs into sets that have no population in common."""
    from scipy.cluster.hierarchy import DisjointSet

    joined = DisjointSet(one for pair in pairs for one in (pair.first, pair.second))
    for pair in pairs:
        joined.merge(pair.first, pair.second)
    parts: dict[int, list[Sought]] = {}
    for pair in pairs:
        parts.setdefault(joined[pair.first], []).append(pair)
    return list(parts.values())


def _cheapest(context: Context, pairs: list[Sought]) -> list[Group]:
    """Return one search for all the pairs, or those for the nearer and the farther ones, or else one for each pair."""
    if len(pairs) == 1:
        return [Group(context, pairs)]
    nearest, farthest = max(pairs[0].distance, 1e-300), pairs[-1].distance
    if farthest > _ALIKE * nearest:
        middle = sum(pair.distance <= math.sqrt(nearest) * math.sqrt(farthest) for pair in pairs)
        apart = _cheapest(context, pairs[:middle]) + _cheapest(context, pairs[middle:])
    else:
        apart = [Group(context, [pair]) for pair in pairs]
    return min(apart, [Group(context, pairs)], key=_cost)
