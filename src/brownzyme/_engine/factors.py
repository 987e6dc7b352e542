"""The value of a law's factor, from the volumes out to its nearest neighbours."""

import math
from typing import Any

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._compiled.program import run_program
from brownzyme._compiled.tables import CROWDED_CHANCE, FEWEST_IN_SPOT, INWARD, SPOT_SURPRISE, TABLE_STEPS, THINNING
from brownzyme._engine.geometry import dot, vector
from brownzyme._engine.neighbours import Contacts, insert_sorted, nearest, others, standing
from brownzyme._engine.overlap import BALL, ball_volume
from brownzyme._engine.random import Vector, exponential
from brownzyme._engine.sight import hidden_volume
from brownzyme._engine.store import is_newborn
from brownzyme._engine.world import GHOST, World

RULE, FINE, COARSE = range(3)
"""How a factor is read: as the reaction does, or in one of the two ways that the audit compares."""
_SURPRISE, _CONVINCING = -math.log(CROWDED_CHANCE), 20


@kernel
def arrival_volumes(w: World, kind: int, point: Vector, wanted: int, contacts: Contacts, coarse: bool) -> None:
    """Fill `w.near_distances` with the neighbour volumes lambda_1 to lambda_m. The kind must not be empty.

    Under the matched boundary they are exactly the first arrivals of a Poisson process of rate N / V, at any count
    and beside any wall. Past the last molecule in sight the process goes on by chance. The molecules are those that
    stood when the step began, and the volumes are scaled to the present count.

    A `coarse` reading skips neighbours at random and shrinks the volumes to match. In a uniform space it has the same
    distribution, so any difference in its mean comes from a gradient.
    """
    setup, clock, compartment = w.setup[0], w.clock[0], w.kinds[kind].compartment
    whole, volumes, count = w.shapes[compartment].volume, w.near_distances, standing(w, kind, contacts)
    scale, listed = count / others(w, kind, contacts), wanted
    if coarse:
        listed, scale = 0, scale / THINNING
        for j in range(wanted):
            skipped = int(exponential(w) / -math.log1p(-1 / THINNING))
            listed = min(listed + skipped + 1, volumes.size - wanted + j + 1)
            w.chosen[j] = listed - 1
    found = nearest(w, kind, point, min(listed, count), contacts, True)
    if setup.uneven and found and not coarse:
        churn = 0.0
        for index in w.near_indices[:found]:
            slot = w.stores[kind].start + index
            churn += (w.ids[slot] == GHOST) + is_newborn(w, slot, 2)
        clock.churn = max(clock.churn, churn / (2 * found))
    farthest = math.sqrt(volumes[found - 1]) if found else 0.0
    clock.extent = max(clock.extent, farthest)
    if found < min(listed, count):
        # The rest are hidden, so all that is in sight is known to be empty.
        farthest = math.sqrt(dot(vector(setup.sides), vector(setup.sides)))
        volumes[found] = farthest * farthest
    # What is hidden is measured once. Nearer arrivals have almost no weight in the last, and take the same share.
    hidden, seen = hidden_volume(w, compartment, point, farthest), 1.0
    if hidden > 0:
        seen = max(1 - hidden / ball_volume(w, compartment, point, farthest, setup.plain), 0.01)
    arrival, previous = 0.0, 0.0
    for j in range(listed):
        if j < count and j <= found:
            if setup.matched:
                share = seen * ball_volume(w, compartment, point, math.sqrt(volumes[j]), setup.plain) / whole
                level = -math.log1p(-min(share, 1 - 1e-12))
                arrival, previous = arrival + whole * (1 - j / count) * (level - previous), level
            else:
                arrival = BALL * volumes[j] ** 1.5
        if j >= found:
            arrival += exponential(w) * whole / count
        volumes[j] = max(arrival * scale, 1e-300)
    if coarse and listed > count:
        clock.extent = max(clock.extent, (min(arrival, whole) / BALL) ** (1 / 3))
    for j in range(wanted if coarse else 0):
        volumes[j] = volumes[w.chosen[j]]


@kernel
def mixed_value(w: World, index: int, contacts: Contacts) -> float:
    """The factor at the compartment's mean concentrations, which it leaves in `w.variables`."""
    factor = w.factors[index]
    for j in range(factor.members_end - factor.members):
        kind = w.members[factor.members + j].kind
        w.variables[j] = others(w, kind, contacts) / w.shapes[w.kinds[kind].compartment].volume
    return _capped(run_program(w.program, factor.program, w.variables, w.stack), factor.cap)


@inlined
def _readable(w: World, kind: int, contacts: Contacts) -> int:
    return min(others(w, kind, contacts), standing(w, kind, contacts))


@inlined
def _typical_arrival(m: int) -> float:
    """The geometric mean of the m-th arrival at a rate of 1, which is exp(digamma(m)), to 1%."""
    return m - 0.5 + 1 / (16 * m)


@kernel
def _spot_density(w: World, kind: int, point: Vector, contacts: Contacts, mean: float) -> float:
    """Of a kind with too few molecules for its law: the mean, unless they lie much closer here than chance allows."""
    wanted = _readable(w, kind, contacts) // THINNING
    if wanted < FEWEST_IN_SPOT:
        return mean
    arrival_volumes(w, kind, point, wanted, contacts, False)
    density = _typical_arrival(wanted) / w.near_distances[wanted - 1]
    return (
        density if density > mean and wanted * (math.log(density / mean) + mean / density - 1) > SPOT_SURPRISE else mean
    )


@kernel
def factor_value(w: World, index: int, point: Vector, contacts: Contacts, way: int) -> float:
    """A number from 0 to the factor's cap, whose mean is the factor of the law at the local concentrations.

    The audit reads a far neighbour's law from nearer ones: from the nearest, and from as many that reach as far as the
    rule does. Both have the same noise, so they differ only by what the rule does not resolve.
    """
    factor = w.factors[index]
    members, m = w.members[factor.members : factor.members_end], factor.neighbour
    joint, most, beyond, kept = factor.values == factor.values_end, 0, 0.0, 0
    for j in range(members.size):
        kind = members[j].kind
        w.variables[j] = others(w, kind, contacts) / w.shapes[w.kinds[kind].compartment].volume
        most = max(most, _readable(w, kind, contacts))
    stretch = 1.0
    if way != RULE and m >= INWARD:
        m = max(min(m, most) // THINNING, 1)
        stretch = _typical_arrival(factor.neighbour) / _typical_arrival(m)
    if most < m:
        spotted = False
        for j in range(members.size if w.setup[0].uneven and way == RULE else 0):
            spot = _spot_density(w, members[j].kind, point, contacts, w.variables[j])
            spotted, w.variables[j] = spotted or spot > w.variables[j], spot
        value = _capped(run_program(w.program, factor.program, w.variables, w.stack), factor.cap)
        if (joint or spotted) and way == RULE and 0 < factor.cap <= value:
            _watch_range(w, index, value, 1.0)
        return value
    for j in range(members.size):
        member = members[j]
        if _readable(w, member.kind, contacts) >= (m if joint else 1):
            arrival_volumes(w, member.kind, point, m, contacts, way == COARSE)
            beyond = max(beyond, _evidence(m, w.near_distances[m - 1], member.crowded))
            if joint:
                w.variables[j] = min(factor.estimate / (stretch * w.near_distances[m - 1]), member.top)
        elif not joint and w.variables[j] > 0:
            # All of this kind were made in this step, so none has a place yet.
            for i in range(m):
                w.near_distances[i] = (w.near_distances[i - 1] if i else 0.0) + exponential(w) / w.variables[j]
        if not joint and w.variables[j] > 0:
            # The processes of a weighted sum of species merge into one.
            for arrival in w.near_distances[:m]:
                kept = insert_sorted(w.arrivals, w.near_indices, kept, m, arrival / member.weight, 0)
    value = _joint_value(w, factor, contacts) if joint else _look_up(w, factor, stretch * w.arrivals[m - 1])
    if way == RULE:
        _watch_range(w, index, value, max(beyond, 1.0 * (joint and 0 < factor.cap <= value)))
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
        if _readable(w, w.members[factor.members + j].kind, contacts) >= factor.neighbour:
            estimate, blurred = w.variables[j], 0.0
            for scale, weight in ((factor.up, factor.up_weight), (factor.down, 1 - factor.up_weight)):
                w.variables[j] = estimate * scale
                blurred += weight * run_program(w.program, factor.program, w.variables, w.stack)
            w.variables[j] = estimate
            value *= plain / blurred
    return _capped(value, factor.cap)


@inlined
def _evidence(m: int, volume: float, crowded: float) -> float:
    """That a place is beyond a fit's range, in readings that just pass `crowded`. It is the logarithm of the chance."""
    return 1 + m * (math.log(crowded / volume) + volume / crowded - 1) / _SURPRISE if volume < crowded else 0.0


@kernel
def clear_strain(w: World) -> None:
    for index in range(w.strain.size):
        w.strain[index].weight = w.strain[index].beyond = w.strain[index].evidence = 0.0


@kernel
def _watch_range(w: World, index: int, value: float, beyond: float) -> None:
    """Ask for a refit once a noticeable share of the rate comes from places more crowded than the fit allows."""
    strain = w.strain[index]
    strain.weight += value
    if beyond > 0:
        strain.beyond += value
        strain.evidence += beyond
        if strain.evidence >= _CONVINCING and strain.beyond > 0.01 * strain.weight:
            w.clock[0].refit = True
            for j in range(w.factors[index].members, w.factors[index].members_end):
                w.stores[w.members[j].kind].outgrown = True
