"""Reads `[space]` and `[regions]`."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from brownzyme._errors import ModelError, Problems, quote, suggest
from brownzyme._model import limits
from brownzyme._model.expressions.parser import normalise
from brownzyme._model.expressions.scope import Scope
from brownzyme._model.expressions.units import LENGTH, SPEED
from brownzyme._model.geometry.meshes.mesh import Mesh, Patch, where_crossing
from brownzyme._model.geometry.points import describe_extent
from brownzyme._model.geometry.shapes import Point, Shape, common_volume, spot
from brownzyme._model.geometry.space import WALLS, Region, Space
from brownzyme._model.sections import fields
from brownzyme._model.sections.meshes import MESH_KEYS, read_group, read_mesh

_SHAPE_KEYS = {
    "box": ("size",),
    "sphere": ("radius",),
    "capsule": ("radius", "length"),
    "disc": ("radius",),
    "mesh": MESH_KEYS,
}
_CLEAR = 1e-6  # of a mesh's width: it touches a surface that is nearer


def dimension_of(source: Mapping[str, Any]) -> int:
    """Return 2 for a sheet, and otherwise 3. Faults in the space's form are reported later."""
    given = source["space"] if isinstance(source.get("space"), Mapping) else {}
    disc = isinstance(given.get("shape"), str) and normalise(given["shape"]).lower() == "disc"
    return 2 if disc or (isinstance(given.get("size"), list) and len(given["size"]) == 2) else 3


def read_space(source: Mapping[str, Any], scope: Scope, species: Collection[str], problems: Problems) -> Space | None:
    """Return the space with its regions, or None after an error in them."""
    before = len(problems.lines)
    given = fields.table(
        source.get("space", {}), "space", problems, ("shape", "size", "radius", "length", "walls", *MESH_KEYS)
    )
    kind, shape, walls, origin = "box", None, None, (0.0,) * scope.dimension
    with problems.at("space.shape"):
        kind = fields.choice(given.get("shape", "box"), list(_SHAPE_KEYS))
    if len(problems.lines) > before and "shape" in given and kind == "box" and "size" not in given:
        return None
    for key in sorted(given.keys() - {"shape", "walls", *_SHAPE_KEYS[kind]}):
        problems.add(
            f"space.{key}", f"a {kind} takes {' and '.join(_SHAPE_KEYS[kind][:2])}; remove this or set the shape"
        )
    if kind == "box":
        with problems.at("space.size"):
            size = fields.required(given, "size", "10")
            form = "one length or [x, y, z], or [x, y] for a sheet"
            sides = fields.several(size, scope.dimension, form) if isinstance(size, list) else [size] * 3
            shape = _sized(Shape.box(origin, [scope.positive(side, LENGTH) for side in sides]))
    elif kind == "mesh":
        with problems.at("space"):
            shape = _sized(read_mesh(given, scope))
    else:
        shape = _round_shape(kind, given, origin, "space", scope, problems)
    absorbing = None
    with problems.at("space.walls"):
        stated = given.get("walls", "periodic" if kind == "box" else "reflecting")
        if kind == "mesh" and isinstance(stated, Mapping):
            absorbing = _absorbing(stated, shape) if isinstance(shape, Mesh) else None
            stated = "absorbing" if absorbing else "reflecting"
        walls = _walls(stated, kind, scope, problems)
    space = Space(shape, walls, absorbing=absorbing) if shape and walls else None

    listed, regions = fields.table(source.get("regions", {}), "regions", problems), {}
    groups = {name: entry for name, entry in listed.items() if isinstance(entry, Mapping) and "group" in entry}
    with problems.at("regions"):
        limits.check(len(listed), limits.REGIONS, "regions")
        for name, entry in listed.items():
            with problems.at(f"regions.{name}"):
                if not name or not name.isprintable():
                    raise ModelError("a region's name must be visible text on one line")
                region = None if name in groups else _region(name, entry, scope, species, problems)
                if region and space:
                    regions[name] = _fitted(region, space)
    if space and len(problems.lines) == before:
        regions |= _groups(groups, space, regions, problems)
    if space and len(problems.lines) == before:
        with problems.at("regions"):
            space = replace(space, regions={name: regions[name] for name in listed})
            _check_connected(space)
            _check_clear(space)
            return space
    return None


def _absorbing(walls: Mapping[str, Any], mesh: Mesh) -> Patch | None:
    """Return the groups that are named so. All else reflects."""
    for name in walls:
        read_group(name, {"wall": mesh})
    names = [name for name, wall in walls.items() if fields.choice(wall, WALLS[1:]) == "absorbing"]
    return read_group(names, {"wall": mesh}) if names else None


def _groups(
    entries: Mapping[str, Any], space: Space, regions: Mapping[str, Region], problems: Problems
) -> dict[str, Region]:
    shapes = {name: one.obstacle or (one.membrane is not None and one.shape) for name, one in regions.items()}
    meshes = {name: shape for name, shape in ({"wall": space.shape} | shapes).items() if isinstance(shape, Mesh)}
    found = {}
    for name, entry in entries.items():
        given = fields.table(entry, f"regions.{name}", problems, ("group", "on"))
        with problems.at(f"regions.{name}"):
            if (on := fields.text(given["on"]) if "on" in given else None) not in (None, *meshes):
                raise ModelError(f"{quote(on)} is neither the wall of a mesh nor a mesh with a membrane")
            chosen = meshes if on is None else {on: meshes[on]}
            found[name] = Region(name, read_group(given["group"], chosen))
    return found


def _check_clear(space: Space) -> None:
    """Refuse a mesh that touches another surface. Its faces would belong to both, or could cut a compartment in two."""
    for index in range(len(space.compartments)):
        around, *inner = space.bounds_of(index)
        for first, second in (pair for pair in combinations([around, *inner], 2) if any(one.is_mesh for one in pair)):
            gap = first.margin(second) if first is around else first.gap(second)
            if gap < _CLEAR * min(first.width, second.width):
                raise ModelError(f"a mesh touches another surface{where_crossing(first, second)}; leave a gap")


def _check_connected(space: Space) -> None:
    """Refuse membranes that cut a compartment in two, since its parts would be counted and read as one."""
    for index, compartment in enumerate(space.compartments):
        outer = compartment.shape
        inner = [space.compartments[child].shape for child in compartment.children]
        if not outer.is_box or not any(shape.is_box for shape in inner):
            continue
        from scipy import ndimage

        boxes = np.array([(shape.low, shape.high) for shape in [outer, *inner] if shape.is_box])
        grid = np.round(boxes / (100 * space.shape.tolerance))
        cuts = [np.unique(grid[..., axis], return_inverse=True)[1].reshape(-1, 2) for axis in range(space.dimension)]
        free = np.ones([cut.max() for cut in cuts], dtype=bool)
        for box in range(1, len(boxes)):
            free[tuple(slice(*cut[box]) for cut in cuts)] = False
        labels, parts = ndimage.label(free)
        joined = np.arange(parts + 1)
        for axis in range(space.dimension):
            if space.walls[axis][0] == "periodic" and np.isclose(outer.half[axis], space.shape.half[axis]):
                layers = np.moveaxis(labels, axis, 0)
                for first, last in set(zip(layers[0].flat, layers[-1].flat, strict=True)):
                    if first and last and joined[first] != joined[last]:
                        joined[joined == joined[first]] = joined[last]
                        parts -= 1
        if parts > 1:
            raise ModelError(f"the volume{space.where(index)} is cut into separate parts; give one its own membrane")


def _sized(shape: Shape) -> Shape:
    if not (shape.width > 1e-9 and float(np.abs([shape.low, shape.high]).max()) < 1e7 * min(shape.width, 1e5)):
        raise ModelError("lengths must lie between 1e-9 and 1e12 um, and within a factor of 1e7 of each other")
    return shape


def _round_shape(
    kind: str, given: Mapping[str, Any], centre: Point, place: str, scope: Scope, problems: Problems
) -> Shape | None:
    sizes = {}
    for key in _SHAPE_KEYS[kind]:
        with problems.at(f"{place}.{key}"):
            sizes[key] = scope.positive(fields.required(given, key, "2"), LENGTH)
    if len(sizes) == len(_SHAPE_KEYS[kind]):
        with problems.at(place):
            core = sizes.get("length", 2 * sizes["radius"]) / 2 - sizes["radius"]
            if core < 0:
                raise ModelError("a capsule's length runs from tip to tip, so it must be at least twice the radius")
            return _sized(Shape(centre, (core, 0.0, 0.0)[: len(centre)], sizes["radius"]))
    return None


def _walls(value: object, kind: str, scope: Scope, problems: Problems) -> tuple[tuple[str, str], ...]:
    if not isinstance(value, Mapping):
        wall = fields.choice(value, WALLS)
        if wall == "periodic" and kind != "box":
            raise ModelError(f"a {kind} cannot be periodic; use 'reflecting' or 'absorbing'")
        return ((wall, wall),) * scope.dimension
    if kind != "box":
        raise ModelError(f"a {kind} has one wall; use 'reflecting' or 'absorbing'")
    axes = ("x", "y", "z")[: scope.dimension]
    given, walls = fields.table(value, "space.walls", problems, axes), []
    for axis in axes:
        if axis not in given:
            raise ModelError(f"the walls of {axis} are missing; name all of {', '.join(axes[:-1])} and {axes[-1]}")
        sides = given[axis] if isinstance(given[axis], list) else [given[axis]] * 2
        lower, upper = (fields.choice(side, WALLS) for side in fields.several(sides, 2, "one wall or [lower, upper]"))
        if (lower == "periodic") != (upper == "periodic"):
            raise ModelError(f"only one wall of {axis} is periodic; make both periodic, or neither")
        walls.append((lower, upper))
    return tuple(walls)


def _region(name: str, entry: object, scope: Scope, species: Collection[str], problems: Problems) -> Region | None:
    place, shape = f"regions.{name}", None
    given = fields.table(entry, place, problems, (*_SHAPE_KEYS, "group", "membrane"))
    with problems.at(place):
        kinds = [kind for kind in _SHAPE_KEYS if kind in given]
        if scope.dimension == 2 and kinds not in (["box"], ["disc"]):
            raise ModelError("in a sheet, give exactly one of box and disc")
        if scope.dimension == 3 and (len(kinds) != 1 or kinds == ["disc"]):
            raise ModelError("give exactly one of box, sphere, capsule, mesh and group")
        if kinds == ["box"]:
            form = f"[{fields.point_form(scope)}, {fields.point_form(scope)}]"
            low, high = (fields.point(p, scope) for p in fields.several(given["box"], 2, form))
            if any(a >= b for a, b in zip(low, high, strict=True)):
                raise ModelError("the box's first corner must be below its second on every axis")
            shape = _sized(Shape.box(low, high))
        elif kinds == ["mesh"]:
            mesh = fields.table(given["mesh"], f"{place}.mesh", problems, (*MESH_KEYS, "open"), '{ file = "cell.obj" }')
            shape = _sized(read_mesh(mesh, scope)) if mesh else None
        else:
            inner = f"{place}.{kinds[0]}"
            sizes = fields.table(given[kinds[0]], inner, problems, ("centre", "center", *_SHAPE_KEYS[kinds[0]]))
            if "centre" in sizes and "center" in sizes:
                raise ModelError("give 'centre' or 'center', not both")
            centre = fields.point(sizes.get("centre", sizes.get("center", [0] * scope.dimension)), scope)
            shape = _round_shape(kinds[0], sizes, centre, inner, scope, problems)
    membrane = None
    if "membrane" in given:
        membrane = {}
        for crossing, value in fields.table(given["membrane"], f"{place}.membrane", problems).items():
            inner = f"{place}.membrane.{crossing}"
            with problems.at(inner):
                if normalise(crossing) in membrane:
                    raise ModelError("this species is listed twice")
                if normalise(crossing) not in species:
                    raise ModelError(f"unknown species{suggest(crossing, species, 'declare it under [species]')}")
                if normalise(crossing) in scope.bound:
                    raise ModelError("it lives on a surface, so it cannot cross a membrane; remove it from this list")
                both = value if isinstance(value, Mapping) else {"in": value, "out": value}
                both = fields.table(both, inner, problems, ("in", "out"))
                inward, outward = (scope.quantity(both.get(way, 0), SPEED) for way in ("in", "out"))
                membrane[normalise(crossing)] = (inward, outward)
    if isinstance(shape, Mesh) and not shape.closed:
        if membrane:
            problems.add(f"{place}.membrane", "an open mesh cannot be permeable; close it, or write membrane = {}")
        return Region(name, Patch.of(shape, shape.triangles.labels), obstacle=shape)
    return Region(name, shape, membrane) if shape else None


def _fitted(region: Region, space: Space) -> Region:
    """Return the region, checked against the space. A box in a box is cut to it."""
    shape = region.obstacle or region.shape
    if not space.shape.overlaps(shape) or not (region.obstacle or common_volume([space.shape, shape])):
        what = f"{shape.name}, around {spot(shape.centre)} um, " if isinstance(shape, Mesh) else ""
        raise ModelError(f"{what}lies outside the space, which {describe_extent(space)}")
    if space.shape.is_box and region.shape.is_box:
        low = np.maximum(space.shape.low, region.shape.low)
        high = np.minimum(space.shape.high, region.shape.high)
        region = replace(region, shape=Shape.box(low, high))
    if (region.membrane is not None or region.obstacle) and not space.shape.holds(region.obstacle or region.shape):
        raise ModelError(
            f"its membrane reaches outside the space{where_crossing(space.shape, shape)}; move or shrink it"
        )
    return region
