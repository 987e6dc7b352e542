"""One surface that molecules live on: its points, the area of it within a ball, and the layer beside it.

`surface` is its row of the tables, and `shape` that of the solid which it lines.
"""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space.overlap import offset_in
from brownzyme._engine.space.sheet import with_rectangle
from brownzyme._engine.state.random import Random, direction, uniform
from brownzyme._engine.vectors import Vector, along, dot, scaled, vector, with_axis

_SMALL = 0.5  # of a capsule's radius: within such a ball, a series gives the area to 0.2%
_RINGS = 48


@inlined
def has_face(faces: int, face: int) -> bool:
    return (faces >> face) & 1 != 0


@inlined
def level(shape: Any, face: int) -> float:
    """Of a box's face, from its centre."""
    return shape.half[face >> 1] * (2.0 * (face & 1) - 1)


@kernel
def nearest_face(surface: Any, shape: Any, offset: Vector) -> int:
    best, least = 0, math.inf
    for face in range(6):
        distance = abs(offset[face >> 1] - level(shape, face))
        if has_face(surface.faces, face) and distance < least:
            best, least = face, distance
    return best


@inlined
def from_core(shape: Any, offset: Vector) -> tuple[float, Vector]:
    """Of a sphere or a capsule: the nearest place on its core, and the way out from there."""
    x = min(max(offset[0], -shape.half[0]), shape.half[0])
    return x, (offset[0] - x, offset[1], offset[2])


@kernel
def at_radius(shape: Any, point: Vector, radius: float) -> Vector:
    """The point that lies in the same direction from a round shape's core, at that distance."""
    x, out = from_core(shape, along(point, -1.0, vector(shape.centre)))
    length = math.sqrt(dot(out, out))
    out = scaled(radius / length, out) if length else (0.0, radius, 0.0)
    return along(vector(shape.centre), 1.0, (x + out[0], out[1], out[2]))


@kernel
def project(surface: Any, shape: Any, point: Vector) -> Vector:
    if shape.radius:
        return at_radius(shape, point, shape.radius)
    face = nearest_face(surface, shape, along(point, -1.0, vector(shape.centre)))
    return with_axis(point, face >> 1, shape.centre[face >> 1] + level(shape, face))


@kernel
def random_site(surface: Any, shape: Any, random: Random) -> Vector:
    centre, half = vector(shape.centre), vector(shape.half)
    if shape.radius:
        # Each slice across the axis has the same area.
        x, angle = (2 * uniform(random) - 1) * (half[0] + shape.radius), 2 * math.pi * uniform(random)
        ring = math.sqrt(max(shape.radius**2 - max(abs(x) - half[0], 0.0) ** 2, 0.0))
        return along(centre, 1.0, (x, ring * math.cos(angle), ring * math.sin(angle)))
    chosen, left = 0, uniform(random) * surface.area
    for face in range(6):
        if has_face(surface.faces, face) and left >= 0:
            chosen, left = face, left - 4 * half[0] * half[1] * half[2] / half[face >> 1]
    shares = 2 * uniform(random) - 1, 2 * uniform(random) - 1, 2 * uniform(random) - 1
    offset = shares[0] * half[0], shares[1] * half[1], shares[2] * half[2]
    return along(centre, 1.0, with_axis(offset, chosen >> 1, level(shape, chosen)))


@kernel
def in_disc(random: Random, normal: Vector, radius: float) -> Vector:
    """A uniform point of the disc around the origin that has this normal."""
    way = direction(random)
    way = along(way, -dot(way, normal), normal)
    return scaled(radius * math.sqrt(uniform(random) / dot(way, way)), way)


@kernel
def random_near(surface: Any, shape: Any, random: Random, point: Vector, radius: float) -> tuple[bool, Vector]:
    """Whether a site was found, and the site. Each within `radius` comes with the density 1 / `patch_area`.

    Through a periodic wall, it is the nearest image.
    """
    centre = vector(shape.centre)
    offset = along(point, -1.0, centre)
    if not shape.radius:
        axes, axis = 0, 0
        for other in range(3):
            if (surface.faces >> 2 * other) & 3:
                axes += 1
                axis = other if uniform(random) * axes < 1 else axis
        face = 2 * axis + int(offset[axis] > 0)
        face = face if has_face(surface.faces, face) else face ^ 1
        offset = with_axis(offset, axis, level(shape, face))
        offset, found = along(offset, 1.0, in_disc(random, with_axis((0.0, 0.0, 0.0), axis, 1.0), radius)), True
        for other in range(3):
            found &= surface.joined[other] != 0 or abs(offset[other]) <= shape.half[other]
        return found, along(centre, 1.0, offset)
    # A point of the tangent plane drops onto the surface, and is kept so as to make up for the slope there.
    normal = scaled(1 / shape.radius, from_core(shape, offset)[1])
    offset, slope = along(offset, 1.0, in_disc(random, normal, radius)), 1.0
    for _ in range(8):
        out = from_core(shape, offset)[1]
        length = math.sqrt(dot(out, out))
        slope = max(dot(out, normal) / length, 0.1)
        offset = along(offset, (shape.radius - length) / slope, normal)
    found = uniform(random) * slope < 1 - (radius / shape.radius) ** 2 / 2
    return found, at_radius(shape, along(centre, 1.0, offset), shape.radius)


@kernel
def area_within(surface: Any, shape: Any, centre: Vector, radius: float, period: Any) -> float:
    """The centre lies on the shape's surface. On a sphere the area is pi r^2, as in a plane."""
    if shape.radius:
        return _on_capsule(shape.half[0], shape.radius, abs(centre[0] - shape.centre[0]), radius)
    offset, area = offset_in(shape, centre, period), 0.0
    for face in range(6):
        axis = face >> 1
        u, v, squared = (axis + 1) % 3, (axis + 2) % 3, radius**2 - (offset[axis] - level(shape, face)) ** 2
        if has_face(surface.faces, face) and squared > 0:
            area += with_rectangle(shape.half[u], shape.half[v], offset[u], offset[v], math.sqrt(squared))
    return area


@kernel
def _on_capsule(core: float, width: float, x: float, radius: float) -> float:
    if core == 0:
        return math.pi * min(radius, 2 * width) ** 2
    if radius < _SMALL * width:
        on_tube = min(max(0.5 + (core - x) / (2 * radius + 1e-300), 0.0), 1.0)
        return math.pi * radius**2 * (1 + on_tube * (radius / width) ** 2 / 32)
    # Rings around the axis, by their distance along the outline from the middle. They crowd towards both ends.
    arc = min(x, core) + width * math.asin(min(max(x - core, 0.0) / width, 1.0))
    own, tip, area = width * math.cos(max(arc - core, 0.0) / width), core + math.pi / 2 * width, 0.0
    span = 2 * width * math.asin(radius / (2 * width)) if radius < 1.4 * width else radius + 1.2 * width
    low, high = max(arc - span, -tip), min(arc + span, tip)
    for ring in range(_RINGS):
        share = (2 * ring + 1) / _RINGS - 1
        at = (low + high) / 2 + (high - low) / 2 * share * (1.5 - 0.5 * share * share)
        angle = max(abs(at) - core, 0.0) / width
        across, apart = width * math.cos(angle), math.copysign(min(abs(at), core) + width * math.sin(angle), at) - x
        cosine = (apart * apart + across * across + own * own - radius * radius) / (2 * across * own + 1e-300)
        area += 2 * across * math.acos(min(max(cosine, -1.0), 1.0)) * 1.5 * (1 - share * share)
    return area * (high - low) / _RINGS / (1 + 0.5 / _RINGS**2)


@kernel
def layer(shape: Any, face: int, inward: bool, point: Vector) -> tuple[float, Vector]:
    """The volume for each area between a point and the surface, and its foot there. A round shape has one face, 0."""
    offset, side = along(point, -1.0, vector(shape.centre)), -1.0 if inward else 1.0
    if shape.radius:
        out = from_core(shape, offset)[1]
        ratio = math.sqrt(dot(out, out)) / shape.radius
        volume = (ratio**3 - 1) / 3 if abs(offset[0]) >= shape.half[0] else (ratio**2 - 1) / 2
        return max(side * shape.radius * volume, 0.0), at_radius(shape, point, shape.radius)
    axis = face >> 1
    depth = side * (2.0 * (face & 1) - 1) * (offset[axis] - level(shape, face))
    for other in range(3):
        if other != axis and abs(offset[other]) > shape.half[other] * (1 + 1e-12):
            depth = math.inf
    depth = max(depth, 0.0) if depth > -1e-9 * shape.half[axis] else math.inf
    return depth, with_axis(point, axis, shape.centre[axis] + level(shape, face))


@kernel
def off_surface(surface: Any, shape: Any, inward: bool, site: Vector, volume: float) -> Vector:
    """The point above a site that has that volume of the layer beneath it."""
    offset, volume = along(site, -1.0, vector(shape.centre)), -volume if inward else volume
    if shape.radius:
        power = 3.0 if abs(offset[0]) >= shape.half[0] else 2.0
        return at_radius(shape, site, shape.radius * np.power(1 + power * volume / shape.radius, 1 / power))
    face = nearest_face(surface, shape, offset)
    return with_axis(site, face >> 1, site[face >> 1] + volume * (2.0 * (face & 1) - 1))
