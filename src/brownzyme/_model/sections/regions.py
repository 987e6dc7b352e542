"""Reads `[regions]`."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from brownzyme._errors import ModelError, Problems, quote, suggest
from brownzyme._model import limits
from brownzyme._model.expressions.parser import normalise
from brownzyme._model.expressions.scope import Scope
from brownzyme._model.expressions.units import SPEED
from brownzyme._model.geometry.images import Labels
from brownzyme._model.geometry.membranes import Contact
from brownzyme._model.geometry.meshes.booleans import OPERATIONS, combined
from brownzyme._model.geometry.meshes.mesh import Mesh, Patch
from brownzyme._model.geometry.meshes.tessellation import as_mesh
from brownzyme._model.geometry.periodic import passed_axes, with_images
from brownzyme._model.geometry.points import describe_extent
from brownzyme._model.geometry.shapes import Shape, common_volume, spot
from brownzyme._model.geometry.space import Region, Space
from brownzyme._model.sections import fields
from brownzyme._model.sections.images import ImageSpace
from brownzyme._model.sections.meshes import MESH_KEYS, read_group, read_mesh
from brownzyme._model.sections.shapes import (
    ROUND_KEYS,
    read_bounds,
    read_box,
    read_polygon,
    read_round,
    read_where,
    sized,
)

_ANYWHERE = ("label", "where", *OPERATIONS, "between")
_KINDS = {
    2: ("box", "disc", "polygon", *_ANYWHERE),
    3: ("box", "sphere", "capsule", "cylinder", "mesh", "group", *_ANYWHERE),
}
_ALL_KINDS = tuple(dict.fromkeys((*_KINDS[3], *_KINDS[2])))
_SETS_OF_FACES = ("group", "between")
_OF_LABELS = {"union": frozenset.union, "intersection": frozenset.intersection, "difference": frozenset.difference}


class RegionReader:
    """Reads the regions in stages, since some are made of others. `scope` has the dimension of their shapes."""

    def __init__(
        self, entries: object, scope: Scope, is_slice: bool, species: Collection[str], problems: Problems
    ) -> None:
        self.kinds = (*_KINDS[scope.dimension], *("mesh", "group") * is_slice)
        self.scope, self.species, self.problems = scope, species, problems
        self.entries: dict[str, tuple[str, dict[str, Any]]] = {}
        """The kind and the table of each region, after those that it is made of."""
        self.labels: dict[str, Labels] = {}
        self.notes: list[str] = []
        self.image: ImageSpace | None = None
        self.names = fields.table(entries, "regions", problems)
        with problems.at("regions"):
            limits.check(len(self.names), limits.REGIONS, "regions")
            found = {name: one for name, entry in self.names.items() if (one := self._entry(name, entry))}
            parts: dict[str, list[str]] = {
                name: given[kind] if kind in OPERATIONS else [] for name, (kind, given) in found.items()
            }
            try:
                self.entries = {name: found[name] for name in TopologicalSorter(parts).static_order() if name in found}
            except CycleError as error:
                raise ModelError(
                    f"these are made of each other in a circle: {' -> '.join(error.args[1][:10])}"
                ) from None

    def _entry(self, name: str, entry: object) -> tuple[str, dict[str, Any]] | None:
        keys = (*_ALL_KINDS, "bounds", "on", "membrane")
        with self.problems.at(f"regions.{name}"):
            if not name or not name.isprintable():
                raise ModelError("a region's name must be visible text on one line")
            given, allowed = fields.table(entry, f"regions.{name}", self.problems, keys), self.kinds
            kinds = [kind for kind in _ALL_KINDS if kind in given]
            if len(kinds) != 1 or kinds[0] not in allowed:
                listed = f"{', '.join(allowed[:-1])} and {allowed[-1]}"
                raise ModelError(f"{'in a sheet, ' * (self.scope.dimension == 2)}give exactly one of {listed}")
            kind = kinds[0]
            further = {"group": {"on"}, "between": set(), "where": {"bounds", "membrane"}}.get(kind, {"membrane"})
            for key in given.keys() - {kind, *further}:
                raise ModelError(f"a region with {quote(kind)} takes no {quote(key)}; remove that")
            if kind in (*OPERATIONS, "between"):
                self._check_names(kind, given[kind])
            return kind, given
        return None

    def _check_names(self, kind: str, listed: object) -> None:
        if not isinstance(listed, list) or len(listed) < 2 or (kind == "between" and len(listed) > 2):
            raise ModelError(f'expected the names of two{" or more" * (kind != "between")} regions, as in ["a", "b"]')
        for name in map(fields.text, listed):
            if name not in self.names and (kind, name) != ("between", "wall"):
                raise ModelError(f"unknown region {quote(name)}{suggest(name, self.names, 'declare it too')}")

    def read_labels(self, image: ImageSpace | None) -> dict[str, Labels]:
        """Return the regions that consist of labels of the image."""
        self.image = image
        for name, (kind, given) in self.entries.items():
            with self.problems.at(f"regions.{name}"):
                if kind == "label" and image is None:
                    raise ModelError('a label needs an image; give the space shape = "image" and its file')
                if kind == "label" and image:
                    self.labels[name] = image.labels_of(given[kind])
                elif kind in OPERATIONS and self.labels.keys() >= {*given[kind]}:
                    if not (labels := _OF_LABELS[kind](*(self.labels[part] for part in given[kind]))):
                        raise ModelError(f"this {kind} is empty")
                    self.labels[name] = labels
        return self.labels

    def read_volumes(self, space: Space | None, of_labels: Mapping[str, Shape]) -> dict[str, Region]:
        """Return the regions that are no sets of faces. If the space has an error, they are only checked."""
        shapes, regions = dict(of_labels), {}
        for name, (kind, given) in self.entries.items():
            membrane = self._membrane(given["membrane"], f"regions.{name}.membrane") if "membrane" in given else None
            with self.problems.at(f"regions.{name}"):
                if name not in shapes and (shape := self._shape(name, kind, given, space, shapes)):
                    shapes[name] = shape
                if not (space and (shape := shapes.get(name))):
                    continue
                self._note_if_cut(name, shape, space)
                if isinstance(shape, Mesh) and not shape.closed:
                    regions[name] = _obstacle(name, shape, membrane or {})
                    continue
                if shape.dimension != space.dimension:
                    raise ModelError("in a slice, a mesh must be open; draw a closed shape as a polygon")
                if self.image and name not in of_labels:
                    membranes = (one for label, one in of_labels.items() if "membrane" in self.entries[label][1])
                    self.notes += self.image.notes_on(name, shape, dict.fromkeys([space.shape, *membranes]))
                region = Region(name, shape, membrane, labels=self.labels.get(name), bounds=self._bounds(name, space))
                regions[name] = region if region.labels else _fitted(region, space)
        return regions

    def _bounds(self, name: str, space: Space) -> Shape | None:
        kind, given = self.entries[name]
        return read_bounds(given, space.shape, self.scope) if kind == "where" else None

    def _continues(self, name: str, shape: Shape) -> bool:
        """Return whether a region continues through a periodic wall. A box is cut to the space."""
        return "membrane" in self.entries[name][1] and shape.volume > 0 and not shape.is_box

    def _note_if_cut(self, name: str, shape: Shape, space: Space) -> None:
        is_part = any(kind in OPERATIONS and name in given[kind] for kind, given in self.entries.values())
        is_only_part = is_part and "membrane" not in self.entries[name][1]
        if not (is_only_part or self._continues(name, shape)) and (axes := passed_axes(shape, space)):
            self.notes.append(
                f"{quote(name)} reaches beyond the periodic wall of {axes}, and is cut off there. It does not continue "
                "on the other side, so add a part there if it should"
            )

    def _shape(
        self, name: str, kind: str, given: Mapping[str, Any], space: Space | None, known: Mapping[str, Shape]
    ) -> Shape | None:
        scope, problems, place = self.scope, self.problems, f"regions.{name}.{kind}"
        if kind in ROUND_KEYS:
            sizes = fields.table(given[kind], place, problems, ("centre", "center", *ROUND_KEYS[kind]))
            return read_round(kind, sizes, quote(name), place, scope, problems)
        if kind in OPERATIONS:
            return self._combined(name, kind, given[kind], known, space)
        match kind:
            case "box":
                box = read_box(given[kind], scope)
                return self.image.fitted(box) if self.image else box
            case "polygon":
                return read_polygon(given[kind], quote(name), scope)
            case "where" if space:
                return read_where(given, quote(name), space.shape, scope)
            case "mesh":
                mesh = fields.table(given[kind], place, problems, (*MESH_KEYS, "open"), '{ file = "cell.obj" }')
                return sized(read_mesh(mesh, scope)) if mesh else None
        return None

    def _combined(
        self, name: str, operation: str, parts: list[str], known: Mapping[str, Shape], space: Space | None
    ) -> Shape | None:
        for part in (part for part in parts if part in self.entries):
            if self.entries[part][0] in _SETS_OF_FACES or (part in known and not known[part].volume):
                raise ModelError(f"{quote(part)} is a set of faces, and a {operation} is made of volumes")
        if not known.keys() >= {*parts}:
            return None  # after an error in one of them

        def in_full(part: str) -> Mesh:
            mesh = as_mesh(known[part], quote(part))
            continues = space and any(space.periodic) and self._continues(part, known[part])
            return with_images(mesh, space, self._bounds(part, space)) if space and continues else mesh

        if not (mesh := combined(operation, [*map(in_full, parts)])):
            raise ModelError(f"this {operation} is empty")
        return sized(type(mesh).of(quote(name), replace(mesh.triangles, groups={}, cut=None)))

    def _membrane(self, entries: object, place: str) -> dict[str, tuple[float, float]]:
        membrane, problems = {}, self.problems
        for written, value in fields.table(entries, place, problems).items():
            with problems.at(f"{place}.{written}"):
                if (name := normalise(written)) in membrane:
                    raise ModelError("this species is listed twice")
                if name not in self.species:
                    raise ModelError(f"unknown species{suggest(written, self.species, 'declare it under [species]')}")
                if name in self.scope.bound:
                    raise ModelError("it lives on a surface, so it cannot cross a membrane; remove it from this list")
                both = value if isinstance(value, Mapping) else {"in": value, "out": value}
                both = fields.table(both, f"{place}.{written}", problems, ("in", "out"))
                inward, outward = (self.scope.quantity(both.get(way, 0), SPEED) for way in ("in", "out"))
                membrane[name] = (inward, outward)
        return membrane

    def with_sets_of_faces(self, space: Space) -> Space:
        """Return the space with all its regions, in the order in which they were written."""
        regions = dict(space.regions)
        shapes = {name: one.obstacle or (one.membrane is not None and one.shape) for name, one in regions.items()}
        meshes = {name: shape for name, shape in ({"wall": space.shape} | shapes).items() if isinstance(shape, Mesh)}
        for name, (kind, given) in self.entries.items():
            with self.problems.at(f"regions.{name}"):
                if (mesh := name in regions and regions[name].obstacle) and (space.locate_all(mesh.samples) < 0).all():
                    raise ModelError(_outside(mesh, space))
                if kind == "group":
                    if (on := fields.text(given["on"]) if "on" in given else None) not in (None, *meshes):
                        raise ModelError(f"{quote(on)} is neither the wall of a mesh nor a mesh with a membrane")
                    regions[name] = Region(name, read_group(given[kind], meshes if on is None else {on: meshes[on]}))
                elif kind == "between":
                    first, second = sorted(given[kind], key=lambda part: part not in self.names)
                    for part in (part for part in {first, second} & self.names.keys() if part not in space.nesting):
                        raise ModelError(f"{quote(part)} has no membrane; give it membrane = {{}}")
                    if first == second:
                        raise ModelError("it names one region twice")
                    regions[name] = Region(name, Contact.between(space, first, second))
        ordered = {name: regions[name] for name in self.names if name in regions}
        return space if list(ordered) == list(space.regions) else replace(space, regions=ordered)


def _obstacle(name: str, mesh: Mesh, membrane: Mapping[str, tuple[float, float]]) -> Region:
    if any(inward != outward for inward, outward in membrane.values()):
        raise ModelError("an open mesh has no inside, so give one permeability for both directions")
    permeabilities = {species: inward for species, (inward, _) in membrane.items() if inward}
    return Region(name, Patch.of(mesh, mesh.triangles.labels), obstacle=mesh, permeabilities=permeabilities)


def _outside(shape: Shape, space: Space) -> str:
    what = f"{shape.name}, around {spot(shape.centre)} um, " if isinstance(shape, Mesh) else ""
    return f"{what}lies outside the space, which {describe_extent(space)}"


def _fitted(region: Region, space: Space) -> Region:
    """Return the region, checked against the space. A box in a box is cut to it."""
    shape = region.shape
    if not space.shape.overlaps(shape) or not (shape.is_mesh or common_volume([space.shape, shape])):
        raise ModelError(_outside(shape, space))
    if space.shape.is_box and shape.is_box:
        return replace(region, shape=Shape.box(*np.clip([shape.low, shape.high], space.shape.low, space.shape.high)))
    return region
