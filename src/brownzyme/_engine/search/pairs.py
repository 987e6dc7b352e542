"""The stepped engine's pair search, at a cost linear in the molecules.

Each molecule of the rarer kind marks the cells that it can reach, and within them the slices along each axis. The
commoner kind is then looked up there: one word a molecule, and a distance only if all three of its slices are marked.
Cells are few, so that a molecule seldom straddles two, and the slices keep false hits rare.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import config
from numpy.typing import NDArray

from brownzyme._compiled.layout import VECTOR, record
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._compiled.prefetch import prefetch
from brownzyme._engine.search import slabs
from brownzyme._engine.search.candidates import Candidates, add_candidate
from brownzyme._engine.search.neighbours import squared_distances
from brownzyme._engine.state.grid import divide
from brownzyme._engine.state.molecules import BLOCK, Molecules, position, prefetch_places
from brownzyme._engine.vectors import Vector, dot, separation, vector

CELLS_PER_MOLECULE = 4
_X_SHIFT, _SHIFT, _Y_BIT, _Z_BIT = 4, 3, 16, 24  # a cell has 16 slices along x and 8 along y and z, which fill a word
_SLACK = 5e-4  # of a slice, far above rounding
_MOLECULE, _NEXT = range(2)
_PADDING = 1 if config.DISABLE_JIT else 16  # plain Python would refuse the numbers in unused slots
_CACHED = 10_000  # up to this many of the rarer kind, their marks and entries stay in the cache
_FEW_RARE, _FEW_PAIRS = 3, 400  # up to either, measuring every distance is quicker than marking
SEARCH = record(pair="i8", rare="i8", common="i8", swapped="?", reach="f8", cells=("i8", 3), per_cell=VECTOR)


class Marks(NamedTuple):
    search: NDArray
    """The pair that is being searched for, and its cells."""
    words: NDArray
    """Two for each cell: the bits of its slices, and the start of its chain of `entries`."""
    entries: NDArray
    """A molecule of the rarer kind that reaches the cell, and the next entry."""
    close: NDArray
    """The molecules of the commoner kind that have a partner. Each run lists its own from its first index on."""
    reached: NDArray
    """For a block that is marked: each molecule's first cell, its strides along x, y and z, and its slices."""
    straddled: NDArray
    """The further cells that they reach, and the molecule of each."""
    distances: NDArray
    """For a block that is measured."""
    cells: NDArray
    """For a block that is looked up, by thread: its cells and then its slices, and the molecules that are marked."""
    hits: NDArray


@kernel
def scan_or_mark(marks: Marks, candidates: Candidates, molecules: Molecules, frame: Any, index: int, pair: Any) -> bool:
    """Find a pair's candidates directly if they are few. Otherwise mark the rarer kind, and return True."""
    search, swap = marks.search[0], molecules.stores[pair.a].count > molecules.stores[pair.b].count
    search.pair, search.rare, search.common = index, pair.b if swap else pair.a, pair.a if swap else pair.b
    search.swapped, search.reach = swap, pair.reach
    rare, common = molecules.stores[search.rare], molecules.stores[search.common]
    if rare.count > _FEW_RARE and rare.count * common.count > _FEW_PAIRS:
        if slabs.suits(frame, search, molecules):
            slabs.cross(search, marks.straddled, marks.reached, candidates, molecules, frame)
            return False
        _mark(marks, molecules, frame, rare, pair.reach)
        return True
    distances, within = marks.distances, pair.reach * pair.reach
    period, per_period = vector(frame.period), vector(frame.per_period)
    for one in range(rare.count):
        for block in range(one + 1 if pair.a == pair.b else 0, common.count, BLOCK):
            n, point = min(BLOCK, common.count - block), position(molecules, rare.start + one)
            if squared_distances(
                molecules.places, common.start + block, n, point, period, per_period, within, distances
            ):
                for i in range(n):
                    if distances[i] < within:
                        add_candidate(candidates, index, block + i if swap else one, one if swap else block + i)
    return False


@inlined
def _reached(offset: float, reach: float, per_cell: float, cells: int, periodic: bool, shift: int) -> tuple[Any, ...]:
    """An interval's lower cell, the step from that to its upper one, and a bit for each slice that it touches.

    A cell has 2^shift slices. They are counted from one cell below the space, so that truncating rounds down.
    """
    slices, top = 1 << shift, np.int32(cells - 1)
    middle, half = offset * (per_cell * slices) + slices, min(reach * per_cell * slices + _SLACK, slices / 2 - _SLACK)
    first, last = np.int32(middle - half), np.int32(middle + half)
    lower, upper = np.int32((first >> shift) - 1), np.int32((last >> shift) - 1)
    lower = np.int32(top * periodic) if lower < 0 else top if lower > top else lower
    upper = np.int32(top * (not periodic)) if upper > top else np.int32(0) if upper < 0 else upper
    bits = np.uint32(np.uint32((2 << ((last - first) & 31)) - 1) << (first & (slices - 1)))
    return lower, np.int32(upper - lower), np.uint32((bits | (bits >> slices)) & ((1 << slices) - 1))


@inlined
def _link(marks: Marks, entry: int, cell: Any, bits: Any, molecule: int) -> None:
    words, entries, word = marks.words, marks.entries, np.uint64(2 * cell)
    words[word] |= bits
    entries[np.uint64(entry), _MOLECULE], entries[np.uint64(entry), _NEXT] = molecule, words[word + np.uint64(1)]
    words[word + np.uint64(1)] = entry


@kernel
def _mark(marks: Marks, molecules: Molecules, frame: Any, store: Any, reach: float) -> None:
    search, words, places = marks.search[0], marks.words, molecules.places
    divide(frame.sides, min(CELLS_PER_MOLECULE * store.count, 2.0**29), 2.001 * reach, search)
    nx, ny, nz = search.cells[0], search.cells[1], search.cells[2]
    words[: 2 * nx * ny * nz] = 0
    low, per_cell, period, used = vector(frame.low), vector(search.per_cell), vector(frame.period), 1
    cells, others, owners = marks.reached, marks.straddled[0], marks.straddled[1]
    x_steps, y_steps, z_steps, masks = cells[BLOCK:], cells[2 * BLOCK :], cells[3 * BLOCK :], cells[4 * BLOCK :]
    for block in range(0, store.count, BLOCK):
        n, slot, straddling = min(BLOCK, store.count - block), store.start + block, 0
        x, y, z = places.x[slot:], places.y[slot:], places.z[slot:]
        _reach_of_block(x, y, z, n, reach, low, per_cell, period, (nx, ny, nz), marks.reached)
        if store.count > _CACHED:
            prefetch_places(places, slot + BLOCK)
            for i in range(n):
                prefetch(words, 2 * cells[i])
        for i in range(n):
            _link(marks, used + i, cells[i], masks[i], block + i)
            others[np.uint64(straddling)], owners[np.uint64(straddling)] = cells[i], i
            straddling += (x_steps[i] | y_steps[i] | z_steps[i]) != 0
        # Each axis doubles the cells of the molecules that straddle it, without a branch.
        listed, used = straddling, used + n
        for steps in (x_steps, y_steps, z_steps):
            for at in range(listed):
                step = steps[np.uint64(owners[at])]
                others[np.uint64(listed)], owners[np.uint64(listed)] = others[at] + step, owners[at]
                listed += step != 0
        for at in range(np.uint64(straddling), np.uint64(listed)):
            _link(marks, used, others[at], masks[np.uint64(owners[at])], block + owners[at])
            used += 1


@kernel
def _reach_of_block(
    x: NDArray, y: NDArray, z: NDArray, n: int, reach: float, low: Vector, per_cell: Vector, period: Vector,
    shape: tuple[int, int, int], out: NDArray,
) -> None:  # fmt: skip
    nx, ny, nz = shape
    for i in range(_whole_vectors(n)):
        a, da, u = _reached(x[i] - low[0], reach, per_cell[0], nx, period[0] > 0, _X_SHIFT)
        b, db, v = _reached(y[i] - low[1], reach, per_cell[1], ny, period[1] > 0, _SHIFT)
        c, dc, w = _reached(z[i] - low[2], reach, per_cell[2], nz, period[2] > 0, _SHIFT)
        out[i], out[BLOCK + i], out[2 * BLOCK + i] = (c * ny + b) * nx + a, da, db * nx
        out[3 * BLOCK + i], out[4 * BLOCK + i] = dc * (nx * ny), np.int32(u | v << _Y_BIT | w << _Z_BIT)


@inlined
def _whole_vectors(n: int) -> int:
    """A kind's slots are a multiple of 16, so a loop may run on past its molecules and need no scalar end."""
    return (n + _PADDING - 1) & -_PADDING


@inlined
def _slice(offset: float, per_cell: float, cells: int, shift: int) -> tuple[Any, Any]:
    """Along one axis: a point's cell, and the bit of its slice."""
    raw, top = np.int32(offset * (per_cell * (1 << shift))), np.int32((cells << shift) - 1)
    at = np.uint32(top if raw > top else np.int32(0) if raw < 0 else raw)
    return at >> shift, np.uint32(1 << (at & ((1 << shift) - 1)))


@inlined
def _cell(offset: Vector, per_cell: Any, cells: Any) -> tuple[Any, Any]:
    a, u = _slice(offset[0], per_cell[0], cells[0], _X_SHIFT)
    (b, v), (c, w) = _slice(offset[1], per_cell[1], cells[1], _SHIFT), _slice(offset[2], per_cell[2], cells[2], _SHIFT)
    return np.int32((c * cells[1] + b) * cells[0] + a), np.int32(u | v << _Y_BIT | w << _Z_BIT)


@kernel
def probe_run(marks: Marks, molecules: Molecules, frame: Any, first: int, last: int, thread: int) -> int:
    """List in `marks.close`, from `first`, those of the commoner kind that have a partner within reach."""
    search, low, words, entries = marks.search[0], vector(frame.low), marks.words, marks.entries
    per_cell, shape = vector(search.per_cell), (search.cells[0], search.cells[1], search.cells[2])
    cells, hits, found, listed = marks.cells[thread], marks.hits[thread], marks.close[first:], 0
    places, large = molecules.places, molecules.stores[search.rare].count > _CACHED
    for block in range(first, last, BLOCK):
        n, slot = min(BLOCK, last - block), molecules.stores[search.common].start + block
        x, y, z, count = places.x[slot:], places.y[slot:], places.z[slot:], 0
        for i in range(_whole_vectors(n)):
            cells[i], cells[BLOCK + i] = _cell((x[i] - low[0], y[i] - low[1], z[i] - low[2]), per_cell, shape)
        if large:
            prefetch_places(places, slot + BLOCK)
            for i in range(n):
                prefetch(words, 2 * cells[i])
        for i in range(n):
            hits[np.uint64(count)] = i
            count += np.int32(cells[BLOCK + i] & ~words[np.uint64(2 * cells[i])]) == 0
        for i in hits[:count]:
            if large:
                prefetch(entries, 2 * words[2 * cells[i] + 1])
            if large or _next_partner(marks, molecules, frame, block + i, _first_entry(marks, cells[i])):
                found[listed] = block + i
                listed += 1
    if not large:
        return listed
    # Each pass asks for what the next will read.
    for index in found[:listed]:
        entry = _first_entry(marks, _cell_of(marks, molecules, frame, index))
        for coordinates in (places.x, places.y, places.z):
            prefetch(coordinates, molecules.stores[search.rare].start + entries[entry, _MOLECULE])
        prefetch(entries, 2 * entries[entry, _NEXT])
    close = 0
    for index in found[:listed]:
        found[close], entry = index, _first_entry(marks, _cell_of(marks, molecules, frame, index))
        close += _next_partner(marks, molecules, frame, index, entry) != 0
    return close


@inlined
def _cell_of(marks: Marks, molecules: Molecules, frame: Any, index: int) -> Any:
    search, low = marks.search[0], frame.low
    x, y, z = position(molecules, molecules.stores[search.common].start + index)
    return _cell((x - low[0], y - low[1], z - low[2]), search.per_cell, search.cells)[0]


@inlined
def _first_entry(marks: Marks, cell: Any) -> Any:
    return np.uint64(marks.words[np.uint64(2 * cell + 1)])


@inlined
def _next_partner(marks: Marks, molecules: Molecules, frame: Any, index: int, entry: Any) -> Any:
    """The first entry of a chain, from `entry` on, that is within reach of a molecule of the commoner kind, or 0."""
    search, entries, stores = marks.search[0], marks.entries, molecules.stores
    point = position(molecules, stores[search.common].start + index)
    while entry:
        other = entries[entry, _MOLECULE] + 0
        if search.rare != search.common or other < index:
            apart = separation(frame, point, position(molecules, stores[search.rare].start + other))
            if dot(apart, apart) < search.reach * search.reach:
                break
        entry = np.uint64(entries[entry, _NEXT])
    return entry


@kernel
def list_partners(marks: Marks, candidates: Candidates, molecules: Molecules, frame: Any, index: int) -> None:
    """Make candidates of one molecule of the commoner kind and each partner within its reach."""
    search, cell = marks.search[0], _cell_of(marks, molecules, frame, index)
    entry = _next_partner(marks, molecules, frame, index, _first_entry(marks, cell))
    while entry:
        other = marks.entries[entry, _MOLECULE] + 0
        add_candidate(candidates, search.pair, index if search.swapped else other, other if search.swapped else index)
        entry = _next_partner(marks, molecules, frame, index, np.uint64(marks.entries[entry, _NEXT]))
