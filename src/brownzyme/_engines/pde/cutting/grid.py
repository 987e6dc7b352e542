"""A Cartesian grid, whose planes need not be evenly spaced."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.shapes import Floats, Integers

OFFSET = 37.3
"""The planes lie this many hairs beyond the places that are asked for, so that no surface lies exactly in one."""
_HAIR = 1e-9  # of the longest side


@dataclass(frozen=True, eq=False)
class Grid:
    """A sheet has one layer of cells along z, whose depth is divided out of every volume and area."""

    planes: tuple[Floats, ...]
    is_uniform: tuple[bool, ...]
    """Whether nothing in the model varies along each axis, which then has one cell."""
    depth: float
    """That of a sheet's layer, and otherwise 1."""

    @classmethod
    def through(cls, places: list[Floats], is_uniform: tuple[bool, ...], is_sheet: bool) -> "Grid":
        shift = OFFSET * _HAIR * max(np.ptp(own) for own in places)
        planes = tuple(np.concatenate([own[:1], own[1:-1] + shift, own[-1:]]) for own in places)
        return cls(planes, is_uniform, float(np.ptp(places[2])) if is_sheet else 1.0)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(own.size - 1 for own in self.planes)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def strides(self) -> Integers:
        """Return the difference between the numbers of two neighbouring cells along each axis."""
        return np.array([self.shape[1] * self.shape[2], self.shape[2], 1])

    @cached_property
    def ends(self) -> Floats:
        """Return its lower and its upper corner."""
        return np.array([own[[0, -1]] for own in self.planes]).T

    @cached_property
    def hair(self) -> float:
        """Return a length that is far above rounding, and far below any cell."""
        return _HAIR * float(np.ptp(self.ends, axis=0).max())

    def layers_at(self, coordinates: Floats, axis: int) -> Integers:
        return np.searchsorted(self.planes[axis][1:-1], coordinates)

    def cells_at(self, points: Floats) -> Integers:
        """Return the cell of each point. One outside the grid gets the nearest."""
        return np.column_stack([self.layers_at(points[:, axis], axis) for axis in range(3)]) @ self.strides

    def layers(self, cells: Integers) -> Integers:
        """Return the index of each cell along each axis."""
        return np.column_stack(np.unravel_index(cells, self.shape))

    def corners(self, cells: Integers) -> tuple[Floats, Floats]:
        low, high = (
            np.column_stack([own[layers + end] for own, layers in zip(self.planes, self.layers(cells).T, strict=True)])
            for end in (0, 1)
        )
        return low, high

    def centres(self, cells: Integers) -> Floats:
        return np.add(*self.corners(cells)) / 2

    def sides(self, cells: Integers) -> Floats:
        return -np.subtract(*self.corners(cells))

    def widths(self, cells: Integers) -> Floats:
        """Return the shortest side of each cell, among the axes along which anything varies."""
        return self.sides(cells)[:, self._varying].min(axis=1)

    @cached_property
    def _varying(self) -> NDArray[np.bool_]:
        return ~np.array(self.is_uniform) | all(self.is_uniform)
