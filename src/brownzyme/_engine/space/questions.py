"""All that the engine may ask of a space.

A space's class holds the module of its `answers`, which has a kernel for each question. The class is known when the
kernels are compiled, so a model compiles only the answers of its own geometry, and a question costs no branch.

A domain is a compartment, or after the compartments a surface.
"""

from types import ModuleType
from typing import Any, ClassVar

from brownzyme._compiled.layout import Geometry
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space import bodies, box, lined, meshed, nested, unlined
from brownzyme._engine.space.blocks import Lanes
from brownzyme._engine.space.meshes import bodies as any_bodies
from brownzyme._engine.space.meshes.folds import new_surveys
from brownzyme._engine.state.molecules import Places
from brownzyme._engine.state.random import Random
from brownzyme._engine.vectors import Vector


class Space(Geometry):
    answers: ClassVar[ModuleType]
    linings: ClassVar[ModuleType] = unlined
    bodies: ClassVar[ModuleType] = bodies


class BareBox(Space):
    answers: ClassVar[ModuleType] = box


class Nested(Space):
    answers: ClassVar[ModuleType] = nested


class Lined(Space):
    answers: ClassVar[ModuleType] = lined
    linings: ClassVar[ModuleType] = lined


class Meshed(Space):
    answers: ClassVar[ModuleType] = meshed
    linings: ClassVar[ModuleType] = meshed
    bodies: ClassVar[ModuleType] = any_bodies


def class_of(geometry: Geometry) -> type[Space]:
    frame = geometry.frame[0]
    return Meshed if frame.meshed else Lined if frame.lined else BareBox if frame.bare_box else Nested


def space_of(geometry: Geometry) -> Space:
    if (frame := geometry.frame[0]).meshed:
        geometry = geometry._replace(surveys=new_surveys(geometry.meshes.faces.size * frame.lined))
    return class_of(geometry)(*geometry)


# Where is a point?


@inlined
def locate(space: Space, point: Vector) -> int:
    """The compartment that holds a point, or -1 outside the space."""
    return space.answers.locate(space, point)


@inlined
def holds_midpoint(space: Space, domain: int, point: Vector) -> bool:
    """Whether a domain holds a point that lies between two of its molecules."""
    return space.answers.holds_midpoint(space, domain, point)


@kernel
def in_place(space: Space, inside: int, outside: int, point: Vector) -> bool:
    """Whether a point is in one region and not in another. Either may be -1, for none."""
    shapes = space.shapes
    if inside >= 0 and not space.bodies.holds(space, shapes[inside], point):
        return False
    return outside < 0 or not space.bodies.holds(space, shapes[outside], point)


@inlined
def regions(space: Space) -> int:
    return space.shapes.size - space.frame[0].compartments


@inlined
def is_counted(space: Space, region: int) -> bool:
    """Whether a region is only a place, so that its molecules must be counted one by one."""
    return space.shapes[space.frame[0].compartments + region].counted


@inlined
def in_region(space: Space, region: int, point: Vector) -> bool:
    return space.bodies.holds(space, space.shapes[space.frame[0].compartments + region], point)


# Where does a molecule get to?


@inlined
def travel(
    space: Space, random: Random, kind: int, start: Vector, normal: Vector, variance: float, ticket: Any
) -> tuple[Vector, int]:
    """Where diffusion with `variance` along each axis ends, and its compartment there, or -1 if it was absorbed.

    `normal` holds three normal numbers. `ticket` keys any further ones, so that `random` is only read.
    """
    return space.answers.travel(space, random, kind, start, normal, variance, ticket)


@inlined
def shift(space: Space, random: Random, kind: int, start: Vector, step: Vector) -> Vector:
    """Where a step ends that is already known to stay in its compartment. Walls only fold or wrap it."""
    return space.answers.shift(space, random, kind, start, step)


@inlined
def move_block(
    space: Space, kind: int, sigma: float, places: Places, slot: int, n: int, lanes: Lanes, thread: int
) -> int:
    """Move those of `n` molecules in a row that need no `travel`, by `sigma` times the thread's normal numbers.

    Lists the others in the thread's `pending`, and returns how many they are.
    """
    return space.answers.move_block(space, kind, sigma, places, slot, n, lanes, thread)


@inlined
def clearance(space: Space, domain: int, point: Vector, sigma: float) -> float:
    """The radius of the largest domain that the surfaces allow, for a molecule with that deviation in a step."""
    return space.answers.clearance(space, domain, point, sigma)


# What does a molecule see?


@inlined
def ball_volume(space: Space, domain: int, centre: Vector, radius: float, period: Any) -> float:
    """The volume or the area of a domain within a ball. It goes on through the walls that have a `period`."""
    return space.answers.ball_volume(space, domain, centre, radius, period)


@inlined
def hidden_volume(space: Space, random: Random, domain: int, centre: Vector, radius: float) -> float:
    """An unbiased estimate of how much of that lies behind an obstacle."""
    return space.answers.hidden_volume(space, random, domain, centre, radius)


@inlined
def survey(space: Space, random: Random, domain: int, centre: Vector, radius: float, nearer: bool) -> bool:
    """Whether rays have been cast to a radius, so that `surveyed` stands for those two, also at `nearer` radii."""
    return space.linings.survey(space, random, domain, centre, radius, nearer)


@inlined
def surveyed(space: Space, radius: float) -> float:
    return space.linings.surveyed(space, radius)


@inlined
def may_hide(space: Space, domain: int, squared: float) -> bool:
    """Whether an obstacle can hide anything at that squared distance."""
    return space.answers.may_hide(space, domain, squared)


@inlined
def in_sight(space: Space, domain: int, point: Vector, other: Vector) -> bool:
    return space.answers.in_sight(space, domain, point, other)


@inlined
def can_meet(space: Space, domain: int, centre: Vector, apart: Vector) -> bool:
    """Whether nothing stands between two molecules, which may lie across a periodic wall."""
    return space.answers.can_meet(space, domain, centre, apart)


# What lies on a surface, and beside it?


@inlined
def settle(space: Space, domain: int, point: Vector) -> Vector:
    """A point that lies in a domain or just beside it, put onto that surface or clearly within that compartment."""
    return space.linings.settle(space, domain, point)


@inlined
def random_site(space: Space, random: Random, surface: int, low: Vector, sides: Vector) -> Vector:
    """A uniform point of a surface. With -1, or if the box is only a point, one of that box."""
    return space.linings.random_site(space, random, surface, low, sides)


@inlined
def lies_on(space: Space, surface: int, point: Vector) -> bool:
    return space.linings.lies_on(space, surface, point)


@inlined
def random_near(space: Space, random: Random, surface: int, point: Vector, radius: float) -> tuple[bool, Vector]:
    """Whether a site was found, and the site. Each within `radius` comes with the density 1 / `patch_area`."""
    return space.linings.random_near(space, random, surface, point, radius)


@inlined
def layer(space: Space, surface: int, face: int, inward: bool, point: Vector, most: float) -> tuple[float, Vector]:
    """The volume for each area between a point and a face of the surface's shape, and the point's foot there.

    Of a mesh, `face` counts through those that lie under the point, within `most`.
    """
    return space.linings.layer(space, surface, face, inward, point, most)


@inlined
def off_surface(space: Space, surface: int, inward: bool, site: Vector, volume: float) -> tuple[bool, Vector]:
    """Whether the point over a site that has that volume of the layer beneath it is in sight, and the point."""
    return space.linings.off_surface(space, surface, inward, site, volume)
