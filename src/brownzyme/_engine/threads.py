"""Shares one step's chunks among threads, through atomic counters.

A chunk's random numbers and outputs are fixed by its position, so the result does not depend on who runs it.
Each thread starts from its own end of the chunks, so that molecules stay in one core's cache from step to step.
Helpers spin while they wait, since a step is far shorter than a sleep.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.atomic import increase, read, replace
from brownzyme._compiled.policy import kernel
from brownzyme._engine.motion.blocks import move_run
from brownzyme._engine.search.pairs import Marks, probe_run
from brownzyme._engine.state.molecules import BLOCK
from brownzyme._engine.state.population import Population

CHUNK = 32 * BLOCK
"""Molecules in one thread's task."""
# Counters that different threads write are a cache line apart.
_JOB, _FINISHED, DISMISSED = 0, 8, 16
THREADS, _KIND, _COUNT, _COUNTER = range(24, 28)
COUNTERS = 32
_SERIAL = 2**20  # a job is a multiple of this plus its number of chunks, so that both are read at once
PROBE = -1


class Threads(NamedTuple):
    counters: NDArray
    """They describe the present job."""
    taken: NDArray
    """By chunk: the latest job for which a thread has taken it."""
    listed: NDArray
    """By chunk: how many molecules it has listed."""


@kernel
def _work(threads: Threads, p: Population, marks: Marks, chunk: int, thread: int) -> None:
    counters = threads.counters
    first, last = chunk * CHUNK, min((chunk + 1) * CHUNK, counters[_COUNT])
    if counters[_KIND] == PROBE:
        threads.listed[chunk] = probe_run(marks, p.molecules, p.space.frame[0], first, last, thread)
    else:
        threads.listed[chunk] = move_run(p, counters[_KIND], first, last, np.uint64(counters[_COUNTER]), thread)


@kernel
def _take_chunks(threads: Threads, p: Population, marks: Marks, job: int, thread: int) -> None:
    """A chunk that can still be taken for a job shows that the job is not over, so the counters still describe it."""
    chunks, backwards = job % _SERIAL, thread % 2
    first = (thread + backwards) * chunks // max(threads.counters[THREADS], 1) - backwards
    for turn in range(chunks):
        chunk = (first - turn if backwards else first + turn) % chunks
        taken = read(threads.taken, chunk)
        if taken < job and replace(threads.taken, chunk, taken, job):
            _work(threads, p, marks, chunk, thread)
            increase(threads.counters, _FINISHED, 1)


@kernel
def share(threads: Threads, p: Population, marks: Marks, kind: int, count: int, counter: Any) -> int:
    """Move a kind, or with PROBE look up the commoner one. Returns the number of chunks."""
    counters, chunks = threads.counters, (count + CHUNK - 1) // CHUNK
    counters[_KIND], counters[_COUNT], counters[_COUNTER], counters[_FINISHED] = kind, count, np.int64(counter), 0
    if chunks == 1:
        _work(threads, p, marks, 0, 0)
    elif chunks:
        increase(counters, _JOB, _SERIAL + chunks - counters[_JOB] % _SERIAL)
        _take_chunks(threads, p, marks, counters[_JOB], 0)
        finished = 0
        while finished < chunks:
            finished = read(counters, _FINISHED)
    return chunks


@kernel
def assist(threads: Threads, p: Population, marks: Marks, thread: int) -> None:
    done = 0
    while True:
        job = read(threads.counters, _JOB)
        if read(threads.counters, DISMISSED):
            return
        if job != done:
            _take_chunks(threads, p, marks, job, thread)
            done = job
