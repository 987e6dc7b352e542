"""The space, its regions, and the compartments that membranes divide it into."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations, product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from brownzyme._errors import ModelError, quote, suggest
from brownzyme._model.geometry.meshes.mesh import Mesh, Patch, where_crossing
from brownzyme._model.geometry.meshes.surface import MeshSurface
from brownzyme._model.geometry.shapes import Point, Shape, common_volume
from brownzyme._model.geometry.surface import FACES, Surface

WALLS = ("periodic", "reflecting", "absorbing")


@dataclass(frozen=True)
class Region:
    name: str
    shape: Shape
    membrane: Mapping[str, tuple[float, float]] | None = None
    """Each crossing species' permeability inwards and outwards. None for a region that is only a place."""
    obstacle: Mesh | None = None
    """An open mesh, of which the shape is all the faces."""


@dataclass(frozen=True)
class Place:
    """The place in which molecules start or a reaction happens. The default is everywhere."""

    inside: str | None = None
    outside: str | None = None
    point: Point | None = None
    on: str | None = None
    """A surface. Areas then take the place of volumes, and are listed under the compartment inside it."""
    barred: tuple[str, ...] = ()
    """Further regions that it lies outside. Each has a membrane, so they only rule out compartments."""

    @property
    def confined(self) -> bool:
        """Return whether it is only a part of the space, or of its surface."""
        return self != Place(on=self.on)

    def onto(self, surface: str | None) -> "Place":
        return replace(self, on=surface)


@dataclass(frozen=True)
class Compartment:
    """The volume that is inside one surface, and outside the membranes directly within it."""

    region: Region | None
    shape: Shape
    parent: int
    children: tuple[int, ...]
    volume: float


@dataclass(frozen=True)
class Space:
    shape: Shape
    walls: tuple[tuple[str, str], ...]
    """The lower and upper wall of each axis. A curved space repeats its one wall."""
    regions: Mapping[str, Region] = field(default_factory=dict)
    absorbing: Patch | None = None
    """The part of a mesh that absorbs, if not all of it does."""

    @property
    def volume(self) -> float:
        return self.shape.volume

    @property
    def dimension(self) -> int:
        return self.shape.dimension

    @property
    def absorbs(self) -> bool:
        return any("absorbing" in pair for pair in self.walls)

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
        return self.shape.is_box and len(self.compartments) == 1 and not self.obstacles

    @property
    def meshes(self) -> list[Mesh]:
        shapes = (self.shape, *(region.obstacle or region.shape for region in self.regions.values()))
        return list(dict.fromkeys(shape for shape in shapes if isinstance(shape, Mesh)))

    @cached_property
    def obstacles(self) -> dict[int, tuple[Mesh, int]]:
        """Return each open mesh and the compartment that holds it, keyed by (the number of compartments + its
        region's)."""
        listed = enumerate(self.regions.values(), start=len(self.compartments))
        return {index: (mesh, self.locate(mesh.outline[0])) for index, one in listed if (mesh := one.obstacle)}

    def bounds_of(self, index: int) -> list[Shape]:
        """Return a compartment's own shape, and all that stands in it."""
        own = self.compartments[index]
        standing = [mesh for mesh, holder in self.obstacles.values() if holder == index]
        return [own.shape, *(self.compartments[child].shape for child in own.children), *standing]

    @cached_property
    def compartments(self) -> tuple[Compartment, ...]:
        """Return the compartments, with the outermost first and each before those that it holds."""
        enclosed = [region for region in self.regions.values() if region.membrane is not None]
        enclosed.sort(key=lambda region: -region.shape.volume)
        for outer, inner in combinations(enclosed, 2):
            if outer.shape.overlaps(inner.shape) and not outer.shape.holds(inner.shape):
                raise ModelError(
                    f"the membranes of {quote(outer.name)} and {quote(inner.name)} overlap"
                    f"{where_crossing(outer.shape, inner.shape)}; "
                    "put one wholly inside the other, or move them apart"
                )
        regions = [None, *enclosed]
        shapes = [self.shape, *(region.shape for region in enclosed)]
        parents = [max((j for j in range(i) if shapes[j].holds(s)), default=-1) for i, s in enumerate(shapes)]
        found = []
        for index, (region, shape, parent) in enumerate(zip(regions, shapes, parents, strict=True)):
            children = tuple(child for child, other in enumerate(parents) if other == index)
            volume = shape.volume - sum(shapes[child].volume for child in children)
            if volume <= 1e-9 * shape.volume:
                raise ModelError(
                    f"membranes leave no room in {quote(region.name) if region else 'the space'}; "
                    "drop one of them, so that its volume is the part outside the others"
                )
            found.append(Compartment(region, shape, parent, children, volume))
        return tuple(found)

    def locate(self, point: ArrayLike) -> int:
        """Return the compartment that holds a point, or -1 outside the space."""
        return int(self._locate(point))

    def _locate(self, points: ArrayLike) -> NDArray[np.int64]:
        found = np.zeros(np.shape(points)[:-1], dtype=np.int64)
        for index, compartment in enumerate(self.compartments[1:], start=1):
            found[compartment.shape.distance(points) < 0] = index
        return np.where(self.shape.distance(points) > self.shape.tolerance, -1, found)

    def volumes(self, place: Place) -> list[float]:
        """Return how much of each compartment lies in `place`."""
        if (key := (place.inside, place.outside, place.on)) not in self._volumes:
            self._volumes[key] = self._measure(place) if place.on is None else self._measure_on(place.on, place)
        volumes = self._volumes[key]
        return (np.array(volumes) * ~self.barred(place)).tolist() if place.barred else list(volumes)

    def barred(self, place: Place) -> NDArray[np.bool_]:
        """Return for each compartment whether a place leaves it out."""
        volumes = [self.volumes(Place(name)) for name in place.barred]
        return np.reshape(volumes, (-1, len(self.compartments))).sum(axis=0) > 0

    @cached_property
    def _volumes(self) -> dict[tuple[str | None, ...], list[float]]:
        return {}

    def _measure(self, place: Place) -> list[float]:
        bounds = [self.regions[place.inside].shape] if place.inside else []

        def within(shape: Shape) -> float:
            cut = common_volume([shape, *bounds, self.regions[place.outside].shape]) if place.outside else 0.0
            return common_volume([shape, *bounds]) - cut

        enclosed = [within(compartment.shape) for compartment in self.compartments]
        own = [enclosed[i] - sum(enclosed[j] for j in c.children) for i, c in enumerate(self.compartments)]
        return [volume if volume > 1e-9 * whole else 0.0 for volume, whole in zip(own, enclosed, strict=True)]

    def _measure_on(self, name: str, place: Place) -> list[float]:
        surface = self.surface(name)

        def within(*names: str | None) -> float:
            """Return the surface's area within those regions.

            A membrane belongs to the compartments on its inner side.
            """
            regions = [self.regions[one] for one in names if one]
            enclosing = [one.name for one in regions if one.membrane is not None]
            held = all(self.volumes(Place(inside=one))[surface.inside] for one in enclosing)
            return held * surface.area_within([one.shape for one in regions if one.membrane is None])

        whole = within(place.inside)
        area = whole - (within(place.inside, place.outside) if place.outside else 0.0)
        return [area * (index == surface.inside and area > 1e-6 * whole) for index in range(len(self.compartments))]

    def surface(self, name: str) -> Surface:
        """Return the wall, one of its faces, or a compartment's membrane."""
        if name not in self._surfaces:
            self._surfaces[name] = self._find_surface(name)
        return self._surfaces[name]

    @cached_property
    def _surfaces(self) -> dict[str, Surface]:
        return {}

    def _find_surface(self, name: str) -> Surface:
        owners = {c.region.name: index for index, c in enumerate(self.compartments) if c.region}
        opened = {list(self.regions)[index - len(self.compartments)]: index for index in self.obstacles}
        known = ["wall", *owners, *opened, *(FACES if self.shape.is_box else ())]
        if self.dimension == 2:
            raise ModelError("a sheet is itself the surface that its molecules live on; remove 'on'")
        if name not in known:
            if name in self.regions and isinstance(self.regions[name].shape, Patch):
                raise ModelError(f"{quote(name)} is a group of faces; name its mesh with 'on', and the group with 'in'")
            if name in self.regions:
                raise ModelError(f"{quote(name)} has no membrane; give it membrane = {{}}, or use 'in' with 'on'")
            raise ModelError(f"unknown surface {quote(name)}{suggest(name, known, 'use ' + ', '.join(known))}")
        if name in opened:
            mesh, holder = self.obstacles[opened[name]]
            return MeshSurface(name, mesh, opened[name], holder, holder)
        owner = owners.get(name, 0)
        compartment = self.compartments[owner]
        faces = [] if owner else self._faces_of_wall(name)
        if isinstance(compartment.shape, Mesh):
            return MeshSurface(
                name, compartment.shape, owner, owner, compartment.parent, absorbing=None if owner else self.absorbing
            )
        if compartment.shape.radius:
            return Surface(name, compartment.shape, owner, owner, compartment.parent)
        parts = [
            (face, inner, outer)
            for face, inner, outer, _ in self._faces(owner)
            if (0 <= outer != inner if owner else face in faces)
        ]
        if not parts:
            raise ModelError(f'the membrane of {quote(name)} lies wholly in the wall; use on = "wall"')
        if len(sides := {part[1:] for part in parts}) > 1:
            remedy = "move the boxes apart" if owner else "name a face that has only one, or move the box off the wall"
            raise ModelError(f"{quote(name)} has several compartments on one side; {remedy}")
        shape, active = compartment.shape, tuple(sorted({face for face, _, _ in parts}))
        flush = np.abs(np.array([shape.low - self.shape.low, shape.high - self.shape.high])) <= self.shape.tolerance
        flush &= self.periodic
        if any(flush[face % 2, face // 2] for face in active):
            raise ModelError(f"the membrane of {quote(name)} lies on a periodic face; move it, or make that reflecting")
        return Surface(name, shape, owner, *sides.pop(), active, tuple(flush.all(axis=0).tolist()))

    def _faces_of_wall(self, name: str) -> list[int]:
        named = range(6) if name == "wall" else [FACES.index(name)]
        faces = [face for face in named if self.walls[face // 2][face % 2] != "periodic"]
        if not faces:
            axes = "the walls" if name == "wall" else f"the walls of {name[0]}"
            raise ModelError(f"{quote(name)} is periodic, so it holds no molecules; make {axes} 'reflecting'")
        reflects = self.absorbing and not self.absorbing.chosen.all()
        if not reflects and any(self.walls[face // 2][face % 2] == "absorbing" for face in faces):
            raise ModelError(
                f"{quote(name)} absorbs, so it holds no molecules; name a reflecting face, "
                "or make it reflect and remove molecules there with a reaction"
            )
        return faces

    def shares(self, place: Place) -> list[float]:
        """Return the share of `place` that falls in each compartment."""
        if place.point is not None:
            holder = self.locate(place.point) if place.on is None else self.surface(place.on).inside
            return [float(index == holder) for index in range(len(self.compartments))]
        volumes = self.volumes(place)
        return [volume / sum(volumes) for volume in volumes]

    def where(self, index: int) -> str:
        """Return the words that name a compartment after a reaction's name, which are none without membranes."""
        region = self.compartments[index].region
        return f" in {region.name}" if region else " outside the membranes" * (len(self.compartments) > 1)

    @cached_property
    def interfaces(self) -> dict[tuple[int, int], float]:
        """Return the area between each two compartments that touch, under both orders."""
        areas: dict[tuple[int, int], float] = defaultdict(float)
        for index, compartment in enumerate(self.compartments[1:], start=1):
            curved = [(0, index, compartment.parent, compartment.shape.area)]
            for _, own, other, area in self._faces(index) if compartment.shape.is_box else curved:
                # Two boxes that share a face each find it: count it from the later one.
                if 0 <= other < index == own:
                    areas[index, other] += area
                    areas[other, index] += area
        return dict(areas)

    def _faces(self, index: int) -> list[tuple[int, int, int, float]]:
        """Return the rectangles of a box's surface, each with its face, the compartments within and beyond, and its
        area."""
        shape = self.compartments[index].shape
        nudge = 100 * self.shape.tolerance
        count = self.dimension
        boxes = np.array([(c.shape.low, c.shape.high) for c in self.compartments if c.shape.is_box])
        pieces: list[tuple[int, int, int, float]] = []
        for face, (axis, side) in enumerate(product(range(count), (-1, 1))):
            level = shape.centre[axis] + side * shape.half[axis]
            beyond = level + side * nudge
            if self.walls[axis][0] == "periodic":
                beyond %= self.shape.high[axis]
            # Only a box that ends in the plane of the face can divide it.
            ending = (np.abs(boxes[:, :, axis, None] - [level, beyond]) <= 2 * nudge).any(axis=(1, 2))
            corners = np.clip(boxes[ending].reshape(-1, count), shape.low, shape.high)
            cuts = [np.unique(corners[:, other]) for other in range(count) if other != axis]
            # Off the centre, where a sphere may touch the face.
            along = (cut[:-1] + off * np.diff(cut) for cut, off in zip(cuts, (0.37, 0.41), strict=False))
            spots = np.stack(np.meshgrid(*along, indexing="ij"), -1)
            inner, outer = self._locate([np.insert(spots, axis, x, axis=-1) for x in (level - side * nudge, beyond)])
            areas = np.prod(np.meshgrid(*map(np.diff, cuts), indexing="ij"), axis=0)
            pieces += [
                (face, int(a), int(b), float(c)) for a, b, c in zip(inner.flat, outer.flat, areas.flat, strict=True)
            ]
        return pieces

    def permeability(self, species: str, source: int, target: int) -> float:
        """Return the permeability in µm/s between two touching compartments. Membranes on each other act in series."""

        def lineage(index: int) -> list[int]:
            return [index, *lineage(self.compartments[index].parent)] if index >= 0 else []

        def membrane(index: int) -> tuple[float, float]:
            region = self.compartments[index].region
            return (region.membrane or {}).get(species, (0.0, 0.0)) if region else (0.0, 0.0)

        up, down = lineage(source), lineage(target)
        steps = [membrane(i)[::-1] for i in up if i not in down] + [membrane(i) for i in down[::-1] if i not in up]
        forward, backward = steps[0]
        for onward, back in steps[1:]:
            leaving = backward + onward
            forward, backward = (forward * onward / leaving, backward * back / leaving) if leaving else (0.0, 0.0)
        return forward
