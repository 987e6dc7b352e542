"""Puts together the finite volumes of a model: the parts of the pieces, the patches, and the layers beside them."""

import numpy as np
from scipy import sparse

from brownzyme._engines.pde.cutting.cells import IN_VOLUME, Cells, Mask, Sites, Table, main_parts
from brownzyme._engines.pde.cutting.contacts import TOUCHING, Contacts, shared_out
from brownzyme._engines.pde.cutting.fragments import Fragments, in_triangles
from brownzyme._engines.pde.cutting.grid import Grid
from brownzyme._engines.pde.cutting.links import Links, distinct, sums
from brownzyme._engines.pde.cutting.patches import join_into_patches
from brownzyme._engines.pde.cutting.pieces import cut_into_pieces
from brownzyme._engines.pde.cutting.samples import Samples, sample
from brownzyme._engines.pde.cutting.zones import Zones, divided
from brownzyme._model.expressions.tree import names
from brownzyme._model.geometry.meshes.mesh import Mesh
from brownzyme._model.geometry.shapes import Floats, Integers, Shape
from brownzyme._model.geometry.sides import NOT_CUT
from brownzyme._model.system import System

_LAYER = 0.005  # of a piece's volume, that stands for the concentration at a surface
_LEAST_AREA = 1e-10  # of the square of a cell's side


def cut_into_cells(system: System, grid: Grid) -> Cells:
    return _Assembly(system, grid).result()


class _Assembly:
    def __init__(self, system: System, grid: Grid) -> None:
        self.system, self.space, self.grid, space = system, system.space, grid, system.space
        bounds = dict.fromkeys(shape for index in range(len(space.compartments)) for shape in space.bounds_of(index))
        shapes = [*bounds, *(surface.shape for surface in system.surfaces)]
        self.fragments = {shape: Fragments.of(in_triangles(shape, grid), grid) for shape in dict.fromkeys(shapes)}
        self.pieces = cut_into_pieces(space, grid, {shape: self.fragments[shape] for shape in bounds})
        self.zones = Zones(space, grid)
        self.parts = parts = divided(self.pieces, self.zones)
        self.mains = main_parts(parts.pieces, parts.volumes)
        count, owners = parts.pieces.size, parts.pieces
        halves = np.minimum(parts.centroids - parts.lows, parts.highs - parts.centroids).clip(0)
        sides, none = np.tile(self.pieces.compartments[owners, None], 2), np.full(count, IN_VOLUME)
        cells, partners = self.pieces.cells[owners], self.mains[owners]
        self.tables = [Table(parts.volumes, parts.centroids, halves, cells, sides, parts.members, none, none, partners)]
        within = Links.within_cells(partners, parts.volumes, self.pieces.widths[owners])
        self.links = [self.pieces.links.renamed(self.mains), within]
        self.sites: dict[Shape, Sites] = {}

    def result(self) -> Cells:
        for shape in filter(self._matters, self.fragments):
            self._add_surface(shape)
        table = Table(*map(np.concatenate, zip(*self.tables, strict=True)))
        return Cells(
            self.space, self.pieces, self.zones, table, Links.joined(self.links), self.sites, self.parts.pieces
        )

    @property
    def _count(self) -> int:
        return sum(table.sizes.size for table in self.tables)

    def _matters(self, shape: Shape) -> bool:
        """Return whether a shape does more than reflect molecules."""
        space = self.space
        if not self.fragments[shape].faces.size:
            return False
        if any(surface.shape == shape for surface in self.system.surfaces):
            return True
        if shape == space.shape:
            return space.absorbs or any(space.periodic)
        if isinstance(shape, Mesh) and not shape.closed:
            return any(region.permeabilities for region in space.regions.values() if region.obstacle == shape)
        return bool(self.system.crosses_membranes.any())

    def _add_surface(self, shape: Shape) -> None:
        space, grid, own = self.space, self.grid, self.fragments[shape]
        mesh = own.mesh
        axes = np.abs(mesh.normals).argmax(axis=1)
        directions = 2 * axes + (mesh.normals[np.arange(axes.size), axes] > 0)
        directions = np.where(mesh.cut | shape.is_box, directions, NOT_CUT)
        absorbing = self._absorbing_faces(mesh, directions) & (shape == space.shape)
        patches = join_into_patches(own, 2 * directions + absorbing, space.periodic)
        found = sample(shape, self.fragments, patches.of_fragments, self.pieces, self.zones)
        # The mesh of a round shape has its volume, and nearly its area.
        areas = found.areas / grid.depth * (shape.area / mesh.area if shape.radius and space.dimension == 3 else 1)

        (owners, *_), rows = distinct(patches.of_fragments[found.fragments], *found.compartments.T, *found.members.T)
        chief = main_parts(rows, areas)
        faces, cells, first = own.faces[found.fragments[chief]], patches.cells[owners], self._count
        sizes = np.maximum(np.bincount(rows, areas), _LEAST_AREA * grid.widths(cells) ** 2)
        centroids = sums(rows, areas[:, None] * found.points) / np.bincount(rows, areas)[:, None]
        halves = self._halves(own, found, rows, centroids)
        mains = main_parts(owners, sizes)
        nearby = found.pieces[chief].max(axis=1)
        partners = np.where(nearby >= 0, self.mains[nearby], first + mains[owners])
        numbers, listed = np.full(owners.size, len(self.sites)), directions[faces] if shape.is_box else faces
        sides, members = found.compartments[chief], found.members[chief]
        self.tables.append(Table(sizes, centroids, halves, cells, sides, members, numbers, listed, partners))
        within = Links.within_cells(mains[owners], sizes, grid.widths(cells))
        self.links += [patches.links.renamed(first + mains), within.renamed(first + np.arange(owners.size))]

        absorbs = absorbing[faces] | (self._in_sinks(members, directions[faces]) & (shape == space.shape))
        (holders, *pieces), rows = distinct(rows, *found.pieces.T)
        samples = found.points, own.normals[found.fragments], areas
        contacts = Contacts.of(rows, *samples, directions[faces][holders], np.column_stack(pieces))
        self._add_sites(shape, contacts, first + holders, absorbs[holders])

    @staticmethod
    def _halves(own: Fragments, found: Samples, rows: Integers, centroids: Floats) -> Floats:
        """Return half the sides of the boxes that have the same second moments as the finite volumes of a surface."""
        spreads = sums(own.owners, (own.starts - own.centroids[own.owners]) ** 2) / np.bincount(own.owners)[:, None]
        is_whole = (np.bincount(found.fragments)[found.fragments] == 1)[:, None]
        squares = (found.points - centroids[rows]) ** 2 + is_whole * spreads[found.fragments] / 4
        return np.sqrt(3 * sums(rows, found.areas[:, None] * squares) / np.bincount(rows, found.areas)[:, None])

    def _absorbing_faces(self, mesh: Mesh, directions: Integers) -> Mask:
        """Return the faces that absorb if the mesh is the wall, apart from those in a region that absorbs."""
        space = self.space
        if space.shape.is_box:
            return np.append(np.ravel(space.walls) == "absorbing", [False] * 3)[directions]
        chosen = np.isin(mesh.triangles.labels, space.absorbing.labels) if space.absorbing else ~mesh.cut
        return np.asarray(chosen & ("absorbing" in space.walls[0]))

    def _in_sinks(self, members: Mask, directions: Integers) -> Mask:
        space = self.space
        is_wall = [not wraps and axis < 3 - space.is_slice for axis, wraps in enumerate(space.periodic)]
        columns = [list(self.zones.shapes).index(name) for name in space.sinks if name in self.zones.shapes]
        found = members[:, columns].any(axis=1)
        for name in set(space.sinks) - set(self.zones.shapes):
            found |= space.members(name)[self.tables[-1].sides[:, 0]]
        return np.asarray(found & np.append(is_wall, [True] * 2)[directions // 2])

    def _add_sites(self, shape: Shape, contacts: Contacts, cells: Integers, absorbs: Mask) -> None:
        """Pair each piece that a contact reaches on its inner side with each that it reaches on its outer side."""
        rows, areas, columns = np.arange(cells.size), contacts.areas, list[Integers]()
        shared = [shared_out(self.space, self.pieces, contacts, side) for side in (0, 1)]
        for shares, _ in shared:
            counts = np.diff(shares.indptr)[rows]
            kept = np.repeat(np.arange(rows.size), counts.clip(1))
            entries = np.arange(kept.size) + (shares.indptr[rows + 1] - np.cumsum(counts.clip(1)))[kept]
            entries = np.where(counts[kept] > 0, entries, -1)
            rows, areas = rows[kept], areas[kept] * np.append(shares.data, 1.0)[entries]
            columns = [*(column[kept] for column in columns), entries]
        kinds = 2 * contacts.directions[rows] + absorbs[rows]
        nodes, gaps = zip(
            *(self._nodes(shape, side, *both, columns[side], areas, kinds) for side, both in enumerate(shared)),
            strict=True,
        )
        sites = self.sites[shape] = Sites(
            cells[rows], areas, np.column_stack(nodes), np.column_stack(gaps), absorbs[rows]
        )
        if shape == self.space.shape and any(self.space.periodic):
            self._join_periodic_walls(sites, contacts.directions[rows], contacts.pieces[rows])

    def _nodes(
        self,
        shape: Shape,
        side: int,
        shares: sparse.csr_array,
        depths: sparse.csr_array,
        entries: Integers,
        areas: Floats,
        kinds: Integers,
    ) -> tuple[Integers, Floats]:
        """Return the finite volume on one side of each site, and its distance from the surface.

        Where a reaction of the surface meets the volume, that is a thin layer which has the concentration at the wall.
        """
        pieces, gaps = np.append(shares.indices, -1)[entries], np.append(depths.data, 0.0)[entries]
        nodes, least = np.append(self.mains, -1)[pieces], TOUCHING * self.pieces.widths[pieces]
        reacts = self._reacting(shape)[self.pieces.compartments[pieces]] & (side == 0 or shape != self.space.shape)
        rows = np.flatnonzero((pieces >= 0) & reacts & (gaps > 2 * least))
        (parents, _), layers = distinct(nodes[rows], kinds[rows])
        table, first = Table(*(column[parents] for column in self.tables[0])), self._count
        self.tables.append(table._replace(sizes=_LAYER * table.sizes))
        np.subtract.at(self.tables[0].sizes, parents, _LAYER * table.sizes)
        conductances = sums(layers, (areas / (gaps - least + 1e-300))[rows], parents.size)
        self.links.append(Links.across(parents, first + np.arange(parents.size), conductances))
        nodes[rows], gaps[rows] = first + layers, least[rows]
        return nodes, gaps

    def _reacting(self, shape: Shape) -> Mask:
        """Return the compartments in which some reaction on a shape finds a volume species, or puts one."""
        system, found = self.system, np.zeros(len(self.space.compartments), bool)
        free = {one.name for one in system.species if one.place.on is None}
        for one in system.reactions:
            named = {*names(one.law), *dict(one.left), *dict(one.right)}
            if one.sides and named & free and self.space.surface(one.place.on or "").shape == shape:
                found[[one.sides.source, one.sides.target]] = True
        return found

    def _join_periodic_walls(self, sites: Sites, directions: Integers, pieces: Integers) -> None:
        inner, outer = self.pieces.compartments[pieces.T]
        rows = np.flatnonzero((pieces >= 0).all(axis=1) & (inner == outer) & (directions % 2 == 1))
        conductances = sites.areas[rows] / sites.gaps[rows].sum(axis=1)
        self.links.append(Links(sites.nodes[rows, 0], sites.nodes[rows, 1], conductances, directions[rows] // 2))
