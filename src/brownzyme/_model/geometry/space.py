"""The space, with its regions, its compartments and the surfaces between them."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from brownzyme._model.geometry.compartments import Compartment, Pair, Place, Region, compartments_of
from brownzyme._model.geometry.membranes import Contact, find_surface
from brownzyme._model.geometry.meshes.booleans import inflated
from brownzyme._model.geometry.meshes.mesh import Mesh, Patch
from brownzyme._model.geometry.rough import as_met_by
from brownzyme._model.geometry.shapes import (
    LINES,
    Floats,
    Integers,
    Shape,
    common_volume,
    in_space,
    lines_through,
    stretches,
)
from brownzyme._model.geometry.sides import Piece, pieces_of, sides_at
from brownzyme._model.geometry.surface import Surface

__all__ = ["WALLS", "Place", "Region", "Space"]

WALLS = ("periodic", "reflecting", "absorbing")
_SLIVER = 0.1  # of a region's width or volume. Roughness cannot explain more
_IN_SLICE = 2003  # lines that measure a volume. One layer of them is enough


@dataclass(frozen=True)
class Space:
    """`arrangement.py` gives it regions that fit."""

    shape: Shape
    walls: tuple[tuple[str, str], ...]
    """The lower and upper wall of each axis. A curved space repeats its one wall."""
    regions: Mapping[str, Region] = field(default_factory=dict)
    absorbing: Patch | None = None
    """The part of a mesh that absorbs, if not all of it does."""
    sinks: tuple[str, ...] = ()
    """The regions within which a reflecting wall absorbs."""
    nesting: Mapping[str, str | None] = field(default_factory=dict)
    """The regions with a membrane from the largest on, each with the smallest of them that holds it."""
    touching: Mapping[Shape, tuple[Shape, ...]] = field(default_factory=dict, compare=False)
    """The shapes that each has been cut to fit, or that have been cut to fit it."""
    is_slice: bool = False
    """Whether it stands for a flat space of some thickness. Its top and its bottom are then no part of the wall."""
    notes: tuple[str, ...] = field(default=(), compare=False)

    @property
    def volume(self) -> float:
        return self.shape.volume

    @property
    def dimension(self) -> int:
        return self.shape.dimension

    @property
    def absorbs(self) -> bool:
        return bool(self.sinks) or any("absorbing" in pair for pair in self.walls)

    @property
    def periodic(self) -> list[bool]:
        """Return whether each axis is periodic."""
        return [pair[0] == "periodic" for pair in self.walls]

    @property
    def has_surfaces(self) -> bool:
        """Return whether a molecule can meet a wall or a membrane."""
        return len(self.compartments) > 1 or bool(self.obstacles) or not all(self.periodic)

    @property
    def is_bare_box(self) -> bool:
        """Return whether molecules move along each axis on its own, so that a step of any length is exact."""
        return self.shape.is_box and len(self.compartments) == 1 and not (self.obstacles or self.sinks)

    @cached_property
    def meshes(self) -> list[Mesh]:
        shapes = (self.shape, *(region.obstacle or region.shape for region in self.regions.values()))
        return list(dict.fromkeys(shape for shape in shapes if isinstance(shape, Mesh)))

    @cached_property
    def has_shared_faces(self) -> bool:
        """Return whether a mesh may have faces at the same place as another shape's."""
        return bool(self.touching) or self.is_slice or any(region.labels for region in self.regions.values())

    @property
    def is_divided(self) -> bool:
        """Return whether it has membranes or open meshes, or is itself in several parts."""
        return len(self.compartments) > 1 or bool(self.obstacles) or self.parts_of(0) > 1

    def parts_of(self, index: int) -> int:
        """Return the number of separate parts of a compartment's own shape."""
        shape = self.compartments[index].shape
        return int(np.count_nonzero(shape.is_body)) if isinstance(shape, Mesh) else 1

    def row_of(self, region: str) -> int:
        """Return a region's number among all the shapes, of which those of the compartments come first."""
        return len(self.compartments) + list(self.regions).index(region)

    @cached_property
    def obstacles(self) -> dict[int, tuple[Mesh, list[int]]]:
        """Return each open mesh and the compartments that it may stand in, keyed by the `row_of` its region."""

        def holders(mesh: Mesh) -> list[int]:
            if any(other != self.shape for other in self.touching.get(mesh, ())):
                return list(range(len(self.compartments)))
            return [int(self.locate_all(mesh.samples[:: len(mesh.samples) // 500]).max(initial=0))]

        listed = enumerate(self.regions.values(), start=len(self.compartments))
        return {index: (mesh, holders(mesh)) for index, one in listed if (mesh := one.obstacle)}

    def bounds_of(self, index: int) -> list[Shape]:
        """Return a compartment's own shape, and all that stands in it."""
        own = self.compartments[index]
        standing = [mesh for mesh, holders in self.obstacles.values() if index in holders]
        return [own.shape, *(self.compartments[child].shape for child in own.children), *standing]

    @cached_property
    def compartments(self) -> tuple[Compartment, ...]:
        return compartments_of(self.shape, self.regions, self.nesting)

    def members(self, region: str | None) -> NDArray[np.bool_]:
        """Return for each compartment whether a region with a membrane holds it."""
        return np.array([region in compartment.regions for compartment in self.compartments])

    def locate(self, point: ArrayLike) -> int:
        """Return the compartment that holds a point, or -1 outside the space."""
        return int(self.locate_all(point))

    def locate_all(self, points: ArrayLike, among_meshes: bool = True) -> Integers:
        """Return the compartment of each point. Those that are meshes may be left out."""
        found = np.zeros(np.shape(points)[:-1], dtype=np.int64)
        for index, compartment in enumerate(self.compartments[1:], start=1):
            if among_meshes or not compartment.shape.is_mesh:
                found[compartment.shape.distance(points) < 0] = index
        return np.where(self.shape.distance(points) <= self.shape.tolerance, found, -1)

    def wrapped(self, points: Floats) -> Floats:
        """Return the points, with those beyond a periodic wall brought back through it."""
        low, sides = in_space(self.shape.low), in_space(self.shape.high - self.shape.low)
        return points - np.floor((points - low) / np.where(in_space(self.periodic), sides, np.inf)) * sides

    def volumes(self, place: Place) -> list[float]:
        """Return how much of each compartment lies in `place`."""
        if (key := (place.inside, place.outside, place.on, place.barred, place.sides)) not in self._volumes:
            self._volumes[key] = self._measure(place) if place.on is None else self._measure_on(place.on, place)
        return list(self._volumes[key])

    @cached_property
    def _volumes(self) -> dict[tuple[object, ...], list[float]]:
        return {}

    def barred(self, place: Place) -> NDArray[np.bool_]:
        """Return for each compartment whether a place's regions leave it out altogether."""
        found = ~self.members(place.inside) if place.inside in self.nesting else np.zeros(len(self.compartments), bool)
        for name in filter(self.nesting.__contains__, (place.outside, *place.barred)):
            found |= self.members(name)
        return found | self._grazed(place.inside) if place.on is None and self.is_plain(place.inside) else found

    def _grazed(self, region: str | None) -> NDArray[np.bool_]:
        """Return the compartments that a region reaches into only by the roughness of a mesh."""
        if region not in self._grazes:
            shape, found = self.regions[region or ""].shape, np.zeros(len(self.compartments), bool)
            reach = shape.roughness + max(one.shape.roughness for one in self.compartments)
            if 0 < reach < _SLIVER * shape.width and shape.volume and self.compartments[1:]:
                volumes = self._volumes_within([shape])
                if (found := (volumes > 0) & (volumes < _SLIVER * volumes.sum())).any():
                    core = inflated(shape, -reach) if isinstance(shape, Mesh) else shape.grown(-reach)
                    found &= self._volumes_within([core]) <= _SLIVER * volumes
            self._grazes[region] = found
        return self._grazes[region]

    @cached_property
    def _grazes(self) -> dict[str | None, NDArray[np.bool_]]:
        return {}

    def is_plain(self, region: str | None) -> bool:
        """Return whether a region is known by its shape, and not by compartments."""
        return region is not None and region not in self.nesting and not isinstance(self.regions[region].shape, Contact)

    def sides_in(self, place: Place) -> frozenset[Pair] | None:
        """Return the parts of its surface that a place's compartments leave it, or None if they leave it all.

        A membrane belongs to the compartments on its inner side.
        """
        every, barred = self.surface(place.on or "").sides, self.barred(place)
        found = {pair for pair in every if not barred[pair[0]] and pair in (place.sides or every)}
        for name, is_wanted in ((place.inside, True), (place.outside, False)):
            if name and isinstance(contact := self.regions[name].shape, Contact):
                found = {pair for pair in found if (pair in contact.pairs) == is_wanted}
        return None if len(found) == len(every) else frozenset(found)

    def have_sides(self, surface: str, sides: frozenset[Pair], points: Floats) -> NDArray[np.bool_]:
        """Return whether each of some points on a surface has one of those pairs of compartments on its sides."""
        table = np.zeros((len(self.compartments) + 1,) * 2, bool)
        for pair in sides:
            table[pair] = True
        return table[sides_at(self, self.surface(surface).shape, points)] if sides else np.zeros(len(points), bool)

    def _plain_shapes(self, *regions: str | None) -> list[Shape]:
        return [self.regions[name].shape for name in regions if name and self.is_plain(name)]

    def _measure(self, place: Place) -> list[float]:
        if place.inside and not self.regions[place.inside].shape.volume:
            return [0.0] * len(self.compartments)
        whole = own = self._volumes_within(self._plain_shapes(place.inside))
        if self.is_plain(place.outside):
            own = whole - self._volumes_within(self._plain_shapes(place.inside, place.outside))
        return np.where((own > 1e-9 * whole) & ~self.barred(place), own, 0.0).tolist()

    def _volumes_within(self, shapes: list[Shape]) -> Floats:
        """Return the volume of each compartment that lies within all of some shapes."""
        if not shapes:
            return np.array([compartment.volume for compartment in self.compartments])
        if self.has_shared_faces and all(shape.volume for shape in shapes):
            return self._along_lines(shapes)
        enclosed = np.array([common_volume([compartment.shape, *shapes]) for compartment in self.compartments])
        own = enclosed - [enclosed[list(compartment.children)].sum() for compartment in self.compartments]
        return np.where(own > 1e-9 * enclosed, own, 0.0)

    def _along_lines(self, shapes: list[Shape]) -> Floats:
        """Measure those volumes along one set of lines, on which faces at the same place leave nothing between them."""
        count = len(self.compartments)
        low = np.max([shape.low for shape in (self.shape, *shapes)], axis=0)
        high = np.min([shape.high for shape in (self.shape, *shapes)], axis=0)
        if (high <= low).any():
            return np.zeros(count)
        every = [*(compartment.shape for compartment in self.compartments), *shapes]
        across = lines_through(low, high, LINES[self.dimension])
        if self.is_slice:
            rows = lines_through(low[:2], high[:2], _IN_SLICE)[0]
            across = [rows, np.full(rows.size, 0.371 * high[2])]  # a height at which no edges meet
        lengths, crossed, turns = stretches(every, *across)
        holder = np.zeros(lengths.size, np.int64)
        for index in range(len(every)):
            is_within = np.cumsum(turns * (crossed == index)) > 0
            if index < count:
                holder[is_within] = index + 1
            else:
                lengths = lengths * is_within
        outside, *volumes = np.bincount(holder, lengths, count + 1) * math.prod((high - low)[1:])
        found = np.where(np.array(volumes) > 1e-9 * sum(volumes), volumes, 0.0)
        # The volume of one shape that lies wholly in the space is known exactly.
        is_whole = len(shapes) == 1 and np.allclose([low, high], [shapes[0].low, shapes[0].high], 1e-9, 0)
        return found * shapes[0].volume / found.sum() if is_whole and outside < 1e-9 * found.sum() else found

    def _measure_on(self, name: str, place: Place) -> list[float]:
        surface, sides = self.surface(name), self.sides_in(place)

        def within(*regions: str | None) -> float:
            shapes = [as_met_by(surface.shape, shape) for shape in self._plain_shapes(*regions)]
            if sides is None:
                return surface.area_within(shapes)
            if shapes and sides:
                return surface.area_within(shapes, lambda points: self.have_sides(name, sides, points))
            return sum(surface.sides[pair] for pair in sides)

        whole = within(place.inside)
        area = whole - (within(place.inside, place.outside) if self.is_plain(place.outside) else 0.0)
        return [area * (index == surface.inside and area > 1e-6 * whole) for index in range(len(self.compartments))]

    def surface(self, name: str) -> Surface:
        """Return the wall, one of its faces, or a compartment's membrane."""
        if name not in self._surfaces:
            self._surfaces[name] = find_surface(self, name)
        return self._surfaces[name]

    @cached_property
    def _surfaces(self) -> dict[str, Surface]:
        return {}

    def pieces(self, shape: Shape) -> list[Piece]:
        """Return the parts of the wall or of a membrane, each with the compartments on its two sides."""
        if shape not in self._pieces:
            self._pieces[shape] = pieces_of(self, shape)
        return self._pieces[shape]

    @cached_property
    def _pieces(self) -> dict[Shape, list[Piece]]:
        return {}

    def shares(self, place: Place) -> list[float]:
        """Return the share of `place` that falls in each compartment."""
        if place.spots:
            holders = self.locate_all(place.spots) if place.on is None else [self.surface(place.on).inside]
            return (np.bincount(holders, minlength=len(self.compartments)) / len(holders)).tolist()
        volumes = self.volumes(place)
        return [volume / sum(volumes) for volume in volumes]

    def where(self, index: int) -> str:
        """Return the words that name a compartment after a reaction's name, which are none without membranes."""
        name = self.compartments[index].name
        return f" in {name}" if name else " outside the membranes" * (len(self.compartments) > 1)

    @cached_property
    def interfaces(self) -> dict[Pair, float]:
        """Return the area between each two compartments that touch, under both orders."""
        areas: dict[Pair, float] = defaultdict(float)
        for index, compartment in enumerate(self.compartments[1:], start=1):
            for _, own, other, area in self.pieces(compartment.shape):
                # Two compartments that share a face may each find it: count it from the later one.
                if 0 <= other < index == own:
                    areas[index, other] += area
                    areas[other, index] += area
        return dict(areas)

    def permeability(self, species: str, source: int, target: int) -> float:
        """Return the permeability in µm/s between two touching compartments. Membranes on each other act in series."""

        def membrane(name: str) -> tuple[float, float]:
            return (self.regions[name].membrane or {}).get(species, (0.0, 0.0))

        left, entered = (self.compartments[index].regions for index in (source, target))
        steps = [membrane(name)[::-1] for name in left[::-1] if name not in entered]
        steps += [membrane(name) for name in entered if name not in left]
        forward, backward = steps[0]
        for onward, back in steps[1:]:
            leaving = backward + onward
            forward, backward = (forward * onward / leaving, backward * back / leaving) if leaving else (0.0, 0.0)
        return forward
