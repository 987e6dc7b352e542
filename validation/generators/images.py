"""Label images of shapes whose measures are known. Each is indexed by z, y and x."""

import numpy as np
from numpy.typing import NDArray


def _coordinates(reach: float, depth: float) -> list[NDArray]:
    """Return z, y and x at the middles of voxels that are `depth` times as deep as wide. The origin is off the grid."""
    lines = (
        (np.arange(-int(reach / side) - 2, int(reach / side) + 2) + shift) * side
        for side, shift in ((depth, 0.7), (1, 0.81), (1, 0.63))
    )
    return list(np.meshgrid(*lines, indexing="ij"))


def ball(radius: float, depth: float = 1, around: float = 0) -> NDArray:
    """Return a ball with the label 1. A shell with the label 2 may lie `around` it, out to that radius."""
    distances = np.linalg.norm(_coordinates(max(radius, around), depth), axis=0)
    return np.select([distances < radius, distances < around], [1, 2]).astype(np.uint8)


def sectors(radius: float, shares: tuple[float, ...]) -> NDArray:
    """Return a ball that is cut like an orange into the labels 1, 2 and so on. All of them meet along its axis."""
    z, y, x = _coordinates(radius, 1)
    turns = (np.arctan2(y + 0.2 * z, x) / (2 * np.pi) + 0.03) % 1
    return ((1 + np.searchsorted(np.cumsum(shares)[:-1], turns)) * (x * x + y * y + z * z < radius**2)).astype(np.uint8)
