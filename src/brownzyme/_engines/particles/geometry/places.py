"""Which compartment holds a point."""

from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.shapes import holds
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables.geometry import Geometry


@kernel
def locate(space: Geometry, point: Vector) -> int:
    """Return the compartment that holds a point, or -1 outside the space."""
    for compartment in range(space.frame.compartments - 1, -1, -1):
        if holds(space, space.shapes[compartment], point):
            return compartment
    return -1
