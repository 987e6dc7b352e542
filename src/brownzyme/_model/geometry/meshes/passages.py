"""How narrow the ways beside a mesh are, from rays that leave it at right angles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from brownzyme._model.geometry.meshes.mesh import Mesh, Patch
from brownzyme._model.geometry.meshes.sampling import scattered
from brownzyme._model.geometry.shapes import Floats, Shape

_EVEN, _FACES_PER_PROBE = 2000, 20  # rays that are spread by area. As many again leave triangles of any size
_MARCH = np.geomspace(1e-3, 1, 40)
_ON_AXIS = 0.1  # of a tube's layer, that may lie over more faces than the engine counts
_FULL = 0.9  # of its convex hull
_WEDGE = 3  # times its width: a gap that closes within this distance is a wedge
_AHEAD = 0.7  # the cosine within which another rim lies across a hole

# Each is a substep's rms displacement over the length that it must resolve. `validation/studies/meshes.py` tests them.
_NARROW = 0.075  # the width of a passage
_GAP = 0.2  # sqrt(radius x gap), the length of the strait beside a curved surface
RIM = 0.02  # that of a hole in an open mesh, of the mesh itself, or of an absorbing group
_FINEST = 0.004  # of the mesh's width. A narrower passage is a fold, along which a ray of any length diffuses rightly
TOUCHING = 0.01  # of the radius: a narrower strait carries too little to matter
_OUT_OF_REACH = 2.5  # deviations
_CLASS = 1.5  # the factor between lengths that are told apart


@dataclass(frozen=True)
class Passages:
    points: Floats
    widths: Floats
    """The distance from each point to the wall opposite, or infinity if that is beyond the mesh's own width."""
    contacts: Floats
    """Points at which the wall has cut the mesh, or at which another shape covers it."""

    @cached_property
    def throughways(self) -> Floats:
        """Return the widths, with infinity for those in the wedge beside a contact. No way leads through a wedge."""
        from scipy.spatial import KDTree

        if not len(self.contacts):
            return self.widths
        spacing = np.median(KDTree(self.points[:_EVEN]).query(self.points[:_EVEN], 2)[0][:, 1])
        is_wedge = KDTree(self.contacts).query(self.points)[0] < _WEDGE * self.widths + 2 * spacing
        return np.where(is_wedge, np.inf, self.widths)

    @property
    def by_area(self) -> Floats:
        return self.widths[:_EVEN]

    def narrowest(self, share: float) -> float:
        """Return the width under which that share of the area lies."""
        return float(np.sort(self.by_area)[int(share * _EVEN)])

    def holding(self, depth: float) -> float:
        """Return the width up to which the passages hold as much as a layer of that depth would. Each has two walls."""
        widths = np.sort(self.by_area)
        return float(np.append(widths, np.inf)[np.searchsorted(np.cumsum(widths) / (2 * _EVEN), depth)])

    def cut_from(self, depth: float) -> float:
        """Return the share of a layer of that depth that is lost: behind the wall opposite, or on the axis of a
        tube."""
        lost = np.maximum(1 - self.by_area / (depth + 1e-300), _ON_AXIS * (2 * depth > self.by_area))
        return float(lost.mean())


class Others(NamedTuple):
    """The other shapes that bound the compartment on one side of a mesh."""

    around: Shape | None = None
    within: tuple[Shape, ...] = ()

    @property
    def shapes(self) -> tuple[Shape, ...]:
        return (self.around, *self.within) if self.around else self.within


@lru_cache(maxsize=512)
def passages(mesh: Mesh, inside: bool, others: Others = Others(), with_itself: bool = True) -> Passages:  # noqa: B008
    """Return the passages on one side of a mesh. The `others` may stand opposite too, or may cover a face.

    No ray leaves a face that the wall has cut.
    """
    areas = mesh.areas * ~mesh.cut if not mesh.cut.all() else mesh.areas
    points, faces = scattered(mesh.corners, areas, (np.arange(_EVEN) + 0.5) / _EVEN, np.random.default_rng(0))
    every = np.flatnonzero(areas > 1e-6 * areas.mean())
    every = every[np.random.default_rng(0).permutation(every.size)[: max(_EVEN, every.size // _FACES_PER_PROBE)]]
    points = np.vstack([points, [0.31, 0.33, 0.36] @ mesh.corners[every]])
    points[:, mesh.dimension :] = 0.0
    ways = mesh.normals[np.append(faces, every)] * (-mesh.girth if inside else mesh.girth)
    starts, shares = points + 1e-6 * ways, np.full(len(points), np.inf)
    for shape in (*[mesh] * with_itself, *others.shapes):
        shares = np.minimum(shares, _share_before(shape, starts, ways))
    is_covered = np.zeros(len(points), bool)
    for shape in others.shapes:
        is_covered |= (shape.distance(starts) < 0) != (shape is others.around)
    rim = np.linspace(*mesh.ends(mesh.rim(mesh.cut)), 5).reshape(-1, 3) * (np.arange(3) < mesh.dimension)
    widths = np.where(is_covered, np.inf, (shares + 1e-6) * mesh.girth)
    return Passages(points, widths, np.vstack([points[is_covered], rim]))


@lru_cache(maxsize=16)
def is_plump(mesh: Mesh) -> bool:
    """Return whether it is all but convex, with no neck and no fold. It then mixes as fast as its length allows."""
    from scipy.spatial import ConvexHull

    if mesh.part_volumes.size > 1 or min(passages(mesh, side).widths.min() for side in (True, False)) <= mesh.girth / 2:
        return False
    return bool(mesh.volume > _FULL * ConvexHull(mesh.samples[:, : mesh.dimension] - mesh.centre).volume)


def _share_before(shape: Shape, starts: Floats, steps: Floats) -> Floats:
    shares = np.full(len(starts), np.inf)
    if isinstance(shape, Mesh):
        np.minimum.at(shares, *shape.tree.hits(starts, steps)[:2])
        return shares
    inside = shape.distance(starts) < 0
    for share in _MARCH[::-1]:
        shares[(shape.distance(starts + share * steps) < 0) != inside] = share
    return shares


def _along_rim(patch: Patch) -> tuple[Floats, Floats]:
    """Return points of its rim, and the way out from each."""
    mesh, edges = patch.mesh, patch.mesh.rim(patch.chosen)
    starts, ends = mesh.ends(edges)
    sums = np.append(0, np.cumsum(np.linalg.norm(ends - starts, axis=1)))
    at = np.interp(np.linspace(0, sums[-1], _EVEN, endpoint=False), sums, np.arange(sums.size))
    rows = at.astype(int)
    ways = np.cross(ends - starts, mesh.normals[edges // 3])[rows]
    points = starts[rows] + (at % 1)[:, None] * (ends - starts)[rows]
    return points, ways / (np.linalg.norm(ways, axis=1, keepdims=True) + 1e-300)


def _rim_lengths(patch: Patch) -> tuple[Floats, Floats]:
    points, ways = _along_rim(patch)
    gaps = np.full(len(points), patch.width)
    for other in points[:: _EVEN // 500]:
        apart = np.linalg.norm(other - points, axis=1)
        ahead = ((other - points) * ways).sum(axis=1) > _AHEAD * apart + patch.mesh.hair
        gaps[ahead] = np.minimum(gaps, apart)[ahead]
    return points, RIM * gaps


def strait_length(radius: float, gap: Any) -> Any:
    """Return the longest rms displacement of a substep in the gap between a curved surface and another."""
    return _GAP * np.sqrt(radius * np.maximum(gap, TOUCHING * radius))


@lru_cache(maxsize=128)
def substeps_around(mesh: Mesh, absorbing: Patch | None, others: Others = Others()) -> Floats:  # noqa: B008
    """Return the longest rms displacement of a substep in each cell of the grid, inside the mesh and outside it.

    The `others` bound the compartment outside it.
    """
    edged = absorbing if mesh.closed else Patch.of(mesh, mesh.triangles.labels)
    rims = [_rim_lengths(edged)] if edged and mesh.rim(edged.chosen).size else []
    if rims and others.around:
        # No molecule passes around a rim that lies in the wall.
        rims[0][1][others.around.distance(rims[0][0]) >= -others.around.tolerance] = np.inf
    inner, outer = ((one.points, _NARROW * one.throughways) for one in (passages(mesh, True), passages(mesh, False)))
    gaps = [
        passages(mesh, side, others, False) for side in ((False,) if mesh.closed else (False, True)) if others.shapes
    ]
    straits = [(one.points, strait_length(mesh.girth / 2, one.throughways)) for one in gaps]
    if mesh.closed:
        return np.stack([_graded(mesh, [inner, *rims]), _graded(mesh, [outer, *straits])], -1)
    return np.stack([_graded(mesh, [inner, outer, *rims, *straits])] * 2, -1)


def _graded(mesh: Mesh, spots: Sequence[tuple[Floats, Floats]]) -> Floats:
    """Return the substep in each cell: that of a narrow spot beside it, and elsewhere one that will hardly reach it."""
    grid, substeps = mesh.grid, np.full(mesh.grid.sides.shape, np.inf)
    points, lengths = map(np.concatenate, zip(*spots, strict=True))
    floor = _FINEST * mesh.girth
    classes = np.floor(np.log(np.maximum(lengths, floor) / mesh.girth) / math.log(_CLASS))
    for one in np.unique(classes[np.isfinite(lengths)]):
        reach = (grid.cells_from(points[classes == one]) - 2 * grid.cell) / _OUT_OF_REACH
        substeps = np.minimum(substeps, reach.clip(max(float(np.median(lengths[classes == one])), floor)))
    return substeps
