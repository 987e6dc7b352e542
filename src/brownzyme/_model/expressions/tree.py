"""Expressions as immutable trees of arithmetic, known functions and names. Nothing here executes text."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from brownzyme._errors import ModelError
from brownzyme._model import limits
from brownzyme._model.expressions import wide

Dimension = tuple[float, float]
"""Powers of length and time. Molecules are counted, so a concentration is (-3, 0)."""


@dataclass(frozen=True, slots=True)
class Number:
    """A constant. With a dimension, its value is in micrometres and seconds."""

    value: float
    dimension: Dimension | None = None
    size = depth = 1


@dataclass(frozen=True, slots=True)
class Name:
    name: str
    size = depth = 1


@dataclass(frozen=True, slots=True)
class Call:
    """An operator or function. `+`, `min` and `max` take any number of operands."""

    operator: str
    operands: tuple[Expression, ...]
    size: int = field(init=False, compare=False)
    depth: int = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", 1 + sum(operand.size for operand in self.operands))
        object.__setattr__(self, "depth", 1 + max(operand.depth for operand in self.operands))


Expression = Number | Name | Call
ZERO, ONE = Number(0.0), Number(1.0)
CLOCK = "time()"
"""The name of the time. It is also text that always means the time, even where a model declares the name `time`."""


def _factorial(value: Any) -> Any:
    from scipy.special import gamma

    return np.where(value < 0, np.nan, gamma(value + 1))


def _test(compare: Callable[..., Any]) -> Callable[..., Any]:
    return lambda left, right: compare(left, right) * 1.0


COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
COMPARISONS |= {"==": np.equal, "!=": np.not_equal}
UNARY: dict[str, Callable[..., Any]] = {
    name: getattr(np, name)
    for name in ("exp", "log", "log10", "log2", "sqrt", "abs", "floor", "ceil", "sin", "cos", "tan", "tanh")
} | {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "factorial": _factorial}
FOLDED: dict[str, Callable[..., Any]] = {"+": np.add, "min": np.minimum, "max": np.maximum}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "neg": np.negative,
    "if": lambda condition, then, otherwise: np.where(condition != 0, then, otherwise),
    **UNARY,
    **{symbol: _test(compare) for symbol, compare in COMPARISONS.items()},
}


def _fold(node: Expression, leaf: Callable[[Any], Any], apply: Callable[..., Any], values: Mapping[str, Any]) -> Any:
    if not isinstance(node, Call):
        return leaf(node.value if isinstance(node, Number) else values[node.name])
    operator = node.operator
    operands = [_fold(operand, leaf, apply, values) for operand in node.operands]
    if operator in FOLDED:
        return reduce(lambda left, right: apply(operator, FOLDED[operator], [left, right]), operands)
    return apply(operator, _OPERATORS[operator], operands)


def _in_floats(expression: Expression, values: Mapping[str, Any]) -> Any:
    """Return the value in ordinary floats, or raise FloatingPointError if a term is out of their range."""
    with np.errstate(all="ignore", over="raise", under="raise"):
        return _fold(expression, lambda value: value, lambda _, plain, operands: plain(*operands), values)


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    """Return the value, broadcast over arrays. It is inf or NaN only if the whole has no finite one."""
    try:
        return _in_floats(expression, values)
    except FloatingPointError:
        with np.errstate(all="ignore"):
            return wide.narrow(_fold(expression, wide.widen, wide.apply, values))


def constant(expression: Expression) -> float | None:
    """Return the value of an expression without names, or None if that is too large or too small for a float."""
    try:
        return float(_in_floats(expression, {}))
    except FloatingPointError:
        with np.errstate(all="ignore"):
            mantissa, exponent = _fold(expression, wide.widen, wide.apply, {})
            return float(wide.narrow((mantissa, exponent))) if not mantissa or abs(exponent) < 1000 else None


def call(operator: str, *operands: Expression) -> Expression:
    """Build a node from plain (dimensionless) operands, folding constants and dropping zeros and ones."""
    if operator == "+":
        operands = tuple(operand for operand in operands if operand != ZERO) or (ZERO,)
    if operator in FOLDED and len(operands) == 1:
        return operands[0]
    node = Call(operator, operands)
    if all(isinstance(operand, Number) for operand in operands) and (value := constant(node)) is not None:
        return Number(value)
    if operator == "if" and isinstance(operands[0], Number):
        return operands[1] if operands[0].value else operands[2]
    if (operator == "*" and ZERO in operands) or (operator == "/" and operands[0] == ZERO):
        return ZERO
    if operator in ("*", "/", "^") and operands[1] == ONE:
        return operands[0]
    if operator == "*" and operands[0] == ONE:
        return operands[1]
    return node


def product(*factors: Expression) -> Expression:
    """Return a balanced product, so that many factors do not make a deep tree."""
    if len(factors) <= 1:
        return factors[0] if factors else ONE
    half = (len(factors) + 1) // 2
    return call("*", product(*factors[:half]), product(*factors[half:]))


def transform(node: Expression, leaf: Callable[[Number | Name], Expression]) -> Expression:
    """Replace each leaf, and fold what becomes constant."""
    if isinstance(node, Call):
        return call(node.operator, *[transform(operand, leaf) for operand in node.operands])
    return leaf(node)


def substitute(node: Expression, replacements: Mapping[str, Expression]) -> Expression:
    return transform(node, lambda leaf: replacements.get(leaf.name, leaf) if isinstance(leaf, Name) else leaf)


def walk(root: Expression) -> Iterator[Expression]:
    stack = [root]
    while stack:
        node = stack.pop()
        yield node
        if isinstance(node, Call):
            stack.extend(node.operands)


def names(root: Expression) -> list[str]:
    return sorted({node.name for node in walk(root) if isinstance(node, Name)})


def check_size(node: Expression) -> Expression:
    if node.depth > limits.EXPRESSION_DEPTH:
        raise ModelError(f"the expression is nested beyond the limit of {limits.EXPRESSION_DEPTH} levels; simplify it")
    limits.check(node.size, limits.EXPRESSION_NODES, "terms in one expression", "simplify it")
    return node


_PRECEDENCE = {**dict.fromkeys(COMPARISONS, 0), "+": 1, "*": 2, "/": 2, "neg": 3, "^": 4}


def to_text(node: Expression, outer: int = 0) -> str:
    """Return text that parses back to the same value. Dimensions are not written."""
    if isinstance(node, Name):
        return node.name
    if isinstance(node, Number):
        text = repr(float(node.value)).removesuffix(".0").replace("inf", "1e999").replace("nan", "(1e999 - 1e999)")
        return f"({text})" if text.startswith("-") and outer > 1 else text
    operator, operands = node.operator, node.operands
    if operator not in _PRECEDENCE:
        return f"{operator}({', '.join(to_text(operand) for operand in operands)})"
    level = _PRECEDENCE[operator]
    if operator == "neg":
        text = "-" + to_text(operands[0], level + 1)
    elif operator == "+":
        text = to_text(operands[0], level)
        for term in operands[1:]:
            negated = isinstance(term, Call) and term.operator == "neg"
            shown = term.operands[0] if isinstance(term, Call) and negated else term
            text += (" - " if negated else " + ") + to_text(shown, level + 1)
    else:
        left = to_text(operands[0], level if operator in ("*", "/") else level + 1)
        text = left + ("^" if operator == "^" else f" {operator} ") + to_text(operands[1], level + 1)
    return f"({text})" if level < outer else text
