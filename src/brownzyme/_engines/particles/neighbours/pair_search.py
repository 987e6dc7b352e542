"""The working space of the stepped scheme's searches for pairs, and the search that measures every distance."""

from typing import Annotated

from numpy.typing import NDArray

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import ArrayOf, Floats, Int32, Int32s, Row, Struct, Table
from brownzyme._engines.particles.neighbours.candidates import Candidates, add_candidate
from brownzyme._engines.particles.neighbours.distances import squared_distances
from brownzyme._engines.particles.state.grid import Grid
from brownzyme._engines.particles.state.molecules import BLOCK, Molecules, position
from brownzyme._engines.particles.vectors import vector
from brownzyme._tables.geometry import Frame
from brownzyme._tables.searches import Searches


class SoughtPair(Row):
    """The populations whose pairs are being looked for."""

    common: int
    """The population that is looked up. In a search for one encounter, it is the one with more molecules."""
    encounter: int
    rare: int
    is_swapped: bool
    distance: float
    """A search without cells has one encounter. `is_swapped` says whether the rare population is its second."""
    is_kept: bool
    members: int
    partners: int
    column: int
    """A search among marks has its first member, and the common population's partners and place among the markers."""


class Entry(Row):
    """A molecule that reaches a cell."""

    column: Int32
    """The place of its population among the markers."""
    index: Int32
    slices: Int32
    following: Int32
    """The slices that it marks, and the next entry of that cell."""


class MarkCounts(Row):
    molecules: int
    entries: int
    """The molecules that have been marked, and the entries in use. There is none until the marks have been made."""
    staged: int
    """How many more molecules wait to be marked."""
    sized_for: int
    crowded: int
    """The molecules for which the cells were chosen, and those that have found their own cell marked."""
    twice: int
    """Where the words begin that hold the slices which are marked twice, or 0 if there are none."""


class Marks(Struct):
    state: MarkCounts
    grid: Grid
    words: Int32s
    """Two for each bucket of the grid: the bits of its marked slices, and the start of its chain of `entries`."""
    entries: Table[Entry]


class Zoom(Row):
    """How much finer a search's cells are than they would be if its molecules filled the space."""

    levels: int
    markings: int


class PairSearch(Struct):
    """No result depends on what this holds from one step to the next."""

    tables: Searches
    pair: SoughtPair
    fresh: Marks
    kept: Marks
    """The marks of the present search, and those of the immobile molecules."""
    zooms: Table[Zoom]
    close: Int32s
    """The common molecules that have a partner. Each range of molecules lists its own, from its first index on."""
    staged: Floats
    """The x, y and z of the molecules that wait to be marked, and the distance that each reaches, a block of each."""
    staged_as: Int32s
    """A block of their columns, and one of their indices."""
    reached: Int32s
    """For a block that is being marked: each molecule's first cell, its strides along x, y and z, and its slices."""
    straddled: Annotated[NDArray, ArrayOf("i4", 2)]
    """The further cells that those molecules reach, and the molecule of each."""
    cells: Annotated[NDArray, ArrayOf("i4", 2)]
    hits: Annotated[NDArray, ArrayOf("i4", 2)]
    """For the block that each thread looks up: its cells and then its slices, and the molecules in marked slices."""
    slab_bits: Annotated[NDArray, ArrayOf("i4", 2)]
    slab_rows: Int32s
    """The two tables of `slab_search`, and the rows in them of a block of molecules."""
    distances: Floats


@inlined
def add_pair(candidates: Candidates, pair: SoughtPair, rare: int, common: int) -> None:
    """List a rare and a common molecule as a candidate."""
    add_candidate(
        candidates, pair.encounter, common if pair.is_swapped else rare, rare if pair.is_swapped else common, -1
    )


@kernel
def measure_all(search: PairSearch, candidates: Candidates, molecules: Molecules, frame: Frame) -> None:
    """List the candidates of the sought pair by measuring every distance."""
    pair, distances = search.pair, search.distances
    rare, common, limit = molecules.stores[pair.rare], molecules.stores[pair.common], pair.distance * pair.distance
    period, per_period = vector(frame.period), vector(frame.per_period)
    for one in range(rare.count):
        point = position(molecules, rare.start + one)
        for block in range(one + 1 if pair.rare == pair.common else 0, common.count, BLOCK):
            n = min(BLOCK, common.count - block)
            if squared_distances(molecules, common.start + block, n, point, period, per_period, limit, distances):
                for i in range(n):
                    if distances[i] < limit:
                        add_pair(candidates, pair, one, block + i)
