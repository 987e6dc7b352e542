"""Runs batches of replicates on a particle engine, and answers whatever the kernel asks for on the way."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._engine import world
from brownzyme._engine.machine import Machine, Snapshot
from brownzyme._errors import ModelError
from brownzyme._kinetics.forecast import Widening
from brownzyme._results.journal import Checkpoint, Journal
from brownzyme._results.record import Batch, Header
from brownzyme._results.rows import TABLES
from brownzyme._runs.options import replicate_keys
from brownzyme._runs.plan import Plan
from brownzyme._runs.states import Start, molecule_rows

_SNAPSHOT_ARRAYS, _SNAPSHOT_FACTS = ("ids", "positions", "key"), ("counter", "next_id", "step")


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
        self.plan, self.threads, self.events = plan, threads, events
        self.machine = self._build(plan.fits.mechanism.widening, plan.fits.mechanism.forecast.peaks)

    def _build(self, widening: Widening, counts: NDArray) -> Machine:
        machine = Machine(self.plan.fits.tables(widening), counts, self.threads, self.events)
        machine.clock.epoch = self.plan.epoch
        return machine

    def run(self, task: Task) -> Batch:
        self.task, self.keys, header = task, task.keys, task.header
        self.samples = np.full((task.count, header.samples, self.plan.columns), np.nan)
        self.batch = Batch(task.first, self.samples)
        self.held: dict[tuple[str, int], list[NDArray]] = {}
        singly = header.keeps_last or header.request.positions or self.events or task.start or task.saved
        index = 0
        while index < task.count:
            index = self._follow(index, index + 1 if singly else task.count)
            task.report(index)
        self.batch.counts = self.plan.counts(self.samples)
        self.batch.rows = {key: np.concatenate(parts) for key, parts in self.held.items()}
        return self.batch

    def _assign(self, machine: Machine, first: int, end: int, state: Snapshot | None = None, sample: int = 0) -> None:
        machine.clock.frames, machine.clock.checkpoints = self.task.header.request.positions, self.task.checkpoints
        machine.assign(self.keys[first:end, :2].copy(), self.samples[first:end], self.plan.stride)
        if state:
            machine.load(state)
            machine.clock.sample = sample

    def _follow(self, first: int, end: int) -> int:
        """Run replicates of the batch from `first`, until `end` or until one needs care. Returns the next."""
        task, plan, header, system = self.task, self.plan, self.task.header, self.plan.system
        machine, widening = self._begin(first, end)
        while True:
            status, clock = machine.run(), machine.clock
            index = min(first + int(clock.replicate), end - 1)
            run, time = task.first + index, header.start_time + clock.step * plan.step
            if self.events:
                self._keep("events", run, _event_rows(machine.take_log(), header.start_time))
            if status == world.DONE:
                if header.keeps_last and not header.request.positions:
                    rows = molecule_rows(machine.snapshot(), header.samples - 1, len(system.species))
                    self.held["molecules", run] = [rows]
                return end
            if status == world.FRAME:
                self._keep("molecules", run, molecule_rows(machine.snapshot(), clock.sample - 1, len(system.species)))
            elif status == world.EPOCH:
                self._save(index, machine, widening)
            elif status == world.RUNAWAY:
                self.batch.notes.setdefault(run, []).append(runaway_note(system.settings.max_molecules, time))
                return index + 1
            elif status == world.REFIT:
                state = machine.snapshot()
                try:
                    widening, notes = plan.fits.widen(machine, widening)
                    machine, first, end = self._build(widening, state.counts), index, index + 1
                except ModelError as error:
                    self.batch.notes.setdefault(run, []).append(
                        f"stopped, because {error}. That was at t = {time:.4g} s"
                    )
                    return index + 1
                if notes:
                    self.batch.notes.setdefault(run, []).extend(notes)
                self._assign(machine, first, end, state, clock.sample)
            task.report(index + clock.step / (plan.stride * (header.samples - 1)))

    def _begin(self, first: int, end: int) -> tuple[Machine, Widening]:
        task, run, widening = self.task, self.task.first + first, self.plan.fits.mechanism.widening
        saved = task.journal.checkpoint(run) if task.journal and run in task.saved else None
        # Another release may choose another step. The replicate then starts again.
        if saved is None or (saved.facts["step_seconds"], saved.facts["engine"]) != (self.plan.step, self.plan.engine):
            replicate = run % task.header.request.replicates
            state = task.start.snapshot(self.plan.system, replicate, self.keys[first]) if task.start else None
            self._assign(self.machine, first, end, state)
            return self.machine, widening
        facts, arrays = saved.facts, saved.arrays
        stored: dict[str, Any] = {name: (facts | arrays)[name] for name in (*_SNAPSHOT_ARRAYS, *_SNAPSHOT_FACTS)}
        state = Snapshot(arrays["kinds"], **stored)
        widening = Widening(tuple(facts["levels"]), tuple(facts["strains"]))
        machine, self.samples[first] = self._build(widening, state.counts), arrays["samples"]
        self.batch.streamed |= {(table, run): size for table, size in saved.streamed.items()}
        self.batch.notes |= {run: facts["notes"]} if facts["notes"] else {}
        self._assign(machine, first, end, state, facts["sample"])
        return machine, widening

    def _save(self, index: int, machine: Machine, widening: Widening) -> None:
        assert self.task.journal is not None
        run, state, samples = self.task.first + index, machine.snapshot(), self.samples[index]
        facts = {name: getattr(state, name) for name in _SNAPSHOT_FACTS} | {
            "step_seconds": self.plan.step,
            "engine": self.plan.engine,
            "sample": int(machine.clock.sample),
            "levels": widening.levels,
            "strains": widening.strains,
            "notes": self.batch.notes.get(run, []),
        }
        arrays = {name: getattr(state, name) for name in _SNAPSHOT_ARRAYS}
        arrays |= {"kinds": state.counts, "samples": samples, "counts": self.plan.counts(samples)}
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
