"""What every geometry shares in moving a block of molecules, in loops that the compiler vectorises."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.layout import ABSORBING, VECTOR, record
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space.solids import beyond_core
from brownzyme._engine.state.molecules import Places
from brownzyme._engine.vectors import Vector, along, vector

ABSORBING_MARGIN = 3.5  # deviations; a path with both ends this far from a wall touches it once in 4e10
LEAVER = record(index="i4", compartment="i4")
RAY = record(start=VECTOR, step=VECTOR, time="f8", query=("f4", 6), face="i4", fails="?")
VISITS = 8192


class Lanes(NamedTuple):
    """Working space for moving blocks. All but the last have a row for each thread."""

    normals: NDArray
    """Those for x, then for y, then for z."""
    flags: NDArray
    """Whether a molecule's step may meet a surface."""
    pending: NDArray
    """The molecules that are left to be moved one by one."""
    rays: NDArray
    visits: NDArray
    """Beside a mesh: each molecule's ray, and two lists of the boxes that they touch."""
    leavers: NDArray
    """Those of a kind that have left their compartment. Each run of molecules lists its own from its first index on."""


@inlined
def normal_at(u: NDArray, v: NDArray, s: NDArray, i: Any) -> Vector:
    return np.float64(u[i]), np.float64(v[i]), np.float64(s[i])


@inlined
def _absorbs(frame: Any, axis: int) -> float:
    return 1.0 if frame.walls[axis, 0] == ABSORBING or frame.walls[axis, 1] == ABSORBING else 0.0


@kernel
def flag_leavers(
    frame: Any, shape: Any, sigma: float, places: Places, slot: int, n: int, lanes: Lanes, thread: int
) -> None:
    """Flag those whose step ends outside a shape, or comes near an absorbing wall."""
    x, y, z, flags = places.x[slot:], places.y[slot:], places.z[slot:], lanes.flags[thread]
    u, v, s = lanes.normals[thread], lanes.normals[thread, n:], lanes.normals[thread, 2 * n :]
    centre, half, radius = vector(shape.centre), vector(shape.half), shape.radius
    if frame.absorbs and radius:
        radius = max(radius - ABSORBING_MARGIN * sigma, 0.0)
    elif frame.absorbs:
        half = along(half, -ABSORBING_MARGIN * sigma, (_absorbs(frame, 0), _absorbs(frame, 1), _absorbs(frame, 2)))
    for i in range(n):
        flags[i] = beyond_core(along((x[i], y[i], z[i]), sigma, normal_at(u, v, s, i)), centre, half) > radius * radius
    if frame.absorbs:
        for i in range(n):
            flags[i] |= beyond_core((x[i], y[i], z[i]), centre, half) > radius * radius


@kernel
def move_unflagged(sigma: float, places: Places, slot: int, n: int, lanes: Lanes, thread: int) -> int:
    """Move those whose step is one free draw. Lists the others as pending, and returns how many they are."""
    x, y, z, flags = places.x[slot:], places.y[slot:], places.z[slot:], lanes.flags[thread]
    u, v, s = lanes.normals[thread], lanes.normals[thread, n:], lanes.normals[thread, 2 * n :]
    for coordinates, normals in ((x, u), (y, v), (z, s)):
        for i in range(n):
            coordinates[i] += 0.0 if flags[i] else sigma * normals[i]
    return list_flagged(n, lanes, thread)


@inlined
def list_flagged(n: int, lanes: Lanes, thread: int) -> int:
    pending, flags, count = lanes.pending[thread], lanes.flags[thread], 0
    for i in range(n):
        pending[np.uint64(count)] = i
        count += flags[i]
    return count
