"""The volume that a ball shares with a box, a sphere or a capsule."""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space.solids import signed_distance
from brownzyme._engine.vectors import BALL, Vector, along, dot, vector

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


@inlined
def offset_in(shape: Any, centre: Vector, period: Any) -> Vector:
    """From the shape's centre. Along an axis on which the shape joins itself, every place is its middle."""
    offset, half = along(centre, -1.0, vector(shape.centre)), vector(shape.half)
    return (
        0.0 if 0 < period[0] < 2.000001 * half[0] else offset[0],
        0.0 if 0 < period[1] < 2.000001 * half[1] else offset[1],
        0.0 if 0 < period[2] < 2.000001 * half[2] else offset[2],
    )


@kernel
def with_box(shape: Any, centre: Vector, radius: float, period: Any) -> float:
    """The ball goes on through the walls that have a `period`, as far as the nearest image."""
    offset, half = offset_in(shape, centre, period), vector(shape.half)
    distance = signed_distance(shape, along(vector(shape.centre), 1.0, offset))
    if abs(distance) >= radius:
        return BALL * radius**3 if distance < 0 else 0.0
    volume = 0.0
    for corner in range(8):
        a = (half[0] + (offset[0] if corner & 1 else -offset[0])) / radius
        b = (half[1] + (offset[1] if corner & 2 else -offset[1])) / radius
        c = (half[2] + (offset[2] if corner & 4 else -offset[2])) / radius
        volume += math.copysign(_within(abs(a), abs(b), abs(c)), a * b * c)
    return volume * radius**3


@kernel
def with_solid(shape: Any, centre: Vector, radius: float, period: Any) -> float:
    if not shape.radius:
        return with_box(shape, centre, radius, period)
    offset = offset_in(shape, centre, period)
    distance = signed_distance(shape, along(vector(shape.centre), 1.0, offset))
    if abs(distance) >= radius:
        return BALL * radius**3 if distance < 0 else 0.0
    return _with_capsule(shape.half[0], shape.radius, offset, radius)


@kernel
def _within(a: float, b: float, c: float) -> float:
    """The unit ball's volume in the box from the origin to (a, b, c), by inclusion and exclusion."""
    volume = math.pi / 6
    for face in (a, b, c):
        if face < 1:
            volume -= math.pi * (1 - face) ** 2 * (2 + face) / 12
    return volume + _past(a, b, 0.0) + _past(b, c, 0.0) + _past(c, a, 0.0) - _past(a, b, c)


@kernel
def _past(a: float, b: float, c: float) -> float:
    """The unit ball's volume with x > a, y > b and z > c: the divergence theorem, with Gauss-Bonnet for the cap."""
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
def _with_capsule(core: float, width: float, offset: Vector, radius: float) -> float:
    x = abs(offset[0])
    if core == 0 or x - radius >= core:
        from_end = (x - core, offset[1], offset[2])
        return _lens(width, radius, math.sqrt(dot(from_end, from_end)))
    # Discs along the axis, in three stretches so that each has a smooth outline. Good to about 1e-3.
    off_axis, volume = math.hypot(offset[1], offset[2]), 0.0
    edges = (-core - width, -core, core, core + width)
    for part in range(3):
        low, high = max(edges[part], x - radius), min(edges[part + 1], x + radius)
        for node in range(_NODES.size if high > low else 0):
            at = (low + high + (high - low) * _NODES[node]) / 2
            own, other = radius**2 - (at - x) ** 2, width**2 - max(abs(at) - core, 0.0) ** 2
            volume += (high - low) / 2 * _WEIGHTS[node] * discs(math.sqrt(own), math.sqrt(other), off_axis)
    return volume


@kernel
def _lens(r: float, s: float, apart: float) -> float:
    if apart <= abs(r - s):
        return BALL * min(r, s) ** 3
    return math.pi * max(r + s - apart, 0.0) ** 2 * (apart * (apart + 2 * (r + s)) - 3 * (r - s) ** 2) / (12 * apart)


@kernel
def discs(r: float, s: float, apart: float) -> float:
    if apart <= abs(r - s):
        return math.pi * min(r, s) ** 2
    if not apart < r + s:
        return 0.0
    foot = (apart * apart + r * r - s * s) / (2 * apart)
    height = math.sqrt(max(r * r - foot * foot, 0.0))
    return r * r * math.atan2(height, foot) + s * s * math.atan2(height, apart - foot) - apart * height
