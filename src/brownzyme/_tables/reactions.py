"""The tables of the reaction channels, and of the factors of their rate laws.

A reaction channel is one reaction in one compartment, or on one surface. Its partners are the reactants that must be
present at the site, of which it has none, one or two. A channel that belongs to an encounter is tested once in each
step. The events of any other are proposed at random times, and each is accepted with some probability.
"""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.expressions.instructions import Instruction
from brownzyme._compiled.structs import ArrayOf, Floats, Ints, Row, Struct, Table, Triple
from brownzyme._tables.encounters import Encounters

IN_GROUP = 8
"""The most channels in a group. So many are summed more quickly in a row than in a tree."""
CURVE_STEPS = 64
"""A factor's curve has this many entries for each unit of ln(volume)."""
NO_NEIGHBOUR = 2**62
"""The rank of a factor that is evaluated at the mean concentrations, as is any whose neighbours are too few."""
PROBED_NEIGHBOURS = 32
"""This many neighbours give a density well enough to widen the range of a rate law in time."""
THINNING = 4
"""A coarse estimate keeps one in this many neighbours."""
FINE_AUDIT_FROM = 8
"""From this rank on, a factor is audited against a quarter of its neighbours. Below it, against four times as many."""
OVERRUN_PROBABILITY = 0.003
"""At the top of a fit's range, an estimate of the concentration looks beyond that range with this probability."""
FEWEST_IN_SPOT, SPOT_SURPRISE = 2, 10.0
"""A law with too few molecules sees a dense spot in so many neighbours, if chance makes it with odds under exp(-10)."""


class Boundary(Row):
    is_matched: bool
    """Whether radii and estimates allow for walls and for the size of the space, or else follow the published rule."""
    has_colocated: bool
    """Whether any encounter has co-located molecules."""


class Role(Row):
    """The reactions in which a population takes part."""

    channels: int
    channels_end: int
    groups: int
    groups_end: int
    """The proposed channels of which it is the one partner, and their groups."""
    encounters: int
    encounters_end: int
    readers: int
    readers_end: int
    """The well-mixed channels whose rate depends on its count."""


class ChannelGroup(Row):
    """A few proposed channels with the same partner, whose propensities are one leaf of the tree that sums them all."""

    population: int
    """It is -1 if they have no partner."""
    channels: int
    channels_end: int


class Channel(Row):
    reaction: int
    compartment: int
    surface: int
    partners: Annotated[Any, np.dtype(("i8", 2))]
    """The populations of its partners."""
    keeps_first: bool
    keeps_second: bool
    """Whether each partner survives."""
    group: int
    takes_nearest: bool
    """Whether it consumes the nearest molecules of some reactant, besides its partners."""
    reactants: int
    reactants_end: int
    products: int
    products_end: int
    factors: int
    factors_end: int

    # Where it happens.
    inside: int
    outside: int
    """The shapes that its site must be in, and not in."""
    side_test: int
    """The test of the compartments beside its surface, or -1."""
    low: Triple
    sides: Triple
    """The box in which its sites are proposed, if it has no partner."""
    needs_its_surface: bool
    """Whether its partners can also meet on other faces than those of its surface."""

    # How often it happens, if it belongs to an encounter.
    rate_constant: float
    """Times its factors, this is its rate constant."""
    usual_constant: float
    """Its rate constant at the usual concentrations, and at the usual value of its time-dependent factor."""
    remembering: int
    """The partner, 0 or 1, that ignores the other for a while after an event which both survive."""

    # How often it happens, if it is proposed.
    proposals: float
    """The proposals in one step, for each molecule of its partner."""
    acceptance: float
    """Times its factors, this is the probability that a proposal is accepted."""
    well_mixed_law: int
    """A formula of the concentrations of well-mixed populations, which multiplies the proposals."""
    happens_at_reactant: bool
    """Whether it can happen wherever one of its well-mixed reactants is."""
    reversed_encounter: int
    reversed_channel: int
    """The binding that it reverses, against which it keeps detailed balance."""

    # How it depends on time.
    time_factor: int
    per_time_factor: float
    """1 / (the value of that factor for which the rest of this row holds)."""
    time_saturation: float
    """A pair's corrections make a relative factor f count for f / (1 + this x (f - 1))."""
    time_inputs: int
    time_inputs_end: int
    """The time-dependent factors that its formulas read."""
    is_watched: bool
    """Whether its events change what a condition or a variable reads."""

    # How its errors are measured.
    is_nonuniform: bool
    """Whether the concentrations on which it depends may vary within a compartment."""
    error_weights: Triple
    """How much each of the three errors of a step matters to it."""
    sensitivity: float
    """d ln(rate) / d ln(concentration), for the concentrations that it estimates."""
    carrier: int
    """The population whose molecules see the same neighbours throughout a step."""
    audited_law: int
    """A formula for the events in one step that a well-mixed compartment would have."""
    has_fine_audit: bool
    """Whether any of its factors is audited against fewer neighbours."""

    # How it shortens the step, if it is a local source.
    supply: float
    """Times its partners' counts and its time-dependent factor, this is the molecules that it makes in a second."""
    source_step: float
    """In seconds: a step that is short enough whenever that supply has jumped."""
    burst_step: float
    """In seconds: the step that must follow each of its events, or 0."""
    switches_a_source: bool
    """Whether its events can raise the supply of a source."""
    is_burst: bool
    """Whether it makes so many molecules at once that no two of them count as a geminate pair."""


class Reactant(Row):
    """Molecules that must exist for an event, besides or including its partners."""

    population: int
    count: int
    taken: int
    """How many of them are consumed besides the partners."""
    is_audited: bool
    """Whether the audit counts those that are taken from far away, since no factor reads them."""


class Product(Row):
    population: int
    carried: float
    """The diffusion coefficient of the site over the product's, if the site is a position from the start of the
    step."""
    is_tested_at_birth: bool
    is_anchored: bool
    """Whether it is always made at the same points."""


class Factor(Row):
    """A factor of a rate law, which depends on the local concentrations of its members."""

    members: int
    members_end: int
    rank: int
    """It reads the volume out to the neighbour of this rank."""
    formula: int
    """The factor itself, which is evaluated if it is a joint one, or if the molecules are too few."""
    curve: int
    curve_end: int
    """Its values against ln(volume). A joint factor, which reads several members separately, has none."""
    log_volume: float
    """ln(volume) at the first entry of the curve."""
    cap: float
    measure: float
    """The volume or the area over which it takes each count."""
    estimator: float
    """Divided by the neighbour's volume, this gives a concentration whose logarithm is unbiased."""
    up: float
    down: float
    up_weight: float
    """A rule with two points that has the noise of that estimate."""


class Member(Row):
    """A population that a factor reads."""

    population: int
    weight: float
    """Its weight in the sum of concentrations that the factor reads."""
    cutoff: float
    """The concentration at which a joint factor cuts off its noisy estimate."""
    overrun_volume: float
    """A neighbour's volume under this one lies beyond the range of the fit."""
    probed_top: float
    """The highest concentration of that range if probes look for denser places, or else 0."""
    doublings_left: int
    may_narrow: bool
    """How many more times the probes may double the range, and whether they may halve it."""
    has_local_source: bool
    """Whether the curvature that its source gives to the concentration is taken out of the estimate."""
    loss_rate: float
    """In 1/s: how fast it is usually lost."""


class SiteProbe(Row):
    """A population whose concentration at an anchored reaction is compared with its mean among the neighbours."""

    channel: int
    anchor: int
    """The population of the anchored partner, or -1 for a point in the channel's place."""
    population: int
    rank: int
    column: int
    """The first column of its tallies, counted back from the end."""
    scale: float
    """This turns a concentration times seconds into a weight that rounding does not lose."""


class Watch(Row):
    """A species in a region that is counted one by one, whose concentration a condition or a variable reads."""

    slot: int
    species: int
    region: int
    measure: float


class Rules(Struct):
    boundary: Boundary
    roles: Table[Role]
    groups: Table[ChannelGroup]
    encounters: Encounters
    channels: Table[Channel]
    reactants: Table[Reactant]
    products: Table[Product]
    factors: Table[Factor]
    members: Table[Member]
    curves: Floats
    program: Table[Instruction]
    site_probes: Table[SiteProbe]
    watches: Table[Watch]

    # The indices to which the roles and the channels refer.
    role_encounters: Ints
    role_readers: Ints
    time_inputs: Ints
    time_factor_ranges: Annotated[NDArray, ArrayOf("f8", 2)]
    """For each time-dependent factor, the values between which these tables hold."""

    source_channels: Ints
    """The channels that have a supply."""
    probed_channels: Ints
    """The channels that have a member whose range is probed."""
    audited_channels: Ints
    """The channels that have an audited law."""
