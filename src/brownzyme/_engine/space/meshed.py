"""The answers of a space in which some shapes are meshes. It asks `lined` about all that no mesh touches."""

from typing import Any

from brownzyme._compiled.layout import Geometry
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space import lined
from brownzyme._engine.space.blocks import Lanes
from brownzyme._engine.space.lined import clearance, locate, shift
from brownzyme._engine.space.meshes import folds, lining, shadows, triangles, walking
from brownzyme._engine.space.meshes.shadows import survey, surveyed
from brownzyme._engine.space.overlap import with_solid
from brownzyme._engine.state.molecules import Places
from brownzyme._engine.state.random import Random
from brownzyme._engine.vectors import BALL, Vector, along, wrapped

__all__ = ["clearance", "locate", "shift", "survey", "surveyed"]


@inlined
def _mesh_under(space: Geometry, surface: int) -> int:
    """-1 for a solid's surface, or for none."""
    return space.shapes[space.surfaces[surface].owner].mesh if surface >= 0 else -1


@inlined
def _mesh_of(space: Geometry, domain: int) -> int:
    return _mesh_under(space, domain - space.frame[0].compartments)


@inlined
def _among_meshes(space: Geometry, domain: int) -> bool:
    return domain < space.frame[0].compartments and space.shapes[domain].among_meshes


@kernel
def holds_midpoint(space: Geometry, domain: int, point: Vector) -> bool:
    """Two molecules that can meet in a volume have a clear line between them."""
    return _among_meshes(space, domain) or (_mesh_of(space, domain) < 0 and lined.holds_midpoint(space, domain, point))


@kernel
def travel(
    space: Geometry, random: Random, kind: int, start: Vector, normal: Vector, variance: float, ticket: Any
) -> tuple[Vector, int]:
    home = space.homes[kind]
    if _mesh_under(space, home.surface) < 0:
        return lined.travel(space, random, kind, start, normal, variance, ticket)
    mesh = space.meshes.rows[_mesh_under(space, home.surface)]
    return walking.glide(space, mesh, random, start, normal, variance, home.finest, ticket), home.compartment


@kernel
def move_block(
    space: Geometry, kind: int, sigma: float, places: Places, slot: int, n: int, lanes: Lanes, thread: int
) -> int:
    if _mesh_under(space, space.homes[kind].surface) < 0:
        return lined.move_block(space, kind, sigma, places, slot, n, lanes, thread)
    for i in range(n):
        lanes.pending[thread, i] = i
    return n


@kernel
def ball_volume(space: Geometry, domain: int, centre: Vector, radius: float, period: Any) -> float:
    if _mesh_of(space, domain) >= 0:
        return folds.area_within(space, space.meshes.rows[_mesh_of(space, domain)], centre, radius)
    if not _among_meshes(space, domain):
        return lined.ball_volume(space, domain, centre, radius, period)
    shape = space.shapes[domain]
    return with_solid(shape, centre, radius, period) if shape.mesh < 0 else BALL * radius**3


@kernel
def hidden_volume(space: Geometry, random: Random, domain: int, centre: Vector, radius: float) -> float:
    if _among_meshes(space, domain):
        return shadows.hidden_volume(space, random, domain, centre, radius)
    return lined.hidden_volume(space, random, domain, centre, radius)


@inlined
def may_hide(space: Geometry, domain: int, squared: float) -> bool:
    return _among_meshes(space, domain) or _mesh_of(space, domain) >= 0 or lined.may_hide(space, domain, squared)


@kernel
def in_sight(space: Geometry, domain: int, point: Vector, other: Vector) -> bool:
    if _mesh_of(space, domain) >= 0:
        return folds.on_same_fold(space, space.meshes.rows[_mesh_of(space, domain)], point, other)
    return shadows.in_sight(space, domain, point, other)


@kernel
def can_meet(space: Geometry, domain: int, centre: Vector, apart: Vector) -> bool:
    """Through a periodic wall, the line is followed from both of its ends."""
    if _mesh_of(space, domain) < 0 and not _among_meshes(space, domain):
        return lined.can_meet(space, domain, centre, apart)
    end = along(centre, 1.0, apart)
    other = wrapped(space.frame[0], end)
    if other == end:
        return in_sight(space, domain, centre, end)
    ends = ((centre, end), (other, along(other, -1.0, apart)))
    return _among_meshes(space, domain) and in_sight(space, domain, *ends[0]) and in_sight(space, domain, *ends[1])


@kernel
def settle(space: Geometry, domain: int, point: Vector) -> Vector:
    if _mesh_of(space, domain) >= 0:
        return triangles.face_at(space, space.meshes.rows[_mesh_of(space, domain)], point, triangles.REFLECTING)[1]
    point = lined.settle(space, domain, point)
    for index in range(domain, space.frame[0].barriers if space.surfaces.size and _among_meshes(space, domain) else 0):
        if space.shapes[index].mesh >= 0 and shadows.hides(space, domain, index):
            point = lining.beside(space, space.shapes[index], index == domain, point)
    return point


@kernel
def random_site(space: Geometry, random: Random, surface: int, low: Vector, sides: Vector) -> Vector:
    if _mesh_under(space, surface) < 0 or not sides[0]:
        return lined.random_site(space, random, surface, low, sides)
    return lining.random_site(space, space.meshes.rows[_mesh_under(space, surface)], random)


@kernel
def random_near(space: Geometry, random: Random, surface: int, point: Vector, radius: float) -> tuple[bool, Vector]:
    if _mesh_under(space, surface) < 0:
        return lined.random_near(space, random, surface, point, radius)
    mesh = space.meshes.rows[_mesh_under(space, surface)]
    return folds.random_near(
        space, mesh, random, triangles.face_at(space, mesh, point, triangles.REFLECTING)[1], radius
    )


@kernel
def lies_on(space: Geometry, surface: int, point: Vector) -> bool:
    if _mesh_under(space, surface) < 0:
        return lined.lies_on(space, surface, point)
    mesh = space.meshes.rows[_mesh_under(space, surface)]
    return triangles.nearest(space, mesh, point, 100 * mesh.hair, triangles.ANY)[0] >= 0


@kernel
def layer(space: Geometry, surface: int, face: int, inward: bool, point: Vector, most: float) -> tuple[float, Vector]:
    if _mesh_under(space, surface) < 0:
        return lined.layer(space, surface, face, inward, point, most)
    return lining.layer(space, space.surfaces[surface].owner, face, inward, point, most)


@kernel
def off_surface(space: Geometry, surface: int, inward: bool, site: Vector, volume: float) -> tuple[bool, Vector]:
    if _mesh_under(space, surface) < 0:
        return lined.off_surface(space, surface, inward, site, volume)
    return lining.off_surface(space, space.surfaces[surface].owner, inward, site, volume)
