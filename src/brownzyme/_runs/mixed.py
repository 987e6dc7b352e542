"""Runs batches of replicates on `ssa` and `ode`."""

import numpy as np

from brownzyme._errors import ModelError, printable
from brownzyme._findings import Finding
from brownzyme._results.record import Batch
from brownzyme._runs.particles import Task, runaway_note
from brownzyme._runs.plan import Plan
from brownzyme._wellmixed.ode import Solution, solve
from brownzyme._wellmixed.thinning import TimedGillespie


class GillespieRunner:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.gillespie = plan, TimedGillespie(plan.system)

    def run(self, task: Task) -> Batch:
        header, start, first = task.header, task.start, task.first % task.header.request.replicates
        system, happened = self.plan.system, list[tuple[float, int]]()
        given = np.floor(np.array([start.of(first + i) for i in range(task.count)]) + 0.5) if start else None
        if system.timeline or header.times[0] > header.start_time * (1 + 1e-12):
            moments = [task.moment(system, index) for index in range(task.count)]
            samples, stopped, happened = self.gillespie.run_from(moments, header.times, task.keys, task.report, given)
        else:
            samples, stopped = self.gillespie.run(header.times - header.start_time, task.keys, task.report, given)
        limit = system.settings.max_molecules
        notes = {task.first + i: [runaway_note(limit, header.start_time + time)] for i, time in stopped.items()}
        counts = self.plan.counts(samples[..., : system.kinds], samples[..., system.kinds :], header.times)
        return Batch(task.first, counts, notes, task.marks(happened))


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
                if system.timeline:
                    self.solution = solve(system, header.times, amounts, task.moment(system, index))
                else:
                    self.solution = solve(system, header.times - header.start_time, amounts)
            if self.solution.refused:
                raise ModelError(self.solution.failure)
            marks = marks if index else task.marks(self.solution.happened)
            samples[index, : self.solution.times.size] = self.solution.amounts
            variables[index, : self.solution.times.size] = self.solution.variables
            if self.solution.failure:
                message = f"stopped, and its later samples are missing. The cause: {self.solution.failure}"
                notes[run] = [Finding("stopped", message)]
            if below := self._below_zero(self.solution):
                remedy = "look for a law that goes on without its reactant"
                message = f"the ODE takes {below} below zero, which molecules cannot follow; {remedy}"
                notes.setdefault(run, []).append(Finding("negative_amount", message, remedy=remedy, context=below))
        counts = self.plan.counts(samples, variables, header.times)
        return Batch(task.first, counts, notes, marks)

    def _below_zero(self, solution: Solution) -> str:
        """The species that are negative by more than the solver's rounding."""
        species = self.plan.system.species_of_kinds
        kinds = np.flatnonzero(solution.amounts.min(axis=0, initial=0.0) < -1e-6 * (1 + solution.peaks))
        return printable(", ".join(dict.fromkeys(species[kind].name for kind in kinds)), 200)
