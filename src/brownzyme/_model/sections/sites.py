"""Works out on which surface a reaction happens, and on which of its sides."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from brownzyme._errors import ModelError, printable, quote
from brownzyme._model.expressions.parser import normalise
from brownzyme._model.expressions.tree import names
from brownzyme._model.geometry.compartments import Pair
from brownzyme._model.geometry.membranes import Contact
from brownzyme._model.geometry.space import Space
from brownzyme._model.geometry.surface import Surface
from brownzyme._model.sections import fields
from brownzyme._model.system import Reaction, Sides

_SIDES = ("inside", "outside")


def bound_species(entries: Mapping[str, Any]) -> dict[str, str]:
    """Return the surface that each species names. Faults in their form are reported later."""
    tables = {name: entry for name, entry in entries.items() if isinstance(entry, Mapping)}
    return {name: surface_name(entry["on"]) for name, entry in tables.items() if isinstance(entry.get("on"), str)}


def surface_name(value: object) -> str:
    """Return the name of a surface. That of a face may have been pasted with any dash."""
    written = fields.text(value)
    return normalise(written) if len(written) == 2 and normalise(written)[1:] in ("-", "+") else written


@dataclass(frozen=True)
class Site:
    space: Space
    surface: Surface
    ways: Mapping[Pair, frozenset[Pair]]
    """Each source and target of its volume species, with the parts of the surface that lead from one to the other."""
    free: frozenset[str]
    """The volume species that are named."""

    def placed(self, reaction: Reaction) -> list[Reaction]:
        """Return the reaction with its sides, once for each source and target that its place has."""
        space, place, found = self.space, reaction.place, []
        for way, sides in self.ways.items():
            if place.point is not None:
                if len(sides) == len(self.surface.sides) or space.have_sides(
                    place.on or "", sides, np.array([place.point])
                ):
                    found.append((way, place))
            elif sum(space.volumes(part := replace(place, sides=sides))):
                found.append((way, place if space.sides_in(part) == space.sides_in(place) else part))
        if not found:
            raise ModelError("its place has no part with those compartments on its sides; check 'from' and 'to'")
        names = [reaction.name + self._words(way) * (len(found) > 1) for way, _ in found]
        return [
            self._with_sides(replace(reaction, name=name, place=part), *way)
            for name, (way, part) in zip(names, found, strict=True)
        ]

    def _words(self, way: Pair) -> str:
        source, target = (self.space.compartments[side].name or "the rest of the space" for side in way)
        return printable(f" (beside {source})" if way[0] == way[1] else f" (between {source} and {target})")

    def _with_sides(self, reaction: Reaction, source: int, target: int) -> Reaction:
        """A backward reaction takes its reactants from where the forward one puts them."""
        source, target = (target, source) if reaction.backward else (source, target)
        if source == target:
            return replace(reaction, sides=Sides(source, target))
        left, right = (self.free.intersection(dict(side)) for side in (reaction.left, reaction.right))
        if reaction.net and left & right:
            raise ModelError(
                f"a net rate cannot tell {min(left & right)} on one side from the other; write each way as a reaction"
            )
        # What only the law names stays on the side that the user called 'from'.
        modifiers = self.free.intersection(names(reaction.law)) - left - right if reaction.backward else frozenset()
        return replace(reaction, sides=Sides(source, target, (right - left) | modifiers, left & right))


def read_site(
    given: Mapping[str, Any], named: Collection[str], taken: Collection[str], bound: Mapping[str, str], space: Space
) -> Site | None:
    """Return the surface on which a reaction happens and its two sides, or None for one in a volume.

    `named` are all the species of the equation and the law. `taken` are those that are not only products.
    """
    wanted = {f"{name} lives on": bound[name] for name in sorted(named) if name in bound}
    wanted |= {"the reaction is on": surface_name(given["on"])} if "on" in given else {}
    region = space.regions.get(given["in"]) if isinstance(given.get("in"), str) else None
    if not wanted and region and isinstance(region.shape, Contact):
        wanted = {"the reaction is on": region.shape.names[0]}
    if not wanted:
        if "from" in given or "to" in given:
            raise ModelError("'from' and 'to' are the sides of a surface; name one with 'on', or remove them")
        return None
    surfaces = {what: space.surface(name) for what, name in wanted.items()}
    first = min(surfaces, key=lambda what: surfaces[what].area)
    surface = surfaces[first]
    for what in (what for what in surfaces if not surfaces[what].covers(surface)):
        raise ModelError(
            f"{first} {quote(surface.name)} and {what} {quote(surfaces[what].name)}, which are two surfaces even "
            "where they touch; put them on one surface, or pass a volume species between them"
        )
    free = frozenset(name for name in named if name not in bound)
    source, target = (_side(given, key, surface, space) for key in ("from", "to"))
    has_outside = any(outer >= 0 for _, outer in surface.sides)
    if has_outside and source is None and (free.intersection(taken) or (free and target is None)):
        key, name = ("from", min(free.intersection(taken))) if free.intersection(taken) else ("to", min(free))
        inner = f'{key} = "inside" or ' * surface.holds(surface.inside)
        raise ModelError(f'{name} could be on either side of {quote(surface.name)}; add {inner}{key} = "outside"')
    source = source or target or _Side(0, range(len(space.compartments)))
    ways = defaultdict[Pair, frozenset[Pair]](frozenset)
    for pair in surface.sides:
        sides = (source, target or source)
        if all(pair[side.which] in side.compartments for side in sides):
            # Without a volume species, it does not matter what lies beside the surface.
            way = (pair[sides[0].which], pair[sides[1].which]) if free or not ways else next(iter(ways))
            ways[way] |= {pair}
    return Site(space, surface, ways, free)


class _Side(NamedTuple):
    which: int
    """It is 0 for the inner side of the surface, and 1 for the outer."""
    compartments: Collection[int]
    """Those that may lie there."""


def _side(given: Mapping[str, Any], key: str, surface: Surface, space: Space) -> _Side | None:
    """Return the side that 'from' or 'to' names, as inside or outside, or by a compartment that lies there."""
    if key not in given:
        return None
    is_open, name = not surface.holds(surface.inside), fields.text(given[key])
    if name in space.nesting and normalise(name).lower() not in _SIDES:
        members = np.flatnonzero(space.members(name)).tolist()
        is_inner = all(outer < 0 for _, outer in surface.sides) or (
            surface.name in space.nesting and space.members(surface.name)[members].all()
        )
        side = _Side(int(not is_inner), members)
        if not any(pair[side.which] in members for pair in surface.sides):
            raise ModelError(f"{quote(name)} does not touch {quote(surface.name)}; name a compartment that does")
        return side
    if name in space.regions and normalise(name).lower() not in _SIDES:
        raise ModelError(f"{quote(name)} has no membrane, so it is no side of a surface; use it with 'in'")
    if normalise(name).lower() not in _SIDES:
        fields.choice(name, (*_SIDES, *space.nesting))
    side = _Side(_SIDES.index(fields.choice(name, _SIDES)), range(len(space.compartments)))
    if is_open and not side.which:
        raise ModelError(
            f'an open mesh meets the volume only on its outside, which its faces point to; write {key} = "outside"'
        )
    if all(pair[side.which] < 0 for pair in surface.sides):
        raise ModelError(
            f"{quote(surface.name)} has only an inside; remove {quote(key)}, "
            "or make the cell a region with a membrane in a larger space"
        )
    return side
