"""A grid around a mesh, from which most points learn their side and their distance without looking at a triangle."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.meshes.sampling import lattice
from brownzyme._model.geometry.meshes.tree import Tree
from brownzyme._model.geometry.shapes import Floats, Integers

OUTSIDE, INSIDE, UNKNOWN = range(3)
_CELLS, _CELLS_PER_FACE, _FEWEST_CELLS = 400_000, 20, 40_000
DEEP = 6
"""Cells, to which the distance is measured and not only counted in cells."""
_OFFSET = 1 + np.sqrt([2, 3, 5]) % 1  # cells, so that no line through their middles meets an edge


@dataclass(frozen=True)
class Grid:
    low: Floats
    cell: float
    distances: Floats
    """The distance from each cell's middle to the surface, or a little less."""
    sides: NDArray[np.uint8]
    """The side of the surface on which each cell's middle lies."""
    faces: Integers
    """One that is about the nearest, where that is measured."""

    @classmethod
    def around(cls, tree: Tree, closed: bool) -> "Grid":
        from scipy.spatial import KDTree

        low, high = tree.boxes[1]
        count = np.clip(_CELLS_PER_FACE * len(tree.corners), _FEWEST_CELLS, _CELLS)
        cell = float(np.cbrt(np.maximum(high - low, (high - low).max() / 30).prod() / count))
        shape = tuple(((high - low) / cell).astype(int) + 5)
        tables = (np.empty(shape), np.zeros(shape, np.uint8), np.zeros(shape, np.int64))
        spacing = cell / 3
        grid = cls(low - cell * _OFFSET, cell, *tables)
        points, _, faces = lattice(tree.corners, spacing)
        grid.distances[:] = grid.cells_from(points) - math.sqrt(3) / 2 * cell
        near = np.argwhere(grid.distances < DEEP * cell)
        found = KDTree(points, leafsize=128, balanced_tree=False, compact_nodes=False).query(
            grid.low + (near + 0.5) * cell
        )
        grid.distances[tuple(near.T)], grid.faces[tuple(near.T)] = found[0], faces[found[1]]
        grid.distances[:] = np.maximum(grid.distances - spacing, 0)
        if closed:
            grid.sides[:] = grid._counted_sides(tree)
        return grid

    def cells_from(self, points: Floats) -> Floats:
        """Return the distance between each cell's middle and that of the nearest which holds a point."""
        from scipy.ndimage import distance_transform_edt

        empty = np.ones(self.sides.shape, bool)
        empty[tuple(((points - self.low) / self.cell).astype(int).T)] = False
        return np.asarray(distance_transform_edt(empty) * self.cell)

    def _counted_sides(self, tree: Tree) -> NDArray:
        """Return the side of each cell's middle, by counting the crossings of lines along x.

        A line that grazes an edge tells nothing. Nor does a middle that lies on the surface, or where the mesh passes
        through itself.
        """
        count = len(self.sides)
        lines = np.indices(self.sides.shape[1:]).reshape(2, -1).T
        starts = self.low + self.cell * np.insert(lines + 0.5, 0, 0, axis=1)
        segments, times, leaving = tree.hits(starts, np.tile([count * self.cell, 0, 0], (len(starts), 1)))
        turns = np.zeros((count + 1, len(starts)), np.int64)
        at = times * count + 0.5
        np.add.at(turns, (at.astype(int), segments), 1 - 2 * leaving.astype(int))
        depths = np.cumsum(turns, axis=0)
        sides = np.where((depths[-1] != 0) | (depths[:-1] < 0) | (depths[:-1] > 1), UNKNOWN, depths[:-1])
        grazing = np.abs(at - np.rint(at)) < 1e-4
        sides[np.rint(at[grazing]).astype(int) - 1, segments[grazing]] = UNKNOWN
        return sides.reshape(self.sides.shape)

    def sides_of(self, points: Floats) -> NDArray:
        """Return the side of each point in the grid, or UNKNOWN if the surface may pass between it and its cell's
        middle."""
        at = (points - self.low) / self.cell
        cells = tuple(at.astype(int).T)
        clear = self.distances[cells] > self.cell * (np.linalg.norm(at % 1 - 0.5, axis=1) + 1e-3)
        return np.where(clear, self.sides[cells], UNKNOWN)
