"""A mesh as a surface that molecules live on."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from brownzyme._model.geometry.meshes.mesh import Mesh, Patch
from brownzyme._model.geometry.meshes.passages import passages
from brownzyme._model.geometry.meshes.sampling import in_box, measured, scattered
from brownzyme._model.geometry.shapes import Floats, Shape
from brownzyme._model.geometry.surface import Surface, Test, lie_within

_UNCURVED = 1e-6  # radians
_THIN = 0.002  # of the area, that may lie on a tighter tube or fold than the steps along it resolve


@dataclass(frozen=True)
class MeshSurface(Surface):
    """An open mesh has the same compartment on both sides."""

    shape: Mesh
    absorbing: Patch | None = None
    """These faces hold no molecules, and nor do those that the wall has cut."""

    @cached_property
    def holding(self) -> NDArray[np.bool_]:
        return holding_faces(self.shape, self.absorbing)

    @cached_property
    def area(self) -> float:
        return float(self.shape.areas[self.holding].sum())

    @property
    def closed(self) -> bool:
        return self.shape.closed and not self.shape.cut.any()

    def curvature(self, inside: bool) -> float:
        return self._bending * (1 if inside else -1)

    @cached_property
    def _bending(self) -> float:
        """Return the sum over the edges of half their length times their angle, for each area."""
        mesh = self.shape
        edges = np.flatnonzero(mesh.twins > np.arange(mesh.twins.size))
        edges = edges[~(mesh.cut[edges // 3] | mesh.cut[mesh.twins[edges] // 3])]
        starts, ends = mesh.ends(edges)
        first = mesh.normals[edges // 3]
        second = mesh.normals[mesh.twins[edges] // 3]
        lengths = np.linalg.norm(ends - starts, axis=1)
        sines = (np.cross(first, second) * (ends - starts)).sum(axis=1)
        cosines = (first * second).sum(axis=1) * lengths
        return float(np.arctan2(sines, cosines + 1e-300) @ lengths / (2 * mesh.areas @ ~mesh.cut))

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
        sound[faces[(mesh.areas == 0) | mesh.cut]] = sound[faces.ravel()[mesh.twins < 0]] = False
        lacking = np.abs(2 * math.pi - np.bincount(faces.ravel(), angles.ravel()))[sound].sum()
        if lacking < _UNCURVED:
            return mesh.girth / 2  # it unfolds onto a plane, however tightly it is folded
        tubes = (passages(self._held, side).narrowest(_THIN) / 2 for side in (True, False))
        return min(math.sqrt(mesh.area / (lacking + 1e-300)), mesh.girth / 2, max(min(tubes), 0.02 * mesh.girth))

    @property
    def unrolled(self) -> tuple[Floats, list[bool]]:
        if self.closed:
            return super().unrolled
        across = max(self.width / 2, min(self.area / (2 * max(self.shape.half)), math.sqrt(self.area)))
        return np.array([self.area / across, across]), [True, True]

    def scatter(self, count: int, random: np.random.Generator) -> Floats:
        return scattered(self.shape.corners, self.shape.areas * self.holding, random.random(count), random)[0]

    def nearest(self, points: ArrayLike) -> Floats:
        return self._held.nearest(np.reshape(points, (-1, 3)).astype(float))[1].reshape(np.shape(points))

    @cached_property
    def _held(self) -> Mesh:
        """Return the mesh without the faces that the wall has cut."""
        mesh, kept = self.shape, ~self.shape.cut
        own = replace(mesh.triangles, faces=mesh.triangles.faces[kept], labels=mesh.triangles.labels[kept], cut=None)
        return mesh if kept.all() else Mesh.of(mesh.name, own, closed=False)

    def area_within(self, shapes: Sequence[Shape], test: Test | None = None) -> float:
        mesh, chosen = self.shape, self.holding.copy()
        for patch in (shape for shape in shapes if isinstance(shape, Patch)):
            chosen &= patch.chosen if patch.mesh == mesh else False
        solids = [shape for shape in shapes if shape.volume and (shape.is_mesh or not shape.holds(mesh))]
        if not (solids or test):
            return float(mesh.areas @ chosen)
        low = np.max([shape.low - shape.tolerance for shape in (mesh, *solids)], axis=0)
        high = np.min([shape.high + shape.tolerance for shape in (mesh, *solids)], axis=0)
        points, areas, _ = measured(in_box(mesh.corners[chosen & (low < high).all()], low, high))
        return float(areas @ lie_within(points, solids, test))

    def lattices(self) -> Iterator[tuple[Floats, Floats]]:
        points, areas, _ = measured(self.shape.corners[self.holding])
        yield areas, points


def holding_faces(mesh: Mesh, absorbing: Patch | None) -> NDArray[np.bool_]:
    """Return the faces of a mesh on which molecules can live."""
    return ~mesh.cut & ~absorbing.chosen if absorbing else ~mesh.cut
