"""The molecules. Each kind owns a run of slots.

A molecule is addressed by its kind and its index in that run. So growing the storage changes no address, and no result
depends on how much room there was.
"""

from typing import NamedTuple

from numpy.typing import NDArray

from brownzyme._compiled.layout import record
from brownzyme._compiled.policy import inlined
from brownzyme._compiled.prefetch import prefetch
from brownzyme._engine.vectors import Vector

BLOCK = 256
"""Molecules handled together, so that their random numbers stay in the first-level cache."""
HOLE, GHOST = -1, -2
"""In place of an identity. A ghost has reacted in this step, and is still seen where it stood."""
NO_MAKER = -1
UNRELATED = 2**62
"""The maker of a molecule in two dimensions that was put there. Its age counts, but it has no siblings."""
STACKED = UNRELATED + 1
"""The same for a molecule, in any dimension, that was put at a point where others may lie too."""
READ_BY = STACKED + 1
"""Plus an identity: the molecule has survived a reaction with that partner, and ignores it for a while."""

STORE = record(
    start="i8",
    capacity="i8",
    end="i8",  # slots in use, holes included
    count="i8",
    hole="i8",  # the first of a chain of holes, or -1
    ghost="i8",  # the first of a chain of ghosts
    ghosts="i8",
    newborn="i8",  # of a kind that lingers: those made in this step that are still there
    synced="f8",  # the time, in steps, to which it was last moved as a whole
    ahead="f8",  # the latest `when` of its molecules
    spread="f8",  # the deviation of the move that is being made
    lag="f8",  # the steps that it is for
    staggered="?",  # whether some molecules have already made a part of it
    singly="?",  # whether it is too long for whole blocks
    unmoved="?",  # whether some molecules may not yet have left a corner of their surface
    density="i8",  # how often a probe has found that their range should be doubled, or SPARSER to halve it
    outgrown="?",  # whether the laws that read this kind need a wider range
)
CENSUS = record(
    total="i8",
    next_id="i8",
    changed="?",  # whether some kind has gained or lost a molecule in this step
)


class Places(NamedTuple):
    """By slot."""

    x: NDArray
    y: NDArray
    z: NDArray


class Molecules(NamedTuple):
    census: NDArray
    stores: NDArray
    """By kind. The rest are by slot."""
    places: Places
    ids: NDArray
    born: NDArray
    """In seconds. Siblings share it exactly."""
    makers: NDArray
    """What made it: the identity of a catalyst, NO_MAKER, UNRELATED, STACKED, or the `unbinding` of a complex."""
    when: NDArray
    """The time, in steps, at which a molecule was at its stored position, if that is later than its kind's `synced`."""
    next_dead: NDArray
    """In its kind's chain of holes or of ghosts."""


@inlined
def unbinding(channel: int) -> int:
    """The maker of a molecule that has left the complex which this channel makes. It is its own inverse."""
    return NO_MAKER - 1 - channel


@inlined
def position(molecules: Molecules, slot: int) -> Vector:
    places = molecules.places
    return places.x[slot], places.y[slot], places.z[slot]


@inlined
def time_of(molecules: Molecules, kind: int, slot: int) -> float:
    """Return the time, in steps, at which a molecule was at its stored position."""
    return max(molecules.when[slot], molecules.stores[kind].synced)


@inlined
def set_position(molecules: Molecules, slot: int, point: Vector) -> None:
    places = molecules.places
    places.x[slot], places.y[slot], places.z[slot] = point


@inlined
def prefetch_places(places: Places, slot: int) -> None:
    """Ask for a block's coordinates."""
    for line in range(slot, slot + BLOCK, 8):
        prefetch(places.x, line)
        prefetch(places.y, line)
        prefetch(places.z, line)
