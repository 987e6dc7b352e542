"""The reactions of one step, shared by both particle engines.

The step is filled in continuous time. Each pair that was within reach at its start is tested once, at a uniformly
random moment, so no index or order favours an outcome. Proposals with at most one contact arrive as a Poisson process,
and happen where their molecule has diffused to by then. Products diffuse from their birth. A first-order network is
therefore exact at any step, in space too.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.layout import VECTOR, WAITING, Rules, record
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.motion.single import advance, release
from brownzyme._engine.reactions.local import Chemistry, local_value, note
from brownzyme._engine.reactions.pace import is_paced, leave_window, narrow_window, rate_of
from brownzyme._engine.reactions.stirred import recount, recount_driven
from brownzyme._engine.search.candidates import NEWBORN, Candidates
from brownzyme._engine.search.neighbours import Contacts
from brownzyme._engine.space.questions import locate, random_site
from brownzyme._engine.state.clock import LOG_FULL, MOST_NANOSECONDS, PAUSED, RUNNING
from brownzyme._engine.state.molecules import NO_MAKER, READ_BY, position
from brownzyme._engine.state.population import Population, compact, consume, is_newborn
from brownzyme._engine.state.random import exponential, pick, uniform
from brownzyme._engine.vectors import Vector, vector
from brownzyme._timeline.line import MOST_USES, hold

# Times are in steps.
NEXT = record(
    due="f8",  # the next proposal with at most one contact
    hazard="f8",  # of those proposals
    pair="f8",  # the next test of a pair, or -1 until that is drawn
    logged="i8",
)
EVENT = record(time="f8", reaction="i8", position=VECTOR)


class Agenda(NamedTuple):
    next: NDArray
    log: NDArray
    """The events since it was last emptied. It has no rows unless they are wanted."""


@kernel
def schedule(p: Population, c: Chemistry, agenda: Agenda) -> None:
    """Draw the time of the next proposal. Waiting has no memory, so this is redone whenever a count changes."""
    rules, pace, stores, upcoming = c.rules, c.pace, p.molecules.stores, agenda.next[0]
    if rules.stirred.size and not recount(p, c):
        narrow_window(p, pace)
    hazard = rate_of(rules, pace, stores.size)
    for kind in rules.lone:
        hazard += rate_of(rules, pace, kind) * stores[kind].count
    upcoming.hazard = hazard
    upcoming.due = p.clock[0].now + exponential(p.random) / hazard if hazard > 0 else math.inf


@kernel
def attend(p: Population, c: Chemistry, agenda: Agenda) -> bool:
    """Open a window if one is needed, and say whether it was. That may change the status."""
    state, signals = c.pace.line.state[0], p.signals[0]
    if state.uses > MOST_USES or c.pace.beat[0].invalid >= 0:
        leave_window(p, c.pace)
    if not state.stale:
        return False
    while True:
        c.timing.keep_pace(p, c)
        if state.stale or recount_driven(p, c):
            break
        narrow_window(p, c.pace)
    schedule(p, c, agenda)
    if not state.stale:
        c.nearby.watch_sources(p, c)
        c.surfaces.note_constants(p, c)
    if signals.nanoseconds > MOST_NANOSECONDS and signals.status == RUNNING:
        signals.status = PAUSED
    return True


@inlined
def pass_quietly(p: Population, c: Chemistry, candidates: Candidates, agenda: Agenda) -> bool:
    """Go to the end of the step and return True if nothing can happen in it, as in most steps of a dilute model."""
    clock, upcoming = p.clock[0], agenda.next[0]
    busy = candidates.lengths[0].listed > 0 or is_paced(c.pace) or p.signals[0].status != RUNNING
    if busy or min(upcoming.due, c.pace.beat[0].turn) <= clock.end:
        return False
    clock.now, upcoming.pair = clock.end, -1.0
    return True


@kernel
def react(p: Population, c: Chemistry, candidates: Candidates, agenda: Agenda) -> bool:
    """Run to the end of the step, and say whether it was reached. If not, the status says why."""
    clock, signals, upcoming, waiting = p.clock[0], p.signals[0], agenda.next[0], candidates.lengths[0]
    while signals.status == RUNNING:
        if is_paced(c.pace) and attend(p, c, agenda):
            continue
        if waiting.listed > 0 and candidates.listed[waiting.listed - 1].b == NEWBORN:
            upcoming.pair = clock.now
        elif waiting.listed > 0 and upcoming.pair < 0:
            # The tests are spread over a whole step, even if this one ends early.
            left = clock.step + 1 - clock.now
            upcoming.pair = clock.step + 1 - left * math.exp(-exponential(p.random) / waiting.listed)
        turn, tested = c.pace.beat[0].turn, upcoming.pair if waiting.listed > 0 else math.inf
        if turn <= clock.end and turn < upcoming.due and turn < tested:
            clock.now = max(turn, clock.now)
            hold(c.pace.line, math.inf)
            continue
        if tested <= min(upcoming.due, clock.end):
            clock.now, upcoming.pair = tested, -1.0
            channel, site, contacts = c.nearby.test_any_pair(p, c, candidates)
            if channel < 0:
                continue
        elif upcoming.due <= clock.end:
            clock.now = upcoming.due
            channel, site, contacts = _propose(p, c, upcoming.hazard)
        else:
            clock.now, upcoming.pair, waiting.listed = clock.end, -1.0, 0
            return True
        if channel >= 0:
            _fire(p, c, candidates, agenda, channel, site, contacts)
            if c.rules.channels[channel].watched:
                leave_window(p, c.pace)
        schedule(p, c, agenda)
        if channel >= 0 and c.rules.channels[channel].switches and not c.pace.line.state[0].stale & is_paced(c.pace):
            c.nearby.watch_sources(p, c)
        signals.nanoseconds += 100 + p.molecules.stores.size
        if signals.nanoseconds > MOST_NANOSECONDS and signals.status == RUNNING:
            signals.status = PAUSED
    return False


@kernel
def _any_molecule(p: Population, kind: int) -> int:
    store = p.molecules.stores[kind]
    if store.end > 2 * store.count and p.kinds[kind].lazy and not p.kinds[kind].lingers:
        # Nothing holds their addresses, and a long step can leave far more holes than molecules.
        compact(p, kind)
    while True:
        molecule = pick(p.random, store.end)
        if p.molecules.ids[store.start + molecule] >= 0:
            return molecule


@kernel
def _take_any(p: Population, rules: Rules, channel: Any, site: Vector) -> Vector:
    """Consume a channel's stirred reactants. Returns where it happens: if it can, where the first of them is.

    One that was made in this step is taken to have mixed.
    """
    placed = not channel.anywhere
    for row in range(channel.needs, channel.needs_end):
        kind = rules.needs[row].kind
        for _ in range(rules.needs[row].taken):
            molecule = _any_molecule(p, kind)
            if not (placed or is_newborn(p, p.molecules.stores[kind].start + molecule, 1)):
                advance(p, kind, molecule, p.clock[0].now, True)
                site = position(p.molecules, p.molecules.stores[kind].start + molecule)
            placed = True
            consume(p, kind, molecule)
    return site


@kernel
def _propose(p: Population, c: Chemistry, hazard: float) -> tuple[int, Vector, Contacts]:
    """Propose an event at a molecule or at a random point. Returns the channel if it is accepted, or -1."""
    stores, random, roles, channels = p.molecules.stores, p.random, c.rules.roles, c.rules.channels
    rates, proposals = c.pace.rates, c.pace.proposals
    kind, target = stores.size, uniform(random) * hazard - rates[stores.size]
    for other in c.rules.lone:
        if target <= 0:
            break
        if rates[other] * stores[other].count > 0:
            kind, target = other, target - rates[other] * stores[other].count
    index, target = roles[kind].channels, uniform(random) * rates[kind]
    while index < roles[kind].channels_end - 1 and target > proposals[index]:
        index, target = index + 1, target - proposals[index]
    channel, clock, latest, scale = channels[index], p.clock[0], c.reader.latest[0], 1.0
    # A law is read among its neighbours as they stood at the start of the step, unless its place decides the outcome.
    reads = channel.factors < channel.factors_end and channel.inside < 0 and channel.outside < 0
    if kind == stores.size:
        site = random_site(p.space, random, channel.surface, vector(channel.low), vector(channel.sides))
        contacts = (-1, -1, -1, -1)
        if channel.sides[0] > 0 and channel.surface < 0 and locate(p.space, site) != channel.compartment:
            return -1, site, contacts
    else:
        molecule, proposed = _any_molecule(p, kind), proposals[index]
        c.engines.catch_up(p, kind, molecule)
        index, site, contacts = _follow(
            p, c, index, kind, molecule, clock.moved if reads or channel.unbinds >= 0 else clock.now
        )
        if index < 0:
            return -1, site, contacts
        channel, scale = channels[index], proposals[index] / proposed
    latest.churn = 0.0
    chance = scale * local_value(p, c, index, site, site, contacts, 1.0)
    if not uniform(random) < chance:
        return -1, site, contacts
    # A chance above 1 asked for more proposals than the step allows.
    waiting, clashing = channel.sensitivity * latest.churn + max(1 - scale / chance, 0.0), 0.0
    if contacts[0] >= 0:
        # Its contact sees the same neighbours throughout the step, and a new one may see those of its parent.
        waiting += channel.weights[WAITING] * is_newborn(p, stores[contacts[0]].start + contacts[1], 1)
        clashing = 0.0 if channel.keeps_a or channel.unbinds >= 0 else chance * proposals[index] / 2
    note(p, c, index, True, waiting, clashing)
    if reads and contacts[0] >= 0:
        return _follow(p, c, index, contacts[0], contacts[1], clock.now)
    return index, site, contacts


@kernel
def _follow(
    p: Population, c: Chemistry, index: int, kind: int, molecule: int, time: float
) -> tuple[int, Vector, Contacts]:
    """Diffuse the one contact of a channel up to a time, and return the channel, the site and the contact there.

    Beyond a membrane, the channel is that of the same reaction. It is -1 if there is none, or if a wall took the
    molecule.
    """
    rules, reaction = c.rules, c.rules.channels[index].reaction
    beyond, molecule = advance(p, kind, molecule, time, True)
    if beyond != kind:
        leave_window(p, c.pace)
        index = -1
        for other in range(rules.roles[beyond].channels, rules.roles[beyond].channels_end if beyond >= 0 else 0):
            if rules.channels[other].reaction == reaction and rules.channels[other].unbinds < 0:
                index = other
    if index < 0:
        return -1, (0.0, 0.0, 0.0), (-1, -1, -1, -1)
    return index, position(p.molecules, p.molecules.stores[beyond].start + molecule), (beyond, molecule, -1, -1)


@kernel
def _fire(
    p: Population, c: Chemistry, candidates: Candidates, agenda: Agenda, index: int, site: Vector, contacts: Contacts
) -> None:
    """Products start where they are made, and remember when and by which catalyst."""
    molecules, rules, channel = p.molecules, c.rules, c.rules.channels[index]
    born = _time_of_birth(p)
    if channel.unbinds >= 0:
        if not c.nearby.unbind(p, c, channel, site, contacts, born):
            return
        consume(p, contacts[0], contacts[1])
    else:
        found, maker = True, NO_MAKER
        if channel.counted >= 0:
            site = _take_any(p, rules, channel, site)
        elif channel.needs < channel.needs_end:
            found, site = c.nearby.take_nearest(p, c, index, site, contacts)
        if not found:
            return
        for at, kept in ((0, channel.keeps_a), (2, channel.keeps_b)):
            kind, molecule = contacts[at], contacts[at + 1]
            if kind >= 0 and kept:
                maker = molecules.ids[molecules.stores[kind].start + molecule]
            elif kind >= 0:
                consume(p, kind, molecule)
        if channel.marked >= 0:
            _mark_as_read(p, contacts, channel.marked)
        for row in range(channel.products, channel.products_end):
            product = rules.products[row]
            slot = release(p, product.kind, site, product.carried, born, maker)
            molecules.stores[product.kind].unmoved |= product.pinned
            if rules.probed.size:
                demand = c.reader.neighbours.demand[product.kind]
                demand.birthplace[0], demand.birthplace[1], demand.birthplace[2] = position(molecules, slot)
                demand.born = True
            if product.tested:
                c.nearby.list_newborn(p, rules, candidates, product.kind, slot)
            if channel.bursts:
                # Siblings are known by an equal time of birth, and the products of a burst are strangers.
                born = np.nextafter(born, math.inf)
        if channel.burst_step > 0:
            c.nearby.shorten_steps(p, c.meter, channel.burst_step, 0.0)
    if agenda.log.size:
        event = agenda.log[agenda.next[0].logged]
        event.time, event.reaction = p.clock[0].now * p.setup[0].step, channel.reaction
        event.position[0], event.position[1], event.position[2] = site
        agenda.next[0].logged += 1
        if agenda.next[0].logged == agenda.log.size and p.signals[0].status == RUNNING:
            p.signals[0].status = LOG_FULL


@inlined
def _mark_as_read(p: Population, contacts: Contacts, which: int) -> None:
    """Make one molecule of a pair ignore the other, so that the pair keeps its depletion zone although both survive."""
    molecules = p.molecules
    first, second = molecules.stores[contacts[0]].start + contacts[1], molecules.stores[contacts[2]].start + contacts[3]
    read, reader = (second, first) if which else (first, second)
    molecules.makers[read] = READ_BY + molecules.ids[reader]
    molecules.born[read] = max(molecules.born[read], p.clock[0].moved * p.setup[0].step)


@inlined
def _time_of_birth(p: Population) -> float:
    """The present time, kept within the present step whatever the rounding."""
    clock, step = p.clock[0], p.setup[0].step
    return max(clock.now * step, clock.moved * step * (1 + 4e-16), 1e-300)
