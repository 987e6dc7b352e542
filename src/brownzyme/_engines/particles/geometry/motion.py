"""Where a diffusing molecule gets to. This is an interface, which each geometry implements."""

from brownzyme._compiled.exports import Interface
from brownzyme._compiled.structs import Bits
from brownzyme._engines.particles.geometry.blocks import BlockWorkspace, all_pending
from brownzyme._engines.particles.state.molecules import Molecules
from brownzyme._engines.particles.state.random import Random
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables.geometry import Geometry


def _motion_of(space: Geometry, population: int) -> int:
    return space.locations[space.populations[population].location].motion


MOTIONS = Interface(
    __package__, ["box", "among_shapes", "solids.surface_diffusion", "mesh.surface_diffusion"], _motion_of
)


@MOTIONS
def travel(
    space: Geometry, population: int, random: Random, start: Vector, normal: Vector, variance: float, ticket: Bits
) -> tuple[Vector, int]:
    """Return where a molecule ends that diffuses with a variance, in µm², along each axis, and its compartment there.

    The compartment is -1 if a wall has absorbed it. `normal` holds three normal numbers, of which a sheet
    ignores the last. The ticket seeds any further numbers, so `random` is only read.
    """
    raise NotImplementedError


@MOTIONS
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
    """Move those of `n` molecules in a row that need no `travel`, by `rms` times the thread's normal numbers.

    List the others as pending, and return how many they are.
    """
    return all_pending(blocks, thread, n)


@MOTIONS
def move_in_substeps(
    space: Geometry, population: int, random: Random, molecules: Molecules, first: int, last: int, moved: float,
    seed: Bits, blocks: BlockWorkspace, thread: int,
) -> int:  # fmt: skip
    """Make a population's present move up to the time `moved`, for the molecules from the index `first` to `last`.

    List those that leave their compartment among the `leavers`, from `first` on, and return how many they are. Only a
    volume with shapes in it is asked for this, and only if the move is longer than its shortest substep.
    """
    return 0


@MOTIONS
def clearance(space: Geometry, population: int, point: Vector) -> float:
    """Return the radius of the largest protective domain that the surfaces allow. Only a volume has any."""
    return 0.0


@MOTIONS
def shift(space: Geometry, population: int, random: Random, start: Vector, step: Vector) -> Vector:
    """Return where a displacement within a protective domain ends. Walls only fold it or wrap it."""
    return start
