"""The Python side of the particle engines: it runs, grows, saves and loads what the kernels work on."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.parts import load_parts
from brownzyme._engines import images
from brownzyme._engines.particles import allocation, loop
from brownzyme._engines.particles.loop import BEGIN, EDIT, REBUILD, RUN, SETTLE
from brownzyme._engines.particles.parts import parts_for
from brownzyme._engines.particles.pauses import pausing
from brownzyme._engines.particles.schemes.threads import CHUNK, DISMISSED, THREADS, assist
from brownzyme._engines.particles.state.clock import LOG_FULL, NEEDS_ROOM
from brownzyme._engines.particles.state.snapshot import Snapshot
from brownzyme._tables.populations import HYBRID
from brownzyme._tables.tables import Tables
from brownzyme._timeline.state import TimelineState

_MOLECULES_PER_THREAD = 4 * CHUNK
_NOT_IN_IMAGE = (
    *("batch.keys", "batch.samples", "chemistry.control.tallies", "events.log", "edits."),
    *("particles.blocks.", "workspace.threads.", "workspace.search.", "workspace.sorting."),
)
"""Besides the tables, an image leaves out the caller's arrays and the working space of the threads."""


class ParticleEngine:
    """One thread's simulator. It runs replicates one after another in the same memory."""

    def __init__(
        self,
        tables: Tables,
        expected: NDArray,
        threads: int = 1,
        logs_events: bool = False,
        timeline: TimelineState | None = None,
    ) -> None:
        """`expected` holds the count of each population for which room is made at first."""
        self.threads, self._tables = threads, tables
        self._changes: dict[Tables, dict[str, Any]] = {}
        self.state = allocation.new_state(tables, threads, logs_events, timeline or TimelineState())
        self._use(tables)
        self.state = allocation.with_room(self.state, expected)
        self._name_parts_of_state()

    def _name_parts_of_state(self) -> None:
        """Give short names to the rows and arrays that stay in the same memory for as long as the engine lives."""
        particles, chemistry = self.state.particles, self.state.chemistry
        self.progress, self.clock, self.signals = self.state.batch.progress, particles.clock, particles.signals
        self.stores = particles.molecules.stores
        self.timeline = chemistry.timeline
        self.propensities = chemistry.propensities
        self.control = chemistry.control.state
        self.gauges = chemistry.control.gauges
        self.probes = chemistry.estimates.probes

    def __getstate__(self) -> tuple[Any, ...]:
        return self.threads, self._tables, self.state.replace(particles={"blocks": {"fine_cells": np.zeros(0, "u1")}})

    def __setstate__(self, saved: tuple[Any, ...]) -> None:
        """A copy has memory of its own, and goes on exactly as the original does."""
        self.threads, self._tables, state = saved
        fine_cells = allocation.new_blocks(self.threads, self._tables.geometry).fine_cells
        self.state, self._changes = images.copied(state).replace(particles={"blocks": {"fine_cells": fine_cells}}), {}
        self._name_parts_of_state()

    @property
    def samples(self) -> int:
        return int(self.state.batch.samples.shape[1])

    @property
    def tallies(self) -> NDArray:
        return self.state.chemistry.control.tallies

    @property
    def logged(self) -> int:
        return int(self.state.events.next.logged)

    def _use(self, tables: Tables) -> None:
        if tables not in self._changes:
            self._changes[tables] = allocation.for_tables(tables)
        self._tables, self.state = tables, self.state.replace(**self._changes[tables])
        self.state.workspace.search.kept.state.entries = 0

    def _empty_lists(self) -> None:
        particles, candidates = self.state.particles, self.state.candidates.counts
        particles.cells.listings["is_linked"], particles.cells.listings["zoom"] = False, 0
        self.state.workspace.search.kept.state.entries = 0
        particles.domains.counts.active = particles.domains.counts.queued = 0
        candidates.listed = candidates.colocated = candidates.deferred = candidates.births = 0

    def use_tables(self, tables: Tables, halvings: int = 0) -> None:
        """Go on, from a settled state, with other tables for the same channels, whose step is halved that often."""
        clock, progress, stores = self.clock, self.progress, self.stores
        if tables is not self._tables:
            is_other_scheme = tables.setup.scheme != self._tables.setup.scheme
            self._use(tables)
            if is_other_scheme:
                self._empty_lists()
            if is_other_scheme or not allocation.holds_marks(self.state):
                self.state = allocation.with_room(self.state, np.zeros(stores.size))
            stores["has_left_range"] = self.is_out_of_range(stores["count"])
            self.signals.needs_refit, self.signals.site_overfull = stores["has_left_range"].any(), False
        stores["range_doublings"] = 0
        if halvings:
            steps = progress.steps_per_sample, progress.until
            progress.steps_per_sample, progress.until = (
                n << halvings if halvings > 0 else n >> -halvings for n in steps
            )
            self.control.halvings = 0
        # A step that was ended early has left the molecules between two of the former steps.
        clock.moved = clock.step = math.ceil(clock.moved * 2.0**halvings)

    def _make_room(self, counts: NDArray) -> None:
        """Make room for so many molecules of each population, and for the candidates that did not fit."""
        setup, candidates = self._tables.setup, self.state.candidates
        by_species = np.tile(counts.reshape(setup.compartments, setup.species).sum(axis=0), setup.compartments)
        needed = np.where(self._tables.populations["crosses_membranes"], by_species, counts)
        is_short = needed + setup.most_added > self.stores["capacity"]
        listed = candidates.counts.listed + candidates.counts.deferred
        listed += self.state.particles.molecules.census.total * (setup.scheme == HYBRID)
        births = candidates.counts.births + setup.most_birth_tests
        if is_short.any() or listed > candidates.listed.size or births > candidates.births.size:
            self.state = allocation.with_room(self.state, np.where(is_short, 1.5 * needed, 0))

    def assign(self, keys: NDArray, samples: NDArray, steps_per_sample: int, tallies: NDArray | None = None) -> None:
        """Queue a replicate for each key, which fills its row of `samples`. Without steps, `progress.until` rules."""
        tallies = np.zeros((len(keys), *self._tables.tally_shape)) if tallies is None else tallies
        self.state = self.state.replace(
            batch={"keys": keys, "samples": samples}, chemistry={"control": {"tallies": tallies}}
        )
        for table in (self.gauges, self.state.chemistry.estimates.overruns):
            table[:] = np.zeros(1, table.dtype)
        self.control.age, self.control.replicate = 0.0, 0
        self.propensities.state.invalid_time_factor = -1
        self.propensities.out_of_range[:] = np.nan
        self.progress.phase, self.progress.steps_per_sample = BEGIN, steps_per_sample
        self.progress.replicate, self.progress.replicates = 0, len(keys)

    def run(self, command: int = RUN) -> int:
        """Go on until the main loop needs something other than room, and return its status."""
        self.state.chemistry.control.concentrations[:] = -1  # The tables or the molecules may be others by now.
        with pausing(self.signals):
            while (status := self._call(command)) == NEEDS_ROOM:
                self._make_room(self.stores["end"])
                if 0 < self.logged == self.state.events.log.size:
                    return LOG_FULL
        return status

    def _call(self, command: int) -> int:
        state, helpers = self.state, 0
        if self.threads > 1 and command == RUN and self._tables.setup.visits_every_step:
            helpers = min(self.threads, state.particles.molecules.census.total // _MOLECULES_PER_THREAD) - 1
        if helpers < 1:
            return loop.run(state, command)
        threads = state.workspace.threads
        threads.counters[[DISMISSED, THREADS]] = 0, helpers + 1
        with ThreadPoolExecutor(helpers) as pool:
            try:
                for thread in range(1, helpers + 1):
                    pool.submit(assist, threads, state.particles, state.workspace.search, thread)
                return loop.run(state, command)
            finally:
                threads.counters[DISMISSED] = 1

    def molecules_of(self, species: int) -> tuple[NDArray, NDArray, NDArray]:
        """Return the population, the index and the present position of each molecule of a species."""
        self.run(loop.PREPARE)
        loop.update_positions(self.state.particles, species)
        molecules, own = self.state.particles.molecules, range(species, self.stores.size, self._tables.setup.species)
        indices = [
            np.flatnonzero(molecules.ids[store.start : store.start + store.end] >= 0) for store in self.stores[own]
        ]
        populations, joined = np.repeat(own, [part.size for part in indices]), np.concatenate(indices)
        slots = self.stores["start"][populations] + joined
        return populations, joined, np.column_stack([molecules.x[slots], molecules.y[slots], molecules.z[slots]])

    def edit(self, rows: NDArray) -> int:
        """Remove and add molecules by rows of `Edit`, even within a step, and return the status."""
        self.state = self.state.replace(edits={"rows": rows})
        self.state.edits.progress.done = 0
        while (status := self._call(EDIT)) == NEEDS_ROOM:
            waiting = rows[self.state.edits.progress.done :]
            added = np.bincount(waiting["population"][waiting["index"] < 0], minlength=self.stores.size)
            self._make_room(self.stores["end"] + added)
        return status

    def shift_clock(self, step: int, seconds: float) -> None:
        """Call the present of a settled state `step`, which moves it by so many seconds."""
        born, present = self.state.particles.molecules.born, step * self._tables.setup.step
        for store in self.stores:
            own = born[store.start : store.start + store.count]
            np.minimum(own + seconds, present, out=own)
        self.control.age -= seconds
        self.control.foreseen -= seconds
        self.state.chemistry.histories["until"] += seconds
        self.gauges["rising"] += seconds
        self.gauges["step"] = -1
        self.clock.moved = self.clock.step = step

    def take_log(self) -> NDArray:
        """Return the events that have been logged, and empty the log."""
        events = self.state.events.log[: self.logged].copy()
        self.state.events.next.logged = 0
        return events

    def snapshot(self) -> Snapshot:
        """Return the present state, between two steps. Taking it bursts every protective domain."""
        if self.progress.phase != REBUILD:
            self.run(SETTLE)
        molecules, generator = self.state.particles.molecules, self.state.particles.random.generator
        runs = [slice(store.start, store.start + store.count) for store in self.stores]

        def joined(column: NDArray, out: NDArray | None = None) -> NDArray:
            return np.concatenate([column[run] for run in runs], out=out)

        positions, histories = np.empty((molecules.census.total, 3)), self.state.chemistry.histories
        for axis, coordinates in enumerate((molecules.x, molecules.y, molecules.z)):
            joined(coordinates, positions[:, axis])
        return Snapshot(
            counts=self.stores["count"].copy(),
            ids=joined(molecules.ids),
            positions=positions,
            key=generator.key.copy(),
            counter=int(generator.counter),
            next_id=int(molecules.census.next_id),
            step=int(self.clock.step),
            born=joined(molecules.born),
            makers=joined(molecules.makers),
            histories=histories[histories["known"]],
        )

    def image(self) -> dict[str, NDArray]:
        """Return the whole state of the current replicate, at any pause. Taking it changes nothing."""
        image = images.image_of(self.state, [*_NOT_IN_IMAGE, *_paths_in(self._changes[self._tables])])
        return image | {"tallies": self.tallies[self.progress.replicate]}

    def load_image(self, image: dict[str, NDArray]) -> None:
        """Go on from an image that was taken with the present tables, as the only replicate that is assigned."""
        self.stores["end"] = 0
        self._empty_lists()
        self.stores["capacity"] = image["particles.molecules.stores"].view(self.stores.dtype)["capacity"]
        self.state = images.restored(allocation.with_room(self.state, np.zeros(self.stores.size)), image)
        self.progress.replicate, self.progress.replicates = 0, 1
        self.control.replicate = 0
        self.tallies[0] = image["tallies"]

    def is_out_of_range(self, counts: NDArray) -> NDArray:
        """Return for each population whether its count has left the range for which the rate laws were fitted."""
        populations = self._tables.populations
        return (counts > populations["fitted_to"]) | (counts < populations["fitted_from"])

    def load(self, snapshot: Snapshot) -> None:
        """Make a snapshot the present state of the current replicate."""
        stores, columns = self.stores, snapshot.columns
        stores["end"] = stores["consumed"] = stores["newborn"] = self.control.halvings = 0
        self._empty_lists()
        self._make_room(snapshot.counts)
        molecules, generator = self.state.particles.molecules, self.state.particles.random.generator
        first = 0
        for store, count in zip(stores, snapshot.counts, strict=True):
            here, there = slice(store.start, store.start + count), slice(first, first + count)
            molecules.x[here], molecules.y[here], molecules.z[here] = snapshot.positions[there].T
            for name in ("ids", "born", "makers"):
                getattr(molecules, name)[here] = columns[name][there]
            first += count
        stores["end"] = stores["count"] = snapshot.counts
        stores["first_hole"] = -1
        stores["has_left_range"] = self.is_out_of_range(snapshot.counts)
        molecules.census.total, molecules.census.next_id = first, snapshot.next_id
        generator.key, generator.counter = snapshot.key, snapshot.counter
        self.clock.moved = self.clock.step = snapshot.step
        self._load_histories(snapshot.histories)
        self.probes["sparse"], self.probes["has_birthplace"] = 0, False
        self.signals.needs_refit = stores["has_left_range"].any()
        self.progress.phase = REBUILD

    def _load_histories(self, saved: NDArray | None) -> None:
        """Take up the surface pairs' histories. A pair that the saved ones lack has not reacted so far."""
        histories = self.state.chemistry.histories
        histories["known"], histories["present"], histories["until"] = saved is not None, 0.0, -np.inf
        for row in () if saved is None else saved:
            histories[(histories["a"] == row["a"]) & (histories["b"] == row["b"])] = row

    def shorten_steps(self, halvings: int) -> None:
        """Ask for a step that is halved so often. A step that is under way ends at the next multiple of that."""
        clock, parts = self.clock, 2.0**halvings
        if halvings > max(self.control.halvings, 0):
            self.control.halvings = halvings
            clock.end = min(clock.end, clock.step + (math.floor((clock.now - clock.step) * parts) + 1) / parts)


def _paths_in(changes: dict[str, Any], prefix: str = "") -> list[str]:
    """Return the dotted paths of the fields that some changes to a struct replace."""
    nested = (
        _paths_in(one, f"{prefix}{name}.") if isinstance(one, dict) else [prefix + name]
        for name, one in changes.items()
    )
    return [path for paths in nested for path in paths]


def compile_kernels(tables: Tables) -> None:
    """Compile the parts that some tables need, or load them from the cache.

    The main thread should do this before others run them, so that the parts are compiled side by side, and so that
    Ctrl-C can stop it.
    """
    load_parts(parts_for(tables))
