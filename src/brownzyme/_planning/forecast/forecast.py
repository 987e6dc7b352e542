"""What a run is expected to do. It sets ranges, the step and the error estimates, and never a rate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._planning.forecast.pattern import Pattern
from brownzyme._timeline.scheduler import Moment

WIDENING = 2.0
"""A range is widened by this factor each time that a replicate leaves it."""
MOST_OVERRUNS = 6
"""A range is widened at most so often for a high local density. More would be a point source's, which no range
holds."""
MOST_PUFFS = 24
"""A law without a pair is widened at most so often for a passing peak: from one molecule in a cell to a pure liquid."""


@dataclass(frozen=True)
class Forecast:
    times: NDArray
    amounts: NDArray
    """Molecules by time and population, from the well-mixed ODE."""
    peaks: NDArray
    duration: float
    pattern: Pattern
    time_factors: Mapping[str, NDArray] = field(default_factory=dict)
    """The value of each time-dependent factor at each row."""
    moment: Moment = field(default_factory=Moment)
    """The state of the timeline from which it was solved."""
    outset: NDArray | None = None
    """The amounts from which it was solved, before any action."""
    local: Mapping[int, NDArray] = field(default_factory=dict)
    """Where a reactant starts at a point: a reaction's rate over that at the mean concentrations, at each row."""

    @property
    def nonuniform(self) -> NDArray[np.bool_]:
        return self.pattern.nonuniform

    @property
    def has_gradients(self) -> bool:
        """Return whether any population may be non-uniform."""
        return bool(self.nonuniform.any())

    @cached_property
    def spans(self) -> NDArray:
        """Return the seconds that each row stands for."""
        if self.times.size == 1:
            return np.array([self.duration])
        return np.diff(np.concatenate([self.times[:1], (self.times[1:] + self.times[:-1]) / 2, self.times[-1:]]))

    @cached_property
    def means(self) -> NDArray:
        return self.spans @ self.amounts / self.spans.sum()

    def mean(self, values: NDArray | float, rates: NDArray | float = 1.0) -> float:
        """Return the mean of `values` over the run, weighted by `rates` unless those are all zero."""
        weights = self.spans * rates
        weights = weights if weights.sum() > 0 else self.spans
        return float(np.sum(weights * values) / weights.sum())


@dataclass(frozen=True)
class Widening:
    """How often the range that is fitted for each population has been widened, since a replicate left it."""

    levels: tuple[int, ...]
    overruns: tuple[int, ...]
    """How many of those widenings were for a high local density, and not for the count."""
    colocations: int = 0
    """How often the immobile molecules at one point have outgrown the distance to which pairs are searched."""
    reached: tuple[tuple[int, float], ...] = ()
    """Time-dependent factors, each with a value beyond its forecast that its range must hold."""
    puffs: tuple[int, ...] = ()
    """How many of the widenings are for a passing peak of density, and are undone when that has gone."""

    @classmethod
    def none(cls, populations: int) -> "Widening":
        return cls((0,) * populations, (0,) * populations, puffs=(0,) * populations)

    def after(self, outgrown: NDArray, by_count: NDArray, overfull: bool) -> "Widening":
        levels = np.add(self.levels, outgrown)
        overruns = np.add(self.overruns, outgrown & ~by_count)
        return replace(
            self,
            levels=tuple(levels.tolist()),
            overruns=tuple(overruns.tolist()),
            colocations=self.colocations + overfull,
        )

    def following(self, densities: NDArray) -> "Widening":
        """Return the ranges doubled as often as `densities` says, or halved again where that is -1."""
        levels = np.add(self.levels, densities)
        puffs = np.add(self.puffs, densities)
        return replace(self, levels=tuple(levels.tolist()), puffs=tuple(puffs.tolist()))

    def holding(self, strays: NDArray) -> "Widening":
        """Return the ranges widened to hold `strays`, which has a value or NaN for each time-dependent factor.

        They end at powers of two, so that replicates can share their tables.
        """
        found = []
        for time_factor in np.flatnonzero(~np.isnan(strays)).tolist():
            value = float(strays[time_factor])
            power = math.copysign(2.0 ** math.floor(math.log2(abs(value))), value) if value else 0.0
            found += [(time_factor, power), (time_factor, 2 * power)]
        return replace(self, reached=tuple(sorted({*self.reached, *found})))
