"""What every geometry shares in moving a block of molecules, in loops that the compiler vectorises."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined
from brownzyme._compiled.structs import ArrayOf, Int32, Int32s, Row, Struct, Table, Triple
from brownzyme._engines.particles.geometry.solids.solid import squared_from_box
from brownzyme._engines.particles.state.molecules import Molecules
from brownzyme._engines.particles.vectors import Vector, along, vector
from brownzyme._tables.geometry import ABSORBING, Frame, Shape

ABSORBING_MARGIN = 3.5
"""A path whose ends are both this many rms displacements from a wall touches it once in 4e10 steps."""
VISITS = 8192
"""The rays of a block may touch so many boxes on one level of a mesh's tree. Otherwise they are cast one by one."""


class Leaver(Row):
    """A molecule that has left its compartment, and the compartment that it has entered, or -1."""

    index: Int32
    compartment: Int32


class Ray(Row):
    start: Triple
    step: Triple
    time: float
    """The share of the step at which it meets its face."""
    query: Annotated[Any, np.dtype(("f4", 6))]
    """Its start and the reciprocals of its step, as the mesh's tree takes them."""
    face: Int32
    is_doubtful: bool
    """Whether it has grazed a face, and must be traced again on its own."""


class BlockWorkspace(Struct):
    """Working space for moving blocks. All but the last four fields have a row for each thread."""

    normals: Annotated[NDArray, ArrayOf("f4", 2)]
    """The normal numbers for x, then those for y, and then those for z."""
    shares: Annotated[NDArray, ArrayOf("f4", 2)]
    """An upper bound on each molecule's own rms displacement, over the one that the normal numbers count in."""
    flags: Annotated[NDArray, ArrayOf("u1", 2)]
    """Whether each molecule's step may meet a surface."""
    pending: Annotated[NDArray, ArrayOf("i4", 2)]
    """The molecules that are left to be moved one by one."""
    rays: Annotated[NDArray, ArrayOf(Ray.dtype, 2)]
    visits: Annotated[NDArray, ArrayOf("i4", 3)]
    """Beside a mesh, these hold each molecule's ray, and two lists of the boxes that the rays touch."""
    work: Annotated[NDArray, ArrayOf("f8", 2)]
    """Room for several numbers for each molecule, such as its ray among boxes."""
    variances: Annotated[NDArray, ArrayOf("f8", 3)]
    """For the molecules that are taking substeps: the variance that is left of each move, and that of its substep."""
    moving: Molecules
    """A block of copied molecules for each thread. It has only their positions, and in `ids` where they came from."""
    owners: Int32s
    """The population of each of the first thread's molecules, if they have been gathered from several."""
    fine_cells: Annotated[NDArray, ArrayOf("u1")]
    """What `mesh/fine_grid.py` has measured so far."""
    leavers: Table[Leaver]
    """Each range of molecules lists its own, from its first index on."""


@inlined
def coordinates_from(molecules: Molecules, slot: int) -> tuple[NDArray, NDArray, NDArray]:
    return molecules.x[slot:], molecules.y[slot:], molecules.z[slot:]


@inlined
def normals_of(blocks: BlockWorkspace, thread: int, n: int) -> tuple[NDArray, NDArray, NDArray]:
    """Return the normal numbers of a block of `n` molecules, for each axis."""
    return blocks.normals[thread], blocks.normals[thread, n:], blocks.normals[thread, 2 * n :]


@inlined
def normal_at(u: NDArray, v: NDArray, w: NDArray, i: Any) -> Vector:
    return np.float64(u[i]), np.float64(v[i]), np.float64(w[i])


@inlined
def _absorbing_half(frame: Frame, shape: Shape, axis: int) -> float:
    """Return half a box's side along an axis, or infinity if neither of the walls across that axis absorbs."""
    return shape.half[axis] if frame.walls[axis, 0] == ABSORBING or frame.walls[axis, 1] == ABSORBING else np.inf


@exported
def flag_near_absorbing(
    frame: Frame, shape: Shape, rms: float, molecules: Molecules, slot: int, n: int, blocks: BlockWorkspace, thread: int
) -> None:
    """Flag the molecules in a box whose step comes near an absorbing wall, and no others."""
    flags, shares = blocks.flags[thread], blocks.shares[thread]
    flags[:n] = False
    for axis, coordinates in enumerate(coordinates_from(molecules, slot)):
        centre, half, normals = (
            shape.centre[axis],
            _absorbing_half(frame, shape, axis),
            blocks.normals[thread, axis * n :],
        )
        for i in range(n if half < np.inf else 0):
            farthest = abs(coordinates[i] - centre) + rms * (abs(normals[i]) + ABSORBING_MARGIN * shares[i])
            flags[i] |= farthest > half


@exported
def flag_leavers(
    frame: Frame, shape: Shape, rms: float, molecules: Molecules, slot: int, n: int, blocks: BlockWorkspace, thread: int
) -> None:
    """Flag the molecules whose step ends outside a solid, or comes near an absorbing wall."""
    x, y, z = coordinates_from(molecules, slot)
    u, v, w = normals_of(blocks, thread, n)
    flags, shares = blocks.flags[thread], blocks.shares[thread]
    centre, half, radius = vector(shape.centre), vector(shape.half), shape.radius
    if frame.absorbs and radius:
        for i in range(n):
            start, within = (x[i], y[i], z[i]), max(radius - ABSORBING_MARGIN * rms * shares[i], 0.0)
            end = along(start, rms, normal_at(u, v, w, i))
            flags[i] = (
                max(squared_from_box(start, centre, half), squared_from_box(end, centre, half)) >= within * within
            )
        return
    if frame.absorbs:
        flag_near_absorbing(frame, shape, rms, molecules, slot, n, blocks, thread)
    else:
        flags[:n] = False
    for i in range(n):
        end = along((x[i], y[i], z[i]), rms, normal_at(u, v, w, i))
        flags[i] |= squared_from_box(end, centre, half) > radius * radius


@exported
def move_unflagged(rms: float, molecules: Molecules, slot: int, n: int, blocks: BlockWorkspace, thread: int) -> int:
    """Move the molecules whose step is one free draw. List the others as pending, and return how many they are."""
    x, y, z = coordinates_from(molecules, slot)
    u, v, w = normals_of(blocks, thread, n)
    flags = blocks.flags[thread]
    for coordinates, normals in ((x, u), (y, v), (z, w)):
        for i in range(n):
            coordinates[i] += 0.0 if flags[i] else rms * normals[i]
    return list_flagged(blocks, thread, n)


@inlined
def list_flagged(blocks: BlockWorkspace, thread: int, n: int) -> int:
    """List the flagged molecules of a block as pending, and return how many they are."""
    pending, flags = blocks.pending[thread], blocks.flags[thread]
    count = 0
    for i in range(n):
        pending[np.uint64(count)] = i
        count += flags[i]
    return count


@inlined
def all_pending(blocks: BlockWorkspace, thread: int, n: int) -> int:
    """List all the molecules of a block as pending, and return how many they are."""
    for i in range(n):
        blocks.pending[thread, i] = i
    return n
