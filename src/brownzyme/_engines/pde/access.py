"""The concentrations in the finite volumes, as an action sees them."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from brownzyme._engines.pde.unknowns import Unknowns
from brownzyme._model.geometry.shapes import Floats
from brownzyme._model.geometry.space import Place
from brownzyme._timeline.access import Moves, Random
from brownzyme._timeline.scheduler import ActionError


class FieldAccess:
    whole = False

    def __init__(self, unknowns: Unknowns, values: Floats, counter: sparse.csr_array, measures: Floats) -> None:
        """Change `values` in place. `counter` gives the molecules in the timeline's `measures`."""
        self.unknowns, self.values, self.counter, self.measures = unknowns, values, counter, measures

    def _of(self, species: str) -> Floats:
        return self.values[self.unknowns.span(species)]

    def _within(self, species: str, place: Place) -> Floats:
        unknowns = self.unknowns
        covered = unknowns.cells.cover(unknowns.system.place_of(species, place))
        return np.asarray(self._of(species) * covered[unknowns.cells_of(species)])

    def _sum(self, species: str, values: Floats) -> float:
        return float(values @ self.unknowns.sizes[self.unknowns.span(species)])

    def read(self, values: NDArray) -> None:
        values[: self.measures.size] = self.counter @ self.values / self.measures

    def total(self, species: str) -> float:
        return self._sum(species, self._of(species))

    def move(self, moves: Moves, share: float, place: Place, random: Random) -> None:
        taken = [share * self._within(name, place) for name, _ in moves]
        for (name, made), values in zip(moves, taken, strict=True):
            self._of(name)[:] -= values
            if made is not None:
                self.values[self.unknowns.at(made, self.unknowns.cells_of(name))] += values

    def add(self, species: str, amount: float, place: Place, random: Random) -> None:
        self._check(species, amount)
        self._of(species)[:] += amount * self.unknowns.spread(species, place)

    def thin(self, species: str, amount: float, random: Random) -> None:
        self._check(species, amount)
        self._of(species)[:] *= amount / self.total(species)

    def keep(self, species: str, least: float, most: float, place: Place, random: Random) -> None:
        own = self._within(species, place)
        if (present := self._sum(species, own)) > most:
            self._of(species)[:] -= own * (1 - most / present)
        elif present < least:
            self.add(species, least - present, place, random)

    @staticmethod
    def _check(species: str, amount: float) -> None:
        if amount < 0:
            raise ActionError(f"an action asks for {amount:.4g} molecules of {species}; check its formula")
