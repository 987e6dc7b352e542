"""A mesh on which molecules live: its points, and the adsorption layer beside it.

The layer is a prism over each face, so it holds the area times the depth however the mesh bends.
"""

import math

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.geometry.mesh import grid, queries, tree
from brownzyme._engines.particles.geometry.mesh.folds import random_on_fold
from brownzyme._engines.particles.geometry.mesh.triangles import corners, lies_over, random_in_triangle, unit_normal
from brownzyme._engines.particles.geometry.mesh.volume_view import in_sight
from brownzyme._engines.particles.geometry.places import locate
from brownzyme._engines.particles.state.random import Random, uniform
from brownzyme._engines.particles.vectors import ORIGIN, Vector, along, dot, norm, scaled, wrapped
from brownzyme._tables.geometry import MIXED, Geometry, Mesh, Shape

_OFF = 10.0  # A molecule of a volume is put off the surface by so many of the mesh's tolerances.


@inlined
def _mesh_of(space: Geometry, surface: int) -> Mesh:
    return space.meshes.rows[space.shapes[space.surfaces[surface].owner].mesh]


@inlined
def _compartment_beside(space: Geometry, surface: int, is_inside: bool, point: Vector) -> int:
    """Return the compartment of a point that lies on one side of a surface, or -1 outside the space."""
    compartment = space.surfaces[surface].inner if is_inside else space.surfaces[surface].outer
    return locate(space, point) if compartment == MIXED else compartment


@kernel
def project(space: Geometry, surface: int, point: Vector) -> Vector:
    return queries.face_at(space.meshes, _mesh_of(space, surface), point, queries.HOLDING)[1]


@kernel
def lies_on(space: Geometry, surface: int, point: Vector) -> bool:
    mesh = _mesh_of(space, surface)
    return queries.nearest_face(space.meshes, mesh, point, 100 * mesh.tolerance, queries.ANY)[0] >= 0


@kernel
def random_on(space: Geometry, surface: int, random: Random) -> Vector:
    """The face is found by bisecting the summed areas."""
    mesh, areas = _mesh_of(space, surface), space.meshes.areas
    face, end = mesh.faces, mesh.faces_end
    area = areas[face] + uniform(random) * (areas[end] - areas[face])
    while end - face > 1:
        middle = (face + end) // 2
        if areas[middle] < area:
            face = middle
        else:
            end = middle
    return random_in_triangle(random, *corners(space.meshes, face, ORIGIN))


@kernel
def random_near(space: Geometry, surface: int, random: Random, point: Vector, radius: float) -> tuple[bool, Vector]:
    return random_on_fold(space, _mesh_of(space, surface), random, project(space, surface, point), radius)


@exported
def beside_mesh(space: Geometry, shape: Shape, is_inside: bool, point: Vector) -> Vector:
    """Return a point that lies on a mesh, put clearly on one side. It is drawn into its face, away from sharp edges."""
    meshes, mesh = space.meshes, space.meshes.rows[shape.mesh]
    if not grid.least_distance(meshes, mesh, point) < _OFF * mesh.tolerance:
        return point
    face, way = queries.nearest_face(meshes, mesh, point, _OFF / 2 * mesh.tolerance, queries.ANY)
    if face < 0:
        return point
    foot = along(point, 1.0, way)
    a, b, c = corners(meshes, face, foot)
    middle, normal = scaled(1 / 3, along(along(a, 1.0, b), 1.0, c)), unit_normal(a, b, c)
    share = _OFF**2 * mesh.tolerance / (norm(middle) + mesh.tolerance)
    while True:
        point = along(along(foot, min(share, 1.0), middle), (-_OFF if is_inside else _OFF) * mesh.tolerance, normal)
        if share >= 1 or shape.face_set >= 0 or queries.holds(meshes, mesh, point) == is_inside:
            return point
        share *= _OFF


@kernel
def depth_in_layer(
    space: Geometry, surface: int, rank: int, is_inside: bool, point: Vector, most: float
) -> tuple[float, Vector]:
    """Only the faces that are under the point and in its sight are counted."""
    meshes, mesh = space.meshes, _mesh_of(space, surface)
    if grid.least_distance(meshes, mesh, point) >= most:
        return math.inf, point
    cursor = tree.first_in_sphere(meshes, mesh, point, most * most)
    while True:
        face, cursor = tree.next_in_sphere(meshes, mesh, cursor, point, most * most)
        if face < 0:
            return math.inf, point
        a, b, c = corners(meshes, face, point)
        normal = unit_normal(a, b, c)
        depth, way = dot(a, normal) * (1 if is_inside else -1), scaled(dot(a, normal), normal)
        if 0 < depth < most and not meshes.faces[face].is_bare and lies_over(a, b, c, normal):
            compartment = max(_compartment_beside(space, surface, is_inside, point), 0)
            rank -= in_sight(space, compartment, point, along(point, max(1 - mesh.tolerance / depth, 0.0), way))
            if rank < 0:
                return depth, along(point, 1.0, way)


@kernel
def point_in_layer(space: Geometry, surface: int, is_inside: bool, site: Vector, depth: float) -> tuple[bool, Vector]:
    face = queries.face_at(space.meshes, _mesh_of(space, surface), site, queries.HOLDING)[0]
    start = beside_mesh(space, space.shapes[space.surfaces[surface].owner], is_inside, site)
    point = along(start, -depth if is_inside else depth, unit_normal(*corners(space.meshes, face, site)))
    compartment = _compartment_beside(space, surface, is_inside, start)
    is_in_space = compartment >= 0 and wrapped(space.frame, point) == point
    return is_in_space and in_sight(space, compartment, start, point), point
