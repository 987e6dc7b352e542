"""The stored concentrations of the reaction-diffusion equation, as a function of position.

Within its finite volume a concentration is taken to be linear, with the slope that its neighbours show.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.shapes import Floats, Integers
from brownzyme._results.rows import coordinates

_STRIDES = 1 / 1.2207440846057595 ** np.arange(1, 4)
"""Multiples of these, modulo 1, fill a cube evenly. The number is the root of x^4 = x + 1."""


@dataclass(frozen=True, eq=False)
class Field:
    """The finite volumes of one species."""

    table: NDArray
    """All the rows of the table `cells`."""
    own: Integers

    @cached_property
    def cells(self) -> NDArray:
        return self.table[self.own]

    def _by_axis(self, name: str) -> NDArray:
        return np.column_stack([self.cells[f"{name}_{axis}"] for axis in "xyz"])

    def points(self, counts: Integers) -> tuple[Integers, Floats, Floats]:
        """Return `counts` points within each finite volume: its row, the point, and its offset from the centroid.

        The first of each is the centroid, and the others come in opposite pairs.
        """
        rows = np.repeat(np.arange(counts.size), counts)
        ranks = np.arange(rows.size) - (np.cumsum(counts) - counts)[rows]
        shifts = np.random.default_rng(0).random((counts.size, 3))
        shares = 2 * ((shifts[rows] + (ranks[:, None] + 1) // 2 * _STRIDES) % 1) - 1
        offsets = shares * (np.where(ranks % 2, 1, -1) * (ranks > 0))[:, None] * self._by_axis("half")[rows]
        return rows, coordinates(self.cells)[rows] + offsets, offsets

    @cached_property
    def _neighbours(self) -> list[tuple[Integers, Floats]]:
        """Return by axis the row of the neighbour before each, and its distance; and likewise after. None is -1."""
        rows, sides = np.full(self.table.size + 1, -1), self._by_axis("side")
        rows[self.own] = np.arange(self.own.size)
        found = (rows[self._by_axis(name)] for name in ("before", "after"))
        return [(others, (sides + sides[others, np.arange(3)]) / 2) for others in found]

    def slopes(self, values: Floats) -> Floats:
        """Return the gradients, limited so that they make no new extreme between neighbours and no negative value."""
        (before, behind), (after, ahead) = self._neighbours
        back, onward = (values[:, None] - values[before]) / behind, (values[after] - values[:, None]) / ahead
        back, onward = (
            np.where(before >= 0, back, onward * (after >= 0)),
            np.where(after >= 0, onward, back * (before >= 0)),
        )
        steepest = 2 * np.minimum(np.abs(back), np.abs(onward)) * (back * onward > 0)
        found = ((back * ahead + onward * behind) / (ahead + behind)).clip(-steepest, steepest)
        fall = (np.abs(found) * self._by_axis("half")).sum(axis=1)
        return np.asarray(found * (values / np.maximum(fall, values).clip(1e-300))[:, None])
