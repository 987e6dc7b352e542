"""Reaction equations such as `2 A + B <-> C`."""

import math
import re
from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from brownzyme._errors import ModelError, quote, suggest
from brownzyme._model import limits
from brownzyme._model.expressions.parser import NAME, normalise

Side = tuple[tuple[str, int], ...]
"""Species and their copies, sorted by name so that the written order changes nothing."""
Means = tuple[tuple[str, float], ...]
"""The same as they were written, where the copies may be fractional."""

_ARROW = re.compile(r"(<-{1,2}>|<={1,2}>|[⇌⇄↔⇋⟷⇆])|-{1,2}>|={1,2}>|[→⟶⇒]")
_TERM = re.compile(rf"([0-9]+(?:[.,][0-9]*)?)?\s*(?:\*\s*)?({NAME})")
_NOTHING = ("", "∅", "Ø", "ø", "⌀", "0")


class Equation(NamedTuple):
    written: tuple[Means, Means]
    """The sides in the user's own order."""
    reversible: bool

    @property
    def fractional(self) -> bool:
        return any(copies % 1 for side in self.written for _, copies in side)

    @property
    def left(self) -> Side:
        """Return the reactants, each with the fewest copies that an event takes."""
        return _whole(self.written[0], 1.0)

    @property
    def right(self) -> Side:
        return _whole(self.written[1], 1.0)

    def outcomes(self) -> list[tuple[float, Side, Side]]:
        """Return equations in whole molecules with their chances, whose mean is this one.

        All are rounded by one draw.
        """
        cuts = sorted({0.0, 1.0, *(copies % 1 for side in self.written for _, copies in side)})
        left, right = self.written
        return [(b - a, _whole(left, b), _whole(right, b)) for a, b in pairwise(cuts)][::-1]


def _whole(side: Means, draw: float) -> Side:
    """Return a side in whole copies, with fractions of at least `draw` rounded up.

    The two are compared and never added, which would lose a tiny fraction.
    """
    return tuple(sorted((name, n) for name, copies in side if (n := math.floor(copies) + (copies % 1 >= draw))))


def parse_equation(text: str, species: Collection[str]) -> Equation:
    limits.check(len(text), limits.EXPRESSION_CHARACTERS, "characters in one equation")
    plain = normalise(text)
    arrows = list(_ARROW.finditer(plain))
    if len(arrows) != 1:
        raise ModelError(f"{quote(text)} needs exactly one arrow, '->' or '<->'; write each step as its own reaction")
    left = _side(plain[: arrows[0].start()], species)
    right = _side(plain[arrows[0].end() :], species)
    if not left and not right:
        raise ModelError(f"{quote(text)} has no species on either side")
    return Equation((left, right), arrows[0].group(1) is not None)


def _side(text: str, species: Collection[str]) -> Means:
    if text.strip() in _NOTHING and text.strip() not in species:
        return ()
    copies: dict[str, float] = {}
    for term in text.split("+"):
        match = _TERM.fullmatch(" ".join(term.split()))
        if not match:
            raise ModelError(f"cannot read the term {quote(term.strip())}; write terms such as 'A' or '2 A'")
        number = float((match.group(1) or "1").replace(",", "."))
        name = match.group(2)
        if name not in species:
            raise ModelError(f"unknown species {quote(name)}{suggest(name, species, 'declare it under [species]')}")
        if not number or "," in term:
            raise ModelError(f"{quote(term.strip())}: write a number of copies above zero, with a decimal point")
        copies[name] = copies.get(name, 0.0) + number
        limits.check(copies[name], limits.STOICHIOMETRY, f"copies of {name} in one equation")
    return tuple(copies.items())


def format_equation(left: Means, right: Means, arrow: str = "->") -> str:
    def term(name: str, copies: float) -> str:
        return name if copies == 1 else f"{np.format_float_positional(copies, trim='-')} {name}"

    return f" {arrow} ".join(" + ".join(term(*one) for one in side) for side in (left, right)).strip()
