"""Single triangles: where a ray crosses one, its nearest point, and its part within a sphere."""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.state.random import Random, uniform
from brownzyme._engines.particles.vectors import ORIGIN, Vector, along, cross, dot, minus, scaled
from brownzyme._tables.geometry import Mesh, Meshes

LEAVING, ENTERING, NEITHER = 1.0, -1.0, 0.0
"""The way in which a ray is expected to cross a mesh."""
_OVERLAP = 1e-13  # Faces overlap by this share, and by a little of the mesh's tolerance, so no ray slips between two.


@inlined
def vertex(meshes: Meshes, index: Any) -> Vector:
    vertices, row = meshes.vertices, np.uint64(index)
    return vertices[row, 0], vertices[row, 1], vertices[row, 2]


@inlined
def corners(meshes: Meshes, face: int, origin: Vector) -> tuple[Vector, Vector, Vector]:
    """Return the displacements from a point to the corners of a face."""
    own = meshes.faces[np.uint64(face)].corners
    a, b, c = vertex(meshes, own[0]), vertex(meshes, own[1]), vertex(meshes, own[2])
    return minus(a, origin), minus(b, origin), minus(c, origin)


@inlined
def unit_normal(a: Vector, b: Vector, c: Vector) -> Vector:
    normal = cross(minus(b, a), minus(c, a))
    return scaled(1 / math.sqrt(dot(normal, normal) + 1e-300), normal)


@inlined
def normal_along(meshes: Meshes, face: int, step: Vector) -> Vector:
    """Return the unit normal of a face that points the way of a step."""
    normal = unit_normal(*corners(meshes, face, ORIGIN))
    return scaled(math.copysign(1.0, dot(normal, step)), normal)


@inlined
def crossing(meshes: Meshes, mesh: Mesh, face: int, start: Vector, step: Vector, expected: float) -> tuple[float, bool]:
    """Return the share of a step at which it meets a face, or infinity, and whether it leaves the mesh there.

    A crossing of the `expected` way also counts just behind the start, in case rounding has put that beyond the face.
    """
    a, b, c = corners(meshes, face, start)
    squared, turned = dot(step, step), cross(step, a)
    u, v, w = dot(cross(step, b), c), -dot(turned, c), dot(turned, b)
    side = math.copysign(1.0, u + v + w)
    lowest = min(side * u, side * v, side * w, 0.0)
    size = dot(a, a) + dot(b, b) + dot(c, c)
    is_through = lowest * lowest <= (_OVERLAP**2 * size + (mesh.tolerance / 50) ** 2) * size * squared
    u, v, w = max(side * u, 0.0), max(side * v, 0.0), max(side * w, 0.0)
    time = (u * dot(a, step) + v * dot(b, step) + w * dot(c, step)) / ((u + v + w) * squared)
    is_ahead = (time >= 0) | ((side == expected) & (100 * time * time * squared < mesh.tolerance * mesh.tolerance))
    return time if is_through & is_ahead else math.inf, side > 0


@inlined
def nearest_on_edge(a: Vector, b: Vector) -> Vector:
    """Return the point of an edge that is nearest to the origin."""
    edge = minus(b, a)
    return along(a, min(max(-dot(a, edge) / (dot(edge, edge) + 1e-300), 0.0), 1.0), edge)


@inlined
def lies_over(a: Vector, b: Vector, c: Vector, normal: Vector) -> bool:
    """Return whether the origin's foot in the plane of a triangle lies within that triangle."""
    return min(dot(cross(a, b), normal), dot(cross(b, c), normal), dot(cross(c, a), normal)) > 0


@kernel
def nearest_to_origin(a: Vector, b: Vector, c: Vector) -> Vector:
    """Return the point of a triangle that is nearest to the origin."""
    normal = cross(minus(b, a), minus(c, a))
    if lies_over(a, b, c, normal):
        return scaled(dot(a, normal) / dot(normal, normal), normal)
    first, second, third = nearest_on_edge(a, b), nearest_on_edge(b, c), nearest_on_edge(c, a)
    first = first if dot(first, first) < dot(second, second) else second
    return first if dot(first, first) < dot(third, third) else third


@inlined
def random_in_triangle(random: Random, a: Vector, b: Vector, c: Vector) -> Vector:
    u, v = uniform(random), uniform(random)
    if u + v >= 1:
        u, v = 1 - u, 1 - v
    return along(along(a, u, minus(b, a)), v, minus(c, a))


@kernel
def clipped(a: Vector, b: Vector, c: Vector, radius: float, wants_angle: bool) -> tuple[float, float]:
    """Return the area of a triangle within a sphere around the origin, and if wanted, the solid angle of that part.

    From the origin's foot, each edge spans a triangle where it runs within the sphere, and sectors where it does not.
    """
    normal = unit_normal(a, b, c)
    height = dot(a, normal)
    squared = radius * radius - height * height
    if not (squared > 0 and dot(normal, normal) > 0.5):
        return 0.0, 0.0
    a, b, c = along(a, -height, normal), along(b, -height, normal), along(c, -height, normal)
    height = abs(height)
    area = angle = sectors = 0.0
    for _ in range(3):
        edge = minus(b, a)
        middle = -dot(a, edge) / dot(edge, edge)
        half = math.sqrt(max(middle * middle + (squared - dot(a, a)) / dot(edge, edge), 0.0))
        first, last = min(max(middle - half, 0.0), 1.0), min(max(middle + half, 0.0), 1.0)
        p, q = along(a, first, edge), along(a, last, edge)
        if first == last:
            sectors += math.atan2(dot(cross(a, b), normal), dot(a, b))
        else:
            sectors += math.atan2(dot(cross(a, p), normal), dot(a, p)) if first > 0 else 0.0
            sectors += math.atan2(dot(cross(q, b), normal), dot(q, b)) if last < 1 else 0.0
            twice = dot(cross(p, q), normal)
            area += twice / 2
            if wants_angle:
                to_p, to_q = math.sqrt(dot(p, p) + height * height), math.sqrt(dot(q, q) + height * height)
                angle += 2 * math.atan2(twice, to_p * to_q + dot(p, q) + height * (height + to_p + to_q))
        a, b, c = b, c, a
    return max(area + sectors * squared / 2, 0.0), max(angle + sectors * (1 - height / radius), 0.0)
