"""The volume that a sphere shares with a box, a sphere or a capsule, and the area that a disc shares with a shape."""

import math

import numpy as np

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.geometry.solids.solid import signed_distance
from brownzyme._engines.particles.vectors import UNIT_SPHERE, Vector, along, minus, norm, vector
from brownzyme._tables.geometry import Shape

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


@inlined
def offset_in(shape: Shape, point: Vector, period: Vector) -> Vector:
    """Return a point's displacement from a shape's centre. It is 0 along an axis on which the shape joins itself."""
    offset, half = minus(point, vector(shape.centre)), vector(shape.half)
    return (
        0.0 if 0 < period[0] < 2.000001 * half[0] else offset[0],
        0.0 if 0 < period[1] < 2.000001 * half[1] else offset[1],
        0.0 if 0 < period[2] < 2.000001 * half[2] else offset[2],
    )


@kernel
def sphere_in_solid(shape: Shape, centre: Vector, radius: float, period: Vector) -> float:
    """Return the volume of a sphere within a solid. It goes on through a periodic wall, as far as the nearest image."""
    offset = offset_in(shape, centre, period)
    distance = signed_distance(shape, along(vector(shape.centre), 1.0, offset))
    if abs(distance) >= radius:
        return UNIT_SPHERE * radius**3 if distance < 0 else 0.0
    if shape.radius:
        return _sphere_in_capsule(shape.half[0], shape.radius, offset, radius)
    volume = 0.0
    for corner in range(8):
        a = (shape.half[0] + (offset[0] if corner & 1 else -offset[0])) / radius
        b = (shape.half[1] + (offset[1] if corner & 2 else -offset[1])) / radius
        c = (shape.half[2] + (offset[2] if corner & 4 else -offset[2])) / radius
        volume += math.copysign(_octant_within(abs(a), abs(b), abs(c)), a * b * c)
    return volume * radius**3


@kernel
def _octant_within(a: float, b: float, c: float) -> float:
    """Return the unit sphere's volume in the box from the origin to (a, b, c), by inclusion and exclusion."""
    volume = math.pi / 6
    for face in (a, b, c):
        if face < 1:
            volume -= math.pi * (1 - face) ** 2 * (2 + face) / 12
    return volume + _beyond(a, b, 0.0) + _beyond(b, c, 0.0) + _beyond(c, a, 0.0) - _beyond(a, b, c)


@kernel
def _beyond(a: float, b: float, c: float) -> float:
    """Return the unit sphere's volume with x > a, y > b and z > c, by the divergence and Gauss-Bonnet theorems."""
    if a * a + b * b + c * c >= 1:
        return 0.0
    total = -math.pi
    for _ in range(3):
        disc = 1 - a * a
        b_chord, c_chord = math.sqrt(disc - b * b), math.sqrt(disc - c * c)
        arc = math.atan2(b_chord, b) - math.atan2(c, c_chord)
        face = (disc * arc - b * (b_chord - c) - c * (c_chord - b)) / 2
        total += math.atan2(b_chord, a * b) - a * (arc + face)
        a, b, c = b, c, a
    return total / 3


@kernel
def _sphere_in_capsule(core: float, capsule_radius: float, offset: Vector, radius: float) -> float:
    """Return the shared volume, to about 1e-3. It is a sum of discs, in three stretches with smooth outlines."""
    x = abs(offset[0])
    if core == 0 or x - radius >= core:
        return _two_spheres(capsule_radius, radius, norm((x - core, offset[1], offset[2])))
    off_axis, volume = math.hypot(offset[1], offset[2]), 0.0
    edges = (-core - capsule_radius, -core, core, core + capsule_radius)
    for part in range(3):
        low, high = max(edges[part], x - radius), min(edges[part + 1], x + radius)
        if high > low:
            for node in range(_NODES.size):
                at = (low + high + (high - low) * _NODES[node]) / 2
                own = math.sqrt(radius**2 - (at - x) ** 2)
                other = math.sqrt(capsule_radius**2 - max(abs(at) - core, 0.0) ** 2)
                volume += (high - low) / 2 * _WEIGHTS[node] * two_discs(own, other, off_axis)
    return volume


@kernel
def _two_spheres(r: float, s: float, apart: float) -> float:
    """Return the volume that spheres of the radii r and s share."""
    if apart <= abs(r - s):
        return UNIT_SPHERE * min(r, s) ** 3
    return math.pi * max(r + s - apart, 0.0) ** 2 * (apart * (apart + 2 * (r + s)) - 3 * (r - s) ** 2) / (12 * apart)


@kernel
def two_discs(r: float, s: float, apart: float) -> float:
    """Return the area that discs of the radii r and s share."""
    if apart <= abs(r - s):
        return math.pi * min(r, s) ** 2
    if not apart < r + s:
        return 0.0
    foot = (apart * apart + r * r - s * s) / (2 * apart)
    height = math.sqrt(max(r * r - foot * foot, 0.0))
    return r * r * math.atan2(height, foot) + s * s * math.atan2(height, apart - foot) - apart * height


@kernel
def disc_in_rectangle(half_x: float, half_y: float, x: float, y: float, radius: float) -> float:
    """Return the area of a disc within a rectangle. The disc's centre is at (x, y) from the rectangle's."""
    if abs(x) + radius <= half_x and abs(y) + radius <= half_y:
        return math.pi * radius * radius
    area = 0.0
    for corner in range(4):
        a = (half_x + (x if corner & 1 else -x)) / radius
        b = (half_y + (y if corner & 2 else -y)) / radius
        area += math.copysign(_quadrant_within(min(abs(a), 1.0), min(abs(b), 1.0)), a * b)
    return area * radius * radius


@kernel
def _quadrant_within(a: float, b: float) -> float:
    """Return the unit disc's area in the rectangle from the origin to (a, b): two triangles, and a sector between."""
    if a * a + b * b <= 1:
        return a * b
    return (a * math.sqrt(1 - a * a) + b * math.sqrt(1 - b * b) + math.asin(a) - math.acos(b)) / 2


@kernel
def disc_in_solid(shape: Shape, centre: Vector, radius: float, period: Vector) -> float:
    """Return the area that a disc shares with a rectangle or another disc, in a sheet."""
    if not radius:
        return 0.0
    x, y, _ = offset_in(shape, centre, period)
    if shape.radius:
        return two_discs(radius, shape.radius, math.hypot(x, y))
    return disc_in_rectangle(shape.half[0], shape.half[1], x, y, radius)
