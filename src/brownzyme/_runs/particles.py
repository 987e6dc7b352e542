"""Runs batches of replicates on a particle engine, and answers whatever the kernel asks for on the way."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._engine import world
from brownzyme._engine.machine import tally_shape
from brownzyme._engine.snapshot import Snapshot
from brownzyme._errors import ModelError
from brownzyme._kinetics.forecast import Widening
from brownzyme._results.journal import Checkpoint, Journal
from brownzyme._results.record import Batch, Header
from brownzyme._results.rows import TABLES
from brownzyme._runs import measured
from brownzyme._runs.fits import Tuning
from brownzyme._runs.options import replicate_keys
from brownzyme._runs.pilot import Pilot
from brownzyme._runs.plan import Plan
from brownzyme._runs.states import Start, molecule_rows

_SNAPSHOT_ARRAYS, _SNAPSHOT_FACTS = ("ids", "positions", "key", "born", "parents"), ("counter", "next_id", "step")
_MOST_TALLIES = 1_000_000  # numbers, for the replicates that the kernel runs in one go
EARLIER_RELEASE = (
    "came from an earlier release, whose errors in space and with fast enzymes were not measured; "
    "to be sure of them, run the study afresh"
)


def runaway_note(limit: int, time: float) -> str:
    return (
        f"stopped at the limit of {limit:,} molecules, and its later samples are missing. "
        f"That was at t = {time:.4g} s; raise max_molecules under [run] to go further"
    )


@dataclass
class Task:
    """A batch in the making."""

    header: Header
    first: int
    count: int
    report: Callable[[float], None]
    """Takes the number of replicates done so far. It raises to stop the work."""
    start: Start | None = None
    journal: Journal | None = None
    """Takes streamed rows. Without one they are kept in the batch."""
    checkpoints: bool = False
    saved: set[int] = field(default_factory=set)
    """The runs that have a checkpoint."""

    @property
    def keys(self) -> NDArray:
        request = self.header.request
        return replicate_keys(request.seed, self.first % request.replicates, self.count, self.header.start_time)


class ParticleRunner:
    """Belongs to one thread and one point of the sweep."""

    def __init__(self, plan: Plan, threads: int, events: bool) -> None:
        self.plan, self.events = plan, events
        self.pilot = Pilot(plan.fits, plan.fits.mechanism.forecast.peaks, threads, events)
        self.tally_shape = tally_shape(plan.fits.fitted(plan.fits.first).tables)

    def run(self, task: Task) -> Batch:
        self.task, self.keys, header = task, task.keys, task.header
        self.samples = np.full((task.count, header.samples, self.plan.columns), np.nan)
        self.batch = Batch(task.first, self.samples)
        self.held: dict[tuple[str, int], list[NDArray]] = {}
        singly = header.keeps_last or header.request.positions or self.events or task.start or task.saved
        size = 1 if singly else max(_MOST_TALLIES // math.prod(self.tally_shape), 1)
        index, self.batch.tallies = 0, np.zeros(self.tally_shape)
        while index < task.count:
            self.tallies = np.zeros((end := min(size, task.count - index), *self.tally_shape))
            reached = self._follow(index, index + end)
            self.batch.tallies += measured.total(self.tallies[: reached - index])
            # Replicates that change their tables come back one at a time, and need no room for more.
            size, index = size if reached == index + end else max(2 * (reached - index), 1), reached
            task.report(index)
        self.batch.counts = self.plan.counts(self.samples)
        self.batch.rows = {key: np.concatenate(parts) for key, parts in self.held.items()}
        return self.batch

    def _follow(self, first: int, end: int) -> int:
        """Run replicates of the batch from `first`, until `end` or until one needs care. Returns the next."""
        task, pilot, header, system = self.task, self.pilot, self.task.header, self.plan.system
        machine, clock = pilot.machine, pilot.machine.clock
        self._begin(first, end)
        while True:
            try:
                status, failure = pilot.run(), None
            except ModelError as error:
                status, failure = world.DONE, error
            end = first + int(clock.replicates)
            index = min(first + int(clock.replicate), end - 1)
            run, time = task.first + index, header.start_time + pilot.elapsed
            if self.events:
                self._keep("events", run, _event_rows(machine.take_log(), header.start_time))
            self._note(run, pilot.take_notes())
            if failure:
                self._note(run, [f"stopped, because {failure}. That was at t = {time:.4g} s"])
                return index + 1
            if status == world.DONE:
                if header.keeps_last and not header.request.positions:
                    rows = molecule_rows(machine.snapshot(), header.samples - 1, len(system.species))
                    self.held["molecules", run] = [rows]
                return end
            if status == world.FRAME:
                self._keep("molecules", run, molecule_rows(machine.snapshot(), clock.sample - 1, len(system.species)))
            elif status == world.EPOCH:
                self._save(index)
            elif status == world.RUNAWAY:
                self._note(run, [runaway_note(system.settings.max_molecules, time)])
                return index + 1
            task.report(index + pilot.elapsed / header.duration)

    def _note(self, run: int, notes: list[str]) -> None:
        if notes:
            self.batch.notes.setdefault(run, []).extend(notes)

    def _assign(self, first: int, end: int, tuning: Tuning) -> None:
        self.pilot.tune(tuning)
        machine = self.pilot.machine
        machine.clock.frames, machine.clock.checkpoints = self.task.header.request.positions, self.task.checkpoints
        machine.assign(self.keys[first:end, :2].copy(), self.samples[first:end], self.pilot.stride, self.tallies)

    def _begin(self, first: int, end: int) -> None:
        task, run, machine = self.task, self.task.first + first, self.pilot.machine
        saved = task.journal.checkpoint(run) if task.journal and run in task.saved else None
        if saved is None or not self._can_resume(saved):
            self._assign(first, end, self.plan.fits.first)
            if task.start:
                replicate = run % task.header.request.replicates
                machine.load(task.start.snapshot(self.plan.system, replicate, self.keys[first]))
                machine.clock.sample = 0
            return
        facts, arrays = saved.facts, saved.arrays
        stored: dict[str, Any] = {name: (facts | arrays).get(name) for name in (*_SNAPSHOT_ARRAYS, *_SNAPSHOT_FACTS)}
        widening = Widening(tuple(facts["levels"]), tuple(facts["strains"]), facts.get("piles", 0))
        self._assign(first, end, Tuning(widening, facts.get("halvings", 0)))
        machine.load(Snapshot(arrays["kinds"], **stored))
        machine.clock.sample, self.samples[first] = facts["sample"], arrays["samples"]
        self.batch.streamed |= {(table, run): size for table, size in saved.streamed.items()}
        self._note(run, facts["notes"])
        if "tallies" in arrays:
            self.tallies[0, :, : arrays["tallies"].shape[1]] = arrays["tallies"]
            machine.world.gauges[:] = arrays["gauges"]
        else:
            self._note(run, [f"its first part {EARLIER_RELEASE}"])

    def _can_resume(self, saved: Checkpoint) -> bool:
        """Another release may choose other steps. The replicate then starts again."""
        adaptive = self.plan.fits.mechanism.design.schedule.adaptive
        fits = len(saved.arrays["tallies"]) == self.tally_shape[0] if "tallies" in saved.arrays else not adaptive
        return fits and saved.facts["step_seconds"] == self.plan.step

    def _save(self, index: int) -> None:
        assert self.task.journal is not None
        machine, (widening, halvings) = self.pilot.machine, self.pilot.tuning
        run, state, samples = self.task.first + index, machine.snapshot(), self.samples[index]
        facts = {name: getattr(state, name) for name in _SNAPSHOT_FACTS} | asdict(widening)
        facts |= {"step_seconds": self.plan.step, "halvings": halvings, "sample": int(machine.clock.sample)}
        facts |= {"notes": self.batch.notes.get(run, [])}
        arrays = {name: getattr(state, name) for name in _SNAPSHOT_ARRAYS}
        arrays |= {"kinds": state.counts, "samples": samples, "counts": self.plan.counts(samples)}
        arrays |= {"tallies": self.tallies[machine.clock.replicate], "gauges": machine.world.gauges}
        streamed = {table: size for (table, owner), size in self.batch.streamed.items() if owner == run}
        self.task.journal.save_checkpoint(run, Checkpoint(facts, arrays, streamed))

    def _keep(self, table: str, run: int, rows: NDArray) -> None:
        if self.task.journal is None:
            self.held.setdefault((table, run), []).append(rows)
        elif rows.size:
            written = self.batch.streamed.get((table, run), 0)
            self.task.journal.stream(table, run, rows, written)
            self.batch.streamed[table, run] = written + rows.size


def _event_rows(log: NDArray, start_time: float) -> NDArray:
    rows = np.empty(log.size, TABLES["events"])
    rows["time"], rows["reaction"] = log["time"] + start_time, log["reaction"]
    rows["x"], rows["y"], rows["z"] = log["position"].T
    return rows
