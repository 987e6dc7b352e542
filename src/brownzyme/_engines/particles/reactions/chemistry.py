"""The state that the reactions of one replicate need, besides its molecules."""

from brownzyme._compiled.structs import Flags, Floats, Ints, Row, Struct, Table, Triple
from brownzyme._engines.particles.control.steps import ErrorControl
from brownzyme._engines.particles.neighbours.nearest import Neighbours, Partners
from brownzyme._engines.particles.state.snapshot import History
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables.reactions import Rules
from brownzyme._timeline.state import TimelineState

Outcome = tuple[int, Vector, Partners]
"""The result of a test or a proposal: the channel that fires or else NO_EVENT, its site, and its partners."""
NO_EVENT = -1


class LatestEstimate(Row):
    """What the latest estimate of a local concentration found."""

    turnover: float
    """The share of its neighbours that had just been made or consumed."""
    extent: float
    found: int
    """The distance to its farthest neighbour, and the number of neighbours."""
    constant: float
    """The constant of its channel, times the time-dependent factor."""


class Overrun(Row):
    """How much of one factor has come from beyond the range of its fit, since the last refit."""

    total: float
    beyond: float
    """The sum of its values, and the part of that from beyond the range."""
    evidence: float


class RangeProbe(Row):
    """What the probes of one population's density remember."""

    sparse: int
    """How many of the latest probes have all found it sparse."""
    has_birthplace: bool
    birthplace: Triple
    """Where its latest molecule was made, if one has been since the last refit."""


class Estimates(Struct):
    latest: LatestEstimate
    overruns: Table[Overrun]
    probes: Table[RangeProbe]
    volumes: Floats
    """The volumes out to each neighbour of one population."""
    kept: Ints
    """The neighbours among those that a coarse estimate keeps."""
    merged: Floats
    """The volumes for all the populations of a weighted sum."""
    variables: Floats
    """The concentrations for a factor's formula. The time-dependent factors follow, after an entry for each species."""


class PropensityState(Row):
    last_step: int
    """The step at which the timeline's `end` is reached."""
    interval_end: float
    """The end of the thinning interval in steps, or infinity if it lasts until then."""
    invalid_time_factor: int
    invalid_law: int
    """A channel whose time-dependent factor is negative or not finite, and one whose well-mixed law is."""
    stale_groups: int


class Propensities(Struct):
    """The rates at which events are proposed, in proposals a step for each molecule of the channel's partner."""

    state: PropensityState
    by_channel: Floats
    """Each is an upper bound over the present thinning interval."""
    sums: Floats
    """A binary tree, in which the entry n is the sum of 2n and 2n + 1. Its second half holds the proposals of each
    group of channels, for all the molecules of their partner."""
    stale_groups: Ints
    is_group_stale: Flags
    """The groups that must be summed again, and for each group whether it is among them."""
    counts: Ints
    """The count of each population at which the well-mixed channels that read it were last evaluated."""
    concentrations: Floats
    """The concentrations of the well-mixed populations and the time-dependent factors, in the timeline's slots."""
    stale_channels: Ints
    is_stale: Flags
    """The well-mixed channels that must be evaluated again, and for each channel whether it is among them."""
    out_of_range: Floats
    """For each time-dependent factor, a value for which the tables do not hold, or NaN."""


class Chemistry(Struct):
    rules: Rules
    neighbours: Neighbours
    estimates: Estimates
    propensities: Propensities
    timeline: TimelineState
    control: ErrorControl
    histories: Table[History]
    """One for each surface pair."""
    stack: Floats
