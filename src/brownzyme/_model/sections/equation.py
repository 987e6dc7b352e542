"""Reaction equations such as `2 A + B <-> C`."""

import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from brownzyme._errors import ModelError, quote, suggest
from brownzyme._model import limits
from brownzyme._model.expressions.parser import NAME, normalise

Side = tuple[tuple[str, int], ...]
"""Species and their copies, sorted by name so that the written order changes nothing."""

_ARROW = re.compile(r"(<-{1,2}>|<={1,2}>|[⇌⇄↔⇋⟷⇆])|-{1,2}>|={1,2}>|[→⟶⇒]")
_TERM = re.compile(rf"([0-9]+(?:[.,][0-9]*)?)?\s*(?:\*\s*)?({NAME})")
_NOTHING = ("", "∅", "Ø", "ø", "⌀", "0")


class Equation(NamedTuple):
    left: Side
    right: Side
    reversible: bool
    written: tuple[Side, Side]
    """The sides in the user's own order, for showing."""


def parse_equation(text: str, species: Collection[str]) -> Equation:
    limits.check(len(text), limits.EXPRESSION_CHARACTERS, "characters in one equation")
    plain = normalise(text)
    arrows = list(_ARROW.finditer(plain))
    if len(arrows) != 1:
        raise ModelError(f"{quote(text)} needs exactly one arrow, '->' or '<->'; write each step as its own reaction")
    left, right = _side(plain[: arrows[0].start()], species), _side(plain[arrows[0].end() :], species)
    if not left and not right:
        raise ModelError(f"{quote(text)} has no species on either side")
    return Equation(tuple(sorted(left)), tuple(sorted(right)), arrows[0].group(1) is not None, (left, right))


def _side(text: str, species: Collection[str]) -> Side:
    if text.strip() in _NOTHING and text.strip() not in species:
        return ()
    copies: Counter[str] = Counter()
    for term in text.split("+"):
        match = _TERM.fullmatch(" ".join(term.split()))
        if not match:
            raise ModelError(f"cannot read the term {quote(term.strip())}; write terms such as 'A' or '2 A'")
        number, name = float((match.group(1) or "1").replace(",", ".")), match.group(2)
        if name not in species:
            raise ModelError(f"unknown species {quote(name)}{suggest(name, species, 'declare it under [species]')}")
        if not number.is_integer() or number < 1 or "," in term:
            raise ModelError(f"{quote(term.strip())}: molecules react in whole numbers, from 1 upwards")
        copies[name] += int(number)
        limits.check(copies[name], limits.STOICHIOMETRY, f"copies of {name} in one equation")
    return tuple(copies.items())


def format_equation(left: Side, right: Side, arrow: str = "->") -> str:
    sides = (" + ".join(name if n == 1 else f"{n} {name}" for name, n in side) for side in (left, right))
    return f" {arrow} ".join(sides).strip()
