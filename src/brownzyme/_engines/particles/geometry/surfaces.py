"""What lies on a surface and beside it. This is an interface, which solids and meshes implement.

The adsorption layer beside a surface is measured by its volume for each area, which on a plane is its depth.
"""

from brownzyme._compiled.exports import Interface
from brownzyme._compiled.kernels import inlined
from brownzyme._engines.particles.geometry.clearing import clear_of_surfaces
from brownzyme._engines.particles.state.random import Random, random_point
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables.geometry import Geometry


def _geometry_of(space: Geometry, surface: int) -> int:
    return space.surfaces[surface].geometry


SURFACES = Interface(__package__, ["solids.surface", "mesh.surface"], _geometry_of)


@SURFACES
def project(space: Geometry, surface: int, point: Vector) -> Vector:
    """Return the point of a surface that is nearest to a point on it or beside it."""
    raise NotImplementedError


@SURFACES
def lies_on(space: Geometry, surface: int, point: Vector) -> bool:
    """Return whether a point lies on a surface, apart from rounding."""
    raise NotImplementedError


@SURFACES
def random_on(space: Geometry, surface: int, random: Random) -> Vector:
    """Return a uniform point of a surface."""
    raise NotImplementedError


@SURFACES
def random_near(space: Geometry, surface: int, random: Random, point: Vector, radius: float) -> tuple[bool, Vector]:
    """Return whether a site of a surface was found within a radius of a point, and that site.

    Each such site comes with the density 1 / `patch_area`. Through a periodic wall, it is the nearest image.
    """
    raise NotImplementedError


@SURFACES
def depth_in_layer(
    space: Geometry, surface: int, face: int, is_inside: bool, point: Vector, most: float
) -> tuple[float, Vector]:
    """Return a point's depth in the layer over one face of a surface's shape, or infinity, and its foot on that face.

    A round shape has the one face 0. For a mesh, `face` counts through those that lie under the point, within `most`.
    """
    raise NotImplementedError


@SURFACES
def point_in_layer(space: Geometry, surface: int, is_inside: bool, site: Vector, depth: float) -> tuple[bool, Vector]:
    """Return whether the point at a depth in the layer over a site is in sight of that site, and the point."""
    raise NotImplementedError


@inlined
def settle(space: Geometry, location: int, point: Vector) -> Vector:
    """Return a point that lies in a location or just beside it, put onto that surface or clearly into that volume."""
    if not space.surfaces.size:
        return point
    surface = space.locations[location].surface
    return project(space, surface, point) if surface >= 0 else clear_of_surfaces(space, location, point)


@inlined
def random_site(space: Geometry, surface: int, random: Random, low: Vector, sides: Vector) -> Vector:
    """Return a uniform point of a surface. Without one, or if the given box is only a point, return one of that box."""
    return random_point(random, low, sides) if surface < 0 or not sides[0] else random_on(space, surface, random)
