"""Steady states of Gaussian steps on a half-line, which turn physical constants into rules for one time step.

Lengths are in units of the rms step s = sqrt(2 D dt), unless a function says otherwise.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from brownzyme._tables.encounters import RADIUS_SPAN, RADIUS_STEPS

_DEPTH = 10.0  # beyond this, the solution is flat to 1e-9
_LIKELIEST = 0.9  # chance of passing a membrane at a hit. Towards 1, kappa grows without bound
_Kernel = Callable[[NDArray, NDArray], NDArray]


@cache
def _rule() -> tuple[NDArray, NDArray]:
    return np.polynomial.legendre.leggauss(40)


def _nodes(low: float, high: float) -> tuple[NDArray, NDArray]:
    nodes, weights = _rule()
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


def _gaussian(x: NDArray) -> NDArray:
    return np.exp(-x * x / 2) / math.sqrt(2 * math.pi)


def _far_value(kernel: _Kernel, start: float, source: Callable[[NDArray], NDArray]) -> float:
    """Return v(∞), where v(x) = source(x) + the integral from `start` of kernel(x, y) v(y), by Nyström's method."""
    x, weights = _nodes(start, start + _DEPTH)
    tail, tail_weights = _nodes(start + _DEPTH, start + 2 * _DEPTH)
    matrix = kernel(x[:, None], x) * weights
    matrix[:, -1] += kernel(x[:, None], tail) @ tail_weights
    return float(np.linalg.solve(np.eye(x.size) - matrix, source(x))[-1])


def smoluchowski_share(tested: float) -> float:
    """Return a / b, where a is Smoluchowski's radius for pairs that react if they end a step within b = `tested`.

    This is the problem of Andrews and Bray (2004).

    With w = r g(r), a step is an odd convolution, w is zeroed below b, and far away w = r - a. We solve for w - r.
    """

    def odd(x: NDArray, y: NDArray) -> NDArray:
        return -_gaussian(x - y) * np.expm1(-2 * x * y)

    inner, weights = _nodes(max(tested - _DEPTH, 0.0), tested)
    return _far_value(odd, tested, lambda x: odd(x[:, None], inner) @ (weights * inner)) / tested


_LOG_RATIOS = np.linspace(-RADIUS_SPAN, RADIUS_SPAN, 2 * RADIUS_SPAN * RADIUS_STEPS + 1)


@cache
def radius_table() -> NDArray:
    """Return ln(a / b) against ln(b / s)."""
    curve = np.polynomial.Chebyshev.interpolate(
        lambda logs: np.log([smoluchowski_share(math.exp(x)) for x in logs]), 90, (-RADIUS_SPAN, RADIUS_SPAN)
    )
    return curve(_LOG_RATIOS)


def tested_radius(smoluchowski: float, spread: float) -> float:
    """Return the radius b to test at the rms step s = `spread`, for Smoluchowski's radius a. All are in µm.

    It solves a = b x `smoluchowski_share`(b / s). At long steps the sphere is refilled each time, so that k dt = 4 π b³
    / 3 and b = s (3 a / 2 s)^(1/3). At short ones, b = a + 0.583 s.
    """
    table, ratio = radius_table(), smoluchowski / spread
    reached = _LOG_RATIOS + table
    if ratio <= math.exp(reached[0]):
        return spread * (1.5 * ratio) ** (1 / 3)
    if ratio >= math.exp(reached[-1]):
        return smoluchowski - math.expm1(table[-1]) * math.exp(RADIUS_SPAN) * spread
    return spread * math.exp(np.interp(math.log(ratio), reached, _LOG_RATIOS))


@cache
def _membrane_table() -> tuple[NDArray, NDArray]:
    """Return sums q of a membrane's two probabilities of passing, and the sum of the two kappas that each gives.

    Under a steady flux, the density's odd part tends to x + D / (P_in + P_out).
    """
    chances = np.linspace(0, 2, 161)[1:-1]
    y, weights = _nodes(0.0, _DEPTH)

    def offset(q: float) -> float:
        return _far_value(
            lambda x, y: _gaussian(x - y) + (1 - q) * _gaussian(x + y),
            0.0,
            lambda x: (2 - q) * _gaussian(x[:, None] + y) @ (weights * y),
        )

    return chances, math.sqrt(math.pi / 2) / np.array([offset(q) for q in chances])


@cache
def membrane_table() -> NDArray:
    """Return 1 / q - 1 / kappa, which is nearly constant, against kappa / (1 + kappa).

    A membrane that is seldom crossed has q = kappa = P sqrt(π dt / D).
    """
    chances, kappas = _membrane_table()
    return np.interp(np.linspace(0, 1, 129), kappas / (1 + kappas), 1 / chances - 1 / kappas)


def crossing_constant(forward: float, backward: float, diffusion: float) -> float:
    """Return kappa = (P_in + P_out) sqrt(π / 2) / D, in 1/µm, for a membrane with those permeabilities.

    Times a substep's rms displacement it is P sqrt(π dt / D), which is the probability of passing the membrane at a hit
    as long as that is small (Erban and Chapman, 2007).
    """
    return (forward + backward) * math.sqrt(math.pi / 2) / diffusion


def longest_crossing(forward: float, backward: float, diffusion: float) -> float:
    """Return the longest rms step, in µm, at which a probability of passing can give each permeability, in µm/s.

    At that step the chance of passing is the largest that is allowed. Equal permeabilities have equal chances, which
    stay under 1 at any step.
    """
    if forward == backward:
        return math.inf
    chances, kappas = _membrane_table()
    kappa = float(np.interp(_LIKELIEST * (forward + backward) / max(forward, backward), chances, kappas))
    return kappa / crossing_constant(forward, backward, diffusion)
