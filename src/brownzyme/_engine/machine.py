"""The Python side of the particle engines: it allocates, grows, saves and loads what the kernels work on."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.program import STACK
from brownzyme._compiled.tables import NO_NEIGHBOUR, SPAN_ENDS, THINNING, Tables
from brownzyme._engine import world as layout
from brownzyme._engine.audit import COMPANY
from brownzyme._engine.crew import BOARD_SIZE, DISMISSED, THREADS
from brownzyme._engine.drive import RUN, SETTLE, drive
from brownzyme._engine.passage import exit_time_table
from brownzyme._engine.snapshot import Snapshot
from brownzyme._engine.world import BLOCK, CHUNK, World

_BY_SLOT = dict.fromkeys(("x", "y", "z", "born"), "f8") | dict.fromkeys(("ids", "parents", "when"), "i8")
_BY_SLOT |= dict.fromkeys(("after", "before", "cell"), "i4")
_LOG_ROWS = 65_536
_MOLECULES_PER_THREAD = 4 * CHUNK
NEVER = 2**62


def tally_shape(tables: Tables) -> tuple[int, int]:
    """Of one replicate's tallies."""
    cells = (1 + tables.shapes.size - tables.setup[0].compartments) * (len(SPAN_ENDS) if tables.setup[0].uneven else 1)
    return tables.channels.size + 1, layout.COMPARED + 3 * (cells if tables.factors.size else 1)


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
        kinds = tables.kinds.size - 1
        self.threads, self._tables = threads, tables
        self._fitted: dict[int, tuple[Tables, dict[str, NDArray]]] = {}
        self._arrays: dict[str, NDArray] = self._for_tables(tables) | {
            "clock": np.zeros(1, layout.CLOCK),
            "stores": np.zeros(kinds, layout.STORE),
            "keys": np.zeros((0, 2), np.uint64),
            "samples": np.zeros((0, 0, 0)),
            "log": np.empty(_LOG_ROWS if logging else 0, layout.EVENT),
            "strain": np.zeros(tables.factors.size, layout.STRAIN),
            "gauges": np.zeros(tables.channels.size, layout.GAUGE),
            "tallies": np.zeros((1, *tally_shape(tables))),
            "mark_grid": np.zeros(1, layout.MARK_GRID),
            "normals": _rows(threads, 3 * BLOCK + 32, "f4"),
            "integers": _rows(threads, 4 * BLOCK + 16, "i4"),
            "flags": _rows(threads, BLOCK, "u1"),
            "distances": _rows(threads, BLOCK, "f8"),
            "spare": _aligned(layout.SPARE, "f4"),
            "concentrations": np.empty(kinds),
            "stack": np.empty(STACK),
            "board": _aligned(BOARD_SIZE, "i8"),
        }
        self._arrays["board"][:] = 0
        self.clock: Any = self._arrays["clock"][0]
        self.clock.epoch = NEVER
        self._allocate(expected)

    def __getstate__(self) -> tuple[Any, ...]:
        return self.threads, self._tables, self._arrays

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        """A copy goes on exactly as the original does."""
        self.threads, self._tables, arrays = state
        self._fitted, self._arrays = {}, {}
        for name, array in arrays.items():
            self._arrays[name] = _aligned(array.size, array.dtype).reshape(array.shape)
            self._arrays[name][...] = array
        self.clock = self._arrays["clock"][0]
        self._set()

    def _for_tables(self, tables: Tables) -> dict[str, NDArray]:
        """The tables, and the working space whose size they set."""
        if id(tables) not in self._fitted:
            most = int(tables.factors["neighbour"].max(initial=1, where=tables.factors["neighbour"] < NO_NEIGHBOUR))
            # A coarse reading needs more neighbours than this less than once in 1e5.
            listed = max(2 * THINNING * most + 10 * THINNING, COMPANY, int(tables.needs["taken"].max(initial=0)))
            self._fitted[id(tables)] = (
                tables,
                tables._asdict()
                | {
                    "exit_times": exit_time_table() if tables.setup[0].hybrid else np.zeros(0),
                    "near_distances": np.empty(listed),
                    "near_indices": np.empty(listed, np.int64),
                    "arrivals": np.empty(most),
                    "chosen": np.empty(most, np.int64),
                    "variables": np.empty(tables.members.size),
                },
            )
        return self._fitted[id(tables)][1]

    def retable(self, tables: Tables, epoch: int, halvings: int = 0) -> None:
        """Go on, from a settled state, with other tables for the same channels, whose step is halved that often."""
        clock, stores = self.clock, self.world.stores
        if tables is not self._tables:
            other_engine = tables.setup[0].hybrid != self._tables.setup[0].hybrid
            self._tables = tables
            self._set(**self._for_tables(tables))
            if other_engine:
                stores["linked"] = clock.candidates = clock.active = clock.queued = 0
                self._allocate(np.zeros(stores.size))
            stores["outgrown"] = self.out_of_range(stores["count"])
            clock.refit, clock.overfull = stores["outgrown"].any(), False
        if halvings:
            for name in ("step", "stride", "until"):
                clock[name] = clock[name] << halvings if halvings > 0 else clock[name] >> -halvings
            clock.halvings = 0
        clock.epoch, clock.next_epoch = epoch, -(-max(int(clock.step), 1) // epoch) * epoch

    def _allocate(self, wanted: NDArray) -> None:
        """Lay out room for at least `wanted` of each kind, and keep all that is stored."""
        old, stores, setup = dict(self._arrays), self._arrays["stores"], self._arrays["setup"][0]
        capacity = (1.25 * wanted + 6 * np.sqrt(wanted) + 2 * setup.most_made + 32).astype(np.int64) // 16 * 16
        capacity = np.maximum(capacity, stores["capacity"])
        starts, slots = np.cumsum(capacity) - capacity, int(capacity.sum())
        protected = slots if setup.hybrid else 0
        listed = 2 * (self.clock.candidates + self.clock.piled) + max(protected, 1024)
        rarer = max((min(capacity[pair.a], capacity[pair.b]) for pair in old["pairs"] if not setup.hybrid), default=0)
        new = {name: _aligned(slots, dtype) for name, dtype in _BY_SLOT.items()} | {
            "heads": np.empty(layout.CELLS_PER_SLOT * slots, np.int32),
            "domains": np.empty(protected, layout.DOMAIN),
            "active": np.empty(protected, layout.HANDLE),
            "queue": np.empty(protected, layout.EXIT),
            "candidates": np.empty(listed, layout.CANDIDATE),
            "piled": np.empty(listed, layout.CANDIDATE),
            "sites": np.empty(slots, np.int32),
            "found": np.empty(capacity.max() + 1, np.int32),
            "chunk_counts": np.empty(capacity.max() // CHUNK + 1, np.int64),
            "claims": np.zeros(capacity.max() // CHUNK + 1, np.int64),
            "marks": np.empty(layout.MARKS_PER_MOLECULE * rarer // 16 + 2, np.uint32),
            "entries": np.empty((8 * rarer + 2, 3), np.int32),
        }
        for store, start in zip(stores, starts, strict=True):
            copied = dict.fromkeys(
                [*_BY_SLOT, *["domains"] * bool(protected and len(old.get("domains", ())))], (1, store.end)
            )
            if store.linked:
                copied["heads"] = (layout.CELLS_PER_SLOT, store.cells.prod())
            for name, (width, size) in copied.items() if "x" in old else ():
                new[name][width * start :][:size] = old[name][width * store.start :][:size]
        for name, size in (("active", self.clock.active), ("queue", self.clock.queued), ("piled", self.clock.piled)):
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

    def assign(self, keys: NDArray, samples: NDArray, stride: int, tallies: NDArray | None = None) -> None:
        """Queue a replicate for each key, to fill `samples` every `stride` steps. With 0, `clock.until` rules."""
        tallies = np.zeros((len(keys), *tally_shape(self._tables))) if tallies is None else tallies
        self._set(keys=keys, samples=samples, tallies=tallies)
        self.world.gauges[:], self.world.strain[:] = np.zeros(1, layout.GAUGE), np.zeros(1, layout.STRAIN)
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

    @property
    def samples(self) -> int:
        return int(self.world.samples.shape[1])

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
        ids, born, parents = (np.concatenate([column[run] for run in runs]) for column in (w.ids, w.born, w.parents))
        numbers = int(clock.counter), int(clock.next_id), int(clock.step)
        return Snapshot(w.stores["count"].copy(), ids, positions, clock.key.copy(), *numbers, born, parents)

    def out_of_range(self, counts: NDArray) -> NDArray:
        kinds = self.world.kinds[:-1]
        return (counts > kinds["ceiling"]) | (counts < kinds["floor"])

    def load(self, state: Snapshot) -> None:
        """Make `state` the present state of the current replicate."""
        stores, clock = self.world.stores, self.clock
        stores["end"] = stores["linked"] = stores["ghosts"] = stores["newborn"] = 0
        clock.candidates = clock.piled = clock.active = clock.queued = clock.halvings = 0
        self._make_room(state.counts)
        w, first = self.world, 0
        for store, count in zip(stores, state.counts, strict=True):
            here, there = slice(store.start, store.start + count), slice(first, first + count)
            w.x[here], w.y[here], w.z[here] = state.positions[there].T
            w.born[here] = -np.inf if state.born is None else state.born[there]
            w.parents[here] = layout.ORPHAN if state.parents is None else state.parents[there]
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
