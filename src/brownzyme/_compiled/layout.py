"""The read-only tables that planning hands to the particle engines, and the tallies that it gets back.

A kind is a species in one compartment. Lengths are micrometres. A rate "a step" has been multiplied by the step.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._model import limits

PERIODIC, REFLECTING, ABSORBING = range(3)
TABLE_STEPS = 64
"""Entries of a neighbour function for each unit of ln(volume)."""
RADIUS_SPAN, RADIUS_STEPS = 7, 64
"""The radius table runs over ln(b / s) from -RADIUS_SPAN to RADIUS_SPAN, with RADIUS_STEPS entries a unit."""

AGE_STEPS = 4
"""Entries of a pair's returns for each unit of ln(the tests that it has had)."""
BALL_FORM, HALF_BALL, DISC, LAYER = range(4)
"""How a pair meets: in a volume, between a volume and a surface, in two dimensions, or with the surface itself."""
REVIEW = 128
"""Steps between the chances to lengthen the step."""
SECOND_ORDER_LOSS = 0.1
"""In a uniform space, a molecule that is lost at the rate w is rightly tested with the chance 1 - w dt / 2, so that
loss is no error. What remains is of order (w dt)^2 / 12. This share of w dt / 2 bounds that up to w dt = 0.6."""
PROBED = 32
"""Neighbours from which a density is known well enough to widen a law's range in time."""
SPARSER = -1
"""What a probe may find of a kind, compared with that range."""
THINNING = 4
"""A coarse reading keeps one in this many neighbours."""
CROWDED_CHANCE = 0.003
"""At the top of a fit's range, a reading looks more crowded than that so often."""
FEWEST_IN_SPOT, SPOT_SURPRISE = 2, 10.0
"""A law with too few molecules sees a spot in so many neighbours, if chance has odds under exp(-10) of making it."""
NO_NEIGHBOUR = 2**62
"""For a factor that is evaluated at the counts, as any is that has fewer molecules than it reads."""
INWARD = 8
"""From this many neighbours on, a law is audited against a quarter of them. With fewer, against four times as many."""
MOST_BENT = 0.3
"""The share by which a pair's corrections may change what its drive counts for."""
SPAN_ENDS = (1 / 64, 1 / 16, 1 / 4, 1 / 2, 3 / 4, 1.0)
"""Shares of an uneven run. Each span is audited on its own, so that an early or a late error is not diluted."""

# A replicate's tallies have a row for each channel. These are its columns.
WAITING, CLASHING, NOISE = range(3)
"""What a step gets wrong: molecules too new to have moved or met, molecules wanted twice in one step, and events of
one molecule that share a step. The first two are shares of a rate, and the last is the change in its Fano factor."""
EVENTS, TURNOVER, AFAR, READS, READ, RADIUS, WIDER, COMPARED = range(3, 11)
"""The events; the sum of their contacts' rates of loss; those that took a reactant from afar; the readings and the sum
of their chances; and the audit's weighted radii, of its finer and of its coarser reading."""
OWN, OTHER, VARIANCE = range(3)
"""From COMPARED on there are these three for the whole space and for each region, in each span of the run: the events
by the rule or a fine reading, those by what that is compared with, and the variance of their difference."""
WEIGHT, LOGARITHM, SPHERE = range(3)
FOUND, EXPECTED, RATIO, RATIO_VARIANCE, SPHERE_COLUMNS = range(5)
CENTRES, SPHERES, SHRINKING = 2, 5, 1 / 8
CENTRE_COLUMNS = SPHERE + SPHERES * SPHERE_COLUMNS
"""In an uneven space the last columns are for the probes of two species around a reader. They are the probes' weights,
and the weighted logarithm of the concentration. Then come the spheres, each with an eighth of the volume of the last:
the molecules that were found and expected in it, and the weighted ratio of the two with its variance."""
STEPS, HYBRID_STEPS, SPAN = range(3)
"""One more row counts the steps, those of the hybrid engine among them, and their length over the first."""


def record(**fields: Any) -> np.dtype:
    """A row type whose fields read as attributes, compiled or not."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


VECTOR = ("f8", 3)

SETUP = record(
    step="f8",  # seconds
    species="i8",
    compartments="i8",
    max_molecules="i8",
    most_made="i8",  # the most molecules that one event adds
    most_fresh="i8",  # the most candidates that one event adds
    hybrid="?",
    idle="?",  # whether steps without an event can be skipped
    timed="?",  # whether there is a timeline
    uneven="?",  # whether concentrations may vary within a compartment
)
KIND = record(
    sigma="f8",  # the deviation of one step along one axis
    every="i8",  # the steps from one move to the next, in the stepped engine, or 0 if it waits until it is asked for
    piece="f8",  # the variance of a move that whole blocks can make at once
    most_parts="i8",  # of that size, into which a longer one is cut. Beyond, each molecule finds its own
    floor="f8",  # the counts between which the laws that read it were fitted
    ceiling="f8",
    volume="f8",  # of its compartment
    compartment="i8",
    domain="i8",  # its compartment, or the number of compartments plus its surface
    flat="?",  # whether that has two dimensions, and `volume` is an area
    lazy="?",  # moved only when its place is needed
    permeable="?",
    lingers="?",  # whether one that reacts keeps its slot until the step ends, as partners and neighbours do
    cornered="?",  # whether it lives on a surface that has corners: a box or a mesh
    roams="?",  # whether its domains may be of any size, since nothing ever looks for it
)
START = record(
    species="i8",
    amount="f8",
    inside="i8",
    outside="i8",
    low=VECTOR,
    sides=VECTOR,
    surface="i8",  # over which it is scattered in place of that box, or -1
    compartment="i8",
    barred=("u1", limits.REGIONS + 1),  # by compartment
    poisson="?",
)

FRAME = record(
    low=VECTOR,  # the box around the space
    sides=VECTOR,
    period=VECTOR,  # the side on periodic axes, and 0 on the others
    per_period=VECTOR,  # its inverse, likewise
    view_period=VECTOR,  # the same, or 0 where no neighbour is seen through a periodic wall
    walls=("i8", (3, 2)),
    species="i8",
    compartments="i8",
    barriers="i8",  # the shapes up to the last that stops a ray
    depth="f8",  # 1, or 0 in a sheet, which lies at z = 0
    nudge="f8",  # far above rounding: by this much a ray is put back from a surface, or beyond it
    fineness="f8",  # a factor on the pieces in the meshes' fields
    meshed="?",  # whether any shape is a mesh. That has a geometry of its own
    absorbs="?",
    lined="?",  # whether anything is in two dimensions. That has a geometry of its own
    bare_box="?",  # without membranes. It has a geometry of its own
)
# The compartments come first, then the regions.
SHAPE = record(
    centre=VECTOR,
    half=VECTOR,
    radius="f8",
    parent="i8",
    edges=("f8", (2, 3)),  # a box's corners, at infinity where it lies against a wall
    sight="f8",  # up to this distance, nothing in a compartment is hidden by an obstacle
    mesh="i8",  # or -1. A mesh's `centre` and `half` are those of the box around it
    members="i8",  # of a set of faces, its row of that table. Otherwise -1
    among_meshes="?",  # whether a mesh bounds a compartment
    lined="?",  # whether a mesh also holds what lies on it
    counted="?",
)

EIGHTHS = 8
"""Of a cell: the unit in which a mesh's grid holds distances."""
MESH = record(
    centre=VECTOR,  # of the box around it. Its tree is measured from there
    half=VECTOR,
    drain=("f8", (2, 3)),  # the centre and half the sides of the box around its absorbing faces
    hair="f8",  # a point this near lies on it
    boxes="i8",  # the row of its tree's top
    roots="i8",  # the nodes under that. Node n has the row after n, and the children 8 n + roots and so on
    inner="i8",  # the nodes that have nodes under them. The others have faces
    firsts="i8",
    faces="i8",
    faces_end="i8",
    grid="i8",  # its first cell
    low=VECTOR,
    cells=("i8", 3),
    cell="f8",
    per_cell="f8",
)
# `across` is the face beyond the edge that lies opposite each corner, or the face itself at a rim.
FACE = record(corners=("i4", 3), across=("i4", 3), label="i4", absorbs="?")
CELL = record(distance="u1", side="i1")
"""From its middle to the mesh in EIGHTHS, or less. That lies inside (1) or outside (-1), unless it is not known."""


class Meshes(NamedTuple):
    """Those of a space, one after another. See `_model/geometry/meshes`."""

    rows: NDArray
    boxes: NDArray
    firsts: NDArray
    """By node with faces under it: the first of them."""
    faces: NDArray
    vertices: NDArray
    areas: NDArray
    """Of the faces before each."""
    members: NDArray
    """By set of faces and label: whether it is in that."""
    cells: NDArray
    normals: NDArray
    """By cell: a way out of the mesh there, in EIGHTHS. A ball that far away reaches almost to the surface."""
    pieces: NDArray
    """By cell: the longest deviation of a piece of a step, inside the mesh and outside it."""


class Surveys(NamedTuple):
    """Working space, for what has last been seen from a point among meshes. Each thread's engine allocates its own."""

    state: NDArray
    rays: NDArray
    waiting: NDArray
    reached: NDArray
    ranks: NDArray


# The surface of a compartment's shape. Of a box it has the faces x-, x+, y- and so on whose bits are set.
# A point may lie over several faces of a mesh, which are then counted in the same way.
SURFACE = record(owner="i8", faces="i8", joined=("i8", 3), area="f8")
# By kind: its compartment, the surface that it lives on or -1, the shortest of its pieces, the variance of a step
# after which it may be anywhere in that compartment, and whether its species passes any membrane.
HOME = record(compartment="i8", surface="i8", finest="f8", mixed="f8", crosses="?")
# By kind and compartment: the longest deviation of one piece of a step, beside that surface and beside its edges.
PIECE = record(face="f8", edge="f8")
# By kind and compartment. Times a piece's deviation, `kappa` is P sqrt(pi dt / D), for both directions together.
CROSSING = record(kappa="f8", forward="f8")


class Geometry(NamedTuple):
    """Only `_engine/space` reads these, apart from the frame."""

    frame: NDArray
    shapes: NDArray
    surfaces: NDArray
    homes: NDArray
    pieces: NDArray
    crossing: NDArray
    membrane: NDArray
    """1 / (the chance of passing at a hit) - 1 / kappa, against kappa / (1 + kappa) from 0 to 1."""
    meshes: Meshes
    surveys: Surveys = Surveys(*[np.zeros(0)] * 5)


BOUNDARY = record(
    matched="?",
    walled="?",  # whether a pair's radius is enlarged beside walls
    piled="?",  # whether immobile partners may share a point
)
# By kind: the channels of which it is the one contact, and the pairs that it is in. One more row has those with none.
# A stirred kind also has the channels that read its count.
ROLE = record(channels="i8", channels_end="i8", partners="i8", partners_end="i8", readers="i8", readers_end="i8")
PAIR = record(
    a="i8",
    b="i8",
    reach="f8",  # no pair farther apart can react
    bound="f8",  # the largest rate constant, summed over the channels
    cover="f8",  # the constant that the reach is for: the bound, or that of a whole pile
    blind="f8",  # the time for which relatives ignore each other
    spread="f8",  # s, the deviation of one step of the separation along one axis
    smoluchowski="f8",  # 4 pi D
    share="f8",  # D_a / (D_a + D_b), or the share of a LAYER's molecules that are listed
    anchor="f8",  # the chance that the ball is b's, and that the pair reacts there
    form="i8",  # in a LAYER, b is a again, and the reach is the layer's volume for each area
    channels="i8",
    channels_end="i8",
    forgiven="f8",  # what it costs if the molecule that is not the anchor has just been taken
    # The usual sum of returns of a DISC or a LAYER. A DISC has a run of `values` by age, less `refill` if it was made.
    returns="f8",
    values="i8",
    values_end="i8",
    refill="f8",
    # At a surface. The rivals make it too fast by a share from `least` to `most`.
    surface="i8",
    faces="i8",
    rivals="i8",
    rivals_end="i8",
    least="f8",
    most="f8",
    hollow="f8",  # how far its own hollow can spread
    newborn="i8",  # the kind whose molecules are tested against this pair at their birth, or -1
    chance="f8",  # of reacting within the radius, for a pair that `senses`
    senses="?",  # whether both molecules survive every one of its reactions
    inward="?",  # whether a LAYER lies inside its shape
    follows_drives="?",  # whether a DISC's depletion zone follows its drives, and not their forecast
    piled="?",
    pinned="?",  # whether one partner is immobile, and may have been put on a wall
)
# What else takes the ligand of a pair: a kind on the surface, or with -1 the surface itself, whose density is 1.
RIVAL = record(kind="i8", weight="f8", constant="f8", radius="f8")
CHANNEL = record(
    reaction="i8",
    compartment="i8",
    contacts=("i8", 2),  # their kinds, or -1
    constant="f8",  # times the factors gives a pair's rate constant, or else the chance of accepting a proposal
    proposals="f8",  # a step
    factors="i8",
    factors_end="i8",
    needs="i8",
    needs_end="i8",
    products="i8",
    products_end="i8",
    inside="i8",
    outside="i8",
    low=VECTOR,  # the box in which births are proposed
    sides=VECTOR,
    surface="i8",  # on which it happens, or -1
    unbinds="i8",  # the pair whose binding this undoes, or -1
    undoes="i8",  # that binding's channel
    counted="i8",  # a program of the stirred kinds' concentrations that multiplies the proposals, or -1
    role="i8",
    law="i8",  # a program for the events a step in a mixed compartment, or -1 if that is not compared
    weights=VECTOR,  # how much each step error matters to it
    sensitivity="f8",  # of its rate to the concentrations that it reads
    carrier="i8",  # the kind whose molecules see the same neighbours throughout a step
    drive="i8",  # that multiplies it, or -1
    per_drive="f8",  # 1 / the drive at which the rest of this row holds
    bend="f8",
    usual="f8",  # the rate constant of a pair, at the usual value of its drive
    supply="f8",  # of a source: times its contacts' counts and its drive, the molecules that it makes in a second
    source_step="f8",  # in seconds: the step that is short enough whenever that supply has jumped
    burst_step="f8",  # likewise after each of its events, or 0
    inputs="i8",  # the drives that its factors read
    inputs_end="i8",
    marked="i8",  # the contact, 0 or 1, that ignores the other after an event which both survive, or -1
    switches="?",  # whether its events can raise the supply of a source
    bursts="?",  # whether it makes so many molecules that they count as strangers
    watched="?",  # whether its events change what a condition or a variable reads
    inward="?",  # whether any of its factors is audited against fewer neighbours
    anywhere="?",  # whether it can happen wherever a stirred reactant is
    partial="?",  # whether its contacts can also meet off its surface
    keeps_a="?",
    keeps_b="?",
)
# Molecules that must exist, of which the nearest `taken` are consumed besides the contacts.
NEED = record(kind="i8", count="i8", taken="i8", unread="?")
# `carried` is the diffusion coefficient of the reaction's site over the product's, where the site is one of the step's
# start. A product may be `tested` at its birth, and `pinned` if it is always made at the same points.
PRODUCT = record(kind="i8", carried="f8", tested="?", pinned="?")
FACTOR = record(
    members="i8",
    members_end="i8",
    neighbour="i8",
    program="i8",  # the factor itself, for too few molecules and for joint factors
    values="i8",
    values_end="i8",  # an empty table marks a joint factor
    log_volume="f8",  # ln(volume) at the table's first entry
    cap="f8",
    volume="f8",  # over which it takes each count
    estimate="f8",  # over the volume, a concentration whose logarithm is unbiased
    up="f8",  # the two-point rule for the estimate's noise
    down="f8",
    up_weight="f8",
)
MEMBER = record(
    kind="i8",
    weight="f8",
    top="f8",
    crowded="f8",  # a volume under this is beyond the fit
    probed="f8",  # the top of the fit's range, if probes look for denser places, or else 0
    loss="f8",  # the kind's usual rate of loss, in 1/s
    may_widen="i8",  # how many more times its range may be doubled
    sharpened="?",  # whether it has a local source, whose curvature is taken out of the reading
    may_narrow="?",
)

# A species whose concentration is probed around a reader. See `_engine/reactions/centres.py`.
CENTRE = record(
    channel="i8",
    anchor="i8",  # the reader's kind, or -1 for a point in the channel's place
    kind="i8",
    neighbour="i8",
    column="i8",  # of its tallies, counted back from the end
    scale="f8",  # turns a concentration times seconds into a weight that rounding does not lose
)
# A species in a region without a membrane, that a condition or a variable reads.
WATCH = record(slot="i8", species="i8", region="i8", volume="f8")


class Rules(NamedTuple):
    """The reactions. A field such as `factors` and its `factors_end` give a run of rows in the table of that name."""

    boundary: NDArray
    roles: NDArray
    pairs: NDArray
    partners: NDArray
    readers: NDArray
    stirred: NDArray
    lone: NDArray
    """These two list the kinds that have readers, and those that are the one contact of some channel."""
    channels: NDArray
    needs: NDArray
    products: NDArray
    factors: NDArray
    members: NDArray
    values: NDArray
    program: NDArray
    radii: NDArray
    """ln(a / b) against ln(b / s)."""
    discs: NDArray
    """The same for two dimensions. See `_planning/flat.py`."""
    rivals: NDArray
    inputs: NDArray
    ranges: NDArray
    """By drive: the values between which these tables hold."""
    watches: NDArray
    sources: NDArray
    probed: NDArray
    """These two list the channels that have a `supply`, and those that have a member which is `probed`."""
    centres: NDArray


STEERING = record(
    duration="f8",  # of the forecast
    length="f8",  # of the step, over the run's first
    aims=VECTOR,  # the most of each step error that the step is kept at
    patience="f8",  # the events that may be lost beyond the aim before a young run shortens its step
    fewest_steps="f8",  # into which the time since the last disturbance is cut
    most_steps="f8",
    longest="f8",  # of any step, in seconds
    affordable="f8",  # a step this long is never too costly
    adaptive="?",
    may_lengthen="?",
)


class Tables(NamedTuple):
    setup: NDArray
    kinds: NDArray
    starts: NDArray
    geometry: Geometry
    rules: Rules
    steering: NDArray
    foreseen: NDArray
    """A row for each time of the forecast: that time, and then the longest step for each channel from there on."""
    floors: NDArray
    """By channel: the step, in seconds, below which its errors no longer fall with the step."""

    @property
    def tally_shape(self) -> tuple[int, int]:
        """Of one replicate's tallies."""
        places = 1 + self.geometry.shapes.size - self.setup[0].compartments
        cells = places * (len(SPAN_ENDS) if self.setup[0].uneven else 1) if self.rules.factors.size else 1
        probes = CENTRES * CENTRE_COLUMNS if self.rules.factors.size and self.setup[0].uneven else 0
        return self.rules.channels.size + 1, COMPARED + 3 * cells + probes
