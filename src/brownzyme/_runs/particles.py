"""Runs batches of replicates on a particle engine, and answers whatever the kernel asks for on the way."""

import math
from collections.abc import Callable, Iterator, Set
from dataclasses import asdict, dataclass, field

import numpy as np
from numpy.typing import NDArray

from brownzyme._diagnostics import measured
from brownzyme._engines.particles.loop import REACT, SAMPLE
from brownzyme._engines.particles.state.clock import CHECKPOINT, DONE, PAUSED, RUNAWAY, SAMPLED
from brownzyme._errors import ModelError
from brownzyme._findings import Finding, from_stored
from brownzyme._model.system import System
from brownzyme._results.journal import Checkpoint, Journal
from brownzyme._results.record import Batch, Header
from brownzyme._results.rows import TABLES
from brownzyme._runs import checkpoints
from brownzyme._runs.options import replicate_keys
from brownzyme._runs.plan import Plan
from brownzyme._runs.states import Start, molecule_rows, past_rows
from brownzyme._runs.step_controller import StepController
from brownzyme._runs.timeline_runner import TimelineRunner
from brownzyme._timeline.scheduler import ActionError, Moment

_MOST_TALLIES = 1_000_000  # numbers, for the replicates that the kernel runs in one go


def earlier_release_note(subject: str) -> Finding:
    remedy = "run the study afresh"
    message = (
        f"{subject} came from an earlier release, which could be wrong without warning for spatial models and fast "
        f"enzymes; to be sure of them, {remedy}"
    )
    return Finding("earlier_release", message, remedy=remedy)


def runaway_note(limit: int, time: float) -> Finding:
    remedy = "raise max_molecules under [run] to go further"
    message = (
        f"stopped at the limit of {limit:,} molecules, and its later samples are missing. "
        f"That was at t = {time:.4g} s; {remedy}"
    )
    return Finding("molecule_limit", message, remedy=remedy)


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
    frames: Set[int] = frozenset()
    """The samples whose molecules are kept, although positions were not asked for."""

    @property
    def keys(self) -> NDArray:
        request = self.header.request
        return replicate_keys(request.seed, self.first % request.replicates, self.count, self.header.start_time)

    def moment(self, system: System, index: int) -> Moment:
        """Return the state of the timeline in which one of its replicates starts."""
        return (
            self.start.moment(system, (self.first + index) % self.header.request.replicates) if self.start else Moment()
        )

    def marks(self, happened: list[tuple[float, int]]) -> dict[tuple[str, int], NDArray]:
        """Return the rows that keep its first replicate's actions, if that is the first at its point of the sweep."""
        kept = happened and self.first % self.header.request.replicates == 0
        return {("actions", self.first): np.array(happened, TABLES["actions"])} if kept else {}


class ParticleRunner:
    """Belongs to one thread and one point of the sweep. Its engine serves one batch after another."""

    def __init__(self, plan: Plan, threads: int, events: bool) -> None:
        self.plan = plan
        self.controller = StepController(plan.fits, plan.fits.mechanism.forecast.peaks, threads, events)

    def run(self, task: Task) -> Batch:
        return _BatchRun(self.plan, self.controller, task).run()


class _BatchRun:
    """One task, from its first replicate to its batch."""

    def __init__(self, plan: Plan, controller: StepController, task: Task) -> None:
        self.plan, self.controller, self.task, self.keys = plan, controller, task, task.keys
        self.samples = np.full((task.count, task.header.samples, plan.columns), np.nan)
        self.variables = np.full((*self.samples.shape[:2], len(plan.system.timeline.variables)), np.nan)
        self.batch, self.times = Batch(task.first, self.samples), task.header.times
        self.runner: TimelineRunner | None = None
        self.timer = checkpoints.Timer()
        self.held: dict[tuple[str, int], list[NDArray]] = {}

    def run(self) -> Batch:
        task, request, shape = self.task, self.task.header.request, self.controller.tally_shape
        singly = (
            task.header.keeps_last or request.positions or request.events or task.frames or task.start or task.saved
        )
        size = 1 if singly or self.plan.system.has_stops else max(_MOST_TALLIES // math.prod(shape), 1)
        index, self.batch.tallies = 0, np.zeros(shape)
        while index < task.count:
            tallies = np.zeros((end := min(size, task.count - index), *shape))
            self._begin(index, tallies)
            reached = self._follow(index)
            self.batch.tallies += measured.total(tallies[: reached - index])
            # Replicates that change their tables come back one at a time, and need no room for more.
            size, index = size if reached == index + end else max(2 * (reached - index), 1), reached
            task.report(index)
        self.batch.counts = self.plan.counts(self.samples, self.variables, self.times)
        self.batch.rows |= {key: np.concatenate(parts) for key, parts in self.held.items()}
        return self.batch

    def _begin(self, first: int, tallies: NDArray) -> None:
        """Queue a replicate for each of the tallies. The first may go on from a checkpoint, or from a given state."""
        task, controller = self.task, self.controller
        run = self.task.first + first
        end = first + len(tallies)
        saved = task.journal.checkpoint(run) if task.journal and run in task.saved else None
        if saved and not checkpoints.can_resume(saved, self.plan, controller):
            saved = None
        controller.tune(checkpoints.tuning_of(saved) if saved else self.plan.fits.first)
        engine = controller.engine
        engine.progress.wants_positions = task.header.request.positions or bool(task.frames)
        system, image = self.plan.system, checkpoints.saved_image(saved) if saved else {}
        engine.assign(
            self.keys[first:end, :2].copy(),
            self.samples[first:end],
            controller.steps_per_sample * (not system.has_stops),
            tallies,
        )
        if saved:
            self.samples[first] = saved.arrays["samples"]
            if not image:
                checkpoints.restore_molecules(saved, engine)
            self.batch.streamed |= {(table, run): size for table, size in saved.streamed.items()}
            self._note(run, [from_stored(note) for note in saved.facts["notes"]])
            self._note(run, [] if "tallies" in saved.arrays else [earlier_release_note("its first part")])
        elif task.start:
            engine.load(task.start.snapshot(self.plan.system, run % task.header.request.replicates, self.keys[first]))
            engine.progress.sample = 0
        elif system.has_stops:
            engine.clock.step = engine.progress.sample = 0
        if system.has_stops:
            engine.control.age = engine.control.foreseen = 0.0
            moment = checkpoints.saved_moment(saved) if saved else task.moment(system, first)
            self.runner = TimelineRunner(controller, moment, self.keys[first], self.times[-1])
            if saved:
                checkpoints.restore_timeline(saved, self.runner)
                self.variables[first] = saved.arrays["variables"]
        if image:
            engine.load_image(image)
        engine.progress.wants_checkpoint = False

    def _statuses(self, index: int) -> Iterator[int]:
        """Yield the status of each stop of the replicates."""
        engine, runner = self.controller.engine, self.runner
        while runner is None:
            yield self.controller.run()
        for sample in range(int(engine.progress.sample), self.times.size):
            yield from runner.go_to(float(self.times[sample]))
            engine.run(SAMPLE)
            self.variables[index, sample] = runner.scheduler.variables
            if engine.progress.wants_positions:
                yield SAMPLED
        if index == 0:
            self.batch.rows |= self.task.marks(runner.scheduler.log)
        yield DONE

    def _follow(self, first: int) -> int:
        """Run the queued replicates, until they end or one needs care. Returns the next."""
        task, controller, header, system = self.task, self.controller, self.task.header, self.plan.system
        engine, progress = controller.engine, controller.engine.progress
        statuses = self._statuses(first)
        while True:
            if task.checkpoints and not progress.wants_checkpoint and self.timer.is_due():
                progress.wants_checkpoint, progress.steps_to_checkpoint = True, checkpoints.STEPS_BEFORE_SAVE
            try:
                status, failure = next(statuses), None
            except ActionError:
                raise
            except ModelError as error:
                status, failure = DONE, error
            end = first + int(progress.replicates)
            index = min(first + int(progress.replicate), end - 1)
            origin = self.runner.origin if self.runner else header.start_time
            run, time = task.first + index, origin + controller.elapsed
            if header.request.events:
                self._keep("events", run, _event_rows(engine.take_log(), origin))
            self._note(run, controller.take_notes())
            if failure:
                message = f"stopped, because {failure}. That was at t = {time:.4g} s"
                self._note(run, [Finding("stopped", message, context=str(failure))])
                return index + 1
            if status == DONE:
                if header.keeps_last and not progress.wants_positions:
                    rows = molecule_rows(engine.snapshot(), header.samples - 1, len(system.species))
                    self.held["molecules", run] = [rows]
                if header.keeps_last or header.request.positions:
                    past = past_rows(engine.snapshot().shifted(controller.elapsed))
                    self.held |= {(table, run): [rows] for table, rows in past.items() if rows.size}
                return end
            if status == SAMPLED:
                sample = int(progress.sample) - 1
                if (
                    header.request.positions
                    or sample in task.frames
                    or (header.keeps_last and sample == header.samples - 1)
                ):
                    self._keep("molecules", run, molecule_rows(engine.snapshot(), sample, len(system.species)))
            elif status == CHECKPOINT or (status == PAUSED and self._is_in_a_long_step):
                with self.timer.saving():
                    self._save(index)
            elif status == RUNAWAY:
                self._note(run, [runaway_note(system.settings.max_molecules, time)])
                return index + 1
            task.report(index + (time - header.start_time) / header.duration)

    @property
    def _is_in_a_long_step(self) -> bool:
        """Return whether a save has waited too long for the end of a step, which may be as far off as the next
        sample."""
        engine = self.controller.engine
        waiting = (
            engine.progress.wants_checkpoint and engine.progress.phase == REACT and engine.signals.status == PAUSED
        )
        return bool(waiting) and self.timer.is_due(2)

    def _note(self, run: int, notes: list[Finding]) -> None:
        if notes:
            self.batch.notes.setdefault(run, []).extend(notes)

    def _save(self, index: int) -> None:
        assert self.task.journal is not None
        run = self.task.first + index
        counts = self.plan.counts(self.samples[index], self.variables[index], self.times)
        facts, arrays = checkpoints.contents(self.controller, self.runner)
        arrays |= {"samples": self.samples[index], "counts": counts, "variables": self.variables[index]}
        streamed = {table: size for (table, owner), size in self.batch.streamed.items() if owner == run}
        facts |= {"notes": [asdict(note) for note in self.batch.notes.get(run, [])]}
        saved = checkpoints.with_image(Checkpoint(facts, arrays, streamed), self.controller.engine.image())
        self.task.journal.save_checkpoint(run, saved)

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
