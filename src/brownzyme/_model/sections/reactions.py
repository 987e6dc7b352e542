"""Reads `[[reactions]]` into one-way reactions with non-negative laws."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from brownzyme._errors import ModelError, Problems, printable, quote
from brownzyme._model import limits
from brownzyme._model.drives import Drives
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.scope import Scope
from brownzyme._model.expressions.units import FREQUENCY, RATE, Scale
from brownzyme._model.geometry.space import Place, Space
from brownzyme._model.laws import fill_holes, split_net_rate
from brownzyme._model.sections import fields
from brownzyme._model.sections.equation import Equation, Side, format_equation, parse_equation
from brownzyme._model.sections.places import read_place
from brownzyme._model.system import Reaction

_KEYS = ("name", "equation", "rate", "k", "in", "outside", "at")


def read_reactions(
    entries: object,
    scope: Scope,
    scale: Scale,
    species: Collection[str],
    space: Space | None,
    regions: Collection[str],
    drives: Drives,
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
        equation, place, law = None, Place(), None
        with problems.at(f"{label}, equation"):
            equation = parse_equation(fields.text(fields.required(given, "equation", '"A + B -> C"')), species)
        with problems.at(label):
            place = read_place(given, scope, space, regions)
            if ("rate" in given) == ("k" in given):
                raise ModelError("give exactly one of 'rate' (the whole law) and 'k' (a mass-action constant)")
            if place.point is not None and equation and (equation.written[0] or equation.reversible):
                raise ModelError("'at' is for a source, such as '-> A'; use 'in' to place other reactions")
        if "rate" in given:
            with problems.at(f"{label}, rate"):
                if isinstance(given["rate"], list):
                    raise ModelError("write one net rate, such as 'kf * A - kr * B', or give k = [forward, backward]")
                law = scope.law(given["rate"], RATE if place.point is None else FREQUENCY, scale)
        if equation is None:
            continue
        with problems.at(f"{label}, {'rate' if law else 'k'}"):
            name = " ".join(fields.text(given.get("name", "")).split())
            if law is not None:
                reactions += _from_rate(name, equation, drives.named(law), place, space.volume if space else 1.0)
            elif "k" in given:
                reactions += _from_constants(name, equation, given["k"], place, scope, scale, drives)
    return [_with_drive(reaction, drives) for reaction in reactions]


def _with_drive(reaction: Reaction, drives: Drives) -> Reaction:
    drive, law = drives.factored(reaction.law)
    return replace(reaction, law=law, drive=drive) if drive else reaction


def _directions(
    name: str, equation: Equation, laws: list[ex.Expression], place: Place, net: bool = False
) -> list[Reaction]:
    texts = [format_equation(*equation.written), format_equation(*equation.written[::-1])]
    titles = [name, f"{name} (backward)"] if name else texts
    found = []
    for i, law in enumerate(laws):
        for chance, left, right in equation.outcomes():
            if left != right or not equation.fractional:
                sides, part = (right, left) if i else (left, right), ex.call("*", ex.Number(chance), law)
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
    name: str, equation: Equation, value: Any, place: Place, scope: Scope, scale: Scale, drives: Drives
) -> list[Reaction]:
    def mass_action(constant: object, side: Side) -> ex.Expression:
        order = sum(copies for _, copies in side)
        k = scope.constant(constant, (3.0 * (order - 1), -1.0) if place.point is None else FREQUENCY, scale)
        return ex.product(drives.named(k), *(ex.call("^", ex.Name(n), ex.Number(float(c))) for n, c in side))

    if equation.fractional:
        raise ModelError("mass action needs whole numbers of molecules; give the law as 'rate'")
    if not equation.reversible and isinstance(value, list):
        raise ModelError(f"{quote(value)} is a list, but the equation runs one way; use '<->' or one constant")
    constants = fields.several(value, 2, "[forward, backward] for '<->'") if equation.reversible else [value]
    laws = [
        mass_action(constant, side) for constant, side in zip(constants, (equation.left, equation.right), strict=False)
    ]
    return _directions(name, equation, laws, place)
