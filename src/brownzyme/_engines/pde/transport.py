"""The linear part of the equations: diffusion, passage through membranes, and loss at absorbing walls."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from brownzyme._engines.pde.cutting.cells import Cells, Sites
from brownzyme._engines.pde.unknowns import Unknowns
from brownzyme._model.geometry.shapes import Floats, Integers
from brownzyme._model.system import Species

_OUTSIDE = -1
Flows = tuple[Integers, Integers, Floats]
"""Sources, targets, and the molecules a second that go from one to the other at a concentration of 1 in the source."""


def transport(unknowns: Unknowns) -> sparse.csr_array:
    """Return the matrix that gives the rates of change of the concentrations."""
    rows, columns, values = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0)]
    for species in (one for one in unknowns.system.species if one.diffusion):
        for sources, targets, rates in _flows(unknowns.cells, species):
            sources, stays = unknowns.at(species.name, sources), targets != _OUTSIDE
            rows += [sources, unknowns.at(species.name, targets[stays])]
            columns += [sources, sources[stays]]
            values += [-rates, rates[stays]]
    changed = np.concatenate(rows)
    entries = np.concatenate(values) / unknowns.sizes[changed]
    return sparse.csr_array((entries, (changed, np.concatenate(columns))), shape=(unknowns.count,) * 2)


def _flows(cells: Cells, species: Species) -> Iterator[Flows]:
    space, domain, (first, second, conductances, _) = cells.space, cells.domain(species.place.on), cells.links
    own = domain[first] & domain[second]
    yield first[own], second[own], species.diffusion * conductances[own]
    yield second[own], first[own], species.diffusion * conductances[own]
    if species.place.on is not None:
        return
    if wall := cells.sites.get(space.shape):
        own = wall.absorbs & (wall.nodes[:, 0] >= 0)
        yield wall.nodes[own, 0], np.full(own.sum(), _OUTSIDE), species.diffusion * wall.areas[own] / wall.gaps[own, 0]
    # Two compartments that touch may each have their common face. It is counted from the later one.
    for inner, outer in (way for way in space.interfaces if way[0] > way[1]):
        out, back = (space.permeability(species.name, *way) for way in ((inner, outer), (outer, inner)))
        if (out or back) and (sites := cells.sites.get(space.compartments[inner].shape)):
            rows = np.flatnonzero((cells.table.sides[sites.cells] == (inner, outer)).all(axis=1))
            yield from _through(sites, rows, out, back, species.diffusion)
    for region in space.regions.values():
        if region.obstacle and (passing := region.permeabilities.get(species.name)):
            sites = cells.sites[region.obstacle]
            inner_sides, outer_sides = cells.table.sides[sites.cells].T
            rows = np.flatnonzero((inner_sides == outer_sides) & (inner_sides >= 0))
            yield from _through(sites, rows, passing, passing, species.diffusion)


def _through(sites: Sites, rows: Integers, out: float, back: float, diffusion: float) -> Iterator[Flows]:
    """Yield the flows through a membrane, which is in series with the diffusion to it on both sides."""
    inner, outer = sites.nodes[rows].T
    areas = sites.areas[rows] / (1 + sites.gaps[rows] @ [out, back] / diffusion)
    yield inner, outer, out * areas
    yield outer, inner, back * areas
