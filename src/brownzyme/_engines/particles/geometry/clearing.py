"""Moves a point that lies on a surface just into the volume beside it."""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.mesh.surface import beside_mesh
from brownzyme._engines.particles.geometry.shapes import is_obstacle
from brownzyme._engines.particles.geometry.solids.solid import at_radius, signed_distance, surface_tolerance
from brownzyme._engines.particles.vectors import Vector, with_axis
from brownzyme._tables.geometry import Geometry, Shape


@exported
def clear_of_surfaces(space: Geometry, compartment: int, point: Vector) -> Vector:
    """Return a point that lies in a compartment or on its boundary, put clearly within that compartment."""
    tolerance = surface_tolerance(space.frame)
    for index in range(compartment, space.frame.compartments):
        shape = space.shapes[index]
        gap = -tolerance if index == compartment else tolerance
        is_boundary = shape.mesh < 0 and (index == compartment or shape.parent == compartment)
        if is_boundary and (signed_distance(shape, point) - gap) * gap < 0:
            point = _beside_solid(shape, point, gap)
    for index in range(compartment, space.frame.barriers):
        if space.shapes[index].mesh >= 0 and is_obstacle(space, compartment, index):
            point = beside_mesh(space, space.shapes[index], index == compartment, point)
    return point


@kernel
def beside_shape(space: Geometry, shape: Shape, is_inside: bool, point: Vector) -> Vector:
    """Return a point that lies on a shape's surface, put clearly on one side of it."""
    if shape.mesh >= 0:
        return beside_mesh(space, shape, is_inside, point)
    return _beside_solid(shape, point, surface_tolerance(space.frame) * (-1.0 if is_inside else 1.0))


@kernel
def _beside_solid(shape: Shape, point: Vector, gap: float) -> Vector:
    """Return the nearest point that lies `gap` outside a solid, or inside it if that is negative."""
    if shape.radius:
        return at_radius(shape, point, shape.radius + gap)
    distance = signed_distance(shape, point)
    for axis in range(3):
        offset = point[axis] - shape.centre[axis]
        if abs(offset) - shape.half[axis] >= (gap if gap < 0 else min(distance, 0.0) - 1e-3 * gap):
            point = with_axis(point, axis, shape.centre[axis] + math.copysign(shape.half[axis] + gap, offset))
    return point
