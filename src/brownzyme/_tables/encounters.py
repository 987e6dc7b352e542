"""The tables of the reactions that are tested once in each step, because a molecule must meet a partner or a surface.

An `Encounter` holds what they all have in common, and each kind has a table of its own for the rest. A rate constant is
in µm³/s for a pair that approaches in three dimensions, in µm²/s for one in two, and in µm/s for adsorption.
"""

from brownzyme._compiled.structs import Floats, Row, Struct, Table

VOLUME_PAIR, SENSOR_PAIR, LIGAND_RECEPTOR, SURFACE_PAIR, ADSORPTION = range(5)
"""The kinds of encounter. Each has a module in `_planning/reactions` and one in `_engines/particles/reactions`."""
RADIUS_SPAN, RADIUS_STEPS = 7, 64
"""The tables of radii run over ln(b / s) from -RADIUS_SPAN to RADIUS_SPAN, with RADIUS_STEPS entries in each unit."""
AGE_STEPS = 4
"""A surface pair's table of returns has this many entries for each unit of ln(the number of tests that it has had)."""
LARGEST_CORRECTION = 0.3
"""No first-order correction changes a rate by more than this share, since it has long failed by then."""


class Encounter(Row):
    """All the reaction channels of one pair of populations, or of one population at one surface."""

    kind: int
    details: int
    """Its row in the table of its kind."""
    first: int
    second: int
    """The two populations. Adsorption has no second."""
    channels: int
    channels_end: int
    search_distance: float
    """No molecule reacts that is farther than this from its partner, or from the surface."""
    largest_constant: float
    """The largest rate constant, summed over its channels."""
    covered_constant: float
    """The rate constant that the search distance allows for. It is larger if molecules are co-located or compete."""
    diffusion: float
    """In µm²/s: the diffusion coefficient of the separation."""
    rms_step: float
    """s = sqrt(2 D dt), the rms change of the separation in one step, along one axis."""
    first_share: float
    """The first population's share of that diffusion coefficient."""
    second_site_probability: float
    """The probability that the reaction sphere lies around the second molecule, and that the pair reacts there."""
    exclusion_time: float
    """The seconds for which a geminate pair does not react."""
    conflict_weight: float
    """The share of an event that is lost if the molecule which is not at the site has just been consumed."""
    competition: int
    """Its row among the competitions for a ligand."""
    tested_at_birth: int
    """The population whose molecules are tested as soon as they are made."""
    dimension: int
    """The dimension of the space in which the two approach each other."""
    joins_volume_and_surface: bool
    """Whether one molecule of the pair is in a volume and the other on a surface."""
    has_steady_depletion: bool
    """Whether the pair has a depletion zone that reaches a steady state, as only one in three dimensions does."""
    is_colocated: bool
    """Whether several of its immobile molecules may share one point."""


class VolumePair(Row):
    grows_at_walls: bool
    """Whether a reaction sphere that a wall cuts is enlarged."""
    is_anchored: bool
    """Whether one partner is immobile, and may have been put on a wall."""


class SensorPair(Row):
    probability: float
    """The probability of reacting in a step, while the pair is within its radius."""


class SurfacePair(Row):
    """The sum of returns W, in s/µm², is defined in `_planning/reactions/surface_pair.py`."""

    usual_returns: float
    """The sum of returns at the pair's usual age."""
    by_age: int
    by_age_end: int
    """Its entries in `Encounters.returns`. There are none if the pair keeps one radius."""
    refill: float
    """This is taken off the sum if a reaction made the younger molecule, since it then refills the depletion zone."""
    follows_time_factors: bool
    """Whether the depletion zone follows the rate constant's time-dependent factors, and not their forecast."""


class Adsorption(Row):
    surface: int
    faces: int
    """A bit for each face of a box that has a layer. A mesh has six, for the faces that one point may lie over."""
    is_inside: bool
    """Whether the adsorption layer lies inside the surface's shape."""
    tested_share: float
    """The share of the layer's molecules that are tested in a step."""
    resistance: float
    """In s/µm: 1 / kappa = dt / (the layer's depth x the probability of adsorbing) + this."""


class Competition(Row):
    """How the other sinks for a ligand at a surface change the rate at which one of them takes it."""

    competitors: int
    competitors_end: int
    least_excess: float
    most_excess: float
    """The engine corrects a rate that is too fast by a share between these two."""
    depletion_length: float
    """How far along the surface a receptor's own depletion zone can spread."""


class Competitor(Row):
    population: int
    """A population of receptors, or -1 for the surface itself, whose density counts as 1."""
    weight: float
    """Times its density, this is the share by which it makes the other sink too fast."""
    constant: float
    distance: float
    """Its usual rate constant, and the distance from which it takes a ligand."""


class Encounters(Struct):
    rows: Table[Encounter]
    volume_pairs: Table[VolumePair]
    sensor_pairs: Table[SensorPair]
    surface_pairs: Table[SurfacePair]
    adsorptions: Table[Adsorption]
    competitions: Table[Competition]
    competitors: Table[Competitor]
    returns: Floats
    sphere_radii: Floats
    """ln(a / b) against ln(b / s), where the radius b that is tested once a step stands for Smoluchowski's radius a."""
    disc_resistances: Floats
    """R(b / s) - s² / (π b²) against ln(b / s), for the R of `_planning/reactions/surface_pair.py`."""
