"""What planning asks of a space's surfaces. Planning gets lengths and factors from here, and never a kind of shape."""

import math
from functools import lru_cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.membranes import width_of_patch
from brownzyme._model.geometry.meshes.grid import INSIDE
from brownzyme._model.geometry.meshes.mesh import Mesh, Patch
from brownzyme._model.geometry.meshes.passages import (
    RIM,
    TOUCHING,
    Others,
    Passages,
    is_plump,
    passages,
    strait_length,
    substeps_around,
)
from brownzyme._model.geometry.meshes.surface import MeshSurface
from brownzyme._model.geometry.meshes.tessellation import as_mesh, roughness_as_mesh
from brownzyme._model.geometry.rough import as_met_by
from brownzyme._model.geometry.shapes import Shape
from brownzyme._model.geometry.sides import sides_at
from brownzyme._model.geometry.space import Space
from brownzyme._model.geometry.surface import Surface

# Each is a substep's rms displacement over the length that it must resolve. `validation/studies/motion.py` tests them.
_CURVED = 0.2  # the radius of a surface
_EDGE = 0.03  # the narrowest slit or wall at a box's edge
_ABSORBING = 0.075  # the width, beside an absorbing wall
_ON_SPHERE, _CORNER = 0.25, 0.15  # a sphere's radius, and a capsule's or a box's width, for a molecule that lives on it
_OVER_FACES = 0.12  # a mesh's tightest radius. A geodesic spreads too fast by a sixth of the square of this
_LAYER = 0.05  # of the width, for the depth of a layer beside a surface
_OCTANT, _CURVED_WALL = 2, 1.5
"""How much a sphere must grow to keep its volume: 8^(1/3) in a box's corner, and a bound for that beside a curve."""
_CRUMPLED = 1.4  # the same for a disc on a mesh. A box's corner needs 1.15
_NARROWS, _OF_VOLUME = 4, 0.01
"""A mesh counts as no wider than so many times the passages that hold this share of its volume."""
_ON_MEMBRANE = 4000  # points
_ALONG_WALL = 100_000  # points that measure a part of a sheet's outline
_CUT_OFF = 0.002  # of a layer's area, that may lie in a fold which is thinner than the layer


def corner_factor(space: Space, on_a_wall: bool) -> float:
    """Return the factor by which a sphere's radius grows in the tightest corner. Each wall can halve its volume."""
    if len(space.bounds_of(0)) > 1 or on_a_wall or space.shape.is_mesh:
        return _OCTANT
    return _CURVED_WALL if space.shape.radius else _OCTANT ** (1 - sum(space.periodic) / space.dimension)


def hemisphere_factor(space: Space, radius: float) -> float:
    """Return the same for a hemisphere on a surface. Inside a sphere of radius R it keeps 1 - 3r / 8R of its volume."""
    if len(space.bounds_of(0)) > 1 or space.shape.is_mesh:
        return _OCTANT ** (2 / 3)
    if space.shape.radius:
        return 1 / (1 - min(radius / space.shape.radius, 1.0) / 4)
    return _OCTANT ** ((2 - sum(space.periodic)) / 3)


def disc_factor(surface: Surface) -> float:
    """Return the same for a disc on a surface. A free edge can halve its area, and a box's corner leaves 3/4 of it."""
    if surface.closed:
        return _CRUMPLED if surface.shape.is_mesh else math.sqrt(4 / 3) if surface.faces else 1.0
    return _OCTANT ** (sum(surface.unrolled[1]) / 2)


def _passages(space: Space, mesh: Mesh, index: int) -> Passages:
    """Return the distances from a mesh into a compartment that it bounds. A periodic wall ends a passage too."""
    return passages(mesh, mesh == space.compartments[index].shape, _others(space, mesh, index))


def _others(space: Space, mesh: Mesh, index: int) -> Others:
    around, *within = space.bounds_of(index)
    return Others(None if around == mesh else around, tuple(shape for shape in within if shape != mesh))


def _passages_at(space: Space, surface: Surface, index: int) -> list[Passages]:
    """Return the distances from a mesh. For a neighbour's membrane, return those from the compartment's own walls."""
    bounds = space.bounds_of(index) if surface.shape.is_mesh else []
    shapes = [surface.shape] if surface.shape in bounds else bounds
    return [_passages(space, shape, index) for shape in shapes if isinstance(shape, Mesh)]


def area_around(space: Space, index: int) -> float:
    """Return the area of all the surfaces that a compartment's molecules can meet, with the periodic walls."""
    if not space.has_shared_faces:
        return sum(shape.area for shape in space.bounds_of(index))
    own = sum(piece.area for piece in space.pieces(space.compartments[index].shape) if piece.inner == index)
    within = (
        piece for child in space.compartments[index].children for piece in space.pieces(space.compartments[child].shape)
    )
    standing = sum(mesh.area for mesh, holders in space.obstacles.values() if index in holders)
    return own + sum(piece.area for piece in within if piece.outer == index) + standing


def wall_within(space: Space, shape: Shape) -> float:
    """Return the area of wall within a shape, apart from the periodic walls. In a sheet it is a length."""
    whole = space.shape
    faces = tuple(face for face in range(2 * (space.dimension - space.is_slice)) if not space.periodic[face // 2])
    if space.dimension == 3:
        wall = MeshSurface("wall", whole, 0, {}) if isinstance(whole, Mesh) else Surface("wall", whole, 0, {}, faces)
        return wall.area_within([as_met_by(whole, shape)])
    outline = as_mesh(whole, "the space")
    points, rows = outline.spread(_ALONG_WALL)
    is_wall = ~(np.abs(outline.normals[rows, :2]) > 0.5)[:, space.periodic].any(axis=1)
    steps = (roughness_as_mesh(whole) + shape.roughness) * outline.normals[rows]
    distances = np.min([shape.distance((points + way * steps)[:, :2]) for way in (-1, 0, 1)], axis=0)
    return float(whole.area * np.mean(is_wall & (distances <= shape.tolerance)))


def width_of(space: Space, index: int) -> float:
    """Return the width of a compartment, in µm, into which a reaction radius must fit."""
    own = space.compartments[index]
    meshes = [shape for shape in space.bounds_of(index) if isinstance(shape, Mesh)]
    narrows = [_passages(space, mesh, index).holding(_OF_VOLUME * own.volume / mesh.area) for mesh in meshes]
    return min([own.shape.width, *(_NARROWS * one for one in narrows)])


def lengths_beside(space: Space, surface: Surface, index: int) -> tuple[float, float]:
    """Return the width of the compartment on one side of a surface, and the depth of a layer that nothing cuts into."""
    compartment = space.compartments[index]
    area = area_around(space, index)
    across = surface.width if len(surface.faces) == 1 else surface.shape.width
    width = min(across, width_of(space, index), 6 * compartment.volume / area)
    if surface.shape.is_mesh:
        return width, min(
            [_LAYER * width, *(one.narrowest(_CUT_OFF) / 3 for one in _passages_at(space, surface, index))]
        )
    gaps = [gap for shape in space.bounds_of(index)[1:] for gap in _gaps(space, index, shape)]
    gaps = [max(gap, TOUCHING * width) if surface.shape.radius else gap for gap in gaps]
    return width, min([_LAYER * width, *(gap / 2 for gap in gaps if gap > 1e-6 * width)])


def width_at_membrane(space: Space, index: int) -> float:
    """Return the width of a compartment, within which a step that enters it meets none of its other surfaces."""
    compartment, bounds = space.compartments[index], space.bounds_of(index)
    gaps = [gap for shape in bounds[1:] if shape.is_box for gap in _gaps(space, index, shape)]
    thickness = 6 * compartment.volume / area_around(space, index) if bounds[1:] else math.inf
    return min([bounds[0].width, thickness, *(3 * gap for gap in gaps if gap > 1e-6 * bounds[0].width)])


def cut_off(space: Space, surface: Surface, index: int, depth: float) -> float:
    """Return the share of a layer of that depth that a mesh's folds hide."""
    return max((one.cut_from(depth) for one in _passages_at(space, surface, index)), default=0.0)


def surface_substep_length(space: Space, surface: Surface) -> float:
    """Return the longest rms displacement of a substep along a surface.

    Planes unfold exactly and need no limit, and so do the outlines of a slice unless they branch.
    """
    if isinstance(surface, MeshSurface):
        is_upright = not surface.shape.normals[surface.holding, 2].any()
        is_exact = space.is_slice and is_upright and (surface.shape.closed or _is_strip(space, surface.shape))
        return math.inf if is_exact else _OVER_FACES * surface.tightest
    if surface.shape.radius:
        return (_CORNER if surface.shape.half[0] else _ON_SPHERE) * surface.shape.radius
    return _CORNER * surface.width if len({face // 2 for face in surface.faces}) == 3 else math.inf


def _is_strip(space: Space, mesh: Mesh) -> bool:
    """Return whether an open mesh runs from the bottom of a slice to its top, and never branches."""
    heights = np.unique(mesh.corners[..., 2]).tolist()
    return heights == [0, space.shape.high[2]] and not mesh.branches


def patch_area(surface: Surface, radius: float) -> float:
    """Return 1 / (the density with which the engine proposes points of the surface within `radius` of another)."""
    if surface.shape.radius:
        return math.pi * radius**2 / (1 - (radius / surface.shape.radius) ** 2 / 2)
    return math.pi * radius**2 * max(len({face // 2 for face in surface.faces}), 1)


def substep_lengths(space: Space) -> NDArray:
    """Return the longest rms displacement of a substep in µm, by compartment, by surface, and beside faces or edges.

    A mesh has its narrowest passage in place of the edges. Open meshes follow the compartments, as regions do. So do
    the regions in which the wall absorbs, which have the rim of that part in place of the edges.
    """
    count = len(space.compartments)
    lengths = np.full((count, max([count - 1, *space.obstacles, *map(space.row_of, space.sinks)]) + 1, 2), np.inf)
    for index, compartment in enumerate(space.compartments):
        shape = compartment.shape
        lengths[index, index, 0] = _CURVED * shape.radius or math.inf
        if isinstance(shape, Mesh):
            lengths[index, index] = _CURVED * shape.girth / 2, substeps_in_grid(space, shape)[..., 0].min()
        if space.absorbs and not space.is_bare_box and (space.shape.is_box or reaches_wall(space, index)):
            lengths[index, index, 0] = _ABSORBING * shape.girth
        for child in compartment.children:
            lengths[index, child] = _beside_obstacle(space, index, space.compartments[child].shape)
    for index, (mesh, holders) in space.obstacles.items():
        lengths[holders, index] = _beside_obstacle(space, holders[0], mesh)
    for name in space.sinks:
        region = space.regions[name].shape
        lengths[:, space.row_of(name), 1] = RIM * width_of_patch(wall_within(space, region), region)
    return lengths


def reaches_wall(space: Space, index: int) -> bool:
    """Return whether a compartment's own shape has faces in the wall, which may be a periodic one."""
    shape = space.compartments[index].shape
    if index == 0 or (isinstance(shape, Mesh) and shape.cut.any()):
        return True
    return any(piece.outer < 0 for piece in space.pieces(shape))


def surroundings(space: Space, mesh: Mesh) -> Others:
    """Return the other shapes that bound the compartment in which a mesh stands, if it stands in one."""
    holders = (index for index in range(len(space.compartments)) if mesh in space.bounds_of(index)[1:])
    return next((_others(space, mesh, index) for index in holders), Others())


def substeps_in_grid(space: Space, mesh: Mesh) -> NDArray:
    return substeps_around(mesh, space.absorbing if mesh == space.shape else None, surroundings(space, mesh))


@lru_cache(maxsize=256)
def _passage_integral(mesh: Mesh, is_inside: bool, absorbing: Patch | None, others: Others) -> float:
    is_there = (mesh.grid.sides == INSIDE) == is_inside
    lengths = substeps_around(mesh, absorbing, others)[..., int(not is_inside)]
    volume = mesh.grid.cell**mesh.dimension / (1 if mesh.dimension == 3 else lengths.shape[2])
    return float(np.sum(lengths[is_there] ** -2.0) * volume)


def substeps_in_passages(space: Space, index: int) -> float:
    """Return the mean of 1 / s² over a compartment, in 1/µm², where s is the substep that narrow passages allow."""
    own, total = space.compartments[index], 0.0
    for mesh in (shape for shape in space.bounds_of(index) if isinstance(shape, Mesh)):
        absorbing = space.absorbing if mesh == space.shape else None
        total += _passage_integral(mesh, mesh == own.shape, absorbing, surroundings(space, mesh))
    return total / own.volume


def substeps_between(space: Space, shape: Shape, pair: tuple[int, int]) -> NDArray:
    """Return the longest substeps that narrow passages allow, at points all over a mesh between two compartments."""
    if not isinstance(shape, Mesh):
        return np.zeros(0)
    points, rows = shape.spread(_ON_MEMBRANE)
    points = points[~shape.cut[rows]] * (np.arange(3) < shape.dimension)
    if len(space.pieces(shape)) > 1:
        points = points[np.isin(sides_at(space, shape, points), pair).all(axis=0)]
    grid, substeps = shape.grid, substeps_in_grid(space, shape).min(axis=-1)
    cells = np.floor((points - grid.low) / grid.cell).astype(int).clip(0, np.subtract(substeps.shape, 1))
    return np.asarray(substeps[tuple(cells.T)])


def _gaps(space: Space, index: int, shape: Shape) -> list[float]:
    """Return the distances between a shape that stands in a compartment and the surfaces around it."""
    around, *others = space.bounds_of(index)
    if space.has_shared_faces and shape.is_mesh:
        return [0.0]  # they are not measured, since its passages stand for them
    gaps = _gaps_to(shape, tuple(others))
    if not around.is_box:
        return [*gaps, around.margin(shape)]
    return [*gaps, *(shape.low - around.low), *(around.high - shape.high)]


@lru_cache(maxsize=256)
def _gaps_to(shape: Shape, others: tuple[Shape, ...]) -> tuple[float, ...]:
    return tuple(shape.gap(other) for other in others if other != shape)


def _beside_obstacle(space: Space, index: int, shape: Shape) -> tuple[float, float]:
    if isinstance(shape, Mesh):
        return _CURVED * shape.girth / 2, float(substeps_in_grid(space, shape)[..., 1].min())
    gaps = _gaps(space, index, shape)
    if not shape.is_box:
        return min(_CURVED * shape.radius, float(strait_length(shape.radius, min(gaps)))), math.inf
    return math.inf, _EDGE * min([shape.width, *(gap for gap in gaps if gap > 1e-6 * space.shape.width)])


def free_edges(space: Space, index: int) -> NDArray:
    """Return a box's corners, at infinity where it lies against the wall that holds it."""
    own = space.compartments[index]
    corners = np.array([own.shape.low, own.shape.high])
    around = space.compartments[max(own.parent, 0)].shape
    flush = (np.abs(corners - [around.low, around.high]) <= around.tolerance) & around.is_box
    periodic = np.array(space.periodic)
    return np.where(flush & (flush.all(axis=0) | ~periodic), [[-np.inf], [np.inf]], corners)


def _section(shape: Shape, axis: int) -> float:
    """Return the largest area across an axis."""
    if shape.dimension == 2:
        return 2 * (shape.half[1 - axis] + shape.radius)
    u, v = np.delete(shape.half, axis)
    if shape.is_mesh:
        return float(min(4 * u * v, 0.75 * shape.volume / shape.half[axis]))  # that of an ellipsoid
    return float(4 * u * v + 4 * shape.radius * (u + v) + math.pi * shape.radius**2)


def mixing_area(space: Space) -> float:
    """Return D times the mixing time, in µm²: L² / π² between walls L apart, and a quarter of that if they are
    periodic.

    Obstacles lengthen it. It is infinite if one touches a wall or another, since it may then cut a compartment in two.
    """
    for index in range(len(space.compartments)):
        if any(min(_gaps(space, index, shape)) <= 1e-6 * space.shape.width for shape in space.bounds_of(index)[1:]):
            return math.inf
    sides = (space.shape.high - space.shape.low) / (1 + np.array(space.periodic) * (len(space.compartments) == 1))
    return constriction(space) * float(sides.max() / math.pi) ** 2


def constriction(space: Space) -> float:
    """Return a bound on how many times obstacles lengthen the time to mix."""
    meshes = [compartment.shape for compartment in space.compartments if isinstance(compartment.shape, Mesh)]
    if space.obstacles or (space.has_shared_faces and space.nesting and meshes) or not all(map(is_plump, meshes)):
        return math.inf
    worst = 1.0
    for compartment in space.compartments:
        shapes = [space.compartments[child].shape for child in compartment.children]
        for axis in range(space.dimension):
            left = 1 - sum(_section(shape, axis) for shape in shapes) / _section(compartment.shape, axis)
            # An obstacle that fills the whole section leaves no way round that could be slow.
            worst = max(worst, 1 / left if left > 1e-9 else 1.0 if left > -1e-9 and len(shapes) == 1 else math.inf)
        for first, second in combinations(shapes, 2):
            worst = max(worst, (min(first.width, second.width) / max(first.gap(second), 1e-30)) ** 2)
    return worst
