"""The reaction-diffusion equation with a surface, by finite volumes across that surface and along it.

It takes a sphere with at most one compartment around its centre, followed in the radius and the angle from x; a box
with a surface on x-, followed in x and y; and a sheet, which is a rectangle, or a disc followed in its radius.
Regions must have that symmetry. It shares only the model's reader with the engines.
"""

import math
from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np
from continuum import timetable
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.integrate import solve_ivp

import brownzyme as bz
from brownzyme._model.expressions.tree import CLOCK, evaluate, names
from brownzyme._model.geometry.shapes import Floats
from brownzyme._model.geometry.space import Place
from brownzyme._model.system import Reaction, Species, System
from brownzyme._model.timeline import Action

_PIXELS = 6  # along each side of a cell, to measure how much of it a region holds
_STEPS = 1000  # at least, where a law reads the time


def _crowded(marks: list[float], cells: int, power: float) -> Floats:
    """Lines through each mark, that lie closest beside the marks."""
    shares = np.linspace(0, 1, cells + 1)[1:]
    shares = shares**power / (shares**power + (1 - shares) ** power)
    return np.concatenate([marks[:1], *(low + (high - low) * shares for low, high in pairwise(marks))])


class Grid:
    """Cells by their place across the surface and along it. A surface has one cell for each of the second."""

    def __init__(self, system: System, cells: int) -> None:
        space = self.space = system.space
        shape, regions = space.shape, [region.shape for region in space.regions.values()]
        self.round = bool(shape.radius)
        if self.round:
            across = [0.0, *(c.shape.radius for c in space.compartments[1:]), shape.radius]
            radius = system.surfaces[0].shape.radius if system.surfaces else shape.radius
            along = [
                0.0,
                *(
                    math.acos(box.low[0] / radius)
                    for box in regions
                    if 0 < abs(box.low[0]) / radius < 1 and not box.radius
                ),
                math.pi,
            ]
            across = sorted({*across, *(one.radius for one in regions if one.radius)})
        else:
            across, along = (
                sorted({0.0, shape.high[axis], *(end[axis] for box in regions for end in (box.low, box.high))})
                for axis in (0, 1)
            )
        flat = shape.dimension == 2
        even = (flat and self.round) or (len(along) == 2 and not system.confined)
        self.across = _crowded(
            across,
            cells if len(across) > 1 and not (flat and not self.round and len(across) == 2) else 1,
            1.5 if flat else 3,
        )
        self.along = np.array([along[0], along[-1]]) if even else _crowded(sorted(along), cells // 2, 1.5)
        r, t = self.across, self.along
        middles, angles = (r[1:] + r[:-1]) / 2, (t[1:] + t[:-1]) / 2
        if not self.round:
            depth = 1.0 if flat else shape.high[2]
            self.areas, self.volumes = (
                np.outer(np.ones(r.size), np.diff(t)) * depth,
                np.outer(np.diff(r), np.diff(t)) * depth,
            )
            self.sideways, self.rims = np.outer(np.diff(r), depth / np.diff(angles)), depth / np.diff(angles)
        elif flat:
            self.areas, self.volumes = 2 * math.pi * r[:, None], math.pi * np.diff(r**2)[:, None]
            self.sideways, self.rims = np.zeros((middles.size, 0)), np.zeros(0)
        else:
            solid = -2 * math.pi * np.diff(np.cos(t))
            self.areas, self.volumes = np.outer(r**2, solid), np.outer(np.diff(r**3) / 3, solid)
            self.rims = 2 * math.pi * np.sin(t[1:-1]) / np.diff(angles)
            self.sideways = np.outer(np.diff(r), self.rims)
        self.gaps = np.diff(middles)
        self.homes = np.array([space.locate(self._embed(np.array(x), np.array(angles[0]))) for x in middles])

    def _embed(self, r: Floats, t: Floats) -> Floats:
        point = (r * np.cos(t), r * np.sin(t), 0 * r) if self.round else (r, t, 0 * r + self.space.shape.centre[-1])
        return np.stack(np.broadcast_arrays(*point), -1)

    def line(self, surface: str) -> int:
        return int(np.argmin(np.abs(self.across - self.space.surface(surface).shape.radius)))

    def sizes(self, on: str | None) -> Floats:
        return self.volumes.ravel() if on is None else self.areas[self.line(on)]

    def cover(self, place: Place) -> Floats:
        """The share of each cell that lies in a place."""
        shares = (np.arange(_PIXELS) + 0.5) / _PIXELS
        r, t = (lines[:-1, None] + np.diff(lines)[:, None] * shares for lines in (self.across, self.along))
        r = r if place.on is None else np.full((1, _PIXELS), self.across[self.line(place.on)])
        points = self._embed(r[:, None, :, None], t[None, :, None, :])
        chosen = np.ones(points.shape[:-1], bool)
        for name, wanted in ((place.inside, True), (place.outside, False)):
            if name:
                chosen &= (self.space.regions[name].shape.distance(points) < 1e-9) == wanted
        return chosen.mean(axis=(2, 3)).ravel()

    def spread(self, place: Place) -> Floats:
        """The concentration that one molecule in a place gives each cell."""
        return self.cover(place) / (self.cover(place) @ self.sizes(place.on))

    def beside(self, surface: str, compartment: int) -> Floats:
        """The volume cells that touch a surface's cells from one side."""
        line = self.line(surface)
        row = line if line < self.homes.size and self.homes[line] == compartment else line - 1
        return row * (self.along.size - 1) + np.arange(self.along.size - 1)

    def motion(self, species: Species) -> sparse.csr_array:
        sizes, d = self.sizes(species.place.on), species.diffusion
        cells = np.arange(sizes.size).reshape(-1, self.along.size - 1)
        sideways = d * (self.sideways if species.place.on is None else self.rims)
        links = [(cells[:, :-1], cells[:, 1:], sideways, sideways)]
        for row in range(len(cells) - 1 if d else 0):
            here, there, area = *self.homes[row : row + 2], self.areas[row + 1]
            onward = back = d / self.gaps[row]
            if here != there:
                out, home = (self.space.permeability(species.name, *way) for way in ((here, there), (there, here)))
                hindrance = 1 + (out, home) @ np.diff(self.across[row : row + 3]) / 2 / d
                onward, back = out / hindrance, home / hindrance
            links.append((cells[row], cells[row + 1], area * onward, area * back))
        near, far, onward, back = (
            np.concatenate([np.ravel(one) for one in column]) for column in zip(*links, strict=True)
        )
        rows, columns = np.concatenate([near, near, far, far]), np.concatenate([near, far, near, far])
        flows = np.concatenate([-onward, back, onward, -back]) / sizes[rows]
        return sparse.csr_array((flows, (rows, columns)), shape=(sizes.size,) * 2)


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
        self.sizes, self.variables = np.concatenate(sizes), {v.name: v.start for v in system.timeline.variables}
        self.motion = sparse.block_diag([grid.motion(one) for one in system.species], format="csr")
        self.terms = [self._term(reaction) for reaction in system.reactions]

    def _at(self, reaction: Reaction, name: str, product: bool) -> Floats:
        """Where in the state a species stands, for each cell in which the reaction happens."""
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
        return {n: evaluate(one, self.variables | {CLOCK: time}) for n, one in self.system.timeline.drives.items()}

    def rates(self, time: float, state: Floats) -> list[Floats]:
        drives = self._drives(time)
        return [w * evaluate(r.law, {n: state[at] for n, at in read.items()} | drives) for r, w, read, _ in self.terms]

    def reacting(self, time: float, state: Floats) -> Floats:
        """Laws go on smoothly below zero, where the integrator may overshoot."""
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
        """Its values must be constants."""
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
    """It raises `ArithmeticError` if the integrator fails, or needs more than `patience` evaluations."""
    system, times, evaluations = model._system, np.array(times, float), count()
    equation = _Equation(system, grid := Grid(system, cells))
    forced = any(CLOCK in names(formula) for formula in system.timeline.drives.values())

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
