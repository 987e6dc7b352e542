"""The unknowns of the equations: each species' concentration in each finite volume where it lives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from brownzyme._engines.pde.cutting.cells import Cells
from brownzyme._model.geometry.shapes import Floats, Integers
from brownzyme._model.geometry.space import Place
from brownzyme._model.system import System


@dataclass(frozen=True, eq=False)
class Unknowns:
    """All those of one species come in a row."""

    system: System
    cells: Cells

    @cached_property
    def _domains(self) -> dict[str | None, Integers]:
        return {on: np.flatnonzero(self.cells.domain(on)) for on in {one.place.on for one in self.system.species}}

    def cells_of(self, species: str) -> Integers:
        return self._domains[self.system.species[self.system.index[species]].place.on]

    @cached_property
    def starts(self) -> Integers:
        """Return the first unknown of each species, and at last the number of all."""
        return np.cumsum([0, *(self.cells_of(name).size for name in self.system.index)])

    @property
    def count(self) -> int:
        return int(self.starts[-1])

    def span(self, species: str) -> slice:
        return slice(*self.starts[self.system.index[species] :][:2])

    def at(self, species: str, cells: Integers) -> Integers:
        """Return a species' unknowns in some of its finite volumes."""
        return np.asarray(self.span(species).start + np.searchsorted(self.cells_of(species), cells))

    @cached_property
    def homes(self) -> Integers:
        """Return the finite volume of each."""
        return np.concatenate([self.cells_of(name) for name in self.system.index])

    @cached_property
    def species(self) -> Integers:
        return np.repeat(np.arange(len(self.system.species)), np.diff(self.starts))

    @cached_property
    def sizes(self) -> Floats:
        return self.cells.table.sizes[self.homes]

    @cached_property
    def populations(self) -> Integers:
        system = self.system
        on_surface = np.array(
            [-1 if one.place.on is None else system.population(one.name, 0) for one in system.species]
        )
        in_volume = self.cells.table.sides[self.homes, 0] * len(system.species) + self.species
        return np.where(on_surface[self.species] < 0, in_volume, on_surface[self.species])

    @cached_property
    def totals(self) -> sparse.csr_array:
        """Return the matrix that gives the molecules of each population."""
        entries = self.populations, np.arange(self.count)
        return sparse.csr_array((self.sizes, entries), shape=(self.system.populations, self.count))

    @cached_property
    def by_species(self) -> sparse.csr_array:
        """Return the matrix that gives the molecules of each species."""
        return sparse.csr_array((self.sizes, (self.species, np.arange(self.count))))

    def counter(self, wanted: list[tuple[str, str]]) -> sparse.csr_array:
        """Return the matrix that gives the molecules of each population, and then of some species in some regions."""
        rows = []
        for species, region in wanted:
            own = self.at(species, np.flatnonzero(self.cells.cover(self.system.place_of(species, Place(region)))))
            rows.append(sparse.csr_array((self.sizes[own], own, [0, own.size]), shape=(1, self.count)))
        return sparse.vstack([self.totals, *rows], format="csr")

    def spread(self, species: str, place: Place) -> Floats:
        """Return the concentrations that one molecule in a place gives a species."""
        return (
            self.cells.spread(self.system.place_of(species, place))[self.cells_of(species)]
            / self.sizes[self.span(species)]
        )

    def at_start(self) -> Floats:
        return np.concatenate([one.amount * self.spread(one.name, one.place) for one in self.system.species])

    def without_negatives(self, values: Floats) -> Floats:
        """Return the concentrations without the solver's small undershoots. Each population keeps its total."""
        if values.min() >= 0:
            return values
        kept = values.clip(0)
        return np.asarray(kept * ((self.totals @ values).clip(0) / (self.totals @ kept).clip(1e-300))[self.populations])
