"""Python's, NumPy's and xarray's numbers and containers, as the plain types that TOML has."""

import math
from collections.abc import Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from brownzyme._errors import ModelError


def plain(value: Any, depth: int = 0) -> Any:
    """Return a deep copy. A key set to None counts as absent, and an array of no dimensions is its number."""
    if depth > 10:
        raise ModelError("tables and lists are nested beyond the limit of 10 levels")
    if isinstance(value, Mapping):
        return {str(plain(key, depth + 1)): plain(item, depth + 1) for key, item in value.items() if item is not None}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, bool):
        return value
    if isinstance(value, str):
        return str.encode(value, errors="replace").decode()
    if isinstance(value, Integral) and abs(int(value)) < 2**63:
        return int(value)
    if isinstance(value, Real | Decimal):
        try:
            return float(value)
        except (OverflowError, ValueError):
            return math.inf
    return value
