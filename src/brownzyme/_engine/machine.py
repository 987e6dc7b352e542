"""The Python side of the particle engines: it runs, grows, saves and loads what the kernels work on."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.layout import DISC, Tables
from brownzyme._engine import images, storage
from brownzyme._engine.drive import BEGIN, EDIT, LOCATE, REBUILD, RUN, SETTLE, driver_of
from brownzyme._engine.pauses import pausing
from brownzyme._engine.state.clock import CROWDED, LOG_FULL
from brownzyme._engine.state.snapshot import Snapshot
from brownzyme._engine.threads import CHUNK, DISMISSED, THREADS
from brownzyme._timeline.line import Line
from brownzyme._timeline.tables import idle_line

_MOLECULES_PER_THREAD = 4 * CHUNK
_NOT_STATE = (
    *("batch.keys", "batch.samples", "chemistry.meter.tallies", "agenda.log", "edits"),
    *("population.lanes.", "stepper.threads.", "stepper.marks.", "stepper.sorter."),
)
"""What an image leaves out besides the tables: the caller's arrays, and the threads' working space."""


class Machine:
    """One thread's simulator. It runs replicates one after another in the same storage."""

    def __init__(
        self, tables: Tables, expected: NDArray, threads: int = 1, logging: bool = False, line: Line | None = None
    ) -> None:
        self.threads, self._tables = threads, tables
        self._changes: dict[int, tuple[Tables, dict[str, Any]]] = {}
        self.world = storage.new_world(tables, threads, logging, line or idle_line())
        self._use(tables)
        self.world = storage.with_room(self.world, expected)
        self._name_records()

    def _name_records(self) -> None:
        """These stay the same objects for as long as the machine lives."""
        world, p = self.world, self.world.population
        self.progress: Any = world.batch.progress[0]
        self.clock: Any = p.clock[0]
        self.signals: Any = p.signals[0]
        self.course: Any = world.chemistry.meter.course[0]
        self.pace, self._drive = world.chemistry.pace, driver_of(self._tables)
        self.stores, self.gauges = p.molecules.stores, world.chemistry.meter.gauges

    def __getstate__(self) -> tuple[Any, ...]:
        return self.threads, self._tables, self.world

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        """A copy goes on exactly as the original does."""

        def copied(array: NDArray) -> NDArray:
            copy = storage.aligned(array.shape, array.dtype)
            copy[...] = array
            return copy

        self.threads, self._tables, world = state
        self.world, self._changes = storage.mapped(world, copied), {}
        self._name_records()

    @property
    def samples(self) -> int:
        return int(self.world.batch.samples.shape[1])

    @property
    def tallies(self) -> NDArray:
        return self.world.chemistry.meter.tallies

    @property
    def demand(self) -> NDArray:
        return self.world.chemistry.reader.neighbours.demand

    @property
    def logged(self) -> int:
        return int(self.world.agenda.next[0].logged)

    def _use(self, tables: Tables) -> None:
        if id(tables) not in self._changes:
            self._changes[id(tables)] = tables, storage.for_tables(tables)
        self._tables, self.world = tables, storage.changed(self.world, **self._changes[id(tables)][1])

    def _empty_lists(self) -> None:
        p = self.world.population
        p.grid.lattices["linked"] = p.domains.lengths["active"] = p.domains.lengths["queued"] = 0
        self.world.candidates.lengths["listed"] = self.world.candidates.lengths["piled"] = 0

    def retable(self, tables: Tables, halvings: int = 0) -> None:
        """Go on, from a settled state, with other tables for the same channels, whose step is halved that often."""
        clock, progress, stores = self.clock, self.progress, self.stores
        if tables is not self._tables:
            other_engine = tables.setup[0].hybrid != self._tables.setup[0].hybrid
            self._use(tables)
            if other_engine:
                self._empty_lists()
                self.world = storage.with_room(self.world, np.zeros(stores.size))
            stores["outgrown"] = self.out_of_range(stores["count"])
            self.signals.refit, self.signals.overfull = stores["outgrown"].any(), False
        stores["density"] = 0
        if halvings:
            for name in ("stride", "until"):
                progress[name] = progress[name] << halvings if halvings > 0 else progress[name] >> -halvings
            self.course.halvings = 0
        # A step that was ended early has left the molecules between two of the former steps.
        clock.step = clock.moved = math.ceil(clock.moved * 2.0**halvings)

    def _make_room(self, counts: NDArray) -> None:
        setup, waiting = self._tables.setup[0], self.world.candidates
        by_species = np.tile(counts.reshape(setup.compartments, setup.species).sum(axis=0), setup.compartments)
        needed = np.where(self._tables.kinds["permeable"], by_species, counts)
        short, total = (
            needed + setup.most_made > self.stores["capacity"],
            self.world.population.molecules.census[0].total,
        )
        if short.any() or waiting.lengths[0].listed + total * setup.hybrid + setup.most_fresh > waiting.listed.size:
            self.world = storage.with_room(self.world, np.where(short, 1.5 * needed, 0))

    def assign(self, keys: NDArray, samples: NDArray, stride: int, tallies: NDArray | None = None) -> None:
        """Queue a replicate for each key, to fill `samples` every `stride` steps. With 0, `progress.until` rules."""
        tallies = np.zeros((len(keys), *self._tables.tally_shape)) if tallies is None else tallies
        batch, meter = {"keys": keys, "samples": samples}, {"tallies": tallies}
        self.world = storage.changed(self.world, batch=batch, chemistry={"meter": meter})
        for records in (self.gauges, self.world.chemistry.reader.overruns):
            records[:] = np.zeros(1, records.dtype)
        self.course.age = 0.0
        progress, self.course.replicate, self.pace.beat["invalid"], self.pace.strays[:] = self.progress, 0, -1, np.nan
        progress.replicate, progress.replicates, progress.stride, progress.phase = 0, len(keys), stride, BEGIN

    def run(self, command: int = RUN) -> int:
        """Go on until the kernel needs something other than room. Returns the status."""
        self.world.chemistry.meter.concentrations[:] = -1  # The tables or the state may be others by now.
        with pausing(self.signals):
            while (status := self._call(command)) == CROWDED:
                self._make_room(self.stores["end"])
                if 0 < self.logged == self.world.agenda.log.size:
                    return LOG_FULL
        return status

    def _call(self, command: int) -> int:
        world, drive = self.world, self._drive
        helpers = 0
        if self.threads > 1 and command == RUN and not (self._tables.setup[0].hybrid or self._tables.setup[0].idle):
            helpers = min(self.threads, world.population.molecules.census[0].total // _MOLECULES_PER_THREAD) - 1
        if helpers < 1:
            return drive(world, command)
        counters = world.stepper.threads.counters
        counters[[DISMISSED, THREADS]] = 0, helpers + 1
        with ThreadPoolExecutor(helpers) as pool:
            try:
                for thread in range(1, helpers + 1):
                    pool.submit(drive, world, thread)
                return drive(world, command)
            finally:
                counters[DISMISSED] = 1

    def molecules_of(self, species: int) -> tuple[NDArray, NDArray, NDArray]:
        """The kind, the index and the present position of each molecule of a species."""
        self.world.edits.work["species"] = species
        self.run(LOCATE)
        molecules, own = (
            self.world.population.molecules,
            range(species, self.stores.size, self._tables.setup[0].species),
        )
        indices = [np.flatnonzero(molecules.ids[s.start : s.start + s.end] >= 0) for s in self.stores[own]]
        kinds, joined = np.repeat(own, [part.size for part in indices]), np.concatenate(indices)
        slots = self.stores["start"][kinds] + joined
        return kinds, joined, np.column_stack([axis[slots] for axis in molecules.places])

    def edit(self, rows: NDArray) -> int:
        """Remove and add molecules, even within a step. Returns the status."""
        self.world = storage.changed(self.world, edits={"rows": rows})
        self.world.edits.work["done"] = 0
        while (status := self._call(EDIT)) == CROWDED:
            waiting = rows[self.world.edits.work[0].done :]
            added = np.bincount(waiting["kind"][waiting["index"] < 0], minlength=self.stores.size)
            self._make_room(self.stores["end"] + added)
        return status

    def shift_clock(self, step: int, seconds: float) -> None:
        """Call the present of a settled state `step`, which moves it by so many seconds."""
        born, present = self.world.population.molecules.born, step * self._tables.setup[0].step
        for store in self.stores:
            own = born[store.start : store.start + store.count]
            np.minimum(own + seconds, present, out=own)
        self.course.age, self.course.foreseen = self.course.age - seconds, self.course.foreseen - seconds
        self.world.chemistry.histories["until"] += seconds
        self.gauges["rising"] += seconds
        self.clock.step, self.clock.moved, self.gauges["step"] = step, step, -1

    def take_log(self) -> NDArray:
        events = self.world.agenda.log[: self.logged].copy()
        self.world.agenda.next["logged"] = 0
        return events

    def snapshot(self) -> Snapshot:
        """The present state, between steps. Taking it bursts every domain."""
        if self.progress.phase != REBUILD:
            self.run(SETTLE)
        molecules, generator = self.world.population.molecules, self.world.population.random.generator[0]
        runs = [slice(store.start, store.start + store.count) for store in self.stores]
        positions = np.empty((molecules.census[0].total, 3))
        for axis, coordinates in enumerate(molecules.places):
            np.concatenate([coordinates[run] for run in runs], out=positions[:, axis])
        columns = molecules.ids, molecules.born, molecules.makers
        ids, born, makers = (np.concatenate([column[run] for run in runs]) for column in columns)
        numbers = int(generator.counter), int(molecules.census[0].next_id), int(self.clock.step)
        histories = self.world.chemistry.histories
        past = born, makers, histories[histories["known"]]
        return Snapshot(self.stores["count"].copy(), ids, positions, generator.key.copy(), *numbers, *past)

    def image(self) -> dict[str, NDArray]:
        """The whole state of the current replicate, at any pause. Taking it changes nothing."""
        tables = [path for path, _ in images.arrays_in(self._changes[id(self._tables)][1])]
        image = images.image_of(self.world, [*_NOT_STATE, *tables])
        return image | {"tallies": self.tallies[self.progress.replicate]}

    def load_image(self, image: dict[str, NDArray]) -> None:
        """Go on from an image that was taken with the present tables, as the only replicate that is assigned."""
        self.stores["end"] = 0
        self._empty_lists()
        self.stores["capacity"] = image["population.molecules.stores"].view(self.stores.dtype)["capacity"]
        self.world = images.restored(storage.with_room(self.world, np.zeros(self.stores.size)), image)
        self.progress.replicate, self.progress.replicates, self.course.replicate = 0, 1, 0
        self.tallies[0] = image["tallies"]

    def out_of_range(self, counts: NDArray) -> NDArray:
        return (counts > self._tables.kinds["ceiling"]) | (counts < self._tables.kinds["floor"])

    def load(self, state: Snapshot) -> None:
        """Make `state` the present state of the current replicate."""
        stores, progress, columns, first = self.stores, self.progress, state.columns, 0
        stores["end"] = stores["ghosts"] = stores["newborn"] = self.course.halvings = 0
        self._empty_lists()
        self._make_room(state.counts)
        molecules, generator = self.world.population.molecules, self.world.population.random.generator[0]
        for store, count in zip(stores, state.counts, strict=True):
            here, there = slice(store.start, store.start + count), slice(first, first + count)
            for axis, coordinates in enumerate(molecules.places):
                coordinates[here] = state.positions[there, axis]
            for name in ("ids", "born", "makers"):
                getattr(molecules, name)[here] = columns[name][there]
            first += count
        stores["end"], stores["count"], stores["hole"] = state.counts, state.counts, -1
        stores["outgrown"] = self.out_of_range(state.counts)
        generator.key, generator.counter = state.key, state.counter
        self.clock.step = self.clock.moved = state.step
        self._load_histories(state.histories)
        molecules.census["total"], molecules.census["next_id"] = first, state.next_id
        self.signals.refit, progress.phase = stores["outgrown"].any(), REBUILD
        self.demand["quiet"], self.demand["born"] = 0, False

    def _load_histories(self, saved: NDArray | None) -> None:
        """A pair that the saved state did not have has not reacted so far."""
        histories = self.world.chemistry.histories
        known = saved is not None and self._tables.rules.pairs["form"] == DISC
        histories["known"], histories["present"], histories["until"] = known, 0.0, -np.inf
        for row in () if saved is None else saved:
            histories[known & (histories["a"] == row["a"]) & (histories["b"] == row["b"])] = row

    def shorten_steps(self, halvings: int) -> None:
        """Ask for a step that is halved so often. A step that is under way ends at the next multiple of that."""
        clock, parts = self.clock, 2.0**halvings
        if halvings > max(self.course.halvings, 0):
            self.course.halvings = halvings
            clock.end = min(clock.end, clock.step + (math.floor((clock.now - clock.step) * parts) + 1) / parts)


def compile_kernels(tables: Tables) -> None:
    """Compile the kernels or load them from the cache, here and not in a thread, where Ctrl-C could not stop it."""
    if not getattr(driver_of(tables), "signatures", True):
        Machine(tables, np.zeros(tables.kinds.size)).run()
