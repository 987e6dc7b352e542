"""The grid around a mesh. Each cell knows how far the surface is, and on which side it lies, so few rays are needed."""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.kernels import inlined
from brownzyme._engines.particles.geometry.solids.solid import squared_from_box
from brownzyme._engines.particles.vectors import ORIGIN, Vector, along, dot, minus, norm, scaled, vector, within_sheet
from brownzyme._tables.geometry import EIGHTHS, Mesh, Meshes

_ANY_DIRECTION = (0.5377, 0.6291, 0.5613)  # which lies along no axis and no diagonal


@inlined
def on_axis(at: float, cells: float) -> tuple[float, float]:
    """Return the nearest cell to a place that counts in cells, and the way to its middle."""
    index = np.floor(min(max(at, 0.0), cells - 1.0))
    return index, index + 0.5 - at


@inlined
def nearest_cell(point: Vector, low: Vector, per_cell: float, cells: Vector) -> tuple[float, Vector]:
    """Return the index of the nearest cell of a grid, and the displacement to its middle in units of cells."""
    x, y, z = scaled(per_cell, minus(point, low))
    i, x = on_axis(x, cells[0])
    j, y = on_axis(y, cells[1])
    k, z = on_axis(z, cells[2])
    return (i * cells[1] + j) * cells[2] + k, (x, y, z)


@inlined
def cell_counts(mesh: Mesh) -> Vector:
    return float(mesh.cells[0]), float(mesh.cells[1]), float(mesh.cells[2])


@inlined
def cell_of(mesh: Mesh, point: Vector) -> tuple[Any, Vector]:
    """Return the row of a mesh's nearest cell, and the displacement to its middle in units of cells."""
    cell, way = nearest_cell(point, vector(mesh.low), mesh.per_cell, cell_counts(mesh))
    return np.uint64(mesh.grid + int(cell)), way


@inlined
def least_distance(meshes: Meshes, mesh: Mesh, point: Vector) -> float:
    """Return a lower bound on the distance from a point to a mesh."""
    cell, way = cell_of(mesh, point)
    distance = mesh.cell * (meshes.cells[cell].distance * (1 / EIGHTHS) - norm(way))
    if dot(way, way) < 1:
        return max(distance, 0.0)
    return max(distance, math.sqrt(squared_from_box(point, vector(mesh.centre), vector(mesh.half))))


@inlined
def in_empty_sphere(meshes: Meshes, mesh: Mesh, start: Vector, step: Vector, is_inside: bool) -> bool:
    """Return whether a step lies in the empty sphere around a distant cell, which almost touches the surface."""
    middle = along(start, 0.5, step)
    normal = meshes.normals[cell_of(mesh, middle)[0]]
    out = scaled((-1 if is_inside else 1) * mesh.cell / EIGHTHS, (float(normal[0]), float(normal[1]), float(normal[2])))
    cell, way = cell_of(mesh, along(middle, 1.0, out))
    centre, radius = along(out, mesh.cell, way), meshes.cells[cell].distance * (mesh.cell / EIGHTHS)
    return dot(centre, centre) + dot(step, step) / 4 + abs(dot(centre, step)) < radius * radius


@inlined
def may_absorb(mesh: Mesh, point: Vector, within: float) -> bool:
    """Return whether an absorbing face may lie within a distance of a point."""
    return squared_from_box(point, vector(mesh.absorbing_box[0]), vector(mesh.absorbing_box[1])) < within * within


@inlined
def towards_known_side(meshes: Meshes, mesh: Mesh, point: Vector) -> tuple[bool, Vector, bool]:
    """Find a point whose side of the mesh is known.

    Return whether a face may lie on the way there, the displacement to it, and whether it is inside.
    """
    if squared_from_box(point, vector(mesh.centre), vector(mesh.half)) > 0:
        return False, ORIGIN, False
    cell, way = cell_of(mesh, point)
    if not meshes.cells[cell].side:
        way = within_sheet(2 if mesh.is_outline else 3, _ANY_DIRECTION)
        return True, scaled(5 * max(mesh.half[0], mesh.half[1], mesh.half[2]), way), False
    is_doubtful = (meshes.cells[cell].distance / EIGHTHS) ** 2 <= dot(way, way)
    return is_doubtful, scaled(mesh.cell, way), meshes.cells[cell].side > 0
