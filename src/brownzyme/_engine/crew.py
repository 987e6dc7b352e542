"""Shares one step's chunks among threads, through a board of atomic counters.

A chunk's random numbers and outputs are fixed by its position, so the result does not depend on who runs it.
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
_CLAIMED, _OFFERED, _FINISHED, DISMISSED = 0, 8, 16, 24
_FIRST, _KIND, _COUNT, _COUNTER = range(32, 36)
BOARD_SIZE = 40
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
def _take_chunk(w: World, thread: int) -> None:
    claimed = _read(w.board, _CLAIMED)
    if claimed < _read(w.board, _OFFERED) and _replace(w.board, _CLAIMED, claimed, claimed + 1):
        _work(w, claimed - w.board[_FIRST], thread)
        _increase(w.board, _FINISHED, 1)


@kernel
def share(w: World, kind: int, count: int, counter: Any) -> int:
    """Move a kind, or with PROBE look up the commoner one. Returns the number of chunks."""
    board, chunks = w.board, (count + CHUNK - 1) // CHUNK
    board[_FIRST], board[_KIND], board[_COUNT], board[_COUNTER] = board[_OFFERED], kind, count, np.int64(counter)
    if chunks == 1:
        _work(w, 0, 0)
    elif chunks:
        _increase(board, _OFFERED, chunks)
        while _read(board, _FINISHED) < board[_OFFERED]:
            _take_chunk(w, 0)
    return chunks


@kernel
def assist(w: World, thread: int) -> None:
    while not _read(w.board, DISMISSED):
        _take_chunk(w, thread)
