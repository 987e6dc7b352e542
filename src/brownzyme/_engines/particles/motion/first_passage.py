"""First passage from a sphere of radius R, for a molecule that starts at its centre. Times are tau = D t / R²."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.state.random import Random, direction, normal, normal_vector, uniform
from brownzyme._engines.particles.vectors import Vector, norm, scaled

_SPAN, _STEPS = 7, 128  # of the table over a normal number, which covers every one that we draw
_LATE = 0.2  # from here on the series of modes converges faster than that of images


@cache
def exit_time_table() -> NDArray:
    """Return the exit time against the normal number that has the same quantile. It interpolates to 1e-5."""
    from scipy.special import ndtri

    tau = np.geomspace(0.005, 4, 8000)[:, None]
    n = np.arange(1, 7)
    gone = 2 / np.sqrt(np.pi * tau[:, 0]) * np.exp(-((2 * n - 1) ** 2) / (4 * tau)).sum(axis=1)
    inside = 2 * ((-1.0) ** (n + 1) * np.exp(-(n**2) * np.pi**2 * tau)).sum(axis=1)
    early = tau[:, 0] < _LATE
    normals = np.concatenate([ndtri(gone[early]), -ndtri(inside[~early])])
    return np.interp(np.linspace(-_SPAN, _SPAN, 2 * _SPAN * _STEPS + 1), normals, tau[:, 0])


@kernel
def exit_time(random: Random, table: NDArray) -> float:
    """Return a random time at which the molecule first reaches the sphere."""
    at = (normal(random) + _SPAN) * _STEPS
    row = int(at)
    return table[row] + (at - row) * (table[row + 1] - table[row])


@kernel
def position_inside(random: Random, tau: float) -> Vector:
    """Return a random position in the unit sphere of a molecule that has not left it by `tau`, by exact rejection."""
    while tau < _LATE:
        # A free step is kept with the probability that its path stayed inside: the image series over its first term.
        point = scaled(math.sqrt(2 * tau), normal_vector(random))
        r = norm(point)
        if r < 1:
            survival = 1.0
            for image in range(1, 4):
                if image * (image - r) < 25 * tau:
                    survival += (r + 2 * image) / r * math.exp(-image * (image + r) / tau)
                    survival += (r - 2 * image) / r * math.exp(-image * (image - r) / tau)
            if uniform(random) < survival:
                return point
    second, third = 2 * math.exp(-3 * math.pi**2 * tau), 3 * math.exp(-8 * math.pi**2 * tau)
    while True:
        r = uniform(random)
        sine, cosine = math.sin(math.pi * r), math.cos(math.pi * r)
        density = r * sine * (1 + 2 * second * cosine + third * (4 * cosine * cosine - 1))
        if 0.59 * uniform(random) < density:  # The density peaks at 0.5793, or just under that.
            return scaled(r, direction(random))
