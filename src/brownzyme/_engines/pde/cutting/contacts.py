"""Where a surface meets the volume: which pieces exchange molecules with it, and from what distance.

A piece has its concentration at the centre of its cell, which may lie behind the surface. A flux over that negative
distance could make a concentration negative. Such a piece is therefore taken to lie in the surface, and hands a part of
its area to its neighbours. The parts are those that keep a concentration exact if it is linear in the distance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from brownzyme._engines.pde.cutting.links import distinct, sums
from brownzyme._engines.pde.cutting.pieces import Pieces
from brownzyme._model.geometry.shapes import Floats, Integers, in_space
from brownzyme._model.geometry.space import Space

TOUCHING = 0.01
"""No piece is taken to be nearer to a surface than this share of its cell's side."""
_LEAST_SHARE = 0.02  # of a contact's area, that is handed on


@dataclass(frozen=True)
class Contacts:
    """Small parts of one surface, each of which has one piece on each side."""

    areas: Floats
    centroids: Floats
    normals: Floats
    """The mean outward normal, which is shorter than 1 where the surface is curved."""
    orientations: Floats
    """The mean of the nine products of the normal's components."""
    bulges: Floats
    """The mean distance of its tangent planes from its centroid."""
    directions: Integers
    """Its face of a box. Faces that meet at a right angle are treated one by one."""
    pieces: Integers

    @classmethod
    def of(
        cls, rows: Integers, points: Floats, normals: Floats, areas: Floats, directions: Integers, pieces: Integers
    ) -> "Contacts":
        """Return the contacts that some points of a surface make up. `rows` has the contact of each point."""
        totals = sums(rows, areas)
        shares = (areas / totals[rows])[:, None]
        centroids = sums(rows, shares * points)
        orientations = np.hstack([sums(rows, shares * normals * normals[:, [axis]]) for axis in range(3)])
        bulges = sums(rows, shares * (points - centroids[rows]) * normals).sum(axis=1)
        return cls(totals, centroids, sums(rows, shares * normals), orientations, bulges, directions, pieces)


def shared_out(
    space: Space, pieces: Pieces, contacts: Contacts, side: int
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return by contact and piece the share of the area on one side, and the distance from the piece to the surface."""
    shape, found = (contacts.areas.size, pieces.cells.size), []
    conductances = pieces.conductances
    for direction in np.unique(contacts.directions):
        rows = np.flatnonzero((contacts.directions == direction) & (contacts.pieces[:, side] >= 0))
        own, areas = contacts.pieces[rows, side], contacts.areas[rows]
        held = np.bincount(own, areas, shape[1])
        orientations = sums(own, areas[:, None] * contacts.orientations[rows], shape[1])
        depths = sums(own, areas * _depths(space, pieces, contacts, rows, own, side), shape[1])
        lifts = (TOUCHING * pieces.widths - depths / held.clip(1e-300)).clip(0) * (held > 0)
        lifted = np.flatnonzero(lifts)
        links = conductances[lifted].tocoo()
        givers, takers = lifted[links.row], links.col
        handed = links.data * (lifts[givers] - lifts[takers]).clip(0)
        available = np.maximum(held + np.bincount(takers, handed, shape[1]), np.bincount(givers, handed, shape[1]))
        onward = sparse.csr_array((handed / available[givers], (givers, takers)), shape=(shape[1],) * 2)
        reached = start = sparse.csr_array((np.ones(rows.size), (rows, own)), shape=shape)
        for _ in range(3):
            reached = start + reached @ onward
        kept = (reached * (1 - onward.sum(axis=1))).tocoo()
        is_large = kept.data > _LEAST_SHARE * np.bincount(kept.row, kept.data)[kept.row]
        rows, own, shares = kept.row[is_large], kept.col[is_large], kept.data[is_large]
        shares /= np.bincount(rows, shares)[rows]
        areas, normals = shares * contacts.areas[rows], contacts.normals[rows]
        axes = np.abs(normals).argmax(axis=1)
        facing = distinct(own, axes, normals[np.arange(axes.size), axes] > 0)[1]
        depths = _depths(space, pieces, contacts, rows, own, side)
        depths = (sums(facing, areas * depths) / sums(facing, areas))[facing]
        # In a tube or a slit that is narrower than a cell, the mean concentration lies nearer to the wall than that.
        parallel = (contacts.orientations[rows] * orientations[own]).sum(axis=1)
        depths = np.minimum(depths, pieces.volumes[own] / (2 * parallel + 1e-300))
        found.append((rows, own, shares, np.maximum(depths, TOUCHING * pieces.widths[own])))
    rows, own, shares, depths = map(np.concatenate, zip(*found, strict=True))
    return sparse.csr_array((shares, (rows, own)), shape=shape), sparse.csr_array((depths, (rows, own)), shape=shape)


def _depths(space: Space, pieces: Pieces, contacts: Contacts, rows: Integers, own: Integers, side: int) -> Floats:
    """Return the distances from the nodes of some pieces to some contacts. They are negative behind the surface."""
    ways, sides = contacts.centroids[rows] - pieces.nodes[own], np.ptp(pieces.grid.ends, axis=0)
    ways -= (
        np.rint(ways / sides) * sides * in_space(space.periodic) * (np.abs(ways) > pieces.grid.sides(pieces.cells[own]))
    )
    return np.asarray((1 - 2 * side) * (contacts.bulges[rows] + (ways * contacts.normals[rows]).sum(axis=1)))
