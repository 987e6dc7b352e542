"""A mesh as a surface that molecules live on."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from brownzyme._model.geometry.meshes.mesh import Mesh, Patch
from brownzyme._model.geometry.meshes.passages import passages
from brownzyme._model.geometry.meshes.sampling import in_box, lattice, scattered
from brownzyme._model.geometry.shapes import Floats, Shape
from brownzyme._model.geometry.surface import Surface

_POINTS = 200_000  # that measure an area
_THIN = 0.002  # of the area, that may lie on a tighter tube or fold than the steps along it resolve


@dataclass(frozen=True)
class MeshSurface(Surface):
    """An open mesh has the same compartment on both sides."""

    shape: Mesh
    absorbing: Patch | None = None
    """The faces that hold no molecules."""

    @cached_property
    def _holding(self) -> NDArray[np.bool_]:
        return ~self.absorbing.chosen if self.absorbing else np.ones(len(self.shape.areas), bool)

    @property
    def area(self) -> float:
        return self.shape.area - (self.absorbing.area if self.absorbing else 0.0)

    @property
    def closed(self) -> bool:
        return self.shape.closed

    def curvature(self, inside: bool) -> float:
        return self._bending * (1 if inside else -1)

    @cached_property
    def _bending(self) -> float:
        """Return the sum over the edges of half their length times their angle, for each area."""
        mesh = self.shape
        edges = np.flatnonzero(mesh.twins > np.arange(mesh.twins.size))
        starts, ends = mesh.ends(edges)
        first = mesh.normals[edges // 3]
        second = mesh.normals[mesh.twins[edges] // 3]
        lengths = np.linalg.norm(ends - starts, axis=1)
        sines = (np.cross(first, second) * (ends - starts)).sum(axis=1)
        cosines = (first * second).sum(axis=1) * lengths
        return float(np.arctan2(sines, cosines + 1e-300) @ lengths / (2 * mesh.area))

    @cached_property
    def tightest(self) -> float:
        """Return its smallest radius of curvature: that of its thinnest tube, or of a sphere with as much angle
        deficit."""
        mesh, faces = self.shape, self.shape.triangles.faces
        onward = mesh.corners[:, [1, 2, 0]] - mesh.corners
        back = mesh.corners[:, [2, 0, 1]] - mesh.corners
        angles = np.arctan2(2 * mesh.areas[:, None], (onward * back).sum(axis=2))
        # The two ends of an edge of no length share their angle, and a rim has no fixed one.
        sound = np.bincount(faces.ravel()) > 0
        sound[faces[mesh.areas == 0]] = sound[faces.ravel()[mesh.twins < 0]] = False
        lacking = np.abs(2 * math.pi - np.bincount(faces.ravel(), angles.ravel()))[sound].sum()
        tubes = (passages(mesh, side).narrowest(_THIN) / 2 for side in (True, False))
        return min(math.sqrt(mesh.area / (lacking + 1e-300)), mesh.width / 2, max(min(tubes), 0.02 * mesh.width))

    @property
    def unrolled(self) -> tuple[Floats, list[bool]]:
        if self.closed:
            return super().unrolled
        across = max(self.width / 2, min(self.area / (2 * max(self.shape.half)), math.sqrt(self.area)))
        return np.array([self.area / across, across]), [True, True]

    def scatter(self, count: int, random: np.random.Generator) -> Floats:
        return scattered(self.shape.corners, self.shape.areas * self._holding, random.random(count), random)[0]

    def nearest(self, points: ArrayLike) -> Floats:
        return self.shape.nearest(np.reshape(points, (-1, 3)).astype(float))[1].reshape(np.shape(points))

    def area_within(self, shapes: Sequence[Shape]) -> float:
        mesh, chosen = self.shape, self._holding.copy()
        for patch in (shape for shape in shapes if isinstance(shape, Patch)):
            chosen &= patch.chosen if patch.mesh == mesh else False
        if not (solids := [shape for shape in shapes if not isinstance(shape, Patch) and not shape.holds(mesh)]):
            return float(mesh.areas @ chosen)
        low = np.max([shape.low - shape.tolerance for shape in solids], axis=0)
        high = np.min([shape.high + shape.tolerance for shape in solids], axis=0)
        points, areas = _measured(in_box(mesh.corners[chosen & (low < high).all()], low, high))
        return float(areas @ np.all([shape.distance(points) <= shape.tolerance for shape in solids], axis=0))

    def lattices(self) -> Iterator[tuple[Floats, Floats]]:
        yield _measured(self.shape.corners[self._holding])[::-1]


def _measured(corners: Floats) -> tuple[Floats, Floats]:
    """Return points on the triangles, and the area that each stands for. A sliver gets points all along its length."""
    first = corners[:, 1] - corners[:, 0]
    second = corners[:, 2] - corners[:, 0]
    area = np.linalg.norm(np.cross(first, second), axis=1).sum()
    length = np.linalg.norm([first, second], axis=2).sum()
    return lattice(corners, max(math.sqrt(area / _POINTS), length / (10 * _POINTS), 1e-300), np.random.default_rng(0))[
        :2
    ]
