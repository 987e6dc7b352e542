"""What a ray or a point may ask of one shape, whether that is a solid or a mesh.

Solids are compiled into their callers. The answers of a mesh are a part of their own, which other models never load.
"""

from brownzyme._compiled.kernels import inlined
from brownzyme._engines.particles.geometry.mesh import shape as mesh
from brownzyme._engines.particles.geometry.solids import solid
from brownzyme._engines.particles.geometry.solids.solid import Hit
from brownzyme._engines.particles.vectors import Vector, vector
from brownzyme._tables.geometry import MIXED, Geometry, Shape


@inlined
def is_box(shape: Shape) -> bool:
    return not shape.radius and shape.mesh < 0


@inlined
def stands_in(shape: Shape, compartment: int) -> bool:
    return shape.parent == compartment or shape.parent == MIXED


@inlined
def is_obstacle(space: Geometry, compartment: int, index: int) -> bool:
    """Return whether a shape can hide a part of a compartment. A mesh can hide a part of its own inside."""
    shape = space.shapes[index]
    return stands_in(shape, compartment) or (index == compartment and shape.mesh >= 0)


@inlined
def holds(space: Geometry, shape: Shape, point: Vector) -> bool:
    return solid.holds(shape, point) if shape.mesh < 0 else mesh.holds(space, shape, point)


@inlined
def meet(space: Geometry, shape: Shape, point: Vector, step: Vector, leaving: bool) -> Hit:
    """Return where the ray from a point leaves a shape, or else enters it, in units of `step`."""
    return solid.meet(shape, point, step, leaving) if shape.mesh < 0 else mesh.meet(space, shape, point, step, leaving)


@inlined
def least_distance(space: Geometry, shape: Shape, point: Vector) -> float:
    """Return a lower bound on the distance from a point to a shape's surface."""
    return abs(solid.signed_distance(shape, point)) if shape.mesh < 0 else mesh.least_distance(space, shape, point)


@inlined
def displacement_to(space: Geometry, shape: Shape, point: Vector, most: float) -> Vector:
    """Return the displacement from a point to a shape's surface, if that is within `most`.

    A box is seen from outside.
    """
    return solid.displacement_to(shape, point) if shape.mesh < 0 else mesh.displacement_to(space, shape, point, most)


@inlined
def absorbs_at(space: Geometry, shape: Shape, point: Vector) -> bool:
    """Return whether an absorbing wall absorbs at a point of it. A mesh may absorb on only some of its faces."""
    return shape.mesh < 0 or mesh.absorbs_at(space, shape, point)


@inlined
def distance_to_absorber(space: Geometry, shape: Shape, point: Vector, most: float) -> float:
    """Return the distance from a point to where a wall absorbs, if that is under `most`."""
    if shape.mesh < 0:
        return abs(solid.signed_distance(shape, point))
    return mesh.distance_to_absorber(space, shape, point, most)


@inlined
def substep_at_edges(space: Geometry, shape: Shape, point: Vector, is_inside: bool) -> float:
    """Return the longest rms displacement of a substep that the edges or the creases of a shape allow at a point."""
    if shape.mesh < 0:
        return solid.from_edges(point, vector(shape.edges[0]), vector(shape.edges[1])) / solid.CLEAR_OF_EDGE
    return mesh.substep_at_creases(space, shape, point, is_inside)
