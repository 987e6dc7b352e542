"""Decides which points of a surface lie in a region, when a mesh approximates the one or the other.

If their true boundaries coincide, the mesh lies now a little inside the other shape and now a little outside it. So a
point of the surface counts as being in the region if a short step along the surface's normal leads into it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from brownzyme._model.geometry.meshes.mesh import Bounded
from brownzyme._model.geometry.shapes import Floats, Shape
from brownzyme._model.geometry.sides import normals_at


def as_met_by(surface: Shape, region: Shape) -> Shape:
    """Return the shape that tells which points of a surface lie in a region."""
    if not (region.volume and (reach := surface.roughness + region.roughness)):
        return region
    box = Shape.box(region.low - reach, region.high + reach)
    return _Reached(box.centre, box.half, region=region, surface=surface, reach=reach)


@dataclass(frozen=True, kw_only=True)
class _Reached(Bounded):
    region: Shape
    surface: Shape
    reach: float

    @property
    def volume(self) -> float:
        return self.region.volume

    def holds(self, other: Shape) -> bool:
        return False

    def distance(self, points: ArrayLike) -> Floats:
        flat = np.reshape(points, (-1, 3))
        found = np.array(self.region.distance(flat))
        rows = np.flatnonzero((found > 0) & (found <= self.reach))
        steps = self.reach * normals_at(self.surface, flat[rows])
        is_reached = np.minimum(*(self.region.distance(flat[rows] + way * steps) for way in (-1, 1))) < 0
        found[rows[is_reached]] = 0.0
        return found.reshape(np.shape(points)[:-1])
