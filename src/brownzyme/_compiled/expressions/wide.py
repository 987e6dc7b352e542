"""Evaluates a formula in which some term is too large or too small for a float.

A number is then a mantissa and an exponent of 2, as in `_model/expressions/wide.py`.
"""

import math

import numpy as np

from brownzyme._compiled.exports import exported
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
from brownzyme._compiled.expressions.operators import (
    ABS,
    EXP,
    LOG,
    LOG2,
    MAX,
    MIN,
    NEG,
    OVER,
    PLUS,
    POWER,
    SQRT,
    TIMES,
    binary,
    unary,
)
from brownzyme._compiled.kernels import kernel
from brownzyme._compiled.structs import Floats, Table
from brownzyme._model.expressions.wide import BEYOND, ZERO_EXPONENT

Wide = tuple[float, float]


@exported
def run_wide(program: Table[Instruction], start: int, values: Floats, stack: Floats) -> float:
    """Return the value of the formula that begins at the instruction `start`."""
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


@kernel
def widen(value: float, exponent: float) -> Wide:
    """Return value x 2^exponent as a mantissa and an exponent."""
    if value == 0 or not math.isfinite(value):
        return value, ZERO_EXPONENT if value == 0 else 0.0
    mantissa, more = math.frexp(value)
    return mantissa, exponent + more


@kernel
def narrow(mantissa: float, exponent: float) -> float:
    return math.ldexp(mantissa, int(min(max(exponent, -BEYOND), BEYOND)))


@kernel
def _power_of_two(logarithm: float, sign: float, plain: float) -> Wide:
    """Return sign x 2^logarithm. The same number as a `plain` float is preferred where that is in range."""
    if not math.isfinite(logarithm) or (abs(logarithm) < 1000 and 0 < abs(plain) < math.inf):
        return widen(plain, 0.0)
    return widen(sign * 2.0 ** (logarithm - np.floor(logarithm)), np.floor(logarithm))


@kernel
def wide_binary(which: int, a: float, a_exponent: float, b: float, b_exponent: float) -> Wide:
    if which == TIMES:
        return widen(a * b, a_exponent + b_exponent)
    if which == OVER:
        return widen(a / b, a_exponent - b_exponent)
    if which == POWER:
        power = narrow(b, b_exponent)
        logarithm = power * (a_exponent + np.log2(abs(a)))
        return _power_of_two(logarithm, np.sign(a) ** power, narrow(a, a_exponent) ** power)
    common = max(a_exponent, b_exponent)
    left = narrow(a, a_exponent - common)
    value = binary(which, left, narrow(b, b_exponent - common))
    if MIN <= which <= MAX:
        return (a, a_exponent) if math.isnan(a) or value == left else (b, b_exponent)
    return widen(value, common if which == PLUS else 0.0)


@kernel
def wide_unary(which: int, a: float, exponent: float) -> Wide:
    if which == NEG or which == ABS:  # noqa: SIM109
        return unary(which, a), exponent
    if which == SQRT:
        return wide_binary(POWER, a, exponent, 0.5, 0.0)
    if LOG <= which <= LOG2:
        return widen(unary(which, a) + exponent * unary(which, 2.0), 0.0)
    plain = unary(which, narrow(a, exponent))
    return _power_of_two(narrow(a, exponent) / math.log(2), 1.0, plain) if which == EXP else widen(plain, 0.0)
