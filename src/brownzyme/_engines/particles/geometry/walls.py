"""The reflecting walls beside a point, each taken as a plane."""

import math

from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.shapes import displacement_to, is_box, stands_in
from brownzyme._engines.particles.vectors import Vector, dot, with_axis
from brownzyme._tables.geometry import REFLECTING, Geometry

NO_WALL = (math.inf, math.inf, math.inf)


@kernel
def nearby_walls(space: Geometry, compartment: int, point: Vector, within: float) -> tuple[Vector, Vector]:
    """Return the displacements, in µm, from a point to the walls of its compartment that lie within a distance.

    The first vector has one entry for each axis, for the nearer face of a box that holds the point. The second leads to
    the nearest other wall. Infinity stands for no wall.
    """
    frame = space.frame
    faces = other = NO_WALL
    least = within * within
    for index in range(compartment, frame.barriers):
        shape = space.shapes[index]
        if index == compartment and is_box(shape):
            for axis in range(frame.dimension):
                offset = point[axis] - shape.centre[axis]
                way = math.copysign(shape.half[axis], offset) - offset
                if abs(way) < within and (index > 0 or frame.walls[axis, int(offset > 0)] == REFLECTING):
                    faces = with_axis(faces, axis, way)
        elif index == compartment or stands_in(shape, compartment):
            towards = displacement_to(space, shape, point, within)
            if dot(towards, towards) < least:
                other, least = towards, dot(towards, towards)
    return faces, other
