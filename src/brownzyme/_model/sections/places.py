"""Reads the places in which molecules start, and in which reactions and actions happen."""

from collections.abc import Collection, Mapping
from itertools import product
from typing import Any

import numpy as np

from brownzyme._errors import ModelError, quote, suggest
from brownzyme._model.expressions.scope import Scope
from brownzyme._model.geometry.points import describe_extent
from brownzyme._model.geometry.shapes import Floats, Point, in_space
from brownzyme._model.geometry.space import Place, Space
from brownzyme._model.geometry.surface import Surface
from brownzyme._model.sections import fields

_SNAP = 0.01  # of a surface's width: a point that is this near is moved onto it
_TOUCHING = 1e-6  # of a mesh's width: a point in the volume that is this near is moved so far inside


def read_place(
    given: Mapping[str, Any],
    scope: Scope,
    space: Space | None,
    regions: Collection[str],
    on: str | None = None,
    any_species: bool = False,
) -> Place:
    """Return the place that the keys `in`, `outside` and `at` give, in the volume or `on` a surface.

    The place of an action is for `any_species`, wherever that lives.
    """
    inside = fields.text(given["in"]) if "in" in given else None
    left_out = given.get("outside", [])
    left_out = [*map(fields.text, left_out if isinstance(left_out, list) else [left_out])]
    for name in (inside, *left_out):
        if name is not None and name not in regions:
            raise ModelError(f"unknown region {quote(name)}{suggest(name, regions, 'declare it under [regions]')}")
    outside, barred = _left_out(left_out, space)
    place = Place(inside, outside, on=on, barred=barred)
    if "at" in given:
        if inside is not None or outside is not None:
            raise ModelError("'at' is already a place; remove 'in' and 'outside'")
        written = given["at"] if is_list_of_points(given["at"]) else [given["at"]]
        place = place.at([_point(one, scope, space) for one in written])
    if space and on is not None:
        return onto_surface(place, space, on)
    if space and place.spots:
        place = place.at(off_surfaces(space, in_space(place.spots))[:, : space.dimension].tolist())
        for row in np.flatnonzero(space.locate_all(place.spots) < 0):
            raise ModelError(f"the point {written[row]} lies outside the space, which {describe_extent(space)}")
    if space and not any_species:
        check_has_volume(space, inside)
    elif space and inside and not space.regions[inside].shape.volume:
        return place
    if space and (inside or outside) and not sum(space.volumes(place)):
        raise ModelError("'in' and 'outside' leave no room in the space; change the regions")
    return place


def is_list_of_points(given: object) -> bool:
    return isinstance(given, list) and bool(given) and all(isinstance(one, list) for one in given)


def _point(given: object, scope: Scope, space: Space | None) -> Point:
    """Return a point. In a slice it may have only x and y, and then lies at half the thickness."""
    if isinstance(given, list) and len(given) == 2 and space and space.is_slice:
        given = [*given, space.shape.centre[2]]
    return fields.point(given, scope)


def _left_out(names: list[str], space: Space | None) -> tuple[str | None, tuple[str, ...]]:
    """Return the one region that may be tested by its shape, and the others."""
    plain = [name for name in dict.fromkeys(names) if space and space.regions[name].membrane is None]
    if len(plain) > 1:
        raise ModelError(f"'outside' can list one region without a membrane, not {' and '.join(map(quote, plain[:2]))}")
    ordered = list(dict.fromkeys([*plain, *names]))
    return next(iter(ordered), None), tuple(ordered[1:])


def check_has_volume(space: Space, region: str | None) -> None:
    if region and not space.regions[region].shape.volume:
        raise ModelError(
            f'{quote(region)} is a set of faces, which holds only what is on a surface, as with on = "wall"'
        )


def off_surfaces(space: Space, points: Floats) -> Floats:
    """Return the points with none on a mesh or between boxes, where it would be on neither side.

    A point on a mesh is drawn into its face, away from any edge, and put inside the mesh, or in front of an open one.
    """
    points = points.copy()
    for mesh in space.meshes:
        faces, feet = mesh.tree.nearest(points, gap := _TOUCHING * mesh.width)
        faces, feet, touching = faces[faces >= 0], feet[faces >= 0], faces >= 0
        inwards = mesh.corners[faces].mean(axis=1) - feet
        shares = np.minimum(100 * gap / (np.linalg.norm(inwards, axis=1, keepdims=True) + gap), 1)
        points[touching] = feet + shares * inwards + (-gap if mesh.closed else gap) * mesh.normals[faces]
    points[:, space.dimension :] = 0.0
    # Where a box touches the wall or another box, a point lies in no box, although nothing else is there.
    boxes = [one.shape for one in space.compartments[1:] if one.shape.is_box]
    on_boxes = np.flatnonzero(np.any([np.abs(box.distance(points)) <= space.shape.tolerance for box in boxes], axis=0))
    if on_boxes.size:
        ways = in_space(list(product((-1, 1), repeat=space.dimension)))
        around = points[on_boxes, None] + _TOUCHING * min(box.width for box in boxes) * ways
        holders = space.locate_all(around)
        is_astray = (holders != space.locate_all(points[on_boxes])[:, None]).all(axis=1)
        points[on_boxes[is_astray]] = around[is_astray, holders[is_astray].argmax(axis=1)]
    return points


def onto_surface(place: Place, space: Space, name: str) -> Place:
    """Return the part of a place that lies on a surface."""
    surface, place = space.surface(name), place.onto(name)
    if not place.spots:
        if not sum(space.volumes(place)):
            raise ModelError(f"that place holds no part of {quote(name)}; choose a region that reaches it")
        return place
    return place.at(snapped(surface, np.array(place.spots)).tolist())


def snapped(surface: Surface, points: Floats) -> Floats:
    """Return points that lie on a surface as far as a user can say, put exactly onto it."""
    feet = surface.nearest(points)
    for row in np.flatnonzero(~(np.linalg.norm(feet - points, axis=-1) <= _SNAP * surface.width)):
        given, nearest = ([float(f"{x:.6g}") for x in point[row]] for point in (points, feet))
        raise ModelError(f"the point {given} is not on {quote(surface.name)}; the nearest that is lies at {nearest}")
    return feet


def check_shared_evenly(count: float, place: Place) -> None:
    if place.points and count % len(place.points):
        raise ModelError(
            f"{count:g} molecules cannot be shared evenly among {len(place.points):,} points; give a multiple of that"
        )
