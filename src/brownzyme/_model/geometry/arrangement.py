"""Fits compartments into the space and beside each other, so that none reaches outside and no two overlap.

Boxes, spheres and capsules that need no cutting keep their exact forms. Any other shape that meets the wall or another
membrane is cut as a mesh, so that the two have their common faces at the very same place.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial, reduce
from itertools import combinations

import numpy as np

from brownzyme._errors import ModelError, quote
from brownzyme._model.geometry.compartments import Region
from brownzyme._model.geometry.meshes.booleans import as_wall, combined, inflated, pressed, with_vertices
from brownzyme._model.geometry.meshes.mesh import Mesh, Patch, are_within, where_crossing
from brownzyme._model.geometry.meshes.outlines import Outline
from brownzyme._model.geometry.meshes.tessellation import as_mesh, roughness_as_mesh
from brownzyme._model.geometry.periodic import closed_axes, with_images
from brownzyme._model.geometry.shapes import SINGLE_PRECISION, Shape
from brownzyme._model.geometry.space import Space

OVERLAP = 0.05
"""Two compartments may overlap by this share of the smaller, which is taken to be an error of their reconstruction."""
_OF_WIDTH = 1e-3
"""Surfaces touch if single precision cannot tell their distance from 0, and it is under this share of their widths."""
_NOTICED = 1e-4  # of a volume. A smaller change is not reported
_WALL = ""  # the name of the space among those of the regions


def arranged(space: Space, regions: Mapping[str, Region], labels: frozenset[int] | None = None) -> Space:
    """Return the space with those regions. `labels` are the space's own, if it comes from an image."""
    return _Arrangement(space, regions, labels).result()


class _Arrangement:
    def __init__(self, space: Space, regions: Mapping[str, Region], labels: frozenset[int] | None) -> None:
        enclosed = {name: region for name, region in regions.items() if region.membrane is not None}
        self.space, self.regions = space, regions
        self.shapes = {_WALL: space.shape} | {name: region.shape for name, region in enclosed.items()}
        self.labels = {_WALL: labels} | {name: region.labels for name, region in enclosed.items()}
        self.notes: list[str] = []
        self.clipped: set[str] = set()
        self.meeting: list[tuple[str, str]] = []
        self.inflated = defaultdict[str, float](float)
        """How far each shape may have been moved outwards. A region that bordered it still holds its membrane."""

    def result(self) -> Space:
        self._clip_to_the_wall()
        nesting = self._nesting()
        for name in sorted(nesting, key=lambda name: (len(_lineage(nesting, name)), self.labels[name] is None)):
            self._cut(name, nesting)
        for name in self.inflated:
            mesh = self._mesh(name)
            self.shapes[name] = mesh.roughened(mesh.roughness + self.inflated[name])
        touching = defaultdict[Shape, tuple[Shape, ...]](tuple)
        for pair in (*self.meeting, *((_WALL, name) for name in sorted(self.clipped))):
            for own, other in (pair, pair[::-1]):
                touching[self.shapes[own]] += (self.shapes[other],)
        return replace(
            self.space,
            shape=self.shapes[_WALL],
            regions={name: replace(one, shape=self.shapes.get(name, one.shape)) for name, one in self.regions.items()},
            nesting={name: outer or None for name, outer in nesting.items()},
            touching=dict(touching),
            notes=(*self.space.notes, *self.notes),
        )

    def _mesh(self, name: str) -> Mesh:
        return as_mesh(self.shapes[name], quote(name) if name else "the space")

    def _tolerance(self, *names: str) -> float:
        shapes = [self.shapes[name] for name in names]
        largest = float(np.abs([self.space.shape.low, self.space.shape.high]).max())
        return min(SINGLE_PRECISION * largest, _OF_WIDTH * min(shape.width for shape in shapes))

    def _meet(self, first: str, second: str) -> bool:
        """Return whether two shapes need cutting, which they do unless one lies clear within or outside the other."""
        if self.labels[first] is not None and self.labels[second] is not None:
            return False
        a, b, near = self.shapes[first], self.shapes[second], self._tolerance(first, second)
        if not (a.is_mesh or b.is_mesh):
            return not (a.holds(b) or (first != _WALL and (b.holds(a) or not a.overlaps(b))))
        if first == _WALL and a.is_box:
            return a.margin(b) < near
        if a.roughness or b.roughness:
            near += roughness_as_mesh(a) + roughness_as_mesh(b)
        mesh, other = (a, b) if isinstance(a, Mesh) else (b, a)
        assert isinstance(mesh, Mesh)
        if mesh.outer_box.gap(Shape.box(other.low, other.high)) > near:
            return False
        if mesh.touches(other, near):
            return True
        holds, is_held = are_within(a, b), are_within(b, a)
        return bool(holds.any() and (is_held.any() or not holds.all())) or bool(
            is_held.any() and (first == _WALL or not is_held.all())
        )

    def _clip_to_the_wall(self) -> None:
        """Clip the shapes that meet the wall, and find the pairs that meet each other. All of them are then meshes."""
        while True:
            pairs = combinations(self.shapes, 2)
            self.meeting = [(a, b) for a, b in pairs if not (a == _WALL and b in self.clipped) and self._meet(a, b)]
            solids = {name for pair in self.meeting for name in pair if not self.shapes[name].is_mesh}
            solids -= {_WALL} if self.shapes[_WALL].is_box else set()
            reaching = [second for first, second in self.meeting if first == _WALL]
            if not (solids or reaching):
                return
            self.shapes |= {name: self._mesh(name) for name in solids}
            for name in () if solids else reaching:
                self._clip(name)

    def _clip(self, name: str) -> None:
        whole, bounds = self._mesh(name), self.regions[name].bounds
        mesh = self._within(with_images(whole, self.space, bounds), name, _WALL)
        if mesh is None:
            raise ModelError(f"{quote(name)} lies outside the space; move it")
        if not bounds and (lost := 1 - mesh.volume / whole.volume) > _NOTICED:
            self.notes.append(f"{quote(name)} was clipped to the space, which holds {1 - lost:.1%} of its volume")
        if axes := closed_axes(mesh, self.space):
            self.notes.append(
                f"{quote(name)} ends at the periodic wall of {axes}, where its membrane closes it. To continue it on "
                "the other side, let its shape, and the 'bounds' of any formula, reach beyond that wall"
            )
        self.shapes[name] = mesh
        self.clipped.add(name)

    def _within(self, mesh: Mesh, name: str, outer: str) -> Mesh | None:
        """Return the part of a mesh within a shape. It is first made to overlap whatever it has only touched."""
        around = as_wall(self._mesh(_WALL)) if outer == _WALL else self._mesh(outer)
        found = combined("intersection", [self._grown(pressed(mesh, around, True), name, outer), around])
        return found and self._flush(found)

    def _grown(self, mesh: Mesh, name: str, *others: str) -> Mesh:
        distance = 3 * self._tolerance(name, *others)
        self.inflated[name] += 2 * distance
        return inflated(mesh, distance)

    def _flush(self, mesh: Mesh) -> Mesh:
        """Return the mesh with no rounding error in the vertices that lie on the faces of a box."""
        box, vertices = self.shapes[_WALL], mesh.triangles.vertices.copy()
        own = vertices[:, : box.dimension]
        for corner in (box.low, box.high) if box.is_box else ():
            own[:] = np.where(np.abs(own - corner) <= box.tolerance, corner, own)
        return with_vertices(mesh, vertices)

    def _nesting(self) -> dict[str, str]:
        """Return the smallest region around each, with the largest regions first."""
        names = sorted(self.shapes, key=lambda name: (name != _WALL, -float(f"{self.shapes[name].volume:.9g}")))
        nesting = dict.fromkeys(names[1:], _WALL)
        for outer, inner in combinations(names[1:], 2):
            share = self._share_within(outer, inner)
            if OVERLAP < share < 1 - OVERLAP:
                raise ModelError(self._overlap(outer, inner, share))
            if share > OVERLAP:
                nesting[inner] = outer
        return nesting

    def _share_within(self, outer: str, inner: str) -> float:
        a, b, theirs, own = self.shapes[outer], self.shapes[inner], self.labels[outer], self.labels[inner]
        if own is not None and theirs is not None:
            if not (own <= theirs or own.isdisjoint(theirs)):
                raise ModelError(
                    f"{quote(outer)} and {quote(inner)} both have label {min(own & theirs)}, but neither holds the "
                    "other; give that label to only one of them"
                )
            return float(own <= theirs)
        if not self._are_meeting(outer, inner):
            return float(are_within(a, b).all() if a.is_mesh or b.is_mesh else a.holds(b))
        common = combined("intersection", [self._mesh(inner), self._mesh(outer)])
        share = common.volume / b.volume if common else 0.0
        if own is not None and 1 - OVERLAP <= share < 1 - _NOTICED:
            raise ModelError(
                f"{1 - share:.1%} of {quote(inner)} lies outside {quote(outer)}; make that larger, or use a 'union'"
            )
        return share

    def _are_meeting(self, first: str, second: str) -> bool:
        return (first, second) in self.meeting or (second, first) in self.meeting

    def _overlap(self, outer: str, inner: str, share: float) -> str:
        return (
            f"the membranes of {quote(outer)} and {quote(inner)} overlap"
            f"{where_crossing(self.shapes[outer], self.shapes[inner])}, in {share:.0%} of the smaller; "
            "move them apart, or give the overlap to one by making the other a 'difference' of two regions"
        )

    def _cut(self, name: str, nesting: Mapping[str, str]) -> None:
        """Cut a shape to the one around it, and take from it the neighbours that have their final forms already."""
        met = [other for other in nesting if self._are_meeting(name, other) and name not in _lineage(nesting, other)]
        rank = {one: (self.labels[one] is None, index) for index, one in enumerate(nesting)}
        earlier = [other for other in met if nesting[other] == nesting[name] and rank[other] < rank[name]]
        if self.labels[name] is not None or not (earlier or (met and nesting[name] != _WALL)):
            return
        whole = self._mesh(name)
        is_clear = not (self.shapes[nesting[name]].is_mesh if nesting[name] != _WALL else name in self.clipped)
        mesh = self._grown(whole, name) if is_clear else self._within(whole, name, nesting[name])
        if mesh and earlier:
            mesh = reduce(partial(pressed, is_around=False), map(self._mesh, earlier), mesh)
            mesh = combined("difference", [mesh, *map(self._mesh, earlier)])
        others = " and ".join(map(quote, earlier or [nesting[name]]))
        if mesh is None or mesh.volume < (1 - 2 * OVERLAP) * whole.volume:
            raise ModelError(f"{quote(name)} overlaps {others} in too many places; move it, or use a 'difference'")
        self.shapes[name] = self._flush(mesh)
        if (lost := whole.volume - mesh.volume) > _NOTICED * whole.volume:
            how = f"overlapped {others}, which keeps" if earlier else f"reached outside {others}, and has lost"
            size = f"{lost:.3g} um^{mesh.dimension}, or {lost / whole.volume:.2%} of {quote(name)}"
            self.notes.append(f"{quote(name)} {how} that part. It is {size}")


def _lineage(nesting: Mapping[str, str], name: str) -> list[str]:
    """Return a region and all those around it."""
    return [name, *_lineage(nesting, nesting[name])] if name != _WALL else []


def as_slice(sheet: Space, thickness: float) -> Space:
    """Return the volume that stands on a sheet, from z = 0 to a thickness. Its top and its bottom reflect."""

    def solid(shape: Shape, name: str) -> Shape:
        if shape.is_box:
            return Shape.box([*shape.low, 0.0], [*shape.high, thickness])
        outline = as_mesh(shape, name)
        assert isinstance(outline, Outline) and not isinstance(shape, Patch)
        return Mesh.of(outline.name, outline.prism(0.0, thickness), notes=outline.notes)

    named = {sheet.shape: "the space"} | {region.shape: name for name, region in sheet.regions.items()}
    solids = {shape: solid(shape, name) for shape, name in named.items()}
    return replace(
        sheet,
        shape=solids[sheet.shape],
        walls=(*sheet.walls, ("reflecting", "reflecting")),
        regions={name: replace(region, shape=solids[region.shape]) for name, region in sheet.regions.items()},
        touching={solids[shape]: tuple(map(solids.__getitem__, others)) for shape, others in sheet.touching.items()},
        is_slice=True,
    )


def with_obstacles(space: Space, obstacles: Mapping[str, Region]) -> Space:
    """Return the space with some open meshes, which may cross the wall, the membranes and each other."""
    touching = dict(space.touching)
    for mesh in filter(None, (region.obstacle for region in obstacles.values())):
        shapes = (compartment.shape for compartment in space.compartments)
        near = SINGLE_PRECISION * mesh.width
        met = [
            one for one in shapes if mesh.outer_box.gap(Shape.box(one.low, one.high)) < near and mesh.touches(one, near)
        ]
        if not met and np.ptp(space.locate_all(mesh.corners[np.unique(mesh.parts, return_index=True)[1], 0])):
            met = [compartment.shape for compartment in space.compartments]
        touching |= {mesh: tuple(met)} if met else {}
    return replace(space, regions={**space.regions, **obstacles}, touching=touching) if obstacles else space
