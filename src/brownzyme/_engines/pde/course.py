"""Integrates the equations on one grid through time, by SciPy's backward differentiation formulas."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.integrate import BDF

from brownzyme._engines.pde.access import FieldAccess
from brownzyme._engines.pde.chemistry import Chemistry
from brownzyme._engines.pde.interiors import interiors_of
from brownzyme._engines.pde.linear import LinearSolver
from brownzyme._engines.pde.missed import MissedEvents
from brownzyme._engines.pde.transport import transport
from brownzyme._engines.pde.unknowns import Unknowns
from brownzyme._model.geometry.shapes import Floats
from brownzyme._timeline.course import Course, Curve, Failure
from brownzyme._timeline.formulas import evaluate
from brownzyme._timeline.intervals import is_action_due
from brownzyme._timeline.scheduler import Moment
from brownzyme._timeline.tables import TimelinePrograms

_FLOOR = 0.01
"""Below this share of its species' mean concentration, a concentration's error is not taken as a share of itself."""
_FEWEST = 1e-3  # molecules. No species' mean concentration is taken to be lower than they would give
_MOMENT = 1e-6
"""For this share of the time after a restart, a species counts as having the molecules that it gains in that long. One
that starts from nothing would otherwise ask for steps that are too short to move the time."""
_SCARCE = 1e-3
"""A reactant counts as running out below this share of the least of three amounts: all that there is, _FEW, and what
the laws that do not vanish with it would take in the run, or in its lifetime in the other reactions."""
_FEW = 10  # molecules in the whole space
_NUDGE = 1e-7  # of a variable, for a derivative
_ROUNDING = 1e-12  # of the time
_WITHIN_STEP = np.vander(np.linspace(0, 1, 9), 4, increasing=True).T

Recorder = Callable[[Floats, Floats], None]
"""Takes the concentrations and the variables at each sample."""


class FieldCourse(Course):
    """The solver's state is the unknowns, and then the variables that have rates."""

    EQUATION = "PDE"

    def __init__(
        self, unknowns: Unknowns, start: Floats, times: NDArray, moment: Moment, tolerance: float, recorder: Recorder
    ) -> None:
        system, self.unknowns, self.tolerance, self.recorder = unknowns.system, unknowns, tolerance, recorder
        programs = TimelinePrograms(system, in_regions=True, deterministic=True)
        self.counter = unknowns.counter(
            [(name.partition("@")[0], name.partition("@")[2]) for name in programs.regional]
        )
        measures = np.append(system.measures, [system.room(name) for name in programs.regional])
        super().__init__(programs, start, measures, times, moment)
        self.transport, self.chemistry, self.linear = transport(unknowns), Chemistry(unknowns), LinearSolver(unknowns)
        self.rooms = np.bincount(unknowns.species, unknowns.sizes)
        self.scarce = _SCARCE * _FEWEST / self.rooms
        """The concentration below which each species counts as running out."""
        self.faded = sorted({system.index[name] for term in self.chemistry.terms for name in term.faded})
        self.lifetimes = np.full(self.rooms.size, times[-1] - moment.time)
        """The shortest that each of the `faded` species has had in the other reactions, or else the run's length."""
        self.usual_variables = np.where(self.y[self.size :] != 0, np.abs(self.y[self.size :]), 1e-4)
        self.evaluations = 0
        self.least, self.begun = np.zeros(self.rooms.size), 0.0
        """The molecules that a moment's rates would give each species, and the time at which the solver began."""
        self.losses, self.noted = np.zeros(self.size), moment.time
        """The rate at which the reactions take each unknown, and the time up to which `missed` has been summed."""
        self.missed = MissedEvents(self.chemistry, self.transport, [])
        self.looks_within = False
        self.extremes = np.outer([np.inf, -np.inf], np.ones(self.measures.size))
        """In a model with conditions, the lowest and the highest concentration so far in each of the `measures`."""

    def look_within_cells(self, points: Floats) -> None:
        """Have the events summed that the grid misses. `points` are those at which molecules are made or put."""
        with np.errstate(all="ignore"):
            interiors = interiors_of(self.chemistry, self.transport, points)
        self.missed, self.looks_within = MissedEvents(self.chemistry, self.transport, interiors), True

    def amounts(self, y: NDArray) -> NDArray:
        return np.concatenate([self.counter @ y[: self.size], y[self.size :]])

    def molecules(self) -> FieldAccess:
        self.y[: self.size] = self.unknowns.without_negatives(self.y[: self.size])
        return FieldAccess(self.unknowns, self.y[: self.size], self.counter, self.measures)

    def _read(self, time: float, y: Floats) -> dict[str, float]:
        """Fill the timeline's slots from a state, and return the time-dependent factors of the laws."""
        if not self.timed:
            return {}
        values = self.line.values
        values[: self.measures.size] = (self.counter @ y[: self.size] / self.measures).clip(0)
        values[self.moving], values[self.programs.clock] = y[self.size :], time
        factors = zip(self.system.timeline.time_factors, self.line.time_factors.tolist(), strict=True)
        return {name: evaluate(self.line, start) for name, start in factors}

    def _variable_rates(self) -> Floats:
        return np.array([evaluate(self.line, start) for start in self.line.rates.tolist()])

    @property
    def _scarce(self) -> dict[str, float]:
        return dict(zip(self.system.index, self.scarce.tolist(), strict=True))

    def _derivative(self, time: float, y: Floats) -> Floats:
        self.evaluations += 1
        rates = self.chemistry.rates(y[: self.size], self._read(time, y), self._scarce)
        slopes = self.transport @ y[: self.size] + self.chemistry.changes @ rates
        return np.append(slopes, self._variable_rates())

    def reaction_slopes(self, time: float, values: Floats) -> sparse.csr_array:
        """Return the Jacobian of the reactions at some concentrations, with the variables that were last read."""
        y = np.append(values, self.line.values[self.moving])
        return self.chemistry.changes @ self.chemistry.slopes(values, self._read(time, y), self._scarce)

    def _jacobian(self, time: float, y: Floats) -> sparse.csr_array:
        """The weak ties between the variables and the single finite volumes are left to Newton's iteration."""
        self.linear.multigrid = None
        slopes = self.chemistry.changes @ self.chemistry.slopes(y[: self.size], self._read(time, y), self._scarce)
        own, self.losses = self.transport + slopes, -slopes.diagonal()
        if not (nudges := _NUDGE * (np.abs(y[self.size :]) + self.usual_variables)).size:
            return own
        rates, columns = self._variable_rates(), []
        for nudge in np.diag(nudges):
            self.line.values[self.moving] = y[self.size :] + nudge
            columns.append((self._variable_rates() - rates) / nudge.sum())
        return sparse.block_diag([own, np.nan_to_num(np.transpose(columns))], format="csr")

    def new_solver(self, last: float) -> Any:
        rates = self.chemistry.rates(self.y[: self.size], self._read(self.time, self.y), self._scarce)
        if not np.isfinite(rates).all():
            raise Failure(f"the rate of '{self.chemistry.culprit(rates)}' is not finite at t = {self.time:.4g} s")
        self.begun, size = self.time, self.size
        self.least = _MOMENT * self.time * np.abs(self.unknowns.by_species @ (self.chemistry.changes @ rates))
        self.missed.restart(self.y[:size])
        self.noted, floors = self.time, self._floors(self.y)
        solver = BDF(self._derivative, self.time, self.y, last, rtol=self.tolerance, atol=floors, jac=self._jacobian)

        def prepare(matrix: sparse.csc_matrix) -> tuple[Any, Floats]:
            whole = sparse.csr_array(matrix)
            own = whole[:size, :size] if self.y.size > size else whole
            return self.linear.prepare(own), whole[size:, size:].toarray()

        def solve(prepared: tuple[Any, Floats], wanted: Floats) -> Floats:
            return np.append(self.linear.solve(prepared[0], wanted[:size]), np.linalg.solve(prepared[1], wanted[size:]))

        solver.lu, solver.solve_lu = prepare, solve
        return solver

    def _floors(self, y: Floats) -> Floats:
        """Return the absolute tolerances, which fall with a species' mean, since it may grow back from very little."""
        means = np.maximum(self.unknowns.by_species @ y[: self.size], _FEWEST) / self.rooms
        self.scarce = _SCARCE * means
        if self.time < self.begun * (1 + _MOMENT):
            means = np.maximum(means, self.least / self.rooms)
        if self.faded:
            means[self.faded] = self._scales_of_faded(y, means)
            self.scarce[self.faded] = _SCARCE * means[self.faded]
        self.usual_variables = np.maximum(self.usual_variables, np.abs(y[self.size :]))
        floors = self.tolerance * _FLOOR * np.append(means[self.unknowns.species], _FLOOR * self.usual_variables)
        self.linear.tolerances = (floors + self.tolerance * np.abs(y))[: self.size]
        return floors

    def _scales_of_faded(self, y: Floats, means: Floats) -> Floats:
        """Return the concentrations that matter for the reactants with which some law does not vanish."""
        chemistry, values, factors = self.chemistry, y[: self.size], self._read(self.time, y)
        others = chemistry.changes_by(lambda term: not term.faded) @ chemistry.slopes(values, factors, self._scarce)
        np.minimum.at(self.lifetimes, self.unknowns.species, 1 / (-others.diagonal()).clip(1e-300))
        taken = chemistry.demands(values, factors) * self.lifetimes
        return np.minimum(means, np.where(taken > 0, taken.clip(_FEWEST, _FEW), _FEW) / self.rooms)[self.faded]

    def stepped(self, solver: Any) -> None:
        solver.atol = self._floors(self.y)
        self._sum_missed(self.time, self.y)
        if self.programs.triggers:
            self._note_extremes(self.line.cubics[: self.measures.size] @ _WITHIN_STEP)

    def arrived(self) -> None:
        if self.programs.triggers:
            self._note_extremes((self.counter @ self.y[: self.size] / self.measures)[:, None])

    def _note_extremes(self, concentrations: Floats) -> None:
        self.extremes[0] = np.minimum(self.extremes[0], concentrations.min(axis=1))
        self.extremes[1] = np.maximum(self.extremes[1], concentrations.max(axis=1))

    def _sum_missed(self, time: float, y: Floats) -> None:
        if self.looks_within and time > self.noted * (1 + _ROUNDING):
            values, factors, scarce = y[: self.size], self._read(time, y), self._scarce
            rates = self.chemistry.rates(values, factors, scarce)
            seconds, self.noted = time - self.noted, time
            self.missed.advance(seconds, values, rates, self.losses, lambda term, own: term.rates(own, factors, scarce))

    def record(self, time: float, y: NDArray) -> None:
        self._sum_missed(time, y)
        self._read(time, y)
        self.recorder(self.unknowns.without_negatives(y[: self.size]), self.scheduler.variables)

    def turned(self, curve: Curve, time: float, last: float, values: NDArray) -> tuple[float, NDArray]:
        """Go on from the estimated time until the solution itself shows that the condition has turned."""
        delay = 4 * math.ulp(time)
        while True:
            y = curve(time)
            y[: self.size] = self.unknowns.without_negatives(y[: self.size])
            self._read(time, y)
            if time >= last or is_action_due(self.line):
                self._sum_missed(time, y)
                return time, y
            time, delay = min(time + delay, last), 4 * delay
