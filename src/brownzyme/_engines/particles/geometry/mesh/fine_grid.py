"""The distances from a mesh on a grid that is four times as fine as its own. They spare short steps most of their rays.

A distance is measured once it has been asked for several times, so only the places that molecules visit cost anything.
It is only used to rule out a hit. So no result depends on which have been measured, and threads may share them.
"""

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.geometry.blocks import BlockWorkspace, coordinates_from, normal_at, normals_of
from brownzyme._engines.particles.geometry.mesh import grid, queries
from brownzyme._engines.particles.state.molecules import Molecules
from brownzyme._engines.particles.vectors import Vector, along, norm, scaled, vector
from brownzyme._tables.geometry import Mesh, Meshes

FINE_CELLS = 64
"""In each cell of a mesh's grid. Each has a byte, which first counts the questions and then holds the distance."""
SHORT = 1 / 3
"""These distances help if the rms displacement is under this share of a cell."""
_ALONG, _QUESTIONS = 4, 8
_UNITS, _FARTHEST = 16, 60  # of a fine cell's side, and the largest distance that is measured in those units


@inlined
def _fine_cell(way: Vector) -> tuple[float, Vector]:
    """Return the fine cell of a point that lies a `way` from its cell's middle, and the way to that one's middle."""
    x, y, z = scaled(-_ALONG, along(way, -0.5, (1.0, 1.0, 1.0)))
    i, x = grid.on_axis(x, _ALONG)
    j, y = grid.on_axis(y, _ALONG)
    k, z = grid.on_axis(z, _ALONG)
    return (i * _ALONG + j) * _ALONG + k, (x, y, z)


@kernel
def _distances_needed(
    x: NDArray, y: NDArray, z: NDArray, u: NDArray, v: NDArray, w: NDArray, shares: NDArray, out: NDArray, n: int,
    rms: float, margin: float, mesh: Mesh,
) -> None:  # fmt: skip
    """Write the fine cell of each step's middle, and in the lowest byte the entry at which it is clear."""
    low, per_cell, cells = vector(mesh.low), mesh.per_cell, grid.cell_counts(mesh)
    for i in range(n):
        half_step = scaled(rms / 2, normal_at(u, v, w, i))
        cell, way = grid.nearest_cell(along((x[i], y[i], z[i]), 1.0, half_step), low, per_cell, cells)
        fine, way = _fine_cell(way)
        needed = _UNITS * ((norm(half_step) + margin * shares[i]) * per_cell * _ALONG + norm(way)) + 1
        out[i] = np.int64(256 * (cell * FINE_CELLS + fine) + min(needed + _QUESTIONS, 255.0))


@kernel
def _measure(meshes: Meshes, mesh: Mesh, number: int) -> int:
    """Return the entry of a fine cell."""
    side, cell, fine = mesh.cell / _ALONG, number // FINE_CELLS, number % FINE_CELLS
    rows, columns = mesh.cells[1], mesh.cells[2]
    i = cell // (rows * columns) * _ALONG + fine // _ALONG**2
    j = cell // columns % rows * _ALONG + fine // _ALONG % _ALONG
    k = cell % columns * _ALONG + fine % _ALONG
    middle = along(vector(mesh.low), side, (i + 0.5, j + 0.5, k + 0.5))
    face, way = queries.nearest_face(meshes, mesh, middle, _FARTHEST / _UNITS * side, queries.ANY)
    return _QUESTIONS + (int(_UNITS * max(norm(way) - 10 * mesh.tolerance, 0.0) / side) if face >= 0 else _FARTHEST - 1)


@kernel
def keep_near(
    meshes: Meshes, mesh: Mesh, margin: float, rms: float, molecules: Molecules, slot: int, n: int, count: int,
    blocks: BlockWorkspace, thread: int,
) -> int:  # fmt: skip
    """Of so many pending molecules, keep those whose step may come within a margin of the mesh. Return their number."""
    listed, needed = blocks.pending[thread], blocks.work[thread].view(np.int64)
    entries, near = blocks.fine_cells[FINE_CELLS * mesh.grid :], 0
    x, y, z = coordinates_from(molecules, slot)
    u, v, w = normals_of(blocks, thread, n)
    _distances_needed(x, y, z, u, v, w, blocks.shares[thread], needed, n, rms, margin, mesh)
    for at in range(count):
        i = listed[at] & 255
        cell = np.uint64(needed[i] >> 8)
        entry = entries[cell]
        if entry < _QUESTIONS - 1:
            entries[cell] = entry + 1
        elif entry < _QUESTIONS:
            entries[cell] = _measure(meshes, mesh, needed[i] >> 8)
        listed[np.uint64(near)] = i
        near += entry < needed[i] & 255
    return near
