"""Moves a block of molecules beside a mesh. Most learn from its grid that they are clear, and few need a ray."""

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import kernel
from brownzyme._compiled.structs import Floats
from brownzyme._engines.particles.geometry.blocks import BlockWorkspace, coordinates_from, normal_at, normals_of
from brownzyme._engines.particles.geometry.mesh import fine_grid, grid
from brownzyme._engines.particles.geometry.mesh.ray_packets import aim, cast
from brownzyme._engines.particles.geometry.mesh.triangles import ENTERING, LEAVING, NEITHER, normal_along
from brownzyme._engines.particles.geometry.solids.solid import CLEAR_OF_EDGE, OUT_OF_REACH, squared_from_box
from brownzyme._engines.particles.state.molecules import BLOCK, Molecules
from brownzyme._engines.particles.vectors import along, dot, norm, scaled, vector
from brownzyme._tables.geometry import EIGHTHS, Geometry, Mesh, Shape, Substep

_BOUNCES = 3
_GRAZING = 1e-3  # the sine of the angle under which a ray grazes a face


@kernel
def _distances_needed(
    x: NDArray, y: NDArray, z: NDArray, u: NDArray, v: NDArray, w: NDArray, shares: NDArray, out: NDArray,
    n: int, rms: float, margin: float, mesh: Mesh,
) -> None:  # fmt: skip
    """Write the cell of each step's middle, and in the lowest byte the distance from the mesh at which it is clear."""
    low, per_cell, cells = vector(mesh.low), mesh.per_cell, grid.cell_counts(mesh)
    centre, half = vector(mesh.centre), vector(mesh.half)
    for i in range(n):
        half_step = scaled(rms / 2, normal_at(u, v, w, i))
        middle, within = along((x[i], y[i], z[i]), 1.0, half_step), norm(half_step) + margin * shares[i]
        cell, way = grid.nearest_cell(middle, low, per_cell, cells)
        needed = min(EIGHTHS * (within * per_cell + norm(way)) + 1, 255.0)
        out[i] = np.int32(256 * cell + (needed if squared_from_box(middle, centre, half) <= within * within else 0.0))


@exported
def limit_beside_mesh(
    space: Geometry, shape: Shape, allowed: Substep, is_inside: bool, molecules: Molecules, slot: int, n: int,
    work: Floats, longest: Floats,
) -> None:  # fmt: skip
    """Lower the longest substep of each molecule of a block to what a mesh allows, as `longest_substep` does."""
    meshes, mesh = space.meshes, space.meshes.rows[shape.mesh]
    low, per_cell, counts, cell = vector(mesh.low), mesh.per_cell, grid.cell_counts(mesh), mesh.cell
    centre, half, factor = vector(mesh.centre), vector(mesh.half), space.frame.mesh_substep_factor
    cells, substeps, side = meshes.cells[mesh.grid :], meshes.substeps[mesh.grid :], 0 if is_inside else 1
    face, edge = allowed.face, allowed.edge
    x, y, z = coordinates_from(molecules, slot)
    rows, offsets, distances, creases = work, work[BLOCK:], work[2 * BLOCK :], work[3 * BLOCK :]
    for i in range(n):
        row, way = grid.nearest_cell((x[i], y[i], z[i]), low, per_cell, counts)
        rows[i], offsets[i] = row, cell * norm(way)
    for i in range(n):
        at = np.uint64(np.int64(rows[i]))
        distances[i], creases[i] = cells[at].distance, substeps[at, side]
    for i in range(n):
        is_beyond = offsets[i] > cell
        from_box = np.sqrt(squared_from_box((x[i], y[i], z[i]), centre, half)) * is_beyond
        distance = max(distances[i] * (cell / EIGHTHS) - offsets[i], from_box)
        at_creases = max(factor * creases[i], offsets[i] * (1 / CLEAR_OF_EDGE) * is_beyond)
        longest[i] = min(longest[i], max(face, distance * (1 / OUT_OF_REACH)), max(edge, at_creases))


@exported
def flag_near_mesh(
    space: Geometry, shape: Shape, is_inside: bool, margin: float, rms: float, molecules: Molecules,
    slot: int, n: int, blocks: BlockWorkspace, thread: int,
) -> None:  # fmt: skip
    """Flag the molecules whose step meets a mesh, or comes within a margin of where it absorbs.

    If the mesh is all that there is to meet, those that only reflect are moved at once, and their normals are zeroed.
    """
    meshes, mesh = space.meshes, space.meshes.rows[shape.mesh]
    flags, listed, rays = blocks.flags[thread], blocks.pending[thread], blocks.rays[thread]
    cells = meshes.cells[mesh.grid :]
    x, y, z = coordinates_from(molecules, slot)
    u, v, w = normals_of(blocks, thread, n)
    _distances_needed(x, y, z, u, v, w, blocks.shares[thread], listed, n, rms, margin, mesh)
    # Each of the next three loops shortens the list, without a branch.
    near = 0
    for i in range(n):
        is_near = (cells[np.uint64(listed[i] >> 8)].distance < listed[i] & 255) & (flags[i] == 0)
        listed[np.uint64(near)] = i
        near += is_near
    if rms < fine_grid.SHORT * mesh.cell:
        near = fine_grid.keep_near(meshes, mesh, margin, rms, molecules, slot, n, near, blocks, thread)
    doubtful = 0
    for at in range(near):
        i = listed[at] & 255
        start, step = (x[i], y[i], z[i]), scaled(rms, normal_at(u, v, w, i))
        aim(rays[i], start, step)
        rays[i].is_doubtful = False
        flags[i] = margin > 0 and grid.may_absorb(mesh, start, margin * blocks.shares[thread, i] + norm(step))
        listed[np.uint64(doubtful)] = i
        doubtful += not grid.in_empty_sphere(meshes, mesh, start, step, is_inside)
    expected = LEAVING if is_inside else ENTERING if shape.face_set < 0 else NEITHER
    cast(meshes, mesh, blocks, thread, listed[:doubtful], expected)
    hits = 0
    for at in range(doubtful):
        i = listed[at] & 255
        is_hit = (rays[i].face >= 0) & (flags[i] == 0)
        listed[np.uint64(hits)] = i
        hits += is_hit
        flags[i] |= is_hit
    if space.frame.barriers == 1:
        for i in listed[: _reflect(space, mesh, blocks, thread, hits)]:
            x[i], y[i], z[i] = vector(rays[i].start)
            u[i] = v[i] = w[i] = 0.0
            flags[i] = False


@kernel
def _reflect(space: Geometry, mesh: Mesh, blocks: BlockWorkspace, thread: int, count: int) -> int:
    """Follow the listed rays from their hits. List those that come to an end, which is their new start, and count them.

    A ray turns a little before its hit, where it is known to be inside. One that grazes is left to `travel`.
    """
    rays, listed, nudge = blocks.rays[thread], blocks.pending[thread], space.frame.nudge
    going = count
    for _ in range(_BOUNCES):
        for at in range(going):
            ray = rays[np.uint64(listed[at])]
            step = vector(ray.step)
            normal = normal_along(space.meshes, ray.face, step)
            time = ray.time - nudge / dot(step, normal)
            ray.is_doubtful |= not (time > 0 and dot(step, normal) ** 2 > _GRAZING**2 * dot(step, step))
            start, step = along(vector(ray.start), max(time, 0.0), step), scaled(1 - ray.time, step)
            aim(ray, start, along(step, -2 * dot(step, normal), normal))
        cast(space.meshes, mesh, blocks, thread, listed[:going], LEAVING)
        before, going = going, 0
        for at in range(before):
            if rays[listed[at]].face >= 0:
                listed[going], listed[at] = listed[at], listed[going]
                going += 1
    ended = 0
    for at in range(going, count):
        ray = rays[np.uint64(listed[at])]
        aim(ray, along(vector(ray.start), 1.0, vector(ray.step)), vector(ray.step))
        is_near_surface, _, is_inside = grid.towards_known_side(space.meshes, mesh, vector(ray.start))
        listed[np.uint64(ended)] = listed[at]
        ended += (is_near_surface | is_inside) & (not ray.is_doubtful)
    return ended
