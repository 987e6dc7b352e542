"""Shares the chunks of one step among threads, through atomic counters.

A chunk's random numbers and outputs are fixed by its position, so the result does not depend on who runs it. Each
thread starts from its own end of the chunks, so that molecules stay in one core's cache from step to step. Helpers spin
while they wait, since a step is far shorter than a sleep.
"""

import numpy as np

from brownzyme._compiled.atomic import increase, read, replace
from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import kernel
from brownzyme._compiled.structs import Bits, Ints, Struct
from brownzyme._engines.particles.motion.blocks import move_range
from brownzyme._engines.particles.neighbours.cell_search import look_up_range
from brownzyme._engines.particles.neighbours.pair_search import PairSearch
from brownzyme._engines.particles.state.molecules import BLOCK
from brownzyme._engines.particles.state.particles import Particles

CHUNK = 32 * BLOCK
"""A thread takes so many molecules at a time."""
MOVE, LOOK_UP = range(2)
"""The two tasks: to move a population, or to look up the common molecules of the sought pair."""

# These index the counters. Those that different threads write are a cache line apart.
_JOB, _FINISHED, DISMISSED = 0, 8, 16
THREADS, _TASK, _POPULATION, _COUNT, _RANDOM = range(24, 29)
COUNTERS = 32
_SERIAL = 2**20  # A job is a multiple of this plus its number of chunks, so that both are read at once.


class Threads(Struct):
    counters: Ints
    """These describe the present job."""
    taken: Ints
    """For each chunk, the latest job for which a thread has taken it."""
    listed: Ints
    """For each chunk, how many molecules it has listed."""


@kernel
def _work(threads: Threads, particles: Particles, search: PairSearch, chunk: int, thread: int) -> None:
    counters = threads.counters
    first, last = chunk * CHUNK, min((chunk + 1) * CHUNK, counters[_COUNT])
    if counters[_TASK] == LOOK_UP:
        threads.listed[chunk] = look_up_range(search, particles.molecules, particles.space.frame, first, last, thread)
    else:
        counter = np.uint64(counters[_RANDOM])
        threads.listed[chunk] = move_range(particles, counters[_POPULATION], first, last, counter, thread)


@kernel
def _take_chunks(threads: Threads, particles: Particles, search: PairSearch, job: int, thread: int) -> None:
    """Work on the chunks that no other thread has taken. While one is left, the counters still describe the job."""
    chunks, backwards = job % _SERIAL, thread % 2
    first = (thread + backwards) * chunks // max(threads.counters[THREADS], 1) - backwards
    for turn in range(chunks):
        chunk = (first - turn if backwards else first + turn) % chunks
        taken = read(threads.taken, chunk)
        if taken < job and replace(threads.taken, chunk, taken, job):
            _work(threads, particles, search, chunk, thread)
            increase(threads.counters, _FINISHED, 1)


@kernel
def share(
    threads: Threads, particles: Particles, search: PairSearch, task: int, population: int, count: int, counter: Bits
) -> int:
    """Do a task for so many molecules of a population, with any threads that assist. Return the number of chunks."""
    counters, chunks = threads.counters, (count + CHUNK - 1) // CHUNK
    counters[_TASK], counters[_POPULATION], counters[_COUNT] = task, population, count
    counters[_RANDOM] = np.int64(counter)
    counters[_FINISHED] = 0
    if chunks == 1:
        _work(threads, particles, search, 0, 0)
    elif chunks:
        increase(counters, _JOB, _SERIAL + chunks - counters[_JOB] % _SERIAL)
        _take_chunks(threads, particles, search, counters[_JOB], 0)
        finished = 0
        while finished < chunks:
            finished = read(counters, _FINISHED)
    return chunks


@exported
def assist(threads: Threads, particles: Particles, search: PairSearch, thread: int) -> None:
    """Take part in every job until the thread is dismissed."""
    done = 0
    while True:
        job = read(threads.counters, _JOB)
        if read(threads.counters, DISMISSED):
            return
        if job != done:
            _take_chunks(threads, particles, search, job, thread)
            done = job
