"""Reads `[[reactions]]` into one-way reactions with non-negative laws."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from brownzyme._errors import ModelError, Problems, printable, quote
from brownzyme._model import limits
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.scope import Scope
from brownzyme._model.expressions.units import FLUX, FREQUENCY, RATE, Scale, stated_dimension
from brownzyme._model.geometry.shapes import Point
from brownzyme._model.geometry.space import Place, Space
from brownzyme._model.laws import fill_holes, split_net_rate
from brownzyme._model.sections import fields
from brownzyme._model.sections.equation import Equation, Side, format_equation, parse_equation
from brownzyme._model.sections.places import read_place
from brownzyme._model.sections.sites import read_site
from brownzyme._model.system import Reaction
from brownzyme._model.time_factors import TimeFactors

_KEYS = ("name", "equation", "rate", "k", "in", "outside", "at", "on", "from", "to")


def read_reactions(
    entries: object,
    scope: Scope,
    scale: Scale,
    species: Collection[str],
    space: Space | None,
    regions: Collection[str],
    time_factors: TimeFactors,
    problems: Problems,
) -> list[Reaction]:
    if not isinstance(entries, list):
        problems.add("reactions", "expected a list; start each reaction with [[reactions]], in double brackets")
        return []
    limits.check(len(entries), limits.REACTIONS, "reactions")
    reactions: list[Reaction] = []
    for number, entry in enumerate(entries, start=1):
        title = entry.get("name", entry.get("equation")) if isinstance(entry, Mapping) else None
        label = f"reaction {number}" + (f" ({printable(title, 60)})" if title else "")
        given = fields.table(entry, label, problems, _KEYS)
        equation, law, site = None, None, None
        spots: tuple[Point, ...] = ()
        with problems.at(f"{label}, equation"):
            equation = parse_equation(fields.text(fields.required(given, "equation", '"A + B -> C"')), species)
        named, taken = _named(equation, given.get("rate"), scope, species)
        with problems.at(label):
            site = read_site(given, named, taken, scope.bound, space) if space else None
        if site is None and ("on" in given or not named.isdisjoint(scope.bound)):
            continue  # after an error in its surface
        own, place = (replace(scale, surfaces=True), Place(on=site.surface.name)) if site else (scale, Place())
        with problems.at(label):
            place = read_place(given, scope, space, regions, place.on)
            limits.check(len(reactions) + len(place.spots), limits.REACTIONS, "reactions and points of sources")
            # A source is read for its first point, and then repeated at each.
            spots, place = place.spots, place.at(place.spots[:1])
            if ("rate" in given) == ("k" in given):
                raise ModelError("give exactly one of 'rate' (the whole law) and 'k' (a mass-action constant)")
            if place.point is not None and equation and (equation.written[0] or equation.reversible):
                raise ModelError("'at' is for a source, such as '-> A'; use 'in' to place other reactions")
        if "rate" in given:
            with problems.at(f"{label}, rate"):
                if isinstance(given["rate"], list):
                    raise ModelError("write one net rate, such as 'kf * A - kr * B', or give k = [forward, backward]")
                spread = FLUX if site or scope.dimension == 2 else RATE
                law = scope.law(given["rate"], spread if place.point is None else FREQUENCY, own)
        if equation is None:
            continue
        with problems.at(f"{label}, {'rate' if law else 'k'}"):
            name = " ".join(fields.text(given.get("name", "")).split())
            found = []
            if law is not None:
                found = _from_rate(name, equation, time_factors.named(law), place, space.volume if space else 1.0)
            elif "k" in given:
                found = _from_constants(name, equation, given["k"], place, scope, own, time_factors)
            found = [replace(one, place=place.at([spot])) for spot in spots for one in found] if spots else found
            reactions += [placed for one in found for placed in site.placed(one)] if site else found
    return [_with_time_factor(reaction, time_factors) for reaction in reactions]


def _named(equation: Equation | None, law: object, scope: Scope, species: Collection[str]) -> tuple[set[str], set[str]]:
    """Return all the species of a reaction, and those that it takes or reads. Faults in the law are reported later."""
    left, right = ({name for name, _ in side} for side in (equation.written if equation else ((), ())))
    read: set[str] = set()
    with suppress(ModelError):
        read = {name for name in ex.names(scope.trees(law)[0]) if name in species} if isinstance(law, str) else read
    return left | right | read, left | (read - right)


def _with_time_factor(reaction: Reaction, time_factors: TimeFactors) -> Reaction:
    time_factor, law = time_factors.factored(reaction.law)
    return replace(reaction, law=law, time_factor=time_factor) if time_factor else reaction


def _directions(
    name: str, equation: Equation, laws: list[ex.Expression], place: Place, net: bool = False
) -> list[Reaction]:
    texts = [format_equation(*equation.written), format_equation(*equation.written[::-1])]
    titles = [name, f"{name} (backward)"] if name else texts
    found = []
    for i, law in enumerate(laws):
        for chance, left, right in equation.outcomes():
            if left != right or not equation.fractional:
                sides = (right, left) if i else (left, right)
                part = ex.call("*", ex.Number(chance), law)
                found.append(Reaction(printable(titles[i]), *sides, part, place, net, texts[i], i == 1))
    return [replace(reaction, fractional=True) for reaction in found] if equation.fractional else found


def _from_rate(name: str, equation: Equation, law: ex.Expression, place: Place, volume: float) -> list[Reaction]:
    law = fill_holes(law, volume)
    halves = split_net_rate(law, () if equation.reversible else equation.left, volume)
    if halves is None:
        return _directions(name, equation, [law], place)
    if place.point is not None or (halves[0] == ex.ZERO and not equation.reversible):
        raise ModelError("the rate is negative; check its signs, or write the reaction the other way round")
    return _directions(name, equation, list(halves), place, net=True)


def _from_constants(
    name: str, equation: Equation, value: Any, place: Place, scope: Scope, scale: Scale, time_factors: TimeFactors
) -> list[Reaction]:
    def mass_action(constant: object, side: Side) -> ex.Expression:
        k = scope.constant(constant, FREQUENCY if place.point else _constant_dimension(side, place, scope), scale)
        if scale.surfaces and scale.concentration != 1:
            k = ex.call("*", ex.Number(_bare_factor(constant, side, scope, scale)), k)
        return ex.product(time_factors.named(k), *(ex.call("^", ex.Name(n), ex.Number(float(c))) for n, c in side))

    if equation.fractional:
        raise ModelError("mass action needs whole numbers of molecules; give the law as 'rate'")
    if not equation.reversible and isinstance(value, list):
        raise ModelError(f"{quote(value)} is a list, but the equation runs one way; use '<->' or one constant")
    constants = fields.several(value, 2, "[forward, backward] for '<->'") if equation.reversible else [value]
    laws = [
        mass_action(constant, side) for constant, side in zip(constants, (equation.left, equation.right), strict=False)
    ]
    return _directions(name, equation, laws, place)


def _constant_dimension(side: Side, place: Place, scope: Scope) -> ex.Dimension:
    spread = 2.0 if place.on is not None else scope.dimension
    return -spread - sum(copies * scope.amount_of(name)[0] for name, copies in side), -1.0


def _bare_factor(constant: object, side: Side, scope: Scope, scale: Scale) -> float:
    """Return the factor that puts a bare constant on a surface into the model's units, once its dimension is known."""
    if stated_dimension(scope.trees(constant)[0], scope.varying) is not None:
        return 1.0
    free = sum(copies for name, copies in side if name not in scope.flat)
    if free == sum(copies for _, copies in side) > 0:
        raise ModelError('with [units], a bare number could mean two things here; give its units, such as "0.5 um/s"')
    return float(scale.concentration**-free * scale.time**-1 / scale.of(_constant_dimension(side, Place(on=""), scope)))
