"""Solves a model on one grid, and keeps its counts, the rough shapes of its profiles, and its concentrations."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from brownzyme._engines.pde.course import FieldCourse
from brownzyme._engines.pde.cutting.assembly import cut_into_cells
from brownzyme._engines.pde.grids import Grids
from brownzyme._engines.pde.unknowns import Unknowns
from brownzyme._engines.pde.unresolved import held_back, loss_rates
from brownzyme._model.geometry.shapes import Floats
from brownzyme._timeline.course import Failure
from brownzyme._timeline.scheduler import Moment

_TOLERANCE, _TIGHTEST, _ON_ONE_CELL = 3e-5, 1e-6, 1e-8
"""The relative error of a time step on the first grid. It falls with the spacing, so that two grids show it too."""
_SEARCHES = 5  # samples, at which fronts that stand still are looked for
_WAVES = 3  # cosines along each axis, whose amplitudes stand for the shape of a profile


@dataclass(frozen=True)
class Problem:
    grids: Grids
    times: NDArray
    moment: Moment = field(default_factory=Moment)
    start: Callable[[Unknowns], Floats] = Unknowns.at_start
    """Gives the concentrations at the start."""
    keeps: Callable[[int], range] = lambda _: range(0)
    """Gives the samples whose concentrations are kept, from the number of unknowns."""


@dataclass
class Solution:
    """Its tables have a row for each sample that was reached."""

    spacing: float
    unknowns: Unknowns
    shares: Floats
    """The share of its species' volume or area that each column of the counts covers."""
    counts: list[Floats] = field(default_factory=list)
    """The molecules of each population, and then of each species in each of the system's `counted_regions`."""
    variables: list[Floats] = field(default_factory=list)
    waves: list[Floats] = field(default_factory=list)
    """The amplitudes of some cosines in each species' distribution, in molecules."""
    fields: dict[int, Floats] = field(default_factory=dict)
    happened: list[tuple[float, int]] = field(default_factory=list)
    missed: list[Floats] = field(default_factory=list)
    """What `MissedEvents.at_sample` gives for each species."""
    extremes: list[tuple[str, Floats]] = field(default_factory=list)
    """The lowest and the highest value of each concentration that a condition reads."""
    fronts: dict[int, Floats] = field(default_factory=dict)
    """At some samples, the share of each species that a front which stands still could have changed."""
    losses: list[Floats] = field(default_factory=list)
    """At those samples, the rate at which the reactions take each species."""
    failure: str = ""
    work: float = 0.0
    """The number of unknowns, times the number of evaluations of the equations."""


def solve_on_grid(problem: Problem, spacing: float, may_be_last: bool, report: Callable[[float], None]) -> Solution:
    """Return the solution. `report` takes the time that has been reached, and may raise to stop the work.

    Only on a grid that `may_be_last` are the events summed that it misses.
    """
    grids, system = problem.grids, problem.grids.system
    unknowns = Unknowns(system, cut_into_cells(system, grids.grid(spacing)))
    counter = unknowns.counter([(name, region) for region in system.counted_regions for name in system.index])
    rooms = np.bincount(unknowns.species, unknowns.sizes)
    solution = Solution(spacing, unknowns, (counter.sum(axis=1).reshape(-1, rooms.size) / rooms).ravel())
    phases = np.pi * (unknowns.cells.table.centroids - grids.ends[0]) / np.ptp(grids.ends, axis=0).max()
    cosines = np.hstack([np.cos(phases * number) for number in range(1, _WAVES + 1)])
    kept = problem.keeps(unknowns.count)
    searched = np.ceil(np.linspace(0, problem.times.size - 1, _SEARCHES + 1)[1:])

    def record(values: Floats, variables: Floats) -> None:
        if (sample := len(solution.counts)) in kept:
            solution.fields[sample] = values.copy()
        if sample in searched:
            time = float(problem.times[sample])
            solution.losses.append(loss_rates(course, values, time))
            solution.fronts[sample] = held_back(course, values, time, time - problem.moment.time)
        solution.missed.append(course.missed.at_sample())
        solution.counts.append(counter @ values)
        solution.variables.append(variables)
        amounts = values * unknowns.sizes
        waves = [amounts[unknowns.span(name)] @ cosines[unknowns.cells_of(name)] for name in system.index]
        solution.waves.append(np.array(waves))

    tolerance = max(_TOLERANCE * min(spacing / grids.first, 10), _TIGHTEST) if grids.dimension else _ON_ONE_CELL
    course = FieldCourse(unknowns, problem.start(unknowns), problem.times, problem.moment, tolerance, record)
    course.report = report
    if may_be_last:
        course.look_within_cells(grids.points)
    try:
        with np.errstate(all="ignore"):
            course.run()
    except Failure as reason:
        solution.failure = str(reason)
    solution.happened, solution.work = course.scheduler.log, course.evaluations * unknowns.count
    if course.programs.triggers:
        names = [*(one.name for one in system.species_of_populations), *course.programs.regional]
        slots = np.flatnonzero(course.programs.watched[: len(names)])
        solution.extremes = [(names[slot], course.extremes[:, slot]) for slot in slots]
    return solution
