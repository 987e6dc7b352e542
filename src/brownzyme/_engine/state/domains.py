"""The hybrid engine's protective domains: who is in one, when each is left, and who is stepped instead."""

from typing import NamedTuple

from numpy.typing import NDArray

from brownzyme._compiled.layout import record
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.state.molecules import Molecules

LENGTHS = record(active="i8", queued="i8", searched="i8")  # the last counts the active ones that have looked around
# `allowance` is the radius that its partners leave it. `active` and `queued` are its places in those lists.
DOMAIN = record(radius="f8", allowance="f8", active="i4", queued="i4")
HANDLE = record(kind="i4", index="i4")
EXIT = record(time="f8", kind="i4", index="i4")


class Domains(NamedTuple):
    lengths: NDArray
    by_slot: NDArray
    active: NDArray
    """The molecules that are stepped."""
    queue: NDArray
    """A binary heap of the others' exits."""
    exit_times: NDArray
    """The table that those are drawn from."""


@kernel
def activate(domains: Domains, molecules: Molecules, kind: int, index: int) -> None:
    """List a molecule among those that are stepped."""
    lengths, domain = domains.lengths[0], domains.by_slot[molecules.stores[kind].start + index]
    domain.radius, domain.allowance = 0.0, 0.0
    if domain.active < 0:
        domain.active = lengths.active
        domains.active[lengths.active].kind, domains.active[lengths.active].index = kind, index
        lengths.active += 1


@inlined
def _enter(domains: Domains, stores: NDArray, place: int, time: float, kind: int, index: int) -> None:
    entry = domains.queue[place]
    entry.time, entry.kind, entry.index = time, kind, index
    domains.by_slot[stores[kind].start + index].queued = place


@kernel
def _sift(domains: Domains, molecules: Molecules, place: int, time: float, kind: int, index: int) -> None:
    """Put an exit into the heap, starting from an empty place."""
    queue, size, stores = domains.queue, domains.lengths[0].queued, molecules.stores
    while place > 0 and queue[(place - 1) >> 1].time > time:
        parent = queue[(place - 1) >> 1]
        _enter(domains, stores, place, parent.time, parent.kind, parent.index)
        place = (place - 1) >> 1
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and queue[child + 1].time < queue[child].time
        if queue[child].time >= time:
            break
        _enter(domains, stores, place, queue[child].time, queue[child].kind, queue[child].index)
        place = child
    _enter(domains, stores, place, time, kind, index)


@inlined
def enqueue(domains: Domains, molecules: Molecules, time: float, kind: int, index: int) -> None:
    domains.lengths[0].queued += 1
    _sift(domains, molecules, domains.lengths[0].queued - 1, time, kind, index)


@kernel
def dequeue(domains: Domains, molecules: Molecules, place: int) -> None:
    lengths = domains.lengths[0]
    lengths.queued -= 1
    if place < lengths.queued:
        last = domains.queue[lengths.queued]
        _sift(domains, molecules, place, last.time, last.kind, last.index)
