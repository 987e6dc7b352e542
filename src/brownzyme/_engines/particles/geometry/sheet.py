"""What a molecule sees in a sheet. Its obstacles hide as those of a volume do, and only the measure is an area."""

from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.solids.overlap import disc_in_solid
from brownzyme._engines.particles.geometry.solids.volume_view import can_meet, holds_midpoint, in_sight, measure_hidden
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables.geometry import Geometry

__all__ = ["can_meet", "holds_midpoint", "in_sight", "measure_hidden", "measure_within"]


@kernel
def measure_within(space: Geometry, compartment: int, centre: Vector, radius: float, period: Vector) -> float:
    if not radius:
        return 0.0
    area = 0.0
    for index in range(compartment, space.frame.compartments):
        shape = space.shapes[index]
        if index == compartment or shape.parent == compartment:
            shared = disc_in_solid(shape, centre, radius, period)
            area += shared if index == compartment else -shared
    return max(area, 0.0)
