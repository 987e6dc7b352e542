"""The pair search for two small kinds, which needs no cells and no chains.

Each axis is cut into slabs, and a slab has one bit for each molecule of the rarer kind that can reach it. The three
slabs of a molecule of the commoner kind then share the bits of its partners, and seldom another.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.search.candidates import Candidates, add_candidate
from brownzyme._engine.state.molecules import Molecules, position
from brownzyme._engine.vectors import Vector, dot, separation

_WORDS, _SLABS = 4, 64
_MOST_RARE, _MOST_COMMON = 32 * _WORDS, 512
_FEWEST_CROSSINGS = 32**3  # of the three axes' slabs, under which too many strangers share them
_AXIS = (_SLABS + 1) * _WORDS  # a row for each slab, after a copy of the last
_MARGIN = 1.0005  # on the reach, far above rounding


@inlined
def _slabs(frame: Any, axis: int, reach: float) -> int:
    return max(int(min(frame.sides[axis] / (2 * _MARGIN**2 * reach + 1e-300), _SLABS)), 1)


@inlined
def suits(frame: Any, search: Any, molecules: Molecules) -> bool:
    if molecules.stores[search.rare].count > _MOST_RARE or molecules.stores[search.common].count > _MOST_COMMON:
        return False
    reach = search.reach
    return _slabs(frame, 0, reach) * _slabs(frame, 1, reach) * _slabs(frame, 2, reach) >= _FEWEST_CROSSINGS


@kernel
def _rows_along(values: NDArray, n: int, low: float, side: float, slabs: int, first: int, out: NDArray) -> None:
    """Places are counted from one period below, so that truncating rounds down. They wrap at any wall."""
    per_slab, count = slabs / side, np.int32(slabs)
    for i in range(n):
        at = np.int32(min(max((values[i] - low) * per_slab + slabs, 0.0), 3 * slabs - 1.0))
        at = np.int32(at - count) if at >= count else at
        out[i] = first + _WORDS * (np.int32(at - count) if at >= count else at)


@kernel
def _rows(molecules: Molecules, frame: Any, slot: int, n: int, reach: float, below: bool, out: NDArray) -> None:
    """Of each molecule's slabs, or of those in which its reach begins."""
    places, shift = molecules.places, _MARGIN * reach * below
    for axis in range(3):
        values = places.x if axis == 0 else places.y if axis == 1 else places.z
        slabs, first = _slabs(frame, axis, reach), axis * _AXIS + _WORDS * below
        low = frame.low[axis] + shift * (slabs > 1)
        _rows_along(values[slot:], n, low, frame.sides[axis], slabs, first, out[axis * _MOST_RARE :])


@kernel
def cross(
    search: Any, tables: NDArray, rows: NDArray, candidates: Candidates, molecules: Molecules, frame: Any
) -> None:
    """List a pair's candidates. The two `tables` and the `rows` are working space."""
    rare, common, begun, reached = molecules.stores[search.rare], molecules.stores[search.common], tables[0], tables[1]
    begun[: 3 * _AXIS + _WORDS] = 0
    _rows(molecules, frame, rare.start, rare.count, search.reach, True, rows)
    xs, ys, zs = rows, rows[_MOST_RARE:], rows[2 * _MOST_RARE :]
    for i in range(rare.count):
        word, bit = i >> 5, np.int32(np.int32(1) << np.int32(i & 31))
        begun[np.uint64(xs[i] + word)] |= bit
        begun[np.uint64(ys[i] + word)] |= bit
        begun[np.uint64(zs[i] + word)] |= bit
    for axis in range(3):
        for word in range(_WORDS):
            begun[axis * _AXIS + word] = begun[axis * _AXIS + _WORDS * _slabs(frame, axis, search.reach) + word]
    later = begun[_WORDS:]
    for at in range(3 * _AXIS):
        reached[at] = begun[at] | later[at]
    for block in range(0, common.count, _MOST_RARE):
        n = min(_MOST_RARE, common.count - block)
        _rows(molecules, frame, common.start + block, n, search.reach, False, rows)
        for i in range(n):
            x, y, z = np.uint64(xs[i]), np.uint64(ys[i]), np.uint64(zs[i])
            shared = 0
            for word in range(_WORDS):
                shared |= _shared(reached, x, y, z, word)
            for word in range(_WORDS if shared else 0):
                bits, point = _shared(reached, x, y, z, word), position(molecules, common.start + block + i)
                if bits:
                    _measure(search, candidates, molecules, frame, block + i, point, 32 * word, bits)


@inlined
def _shared(reached: NDArray, x: Any, y: Any, z: Any, word: int) -> Any:
    at = np.uint64(word)
    return reached[x + at] & reached[y + at] & reached[z + at]


@kernel
def _measure(
    search: Any,
    candidates: Candidates,
    molecules: Molecules,
    frame: Any,
    index: int,
    point: Vector,
    first: int,
    bits: int,
) -> None:
    left = np.int64(bits) & 0xFFFFFFFF
    while left:
        other: Any = first + (np.float64(left & -left).view(np.int64) >> 52) - 1023  # the lowest bit, as an exponent
        left &= left - 1
        apart = separation(frame, point, position(molecules, molecules.stores[search.rare].start + other))
        if dot(apart, apart) < search.reach * search.reach and (search.rare != search.common or other < index):
            add_candidate(
                candidates, search.pair, index if search.swapped else other, other if search.swapped else index
            )
