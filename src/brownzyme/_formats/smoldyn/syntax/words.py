"""The words of one statement, read in turn as numbers, names and keywords."""

import math
import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import TypeVar

import numpy as np

from brownzyme._errors import ModelError, quote, suggest
from brownzyme._formats.smoldyn.syntax.config import BEHIND, SOLUTION, STATES, Config, Kind
from brownzyme._formats.smoldyn.syntax.formulas import evaluate
from brownzyme._formats.smoldyn.syntax.lines import Line, Refusal
from brownzyme._formats.smoldyn.syntax.units import LENGTH, NONE, Dimension, Units, stated_size
from brownzyme._model.geometry.shapes import Floats

T = TypeVar("T")
_STATES = {name: name for name in (*STATES, BEHIND, "all")} | {"fsoln": SOLUTION, "soln": SOLUTION, "aq": SOLUTION}
_AXES = {"x": 0, "y": 1, "z": 2, "0": 0, "1": 1, "2": 2}
WILDCARD = re.compile(r"[*?|&{}\[\]$]")
_LARGEST = 1e100


def keyword(word: str, meanings: Mapping[str, T], what: str) -> T:
    """Return the meaning of a keyword. Smoldyn takes the start of one for the whole."""
    for name in sorted(meanings, key=lambda name: name != word):
        if word and name.startswith(word):
            return meanings[name]
    raise ModelError(f"unknown {what} {quote(word)}{suggest(word, meanings, 'use ' + ', '.join(meanings))}")


def _patterns(name: str) -> list[str]:
    """Return the alternatives of a name with wildcards, such as `M*|K[12]`."""
    if re.search(r"[&{}$]", name):
        raise Refusal(f"the wildcards in {quote(name)} are not supported; use *, ?, | and [], or name each species")
    return name.split("|")


def state_named(word: str) -> str:
    return keyword(word, _STATES, "state")


class Words:
    def __init__(self, config: Config, line: Line, text: str, units: Units) -> None:
        self.config, self.line, self.units, self.left = config, line, units, text.split()[::-1]
        self.in_command = False

    def __len__(self) -> int:
        return len(self.left)

    def peek(self) -> str:
        return self.left[-1] if self.left else ""

    def word(self, what: str) -> str:
        if not self.left:
            raise ModelError(f"{what} is missing")
        return self.left.pop()

    def rest(self) -> list[str]:
        found, self.left = self.left[::-1], []
        return found

    def end(self) -> None:
        if self.left:
            raise ModelError(f"{quote(' '.join(self.rest()))} is left over; a formula holds no spaces")

    def named(self, table: Mapping[str, T], what: str) -> T:
        if (name := self.word(f"the {what}")) not in table:
            raise ModelError(f"unknown {what} {quote(name)}{suggest(name, table, 'define it before this line')}")
        return table[name]

    def axis(self) -> int:
        return self.axis_of(self.word("the axis"))

    def axis_of(self, word: str) -> int:
        if _AXES.get(word, 3) >= self.dimension:
            raise ModelError(f"{quote(word)} is no axis; use {', '.join('xyz'[: self.dimension])}")
        return _AXES[word]

    @property
    def dimension(self) -> int:
        if not self.config.dimension:
            raise ModelError("dim must come first")
        return self.config.dimension

    def number(self, what: str, dimension: Dimension = NONE, least: float = -math.inf) -> float:
        return self.number_of(self.word(what), what, dimension, least)

    def number_of(self, word: str, what: str, dimension: Dimension = NONE, least: float = -math.inf) -> float:
        formula, bar, units = word.partition("|")
        size = stated_size(units, dimension) if bar else self.units.of(dimension)
        if (value := evaluate(formula, self.variable, self._draw) * size) < least:
            raise ModelError(f"{what} is {quote(word)}, and must be at least {least:g}")
        if not abs(value) < _LARGEST:
            raise ModelError(f"{what} is {quote(word)}, which is too large to compute with")
        return value

    def whole(self, what: str, least: int = 0) -> int:
        return math.floor(self.number(what, NONE, least) + 0.5)

    def share(self) -> float:
        if (value := self.number("the probability", NONE, 0)) > 1:
            raise ModelError(f"the probability is {value:g}, and must be at most 1")
        return value

    def point(self, what: str = "a coordinate", dimension: Dimension = LENGTH) -> Floats:
        return np.array([self.number(what, dimension) for _ in range(self.dimension)])

    def box(self) -> Floats:
        """Read a box, from the two ends of each axis in turn."""
        return np.sort([[self.number("a bound", LENGTH) for _ in "ab"] for _ in range(self.dimension)], axis=1).T

    def variable(self, name: str) -> float:
        if name in self.config.variables:
            return self.config.variables[name]
        if self.in_command and (name in ("time", "x", "y", "z", "r") or name.startswith("molcount")):
            raise Refusal(f"a number that depends on {quote(name)} is not supported in this command")
        if name == "time":
            return self.config.start / self.config.working.time
        hint = suggest(name, self.config.variables, "define it, or give it with --set")
        raise ModelError(f"{quote(name)} is no number, variable or define{hint}")

    def _draw(self, low: float, high: float) -> float:
        if self.in_command:
            raise Refusal("rand is not supported in a command")
        config = self.config
        config.random = config.random or np.random.default_rng(config.seed or 0)
        config.note("rand was drawn once for all replicates, from the random_seed before it, or else from 0")
        return low + (high - low) * float(config.random.random())

    def kinds(self, default: str = SOLUTION) -> list[Kind]:
        return self.kinds_of(self.word("the species"), default)

    def kinds_of(self, word: str, default: str = SOLUTION) -> list[Kind]:
        """Return all the species and states that `A`, `A(front)`, `all(all)` or a group stands for."""
        if not (parts := re.fullmatch(r"([^()]+)(?:\(([^()]+)\))?", word)):
            raise ModelError(f"{quote(word)} is no species; write A, or A(front) with a state")
        name = parts[1]
        state = state_named(parts[2]) if parts[2] else default
        config = self.config
        names = list(config.species) if name == "all" else config.groups.get(name, [name])
        if name not in config.species and WILDCARD.search(name):
            names = [one for one in config.species if any(fnmatchcase(one, pattern) for pattern in _patterns(name))]
        elif name not in config.species and name not in config.groups and name != "all":
            raise ModelError(f"unknown species {quote(name)}{suggest(name, config.species, 'declare it with species')}")
        return [Kind(one, each) for one in names for each in (STATES if state == "all" else [state])]

    def kind(self) -> Kind:
        word = self.peek()
        if len(found := self.kinds()) != 1 or word.startswith("all("):
            raise ModelError(f"{quote(word)} must name one species in one state")
        return found[0]
