"""The surface of a solid on which molecules live: its points, and the adsorption layer beside it."""

import math

import numpy as np

from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.solids.faces import has_face, level, nearest_face, outwards
from brownzyme._engines.particles.geometry.solids.solid import at_radius, from_core, surface_tolerance
from brownzyme._engines.particles.state.random import Random, in_disc, uniform
from brownzyme._engines.particles.vectors import ORIGIN, Vector, along, dot, minus, norm, scaled, vector, with_axis
from brownzyme._tables.geometry import Geometry, Shape, Surface


@kernel
def project(space: Geometry, index: int, point: Vector) -> Vector:
    surface = space.surfaces[index]
    shape = space.shapes[surface.owner]
    if shape.radius:
        return at_radius(shape, point, shape.radius)
    face = nearest_face(surface, shape, minus(point, vector(shape.centre)))
    return with_axis(point, face >> 1, shape.centre[face >> 1] + level(shape, face))


@kernel
def lies_on(space: Geometry, index: int, point: Vector) -> bool:
    apart = minus(project(space, index, point), point)
    return dot(apart, apart) < (4 * surface_tolerance(space.frame)) ** 2


@kernel
def random_on(space: Geometry, index: int, random: Random) -> Vector:
    surface = space.surfaces[index]
    shape = space.shapes[surface.owner]
    centre, half = vector(shape.centre), vector(shape.half)
    if shape.radius:
        # Every slice across the axis has the same area.
        x = (2 * uniform(random) - 1) * (half[0] + shape.radius)
        angle = 2 * math.pi * uniform(random)
        ring = math.sqrt(max(shape.radius**2 - max(abs(x) - half[0], 0.0) ** 2, 0.0))
        return along(centre, 1.0, (x, ring * math.cos(angle), ring * math.sin(angle)))
    chosen, area_left = 0, uniform(random) * surface.area
    for face in range(6):
        if has_face(surface.faces, face) and area_left >= 0:
            chosen = face
            area_left -= 4 * half[0] * half[1] * half[2] / half[face >> 1]
    shares = 2 * uniform(random) - 1, 2 * uniform(random) - 1, 2 * uniform(random) - 1
    offset = shares[0] * half[0], shares[1] * half[1], shares[2] * half[2]
    return along(centre, 1.0, with_axis(offset, chosen >> 1, level(shape, chosen)))


@kernel
def random_near(space: Geometry, index: int, random: Random, point: Vector, radius: float) -> tuple[bool, Vector]:
    """On a round shape, a point of the tangent plane drops onto the surface, and is kept so as to undo the slope."""
    surface = space.surfaces[index]
    shape = space.shapes[surface.owner]
    centre = vector(shape.centre)
    offset = minus(point, centre)
    if not shape.radius:
        is_found, offset = _random_near_on_box(surface, shape, random, offset, radius)
        return is_found, along(centre, 1.0, offset)
    normal = scaled(1 / shape.radius, from_core(shape, offset)[1])
    offset = along(offset, 1.0, in_disc(random, normal, radius))
    slope = 1.0
    for _ in range(8):
        out = from_core(shape, offset)[1]
        length = norm(out)
        slope = max(dot(out, normal) / length, 0.1)
        offset = along(offset, (shape.radius - length) / slope, normal)
    is_found = uniform(random) * slope < 1 - (radius / shape.radius) ** 2 / 2
    return is_found, at_radius(shape, along(centre, 1.0, offset), shape.radius)


@kernel
def _random_near_on_box(
    surface: Surface, shape: Shape, random: Random, offset: Vector, radius: float
) -> tuple[bool, Vector]:
    """Choose an axis at random, and draw a point in a disc on the nearer face across it."""
    axes, axis = 0, 0
    for other in range(3):
        if (surface.faces >> 2 * other) & 3:
            axes += 1
            if uniform(random) * axes < 1:
                axis = other
    face = 2 * axis + int(offset[axis] > 0)
    if not has_face(surface.faces, face):
        face ^= 1
    offset = with_axis(offset, axis, level(shape, face))
    offset = along(offset, 1.0, in_disc(random, with_axis(ORIGIN, axis, 1.0), radius))
    is_found = True
    for other in range(3):
        is_found &= surface.joined[other] != 0 or abs(offset[other]) <= shape.half[other]
    return is_found, offset


@kernel
def depth_in_layer(
    space: Geometry, index: int, face: int, is_inside: bool, point: Vector, most: float
) -> tuple[float, Vector]:
    """At the distance r from the core of a radius R, the volume for each area is R ((r / R)^n - 1) / n.

    The power n is 3 over a sphere or a cap, and 2 over a tube.
    """
    shape = space.shapes[space.surfaces[index].owner]
    offset, side = minus(point, vector(shape.centre)), -1.0 if is_inside else 1.0
    if shape.radius:
        ratio = norm(from_core(shape, offset)[1]) / shape.radius
        volume = (ratio**3 - 1) / 3 if abs(offset[0]) >= shape.half[0] else (ratio**2 - 1) / 2
        return max(side * shape.radius * volume, 0.0), at_radius(shape, point, shape.radius)
    axis = face >> 1
    depth = side * outwards(face) * (offset[axis] - level(shape, face))
    for other in range(3):
        if other != axis and abs(offset[other]) > shape.half[other] * (1 + 1e-12):
            depth = math.inf
    depth = max(depth, 0.0) if depth > -1e-9 * shape.half[axis] else math.inf
    return depth, with_axis(point, axis, shape.centre[axis] + level(shape, face))


@kernel
def point_in_layer(space: Geometry, index: int, is_inside: bool, site: Vector, depth: float) -> tuple[bool, Vector]:
    surface = space.surfaces[index]
    shape = space.shapes[surface.owner]
    offset, height = minus(site, vector(shape.centre)), -depth if is_inside else depth
    if shape.radius:
        power = 3.0 if abs(offset[0]) >= shape.half[0] else 2.0
        return True, at_radius(shape, site, shape.radius * np.power(1 + power * height / shape.radius, 1 / power))
    face = nearest_face(surface, shape, offset)
    return True, with_axis(site, face >> 1, site[face >> 1] + height * outwards(face))
