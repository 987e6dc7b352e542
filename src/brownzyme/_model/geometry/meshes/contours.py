"""The surface of a body that is known only by a test of whether points lie inside it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.meshes.mesh import Mesh
from brownzyme._model.geometry.meshes.nets import Net
from brownzyme._model.geometry.shapes import Floats

Test = Callable[[Floats], NDArray[np.bool_]]

RESOLVED = 8
"""With so many cells across a narrow part, its cross-section is right to about 2%."""
_STRAYS = 4  # faces, whose normals a sharp corner may have turned
_FEWEST_CELLS = 8  # along an axis
_AT_ONCE = 1_000_000  # points


def sampled(holds: Test, low: Floats, high: Floats, cells: float) -> tuple[NDArray[np.bool_], Floats]:
    """Return the test's result at the middles of about so many cubes that fill a box, and the sides of one cube."""
    counts = np.ceil((high - low) / (math.prod(high - low) / cells) ** (1 / low.size)).clip(_FEWEST_CELLS).astype(int)
    cell, rows = (high - low) / counts, np.arange(counts.prod())
    found = [
        holds(low + (np.column_stack(np.unravel_index(part, counts)) + 0.5) * cell)
        for part in np.array_split(rows, -(-rows.size // _AT_ONCE))
    ]
    return np.concatenate(found).reshape(counts), cell


def contour(holds: Test, low: Floats, high: Floats, cells: float, halvings: int) -> Net | None:
    """Return the surface of the part of a box that passes a test, or None if no point of a grid passes it.

    Each vertex starts at the mean of the points where the lines of the grid cross the boundary around it. It is then
    moved along its normal onto the boundary, which is found by so many halvings of a cell.
    """
    inside, cell = sampled(holds, low, high, cells)
    if not inside.any():
        return None
    net = Net.of(inside.astype(np.int8))
    count, corners = len(net.points), net.faces.shape[1]

    def boundary(inner: Floats, outer: Floats) -> Floats:
        for _ in range(halvings):
            is_inside = holds(low + (middle := (inner + outer) / 2) * cell)[:, None]
            inner, outer = np.where(is_inside, middle, inner), np.where(is_inside, outer, middle)
        return (inner + outer) / 2

    def around_vertices(faces: NDArray, values: Floats) -> Floats:
        return np.column_stack([np.bincount(faces.ravel(), np.repeat(x, corners), count) for x in values.T])

    curved, flat = net.faces[net.ahead == 0], net.faces[net.ahead < 0]
    middles, normals = net.points[curved].mean(axis=1), net.normals[net.ahead == 0]
    meeting = np.bincount(curved.ravel(), minlength=count)[:, None]
    # A vertex on a side of the box stays on that side.
    is_free = np.repeat(meeting > 0, low.size, axis=1)
    is_free[flat, (-1 - net.ahead[net.ahead < 0, None]) // 2] = False
    crossings = boundary(middles - normals / 2, middles + normals / 2)
    points = np.where(is_free, around_vertices(curved, crossings) / np.maximum(meeting, 1), net.points)
    ways = is_free * around_vertices(curved, replace(net, points=points).normals[net.ahead == 0])
    ways = ways / (2 * np.linalg.norm(ways, axis=1, keepdims=True) + 1e-300)
    inner, outer = (np.clip(points + sign * ways, 0, inside.shape) for sign in (-1, 1))
    crosses = holds(low + inner * cell) & ~holds(low + outer * cell)
    points[crosses] = boundary(inner[crosses], outer[crosses])
    return replace(net, points=np.where(points == inside.shape, high, low + points * cell))


def straddled(holds: Test, mesh: Mesh, gap: float) -> NDArray[np.bool_]:
    """Return for each face whether the test holds at a distance behind it, and fails at that distance before it."""
    rows = np.flatnonzero(~mesh.cut & (mesh.areas > 0))
    middles, normals = (one[rows, : mesh.dimension] for one in (mesh.corners.mean(axis=1), mesh.normals))
    return holds(middles - gap * normals) & ~holds(middles + gap * normals)


def narrowest(holds: Test, mesh: Mesh, cell: float) -> float:
    """Return the width in cells of the narrowest part or gap, if that is not resolved. A few faces do not count."""
    return next((n for n in range(1, RESOLVED) if (~straddled(holds, mesh, n * cell)).sum() > _STRAYS), math.inf)


def unresolved(name: str, across: float, cell: float) -> str:
    """Return the words for a body whose narrowest part is only so many cells wide."""
    return (
        f"{name} has parts that are only {across * cell:.2g} um wide, and was traced in steps of {cell:.2g} um. "
        f"Their cross-section may be off by {min(1.5 / across**2, 1):.0%}"
    )
