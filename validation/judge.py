"""The one judge of all studies, which says whether a simulated value agrees with its answer.

A mean is right if it is within 2% and four standard errors. If it is not, it must be within the size of the findings
that move it (`excuses.py`), or else it is silently wrong.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

import brownzyme as bz
from brownzyme._model.geometry.shapes import Floats
from validation.excuses import excused_share

ALLOWED, ALLOWED_IN_SPREAD = 0.02, 0.1
"""The relative errors that a mean may have besides its noise, and that a standard deviation may have in all."""
SIGMAS = 4
"""Chance may move a value by this many standard errors."""
OUTCOMES = RIGHT, NEEDLESS, WARNED, DISCRETE, REFUSED, UNFINISHED, CRASHED, SILENT = (
    "right", "right but warned", "wrong and warned", "discreteness", "refused", "unfinished", "CRASHED",
    "SILENTLY WRONG",
)  # fmt: skip


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float = 0.0
    """One standard error."""

    @classmethod
    def mean_of(cls, values: Any) -> "Estimate":
        values = np.asarray(values, float)
        return cls(float(values.mean()), float(values.std(ddof=1) / math.sqrt(values.size)))

    def __format__(self, spec: str) -> str:
        digits = max(1 - math.floor(math.log10(self.error)), 0) if self.error else 4
        return f"{self.value:.{digits}f} ± {self.error:.{digits}f}" if self.error else f"{self.value:.5g}"


@dataclass(frozen=True)
class Quantity:
    """The count of a species at a time, in the whole space or in a region."""

    species: str
    region: str | None = None
    time: float = 0.0

    def __str__(self) -> str:
        return f"{self.species}{f'@{self.region}' if self.region else ''} at {self.time:.3g} s"


@dataclass(frozen=True)
class Comparison:
    """One simulated value beside its answer. All but `warned` are in the units of the value."""

    quantity: Any
    """A Quantity, or the words for anything else."""
    value: float
    answer: float
    error: float
    """The standard error of the difference."""
    noise: float
    """How far chance can move the difference."""
    allowed: float
    """The difference that is allowed besides the noise."""
    scale: float
    """A relative difference is a share of this."""
    doubt: float = 0.0
    """How far the answer moves on a coarser grid. It is a part of the noise."""
    warned: float = 0.0
    """The relative error that the findings of the run excuse in this value, in the direction in which it is off."""

    @property
    def gap(self) -> float:
        return abs(self.value - self.answer)

    @property
    def sign(self) -> int:
        return 1 if self.value > self.answer else -1

    @property
    def margin(self) -> float:
        return self.allowed + self.noise

    @property
    def is_right(self) -> bool:
        return self.gap <= self.margin

    @property
    def miss(self) -> float:
        """Return the gap over the margin, which is above 1 for a value that is wrong."""
        return self.gap / self.margin

    @property
    def is_off(self) -> bool:
        """Return whether it would be wrong if its standard error were known exactly."""
        return self.error > 0 and self.gap > self.allowed + min(SIGMAS * self.error + self.doubt, self.noise)

    @property
    def passed(self) -> bool:
        """Return whether it is right, or wrong by no more than the findings say."""
        return self.gap <= self.margin + self.warned * self.scale

    def __str__(self) -> str:
        shares = f"{(self.value - self.answer) / self.scale:+.1%} ± {self.error / self.scale:.1%}"
        return f"{self.quantity}: {self.value:.5g} for {self.answer:.5g} ({shares})"


def compare_mean(
    quantity: str, measured: Estimate, answer: Estimate, scale: float | None = None, sigmas: float = SIGMAS
) -> Comparison:
    """Return the comparison of a mean, which may be off by 2% of `scale`, or of the answer, and by its noise."""
    scale = abs(answer.value) if scale is None else scale
    error = math.hypot(measured.error, answer.error)
    return Comparison(quantity, measured.value, answer.value, error, sigmas * error, ALLOWED * scale, scale)


def compare_within(quantity: str, measured: Estimate, answer: Estimate, margin: float) -> Comparison:
    """Return the comparison of a value that may be off by a margin, or by its noise if that is larger."""
    found = compare_mean(quantity, measured, answer, abs(answer.value) or 1.0)
    return replace(found, allowed=max(margin - found.noise, 0.0))


def compare_spread(quantity: str, measured: Estimate, answer: Estimate, scale: float) -> Comparison:
    """Return the comparison of a standard deviation, which may be off by 10%, or by its noise if that is larger."""
    return replace(compare_within(quantity, measured, answer, ALLOWED_IN_SPREAD * scale), scale=scale)


@dataclass(frozen=True)
class Answer:
    """Mean counts by time, place and species. The first place is the whole space. A mean that is not known is NaN."""

    means: Floats
    errors: Floats | float = 0.0
    """The standard errors of an answer that is sampled."""
    spreads: Floats | None = None
    """The standard deviations between replicates, where those are known."""
    doubts: Floats | float = 0.0
    """How far the means move on a coarser grid."""


def compare(names: list[Quantity], counts: Floats, answer: Answer) -> tuple[Comparison, ...]:
    """Return the comparison of each mean count that the answer knows. `counts` has a row for each replicate."""
    replicates = len(counts)
    means, spreads = counts.mean(axis=0), counts.std(axis=0, ddof=1)
    # A standard error from few replicates is itself uncertain, so Student's t takes the place of the normal.
    sigmas = stats.t.isf(stats.norm.sf(SIGMAS), replicates - 1)
    if answer.spreads is not None:
        # `ssa` does not know the spread of a region's count if molecules come in families that stay together.
        in_region = np.array([name.region is not None for name in names]).reshape(means.shape)
        sigmas = np.where(in_region & (spreads > answer.spreads), sigmas, SIGMAS)
        spreads = np.maximum(spreads, answer.spreads)
    errors = np.hypot(spreads / math.sqrt(replicates), answer.errors)
    # Replicates that all have the same small count show no spread, so allow that of a Poisson count of up to one.
    floors = np.sqrt(np.maximum(means, answer.means).clip(1 / replicates, 1) / replicates)
    noises = np.maximum(sigmas * errors, SIGMAS * floors) + answer.doubts
    # Where there should be next to nothing, a share is one of the simulated mean.
    scales = np.where(answer.means >= 1, answer.means, np.maximum(answer.means, means).clip(1e-9))
    columns = (means, answer.means, errors, noises, ALLOWED * np.abs(answer.means), scales, answer.doubts)
    rows = zip(names, *(np.broadcast_to(column, means.shape).ravel().tolist() for column in columns), strict=True)
    return tuple(one for one in (Comparison(*row) for row in rows) if not math.isnan(one.answer))


def with_excuses(
    comparisons: tuple[Comparison, ...], findings: tuple[bz.Finding, ...], model: bz.Model
) -> tuple[Comparison, ...]:
    """Return the comparisons of counts, each with the relative error that the findings excuse in it."""
    return tuple(
        replace(one, warned=excused_share(findings, model, one.quantity.species, one.sign)) for one in comparisons
    )


def classify(comparisons: tuple[Comparison, ...], findings: tuple[bz.Finding, ...]) -> str:
    """Return the outcome of one run."""
    if all(one.is_right for one in comparisons):
        # The allowance for an uncertain standard error guards against a false alarm, and must not make one.
        return RIGHT if not findings else WARNED if any(one.is_off for one in comparisons) else NEEDLESS
    return WARNED if all(one.passed for one in comparisons) else SILENT


@dataclass(frozen=True)
class Verdict:
    """The outcome of one run of a random model."""

    outcome: str
    comparisons: tuple[Comparison, ...] = ()
    findings: tuple[bz.Finding, ...] = ()
    remark: str = ""
    seconds: float = 0.0
    """How long the run at its defaults took."""

    @property
    def worst(self) -> Comparison | None:
        return max(self.comparisons, key=lambda one: (not one.passed, one.miss), default=None)
