"""Points that stand for the fragments of a surface, each with its regions and the pieces on its two sides."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._engines.pde.cutting.fragments import Fragments
from brownzyme._engines.pde.cutting.links import distinct, largest
from brownzyme._engines.pde.cutting.pieces import Pieces
from brownzyme._engines.pde.cutting.zones import Members, Zones
from brownzyme._model.geometry.meshes.sampling import classified, lattice
from brownzyme._model.geometry.shapes import Floats, Integers, Shape, in_space
from brownzyme._model.geometry.sides import beside
from brownzyme._model.geometry.space import Space

_ACROSS_CELL, _ACROSS_REGION, _MOST_ACROSS_CELL = 12, 30, 200  # points, where a border passes through a cell
_OFF = 3.0  # hairs. A point this far from a surface lies in the piece on that side


@dataclass(frozen=True)
class Samples:
    fragments: Integers
    points: Floats
    areas: Floats
    members: Members
    compartments: Integers
    """This and `pieces` have the inner side and then the outer side. Outside the space lies -1."""
    pieces: Integers


def sample(shape: Shape, every: Mapping[Shape, Fragments], patches: Integers, pieces: Pieces, zones: Zones) -> Samples:
    """Return one point for each fragment of a shape, or many where a region or another surface may divide it."""
    space, grid, own = zones.space, zones.grid, every[shape]
    is_mixed, widths = _may_have_several_sides(space, shape, every), grid.sides(own.cells)
    spacings = np.where(is_mixed[:, None], widths / _ACROSS_CELL, np.inf)
    for region, border in zip(zones.shapes.values(), zones.borders, strict=True):
        rows, extents = np.flatnonzero(np.isin(own.cells, border)), in_space(region.high - region.low)
        finest = np.clip(extents / _ACROSS_REGION, widths[rows] / _MOST_ACROSS_CELL, widths[rows] / _ACROSS_CELL)
        spacings[rows] = np.minimum(spacings[rows], finest)
    is_whole = np.isinf(spacings[:, 0])
    whole, sides = np.flatnonzero(is_whole), np.flatnonzero(~is_whole[own.owners])
    # Along a uniform axis one row of points is enough.
    scales = np.where(grid.is_uniform, widths, spacings)[own.owners[sides]]
    points, areas, rows = lattice(own.triangles[sides] / scales[:, None], 1.0, np.random.default_rng(0))
    divided, areas = own.owners[sides[rows]], np.nan_to_num(areas) + 1e-100
    areas *= own.areas[divided] / np.bincount(divided, areas)[divided]
    fragments, points = np.append(whole, divided), np.vstack([own.centroids[whole], points * scales[rows]])
    areas, normals = np.append(own.areas[whole], areas), own.normals[fragments]

    # Elsewhere, all of a patch that has one label has the same sides.
    alone = np.where(is_mixed[fragments], np.arange(fragments.size), -1)
    groups = distinct(patches[fragments], own.mesh.triangles.labels[own.faces[fragments]], alone)[1]
    asked, rows = np.unique(largest(groups, areas), return_inverse=True)
    compartments = _sides(space, shape, points[asked], normals[asked], is_mixed[fragments[asked]])
    beyond = [
        pieces.at(space.wrapped(points[asked] + way * _OFF * grid.hair * normals[asked]), side)
        for way, side in zip((-1, 1), compartments.T, strict=True)
    ]
    members = zones.on(shape, points, own.mesh.triangles.labels[own.faces[fragments]])
    return Samples(fragments, points, areas, members, compartments[rows], np.column_stack(beyond)[rows])


def _may_have_several_sides(space: Space, shape: Shape, every: Mapping[Shape, Fragments]) -> NDArray[np.bool_]:
    """Return the fragments that share a cell with a surface that may end on them, here or beyond a periodic wall."""
    own, grid = every[shape], every[shape].grid

    def may_meet(other: Shape) -> bool:
        is_open = not (every[other].mesh.closed and own.mesh.closed)
        touches = other in space.touching.get(shape, ()) or shape in space.touching.get(other, ())
        # A closed mesh has faces of its own where the wall has cut it.
        is_wall = other == space.shape and shape.is_mesh and not any(space.periodic)
        return is_open or shape.is_box or ((touches or other.is_box) and not is_wall)

    others = [every[other].cells for other in every if other != shape and may_meet(other)]
    cells = np.concatenate([own.cells[:0], *others])
    beyond = grid.cells_at(space.wrapped(own.centroids + _OFF * grid.hair * own.normals))
    return np.isin(own.cells, cells) | np.isin(beyond, cells)


def _sides(space: Space, shape: Shape, points: Floats, normals: Floats, is_mixed: NDArray[np.bool_]) -> Integers:
    """Return the compartments within and beyond a surface at some points."""
    pairs = {(piece.inner, piece.outer) for piece in space.pieces(shape)}
    if shape.radius:
        return np.tile(pairs.pop(), (len(points), 1))
    points, count = in_space(points[:, : space.dimension]), len(space.compartments) + 1

    def kinds(rows: Integers) -> Integers:
        inner, outer = beside(space, points[rows], normals[rows])
        return (inner + 1) * count + outer + 1

    found, mixed = np.empty(len(points), np.int64), np.flatnonzero(is_mixed)
    found[~is_mixed] = kinds(np.flatnonzero(~is_mixed))
    found[mixed] = classified(points[mixed], lambda rows: kinds(mixed[rows]))
    return np.column_stack(np.divmod(found, count)) - 1
