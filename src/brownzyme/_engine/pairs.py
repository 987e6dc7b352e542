"""The stepped engine's pair search, at a cost linear in the molecules.

The cells that each molecule of the rarer kind can reach are marked in a bitmap. The commoner kind is then looked
up in it: one bit a molecule, and a distance only on a hit.
"""

from typing import Any

import numpy as np

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._compiled.prefetch import prefetch
from brownzyme._engine.candidates import add_candidate
from brownzyme._engine.geometry import dot, separation, vector
from brownzyme._engine.grid import divide, position, prefetch_places
from brownzyme._engine.neighbours import squared_distances
from brownzyme._engine.world import BLOCK, MARKS_PER_MOLECULE, World

_CELL, _MOLECULE, _NEXT = range(3)
_CACHED = 10_000  # up to this many of the rarer kind, their marks and entries stay in the cache


@kernel
def scan_or_mark(w: World, index: int) -> bool:
    """Find a pair's candidates directly if they are few. Otherwise mark the rarer kind, and return True."""
    pair, grid = w.pairs[index], w.mark_grid[0]
    swap = w.stores[pair.a].count > w.stores[pair.b].count
    grid.pair, grid.rare, grid.common = index, pair.b if swap else pair.a, pair.a if swap else pair.b
    rare, common = w.stores[grid.rare], w.stores[grid.common]
    w.clock[0].effort += 10 * rare.count + common.count
    if rare.count > 3 and rare.count * common.count > 400:
        _mark(w, rare, pair.reach)
        return True
    distances, within = w.distances[0], pair.reach * pair.reach
    for one in range(rare.count):
        for block in range(one + 1 if pair.a == pair.b else 0, common.count, BLOCK):
            n = min(BLOCK, common.count - block)
            if squared_distances(w, common.start + block, n, position(w, rare.start + one), True, within, distances):
                for i in range(n):
                    if distances[i] < within:
                        add_candidate(w, index, block + i if swap else one, one if swap else block + i)
    return False


@inlined
def _reached(offset: float, reach: float, per_cell: float, cells: int, periodic: bool) -> tuple[Any, Any]:
    """The cell at the lower end of an interval, and the step from it to the one at the upper end."""
    lower, upper, last = np.floor((offset - reach) * per_cell), np.floor((offset + reach) * per_cell), cells - 1.0
    lower = (last if periodic else 0.0) if lower < 0 else min(lower, last)
    upper = (0.0 if periodic else last) if upper > last else upper
    return lower, upper - lower


@kernel
def _mark(w: World, store: Any, reach: float) -> None:
    """Even entries of `w.marks` are 32 cells' bits. Odd ones start the chain of entries for those cells."""
    setup, grid, marks, entries = w.setup[0], w.mark_grid[0], w.marks, w.entries
    divide(setup.sides, min(MARKS_PER_MOLECULE * store.count, 2.0**30), 2.001 * reach, grid.cells, grid.per_cell)
    nx, ny, nz = grid.cells[0], grid.cells[1], grid.cells[2]
    marks[: (nx * ny * nz // 32 + 1) * 2] = 0
    low, per_cell, period = vector(setup.low), vector(grid.per_cell), vector(setup.period)
    scratch, used = w.integers[0], 1
    cells, x_steps, y_steps, z_steps = scratch, scratch[BLOCK:], scratch[2 * BLOCK :], scratch[3 * BLOCK :]
    for block in range(0, store.count, BLOCK):
        n, slot = min(BLOCK, store.count - block), store.start + block
        x, y, z = w.x[slot:], w.y[slot:], w.z[slot:]
        for i in range(n):
            a, da = _reached(x[i] - low[0], reach, per_cell[0], nx, period[0] > 0)
            b, db = _reached(y[i] - low[1], reach, per_cell[1], ny, period[1] > 0)
            c, dc = _reached(z[i] - low[2], reach, per_cell[2], nz, period[2] > 0)
            cells[i], x_steps[i] = np.int32((c * ny + b) * nx + a), np.int32(da)
            y_steps[i], z_steps[i] = np.int32(db * nx), np.int32(dc * nx * ny)
        # Each axis doubles the entries of the molecules that straddle it, without a branch.
        first = used
        for i in range(n):
            entries[np.uint64(used), _CELL], entries[np.uint64(used), _MOLECULE] = cells[i], block + i
            used += 1
        for steps in (x_steps, y_steps, z_steps):
            for entry in range(np.uint64(first), np.uint64(used)):
                molecule = entries[entry, _MOLECULE]
                step = steps[np.uint64(molecule - block)]
                entries[np.uint64(used), _CELL] = entries[entry, _CELL] + step
                entries[np.uint64(used), _MOLECULE] = molecule
                used += step != 0
        if store.count > _CACHED:
            prefetch_places(w, slot + BLOCK)
            for entry in range(np.uint64(first), np.uint64(used)):
                prefetch(marks, (entries[entry, _CELL] >> 5) * 2)
        for entry in range(np.uint64(first), np.uint64(used)):
            cell = entries[entry, _CELL]
            word = np.uint64((cell >> 5) * 2)
            marks[word] |= 1 << (cell & 31)
            entries[entry, _NEXT], marks[word + np.uint64(1)] = marks[word + np.uint64(1)], entry


@inlined
def _cell(offset: tuple[float, float, float], per_cell: Any, cells: Any) -> Any:
    a = min(np.trunc(offset[0] * per_cell[0]), cells[0] - 1.0)
    b = min(np.trunc(offset[1] * per_cell[1]), cells[1] - 1.0)
    c = min(np.trunc(offset[2] * per_cell[2]), cells[2] - 1.0)
    return np.int32((c * cells[1] + b) * cells[0] + a)


@kernel
def probe_run(w: World, first: int, last: int, thread: int) -> int:
    """List in `w.found`, from `first`, those of the commoner kind that have a partner within reach."""
    grid, low, marks, entries = w.mark_grid[0], vector(w.setup[0].low), w.marks, w.entries
    per_cell, shape = vector(grid.per_cell), (1.0 * grid.cells[0], 1.0 * grid.cells[1], 1.0 * grid.cells[2])
    cells, hits, found, listed = w.integers[thread], w.integers[thread, BLOCK:], w.found[first:], 0
    large = w.stores[grid.rare].count > _CACHED
    for block in range(first, last, BLOCK):
        n, slot = min(BLOCK, last - block), w.stores[grid.common].start + block
        x, y, z, count = w.x[slot:], w.y[slot:], w.z[slot:], 0
        for i in range(n):
            cells[i] = _cell((x[i] - low[0], y[i] - low[1], z[i] - low[2]), per_cell, shape)
        if large:
            prefetch_places(w, slot + BLOCK)
            for i in range(n):
                prefetch(marks, (cells[i] >> 5) * 2)
        for i in range(n):
            hits[np.uint64(count)] = i
            count += (marks[np.uint64((cells[i] >> 5) * 2)] >> (cells[i] & 31)) & 1
        for i in hits[:count]:
            if large:
                prefetch(entries, 3 * marks[(cells[i] >> 5) * 2 + 1])
            if large or _partners(w, block + i, cells[i], False):
                found[listed] = block + i
                listed += 1
    if not large:
        return listed
    # Each pass asks for what the next will read.
    for index in found[:listed]:
        entry = marks[(_cell_of(w, index) >> 5) * 2 + 1]
        for coordinates in (w.x, w.y, w.z):
            prefetch(coordinates, w.stores[grid.rare].start + entries[entry, _MOLECULE])
        prefetch(entries, 3 * entries[entry, _NEXT])
    close = 0
    for index in found[:listed]:
        found[close] = index
        close += _partners(w, index, _cell_of(w, index), False)
    return close


@inlined
def _cell_of(w: World, index: int) -> Any:
    grid, low = w.mark_grid[0], w.setup[0].low
    x, y, z = position(w, w.stores[grid.common].start + index)
    return _cell((x - low[0], y - low[1], z - low[2]), grid.per_cell, grid.cells)


@kernel
def list_partners(w: World, index: int) -> None:
    """Make candidates of one molecule of the commoner kind and each partner within its reach."""
    _partners(w, index, _cell_of(w, index), True)


@inlined
def _partners(w: World, index: int, cell: Any, listing: bool) -> bool:
    grid, entries = w.mark_grid[0], w.entries
    pair, point = w.pairs[grid.pair], position(w, w.stores[grid.common].start + index)
    entry = np.uint64(w.marks[np.uint64((cell >> 5) * 2 + 1)])
    while entry:
        other = entries[entry, _MOLECULE] + 0
        if entries[entry, _CELL] == cell and (pair.a != pair.b or other < index):
            apart = separation(w, point, position(w, w.stores[grid.rare].start + other))
            if dot(apart, apart) < pair.reach * pair.reach:
                if not listing:
                    return True
                swap = grid.rare != pair.a
                add_candidate(w, grid.pair, index if swap else other, other if swap else index)
        entry = np.uint64(entries[entry, _NEXT])
    return False
