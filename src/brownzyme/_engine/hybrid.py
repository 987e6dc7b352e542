"""The hybrid engine: only molecules near a partner or a wall are stepped, and the rest wait in domains.

It keeps the stepped engine's grid of times. Domains of partners stay more than the pair's reach apart, and a
stepped molecule bursts any that it comes within reach of, so the same pairs are tested at the same times.
"""

import math

from brownzyme._compiled.layout import LAYER, Rules
from brownzyme._compiled.policy import kernel
from brownzyme._engine.motion.single import advance, burst_all, catch_up, protect
from brownzyme._engine.search.candidates import Candidates, add_candidate
from brownzyme._engine.search.layers import list_if_in_layer
from brownzyme._engine.space.questions import clearance, shift
from brownzyme._engine.state.clock import CROWDED
from brownzyme._engine.state.domains import activate, dequeue
from brownzyme._engine.state.grid import FEW, gather
from brownzyme._engine.state.molecules import position
from brownzyme._engine.state.population import Population, build_grid, compact, is_newborn, put
from brownzyme._engine.state.random import direction
from brownzyme._engine.vectors import along, dot, nearest_image, scaled, vector

_SMALLEST = 2.0  # deviations of one step; a smaller domain is left sooner than it repays its cost
_CRAMPED = 0.4  # burst a partner's domain that leaves less than this part of one's fair share of the gap


@kernel
def move(p: Population) -> None:
    """Step the active molecules, and let those whose domain has ended diffuse on to the present grid time."""
    molecules, domains, lengths, moved = p.molecules, p.domains, p.domains.lengths[0], p.clock[0].moved
    for entry in range(lengths.active):
        advance(p, domains.active[entry].kind + 0, domains.active[entry].index + 0, moved, False)
    while lengths.queued and domains.queue[0].time <= moved:
        time, kind, index = domains.queue[0].time, domains.queue[0].kind + 0, domains.queue[0].index + 0
        slot = molecules.stores[kind].start + index
        exit_step = scaled(domains.by_slot[slot].radius, direction(p.random))
        dequeue(domains, molecules, 0)
        activate(domains, molecules, kind, index)
        put(p, kind, index, shift(p.space, p.random, kind, position(molecules, slot), exit_step), time)
        advance(p, kind, index, moved, False)
    lengths.searched = 0


@kernel
def search(p: Population, rules: Rules, candidates: Candidates) -> bool:
    """Look around each active molecule, and say whether the candidates fitted. Bursts join the list, and cascade."""
    molecules, domains, lengths = p.molecules, p.domains, p.domains.lengths[0]
    while lengths.searched < lengths.active:
        if candidates.lengths[0].listed + molecules.census[0].total > candidates.listed.size:
            p.signals[0].status = CROWDED
            return False
        kind, index = domains.active[lengths.searched].kind + 0, domains.active[lengths.searched].index + 0
        slot, traits = molecules.stores[kind].start + index, p.kinds[kind]
        if molecules.ids[slot] >= 0:
            walls = clearance(p.space, traits.domain, position(molecules, slot), traits.sigma)
            room = min(p.grid.lattices[kind].widest, walls)
            for which in rules.partners[rules.roles[kind].partners : rules.roles[kind].partners_end]:
                if rules.pairs[which].form == LAYER:
                    list_if_in_layer(p, candidates, which, rules.pairs[which], index)
                else:
                    room = _look_around(p, rules, candidates, which, kind, index, room)
            domains.by_slot[slot].allowance = room
        lengths.searched += 1
        p.signals[0].nanoseconds += 150
    return True


@kernel
def _look_around(
    p: Population, rules: Rules, candidates: Candidates, which: int, kind: int, index: int, room: float
) -> float:
    """List one molecule's candidates with one kind of partner, and return the room that they leave it."""
    molecules, frame, pair, searched = p.molecules, p.space.frame[0], rules.pairs[which], p.domains.lengths[0].searched
    other_kind = pair.b if pair.a == kind else pair.a
    start, own = molecules.stores[other_kind].start, molecules.stores[kind].start + index
    point, period, per_period = position(molecules, own), vector(frame.period), vector(frame.per_period)
    fair, widest = (
        p.kinds[kind].sigma / (p.kinds[kind].sigma + p.kinds[other_kind].sigma),
        p.grid.lattices[other_kind].widest,
    )
    room = max(min(room, widest), 0.0) if fair else 0.0
    protected = fair < 1 and not p.kinds[other_kind].flat
    count = gather(p.grid, molecules, frame, other_kind, point, room + pair.reach + widest * protected)
    for other in p.grid.gathered[:count]:
        slot = start + other
        domain = p.domains.by_slot[slot]
        apart = nearest_image(along(position(molecules, slot), -1.0, point), period, per_period)
        gap = math.sqrt(dot(apart, apart)) - pair.reach
        if domain.radius > 0:
            if gap - domain.radius > min(room, _CRAMPED * fair * gap):
                # Taking all the room that is free would cramp the partner: a third slower on the paper's model.
                room = min(room, gap - domain.radius, fair * gap)
                continue
            catch_up(p, other_kind, other + 0)
            apart = nearest_image(along(position(molecules, slot), -1.0, point), period, per_period)
            gap = math.sqrt(dot(apart, apart)) - pair.reach
        if slot == own:
            continue
        if 0 <= domain.active < searched:
            # It has already looked, and listed this pair. It may have seen only the domain that we were in.
            domain.allowance = min(domain.allowance, (1 - fair) * gap)
            room = min(room, gap - max(domain.allowance, 0.0))
        else:
            room = min(room, fair * gap)
            if gap < 0:
                a, b = (index, other + 0) if pair.a == kind else (other + 0, index)
                add_candidate(candidates, which, a, b)
    return room


@kernel
def tidy(p: Population) -> None:
    """Give a domain to each active molecule that has room, and refit the storage of kinds that have changed."""
    molecules, active, lengths, kept = p.molecules, p.domains.active, p.domains.lengths[0], 0
    for entry in range(lengths.active):
        kind, index = active[entry].kind + 0, active[entry].index + 0
        slot, sigma = molecules.stores[kind].start + index, p.kinds[kind].sigma
        domain = p.domains.by_slot[slot]
        domain.active = -1
        if molecules.ids[slot] < 0 or (sigma == 0 and entry < lengths.searched and not is_newborn(p, slot, 1)):
            continue
        if sigma > 0 and domain.allowance > _SMALLEST * sigma and molecules.when[slot] <= p.clock[0].moved:
            protect(p, kind, index, domain.allowance)
        else:
            active[kept].kind, active[kept].index, domain.active = kind, index, kept
            kept += 1
    lengths.active = kept
    for kind in range(molecules.stores.size if molecules.census[0].changed else 0):
        store, gridded = molecules.stores[kind], p.grid.lattices[kind].gridded_count
        if p.kinds[kind].lazy:
            compact(p, kind)
        elif store.end > 2 * store.count + 8 or not gridded // 2 <= store.count <= max(2 * gridded, FEW):
            burst_all(p, kind)
            compact(p, kind)
            build_grid(p, kind)
