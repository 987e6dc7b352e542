"""Linear interpolation in the curves that planning has tabulated."""

from numpy.typing import NDArray

from brownzyme._compiled.kernels import inlined


@inlined
def interpolated(values: NDArray, first: int, end: int, at: float) -> float:
    """Return the curve that runs from the entry `first` to `end`, at a fractional index.

    It is flat beyond both ends.
    """
    at = min(max(at, 0.0), end - first - 1.000001)
    row = int(at)
    return values[first + row] + (at - row) * (values[first + row + 1] - values[first + row])
