"""The answers of a mesh to the questions of `geometry/shapes.py`."""

import math

from brownzyme._compiled.exports import exported
from brownzyme._engines.particles.geometry.mesh import grid, queries
from brownzyme._engines.particles.geometry.mesh.triangles import ENTERING, LEAVING, NEITHER, normal_along
from brownzyme._engines.particles.geometry.solids.solid import CLEAR_OF_EDGE, MISS, Hit
from brownzyme._engines.particles.vectors import Vector, along, dot, norm
from brownzyme._tables.geometry import Geometry, Shape


@exported
def holds(space: Geometry, shape: Shape, point: Vector) -> bool:
    meshes = space.meshes
    mesh = meshes.rows[shape.mesh]
    if shape.holds_its_surface and grid.least_distance(meshes, mesh, point) <= mesh.tolerance:
        face = queries.nearest_face(meshes, mesh, point, mesh.tolerance, queries.ANY)[0]
        if face >= 0:
            return shape.face_set < 0 or meshes.face_sets[shape.face_set, meshes.faces[face].label]
    return shape.face_set < 0 and queries.holds(meshes, mesh, point)


@exported
def meet(space: Geometry, shape: Shape, point: Vector, step: Vector, leaving: bool) -> Hit:
    """Only a hit within the step counts. Both sides of a face reflect, so a pocket of a crossed mesh is no trap."""
    meshes = space.meshes
    mesh = meshes.rows[shape.mesh]
    if 4 * grid.least_distance(meshes, mesh, along(point, 0.5, step)) ** 2 > dot(step, step):
        return MISS
    if grid.in_empty_sphere(meshes, mesh, point, step, leaving):
        return MISS
    expected = LEAVING if leaving else ENTERING if shape.face_set < 0 else NEITHER
    time, face = queries.first_hit(meshes, mesh, point, step, expected)
    return MISS if face < 0 else (time, normal_along(meshes, face, step))


@exported
def least_distance(space: Geometry, shape: Shape, point: Vector) -> float:
    return grid.least_distance(space.meshes, space.meshes.rows[shape.mesh], point)


@exported
def distance_to_absorber(space: Geometry, shape: Shape, point: Vector, most: float) -> float:
    mesh = space.meshes.rows[shape.mesh]
    if not grid.may_absorb(mesh, point, most) or least_distance(space, shape, point) >= most:
        return most
    face, way = queries.nearest_face(space.meshes, mesh, point, most, queries.ABSORBING)
    return norm(way) if face >= 0 else most


@exported
def displacement_to(space: Geometry, shape: Shape, point: Vector, most: float) -> Vector:
    if least_distance(space, shape, point) < most:
        face, way = queries.nearest_face(space.meshes, space.meshes.rows[shape.mesh], point, most, queries.ANY)
        if face >= 0:
            return way
    return math.inf, math.inf, math.inf


@exported
def absorbs_at(space: Geometry, shape: Shape, point: Vector) -> bool:
    meshes = space.meshes
    return meshes.faces[queries.face_at(meshes, meshes.rows[shape.mesh], point, queries.ANY)[0]].absorbs


@exported
def substep_at_creases(space: Geometry, shape: Shape, point: Vector, is_inside: bool) -> float:
    """The grid holds the substep for each cell. Outside the grid, it grows with the distance."""
    mesh = space.meshes.rows[shape.mesh]
    cell, way = grid.cell_of(mesh, point)
    outside = mesh.cell * norm(way) / CLEAR_OF_EDGE if dot(way, way) > 1 else 0.0
    return max(space.frame.mesh_substep_factor * space.meshes.substeps[cell, 0 if is_inside else 1], outside)
