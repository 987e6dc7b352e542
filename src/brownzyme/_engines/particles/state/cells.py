"""A cell list for each population: a grid whose cells each hold a linked chain of molecules."""

from typing import Any

import numpy as np

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import Int32s, IntTriple, Row, Struct, Table, Triple
from brownzyme._engines.particles.state.molecules import HOLE, Molecules, position
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables.geometry import Frame
from brownzyme._tables.populations import Population

CELLS_PER_SLOT = 3
FEW = 24
"""Up to this count, looking at every molecule is quicker than a grid."""
_FEW_CLUSTERED = 100  # The same for a cluster, which a grid over the whole space does not divide.
_CELLS_PER_MOLECULE = 1.0
_LARGEST_DOMAIN = 0.3  # of the mean spacing, so that a search for protective domains stays within the adjacent cells


class Grid(Row):
    cells: IntTriple
    per_cell: Triple
    """The number of cells along each axis, and the reciprocal of their width."""
    sized_for: int
    """The count for which the cells were chosen."""
    largest_domain: float
    """The largest radius of a protective domain, which a search must allow for."""
    is_linked: bool
    """Whether the chains are up to date."""


class CellLists(Struct):
    grids: Table[Grid]
    """One for each population."""
    heads: Int32s
    """The first molecule of each cell. A population's cells begin at CELLS_PER_SLOT times its first slot."""
    after: Int32s
    before: Int32s
    cell: Int32s
    """For each slot: the next molecule in its cell, the one before, and that cell."""
    gathered: Int32s
    """The molecules that `gather` has found."""


@kernel
def divide(sides: Any, wanted: float, narrowest: float, grid: Grid) -> None:
    """Cut a box into at most `wanted` cells, as near to cubes as it allows, and at least `narrowest` wide."""
    width = (sides[0] * sides[1] * sides[2] / wanted) ** (1 / 3)
    thinnest, longest = min(sides[0], sides[1], sides[2]), max(sides[0], sides[1], sides[2])
    if width > thinnest:
        width = max(np.sqrt(sides[0] * sides[1] * sides[2] / thinnest / wanted), longest / wanted)
    for axis in range(3):
        grid.cells[axis] = max(1, int(sides[axis] / max(width, narrowest)))
        grid.per_cell[axis] = grid.cells[axis] / sides[axis]


@inlined
def cell_of(frame: Frame, grid: Grid, point: Vector) -> int:
    low, cells, per_cell = frame.low, grid.cells, grid.per_cell
    i = min(max(int((point[0] - low[0]) * per_cell[0]), 0), cells[0] - 1)
    j = min(max(int((point[1] - low[1]) * per_cell[1]), 0), cells[1] - 1)
    k = min(max(int((point[2] - low[2]) * per_cell[2]), 0), cells[2] - 1)
    return (k * cells[1] + j) * cells[0] + i


@kernel
def link(lists: CellLists, start: int, index: int, cell: int) -> None:
    """Put a molecule at the head of a cell's chain. `start` is the first slot of its population."""
    slot, head = start + index, CELLS_PER_SLOT * start + cell
    following = lists.heads[head]
    lists.cell[slot] = cell
    lists.after[slot] = following
    lists.before[slot] = -1
    if following >= 0:
        lists.before[start + following] = index
    lists.heads[head] = index


@kernel
def unlink(lists: CellLists, start: int, index: int) -> None:
    """Take a molecule out of its cell's chain."""
    before, after = lists.before[start + index], lists.after[start + index]
    if before >= 0:
        lists.after[start + before] = after
    else:
        lists.heads[CELLS_PER_SLOT * start + lists.cell[start + index]] = after
    if after >= 0:
        lists.before[start + after] = before


@exported
def build_cells(lists: CellLists, molecules: Molecules, frame: Frame, population: int, traits: Population) -> None:
    """Choose cells for a population's present count and link its molecules, unless they are few."""
    store, grid, sides = molecules.stores[population], lists.grids[population], frame.sides
    grid.sized_for = store.count
    grid.is_linked = store.count > (_FEW_CLUSTERED if traits.is_clustered else FEW)
    grid.largest_domain = max(sides[0], sides[1], sides[2])
    if not grid.is_linked:
        return
    if not traits.has_unbounded_domains:
        grid.largest_domain = _LARGEST_DOMAIN * (traits.measure / store.count) ** (1 / 3)
    per_molecule = float(CELLS_PER_SLOT)
    if traits.dimension == 3:
        per_molecule = min(_CELLS_PER_MOLECULE * sides[0] * sides[1] * sides[2] / traits.measure, per_molecule)
    divide(sides, per_molecule * store.count, 0.0, grid)
    first = CELLS_PER_SLOT * store.start
    lists.heads[first : first + grid.cells[0] * grid.cells[1] * grid.cells[2]] = -1
    for index in range(store.end):
        if molecules.ids[store.start + index] != HOLE:
            link(lists, store.start, index, cell_of(frame, grid, position(molecules, store.start + index)))


@inlined
def _covered(frame: Frame, grid: Grid, axis: int, centre: float, radius: float) -> tuple[int, int]:
    """Return the first cell and the number of cells that an interval covers. They may run past a periodic wall."""
    cells, offset = grid.cells[axis], centre - frame.low[axis]
    first = int(np.floor((offset - radius) * grid.per_cell[axis]))
    last = int(np.floor((offset + radius) * grid.per_cell[axis]))
    if not frame.period[axis]:
        first, last = min(max(first, 0), cells - 1), min(last, cells - 1)
    elif last - first >= cells - 1:
        return 0, cells
    return first + cells if first < 0 else first, last - first + 1


@exported
def gather(lists: CellLists, molecules: Molecules, frame: Frame, population: int, point: Vector, radius: float) -> int:
    """List in `gathered` each molecule of a population within a radius, and perhaps others. Return their number."""
    store, grid, found = molecules.stores[population], lists.grids[population], lists.gathered
    count = 0
    if not grid.is_linked:
        for index in range(store.end):
            found[count] = index
            count += molecules.ids[store.start + index] != HOLE
        return count
    heads, after = lists.heads[CELLS_PER_SLOT * store.start :], lists.after[store.start :]
    nx, ny, nz = grid.cells[0], grid.cells[1], grid.cells[2]
    i0, di = _covered(frame, grid, 0, point[0], radius)
    j0, dj = _covered(frame, grid, 1, point[1], radius)
    k0, dk = _covered(frame, grid, 2, point[2], radius)
    # The head of each cell is listed first, and then the rest of each chain, so that no branch can be mispredicted.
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
