"""The tables of the run as a whole, of each population, and of the molecules at the start."""

from typing import Annotated, Any

import numpy as np

from brownzyme._compiled.structs import Row, Triple
from brownzyme._model import limits

STEPPED, HYBRID = range(2)
"""The two schemes by which molecules are moved and their partners are found."""

ON_DEMAND, IN_STEPS, IN_DOMAINS = range(3)
"""The motion policies. A population is moved only when its positions are asked for, or as a whole at the end of a step,
or molecule by molecule with a protective domain around each that is far from its partners."""


class Setup(Row):
    step: float
    """In seconds."""
    long_step: int
    """The steps in a long one, which is 1 unless some population takes those."""
    species: int
    compartments: int
    """The population of a species in a compartment has the index compartment x `species` + species."""
    max_molecules: int
    most_added: int
    """The most molecules that one event adds."""
    most_birth_tests: int
    """The most candidates for a reaction that one event adds."""
    scheme: int
    visits_every_step: bool
    """Whether some population moves IN_STEPS. If none does, the steps that hold no event can be skipped."""
    has_timeline: bool


class Population(Row):
    compartment: int
    """For a population on a surface, this is the compartment inside that surface."""
    location: int
    dimension: int
    measure: float

    motion: int
    """Its motion policy."""
    rms_step: float
    """sqrt(2 D dt), the rms displacement of one step along one axis."""
    update_interval: int
    """The steps between its moves in the stepped scheme, or 0 if it waits until its positions are asked for."""
    takes_long_steps: bool
    """Whether its pairs are listed only once in a long step. Its molecules keep their slots until that ends."""
    shortest_substep: float
    """The rms displacement of the shortest substep that any surface requires."""
    substep_variance: float
    """In µm²: the variance of a move that whole blocks of molecules can make at once."""
    most_substeps: int
    """A longer move is cut into at most this many of those. Beyond that, each molecule takes its own substeps."""
    mixing_variance: float
    """In µm²: the variance of a move after which a molecule may be anywhere in its compartment."""
    crosses_membranes: bool
    """Whether its species passes any membrane, from this compartment or another."""
    takes_substeps_in_blocks: bool
    """Whether it lives in a volume among shapes, where each molecule of a block can take substeps of its own."""
    only_reflects_at_boxes: bool
    """Whether only boxes bound its volume, and it passes through none of their faces. A whole wall may absorb it."""
    reactive_boxes: int
    reactive_boxes_end: int
    has_corners: bool
    """Whether it lives on a surface with corners, which is that of a box or a mesh."""
    has_unbounded_domains: bool
    """Whether its protective domains may be of any size, since no other molecule ever looks for it."""

    is_searched: bool
    """Whether it is a partner or a neighbour. A consumed molecule of it then stays visible until the step ends."""
    is_clustered: bool
    """Whether it may be one cluster, which a grid over the whole space would not divide."""
    is_nonuniform: bool
    """Whether its concentration may vary within its compartment."""
    fitted_from: float
    fitted_to: float
    """The counts between which the rate laws that read it were fitted."""


class Start(Row):
    """The molecules of one species at the start."""

    species: int
    amount: float
    is_poisson: bool
    """Whether the amount is the mean of a Poisson count. Otherwise it is rounded."""
    inside: int
    outside: int
    """The shapes that its molecules must be in, and not in."""
    side_test: int
    """The test of the compartments beside its surface, or -1."""
    low: Triple
    sides: Triple
    """The box in which positions are drawn."""
    surface: int
    """The surface on which positions are drawn, in place of that box."""
    compartment: int
    """The compartment of all its molecules, if their positions cannot tell it."""
    barred: Annotated[Any, np.dtype(("u1", limits.REGIONS + 1))]
    """For each compartment, whether no molecule may start in it."""
