"""One box, sphere or capsule: what it holds, how far its surface is, and where a ray meets it."""

import math
from typing import Any

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.vectors import Vector, along, dot, scaled, vector

Hit = tuple[float, Vector]
"""How far along a ray a surface is, and its normal there, facing the way the ray goes."""
MISS = (math.inf, (0.0, 0.0, 0.0))


@inlined
def beyond_core(point: Vector, centre: Vector, half: Vector) -> float:
    """The squared distance from a box."""
    x = max(abs(point[0] - centre[0]) - half[0], 0.0)
    y = max(abs(point[1] - centre[1]) - half[1], 0.0)
    z = max(abs(point[2] - centre[2]) - half[2], 0.0)
    return x * x + y * y + z * z


@kernel
def holds(shape: Any, point: Vector) -> bool:
    return beyond_core(point, vector(shape.centre), vector(shape.half)) <= shape.radius * shape.radius


@kernel
def signed_distance(shape: Any, point: Vector) -> float:
    """Negative inside."""
    deepest = -math.inf
    for axis in range(3):
        deepest = max(deepest, abs(point[axis] - shape.centre[axis]) - shape.half[axis])
    return math.sqrt(beyond_core(point, vector(shape.centre), vector(shape.half))) + min(deepest, 0.0) - shape.radius


@kernel
def edge_distance(shape: Any, point: Vector) -> float:
    """To the nearest edge of a box that does not lie in a wall."""
    edges = shape.edges
    x = max(edges[0, 0] - point[0], point[0] - edges[1, 0])
    y = max(edges[0, 1] - point[1], point[1] - edges[1, 1])
    z = max(edges[0, 2] - point[2], point[2] - edges[1, 2])
    along_x, along_y = y * y + z * z + max(x, 0.0) ** 2, z * z + x * x + max(y, 0.0) ** 2
    return math.sqrt(min(along_x, along_y, x * x + y * y + max(z, 0.0) ** 2))


@kernel
def meet(shape: Any, point: Vector, step: Vector, leaving: bool) -> Hit:
    """Where the ray from `point` leaves the shape, or else enters it, in units of `step`."""
    start = along(point, -1.0, vector(shape.centre))
    if not shape.radius:
        return _meet_box(vector(shape.half), start, step, leaving)
    core, radius, time = shape.half[0], shape.radius, -math.inf if leaving else math.inf
    # A capsule is the union of two balls and the cylinder between them.
    for part in range(3 if core else 1):
        axial = 0.0 if part == 2 else 1.0
        origin = (axial * (start[0] + (core if part else -core)), start[1], start[2])
        ray = (axial * step[0], step[1], step[2])
        a, b = dot(ray, ray), dot(origin, ray)
        discriminant = b * b - a * (dot(origin, origin) - radius * radius)
        if discriminant > 0:
            root = (-b + math.sqrt(discriminant) * (1 if leaving else -1)) / a
            if part < 2 or abs(start[0] + root * step[0]) <= core:
                time = max(time, root) if leaving else min(time, root)
    if not leaving and (time < 0 or time == math.inf):
        return MISS
    x, y, z = along(start, max(time, 0.0), step)
    return max(time, 0.0), scaled((1 if leaving else -1) / radius, (x - min(max(x, -core), core), y, z))


@kernel
def _meet_box(half: Vector, start: Vector, step: Vector, leaving: bool) -> Hit:
    enter, leave, enter_axis, leave_axis = -math.inf, math.inf, 0, 0
    for axis in range(3):
        if step[axis] == 0:
            if abs(start[axis]) > half[axis]:
                return MISS
            continue
        face = math.copysign(half[axis], step[axis])
        near, far = (-face - start[axis]) / step[axis], (face - start[axis]) / step[axis]
        if near > enter:
            enter, enter_axis = near, axis
        if far < leave:
            leave, leave_axis = far, axis
    if not leaving and not 0 <= enter < leave:
        return MISS
    axis = leave_axis if leaving else enter_axis
    sign = math.copysign(1.0, step[axis])
    return max(leave, 0.0) if leaving else enter, (sign * (axis == 0), sign * (axis == 1), sign * (axis == 2))
