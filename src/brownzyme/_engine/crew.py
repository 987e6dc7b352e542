"""Shares one step's chunks among threads, through a board of atomic counters.

A chunk's random numbers and outputs are fixed by its position, so the result does not depend on who runs it.
Each thread starts from its own end of the chunks, so that molecules stay in one core's cache from step to step.
Helpers spin while they wait, since a step is far shorter than a sleep.
"""

from typing import Any

import numpy as np
from numba.core import cgutils, config, types
from numba.extending import intrinsic

from brownzyme._compiled.policy import kernel
from brownzyme._engine.motion import move_run
from brownzyme._engine.pairs import probe_run
from brownzyme._engine.world import CHUNK, World

# Counters that different threads write are a cache line apart.
_JOB, _FINISHED, DISMISSED = 0, 8, 16
THREADS, _KIND, _COUNT, _COUNTER = range(24, 28)
BOARD_SIZE = 32
_SERIAL = 2**20  # a job is a multiple of this plus its number of chunks, so that both are read at once
PROBE = -1


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return cgutils.gep(builder, array.data, arguments[1])


@intrinsic
def _atomic_read(typing_context: Any, board: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return types.int64(board, types.int64), generate


@intrinsic
def _atomic_replace(typing_context: Any, board: Any, index: Any, old: Any, new: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.extract_value(builder.cmpxchg(address, arguments[2], arguments[3], "seq_cst"), 1)

    return types.boolean(board, types.int64, types.int64, types.int64), generate


def _plain_read(board: Any, index: int) -> int:
    return board[index]


def _plain_replace(board: Any, index: int, old: int, new: int) -> bool:
    board[index] = new
    return True


_read, _replace = (_plain_read, _plain_replace) if config.DISABLE_JIT else (_atomic_read, _atomic_replace)


@kernel
def _increase(board: Any, index: int, amount: int) -> None:
    old = _read(board, index)
    while not _replace(board, index, old, old + amount):
        old = _read(board, index)


@kernel
def _work(w: World, chunk: int, thread: int) -> None:
    board = w.board
    first, last = chunk * CHUNK, min((chunk + 1) * CHUNK, board[_COUNT])
    if board[_KIND] == PROBE:
        w.chunk_counts[chunk] = probe_run(w, first, last, thread)
    else:
        w.chunk_counts[chunk] = move_run(w, board[_KIND], first, last, np.uint64(board[_COUNTER]), thread)


@kernel
def _take_chunks(w: World, job: int, thread: int) -> None:
    """A chunk that can still be claimed for a job shows that the job is not over, so the board still describes it."""
    chunks, backwards = job % _SERIAL, thread % 2
    first = (thread + backwards) * chunks // max(w.board[THREADS], 1) - backwards
    for turn in range(chunks):
        chunk = (first - turn if backwards else first + turn) % chunks
        claimed = _read(w.claims, chunk)
        if claimed < job and _replace(w.claims, chunk, claimed, job):
            _work(w, chunk, thread)
            _increase(w.board, _FINISHED, 1)


@kernel
def share(w: World, kind: int, count: int, counter: Any) -> int:
    """Move a kind, or with PROBE look up the commoner one. Returns the number of chunks."""
    board, chunks = w.board, (count + CHUNK - 1) // CHUNK
    board[_KIND], board[_COUNT], board[_COUNTER], board[_FINISHED] = kind, count, np.int64(counter), 0
    if chunks == 1:
        _work(w, 0, 0)
    elif chunks:
        _increase(board, _JOB, _SERIAL + chunks - board[_JOB] % _SERIAL)
        _take_chunks(w, board[_JOB], 0)
        finished = 0
        while finished < chunks:
            finished = _read(board, _FINISHED)
    return chunks


@kernel
def assist(w: World, thread: int) -> None:
    done = 0
    while True:
        job = _read(w.board, _JOB)
        if _read(w.board, DISMISSED):
            return
        if job != done:
            _take_chunks(w, job, thread)
            done = job
