"""The working space of the stepped scheme's searches for pairs, and the search that measures every distance."""

from typing import Annotated

from numpy.typing import NDArray

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import ArrayOf, Floats, Int32s, Row, Struct
from brownzyme._engines.particles.neighbours.candidates import Candidates, add_candidate
from brownzyme._engines.particles.neighbours.distances import squared_distances
from brownzyme._engines.particles.state.cells import Grid
from brownzyme._engines.particles.state.molecules import BLOCK, Molecules, position
from brownzyme._engines.particles.vectors import vector
from brownzyme._tables.geometry import Frame


class SoughtPair(Row):
    encounter: int
    rare: int
    common: int
    """Its population with the fewer molecules, and its other one."""
    is_swapped: bool
    """Whether the rare population is the encounter's second."""
    distance: float


class PairSearch(Struct):
    pair: SoughtPair
    grid: Grid
    words: Int32s
    """Two for each cell: the bits of its marked slices, and the start of its chain of `entries`."""
    entries: Annotated[NDArray, ArrayOf("i4", 2)]
    """A rare molecule that reaches a cell, and the next entry of that cell."""
    close: Int32s
    """The common molecules that have a partner. Each range of molecules lists its own, from its first index on."""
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
