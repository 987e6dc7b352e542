"""The search for pairs between two small populations, which needs no cells and no chains.

Each axis is cut into slabs, and a slab has one bit for each rare molecule that can reach it. The three slabs of a
common molecule then share the bits of its partners, and seldom any other.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.neighbours.candidates import Candidates
from brownzyme._engines.particles.neighbours.pair_search import PairSearch, SoughtPair, add_pair
from brownzyme._engines.particles.state.molecules import Molecules, position, slot_of
from brownzyme._engines.particles.vectors import dot, separation
from brownzyme._tables.geometry import Frame
from brownzyme._tables.searches import MOST_COMMON, MOST_RARE

_WORDS, _SLABS = MOST_RARE // 32, 64
_FEWEST_CROSSINGS = 32**3  # of the three axes' slabs. With fewer, too many distant molecules share all three.
_AXIS = (_SLABS + 1) * _WORDS  # An axis has a row of words for each slab, after a copy of the last.
_MARGIN = 1.0005  # on the search distance, which is far above rounding
TABLE_WORDS, ROW_WORDS = 3 * _AXIS + _WORDS, 3 * MOST_RARE
"""The lengths of the working arrays."""


@inlined
def _slabs(frame: Frame, axis: int, distance: float) -> int:
    return max(int(min(frame.sides[axis] / (2 * _MARGIN**2 * distance + 1e-300), _SLABS)), 1)


@inlined
def suits_slabs(pair: SoughtPair, molecules: Molecules, frame: Frame) -> bool:
    """Return whether this search is the quickest for a pair."""
    if molecules.stores[pair.rare].count > MOST_RARE or molecules.stores[pair.common].count > MOST_COMMON:
        return False
    distance = pair.distance
    return _slabs(frame, 0, distance) * _slabs(frame, 1, distance) * _slabs(frame, 2, distance) >= _FEWEST_CROSSINGS


@kernel
def _rows_along(values: NDArray, n: int, low: float, side: float, slabs: int, first: int, out: NDArray) -> None:
    """Write the row of each coordinate. They count from one period below, so that truncating rounds down, and wrap."""
    per_slab, count = slabs / side, np.int32(slabs)
    for i in range(n):
        at = np.int32(min(max((values[i] - low) * per_slab + slabs, 0.0), 3 * slabs - 1.0))
        at = np.int32(at - count) if at >= count else at
        out[i] = first + _WORDS * (np.int32(at - count) if at >= count else at)


@kernel
def _rows(molecules: Molecules, frame: Frame, slot: int, n: int, distance: float, below: bool, out: NDArray) -> None:
    """Write the rows of the slabs that hold each of `n` molecules, or that hold the point a distance `below` it."""
    shift = _MARGIN * distance * below
    for axis in range(3):
        values = molecules.x if axis == 0 else molecules.y if axis == 1 else molecules.z
        slabs, first = _slabs(frame, axis, distance), axis * _AXIS + _WORDS * below
        low = frame.low[axis] + shift * (slabs > 1)
        _rows_along(values[slot:], n, low, frame.sides[axis], slabs, first, out[axis * MOST_RARE :])


@exported
def search_slabs(search: PairSearch, candidates: Candidates, molecules: Molecules, frame: Frame) -> None:
    """List the candidates of the sought pair."""
    pair, rows = search.pair, search.slab_rows
    rare, common = molecules.stores[pair.rare], molecules.stores[pair.common]
    # A rare molecule reaches the slab in which its search distance begins, and the next.
    begun, reached = search.slab_bits[0], search.slab_bits[1]
    begun[:TABLE_WORDS] = 0
    _rows(molecules, frame, rare.start, rare.count, pair.distance, True, rows)
    xs, ys, zs = rows, rows[MOST_RARE:], rows[2 * MOST_RARE :]
    for i in range(rare.count):
        word, bit = i >> 5, np.int32(np.int32(1) << np.int32(i & 31))
        begun[np.uint64(xs[i] + word)] |= bit
        begun[np.uint64(ys[i] + word)] |= bit
        begun[np.uint64(zs[i] + word)] |= bit
    for axis in range(3):
        for word in range(_WORDS):
            begun[axis * _AXIS + word] = begun[axis * _AXIS + _WORDS * _slabs(frame, axis, pair.distance) + word]
    later = begun[_WORDS:]
    for at in range(3 * _AXIS):
        reached[at] = begun[at] | later[at]
    for block in range(0, common.count, MOST_RARE):
        n = min(MOST_RARE, common.count - block)
        _rows(molecules, frame, common.start + block, n, pair.distance, False, rows)
        for i in range(n):
            x, y, z = np.uint64(xs[i]), np.uint64(ys[i]), np.uint64(zs[i])
            shared = 0
            for word in range(_WORDS):
                shared |= _shared(reached, x, y, z, word)
            if shared:
                for word in range(_WORDS):
                    bits = _shared(reached, x, y, z, word)
                    if bits:
                        _measure(pair, candidates, molecules, frame, block + i, 32 * word, bits)


@inlined
def _shared(reached: NDArray, x: Any, y: Any, z: Any, word: int) -> Any:
    at = np.uint64(word)
    return reached[x + at] & reached[y + at] & reached[z + at]


@kernel
def _measure(
    pair: SoughtPair, candidates: Candidates, molecules: Molecules, frame: Frame, index: int, first: int, bits: int
) -> None:
    """List the pairs of a common molecule with the rare ones of one word, whose bit 0 stands for the index `first`."""
    point, left = position(molecules, slot_of(molecules, pair.common, index)), bits & 0xFFFFFFFF
    while left:
        other: Any = first + (np.float64(left & -left).view(np.int64) >> 52) - 1023  # the lowest bit, as an exponent
        left &= left - 1
        apart = separation(frame, point, position(molecules, slot_of(molecules, pair.rare, other)))
        if dot(apart, apart) < pair.distance * pair.distance and (pair.rare != pair.common or other < index):
            add_pair(candidates, pair, other, index)
