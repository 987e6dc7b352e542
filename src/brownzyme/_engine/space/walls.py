"""The reflecting walls beside a point, each taken as a plane."""

import math
from typing import Any

from brownzyme._compiled.layout import REFLECTING
from brownzyme._compiled.policy import kernel
from brownzyme._engine.vectors import Vector, dot, with_axis

NONE = (math.inf, math.inf, math.inf)


@kernel
def nearby_walls(space: Any, compartment: int, point: Vector, within: float) -> tuple[Vector, Vector]:
    """Return the displacements, in um, from a point to the walls of its compartment that lie within a distance.

    The first vector has one entry for each axis, for the nearer face of a box that holds the point. The second leads to
    the nearest other wall. Infinity stands for no wall.
    """
    frame, faces, other, least = space.frame[0], NONE, NONE, within * within
    for index in range(compartment, frame.barriers):
        shape = space.shapes[index]
        if index == compartment and shape.mesh < 0 and not shape.radius:
            for axis in range(3 if frame.depth else 2):
                offset = point[axis] - shape.centre[axis]
                way = math.copysign(shape.half[axis], offset) - offset
                if abs(way) < within and (index > 0 or frame.walls[axis, int(offset > 0)] == REFLECTING):
                    faces = with_axis(faces, axis, way)
        elif index == compartment or shape.parent == compartment:
            towards = space.bodies.way_to(space, shape, point, within)
            if dot(towards, towards) < least:
                other, least = towards, dot(towards, towards)
    return faces, other
