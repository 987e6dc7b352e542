"""The operators of a formula, for single floats."""

import math

import numpy as np

from brownzyme._compiled.kernels import kernel

BINARY = ("*", "+", "/", "^", "min", "max", "<", "<=", ">", ">=", "==", "!=")
UNARY: tuple[str, ...] = (
    "neg",
    "exp",
    "log",
    "log10",
    "log2",
    "sqrt",
    "abs",
    "floor",
    "ceil",
    "sin",
    "cos",
    "tan",
    "tanh",
)
UNARY += ("asin", "acos", "atan", "factorial")
TIMES, PLUS, OVER, POWER, MIN, MAX, LESS, AT_MOST, MORE, AT_LEAST, EQUAL = range(11)
NEG, EXP, LOG, LOG10, LOG2, SQRT, ABS, FLOOR, CEIL, SIN, COS, TAN, TANH, ASIN, ACOS, ATAN, FACTORIAL = range(17)


@kernel
def binary(which: int, a: float, b: float) -> float:
    if which == TIMES:
        return a * b
    if which == PLUS:
        return a + b
    if which == OVER:
        return a / b
    if which == POWER:
        return a * a if b == 2 else a**b
    if which <= MAX:
        return a if math.isnan(a) or (a < b if which == MIN else a > b) else b
    return 1.0 if (a < b, a <= b, a > b, a >= b, a == b, a != b)[which - MAX - 1] else 0.0


@kernel
def unary(which: int, a: float) -> float:
    if which == NEG:
        return -a
    if which == EXP:
        return np.exp(a)
    if which <= LOG2:
        return np.log(a) if which == LOG else np.log10(a) if which == LOG10 else np.log2(a)
    if which <= CEIL:
        return (
            np.sqrt(a) if which == SQRT else abs(a) if which == ABS else np.floor(a) if which == FLOOR else np.ceil(a)
        )
    if which == FACTORIAL:
        return math.gamma(a + 1) if a >= 0 else math.nan
    if which > TANH:
        return np.arcsin(a) if which == ASIN else np.arccos(a) if which == ACOS else np.arctan(a)
    return np.sin(a) if which == SIN else np.cos(a) if which == COS else np.tan(a) if which == TAN else np.tanh(a)
