"""The spaces of the composed models, and the places and mobilities of species in them.

Each is given twice: as tables for `bz.Model`, and as a box and a distribution for the Green's function.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from validation.generators import solids
from validation.generators.families import Dice
from validation.generators.layouts import Table
from validation.references.greens import Block, Box, Distribution, point

SPACES = ("box", "periodic box", "mesh box", "compartment", "sheet", "face of a box", "flat mesh")
_MARGIN = 0.25  # µm, between a compartment or a flat mesh and the wall


@dataclass(frozen=True)
class Domain:
    """The box in which the molecules move, and how a model states it."""

    box: Box
    space: Table
    regions: Table = field(default_factory=dict)
    everywhere: Table = field(default_factory=dict)
    """The keys that spread a species over the whole box."""
    surface: Table = field(default_factory=dict)
    """The keys that every species needs, if the box is a surface in a larger space."""
    boundary: str = ""
    """The name of the surface around a box of three dimensions, if it has one."""
    offset: float = 0.0
    """The distance of the box's corner from the origin of the model, along every axis."""

    def position(self, coordinates: tuple[float, ...]) -> list[float]:
        """Return a point of the box in the coordinates of the model."""
        return [x + self.offset for x in (*coordinates, *[0.0] * bool(self.surface))]

    def region(self, block: Block) -> Table:
        """Return the region of the model that covers a block."""
        low, high = (self.position(corner) for corner in zip(*block, strict=True))
        if self.surface:
            low[2], high[2] = low[2] - _MARGIN / 2, high[2] + _MARGIN / 2
        return {"box": [low, high]}


@dataclass(frozen=True)
class Placement:
    """Where a species starts, and how fast it moves."""

    name: str
    keys: Table
    """The keys for its table in the model."""
    distribution: Distribution
    extent: float
    """The volume (µm³) or area (µm²) over which it is spread. It is 1 for a point."""
    regions: dict[str, Block] = field(default_factory=dict)
    diffusion: float = 0.0

    @property
    def is_point(self) -> bool:
        return "at" in self.keys

    @property
    def spreading(self) -> float:
        """Return the diffusion coefficient that widens its distribution.

        A uniform one on the boundary stays as it is.
        """
        return 0.0 if "on" in self.keys else self.diffusion


def draw_domain(dice: Dice, name: str) -> Domain:
    length = dice.between(1, 4)
    sides = (length, *(dice.choice([length, dice.between(0.6 * length, length)]) for _ in range(2)))
    solid, flat, size = Box(sides), Box(sides[:2]), np.array(sides)
    walled = {"size": list(sides), "walls": "reflecting"}
    larger = walled | {"size": (size + 2 * _MARGIN).tolist()}
    if name == "box":
        return Domain(solid, walled, boundary="wall")
    if name == "periodic box":
        return Domain(Box(sides, periodic=True), walled | {"walls": "periodic"})
    if name == "mesh box":
        return Domain(solid, solids.space(solids.moved(solids.box(size, 2), by=size / 2)), boundary="wall")
    if name == "compartment":
        cell = {"box": [[_MARGIN] * 3, (size + _MARGIN).tolist()], "membrane": {}}
        return Domain(solid, larger, {"cell": cell}, {"in": "cell"}, boundary="cell", offset=_MARGIN)
    if name == "sheet":
        return Domain(flat, walled | {"size": list(sides[:2])})
    if name == "face of a box":
        return Domain(flat, walled, surface={"on": "z-"})
    plate = solids.moved(solids.plate(*sides[:2]), by=size * [0.5, 0.5, 0] + _MARGIN)
    return Domain(flat, larger, {"plate": {"mesh": plate}}, surface={"on": "plate"}, offset=_MARGIN)


def everywhere(domain: Domain) -> Placement:
    whole = tuple((0.0, side) for side in domain.box.sides)
    return Placement("everywhere", domain.everywhere, ((1.0, whole),), domain.box.volume)


def at_a_point(dice: Dice, domain: Domain) -> Placement:
    """Return a point. Half of them are the middle of the box, which is a vertex of a flat mesh."""
    middle = dice.randrange(2)
    position = tuple(side * (0.5 if middle else round(dice.uniform(0.35, 0.65), 3)) for side in domain.box.sides)
    return Placement("at a point", {"at": domain.position(position)}, point(position), 1.0)


def in_a_region(dice: Dice, domain: Domain, name: str, centre: tuple[float, ...] | None = None) -> Placement:
    """Return a cube or a square, from 50 nm wide to half of the box."""
    centre = centre or centre_of(at_a_point(dice, domain))
    half = dice.between(0.05, min(domain.box.sides) / 2) / 2
    block = tuple((max(x - half, 0.0), min(x + half, side)) for x, side in zip(centre, domain.box.sides, strict=True))
    return Placement("in a region", {"in": name}, ((1.0, block),), extent_of(block), {name: block})


def on_the_boundary(domain: Domain) -> Placement:
    sides = domain.box.sides
    faces = [
        tuple((level, level) if axis == normal else (0.0, side) for axis, side in enumerate(sides))
        for normal in range(3)
        for level in (0.0, sides[normal])
    ]
    area = sum(map(extent_of, faces))
    distribution = tuple((extent_of(face) / area, face) for face in faces)
    return Placement("on the boundary", {"on": domain.boundary}, distribution, area)


def beside(dice: Dice, domain: Domain, other: Placement, name: str) -> Placement:
    """Return a point 5 to 200 nm from another point, or a region that far from the middle of another region."""
    distance = dice.between(0.005, 0.2)
    direction = np.array([dice.gauss() for _ in domain.box.sides])
    position = tuple((centre_of(other) + distance * direction / np.linalg.norm(direction)).tolist())
    label = f"{distance * 1000:.0f} nm from it"
    if other.is_point:
        return Placement(label, {"at": domain.position(position)}, point(position), 1.0)
    return replace(in_a_region(dice, domain, name, position), name=f"in a region {label}")


def draw_placement(dice: Dice, domain: Domain, name: str, other: Placement | None = None) -> Placement:
    """Return a random place for an immobile species. Its region, if it has one, gets the name."""
    if other and (other.is_point or other.regions) and dice.random() < 0.6:
        return beside(dice, domain, other, name)
    choices = [everywhere(domain), *[at_a_point(dice, domain), in_a_region(dice, domain, name)] * 2]
    return dice.choice([*choices, on_the_boundary(domain)] if domain.boundary else choices)


def with_mobility(dice: Dice, placement: Placement, fastest: float) -> Placement:
    """Return the placement as immobile, slow or fast, beside the diffusion coefficient `fastest`."""
    slow = dice.between(1e-5 * fastest, 1e-2 * fastest)
    fast = dice.between(0.1 * fastest, fastest)
    label, diffusion = dice.choice([("immobile", 0.0), ("immobile", 0.0), ("slow", slow), ("fast", fast)])
    return replace(placement, name=f"{label} {placement.name}", diffusion=diffusion)


def centre_of(placement: Placement) -> tuple[float, ...]:
    return tuple((low + high) / 2 for low, high in placement.distribution[0][1])


def extent_of(block: Block) -> float:
    return math.prod(high - low for low, high in block if high > low)
