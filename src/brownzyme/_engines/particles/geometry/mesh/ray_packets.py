"""Casts the rays of a block together, one level of the tree at a time.

No branch depends on a box, and the loads of many rays overlap. That is faster than casting them one by one, and it
slows less as the mesh outgrows the cache.
"""

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.prefetch import prefetch
from brownzyme._compiled.simd import list_bits, on_segment
from brownzyme._compiled.structs import Table
from brownzyme._engines.particles.geometry.blocks import BlockWorkspace, Ray
from brownzyme._engines.particles.geometry.mesh import tree
from brownzyme._engines.particles.geometry.mesh.queries import first_hit
from brownzyme._engines.particles.geometry.mesh.triangles import crossing
from brownzyme._engines.particles.state.molecules import BLOCK
from brownzyme._engines.particles.vectors import Vector, along, dot, minus, store_vector, vector
from brownzyme._tables.geometry import Mesh, Meshes

_BITS = 8  # The low bits of a visit hold its ray. The others hold a row of the boxes, or a face.
assert BLOCK == 1 << _BITS


@inlined
def aim(ray: Ray, start: Vector, step: Vector) -> None:
    store_vector(ray.start, start)
    store_vector(ray.step, step)


@kernel
def cast(meshes: Meshes, mesh: Mesh, blocks: BlockWorkspace, thread: int, listed: NDArray, expected: float) -> None:
    """Give each listed ray the `time` and the `face` of its first hit."""
    rays, visits, onward = blocks.rays[thread], blocks.visits[thread, 0], blocks.visits[thread, 1]
    for at in range(listed.size):
        ray = rays[np.uint64(listed[at])]
        start, step = vector(ray.start), vector(ray.step)
        near_start = along(start, min(tree.share_before_box(mesh, start, step), 1.0), step)
        origin, per_step = tree.segment(mesh, near_start, step)
        ray.query[0], ray.query[1], ray.query[2] = origin
        ray.query[3], ray.query[4], ray.query[5] = per_step
        ray.time, ray.face = 1.0, -1
        visits[at] = (mesh.roots == 1) << _BITS | listed[at]
    count, is_last = listed.size, False
    while count > 0 and not is_last:
        is_last = (visits[0] >> _BITS) > mesh.inner
        count = _descend(meshes, mesh, rays, visits[:count], onward, is_last)
        visits, onward = onward, visits
    if count >= 0:
        _cross(meshes, mesh, rays, visits[:count], expected)
        return
    for at in range(listed.size):
        ray = rays[listed[at]]
        ray.time, ray.face = first_hit(meshes, mesh, vector(ray.start), vector(ray.step), expected)


@inlined
def _descend(meshes: Meshes, mesh: Mesh, rays: Table[Ray], visits: NDArray, onward: NDArray, is_last: bool) -> int:
    """List the children that the rays touch. Return how many they are, or -1 if they do not fit."""
    boxes, first_faces = meshes.boxes[mesh.boxes :], meshes.first_faces[mesh.first_faces :]
    inner, roots, faces = mesh.inner, mesh.roots, mesh.faces
    listed = 0
    for at in range(visits.size):
        row, ray = visits[at] >> _BITS, visits[at] & 255
        own = rays[np.uint64(ray)].query
        query = own[0], own[1], own[2], own[3], own[4], own[5], np.float32(0), np.float32(tree.SLACK)
        first = first_faces[np.uint64(row - 1 - inner)] - faces if is_last else 8 * row - 7 + roots
        if listed + 8 > onward.size:
            return -1
        listed += list_bits(onward, listed, on_segment(boxes, row, query), first << _BITS | ray)
    return listed


@inlined
def _cross(meshes: Meshes, mesh: Mesh, rays: Table[Ray], visits: NDArray, expected: float) -> None:
    """Test each ray against the faces that it visits and whose planes it reaches, and keep its earliest hit."""
    planes, margin, count = meshes.planes[mesh.faces :], mesh.plane_margin, 0
    for at in range(visits.size):
        ray, plane = rays[np.uint64(visits[at] & 255)], planes[np.uint64(visits[at] >> _BITS)]
        normal = np.float64(plane[0]), np.float64(plane[1]), np.float64(plane[2])
        start = dot(minus(vector(ray.start), vector(mesh.centre)), normal) - plane[3]
        end = start + dot(vector(ray.step), normal)
        visits[np.uint64(count)] = visits[at]
        count += (min(start, end) <= margin) & (max(start, end) >= -margin)
    for at in range(count):
        own = meshes.faces[np.uint64(mesh.faces + (visits[at] >> _BITS))].corners
        for corner in range(3):
            prefetch(meshes.vertices, 3 * own[corner])
    for at in range(count):
        ray, face = rays[np.uint64(visits[at] & 255)], mesh.faces + (visits[at] >> _BITS)
        time = crossing(meshes, mesh, face, vector(ray.start), vector(ray.step), expected)[0]
        is_sooner = time <= ray.time
        ray.time = max(time, 0.0) if is_sooner else ray.time
        ray.face = face if is_sooner else ray.face
