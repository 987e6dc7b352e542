"""Long tables of molecules, events and concentrations, read in pieces from wherever they are kept."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_PLACE = [("x", "<f8"), ("y", "<f8"), ("z", "<f8")]
_BOX = [(f"{name}_{axis}", "<f8") for name in ("half", "side") for axis in "xyz"]
_NEIGHBOURS = [(f"{name}_{axis}", "<i4") for name in ("before", "after") for axis in "xyz"]
TABLES = {
    "molecules": np.dtype([("sample", "<i4"), ("species", "<i2"), ("compartment", "<i2"), ("id", "<i8"), *_PLACE]),
    "events": np.dtype([("time", "<f8"), ("reaction", "<i8"), *_PLACE]),
    "actions": np.dtype([("time", "<f8"), ("action", "<i8")]),
    "ages": np.dtype([("age", "<f8"), ("maker", "<i8")]),
    "constants": np.dtype([("a", "<i8"), ("b", "<i8"), ("age", "<f8"), ("constant", "<f8")]),
    "cells": np.dtype([("compartment", "<i2"), ("size", "<f8"), *_PLACE, *_BOX, *_NEIGHBOURS]),
    "concentrations": np.dtype([("sample", "<i4"), ("species", "<i2"), ("cell", "<i4"), ("concentration", "<f8")]),
}
"""The row types, which are part of the stored format. `ages` and `constants` complete the molecules of the last sample
to a whole state, from which another run can go on. The last two hold a solution of the reaction-diffusion equation."""
_PIECE = 200_000


@dataclass(frozen=True)
class Rows:
    """One replicate's rows of one table."""

    size: int
    read: Callable[[int, int], NDArray]

    @classmethod
    def in_memory(cls, rows: NDArray) -> "Rows":
        return cls(rows.size, lambda start, stop: rows[start:stop])

    @classmethod
    def in_file(cls, path: Path, table: str, size: int, owner: object = None) -> "Rows":
        """Return rows that lie in a file. `owner` is kept alive, for a file in a temporary folder."""

        def read(start: int, stop: int, _owner: object = owner) -> NDArray:
            if start >= stop:
                return np.empty(0, TABLES[table])
            return np.fromfile(path, TABLES[table], stop - start, offset=start * TABLES[table].itemsize)

        return cls(size, read)

    def __reduce__(self) -> tuple[Any, ...]:
        """Make a copy hold its rows, since it may outlive their file or go to another machine."""
        return Rows.in_memory, (self.read(0, self.size),)

    def pieces(self) -> Iterator[NDArray]:
        for start in range(0, self.size, _PIECE):
            yield self.read(start, min(start + _PIECE, self.size))

    def frame(self, sample: int) -> NDArray:
        """Return the molecules or the concentrations at one sample."""

        def first(wanted: int) -> int:
            return bisect_left(range(self.size), wanted, key=lambda row: self.read(row, row + 1)["sample"][0])

        if self.size <= _PIECE // 10:
            rows = self.read(0, self.size)
            return rows[rows["sample"] == sample]
        return self.read(first(sample), first(sample + 1))

    def frames(self) -> Iterator[tuple[int, NDArray]]:
        """Yield each sample that has molecules, with them. That is far faster than asking for each."""
        held = np.empty(0, TABLES["molecules"])
        for piece in self.pieces():
            rows = np.concatenate([held, piece])
            *whole, held = np.split(rows, np.flatnonzero(np.diff(rows["sample"])) + 1)
            yield from ((int(frame["sample"][0]), frame) for frame in whole)
        if held.size:
            yield int(held["sample"][0]), held


def coordinates(rows: NDArray) -> NDArray:
    return np.stack([rows["x"], rows["y"], rows["z"]], axis=-1)
