"""A grid of cells over the space, and the table in which its cells are kept.

A cell is its own bucket of that table if they all fit. Otherwise the cells are hashed, and those that hold no molecule
take no memory and no time.
"""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import IntTriple, Row, Triple
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables.geometry import Frame

_MOST_CELLS = 2**20  # along one axis
_GOLDEN = 0x9E3779B1  # 2^32 over the golden ratio, which scatters consecutive cells evenly


class Grid(Row):
    cells: IntTriple
    per_cell: Triple
    """The number of cells along each axis, and the reciprocal of their width."""
    buckets: int
    multiplier: int
    shift: int
    """The length of the table, and the constants of `bucket_of`. The shift is 0 unless the cells are hashed."""


@kernel
def divide(sides: Any, wanted: float, narrowest: float, most_buckets: int, grid: Grid) -> float:
    """Cut a box into at most `wanted` cells, as near to cubes as it allows, and at least `narrowest` wide.

    Return their number.
    """
    width = (sides[0] * sides[1] * sides[2] / wanted) ** (1 / 3)
    thinnest, longest = min(sides[0], sides[1], sides[2]), max(sides[0], sides[1], sides[2])
    if width > thinnest:
        width = max(np.sqrt(sides[0] * sides[1] * sides[2] / thinnest / wanted), longest / wanted)
    for axis in range(3):
        grid.cells[axis] = max(1, int(sides[axis] / max(width, narrowest, longest / _MOST_CELLS)))
        grid.per_cell[axis] = grid.cells[axis] / sides[axis]
    count = grid.cells[0] * grid.cells[1] * grid.cells[2]
    grid.buckets, grid.multiplier, grid.shift = count, 1, 0
    if count > most_buckets:
        bits = int(math.log2(most_buckets))
        grid.buckets, grid.multiplier, grid.shift = 1 << bits, _GOLDEN, 32 - bits
    return float(count)


@inlined
def cell_of(frame: Frame, grid: Grid, point: Vector) -> int:
    low, cells, per_cell = frame.low, grid.cells, grid.per_cell
    i = min(max(int((point[0] - low[0]) * per_cell[0]), 0), cells[0] - 1)
    j = min(max(int((point[1] - low[1]) * per_cell[1]), 0), cells[1] - 1)
    k = min(max(int((point[2] - low[2]) * per_cell[2]), 0), cells[2] - 1)
    return (k * cells[1] + j) * cells[0] + i


@inlined
def bucket_of(cell: Any, multiplier: int, shift: int) -> Any:
    """Return the place of a cell in the table. Only the lowest 32 bits of the cell's number count."""
    product = np.uint32(np.uint64(np.uint32(np.int64(cell))) * np.uint64(np.uint32(multiplier)))
    return np.int64(np.uint32(product >> np.uint32(shift & 31)))
