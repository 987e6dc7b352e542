"""The space, its regions, and the compartments that membranes divide it into."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from brownzyme._errors import ModelError, quote
from brownzyme._model.geometry.shapes import Point, Shape, common_volume

WALLS = ("periodic", "reflecting", "absorbing")


@dataclass(frozen=True)
class Region:
    name: str
    shape: Shape
    membrane: Mapping[str, tuple[float, float]] | None = None
    """Each crossing species' permeability inwards and outwards. None for a region that is only a place."""


@dataclass(frozen=True)
class Place:
    """Where molecules start or a reaction happens. The default is everywhere."""

    inside: str | None = None
    outside: str | None = None
    point: Point | None = None


@dataclass(frozen=True)
class Compartment:
    """What is inside one surface and outside the membranes directly within it."""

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

    @property
    def volume(self) -> float:
        return self.shape.volume

    @property
    def absorbs(self) -> bool:
        return any("absorbing" in pair for pair in self.walls)

    @property
    def periodic(self) -> list[bool]:
        """By axis."""
        return [pair[0] == "periodic" for pair in self.walls]

    @property
    def has_surfaces(self) -> bool:
        """Whether a molecule can meet a wall or a membrane."""
        return len(self.compartments) > 1 or not all(self.periodic)

    @property
    def is_bare_box(self) -> bool:
        """Whether molecules move along each axis on its own, so that a step of any length is exact."""
        return not self.shape.radius and len(self.compartments) == 1

    @cached_property
    def compartments(self) -> tuple[Compartment, ...]:
        """The outermost first, and each before those that it holds."""
        enclosed = [region for region in self.regions.values() if region.membrane is not None]
        enclosed.sort(key=lambda region: -region.shape.volume)
        for outer, inner in combinations(enclosed, 2):
            if outer.shape.overlaps(inner.shape) and not outer.shape.holds(inner.shape):
                raise ModelError(
                    f"the membranes of {quote(outer.name)} and {quote(inner.name)} overlap; "
                    "put one wholly inside the other, or move them apart"
                )
        regions, shapes = [None, *enclosed], [self.shape, *(region.shape for region in enclosed)]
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
        """The compartment that holds a point, or -1 outside the space."""
        return int(self._locate(point))

    def _locate(self, points: ArrayLike) -> NDArray[np.int64]:
        found = np.zeros(np.shape(points)[:-1], dtype=np.int64)
        for index, compartment in enumerate(self.compartments[1:], start=1):
            found[compartment.shape.distance(points) < 0] = index
        return np.where(self.shape.distance(points) > self.shape.tolerance, -1, found)

    def volumes(self, place: Place) -> list[float]:
        """How much of each compartment lies in `place`."""
        if (key := (place.inside, place.outside)) not in self._volumes:
            self._volumes[key] = self._measure(place)
        return list(self._volumes[key])

    @cached_property
    def _volumes(self) -> dict[tuple[str | None, str | None], list[float]]:
        return {}

    def _measure(self, place: Place) -> list[float]:
        bounds = [self.regions[place.inside].shape] if place.inside else []

        def within(shape: Shape) -> float:
            cut = common_volume([shape, *bounds, self.regions[place.outside].shape]) if place.outside else 0.0
            return common_volume([shape, *bounds]) - cut

        enclosed = [within(compartment.shape) for compartment in self.compartments]
        own = [enclosed[i] - sum(enclosed[j] for j in c.children) for i, c in enumerate(self.compartments)]
        return [volume if volume > 1e-9 * whole else 0.0 for volume, whole in zip(own, enclosed, strict=True)]

    def shares(self, place: Place) -> list[float]:
        """The share of `place` that falls in each compartment."""
        if place.point is not None:
            home = self.locate(place.point)
            return [float(index == home) for index in range(len(self.compartments))]
        volumes = self.volumes(place)
        return [volume / sum(volumes) for volume in volumes]

    def where(self, index: int) -> str:
        """Words that place a compartment, to follow a name. Empty without membranes."""
        region = self.compartments[index].region
        return f" in {region.name}" if region else " outside the membranes" * (len(self.compartments) > 1)

    @cached_property
    def interfaces(self) -> dict[tuple[int, int], float]:
        """The area between each two compartments that touch, under both orders."""
        areas: dict[tuple[int, int], float] = defaultdict(float)
        for index, compartment in enumerate(self.compartments[1:], start=1):
            curved = [(compartment.parent, compartment.shape.area)]
            for other, area in curved if compartment.shape.radius else self._faces(index):
                # Two boxes that share a face each find it: count it from the later one.
                if 0 <= other < index:
                    areas[index, other] += area
                    areas[other, index] += area
        return dict(areas)

    def _faces(self, index: int) -> list[tuple[int, float]]:
        """The rectangles that make up a box's own surface, each with the compartment beyond it."""
        shape, nudge = self.compartments[index].shape, 100 * self.shape.tolerance
        boxes = np.array([(c.shape.low, c.shape.high) for c in self.compartments if not c.shape.radius])
        pieces: list[tuple[int, float]] = []
        for axis, side in product(range(3), (-1, 1)):
            level = shape.centre[axis] + side * shape.half[axis]
            beyond = level + side * nudge
            if self.walls[axis][0] == "periodic":
                beyond %= self.shape.high[axis]
            # Only a box that ends in the plane of the face can divide it.
            ending = (np.abs(boxes[:, :, axis, None] - [level, beyond]) <= 2 * nudge).any(axis=(1, 2))
            corners = np.clip(boxes[ending].reshape(-1, 3), shape.low, shape.high)
            u, v = (np.unique(corners[:, other]) for other in range(3) if other != axis)
            # Off the centre, where a sphere may touch the face.
            spots = np.stack(np.meshgrid(u[:-1] + 0.37 * np.diff(u), v[:-1] + 0.41 * np.diff(v), indexing="ij"), -1)
            inner, outer = self._locate([np.insert(spots, axis, x, axis=-1) for x in (level - side * nudge, beyond)])
            own = inner == index
            pieces += zip(outer[own].tolist(), np.outer(np.diff(u), np.diff(v))[own].tolist(), strict=True)
        return pieces

    def permeability(self, species: str, source: int, target: int) -> float:
        """From one compartment to one that it touches. Membranes that lie on each other act in series."""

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
