"""Factors that tie several species together.

Each concentration is estimated from its own m-th neighbour, and the engine divides out the bias that each
estimate's noise gives the law, measured with a two-point rule. Here we choose m by trying the same recipe.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from brownzyme._kinetics.factoring import Factor, values_of
from brownzyme._kinetics.fit import TOLERANCE, log_estimate

_NEIGHBOURS = (4, 8, 16, 32, 64, 128, 256)
_DRAWS, _POINTS = 512, 48
_HEADROOM = 2.0


@dataclass(frozen=True)
class Joint:
    neighbour: int
    cap: float
    tops: NDArray
    """Each estimate is cut off here."""
    error: float
    variance: float
    """Of F over its mean, in the run."""


@cache
def two_point_rule(neighbour: int) -> tuple[float, float, float]:
    """Two multiples of a concentration, and the first one's weight, with the three moments of ln(estimate)."""
    from scipy.special import polygamma

    deviation = math.sqrt(polygamma(1, neighbour))
    skew = float(-polygamma(2, neighbour)) / deviation**3
    up, down = skew / 2 + math.hypot(1, skew / 2), skew / 2 - math.hypot(1, skew / 2)
    return math.exp(deviation * up), math.exp(deviation * down), -down / (up - down)


@cache
def _noise(neighbour: int, species: int) -> NDArray:
    """Estimates over the true concentration, at quasi-random points."""
    from scipy.special import gammaincinv
    from scipy.stats import qmc

    shares = qmc.Sobol(species, scramble=False).random(_DRAWS) + 0.5 / _DRAWS
    return math.exp(log_estimate(neighbour)) / gammaincinv(neighbour, shares.T)


def joint_draws(factor: Factor, joint: Joint, points: NDArray, volume: float) -> NDArray:
    """Values of F, a row for each point. `points` has a row for each species."""
    up, down, up_weight = two_point_rule(joint.neighbour)
    read = (points * volume >= joint.neighbour)[:, :, None]
    noisy = np.minimum(points[:, :, None] * _noise(joint.neighbour, len(points))[:, None], joint.tops[:, None, None])
    estimates = dict(zip(factor.names, np.where(read, noisy, points[:, :, None]), strict=True))
    with np.errstate(all="ignore"):
        value = plain = values_of(factor.law, estimates)
        for name, is_read in zip(factor.names, read, strict=True):
            above, below = (values_of(factor.law, estimates | {name: estimates[name] * x}) for x in (up, down))
            value = value * np.where(is_read, plain / (up_weight * above + (1 - up_weight) * below), 1.0)
    return np.clip(np.nan_to_num(value), 0, joint.cap)


def fit_joint(factor: Factor, visited: NDArray, lows: NDArray, tops: NDArray, floor: float, volume: float) -> Joint:
    """`visited` holds the run's concentrations, a row for each species."""
    random, count = np.random.default_rng(0), len(tops)
    bottoms = np.maximum(lows, 0.5 / volume)
    spread = bottoms[:, None] * (tops / bottoms)[:, None] ** random.uniform(size=(count, 40 * _POINTS)) ** 0.5
    corners = np.where(random.uniform(size=(count, 256)) < 0.5, lows[:, None], tops[:, None])
    mixed = np.where(random.uniform(size=spread.shape) < 0.3, lows[:, None], spread)
    seen = visited[:, np.linspace(0, visited.shape[1] - 1, _POINTS // 3).astype(int)]
    points = np.floor(np.hstack([seen, spread[:, : 2 * _POINTS // 3]]) * volume + 1e-6) / volume
    points = np.maximum(points, lows[:, None])
    everywhere = values_of(factor.law, dict(zip(factor.names, np.hstack([points, spread, corners, mixed]), strict=True)))
    wanted, peak = everywhere[: points.shape[1]], float(everywhere[np.isfinite(everywhere)].max(initial=0.0))
    if not np.isfinite(wanted[: seen.shape[1]]).all() or not peak:
        return Joint(_NEIGHBOURS[0], math.inf if peak else 0.0, tops, 0.0, 0.0)
    points, wanted, tried = points[:, np.isfinite(wanted)], wanted[np.isfinite(wanted)], []
    for neighbour in _NEIGHBOURS:
        recipe = Joint(neighbour, _HEADROOM * peak, 4 * tops, 0.0, 0.0)
        draws = joint_draws(factor, recipe, points, volume)
        means, run = draws.mean(axis=1), draws[: seen.shape[1]]
        error = float(np.max(np.abs(means - wanted) / np.maximum(wanted, max(floor, 1e-3 * peak))))
        variance = float(np.sum(run.var(axis=1)) / max(np.sum(run.mean(axis=1) ** 2), 1e-300))
        tried.append(Joint(neighbour, recipe.cap, recipe.tops, error, variance))
        if error <= TOLERANCE:
            break
    return next(joint for joint in tried if joint.error <= max(TOLERANCE, 1.25 * min(j.error for j in tried)))
