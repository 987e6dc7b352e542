"""A mesh that molecules live on: its points, and the layer beside it.

The layer is a prism over each face, so it holds the area times the depth however the mesh bends.
"""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.layout import Geometry
from brownzyme._compiled.policy import kernel
from brownzyme._engine.space.meshes import tree, triangles
from brownzyme._engine.space.meshes.bodies import mesh_of
from brownzyme._engine.space.meshes.folds import on_triangle
from brownzyme._engine.space.meshes.shadows import in_sight
from brownzyme._engine.space.meshes.triangles import ORIGIN, corners, unit_normal
from brownzyme._engine.state.random import Random, uniform
from brownzyme._engine.vectors import Vector, along, dot, scaled, wrapped

_OFF = 10.0  # hairs, by which a molecule in a volume is put off the surface


@kernel
def random_site(space: Geometry, mesh: Any, random: Random) -> Vector:
    areas = space.meshes.areas[mesh.faces : mesh.faces_end + 1]
    share = areas[0] + uniform(random) * (areas[-1] - areas[0])
    face = mesh.faces + min(max(np.searchsorted(areas, share) - 1, 0), areas.size - 2)
    return on_triangle(random, *corners(space, face, ORIGIN))


@kernel
def beside(space: Geometry, shape: Any, inward: bool, point: Vector) -> Vector:
    """A point that lies on the mesh, put clearly on one side. It is drawn into its face, away from any sharp edge."""
    mesh = mesh_of(space, shape)
    near = triangles.room(space, mesh, point) < _OFF * mesh.hair
    face, way = triangles.nearest(space, mesh, point, _OFF / 2 * mesh.hair, triangles.ANY) if near else (-1, ORIGIN)
    if face < 0:
        return point
    foot = along(point, 1.0, way)
    a, b, c = corners(space, face, foot)
    middle, normal = scaled(1 / 3, along(along(a, 1.0, b), 1.0, c)), unit_normal(a, b, c)
    share = _OFF**2 * mesh.hair / (math.sqrt(dot(middle, middle)) + mesh.hair)
    while True:
        point = along(along(foot, min(share, 1.0), middle), (-_OFF if inward else _OFF) * mesh.hair, normal)
        if share >= 1 or shape.members >= 0 or triangles.holds(space, mesh, point) == inward:
            return point
        share *= _OFF


@kernel
def layer(space: Geometry, index: int, rank: int, inward: bool, point: Vector, most: float) -> tuple[float, Vector]:
    """The height of a point over one of the faces that are under it and in its sight, and its foot there."""
    shape = space.shapes[index]
    mesh, compartment = mesh_of(space, shape), index if inward else shape.parent
    if triangles.room(space, mesh, point) >= most:
        return math.inf, point
    cursor = tree.first_in_ball(space, mesh, point, most * most)
    while True:
        face, cursor = tree.next_in_ball(space, mesh, cursor, point, most * most)
        if face < 0:
            return math.inf, point
        a, b, c = corners(space, face, point)
        normal = unit_normal(a, b, c)
        height, way = dot(a, normal) * (1 if inward else -1), scaled(dot(a, normal), normal)
        if 0 < height < most and not space.meshes.faces[face].absorbs and triangles.lies_over(a, b, c, normal):
            rank -= in_sight(space, compartment, point, along(point, max(1 - mesh.hair / height, 0.0), way))
            if rank < 0:
                return height, along(point, 1.0, way)


@kernel
def off_surface(space: Geometry, index: int, inward: bool, site: Vector, height: float) -> tuple[bool, Vector]:
    """The point at that height over a site, and whether it is in sight."""
    shape = space.shapes[index]
    face = triangles.face_at(space, mesh_of(space, shape), site, triangles.REFLECTING)[0]
    start = beside(space, shape, inward, site)
    point = along(start, -height if inward else height, unit_normal(*corners(space, face, site)))
    within = wrapped(space.frame[0], point) == point
    return within and in_sight(space, index if inward else shape.parent, start, point), point
