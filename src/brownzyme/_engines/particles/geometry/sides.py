"""Which compartments and regions lie on the two sides of a surface at one of its points."""

from brownzyme._compiled.exports import exported
from brownzyme._engines.particles.geometry.clearing import beside_shape
from brownzyme._engines.particles.geometry.places import locate
from brownzyme._engines.particles.geometry.shapes import holds, least_distance
from brownzyme._engines.particles.geometry.surfaces import point_in_layer, project
from brownzyme._engines.particles.vectors import Vector, wrapped
from brownzyme._tables.geometry import SOLID, Geometry, Shape


@exported
def has_sides(space: Geometry, test: int, point: Vector) -> bool:
    """Return whether the compartments beside a point of a surface are a pair that one of the `side_tests` allows."""
    surface = space.side_tests[test]
    if space.surfaces[surface].geometry == SOLID:
        point = project(space, surface, point)
    shape = space.shapes[space.surfaces[surface].owner]
    inner = locate(space, beside_shape(space, shape, True, point))
    outer = locate(space, wrapped(space.frame, beside_shape(space, shape, False, point)))
    return space.allowed_sides[test, inner + 1, outer + 1]


@exported
def lies_beside(space: Geometry, region: Shape, surface: int, point: Vector, reach: float) -> bool:
    """Return whether a step of that length along a surface's normal leads from one of its points into a region."""
    if region.face_set >= 0 or least_distance(space, region, point) > reach:
        return False
    within, beyond = (
        point_in_layer(space, surface, True, point, reach),
        point_in_layer(space, surface, False, point, reach),
    )
    return holds(space, region, within[1]) or holds(space, region, beyond[1])
