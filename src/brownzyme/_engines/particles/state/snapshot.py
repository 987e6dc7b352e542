"""A replicate's whole state, as plain arrays."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.structs import Row
from brownzyme._engines.particles.state.molecules import NO_MAKER

CHANGES = 6
"""A surface pair remembers so many earlier rate constants."""


class History(Row):
    """The rate constants, in µm²/s, that a surface pair has had. Stopped runs store it, so it is part of the format."""

    a: int
    b: int
    """The pair's populations."""
    known: bool
    present: float
    until: Annotated[Any, np.dtype(("f8", CHANGES))]
    """The times in seconds at which the constant changed, the latest first, or minus infinity."""
    constants: Annotated[Any, np.dtype(("f8", CHANGES))]
    """The constant before each of those times."""


@dataclass(frozen=True)
class Snapshot:
    """A replicate between two steps, with every molecule at its present position. They are sorted by population."""

    counts: NDArray
    ids: NDArray
    positions: NDArray
    key: NDArray
    counter: int
    next_id: int
    step: int = 0
    born: NDArray | None = None
    """With `makers`, this tells which molecules are geminate pairs. Without them, none are."""
    makers: NDArray | None = None
    histories: NDArray | None = None
    """The histories of the surface pairs. Without them, each has always had its present rate constant."""

    @property
    def populations(self) -> NDArray:
        return np.repeat(np.arange(self.counts.size), self.counts)

    @property
    def columns(self) -> dict[str, NDArray]:
        """The arrays that have a row for each molecule."""
        born = np.full(self.ids.size, -np.inf) if self.born is None else self.born
        makers = np.full(self.ids.size, NO_MAKER) if self.makers is None else self.makers
        return {"ids": self.ids, "positions": self.positions, "born": born, "makers": makers}

    def shifted(self, seconds: float) -> "Snapshot":
        """Return the same state with the present, which was so many seconds after step 0, as step 0."""
        histories = None if self.histories is None else self.histories.copy()
        if histories is not None:
            histories["until"] -= seconds
        return replace(self, step=0, born=np.minimum(self.columns["born"] - seconds, 0.0), histories=histories)

    def select(self, indices: NDArray) -> "Snapshot":
        """Return the state with only these molecules, whose indices must be in order of population."""
        columns: dict[str, Any] = {name: column[indices] for name, column in self.columns.items()}
        return replace(self, counts=np.bincount(self.populations[indices], minlength=self.counts.size), **columns)

    def joined(self, other: "Snapshot") -> "Snapshot":
        order, theirs = np.argsort(np.append(self.populations, other.populations), kind="stable"), other.columns
        columns: dict[str, Any] = {
            name: np.concatenate([own, theirs[name]])[order] for name, own in self.columns.items()
        }
        return replace(self, counts=self.counts + other.counts, next_id=max(self.next_id, other.next_id), **columns)
