"""Factors that tie several species together.

Each concentration is estimated from its own m-th neighbour, and the engine divides out the bias that each
estimate's noise gives the law, measured with a two-point rule. Here we choose m by trying the same recipe.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from brownzyme._planning.laws.factoring import Factor, values_of
from brownzyme._planning.laws.fit import TOLERANCE, log_estimate

_NEIGHBOURS = (4, 8, 16, 32, 64, 128, 256)
_DRAWS, _POINTS = 512, 48  # quasi-random draws at each of so many concentrations, to try a recipe
_HEADROOM = 2.0  # of the cap over the law's peak. Each multiple costs as many more proposals


@dataclass(frozen=True)
class Joint:
    neighbour: int
    cap: float
    tops: NDArray
    """Each estimate is cut off here."""
    error: float
    variance: float
    """The variance of (F / its mean) in the run."""


@cache
def two_point_rule(neighbour: int) -> tuple[float, float, float]:
    """Return two multiples of a concentration and the first one's weight, which give three moments of ln(estimate)."""
    from scipy.special import polygamma

    deviation = math.sqrt(polygamma(1, neighbour))
    skew = float(-polygamma(2, neighbour)) / deviation**3
    up = skew / 2 + math.hypot(1, skew / 2)
    down = skew / 2 - math.hypot(1, skew / 2)
    return math.exp(deviation * up), math.exp(deviation * down), -down / (up - down)


@cache
def _noise(neighbour: int, species: int) -> NDArray:
    """Return (estimate / true concentration) for each species, at quasi-random points."""
    from scipy.special import gammaincinv
    from scipy.stats import qmc

    shares = qmc.Sobol(species, scramble=False).random(_DRAWS) + 0.5 / _DRAWS
    return math.exp(log_estimate(neighbour)) / gammaincinv(neighbour, shares.T)


def joint_draws(factor: Factor, joint: Joint, points: NDArray, volume: float) -> NDArray:
    """Return F = g(e) x the product over species of g(e) / E[g(e with that species' noise)], at noisy estimates e.

    There is a row for each point. `points` has a row for each species.
    """
    up, down, up_weight = two_point_rule(joint.neighbour)
    read = (points * volume >= joint.neighbour)[:, :, None]
    noisy = np.minimum(points[:, :, None] * _noise(joint.neighbour, len(points))[:, None], joint.tops[:, None, None])
    estimates = dict(zip(factor.names, np.where(read, noisy, points[:, :, None]), strict=True))
    with np.errstate(all="ignore"):
        plain = values_of(factor.law, estimates)
        value = plain.copy()
        for name, rows in zip(factor.names, read[:, :, 0], strict=True):
            if rows.any():
                some = {other: table[rows] for other, table in estimates.items()}
                above, below = (values_of(factor.law, some | {name: some[name] * x}) for x in (up, down))
                value[rows] *= plain[rows] / (up_weight * above + (1 - up_weight) * below)
    return np.clip(np.nan_to_num(value), 0, joint.cap)


def _spread(lows: NDArray, tops: NDArray, volume: float) -> NDArray:
    """Return whole counts all over a range, and then on its faces and corners."""
    random, shape = np.random.default_rng(0), (len(tops), 40 * _POINTS)
    bottoms = np.maximum(lows, 0.5 / volume)[:, None]
    inside = bottoms * (tops[:, None] / bottoms) ** random.uniform(size=shape) ** 0.5
    faces = np.choose(random.choice(3, shape), [lows[:, None], tops[:, None], inside])
    return np.maximum(np.floor(np.hstack([inside, faces]) * volume + 1e-6) / volume, lows[:, None])


def largest(factor: Factor, lows: NDArray, tops: NDArray, volume: float) -> float:
    values = values_of(factor.law, dict(zip(factor.names, _spread(lows, tops, volume), strict=True)))
    return float(values[np.isfinite(values)].max(initial=0.0))


def fit_joint(
    factor: Factor, visited: NDArray, lows: NDArray, tops: NDArray, floor: float, volume: float, fewest: int
) -> Joint:
    """Return the nearest neighbour that gives a factor well enough. Its cap is infinite if the run meets a pole.

    `visited` holds the run's concentrations, with a row for each species.
    """
    seen = visited[:, np.linspace(0, visited.shape[1] - 1, _POINTS // 3).astype(int)]
    seen = np.maximum(np.floor(seen * volume + 1e-6) / volume, lows[:, None])
    points = np.hstack([seen, _spread(lows, tops, volume)[:, : 2 * _POINTS // 3]])
    wanted = values_of(factor.law, dict(zip(factor.names, points, strict=True)))
    peak = max(largest(factor, lows, tops, volume), float(np.nan_to_num(wanted, posinf=0.0).max()))
    if not np.isfinite(wanted[: seen.shape[1]]).all() or not peak:
        return Joint(_NEIGHBOURS[0], math.inf if peak else 0.0, tops, 0.0, 0.0)
    points = points[:, np.isfinite(wanted)]
    wanted = wanted[np.isfinite(wanted)]
    tried = []
    for neighbour in (m for m in _NEIGHBOURS if m >= fewest):
        recipe = Joint(neighbour, _HEADROOM * peak, 4 * tops, 0.0, 0.0)
        draws = joint_draws(factor, recipe, points, volume)
        means, run = draws.mean(axis=1), draws[: seen.shape[1]]
        error = float(np.max(np.abs(means - wanted) / np.maximum(wanted, max(floor, 1e-3 * peak))))
        variance = float(np.sum(run.var(axis=1)) / max(np.sum(run.mean(axis=1) ** 2), 1e-300))
        tried.append(Joint(neighbour, recipe.cap, recipe.tops, error, variance))
        if error <= TOLERANCE:
            break
    return next(joint for joint in tried if joint.error <= max(TOLERANCE, 1.25 * min(j.error for j in tried)))
