"""What a run is expected to do. It sets ranges, the step and the error estimates, and never a rate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.pattern import Pattern
from brownzyme._timeline.scheduler import Moment

WIDENING = 2.0
"""Of a range, each time that a replicate leaves it."""
MOST_OVERRUNS = 6
"""Widenings for local crowding. A density that needs more is a point source's, which no range can hold."""
MOST_PUFFS = 24
"""Widenings for a passing peak, of a law without a pair. They lead from one molecule in a cell to a pure liquid."""


@dataclass(frozen=True)
class Forecast:
    times: NDArray
    amounts: NDArray
    """Molecules by time and kind, from the well-mixed ODE."""
    peaks: NDArray
    duration: float
    pattern: Pattern
    drives: Mapping[str, NDArray] = field(default_factory=dict)
    """Their values at each row."""
    moment: Moment = field(default_factory=Moment)
    """With `outset`, the amounts before any action, this is where it was solved from."""
    outset: NDArray | None = None
    local: Mapping[int, NDArray] = field(default_factory=dict)
    """By reaction and row: its rate over that at the mean concentrations, where a reactant starts at a point."""

    @property
    def uneven(self) -> bool:
        return self.pattern.uneven

    @cached_property
    def spans(self) -> NDArray:
        """The time that each row stands for."""
        if self.times.size == 1:
            return np.array([self.duration])
        return np.diff(np.concatenate([self.times[:1], (self.times[1:] + self.times[:-1]) / 2, self.times[-1:]]))

    @cached_property
    def means(self) -> NDArray:
        return self.spans @ self.amounts / self.spans.sum()

    def mean(self, values: NDArray | float, rates: NDArray | float = 1.0) -> float:
        """The mean of `values` over the run, weighted by `rates` unless those are all zero."""
        weights = self.spans * rates
        weights = weights if weights.sum() > 0 else self.spans
        return float(np.sum(weights * values) / weights.sum())


@dataclass(frozen=True)
class Widening:
    """How often a replicate has left the range fitted for each kind, and how often that was by local crowding."""

    levels: tuple[int, ...]
    overruns: tuple[int, ...]
    piles: int = 0
    """How often a pile of immobile molecules has outgrown its reach."""
    reached: tuple[tuple[int, float], ...] = ()
    """Drives, each with a value beyond its forecast that its range must hold."""
    puffs: tuple[int, ...] = ()
    """By kind, those of the levels that are for a passing peak of density, and are undone when it has gone."""

    @classmethod
    def none(cls, kinds: int) -> "Widening":
        return cls((0,) * kinds, (0,) * kinds, puffs=(0,) * kinds)

    def after(self, outgrown: NDArray, by_count: NDArray, overfull: bool) -> "Widening":
        levels, overruns = np.add(self.levels, outgrown), np.add(self.overruns, outgrown & ~by_count)
        return replace(
            self, levels=tuple(levels.tolist()), overruns=tuple(overruns.tolist()), piles=self.piles + overfull
        )

    def following(self, densities: NDArray) -> "Widening":
        """Return the ranges doubled as often as `densities` says, or halved again where that is -1."""
        levels, puffs = np.add(self.levels, densities), np.add(self.puffs, densities)
        return replace(self, levels=tuple(levels.tolist()), puffs=tuple(puffs.tolist()))

    def holding(self, strays: NDArray) -> "Widening":
        """`strays` are by drive: a value outside its range, or NaN. Powers of two let replicates share their tables."""
        found = []
        for drive in np.flatnonzero(~np.isnan(strays)).tolist():
            value = float(strays[drive])
            power = math.copysign(2.0 ** math.floor(math.log2(abs(value))), value) if value else 0.0
            found += [(drive, power), (drive, 2 * power)]
        return replace(self, reached=tuple(sorted({*self.reached, *found})))
