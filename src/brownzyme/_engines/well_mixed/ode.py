"""The rate equations, solved with LSODA, which switches to a stiff method where it must.

The solver starts afresh at each action and at each jump in time, and takes back a step that hid a pulse.
"""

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
from brownzyme._timeline.intervals import hidden_pulse, next_condition, next_switch
from brownzyme._timeline.scheduler import ActionError, Moment, Scheduler
from brownzyme._timeline.tables import TimelinePrograms

_CUBIC = np.linalg.inv(np.vander(np.arange(1, 4) / 3, 4, increasing=True)[:, 1:]).T
"""From the rises at each third of a step to the coefficients of the cubic through them."""
_CLOSER = 0.01  # of a step: a condition's time is found again within this of the first estimate
_INSTANT = 1e-13  # of the time. The solver cannot take a shorter step, and need not
_MOST_STALLED = 20_000  # steps in a row that are too short to move the time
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


class _Stopped(Exception):
    pass


class _Course:
    """One solution in the making. The solver's state is the amounts, and then the variables that have rates."""

    def __init__(self, system: System, times: NDArray, amounts: NDArray, moment: Moment, traced: bool) -> None:
        self.system, self.times, self.traced, self.populations = system, times, traced, system.populations
        self.programs = TimelinePrograms(system, deterministic=True)
        self.flows = list_flows(system)
        self.network = tabulate(system, self.flows, False, self.programs.slots)
        self.line = self.programs.new_line()
        self.scheduler = Scheduler(self.programs, self.line, moment, (), times[-1])
        self.moving = slice(self.programs.moving, self.programs.clock)
        self.timed = bool(system.timeline)
        self.time = moment.time
        self.y = np.concatenate([amounts, self.line.values[self.moving]])
        self.rates = np.empty(len(self.flows))
        self.peaks = amounts.copy()
        self.rows = list[tuple[Any, ...]]()
        self.sampled, self.evaluations, self.most_evaluations, self.most_molecules = 0, 0, math.inf, math.inf
        self.equations = Equations(
            network=self.network,
            timeline=self.line,
            y=np.empty(self.y.size),
            rates=self.rates,
            slopes=np.empty(self.y.size),
        )
        self.report: Callable[[float], None] = lambda _: None

    def derivative(self, time: float, y: NDArray) -> NDArray:
        self.evaluations += 1
        equations, slopes = self.equations, self.equations.slopes
        equations.y[:] = y
        if not (compute_slopes_in_time(equations, time) if self.timed else compute_slopes(equations)):
            rated = [variable.name for variable in self.system.timeline.variables if variable.rate is not None]
            names = [*(flow.reaction.name for flow in self.flows), *rated]
            culprit = names[int(np.argmin(np.isfinite(np.append(self.rates, slopes[self.populations :]))))]
            raise _Stopped(f"the rate of '{culprit}' is not finite at t = {time:.4g} s")
        if self.evaluations > self.most_evaluations:
            raise _Stopped(f"the ODE solver made too little headway at t = {time:.4g} s; look for a pole or a jump")
        return slopes.copy()

    def record(self, time: float, y: NDArray) -> None:
        self.derivative(time, y)
        time_factors = self.line.values[self.programs.clock + 1 :].copy()
        self.rows.append(
            (time, y[: self.populations].copy(), self.rates.copy(), self.scheduler.variables, time_factors)
        )

    def sample(self, last: float, curve: Callable[[float], NDArray], inclusive: bool) -> None:
        end = int(np.searchsorted(self.times, last, side="right" if inclusive else "left"))
        for time in self.times[self.sampled : end].tolist():
            self.record(time, curve(time))
            self.sampled += 1

    def act(self) -> None:
        """Carry out what is due at the present time, and take its samples."""
        if self.timed:
            values, self.line.interval.now = self.line.values, self.time
            values[self.moving], values[self.programs.clock] = self.y[self.populations :], self.time
            self.scheduler.act(WellMixedAccess(self.system, self.y[: self.populations]))
            self.y[self.populations :] = values[self.moving]
            np.maximum(self.peaks, self.y[: self.populations], out=self.peaks)
        if self.traced:
            self.record(self.time, self.y)
        self.sample(self.time, lambda _: self.y, True)

    def run(self, tolerance: float) -> None:
        amounts, starts = self.y[: self.populations], np.abs(self.y[self.populations :])
        floor = tolerance * 1e-4 * min(1.0, amounts[amounts > 0].min(initial=1.0) ** 0.5)
        floors = np.append(
            np.full(self.populations, floor), tolerance * 1e-8 * np.where(starts > 0, starts.clip(max=1), 1)
        )
        self.act()
        pulse = math.inf
        while self.sampled < self.times.size:
            stop = last = min(float(self.line.interval.alarm), float(self.times[-1]), pulse)
            if self.line.jumps.size > self.programs.triggers:
                self.line.values[self.programs.clock] = self.time
                if (switch := next_switch(self.line, self.time, stop)) <= stop:
                    stop, last = switch, math.nextafter(switch, -math.inf)
            pulse = self.advance(last, stop, tolerance, floors)
            self.evaluations += _RESTART
            self.report(self.time)
            self.act()

    def advance(self, last: float, stop: float, tolerance: float, floors: NDArray) -> float:
        """Go on to `stop`, reading no formula after `last`, or to where a condition turns.

        Returns the time of a pulse that a step hid, or infinity. That step has been taken back.
        """
        from scipy.integrate import LSODA

        if not self.y.size or last - self.time <= _INSTANT * max(last, 1e-100):
            self.sample(stop, lambda _: self.y, False)
            self.time = stop
            return math.inf
        solver = LSODA(self.derivative, self.time, self.y, last, rtol=tolerance, atol=floors)
        searched = self.programs.triggers or self.line.forcings.size
        stalled = 0
        while solver.status == "running":
            self.report(self.time)
            if solver.step() or solver.status == "failed" or not np.isfinite(solver.y).all():
                raise _Stopped(f"the ODE solver failed at t = {solver.t:.4g} s; the solution may blow up there")
            if (stalled := (stalled + 1) * (solver.t == self.time)) > _MOST_STALLED:
                raise _Stopped(
                    f"the ODE changes too fast for time to pass at t = {self.time:.4g} s; it may blow up there"
                )
            if searched and solver.t > self.time:
                curve = solver.dense_output()
                self.fit(curve, self.time, self.y, solver.t, solver.y)
                pulse = hidden_pulse(self.line, self.time, solver.t) if self.line.forcings.size else math.inf
                if pulse < math.inf:
                    return pulse
                if self.programs.triggers and self.turns(curve, solver.t):
                    return math.inf
            if self.times[self.sampled] <= solver.t:
                self.sample(solver.t, solver.dense_output(), solver.t < stop)
            self.time, self.y = solver.t, solver.y.copy()
            np.maximum(self.peaks, self.y[: self.populations], out=self.peaks)
            if self.traced:
                self.record(self.time, self.y)
            if self.y[: self.populations].sum() > self.most_molecules and self.time < self.times[-1]:
                raise _Stopped(f"the population passes {self.most_molecules:,.0f} molecules at t = {self.time:.4g} s")
        self.time = stop
        return math.inf

    def fit(self, curve: Any, first: float, start: NDArray, last: float, end: NDArray) -> None:
        """Give the line the cubics through a stretch of the solver's own curve."""
        curves, state, populations = self.line.cubics, self.line.interval, self.populations
        inner = curve(first + (last - first) * np.array([1 / 3, 2 / 3]))
        found = np.column_stack([start, (np.column_stack([inner, end]) - start[:, None]) @ _CUBIC])
        curves[: self.programs.clock, 0], curves[:, 1:] = self.line.values[: self.programs.clock], 0.0
        curves[:populations] = found[:populations] / self.system.measures[:, None]
        curves[self.moving] = found[populations:]
        state.begun, state.span = first, last - first

    def turns(self, curve: Any, last: float) -> bool:
        """Return whether a condition turns within the step, in which case the state is moved there."""
        if (time := next_condition(self.line, self.time, last)) > last:
            return False
        values, margin = self.line.values.copy(), _CLOSER * (last - self.time)
        first, end = max(time - margin, self.time), min(time + margin, last)
        if first < end:
            self.fit(curve, first, self.y if first == self.time else curve(first), end, curve(end))
            if (closer := next_condition(self.line, first, end)) <= end:
                time, values = closer, self.line.values.copy()
        self.sample(time, curve, False)
        # The state is that in which the condition was seen to turn, and must still show that after any rounding.
        amounts = values[: self.populations] * self.system.measures
        volumes = self.system.measures
        amounts = np.where(amounts / volumes == values[: self.populations], amounts, self.nudged(amounts, curve, time))
        self.time, self.y = time, np.concatenate([amounts, values[self.moving]])
        if self.traced:
            self.record(self.time, self.y)
        return True

    def nudged(self, amounts: NDArray, curve: Any, time: float) -> NDArray:
        """Return the amounts moved by one float, in the direction in which they are going."""
        return np.nextafter(amounts, np.copysign(np.inf, (curve(time) - self.y)[: self.populations]))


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
    course = _Course(system, np.asarray(times, float), start, moment or Moment(), traced)
    failure, refused = "", False
    course.most_evaluations, course.most_molecules, course.report = most_evaluations, most_molecules, report
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            course.run(tolerance)
    except (_Stopped, ActionError) as reason:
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
