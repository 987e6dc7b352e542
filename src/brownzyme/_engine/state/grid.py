"""A grid of linked cells for each kind, sized by its own count."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.layout import VECTOR, record
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.state.molecules import HOLE, Molecules, position
from brownzyme._engine.vectors import Vector

CELLS_PER_SLOT = 3
FEW = 24
"""Up to this count, looking at every molecule beats a grid."""
_FEW_CLUSTERED = 100  # a grid over the whole space does not divide one cluster
_CELLS_PER_MOLECULE = 1.0
_WIDEST = 0.3  # of the mean spacing, so that a search for domains stays within the next cells

LATTICE = record(
    cells=("i8", 3),
    per_cell=VECTOR,
    gridded_count="i8",
    widest="f8",  # the largest domain that a search must allow for
    linked="?",  # whether the chains are current
)


class Grid(NamedTuple):
    lattices: NDArray
    """By kind."""
    heads: NDArray
    """The first molecule of each cell. A kind's cells begin at CELLS_PER_SLOT times its first slot."""
    after: NDArray
    """By slot: the next in its cell, the one before, and the cell."""
    before: NDArray
    cell: NDArray
    gathered: NDArray
    """What `gather` found."""


@kernel
def divide(size: Any, wanted: float, narrowest: float, lattice: Any) -> None:
    """Choose at most `wanted` cells, as near to cubes as the box allows and at least `narrowest` wide."""
    width = (size[0] * size[1] * size[2] / wanted) ** (1 / 3)
    thinnest, longest = min(size[0], size[1], size[2]), max(size[0], size[1], size[2])
    if width > thinnest:
        width = max(np.sqrt(size[0] * size[1] * size[2] / thinnest / wanted), longest / wanted)
    for axis in range(3):
        lattice.cells[axis] = max(1, int(size[axis] / max(width, narrowest)))
        lattice.per_cell[axis] = lattice.cells[axis] / size[axis]


@inlined
def cell_of(frame: Any, lattice: Any, point: Vector) -> int:
    low, cells, per_cell = frame.low, lattice.cells, lattice.per_cell
    i = min(max(int((point[0] - low[0]) * per_cell[0]), 0), cells[0] - 1)
    j = min(max(int((point[1] - low[1]) * per_cell[1]), 0), cells[1] - 1)
    k = min(max(int((point[2] - low[2]) * per_cell[2]), 0), cells[2] - 1)
    return (k * cells[1] + j) * cells[0] + i


@kernel
def link(grid: Grid, start: int, index: int, cell: int) -> None:
    """`start` is the kind's first slot."""
    slot, head = start + index, CELLS_PER_SLOT * start + cell
    grid.cell[slot], grid.after[slot], grid.before[slot] = cell, grid.heads[head], -1
    if grid.heads[head] >= 0:
        grid.before[start + grid.heads[head]] = index
    grid.heads[head] = index


@kernel
def unlink(grid: Grid, start: int, index: int) -> None:
    before, after = grid.before[start + index], grid.after[start + index]
    if before >= 0:
        grid.after[start + before] = after
    else:
        grid.heads[CELLS_PER_SLOT * start + grid.cell[start + index]] = after
    if after >= 0:
        grid.before[start + after] = before


@kernel
def build(grid: Grid, molecules: Molecules, frame: Any, kind: int, traits: Any, clustered: bool) -> None:
    """`traits` is the kind's row of the tables."""
    store, lattice, size = molecules.stores[kind], grid.lattices[kind], frame.sides
    lattice.gridded_count, lattice.linked = store.count, store.count > (_FEW_CLUSTERED if clustered else FEW)
    lattice.widest = max(size[0], size[1], size[2])
    if lattice.linked:
        if not traits.roams:
            lattice.widest = _WIDEST * (traits.volume / store.count) ** (1 / 3)
        density = min(_CELLS_PER_MOLECULE * size[0] * size[1] * size[2] / traits.volume, CELLS_PER_SLOT)
        density = CELLS_PER_SLOT if traits.flat else density
        divide(size, density * store.count, 0.0, lattice)
        first = CELLS_PER_SLOT * store.start
        grid.heads[first : first + lattice.cells[0] * lattice.cells[1] * lattice.cells[2]] = -1
        for index in range(store.end):
            if molecules.ids[store.start + index] != HOLE:
                link(grid, store.start, index, cell_of(frame, lattice, position(molecules, store.start + index)))


@inlined
def _span(frame: Any, lattice: Any, axis: int, at: float, reach: float) -> tuple[int, int]:
    """The first cell and the number of cells that an interval covers. They may run past a periodic wall."""
    cells, offset = lattice.cells[axis], at - frame.low[axis]
    first = int(np.floor((offset - reach) * lattice.per_cell[axis]))
    last = int(np.floor((offset + reach) * lattice.per_cell[axis]))
    if not frame.period[axis]:
        first, last = min(max(first, 0), cells - 1), min(last, cells - 1)
    elif last - first >= cells - 1:
        return 0, cells
    return first + cells if first < 0 else first, last - first + 1


@kernel
def gather(grid: Grid, molecules: Molecules, frame: Any, kind: int, point: Vector, reach: float) -> int:
    """List in `grid.gathered` every molecule of a kind whose stored place is within `reach`, and maybe others."""
    store, lattice, found, count = molecules.stores[kind], grid.lattices[kind], grid.gathered, 0
    if not lattice.linked:
        for index in range(store.end):
            found[count] = index
            count += molecules.ids[store.start + index] != HOLE
        return count
    heads, after = grid.heads[CELLS_PER_SLOT * store.start :], grid.after[store.start :]
    nx, ny, nz = lattice.cells[0], lattice.cells[1], lattice.cells[2]
    (i0, di), (j0, dj) = _span(frame, lattice, 0, point[0], reach), _span(frame, lattice, 1, point[1], reach)
    k0, dk = _span(frame, lattice, 2, point[2], reach)
    # First the head of each cell, then the rest of each chain: neither loop has a branch to mispredict.
    for k in range(k0, k0 + dk):
        for j in range(j0, j0 + dj):
            row = ((k - nz if k >= nz else k) * ny + (j - ny if j >= ny else j)) * nx
            for i in range(i0, i0 + di):
                found[count] = head = heads[np.uint64(row + (i - nx if i >= nx else i))]
                count += head >= 0
    done = 0
    while done < count:
        found[count] = following = after[np.uint64(found[done])]
        count += following >= 0
        done += 1
    return count
