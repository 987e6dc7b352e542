"""Areas in a plane: what a disc shares with a rectangle or another disc."""

import math
from typing import Any

from brownzyme._compiled.layout import Geometry
from brownzyme._compiled.policy import kernel
from brownzyme._engine.space.overlap import discs, offset_in
from brownzyme._engine.vectors import Vector


@kernel
def with_rectangle(half_x: float, half_y: float, x: float, y: float, radius: float) -> float:
    """The disc's centre is at (x, y) from the rectangle's."""
    if abs(x) + radius <= half_x and abs(y) + radius <= half_y:
        return math.pi * radius * radius
    area = 0.0
    for corner in range(4):
        a, b = (half_x + (x if corner & 1 else -x)) / radius, (half_y + (y if corner & 2 else -y)) / radius
        area += math.copysign(_within(min(abs(a), 1.0), min(abs(b), 1.0)), a * b)
    return area * radius * radius


@kernel
def _within(a: float, b: float) -> float:
    """The unit disc's area in the rectangle from the origin to (a, b): two triangles and the sector between them."""
    if a * a + b * b <= 1:
        return a * b
    return (a * math.sqrt(1 - a * a) + b * math.sqrt(1 - b * b) + math.asin(a) - math.acos(b)) / 2


@kernel
def disc_area(space: Geometry, compartment: int, centre: Vector, radius: float, period: Any) -> float:
    area = 0.0
    for index in range(compartment, space.frame[0].compartments if radius else 0):
        shape = space.shapes[index]
        if index == compartment or shape.parent == compartment:
            x, y, _ = offset_in(shape, centre, period)
            if shape.radius:
                shared = discs(radius, shape.radius, math.hypot(x, y))
            else:
                shared = with_rectangle(shape.half[0], shape.half[1], x, y, radius)
            area += shared if index == compartment else -shared
    return max(area, 0.0)
