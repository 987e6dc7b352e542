"""Works out on which surface a reaction happens, and on which of its sides."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from brownzyme._errors import ModelError, quote
from brownzyme._model.expressions.parser import normalise
from brownzyme._model.expressions.tree import names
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
    surface: Surface
    source: int
    target: int
    free: frozenset[str]
    """The volume species that are named."""

    def placed(self, reaction: Reaction) -> Reaction:
        """Return the reaction with its sides.

        A backward one takes its reactants from where the forward one puts them.
        """
        source, target = (self.target, self.source) if reaction.backward else (self.source, self.target)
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
    if not wanted:
        if "from" in given or "to" in given:
            raise ModelError("'from' and 'to' are the sides of a surface; name one with 'on', or remove them")
        return None
    surfaces = {what: space.surface(name) for what, name in wanted.items()}
    first = min(surfaces, key=lambda what: surfaces[what].area)
    surface = surfaces[first]
    for what in (what for what in surfaces if not surfaces[what].covers(surface)):
        raise ModelError(
            f"{first} {quote(surface.name)} and {what} {quote(surfaces[what].name)}, which share no area; "
            "put them on one surface, or pass a volume species between them"
        )
    free = frozenset(name for name in named if name not in bound)
    source, target = (_side(given, key, surface) for key in ("from", "to"))
    if surface.outside >= 0 and source is None and (free.intersection(taken) or (free and target is None)):
        key, name = ("from", min(free.intersection(taken))) if free.intersection(taken) else ("to", min(free))
        inner = f'{key} = "inside" or ' * (surface.inside != surface.outside)
        raise ModelError(f'{name} could be on either side of {quote(surface.name)}; add {inner}{key} = "outside"')
    source = source if source is not None else target if target is not None else surface.inside
    return Site(surface, source, source if target is None else target, free)


def _side(given: Mapping[str, Any], key: str, surface: Surface) -> int | None:
    if key not in given:
        return None
    if surface.inside == surface.outside and fields.choice(given[key], _SIDES) == "inside":
        raise ModelError(
            f'an open mesh meets the volume only on its outside, which its faces point to; write {key} = "outside"'
        )
    if (side := (surface.inside, surface.outside)[_SIDES.index(fields.choice(given[key], _SIDES))]) < 0:
        raise ModelError(
            f"{quote(surface.name)} has only an inside; remove {quote(key)}, "
            "or make the cell a region with a membrane in a larger space"
        )
    return side
