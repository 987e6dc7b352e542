"""The links along which molecules diffuse between finite volumes, and the merging of slivers into their neighbours."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from brownzyme._model.geometry.shapes import Floats, Integers

NO_AXIS = -1
SLIVER = 1e-4
"""A part of a grid cell that has less than this share of it is merged into a neighbour."""
_WITHIN = 30.0
"""The parts of one cell that differ only in their regions mix this many times faster than two neighbouring cells do."""


class Links(NamedTuple):
    """Along each link flow D x conductance x (the first's concentration - the second's) molecules a second."""

    first: Integers
    second: Integers
    conductances: Floats
    """An area over a distance, in µm. On a surface and in a sheet it is a length over a distance."""
    axes: Integers
    """The axis along which the second follows the first in the grid, or NO_AXIS."""

    @classmethod
    def joined(cls, parts: Iterable["Links"]) -> "Links":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def across(cls, first: Integers, second: Integers, conductances: Floats) -> "Links":
        """Return links that follow no axis."""
        return cls(first, second, conductances, np.full(first.size, NO_AXIS))

    @classmethod
    def within_cells(cls, mains: Integers, sizes: Floats, widths: Floats) -> "Links":
        """Return the links that tie each finite volume to the main one of its cell."""
        others = np.flatnonzero(mains != np.arange(mains.size))
        return cls.across(mains[others], others, (_WITHIN * sizes / widths**2)[others])

    def renamed(self, names: Integers) -> "Links":
        """Return one link for each two finite volumes under their new numbers. A number of -1 drops its links."""
        first, second = names[self.first], names[self.second]
        kept = (first != second) & (first >= 0) & (second >= 0)
        (first, second, axes), rows = distinct(first[kept], second[kept], self.axes[kept])
        totals = sums(rows, self.conductances[kept])
        return Links(first[totals > 0], second[totals > 0], totals[totals > 0], axes[totals > 0])

    def matrix(self, count: int) -> sparse.csr_array:
        """Return the conductance between each two of `count` finite volumes."""
        ends = np.append(self.first, self.second), np.append(self.second, self.first)
        return sparse.csr_array((np.tile(self.conductances, 2), ends), shape=(count, count))


def distinct(*columns: NDArray) -> tuple[list[NDArray], Integers]:
    """Return the columns of the distinct rows of a table, in order, and which of those each row is."""
    order = np.lexsort(columns[::-1])
    is_new = np.arange(order.size) == 0
    for column in columns:
        is_new[1:] |= column[order[1:]] != column[order[:-1]]
    rows = np.empty_like(order)
    rows[order] = np.cumsum(is_new) - 1
    return [column[order[is_new]] for column in columns], rows


def largest(groups: Integers, sizes: Floats) -> Integers:
    """Return for each item the largest item of its group."""
    order = np.lexsort((-sizes, groups))
    return order[np.searchsorted(groups[order], groups)]


def sums(groups: Integers, values: Floats, count: int = 0) -> Floats:
    """Return the sum of the numbers, or of the vectors, in each group."""
    if values.ndim == 1:
        return np.bincount(groups, values, count).astype(float)
    return np.column_stack([np.bincount(groups, column, count) for column in values.T])


def hosts(is_sliver: NDArray[np.bool_], links: Links) -> Integers:
    """Return for each sliver the neighbour that it is most strongly linked to. Any other volume is its own host."""
    found, is_loose = np.arange(is_sliver.size), is_sliver.copy()
    own, other = np.append(links.first, links.second), np.append(links.second, links.first)
    strengths = np.tile(links.conductances, 2)
    for _ in range(3):  # A sliver in a corner touches only other slivers.
        rows = np.flatnonzero(is_loose[own] & ~is_loose[other])
        rows = rows[largest(own[rows], strengths[rows])]
        found[own[rows]], is_loose[own[rows]] = found[other[rows]], False
    return found
