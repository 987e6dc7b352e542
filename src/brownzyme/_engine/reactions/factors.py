"""The value of a law's factor, from the volumes out to its nearest neighbours."""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from brownzyme._compiled.layout import (
    CROWDED_CHANCE,
    FEWEST_IN_SPOT,
    INWARD,
    SPOT_SURPRISE,
    TABLE_STEPS,
    THINNING,
    Rules,
    record,
)
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._compiled.program import run_program
from brownzyme._engine.search.neighbours import Contacts, Neighbours, nearest, others, radius_holding, standing
from brownzyme._engine.space.questions import ball_volume, hidden_volume, settle, survey, surveyed
from brownzyme._engine.state.molecules import GHOST, UNRELATED
from brownzyme._engine.state.population import Population
from brownzyme._engine.state.random import exponential
from brownzyme._engine.vectors import BALL, Vector, dot, vector

RULE, FINE, COARSE = range(3)
"""How a factor is read: as the reaction does, or in one of the two ways that the audit compares."""
_SURPRISE, _CONVINCING = -math.log(CROWDED_CHANCE), 20
_NOTICEABLE = 0.01  # of a factor's sum, from places beyond its range
_SIGHT_NANOSECONDS = 10_000
_SETTLED = 5
"""Times t in `_at_the_centre`, which gives a sphere's own diffusion time. If most neighbours are younger than that, the
concentration is not steady."""
_LEFT_OVER = 0.1  # of one molecule's share of the volume
# Of the neighbours that were last read: the share that had just been made or lost, and the distance to the farthest.
# With them, the constant of the channel that read them, times its drive, and how many were found.
LATEST = record(churn="f8", extent="f8", constant="f8", found="i8")
# By factor, since the last refit: the sum of its values, the part from beyond its range, and how sure that is.
OVERRUN = record(weight="f8", beyond="f8", evidence="f8")


class Reader(NamedTuple):
    latest: NDArray
    overruns: NDArray
    neighbours: Neighbours
    volumes: NDArray
    """Out to each neighbour of one kind."""
    kept: NDArray
    """Which of those a coarse reading keeps."""
    merged: NDArray
    """The volumes of all the kinds in a weighted sum."""
    variables: NDArray
    """The concentrations at which a factor's program is run. The drives follow, after a place for each species."""
    stack: NDArray


@kernel
def arrival_volumes(
    p: Population,
    reader: Reader,
    matched: bool,
    kind: int,
    point: Vector,
    wanted: int,
    contacts: Contacts,
    coarse: bool,
) -> None:
    """Fill `reader.volumes` with the neighbour volumes lambda_1 to lambda_m. The kind must not be empty.

    Under the matched boundary they are exactly the first arrivals of a Poisson process of rate N / V, at any count
    and beside any wall. Past the last molecule in sight the process goes on by chance. The molecules are those that
    stood when the step began, and the volumes are scaled to the present count.

    A `coarse` reading skips neighbours at random and shrinks the volumes to match. In a uniform space it has the same
    distribution, so any difference in its mean comes from a gradient.
    """
    frame, latest, volumes, squared = p.space.frame[0], reader.latest[0], reader.volumes, reader.neighbours.squared
    domain, whole, count = p.kinds[kind].domain, p.kinds[kind].volume, standing(p, kind, contacts)
    scale, listed, point = count / others(p.molecules, kind, contacts), wanted, settle(p.space, domain, point)
    if coarse:
        listed, scale = 0, scale / THINNING
        for j in range(wanted):
            skipped = int(exponential(p.random) / -math.log1p(-1 / THINNING))
            listed = min(listed + skipped + 1, volumes.size - wanted + j + 1)
            reader.kept[j] = listed - 1
    found = nearest(p, reader.neighbours, kind, point, min(listed, count), contacts, True)
    latest.found = found
    if p.setup[0].uneven and found and not coarse:
        store, lost = p.molecules.stores[kind], 0
        for index in reader.neighbours.indices[:found]:
            lost += p.molecules.ids[store.start + index] == GHOST
        latest.churn = max(latest.churn, lost / (2 * found) + store.newborn / store.count)
    farthest = math.sqrt(squared[found - 1]) if found else 0.0
    latest.extent = max(latest.extent, farthest)
    if found < min(listed, count):
        # The rest are hidden, so all that is in sight is known to be empty.
        farthest = math.sqrt(dot(vector(frame.sides), vector(frame.sides)))
    # What is hidden is measured once. Nearer arrivals have almost no weight in the last, and take the same share.
    # A mesh hides too much for that, so its rays are kept. Their noise must never make the share the whole.
    rays = survey(p.space, p.random, domain, point, farthest, listed > 1)
    hidden, seen = 0.0 if rays else hidden_volume(p.space, p.random, domain, point, farthest), 1.0
    fullest = 1 - (_LEFT_OVER / max(count, 1) if frame.meshed else 1e-12)
    p.signals[0].nanoseconds += _SIGHT_NANOSECONDS * listed * frame.meshed
    if hidden > 0:
        p.signals[0].nanoseconds += _SIGHT_NANOSECONDS
        seen = max(1 - hidden / ball_volume(p.space, domain, point, farthest, frame.view_period), 0.01)
    arrival, previous = 0.0, 0.0
    for j in range(listed):
        if j < count and j <= found:
            reached = squared[j] if j < found else farthest * farthest
            if matched:
                radius = math.sqrt(reached)
                volume = (
                    surveyed(p.space, radius)
                    if rays
                    else ball_volume(p.space, domain, point, radius, frame.view_period)
                )
                level = max(-math.log1p(-min(seen * volume / whole, fullest)), previous)
                arrival, previous = arrival + whole * (1 - j / count) * (level - previous), level
            else:
                arrival = BALL * reached**1.5
        if j >= found:
            arrival += exponential(p.random) * whole / count
        volumes[j] = max(arrival * scale, 1e-300)
    if coarse and listed > count:
        latest.extent = max(latest.extent, radius_holding(p, kind, min(arrival, whole)))
    for j in range(wanted if coarse else 0):
        volumes[j] = volumes[reader.kept[j]]


@kernel
def _at_the_centre(p: Population, reader: Reader, member: Any) -> float:
    """Return the concentration at the centre of the neighbours that were just found, over its mean among them.

    The mean over a sphere of radius R is what the concentration c would become by diffusing for t = R^2 / (10 D), or
    R^2 / (8 D) in a disc. Where it is made at the rate J and lost at the rate g c, the centre has t (J - g c) more. The
    share of the neighbours that are younger than t measures t J / c.
    """
    molecules, traits, found, step = p.molecules, p.kinds[member.kind], reader.latest[0].found, p.setup[0].step
    if not found:
        return 1.0
    seconds = reader.neighbours.squared[found - 1] / (4 if traits.flat else 5) / traits.sigma**2 * step
    young, recent = 0, 0
    for index in reader.neighbours.indices[:found]:
        slot = molecules.stores[member.kind].start + index
        age = p.clock[0].moved * step - molecules.born[slot] if molecules.makers[slot] < UNRELATED else math.inf
        young, recent = young + (age < seconds), recent + (age < _SETTLED * seconds)
    settled = 2 * recent <= found + 1 and 2 * _SETTLED * seconds * member.loss < 1
    return 1 + young / found - seconds * member.loss if settled else 1.0


@inlined
def _mean_concentration(p: Population, factor: Any, kind: int, contacts: Contacts) -> float:
    return others(p.molecules, kind, contacts) / factor.volume


@inlined
def _evaluate(rules: Rules, reader: Reader, factor: Any) -> float:
    return run_program(rules.program, factor.program, reader.variables, reader.stack)


@kernel
def mixed_value(p: Population, rules: Rules, reader: Reader, index: int, contacts: Contacts) -> float:
    """The factor at the compartment's mean concentrations."""
    factor = rules.factors[index]
    for j in range(factor.members_end - factor.members):
        reader.variables[j] = _mean_concentration(p, factor, rules.members[factor.members + j].kind, contacts)
    return _capped(_evaluate(rules, reader, factor), factor.cap)


@inlined
def _readable(p: Population, kind: int, contacts: Contacts) -> int:
    return min(others(p.molecules, kind, contacts), standing(p, kind, contacts))


@inlined
def _typical_arrival(m: int) -> float:
    """The geometric mean of the m-th arrival at a rate of 1, which is exp(digamma(m)), to 1%."""
    return m - 0.5 + 1 / (16 * m)


@kernel
def _spot(p: Population, reader: Reader, matched: bool, kind: int, point: Vector, contacts: Contacts) -> float:
    """Of a kind with too few molecules for its law: 1, or its density over the mean if that is far beyond chance."""
    wanted, mean = _readable(p, kind, contacts) // THINNING, others(p.molecules, kind, contacts) / p.kinds[kind].volume
    if wanted < FEWEST_IN_SPOT:
        return 1.0
    arrival_volumes(p, reader, matched, kind, point, wanted, contacts, False)
    density = _typical_arrival(wanted) / reader.volumes[wanted - 1]
    surprising = density > mean and wanted * (math.log(density / mean) + mean / density - 1) > SPOT_SURPRISE
    return density / mean if surprising else 1.0


@kernel
def factor_value(
    p: Population, rules: Rules, reader: Reader, index: int, point: Vector, contacts: Contacts, way: int
) -> float:
    """A number from 0 to the factor's cap, whose mean is the factor of the law at the local concentrations.

    The audit reads a far neighbour's law from nearer ones: from the nearest, and from as many that reach as far as the
    rule does. Both have the same noise, so they differ only by what the rule does not resolve.
    """
    factor, matched, variables, volumes = (
        rules.factors[index],
        rules.boundary[0].matched,
        reader.variables,
        reader.volumes,
    )
    members, m = rules.members[factor.members : factor.members_end], factor.neighbour
    joint, most, beyond, kept = factor.values == factor.values_end, 0, 0.0, 0
    for j in range(members.size):
        variables[j] = _mean_concentration(p, factor, members[j].kind, contacts)
        most = max(most, _readable(p, members[j].kind, contacts))
    stretch = 1.0
    if way != RULE and m >= INWARD:
        m = max(min(m, most) // THINNING, 1)
        stretch = _typical_arrival(factor.neighbour) / _typical_arrival(m)
    if most < m:
        spotted = False
        for j in range(members.size if p.setup[0].uneven and way == RULE else 0):
            spot = _spot(p, reader, matched, members[j].kind, point, contacts)
            spotted, variables[j] = spotted or spot > 1, spot * variables[j]
        value = _capped(_evaluate(rules, reader, factor), factor.cap)
        if (joint or spotted) and way == RULE and 0 < factor.cap <= value:
            _watch_range(p, rules, reader, index, value, 1.0)
        return value
    for j in range(members.size):
        member = members[j]
        if _readable(p, member.kind, contacts) >= (m if joint else 1):
            arrival_volumes(p, reader, matched, member.kind, point, m, contacts, way == COARSE)
            scale = factor.volume / p.kinds[member.kind].volume
            scale /= _at_the_centre(p, reader, member) if member.sharpened else 1.0
            for i in range(m if scale != 1 else 0):
                volumes[i] *= scale
            beyond = max(beyond, _evidence(m, volumes[m - 1], member.crowded))
            if joint:
                variables[j] = min(factor.estimate / (stretch * volumes[m - 1]), member.top)
        elif not joint and variables[j] > 0:
            # All of this kind were made in this step, so none has a place yet.
            for i in range(m):
                volumes[i] = (volumes[i - 1] if i else 0.0) + exponential(p.random) / variables[j]
        if not joint and variables[j] > 0:
            # The processes of a weighted sum of species merge into one.
            for arrival in volumes[:m]:
                kept = _merge(reader.merged, kept, m, arrival / member.weight)
    if joint:
        value = _joint_value(p, rules, reader, factor, contacts)
    else:
        value = _look_up(rules, factor, stretch * reader.merged[m - 1])
    if way == RULE:
        _watch_range(p, rules, reader, index, value, max(beyond, 1.0 * (joint and 0 < factor.cap <= value)))
    return value


@inlined
def _merge(merged: NDArray, kept: int, most: int, volume: float) -> int:
    """Add to a sorted list that keeps its `most` smallest entries. Returns the new length."""
    if kept == most and volume >= merged[most - 1]:
        return kept
    place = min(kept, most - 1)
    while place > 0 and merged[place - 1] > volume:
        merged[place] = merged[place - 1]
        place -= 1
    merged[place] = volume
    return min(kept + 1, most)


@inlined
def _capped(value: float, cap: float) -> float:
    return min(value, cap) if value > 0 else 0.0


@kernel
def _look_up(rules: Rules, factor: Any, volume: float) -> float:
    table = rules.values[factor.values : factor.values_end]
    at = min(max((math.log(volume) - factor.log_volume) * TABLE_STEPS, 0.0), table.size - 1.000001)
    row = int(at)
    return table[row] + (at - row) * (table[row + 1] - table[row])


@kernel
def _joint_value(p: Population, rules: Rules, reader: Reader, factor: Any, contacts: Contacts) -> float:
    """The law at the estimated concentrations, divided by the bias that each estimate's noise gives it."""
    plain = _evaluate(rules, reader, factor)
    value = plain
    for j in range(factor.members_end - factor.members):
        if _readable(p, rules.members[factor.members + j].kind, contacts) >= factor.neighbour:
            estimate, blurred = reader.variables[j], 0.0
            for scale, weight in ((factor.up, factor.up_weight), (factor.down, 1 - factor.up_weight)):
                reader.variables[j] = estimate * scale
                blurred += weight * _evaluate(rules, reader, factor)
            reader.variables[j] = estimate
            value *= plain / blurred
    return _capped(value, factor.cap)


@inlined
def _evidence(m: int, volume: float, crowded: float) -> float:
    """That a place is beyond a fit's range, in readings that just pass `crowded`. It is the logarithm of the chance."""
    return 1 + m * (math.log(crowded / volume) + volume / crowded - 1) / _SURPRISE if volume < crowded else 0.0


@kernel
def clear_overruns(reader: Reader) -> None:
    for index in range(reader.overruns.size):
        overrun = reader.overruns[index]
        overrun.weight = overrun.beyond = overrun.evidence = 0.0
    for kind in range(reader.neighbours.demand.size):
        demand = reader.neighbours.demand[kind]
        demand.quiet, demand.born = 0, False


@kernel
def _watch_range(p: Population, rules: Rules, reader: Reader, index: int, value: float, evidence: float) -> None:
    """Ask for a refit once a noticeable share of the rate comes from places more crowded than the fit allows."""
    overrun = reader.overruns[index]
    overrun.weight += value
    if evidence > 0:
        overrun.beyond += value
        overrun.evidence += evidence
        if overrun.evidence >= _CONVINCING and overrun.beyond > _NOTICEABLE * overrun.weight:
            p.signals[0].refit = True
            for j in range(rules.factors[index].members, rules.factors[index].members_end):
                p.molecules.stores[rules.members[j].kind].outgrown = True
