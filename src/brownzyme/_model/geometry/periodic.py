"""What becomes of a shape that passes a periodic wall."""

import math
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from brownzyme._model import limits
from brownzyme._model.geometry.meshes.booleans import combined, with_vertices
from brownzyme._model.geometry.meshes.mesh import Mesh
from brownzyme._model.geometry.shapes import SINGLE_PRECISION, Shape, in_space

if TYPE_CHECKING:
    from brownzyme._model.geometry.space import Space

MISMATCH = 0.01
"""Of the area in which a shape meets a periodic wall, this share need not come back through the opposite one."""


def with_images(mesh: Mesh, space: "Space", bounds: Shape | None = None) -> Mesh:
    """Return a mesh together with its images through the periodic walls that it passes.

    A formula's mesh has none along an axis on which its `bounds` have cut it off.
    """
    box, near, wraps = space.shape, _near(space), np.array(space.periodic)
    if bounds:
        wraps &= (mesh.low > bounds.low + near) & (mesh.high < bounds.high - near)
    sides = box.high - box.low
    first = np.ceil((box.low + near - mesh.high) / sides) * wraps
    last = np.floor((box.high - near - mesh.low) / sides) * wraps
    what = f"images of {mesh.name} through the periodic walls"
    limits.check(math.prod(last - first + 1), limits.PERIODIC_IMAGES, what, "shorten it, or make those reflect")
    shifts = in_space(list(product(*map(np.arange, first, last + 1))) * sides)
    images = [with_vertices(mesh, mesh.triangles.vertices + shift) for shift in shifts]
    return (combined("union", images) if len(images) > 1 else None) or mesh


def _near(space: "Space") -> float:
    return SINGLE_PRECISION * float(np.abs([space.shape.low, space.shape.high]).max())


def passed_axes(shape: Shape, space: "Space") -> str:
    """Return the periodic axes along which a shape passes one wall, and does not reach the other."""
    box, size = space.shape, space.dimension
    beyond = np.array([box.low - shape.low[:size], shape.high[:size] - box.high])
    return _named((beyond.max(axis=0) > _near(space)) & (beyond.min(axis=0) < -_near(space)) & space.periodic)


def closed_axes(clipped: Mesh, space: "Space") -> str:
    """Return the periodic axes along which a clipped mesh meets one wall, and does not come back through the other."""
    shadows = (clipped.normals * (clipped.areas * clipped.cut)[:, None])[:, : space.dimension]
    unmatched = np.abs(shadows.sum(axis=0)) - MISMATCH * np.abs(shadows).sum(axis=0)
    return _named((unmatched > SINGLE_PRECISION * clipped.areas.sum()) & space.periodic)


def _named(axes: NDArray[np.bool_]) -> str:
    return " and ".join(np.compress(axes, [*"xyz"]))
