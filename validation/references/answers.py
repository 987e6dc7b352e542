"""A model's answer from particles, `ssa` or finite volumes, in one form, so that one measure can read them all."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

import brownzyme as bz
from brownzyme._model.geometry.shapes import Floats
from validation.judge import Estimate
from validation.references.cells import Coordinates
from validation.references.continuum import solve

_SSA_REPLICATES = 4000


class Answer(Protocol):
    @property
    def times(self) -> Floats: ...

    def counts(self, species: str, region: str | None) -> Floats:
        """Return the counts by replicate and time. An equation has one replicate."""

    def extent(self, species: Sequence[str], axes: int) -> Floats:
        """Return each replicate's last mean squared distance from the middle of the space, along x or in three axes."""


def mean(values: Floats) -> Estimate:
    return Estimate.mean_of(values) if values.size > 1 else Estimate(float(values[0]))


def _extent(model: bz.Model, positions: list[Floats], axes: int) -> float:
    offsets = np.concatenate(positions) - model._system.space.shape.centre
    return float((offsets[:, :axes] ** 2).sum(axis=1).mean())


@dataclass(frozen=True)
class Simulated:
    result: bz.Result

    @property
    def findings(self) -> list[bz.Finding]:
        return self.result.findings

    @property
    def times(self) -> Floats:
        return self.result.counts.time.values

    def counts(self, species: str, region: str | None) -> Floats:
        counts = self.result.region_counts.sel(region=region) if region else self.result.counts
        return counts.sel(species=species).values.astype(float)

    def extent(self, species: Sequence[str], axes: int) -> Floats:
        result, replicates = self.result, range(self.result.counts.replicate.size)
        ends = ([result.positions(name, replicate=index) for name in species] for index in replicates)
        return np.array([_extent(result.model, positions, axes) for positions in ends])


@dataclass(frozen=True)
class Ends:
    """The last positions of some species, from replicates that ran one by one."""

    model: bz.Model
    positions: list[dict[str, Floats]]
    findings: list[bz.Finding]

    @property
    def times(self) -> Floats:
        return np.array([self.model._system.settings.time])

    def counts(self, species: str, region: str | None) -> Floats:
        if region:
            raise ValueError("the last positions are not counted by region")
        return np.array([[len(end[species])] for end in self.positions], float)

    def extent(self, species: Sequence[str], axes: int) -> Floats:
        return np.array([_extent(self.model, [end[name] for name in species], axes) for end in self.positions])


class Solved:
    """The reaction-diffusion equation along one coordinate or two, which is sharper and quicker than the engine pde."""

    def __init__(self, model: bz.Model, coordinates: Coordinates, cells: int | None = None) -> None:
        self._solution, self._coordinates = solve(model, coordinates, cells=cells), coordinates
        self._middle = model._system.space.shape.centre[0] if coordinates == "x" else 0.0

    @property
    def times(self) -> Floats:
        return self._solution.times

    def counts(self, species: str, region: str | None) -> Floats:
        return self._solution.count(species, region)[None]

    def extent(self, species: Sequence[str], axes: int) -> Floats:
        if (self._coordinates, axes) not in (("x", 1), ("r", 3)):
            raise ValueError(f"the coordinates {self._coordinates!r} give no extent in {axes} axes")
        amounts = sum(self._solution.fields[name][-1] for name in species) * self._solution.volumes
        return np.array([np.average((self._solution.centres[:, 0] - self._middle) ** 2, weights=amounts)])


def equation(model: bz.Model, **options: Any) -> Simulated:
    """Return the answer of the engine pde, for a model that has no symmetry. It has no `extent`."""
    return simulated(model, engine="pde", **options)


def simulated(model: bz.Model, **options: Any) -> Simulated:
    return Simulated(bz.simulate(model, **options))


def one_by_one(
    run: Callable[..., bz.Result | bz.Simulation],
    species: Sequence[str],
    model: bz.Model,
    replicates: int,
    seed: int,
    **options: Any,
) -> Ends:
    """Run the replicates singly, for a `Simulation` or for a model whose result keeps only one replicate's
    positions."""
    ends, findings = [], {}
    for index in range(replicates):
        finished = run(model, seed=seed * replicates + index, **options)
        ends.append({name: finished.positions(name) for name in species})
        findings |= {finding.message: finding for finding in finished.findings}
    return Ends(model, ends, list(findings.values()))


def master_equation(model: bz.Model, replicates: int = _SSA_REPLICATES) -> Simulated:
    return simulated(model, engine="ssa", replicates=replicates, seed=0, workers=1)
