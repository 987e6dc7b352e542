"""The nearest molecules of a kind."""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from brownzyme._compiled.layout import VECTOR, record
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.motion.blocks import sync
from brownzyme._engine.motion.single import catch_up
from brownzyme._engine.space.questions import in_sight, may_hide, settle
from brownzyme._engine.state.grid import gather
from brownzyme._engine.state.molecules import BLOCK, GHOST, HOLE, Molecules, Places, position
from brownzyme._engine.state.population import Population, build_grid, is_newborn, is_protected
from brownzyme._engine.vectors import BALL, Vector, along, dot, nearest_image, vector

Contacts = tuple[int, int, int, int]
"""The kind and index of each contact reactant, with the kind -1 for none. They are not their own neighbours."""

SCANNED = 64
"""Molecules between two narrowings of a scan."""
_SCANS_PER_GRID = 16  # building a grid costs about as much as this many scans of every molecule
_GROWTH = 1.7  # of a ball that held too few; it then has five times the volume
DEMAND = record(
    step="i8",  # of a kind's latest query
    queries="i8",  # in that step, and in the one before
    earlier="i8",
    quiet="i8",  # the latest probes of its density that have all found it low
    born="?",  # whether one has been made since the last refit, and where the latest was
    birthplace=VECTOR,
)


class Neighbours(NamedTuple):
    squared: NDArray
    """What `nearest` found: the squared distances in rising order, and the molecules' indices."""
    indices: NDArray
    scanned: NDArray
    """The squared distances to one block."""
    demand: NDArray


@kernel
def squared_distances(
    places: Places, slot: int, n: int, point: Vector, period: Vector, per_period: Vector, within: float, out: NDArray
) -> int:
    """From a point to `n` molecules in a row. Returns how many are below `within`."""
    x, y, z, close = places.x[slot:], places.y[slot:], places.z[slot:], 0
    for i in range(n):
        step = nearest_image(along((x[i], y[i], z[i]), -1.0, point), period, per_period)
        out[i] = dot(step, step)
        close += out[i] < within
    return close


@inlined
def _insert(found: Neighbours, kept: int, most: int, squared: float, index: int) -> int:
    """Add a molecule to the sorted list, which keeps the `most` nearest. Returns the new length."""
    keys, items = found.squared, found.indices
    if kept == most and squared >= keys[most - 1]:
        return kept
    place = min(kept, most - 1)
    while place > 0 and keys[place - 1] > squared:
        keys[place], items[place] = keys[place - 1], items[place - 1]
        place -= 1
    keys[place], items[place] = squared, index
    return min(kept + 1, most)


@inlined
def others(molecules: Molecules, kind: int, contacts: Contacts) -> int:
    """How many of a kind there are now, besides the contacts."""
    return max(molecules.stores[kind].count - (kind == contacts[0]) - (kind == contacts[2]), 0)


@kernel
def standing(p: Population, kind: int, contacts: Contacts) -> int:
    """How many there were when the step began, besides the contacts."""
    store = p.molecules.stores[kind]
    count = store.count - store.newborn + store.ghosts
    for own, index in ((contacts[0], contacts[1]), (contacts[2], contacts[3])):
        count -= own == kind and not is_newborn(p, store.start + index, 1)
    return count


@kernel
def _counts(
    p: Population, kind: int, index: int, point: Vector, squared: float, contacts: Contacts, reading: bool
) -> bool:
    """Whether a molecule at that squared distance is a neighbour."""
    slot = p.molecules.stores[kind].start + index
    identity, domain = p.molecules.ids[slot], p.kinds[kind].domain
    if identity == HOLE or (kind, index) == (contacts[0], contacts[1]) or (kind, index) == (contacts[2], contacts[3]):
        return False
    # A ghost at the very point is the molecule that the contact has just been made from.
    if (identity == GHOST and not (reading and squared > 0)) or (reading and is_newborn(p, slot, 1)):
        return False
    return not may_hide(p.space, domain, squared) or in_sight(p.space, domain, point, position(p.molecules, slot))


@inlined
def radius_holding(p: Population, kind: int, volume: float) -> float:
    return math.sqrt(volume / math.pi) if p.kinds[kind].flat else (volume / BALL) ** (1 / 3)


@kernel
def prepare_search(p: Population, found: Neighbours, kind: int) -> None:
    """Bring a kind's positions up to the start of the step, and give it a grid if it is searched often enough."""
    if is_protected(p, kind):
        return
    if p.kinds[kind].lazy:
        sync(p, kind)
    demand, step = found.demand[kind], p.clock[0].step
    if demand.step != step:
        demand.earlier = demand.queries if demand.step == step - 1 else 0
        demand.step, demand.queries = step, 0
    demand.queries += 1
    busy = max(demand.queries, demand.earlier) > _SCANS_PER_GRID or p.kinds[kind].sigma == 0
    if busy and not p.grid.lattices[kind].linked and p.molecules.stores[kind].count > BLOCK:
        build_grid(p, kind)


@kernel
def nearest(
    p: Population, found: Neighbours, kind: int, point: Vector, wanted: int, contacts: Contacts, reading: bool
) -> int:
    """Sort the `wanted` nearest into `found`, and return how many there were.

    A `reading` sees them as they stood when the step began, since an event that used up its own neighbours would bias
    the next. Nothing is seen through an obstacle, nor with membranes through a periodic wall.
    """
    store = p.molecules.stores[kind]
    prepare_search(p, found, kind)
    # A ball that is likely to hold enough. It grows until it does.
    reach = radius_holding(p, kind, (wanted + 2 * math.sqrt(wanted)) * p.kinds[kind].volume / max(store.count, 1))
    sides, point = vector(p.space.frame[0].sides), settle(p.space, p.kinds[kind].domain, point)
    while True:
        kept = within(p, found, kind, point, wanted, contacts, reading, reach)
        if kept == wanted or reach * reach > dot(sides, sides):
            return kept
        reach *= _GROWTH


@inlined
def within(
    p: Population, found: Neighbours, kind: int, point: Vector, wanted: int, contacts: Contacts,
    reading: bool, reach: float,
) -> int:  # fmt: skip
    """The same for those within `reach`, once `prepare_search` has been called."""
    if is_protected(p, kind) or p.grid.lattices[kind].linked:
        return _search_grid(p, found, kind, point, wanted, contacts, reading, reach)
    return _search_all(p, found, kind, point, wanted, contacts, reading, reach)


@kernel
def _search_all(
    p: Population,
    found: Neighbours,
    kind: int,
    point: Vector,
    wanted: int,
    contacts: Contacts,
    reading: bool,
    reach: float,
) -> int:
    store, distances, kept, limit = p.molecules.stores[kind], found.scanned, 0, reach * reach
    period, per_period = vector(p.space.frame[0].view_period), vector(p.space.frame[0].per_period)
    p.signals[0].nanoseconds += store.end // 4
    for block in range(0, store.end, SCANNED):
        n, i = min(SCANNED, store.end - block), -1
        close = squared_distances(
            p.molecules.places, store.start + block, n, point, period, per_period, limit, distances
        )
        for _ in range(close):
            i += 1
            while distances[i] >= limit:
                i += 1
            if _counts(p, kind, block + i, point, distances[i], contacts, reading):
                kept = _insert(found, kept, wanted, distances[i], block + i)
        if kept == wanted:
            limit = found.squared[wanted - 1]
    return kept


@kernel
def _search_grid(
    p: Population,
    found: Neighbours,
    kind: int,
    point: Vector,
    wanted: int,
    contacts: Contacts,
    reading: bool,
    reach: float,
) -> int:
    molecules, frame, protected = p.molecules, p.space.frame[0], is_protected(p, kind) and not p.kinds[kind].flat
    period, per_period, kept, limit = vector(frame.view_period), vector(frame.per_period), 0, reach * reach
    count = gather(p.grid, molecules, frame, kind, point, reach + p.grid.lattices[kind].widest if protected else reach)
    p.signals[0].nanoseconds += 4 * count
    for index in p.grid.gathered[:count]:
        slot = molecules.stores[kind].start + index
        step = nearest_image(along(position(molecules, slot), -1.0, point), period, per_period)
        if protected and p.domains.by_slot[slot].radius > 0:
            if math.sqrt(dot(step, step)) - p.domains.by_slot[slot].radius > math.sqrt(limit):
                continue
            catch_up(p, kind, index)
            step = nearest_image(along(position(molecules, slot), -1.0, point), period, per_period)
        if dot(step, step) < limit and _counts(p, kind, index, point, dot(step, step), contacts, reading):
            kept = _insert(found, kept, wanted, dot(step, step), index)
            if kept == wanted:
                limit = found.squared[wanted - 1]
    return kept
