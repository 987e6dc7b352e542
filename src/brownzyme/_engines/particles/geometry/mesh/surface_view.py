"""What a molecule sees on a mesh, which is only its own fold of the surface."""

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.geometry.mesh.folds import area_within, on_same_fold
from brownzyme._engines.particles.vectors import Vector, along, wrapped
from brownzyme._tables.geometry import Geometry, Mesh


@inlined
def mesh_under(space: Geometry, location: int) -> Mesh:
    """Return the mesh of a location that is the surface of one."""
    return space.meshes.rows[space.shapes[space.surfaces[space.locations[location].surface].owner].mesh]


@kernel
def measure_within(space: Geometry, location: int, centre: Vector, radius: float, period: Vector) -> float:
    return area_within(space, mesh_under(space, location), centre, radius)


@kernel
def in_sight(space: Geometry, location: int, point: Vector, other: Vector) -> bool:
    return on_same_fold(space, mesh_under(space, location), point, other)


@kernel
def can_meet(space: Geometry, location: int, centre: Vector, apart: Vector) -> bool:
    """A mesh does not meet its own image beyond a periodic wall."""
    end = along(centre, 1.0, apart)
    return wrapped(space.frame, end) == end and in_sight(space, location, centre, end)


@kernel
def holds_midpoint(space: Geometry, location: int, point: Vector) -> bool:
    """The midpoint may be nearer to another fold."""
    return False
