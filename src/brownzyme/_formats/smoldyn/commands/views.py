"""What a command sees of a run, in Smoldyn's species, states, coordinates and units."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._formats.smoldyn.syntax.config import Kind, Where
from brownzyme._model.geometry.shapes import Floats, Integers

Row = list[Any]


@dataclass(eq=False)
class Tally:
    """Columns of counts. Each is some kinds in one place."""

    columns: list[tuple[list[Kind], Where]]
    terms: Integers = field(default_factory=lambda: np.zeros((4, 0), np.int64))
    """The column, our region, our species and the sign of each. They are known once the model has been built."""

    def read(self, counts: Floats) -> Row:
        column, region, species, sign = self.terms
        found = np.bincount(column, sign * counts[region, species], len(self.columns)).astype(float).tolist()
        return [int(value) if value.is_integer() else value for value in found]


class Molecules(NamedTuple):
    serials: Integers
    species: Integers
    """Counted from 1."""
    states: Integers
    points: Floats

    def take(self, chosen: NDArray) -> "Molecules":
        return Molecules(*(column[chosen] for column in self))


@dataclass
class View:
    """The state of a replicate as a command sees it. It moves on from one command to the next."""

    names: Sequence[str]
    born: Sequence[int]
    """The step from which each species is known."""
    period: Floats
    """0 along an axis that is not periodic."""
    length: float
    """The working unit of length, in micrometres."""
    seconds: float
    """The seconds that the study took."""
    random: np.random.Generator
    molecules: Callable[[Sequence[Kind] | None, Where], Molecules]
    step: int = 0
    time: float = 0.0
    counts: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    flag: float = 0.0
    memories: dict[object, dict[str, Any]] = field(default_factory=dict)
    tables: Mapping[str, list[Row]] = field(default_factory=dict)

    def memory(self, owner: object) -> dict[str, Any]:
        """Return what one command keeps from one run of it to the next."""
        return self.memories.setdefault(owner, {})

    def known(self, row: Row) -> Row:
        """Return a row whose columns repeat for each species, without those of species that are not yet declared."""
        if max(self.born) <= self.step:
            return row
        return [value for at, value in enumerate(row) if self.born[at % len(self.born)] <= self.step]


@dataclass
class Observer:
    """A command that writes rows."""

    rows: Callable[[View], list[Row] | str]
    tallies: list[Tally] = field(default_factory=list)
    positions: bool = False
    place: Where = Where()  # noqa: RUF009
    """The place whose molecules it asks for."""
    follows: Sequence[Kind] = ()
    """The kinds that it follows. In a periodic box it may then also be run with `between` in its memory."""
    averaged: int = 1
    """How many of its runs make one row. Its memory holds the `turn` of this one."""
    bins: int = 0
    """The number of bins in one row of a profile."""
    listed: Sequence[Kind] | None = ()
    """The kinds of which it writes every molecule's position, or None for all."""
