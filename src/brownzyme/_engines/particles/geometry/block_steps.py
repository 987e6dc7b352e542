"""One step or substep of a block of molecules among shapes.

Most are clear of every surface, and move in one vectorised loop. `rays` follows the others.
"""

import math

import numpy as np

from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.absorption import may_be_near_absorber
from brownzyme._engines.particles.geometry.blocks import (
    ABSORBING_MARGIN,
    BlockWorkspace,
    coordinates_from,
    flag_leavers,
    flag_near_absorbing,
    list_flagged,
    move_unflagged,
    normal_at,
    normals_of,
)
from brownzyme._engines.particles.geometry.boxes import move_among_boxes
from brownzyme._engines.particles.geometry.mesh.blocks import flag_near_mesh
from brownzyme._engines.particles.geometry.shapes import stands_in
from brownzyme._engines.particles.geometry.solids.solid import squared_from_box
from brownzyme._engines.particles.state.molecules import Molecules
from brownzyme._engines.particles.vectors import along, dot, norm, scaled, vector
from brownzyme._tables.geometry import Geometry, Shape


@kernel
def move_block(
    space: Geometry,
    population: int,
    rms: float,
    molecules: Molecules,
    slot: int,
    n: int,
    blocks: BlockWorkspace,
    thread: int,
) -> int:
    frame, traits, flags = space.frame, space.populations[population], blocks.flags[thread]
    compartment, own = traits.compartment, space.shapes[traits.compartment]
    x, y, z = coordinates_from(molecules, slot)
    u, v, w = normals_of(blocks, thread, n)
    if traits.only_reflects_at_boxes:
        flag_near_absorbing(frame, own, rms, molecules, slot, n, blocks, thread)
        move_among_boxes(space, compartment, rms, molecules, slot, n, blocks, thread)
        return list_flagged(blocks, thread, n)
    if own.mesh < 0:
        flag_leavers(frame, own, rms, molecules, slot, n, blocks, thread)
    else:
        flags[:n] = False
    if frame.absorbs and frame.wall_varies and own.reaches_wall:
        for i in range(n):
            within = rms * (ABSORBING_MARGIN * blocks.shares[thread, i] + norm(normal_at(u, v, w, i)))
            flags[i] |= may_be_near_absorber(space, (x[i], y[i], z[i]), within)
    if own.mesh >= 0:
        margin = ABSORBING_MARGIN * rms if frame.has_absorbing_wall and compartment == 0 else 0.0
        flag_near_mesh(space, own, True, margin, rms, molecules, slot, n, blocks, thread)
    for index in range(compartment + 1, frame.barriers):
        obstacle = space.shapes[index]
        if stands_in(obstacle, compartment) and obstacle.mesh >= 0:
            flag_near_mesh(space, obstacle, False, 0.0, rms, molecules, slot, n, blocks, thread)
        elif obstacle.parent == compartment:
            centre, half, radius = vector(obstacle.centre), vector(obstacle.half), obstacle.radius
            for i in range(n):
                half_step = scaled(rms / 2, normal_at(u, v, w, i))
                middle, within = along((x[i], y[i], z[i]), 1.0, half_step), radius + norm(half_step)
                flags[i] |= squared_from_box(middle, centre, half) <= within * within
    pending = move_unflagged(rms, molecules, slot, n, blocks, thread)
    if frame.barriers == 1 and own.radius and not frame.absorbs:
        return _reflect_once(own, rms, molecules, slot, n, pending, blocks, thread)
    return pending


@kernel
def _reflect_once(
    shape: Shape, rms: float, molecules: Molecules, slot: int, n: int, count: int, blocks: BlockWorkspace, thread: int
) -> int:
    """Move the pending molecules that reflect only once from a sphere or a capsule, and return how many are left.

    This is five times as fast as a general ray. In a capsule, the whole path must lie in the tube or under one cap.
    """
    x, y, z = coordinates_from(molecules, slot)
    u, v, w = normals_of(blocks, thread, n)
    pending, left = blocks.pending[thread], 0
    core, squared = shape.half[0], shape.radius**2
    for entry in range(count):
        i = np.uint64(pending[entry])
        start, step = (x[i], y[i], z[i]), scaled(rms, normal_at(u, v, w, i))
        base, in_tube = min(max(start[0], -core), core), abs(start[0]) < core
        out = (start[0] - base, start[1], start[2])
        across = (0.0 if in_tube else step[0], step[1], step[2])
        a, b = dot(across, across), dot(out, across)
        root = math.sqrt(b * b + a * (squared - dot(out, out)))
        time = (root - b) / a
        # At the wall, the step's component along the normal is `root` over the radius.
        hit = along(out, time, across)
        end = along(along(out, 1.0, across), -2 * (1 - time) * root / squared, hit)
        shifted = base + step[0] - across[0]
        stays = abs(shifted) < core if in_tube else min(hit[0] * base, end[0] * base) >= 0
        is_done = (dot(end, end) < squared) & stays & (time <= 1)
        x[i], y[i], z[i] = (shifted + end[0], end[1], end[2]) if is_done else start
        pending[np.uint64(left)] = i
        left += not is_done
    return left
