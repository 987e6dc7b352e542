"""Which compartment and which regions hold a point."""

from brownzyme._compiled.kernels import inlined, kernel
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


@kernel
def in_place(space: Geometry, inside: int, outside: int, point: Vector) -> bool:
    """Return whether a point is in one shape and not in another. Either may be -1, for none."""
    if inside >= 0 and not holds(space, space.shapes[inside], point):
        return False
    return outside < 0 or not holds(space, space.shapes[outside], point)


@inlined
def region_count(space: Geometry) -> int:
    return space.shapes.size - space.frame.compartments


@inlined
def is_counted(space: Geometry, region: int) -> bool:
    """Return whether a region has no membrane, so that its molecules must be counted one by one."""
    return space.shapes[space.frame.compartments + region].is_counted


@inlined
def in_region(space: Geometry, region: int, point: Vector) -> bool:
    return holds(space, space.shapes[space.frame.compartments + region], point)
