"""What a molecule sees on the surface of a solid, where nothing is hidden."""

import math

from brownzyme._compiled.kernels import kernel
from brownzyme._engines.particles.geometry.solids.faces import has_face, level
from brownzyme._engines.particles.geometry.solids.overlap import disc_in_rectangle, offset_in
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables.geometry import Geometry

_SMALL = 0.5  # of a capsule's radius. Within such a sphere, a series gives the area to 0.2%.
_RINGS = 48


@kernel
def can_meet(space: Geometry, location: int, centre: Vector, apart: Vector) -> bool:
    """A membrane does not meet its own image beyond a periodic wall."""
    surface, frame = space.surfaces[space.locations[location].surface], space.frame
    for axis in range(3):
        wraps = frame.period[axis] > 0 and not 0 <= centre[axis] + apart[axis] <= frame.sides[axis]
        if wraps and not surface.joined[axis]:
            return False
    return True


@kernel
def measure_within(space: Geometry, location: int, centre: Vector, radius: float, period: Vector) -> float:
    """The centre lies on the surface. On a sphere the area is π r², as it is in a plane."""
    surface = space.surfaces[space.locations[location].surface]
    shape = space.shapes[surface.owner]
    if shape.radius:
        return _area_on_capsule(shape.half[0], shape.radius, abs(centre[0] - shape.centre[0]), radius)
    offset, area = offset_in(shape, centre, period), 0.0
    for face in range(6):
        axis = face >> 1
        u, v = (axis + 1) % 3, (axis + 2) % 3
        squared = radius**2 - (offset[axis] - level(shape, face)) ** 2
        if has_face(surface.faces, face) and squared > 0:
            area += disc_in_rectangle(shape.half[u], shape.half[v], offset[u], offset[v], math.sqrt(squared))
    return area


@kernel
def _area_on_capsule(core: float, width: float, x: float, radius: float) -> float:
    """Return the area within a radius of a point at x, on the capsule of radius `width` and half length `core`."""
    if core == 0:
        return math.pi * min(radius, 2 * width) ** 2
    if radius < _SMALL * width:
        on_tube = min(max(0.5 + (core - x) / (2 * radius + 1e-300), 0.0), 1.0)
        return math.pi * radius**2 * (1 + on_tube * (radius / width) ** 2 / 32)
    # The area is a sum of rings around the axis, placed by their arc length from the middle, and denser at both ends.
    arc = min(x, core) + width * math.asin(min(max(x - core, 0.0) / width, 1.0))
    own_ring = width * math.cos(max(arc - core, 0.0) / width)
    tip = core + math.pi / 2 * width
    span = 2 * width * math.asin(radius / (2 * width)) if radius < 1.4 * width else radius + 1.2 * width
    low, high = max(arc - span, -tip), min(arc + span, tip)
    area = 0.0
    for index in range(_RINGS):
        share = (2 * index + 1) / _RINGS - 1
        at = (low + high) / 2 + (high - low) / 2 * share * (1.5 - 0.5 * share * share)
        angle = max(abs(at) - core, 0.0) / width
        ring = width * math.cos(angle)
        apart = math.copysign(min(abs(at), core) + width * math.sin(angle), at) - x
        cosine = (apart * apart + ring * ring + own_ring * own_ring - radius * radius) / (2 * ring * own_ring + 1e-300)
        area += 2 * ring * math.acos(min(max(cosine, -1.0), 1.0)) * 1.5 * (1 - share * share)
    return area * (high - low) / _RINGS / (1 + 0.5 / _RINGS**2)
