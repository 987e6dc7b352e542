"""Diffusion in a volume that curved walls, membranes, obstacles or meshes bound."""

from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.block_steps import move_block
from brownzyme._engines.particles.geometry.rays import shift, travel
from brownzyme._engines.particles.geometry.shapes import least_distance, stands_in
from brownzyme._engines.particles.geometry.solids.solid import DOMAIN_MARGIN
from brownzyme._engines.particles.geometry.substeps import move_in_substeps
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables.geometry import Geometry

__all__ = ["clearance", "move_block", "move_in_substeps", "shift", "travel"]


@kernel
def clearance(space: Geometry, population: int, point: Vector) -> float:
    """Periodic walls count as surfaces here."""
    traits = space.populations[population]
    distance = least_distance(space, space.shapes[traits.compartment], point)
    for index in range(traits.compartment + 1, space.frame.barriers):
        if stands_in(space.shapes[index], traits.compartment):
            distance = min(distance, least_distance(space, space.shapes[index], point))
    return distance - DOMAIN_MARGIN * traits.rms_step
