"""All that a kernel reads and writes: the Mechanism's tables, the molecules, and working space.

Each kind owns a run of slots. A molecule is addressed by its kind and its index in that run, so that growing the
storage changes no address, and no result depends on how much room there was.
"""

from typing import NamedTuple

from numpy.typing import NDArray

from brownzyme._compiled.tables import VECTOR, record

# Why a kernel returned.
RUNNING, DONE, PAUSED, CROWDED, RUNAWAY, LOG_FULL, REFIT, FRAME, EPOCH, RESTEP = range(10)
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
HOLE, GHOST = -1, -2
"""In place of an identity. A ghost has reacted in this step, and is still seen where it stood."""
ORPHAN = -1
"""In place of a parent. Below this, a molecule has unbound from the complex that the channel ORPHAN - 1 - n makes."""

# A replicate's tallies have a row for each channel, which begins with the sums of the three step errors.
EVENTS, TURNOVER, AFAR, READS, READ, RADIUS, WIDER, COMPARED = range(3, 11)
# From COMPARED on, there are three columns for the whole space and for each region, in each span of the run: the events
# by the rule or a fine reading, those by what that is compared with, and the variance of their difference.
OWN, OTHER, VARIANCE = range(3)
# One more row counts the steps, those of the hybrid engine among them, and their length over the first.
STEPS, HYBRID_STEPS, SPAN = range(3)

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
    halvings="i8",  # of the step, that the run asks for; -1 doubles it
    audited="i8",  # the step up to which the pairs' laws have been summed
    age="f8",  # seconds from the last disturbance to step 0
    foreseen="f8",  # seconds from the start of the forecast to step 0
    churn="f8",  # of the neighbours that were last read: the share that had just been made or lost
    extent="f8",  # and the distance to the farthest
    piled="i8",  # candidates that wait behind another at the same site
    alarm="?",
    overfull="?",  # whether a pile has outgrown the reach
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
    ghost="i8",  # likewise, chained through their parents
    ghosts="i8",
    newborn="i8",  # of a kind that lingers: those made in this step that are still there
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

# `behind` chains the piled candidates of one site, and `beside` the sites that one molecule has reached.
CANDIDATE = record(pair="i8", a="i4", b="i4", behind="i4", beside="i4")
# What steers the step, for each channel.
GAUGE = record(
    events="f8",  # the recent ones, and their errors as they would be at the present step
    errors=VECTOR,
    excess=VECTOR,  # the errors beyond the aim, since they were last within it
    since=VECTOR,  # and the events in that time
    step="i8",  # of the latest event
    in_step="f8",
    rate="f8",  # the law's events a step, when it was last summed
)
DOMAIN = record(radius="f8", allowance="f8", active="i4", queued="i4")
HANDLE = record(kind="i4", index="i4")
EXIT = record(time="f8", kind="i4", index="i4")
EVENT = record(time="f8", reaction="i8", position=VECTOR)
STRAIN = record(weight="f8", beyond="f8", evidence="f8")  # since the last epoch or refit
MARK_GRID = record(pair="i8", rare="i8", common="i8", cells=("i8", 3), per_cell=VECTOR)


class World(NamedTuple):
    # The Mechanism: see Tables.
    setup: NDArray
    shapes: NDArray
    kinds: NDArray
    pieces: NDArray
    crossing: NDArray
    membrane: NDArray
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
    foreseen: NDArray
    # The run.
    clock: NDArray
    stores: NDArray
    keys: NDArray
    samples: NDArray
    log: NDArray
    strain: NDArray
    gauges: NDArray
    tallies: NDArray
    # By slot.
    x: NDArray
    y: NDArray
    z: NDArray
    ids: NDArray
    born: NDArray  # in seconds. Siblings share it exactly
    parents: NDArray  # the identity of the catalyst that made it
    when: NDArray  # the step at which a lazy or protected molecule was where x, y and z say
    after: NDArray  # the next in a cell, or the next hole
    before: NDArray
    cell: NDArray
    heads: NDArray
    domains: NDArray
    # Lists.
    candidates: NDArray
    piled: NDArray
    sites: NDArray  # by slot: the latest candidate of a mobile molecule at a pile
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
    chosen: NDArray
    concentrations: NDArray
    variables: NDArray
    stack: NDArray
    board: NDArray
