"""Expressions as rows of numbers for a small stack machine, so that a new law compiles nothing."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.policy import kernel
from brownzyme._compiled.tables import record
from brownzyme._model.expression import FOLDED, Expression, Name, Number

INSTRUCTION = record(code="i4", index="i4", value="f8")
STACK = 1024
"""Enough for any tree within the limit on depth, and for the factors that we add to it."""

_BINARY = ("*", "+", "/", "^", "min", "max", "<", "<=", ">", ">=", "==", "!=")
_UNARY = ("neg", "exp", "log", "log10", "log2", "sqrt", "abs", "floor", "ceil", "sin", "cos", "tan", "tanh")
_CODES = {operator: code for code, operator in enumerate(("stop", "number", "variable", "if", *_BINARY, *_UNARY))}
_STOP, _NUMBER, _VARIABLE, _IF, _FIRST_BINARY = range(5)
_FIRST_UNARY = _FIRST_BINARY + len(_BINARY)


class Programs:
    """Gathers expressions into one array of instructions."""

    def __init__(self) -> None:
        self.rows: list[tuple[int, int, float]] = []

    def add(self, expression: Expression, variables: Mapping[str, int]) -> int:
        """Append an expression whose names read the given entries of the values. Returns where it starts."""

        def emit(node: Expression) -> None:
            if isinstance(node, Number):
                self.rows.append((_NUMBER, 0, node.value))
            elif isinstance(node, Name):
                self.rows.append((_VARIABLE, variables[node.name], 0.0))
            else:
                for position, operand in enumerate(node.operands):
                    emit(operand)
                    if position > 0 if node.operator in FOLDED else position == len(node.operands) - 1:
                        self.rows.append((_CODES[node.operator], 0, 0.0))

        start = len(self.rows)
        emit(expression)
        self.rows.append((_STOP, 0, 0.0))
        return start

    def array(self) -> NDArray:
        return np.array(self.rows, dtype=INSTRUCTION)


@kernel
def run_program(program: NDArray, start: int, values: NDArray, stack: NDArray) -> float:
    top, at = -1, start
    while program[at].code != _STOP:
        row = program[at]
        if row.code <= _VARIABLE:
            top += 1
            stack[top] = row.value if row.code == _NUMBER else values[row.index]
        elif row.code == _IF:
            top -= 2
            stack[top] = stack[top + 1] if stack[top] != 0 else stack[top + 2]
        elif row.code < _FIRST_UNARY:
            top -= 1
            stack[top] = _binary(row.code - _FIRST_BINARY, stack[top], stack[top + 1])
        else:
            stack[top] = _unary(row.code - _FIRST_UNARY, stack[top])
        at += 1
    return stack[0]


@kernel
def _binary(which: int, a: float, b: float) -> float:
    """The operator at that place in _BINARY."""
    if which == 0:
        return a * b
    if which == 1:
        return a + b
    if which == 2:
        return a / b
    if which == 3:
        return a * a if b == 2 else a**b
    if which <= 5:
        return a if math.isnan(a) or (a < b if which == 4 else a > b) else b
    return 1.0 if (a < b, a <= b, a > b, a >= b, a == b, a != b)[which - 6] else 0.0


@kernel
def _unary(which: int, a: float) -> float:
    """The function at that place in _UNARY."""
    if which == 0:
        return -a
    if which == 1:
        return np.exp(a)
    if which <= 4:
        return np.log(a) if which == 2 else np.log10(a) if which == 3 else np.log2(a)
    if which <= 8:
        return np.sqrt(a) if which == 5 else abs(a) if which == 6 else np.floor(a) if which == 7 else np.ceil(a)
    return np.sin(a) if which == 9 else np.cos(a) if which == 10 else np.tan(a) if which == 11 else np.tanh(a)
