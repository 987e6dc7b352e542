"""Whether a site lies in the place of a reaction, and whether a molecule counts as being in a region."""

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.geometry.shapes import holds
from brownzyme._engines.particles.geometry.sides import has_sides, lies_beside
from brownzyme._engines.particles.geometry.solids.solid import squared_from_box
from brownzyme._engines.particles.state.molecules import Molecules, position
from brownzyme._engines.particles.vectors import Vector, vector
from brownzyme._tables.geometry import ALWAYS, BY_SHAPE, Geometry, Shape


@kernel
def _holds(space: Geometry, region: Shape, surface: int, point: Vector) -> bool:
    """Return whether a region holds a point. On a surface, it may miss it by the roughness of their meshes."""
    if holds(space, region, point):
        return True
    reach = region.roughness + space.shapes[space.surfaces[surface].owner].roughness if surface >= 0 else 0.0
    return reach > 0 and lies_beside(space, region, surface, point, reach)


@kernel
def in_place(space: Geometry, inside: int, outside: int, side_test: int, surface: int, point: Vector) -> bool:
    """Return whether a point is in one shape, is not in another, and passes a test of its sides. Each may be -1."""
    if inside >= 0 and not _holds(space, space.shapes[inside], surface, point):
        return False
    if outside >= 0 and _holds(space, space.shapes[outside], surface, point):
        return False
    return side_test < 0 or has_sides(space, side_test, point)


@inlined
def region_count(space: Geometry) -> int:
    return space.shapes.size - space.frame.compartments


@inlined
def is_counted(space: Geometry, region: int) -> bool:
    """Return whether a region's molecules must be counted one by one, since their populations do not tell."""
    return space.shapes[space.frame.compartments + region].is_counted


@inlined
def in_region(space: Geometry, region: int, location: int, point: Vector) -> bool:
    test = space.region_tests[region, location]
    if test == BY_SHAPE:
        return _holds(space, space.shapes[space.frame.compartments + region], space.locations[location].surface, point)
    return test == ALWAYS if test < 0 else has_sides(space, test, point)


@kernel
def count_in_region(space: Geometry, region: int, location: int, molecules: Molecules, first: int, n: int) -> int:
    """Return how many of the molecules in `n` slots of one location are `in_region`."""
    shape, surface, count = space.shapes[space.frame.compartments + region], space.locations[location].surface, 0
    is_smooth = shape.mesh < 0 and (surface < 0 or not space.shapes[space.surfaces[surface].owner].roughness)
    if is_smooth and not shape.roughness and space.region_tests[region, location] == BY_SHAPE:
        x, y, z = molecules.x[first:], molecules.y[first:], molecules.z[first:]
        centre, half, squared = vector(shape.centre), vector(shape.half), shape.radius * shape.radius
        for i in range(n):
            count += squared_from_box((x[i], y[i], z[i]), centre, half) <= squared
        return count
    for slot in range(first, first + n):
        count += in_region(space, region, location, position(molecules, slot))
    return count
