"""The arrays that hold the molecules. Each population owns a run of slots in them.

A molecule is addressed by its population and its index within that run. So growing the arrays changes no address, and
no result depends on how much room there was.
"""

from numba import config

from brownzyme._compiled.kernels import inlined
from brownzyme._compiled.prefetch import prefetch
from brownzyme._compiled.structs import Floats, Int32, Int32s, Ints, Row, Struct, Table
from brownzyme._engines.particles.vectors import Vector

BLOCK = 256
"""So many molecules are moved together, so that their random numbers stay in the first-level cache."""
_PADDING = 1 if config.DISABLE_JIT else 16  # Plain Python would refuse the numbers in unused slots.

HOLE, CONSUMED = -1, -2
"""These stand in place of an identity. A consumed molecule has reacted in this step, and is still seen where it was."""

# A molecule's maker tells which others it forms a geminate pair with. Besides these codes, it may be the identity of
# the catalyst that made it, or the `unbinding` of the complex that it came from. Stored results hold the codes.
NO_MAKER = -1
UNRELATED = 2**62
"""The molecule was placed on a surface, and not made by a reaction. It has an age, but is in no geminate pair."""
STACKED = UNRELATED + 1
"""The molecule was put, in any dimension, at a point where others may lie too."""
SENSED_BY = STACKED + 1
"""Added to an identity: the molecule has survived a reaction with that partner, and ignores it for a while."""

NARROW_RANGE = -1
"""In place of a number of doublings, this asks that the range of a population's rate laws be halved."""


class Store(Row):
    """The slots of one population. Times are in steps."""

    start: int
    capacity: int
    end: int
    """The number of slots in use, holes included."""
    count: int
    first_hole: int
    first_consumed: int
    """Each of these begins a chain through `Molecules.next_free`."""
    consumed: int
    newborn: int
    """How many have been consumed in this step, and how many made. Only a searched population counts them."""
    synced: float
    """The time to which the population was last moved as a whole."""
    ahead: float
    """The latest time to which any of its molecules has been moved."""
    move_rms: float
    move_steps: float
    """The rms displacement of the move that is being made, and the steps that the whole move stands for."""
    is_staggered: bool
    """Whether some molecules have already made a part of that move."""
    moves_singly: bool
    """Whether that move is too long for whole blocks."""
    may_be_cornered: bool
    """Whether some molecules may not yet have left the point of a surface at which they were put."""
    range_doublings: int
    """How often the probes ask that the range of its rate laws be doubled."""
    has_left_range: bool
    """Whether the rate laws that read it need a wider range."""
    is_recounted: bool
    """Whether it is among `Molecules.recounted`."""


class Census(Row):
    total: int
    next_id: int
    changed: bool
    """Whether some population has gained or lost a molecule in this step."""
    recounted: int
    arrivals: int
    """The entries in use of those two lists. Arrivals that do not fit are still counted."""


class Arrival(Row):
    population: Int32
    index: Int32


class Molecules(Struct):
    """From `x` on, each array has an entry for each slot."""

    census: Census
    stores: Table[Store]
    recounted: Ints
    """The populations whose counts have changed since the propensities last followed them."""
    arrivals: Table[Arrival]
    """The slots that an immobile molecule has come to fill since the last search for pairs."""
    x: Floats
    y: Floats
    z: Floats
    ids: Ints
    born: Floats
    """The time of birth in seconds. The two molecules of a geminate pair share it exactly."""
    makers: Ints
    updated: Floats
    """The time in steps at which a molecule was at its position, if that is later than its store's `synced`."""
    next_free: Int32s


@inlined
def is_product(molecules: Molecules, slot: int) -> bool:
    """Return whether a molecule's time of birth is that of the reaction which made it."""
    return molecules.makers[slot] < UNRELATED


@inlined
def unbinding(channel: int) -> int:
    """Return the maker of a molecule that has left the complex which a channel makes. This is its own inverse."""
    return NO_MAKER - 1 - channel


@inlined
def slot_of(molecules: Molecules, population: int, index: int) -> int:
    return molecules.stores[population].start + index


@inlined
def position(molecules: Molecules, slot: int) -> Vector:
    return molecules.x[slot], molecules.y[slot], molecules.z[slot]


@inlined
def set_position(molecules: Molecules, slot: int, point: Vector) -> None:
    molecules.x[slot], molecules.y[slot], molecules.z[slot] = point


@inlined
def time_of(molecules: Molecules, population: int, slot: int) -> float:
    """Return the time, in steps, at which a molecule was at its stored position."""
    return max(molecules.updated[slot], molecules.stores[population].synced)


@inlined
def note_count(molecules: Molecules, population: int) -> None:
    """Note that a population's count has changed."""
    census, store = molecules.census, molecules.stores[population]
    molecules.recounted[census.recounted] = population
    census.recounted += not store.is_recounted
    store.is_recounted = census.changed = True


@inlined
def note_arrival(molecules: Molecules, population: int, index: int) -> None:
    census = molecules.census
    if census.arrivals < molecules.arrivals.size:
        molecules.arrivals[census.arrivals].population, molecules.arrivals[census.arrivals].index = population, index
    census.arrivals += 1


@inlined
def whole_vectors(n: int) -> int:
    """Return `n` rounded up. A population's slots are a multiple of 16, so a loop may run on past its molecules."""
    return (n + _PADDING - 1) & -_PADDING


@inlined
def prefetch_block(molecules: Molecules, slot: int) -> None:
    """Ask the processor for the coordinates of the block that begins at a slot."""
    for line in range(slot, slot + BLOCK, 8):
        prefetch(molecules.x, line)
        prefetch(molecules.y, line)
        prefetch(molecules.z, line)
