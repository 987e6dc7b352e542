"""Rows as dictionaries, until they are packed into an array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Row = dict[str, Any]


def packed(rows: list[Row], dtype: np.dtype) -> NDArray:
    """A field that a row leaves out is 0."""
    array = np.zeros(len(rows), dtype)
    for name in {name for row in rows for name in row}:
        array[name] = [row.get(name, 0) for row in rows]
    return array
