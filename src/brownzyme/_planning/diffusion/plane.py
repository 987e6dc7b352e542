"""Steady states of Gaussian steps in a plane, and across a layer. Lengths are in units of the rms step s.

Both rest on the sum, over all later steps, of the probability density of going from one place to another. That sum is
infinite in one and two dimensions, but its change with the distance is not. The infinite part is one number, which the
size of the space or the age of the pair makes finite.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._tables.encounters import RADIUS_SPAN, RADIUS_STEPS

OVERSHOOT = 0.5825971579390107
"""-zeta(1/2) / sqrt(2 π): how far behind an absorbing edge Gaussian steps behave as if it lay (Siegmund, 1979)."""
_LOG_RATIOS = np.linspace(-RADIUS_SPAN, RADIUS_SPAN, 2 * RADIUS_SPAN * RADIUS_STEPS + 1)
_WIDE = 12.0  # beyond this radius, a disc's edge is as good as straight
_SHIFT = 3.0  # any constant that keeps the equations regular. It drops out
_FAR = 8.0  # from this distance on, the sum along a line falls by exactly the distance


_rule = cache(np.polynomial.legendre.leggauss)


def _nodes(low: float, high: float, count: int) -> tuple[NDArray, NDArray]:
    nodes, weights = _rule(count)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


@cache
def _waves() -> tuple[NDArray, NDArray]:
    """Return wave numbers q, with weights that hold the sum over steps of exp(-n q² / 2)."""
    q, weights = _nodes(0.0, 8.0, 160)
    return q, weights / np.expm1(q * q / 2)


def _resistance(kernel: NDArray, weights: NDArray) -> float:
    """Return 1 / (the integral of u), where (1 + kernel) u = 1."""
    survivors = np.linalg.solve(np.eye(weights.size) + (kernel + _SHIFT) * weights, np.ones(weights.size))
    return float(1 / (weights @ survivors) - _SHIFT)


def _disc_resistance(radius: float) -> float:
    """Return the resistance R of a disc of that radius, which takes every molecule that ends a step in it.

    The molecules' steady density u just before a test solves u + (the sum over later steps) * u = 1 on the disc. The
    sum is counted from its value at zero distance, so R = 1 / (the integral of u) leaves out the returns W.
    """
    from scipy.special import j0

    (r, weights), (q, spectrum) = _nodes(0.0, radius, 40), _waves()
    rings, spectrum = j0(np.outer(r, q)), spectrum * q / (2 * math.pi)
    return _resistance((rings * spectrum) @ rings.T - spectrum.sum(), 2 * math.pi * r * weights)


@cache
def disc_table() -> NDArray:
    """Return R(b) - 1 / (π b²) against ln(b), where a disc that is tested once in a step has 1 / k = R / 2D + W.

    R is its resistance, and W is the sum of returns of `reactions/surface_pair.py`.
    """
    radii, wide = np.exp(_LOG_RATIOS), math.log(_WIDE)
    curve = np.polynomial.Chebyshev.interpolate(
        lambda logs: np.array([_disc_resistance(b) - 1 / (math.pi * b * b) for b in np.exp(logs)]), 40, (-4, wide)
    )
    far = _disc_resistance(_WIDE) - np.log((np.maximum(radii, _WIDE) - OVERSHOOT) / (_WIDE - OVERSHOOT)) / math.pi
    return np.where(radii < _WIDE, curve(_LOG_RATIOS.clip(-4, wide)), far - 1 / (math.pi * radii**2))


def disc_radius(resistance: float) -> float:
    """Return the radius b of the disc that has the resistance R."""
    table = disc_table() + np.exp(-2 * _LOG_RATIOS) / math.pi
    if resistance >= table[0]:
        return 1 / math.sqrt(math.pi * resistance)
    if resistance <= table[-1]:
        return math.exp(min(RADIUS_SPAN + math.pi * (table[-1] - resistance), 700))
    return math.exp(np.interp(-math.asinh(resistance), -np.arcsinh(table), _LOG_RATIOS))


def disc_resistance(radius: float) -> float:
    """Return the resistance R of a disc of radius b."""
    at = min(math.log(radius), RADIUS_SPAN)
    beyond = (math.log(radius) - at) / math.pi
    return float(np.interp(at, _LOG_RATIOS, disc_table())) + math.exp(-2 * at) / math.pi - beyond


@cache
def _line_table() -> tuple[NDArray, NDArray]:
    distances, (q, spectrum) = np.linspace(0, _FAR, 1025), _waves()
    return distances, -OVERSHOOT - (1 - np.cos(np.outer(distances, q))) @ spectrum / math.pi


def _beside_wall(first: NDArray, second: NDArray) -> NDArray:
    """Return the sum over steps from one depth to another, less the integral over time from the wall to the wall."""
    apart = np.abs([first[:, None] - second, first[:, None] + second])
    return np.where(apart < _FAR, np.interp(apart, *_line_table()), -apart).sum(axis=0)


def layer_returns(depth: float) -> float:
    """Return D / (kappa s) - 1 / 2b, for a layer of depth b that takes all its molecules once in a step.

    If it takes each with the chance p, the last term has p b, and the rest is the same to about 1e-3.
    """
    z, weights = _nodes(0.0, depth, 12)
    return (_resistance(_beside_wall(z, z), weights) - 1 / depth) / 2 if depth > 1e-4 else -OVERSHOOT


def layer_depth(kappa: float) -> float:
    """Return the depth b that gives kappa s / D with p = 1. It is under 1, where a layer takes all that arrives."""
    from scipy.optimize import brentq

    return (
        float(brentq(lambda b: 2 * b * (1 - kappa * layer_returns(b)) - kappa, 0.0, 1.0, xtol=1e-300, rtol=1e-10))
        if kappa
        else 0.0
    )


class Removal(NamedTuple):
    """The depths at which a layer or a hemisphere takes its molecules. A large hemisphere takes them at its rim."""

    radius: float
    layer: bool

    def density(self, z: NDArray) -> NDArray:
        b, core = self.radius, max(self.radius - 1, 0)
        return np.full(z.size, 1 / b) if self.layer else 1.5 * (b * b - np.maximum(z, core) ** 2) / (b**3 - core**3)

    @property
    def shares(self) -> tuple[NDArray, NDArray]:
        z, weights = _nodes(0.0, self.radius, 24)
        return z, weights * self.density(z) / (weights @ self.density(z))


def interplay(own: Removal, other: Removal) -> float:
    """Return x, where one sink is too fast by the share x kappa s / D because another of reactivity kappa is beside it.

    A sink that acts once in a step and at some depth competes less than one in the wall does. But both may want the
    same molecule.
    """
    (z, shares), (other_z, other_shares) = own.shares, other.shares
    both, weights = _nodes(0.0, min(own.radius, other.radius), 24)
    clashes = weights @ (own.density(both) * other.density(both))
    return -float(shares @ _beside_wall(z, other_z) @ other_shares + clashes / 2) / 2


def missed_at_birth(own: Removal) -> float:
    """Return x, where a sink takes a molecule from the wall before its first test with the probability x kappa s /
    D."""
    z, shares = own.shares
    return -float(shares @ _beside_wall(z, np.zeros(1))[:, 0]) / 2
