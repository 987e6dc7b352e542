"""What an action needs of the molecules, and how well-mixed compartments provide that."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.points import compartments_of
from brownzyme._model.geometry.shapes import in_space
from brownzyme._model.geometry.space import Place
from brownzyme._model.system import System

Moves = Sequence[tuple[str, str | None]]
Random = np.random.Generator


class MoleculeAccess(Protocol):
    whole: bool
    """Whether amounts are whole molecules."""

    def read(self, values: NDArray) -> None:
        """Put the concentrations into their slots."""

    def total(self, species: str) -> float: ...

    def move(self, moves: Moves, share: float, place: Place, random: Random) -> None:
        """Remove or convert each molecule in a place with the chance `share`. All are chosen before any is changed."""

    def add(self, species: str, amount: float, place: Place, random: Random) -> None: ...

    def thin(self, species: str, amount: float, random: Random) -> None:
        """Remove molecules at random until `amount` are left."""

    def keep(self, species: str, least: float, most: float, place: Place, random: Random) -> None:
        """Add molecules to a place, or remove some at random, until its count lies between the two."""


class WellMixedAccess:
    """The amount of each population, which is changed in place. A region holds its share of a compartment."""

    def __init__(self, system: System, amounts: NDArray) -> None:
        self.system, self.amounts, self.whole = system, amounts, amounts.dtype.kind == "i"

    def _of(self, species: str) -> NDArray:
        return self.amounts[self.system.index[species] :: len(self.system.species)]

    def read(self, values: NDArray) -> None:
        values[: self.amounts.size] = self.amounts / self.system.measures

    def total(self, species: str) -> float:
        return float(self._of(species).sum())

    def _within(self, species: str, share: float, place: Place, random: Random) -> NDArray:
        """Return that share of what a place holds, by compartment."""
        system = self.system
        whole = system.measures[system.index[species] :: len(system.species)]
        chances = np.minimum(system.space.volumes(system.place_of(species, place)) / whole, 1.0) * share
        return random.binomial(self._of(species), chances) if self.whole else self._of(species) * chances

    def move(self, moves: Moves, share: float, place: Place, random: Random) -> None:
        taken = [self._within(name, share, place, random) for name, _ in moves]
        for (name, made), amounts in zip(moves, taken, strict=True):
            self._of(name)[:] -= amounts
            if made is not None:
                self._of(made)[:] += amounts

    def add(self, species: str, amount: float, place: Place, random: Random) -> None:
        space, place = self.system.space, self.system.place_of(species, place)
        shares = np.array(space.shares(place))
        if self.whole and place.points:
            holders = compartments_of(space, place, in_space(place.points))
            self._of(species)[:] += np.bincount(
                np.resize(random.permutation(holders), int(amount)), minlength=shares.size
            )
        else:
            self._of(species)[:] += random.multinomial(int(amount), shares) if self.whole else amount * shares

    def thin(self, species: str, amount: float, random: Random) -> None:
        own = self._of(species)
        if own.size == 1:
            own[0] = amount
        else:
            own[:] = random.multivariate_hypergeometric(own, int(amount)) if self.whole else own * amount / own.sum()

    def keep(self, species: str, least: float, most: float, place: Place, random: Random) -> None:
        own = self._within(species, 1.0, place, random)
        if (excess := own.sum() - most) > 0:
            taken = random.multivariate_hypergeometric(own, int(excess)) if self.whole else own * excess / own.sum()
            self._of(species)[:] -= taken
        elif own.sum() < least:
            self.add(species, least - own.sum(), place, random)
