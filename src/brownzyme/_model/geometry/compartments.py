"""Regions, the places that they describe, and the compartments that membranes divide the space into."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from brownzyme._model.geometry.meshes.mesh import Mesh
from brownzyme._model.geometry.shapes import Point, Shape

Pair = tuple[int, int]
"""The compartments on the inner and the outer side of a part of a surface. Outside the space lies -1."""
_EMPTY = 1e-9  # of a shape's volume


@dataclass(frozen=True)
class Region:
    name: str
    shape: Shape
    membrane: Mapping[str, tuple[float, float]] | None = None
    """Each crossing species' permeability inwards and outwards. None for a region that is only a place."""
    obstacle: Mesh | None = None
    """An open mesh, of which the shape is all the faces."""
    permeabilities: Mapping[str, float] = field(default_factory=dict)
    """Those of an open mesh, for both directions."""
    labels: frozenset[int] | None = None
    """The labels of the space's image that it consists of."""
    bounds: Shape | None = None
    """The box in which its formula was traced."""


@dataclass(frozen=True)
class Place:
    """The place in which molecules start or a reaction happens. The default is everywhere."""

    inside: str | None = None
    outside: str | None = None
    point: Point | None = None
    on: str | None = None
    """A surface. Areas then take the place of volumes, and are listed under the surface's main inner compartment."""
    barred: tuple[str, ...] = ()
    """Further regions that it lies outside. Each has a membrane, so they only rule out compartments."""
    sides: frozenset[Pair] | None = None
    """The parts of the surface that it is confined to, by the compartments on their two sides."""
    points: tuple[Point, ...] = ()
    """Two or more points that share its molecules evenly, in place of the one `point`."""

    @property
    def spots(self) -> tuple[Point, ...]:
        """Return its point or its points, if it has any."""
        return self.points if self.point is None else (self.point,)

    def at(self, spots: Sequence[Sequence[float]]) -> "Place":
        listed = tuple(map(tuple, spots))
        return (
            replace(self, point=listed[0], points=()) if len(listed) == 1 else replace(self, point=None, points=listed)
        )

    @property
    def confined(self) -> bool:
        """Return whether it is only a part of the space, or of its surface."""
        return self != Place(on=self.on)

    def onto(self, surface: str | None) -> "Place":
        return replace(self, on=surface)


@dataclass(frozen=True)
class Compartment:
    """A volume that no membrane divides. It may be in many parts, and may touch any other compartment and the wall.

    It lies within its shape, and outside the shapes of its children. Its molecules can meet only those surfaces.
    """

    regions: tuple[str, ...]
    """The regions with a membrane that hold it, from the outermost to its own."""
    shape: Shape
    parent: int
    children: tuple[int, ...]
    volume: float

    @property
    def name(self) -> str | None:
        return self.regions[-1] if self.regions else None


def compartments_of(
    whole: Shape, regions: Mapping[str, Region], nesting: Mapping[str, str | None]
) -> tuple[Compartment, ...]:
    """Return the compartments, each before those within its shape. `nesting` has the region around each membrane.

    Where the membranes within a shape fill it, the first of them takes the place of the empty compartment.
    """
    shapes = {None: whole} | {name: regions[name].shape for name in nesting}
    within = {outer: [name for name in nesting if nesting[name] == outer] for outer in shapes}
    own, volumes = {outer: outer for outer in shapes}, {}
    for outer in (outer for outer in shapes if outer in own):
        shape = shapes[outer]
        while (volume := shape.volume - sum(shapes[name].volume for name in within[outer])) <= _EMPTY * shape.volume:
            first, *others = within[outer]
            within[outer], own[outer] = [*others, *within[first]], own.pop(first)
        volumes[outer] = volume

    def lineage(name: str | None) -> tuple[str, ...]:
        return () if name is None else (*lineage(nesting[name]), name)

    index = {outer: number for number, outer in enumerate(own)}
    parents = {name: index[outer] for outer in own for name in within[outer]}
    return tuple(
        Compartment(
            lineage(own[outer]),
            shapes[outer],
            parents.get(outer or "", -1),
            tuple(sorted(index[name] for name in within[outer])),
            volumes[outer],
        )
        for outer in own
    )
