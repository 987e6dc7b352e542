"""The stepped engine's pair search, at a cost linear in the molecules.

The cells that each molecule of the rarer kind can reach are marked in a bitmap. The commoner kind is then looked
up in it: one bit a molecule, and a distance only on a hit.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.layout import VECTOR, record
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._compiled.prefetch import prefetch
from brownzyme._engine.search.candidates import Candidates, add_candidate
from brownzyme._engine.search.neighbours import squared_distances
from brownzyme._engine.state.grid import divide
from brownzyme._engine.state.molecules import BLOCK, Molecules, position, prefetch_places
from brownzyme._engine.vectors import dot, separation, vector

MARKS_PER_MOLECULE = 128
_CELL, _MOLECULE, _NEXT = range(3)
_CACHED = 10_000  # up to this many of the rarer kind, their marks and entries stay in the cache
_FEW_RARE, _FEW_PAIRS = 3, 400  # up to either, measuring every distance is quicker than marking
SEARCH = record(pair="i8", rare="i8", common="i8", swapped="?", reach="f8", cells=("i8", 3), per_cell=VECTOR)


class Marks(NamedTuple):
    search: NDArray
    """The pair that is being searched for, and its cells."""
    words: NDArray
    """Even entries are 32 cells' bits. Odd ones start the chain of `entries` for those cells."""
    entries: NDArray
    """A cell, a molecule of the rarer kind that reaches it, and the next entry."""
    close: NDArray
    """The molecules of the commoner kind that have a partner. Each run lists its own from its first index on."""
    reached: NDArray
    """For a block that is marked: each molecule's first cell, and its strides along x, y and z."""
    distances: NDArray
    """For a block that is measured."""
    cells: NDArray
    """For a block that is looked up, by thread: each molecule's cell, and those whose cell is marked."""
    hits: NDArray


@kernel
def scan_or_mark(marks: Marks, candidates: Candidates, molecules: Molecules, frame: Any, index: int, pair: Any) -> bool:
    """Find a pair's candidates directly if they are few. Otherwise mark the rarer kind, and return True."""
    search, swap = marks.search[0], molecules.stores[pair.a].count > molecules.stores[pair.b].count
    search.pair, search.rare, search.common = index, pair.b if swap else pair.a, pair.a if swap else pair.b
    search.swapped, search.reach = swap, pair.reach
    rare, common = molecules.stores[search.rare], molecules.stores[search.common]
    if rare.count > _FEW_RARE and rare.count * common.count > _FEW_PAIRS:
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
def _reached(offset: float, reach: float, per_cell: float, cells: int, periodic: bool) -> tuple[Any, Any]:
    """The cell at the lower end of an interval, and the step from it to the one at the upper end."""
    lower, upper, last = np.floor((offset - reach) * per_cell), np.floor((offset + reach) * per_cell), cells - 1.0
    lower = (last if periodic else 0.0) if lower < 0 else min(lower, last)
    upper = (0.0 if periodic else last) if upper > last else upper
    return lower, upper - lower


@kernel
def _mark(marks: Marks, molecules: Molecules, frame: Any, store: Any, reach: float) -> None:
    search, words, entries, places = marks.search[0], marks.words, marks.entries, molecules.places
    divide(frame.sides, min(MARKS_PER_MOLECULE * store.count, 2.0**30), 2.001 * reach, search)
    nx, ny, nz = search.cells[0], search.cells[1], search.cells[2]
    words[: (nx * ny * nz // 32 + 1) * 2] = 0
    low, per_cell, period, used = vector(frame.low), vector(search.per_cell), vector(frame.period), 1
    cells, x_steps, y_steps, z_steps = marks.reached[0], marks.reached[1], marks.reached[2], marks.reached[3]
    for block in range(0, store.count, BLOCK):
        n, slot = min(BLOCK, store.count - block), store.start + block
        x, y, z = places.x[slot:], places.y[slot:], places.z[slot:]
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
            prefetch_places(places, slot + BLOCK)
            for entry in range(np.uint64(first), np.uint64(used)):
                prefetch(words, (entries[entry, _CELL] >> 5) * 2)
        for entry in range(np.uint64(first), np.uint64(used)):
            cell = entries[entry, _CELL]
            word = np.uint64((cell >> 5) * 2)
            words[word] |= 1 << (cell & 31)
            entries[entry, _NEXT], words[word + np.uint64(1)] = words[word + np.uint64(1)], entry


@inlined
def _cell(offset: tuple[float, float, float], per_cell: Any, cells: Any) -> Any:
    a = min(np.trunc(offset[0] * per_cell[0]), cells[0] - 1.0)
    b = min(np.trunc(offset[1] * per_cell[1]), cells[1] - 1.0)
    c = min(np.trunc(offset[2] * per_cell[2]), cells[2] - 1.0)
    return np.int32((c * cells[1] + b) * cells[0] + a)


@kernel
def probe_run(marks: Marks, molecules: Molecules, frame: Any, first: int, last: int, thread: int) -> int:
    """List in `marks.close`, from `first`, those of the commoner kind that have a partner within reach."""
    search, low, words, entries, places = (
        marks.search[0],
        vector(frame.low),
        marks.words,
        marks.entries,
        molecules.places,
    )
    per_cell, shape = vector(search.per_cell), (1.0 * search.cells[0], 1.0 * search.cells[1], 1.0 * search.cells[2])
    cells, hits, found, listed = marks.cells[thread], marks.hits[thread], marks.close[first:], 0
    large = molecules.stores[search.rare].count > _CACHED
    for block in range(first, last, BLOCK):
        n, slot = min(BLOCK, last - block), molecules.stores[search.common].start + block
        x, y, z, count = places.x[slot:], places.y[slot:], places.z[slot:], 0
        for i in range(n):
            cells[i] = _cell((x[i] - low[0], y[i] - low[1], z[i] - low[2]), per_cell, shape)
        if large:
            prefetch_places(places, slot + BLOCK)
            for i in range(n):
                prefetch(words, (cells[i] >> 5) * 2)
        for i in range(n):
            hits[np.uint64(count)] = i
            count += (words[np.uint64((cells[i] >> 5) * 2)] >> (cells[i] & 31)) & 1
        for i in hits[:count]:
            if large:
                prefetch(entries, 3 * words[(cells[i] >> 5) * 2 + 1])
            if large or _next_partner(marks, molecules, frame, block + i, cells[i], _first_entry(marks, cells[i])):
                found[listed] = block + i
                listed += 1
    if not large:
        return listed
    # Each pass asks for what the next will read.
    for index in found[:listed]:
        entry = _first_entry(marks, _cell_of(marks, molecules, frame, index))
        for coordinates in (places.x, places.y, places.z):
            prefetch(coordinates, molecules.stores[search.rare].start + entries[entry, _MOLECULE])
        prefetch(entries, 3 * entries[entry, _NEXT])
    close = 0
    for index in found[:listed]:
        found[close], cell = index, _cell_of(marks, molecules, frame, index)
        close += _next_partner(marks, molecules, frame, index, cell, _first_entry(marks, cell)) != 0
    return close


@inlined
def _cell_of(marks: Marks, molecules: Molecules, frame: Any, index: int) -> Any:
    search, low = marks.search[0], frame.low
    x, y, z = position(molecules, molecules.stores[search.common].start + index)
    return _cell((x - low[0], y - low[1], z - low[2]), search.per_cell, search.cells)


@inlined
def _first_entry(marks: Marks, cell: Any) -> Any:
    return np.uint64(marks.words[np.uint64((cell >> 5) * 2 + 1)])


@inlined
def _next_partner(marks: Marks, molecules: Molecules, frame: Any, index: int, cell: Any, entry: Any) -> Any:
    """The first entry of a chain, from `entry` on, that is within reach of a molecule of the commoner kind, or 0."""
    search, entries, stores = marks.search[0], marks.entries, molecules.stores
    point = position(molecules, stores[search.common].start + index)
    while entry:
        other = entries[entry, _MOLECULE] + 0
        if entries[entry, _CELL] == cell and (search.rare != search.common or other < index):
            apart = separation(frame, point, position(molecules, stores[search.rare].start + other))
            if dot(apart, apart) < search.reach * search.reach:
                break
        entry = np.uint64(entries[entry, _NEXT])
    return entry


@kernel
def list_partners(marks: Marks, candidates: Candidates, molecules: Molecules, frame: Any, index: int) -> None:
    """Make candidates of one molecule of the commoner kind and each partner within its reach."""
    search, cell = marks.search[0], _cell_of(marks, molecules, frame, index)
    entry = _next_partner(marks, molecules, frame, index, cell, _first_entry(marks, cell))
    while entry:
        other = marks.entries[entry, _MOLECULE] + 0
        add_candidate(candidates, search.pair, index if search.swapped else other, other if search.swapped else index)
        entry = _next_partner(marks, molecules, frame, index, cell, np.uint64(marks.entries[entry, _NEXT]))
