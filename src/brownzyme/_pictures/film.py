"""One replicate's molecules, sample by sample, with what every viewer needs to show them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._measures.frames import frames, reached
from brownzyme._model.geometry.shapes import Floats
from brownzyme._model.system import System
from brownzyme._results.data import ResultData

_LARGEST, _SHRINKING = 0.05, 0.22  # a lone molecule's radius over the space's size, and its power in the count


@dataclass(frozen=True)
class Film:
    result: ResultData
    run: int
    samples: list[int]

    @classmethod
    def of(cls, result: ResultData, run: int) -> "Film":
        result._need_positions(0)
        if not (samples := reached(result, run, range(result._header.samples))):
            raise ModelError("this replicate has not run yet; resume the study")
        return cls(result, run, samples)

    @cached_property
    def system(self) -> System:
        return self.result._model_at(self.run)._system

    @property
    def times(self) -> Floats:
        return self.result._header.times[self.samples]

    @property
    def counts(self) -> NDArray:
        """Return the counts by sample and species."""
        return self.result._record.counts[self.run, self.samples, 0, : len(self.system.species)].astype(int)

    @property
    def radii(self) -> Floats:
        """Return the radii in µm to draw with.

        Molecules are points, and a rare one is drawn larger so that it is found.
        """
        shape = self.system.space.shape
        size = math.prod(shape.high - shape.low) ** (1 / shape.dimension)
        return _LARGEST * size / np.maximum(self.counts.max(axis=0), 1) ** _SHRINKING

    def within(self, most: int) -> "Film":
        """Return the film with at most that many samples, from the first to the last."""
        picks = np.unique(np.linspace(0, len(self.samples) - 1, min(max(most, 2), len(self.samples))).round())
        return replace(self, samples=[self.samples[int(pick)] for pick in picks])

    def __iter__(self) -> Iterator[NDArray]:
        return (rows for _, rows in frames(self.result, self.run, self.samples))
