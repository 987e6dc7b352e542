"""The protective domains of the hybrid scheme: which molecules are in one, when each leaves, and which are stepped."""

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import Floats, Int32, Row, Struct, Table
from brownzyme._engines.particles.state.molecules import Molecules, slot_of


class DomainCounts(Row):
    active: int
    queued: int
    searched: int
    """How many of the active molecules have looked for partners in this step."""


class Domain(Row):
    radius: float
    """It is 0 while the molecule is stepped."""
    allowance: float
    """The radius that its partners and the surfaces leave it."""
    active: Int32
    queued: Int32
    """The molecule's places in those two lists."""


class Handle(Row):
    population: Int32
    index: Int32


class Exit(Row):
    time: float
    """In steps."""
    population: Int32
    index: Int32


class Domains(Struct):
    counts: DomainCounts
    by_slot: Table[Domain]
    active: Table[Handle]
    """The molecules that are stepped."""
    queue: Table[Exit]
    """A binary heap of the times at which the others leave their domains."""
    exit_times: Floats
    """The table from which those times are drawn."""


@kernel
def activate(domains: Domains, molecules: Molecules, population: int, index: int) -> None:
    """List a molecule among those that are stepped."""
    counts, domain = domains.counts, domains.by_slot[slot_of(molecules, population, index)]
    domain.radius = domain.allowance = 0.0
    if domain.active < 0:
        domain.active = counts.active
        handle = domains.active[counts.active]
        handle.population, handle.index = population, index
        counts.active += 1


@inlined
def _put(domains: Domains, molecules: Molecules, place: int, time: float, population: int, index: int) -> None:
    entry = domains.queue[place]
    entry.time, entry.population, entry.index = time, population, index
    domains.by_slot[slot_of(molecules, population, index)].queued = place


@kernel
def _sift(domains: Domains, molecules: Molecules, place: int, time: float, population: int, index: int) -> None:
    """Put an exit into the heap, by moving an empty place up or down to where it belongs."""
    queue, size = domains.queue, domains.counts.queued
    while place > 0 and queue[(place - 1) >> 1].time > time:
        parent = queue[(place - 1) >> 1]
        _put(domains, molecules, place, parent.time, parent.population, parent.index)
        place = (place - 1) >> 1
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and queue[child + 1].time < queue[child].time
        if queue[child].time >= time:
            break
        _put(domains, molecules, place, queue[child].time, queue[child].population, queue[child].index)
        place = child
    _put(domains, molecules, place, time, population, index)


@inlined
def enqueue(domains: Domains, molecules: Molecules, time: float, population: int, index: int) -> None:
    domains.counts.queued += 1
    _sift(domains, molecules, domains.counts.queued - 1, time, population, index)


@kernel
def dequeue(domains: Domains, molecules: Molecules, place: int) -> None:
    counts = domains.counts
    counts.queued -= 1
    if place < counts.queued:
        last = domains.queue[counts.queued]
        _sift(domains, molecules, place, last.time, last.population, last.index)
