"""The numeric tables that a Mechanism hands to the particle engines.

A kind is a species in one compartment. Rates that are "a step" have been multiplied by the step.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

PERIODIC, REFLECTING, ABSORBING = range(3)
TABLE_STEPS = 64
"""Entries of a neighbour function for each unit of ln(volume)."""
RADIUS_SPAN, RADIUS_STEPS = 7, 64
"""The radius table runs over ln(b / s) from -RADIUS_SPAN to RADIUS_SPAN, with RADIUS_STEPS entries a unit."""


def record(**fields: Any) -> np.dtype:
    """A row type whose fields read as attributes, compiled or not."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


VECTOR = ("f8", 3)

SETUP = record(
    step="f8",
    low=VECTOR,
    sides=VECTOR,
    period=VECTOR,  # the side on periodic axes, and 0 on the others
    per_period=VECTOR,  # its inverse, likewise
    walls=("i8", (3, 2)),
    species="i8",
    compartments="i8",
    max_molecules="i8",
    most_made="i8",  # the most molecules that one event adds
    plain="?",  # a box without membranes
    absorbs="?",
    matched="?",
    walled="?",  # whether a pair's radius is enlarged beside walls
    hybrid="?",
    idle="?",  # whether steps without an event can be skipped
)

# The compartments come first, then the regions.
SHAPE = record(centre=VECTOR, half=VECTOR, radius="f8", volume="f8", parent="i8", counted="?")

# One more row than there are kinds holds the channels that have no contact reactant.
KIND = record(
    sigma="f8",  # the deviation of one step along one axis
    rate="f8",  # proposals a molecule and step, over its channels
    floor="f8",  # the counts between which the laws that read it were fitted
    ceiling="f8",
    compartment="i8",
    channels="i8",
    channels_end="i8",
    partners="i8",
    partners_end="i8",
    lazy="?",  # moved only when its place is needed
    permeable="?",
)

PAIR = record(
    a="i8",
    b="i8",
    reach="f8",  # no pair farther apart can react
    bound="f8",  # the largest rate constant, summed over the channels
    spread="f8",  # s, the deviation of one step of the separation along one axis
    smoluchowski="f8",  # 4 pi D
    share="f8",  # D_a / (D_a + D_b)
    channels="i8",
    channels_end="i8",
)

CHANNEL = record(
    reaction="i8",
    compartment="i8",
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
    unbinds="i8",  # the pair whose binding this undoes, or -1
    keeps_a="?",
    keeps_b="?",
    opposed="?",  # whether the products move along one line
)

# Molecules that must exist, of which the nearest `taken` are consumed besides the contacts.
NEED = record(kind="i8", count="i8", taken="i8")
# `variance` is what a whole step adds to a product's spread beyond that of the place where it is made.
PRODUCT = record(kind="i8", offset="f8", variance="f8")

FACTOR = record(
    members="i8",
    members_end="i8",
    neighbour="i8",
    program="i8",  # the factor itself, for too few molecules and for joint factors
    values="i8",
    values_end="i8",  # an empty table marks a joint factor
    log_volume="f8",  # ln(volume) at the table's first entry
    cap="f8",
    estimate="f8",  # over the volume, a concentration whose logarithm is unbiased
    up="f8",  # the two-point rule for the estimate's noise
    down="f8",
    up_weight="f8",
)
MEMBER = record(kind="i8", weight="f8", top="f8", crowded="f8")  # a volume under `crowded` is beyond the fit
START = record(
    species="i8", amount="f8", inside="i8", outside="i8", low=VECTOR, sides=VECTOR, compartment="i8", poisson="?"
)


class Tables(NamedTuple):
    setup: NDArray
    shapes: NDArray
    kinds: NDArray
    crossing: NDArray
    """The chance that a kind passes into a compartment when it hits the membrane."""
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
    """ln(a / b) against ln(b / s)."""
    starts: NDArray
