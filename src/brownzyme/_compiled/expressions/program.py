"""Evaluates a formula of the stack machine."""

from brownzyme._compiled.expressions.instructions import (
    FIRST_BINARY,
    FIRST_UNARY,
    IF,
    NUMBER,
    STOP,
    VARIABLE,
    Instruction,
)
from brownzyme._compiled.expressions.operators import EXP, POWER, binary, unary
from brownzyme._compiled.expressions.wide import run_wide
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import Floats, Table

_SAFE = 1e150  # The product of two numbers within this factor of 1 is still a float.


@kernel
def run_program(program: Table[Instruction], start: int, values: Floats, stack: Floats) -> float:
    """Return the value of the formula that begins at the instruction `start`."""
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
                return run_wide(program, start, values, stack)
        at += 1
    return stack[0]


@inlined
def _may_vanish(code: int) -> bool:
    """Return whether an operation can underflow to zero from operands of a safe size."""
    return (code == FIRST_BINARY + POWER) | (code == FIRST_UNARY + EXP)
