"""What a ray asks of one of a space's shapes, where some are meshes."""

import math
from typing import Any

from brownzyme._compiled.layout import Geometry
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space import bodies, solids
from brownzyme._engine.space.meshes import triangles
from brownzyme._engine.space.meshes.blocks import flag_near
from brownzyme._engine.space.meshes.triangles import ENTERING, LEAVING, NEITHER
from brownzyme._engine.vectors import Vector, along, dot

__all__ = ["flag_near"]


@inlined
def mesh_of(space: Geometry, shape: Any) -> Any:
    return space.meshes.rows[shape.mesh]


@kernel
def holds(space: Geometry, shape: Any, point: Vector) -> bool:
    if shape.mesh < 0:
        return solids.holds(shape, point)
    mesh = mesh_of(space, shape)
    if shape.lined and triangles.room(space, mesh, point) <= mesh.hair:
        face = triangles.nearest(space, mesh, point, mesh.hair, triangles.ANY)[0]
        if face >= 0:
            return shape.members < 0 or space.meshes.members[shape.members, space.meshes.faces[face].label]
    return shape.members < 0 and triangles.holds(space, mesh, point)


@kernel
def meet(space: Geometry, shape: Any, point: Vector, step: Vector, leaving: bool) -> solids.Hit:
    if shape.mesh < 0:
        return solids.meet(shape, point, step, leaving)
    if 4 * triangles.room(space, mesh_of(space, shape), along(point, 0.5, step)) ** 2 > dot(step, step):
        return solids.MISS
    if triangles.in_free_ball(space, mesh_of(space, shape), point, step, leaving):
        return solids.MISS
    behind = LEAVING if leaving else ENTERING if shape.members < 0 else NEITHER
    return triangles.meet(space, mesh_of(space, shape), point, step, behind)


@inlined
def room(space: Geometry, shape: Any, point: Vector) -> float:
    return bodies.room(space, shape, point) if shape.mesh < 0 else triangles.room(space, mesh_of(space, shape), point)


@kernel
def depth(space: Geometry, shape: Any, point: Vector, most: float) -> float:
    if shape.mesh < 0:
        return bodies.room(space, shape, point)
    mesh = mesh_of(space, shape)
    if not triangles.drained(mesh, point, most) or triangles.room(space, mesh, point) >= most:
        return most
    face, way = triangles.nearest(space, mesh, point, most, triangles.ABSORBING)
    return math.sqrt(dot(way, way)) if face >= 0 else most


@kernel
def way_to(space: Geometry, shape: Any, point: Vector, most: float) -> Vector:
    if shape.mesh < 0:
        return bodies.way_to(space, shape, point, most)
    mesh = mesh_of(space, shape)
    if triangles.room(space, mesh, point) < most:
        face, way = triangles.nearest(space, mesh, point, most, triangles.ANY)
        if face >= 0:
            return way
    return math.inf, math.inf, math.inf


@kernel
def absorbs(space: Geometry, shape: Any, point: Vector) -> bool:
    if shape.mesh < 0:
        return True
    return space.meshes.faces[triangles.face_at(space, mesh_of(space, shape), point, triangles.ANY)[0]].absorbs


@kernel
def piece_at_edges(space: Geometry, shape: Any, point: Vector, inside: bool) -> float:
    if shape.mesh < 0:
        return bodies.piece_at_edges(space, shape, point, inside)
    mesh = mesh_of(space, shape)
    cell, way = triangles.cell_of(mesh, point)
    beyond = mesh.cell * math.sqrt(dot(way, way)) / bodies.CLEAR_OF_EDGE if dot(way, way) > 1 else 0.0
    return max(space.frame[0].fineness * space.meshes.pieces[cell, 0 if inside else 1], beyond)
