"""Finite volumes on a surface. A patch is a connected part of the surface in one cell of the grid.

Its density is that at the point of the surface which is nearest to the cell's centre. On a plane, the line between two
such points is perpendicular to the border of their patches, so the difference of their densities gives the flux.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._engines.pde.cutting.fragments import LOWER_PLANE, UPPER_PLANE, Fragments
from brownzyme._engines.pde.cutting.links import SLIVER, Links, hosts, sums
from brownzyme._model.geometry.meshes.topology import around_edges, components
from brownzyme._model.geometry.shapes import Floats, Integers

_CREASE = 0.25  # the cosine between the normals of two faces, below which each is in a patch of its own
_ROLLED = 0.2  # the variance of the normals of a patch that is a part of a thin tube
_NEAREST = 0.03  # of a cell's side: the least distance between the points of two patches


@dataclass(frozen=True)
class Patches:
    of_fragments: Integers
    cells: Integers
    links: Links


def join_into_patches(fragments: Fragments, classes: Integers, periodic: Sequence[bool]) -> Patches:
    """Return the patches of a surface. No patch has faces of two `classes`."""
    grid, mesh = fragments.grid, fragments.mesh
    sides = np.flatnonzero(fragments.kinds < LOWER_PLANE)
    own = fragments.owners[sides]
    faces = around_edges(mesh.triangles.faces)[3 * fragments.faces[own] + fragments.kinds[sides]] // 3
    other = fragments.find(faces, fragments.cells[own])
    sides, own, other, faces = (one[other >= 0] for one in (sides, own, other, faces))
    cosines = (fragments.normals[own] * fragments.normals[other]).sum(axis=1)
    is_crease = (cosines < _CREASE) & (mesh.areas[faces] * mesh.areas[fragments.faces[own]] > 0)
    is_crease &= mesh.twins[3 * fragments.faces[own] + fragments.kinds[sides]] >= 0  # and no branch
    is_crease |= classes[faces] != classes[fragments.faces[own]]
    count, patches = components(fragments.faces.size, own[~is_crease], other[~is_crease])
    cells = np.empty(count, np.int64)
    cells[patches] = fragments.cells

    crossings = _crossings(fragments, periodic)
    areas = np.bincount(patches, fragments.areas)
    is_sliver = areas < SLIVER * np.sort(grid.sides(cells))[:, :2].prod(axis=1)
    kept, names = np.unique(hosts(is_sliver, crossings.renamed(patches)), return_inverse=True)
    patches, cells = names[patches], cells[kept]
    creases = _over_creases(fragments, sides[is_crease], other[is_crease], cells[patches])
    links = Links.joined([_across_planes(fragments, crossings, patches, cells), creases]).renamed(patches)
    return Patches(patches, cells, links)


def _outward(fragments: Fragments, sides: Integers) -> Floats:
    """Return the vectors that point out of the fragments across some sides, each as long as its side."""
    return np.cross(fragments.ends[sides] - fragments.starts[sides], fragments.normals[fragments.owners[sides]])


def _crossings(fragments: Fragments, periodic: Sequence[bool]) -> Links:
    """Return the fragments that meet at a plane of the grid, with the width of their border seen along its axis."""
    grid = fragments.grid
    sides = np.flatnonzero(fragments.kinds >= UPPER_PLANE)
    own, axes = fragments.owners[sides], fragments.kinds[sides] - UPPER_PLANE
    other = fragments.find(fragments.faces[own], fragments.cells[own] + grid.strides[axes])
    is_linked = (other >= 0) & (
        grid.layers(fragments.cells[own])[np.arange(own.size), axes] + 1 < np.take(grid.shape, axes)
    )
    found = [(sides[is_linked], other[is_linked], axes[is_linked])]
    for axis in (axis for axis, wraps in enumerate(periodic) if wraps and not grid.is_uniform[axis]):
        sides, other = _through_periodic_wall(fragments, axis)
        found.append((sides, other, np.full(sides.size, axis)))
    sides, other, axes = map(np.concatenate, zip(*found, strict=True))
    return Links(fragments.owners[sides], other, np.abs(_outward(fragments, sides)[np.arange(sides.size), axes]), axes)


def _through_periodic_wall(fragments: Fragments, axis: int) -> tuple[Integers, Integers]:
    """Return the sides at which a surface leaves through the upper wall, and the fragments in which it comes back."""
    from scipy.spatial import KDTree

    def in_wall(level: float) -> NDArray[np.bool_]:
        ends = np.array([fragments.starts[:, axis], fragments.ends[:, axis]])
        return np.asarray((np.abs(ends - level) < fragments.grid.hair).all(axis=0))

    stands = np.abs(fragments.normals[fragments.owners, axis]) < 1 - 1e-9
    lower, upper = (np.flatnonzero(in_wall(level) & stands) for level in fragments.grid.ends[:, axis])
    middles = np.delete(fragments.starts + fragments.ends, axis, axis=1) / 2
    gaps, nearest = KDTree(middles[lower]).query(middles[upper])
    returns = (
        gaps
        < np.linalg.norm(np.delete(fragments.grid.sides(fragments.cells[fragments.owners[upper]]), axis, 1), axis=1) / 2
    )
    return upper[returns], fragments.owners[lower[nearest[returns]]]


def _across_planes(fragments: Fragments, crossings: Links, patches: Integers, cells: Integers) -> Links:
    """Return the links between fragments in neighbouring cells.

    The normal gives the distance between the points of two patches. On a nearly flat patch it is their mean normal, so
    that fine wrinkles do not shorten the way. On one that curves round a thin tube, it is each fragment's own.
    """
    first, second, axes = patches[crossings.first], patches[crossings.second], crossings.axes
    areas, normals = sums(patches, fragments.areas), sums(patches, fragments.areas[:, None] * fragments.normals)
    cosines = (normals[first, axes] + normals[second, axes]) / (areas[first] + areas[second])
    both = np.array([cosines, fragments.normals[crossings.first, axes]])
    flat, rolled = 1 / (1 - both**2).clip(_NEAREST**2)
    bends = ((1 - ((normals / areas[:, None]) ** 2).sum(axis=1)) / _ROLLED).clip(0, 1)
    factors = flat + np.maximum(bends[first], bends[second]) * (rolled - flat)
    sides = fragments.grid.sides(cells)
    return crossings._replace(
        conductances=crossings.conductances * factors * 2 / (sides[first, axes] + sides[second, axes])
    )


def _over_creases(fragments: Fragments, sides: Integers, other: Integers, cells: Integers) -> Links:
    """Return the links over sharp edges. Both faces list each edge. `cells` are those of the fragments' patches."""
    own, outward = fragments.owners[sides], _outward(fragments, sides)
    lengths, middles = np.linalg.norm(outward, axis=1) + 1e-300, (fragments.starts[sides] + fragments.ends[sides]) / 2
    onward = np.cross(fragments.starts[sides] - fragments.ends[sides], fragments.normals[other])
    grid = fragments.grid
    distances = sum(
        ((middles - grid.centres(cells[one])) * way).sum(axis=1) for one, way in ((own, outward), (other, onward))
    )
    return Links.across(own, other, lengths / 2 / np.maximum(distances / lengths, _NEAREST * grid.widths(cells[own])))
