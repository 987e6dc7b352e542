"""Runs batches of replicates on `ssa` and `ode`."""

import numpy as np

from brownzyme._errors import printable
from brownzyme._results.record import Batch
from brownzyme._runs.particles import Task, runaway_note
from brownzyme._runs.plan import Plan
from brownzyme._wellmixed.ode import Solution, solve
from brownzyme._wellmixed.ssa import Gillespie


class GillespieRunner:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.gillespie = plan, Gillespie(plan.system)

    def run(self, task: Task) -> Batch:
        header, start, first = task.header, task.start, task.first % task.header.request.replicates
        given = np.floor(np.array([start.of(first + i) for i in range(task.count)]) + 0.5) if start else None
        samples, stopped = self.gillespie.run(header.times - header.start_time, task.keys, task.report, given)
        limit = self.plan.system.settings.max_molecules
        notes = {task.first + i: [runaway_note(limit, header.start_time + time)] for i, time in stopped.items()}
        return Batch(task.first, self.plan.counts(samples), notes)


class OdeRunner:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.solution: Solution | None = None

    def run(self, task: Task) -> Batch:
        header, start = task.header, task.start
        samples, notes = np.full((task.count, header.samples, self.plan.columns), np.nan), {}
        for index, run in enumerate(range(task.first, task.first + task.count)):
            if self.solution is None or start:
                amounts = start.of(run % header.request.replicates) if start else None
                self.solution = solve(self.plan.system, header.times - header.start_time, amounts)
            samples[index, : self.solution.times.size] = self.solution.amounts
            if self.solution.failure:
                notes[run] = [f"stopped, and its later samples are missing. The cause: {self.solution.failure}"]
            if below := self._below_zero(self.solution):
                notes.setdefault(run, []).append(
                    f"the ODE takes {below} below zero, which molecules cannot follow; "
                    "look for a law that goes on without its reactant"
                )
        return Batch(task.first, self.plan.counts(samples), notes)

    def _below_zero(self, solution: Solution) -> str:
        """The species that are negative by more than the solver's rounding."""
        species = self.plan.system.species_of_kinds
        kinds = np.flatnonzero(solution.amounts.min(axis=0, initial=0.0) < -1e-6 * (1 + solution.peaks))
        return printable(", ".join(dict.fromkeys(species[kind].name for kind in kinds)), 200)
