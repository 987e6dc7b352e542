"""Casts the rays of a block together, one level of the tree at a time.

No branch depends on a box, and the loads of many rays overlap. That is faster than casting them one by one, and slows
less as the mesh outgrows the cache.
"""

from typing import Any

import numpy as np

from brownzyme._compiled.layout import Geometry
from brownzyme._compiled.octets import list_bits, on_segment
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._compiled.prefetch import prefetch
from brownzyme._engine.space.blocks import Lanes
from brownzyme._engine.space.meshes import tree, triangles
from brownzyme._engine.state.molecules import BLOCK
from brownzyme._engine.vectors import Vector, along, vector

_BITS = 8  # of a visit, that hold the ray. The others hold a row of the boxes, or a face
assert BLOCK == 1 << _BITS


@inlined
def aim(ray: Any, start: Vector, step: Vector) -> None:
    ray.start[0], ray.start[1], ray.start[2] = start
    ray.step[0], ray.step[1], ray.step[2] = step


@kernel
def cast(space: Geometry, mesh: Any, lanes: Lanes, thread: int, listed: Any, behind: float) -> None:
    """Give each listed ray the `time` and the `face` that `first_hit` gives."""
    rays, visits, onward = lanes.rays[thread], lanes.visits[thread, 0], lanes.visits[thread, 1]
    for at in range(listed.size):
        ray = rays[np.uint64(listed[at])]
        start, step = vector(ray.start), vector(ray.step)
        origin, per_step = tree.segment(mesh, along(start, min(triangles.entry(mesh, start, step), 1.0), step), step)
        ray.query[0], ray.query[1], ray.query[2] = origin
        ray.query[3], ray.query[4], ray.query[5] = per_step
        ray.time, ray.face, visits[at] = 1.0, -1, (mesh.roots == 1) << _BITS | listed[at]
    count, last = listed.size, False
    while count > 0 and not last:
        last = (visits[0] >> _BITS) > mesh.inner
        count = _descend(space, mesh, rays, visits[:count], onward, last)
        visits, onward = onward, visits
    if count >= 0:
        _cross(space, mesh, rays, visits[:count], behind)
        return
    for at in range(listed.size):
        ray = rays[listed[at]]
        ray.time, ray.face, _ = triangles.first_hit(space, mesh, vector(ray.start), vector(ray.step), behind)


@inlined
def _descend(space: Geometry, mesh: Any, rays: Any, visits: Any, onward: Any, last: bool) -> int:
    """List the children that the rays touch. Returns how many they are, or -1 if they do not fit."""
    boxes, firsts, listed = space.meshes.boxes[mesh.boxes :], space.meshes.firsts[mesh.firsts :], 0
    inner, roots, faces = mesh.inner, mesh.roots, mesh.faces
    for at in range(visits.size):
        row, ray = visits[at] >> _BITS, visits[at] & 255
        own = rays[np.uint64(ray)].query
        query = own[0], own[1], own[2], own[3], own[4], own[5], np.float32(0), np.float32(tree.SLACK)
        first = firsts[np.uint64(row - 1 - inner)] - faces if last else 8 * row - 7 + roots
        if listed + 8 > onward.size:
            return -1
        listed += list_bits(onward, listed, on_segment(boxes, row, query), first << _BITS | ray)
    return listed


@inlined
def _cross(space: Geometry, mesh: Any, rays: Any, visits: Any, behind: float) -> None:
    for at in range(visits.size):
        own = space.meshes.faces[np.uint64(mesh.faces + (visits[at] >> _BITS))].corners
        for corner in range(3):
            prefetch(space.meshes.vertices, 3 * own[corner])
    for at in range(visits.size):
        ray, face = rays[np.uint64(visits[at] & 255)], mesh.faces + (visits[at] >> _BITS)
        time = triangles.crossing(space, mesh, face, vector(ray.start), vector(ray.step), behind)[0]
        sooner = time <= ray.time
        ray.time, ray.face = max(time, 0.0) if sooner else ray.time, face if sooner else ray.face
