"""A cell list for each population: a grid whose buckets each hold a linked chain of molecules."""

import numpy as np

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import Int32s, Ints, Row, Struct, Table
from brownzyme._engines.particles.state.grid import Grid, bucket_of, cell_of, divide
from brownzyme._engines.particles.state.molecules import HOLE, Molecules, position
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables.geometry import Frame
from brownzyme._tables.populations import IN_DOMAINS, Population

CELLS_PER_SLOT = 3
FEW = 24
"""Up to this count, looking at every molecule is quicker than a grid."""
_FEW_CLUSTERED = 100  # The same for a cluster, which a grid over the whole space does not divide.
_CELLS_PER_MOLECULE = 1.0
_LARGEST_DOMAIN = 0.3  # of the mean spacing, so that a search for protective domains stays within the adjacent cells
_CROWDED, _SPARSE, _FINER = 0.85, 0.2, 8.0
"""If more of the molecules than the first share follow another in their cell, there are `_FINER` times the cells. If
fewer than the second do, the next list has that many times fewer."""


class Listing(Row):
    """The state of one population's cell list."""

    is_linked: bool
    """Whether the chains are up to date."""
    sized_for: int
    """The count for which the cells were chosen."""
    zoom: int
    """How often the cells have been made finer, since the molecules fill only a part of the space."""
    largest_domain: float
    """The largest radius of a protective domain, which a search must allow for."""


class CellLists(Struct):
    grids: Table[Grid]
    listings: Table[Listing]
    """Each has a row for each population."""
    heads: Int32s
    """The first molecule of each bucket. A population's buckets begin at CELLS_PER_SLOT times its first slot."""
    after: Int32s
    before: Int32s
    cell: Ints
    """For each slot: the next molecule in its bucket, the one before, and its cell."""
    gathered: Int32s
    """The molecules that `gather` has found."""


@inlined
def _head(grid: Grid, start: int, cell: int) -> int:
    return CELLS_PER_SLOT * start + bucket_of(cell, grid.multiplier, grid.shift)


@kernel
def link(lists: CellLists, grid: Grid, start: int, index: int, cell: int) -> None:
    """Put a molecule at the head of a cell's chain. `start` is the first slot of its population."""
    slot, head = start + index, _head(grid, start, cell)
    following = lists.heads[head]
    lists.cell[slot] = cell
    lists.after[slot] = following
    lists.before[slot] = -1
    if following >= 0:
        lists.before[start + following] = index
    lists.heads[head] = index


@kernel
def unlink(lists: CellLists, grid: Grid, start: int, index: int) -> None:
    """Take a molecule out of its cell's chain."""
    before, after = lists.before[start + index], lists.after[start + index]
    if before >= 0:
        lists.after[start + before] = after
    else:
        lists.heads[_head(grid, start, lists.cell[start + index])] = after
    if after >= 0:
        lists.before[start + after] = before


@exported
def build_cells(lists: CellLists, molecules: Molecules, frame: Frame, population: int, traits: Population) -> None:
    """Choose cells for a population's present count and link its molecules, unless they are few."""
    store, grid, sides = molecules.stores[population], lists.grids[population], frame.sides
    listing = lists.listings[population]
    listing.sized_for = store.count
    listing.is_linked = store.count > (_FEW_CLUSTERED if traits.is_clustered else FEW)
    listing.largest_domain = max(sides[0], sides[1], sides[2])
    if not listing.is_linked:
        return
    if not traits.has_unbounded_domains:
        listing.largest_domain = _LARGEST_DOMAIN * (traits.measure / store.count) ** (1 / 3)
    per_molecule = float(CELLS_PER_SLOT)
    if traits.dimension == 3:
        per_molecule = min(_CELLS_PER_MOLECULE * sides[0] * sides[1] * sides[2] / traits.measure, per_molecule)
    tried = 0.0
    while True:
        wanted = per_molecule * store.count * _FINER**listing.zoom
        cells = divide(sides, wanted, 0.0, CELLS_PER_SLOT * store.count, grid)
        if cells == tried:
            listing.zoom -= 1  # The cells are as fine as they can be.
            return
        crowded, tried = _link_all(lists, molecules, frame, population) / store.count, cells
        # A search among protective domains covers the same distance however fine the cells are.
        if crowded <= _CROWDED or traits.motion == IN_DOMAINS:
            listing.zoom -= listing.zoom > 0 and crowded < _SPARSE
            return
        listing.zoom += 1


@kernel
def _link_all(lists: CellLists, molecules: Molecules, frame: Frame, population: int) -> int:
    """Link a population's molecules, and return how many of them follow another of the same cell."""
    store, grid = molecules.stores[population], lists.grids[population]
    first, crowded = CELLS_PER_SLOT * store.start, 0
    lists.heads[first : first + grid.buckets] = -1
    for index in range(store.end):
        if molecules.ids[store.start + index] != HOLE:
            cell = cell_of(frame, grid, position(molecules, store.start + index))
            link(lists, grid, store.start, index, cell)
            following = lists.after[store.start + index]
            crowded += (following >= 0) & (lists.cell[store.start + max(following, 0)] == cell)
    return crowded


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
    if not lists.listings[population].is_linked or (grid.shift and cells_within(grid, radius) > store.count):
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
                cell = row + (i - nx if i >= nx else i)
                if grid.shift:
                    count = _gather_hashed(lists, grid, store.start, cell, count)
                else:
                    found[count] = head = heads[np.uint64(cell)]
                    count += head >= 0
    done = count if grid.shift else 0
    while done < count:
        found[count] = following = after[np.uint64(found[done])]
        count += following >= 0
        done += 1
    return count


@inlined
def _gather_hashed(lists: CellLists, grid: Grid, start: int, cell: int, count: int) -> int:
    """Add the molecules of one cell to so many that have been gathered, and return the new number."""
    index = lists.heads[_head(grid, start, cell)]
    while index >= 0:
        lists.gathered[count] = index
        count += lists.cell[start + index] == cell
        index = lists.after[start + index]
    return count


@inlined
def cells_within(grid: Grid, radius: float) -> float:
    """Return about how many cells the cube around a sphere covers."""
    count = 1.0
    for axis in range(3):
        count *= min(2 * radius * grid.per_cell[axis] + 1, grid.cells[axis])
    return count
