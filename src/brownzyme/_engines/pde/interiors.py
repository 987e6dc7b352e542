"""Follows the concentrations within cells that molecules enter or leave at a surface, a thin region or a point.

A rate law there sees a peak or a dip that the grid averages away. If the law is steep, every grid may miss the same
events, and so agree with the others. Each such cell therefore gets a row of ever thinner shells around its source. They
take the molecules that the solution gives the cell, and show the events that it has missed. They never change the
solution.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from brownzyme._engines.pde.chemistry import Chemistry, Term
from brownzyme._engines.pde.unknowns import Unknowns
from brownzyme._model.expressions import tree as ex
from brownzyme._model.geometry.points import surface_distances
from brownzyme._model.geometry.shapes import Floats, Integers
from brownzyme._model.system import System

_BALLS = {1: 1.0, 2: np.pi, 3: 4 * np.pi / 3}  # the measure within a radius of 1. A layer has only one side
_THINNEST, _SHELLS = {1: 3e-3, 2: 1e-4, 3: 1e-4}, {1: 9, 2: 16, 3: 16}  # of the radius, by the dimension
_NUDGE = 1e-6  # of the excess concentrations, for a derivative
_ROUNDING = 1e-9
_AT_WALL = 0.1  # of a cell's radius. A point that is nearer to a surface than this fills only half of a sphere

Law = Callable[[Term, Mapping[str, Floats]], Floats]
"""Gives the values of a term's law at some concentrations."""


class Shells(NamedTuple):
    """Diffusion within a radius of 1, at a diffusion coefficient of 1."""

    dimension: int
    edges: Floats
    shares: Floats
    """The share of the whole measure that each shell has."""
    rates: Floats
    modes: Floats
    """The decay rate of each mode but the uniform one, and its value in each shell."""

    def within(self, shares: Floats) -> Floats:
        """Return the part of each shell's share that lies within each of some shares of the whole, from the source."""
        return np.asarray(np.diff(np.minimum(self.edges**self.dimension, shares[:, None])))


@cache
def _shells(dimension: int) -> Shells:
    edges = np.append(0, np.geomspace(_THINNEST[dimension], 1, _SHELLS[dimension]))
    shares, middles = np.diff(edges**dimension), np.sqrt(edges[1:] * np.maximum(edges[:-1], edges[1] / 4))
    differences = np.diff(np.eye(shares.size), axis=0)
    flows = differences.T * (dimension * edges[1:-1] ** (dimension - 1) / np.diff(middles)) @ differences
    rates, modes = linalg.eigh(flows, np.diag(shares))
    return Shells(dimension, edges, shares, rates[1:], modes[:, 1:].T)


class _Reader(NamedTuple):
    """The places at which one nonlinear law reads the shells."""

    term: Term
    interiors: Integers
    places: Integers
    weights: Floats
    """The measure over which the law acts, by place and by shell."""
    mirrored: Floats
    """The factor by which a wall raises the excess at each place."""


class Interiors:
    """The shells of some cells of one kind. `amplitudes` holds their modes by species, cell and mode."""

    def __init__(self, unknowns: Unknowns, dimension: int, homes: Integers, radii: Floats, measures: Floats) -> None:
        """Each cell has a finite volume as its home. Its shells have that outer radius, and that measure in all."""
        self.unknowns, self.shells, self.homes, self.measures = unknowns, _shells(dimension), homes, measures
        domain = unknowns.cells.table.shapes[homes[0]]
        self.names = [
            one.name
            for one in unknowns.system.species
            if one.diffusion and unknowns.cells.table.shapes[unknowns.cells_of(one.name)[0]] == domain
        ]
        self.mixing = np.outer(
            [unknowns.system.species[unknowns.system.index[n]].diffusion for n in self.names], radii**-2.0
        )
        self.amplitudes = np.zeros((len(self.names), homes.size, self.shells.rates.size))
        self.own = np.array([self._nearest_unknowns(name) for name in self.names]).reshape(-1, homes.size)
        self.readers: list[_Reader] = []

    def _nearest_unknowns(self, name: str) -> Integers:
        return np.minimum(self.unknowns.at(name, self.homes), self.unknowns.span(name).stop - 1)

    def inflow(self, values: Floats, rates: Floats) -> Floats:
        """Return the rate at which the sources raise the amplitudes."""
        raise NotImplementedError

    def jump(self, change: Floats) -> Floats:
        """Return what a sudden change of the concentrations adds to the amplitudes."""
        raise NotImplementedError

    def gatherer(self, cells: Integers, interiors: Integers) -> sparse.csr_array:
        """Return the matrix that turns concentrations in some finite volumes into those of the cells that take them."""
        rows, columns, entries = [cells[:0]], [cells[:0]], [np.zeros(0)]
        for index, name in enumerate(self.names):
            has = np.isin(cells, self.unknowns.cells_of(name))
            rows.append(index * self.homes.size + interiors[has])
            columns.append(self.unknowns.at(name, cells[has]))
            entries.append(self.unknowns.sizes[columns[-1]] / self.measures[interiors[has]])
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.concatenate(entries), places), shape=(self.own.size, self.unknowns.count))

    def at_source(self, concentrations: Floats) -> Floats:
        return np.asarray(concentrations.reshape(*self.own.shape, 1) * self.shells.modes[:, 0])

    def advance(self, seconds: float, inflow: Floats, losses: Floats) -> None:
        """Let the modes decay, by diffusion and at the rates `losses` at which the reactions take each unknown."""
        decay = self.mixing[..., None] * self.shells.rates + losses[self.own, None].clip(0)
        self.amplitudes -= np.expm1(-decay * seconds) * (inflow / decay - self.amplitudes)

    def missed(self, values: Floats, law: Law) -> Iterator[tuple[Term, float]]:
        """Yield the events a second that the grid misses of each law, beyond the part that is linear in the excess."""
        excess = dict(zip(self.names, self.amplitudes @ self.shells.modes, strict=True))
        for term, interiors, places, weights, mirrored in self.readers:
            total, tried = weights.sum(axis=1), {}
            for name, unknowns in term.reads.items():
                own = excess[name][interiors] * mirrored[:, None] if name in excess else 0 * weights
                base = np.maximum(values[unknowns][places], -own.min(axis=1))
                nudge = _NUDGE * (own * weights).sum(axis=1) / total
                tried[name] = (base[:, None] + np.column_stack([own, nudge, 0 * nudge])).clip(0)
            rates = law(term, tried)
            rises = rates[:, :-1] - rates[:, -1:]
            yield term, float(np.nansum((rises[:, :-1] * weights).sum(axis=1) - rises[:, -1] / _NUDGE * total))

    def nonlinear(self, chemistry: Chemistry) -> Iterator[Term]:
        """Yield the terms whose laws are not linear in these species."""
        random = np.random.default_rng(0)
        for term in (one for one in chemistry.terms if not one.reaction.place.spots):
            values = {name: 10 ** random.uniform(-3, 7, 200) for name in ex.names(term.law)}
            ways = {name: 10 ** random.uniform(-3, 7, 200) for name in values if name in self.names}
            low, middle, high = (
                ex.evaluate(term.law, values | {name: values[name] + n * way for name, way in ways.items()})
                for n in range(3)
            )
            if np.any(np.abs(low + high - 2 * middle) > 1e-9 * (np.abs(low) + np.abs(high))):
                yield term


class Layers(Interiors):
    """The cells at a surface that makes, takes or passes molecules, and those of which a region takes only a part."""

    def __init__(self, chemistry: Chemistry, transport: sparse.csr_array, pieces: Integers) -> None:
        unknowns, cells = chemistry.unknowns, chemistry.unknowns.cells
        count, sizes = cells.of_pieces.size, cells.table.sizes
        depths, volumes = (
            cells.grid.widths(cells.table.grid_cells[cells.mains]),
            np.bincount(cells.of_pieces, sizes[:count]),
        )
        areas = np.zeros(volumes.size)
        for sites, side in ((sites, side) for sites in cells.sites.values() for side in (0, 1)):
            has = sites.nodes[:, side] >= 0
            np.add.at(areas, _pieces_of(unknowns)[sites.nodes[has, side]], sites.areas[has])
        super().__init__(unknowns, 1, cells.mains[pieces], depths[pieces], np.maximum(areas * depths, volumes)[pieces])
        ranks = np.full(volumes.size + 1, -1)
        ranks[pieces] = range(pieces.size)
        interior_of = ranks[_pieces_of(unknowns)]
        inside = np.flatnonzero(interior_of >= 0)
        gathered = self.gatherer(inside, interior_of[inside])
        self.from_surfaces = gathered @ chemistry.changes_by(_is_at_surface)
        self.from_membranes = gathered @ _through_surfaces(unknowns, transport)
        self.in_regions = chemistry.changes_by(_is_in_region)

        # A smaller part of a piece is taken to be a slab at its source, with its excess over the largest part.
        parts = np.setdiff1d(inside[inside < count], cells.mains)
        mains, owners = self.homes[interior_of[parts]], interior_of[parts]
        self.parts, self.mains = (np.array([unknowns.at(n, one) for n in self.names]) for one in (parts, mains))
        self.slabs = self.shells.within(sizes[parts] / self.measures[owners]) @ self.shells.modes.T
        self.owners = sparse.csr_array((np.ones(parts.size), (owners, range(parts.size))), (pieces.size, parts.size))

        for term in (one for one in self.nonlinear(chemistry) if not _is_at_surface(one)):
            places = np.flatnonzero(interior_of[term.cells] >= 0)
            places = places[np.argsort(-sizes[term.cells[places]], kind="stable")]
            interiors, first, which = np.unique(interior_of[term.cells[places]], return_index=True, return_inverse=True)
            shares = np.bincount(which, sizes[term.cells[places]]) / volumes[pieces[interiors]]
            weights = self.shells.within(shares) * self.measures[interiors, None]
            self.readers += [_Reader(term, interiors, places[first], weights, np.ones(first.size))] * bool(first.size)

    @staticmethod
    def pieces_in(chemistry: Chemistry, transport: sparse.csr_array) -> Integers:
        unknowns, cells = chemistry.unknowns, chemistry.unknowns.cells
        entered = abs(chemistry.changes_by(_is_at_surface)).sum(axis=1) + abs(
            _through_surfaces(unknowns, transport)
        ).sum(axis=1)
        pieces = _pieces_of(unknowns)[unknowns.homes[entered > 0]]
        return np.union1d(pieces[pieces >= 0], np.flatnonzero(np.bincount(cells.of_pieces) > 1))

    def inflow(self, values: Floats, rates: Floats) -> Floats:
        at_wall = self.at_source(self.from_surfaces @ rates + self.from_membranes @ values)
        return at_wall + self.jump(self.in_regions @ rates)

    def jump(self, change: Floats) -> Floats:
        excess = change[self.parts] - change[self.mains]
        return np.array([self.owners @ (own[:, None] * self.slabs) for own in excess])


class Points(Interiors):
    """The cells in which molecules of the volume, or those of one surface, are made or put at a point."""

    def __init__(self, chemistry: Chemistry, points: Floats, on: str | None) -> None:
        from scipy.spatial import KDTree

        unknowns, system, table = chemistry.unknowns, chemistry.system, chemistry.unknowns.cells.table
        grid, domain = unknowns.cells.grid, np.flatnonzero(unknowns.cells.domain(on))
        dimension = system.space.dimension - (on is not None)
        centroids, points = (one[:, : system.space.dimension] for one in (table.centroids, points))
        homes, first = np.unique(domain[KDTree(centroids[domain]).query(points)[1]], return_index=True)
        points, widths = points[first], grid.widths(table.grid_cells[homes])
        radii = widths / _BALLS[dimension] ** (1 / dimension) / (2 if dimension == 1 else 1)
        super().__init__(unknowns, dimension, homes, radii, widths**dimension)
        distances, nearest = KDTree(points).query(centroids[domain])
        is_near = distances < np.linalg.norm(grid.sides(table.grid_cells[homes]), axis=1)[nearest]
        gathered, anchored = self.gatherer(domain[is_near], nearest[is_near]), _anchored(system)
        self.from_sources = gathered @ chemistry.changes_by(
            lambda term: bool(term.reaction.place.spots) or not anchored.isdisjoint(term.reads)
        )
        self.from_releases = gathered * np.isin(unknowns.species, [system.index[name] for name in _released(system)])

        walls = np.min([surface_distances(one.shape, points) for one in system.space.compartments], axis=0)
        halved = 1.0 + (walls < _AT_WALL * radii) * (on is None)
        for term in self.nonlinear(chemistry):
            distances, places = KDTree(centroids[term.cells]).query(points)
            if on is None and (surface := term.reaction.place.on):
                heights = surface_distances(system.space.surface(surface).shape, points)
                across = np.sqrt((np.outer(radii, self.shells.edges) ** 2 - heights[:, None] ** 2).clip(0))
                weights, mirrored = (
                    np.diff(np.pi * across**2 if dimension == 3 else 2 * across),
                    np.full(len(radii), 2.0),
                )
            else:
                is_own = (table.sides[term.cells[places]] == table.sides[homes]).all(axis=1)
                weights, mirrored = np.outer(is_own * self.measures / halved, self.shells.shares), halved
            own = np.flatnonzero((distances < 2 * widths) & weights.any(axis=1))
            self.readers += [_Reader(term, own, places[own], weights[own], mirrored[own])] * bool(own.size)

    def inflow(self, values: Floats, rates: Floats) -> Floats:
        return self.at_source((self.from_sources @ rates).clip(0))

    def jump(self, change: Floats) -> Floats:
        return self.at_source((self.from_releases @ change).clip(0))


def interiors_of(chemistry: Chemistry, transport: sparse.csr_array, points: Floats) -> list[Interiors]:
    """Return the kinds of cell within which some law may see more than the grid does."""
    places = {one.place.on for one in chemistry.system.species if one.diffusion and chemistry.terms}
    found: list[Interiors] = [Points(chemistry, points, on) for on in sorted(places, key=str) if len(points)]
    if None in places and (pieces := Layers.pieces_in(chemistry, transport)).size:
        found.append(Layers(chemistry, transport, pieces))
    return [one for one in found if one.readers]


def _is_at_surface(term: Term) -> bool:
    return term.reaction.place.on is not None and not term.reaction.place.spots


def _is_in_region(term: Term) -> bool:
    place = term.reaction.place
    return place.confined and place.on is None and not place.spots


def _pieces_of(unknowns: Unknowns) -> Integers:
    """Return the piece of each finite volume, or -1 on a surface. A layer at a wall has that of its partner."""
    cells = unknowns.cells
    pieces = np.append(cells.of_pieces, np.full(cells.table.sizes.size - cells.of_pieces.size, -1))
    return np.where((pieces < 0) & cells.domain(None), pieces[cells.table.partners], pieces)


def _through_surfaces(unknowns: Unknowns, transport: sparse.csr_array) -> sparse.csr_array:
    """Return the part of the transport that goes from one compartment to another, or into an absorbing wall."""
    entries = transport.tocoo()
    crosses = unknowns.populations[entries.row] != unknowns.populations[entries.col]
    gains = sparse.csr_array((entries.data[crosses], (entries.row[crosses], entries.col[crosses])), transport.shape)
    absorbed = -(unknowns.sizes @ transport) / unknowns.sizes
    absorbed *= absorbed > -_ROUNDING * transport.diagonal()
    return gains - sparse.diags_array(unknowns.sizes @ gains / unknowns.sizes + absorbed)


def _released(system: System) -> set[str]:
    """Return the species that start at points, or that an action puts there."""
    added = (name for action in system.timeline.actions if action.place.spots for name in action.gained)
    return {*added, *(one.name for one in system.species if one.place.spots)}


def _anchored(system: System) -> set[str]:
    """Return the immobile species that may lie at points."""
    immobile, found = {one.name for one in system.species if not one.diffusion}, set[str]()
    grown = _released(system).union(*(one.made for one in system.reactions if one.place.spots)) & immobile
    while grown != found:
        found = grown
        grown = (
            found.union(*(one.made for one in system.reactions if not found.isdisjoint(ex.names(one.law)))) & immobile
        )
    return found
