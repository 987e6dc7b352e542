"""Where the wall absorbs, and whether a path has touched it there between the two ends of a step."""

import math

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.geometry import shapes
from brownzyme._engines.particles.geometry.places import locate
from brownzyme._engines.particles.geometry.solids.solid import squared_from_box, surface_tolerance
from brownzyme._engines.particles.vectors import ORIGIN, Vector, along, minus, norm, vector, with_axis, wrapped
from brownzyme._tables.geometry import ABSORBING, REFLECTING, Geometry

_BRIDGED = 4.0  # rms displacements. A greater distance from an absorbing mesh is not measured.
_NEVER = 30.0  # A path that touches a wall with the probability exp(-30) does not touch it.


@kernel
def _in_sink(space: Geometry, point: Vector, outwards: Vector) -> bool:
    """Return whether a point of the wall lies in a region within which it absorbs, but for the roughness of meshes."""
    for index in range(space.frame.compartments, space.frame.barriers):
        sink = space.shapes[index]
        reach = sink.roughness + space.shapes[0].roughness
        for way in range(sink.is_sink * (3 if reach else 1)):
            if shapes.holds(space, sink, along(point, reach * (0.0, -1.0, 1.0)[way], outwards)):
                return True
    return False


@kernel
def wall_absorbs(space: Geometry, point: Vector, outwards: Vector) -> bool:
    """Return whether the wall absorbs beside a point that lies just inside it. `outwards` is its unit normal there."""
    frame, wall = space.frame, space.shapes[0]
    axis = 0 if abs(outwards[0]) > 0.5 else 1 if abs(outwards[1]) > 0.5 else 2
    if shapes.is_box(wall):
        absorbs = frame.walls[axis, int(outwards[axis] > 0)] == ABSORBING
    else:
        absorbs = frame.walls[0, 0] == ABSORBING and shapes.absorbs_at(space, wall, point)
    return absorbs or (frame.has_sinks and axis < frame.walled_axes and _in_sink(space, point, outwards))


@inlined
def may_be_near_absorber(space: Geometry, point: Vector, within: float) -> bool:
    """Return whether an absorbing part of the wall may lie within a distance of a point."""
    is_near = space.frame.has_absorbing_wall
    for index in range(space.frame.compartments, space.frame.barriers):
        sink = space.shapes[index]
        is_near |= sink.is_sink & (
            squared_from_box(point, vector(sink.centre), vector(sink.half)) < (sink.radius + within) ** 2
        )
    return is_near and shapes.least_distance(space, space.shapes[0], point) < within


@kernel
def wall_survival(space: Geometry, compartment: int, start: Vector, end: Vector, variance: float) -> float:
    """Return the probability that the path between two points has missed the absorbing walls of their compartment.

    For each wall it is 1 - exp(-2 a b / s²), where a and b are the distances of the ends, and s² is the variance. If
    only a part of the wall absorbs or lies in the compartment, the place that the path would most likely touch decides.
    """
    frame, survival = space.frame, 1.0
    if not space.shapes[compartment].reaches_wall:
        return survival
    if not shapes.is_box(space.shapes[0]):
        return _beside_curved_wall(space, compartment, start, end, variance)
    for axis in range(3):
        for side in range(2):
            kind, level = frame.walls[axis, side], side * frame.sides[axis]
            if kind == ABSORBING or (kind == REFLECTING and frame.has_sinks and axis < frame.walled_axes):
                before, after = start[axis] - level, end[axis] - level
                exponent = 2 * before * after / variance
                if frame.wall_varies and exponent < _NEVER:
                    foot = along(start, before / (before + after), minus(end, start))
                    foot = wrapped(frame, with_axis(foot, axis, level + (1 - 2 * side) * surface_tolerance(frame)))
                    normal = with_axis(ORIGIN, axis, 1.0)
                    if not (
                        (kind == ABSORBING or _in_sink(space, foot, normal)) and locate(space, foot) == compartment
                    ):
                        continue
                survival *= -math.expm1(-exponent)
    return survival


@kernel
def _beside_curved_wall(space: Geometry, compartment: int, start: Vector, end: Vector, variance: float) -> float:
    frame, wall, most = space.frame, space.shapes[0], _BRIDGED * math.sqrt(variance)
    if frame.has_sinks:
        if not may_be_near_absorber(space, start, most + norm(minus(end, start))):
            return 1.0
        before = min(norm(shapes.displacement_to(space, wall, start, most)), most)
        after = min(norm(shapes.displacement_to(space, wall, end, most)), most)
    else:
        before = shapes.distance_to_absorber(space, wall, start, most)
        after = shapes.distance_to_absorber(space, wall, end, most)
    exponent = 2 * before * after / variance
    if frame.wall_varies and exponent < _NEVER:
        middle = along(start, before / (before + after), minus(end, start))
        way = shapes.displacement_to(space, wall, middle, 2 * most)
        length = norm(way)
        if not 0 < length < math.inf:
            return 1.0
        foot = along(middle, 1 - surface_tolerance(frame) / length, way)
        outwards = way[0] / length, way[1] / length, way[2] / length
        if (frame.has_sinks and not wall_absorbs(space, foot, outwards)) or locate(space, foot) != compartment:
            return 1.0
    return -math.expm1(-exponent)
