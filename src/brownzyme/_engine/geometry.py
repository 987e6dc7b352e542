"""Points and shapes: what holds a point, how far its surface is, and where a ray meets it."""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.random import Vector
from brownzyme._engine.world import World

Hit = tuple[float, Vector]
"""How far along a ray a surface is, and its normal there, facing the way the ray goes."""
MISS = (math.inf, (0.0, 0.0, 0.0))


@inlined
def along(point: Vector, scale: float, step: Vector) -> Vector:
    return point[0] + scale * step[0], point[1] + scale * step[1], point[2] + scale * step[2]


@inlined
def scaled(scale: float, v: Vector) -> Vector:
    return scale * v[0], scale * v[1], scale * v[2]


@inlined
def dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def vector(field: Any) -> Vector:
    return field[0], field[1], field[2]


@inlined
def nearest_image(step: Vector, period: Vector, per_period: Vector) -> Vector:
    return (
        step[0] - period[0] * np.rint(step[0] * per_period[0]),
        step[1] - period[1] * np.rint(step[1] * per_period[1]),
        step[2] - period[2] * np.rint(step[2] * per_period[2]),
    )


@inlined
def separation(w: World, source: Vector, target: Vector) -> Vector:
    return nearest_image(along(target, -1.0, source), vector(w.setup[0].period), vector(w.setup[0].per_period))


@kernel
def wrapped(w: World, point: Vector) -> Vector:
    period, per_period = w.setup[0].period, w.setup[0].per_period
    return (
        max(point[0] - period[0] * np.floor(point[0] * per_period[0]), 0.0) if period[0] else point[0],
        max(point[1] - period[1] * np.floor(point[1] * per_period[1]), 0.0) if period[1] else point[1],
        max(point[2] - period[2] * np.floor(point[2] * per_period[2]), 0.0) if period[2] else point[2],
    )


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
def locate(w: World, point: Vector) -> int:
    """The compartment that holds a point, or -1 outside the space."""
    for compartment in range(w.setup[0].compartments - 1, -1, -1):
        if holds(w.shapes[compartment], point):
            return compartment
    return -1


@kernel
def in_place(w: World, inside: int, outside: int, point: Vector) -> bool:
    return (inside < 0 or holds(w.shapes[inside], point)) and (outside < 0 or not holds(w.shapes[outside], point))


@kernel
def clearance(w: World, compartment: int, point: Vector) -> float:
    """The distance to the compartment's nearest surface, periodic walls included."""
    room = -signed_distance(w.shapes[compartment], point)
    for other in range(compartment + 1, w.setup[0].compartments):
        if w.shapes[other].parent == compartment:
            room = min(room, signed_distance(w.shapes[other], point))
    return room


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
