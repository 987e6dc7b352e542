"""All the finite volumes of a space and of its surfaces, and the places of a model among them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._engines.pde.cutting.grid import Grid
from brownzyme._engines.pde.cutting.links import Links, distinct, largest
from brownzyme._engines.pde.cutting.pieces import Pieces
from brownzyme._engines.pde.cutting.zones import Members, Zones
from brownzyme._errors import ModelError
from brownzyme._model.geometry.meshes.surface import MeshSurface
from brownzyme._model.geometry.shapes import Floats, Integers, Shape, in_space
from brownzyme._model.geometry.space import Place, Space

IN_VOLUME = -1
Mask = NDArray[np.bool_]


class Table(NamedTuple):
    """A row for each finite volume."""

    sizes: Floats
    """Its volume in µm³, or its area in µm² on a surface and in a sheet."""
    centroids: Floats
    halves: Floats
    """Half the sides of a box around the centroid, which stands for it in profiles and maps."""
    grid_cells: Integers
    sides: Integers
    """The compartments on the inner and the outer side of a surface. A volume has its own twice."""
    members: Members
    shapes: Integers
    """The number of the shape on which it lies, or IN_VOLUME."""
    faces: Integers
    """One of that mesh's faces which it has a part of, or its face of a box."""
    partners: Integers
    """The finite volume with which it exchanges molecules fastest, and with which the solver treats it."""


class Sites(NamedTuple):
    """The parts of one surface that have one finite volume on each side. Those of a side have two columns."""

    cells: Integers
    areas: Floats
    nodes: Integers
    """The finite volume on each side, or -1."""
    gaps: Floats
    """The distance from each of those to the surface."""
    absorbs: Mask


@dataclass(frozen=True, eq=False)
class Cells:
    space: Space
    pieces: Pieces
    zones: Zones
    table: Table
    links: Links
    sites: Mapping[Shape, Sites]
    of_pieces: Integers
    """The piece of each of the first rows of the table, which are the parts of the pieces."""

    @property
    def grid(self) -> Grid:
        return self.pieces.grid

    def domain(self, on: str | None) -> Mask:
        """Return the finite volumes of a surface, or else those of the volume."""
        table = self.table
        if on is None:
            return np.asarray(table.shapes == IN_VOLUME)
        surface = self.space.surface(on)
        found = table.shapes == list(self.sites).index(surface.shape)
        if isinstance(surface, MeshSurface):
            found[found] = surface.holding[table.faces[found]]
        elif surface.faces:
            found &= np.isin(table.faces, surface.faces)
        return np.asarray(found)

    def cover(self, place: Place) -> Mask:
        """Return the finite volumes in a place that is no point."""
        space, table, found = self.space, self.table, self.domain(place.on)
        if place.on is None:
            found &= ~space.barred(place)[table.sides[:, 0]]
            found &= not place.inside or bool(space.regions[place.inside].shape.volume)
        elif (sides := space.sides_in(place)) is not None:
            allowed = np.zeros((len(space.compartments) + 1,) * 2, bool)
            for pair in sides:
                allowed[pair] = True
            found &= allowed[*table.sides.T]
        for name, is_wanted in ((place.inside, True), (place.outside, False)):
            if name in self.zones.shapes:
                found &= table.members[:, list(self.zones.shapes).index(name)] == is_wanted
        return found

    def spread(self, place: Place) -> Floats:
        """Return the share of a place that each finite volume holds."""
        if place.spots:
            points = in_space(place.spots)
            found = self.at(points, self.space.locate_all(points)) if place.on is None else self.on(place.on, points)
            return np.bincount(found, minlength=self.table.sizes.size) / len(points)
        sizes = self.table.sizes * self.cover(place)
        if not sizes.any():
            raise ModelError(f"spacing: the grid is too coarse to find the region '{place.inside}'; choose a finer one")
        return np.asarray(sizes / sizes.sum())

    def at(self, points: Floats, compartments: Integers, witnesses: Floats | None = None) -> Integers:
        """Return the finite volume at each point. It lies in the same regions as the point, or as its witness."""
        pieces, count = self.pieces.at(self._in_layer(points), compartments), self.of_pieces.size
        members = np.vstack([self.table.members[:count], self.zones.at(points if witnesses is None else witnesses)])
        kinds = distinct(np.append(self.of_pieces, pieces), *members.T)[1]
        of_kinds = np.full(kinds.max() + 1, -1)
        of_kinds[kinds[:count]] = np.arange(count)
        return np.where(of_kinds[kinds[count:]] >= 0, of_kinds[kinds[count:]], self.mains[pieces])

    def on(self, surface: str, points: Floats, witnesses: Floats | None = None) -> Integers:
        """Do the same for points on a surface. Within a cell of the grid, the nearest centroid decides."""
        from scipy.spatial import KDTree

        own, shape = np.flatnonzero(self.domain(surface)), self.space.surface(surface).shape
        members = np.vstack([self.table.members[own], self.zones.on(shape, points if witnesses is None else witnesses)])
        # Further coordinates put other cells of the grid, and other regions, farther off than its own.
        far = np.linalg.norm(self.grid.sides(self.table.grid_cells[own]), axis=1).max()
        layers = self.grid.layers(np.append(self.table.grid_cells[own], self.grid.cells_at(points)))
        places = np.column_stack([np.vstack([self.table.centroids[own], points]), far * layers, 2 * far * members])
        return np.asarray(own[KDTree(places[: own.size]).query(places[own.size :])[1]])

    def _in_layer(self, points: Floats) -> Floats:
        return points if self.space.dimension == 3 else np.insert(points[:, :2], 2, self.grid.ends[:, 2].mean(), axis=1)

    @cached_property
    def mains(self) -> Integers:
        return main_parts(self.of_pieces, self.table.sizes[: self.of_pieces.size])


def main_parts(owners: Integers, sizes: Floats) -> Integers:
    """Return the largest part of each piece or patch, which takes all its links."""
    return largest(owners, sizes)[np.unique(owners, return_index=True)[1]]
