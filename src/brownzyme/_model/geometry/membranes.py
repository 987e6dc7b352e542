"""Finds the surface that a name stands for, and the faces that two compartments share."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from brownzyme._errors import ModelError, quote, suggest
from brownzyme._model.geometry.compartments import Pair
from brownzyme._model.geometry.meshes.mesh import Bounded, Mesh
from brownzyme._model.geometry.meshes.surface import MeshSurface, holding_faces
from brownzyme._model.geometry.periodic import MISMATCH
from brownzyme._model.geometry.shapes import FACES, Shape
from brownzyme._model.geometry.sides import NOT_CUT, Piece, pieces_of
from brownzyme._model.geometry.surface import Surface

if TYPE_CHECKING:
    from brownzyme._model.geometry.space import Space


@dataclass(frozen=True, kw_only=True)
class Contact(Bounded):
    """The faces between two regions. It holds the molecules that live on them, and no volume."""

    names: tuple[str, str]
    pairs: frozenset[Pair]
    shared: float
    """Their area."""

    @classmethod
    def between(cls, space: "Space", first: str, second: str) -> "Contact":
        """Return the faces between two regions with a membrane. One may hold the other, or be "wall"."""
        own = space.members(first)
        if second not in space.nesting:
            areas = {pair: area for pair, area in space.surface(second).sides.items() if own[pair[0]]}
        else:
            theirs = space.members(second)
            own, theirs = (own, theirs & ~own) if (theirs & ~own).any() else (own & ~theirs, theirs)
            areas = {(a, b): area for (a, b), area in space.interfaces.items() if own[a] and theirs[b]}
        if not areas:
            raise ModelError(f"{quote(first)} and {quote(second)} share no face; move them so that they touch")
        shapes = [space.regions[name].shape for name in (first, second) if name in space.nesting]
        ends = np.max([shape.low for shape in shapes], axis=0), np.min([shape.high for shape in shapes], axis=0)
        box, pairs = Shape.box(*np.sort(ends, axis=0)), frozenset([*areas, *(pair[::-1] for pair in areas)])
        return cls(box.centre, box.half, names=(first, second), pairs=pairs, shared=sum(areas.values()))

    @property
    def volume(self) -> float:
        return 0.0

    @property
    def area(self) -> float:
        return self.shared

    @property
    def width(self) -> float:
        return width_of_patch(self.shared, self)


def width_of_patch(area: float, around: Shape) -> float:
    """Return the width of a disc with that area, or of a strip that runs all along a shape if that is less."""
    if around.dimension == 2:
        return area
    return min(2 * math.sqrt(area / math.pi), 2 * area / float((around.high - around.low).max()))


def find_surface(space: "Space", name: str) -> Surface:
    opened = [one for one, region in space.regions.items() if region.obstacle]
    known = ["wall", *space.nesting, *opened, *(FACES[: 4 if space.is_slice else 6] if space.shape.is_box else ())]
    if space.dimension == 2:
        raise ModelError(
            "a sheet is itself the surface that its molecules live on, so nothing can live or react on a border in it; "
            "remove 'on' and 'from', or give the space a 'thickness'"
        )
    if name not in known:
        if name in space.regions and not space.regions[name].shape.volume:
            raise ModelError(f"{quote(name)} is a group of faces; name its mesh with 'on', and the group with 'in'")
        if name in space.regions:
            raise ModelError(f"{quote(name)} has no membrane; give it membrane = {{}}, or use 'in' with 'on'")
        raise ModelError(f"unknown surface {quote(name)}{suggest(name, known, 'use ' + ', '.join(known))}")
    if name in opened:
        mesh, holders = space.obstacles[space.row_of(name)]
        sides = _areas(space.pieces(mesh)) if mesh in space.touching else {(holders[0], holders[0]): mesh.area}
        if not (sides := {pair: area for pair, area in sides.items() if pair[0] == pair[1]}):
            raise ModelError(f"{quote(name)} lies wholly in another surface; name that one")
        if (beyond := mesh.area - sum(sides.values())) > 1e-6 * mesh.area:
            sides[-1, -1] = beyond
        return MeshSurface(name, mesh, space.row_of(name), sides)
    return _membrane(space, name) if name in space.nesting else _wall(space, name)


def _areas(pieces: Iterable[Piece]) -> dict[Pair, float]:
    areas = defaultdict[Pair, float](float)
    for piece in pieces:
        areas[piece.inner, piece.outer] += piece.area
    return dict(areas)


def _wall(space: "Space", name: str) -> Surface:
    shape, named = space.shape, range(4 if space.is_slice else 6) if name == "wall" else [FACES.index(name)]
    faces = tuple(face for face in named if space.walls[face // 2][face % 2] != "periodic")
    if not faces:
        axes = "the walls" if name == "wall" else f"the walls of {name[0]}"
        raise ModelError(f"{quote(name)} is periodic, so it holds no molecules; make {axes} 'reflecting'")
    reflects = space.absorbing and not space.absorbing.chosen.all()
    if not reflects and any(space.walls[face // 2][face % 2] == "absorbing" for face in faces):
        raise ModelError(
            f"{quote(name)} absorbs, so it holds no molecules; name a reflecting face, "
            "or make it reflect and remove molecules there with a reaction"
        )
    if isinstance(shape, Mesh):
        sides = _areas(pieces_of(space, shape, holding_faces(shape, space.absorbing)))
        return MeshSurface(name, shape, 0, sides, absorbing=space.absorbing)
    if shape.radius:
        return Surface(name, shape, 0, _areas(space.pieces(shape)))
    sides = _areas(piece for piece in space.pieces(shape) if piece.face in faces)
    return Surface(name, shape, 0, sides, faces, tuple(space.periodic))


def _membrane(space: "Space", name: str) -> Surface:
    shape, members = space.regions[name].shape, space.members(name)
    shapes = [compartment.shape for compartment in space.compartments]
    owner = shapes.index(shape, 1) if shape in shapes[1:] else space.row_of(name)
    pieces = space.pieces(shape)
    beyond = [piece for piece in pieces if piece.outer < 0 or not members[piece.outer]]
    # Of a mesh, all is membrane that the wall has not cut. That includes the faces towards an image's background.
    own = [piece for piece in beyond if (piece.face == NOT_CUT if shape.is_mesh else piece.outer >= 0)]
    if not own:
        raise ModelError(f'the membrane of {quote(name)} lies wholly in the wall; use on = "wall"')
    ends = np.abs(np.array([shape.low - space.shape.low, shape.high - space.shape.high])) <= space.shape.tolerance
    ends &= space.periodic
    in_periodic_wall = [piece for piece in pieces if piece.face != NOT_CUT and ends[piece.face % 2, piece.face // 2]]
    if sum(piece.area * ((piece in beyond) - MISMATCH) for piece in in_periodic_wall) > 0:
        raise ModelError(f"the membrane of {quote(name)} lies on a periodic face; move it, or make that reflecting")
    joined = tuple(ends.all(axis=0).tolist())
    if isinstance(shape, Mesh):
        return MeshSurface(name, shape, owner, _areas(own), joined=joined)
    return Surface(name, shape, owner, _areas(own), tuple(sorted({piece.face for piece in own} - {NOT_CUT})), joined)
