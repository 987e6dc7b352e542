"""A replicate's whole state, as plain arrays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.layout import record
from brownzyme._engine.state.molecules import NO_MAKER

CHANGES = 6
HISTORY = record(
    a="i8",  # the pair's kinds
    b="i8",
    known="?",
    present="f8",  # its rate constant, in um^2/s
    until=("f8", CHANGES),  # the times in seconds at which that changed, the latest first, or minus infinity
    constants=("f8", CHANGES),  # and what it was before each
)
"""The rate constants that a pair in two dimensions has had. A stopped run stores it, so it is part of the format."""


@dataclass(frozen=True)
class Snapshot:
    """A settled replicate. The molecules are sorted by kind."""

    counts: NDArray
    ids: NDArray
    positions: NDArray
    key: NDArray
    counter: int
    next_id: int
    step: int = 0
    born: NDArray | None = None
    """With `makers`, who is related to whom. Without them, all are strangers."""
    makers: NDArray | None = None
    histories: NDArray | None = None
    """Of the pairs in two dimensions. Without them, each has always had its present constant."""

    @property
    def kinds(self) -> NDArray:
        return np.repeat(np.arange(self.counts.size), self.counts)

    @property
    def columns(self) -> dict[str, NDArray]:
        """All that has a row for each molecule."""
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
        """The indices must be in order of kind."""
        columns: dict[str, Any] = {name: column[indices] for name, column in self.columns.items()}
        return replace(self, counts=np.bincount(self.kinds[indices], minlength=self.counts.size), **columns)

    def joined(self, other: "Snapshot") -> "Snapshot":
        order, theirs = np.argsort(np.append(self.kinds, other.kinds), kind="stable"), other.columns
        columns: dict[str, Any] = {
            name: np.concatenate([own, theirs[name]])[order] for name, own in self.columns.items()
        }
        return replace(self, counts=self.counts + other.counts, next_id=max(self.next_id, other.next_id), **columns)
