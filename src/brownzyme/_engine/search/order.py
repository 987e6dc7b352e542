"""Keeps a numerous kind stored roughly in order of place, so that the pair search stays within the cache."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.policy import kernel
from brownzyme._engine.state.grid import cell_of, divide
from brownzyme._engine.state.molecules import position
from brownzyme._engine.state.population import Population

NUMEROUS = 20_000
"""Fewer molecules stay in the cache in any order."""
IN_BLOCK = 512
_FEWEST_STEPS = 16  # between sorts; one costs about as much as five steps


class Sorter(NamedTuple):
    """Working space for a counting sort."""

    lattice: NDArray
    ends: NDArray
    """Of each block of space, in the new order."""
    ranks: NDArray
    """Each molecule's block, and then its place in the new order."""
    column: NDArray
    """One property of all the molecules, in the new order."""


@kernel
def keep_order(p: Population, sorter: Sorter, kind: int) -> None:
    """Sort by block whenever the molecules have had the time to spread over half of one."""
    molecules, frame, lattice, sigma = p.molecules, p.space.frame[0], sorter.lattice[0], p.kinds[kind].sigma
    first, n, size, places = molecules.stores[kind].start, molecules.stores[kind].count, frame.sides, molecules.places
    # A power of two, so that the period does not flicker with the count.
    blocks = 2.0 ** np.floor(np.log2(n / IN_BLOCK))
    crossing = (size[0] * size[1] * size[2] / blocks) ** (2 / 3) / (4 * sigma * sigma + 1e-300)
    if crossing < 1 or (p.clock[0].step - 1) % int(min(max(crossing, _FEWEST_STEPS), 1e4)):
        return
    p.grid.lattices[kind].linked = False
    divide(size, blocks, 0.0, lattice)
    ends, ranks, sorted_column = (
        sorter.ends[: lattice.cells[0] * lattice.cells[1] * lattice.cells[2]],
        sorter.ranks,
        sorter.column,
    )
    ends[:] = 0
    for i in range(n):
        ranks[i] = cell_of(frame, lattice, position(molecules, first + i))
        ends[ranks[i]] += 1
    for block in range(1, ends.size):
        ends[block] += ends[block - 1]
    for i in range(n):
        ends[ranks[i]] -= 1
        ranks[i] = ends[ranks[i]]
    x, y, z = places.x.view(np.int64), places.y.view(np.int64), places.z.view(np.int64)
    born, when = molecules.born.view(np.int64), molecules.when.view(np.int64)
    for column in (x, y, z, molecules.ids, born, molecules.makers, when):
        values = column[first : first + n]
        for i in range(n):
            sorted_column[np.uint64(ranks[i])] = values[i]
        for i in range(n):
            values[i] = sorted_column[i]
    p.signals[0].nanoseconds += 20 * n
