"""Smoldyn's arithmetic. It is parsed here, and never executed."""

import math
import operator
import re
from collections.abc import Callable
from typing import Any

from brownzyme._errors import ModelError, quote
from brownzyme._model import limits

Names = Callable[[str], float]
"""The value of a variable, or of `molcount(A)`."""

NUMBER = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_TOKEN = re.compile(rf"{NUMBER}|molcount\((?:[^()]|\([^()]*+\))*+\)|[A-Za-z_]\w*+|.", re.DOTALL)
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_OF_ONE = "cos acos cosh sin asin sinh tan atan tanh exp log log10 sqrt fabs floor ceil"
_FUNCTIONS: dict[str, Callable[..., Any]] = {name: getattr(math, name) for name in [*_OF_ONE.split(), "atan2", "pow"]}


def _remainder(left: float, right: float) -> float:
    """Return the remainder of two numbers that are first made whole, as in Smoldyn."""
    return math.fmod(int(left + 0.5), int(right + 0.5))


_LEVELS = {"+": operator.add, "-": operator.sub}, {"*": operator.mul, "/": operator.truediv, "%": _remainder}


class Undefined(ModelError):
    """A formula that is well formed, and has no value."""


def evaluate(text: str, names: Names, draw: Callable[[float, float], float]) -> float:
    try:
        if re.fullmatch(f"[-+]?{NUMBER}", text):
            value = float(text)
        else:
            value = _Formula(text, names, _FUNCTIONS | {"rand": draw}).value()
    except (ArithmeticError, ValueError) as error:
        if isinstance(error, ModelError):
            raise
        value = math.nan
    if not math.isfinite(value):
        raise Undefined(f"{quote(text)} has no finite value")
    return value


class _Formula:
    def __init__(self, text: str, names: Names, functions: dict[str, Callable[..., Any]]) -> None:
        self.text, self.names, self.functions, self.depth = text, names, functions, 0
        self.left = ["", *reversed(_TOKEN.findall(text))]

    def value(self) -> float:
        found = self._chain(0)
        self._expect("")
        return found

    def _expect(self, token: str) -> None:
        if not self.left or self.left.pop() != token:
            raise ModelError(f"{quote(self.text)} is not a number or a formula; a formula holds no spaces")

    def _chain(self, level: int) -> float:
        operand = self._signed if level else lambda: self._chain(1)
        found = operand()
        while self.left[-1] in _LEVELS[level]:
            found = _LEVELS[level][self.left.pop()](found, operand())
        return found

    def _signed(self) -> float:
        self.depth += 1
        limits.check(self.depth, limits.EXPRESSION_DEPTH, "levels in a formula")
        if self.left[-1] in ("+", "-"):
            found = (-1 if self.left.pop() == "-" else 1) * self._signed()
        else:
            found = self._atom()
            if self.left[-1] == "^":
                self.left.pop()
                found = math.pow(found, self._signed())
        self.depth -= 1
        return found

    def _atom(self) -> float:
        token = self.left[-1]
        if re.fullmatch(NUMBER, token):
            return float(self.left.pop())
        if token in _CLOSING:
            return self._bracketed(1)[0]
        if not re.match("[A-Za-z_]", token):
            self._expect("a number")
        self.left.pop()
        if token in self.functions and self.left[-1] in _CLOSING:
            return float(self.functions[token](*self._bracketed(1 if token in _OF_ONE.split() else 2)))
        return self.names(token)

    def _bracketed(self, count: int) -> list[float]:
        closing, found = _CLOSING[self.left.pop()], []
        for index in range(count):
            found.append(self._chain(0))
            self._expect("," if index < count - 1 else closing)
        return found
