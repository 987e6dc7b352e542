"""Solves a model on ever finer grids, until the error is small."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock
from typing import Any

import numpy as np

from brownzyme._engines.pde.errors import Estimate, estimate_error
from brownzyme._engines.pde.grids import Grids
from brownzyme._engines.pde.solving import Problem, Solution, solve_on_grid

TARGET = 0.01
_MOST_WORK = 2.5e8  # on a grid that is chosen by default. It takes about a minute
_OF_CELL = 300  # unknowns times evaluations, that take as long as it takes to cut out one finite volume
_BYTES = {"cell of the box": 16, "finite volume": 3000, "unknown": 1500, "reaction": 150, "kept value": 30}


def memory_needed(grids: Grids, spacing: float, kept_samples: int) -> float:
    """Return about the bytes that a grid needs."""
    species, reactions, cells = len(grids.system.species), len(grids.system.reactions), grids.cells(spacing)
    numbers = grids.all_cells(spacing), cells, cells * species, cells * reactions, cells * species * kept_samples
    return float(np.dot(numbers, list(_BYTES.values())))


def solve(
    problem: Problem, spacing: float | None, fits: Callable[[float], bool], report: Callable[[float], None]
) -> tuple[Solution, Estimate]:
    """Return the solution at a spacing, or else at one that meets the TARGET or is the finest that is affordable.

    `fits` says whether there is memory for a spacing, and `report` takes a rough share of the work that is done.
    """
    grids, span, done = problem.grids, problem.times[-1] - problem.moment.time, list[Solution]()

    def on_grid(spacing: float) -> Solution:
        before, after = (1 - 1 / (1 + 4.0 ** (len(done) + more - 3)) for more in (0, 1))

        def reached(time: float) -> None:
            report(before + (after - before) * (time - problem.moment.time) / (span or 1))

        done.append(solve_on_grid(problem, spacing, len(done) >= 2, reached))
        return done[-1]

    with _one_thread():
        if not grids.dimension:
            return on_grid(grids.first), Estimate()
        for level in (-2, -1, 0):
            best = on_grid(grids.spacing(level) if spacing is None else spacing / grids.ratio**level)
        estimate = estimate_error(problem, *done)
        while spacing is None and estimate.size > TARGET and not best.failure:
            finer = grids.spacing(len(done) - 2)
            work = best.work + _OF_CELL * best.unknowns.cells.table.sizes.size
            work *= grids.cells(finer) / grids.cells(best.spacing)
            if work > _MOST_WORK or not fits(finer):
                break
            done[-3].fields.clear()
            best = on_grid(finer)
            estimate = estimate_error(problem, *done[-3:])
    return best, estimate


_solving, _limits = Lock(), list[Any]()


@contextmanager
def _one_thread() -> Iterator[None]:
    """Keep BLAS to one thread while any thread solves. Its own threads slow short vector operations down tenfold."""
    from threadpoolctl import threadpool_limits

    with _solving:
        _limits.append(_limits[0] if _limits else threadpool_limits(1, "blas"))
    try:
        yield
    finally:
        with _solving:
            limits = _limits.pop()
            if not _limits:
                limits.restore_original_limits()
