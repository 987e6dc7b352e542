"""Spaces, and ways to place a network in them. A new layout is a function and a row of MIXED or SPATIAL."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from validation.generators.families import Dice
from validation.references.cells import Coordinates

Table = dict[str, Any]


@dataclass(frozen=True)
class Layout:
    space: Table
    regions: Table
    size: float
    coordinates: Coordinates
    feature: float = math.inf
    """The smallest curved radius or gap."""
    lead: Table = field(default_factory=dict)
    """Where the network's first species starts."""
    rest: Table = field(default_factory=dict)
    """Where the others start."""
    anchor: Table = field(default_factory=dict)
    """Where the second species is held immobile."""
    reaction: Table = field(default_factory=dict)
    """Where the first reaction happens."""
    source: Table = field(default_factory=dict)
    """Where the first species is made, in place of being there at the start."""
    membrane: str = ""
    """The region whose membrane lets some species through."""
    travels: bool = False
    """Whether the first species must be mobile."""


def _box(low: list[float], high: list[float]) -> Table:
    return {"box": [low, high]}


def _ball(radius: float, x: float = 0.0) -> Table:
    return {"sphere": {"centre": [x, 0, 0], "radius": radius}}


def slab(dice: Dice, thin: bool = False) -> Layout:
    """Return a box, with a site against one wall."""
    length = dice.size()
    width = dice.choice([length, dice.between(max(length / 10, 0.3), length)])
    depth = dice.between(0.002, 0.05) if thin else dice.between(length / 20, length / 2)
    walls = "reflecting" if thin else dice.choice(["reflecting", "periodic"])
    regions = {"site": _box([0, 0, 0], [depth, width, width]), "far": _box([length / 2, 0, 0], [length, width, width])}
    return Layout({"size": [length, width, width], "walls": walls}, regions, length, "x")


def ball(dice: Dice) -> Layout:
    """Return a sphere, with a site at its centre."""
    radius = dice.size() / 2
    regions = {"site": _ball(dice.between(radius / 10, radius * 0.6)), "inner": _ball(radius * 0.8)}
    return Layout({"shape": "sphere", "radius": radius}, regions, radius, "r", radius)


def rod(dice: Dice) -> Layout:
    """Return a capsule, with a site at one pole."""
    length = dice.size()
    radius = dice.between(length / 10, length / 4)
    depth = dice.between(length / 10, length / 4)
    regions = {
        "site": _box([-length / 2, -radius, -radius], [depth - length / 2, radius, radius]),
        "far": _box([0, -radius, -radius], [length / 2, radius, radius]),
    }
    return Layout({"shape": "capsule", "radius": radius, "length": length}, regions, length, "xr", radius)


def _any(dice: Dice) -> Layout:
    return dice.choice([slab, slab, ball, ball, rod])(dice)


def everywhere(dice: Dice, shape: Callable[[Dice], Layout]) -> Layout:
    """Return a space in which nothing has a place. Half of these keep their regions, only to be counted."""
    layout = shape(dice)
    return layout if dice.randrange(2) else replace(layout, regions={})


def at_site(dice: Dice, what: str, shape: Callable[[Dice], Layout] = _any) -> Layout:
    placed: Table = {what: {"in": "site"}}
    return replace(shape(dice), **placed)


def hole(dice: Dice) -> Layout:
    placed: Table = {dice.choice(["lead", "reaction"]): {"outside": "site"}}
    return replace(_any(dice), **placed)


def at_point(dice: Dice, what: str) -> Layout:
    placed: Table = {what: {"at": [0, 0, 0]}}
    return replace(ball(dice), travels=True, **placed)


def absorbing(dice: Dice) -> Layout:
    layout = dice.choice([slab, ball])(dice)
    sides = {"x": ["reflecting", "absorbing"], "y": "periodic", "z": "reflecting"}
    return replace(
        layout, space=layout.space | {"walls": sides if "size" in layout.space else "absorbing"}, travels=True
    )


def slit(dice: Dice) -> Layout:
    length = dice.size()
    width = dice.between(length / 4, length)
    half = dice.between(length / 100, length / 20)
    gap = dice.between(width / 30, width / 3)
    regions = {
        "septum": _box([length / 2 - half, gap, 0], [length / 2 + half, width, width]) | {"membrane": {}},
        "left": _box([0, 0, 0], [length / 2 - half, width, width]),
        "right": _box([length / 2 + half, 0, 0], [length, width, width]),
    }
    space, rest = {"size": [length, width, width], "walls": "reflecting"}, {"outside": "septum"}
    return Layout(space, regions, length, "xy", gap, {"in": "left"}, dice.choice([rest, {"in": "right"}]), travels=True)


def obstacle(dice: Dice) -> Layout:
    layout = rod(dice)
    radius = dice.between(0.5 * layout.feature, 0.9 * layout.feature)
    regions = layout.regions | {"nucleus": _ball(radius) | {"membrane": {}}}
    gap = layout.feature - radius
    return replace(layout, regions=regions, feature=gap, lead={"in": "site"}, rest={"outside": "nucleus"}, travels=True)


def membrane(dice: Dice) -> Layout:
    """Return a flat membrane, or a nucleus at or off the centre of a sphere."""
    layout = dice.choice([slab, ball])(dice)
    if layout.coordinates == "r":
        radius = dice.between(0.3 * layout.size, 0.6 * layout.size)
        offset = dice.choice([0, 0, dice.between(0.1 * layout.size, 0.3 * layout.size)])
        coordinates: Coordinates = "xr" if offset else "r"
        layout = replace(layout, regions={"site": _ball(radius, offset)}, coordinates=coordinates, feature=radius)
    else:
        layout = replace(layout, feature=layout.regions["site"]["box"][1][0])
    sides: list[Table] = [{"in": "site"}, {"outside": "site"}]
    return replace(layout, membrane="site", lead=dice.choice(sides), rest=dice.choice([*sides, {}]), travels=True)


MIXED: dict[str, Callable[[Dice], Layout]] = {
    "box": partial(everywhere, shape=slab),
    "sphere": partial(everywhere, shape=ball),
    "capsule": partial(everywhere, shape=rod),
}
SPATIAL: dict[str, Callable[[Dice], Layout]] = {
    "start in a region": partial(at_site, what="lead"),
    "reaction in a region": partial(at_site, what="reaction"),
    "anchored in a region": partial(at_site, what="anchor"),
    "outside a region": hole,
    "start at a point": partial(at_point, what="lead"),
    "point source": partial(at_point, what="source"),
    "reaction on a wall": partial(at_site, what="reaction", shape=partial(slab, thin=True)),
    "anchored on a wall": partial(at_site, what="anchor", shape=partial(slab, thin=True)),
    "absorbing wall": absorbing,
    "slit": slit,
    "obstacle": obstacle,
    "membrane": membrane,
}
