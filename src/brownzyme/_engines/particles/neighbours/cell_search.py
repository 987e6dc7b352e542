"""The search for pairs among many molecules, at a cost that is linear in their number.

Each molecule of the rare population marks the cells that it can reach, and within them the slices along each axis. The
common population is then looked up there: one word for each molecule, and a distance only if all three of its slices
are marked. Cells are few, so that a molecule seldom straddles two, and the slices keep false hits rare.
"""

from typing import Any

import numpy as np
from numba import config
from numpy.typing import NDArray

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.prefetch import prefetch
from brownzyme._engines.particles.neighbours.candidates import Candidates
from brownzyme._engines.particles.neighbours.pair_search import PairSearch, add_pair
from brownzyme._engines.particles.state.cells import divide
from brownzyme._engines.particles.state.molecules import BLOCK, Molecules, position, prefetch_block, slot_of
from brownzyme._engines.particles.vectors import Vector, dot, minus, separation, vector
from brownzyme._tables.geometry import Frame

CELLS_PER_MOLECULE = 4
# A cell has 2^4 slices along x, and 2^3 along y and along z. Their bits fill one word, in that order.
_X_SHIFT, _SHIFT = 4, 3
_Y_BIT, _Z_BIT = 16, 24
_SLACK = 5e-4  # of a slice, which is far above rounding
_MOLECULE, _NEXT = range(2)
_PADDING = 1 if config.DISABLE_JIT else 16  # Plain Python would refuse the numbers in unused slots.
_CACHED = 10_000  # The marks and entries of up to so many rare molecules stay in the cache.


@inlined
def _whole_vectors(n: int) -> int:
    """Return `n` rounded up. A population's slots are a multiple of 16, so a loop may run on past its molecules."""
    return (n + _PADDING - 1) & -_PADDING


@inlined
def _covered(
    offset: float, radius: float, per_cell: float, cells: int, is_periodic: bool, shift: int
) -> tuple[Any, ...]:
    """Return an interval's lower cell, the step from that to its upper one, and a bit for each slice that it touches.

    A cell has 2^shift slices. They are counted from one cell below the space, so that truncating rounds down.
    """
    slices, top = 1 << shift, np.int32(cells - 1)
    middle = offset * (per_cell * slices) + slices
    half = min(radius * per_cell * slices + _SLACK, slices / 2 - _SLACK)
    first, last = np.int32(middle - half), np.int32(middle + half)
    lower, upper = np.int32((first >> shift) - 1), np.int32((last >> shift) - 1)
    lower = np.int32(top * is_periodic) if lower < 0 else top if lower > top else lower
    upper = np.int32(top * (not is_periodic)) if upper > top else np.int32(0) if upper < 0 else upper
    bits = np.uint32(np.uint32((2 << ((last - first) & 31)) - 1) << (first & (slices - 1)))
    return lower, np.int32(upper - lower), np.uint32((bits | (bits >> slices)) & ((1 << slices) - 1))


@kernel
def _cover_block(
    x: NDArray, y: NDArray, z: NDArray, n: int, radius: float, low: Vector, per_cell: Vector, period: Vector,
    shape: tuple[int, int, int], out: NDArray,
) -> None:  # fmt: skip
    """Write what a block of molecules reaches, in the layout of `PairSearch.reached`."""
    nx, ny, nz = shape
    for i in range(_whole_vectors(n)):
        a, da, u = _covered(x[i] - low[0], radius, per_cell[0], nx, period[0] > 0, _X_SHIFT)
        b, db, v = _covered(y[i] - low[1], radius, per_cell[1], ny, period[1] > 0, _SHIFT)
        c, dc, w = _covered(z[i] - low[2], radius, per_cell[2], nz, period[2] > 0, _SHIFT)
        out[i] = (c * ny + b) * nx + a
        out[BLOCK + i], out[2 * BLOCK + i], out[3 * BLOCK + i] = da, db * nx, dc * (nx * ny)
        out[4 * BLOCK + i] = np.int32(u | v << _Y_BIT | w << _Z_BIT)


@inlined
def _link(search: PairSearch, entry: int, cell: Any, bits: Any, molecule: int) -> None:
    """Mark some slices of a cell, and put a molecule at the head of the cell's chain."""
    words, entries, word = search.words, search.entries, np.uint64(2 * cell)
    words[word] |= bits
    entries[np.uint64(entry), _MOLECULE] = molecule
    entries[np.uint64(entry), _NEXT] = words[word + np.uint64(1)]
    words[word + np.uint64(1)] = entry


@exported
def mark_rare(search: PairSearch, molecules: Molecules, frame: Frame) -> None:
    """Mark the cells and slices that the rare molecules of the sought pair reach."""
    store, radius, grid, words = molecules.stores[search.pair.rare], search.pair.distance, search.grid, search.words
    divide(frame.sides, min(CELLS_PER_MOLECULE * store.count, 2.0**29), 2.001 * radius, grid)
    nx, ny, nz = grid.cells[0], grid.cells[1], grid.cells[2]
    words[: 2 * nx * ny * nz] = 0
    low, per_cell, period = vector(frame.low), vector(grid.per_cell), vector(frame.period)
    cells, others, owners = search.reached, search.straddled[0], search.straddled[1]
    x_steps, y_steps, z_steps, masks = cells[BLOCK:], cells[2 * BLOCK :], cells[3 * BLOCK :], cells[4 * BLOCK :]
    used = 1  # The entry 0 ends a chain.
    for block in range(0, store.count, BLOCK):
        n, slot = min(BLOCK, store.count - block), store.start + block
        x, y, z = molecules.x[slot:], molecules.y[slot:], molecules.z[slot:]
        _cover_block(x, y, z, n, radius, low, per_cell, period, (nx, ny, nz), search.reached)
        if store.count > _CACHED:
            prefetch_block(molecules, slot + BLOCK)
            for i in range(n):
                prefetch(words, 2 * cells[i])
        straddling = 0
        for i in range(n):
            _link(search, used + i, cells[i], masks[i], block + i)
            others[np.uint64(straddling)], owners[np.uint64(straddling)] = cells[i], i
            straddling += (x_steps[i] | y_steps[i] | z_steps[i]) != 0
        used += n
        # Each axis doubles the cells of the molecules that straddle it, without a branch.
        listed = straddling
        for steps in (x_steps, y_steps, z_steps):
            for at in range(listed):
                step = steps[np.uint64(owners[at])]
                others[np.uint64(listed)], owners[np.uint64(listed)] = others[at] + step, owners[at]
                listed += step != 0
        for at in range(np.uint64(straddling), np.uint64(listed)):
            _link(search, used, others[at], masks[np.uint64(owners[at])], block + owners[at])
            used += 1


@inlined
def _slice(offset: float, per_cell: float, cells: int, shift: int) -> tuple[Any, Any]:
    """Return a point's cell along one axis, and the bit of its slice."""
    raw, top = np.int32(offset * (per_cell * (1 << shift))), np.int32((cells << shift) - 1)
    at = np.uint32(top if raw > top else np.int32(0) if raw < 0 else raw)
    return at >> shift, np.uint32(1 << (at & ((1 << shift) - 1)))


@inlined
def _cell(offset: Vector, per_cell: Vector, shape: tuple[int, int, int]) -> tuple[Any, Any]:
    """Return the cell of a displacement from the lowest corner, and the bits of its three slices."""
    a, u = _slice(offset[0], per_cell[0], shape[0], _X_SHIFT)
    b, v = _slice(offset[1], per_cell[1], shape[1], _SHIFT)
    c, w = _slice(offset[2], per_cell[2], shape[2], _SHIFT)
    return np.int32((c * shape[1] + b) * shape[0] + a), np.int32(u | v << _Y_BIT | w << _Z_BIT)


@exported
def look_up_range(search: PairSearch, molecules: Molecules, frame: Frame, first: int, last: int, thread: int) -> int:
    """List in `close`, from `first` on, the common molecules up to `last` that have a partner. Return their number."""
    grid, words, entries = search.grid, search.words, search.entries
    low, per_cell, shape = vector(frame.low), vector(grid.per_cell), (grid.cells[0], grid.cells[1], grid.cells[2])
    cells, hits, found = search.cells[thread], search.hits[thread], search.close[first:]
    is_large = molecules.stores[search.pair.rare].count > _CACHED
    listed = 0
    for block in range(first, last, BLOCK):
        n, slot = min(BLOCK, last - block), slot_of(molecules, search.pair.common, block)
        x, y, z = molecules.x[slot:], molecules.y[slot:], molecules.z[slot:]
        for i in range(_whole_vectors(n)):
            cells[i], cells[BLOCK + i] = _cell(minus((x[i], y[i], z[i]), low), per_cell, shape)
        if is_large:
            prefetch_block(molecules, slot + BLOCK)
            for i in range(n):
                prefetch(words, 2 * cells[i])
        count = 0
        for i in range(n):
            hits[np.uint64(count)] = i
            count += np.int32(cells[BLOCK + i] & ~words[np.uint64(2 * cells[i])]) == 0
        for i in hits[:count]:
            if is_large:
                prefetch(entries, 2 * words[2 * cells[i] + 1])
            if is_large or _next_partner(search, molecules, frame, block + i, _first_entry(search, cells[i])):
                found[listed] = block + i
                listed += 1
    if not is_large:
        return listed
    # Among many molecules, one more pass asks for the memory that the last will read.
    for index in found[:listed]:
        entry = _first_entry_of(search, molecules, frame, index)
        for coordinates in (molecules.x, molecules.y, molecules.z):
            prefetch(coordinates, slot_of(molecules, search.pair.rare, entries[entry, _MOLECULE]))
        prefetch(entries, 2 * entries[entry, _NEXT])
    close = 0
    for index in found[:listed]:
        found[close] = index
        close += _next_partner(search, molecules, frame, index, _first_entry_of(search, molecules, frame, index)) != 0
    return close


@inlined
def _first_entry(search: PairSearch, cell: Any) -> Any:
    return np.uint64(search.words[np.uint64(2 * cell + 1)])


@inlined
def _first_entry_of(search: PairSearch, molecules: Molecules, frame: Frame, index: int) -> Any:
    """Return the start of the chain in the cell of a common molecule."""
    grid = search.grid
    offset = minus(position(molecules, slot_of(molecules, search.pair.common, index)), vector(frame.low))
    return _first_entry(search, _cell(offset, vector(grid.per_cell), (grid.cells[0], grid.cells[1], grid.cells[2]))[0])


@inlined
def _next_partner(search: PairSearch, molecules: Molecules, frame: Frame, index: int, entry: Any) -> Any:
    """Return the first entry of a chain, from a given one on, that is a partner of a common molecule, or else 0."""
    pair, entries = search.pair, search.entries
    point = position(molecules, slot_of(molecules, pair.common, index))
    while entry:
        other = entries[entry, _MOLECULE]
        if pair.rare != pair.common or other < index:
            apart = separation(frame, point, position(molecules, slot_of(molecules, pair.rare, other)))
            if dot(apart, apart) < pair.distance * pair.distance:
                break
        entry = np.uint64(entries[entry, _NEXT])
    return entry


@exported
def list_partners(
    search: PairSearch, candidates: Candidates, molecules: Molecules, frame: Frame, first: int, count: int
) -> None:
    """List as candidates the pairs of so many `close` molecules, from `first` on."""
    for index in search.close[first : first + count]:
        entry = _next_partner(search, molecules, frame, index, _first_entry_of(search, molecules, frame, index))
        while entry:
            add_pair(candidates, search.pair, search.entries[entry, _MOLECULE], index)
            entry = _next_partner(search, molecules, frame, index, np.uint64(search.entries[entry, _NEXT]))
