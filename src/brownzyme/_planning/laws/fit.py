"""Finds F >= 0 of the m-th neighbour's volume whose mean is a given function g of one concentration.

That volume is Gamma(m) with the concentration as its rate, so the mean is a convolution in ln(volume):

    g(c) = the integral over v of F(v) c^m v^(m-1) exp(-c v) / (m - 1)!

with c in molecules/µm³ and v in µm³. F has the units of g. Kearney and Flegg solve this for m = 1 and a saturating g.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._tables.reactions import CURVE_STEPS

Law = Callable[[NDArray], NDArray]
TOLERANCE = 0.003
"""A fit may be off by this share of g, or of the floor where g is smaller."""
_NEIGHBOURS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256)
_HEADROOM = 2.5  # of max F over max g
_SMOOTHING = (3e-2, 5e-3)  # less would allow a nearer neighbour, at the price of a ringing F
_NEARLY_BEST = 1.25  # times the least error. A farther neighbour costs time and resolution, so it must gain more
_THRESHOLD = 0.1  # an error that only a law with a jump has; its floor is then raised to this share of its peak


@dataclass(frozen=True)
class Target:
    law: Law
    low: float
    """The least concentration that one molecule gives, or below which the law is not followed."""
    top: float
    floor: float
    truncated: bool
    """Whether `low` is such a limit."""


@dataclass(frozen=True)
class Curve:
    """F on a grid of ln(volume), flat beyond both ends."""

    neighbour: int
    log_volume: float
    values: NDArray
    error: float = 0.0
    closed: bool = False

    @property
    def logs(self) -> NDArray:
        return self.log_volume + np.arange(self.values.size) / CURVE_STEPS

    def at(self, log_volumes: NDArray) -> NDArray:
        place = np.clip((log_volumes - self.log_volume) * CURVE_STEPS, 0, self.values.size - 1.000001)
        row = place.astype(np.intp)
        return self.values[row] + (place - row) * np.diff(self.values)[row]

    def mean(self, concentrations: NDArray, power: int = 1) -> NDArray:
        offsets = _log_grid(self.neighbour, 1.0, 1.0)[:: max(1, int(16 / math.sqrt(self.neighbour)))]
        weights = _kernel(self.neighbour, np.ones(1), offsets)[0]
        return self.at(offsets - np.log(np.maximum(concentrations, 1e-300))[..., None]) ** power @ weights


def log_estimate(neighbour: int) -> float:
    """Return the mean of ln(concentration x the volume out to the m-th neighbour), which is the digamma function at
    m."""
    return sum(1 / j for j in range(1, neighbour)) - np.euler_gamma


def _log_grid(neighbour: int, low: float, top: float) -> NDArray:
    """Return ln(volume) on a grid that covers all but about 1e-6 of the volumes at concentrations from `low` to
    `top`."""
    root = math.sqrt(neighbour)
    first = math.log(neighbour / top) - 4.5 / root - 10 / neighbour
    last = math.log((neighbour + 5 * root + 10) / low)
    return first + np.arange(math.ceil((last - first) * CURVE_STEPS) + 1) / CURVE_STEPS


def _kernel(neighbour: int, concentrations: NDArray, logs: NDArray) -> NDArray:
    scaled = np.log(concentrations / neighbour)[:, None] + logs
    density = np.exp(np.maximum(neighbour * (scaled + 1 - np.exp(np.minimum(scaled, 50))), -80))
    return density / density.sum(axis=1, keepdims=True)


def closed_form(target: Target) -> Curve | None:
    """Return F = g(0) + (alpha - g(0)) exp(-K v) for the nearest neighbour, if g = alpha + beta / (K + c), or else
    None."""
    c = np.geomspace(target.low / 1e3, target.top * 1e6, 200)
    g, start = target.law(c), float(target.law(np.zeros(1))[0])
    with np.errstate(all="ignore"):
        rise = g - start
        middle = int(np.argmin(np.abs(rise - rise[-1] / 2)))
        # c / rise is a straight line in c.
        (near, far), (u, v) = c[[middle, -1]], (c / rise)[[middle, -1]]
        height = (far - near) / (v - u)
        half = u * height - near
        end = 0.0 if abs(start + height) < 1e-9 * abs(start) else start + height
        exact = np.all(np.abs((start * half + end * c) / (half + c) - g) <= 1e-7 * np.abs(g) + 1e-12 * abs(height))
    # Rounding makes a straight line look as if it saturated very far away.
    if not (exact and 0 < half < 100 * target.top and start >= 0 and end >= 0):
        return None
    logs = _log_grid(1, min(target.low, half), max(target.top, half))
    saturation = -np.expm1(-half * np.exp(logs))
    return Curve(1, float(logs[0]), start * saturation + end * np.exp(-half * np.exp(logs)), closed=True)


def fit(target: Target, fewest: int = 1) -> Curve:
    """Return the curve of the nearest neighbour that meets the tolerance, or else of the nearest that is almost the
    best."""
    curves = []
    for neighbour in _NEIGHBOURS[_NEIGHBOURS.index(fewest) :]:
        curves.append(_fit_with(target, neighbour, None))
        if curves[-1].error <= TOLERANCE:
            return curves[-1]
    best = min(curve.error for curve in curves)
    c = np.geomspace(target.low, target.top, 2000)
    g = target.law(c)
    if best > _THRESHOLD and target.floor < _THRESHOLD * g.max():
        # At a threshold no neighbour is accurate beside so small a floor. The error is still stated against it.
        curve = fit(replace(target, floor=10 * target.floor), fewest)
        errors = (np.abs(curve.mean(c) - g) / np.maximum(g, target.floor))[c >= target.low * curve.neighbour]
        return replace(curve, error=min(float(errors.max(initial=curve.error)), 1.0))
    return next(curve for curve in curves if curve.error <= _NEARLY_BEST * best)


def refit(curve: Curve, target: Target) -> Curve:
    """Return a curve for the same neighbour, for a target that differs slightly from the curve's own."""
    return replace(_fit_with(target, curve.neighbour, curve), closed=curve.closed)


def _fit_with(target: Target, neighbour: int, start: Curve | None) -> Curve:
    """Return F as a first guess times a non-negative spline, which is as smooth as the tolerance allows."""
    from scipy.optimize import nnls

    # With fewer than m molecules the law itself is used, so no lower concentration is ever read.
    low = min(target.low if target.truncated else target.low * neighbour, target.top / 2)
    spacing = min(0.5, 0.8 / math.sqrt(neighbour))
    c = np.geomspace(low, target.top, math.ceil(3 * math.log(target.top / low) / spacing) + 2)
    g = target.law(c)
    logs = start.logs if start else _log_grid(neighbour, low, target.top)
    if not g.max() > 0:
        return Curve(neighbour, 0.0, np.zeros(2))
    estimates = np.exp(log_estimate(neighbour) - logs)
    if start:
        guess = start.values
    else:
        # Past the range, the law is followed for as long as it is tame.
        inside = target.law(np.clip(estimates, low, target.top))
        beyond = np.nan_to_num(target.law(estimates), nan=-1.0)
        guess = np.where(beyond >= 0, np.minimum(beyond, 0.8 * _HEADROOM * g.max()), inside) + 0.01 * target.floor
    # The spline is flat where the data say little.
    ends = log_estimate(neighbour) - np.log([target.top, low]) + np.array([-1, 1]) * 2 / math.sqrt(neighbour)
    place = (np.clip(logs, *ends) - ends[0]) / spacing
    basis = _cubic_bump(place[:, None] + 1 - np.arange(math.ceil(place.max()) + 3)) * guess[:, None]
    scale = np.maximum(g, target.floor)
    design = _kernel(neighbour, c, logs) @ basis / scale[:, None]
    differences = np.diff(np.eye(basis.shape[1]), axis=0)
    ceiling, best = 1.2 * start.values.max() if start else _HEADROOM * g.max(), None
    for smoothing in _SMOOTHING:
        matrix = np.vstack([design, smoothing * differences])
        wanted = np.concatenate([g / scale, np.zeros(len(differences))])
        weights = np.linalg.solve(matrix.T @ matrix + 1e-14 * np.eye(basis.shape[1]), matrix.T @ wanted)
        if weights.min() < 0:
            weights = nnls(matrix, wanted, maxiter=50 * len(wanted))[0]
        curve = Curve(neighbour, float(logs[0]), np.minimum(basis @ weights, ceiling))
        curve = replace(curve, error=_worst_error(curve, target, c))
        best = curve if best is None or curve.error < 0.9 * best.error else best
        if not TOLERANCE / 3 < curve.error < (20 * TOLERANCE if neighbour < 64 else math.inf):
            break
    assert best is not None
    return best


def _worst_error(curve: Curve, target: Target, c: NDArray) -> float:
    """Return the largest relative error, also between the fitted concentrations, where the law may have a kink."""
    from scipy.interpolate import CubicSpline

    fine = np.geomspace(c[0], c[-1], 16 * (c.size - 1) + 1)
    g = target.law(fine)
    means = CubicSpline(np.log(c), curve.mean(c))(np.log(fine))
    return float(np.nanmax(np.abs(means - g) / np.maximum(g, target.floor)))


def _cubic_bump(x: NDArray) -> NDArray:
    outer = np.maximum(2 - np.abs(x), 0)
    inner = np.maximum(1 - np.abs(x), 0)
    return (outer * outer * outer - 4 * inner * inner * inner) / 6
