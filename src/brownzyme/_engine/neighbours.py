"""The nearest molecules of a kind."""

import math

from numpy.typing import NDArray

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.domains import catch_up
from brownzyme._engine.geometry import along, dot, nearest_image, vector
from brownzyme._engine.grid import build_grid, gather, position
from brownzyme._engine.motion import sync
from brownzyme._engine.overlap import BALL
from brownzyme._engine.random import Vector
from brownzyme._engine.sight import in_sight
from brownzyme._engine.store import is_newborn
from brownzyme._engine.world import BLOCK, GHOST, HOLE, World

Contacts = tuple[int, int, int, int]
"""The kind and index of each contact reactant, with the kind -1 for none. They are not their own neighbours."""

# Building a grid costs about as much as this many scans of every molecule.
_SCANS_PER_GRID = 16


@kernel
def squared_distances(w: World, slot: int, n: int, point: Vector, wrapping: bool, within: float, out: NDArray) -> int:
    """From a point to `n` molecules in a row. Returns how many are below `within`."""
    x, y, z, close = w.x[slot:], w.y[slot:], w.z[slot:], 0
    period, per_period = vector(w.setup[0].period) if wrapping else (0.0, 0.0, 0.0), vector(w.setup[0].per_period)
    for i in range(n):
        step = nearest_image(along((x[i], y[i], z[i]), -1.0, point), period, per_period)
        out[i] = dot(step, step)
        close += out[i] < within
    return close


@inlined
def insert_sorted(keys: NDArray, items: NDArray, kept: int, most: int, key: float, item: int) -> int:
    """Add to a sorted list that keeps its `most` smallest keys, if the key belongs. Returns the new length."""
    if kept == most and key >= keys[most - 1]:
        return kept
    place = min(kept, most - 1)
    while place > 0 and keys[place - 1] > key:
        keys[place], items[place] = keys[place - 1], items[place - 1]
        place -= 1
    keys[place], items[place] = key, item
    return min(kept + 1, most)


@inlined
def others(w: World, kind: int, contacts: Contacts) -> int:
    """How many of a kind there are now, besides the contacts."""
    return max(w.stores[kind].count - (kind == contacts[0]) - (kind == contacts[2]), 0)


@kernel
def standing(w: World, kind: int, contacts: Contacts) -> int:
    """How many there were when the step began, besides the contacts."""
    store = w.stores[kind]
    count = store.count - store.newborn + store.ghosts
    for own, index in ((contacts[0], contacts[1]), (contacts[2], contacts[3])):
        count -= own == kind and not is_newborn(w, store.start + index, 1)
    return count


@kernel
def _counts(w: World, kind: int, index: int, point: Vector, squared: float, contacts: Contacts, reading: bool) -> bool:
    """Whether a molecule at that squared distance is a neighbour."""
    slot = w.stores[kind].start + index
    if (
        w.ids[slot] == HOLE
        or (kind, index) == (contacts[0], contacts[1])
        or (kind, index) == (contacts[2], contacts[3])
    ):
        return False
    # A ghost at the very point is the molecule that the contact has just been made from.
    if (w.ids[slot] == GHOST and not (reading and squared > 0)) or (reading and is_newborn(w, slot, 1)):
        return False
    compartment = w.kinds[kind].compartment
    return squared <= w.shapes[compartment].sight ** 2 or in_sight(w, compartment, point, position(w, slot))


@kernel
def nearest(w: World, kind: int, point: Vector, wanted: int, contacts: Contacts, reading: bool) -> int:
    """Sort the `wanted` nearest into `w.near_indices` and their squared distances into `w.near_distances`.

    Returns how many were found. A `reading` sees them as they stood when the step began, since an event that used up
    its own neighbours would bias the next. Nothing is seen through an obstacle, nor with membranes through a periodic
    wall.
    """
    setup, clock, store = w.setup[0], w.clock[0], w.stores[kind]
    protected = setup.hybrid and not w.kinds[kind].lazy
    if not protected:
        sync(w, kind)
        if store.queried != clock.step:
            store.earlier_queries = store.queries if store.queried == clock.step - 1 else 0
            store.queried, store.queries = clock.step, 0
        store.queries += 1
        busy = max(store.queries, store.earlier_queries) > _SCANS_PER_GRID or w.kinds[kind].sigma == 0
        if busy and not store.linked and store.count > BLOCK:
            build_grid(w, kind)
    volume = w.shapes[w.kinds[kind].compartment].volume
    # A ball that is likely to hold enough. It grows until it does.
    reach = ((wanted + 2 * math.sqrt(wanted)) * volume / max(store.count, 1) / BALL) ** (1 / 3)
    while True:
        if protected or store.linked:
            kept = _search_grid(w, kind, point, wanted, contacts, reading, reach)
        else:
            kept = _search_all(w, kind, point, wanted, contacts, reading, reach)
        if kept == wanted or reach * reach > dot(vector(setup.sides), vector(setup.sides)):
            return kept
        reach *= 1.7


@kernel
def _search_all(
    w: World, kind: int, point: Vector, wanted: int, contacts: Contacts, reading: bool, reach: float
) -> int:
    store, distances, kept, within = w.stores[kind], w.distances[0], 0, reach * reach
    w.clock[0].effort += store.end // 4
    for block in range(0, store.end, 64):
        n = min(64, store.end - block)
        close, i = squared_distances(w, store.start + block, n, point, w.setup[0].plain, within, distances), -1
        for _ in range(close):
            i += 1
            while distances[i] >= within:
                i += 1
            if _counts(w, kind, block + i, point, distances[i], contacts, reading):
                kept = insert_sorted(w.near_distances, w.near_indices, kept, wanted, distances[i], block + i)
        if kept == wanted:
            within = w.near_distances[wanted - 1]
    return kept


@kernel
def _search_grid(
    w: World, kind: int, point: Vector, wanted: int, contacts: Contacts, reading: bool, reach: float
) -> int:
    setup, store, kept, within = w.setup[0], w.stores[kind], 0, reach * reach
    period, per_period = vector(setup.period) if setup.plain else (0.0, 0.0, 0.0), vector(setup.per_period)
    protected = setup.hybrid and not w.kinds[kind].lazy
    count = gather(w, store, point, reach + store.widest if protected else reach)
    w.clock[0].effort += 4 * count
    for index in w.found[:count]:
        slot = store.start + index
        step = nearest_image(along(position(w, slot), -1.0, point), period, per_period)
        if protected and w.domains[slot].radius > 0:
            if math.sqrt(dot(step, step)) - w.domains[slot].radius > math.sqrt(within):
                continue
            catch_up(w, kind, index)
            step = nearest_image(along(position(w, slot), -1.0, point), period, per_period)
        if dot(step, step) < within and _counts(w, kind, index, point, dot(step, step), contacts, reading):
            kept = insert_sorted(w.near_distances, w.near_indices, kept, wanted, dot(step, step), index)
            if kept == wanted:
                within = w.near_distances[wanted - 1]
    return kept
