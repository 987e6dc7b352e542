"""Marks the places that some molecules can reach, so that their partners are found at a cost that is linear.

Each molecule marks the cells that it can reach, and within them the slices along each axis. Cells are few, so that a
molecule seldom straddles two, and the slices keep false hits rare. Where the molecules fill only a part of the space,
the cells are made finer and are hashed, so empty space costs nothing.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.prefetch import prefetch
from brownzyme._compiled.structs import Table
from brownzyme._engines.particles.neighbours.pair_search import Entry, Marks, PairSearch
from brownzyme._engines.particles.state.grid import bucket_of, divide
from brownzyme._engines.particles.state.molecules import BLOCK, Molecules, whole_vectors
from brownzyme._engines.particles.vectors import Vector, vector
from brownzyme._tables.geometry import Frame

BUCKETS_PER_MOLECULE = 8
"""The most that the table of a grid has."""
X_SHIFT, SHIFT = 4, 3
Y_BIT, Z_BIT = 16, 24
"""A cell has 2^4 slices along x, and 2^3 along y and along z. Their bits fill one word, in that order."""
CACHED = 10_000
"""The marks of up to so many molecules stay in the cache."""
SPARE_SHARE, SPARE_MOLECULES = 0.5, 64
"""Marks that are kept take in so many new molecules, before they are made afresh."""
_CELLS_PER_MOLECULE = 4
_SLACK = 5e-4  # of a slice, which is far above rounding
_CROWDED = 0.6  # If more of the molecules than this find their cell marked already, the cells are made finer.
_FEW = 16  # So many may do that in any case.
_FINER = 8.0
_RETRY = 256  # Coarser cells are tried after so many markings, since the molecules may have spread.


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
    staged: NDArray, n: int, low: Vector, per_cell: Vector, period: Vector, shape: tuple[int, int, int], out: NDArray
) -> None:
    """Write what a block of molecules reaches, in the layout of `PairSearch.reached`."""
    nx, ny, nz = shape
    for i in range(whole_vectors(n)):
        radius = staged[3 * BLOCK + i]
        a, da, u = _covered(staged[i] - low[0], radius, per_cell[0], nx, period[0] > 0, X_SHIFT)
        b, db, v = _covered(staged[BLOCK + i] - low[1], radius, per_cell[1], ny, period[1] > 0, SHIFT)
        c, dc, w = _covered(staged[2 * BLOCK + i] - low[2], radius, per_cell[2], nz, period[2] > 0, SHIFT)
        out[i] = np.int32((c * ny + b) * nx + a)
        out[BLOCK + i], out[2 * BLOCK + i], out[3 * BLOCK + i] = da, np.int32(db * nx), np.int32(dc * (nx * ny))
        out[4 * BLOCK + i] = np.int32(u | v << Y_BIT | w << Z_BIT)


@inlined
def _link(
    words: NDArray, entries: Table[Entry], twice: int, entry: int, bucket: Any, bits: Any, staged_as: NDArray, i: Any
) -> bool:
    """Mark some slices of a cell, and put a staged molecule at the head of its chain. Return whether that had one."""
    word, own = np.uint64(2 * bucket), entries[np.uint64(entry)]
    marked, following = words[word], words[word + np.uint64(1)]
    if twice:
        words[word + np.uint64(twice)] |= marked & bits
    words[word], words[word + np.uint64(1)] = marked | bits, entry
    own.column, own.index = staged_as[np.uint64(i)], staged_as[np.uint64(BLOCK + i)]
    own.slices, own.following = bits, following
    return following != 0


@kernel
def _stage(
    search: PairSearch, marks: Marks, molecules: Molecules, frame: Frame, column: int, member: int,
    first: int, last: int,
) -> None:  # fmt: skip
    """Copy a member's molecules from the index `first` to `last`, and mark each block of copies that is then full."""
    own, state = search.tables.members[member], marks.state
    start, reach = molecules.stores[own.population].start, own.reach
    while first < last:
        n, staged, staged_as = (
            min(last - first, BLOCK - state.staged),
            search.staged[state.staged :],
            search.staged_as[state.staged :],
        )
        x, y, z = molecules.x[start + first :], molecules.y[start + first :], molecules.z[start + first :]
        for i in range(n):
            staged[i], staged[BLOCK + i], staged[2 * BLOCK + i], staged[3 * BLOCK + i] = x[i], y[i], z[i], reach
        for i in range(n):
            staged_as[i], staged_as[BLOCK + i] = column, first + i
        state.staged += n
        first += n
        if state.staged == BLOCK:
            _mark_staged(search, marks, frame)


@kernel
def _mark_staged(search: PairSearch, marks: Marks, frame: Frame) -> None:
    state, grid, cells = marks.state, marks.grid, search.reached
    words, entries, twice, n = marks.words, marks.entries, state.twice, state.staged
    low, per_cell, shape = vector(frame.low), vector(grid.per_cell), (grid.cells[0], grid.cells[1], grid.cells[2])
    _cover_block(search.staged, n, low, per_cell, vector(frame.period), shape, cells)
    multiplier, shift = grid.multiplier, grid.shift
    x_steps, y_steps, z_steps, masks = cells[BLOCK:], cells[2 * BLOCK :], cells[3 * BLOCK :], cells[4 * BLOCK :]
    if state.sized_for > CACHED:
        for i in range(n):
            prefetch(words, 2 * bucket_of(cells[i], multiplier, shift))
    others, owners, used, staged_as = search.straddled[0], search.straddled[1], state.entries, search.staged_as
    straddling = crowded = 0
    for i in range(n):
        crowded += _link(
            words, entries, twice, used + i, bucket_of(cells[i], multiplier, shift), masks[i], staged_as, i
        )
        others[np.uint64(straddling)], owners[np.uint64(straddling)] = cells[i], i
        straddling += (x_steps[i] | y_steps[i] | z_steps[i]) != 0
    used += n
    # Each axis doubles the cells of the molecules that straddle it, without a branch.
    listed = straddling
    for steps in (x_steps, y_steps, z_steps):
        for at in range(listed):
            step = steps[np.uint64(owners[at])]
            others[np.uint64(listed)], owners[np.uint64(listed)] = np.int32(np.int64(others[at]) + step), owners[at]
            listed += step != 0
    for at in range(np.uint64(straddling), np.uint64(listed)):
        bucket = bucket_of(others[at], multiplier, shift)
        _link(words, entries, twice, used, bucket, masks[np.uint64(owners[at])], staged_as, owners[at])
        used += 1
    state.entries, state.staged = used, 0
    state.molecules += n
    state.crowded += crowded


@exported
def mark(
    search: PairSearch, marks: Marks, molecules: Molecules, frame: Frame, which: int, first: int, last: int
) -> int:
    """Make the marks of a search afresh, for its members from `first` to `last`. Return the number of molecules."""
    own, members, zoom = search.tables.rows[which], search.tables.members, search.zooms[which]
    state, grid, count = marks.state, marks.grid, 0
    for member in range(first, last):
        count += molecules.stores[members[member].population].count
    zoom.markings += 1
    zoom.levels -= zoom.levels > 0 and zoom.markings % _RETRY == 0
    size, tried = min(max(count, 1), 2**26), 0.0
    while True:
        wanted = _CELLS_PER_MOLECULE * size * _FINER**zoom.levels
        cells = divide(frame.sides, wanted, 2.001 * own.distance, BUCKETS_PER_MOLECULE * size, grid)
        if cells == tried:
            zoom.levels -= 1  # The cells are as fine as they can be.
            return count
        state.sized_for, state.twice, tried = count, 2 * grid.buckets * own.markers_meet, cells
        state.molecules, state.entries, state.crowded = 0, 1, 0  # The entry 0 ends a chain.
        marks.words[: 2 * grid.buckets + state.twice] = 0
        for member in range(first, last):
            end = molecules.stores[members[member].population].count
            _stage(search, marks, molecules, frame, member - own.members, member, 0, end)
        _mark_staged(search, marks, frame)
        if state.crowded <= _CROWDED * count + _FEW:
            return count
        zoom.levels += 1


@kernel
def _straighten(marks: Marks) -> None:
    """Put the entries of each chain side by side, if there is room for a copy. A chain is then read at one go."""
    entries, words, used = marks.entries, marks.words, marks.state.entries
    if 2 * used > entries.size:
        return
    done = 1
    for head in range(1, 2 * marks.grid.buckets, 2):
        entry, words[head] = words[head], done * (words[head] != 0)
        while entry:
            entries[used + done] = entries[entry]
            entry = entries[entry].following
            entries[used + done].following = (done + 1) * (entry != 0)
            done += 1
    for entry in range(1, used):
        entries[entry] = entries[used + entry]


@exported
def update_kept(search: PairSearch, molecules: Molecules, frame: Frame, which: int) -> None:
    """Add the immobile molecules that have arrived in a slot to the marks that are kept.

    One that has left its slot keeps its marks, and is told apart when it is found.
    """
    own, state, census = search.tables.rows[which], search.kept.state, molecules.census
    arrived, census.arrivals = census.arrivals, 0
    is_full = state.molecules + arrived > (1 + SPARE_SHARE) * state.sized_for + SPARE_MOLECULES
    if not state.entries or is_full or arrived > molecules.arrivals.size:
        mark(search, search.kept, molecules, frame, which, own.members, own.markers_end)
        _straighten(search.kept)
        return
    for arrival in molecules.arrivals[:arrived]:
        column, index = search.tables.kept_columns[arrival.population], arrival.index
        if column >= 0 and index < molecules.stores[arrival.population].count:
            _stage(search, search.kept, molecules, frame, column, own.members + column, index, index + 1)
    if state.staged:
        _mark_staged(search, search.kept, frame)
