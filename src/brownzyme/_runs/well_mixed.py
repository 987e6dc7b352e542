"""Runs batches of replicates on `ssa` and `ode`."""

from dataclasses import asdict, replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._engines.images import image_of, restored
from brownzyme._engines.well_mixed.ode import Solution, solve
from brownzyme._engines.well_mixed.ssa import Batch as GillespieBatch
from brownzyme._engines.well_mixed.thinning import TimedGillespie
from brownzyme._errors import ModelError, printable
from brownzyme._findings import Finding
from brownzyme._results.journal import Checkpoint
from brownzyme._results.record import Batch
from brownzyme._runs import checkpoints
from brownzyme._runs.particles import Task, runaway_note
from brownzyme._runs.plan import Plan
from brownzyme._timeline.scheduler import Moment, Scheduler


class GillespieRunner:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.gillespie = plan, TimedGillespie(plan.system)

    def run(self, task: Task) -> Batch:
        runs = range(task.first, task.first + task.count)
        if task.count == 1 or task.saved.isdisjoint(runs):
            return self._run(task)
        # A saved replicate is taken up as the only one of its batch.
        parts = [self._run(_one_of(task, index)) for index in range(task.count)]
        notes = {run: found for part in parts for run, found in part.notes.items()}
        return Batch(task.first, np.concatenate([part.counts for part in parts]), notes, parts[0].rows)

    def _run(self, task: Task) -> Batch:
        header, start = task.header, task.start
        first = task.first % task.header.request.replicates
        system = self.plan.system
        happened = list[tuple[float, int]]()
        keeper = _Keeper(self.plan, task)
        given = np.floor(np.array([start.of(first + i) for i in range(task.count)]) + 0.5) if start else None
        options = task.keys, task.report, given, keeper.visit
        if system.timeline or header.times[0] > header.start_time * (1 + 1e-12):
            moments = [keeper.moment or task.moment(system, index) for index in range(task.count)]
            samples, stopped, happened = self.gillespie.run_from(moments, header.times, *options)
        else:
            samples, stopped = self.gillespie.run(header.times - header.start_time, *options)
        limit = system.settings.max_molecules
        began = keeper.moment.time if keeper.moment else header.start_time
        notes = {task.first + i: [runaway_note(limit, began + time)] for i, time in stopped.items()}
        return Batch(task.first, _counts(self.plan, samples, header.times), notes, task.marks(happened))


def _one_of(task: Task, index: int) -> Task:
    return replace(task, first=task.first + index, count=1, report=lambda done: task.report(index + done))


def _counts(plan: Plan, samples: NDArray, times: NDArray) -> NDArray:
    return plan.counts(samples[..., : plan.system.populations], samples[..., plan.system.populations :], times)


class _Keeper:
    """Saves a long replicate of Gillespie's method by the clock, and takes a saved one up again."""

    def __init__(self, plan: Plan, task: Task) -> None:
        self.plan, self.task, self.timer = plan, task, checkpoints.Timer()
        saved = task.journal.checkpoint(task.first) if task.journal and task.first in task.saved else None
        self.saved = saved if saved and checkpoints.saved_image(saved) else None
        self.moment = checkpoints.saved_moment(self.saved) if self.saved and "timeline" in self.saved.facts else None

    def visit(self, running: GillespieBatch, scheduler: Scheduler | None) -> None:
        clock = running.clock
        if self.saved:
            restored(running, checkpoints.saved_image(self.saved))
            clock.replicate, running.samples[0] = 0, self.saved.arrays["samples"]
            if scheduler:
                scheduler.log = [tuple(row) for row in self.saved.facts["timeline"]["log"]]
            self.saved = None
        elif self.task.checkpoints and clock.replicate < self.task.count and self.timer.is_due():
            with self.timer.saving():
                self._save(running, scheduler, int(clock.replicate))

    def _save(self, running: GillespieBatch, scheduler: Scheduler | None, index: int) -> None:
        assert self.task.journal is not None
        samples = running.samples[index]
        facts = {"timeline": {"moment": asdict(scheduler.moment), "log": scheduler.log}} if scheduler else {}
        arrays = {"samples": samples, "counts": _counts(self.plan, samples, self.task.header.times)}
        image = image_of(running, ["samples", "seeds", "times", "given"])
        saved = checkpoints.with_image(Checkpoint(facts, arrays, {}), image)
        self.task.journal.save_checkpoint(self.task.first + index, saved)


class OdeRunner:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.solution: Solution | None = None

    def run(self, task: Task) -> Batch:
        header, start, system = task.header, task.start, self.plan.system
        marks: dict[tuple[str, int], np.ndarray] = {}
        samples, notes = np.full((task.count, header.samples, self.plan.columns), np.nan), {}
        variables = np.full((task.count, header.samples, len(system.timeline.variables)), np.nan)
        for index, run in enumerate(range(task.first, task.first + task.count)):
            if self.solution is None or start:
                amounts = start.of(run % header.request.replicates) if start else None
                self.solution = self._solve(task, index, amounts)
            if self.solution.refused:
                raise ModelError(self.solution.failure)
            marks = marks if index else task.marks(self.solution.happened)
            samples[index, : self.solution.times.size] = self.solution.amounts
            variables[index, : self.solution.times.size] = self.solution.variables
            if self.solution.failure:
                message = f"stopped, and its later samples are missing. The cause: {self.solution.failure}"
                notes[run] = [Finding("stopped", message)]
            if below := self._below_zero(self.solution):
                remedy = "look for a rate law that does not fall to zero when its reactant runs out"
                message = f"the ODE takes {below} below zero, which a count of molecules cannot do; {remedy}"
                notes.setdefault(run, []).append(Finding("negative_amount", message, remedy=remedy, context=below))
        counts = self.plan.counts(samples, variables, header.times)
        return Batch(task.first, counts, notes, marks)

    def _solve(self, task: Task, index: int, amounts: NDArray | None) -> Solution:
        system, header = self.plan.system, task.header
        moment = task.moment(system, index) if system.timeline else Moment()
        times = header.times if system.timeline else header.times - header.start_time

        def report(time: float) -> None:
            task.report(index + (time - moment.time) / header.duration)

        return solve(system, times, amounts, moment, report=report)

    def _below_zero(self, solution: Solution) -> str:
        """Return the species that are negative by more than the solver's rounding."""
        species = self.plan.system.species_of_populations
        populations = np.flatnonzero(solution.amounts.min(axis=0, initial=0.0) < -1e-6 * (1 + solution.peaks))
        return printable(", ".join(dict.fromkeys(species[population].name for population in populations)), 200)
