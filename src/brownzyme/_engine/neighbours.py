"""The nearest molecules of a kind, and the value of a law's factor that they give."""

import math
from typing import Any

from numpy.typing import NDArray

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._compiled.program import run_program
from brownzyme._compiled.tables import TABLE_STEPS
from brownzyme._engine.domains import catch_up
from brownzyme._engine.geometry import along, dot, nearest_image, vector
from brownzyme._engine.grid import build_grid, gather, position
from brownzyme._engine.motion import sync
from brownzyme._engine.overlap import BALL, ball_volume
from brownzyme._engine.random import Vector, exponential
from brownzyme._engine.world import BLOCK, World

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
def _insert(keys: NDArray, items: NDArray, kept: int, most: int, key: float, item: int) -> int:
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
def _is_contact(contacts: Contacts, kind: int, index: int) -> bool:
    return (kind == contacts[0] and index == contacts[1]) or (kind == contacts[2] and index == contacts[3])


@inlined
def others(w: World, kind: int, contacts: Contacts) -> int:
    return w.stores[kind].count - (kind == contacts[0]) - (kind == contacts[2])


@kernel
def nearest(w: World, kind: int, point: Vector, wanted: int, contacts: Contacts) -> None:
    """Sort the `wanted` nearest into `w.near_indices` and their squared distances into `w.near_distances`.

    That many must exist. With membranes, nothing is seen through a periodic wall.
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
    reach = ((wanted + 2 * math.sqrt(wanted)) * volume / store.count / BALL) ** (1 / 3)
    while True:
        if protected or store.linked:
            kept = _search_grid(w, kind, point, wanted, contacts, reach)
        else:
            kept = _search_all(w, kind, point, wanted, contacts, reach)
        if kept == wanted:
            return
        reach *= 1.7


@kernel
def _search_all(w: World, kind: int, point: Vector, wanted: int, contacts: Contacts, reach: float) -> int:
    store, distances, kept, within = w.stores[kind], w.distances[0], 0, reach * reach
    w.clock[0].effort += store.end // 4
    for block in range(0, store.end, 64):
        n = min(64, store.end - block)
        close, i = squared_distances(w, store.start + block, n, point, w.setup[0].plain, within, distances), -1
        for _ in range(close):
            i += 1
            while distances[i] >= within:
                i += 1
            if w.ids[store.start + block + i] >= 0 and not _is_contact(contacts, kind, block + i):
                kept = _insert(w.near_distances, w.near_indices, kept, wanted, distances[i], block + i)
        if kept == wanted:
            within = w.near_distances[wanted - 1]
    return kept


@kernel
def _search_grid(w: World, kind: int, point: Vector, wanted: int, contacts: Contacts, reach: float) -> int:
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
        if dot(step, step) < within and not _is_contact(contacts, kind, index):
            kept = _insert(w.near_distances, w.near_indices, kept, wanted, dot(step, step), index)
            if kept == wanted:
                within = w.near_distances[wanted - 1]
    return kept


@kernel
def arrival_volumes(w: World, kind: int, point: Vector, wanted: int, contacts: Contacts) -> None:
    """Fill `w.near_distances` with the neighbour volumes lambda_1 to lambda_m. The kind must not be empty.

    Under the matched boundary they are exactly the first arrivals of a Poisson process of rate N / V, at any count
    and beside any wall. Past the last molecule the process goes on by chance.
    """
    setup, compartment, count = w.setup[0], w.kinds[kind].compartment, others(w, kind, contacts)
    whole, volumes = w.shapes[compartment].volume, w.near_distances
    nearest(w, kind, point, min(wanted, count), contacts)
    arrival, previous = 0.0, 0.0
    for j in range(wanted):
        if j >= count:
            arrival += exponential(w) * whole / count
        elif setup.matched:
            share = ball_volume(w, compartment, point, math.sqrt(volumes[j]), setup.plain) / whole
            level = -math.log1p(-min(share, 1 - 1e-12))
            arrival, previous = arrival + whole * (1 - j / count) * (level - previous), level
        else:
            arrival = BALL * volumes[j] ** 1.5
        volumes[j] = max(arrival, 1e-300)


@kernel
def factor_value(w: World, index: int, point: Vector, contacts: Contacts) -> float:
    """A number from 0 to the factor's cap, whose mean is the factor of the law at the local concentrations."""
    factor = w.factors[index]
    members, m = w.members[factor.members : factor.members_end], factor.neighbour
    joint, enough, beyond, kept = factor.values == factor.values_end, False, False, 0
    for j in range(members.size):
        kind = members[j].kind
        w.variables[j] = others(w, kind, contacts) / w.shapes[w.kinds[kind].compartment].volume
        enough |= others(w, kind, contacts) >= m
    if not enough:
        value = _capped(run_program(w.program, factor.program, w.variables, w.stack), factor.cap)
        if joint and 0 < factor.cap <= value:
            _watch_range(w, index, value, True)
        return value
    for j in range(members.size):
        member = members[j]
        if others(w, member.kind, contacts) >= (m if joint else 1):
            arrival_volumes(w, member.kind, point, m, contacts)
            beyond |= w.near_distances[m - 1] < member.crowded
            if joint:
                w.variables[j] = min(factor.estimate / w.near_distances[m - 1], member.top)
            else:
                # The processes of a weighted sum of species merge into one.
                for arrival in w.near_distances[:m]:
                    kept = _insert(w.arrivals, w.near_indices, kept, m, arrival / member.weight, 0)
    value = _joint_value(w, factor, contacts) if joint else _look_up(w, factor, w.arrivals[m - 1])
    _watch_range(w, index, value, beyond or (joint and 0 < factor.cap <= value))
    return value


@inlined
def _capped(value: float, cap: float) -> float:
    return min(value, cap) if value > 0 else 0.0


@kernel
def _look_up(w: World, factor: Any, volume: float) -> float:
    table = w.values[factor.values : factor.values_end]
    at = min(max((math.log(volume) - factor.log_volume) * TABLE_STEPS, 0.0), table.size - 1.000001)
    row = int(at)
    return table[row] + (at - row) * (table[row + 1] - table[row])


@kernel
def _joint_value(w: World, factor: Any, contacts: Contacts) -> float:
    """The law at the estimated concentrations, divided by the bias that each estimate's noise gives it."""
    plain = run_program(w.program, factor.program, w.variables, w.stack)
    value = plain
    for j in range(factor.members_end - factor.members):
        if others(w, w.members[factor.members + j].kind, contacts) >= factor.neighbour:
            estimate, blurred = w.variables[j], 0.0
            for scale, weight in ((factor.up, factor.up_weight), (factor.down, 1 - factor.up_weight)):
                w.variables[j] = estimate * scale
                blurred += weight * run_program(w.program, factor.program, w.variables, w.stack)
            w.variables[j] = estimate
            value *= plain / blurred
    return _capped(value, factor.cap)


@kernel
def _watch_range(w: World, index: int, value: float, beyond: bool) -> None:
    """Ask for a refit once a noticeable share of the rate comes from places more crowded than the fit allows."""
    strain = w.strain[index]
    strain.weight += value
    if beyond:
        strain.beyond += value
        strain.reads_beyond += 1
        if strain.reads_beyond >= 20 and strain.beyond > 0.01 * strain.weight:
            w.clock[0].refit = True
            for j in range(w.factors[index].members, w.factors[index].members_end):
                w.stores[w.members[j].kind].outgrown = True
