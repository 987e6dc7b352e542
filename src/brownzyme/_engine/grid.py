"""A grid of linked cells for each kind, sized by its own count."""

from typing import Any

import numpy as np

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._compiled.prefetch import prefetch
from brownzyme._engine.random import Vector
from brownzyme._engine.world import BLOCK, CELLS_PER_SLOT, HOLE, World

FEW = 24
"""Up to this count, looking at every molecule beats a grid."""
_FEW_IMMOBILE = 100
_CELLS_PER_MOLECULE = 1.0
_WIDEST = 0.3  # of the mean spacing


@kernel
def divide(size: Any, wanted: float, narrowest: float, cells: Any, per_cell: Any) -> None:
    """Choose at most `wanted` cells, as near to cubes as the box allows and at least `narrowest` wide."""
    width = (size[0] * size[1] * size[2] / wanted) ** (1 / 3)
    thinnest, longest = min(size[0], size[1], size[2]), max(size[0], size[1], size[2])
    if width > thinnest:
        width = max(np.sqrt(size[0] * size[1] * size[2] / thinnest / wanted), longest / wanted)
    for axis in range(3):
        cells[axis] = max(1, int(size[axis] / max(width, narrowest)))
        per_cell[axis] = cells[axis] / size[axis]


@inlined
def position(w: World, slot: int) -> Vector:
    return w.x[slot], w.y[slot], w.z[slot]


@inlined
def prefetch_places(w: World, slot: int) -> None:
    """Ask for a block's coordinates."""
    for line in range(slot, slot + BLOCK, 8):
        prefetch(w.x, line)
        prefetch(w.y, line)
        prefetch(w.z, line)


@inlined
def cell_of(w: World, store: Any, slot: int) -> int:
    low, cells, per_cell = w.setup[0].low, store.cells, store.per_cell
    i = min(int((w.x[slot] - low[0]) * per_cell[0]), cells[0] - 1)
    j = min(int((w.y[slot] - low[1]) * per_cell[1]), cells[1] - 1)
    k = min(int((w.z[slot] - low[2]) * per_cell[2]), cells[2] - 1)
    return (k * cells[1] + j) * cells[0] + i


@kernel
def link(w: World, store: Any, index: int) -> None:
    slot = store.start + index
    cell = cell_of(w, store, slot)
    head = CELLS_PER_SLOT * store.start + cell
    w.cell[slot], w.after[slot], w.before[slot] = cell, w.heads[head], -1
    if w.heads[head] >= 0:
        w.before[store.start + w.heads[head]] = index
    w.heads[head] = index


@kernel
def unlink(w: World, store: Any, index: int) -> None:
    slot = store.start + index
    before, after = w.before[slot], w.after[slot]
    if before >= 0:
        w.after[store.start + before] = after
    else:
        w.heads[CELLS_PER_SLOT * store.start + w.cell[slot]] = after
    if after >= 0:
        w.before[store.start + after] = before


@kernel
def put(w: World, store: Any, index: int, point: Vector) -> None:
    """Set where a molecule is now."""
    slot = store.start + index
    w.x[slot], w.y[slot], w.z[slot] = point
    w.when[slot] = w.clock[0].step
    if store.linked and cell_of(w, store, slot) != w.cell[slot]:
        unlink(w, store, index)
        link(w, store, index)


@kernel
def build_grid(w: World, kind: int) -> None:
    store, size = w.stores[kind], w.setup[0].sides
    # Immobile molecules in an uneven space are often one cluster, which a grid over the whole space does not divide.
    few = _FEW_IMMOBILE if w.setup[0].uneven and w.kinds[kind].sigma == 0 else FEW
    store.gridded_count, store.linked = store.count, store.count > few
    store.widest = max(size[0], size[1], size[2])
    if store.linked:
        volume = w.shapes[w.kinds[kind].compartment].volume
        if not w.kinds[kind].roams:
            store.widest = _WIDEST * (volume / store.count) ** (1 / 3)
        density = min(_CELLS_PER_MOLECULE * size[0] * size[1] * size[2] / volume, CELLS_PER_SLOT)
        divide(size, density * store.count, 0.0, store.cells, store.per_cell)
        first = CELLS_PER_SLOT * store.start
        w.heads[first : first + store.cells[0] * store.cells[1] * store.cells[2]] = -1
        for index in range(store.end):
            if w.ids[store.start + index] != HOLE:
                link(w, store, index)


@inlined
def _span(setup: Any, store: Any, axis: int, at: float, reach: float) -> tuple[int, int]:
    """The first cell and the number of cells that an interval covers. They may run past a periodic wall."""
    cells, offset = store.cells[axis], at - setup.low[axis]
    first = int(np.floor((offset - reach) * store.per_cell[axis]))
    last = int(np.floor((offset + reach) * store.per_cell[axis]))
    if not setup.period[axis]:
        first, last = min(max(first, 0), cells - 1), min(last, cells - 1)
    elif last - first >= cells - 1:
        return 0, cells
    return first + cells if first < 0 else first, last - first + 1


@kernel
def gather(w: World, store: Any, point: Vector, reach: float) -> int:
    """List in `w.found` every molecule of a kind whose stored place is within `reach`, and maybe others."""
    found, count = w.found, 0
    if not store.linked:
        for index in range(store.end):
            found[count] = index
            count += w.ids[store.start + index] != HOLE
        return count
    setup, heads, after = w.setup[0], w.heads[CELLS_PER_SLOT * store.start :], w.after[store.start :]
    nx, ny, nz = store.cells[0], store.cells[1], store.cells[2]
    (i0, di), (j0, dj) = _span(setup, store, 0, point[0], reach), _span(setup, store, 1, point[1], reach)
    k0, dk = _span(setup, store, 2, point[2], reach)
    # First the head of each cell, then the rest of each chain: neither loop has a branch to mispredict.
    for k in range(k0, k0 + dk):
        for j in range(j0, j0 + dj):
            row = ((k - nz if k >= nz else k) * ny + (j - ny if j >= ny else j)) * nx
            for i in range(i0, i0 + di):
                found[count] = head = heads[np.uint64(row + (i - nx if i >= nx else i))]
                count += head >= 0
    done = 0
    while done < count:
        found[count] = following = after[np.uint64(found[done])]
        count += following >= 0
        done += 1
    return count
