"""Reflects a block of molecules among impermeable boxes, in loops that the compiler vectorises."""

import math

from numpy.typing import NDArray

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.geometry.blocks import BlockWorkspace, coordinates_from, normals_of
from brownzyme._engines.particles.geometry.solids.solid import reciprocals, slab_times
from brownzyme._engines.particles.state.molecules import BLOCK, Molecules, whole_vectors
from brownzyme._engines.particles.vectors import Vector, minus, vector
from brownzyme._tables.geometry import Geometry

# The working array has a run for each of these. The first three have one for each axis.
_POINT, _STEP, _PER_STEP, _TIME, _AXIS, _END = (BLOCK * run for run in (0, 3, 6, 9, 10, 11))
WORDS = _END
_PASSES = 4  # A ray that is still going after so many hits is left to `travel`.
_FEW = 40  # So is the last of so many rays, since a pass costs as much for all as for one.


@inlined
def _get(work: NDArray, run: int, i: int) -> Vector:
    return work[run + i], work[run + BLOCK + i], work[run + 2 * BLOCK + i]


@inlined
def _put(work: NDArray, run: int, i: int, value: Vector) -> None:
    work[run + i], work[run + BLOCK + i], work[run + 2 * BLOCK + i] = value


@kernel
def _leave(work: NDArray, n: int, centre: Vector, half: Vector) -> None:
    """Find where each ray leaves the box that holds it."""
    for i in range(n):
        per_step = reciprocals(_get(work, _STEP, i))
        x, y, z = slab_times(minus(_get(work, _POINT, i), centre), half, per_step, 1.0)
        time = min(x, y, z)
        _put(work, _PER_STEP, i, per_step)
        work[_TIME + i], work[_AXIS + i] = max(time, 0.0), 0.0 if x == time else 1.0 if y == time else 2.0


@kernel
def _enter(work: NDArray, n: int, centre: Vector, half: Vector) -> None:
    """Keep the hit on an obstacle, for each ray that meets it sooner."""
    for i in range(n):
        per_step, offset = _get(work, _PER_STEP, i), minus(_get(work, _POINT, i), centre)
        (x, y, z), leaves = slab_times(offset, half, per_step, -1.0), slab_times(offset, half, per_step, 1.0)
        time, own = max(x, y, z), work[_TIME + i]
        is_sooner = (time >= 0) & (time < min(leaves[0], leaves[1], leaves[2], own))
        axis = 0.0 if x == time else 1.0 if y == time else 2.0
        work[_TIME + i], work[_AXIS + i] = time if is_sooner else own, axis if is_sooner else work[_AXIS + i]


@inlined
def _turned(at: float, step: float, time: float, turns: bool, nudge: float) -> tuple[float, float]:
    """Return a ray's coordinate a little before its hit, and what is left of its step along that axis."""
    left = (1 - time) * step
    return at + time * step - (math.copysign(nudge, step) if turns else 0.0), -left if turns else left


@kernel
def _turn(work: NDArray, n: int, nudge: float) -> int:
    """Take each ray to its hit, or else to its end. Return the number that go on."""
    going = 0
    for i in range(n):
        point, step, time = _get(work, _POINT, i), _get(work, _STEP, i), min(work[_TIME + i], 1.0)
        axis = work[_AXIS + i] if time < 1 else -1.0
        x, u = _turned(point[0], step[0], time, axis == 0, nudge)
        y, v = _turned(point[1], step[1], time, axis == 1, nudge)
        z, w = _turned(point[2], step[2], time, axis == 2, nudge)
        _put(work, _POINT, i, (x, y, z))
        _put(work, _STEP, i, (u, v, w))
        going += time < 1
    return going


@kernel
def _rule_out(work: NDArray, n: int, centre: Vector, half: Vector, is_inside: bool) -> None:
    """Leave a ray unfinished if rounding has put its end on the wrong side of a box."""
    for i in range(n):
        x, y, z = minus(_get(work, _POINT, i), centre)
        holds = (abs(x) <= half[0]) & (abs(y) <= half[1]) & (abs(z) <= half[2])
        work[_TIME + i] = work[_TIME + i] if holds == is_inside else 0.0


@kernel
def move_among_boxes(
    space: Geometry, compartment: int, rms: float, molecules: Molecules, slot: int, n: int,
    blocks: BlockWorkspace, thread: int,
) -> None:  # fmt: skip
    """Move the molecules that are not flagged, as `travel` would. Flag those that are left to it."""
    work, flags, own, whole = blocks.work[thread], blocks.flags[thread], space.shapes[compartment], whole_vectors(n)
    x, y, z = coordinates_from(molecules, slot)
    u, v, w = normals_of(blocks, thread, n)
    for axis, (coordinates, normals) in enumerate(((x, u), (y, v), (z, w))):
        points, steps = work[_POINT + axis * BLOCK :], work[_STEP + axis * BLOCK :]
        for i in range(n):
            points[i], steps[i] = coordinates[i], rms * normals[i]
        points[n:whole], steps[n:whole] = coordinates[0], 0.0
    for _ in range(_PASSES):
        _leave(work, whole, vector(own.centre), vector(own.half))
        for index in range(compartment + 1, space.frame.compartments):
            if space.shapes[index].parent == compartment:
                _enter(work, whole, vector(space.shapes[index].centre), vector(space.shapes[index].half))
        if _turn(work, whole, space.frame.nudge) * _FEW <= n:
            break
    for index in range(compartment, space.frame.compartments):
        shape = space.shapes[index]
        if index == compartment or shape.parent == compartment:
            _rule_out(work, whole, vector(shape.centre), vector(shape.half), index == compartment)
    for i in range(n):
        flags[i] |= not work[_TIME + i] >= 1
    for axis, coordinates in enumerate((x, y, z)):
        points = work[_POINT + axis * BLOCK :]
        for i in range(n):
            coordinates[i] = coordinates[i] if flags[i] else points[i]
