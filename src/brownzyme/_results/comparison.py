"""Compares two independent results of one model, and tells a difference from their noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from brownzyme._results.data import ResultData
from brownzyme._results.verdict import AVERAGE, COUNT, DEVIATION, EXTENT, Comparison, Quantity

FEWEST_REPLICATES = 4
"""With fewer replicates, a model with two outcomes too often shows one in the first run and the other in the second."""
_FALSE_ALARMS = 1e-3
"""The chance that anything moves by noise alone, shared among all the comparisons."""
_MOMENTS = (0.1, 0.25, 0.5, 1.0)
"""Shares of the run. They lean to its start, since a wrong rate no longer shows once a reaction is over."""


@dataclass(frozen=True)
class _Measured:
    quantity: Quantity
    values: NDArray
    """The value in the first run and in the second, by replicate. It is NaN where a replicate has none."""
    least_variance: float = 0.0


def compare(first: ResultData, second: ResultData, spatial: bool, paired: bool) -> list[Comparison]:
    """Compare every quantity that varies.

    If `paired`, each replicate began from its own state, the same in both runs.
    """
    measured = [*_counts(first, second), *(_extents(first, second) if spatial else ())]
    tested = [(each.quantity, test) for each in measured if (test := _test(each, paired))]
    return [
        Comparison(quantity, one, other, error, -error * float(stdtrit(freedom, _FALSE_ALARMS / 2 / len(tested))))
        for quantity, (one, other, error, freedom) in tested
    ]


def _test(measured: _Measured, paired: bool) -> tuple[float, float, float, int] | None:
    """Return both means, the standard error of their difference, and its degrees of freedom for Student's t."""
    known = np.isfinite(measured.values)
    one, other = measured.values[:, known.all(axis=0)] if paired else map(np.compress, known, measured.values)
    if min(one.size, other.size) < FEWEST_REPLICATES or np.ptp(np.append(one, other)) == 0:
        return None
    if paired:
        freedom, variance = one.size - 1, (one - other).var(ddof=1) / 2
    else:
        freedom = one.size + other.size - 2
        variance = (one.size * one.var() + other.size * other.var()) / freedom
    error = math.sqrt(max(variance, measured.least_variance) * (1 / one.size + 1 / other.size))
    return float(one.mean()), float(other.mean()), error, freedom


def _counts(first: ResultData, second: ResultData) -> Iterator[_Measured]:
    header, request = first._header, first._header.request
    samples = sorted({math.ceil(share * (header.samples - 1)) for share in _MOMENTS})
    for index, point in enumerate(request.points):
        runs = slice(index * request.replicates, (index + 1) * request.replicates)
        for place, region in enumerate([None, *header.regions]):
            for column, species in enumerate(header.species):
                course = np.stack([result._record.counts[runs, :, place, column] for result in (first, second)])
                course[~np.isfinite(course)] = np.nan
                average = course[..., 1:].mean(axis=-1)
                least = _shot_noise(average) / (header.samples - 1)
                yield _Measured(Quantity(AVERAGE, species, region, None, point), average, least)
                if header.samples > 2:
                    for sample in samples:
                        time, values = float(header.times[sample]), course[..., sample]
                        yield _Measured(Quantity(COUNT, species, region, time, point), values, _shot_noise(values))
                if region is None:
                    for sample in samples:
                        quantity = Quantity(DEVIATION, species, None, float(header.times[sample]), point)
                        yield _deviations(quantity, course[..., sample])


def _shot_noise(counts: NDArray) -> float:
    """Return the least variance to believe, since a few small counts may agree by chance: Poisson's, up to one
    molecule."""
    known = np.abs(counts[np.isfinite(counts)])
    return min(float(known.mean()), 1.0) if known.size else 0.0


def _deviations(quantity: Quantity, counts: NDArray) -> _Measured:
    """Return the distances from each run's median, which Brown and Forsythe's test of two spreads compares.

    With two outcomes those distances may all be alike, so they are taken to vary at least as normal ones do.
    """
    distances = np.abs(counts - np.median(counts, axis=1, keepdims=True))
    return _Measured(quantity, distances, max((math.pi / 2 - 1) * float(distances.mean()) ** 2, _shot_noise(counts)))


def _extents(first: ResultData, second: ResultData) -> Iterator[_Measured]:
    request, end = first._header.request, float(first._header.times[-1])
    for index, point in enumerate(request.points):
        for species in first._model_at(0).species:
            values = np.full((2, request.replicates), np.nan)
            for row, result in enumerate((first, second)):
                for replicate in range(request.replicates):
                    if not np.isnan(result._record.counts[index * request.replicates + replicate, -1, 0, 0]):
                        values[row, replicate] = _extent(result.positions(species, replicate=replicate, point=point))
            yield _Measured(Quantity(EXTENT, species, None, end, point), values)


def _extent(positions: NDArray) -> float:
    """Return the mean squared distance from the centroid. It is exactly 0 for copies at one point."""
    return float((positions - positions[0]).var(axis=0, ddof=1).sum()) if len(positions) > 1 else math.nan
