"""The reaction-diffusion equation with a surface, by finite volumes across that surface and along it.

It takes a capsule, or a sphere with at most one compartment around its centre, followed in the radius and along x; a
box with a surface on x-, followed in x and y; and a sheet, which is a rectangle, or a disc followed in its radius.
Regions must have that symmetry. It shares only the model's reader with the engines.
"""

import math
from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.integrate import solve_ivp

import brownzyme as bz
from brownzyme._model.expressions.tree import CLOCK, evaluate, names
from brownzyme._model.geometry.shapes import Floats
from brownzyme._model.geometry.space import Place
from brownzyme._model.system import Reaction, System
from brownzyme._model.timeline import Action
from validation.references.continuum import timetable
from validation.references.grids import Grid

_STEPS = 1000  # at least, where a law reads the time


@dataclass(frozen=True)
class Solution:
    system: System
    grid: Grid
    fields: dict[str, Floats]
    """Each species' concentration or density, by time and cell."""
    events: float
    turnovers: float
    """How often the busiest reactant is replaced in the run."""

    def count(self, species: str, region: str | None = None) -> Floats:
        place = self.system.place_of(species, Place(region))
        return self.fields[species] @ (self.grid.sizes(place.on) * self.grid.cover(place))


class _Equation:
    """A state holds all the cells of one species, and then those of the next."""

    def __init__(self, system: System, grid: Grid) -> None:
        self.system, self.grid = system, grid
        sizes = [grid.sizes(one.place.on) for one in system.species]
        ends = np.cumsum([0, *map(len, sizes)])
        self.cells = {one.name: np.arange(*span) for one, span in zip(system.species, pairwise(ends), strict=True)}
        self.sizes = np.concatenate(sizes)
        self.variables = {v.name: v.start for v in system.timeline.variables}
        self.motion = sparse.block_diag([grid.motion(one) for one in system.species], format="csr")
        self.terms = [self._term(reaction) for reaction in system.reactions]

    def _at(self, reaction: Reaction, name: str, product: bool) -> Floats:
        """Return where in the state a species stands, for each cell in which the reaction happens."""
        sides, on = reaction.sides, reaction.place.on
        if sides is None or on is None or self.system.surface_read(name):
            return self.cells[name]
        return self.cells[name][self.grid.beside(on, sides.target if product or name in sides.beyond else sides.source)]

    def _term(self, reaction: Reaction) -> tuple[Reaction, Floats, dict[str, Floats], list[tuple[Floats, int]]]:
        read = {name: self._at(reaction, name, False) for name in names(reaction.law) if name in self.cells}
        changes = [(self._at(reaction, name, False), -copies) for name, copies in reaction.left]
        changes += [(self._at(reaction, name, True), copies) for name, copies in reaction.right]
        return reaction, self.grid.cover(reaction.place) * self.grid.sizes(reaction.place.on), read, changes

    def _drives(self, time: float) -> dict[str, Floats]:
        return {
            n: evaluate(one, self.variables | {CLOCK: time}) for n, one in self.system.timeline.time_factors.items()
        }

    def rates(self, time: float, state: Floats) -> list[Floats]:
        drives = self._drives(time)
        return [w * evaluate(r.law, {n: state[at] for n, at in read.items()} | drives) for r, w, read, _ in self.terms]

    def reacting(self, time: float, state: Floats) -> Floats:
        """Return the rates of change. Laws go on smoothly below zero, where the integrator may overshoot."""
        if state.min() < 0:
            return 2 * self.reacting(time, state.clip(0)) - self.reacting(time, abs(state))
        change = np.zeros(state.size)
        for (*_, changes), rate in zip(self.terms, self.rates(time, state), strict=True):
            for at, copies in changes:
                change[at] += copies * rate
        return change / self.sizes

    def jacobian(self, time: float, state: Floats) -> sparse.csr_array:
        state, total = abs(state), self.motion
        for (reaction, weight, read, changes), rate in zip(self.terms, self.rates(time, state), strict=True):
            for name, source in read.items():
                nudge = 1e-6 * state[source] + 1e-9
                values = {n: state[at] + nudge * (n == name) for n, at in read.items()} | self._drives(time)
                slope = (weight * evaluate(reaction.law, values) - rate) / nudge
                for at, copies in changes:
                    total = total + sparse.csr_array((copies * slope / self.sizes[at], (at, source)), shape=total.shape)
        return total

    def carry_out(self, action: Action, state: Floats) -> None:
        """Carry out an action, whose values must be constants."""
        for name, made in action.moves:
            taken = (
                state[self.cells[name]] * self.grid.cover(self.system.place_of(name, action.place)) * action.share.value
            )
            state[self.cells[name]] -= taken
            state[self.cells[made or name]] += taken * bool(made)
        for name, amount in action.adds:
            state[self.cells[name]] += amount.value * self.grid.spread(self.system.place_of(name, action.place))
        self.variables |= {name: value.value for name, value in action.sets}


def solve(
    model: bz.Model, times: ArrayLike, cells: int = 32, tolerance: float = 1e-5, patience: int = 50_000
) -> Solution:
    """Return the solution, or raise ArithmeticError if the integrator fails or needs over `patience` evaluations."""
    system = model._system
    times = np.array(times, float)
    evaluations = count()
    equation = _Equation(system, grid := Grid(system, cells))
    forced = any(CLOCK in names(formula) for formula in system.timeline.time_factors.values())

    def change(time: float, state: Floats) -> Floats:
        if next(evaluations) > patience:
            raise ArithmeticError("the finite volumes stalled")
        return equation.motion @ state + equation.reacting(time, state)

    now, rows = 0.0, []
    state = np.concatenate([math.floor(one.amount + 0.5) * grid.spread(one.place) for one in system.species])
    floors = np.concatenate([np.full(at.size, tolerance / system.room(name)) for name, at in equation.cells.items()])
    for stop, action in [*timetable(system, times[-1]), (times[-1], None)]:
        wanted = times[len(rows) :][times[len(rows) :] < stop]
        if stop > now:
            options = {"rtol": tolerance, "atol": floors, "max_step": times[-1] / _STEPS if forced else np.inf}
            found = solve_ivp(
                change, (now, stop), state, "BDF", np.append(wanted, stop), jac=equation.jacobian, **options
            )
            if not found.success:
                raise ArithmeticError(f"the finite volumes failed: {found.message}")
            now, state, rows = stop, found.y[:, -1].copy(), [*rows, *found.y.T[:-1]]
        if action:
            equation.carry_out(action, state)
    table = np.array(rows + [state] * (times.size - len(rows)))
    fields = {name: table[:, at] for name, at in equation.cells.items()}
    return Solution(system, grid, fields, *_activity(equation, times, table.clip(0)))


def _activity(equation: _Equation, times: Floats, table: Floats) -> tuple[float, float]:
    spans, system = np.diff(times, prepend=0), equation.system
    rates = np.array([[rate.sum() for rate in equation.rates(*row)] for row in zip(times, table, strict=True)])
    counts = {name: table[:, at] @ equation.sizes[at] + 1 for name, at in equation.cells.items()}
    each = [rates[:, i] / counts[name] for i, one in enumerate(system.reactions) for name in one.lost]
    return float(spans @ rates.sum(axis=1)), float(spans @ np.max([0 * spans, *each], axis=0))
