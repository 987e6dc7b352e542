"""Solves a model on ever finer grids, and estimates the error of the last from the two before it."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Lock

import numpy as np

from brownzyme._engines.pde.grids import Grids
from brownzyme._engines.pde.solving import Problem, Solution, solve_on_grid
from brownzyme._model.geometry.shapes import Floats

TARGET = 0.01
_OF_PEAK, _OF_MEAN = 0.1, 0.01
"""An error is a share of the count, but at least of the first share of its peak. A count in a region is taken to be at
least the second share of what the region would hold at the species' highest mean concentration."""
_SAFETY = 1.25  # on an error from three grids (Roache, 1994)
_SETTLED = 0.02  # Grids that differ by more than this are too coarse to show their order, so it is taken to be 1.
_MOST_WORK = 2.5e8  # on a grid that is chosen by default. It takes about a minute
_OF_CELL = 300  # unknowns times evaluations, that take as long as it takes to cut out one finite volume
_BYTES = {"cell of the box": 16, "finite volume": 3000, "unknown": 1500, "reaction": 150, "kept value": 30}


@dataclass(frozen=True)
class Estimate:
    """The largest relative error."""

    size: float = 0.0
    what: str = ""
    time: float = 0.0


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
        done.append(
            solve_on_grid(
                problem,
                spacing,
                lambda time: report(before + (after - before) * (time - problem.moment.time) / (span or 1)),
            )
        )
        return done[-1]

    with _one_thread():
        if not grids.dimension:
            return on_grid(grids.first), Estimate()
        for level in (-2, -1, 0):
            best = on_grid(grids.spacing(level) if spacing is None else spacing / grids.ratio**level)
        estimate = _estimate(problem, *done)
        while spacing is None and estimate.size > TARGET and not best.failure:
            finer = grids.spacing(len(done) - 2)
            work = (
                (best.work + _OF_CELL * best.unknowns.cells.table.sizes.size)
                * grids.cells(finer)
                / grids.cells(best.spacing)
            )
            if work > _MOST_WORK or not fits(finer):
                break
            done[-3].fields.clear()
            best = on_grid(finer)
            estimate = _estimate(problem, *done[-3:])
    return best, estimate


def _estimate(problem: Problem, coarsest: Solution, coarse: Solution, fine: Solution) -> Estimate:
    """Extrapolate as Richardson did, with the order that the three grids show, but between 1 and 2."""
    reached = min(len(one.counts) for one in (coarsest, coarse, fine))
    scales, names = _scales(fine, reached), _names(fine)
    values = [_values(one, reached) for one in (coarsest, coarse, fine)]
    before, change = (np.abs(values[row + 1] - values[row]) / scales for row in (0, 1))
    if not change.size or not change.max():
        return Estimate()
    ratio = coarse.spacing / fine.spacing
    order = np.clip(math.log(before.max() / change.max() + 1e-300) / math.log(coarsest.spacing / coarse.spacing), 1, 2)
    sample, column = np.unravel_index(change.argmax(), change.shape)
    size = _SAFETY * change.max() / (ratio ** (order if change.max() < _SETTLED else 1) - 1)
    return Estimate(float(size), names[column], float(problem.times[sample]))


def _values(solution: Solution, reached: int) -> Floats:
    return np.hstack(
        [np.reshape(table[:reached], (reached, -1)) for table in (solution.counts, solution.variables, solution.waves)]
    )


def _scales(solution: Solution, reached: int) -> Floats:
    """Return what the error of each of the `_values` is a share of."""
    system = solution.unknowns.system
    counts, variables = np.array(solution.counts[:reached]), np.abs(solution.variables[:reached])
    totals = counts[:, : system.populations].reshape(reached, -1, len(system.species)).sum(axis=1)
    least = _OF_MEAN * solution.shares * np.resize(totals.max(axis=0), solution.shares.size)
    sizes = np.hstack([counts, variables, np.repeat(totals, solution.waves[0].shape[1], axis=1)])
    sizes = np.maximum(sizes, _OF_PEAK * sizes.max(axis=0))
    sizes[:, : least.size] = np.maximum(sizes[:, : least.size], least)
    return np.asarray(sizes.clip(1e-6))


def _names(solution: Solution) -> list[str]:
    system = solution.unknowns.system
    places = [
        *map(system.space.where, range(len(system.space.compartments))),
        *(f" in {name}" for name in system.counted_regions),
    ]
    counts = [f"the count of {name}{place}" for place in places for name in system.index]
    waves = [f"the profile of {name}" for name in system.index for _ in range(solution.waves[0].shape[1])]
    return [*counts, *system.timeline.names, *waves]


_solving, _limits = Lock(), list[object]()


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
                limits.restore_original_limits()  # type: ignore[attr-defined]
