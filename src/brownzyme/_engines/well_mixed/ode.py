"""The rate equations, solved with LSODA, which switches to a stiff method where it must."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._engines.well_mixed.network import Flow, list_flows, starting_amounts, tabulate
from brownzyme._engines.well_mixed.slopes import Equations, compute_slopes, compute_slopes_in_time
from brownzyme._model.system import System
from brownzyme._timeline.access import WellMixedAccess
from brownzyme._timeline.course import Course, Curve, Failure
from brownzyme._timeline.scheduler import ActionError, Moment
from brownzyme._timeline.tables import TimelinePrograms

_RESTART = 20  # evaluations, that a fresh start is counted as


@dataclass(frozen=True)
class Solution:
    """Rows for the times that were reached. Amounts are molecules of each population, and rates are events per time."""

    times: NDArray
    amounts: NDArray
    flows: list[Flow]
    rates: NDArray
    peaks: NDArray
    """The most of each population, between the rows too."""
    failure: str
    """Why the solution ends early, if it does."""
    variables: NDArray
    time_factors: NDArray
    happened: list[tuple[float, int]]
    """The time and index of each action."""
    refused: bool
    """Whether the failure is that of an action."""


class _Course(Course):
    """The solver's state is the amounts of the populations, and then the variables that have rates."""

    EQUATION = "ODE"

    def __init__(
        self, system: System, times: NDArray, amounts: NDArray, moment: Moment, tolerance: float, traced: bool
    ) -> None:
        super().__init__(TimelinePrograms(system, deterministic=True), amounts, system.measures, times, moment)
        self.tolerance, self.traced = tolerance, traced
        self.flows = list_flows(system)
        self.rates = np.empty(len(self.flows))
        self.peaks = amounts.copy()
        self.rows = list[tuple[Any, ...]]()
        self.evaluations, self.most_evaluations, self.most_molecules = 0, math.inf, math.inf
        self.equations = Equations(
            network=tabulate(system, self.flows, False, self.programs.slots),
            timeline=self.line,
            y=np.empty(self.y.size),
            rates=self.rates,
            slopes=np.empty(self.y.size),
        )
        starts = np.abs(self.y[self.size :])
        floor = tolerance * 1e-4 * min(1.0, amounts[amounts > 0].min(initial=1.0) ** 0.5)
        self.floors = np.append(
            np.full(self.size, floor), tolerance * 1e-8 * np.where(starts > 0, starts.clip(max=1), 1)
        )

    def derivative(self, time: float, y: NDArray) -> NDArray:
        self.evaluations += 1
        equations, slopes = self.equations, self.equations.slopes
        equations.y[:] = y
        if not (compute_slopes_in_time(equations, time) if self.timed else compute_slopes(equations)):
            rated = [variable.name for variable in self.system.timeline.variables if variable.rate is not None]
            names = [*(flow.reaction.name for flow in self.flows), *rated]
            culprit = names[int(np.argmin(np.isfinite(np.append(self.rates, slopes[self.size :]))))]
            raise Failure(f"the rate of '{culprit}' is not finite at t = {time:.4g} s")
        if self.evaluations > self.most_evaluations:
            raise Failure(f"the ODE solver made too little headway at t = {time:.4g} s; look for a pole or a jump")
        return slopes.copy()

    def new_solver(self, last: float) -> Any:
        from scipy.integrate import LSODA

        return LSODA(self.derivative, self.time, self.y, last, rtol=self.tolerance, atol=self.floors)

    def advance(self, last: float, stop: float) -> float:
        pulse = super().advance(last, stop)
        self.evaluations += _RESTART
        return pulse

    def amounts(self, y: NDArray) -> NDArray:
        return y

    def molecules(self) -> WellMixedAccess:
        return WellMixedAccess(self.system, self.y[: self.size])

    def record(self, time: float, y: NDArray) -> None:
        self.derivative(time, y)
        time_factors = self.line.values[self.programs.clock + 1 :].copy()
        self.rows.append((time, y[: self.size].copy(), self.rates.copy(), self.scheduler.variables, time_factors))

    def arrived(self) -> None:
        np.maximum(self.peaks, self.y[: self.size], out=self.peaks)
        if self.traced:
            self.record(self.time, self.y)

    def stepped(self, solver: Any) -> None:
        self.arrived()
        if self.y[: self.size].sum() > self.most_molecules and self.time < self.times[-1]:
            raise Failure(f"the population passes {self.most_molecules:,.0f} molecules at t = {self.time:.4g} s")

    def turned(self, curve: Curve, time: float, last: float, values: NDArray) -> tuple[float, NDArray]:
        """The state is that in which the condition was seen to turn, and must still show that after any rounding."""
        amounts = values[: self.size] * self.measures
        nudged = np.nextafter(amounts, np.copysign(np.inf, (curve(time) - self.y)[: self.size]))
        amounts = np.where(amounts / self.measures == values[: self.size], amounts, nudged)
        return time, np.concatenate([amounts, values[self.moving]])


def solve(
    system: System,
    times: NDArray,
    amounts: NDArray | None = None,
    moment: Moment | None = None,
    *,
    tolerance: float = 1e-10,
    most_molecules: float = np.inf,
    most_evaluations: int = 20_000_000,
    traced: bool = False,
    report: Callable[[float], None] = lambda _: None,
) -> Solution:
    """Solve from `amounts` at a `moment` (by default the model's start), as far along `times` as is possible.

    If `traced`, there is also a row for each of the solver's steps, and on both sides of each action. `report` is
    called at each step with the time that has been reached, and may raise to stop the work.
    """
    start = starting_amounts(system) if amounts is None else np.array(amounts, dtype=float)
    course = _Course(system, np.asarray(times, float), start, moment or Moment(), tolerance, traced)
    failure, refused = "", False
    course.most_evaluations, course.most_molecules, course.report = most_evaluations, most_molecules, report
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            course.run()
    except (Failure, ActionError) as reason:
        failure, refused = str(reason), isinstance(reason, ActionError)
    widths = (1, start.size, len(course.flows), len(system.timeline.variables), len(system.timeline.time_factors))
    reached, found, rates, variables, time_factors = (
        np.reshape([row[column] for row in course.rows], (len(course.rows), width))
        for column, width in enumerate(widths)
    )
    happened = course.scheduler.log
    return Solution(
        reached[:, 0], found, course.flows, rates, course.peaks, failure, variables, time_factors, happened, refused
    )
