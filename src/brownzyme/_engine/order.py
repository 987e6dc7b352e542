"""Keeps a numerous kind stored roughly in order of place, so that the pair search stays within the cache."""

import numpy as np

from brownzyme._compiled.policy import kernel
from brownzyme._engine.grid import cell_of, divide
from brownzyme._engine.world import CELLS_PER_SLOT, World

NUMEROUS = 20_000
_IN_BLOCK = 512
_FEWEST_STEPS = 16  # between sorts; one costs about as much as five steps


@kernel
def keep_order(w: World, kind: int) -> None:
    """Sort by block whenever the molecules have had the time to spread over half of one."""
    store, size, sigma = w.stores[kind], w.setup[0].sides, w.kinds[kind].sigma
    # A power of two, so that the period does not flicker with the count.
    blocks = 2.0 ** np.floor(np.log2(store.count / _IN_BLOCK))
    crossing = (size[0] * size[1] * size[2] / blocks) ** (2 / 3) / (4 * sigma * sigma + 1e-300)
    if crossing < 1 or (w.clock[0].step - 1) % int(min(max(crossing, _FEWEST_STEPS), 1e4)):
        return
    store.linked = False
    divide(size, blocks, 0.0, store.cells, store.per_cell)
    first, n = store.start, store.count
    ends = w.heads[CELLS_PER_SLOT * first :][: store.cells[0] * store.cells[1] * store.cells[2]]
    places, whole = w.cell[first : first + n], w.when[first : first + n]
    ends[:] = 0
    for i in range(n):
        places[i] = cell_of(w, store, first + i)
        ends[places[i]] += 1
    for block in range(1, ends.size):
        ends[block] += ends[block - 1]
    for i in range(n):
        ends[places[i]] -= 1
        places[i] = ends[places[i]]
    for column in (w.x.view(np.int64), w.y.view(np.int64), w.z.view(np.int64), w.ids, w.born.view(np.int64), w.parents):
        values = column[first : first + n]
        for i in range(n):
            whole[np.uint64(places[i])] = values[i]
        for i in range(n):
            values[i] = whole[i]
    w.clock[0].effort += 20 * n
