"""Looks up molecules among the `marks`: one word for each, and a distance only if its three slices are marked."""

from typing import Any

import numpy as np

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.prefetch import prefetch
from brownzyme._engines.particles.neighbours.candidates import Candidate, Candidates, add_candidate
from brownzyme._engines.particles.neighbours.marks import (
    CACHED,
    SHIFT,
    X_SHIFT,
    Y_BIT,
    Z_BIT,
)
from brownzyme._engines.particles.neighbours.pair_search import Entry, Marks, PairSearch
from brownzyme._engines.particles.state.grid import Grid, bucket_of
from brownzyme._engines.particles.state.molecules import (
    BLOCK,
    Molecules,
    position,
    prefetch_block,
    slot_of,
    whole_vectors,
)
from brownzyme._engines.particles.vectors import Vector, dot, minus, separation, vector
from brownzyme._tables.geometry import Frame
from brownzyme._tables.searches import NO_PARTNER

_Layout = tuple[Vector, Vector, tuple[int, int, int], int, int]


@inlined
def _layout(frame: Frame, grid: Grid) -> _Layout:
    """Return what `_cell` needs as plain numbers, which a vectorised loop keeps in its registers."""
    shape = grid.cells[0], grid.cells[1], grid.cells[2]
    return vector(frame.low), vector(grid.per_cell), shape, grid.multiplier, grid.shift


@inlined
def _slice(offset: float, per_cell: float, cells: int, shift: int) -> tuple[Any, Any]:
    """Return a point's cell along one axis, and the bit of its slice."""
    raw, top = np.int32(offset * (per_cell * (1 << shift))), np.int32((cells << shift) - 1)
    at = np.uint32(top if raw > top else np.int32(0) if raw < 0 else raw)
    return at >> shift, np.uint32(1 << (at & ((1 << shift) - 1)))


@inlined
def _cell(point: Vector, layout: _Layout) -> tuple[Any, Any]:
    """Return the bucket of a point's cell, and the bits of its three slices."""
    low, per_cell, shape, multiplier, shift = layout
    offset = minus(point, low)
    a, u = _slice(offset[0], per_cell[0], shape[0], X_SHIFT)
    b, v = _slice(offset[1], per_cell[1], shape[1], SHIFT)
    c, w = _slice(offset[2], per_cell[2], shape[2], SHIFT)
    cell = np.int32((c * shape[1] + b) * shape[0] + a)
    return np.int32(bucket_of(cell, multiplier, shift)), np.int32(u | v << Y_BIT | w << Z_BIT)


@inlined
def _marks_of(search: PairSearch) -> Marks:
    return search.kept if search.pair.is_kept else search.fresh


@exported
def look_up_range(search: PairSearch, molecules: Molecules, frame: Frame, first: int, last: int, thread: int) -> int:
    """List in `close`, from `first` on, the molecules up to `last` that have a partner. Return their number."""
    marks, pair = _marks_of(search), search.pair
    layout, is_large = _layout(frame, marks.grid), marks.state.sized_for > CACHED
    # A molecule that has marked its own slices has a partner only where they are marked twice.
    marked = marks.words[marks.state.twice if pair.column >= 0 else 0 :]
    cells, hits, found = search.cells[thread], search.hits[thread], search.close[first:]
    listed = 0
    for block in range(first, last, BLOCK):
        n, slot = min(BLOCK, last - block), slot_of(molecules, pair.common, block)
        x, y, z = molecules.x[slot:], molecules.y[slot:], molecules.z[slot:]
        for i in range(whole_vectors(n)):
            cells[i], cells[BLOCK + i] = _cell((x[i], y[i], z[i]), layout)
        if is_large:
            if block + BLOCK < last:
                prefetch_block(molecules, slot + BLOCK)
            for i in range(n):
                prefetch(marked, 2 * cells[i])
        count = 0
        for i in range(n):
            hits[np.uint64(count)] = i
            count += np.int32(cells[BLOCK + i] & ~marked[np.uint64(2 * cells[i])]) == 0
        # From here on, a hit's cell gives way to its entry. Each pass asks for the memory that the next will read.
        for i in hits[:count]:
            cells[i] = marks.words[np.uint64(2 * cells[i] + 1)]
            prefetch(marks.entries, cells[i])
        marking = 0
        for i in hits[:count]:
            cells[i] = entry = _next_marking(search, marks, block + i, cells[BLOCK + i], cells[i])
            hits[np.uint64(marking)] = i
            marking += entry != 0
            if is_large and entry:
                other = _slot_of(search, molecules, marks.entries[np.uint64(entry)])
                for coordinates in (molecules.x, molecules.y, molecules.z):
                    prefetch(coordinates, other)
        for i in hits[:marking]:
            found[listed] = block + i
            listed += _next_partner(search, marks, molecules, frame, block + i, cells[BLOCK + i], cells[i]) != 0
    return listed


@inlined
def _slot_of(search: PairSearch, molecules: Molecules, entry: Entry) -> int:
    return slot_of(molecules, search.tables.members[search.pair.members + entry.column].population, entry.index)


@inlined
def _next_marking(search: PairSearch, marks: Marks, index: int, slices: Any, entry: Any) -> Any:
    """Return the first entry of a chain, from a given one on, that marks those slices for that molecule, or else 0."""
    pair, partners, at = search.pair, search.tables.partners, np.int64(entry)
    while at:
        own = marks.entries[np.uint64(at)]
        is_other = (own.column != pair.column) | (own.index < index)
        if (np.int32(slices & ~own.slices) == 0) & is_other and partners[pair.partners + own.column] != NO_PARTNER:
            break
        at = np.int64(own.following)
    return at


@inlined
def _next_partner(
    search: PairSearch, marks: Marks, molecules: Molecules, frame: Frame, index: int, slices: Any, entry: Any
) -> int:
    """Return the first such entry whose molecule is within the search distance, or else 0.

    Among marks that are kept, the slot of an entry may have been emptied, or may hold another molecule by now.
    """
    pair, tables, at = search.pair, search.tables, _next_marking(search, marks, index, slices, entry)
    point = position(molecules, slot_of(molecules, pair.common, index))
    while at:
        own = marks.entries[np.uint64(at)]
        store = molecules.stores[tables.members[pair.members + own.column].population]
        if own.index < store.count:
            apart = separation(frame, point, position(molecules, store.start + own.index))
            if dot(apart, apart) < tables.squared_distances[tables.partners[pair.partners + own.column] >> 1]:
                break
        at = _next_marking(search, marks, index, slices, own.following)
    return at


@exported
def list_partners(
    search: PairSearch, candidates: Candidates, molecules: Molecules, frame: Frame, first: int, count: int
) -> None:
    """List as candidates the pairs of so many `close` molecules, from `first` on."""
    marks, pair = _marks_of(search), search.pair
    for index in search.close[first : first + count]:
        bucket, slices = _cell(position(molecules, slot_of(molecules, pair.common, index)), _layout(frame, marks.grid))
        entry = _next_partner(search, marks, molecules, frame, index, slices, marks.words[2 * bucket + 1])
        own = candidates.counts.listed
        while entry:
            other = marks.entries[entry]
            partner = search.tables.partners[pair.partners + other.column]
            both = (index, other.index) if partner & 1 else (other.index, index)
            _insert(candidates, own, partner >> 1, both[0], both[1])
            entry = _next_partner(search, marks, molecules, frame, index, slices, other.following)


@inlined
def _key(row: Candidate) -> tuple[Any, Any, Any]:
    return np.int64(row.encounter), np.int64(row.first), np.int64(row.second)


@kernel
def _insert(candidates: Candidates, own: int, encounter: int, first: int, second: int) -> None:
    """List a pair among the candidates from `own` on, once and in falling order. So no result depends on the cells."""
    listed, end, key = candidates.listed, candidates.counts.listed, (encounter, first, second)
    place = end
    while own < place < listed.size and _key(listed[place - 1]) < key:
        place -= 1
    if own < place < listed.size and _key(listed[place - 1]) == key:
        return
    add_candidate(candidates, encounter, first, second, -1)
    for at in range(end, place, -1):
        listed[at] = listed[at - 1]
    if place < end:
        listed[place].encounter, listed[place].first, listed[place].second = key
