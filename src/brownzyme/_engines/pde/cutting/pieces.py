"""The pieces into which walls, membranes and open meshes divide the cells of a grid, and the openings between them.

A piece is a connected part of one compartment in one cell. So a barrier stops diffusion however thin it is, and a neck
has its true cross-section however narrow it is. A piece's concentration is that at the centre of its whole cell.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from brownzyme._engines.pde.cutting.fragments import Fragments, in_triangles
from brownzyme._engines.pde.cutting.grid import Grid
from brownzyme._engines.pde.cutting.links import SLIVER, Links, hosts, largest, sums
from brownzyme._engines.pde.cutting.solids import GAP, Bodies, Solid, cells_as_solid, compartment_as_solid
from brownzyme._model.geometry.meshes.polygons import normals_of
from brownzyme._model.geometry.meshes.tree import nearest_to_origin
from brownzyme._model.geometry.shapes import Floats, Integers, Shape
from brownzyme._model.geometry.space import Space

_AT_ONCE = 500_000  # pairs of a point and a triangle


@dataclass(frozen=True, eq=False)
class _Finder:
    """Finds the body that holds a point. A key stands for one compartment in one cell."""

    grid: Grid
    keys: Integers
    bodies: Integers
    """The largest body of each key."""
    triangle_keys: Integers
    """This field and the next two hold, in the order of their keys, the triangles of the keys with several bodies."""
    triangles: Floats
    triangle_bodies: Integers

    def __call__(self, points: Floats, compartments: Integers) -> Integers:
        """Return the body of that compartment at each point, or -1 if it has none in the point's cell."""
        wanted = compartments * self.grid.size + self.grid.cells_at(points)
        rows = np.searchsorted(self.keys, wanted).clip(max=self.keys.size - 1)
        found = np.where(self.keys[rows] == wanted, self.bodies[rows], -1)
        first, last = (np.searchsorted(self.triangle_keys, wanted, side) for side in ("left", "right"))
        doubtful = np.flatnonzero(last > first)
        # The nearest triangle to a point within a body is one of that body's own.
        for some in np.array_split(doubtful, (last - first).sum() // _AT_ONCE + 1):
            counts = (last - first)[some]
            asking = np.repeat(some, counts)
            met = np.arange(asking.size) + np.repeat(last[some] - np.cumsum(counts), counts)
            gaps = np.linalg.norm(nearest_to_origin(self.triangles[met] - points[asking, None]), axis=1)
            found[asking] = self.triangle_bodies[met[largest(asking, -gaps)]]
        return found


@dataclass(frozen=True, eq=False)
class Pieces:
    grid: Grid
    cells: Integers
    compartments: Integers
    volumes: Floats
    centroids: Floats
    lows: Floats
    highs: Floats
    """The corners of the box around each."""
    links: Links
    solids: Mapping[int, Solid]
    """The whole solid of each compartment."""
    _finder: _Finder
    _of_bodies: Integers

    @cached_property
    def nodes(self) -> Floats:
        """Return the point at which each piece has its concentration. It may lie outside the piece."""
        return self.grid.centres(self.cells)

    @cached_property
    def widths(self) -> Floats:
        return self.grid.widths(self.cells)

    @cached_property
    def conductances(self) -> sparse.csr_array:
        return self.links.matrix(self.cells.size)

    def at(self, points: Floats, compartments: Integers) -> Integers:
        """Return the piece of that compartment at each point, or else its nearest. A compartment of -1 gives -1."""
        from scipy.spatial import KDTree

        found = np.append(self._of_bodies, -1)[self._finder(points, compartments)]
        for compartment in np.unique(compartments[(found < 0) & (compartments >= 0)]):
            lost, own = (found < 0) & (compartments == compartment), np.flatnonzero(self.compartments == compartment)
            found[lost] = own[KDTree(self.centroids[own]).query(points[lost])[1]]
        return found


def cut_into_pieces(space: Space, grid: Grid, fragments: Mapping[Shape, Fragments]) -> Pieces:
    """Return the pieces of a space. `fragments` are those of its wall, its membranes and its open meshes."""
    cutting = {shape: own.cells for shape, own in fragments.items() if shape != space.shape or not shape.is_box}
    is_cut = np.zeros(grid.size, bool)
    for own in cutting.values():
        is_cut[own] = True
    whole, whole_compartments = _whole_cells(space, grid, is_cut)
    solids = {index: compartment_as_solid(space, index, grid) for index in range(len(space.compartments))}
    parts = [_as_bodies(whole, grid)]
    for index, solid in solids.items():
        own = np.unique(np.concatenate([whole[:0], *(cutting.get(one, whole[:0]) for one in space.bounds_of(index))]))
        parts.append(Bodies.of(solid ^ cells_as_solid(own, grid), grid) if own.size else _as_bodies(own, grid))
    starts = np.cumsum([0, *(part.cells.size for part in parts)])
    parts = [replace(part, owners=part.owners + start) for part, start in zip(parts, starts, strict=False)]
    bodies = Bodies(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
    compartments = np.append(whole_compartments, np.repeat(list(solids), np.diff(starts)[1:]))

    keys = compartments * grid.size + bodies.cells
    mains, is_real = largest(keys, bodies.volumes), bodies.volumes > 0
    # A cavity is taken from the largest body of its cell.
    names = np.where(is_real, np.arange(keys.size), np.where(is_real[mains], mains, -1))
    finder = _finder(grid, bodies, keys, mains)
    links = Links.joined(
        [_between_whole_cells(grid, whole), _through_faces(grid, bodies, compartments, finder, is_cut)]
    )
    is_sliver = is_real & (bodies.volumes < SLIVER * grid.sides(bodies.cells).prod(axis=1))
    names = np.append(hosts(is_sliver, links.renamed(names)), -1)[names]
    volumes = np.bincount(names[names >= 0], bodies.volumes[names >= 0], keys.size)
    kept = np.flatnonzero(volumes > 0)
    names = np.where(np.isin(names, kept), np.searchsorted(kept, names), -1)
    centroids = sums(names[names >= 0], bodies.moments[names >= 0]) / volumes[kept, None]
    compartments, links = compartments[kept], links.renamed(names)
    exact = np.array([one.volume for one in space.compartments])
    return Pieces(
        grid,
        bodies.cells[kept],
        compartments,
        volumes[kept] * (exact / np.bincount(compartments, volumes[kept]))[compartments],
        centroids,
        bodies.lows[kept],
        bodies.highs[kept],
        links._replace(conductances=links.conductances / grid.depth),
        solids,
        finder,
        names,
    )


def _whole_cells(space: Space, grid: Grid, is_cut: NDArray[np.bool_]) -> tuple[Integers, Integers]:
    """Return the cells within the space that no surface passes through, and their compartments."""
    from scipy import ndimage

    labels = ndimage.label(~is_cut.reshape(grid.shape))[0].ravel()
    numbers, firsts = np.unique(labels, return_index=True)
    points, holders = grid.centres(firsts), np.full(numbers.size, -1)
    for index, compartment in enumerate(space.compartments):
        mesh = in_triangles(compartment.shape, grid)
        rows = np.flatnonzero(mesh.outer_box.distance(points) < 0)
        holders[rows[mesh.encloses(points[rows])]] = index
    of_labels = np.full(numbers[-1] + 1, -1, np.int32)
    of_labels[numbers] = np.where(numbers > 0, holders, -1)
    cells = np.flatnonzero(of_labels[labels] >= 0)
    return cells, of_labels[labels[cells]].astype(np.int64)


def _as_bodies(cells: Integers, grid: Grid) -> Bodies:
    volumes = grid.sides(cells).prod(axis=1)
    moments = volumes[:, None] * grid.centres(cells)
    return Bodies(cells, volumes, moments, *grid.corners(cells), np.zeros((0, 3, 3)), cells[:0])


def _finder(grid: Grid, bodies: Bodies, keys: Integers, mains: Integers) -> _Finder:
    listed, firsts, rows = np.unique(keys, return_index=True, return_inverse=True)
    is_real = bodies.volumes > 0
    triangles = np.flatnonzero(((np.bincount(rows, is_real)[rows] > 1) & is_real)[bodies.owners])
    triangles = triangles[np.argsort(keys[bodies.owners[triangles]], kind="stable")]
    owners = bodies.owners[triangles]
    return _Finder(grid, listed, mains[firsts], keys[owners], bodies.corners[triangles], owners)


def _between_whole_cells(grid: Grid, cells: Integers) -> Links:
    found, layers, sides = [], grid.layers(cells), grid.sides(cells)
    for axis, stride in enumerate(grid.strides):
        first = np.flatnonzero((layers[:, axis] + 1 < grid.shape[axis]) & np.isin(cells + stride, cells))
        second = np.searchsorted(cells, cells[first] + stride)
        areas = sides[first].prod(axis=1) / sides[first, axis]
        found.append(
            Links(first, second, 2 * areas / (sides[first] + sides[second])[:, axis], np.full(first.size, axis))
        )
    return Links.joined(found)


def _through_faces(
    grid: Grid, bodies: Bodies, compartments: Integers, finder: _Finder, is_cut: NDArray[np.bool_]
) -> Links:
    """Return the links of the cut cells. Each opening is counted from its lower side, unless that is a whole cell."""
    found, cells = [], bodies.cells[bodies.owners]
    corners, layers, centres = grid.corners(bodies.cells), grid.layers(bodies.cells), grid.centres(bodies.cells)
    for axis, stride in enumerate(grid.strides):
        for way, levels in zip((-1, 1), corners, strict=True):
            gaps = np.abs(bodies.corners[..., axis] - levels[bodies.owners, axis, None])
            has_neighbour = np.isin(layers[:, axis] + way, np.arange(grid.shape[axis]))
            rows = np.flatnonzero((gaps < 1.5 * GAP * grid.hair).all(axis=1) & has_neighbour[bodies.owners])
            rows = rows if way > 0 else rows[~is_cut[cells[rows] - stride]]
            own, points = bodies.owners[rows], bodies.corners[rows].mean(axis=1)
            points[:, axis] += way * 3 * GAP * grid.hair
            other = finder(points, compartments[own])
            distances = (centres[other] - centres[own])[:, axis]
            rows, own, other, distances = (one[other >= 0] for one in (rows, own, other, distances))
            conductances = normals_of(bodies.corners[rows])[:, axis] / distances
            first, second = (own, other) if way > 0 else (other, own)
            found.append(Links(first, second, conductances, np.full(own.size, axis)))
    return Links.joined(found)
