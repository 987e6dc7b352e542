"""The Python side of the particle engines: it allocates, grows, saves and loads what the kernels work on."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.program import STACK
from brownzyme._compiled.tables import Tables
from brownzyme._engine import world as layout
from brownzyme._engine.crew import BOARD_SIZE, DISMISSED, THREADS
from brownzyme._engine.drive import RUN, SETTLE, drive
from brownzyme._engine.passage import exit_time_table
from brownzyme._engine.world import BLOCK, CHUNK, World

_BY_SLOT = {"x": "f8", "y": "f8", "z": "f8", "ids": "i8", "when": "i8", "after": "i4", "before": "i4", "cell": "i4"}
_LOG_ROWS = 65_536
_MOLECULES_PER_THREAD = 4 * CHUNK
NEVER = 2**62


@dataclass(frozen=True)
class Snapshot:
    """A settled replicate. The molecules are sorted by kind."""

    counts: NDArray
    ids: NDArray
    positions: NDArray
    key: NDArray
    counter: int
    next_id: int
    step: int = 0

    @property
    def kinds(self) -> NDArray:
        return np.repeat(np.arange(self.counts.size), self.counts)


def _aligned(size: int, dtype: Any) -> NDArray:
    """An array that starts on a cache line. Its pages take no memory until they are written."""
    width = np.dtype(dtype).itemsize
    raw = np.empty(size * width + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + size * width].view(dtype)


def _rows(threads: int, size: int, dtype: Any) -> NDArray:
    return _aligned(threads * size, dtype).reshape(threads, size)


class Machine:
    """One thread's simulator. It runs replicates one after another in the same storage."""

    def __init__(self, tables: Tables, expected: NDArray, threads: int = 1, logging: bool = False) -> None:
        kinds, most = tables.kinds.size - 1, int(tables.factors["neighbour"].max(initial=1))
        self.threads = threads
        self._arrays: dict[str, NDArray] = tables._asdict() | {
            "clock": np.zeros(1, layout.CLOCK),
            "stores": np.zeros(kinds, layout.STORE),
            "keys": np.zeros((0, 2), np.uint64),
            "samples": np.zeros((0, 0, 0)),
            "log": np.empty(_LOG_ROWS if logging else 0, layout.EVENT),
            "strain": np.zeros(tables.factors.size, layout.STRAIN),
            "exit_times": exit_time_table() if tables.setup[0].hybrid else np.zeros(0),
            "mark_grid": np.zeros(1, layout.MARK_GRID),
            "normals": _rows(threads, 3 * BLOCK + 32, "f4"),
            "integers": _rows(threads, 4 * BLOCK + 16, "i4"),
            "flags": _rows(threads, BLOCK, "u1"),
            "distances": _rows(threads, BLOCK, "f8"),
            "spare": _aligned(layout.SPARE, "f4"),
            "near_distances": np.empty(most),
            "near_indices": np.empty(most, np.int64),
            "arrivals": np.empty(most),
            "weights": np.empty(tables.channels.size),
            "variables": np.empty(tables.members.size),
            "stack": np.empty(STACK),
            "board": _aligned(BOARD_SIZE, "i8"),
        }
        self._arrays["board"][:] = 0
        self.clock: Any = self._arrays["clock"][0]
        self.clock.epoch = NEVER
        self._allocate(expected)

    def _allocate(self, wanted: NDArray) -> None:
        """Lay out room for at least `wanted` of each kind, and keep all that is stored."""
        old, stores, setup = dict(self._arrays), self._arrays["stores"], self._arrays["setup"][0]
        capacity = (1.25 * wanted + 6 * np.sqrt(wanted) + 2 * setup.most_made + 32).astype(np.int64) // 16 * 16
        capacity = np.maximum(capacity, stores["capacity"])
        starts, slots = np.cumsum(capacity) - capacity, int(capacity.sum())
        protected = slots if setup.hybrid else 0
        rarer = max((min(capacity[pair.a], capacity[pair.b]) for pair in old["pairs"] if not setup.hybrid), default=0)
        new = {name: _aligned(slots, dtype) for name, dtype in _BY_SLOT.items()} | {
            "heads": np.empty(layout.CELLS_PER_SLOT * slots, np.int32),
            "domains": np.empty(protected, layout.DOMAIN),
            "active": np.empty(protected, layout.HANDLE),
            "queue": np.empty(protected, layout.EXIT),
            "candidates": np.empty(2 * self.clock.candidates + max(protected, 1024), layout.CANDIDATE),
            "found": np.empty(capacity.max() + 1, np.int32),
            "chunk_counts": np.empty(capacity.max() // CHUNK + 1, np.int64),
            "claims": np.zeros(capacity.max() // CHUNK + 1, np.int64),
            "marks": np.empty(layout.MARKS_PER_MOLECULE * rarer // 16 + 2, np.uint32),
            "entries": np.empty((8 * rarer + 2, 3), np.int32),
        }
        for store, start in zip(stores, starts, strict=True):
            copied = dict.fromkeys([*_BY_SLOT, "domains"][: len(_BY_SLOT) + setup.hybrid], (1, store.end))
            if store.linked:
                copied["heads"] = (layout.CELLS_PER_SLOT, store.cells.prod())
            for name, (width, size) in copied.items() if "x" in old else ():
                new[name][width * start :][:size] = old[name][width * store.start :][:size]
        for name, size in (("active", self.clock.active), ("queue", self.clock.queued)):
            new[name][:size] = old.get(name, new[name])[:size]
        waiting = old.get("candidates", new["candidates"])[: self.clock.candidates]
        new["candidates"][: waiting.size] = waiting
        stores["start"], stores["capacity"] = starts, capacity
        self._set(**new)

    def _set(self, **arrays: NDArray) -> None:
        self._arrays |= arrays
        self.world = World(**self._arrays)

    def _make_room(self, counts: NDArray) -> None:
        setup, stores = self.world.setup[0], self.world.stores
        by_species = np.tile(counts.reshape(setup.compartments, setup.species).sum(axis=0), setup.compartments)
        needed = np.where(self.world.kinds["permeable"][:-1], by_species, counts)
        short = needed + setup.most_made > stores["capacity"]
        if short.any() or self.clock.candidates + self.clock.total * setup.hybrid > self.world.candidates.size:
            self._allocate(np.where(short, 1.5 * needed, 0))

    def assign(self, keys: NDArray, samples: NDArray, stride: int) -> None:
        """Queue a replicate for each key, to fill `samples` every `stride` steps. With 0, `clock.until` rules."""
        self._set(keys=keys, samples=samples)
        clock = self.clock
        clock.replicate, clock.replicates, clock.stride, clock.phase = 0, len(keys), stride, layout.BEGIN

    def run(self, command: int = RUN) -> int:
        """Go on until the kernel needs something other than room. Returns the status."""
        while (status := self._call(command)) == layout.CROWDED:
            self._make_room(self.world.stores["end"])
            if 0 < self.clock.logged == self.world.log.size:
                return layout.LOG_FULL
        return status

    def _call(self, command: int) -> int:
        helpers = 0 if self.world.setup[0].hybrid else min(self.threads, self.clock.total // _MOLECULES_PER_THREAD) - 1
        if helpers < 1 or command != RUN:
            return drive(self.world, command)
        self.world.board[[DISMISSED, THREADS]] = 0, helpers + 1
        with ThreadPoolExecutor(helpers) as pool:
            try:
                for thread in range(1, helpers + 1):
                    pool.submit(drive, self.world, thread)
                return drive(self.world, command)
            finally:
                self.world.board[DISMISSED] = 1

    def take_log(self) -> NDArray:
        events, self.clock.logged = self.world.log[: self.clock.logged].copy(), 0
        return events

    def snapshot(self) -> Snapshot:
        """The present state, between steps. Taking it bursts every domain."""
        if self.clock.phase != layout.REBUILD:
            self.run(SETTLE)
        w, clock = self.world, self.clock
        runs = [slice(store.start, store.start + store.count) for store in w.stores]
        positions = np.empty((clock.total, 3))
        for axis, coordinates in enumerate((w.x, w.y, w.z)):
            np.concatenate([coordinates[run] for run in runs], out=positions[:, axis])
        ids, counts = np.concatenate([w.ids[run] for run in runs]), w.stores["count"].copy()
        return Snapshot(counts, ids, positions, clock.key.copy(), *map(int, (clock.counter, clock.next_id, clock.step)))

    def out_of_range(self, counts: NDArray) -> NDArray:
        kinds = self.world.kinds[:-1]
        return (counts > kinds["ceiling"]) | (counts < kinds["floor"])

    def load(self, state: Snapshot) -> None:
        """Make `state` the present state of the current replicate."""
        stores, clock = self.world.stores, self.clock
        stores["end"] = stores["linked"] = clock.candidates = clock.active = clock.queued = 0
        self._make_room(state.counts)
        w, first = self.world, 0
        for store, count in zip(stores, state.counts, strict=True):
            here, there = slice(store.start, store.start + count), slice(first, first + count)
            w.x[here], w.y[here], w.z[here] = state.positions[there].T
            w.ids[here], first = state.ids[there], first + count
        stores["end"], stores["count"], stores["hole"] = state.counts, state.counts, -1
        stores["outgrown"] = self.out_of_range(state.counts)
        clock.key, clock.counter, clock.next_id, clock.step = state.key, state.counter, state.next_id, state.step
        clock.total, clock.refit, clock.phase = first, stores["outgrown"].any(), layout.REBUILD
        clock.next_epoch = (state.step // clock.epoch + 1) * clock.epoch


def compile_kernels(tables: Tables) -> None:
    """Compile the kernels or load them from the cache, here and not in a thread, where Ctrl-C could not stop it."""
    if not getattr(drive, "signatures", True):
        Machine(tables, np.zeros(tables.kinds.size - 1)).run()
