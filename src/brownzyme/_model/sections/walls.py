"""Reads what the walls of the space do to molecules."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from brownzyme._errors import ModelError, Problems, quote, suggest
from brownzyme._model.geometry.lengths import wall_within
from brownzyme._model.geometry.meshes.mesh import Mesh, Patch
from brownzyme._model.geometry.sides import NOT_CUT
from brownzyme._model.geometry.space import WALLS, Space
from brownzyme._model.meshfiles.obj import in_full
from brownzyme._model.sections import fields
from brownzyme._model.sections.meshes import read_group

Walls = tuple[tuple[str, str], ...]


def read_walls(given: object, kind: str, dimension: int, regions: Collection[str], problems: Problems) -> Walls:
    """Return the lower and the upper wall of each axis, apart from the regions and the groups that absorb."""
    if not isinstance(given, Mapping):
        wall = fields.choice(given, WALLS)
        if wall == "periodic" and kind != "box":
            raise ModelError(f"{_a(kind)} cannot be periodic; use 'reflecting' or 'absorbing'")
        return ((wall, wall),) * dimension
    axes = ("x", "y", "z")[:dimension]
    if kind != "box" or (given and given.keys().isdisjoint(axes) and given.keys() <= {*regions}):
        if kind not in ("mesh", "image") and not given.keys() <= {*regions}:
            raise ModelError(f"{_a(kind)} has one wall; use 'reflecting' or 'absorbing', or name a region that absorbs")
        return (("reflecting", "reflecting"),) * dimension
    given, walls = fields.table(given, "space.walls", problems, (*axes, *regions)), []
    for axis in axes:
        if axis not in given:
            raise ModelError(f"the walls of {axis} are missing; name all of {', '.join(axes[:-1])} and {axes[-1]}")
        sides = given[axis] if isinstance(given[axis], list) else [given[axis]] * 2
        lower, upper = (fields.choice(side, WALLS) for side in fields.several(sides, 2, "one wall or [lower, upper]"))
        if (lower == "periodic") != (upper == "periodic"):
            raise ModelError(f"only one wall of {axis} is periodic; make both periodic, or neither")
        walls.append((lower, upper))
    return tuple(walls)


def _a(kind: str) -> str:
    return {"image": "an image", "where": "a shape from a formula"}.get(kind, f"a {kind}")


def with_absorbing_parts(space: Space, given: object, kind: str) -> Space:
    """Return the space in which the wall absorbs within the regions, and on the groups of faces, that are named so."""
    axes = "xyz"[: space.dimension - space.is_slice] if kind == "box" else ""
    named = {name: wall for name, wall in given.items() if name not in [*axes]} if isinstance(given, Mapping) else {}
    shape, labels, sinks, walls = space.shape, list[int](), [], [list(pair) for pair in space.walls]
    groups = shape.triangles.groups if isinstance(shape, Mesh) else {}
    sides = [axis + end for axis in "xyz"[: space.dimension] for end in "-+"] if shape.is_box and not axes else []
    for name, wall in named.items():
        absorbs = fields.choice(wall, WALLS[1:]) == "absorbing"
        region = space.regions.get(name)
        if name in sides:
            walls[sides.index(name) // 2][sides.index(name) % 2] = fields.choice(wall, WALLS[1:])
        elif isinstance(shape, Mesh) and groups and (in_full(name, groups) or not region):
            labels += read_group(name, {"wall": shape}).labels * absorbs
        elif region is None:
            raise ModelError(f"unknown region {quote(name)}{suggest(name, [*space.regions, *sides], 'see [regions]')}")
        elif isinstance(region.shape, Patch) and region.shape.mesh == shape:
            labels += region.shape.labels * absorbs
        elif not region.shape.volume or not wall_within(space, region.shape):
            raise ModelError(
                f"{quote(name)} holds no part of a wall that could absorb; choose a region that reaches one"
            )
        elif absorbs:
            sinks.append(name)
    if labels:
        assert isinstance(shape, Mesh)
        space, walls = replace(space, absorbing=Patch.of(shape, labels)), [["absorbing"] * 2] * space.dimension
    stated = tuple((lower, upper) for lower, upper in walls)
    return replace(space, walls=stated, sinks=tuple(sinks)) if sinks or stated != space.walls else space


def with_membranes_checked(space: Space) -> Space:
    """Return the space with a note on each permeable membrane that lies in the wall, since nothing can cross there.

    That is so where a label of an image borders the background, and where a compartment is the whole space.
    """
    notes, absorbs = [], space.walls[0][0] == "absorbing" and not space.absorbing
    for name in space.nesting:
        region = space.regions[name]
        is_permeable, is_whole = any(map(any, (region.membrane or {}).values())), space.members(name).all()
        if not ((region.labels or is_whole) and (is_permeable or absorbs)):
            continue
        pieces = [piece for piece in space.pieces(region.shape) if is_whole or piece.face == NOT_CUT]
        if not (in_wall := sum(piece.area for piece in pieces if piece.outer < 0)):
            continue
        words = f"{in_wall / sum(piece.area for piece in pieces):.0%} of the membrane of {quote(name)} lies in the wall"
        remedy = 'write a reaction such as equation = "A ->" on it, with the permeability as its k'
        remedy += ", or simulate the medium too with background = []" * bool(region.labels)
        if absorbs:
            raise ModelError(f"{words}, which cannot both absorb and be a membrane; let the wall reflect, and {remedy}")
        notes.append(f"{words}, so nothing crosses there. To let molecules leak out, {remedy}")
    return replace(space, notes=(*space.notes, *notes)) if notes else space
