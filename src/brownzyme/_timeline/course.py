"""Takes a solver of differential equations through a timeline.

The solver starts afresh at each action and at each jump in time, and a step that hid a pulse is taken back.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from brownzyme._timeline.access import MoleculeAccess
from brownzyme._timeline.intervals import hidden_pulse, next_condition, next_switch
from brownzyme._timeline.scheduler import Moment, Scheduler
from brownzyme._timeline.tables import TimelinePrograms

_CUBIC = np.linalg.inv(np.vander(np.arange(1, 4) / 3, 4, increasing=True)[:, 1:]).T
"""From the rises at each third of a step to the coefficients of the cubic through them."""
_CLOSER = 0.01  # of a step: a condition's time is found again within this of the first estimate
_INSTANT = 1e-13  # of the time. The solver cannot take a shorter step, and need not
_MOST_STALLED = 20_000  # steps in a row that are too short to move the time

Curve = Callable[[Any], NDArray]


class Failure(Exception):
    """The solution cannot be continued."""


class Course(ABC):
    """One solution in the making. Its state `y` has `size` numbers for the molecules, then the variables with rates."""

    EQUATION: ClassVar[str]
    """Its name in a message."""

    def __init__(
        self, programs: TimelinePrograms, start: NDArray, measures: NDArray, times: NDArray, moment: Moment
    ) -> None:
        """Begin at a moment. `measures` are the volumes or areas of the concentrations in the timeline's slots."""
        self.programs, self.system, self.measures, self.times = programs, programs.system, measures, times
        self.line = programs.new_line()
        self.scheduler = Scheduler(programs, self.line, moment, (), times[-1])
        self.moving = slice(programs.moving, programs.clock)
        self.timed = bool(self.system.timeline)
        self.time, self.size, self.sampled = moment.time, start.size, 0
        self.y = np.concatenate([start, self.line.values[self.moving]])
        self.report: Callable[[float], None] = lambda _: None

    @abstractmethod
    def new_solver(self, last: float) -> Any:
        """Return one of SciPy's solvers, from the present state up to a time."""

    @abstractmethod
    def amounts(self, y: NDArray) -> NDArray:
        """Return the molecules for each of the `measures`, and then the variables. The states may be columns."""

    @abstractmethod
    def molecules(self) -> MoleculeAccess:
        """Return the present molecules, for the actions to change."""

    @abstractmethod
    def record(self, time: float, y: NDArray) -> None:
        """Keep a sample."""

    @abstractmethod
    def turned(self, curve: Curve, time: float, last: float, values: NDArray) -> tuple[float, NDArray]:
        """Return a time and a state at which a condition has turned. The cubics showed that with those slot values."""

    @abstractmethod
    def stepped(self, solver: Any) -> None:
        """Take note of a step that has been accepted."""

    def arrived(self) -> None:  # noqa: B027
        """Take note of the state just before an action, or just after it."""

    def run(self) -> None:
        self._act()
        pulse = math.inf
        while self.sampled < self.times.size:
            stop = last = min(float(self.line.interval.alarm), float(self.times[-1]), pulse)
            if self.line.jumps.size > self.programs.triggers:
                self.line.values[self.programs.clock] = self.time
                if (switch := next_switch(self.line, self.time, stop)) <= stop:
                    stop, last = switch, math.nextafter(switch, -math.inf)
            pulse = self.advance(last, stop)
            self.report(self.time)
            self._act()

    def _sample(self, last: float, curve: Curve, inclusive: bool) -> None:
        end = int(np.searchsorted(self.times, last, side="right" if inclusive else "left"))
        for time in self.times[self.sampled : end].tolist():
            self.record(time, curve(time))
            self.sampled += 1

    def _act(self) -> None:
        """Carry out what is due at the present time, and take its samples."""
        if self.timed:
            values, self.line.interval.now = self.line.values, self.time
            values[self.moving], values[self.programs.clock] = self.y[self.size :], self.time
            self.scheduler.act(self.molecules())
            self.y[self.size :] = values[self.moving]
        self.arrived()
        self._sample(self.time, lambda _: self.y, True)

    def advance(self, last: float, stop: float) -> float:
        """Go on to `stop`, reading no formula after `last`, or to where a condition turns.

        Returns the time of a pulse that a step hid, or infinity. That step has been taken back.
        """
        if not self.y.size or last - self.time <= _INSTANT * max(last, 1e-100):
            self._sample(stop, lambda _: self.y, False)
            self.time = stop
            return math.inf
        solver = self.new_solver(last)
        searched = self.programs.triggers or self.line.forcings.size
        stalled = 0
        while solver.status == "running":
            self.report(self.time)
            if solver.step() or solver.status == "failed" or not np.isfinite(solver.y).all():
                raise Failure(
                    f"the {self.EQUATION} solver failed at t = {solver.t:.4g} s; the solution may blow up there"
                )
            if (stalled := (stalled + 1) * (solver.t == self.time)) > _MOST_STALLED:
                moment = f"t = {self.time:.4g} s"
                raise Failure(
                    f"the {self.EQUATION} changes too fast for time to pass at {moment}; it may blow up there"
                )
            if searched and solver.t > self.time:
                curve = solver.dense_output()
                self._fit(curve, self.time, self.y, solver.t, solver.y)
                pulse = hidden_pulse(self.line, self.time, solver.t) if self.line.forcings.size else math.inf
                if pulse < math.inf:
                    return pulse
                if self.programs.triggers and self._turns(curve, solver.t):
                    return math.inf
            if self.times[self.sampled] <= solver.t:
                self._sample(solver.t, solver.dense_output(), solver.t < stop)
            self.time, self.y = solver.t, solver.y.copy()
            self.stepped(solver)
        self.time = stop
        return math.inf

    def _fit(self, curve: Curve, first: float, start: NDArray, last: float, end: NDArray) -> None:
        """Give the line the cubics through a stretch of the solver's own curve."""
        curves, state, count = self.line.cubics, self.line.interval, self.measures.size
        points = self.amounts(np.column_stack([start, curve(first + (last - first) * np.array([1 / 3, 2 / 3])), end]))
        found = np.column_stack([points[:, 0], (points[:, 1:] - points[:, :1]) @ _CUBIC])
        curves[: self.programs.clock, 0], curves[:, 1:] = self.line.values[: self.programs.clock], 0.0
        curves[:count] = found[:count] / self.measures[:, None]
        curves[self.moving] = found[count:]
        state.begun, state.span = first, last - first

    def _turns(self, curve: Curve, last: float) -> bool:
        """Return whether a condition turns within the step, in which case the state is moved there."""
        if (time := next_condition(self.line, self.time, last)) > last:
            return False
        values, margin = self.line.values.copy(), _CLOSER * (last - self.time)
        first, end = max(time - margin, self.time), min(time + margin, last)
        if first < end:
            self._fit(curve, first, self.y if first == self.time else curve(first), end, curve(end))
            if (closer := next_condition(self.line, first, end)) <= end:
                time, values = closer, self.line.values.copy()
        time, state = self.turned(curve, time, last, values)
        self._sample(time, curve, False)
        self.time, self.y = time, state
        self.arrived()
        return True
