"""All that a kernel reads and writes: the Mechanism's tables, the molecules, and working space.

Each kind owns a run of slots. A molecule is addressed by its kind and its index in that run, so that growing the
storage changes no address, and no result depends on how much room there was.
"""

from typing import NamedTuple

from numpy.typing import NDArray

from brownzyme._compiled.tables import VECTOR, record

# Why a kernel returned.
RUNNING, DONE, PAUSED, CROWDED, RUNAWAY, LOG_FULL, REFIT, FRAME, EPOCH = range(9)
# Where it goes on.
BEGIN, REBUILD, BETWEEN, MOVE, SEARCH, REACT = range(6)

BLOCK = 256
"""Molecules handled together, so that their random numbers stay in the first-level cache."""
CHUNK = 32 * BLOCK
"""Molecules in one thread's task."""
SPARE = 192
"""Normal numbers kept in stock for single events."""
CELLS_PER_SLOT = 3
MARKS_PER_MOLECULE = 128

CLOCK = record(
    key=("u8", 2),
    counter="u8",
    spare="i8",
    status="i8",
    phase="i8",
    step="i8",  # positions are those at the end of this step
    now="f8",  # in steps; reactions fill the step's span in continuous time
    due="f8",  # the next proposal with at most one contact
    hazard="f8",
    next_pair="f8",
    candidates="i8",
    cursor="i8",
    total="i8",
    next_id="i8",
    active="i8",
    queued="i8",
    logged="i8",
    effort="i8",
    replicate="i8",
    replicates="i8",
    sample="i8",
    stride="i8",  # steps between samples
    until="i8",  # the step at which a run driven by hand returns
    epoch="i8",  # steps between the times at which the state is made whole, and can be saved
    next_epoch="i8",
    refit="?",
    frames="?",
    checkpoints="?",
    changed="?",  # whether some kind has gained or lost a molecule in this step
)

STORE = record(
    start="i8",
    capacity="i8",
    end="i8",  # slots in use, holes included
    count="i8",
    hole="i8",  # the first of a chain of holes, or -1
    moving="i8",
    synced="i8",  # the step at which a lazy kind was last moved as a whole
    queried="i8",  # the step of the latest neighbour query
    queries="i8",
    earlier_queries="i8",
    gridded_count="i8",
    cells=("i8", 3),
    per_cell=VECTOR,
    widest="f8",  # the largest domain
    linked="?",  # whether the grid is current
    outgrown="?",  # whether the laws that read this kind need a wider range
)

CANDIDATE = record(pair="i8", a="i4", b="i4", id_a="i8", id_b="i8")
DOMAIN = record(radius="f8", allowance="f8", active="i4", queued="i4")
HANDLE = record(kind="i4", index="i4")
EXIT = record(time="f8", kind="i4", index="i4")
EVENT = record(time="f8", reaction="i8", position=VECTOR)
STRAIN = record(weight="f8", beyond="f8", reads_beyond="i8")
MARK_GRID = record(pair="i8", rare="i8", common="i8", cells=("i8", 3), per_cell=VECTOR)


class World(NamedTuple):
    # The Mechanism: see Tables.
    setup: NDArray
    shapes: NDArray
    kinds: NDArray
    crossing: NDArray
    pairs: NDArray
    partners: NDArray
    channels: NDArray
    needs: NDArray
    products: NDArray
    factors: NDArray
    members: NDArray
    values: NDArray
    program: NDArray
    radii: NDArray
    starts: NDArray
    # The run.
    clock: NDArray
    stores: NDArray
    keys: NDArray
    samples: NDArray
    log: NDArray
    strain: NDArray
    # By slot.
    x: NDArray
    y: NDArray
    z: NDArray
    ids: NDArray  # -1 marks a hole
    when: NDArray  # the step at which a lazy or protected molecule was where x, y and z say
    after: NDArray  # the next in a cell, or the next hole
    before: NDArray
    cell: NDArray
    heads: NDArray
    domains: NDArray
    # Lists.
    candidates: NDArray
    active: NDArray
    queue: NDArray
    exit_times: NDArray
    # Working space.
    found: NDArray
    chunk_counts: NDArray
    claims: NDArray
    mark_grid: NDArray
    marks: NDArray
    entries: NDArray
    normals: NDArray  # a row for each thread, as are the next three
    integers: NDArray
    flags: NDArray
    distances: NDArray
    spare: NDArray
    near_distances: NDArray
    near_indices: NDArray
    arrivals: NDArray
    weights: NDArray
    variables: NDArray
    stack: NDArray
    board: NDArray
