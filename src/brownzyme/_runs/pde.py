"""Runs batches of replicates on `pde`. They are all the same, unless each starts from its own saved state."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from brownzyme._engines.pde.errors import Estimate
from brownzyme._engines.pde.refinement import TARGET, memory_needed, solve
from brownzyme._engines.pde.solving import Problem, Solution
from brownzyme._engines.pde.unknowns import Unknowns
from brownzyme._errors import printable
from brownzyme._findings import Finding, note
from brownzyme._model.geometry.shapes import Floats
from brownzyme._results.record import Batch, Header, Request
from brownzyme._runs import pde_rows
from brownzyme._runs.particles import Task
from brownzyme._runs.plan import Plan
from brownzyme._runs.resources import check_memory, memory
from brownzyme._runs.states import Start

_ALL_SAMPLES, _LAST_SAMPLE = 4_000_000, 20_000_000
"""A study keeps the concentrations of all its samples, or of its last, unasked if they are at most this many."""


def check_grid_fits(plan: Plan, request: Request) -> None:
    grids, spacing = plan.grids, request.spacing or plan.grids.first
    needed = memory_needed(grids, spacing, plan.system.settings.samples * request.positions)
    remedy = "give a larger --spacing" + ", or fewer samples" * request.positions
    check_memory(needed, f"a grid of {grids.cells(spacing):.2g} cells at a spacing of {spacing:.3g} um", remedy)


class PdeRunner:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.solved: tuple[Solution, Estimate] | None = None

    def run(self, task: Task) -> Batch:
        header, system = task.header, self.plan.system
        samples = np.full((task.count, header.samples, self.plan.columns), np.nan)
        variables = np.full((task.count, header.samples, len(system.timeline.variables)), np.nan)
        batch, is_own = Batch(task.first, samples), bool(task.start and len(task.start.amounts) > 1)
        for index, run in enumerate(range(task.first, task.first + task.count)):
            if self.solved is None or is_own:
                self.solved = self._solve(task, index, header.request.runs if is_own else len(header.request.points))
            (solution, estimate), reached = self.solved, len(self.solved[0].counts)
            samples[index, :reached], variables[index, :reached] = solution.counts, solution.variables
            batch.rows |= {} if index else task.marks(solution.happened)
            if solution.failure:
                message = f"stopped, and its later samples are missing. The cause: {solution.failure}"
                batch.notes[run] = [Finding("stopped", message)]
            if is_own or run % header.request.replicates == 0:
                batch.notes.setdefault(run, []).append(self._finding(solution, estimate))
                if solution.fields:
                    batch.rows["cells", run] = pde_rows.cell_rows(solution.unknowns)
                    batch.rows["concentrations", run] = pde_rows.concentration_rows(solution)
        batch.counts = self.plan.counts(samples, variables, header.times)
        return batch

    def _solve(self, task: Task, index: int, solutions: int) -> tuple[Solution, Estimate]:
        header, grids = task.header, self.plan.grids
        start = _start(task.start, (task.first + index) % header.request.replicates)
        problem = Problem(
            grids, header.times, task.moment(grids.system, index), start, partial(_kept, header, solutions)
        )

        def fits(spacing: float) -> bool:
            return memory_needed(grids, spacing, header.samples * header.request.positions) < memory() / 2

        solution, estimate = solve(problem, header.request.spacing, fits, lambda share: task.report(index + share))
        if task.start and task.start.grid_error:
            inherited = Estimate(task.start.grid_error, "the start that it took from the earlier run", task.start.time)
            larger = max(estimate, inherited, key=lambda one: one.size)
            estimate = replace(larger, size=estimate.size + inherited.size)
        return solution, estimate

    def _finding(self, solution: Solution, estimate: Estimate) -> Finding:
        if not self.plan.grids.dimension:
            return note(
                "grid",
                "nothing in this model varies in space, so the reaction-diffusion equation is the rate equation. "
                "To see a pattern grow, start a species in a region",
            )
        count = np.unique(solution.unknowns.homes).size
        message = f"the equation was solved on {count:,} finite volumes, at a spacing of {solution.spacing:.3g} um"
        if estimate.size < 1e-5:
            return replace(note("grid", f"{message}. Two coarser grids give the same result"), size=estimate.size)
        message += (
            f". Its largest error is estimated at {estimate.size:.{1 + (estimate.size < TARGET)}%}, "
            f"in {printable(estimate.what, 200)} at t = {estimate.time:.4g} s"
        )
        if estimate.size <= TARGET:
            return replace(note("grid", message), size=estimate.size)
        remedy = "to reduce it, give a smaller --spacing"
        species = tuple(self.plan.system.index)
        return Finding(
            "grid", f"{message}; {remedy}", size=estimate.size, species=species, remedy=remedy, measured=True
        )


def _kept(header: Header, solutions: int, unknowns: int) -> range:
    if header.request.positions or solutions * unknowns * header.samples <= _ALL_SAMPLES:
        return range(header.samples)
    return range(header.samples - (solutions * unknowns <= _LAST_SAMPLE), header.samples)


def _start(start: Start | None, replicate: int) -> Callable[[Unknowns], Floats]:
    if start is None:
        return Unknowns.at_start
    amounts = start.of(replicate)
    if start.fields:
        table, rows = start.fields[replicate % len(start.fields)]
        return partial(pde_rows.from_concentrations, table=table, rows=rows, amounts=amounts)
    if start.molecules and start.nonuniform:
        return partial(pde_rows.from_molecules, rows=start.molecules[replicate % len(start.molecules)])
    return partial(pde_rows.from_amounts, amounts=amounts)
