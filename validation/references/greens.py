"""The Green's function of diffusion in a box with reflecting or periodic walls, in two or three dimensions.

It is a product over the axes. Along each axis it is a sum over images at short times, and over eigenfunctions at long
times. It depends on the diffusion coefficient D and the time t only through u = D t, in µm². Lengths are in µm.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import product

import numpy as np
from scipy.special import ndtr, roots_legendre

from brownzyme._model.geometry.shapes import Floats

Interval = tuple[float, float]
Block = tuple[Interval, ...]
"""A uniform distribution between two bounds on each axis. Equal bounds make it a plane, a line or a point."""
Distribution = tuple[tuple[float, Block], ...]
"""A probability distribution of positions: blocks, with weights that add up to 1."""

SPREADS = np.geomspace(1e-14, 1e3, 3401)
"""The values of u = D t (µm²) at which the Green's function is tabulated. They suit boxes of 0.1 to 10 µm."""
_EIGENFUNCTIONS_FROM = 0.01  # u / L^2. On either side of it, the terms that are left out are below 1e-40
_MODES, _IMAGES = 32, 2


@dataclass(frozen=True)
class Box:
    """A box from the origin."""

    sides: tuple[float, ...]
    periodic: bool = False

    @property
    def volume(self) -> float:
        return math.prod(self.sides)

    def density(self, start: Distribution, end: Distribution) -> Floats:
        """Return the probability density (1/µm^d) of a molecule from `start`, averaged over `end`, at `SPREADS`."""
        total = np.zeros(SPREADS.size)
        for (first_weight, first), (second_weight, second) in product(start, end):
            axes = [_along_axis(*axis, self.periodic) for axis in zip(first, second, self.sides, strict=True)]
            total += first_weight * second_weight * np.prod(axes, axis=0)
        return total


def at_spread(table: Floats, spreads: Floats) -> Floats:
    """Return a table over `SPREADS` at other values of u = D t."""
    return np.interp(np.log(np.maximum(spreads, SPREADS[0])), np.log(SPREADS), table)


def point(position: tuple[float, ...]) -> Distribution:
    return ((1.0, tuple((x, x) for x in position)),)


@cache
def gauss_legendre(order: int) -> tuple[Floats, Floats]:
    """Return the nodes and the weights of the rule on [-1, 1]."""
    return roots_legendre(order)


def quadrature(block: Block, order: int) -> Iterator[tuple[float, Distribution]]:
    """Yield the weights and the points of the Gauss-Legendre rule for an average over a block."""
    nodes, weights = gauss_legendre(order)
    axes = [
        list(zip(weights / 2, low + (high - low) * (nodes + 1) / 2, strict=True)) if high > low else [(1.0, low)]
        for low, high in block
    ]
    for choice in product(*axes):
        yield math.prod(weight for weight, _ in choice), point(tuple(x for _, x in choice))


@lru_cache(maxsize=256)
def _along_axis(start: Interval, end: Interval, length: float, periodic: bool) -> Floats:
    early = _EIGENFUNCTIONS_FROM * length**2 > SPREADS
    by_images = _by_images(start, end, length, periodic, SPREADS[early])
    return np.concatenate([by_images, _by_eigenfunctions(start, end, length, periodic, SPREADS[~early])]).clip(0)


def _by_images(start: Interval, end: Interval, length: float, periodic: bool, spreads: Floats) -> Floats:
    """Return the sum of the free Gaussians, of variance 2 u, from all images of the start."""
    originals, period = ([start], length) if periodic else ([start, (-start[1], -start[0])], 2 * length)
    shifts = period * np.arange(-_IMAGES, _IMAGES + 1)
    deviations = np.sqrt(2 * spreads)
    images = [(low + shift, high + shift) for low, high in originals for shift in shifts]
    return np.sum([_mean_gaussian(image, end, deviations) for image in images], axis=0)


def _mean_gaussian(first: Interval, second: Interval, deviations: Floats) -> Floats:
    """Return the normal density of y - x, averaged over x in the first interval and y in the second.

    Each average over an interval is a difference of antiderivatives, divided by the interval's width.
    """
    if sum(second) > sum(first):
        first, second = second, first  # The antiderivatives vanish for y < x, so their differences keep their digits.
    terms, integrations = [(1.0, 0.0)], 0
    for low, high in (second, (-first[1], -first[0])):
        ends = [(1 / (high - low), high), (-1 / (high - low), low)] if high > low else [(1.0, low)]
        terms = [(weight * factor, distance + x) for weight, distance in terms for factor, x in ends]
        integrations += high > low
    total = np.zeros(deviations.size)
    for weight, distance in terms:
        z = distance / deviations
        normal = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        total += weight * (normal / deviations, ndtr(z), deviations * (z * ndtr(z) + normal))[integrations]
    return total


def _by_eigenfunctions(start: Interval, end: Interval, length: float, periodic: bool, spreads: Floats) -> Floats:
    """Return (1 + 2 Σ a_n exp(-q_n² u)) / L, where a_n is the product of the two intervals' means of mode n."""
    waves = np.arange(1, _MODES + 1) * math.pi / length * (2 if periodic else 1)
    widths = np.prod([np.sinc(waves * (high - low) / (2 * math.pi)) for low, high in (start, end)], axis=0)
    first, second = waves * sum(start) / 2, waves * sum(end) / 2
    amplitudes = widths * (np.cos(first - second) if periodic else np.cos(first) * np.cos(second))
    return (1 + 2 * np.exp(-np.outer(spreads, waves**2)) @ amplitudes) / length
