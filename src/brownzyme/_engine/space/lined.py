"""The answers of a sheet, and of a space with molecules on its surfaces. It asks the others about volumes."""

import math
from typing import Any

from brownzyme._compiled.layout import Geometry
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space import box, lining, nested
from brownzyme._engine.space.blocks import Lanes
from brownzyme._engine.space.gliding import glide, glide_block
from brownzyme._engine.space.nested import in_sight, locate, shift
from brownzyme._engine.space.sheet import disc_area
from brownzyme._engine.space.solids import signed_distance
from brownzyme._engine.space.unlined import survey, surveyed
from brownzyme._engine.state.molecules import Places
from brownzyme._engine.state.random import Random, random_point
from brownzyme._engine.vectors import Vector, along, dot, with_axis

__all__ = ["in_sight", "locate", "shift", "survey", "surveyed"]

_HAIR = 1e-9  # of the space: far above rounding, and far below any radius


@inlined
def _surface(space: Geometry, domain: int) -> int:
    """Negative for a compartment."""
    return domain - space.frame[0].compartments


@inlined
def _hair(space: Geometry) -> float:
    sides = space.frame[0].sides
    return _HAIR * max(sides[0], sides[1], sides[2])


@inlined
def holds_midpoint(space: Geometry, domain: int, point: Vector) -> bool:
    return _surface(space, domain) >= 0 or nested.holds_midpoint(space, domain, point)


@kernel
def travel(
    space: Geometry, random: Random, kind: int, start: Vector, normal: Vector, variance: float, ticket: Any
) -> tuple[Vector, int]:
    home, normal = space.homes[kind], (normal[0], normal[1], normal[2] * space.frame[0].depth)
    if home.surface >= 0:
        surface = space.surfaces[home.surface]
        return glide(
            surface, space.shapes[surface.owner], random, start, normal, variance, home.finest, ticket
        ), home.compartment
    if space.frame[0].bare_box:
        return box.travel(space, random, kind, start, normal, variance, ticket)
    return nested.travel(space, random, kind, start, normal, variance, ticket)


@kernel
def move_block(
    space: Geometry, kind: int, sigma: float, places: Places, slot: int, n: int, lanes: Lanes, thread: int
) -> int:
    home = space.homes[kind]
    if home.surface >= 0 and sigma > home.finest:
        for i in range(n):
            lanes.pending[thread, i] = i
        return n
    if home.surface >= 0:
        return glide_block(space.shapes[space.surfaces[home.surface].owner], sigma, places, slot, n, lanes, thread)
    if not space.frame[0].depth:
        lanes.normals[thread, 2 * n : 3 * n] = 0
    if space.frame[0].bare_box:
        return box.move_block(space, kind, sigma, places, slot, n, lanes, thread)
    return nested.move_block(space, kind, sigma, places, slot, n, lanes, thread)


@inlined
def clearance(space: Geometry, domain: int, point: Vector, sigma: float) -> float:
    """Only a volume has domains. They stay clear of every surface by more than any layer is deep."""
    flat = _surface(space, domain) >= 0 or not space.frame[0].depth
    return 0.0 if flat else nested.clearance(space, domain, point, sigma)


@kernel
def ball_volume(space: Geometry, domain: int, centre: Vector, radius: float, period: Any) -> float:
    if _surface(space, domain) >= 0:
        surface = space.surfaces[_surface(space, domain)]
        return lining.area_within(surface, space.shapes[surface.owner], centre, radius, period)
    if not space.frame[0].depth:
        return disc_area(space, domain, centre, radius, period)
    return nested.ball_volume(space, domain, centre, radius, period)


@inlined
def hidden_volume(space: Geometry, random: Random, domain: int, centre: Vector, radius: float) -> float:
    return 0.0 if _surface(space, domain) >= 0 else nested.hidden_volume(space, random, domain, centre, radius)


@inlined
def may_hide(space: Geometry, domain: int, squared: float) -> bool:
    return _surface(space, domain) < 0 and nested.may_hide(space, domain, squared)


@kernel
def can_meet(space: Geometry, domain: int, centre: Vector, apart: Vector) -> bool:
    """A membrane does not meet its own image beyond a periodic wall."""
    if _surface(space, domain) < 0:
        return nested.can_meet(space, domain, centre, apart)
    surface, frame, near = space.surfaces[_surface(space, domain)], space.frame[0], True
    for axis in range(3):
        wraps = frame.period[axis] > 0 and not 0 <= centre[axis] + apart[axis] <= frame.sides[axis]
        near &= surface.joined[axis] != 0 or not wraps
    return near


@kernel
def settle(space: Geometry, domain: int, point: Vector) -> Vector:
    if _surface(space, domain) >= 0:
        surface = space.surfaces[_surface(space, domain)]
        return lining.project(surface, space.shapes[surface.owner], point)
    hair = _hair(space)
    for index in range(domain, space.frame[0].compartments if space.surfaces.size else 0):
        shape, gap = space.shapes[index], -hair if index == domain else hair
        bounds = shape.mesh < 0 and (index == domain or shape.parent == domain)
        if bounds and (signed_distance(shape, point) - gap) * gap < 0:
            point = _beside(shape, point, gap)
    return point


@kernel
def _beside(shape: Any, point: Vector, gap: float) -> Vector:
    """The nearest point that lies `gap` outside a shape, or inside it if that is negative."""
    if shape.radius:
        return lining.at_radius(shape, point, shape.radius + gap)
    distance = signed_distance(shape, point)
    for axis in range(3):
        offset = point[axis] - shape.centre[axis]
        if abs(offset) - shape.half[axis] >= (gap if gap < 0 else min(distance, 0.0) - 1e-3 * gap):
            point = with_axis(point, axis, shape.centre[axis] + math.copysign(shape.half[axis] + gap, offset))
    return point


@kernel
def random_site(space: Geometry, random: Random, surface: int, low: Vector, sides: Vector) -> Vector:
    if surface < 0 or not sides[0]:
        return random_point(random, low, sides)
    return lining.random_site(space.surfaces[surface], space.shapes[space.surfaces[surface].owner], random)


@kernel
def lies_on(space: Geometry, surface: int, point: Vector) -> bool:
    apart = along(settle(space, space.frame[0].compartments + surface, point), -1.0, point)
    return dot(apart, apart) < (4 * _hair(space)) ** 2


@inlined
def random_near(space: Geometry, random: Random, surface: int, point: Vector, radius: float) -> tuple[bool, Vector]:
    return lining.random_near(
        space.surfaces[surface], space.shapes[space.surfaces[surface].owner], random, point, radius
    )


@inlined
def layer(space: Geometry, surface: int, face: int, inward: bool, point: Vector, most: float) -> tuple[float, Vector]:
    return lining.layer(space.shapes[space.surfaces[surface].owner], face, inward, point)


@inlined
def off_surface(space: Geometry, surface: int, inward: bool, site: Vector, volume: float) -> tuple[bool, Vector]:
    row = space.surfaces[surface]
    return True, lining.off_surface(row, space.shapes[row.owner], inward, site, volume)
