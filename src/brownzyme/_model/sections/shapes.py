"""Reads the shape of the space or of one region."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from brownzyme._errors import ModelError, Problems
from brownzyme._model import limits
from brownzyme._model.expressions.scope import Scope
from brownzyme._model.expressions.units import LENGTH
from brownzyme._model.geometry.formulas import shape_where
from brownzyme._model.geometry.meshes.outlines import Outline
from brownzyme._model.geometry.meshes.repair import is_tangled
from brownzyme._model.geometry.meshes.tessellation import tube
from brownzyme._model.geometry.shapes import Floats, Point, Shape
from brownzyme._model.sections import fields

_CLEAR = 0.01  # of its width: the margin around a curved space, so that no side of a formula's box grazes its wall
ROUND_KEYS = {
    "sphere": ("radius",),
    "capsule": ("radius", "length", "from", "to"),
    "cylinder": ("radius", "length", "from", "to"),
    "disc": ("radius",),
}


def sized(shape: Shape) -> Shape:
    if not (shape.width > 1e-9 and float(np.abs([shape.low, shape.high]).max()) < 1e7 * min(shape.width, 1e5)):
        raise ModelError("lengths must lie between 1e-9 and 1e12 um, and within a factor of 1e7 of each other")
    return shape


def read_box(given: object, scope: Scope) -> Shape:
    form = f"[{fields.point_form(scope)}, {fields.point_form(scope)}]"
    low, high = (fields.point(corner, scope) for corner in fields.several(given, 2, form))
    if any(a >= b for a, b in zip(low, high, strict=True)):
        raise ModelError("the box's first corner must be below its second on every axis")
    return sized(Shape.box(low, high))


def read_round(
    kind: str, given: Mapping[str, Any], name: str, place: str, scope: Scope, problems: Problems
) -> Shape | None:
    """Return a sphere, a disc, a capsule or a cylinder, or None after an error. A `length` runs along x."""
    has_ends, sizes = "from" in given or "to" in given, {}
    for key in ROUND_KEYS[kind][: 1 if has_ends else 2]:
        with problems.at(f"{place}.{key}"):
            sizes[key] = scope.positive(fields.required(given, key, "2"), LENGTH)
    with problems.at(place):
        if "centre" in given and "center" in given:
            raise ModelError("give 'centre' or 'center', not both")
        if len(sizes) < len(ROUND_KEYS[kind][: 1 if has_ends else 2]):
            return None
        if has_ends:
            return _between_ends(kind, given, name, sizes["radius"], scope)
        centre, radius = (
            fields.point(given.get("centre", given.get("center", [0] * scope.dimension)), scope),
            sizes["radius"],
        )
        core = sizes.get("length", 2 * radius) / 2 - radius * (kind != "cylinder")
        if core < 0:
            raise ModelError("a capsule's length runs from tip to tip, so it must be at least twice the radius")
        if kind == "cylinder":
            return _tube(name, (centre[0] - core, *centre[1:]), (centre[0] + core, *centre[1:]), radius, False)
        return sized(Shape(centre, (core, 0.0, 0.0)[: len(centre)], radius))
    return None


def _between_ends(kind: str, given: Mapping[str, Any], name: str, radius: float, scope: Scope) -> Shape:
    """The ends of a capsule's axis are the centres of its two hemispheres."""
    if given.keys() & {"length", "centre", "center"} or not given.keys() >= {"from", "to"}:
        raise ModelError("give the two ends of its axis as 'from' and 'to', or else give a 'length'")
    start, end = (fields.point(given[key], scope) for key in ("from", "to"))
    if kind == "capsule" and start[1:] == end[1:]:
        return sized(Shape(((start[0] + end[0]) / 2, *start[1:]), (abs(end[0] - start[0]) / 2, 0.0, 0.0), radius))
    return _tube(name, start, end, radius, kind == "capsule")


def _tube(name: str, start: Point, end: Point, radius: float, is_rounded: bool) -> Shape:
    sized(Shape.box(np.minimum(start, end) - radius, np.maximum(start, end) + radius))
    if not (is_rounded or np.linalg.norm(np.subtract(end, start)) > 1e-7 * radius):
        raise ModelError("the two ends of its axis are at one place; move them apart")
    return sized(tube(name, start, end, radius, is_rounded))


def read_polygon(given: object, name: str, scope: Scope) -> Shape:
    """Return the outline of one list of corners, or of several. A polygon within another is a hole in that."""
    is_nested = (
        isinstance(given, list)
        and given
        and all(isinstance(one, list) and one and isinstance(one[0], list) for one in given)
    )
    loops = list[Floats]()
    for corners in given if isinstance(given, list) and is_nested else [given]:
        if not isinstance(corners, list) or len(corners) < 3:
            raise ModelError("a polygon needs three or more corners, as in [[0, 0], [2, 0], [1, 1]]")
        limits.check(len(corners) + sum(map(len, loops)), limits.POINTS, "corners")
        points = np.array([fields.point(corner, scope) for corner in corners])
        loops.append(points := points[(points != np.roll(points, 1, axis=0)).any(axis=1)])
        if len(points) < 3 or not np.ptp(points, axis=0).all():
            raise ModelError("the polygon encloses no area")
    outline = Outline.through(name, *loops)
    if is_tangled(outline):
        raise ModelError("the polygon crosses itself; list its corners in the order in which its outline passes them")
    return sized(outline)


def read_where(given: Mapping[str, Any], name: str, around: Shape | None, scope: Scope) -> Shape:
    """Return the shape in which a formula holds. It is looked for within its `bounds`, or else `around` the space."""
    condition = scope.of_position(fields.required(given, "where", '"x^2 + y^2 + z^2 < 1"'))
    return sized(shape_where(name, condition, read_bounds(given, around, scope)))


def read_bounds(given: Mapping[str, Any], around: Shape | None, scope: Scope) -> Shape:
    if "bounds" in given:
        return read_box(given["bounds"], scope)
    if around is None:
        corners = [[-1] * scope.dimension, [1] * scope.dimension]
        raise ModelError(f"it needs the corners of a box that holds it, as in bounds = {corners}")
    return Shape.box(around.low, around.high).grown(0.0 if around.is_box else _CLEAR * around.width)
