"""What a molecule can see and meet. This is an interface, which each geometry implements.

A measure is a volume in µm³, or in two dimensions an area in µm². The bodies here serve where nothing is hidden.
"""

from brownzyme._compiled.exports import Interface
from brownzyme._compiled.kernels import inlined
from brownzyme._engines.particles.state.random import Random
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables.geometry import Geometry


def _view_of(space: Geometry, location: int) -> int:
    return space.locations[location].surroundings


VIEWS = Interface(
    __package__,
    ["solids.volume_view", "sheet", "mesh.volume_view", "solids.surface_view", "mesh.surface_view"],
    _view_of,
)


@VIEWS
def measure_within(space: Geometry, location: int, centre: Vector, radius: float, period: Vector) -> float:
    """Return the measure of a location within a sphere, which goes on through the walls that have a `period`."""
    raise NotImplementedError


@VIEWS
def measure_hidden(space: Geometry, location: int, random: Random, centre: Vector, radius: float) -> float:
    """Return an unbiased estimate of how much of that measure lies behind an obstacle."""
    return 0.0


@VIEWS
def survey(space: Geometry, location: int, random: Random, centre: Vector, radius: float, nearer: bool) -> bool:
    """Cast rays to a radius if the geometry needs them, and return whether it did.

    `measure_surveyed` then stands for the two measures above. `nearer` says whether smaller radii will be asked for.
    """
    return False


@VIEWS
def measure_surveyed(space: Geometry, location: int, radius: float) -> float:
    """Return the measure that the last survey found to be in sight within a radius."""
    return 0.0


@VIEWS
def in_sight(space: Geometry, location: int, point: Vector, other: Vector) -> bool:
    """Return whether no obstacle lies between two points."""
    return True


@VIEWS
def can_meet(space: Geometry, location: int, centre: Vector, apart: Vector) -> bool:
    """Return whether nothing stands between a molecule and one at a displacement, which may cross a periodic wall."""
    raise NotImplementedError


@VIEWS
def holds_midpoint(space: Geometry, location: int, point: Vector) -> bool:
    """Return whether a location holds a point that lies between two of its molecules that can meet."""
    return True


@inlined
def may_hide(space: Geometry, location: int, squared: float) -> bool:
    """Return whether an obstacle can hide anything at that squared distance."""
    return squared > space.locations[location].clear_squared


@inlined
def visible_measure(
    space: Geometry, location: int, random: Random, centre: Vector, radius: float, period: Vector
) -> float:
    """Return an estimate of the measure that is within a sphere and in sight of its centre."""
    within = measure_within(space, location, centre, radius, period)
    return max(within - measure_hidden(space, location, random, centre, radius), 0.0)
