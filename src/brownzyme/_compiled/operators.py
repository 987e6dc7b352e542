"""The operators of an expression for single numbers: in floats, and as `wide.py` has them where floats fail."""

import math

import numpy as np

from brownzyme._compiled.policy import kernel
from brownzyme._model.expressions.wide import BEYOND, ZERO_EXPONENT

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
Wide = tuple[float, float]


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


@kernel
def widen(value: float, exponent: float) -> Wide:
    if value == 0 or not math.isfinite(value):
        return value, ZERO_EXPONENT if value == 0 else 0.0
    mantissa, more = math.frexp(value)
    return mantissa, exponent + more


@kernel
def narrow(mantissa: float, exponent: float) -> float:
    return math.ldexp(mantissa, int(min(max(exponent, -BEYOND), BEYOND)))


@kernel
def _power_of_two(logarithm: float, sign: float, plain: float) -> Wide:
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
