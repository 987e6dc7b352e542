"""One box, sphere or capsule: what it holds, how far its surface is, and where a ray meets it.

Each is the set of points within its radius of a core, which is a box, a point or a segment along x.
"""

import math

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.vectors import ORIGIN, Vector, along, dot, minus, norm, scaled, vector, with_axis
from brownzyme._tables.geometry import Frame, Shape

Hit = tuple[float, Vector]
"""How far along a ray a surface is, and its normal there, which faces the way that the ray goes."""
MISS = (math.inf, ORIGIN)
OUT_OF_REACH = 2.5
"""A substep from this many rms displacements away reaches a surface about once in a hundred, and only with its tip."""
CLEAR_OF_EDGE = 3.2
"""From this many rms displacements away, a substep reaches an edge about once in a hundred."""
DOMAIN_MARGIN = 4.0
"""A protective domain stays this many rms displacements from a surface, so that the rest of the step after its exit
does not reach that surface. No adsorption layer is as deep."""
_TOLERANCE = 1e-9  # of the space: far above rounding, and far below any radius


@inlined
def surface_tolerance(frame: Frame) -> float:
    """Return the distance by which a molecule of a volume is put off the surface of a solid."""
    return _TOLERANCE * max(frame.sides[0], frame.sides[1], frame.sides[2])


@inlined
def squared_from_box(point: Vector, centre: Vector, half: Vector) -> float:
    """Return the squared distance from a point to a box, which is 0 within it."""
    x = max(abs(point[0] - centre[0]) - half[0], 0.0)
    y = max(abs(point[1] - centre[1]) - half[1], 0.0)
    z = max(abs(point[2] - centre[2]) - half[2], 0.0)
    return x * x + y * y + z * z


@kernel
def holds(shape: Shape, point: Vector) -> bool:
    return squared_from_box(point, vector(shape.centre), vector(shape.half)) <= shape.radius * shape.radius


@inlined
def from_surface(point: Vector, centre: Vector, half: Vector, radius: float) -> float:
    """Return the `signed_distance` from a solid that is given as plain numbers."""
    x, y, z = minus(point, centre)
    deepest = max(abs(x) - half[0], abs(y) - half[1], abs(z) - half[2])
    return math.sqrt(squared_from_box(point, centre, half)) + min(deepest, 0.0) - radius


@kernel
def signed_distance(shape: Shape, point: Vector) -> float:
    """Return the distance from a point to the surface, which is negative inside."""
    return from_surface(point, vector(shape.centre), vector(shape.half), shape.radius)


@kernel
def displacement_to(shape: Shape, point: Vector) -> Vector:
    """Return the displacement from a point to the surface. A box is seen from outside."""
    x, y, z = minus(point, vector(shape.centre))
    half = shape.half
    out = x - min(max(x, -half[0]), half[0]), y - min(max(y, -half[1]), half[1]), z - min(max(z, -half[2]), half[2])
    length = norm(out)
    return scaled(shape.radius / length - 1, out) if length else (shape.radius, 0.0, 0.0)


@inlined
def from_core(shape: Shape, offset: Vector) -> tuple[float, Vector]:
    """Return the x of the nearest point on the core of a sphere or a capsule, and the displacement from there."""
    x = min(max(offset[0], -shape.half[0]), shape.half[0])
    return x, (offset[0] - x, offset[1], offset[2])


@kernel
def at_radius(shape: Shape, point: Vector, radius: float) -> Vector:
    """Return the point that lies at a given distance from the core of a round shape, in the direction of another."""
    x, out = from_core(shape, minus(point, vector(shape.centre)))
    length = norm(out)
    out = scaled(radius / length, out) if length else (0.0, radius, 0.0)
    return along(vector(shape.centre), 1.0, (x + out[0], out[1], out[2]))


@inlined
def from_edges(point: Vector, low: Vector, high: Vector) -> float:
    """Return the distance from a point to the nearest edge of the box between two corners, which may be at infinity."""
    x = max(low[0] - point[0], point[0] - high[0])
    y = max(low[1] - point[1], point[1] - high[1])
    z = max(low[2] - point[2], point[2] - high[2])
    along_x = y * y + z * z + max(x, 0.0) ** 2
    along_y = z * z + x * x + max(y, 0.0) ** 2
    along_z = x * x + y * y + max(z, 0.0) ** 2
    return math.sqrt(min(along_x, along_y, along_z))


@kernel
def meet(shape: Shape, point: Vector, step: Vector, leaving: bool) -> Hit:
    """Return where the ray from a point leaves the shape, or else enters it, in units of `step`."""
    start = minus(point, vector(shape.centre))
    if not shape.radius:
        return _meet_box(vector(shape.half), start, step, leaving)
    core, radius = shape.half[0], shape.radius
    time = -math.inf if leaving else math.inf
    # A capsule is the union of two spheres and the cylinder between them.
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
    time = max(time, 0.0)
    return time, scaled((1 if leaving else -1) / radius, from_core(shape, along(start, time, step))[1])


@inlined
def reciprocals(step: Vector) -> Vector:
    """Return those of a step's components. They are finite even along an axis on which it does not move."""
    return 1 / (step[0] + 1e-100), 1 / (step[1] + 1e-100), 1 / (step[2] + 1e-100)


@inlined
def slab_times(offset: Vector, half: Vector, per_step: Vector, sign: float) -> Vector:
    """Return the shares of a step at which it enters (-1) or leaves (1) the slab between each two faces of a box."""
    return (
        (sign * math.copysign(half[0], per_step[0]) - offset[0]) * per_step[0],
        (sign * math.copysign(half[1], per_step[1]) - offset[1]) * per_step[1],
        (sign * math.copysign(half[2], per_step[2]) - offset[2]) * per_step[2],
    )


@inlined
def _meet_box(half: Vector, start: Vector, step: Vector, leaving: bool) -> Hit:
    per_step = reciprocals(step)
    if not (step[0] and step[1] and step[2]):
        # A ray that runs within the plane of a face counts as inside that slab.
        for axis in range(3):
            if not step[axis]:
                if abs(start[axis]) > half[axis]:
                    return MISS
                start = with_axis(start, axis, 0.0)
    times = slab_times(start, half, per_step, 1.0)
    time = leave = min(times[0], times[1], times[2])
    if not leaving:
        times = slab_times(start, half, per_step, -1.0)
        time = max(times[0], times[1], times[2])
        if not 0 <= time < leave:
            return MISS
    is_x, is_y = times[0] == time, (times[0] != time) & (times[1] == time)
    normal = (
        math.copysign(1.0, step[0]) * is_x,
        math.copysign(1.0, step[1]) * is_y,
        math.copysign(1.0, step[2]) * (not (is_x | is_y)),
    )
    return max(time, 0.0), normal
