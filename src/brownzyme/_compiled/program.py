"""Expressions as rows of numbers for a small stack machine, so that a new law compiles nothing."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.layout import record
from brownzyme._compiled.operators import (
    BINARY,
    EXP,
    POWER,
    UNARY,
    binary,
    narrow,
    unary,
    wide_binary,
    wide_unary,
    widen,
)
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._model.expressions.tree import FOLDED, Expression, Name, Number

INSTRUCTION = record(code="i4", index="i4", value="f8")
STACK = 1024
"""Half of it is enough for any tree within the limit on depth, and for the factors that we add to it."""

_CODES = {operator: code for code, operator in enumerate(("stop", "number", "variable", "if", *BINARY, *UNARY))}
STOP, NUMBER, VARIABLE, IF, FIRST_BINARY = range(5)
FIRST_UNARY = FIRST_BINARY + len(BINARY)
_SAFE = 1e150  # the product of two numbers within this factor of 1 is still a float


class Programs:
    """Gathers expressions into one array of instructions."""

    def __init__(self) -> None:
        self.rows: list[tuple[int, int, float]] = []

    def add(self, expression: Expression, variables: Mapping[str, int]) -> int:
        """Append an expression whose names read the given entries of the values. Returns where it starts."""

        def emit(node: Expression) -> None:
            if isinstance(node, Number):
                self.rows.append((NUMBER, 0, node.value))
            elif isinstance(node, Name):
                self.rows.append((VARIABLE, variables[node.name], 0.0))
            else:
                for position, operand in enumerate(node.operands):
                    emit(operand)
                    if position > 0 if node.operator in FOLDED else position == len(node.operands) - 1:
                        self.rows.append((_CODES[node.operator], 0, 0.0))

        start = len(self.rows)
        emit(expression)
        self.rows.append((STOP, 0, 0.0))
        return start

    def array(self) -> NDArray:
        return np.array(self.rows, dtype=INSTRUCTION)


@kernel
def run_program(program: NDArray, start: int, values: NDArray, stack: NDArray) -> float:
    top, at = -1, start
    while program[at].code != STOP:
        row = program[at]
        if row.code <= VARIABLE:
            top += 1
            stack[top] = row.value if row.code == NUMBER else values[row.index]
        elif row.code == IF:
            top -= 2
            stack[top] = stack[top + 1] if stack[top] != 0 else stack[top + 2]
        else:
            top -= row.code < FIRST_UNARY
            first = stack[top]
            if row.code < FIRST_UNARY:
                stack[top] = binary(row.code - FIRST_BINARY, first, stack[top + 1])
            else:
                stack[top] = unary(row.code - FIRST_UNARY, first)
            size = abs(stack[top])
            if not 1 / _SAFE < size < _SAFE and (size > 0 or (first != 0 and _may_vanish(row.code))):
                return _run_wide(program, start, values, stack)
        at += 1
    return stack[0]


@inlined
def _may_vanish(code: int) -> bool:
    return (code == FIRST_BINARY + POWER) | (code == FIRST_UNARY + EXP)


@kernel
def _run_wide(program: NDArray, start: int, values: NDArray, stack: NDArray) -> float:
    """The same, where some term is too large or too small for a float."""
    top, at, exponents = -1, start, stack[STACK // 2 :]
    while program[at].code != STOP:
        row = program[at]
        if row.code <= VARIABLE:
            top += 1
            result = widen(row.value if row.code == NUMBER else values[row.index], 0.0)
        elif row.code == IF:
            top -= 2
            chosen = top + (1 if stack[top] != 0 else 2)
            result = stack[chosen], exponents[chosen]
        elif row.code < FIRST_UNARY:
            top -= 1
            result = wide_binary(
                row.code - FIRST_BINARY, stack[top], exponents[top], stack[top + 1], exponents[top + 1]
            )
        else:
            result = wide_unary(row.code - FIRST_UNARY, stack[top], exponents[top])
        stack[top], exponents[top] = result
        at += 1
    return narrow(stack[0], exponents[0])
