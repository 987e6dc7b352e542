"""What a ray asks of one of a space's shapes, where some are meshes."""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.layout import EIGHTHS, Geometry
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space import bodies, solids
from brownzyme._engine.space.blocks import Lanes, normal_at
from brownzyme._engine.space.meshes import triangles
from brownzyme._engine.space.meshes.triangles import ENTERING, LEAVING, NEITHER
from brownzyme._engine.space.solids import beyond_core
from brownzyme._engine.state.molecules import Places
from brownzyme._engine.vectors import Vector, along, dot, scaled, vector


@inlined
def mesh_of(space: Geometry, shape: Any) -> Any:
    return space.meshes.rows[shape.mesh]


@kernel
def holds(space: Geometry, shape: Any, point: Vector) -> bool:
    if shape.mesh < 0:
        return solids.holds(shape, point)
    mesh = mesh_of(space, shape)
    if shape.lined and triangles.room(space, mesh, point) <= mesh.hair:
        face = triangles.nearest(space, mesh, point, mesh.hair, False)[0]
        if face >= 0:
            return shape.members < 0 or space.meshes.members[shape.members, space.meshes.faces[face].label]
    return shape.members < 0 and triangles.holds(space, mesh, point)


@kernel
def meet(space: Geometry, shape: Any, point: Vector, step: Vector, leaving: bool) -> solids.Hit:
    if shape.mesh < 0:
        return solids.meet(shape, point, step, leaving)
    if 4 * triangles.room(space, mesh_of(space, shape), along(point, 0.5, step)) ** 2 > dot(step, step):
        return solids.MISS
    behind = LEAVING if leaving else ENTERING if shape.members < 0 else NEITHER
    return triangles.meet(space, mesh_of(space, shape), point, step, behind)


@inlined
def room(space: Geometry, shape: Any, point: Vector) -> float:
    return bodies.room(space, shape, point) if shape.mesh < 0 else triangles.room(space, mesh_of(space, shape), point)


@inlined
def _drained(mesh: Any, point: Vector, reach: float) -> bool:
    return beyond_core(point, vector(mesh.drain[0]), vector(mesh.drain[1])) < reach * reach


@kernel
def depth(space: Geometry, shape: Any, point: Vector, most: float) -> float:
    if shape.mesh < 0:
        return bodies.room(space, shape, point)
    mesh = mesh_of(space, shape)
    if not _drained(mesh, point, most) or triangles.room(space, mesh, point) >= most:
        return most
    face, way = triangles.nearest(space, mesh, point, most, True)
    return math.sqrt(dot(way, way)) if face >= 0 else most


@kernel
def absorbs(space: Geometry, shape: Any, point: Vector) -> bool:
    return shape.mesh < 0 or space.meshes.faces[triangles.face_at(space, mesh_of(space, shape), point)[0]].absorbs


@kernel
def piece_at_edges(space: Geometry, shape: Any, point: Vector, inside: bool) -> float:
    if shape.mesh < 0:
        return bodies.piece_at_edges(space, shape, point, inside)
    mesh = mesh_of(space, shape)
    cell, way = triangles.cell_of(mesh, point)
    beyond = mesh.cell * math.sqrt(dot(way, way)) / bodies.CLEAR_OF_EDGE if dot(way, way) > 1 else 0.0
    return max(space.frame[0].fineness * space.meshes.cells[cell].pieces[0 if inside else 1], beyond)


@kernel
def flag_near(
    space: Geometry, index: int, margin: float, sigma: float, places: Places, slot: int, n: int, lanes: Lanes, thread: int
) -> None:  # fmt: skip
    """First each step's cell and the room that it needs there, in a loop that is vectorised. Few then need a ray."""
    mesh, flags, wanted = mesh_of(space, space.shapes[index]), lanes.flags[thread], lanes.pending[thread]
    x, y, z, distances = places.x[slot:], places.y[slot:], places.z[slot:], space.meshes.distances[mesh.grid :]
    u, v, s = lanes.normals[thread], lanes.normals[thread, n:], lanes.normals[thread, 2 * n :]
    low, per_cell, cells = vector(mesh.low), mesh.per_cell, scaled(1.0, vector(mesh.cells))
    centre, sides = vector(mesh.centre), vector(mesh.half)
    for i in range(n):
        half = scaled(sigma / 2, normal_at(u, v, s, i))
        middle, reach = along((x[i], y[i], z[i]), 1.0, half), math.sqrt(dot(half, half)) + margin
        cell, way = triangles.in_grid(middle, low, per_cell, cells)
        needed = min(np.ceil(EIGHTHS * (reach * per_cell + math.sqrt(dot(way, way)))), 255.0)
        wanted[i] = np.int32(256 * cell + (needed if beyond_core(middle, centre, sides) <= reach * reach else 0.0))
    count = 0
    for i in range(n):
        near = distances[np.uint64(wanted[i] >> 8)] < wanted[i] & 255
        wanted[np.uint64(count)] = i
        count += near
    for i in wanted[:count]:
        start, step = (x[i], y[i], z[i]), scaled(sigma, normal_at(u, v, s, i))
        if margin and _drained(mesh, start, margin + math.sqrt(dot(step, step))):
            flags[i] = True
        elif not flags[i]:
            flags[i] = triangles.touches(space, mesh, start, step)
