"""The distances from one point to many molecules, in a loop that the compiler vectorises."""

from numpy.typing import NDArray

from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.state.molecules import Molecules
from brownzyme._engines.particles.vectors import Vector, dot, minus, nearest_image


@kernel
def squared_distances(
    molecules: Molecules,
    slot: int,
    n: int,
    point: Vector,
    period: Vector,
    per_period: Vector,
    limit: float,
    out: NDArray,
) -> int:
    """Write the squared distances from a point to `n` molecules in a row, and return how many are below a limit."""
    x, y, z = molecules.x[slot:], molecules.y[slot:], molecules.z[slot:]
    close = 0
    for i in range(n):
        step = nearest_image(minus((x[i], y[i], z[i]), point), period, per_period)
        out[i] = dot(step, step)
        close += out[i] < limit
    return close
