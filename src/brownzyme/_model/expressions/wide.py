"""Arithmetic that cannot overflow or underflow, so that `R^n / (K^n + R^n)` is as finite as `1 / (1 + (K / R)^n)`.

A number is a mantissa and an exponent of 2. `_compiled/expressions/wide.py` does the same in the kernels.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Wide = tuple[Any, Any]
ZERO_EXPONENT = -1e300
"""Below that of every other number."""
BEYOND = 2200
"""An exponent that takes any mantissa out of the range of floats."""


def widen(value: Any, exponent: Any = 0.0) -> Wide:
    mantissa, more = np.frexp(value)
    return mantissa, np.where(mantissa == 0, ZERO_EXPONENT, np.where(np.isfinite(mantissa), exponent + more, 0.0))


def narrow(number: Wide) -> Any:
    return np.ldexp(number[0], np.clip(number[1], -BEYOND, BEYOND).astype(np.int32))


def _power_of_two(logarithm: Any, sign: Any, plain: Any) -> Wide:
    """Return sign x 2^logarithm. `plain` is the same in floats, and is kept wherever it is in range or not finite."""
    kept = ~np.isfinite(logarithm) | (np.abs(logarithm) < 1000) & (np.abs(plain) > 0) & np.isfinite(plain)
    whole = np.where(kept, 0.0, np.floor(logarithm))
    return widen(np.where(kept, plain, sign * np.exp2(logarithm - whole)), whole)


def apply(operator: str, plain: Callable[..., Any], operands: list[Wide]) -> Wide:
    """Return the result of an operator on numbers of unlimited range. `plain` is the operator for floats."""
    (a, a_exponent), (b, b_exponent) = operands[0], operands[-1]
    if operator in ("neg", "abs"):
        return plain(a), a_exponent
    if operator in ("*", "/"):
        return widen(plain(a, b), a_exponent + (b_exponent if operator == "*" else -b_exponent))
    if operator == "if":
        return np.where(a != 0, operands[1][0], b), np.where(a != 0, operands[1][1], b_exponent)
    if operator in ("^", "sqrt"):
        power = narrow(operands[1]) if operator == "^" else 0.5
        logarithm = power * (a_exponent + np.log2(np.abs(a)))
        return _power_of_two(logarithm, np.power(np.sign(a), power), np.power(narrow(operands[0]), power))
    if operator == "exp":
        return _power_of_two(narrow(operands[0]) / math.log(2), 1.0, plain(narrow(operands[0])))
    if operator.startswith("log"):
        return widen(plain(a) + a_exponent * plain(2.0))
    if len(operands) == 1:
        return widen(plain(narrow(operands[0])))
    common = np.maximum(a_exponent, b_exponent)
    left = narrow((a, a_exponent - common))
    right = narrow((b, b_exponent - common))
    if operator in ("min", "max"):
        first = np.isnan(a) | (plain(left, right) == left)
        return np.where(first, a, b), np.where(first, a_exponent, b_exponent)
    return widen(plain(left, right), common if operator == "+" else 0.0)
