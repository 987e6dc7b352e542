"""The shape within which a condition on x, y and z holds."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._model.expressions.tree import Expression, evaluate
from brownzyme._model.geometry.meshes.contours import Test, contour
from brownzyme._model.geometry.meshes.mesh import Mesh, Triangles
from brownzyme._model.geometry.meshes.outlines import Outline
from brownzyme._model.geometry.meshes.topology import separated
from brownzyme._model.geometry.shapes import Floats, Shape, spot

_SCOUTS, _ZOOMS = 2**20, 6  # evenly spread points that look for the shape, and the most times that they close in on it
_CELLS = {2: (2**16, 2**19, 2**22), 3: (2**17, 2**20, 2**23)}  # of the grids that are tried in turn
_HALVINGS = 30  # of a cell, so that a flat boundary is exact
_GOOD, _WORST = 0.003, 0.02  # the relative errors of the volume that need no finer grid, and that are refused


@lru_cache(maxsize=32)
def shape_where(name: str, condition: Expression, bounds: Shape) -> Mesh:
    """Return the part of a box in which a condition holds. A note gives the error of its volume."""

    def holds(points: Floats) -> NDArray[np.bool_]:
        return np.broadcast_to(evaluate(condition, dict(zip("xyz", points.T, strict=False))) > 0, len(points))

    low, high, volume = _scouted(holds, bounds)
    error = math.inf
    for cells in _CELLS[bounds.dimension]:
        if not (net := contour(holds, low, high, cells, _HALVINGS)):
            continue
        if bounds.dimension == 2:
            mesh: Mesh = Outline.along(name, net.points, net.faces, np.zeros(len(net.faces), np.int64))
        else:
            vertices, faces, _ = separated(net.points, net.triangles())
            mesh = Mesh.of(name, Triangles(vertices, faces, np.zeros(len(faces), np.int64), {}))
        if abs(error := mesh.volume / volume - 1) <= _GOOD:
            break
    if not abs(error) <= _WORST:
        raise ModelError("it is too thin or too finely divided to be traced; give closer 'bounds', or use a mesh")
    size = "area" if bounds.dimension == 2 else "volume"
    return replace(mesh, notes=(f"{name} was traced from its formula, which changed its {size} by {error:+.2%}",))


def _scouted(holds: Test, bounds: Shape) -> tuple[Floats, Floats, float]:
    """Return the corners of a close box around all the points that pass a test, and the volume of those."""
    from scipy.stats.qmc import Sobol

    shares, low, high = Sobol(bounds.dimension, rng=0).random(_SCOUTS), bounds.low, bounds.high
    for _ in range(_ZOOMS):
        points, searched = low + shares * (high - low), math.prod(high - low)
        if not len(points := points[holds(points)]):
            raise ModelError(
                f"it holds nowhere from {spot(low)} to {spot(high)} um; check it, or give closer 'bounds' if it is tiny"
            )
        margin = 4 * (high - low) * _SCOUTS ** (-1 / bounds.dimension)
        low = np.maximum(points.min(axis=0) - margin, bounds.low)
        high = np.minimum(points.max(axis=0) + margin, bounds.high)
        if math.prod(high - low) > searched / 2:
            break
    return low, high, searched * len(points) / _SCOUTS
