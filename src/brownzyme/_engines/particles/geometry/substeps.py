"""Moves many molecules among shapes when some of them need substeps.

A block holds the molecules that are part of the way through their moves. In each round all of them take one substep of
their own length, and those that have finished make room for others. So a molecule in a narrow place costs only its own
substeps, and those are taken together like any other steps.
"""

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import Bits
from brownzyme._engines.particles.geometry.block_steps import move_block
from brownzyme._engines.particles.geometry.blocks import BlockWorkspace, coordinates_from, normal_at, normals_of
from brownzyme._engines.particles.geometry.mesh.blocks import limit_beside_mesh
from brownzyme._engines.particles.geometry.rays import ABSORBED, longest_substep, trace, travel
from brownzyme._engines.particles.geometry.solids.solid import CLEAR_OF_EDGE, OUT_OF_REACH, from_edges, from_surface
from brownzyme._engines.particles.state.molecules import BLOCK, HOLE, Molecules, position, set_position
from brownzyme._engines.particles.state.random import Random, fill_normals, hashed, next_substep
from brownzyme._engines.particles.vectors import Vector, scaled, vector
from brownzyme._tables.geometry import Geometry, Shape, Substep

_FEWEST = 3  # Fewer molecules than this are quicker one by one.


@kernel
def move_in_substeps(
    space: Geometry, population: int, random: Random, molecules: Molecules, first: int, last: int, moved: float,
    seed: Bits, blocks: BlockWorkspace, thread: int,
) -> int:  # fmt: skip
    store, key, home = molecules.stores[population], random.generator.key[1], space.populations[population].compartment
    moving, own = blocks.moving, thread * BLOCK
    x, y, z = coordinates_from(moving, own)
    indices, left, parts = moving.ids[own:], blocks.variances[thread, 0], blocks.variances[thread, 1]
    waiting, n, leavers, counter = first, 0, 0, np.uint64(0)
    while True:
        while waiting < last and n < BLOCK:
            slot, share = store.start + waiting, 1.0
            if store.is_staggered:
                share = min((moved - molecules.updated[slot]) / store.move_steps, 1.0)
            x[n], y[n], z[n] = position(molecules, slot)
            indices[n], left[n] = waiting, share * store.move_rms**2
            n += (share > 0) & (molecules.ids[slot] != HOLE)
            waiting += 1
        if n < _FEWEST:
            break
        rms = _draw_substeps(space, population, hashed(seed, key, counter), key, n, blocks, thread)
        u, v, w = normals_of(blocks, thread, n)
        for entry in range(move_block(space, population, rms, moving, own, n, blocks, thread)):
            i = blocks.pending[thread, entry]
            ticket, step = hashed(seed, key, counter + np.uint64(1 + i)), scaled(rms, normal_at(u, v, w, i))
            point, compartment = trace(space, population, random, (x[i], y[i], z[i]), step, parts[i], ticket)
            if compartment != home:
                point, compartment = _finish(space, population, random, point, compartment, left[i], ticket)
                leavers += _note_leaver(blocks, first + leavers, indices[i], compartment, home)
                left[i] = 0.0
            x[i], y[i], z[i] = point
        counter += np.uint64(1 + BLOCK)
        going = 0
        for i in range(n):
            at, index, point, rest = np.uint64(going), indices[i], (x[i], y[i], z[i]), left[i]
            set_position(molecules, store.start + index, point)
            x[at], y[at], z[at] = point
            indices[at], left[at] = index, rest
            going += rest > 0
        n = going
    for i in range(n):
        ticket = hashed(seed, key, counter + np.uint64(i))
        point, compartment = _finish(space, population, random, (x[i], y[i], z[i]), home, left[i], ticket)
        set_position(molecules, store.start + indices[i], point)
        leavers += _note_leaver(blocks, first + leavers, indices[i], compartment, home)
    return leavers


@inlined
def _note_leaver(blocks: BlockWorkspace, row: int, index: int, compartment: int, home: int) -> bool:
    if compartment != home:
        blocks.leavers[row].index, blocks.leavers[row].compartment = index, compartment
    return compartment != home


@kernel
def _finish(
    space: Geometry, population: int, random: Random, point: Vector, compartment: int, variance: float, ticket: Bits
) -> tuple[Vector, int]:
    """Take what is left of a move on its own, from the compartment that the molecule has reached."""
    if compartment == ABSORBED or not variance > 0:
        return point, compartment
    population += (compartment - space.populations[population].compartment) * space.frame.species
    ticket, normal = next_substep(random, ticket)
    return travel(space, population, random, point, normal, variance, ticket)


@kernel
def _draw_substeps(
    space: Geometry, population: int, seed: Bits, key: Bits, n: int, blocks: BlockWorkspace, thread: int
) -> float:
    """Take each molecule's next substep off its variance, and draw it. The normal numbers count in the returned rms."""
    left, parts, shares = blocks.variances[thread, 0], blocks.variances[thread, 1], blocks.shares[thread]
    _find_longest(space, population, blocks.moving, thread * BLOCK, n, blocks.work[thread], parts)
    rms = space.populations[population].shortest_substep
    per_rms = 1 / rms
    for i in range(n):
        count = np.ceil(left[i] / (parts[i] * parts[i]))
        part = left[i] / count if count > 1 else left[i]
        parts[i], left[i] = part, left[i] - part
    for i in range(n):
        shares[i] = np.sqrt(np.float32(parts[i] * per_rms * per_rms))
    fill_normals(seed, key, np.uint64(0), blocks.normals[thread], 3 * n)
    for normals in normals_of(blocks, thread, n):
        for i in range(n):
            normals[i] *= shares[i]
    if space.frame.dimension == 2:
        blocks.normals[thread, 2 * n : 3 * n] = 0
    return rms


@kernel
def _find_longest(
    space: Geometry, population: int, molecules: Molecules, slot: int, n: int, work: NDArray, out: NDArray
) -> None:
    """Write the `longest_substep` of each molecule of a block."""
    frame, compartment = space.frame, space.populations[population].compartment
    x, y, z = coordinates_from(molecules, slot)
    is_periodic = frame.period[0] or frame.period[1] or frame.period[2]
    if frame.has_sinks or (is_periodic and frame.barriers > 1):
        for i in range(n):
            out[i] = longest_substep(space, population, (x[i], y[i], z[i]))
        return
    out[:n] = np.inf
    for index in range(compartment, frame.barriers):
        shape, allowed = space.shapes[index], space.substeps[population, index]
        if shape.mesh < 0:
            _limit_beside_solid(shape, allowed, x, y, z, n, out)
        elif min(allowed.face, allowed.edge) < np.inf:
            limit_beside_mesh(space, shape, allowed, index == compartment, molecules, slot, n, work, out)


@kernel
def _limit_beside_solid(
    shape: Shape, allowed: Substep, x: NDArray, y: NDArray, z: NDArray, n: int, out: NDArray
) -> None:
    face, edge = allowed.face, allowed.edge
    if face < np.inf:
        centre, half, radius = vector(shape.centre), vector(shape.half), shape.radius
        for i in range(n):
            distance = abs(from_surface((x[i], y[i], z[i]), centre, half, radius))
            out[i] = min(out[i], max(face, distance * (1 / OUT_OF_REACH)))
    if edge < np.inf:
        low, high = vector(shape.edges[0]), vector(shape.edges[1])
        for i in range(n):
            out[i] = min(out[i], max(edge, from_edges((x[i], y[i], z[i]), low, high) * (1 / CLEAR_OF_EDGE)))
