"""The reaction-diffusion equation by finite volumes: an answer that shares nothing with the particle engines.

    solution = solve(model, "r", [0, 1, 2])
    solution.count("A", "nucleus")  # at each time
    solution.mean("A", solution.centres[:, 0] ** 2)  # the mean r^2

The coordinates are "x" or "xy" in a box, "r" from the centre, or "xr" along and around the axis of a sphere or a
capsule. The model is averaged over the coordinates that are left out, so in "x" a point stands for its whole plane.
The error is of second order in the cells' size, but of first order at curved surfaces in "xr": up to 1% by default.
"""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.integrate import solve_ivp

import brownzyme as bz
from brownzyme._model.expressions.tree import CLOCK, evaluate, names
from brownzyme._model.geometry.shapes import Floats
from brownzyme._model.geometry.space import Place
from brownzyme._model.system import Species, System
from brownzyme._model.timeline import Action
from validation.references.cells import Coordinates, Mesh

_STEPS = 1000
"""The solver takes at least this many steps where a law reads the time. A pulse must be longer than two of them."""


@dataclass(frozen=True)
class Solution:
    times: Floats
    fields: dict[str, Floats]
    """Each species' concentration, by time and cell."""
    mesh: Mesh

    @property
    def centres(self) -> Floats:
        """Return the centres by cell and coordinate."""
        return self.mesh.centres

    @property
    def volumes(self) -> Floats:
        return self.mesh.volumes

    def count(self, species: str, region: str | None = None) -> Floats:
        """Return the mean number of molecules at each time, in a region or in the whole space."""
        return self.fields[species] @ (self.volumes * self.mesh.cover(Place(region)))

    def mean(self, species: str, values: Floats) -> Floats:
        """Return at each time the mean over a species' molecules of a value for each cell. It is NaN while there are
        none."""
        with np.errstate(invalid="ignore"):
            return self.fields[species] @ (self.volumes * values) / self.count(species)


def solve(
    model: bz.Model,
    coordinates: Coordinates,
    times: ArrayLike | None = None,
    cells: int | None = None,
    tolerance: float = 1e-6,
    patience: int = 100_000,
) -> Solution:
    """Return the solution at `times`, which are the model's samples by default.

    No cell is longer than 1 / `cells` of its axis, and doubling `cells` halves every cell. Starting amounts are rounded
    to whole molecules, as in the stochastic engines. It raises `ArithmeticError` if the integrator fails, or needs more
    than `patience` evaluations.
    """
    system = model._system
    times = np.linspace(0, system.settings.time, system.settings.samples) if times is None else np.array(times, float)
    points = [
        one.place.point
        for one in (*system.species, *system.reactions, *system.timeline.actions)
        if one.place.point is not None
    ]
    mesh = Mesh(system.space, coordinates, points, cells or (400 if len(coordinates) == 1 else 32))
    motion = sparse.block_diag([_motion(mesh, species) for species in system.species], format="csr")
    chemistry = _Chemistry(system, mesh)
    amounts = [one.amount if one.poisson else math.floor(one.amount + 0.5) for one in system.species]
    start = [n * mesh.spread(one.place) / mesh.volumes for n, one in zip(amounts, system.species, strict=True)]
    evaluations = count()

    def change(time: float, state: Floats) -> Floats:
        if next(evaluations) > patience:
            raise ArithmeticError("the finite volumes stalled")
        return motion @ state + chemistry.change(time, state)

    now, state, rows = 0.0, np.concatenate(start), []
    for stop, action in [*timetable(system, times[-1]), (times[-1], None)]:
        wanted = times[len(rows) :][times[len(rows) :] < stop]
        if stop > now:
            found = solve_ivp(
                change,
                (now, stop),
                state,
                method="BDF",
                t_eval=np.append(wanted, stop),
                jac=lambda time, state: motion + chemistry.jacobian(time, state),
                rtol=tolerance,
                atol=tolerance / model.volume,
                max_step=times[-1] / _STEPS if chemistry.forced else np.inf,
            )
            if not found.success:
                raise ArithmeticError(f"the finite volumes failed: {found.message}")
            now, state, rows = stop, found.y[:, -1].copy(), [*rows, *found.y.T[:-1]]
        if action:
            _carry_out(action, system, mesh, state.reshape(len(system.species), -1), chemistry.variables)
    rows += [state] * (times.size - len(rows))
    fields = np.reshape(rows, (times.size, len(system.species), -1)).transpose(1, 0, 2)
    return Solution(times, dict(zip(model.species, fields, strict=True)), mesh)


def timetable(system: System, end: float) -> list[tuple[float, Action]]:
    timeline, found = system.timeline, []
    if any(one.time is None or one.delay for one in timeline.actions) or any(one.rate for one in timeline.variables):
        raise NotImplementedError("the finite volumes take only actions at a time, and variables that those set")
    for action in timeline.actions:
        repeats = range(int(end / action.every) + 2 if action.every else 1)
        found += [(float(f"{action.time + n * (action.every or 0):.14g}"), action) for n in repeats]
    return sorted((one for one in found if one[0] <= end), key=lambda one: one[0])


def _carry_out(action: Action, system: System, mesh: Mesh, fields: Floats, variables: dict[str, float]) -> None:
    """Carry out an action, whose values must be constants."""
    taken = [fields[system.index[name]] * mesh.cover(action.place) * action.share.value for name, _ in action.moves]
    for (name, made), field in zip(action.moves, taken, strict=True):
        fields[system.index[name]] -= field
        if made:
            fields[system.index[made]] += field
    for name, amount in action.adds:
        fields[system.index[name]] += amount.value * mesh.spread(action.place) / mesh.volumes
    for name, value in action.sets:
        variables[name] = value.value


def _motion(mesh: Mesh, species: Species) -> sparse.csr_array:
    """Return the matrix that gives the change of one species' concentrations by diffusion."""
    faces, size, diffusion = mesh.faces, mesh.volumes.size, species.diffusion
    if not diffusion:
        return sparse.csr_array((size, size))
    wall = faces.far < 0
    far = np.where(wall, faces.near, faces.far)
    here, there = mesh.compartments[faces.near], mesh.compartments[far]
    # The flux through a face is onward * near - back * far.
    onward = diffusion / np.where(here == there, faces.near_gap + faces.far_gap * ~wall, np.inf)
    back = np.where(wall, 0, onward)
    for source, target in np.unique(np.stack([here, there], -1)[here != there], axis=0).tolist():
        on = (here == source) & (there == target)
        out, home = (mesh.space.permeability(species.name, *way) for way in ((source, target), (target, source)))
        # The membrane is in series with the half cell on each side. Negative gaps can at most open it fully.
        hindrance = np.maximum(1 + (out * faces.near_gap[on] + home * faces.far_gap[on]) / diffusion, 1e-3)
        onward[on], back[on] = out / hindrance, home / hindrance
    rows = np.concatenate([faces.near, faces.near, far, far])
    columns = np.concatenate([faces.near, far, faces.near, far])
    flows = np.concatenate([-onward, back, onward * ~wall, -back]) * np.tile(faces.area, 4)
    return sparse.csr_array((flows / mesh.volumes[rows], (rows, columns)), shape=(size, size))


class _Chemistry:
    """The reactions in each cell. A state holds all the cells of one species, and then those of the next."""

    def __init__(self, system: System, mesh: Mesh) -> None:
        self.system, self.trace = system, 1e-3 / system.space.volume
        self.variables = {variable.name: variable.start for variable in system.timeline.variables}
        self.forced = any(CLOCK in names(formula) for formula in system.timeline.time_factors.values())
        self.weights = [
            mesh.cover(r.place) if r.place.point is None else mesh.spread(r.place) / mesh.volumes
            for r in system.reactions
        ]

    def change(self, time: float, state: Floats) -> Floats:
        """Return the rates of change. Laws go on smoothly below zero, since a kink there would stall the integrator."""
        fields = state.reshape(len(self.system.species), -1)
        if fields.min() < 0:
            return 2 * self.change(time, fields.clip(0)) - self.change(time, abs(fields))
        values = dict(zip(self.system.index, fields, strict=True))
        change = np.zeros_like(fields)
        values |= {
            n: evaluate(formula, self.variables | {CLOCK: time})
            for n, formula in self.system.timeline.time_factors.items()
        }
        for reaction, weight in zip(self.system.reactions, self.weights, strict=True):
            rate = weight * evaluate(reaction.law, values)
            for name, copies in reaction.change.items():
                change[self.system.index[name]] += copies * rate
        return change.ravel()

    def jacobian(self, time: float, state: Floats) -> sparse.csr_array:
        """Return the Jacobian by differences. A cell's reactions see only that cell, so one nudge serves all cells."""
        fields = state.reshape(len(self.system.species), -1)
        base, columns = self.change(time, fields), []
        for index, field in enumerate(fields):
            nudge, nudged = 1e-6 * (abs(field) + self.trace), fields.copy()
            nudged[index] += nudge
            columns.append((self.change(time, nudged) - base).reshape(fields.shape) / nudge)
        slopes = np.stack(columns, axis=1)
        changed, cause, cell = np.nonzero(slopes)
        where = changed * fields.shape[1] + cell, cause * fields.shape[1] + cell
        return sparse.csr_array((slopes[changed, cause, cell], where), shape=(state.size, state.size))
