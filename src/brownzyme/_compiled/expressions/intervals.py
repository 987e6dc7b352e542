"""Interval arithmetic for the stack machine: bounds on all that an expression can be while its inputs vary.

Rounding is not directed, so a bound may miss by a last digit. Where an operator has no value, anything is possible.
"""

import math

import numpy as np

from brownzyme._compiled.exports import exported
from brownzyme._compiled.expressions import operators as op
from brownzyme._compiled.expressions.instructions import (
    FIRST_BINARY,
    FIRST_UNARY,
    IF,
    NUMBER,
    STACK,
    STOP,
    VARIABLE,
    Instruction,
)
from brownzyme._compiled.expressions.operators import binary, unary
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import Floats, Table

Interval = tuple[float, float]
_ANYTHING = (-math.inf, math.inf)
_LEAST_FACTORIAL = 0.8856  # at 0.46


@exported
def enclose(
    program: Table[Instruction], start: int, values: Floats, lows: Floats, highs: Floats, wide: int, stack: Floats
) -> Interval:
    """Return a lower and an upper bound on the formula that begins at the instruction `start`.

    The inputs from the index `wide` on lie between their `lows` and `highs`, and the others have their `values`.
    """
    top, at, upper = -1, start, stack[STACK // 2 :]
    while program[at].code != STOP:
        row = program[at]
        if row.code == NUMBER:
            top, found = top + 1, (row.value, row.value)
        elif row.code == VARIABLE:
            i, top = row.index, top + 1
            found = (lows[i], highs[i]) if i >= wide else (values[i], values[i])
        elif row.code == IF:
            top -= 2
            first = top + 1 + (stack[top] == 0 and upper[top] == 0)
            last = top + 2 - (stack[top] > 0 or upper[top] < 0)
            found = min(stack[first], stack[last]), max(upper[first], upper[last])
        elif row.code < FIRST_UNARY:
            top -= 1
            found = _binary(row.code - FIRST_BINARY, stack[top], upper[top], stack[top + 1], upper[top + 1])
        else:
            found = _unary(row.code - FIRST_UNARY, stack[top], upper[top])
        stack[top], upper[top] = found if found[0] <= found[1] else _ANYTHING
        at += 1
    return stack[0], upper[0]


@kernel
def _binary(which: int, a: float, b: float, c: float, d: float) -> Interval:
    """Return bounds on an operator whose operands lie in [a, b] and [c, d]."""
    if which >= op.EQUAL:
        sure, same = b < c or d < a or (a == b and c == d), binary(which, a, c)
        return (same, same) if sure else (0.0, 1.0)
    if which == op.OVER and c <= 0 <= d:
        return (0.0, 0.0) if a == 0 and b == 0 else _ANYTHING
    if which == op.POWER and a < 0 and (c != d or c != np.floor(c) or (c < 0 <= b)):
        return _ANYTHING
    # What is left is monotonic in each operand, but for an even power across zero.
    low, high = math.inf, -math.inf
    for corner in range(4):
        value = binary(which, b if corner & 1 else a, d if corner & 2 else c)
        if math.isnan(value):
            if which != op.TIMES:
                return _ANYTHING
            value = 0.0
        low, high = min(low, value), max(high, value)
    return min(low, 0.0) if which == op.POWER and a < 0 < b and c > 0 else low, high


@inlined
def _holds(a: float, b: float, phase: float, period: float) -> bool:
    """Return whether [a, b] holds `phase` plus a whole number of periods."""
    return phase + np.ceil((a - phase) / period) * period <= b


@kernel
def _unary(which: int, a: float, b: float) -> Interval:
    """Return bounds on a function whose argument lies in [a, b]."""
    if op.LOG <= which <= op.SQRT:
        a = max(a, 0.0)
    first, last = unary(which, a), unary(which, b)
    if math.isnan(first) or math.isnan(last):
        return (-1.0, 1.0) if op.SIN <= which <= op.COS else _ANYTHING
    low, high = min(first, last), max(first, last)
    if a == b:
        return low, high
    if op.SIN <= which <= op.COS:
        crest = math.pi / 2 if which == op.SIN else 0.0
        low = -1.0 if _holds(a, b, crest + math.pi, 2 * math.pi) else low
        high = 1.0 if _holds(a, b, crest, 2 * math.pi) else high
    elif which == op.TAN and _holds(a, b, math.pi / 2, math.pi):
        return _ANYTHING
    elif which == op.ABS and a < 0 < b:
        low = 0.0
    elif which == op.FACTORIAL and a < 1:
        low = _LEAST_FACTORIAL
    return low, high
