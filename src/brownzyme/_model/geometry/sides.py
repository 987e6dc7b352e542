"""Which compartments lie on the two sides of a shape's surface, at given points and over all its area."""

import math
from collections import defaultdict
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.meshes.mesh import CLEAR_OF_SURFACE, Mesh
from brownzyme._model.geometry.meshes.sampling import classified, measured
from brownzyme._model.geometry.meshes.tree import bounds
from brownzyme._model.geometry.shapes import Floats, Integers, Shape, in_space

if TYPE_CHECKING:
    from brownzyme._model.geometry.space import Space

NOT_CUT = -1
_PROBES = 9


class Piece(NamedTuple):
    """The part of a shape's surface that has the same two compartments on its sides."""

    face: int
    """Its face of a box. For a mesh it is the direction in which the wall has cut it, and otherwise NOT_CUT."""
    inner: int
    outer: int
    area: float


def sides_at(space: "Space", shape: Shape, points: Floats) -> tuple[Integers, Integers]:
    """Return the compartments within and beyond a shape's surface, at points that lie on it."""
    return beside(space, points, normals_at(shape, points))


def normals_at(shape: Shape, points: Floats) -> Floats:
    """Return the outward normals of a shape's surface, at points that lie on it."""
    if isinstance(shape, Mesh):
        return np.asarray(shape.normals[shape.tree.nearest(points, CLEAR_OF_SURFACE * shape.hair)[0]])
    offsets = points - shape.centre
    if shape.radius:
        return np.asarray((offsets - offsets.clip(np.negative(shape.half), shape.half)) / shape.radius)
    return np.asarray(np.eye(3)[(np.abs(offsets) - shape.half).argmax(axis=1)] * np.sign(offsets))


def beside(space: "Space", points: Floats, normals: Floats) -> tuple[Integers, Integers]:
    """Return the compartments just behind and just in front of some points, along their normals."""
    gap = CLEAR_OF_SURFACE * max([10 * space.shape.tolerance, *(mesh.hair for mesh in space.meshes)])
    points = space.wrapped(np.vstack([points - gap * normals, points + gap * normals]))
    found = np.full(len(points), -1)
    for index, shape in reversed([*enumerate(compartment.shape for compartment in space.compartments)]):
        rows = np.flatnonzero((found < 0) & (Shape.box(shape.low, shape.high).distance(points) < 0))
        found[rows[shape.encloses(points[rows]) if isinstance(shape, Mesh) else shape.distance(points[rows]) < 0]] = (
            index
        )
    inner, outer = found.reshape(2, -1)
    return inner, outer


def pieces_of(space: "Space", shape: Shape, chosen: NDArray[np.bool_] | None = None) -> list[Piece]:
    """Return the pieces of the wall or of a membrane. Of a mesh, only the `chosen` faces may be wanted."""
    if isinstance(shape, Mesh):
        found = _of_mesh(space, shape, shape.areas > 0 if chosen is None else chosen & (shape.areas > 0))
    elif shape.is_box:
        found = _of_box(space, shape)
    else:
        index = [compartment.shape for compartment in space.compartments].index(shape)
        found = [Piece(NOT_CUT, index, space.compartments[index].parent, shape.area)]
    areas = defaultdict[tuple[int, int, int], float](float)
    for face, inner, outer, area in found:
        areas[face, inner, outer] += area
    return [Piece(*key, area) for key, area in areas.items() if key[1] >= 0 and area > 1e-9 * shape.area]


def _of_mesh(space: "Space", mesh: Mesh, chosen: NDArray[np.bool_]) -> list[Piece]:
    """The faces with one label have the same sides, so a few of them are looked at, in case one lies in a fold.

    That does not hold near another shape that has been cut to fit, nor in a periodic wall. Many points measure those.
    """
    axes = np.abs(mesh.normals).argmax(axis=1)
    directions = np.where(mesh.cut, 2 * axes + (mesh.normals[np.arange(axes.size), axes] > 0), NOT_CUT)
    is_mixed = mesh.cut & in_space(space.periodic).astype(bool)[axes]
    lows, highs = (corner[:, : mesh.dimension] for corner in bounds(mesh.corners))
    for other in (other for other in space.touching.get(mesh, ()) if other != space.shape or not mesh.closed):
        is_mixed |= ((lows <= other.high + mesh.hair) & (highs >= other.low - mesh.hair)).all(axis=1)
    plain = np.flatnonzero(chosen & ~is_mixed)
    groups = np.unique(7 * mesh.triangles.labels[plain] + directions[plain], return_inverse=True)[1]
    plain, whole = plain[np.argsort(groups, kind="stable")], np.bincount(groups, mesh.areas[plain])
    marks = np.cumsum(whole)[:, None] - whole[:, None] * (np.arange(_PROBES) + 0.5) / _PROBES
    probed = plain[np.searchsorted(np.cumsum(mesh.areas[plain]), marks.ravel()).clip(max=plain.size - 1)]
    points, areas, rows = measured(mesh.corners[chosen & is_mixed])
    faces, points = np.flatnonzero(chosen & is_mixed)[rows], in_space(points[:, : mesh.dimension])
    table = (7, len(space.compartments) + 1, len(space.compartments) + 1)

    def kinds_at(spots: Floats, under: Integers) -> Integers:
        sides = beside(space, in_space(spots[:, : mesh.dimension]), mesh.normals[under])
        return np.asarray(np.ravel_multi_index(tuple(np.add([directions[under], *sides], 1)), table))

    found = kinds_at([0.31, 0.33, 0.36] @ mesh.corners[probed], probed).reshape(-1, _PROBES)
    commonest = np.sort(found)[:, _PROBES // 2]  # an answer that most of them give is also their median
    kinds = np.append(commonest, classified(points, lambda asked: kinds_at(points[asked], faces[asked])))
    areas = np.append(whole, areas) * mesh.area / mesh.areas.sum()
    totals = np.bincount(kinds, areas, math.prod(table)).reshape(table)
    return [Piece._make([*(key - 1).tolist(), float(totals[tuple(key)])]) for key in np.argwhere(totals)]


def _of_box(space: "Space", shape: Shape) -> list[Piece]:
    """Other boxes divide each face into rectangles. A mesh can only touch a box that is the space."""
    nudge, count, pieces = 100 * space.shape.tolerance, space.dimension, list[Piece]()
    boxes = np.array([(box.low, box.high) for box in (shape, *(c.shape for c in space.compartments)) if box.is_box])
    for face, (axis, side) in enumerate(product(range(count), (-1, 1))):
        level = shape.centre[axis] + side * shape.half[axis]
        beyond = level + side * nudge
        if space.periodic[axis]:
            beyond %= space.shape.high[axis]
        # Only a box that ends in the plane of the face can divide it.
        ending = (np.abs(boxes[:, :, axis, None] - [level, beyond]) <= 2 * nudge).any(axis=(1, 2))
        corners = np.clip(boxes[ending].reshape(-1, count), shape.low, shape.high)
        cuts = [np.unique(corners[:, other]) for other in range(count) if other != axis]
        # Off the centre, where a sphere may touch the face.
        along = (cut[:-1] + off * np.diff(cut) for cut, off in zip(cuts, (0.37, 0.41), strict=False))
        spots = np.stack(np.meshgrid(*along, indexing="ij"), -1)
        points = [np.insert(spots, axis, x, axis=-1) for x in (level - side * nudge, beyond)]
        inner, outer = space.locate_all(points, among_meshes=False)
        areas = np.prod(np.meshgrid(*map(np.diff, cuts), indexing="ij"), axis=0)
        pieces += map(
            Piece, [face] * areas.size, inner.ravel().tolist(), outer.ravel().tolist(), areas.ravel().tolist()
        )
    for mesh in (one for one in space.bounds_of(0)[1:] if one.is_mesh and shape == space.shape):
        for piece in (piece for piece in space.pieces(mesh) if piece.face != NOT_CUT and piece.outer < 0):
            pieces += [piece, piece._replace(inner=0, area=-piece.area)]
    return pieces
