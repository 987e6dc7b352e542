"""A mesh of triangles as a shape, and a group of its faces as a place."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from brownzyme._model.geometry.meshes.grid import INSIDE, UNKNOWN, Grid
from brownzyme._model.geometry.meshes.polygons import normals_of
from brownzyme._model.geometry.meshes.sampling import scattered
from brownzyme._model.geometry.meshes.topology import components, edges_of, twins
from brownzyme._model.geometry.meshes.tree import ASKEW, Tree, bounds
from brownzyme._model.geometry.shapes import Floats, Integers, Shape, in_space, spot

_SAMPLES = 20_000  # points, that stand for the surface where its distance from another is wanted
_HAIR = 1e-10
CLEAR_OF_SURFACE = 30
"""A point's side of a surface is certain at this many times the distance within which it lies on the surface."""
_FLAT = 0.002  # of a hair. That is what rounding can leave of a face, and less than a ray can slip through


@dataclass(frozen=True)
class Triangles:
    vertices: Floats
    faces: Integers
    """The three vertices of each face. In a mesh they run anticlockwise, seen from outside."""
    labels: Integers
    """A label for each face. Faces with one label are in the same groups."""
    groups: Mapping[str, list[int]]
    """The labels in each."""
    objects: tuple[str, ...] = ()
    """The names of the objects in its file, if several have been read together."""
    cut: NDArray[np.bool_] | None = None
    """Whether each face only closes the mesh where the wall has cut it. Such a face is no part of a membrane."""
    roughness: float = 0.0
    """How far the faces may lie from a smooth shape, if we have made them to stand for one."""

    def with_groups_of_copies(self, originals: Integers) -> "Triangles":
        """Return the triangles with each face in the groups of all its copies. `originals` is as in `Mended`."""
        copies = defaultdict[int, set[int]](set)
        for row in np.flatnonzero(self.labels != self.labels[originals]).tolist():
            copies[originals[row]] |= {int(self.labels[row]), int(self.labels[originals[row]])}
        labels, merged = self.labels.copy(), dict[frozenset[int], int]()
        first_free = int(labels.max()) + 1
        for row, own in copies.items():
            labels[row] = merged.setdefault(frozenset(own), first_free + len(merged))
        groups = {
            name: [*listed, *(label for own, label in merged.items() if not own.isdisjoint(listed))]
            for name, listed in self.groups.items()
        }
        return replace(self, labels=labels, groups=groups)


@dataclass(frozen=True)
class Bounded(Shape):
    """`centre` and `half` are those of the box around it."""

    @property
    def is_box(self) -> bool:
        return False

    @property
    def outer_box(self) -> Shape:
        return Shape(self.centre, self.half)

    def grown(self, by: float) -> Shape:
        """Return its bounding box grown by that distance, or the shape itself if that is 0."""
        return self.outer_box.grown(by) if by else self


@dataclass(frozen=True, kw_only=True)
class Mesh(Bounded):
    """Two are equal if their triangles are. One that is not closed has no volume."""

    DIMENSION: ClassVar[int] = 3

    digest: bytes
    closed: bool
    name: str = field(compare=False)
    triangles: Triangles = field(compare=False, repr=False)
    notes: tuple[str, ...] = field(compare=False)

    @classmethod
    def of(cls, name: str, triangles: Triangles, closed: bool = True, notes: tuple[str, ...] = ()) -> Self:
        used = triangles.vertices[np.bincount(triangles.faces.ravel(), minlength=len(triangles.vertices)) > 0]
        box = Shape.box(used.min(axis=0)[: cls.DIMENSION], used.max(axis=0)[: cls.DIMENSION])
        digest = hashlib.sha256(repr(triangles.groups).encode())
        for part in (triangles.vertices, triangles.faces, triangles.labels):
            digest.update(part.tobytes())
        digest.update(np.flatnonzero(False if triangles.cut is None else triangles.cut).tobytes())
        return cls(
            box.centre, box.half, digest=digest.digest(), closed=closed, name=name, triangles=triangles, notes=notes
        )

    @cached_property
    def corners(self) -> Floats:
        """Return the coordinates by triangle, corner and axis."""
        return self.triangles.vertices[self.triangles.faces]

    @property
    def roughness(self) -> float:
        return self.triangles.roughness

    def roughened(self, roughness: float) -> Self:
        return replace(self, triangles=replace(self.triangles, roughness=roughness))

    @cached_property
    def cut(self) -> NDArray[np.bool_]:
        return np.zeros(len(self.triangles.faces), bool) if self.triangles.cut is None else self.triangles.cut

    @cached_property
    def twins(self) -> Integers:
        return twins(self.triangles.faces)

    @cached_property
    def branches(self) -> bool:
        """Return whether three faces or more share an edge."""
        return not self.closed and bool(edges_of(self.triangles.faces)[2].max() > 2)

    @cached_property
    def tree(self) -> Tree:
        return Tree.around(self.corners)

    @cached_property
    def grid(self) -> Grid:
        return Grid.around(self.tree, self.closed)

    @cached_property
    def normals(self) -> Floats:
        """Return each face's unit normal, or zeros for a face of no area."""
        return normals_of(self.corners) / np.where(self.areas > 0, self.areas, np.inf)[:, None]

    @cached_property
    def areas(self) -> Floats:
        """Return each face's area, or 0 for one that is so thin that its normal is only rounding."""
        areas = np.linalg.norm(normals_of(self.corners), axis=1)
        sides = np.subtract(*bounds(self.corners))
        return np.where(areas > _FLAT * self.hair * np.sqrt(np.einsum("fx,fx->f", sides, sides)), areas, 0.0)

    @cached_property
    def volume(self) -> float:
        return (
            float(np.einsum("fx,fx,f->", self.corners[:, 0] - self.centre, self.normals, self.areas) / 3) * self.closed
        )

    @cached_property
    def parts(self) -> Integers:
        """Return for each face the number of the connected surface that it belongs to."""
        edges = np.flatnonzero(self.twins > np.arange(self.twins.size))
        return components(len(self.areas), edges // 3, self.twins[edges] // 3)[1]

    @cached_property
    def part_volumes(self) -> Floats:
        """Return the volume within each connected surface. That of a cavity is negative."""
        heights = np.einsum("fx,fx->f", self.corners[:, 0] - self.corners[0, 0], self.normals)
        return np.bincount(self.parts, heights * self.areas) / 3 * self.closed

    @property
    def is_body(self) -> NDArray[np.bool_]:
        """Return for each connected surface whether it holds a part of the inside, unlike a cavity or a loose scrap."""
        return self.part_volumes > 1e-12 * self.part_volumes.sum()

    @cached_property
    def typical_part(self) -> "Mesh":
        """Return the separate body of the median size, weighted by volume. A mesh of one body is itself that."""
        if np.count_nonzero(self.is_body) < 2:
            return self
        order = np.argsort(-self.part_volumes)
        sums = np.cumsum(self.part_volumes[order].clip(0))
        return self.only(self.parts == order[np.searchsorted(sums, sums[-1] / 2)])

    def only(self, kept: NDArray[np.bool_]) -> "Mesh":
        """Return the mesh of some whole separate surfaces."""
        triangles = self.triangles
        own = replace(triangles, faces=triangles.faces[kept], labels=triangles.labels[kept], cut=self.cut[kept])
        return Mesh.of(self.name, own, self.closed)

    @property
    def measures(self) -> Floats:
        """Return what each face adds to the `area`."""
        return self.areas

    @cached_property
    def area(self) -> float:
        return float(self.measures.sum())

    @cached_property
    def width(self) -> float:
        """Return the width of a sphere or a cube with as much volume for its area, or of a disc with as much for its
        rim."""
        if self.closed:
            return min(2 * min(self.half), 6 * self.volume / self.area)
        return _width_of(self, np.ones(len(self.areas), bool))

    @cached_property
    def girth(self) -> float:
        if not self.cut.any():
            return self.width
        across = 2 * (self.dimension - 1) * self.volume / (float(self.measures @ ~self.cut) + 1e-300)
        return max(self.width, min(across, 2 * max(self.half)))

    @cached_property
    def length(self) -> float:
        """Return the length of the box whose volume has the same largest second moment."""
        corners = self.corners - self.centre
        volumes = np.einsum("fx,fx,f->f", corners[:, 0], self.normals, self.areas) / 3
        sums = corners.sum(axis=1)
        points = np.concatenate([corners, sums[:, None]], axis=1)
        mean = volumes @ sums / (4 * self.volume)
        moments = (points * volumes[:, None, None]).reshape(-1, 3).T @ points.reshape(-1, 3) / (20 * self.volume)
        return math.sqrt(12 * np.linalg.eigvalsh(moments - np.outer(mean, mean)).max())

    @property
    def hair(self) -> float:
        """Return the distance within which a point lies on the surface. It is far above rounding."""
        return _HAIR * max(2 * max(self.half), 1e-3 * float(np.abs([self.low, self.high]).max()))

    def spread(self, count: int) -> tuple[Floats, Integers]:
        """Return points spread evenly over it, which are always the same, and their triangles."""
        return scattered(self.corners, self.areas, (np.arange(count) + 0.5) / count, np.random.default_rng(0))

    @cached_property
    def samples(self) -> Floats:
        """Return points that stand for its surface: many of its corners, and some between them."""
        return np.vstack([self.corners[:: -(-len(self.corners) // _SAMPLES)].reshape(-1, 3), self.spread(_SAMPLES)[0]])

    def rim(self, chosen: NDArray[np.bool_]) -> Integers:
        """Return the edges, as 3 f + k, at which some faces end."""
        return np.flatnonzero(np.repeat(chosen, 3) & ((self.twins < 0) | ~chosen[self.twins // 3]))

    def ends(self, edges: Integers) -> tuple[Floats, Floats]:
        return self.corners[edges // 3, edges % 3], self.corners[edges // 3, (edges + 1) % 3]

    def nearest(self, points: Floats) -> tuple[Integers, Floats]:
        """Return the nearest triangle to each point, and its foot there."""
        from scipy.spatial import KDTree

        points = in_space(points)
        return self.tree.nearest(points, KDTree(self.samples).query(points)[0] + self.hair)

    def distance(self, points: ArrayLike) -> Floats:
        """Return a signed distance, of which only the sign is exact.

        Outside, it is the distance from the bounding box.
        """
        points = in_space(points)
        flat = points.reshape(-1, 3)
        bound = np.ravel(self.outer_box.distance(points))
        found = np.maximum(bound, 2 * self.tolerance)
        near = np.flatnonzero(bound <= self.hair)
        sides = self.grid.sides_of(flat[near]) if near.size > _SAMPLES else np.full(near.size, UNKNOWN)
        doubtful = near[sides == UNKNOWN]
        found[near[sides == INSIDE]] *= -1
        found[doubtful[self.encloses(flat[doubtful])]] *= -1
        found[doubtful[self.tree.nearest(flat[doubtful], self.hair)[0] >= 0]] = 0.0
        return found.reshape(points.shape[:-1])

    def encloses(self, points: Floats) -> NDArray[np.bool_]:
        """Return whether a ray from each point leaves the mesh more often than it enters."""
        segments, _, leaving = self.tree.hits(points, np.outer(self.high[0] - points[:, 0] + self.half[0], ASKEW))
        return np.bincount(segments, 2.0 * leaving - 1, len(points)) * self.closed > 0

    def crossings(self, *across: Floats) -> tuple[Integers, Floats, Floats]:
        points = np.column_stack([*map(np.ravel, across)])
        lines, places, leaving = self.tree.hits_along_x(self.low[0] - self.half[0], points)
        return lines, places, 1.0 - 2 * leaving

    @property
    def hull(self) -> Floats:
        return self.corners.reshape(-1, 3)

    def margin(self, other: Shape) -> float:
        return _apart(self, other) if self.holds(other) else -math.inf

    def gap(self, other: Shape) -> float:
        return -math.inf if self.overlaps(other) else _apart(self, other)

    def holds(self, other: Shape) -> bool:
        if other == self:
            return True
        if not self.outer_box.holds(Shape.box(other.low, other.high)) or self.crossing(other) is not None:
            return False
        return bool(are_within(self, other).all() and not are_within(other, self).any())

    def overlaps(self, other: Shape) -> bool:
        if other == self or self.outer_box.gap(Shape.box(other.low, other.high)) > 0:
            return other == self
        pairs = (self, other), (other, self)
        nested = any(a.distance(_point_on(b)) < 0 or are_within(a, b).any() for a, b in pairs)
        return bool(nested or self.crossing(other) is not None)

    def touches(self, other: Shape, near: float) -> bool:
        """Return whether the two surfaces cross, or come within a distance of each other."""
        return self.crossing(other) is not None or _apart(self, other) < near

    def crossing(self, other: Shape) -> Floats | None:
        """Return a point at which the two surfaces cross."""
        if other not in self._crossings:
            found = _mesh_crossing(self, other) if isinstance(other, Mesh) else self._solid_crossing(other)
            self._crossings[other] = found
        return self._crossings[other]

    @cached_property
    def _crossings(self) -> dict[Shape, Floats | None]:
        return {}

    def _solid_crossing(self, solid: Shape) -> Floats | None:
        """Return a point at which a solid's surface crosses the mesh, which it does if the mesh has points on both
        sides."""
        core = np.vstack([solid.hull, np.linspace(solid.hull.min(axis=0), solid.hull.max(axis=0), 65)])
        points = np.vstack([in_space(self.hull), self.samples, self.nearest(core)[1]])
        distances = solid.distance(points)
        both = distances.min() < -solid.tolerance and distances.max() > solid.tolerance
        return points[np.abs(distances).argmin()] if both else None


@dataclass(frozen=True, kw_only=True)
class Patch(Bounded):
    """Some of a mesh's faces. It holds the molecules that live on them, and no volume."""

    mesh: Mesh
    labels: tuple[int, ...]

    @classmethod
    def of(cls, mesh: Mesh, labels: ArrayLike) -> "Patch":
        corners = mesh.corners[np.isin(mesh.triangles.labels, labels)]
        box = Shape.box(corners.min(axis=(0, 1)) - mesh.hair, corners.max(axis=(0, 1)) + mesh.hair)
        return cls(box.centre, box.half, mesh=mesh, labels=tuple(np.unique(labels).tolist()))

    @cached_property
    def chosen(self) -> NDArray[np.bool_]:
        return np.isin(self.mesh.triangles.labels, self.labels)

    @property
    def volume(self) -> float:
        return 0.0

    @property
    def area(self) -> float:
        return float(self.mesh.measures @ self.chosen)

    @cached_property
    def width(self) -> float:
        return _width_of(self.mesh, self.chosen)

    def distance(self, points: ArrayLike) -> Floats:
        """Return 0 for a point on it. Any other gets its distance from the bounding box, or at least more than 0."""
        points = np.asarray(points, float)
        faces = self.mesh.tree.nearest(points.reshape(-1, 3), self.mesh.hair)[0].reshape(points.shape[:-1])
        return np.where(
            (faces >= 0) & self.chosen[faces], 0, np.maximum(self.outer_box.distance(points), 2 * self.tolerance)
        )

    def holds(self, other: Shape) -> bool:
        return False

    def overlaps(self, other: Shape) -> bool:
        return False


def _width_of(mesh: Mesh, chosen: NDArray[np.bool_]) -> float:
    area = float(mesh.areas @ chosen)
    rim = np.linalg.norm(np.subtract(*mesh.ends(mesh.rim(chosen))), axis=1).sum()
    return min(2 * math.sqrt(area / math.pi), 4 * area / (float(rim) + 1e-300))


def where_crossing(first: Shape, second: Shape) -> str:
    """Return words that name the meshes among two shapes and a point where they meet, to follow a statement."""
    meshes = [(one, other) for one, other in ((first, second), (second, first)) if isinstance(one, Mesh)]
    if not meshes:
        return ""
    point = meshes[0][0].crossing(meshes[0][1])
    names = " and ".join(mesh.name for mesh, _ in meshes)
    point = _nearest_pair(*meshes[0])[1] if point is None else point
    return f" at {spot(point[: first.dimension])} um ({names})"


def are_within(outer: Shape, inner: Shape) -> NDArray[np.bool_]:
    """Return for each separate surface of a shape whether it lies within another shape, which it does not cross."""
    if not isinstance(inner, Mesh):
        return outer.distance([_point_on(inner)]) < 0
    points = inner.corners[np.unique(inner.parts, return_index=True)[1], 0]
    return outer.distance(points[:, : inner.dimension]) < 0


def _point_on(shape: Shape) -> Floats:
    """Return a point just inside a shape's surface."""
    if isinstance(shape, Mesh):
        face = shape.areas.argmax()
        point = shape.corners[face].T @ [0.31, 0.33, 0.36] - 1e-6 * shape.width * shape.normals[face]
        return np.asarray(point[: shape.dimension])
    return np.array([shape.high[0] - 1e-6 * shape.width, *shape.centre[1:]])


def _mesh_crossing(first: Mesh, second: Mesh) -> Floats | None:
    """Return a point at which an edge of one mesh passes through a triangle of the other, or None."""
    for own, other in ((first, second), (second, first)):
        starts, ends = own.ends(np.flatnonzero(own.twins < np.arange(own.twins.size)))
        starts = starts + own.hair * np.array([0.31, 0.47, 0.83])  # off the other's edges, if both lie on one grid
        segments, times, _ = other.tree.hits(starts, ends - starts)
        if segments.size:
            return np.asarray(starts[segments[0]] + times[0] * (ends - starts)[segments[0]])
    return None


def _apart(mesh: Mesh, other: Shape) -> float:
    return _nearest_pair(mesh, other)[0]


@lru_cache(maxsize=256)
def _nearest_pair(mesh: Mesh, other: Shape) -> tuple[float, Floats]:
    """Return about the least distance between two surfaces that do not cross, and the place."""
    from scipy.spatial import KDTree

    if isinstance(other, Mesh):
        mesh, other = sorted((mesh, other), key=lambda one: one.area)
        points = mesh.samples[:: len(mesh.samples) // 4000]
        points = points[np.argsort(KDTree(other.samples).query(points)[0])[:300]]
        gaps = np.linalg.norm(other.nearest(points)[1] - points, axis=1)
    else:
        points = np.vstack([mesh.samples, mesh.nearest(other.hull)[1]])
        gaps = np.abs(other.distance(points))
    return float(gaps.min()), points[gaps.argmin()]
