"""Reads `[space]`, and puts the regions into it."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any

from brownzyme._errors import ModelError, Problems
from brownzyme._model.expressions.parser import normalise
from brownzyme._model.expressions.scope import Scope
from brownzyme._model.expressions.units import LENGTH
from brownzyme._model.geometry.arrangement import arranged, as_slice, with_obstacles
from brownzyme._model.geometry.shapes import Shape
from brownzyme._model.geometry.space import Space
from brownzyme._model.sections import fields
from brownzyme._model.sections.images import IMAGE_KEYS, ImageSpace
from brownzyme._model.sections.meshes import MESH_KEYS, read_mesh
from brownzyme._model.sections.packing import image_header
from brownzyme._model.sections.regions import RegionReader
from brownzyme._model.sections.shapes import ROUND_KEYS, read_polygon, read_round, read_where, sized
from brownzyme._model.sections.walls import read_walls, with_absorbing_parts, with_membranes_checked

_SHAPE_KEYS = {
    "box": ("size",),
    **ROUND_KEYS,
    "polygon": ("points",),
    "where": ("where", "bounds"),
    "mesh": MESH_KEYS,
    "image": IMAGE_KEYS,
}
_COMMON_KEYS = ("shape", "walls", "thickness")
_KEYS = tuple(dict.fromkeys([*_COMMON_KEYS, *(key for keys in _SHAPE_KEYS.values() for key in keys)]))


def dimension_of(source: Mapping[str, Any]) -> int:
    """Return 2 for a sheet, and otherwise 3. Faults in the space's form are reported later."""
    given = source["space"] if isinstance(source.get("space"), Mapping) else {}
    return 3 if "thickness" in given else _dimension_of_shape(given)


def _dimension_of_shape(given: Mapping[str, Any]) -> int:
    kind = normalise(given["shape"]).lower() if isinstance(given.get("shape"), str) else ""
    with suppress(ModelError, LookupError, TypeError):
        if kind == "image":
            return len(image_header(given["data"]).shape)
        listed = given["bounds"][0] if kind == "where" else given["size"]
        if isinstance(listed, list) and len(listed) == 2:
            return 2
    return 2 if kind in ("disc", "polygon") else 3


def read_space(source: Mapping[str, Any], scope: Scope, species: Collection[str], problems: Problems) -> Space | None:
    """Return the space with its regions, or None after an error in them."""
    before = len(problems.lines)
    given, kind = fields.table(source.get("space", {}), "space", problems, _KEYS), "box"
    with problems.at("space.shape"):
        kind = fields.choice(given.get("shape", "box"), list(_SHAPE_KEYS))
    if len(problems.lines) > before and "shape" in given and kind == "box" and "size" not in given:
        return None
    for key in sorted(given.keys() - {*_COMMON_KEYS, *_SHAPE_KEYS[kind]}):
        takes = " and ".join(_SHAPE_KEYS[kind][:2])
        problems.add(f"space.{key}", f"a {kind} takes {takes}; remove this or set the shape".replace("a im", "an im"))
    # A slice is drawn in two dimensions, although its molecules move in three.
    scope = copy(scope)
    scope.dimension = _dimension_of_shape(given)
    reader = RegionReader(source.get("regions", {}), scope, "thickness" in given, species, problems)
    image, shape, walls, thickness = None, None, None, 0.0
    of_labels: dict[str, Shape] = {}
    if kind == "image":
        with problems.at("space"):
            image = ImageSpace.read(given, scope)
            shape, of_labels = image.shapes(reader.read_labels(image))
            sized(shape)
    else:
        reader.read_labels(None)
        shape = _shape(kind, given, scope, problems)
    with problems.at("space.walls"):
        stated = given.get("walls", "periodic" if kind == "box" else "reflecting")
        walls = read_walls(stated, kind, scope.dimension, reader.names, problems)
    with problems.at("space.thickness"):
        if "thickness" in given and scope.dimension == 3:
            raise ModelError("only a flat space has a thickness; remove it, or use a shape in two dimensions")
        thickness = scope.positive(given["thickness"], LENGTH) if "thickness" in given else 0.0
        if shape and thickness:
            sized(Shape.box([*shape.low, 0.0], [*shape.high, thickness]))
    space = Space(shape, walls, notes=image.notes if image else ()) if shape and walls else None
    regions = reader.read_volumes(space, of_labels)
    if not space or len(problems.lines) > before:
        return None
    with problems.at("regions"):
        regions = {name: regions[name] for name in reader.names if name in regions}
        obstacles = {name: regions.pop(name) for name in list(regions) if regions[name].obstacle}
        space = arranged(replace(space, notes=(*space.notes, *reader.notes)), regions, image.labels if image else None)
        space = reader.with_sets_of_faces(with_obstacles(as_slice(space, thickness) if thickness else space, obstacles))
    if len(problems.lines) == before:
        with problems.at("space.walls"):
            return with_membranes_checked(with_absorbing_parts(space, stated, kind))
    return None


def _shape(kind: str, given: Mapping[str, Any], scope: Scope, problems: Problems) -> Shape | None:
    if kind in ROUND_KEYS:
        return read_round(kind, given, "the space", "space", scope, problems)
    with problems.at({"box": "space.size", "polygon": "space.points"}.get(kind, "space")):
        if kind == "box":
            size = fields.required(given, "size", "10")
            form = "one length or [x, y, z], or [x, y] for a sheet"
            sides = fields.several(size, scope.dimension, form) if isinstance(size, list) else [size] * 3
            return sized(Shape.box((0.0,) * scope.dimension, [scope.positive(side, LENGTH) for side in sides]))
        if kind == "polygon":
            return read_polygon(fields.required(given, "points", "[[0, 0], [2, 0], [1, 1]]"), "the space", scope)
        return read_where(given, "the space", None, scope) if kind == "where" else sized(read_mesh(given, scope))
    return None
