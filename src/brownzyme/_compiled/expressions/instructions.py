"""Formulas as rows of numbers for a small stack machine."""

from collections.abc import Mapping

import numpy as np

from brownzyme._compiled.expressions.operators import BINARY, UNARY
from brownzyme._compiled.structs import Int32, Row, Table
from brownzyme._model.expressions.tree import FOLDED, Expression, Name, Number

STACK = 1024
"""The length of a stack. Half of it holds any formula within the limit on depth, with the factors that we add."""

_CODES = {operator: code for code, operator in enumerate(("stop", "number", "variable", "if", *BINARY, *UNARY))}
STOP, NUMBER, VARIABLE, IF, FIRST_BINARY = range(5)
FIRST_UNARY = FIRST_BINARY + len(BINARY)


class Instruction(Row):
    """One operation of the stack machine. A formula is a run of these that ends with STOP."""

    code: Int32
    index: Int32
    """The entry of the values that a VARIABLE pushes."""
    value: float
    """The number that a NUMBER pushes."""


class Programs:
    """Gathers expressions into one array of instructions."""

    def __init__(self) -> None:
        self.rows: list[tuple[int, int, float]] = []

    def add(self, expression: Expression, variables: Mapping[str, int]) -> int:
        """Append an expression whose names read the given entries of the values. Return where it starts."""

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

    def array(self) -> Table[Instruction]:
        return np.array(self.rows, Instruction.dtype)  # type: ignore[return-value]
