"""What planning asks of a space's surfaces. Planning gets lengths and factors from here, and never a kind of shape."""

import math
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.meshes.mesh import Mesh
from brownzyme._model.geometry.meshes.passages import Passages, is_plump, passages, substeps_around
from brownzyme._model.geometry.meshes.surface import MeshSurface
from brownzyme._model.geometry.shapes import Shape
from brownzyme._model.geometry.space import Space
from brownzyme._model.geometry.surface import Surface

# Each is a substep's rms displacement over the length that it must resolve. `validation/studies/motion.py` tests them.
_CURVED = 0.2  # the radius of a surface
_GAP = 0.2  # sqrt(radius x gap), the length of the strait beside a curved surface
_EDGE = 0.03  # the narrowest slit or wall at a box's edge
_ABSORBING = 0.075  # the width, beside an absorbing wall
_ON_SPHERE, _CORNER = 0.25, 0.15  # a sphere's radius, and a capsule's or a box's width, for a molecule that lives on it
_OVER_FACES = 0.12  # a mesh's tightest radius. A geodesic spreads too fast by a sixth of the square of this
_LAYER = 0.05  # of the width, for the depth of a layer beside a surface
_TOUCHING = 0.01  # of the radius: a narrower strait carries too little to matter
_OCTANT, _CURVED_WALL = 2, 1.5
"""How much a sphere must grow to keep its volume: 8^(1/3) in a box's corner, and a bound for that beside a curve."""
_CRUMPLED = 1.4  # the same for a disc on a mesh. A box's corner needs 1.15
_NARROWS, _OF_VOLUME = 4, 0.01
"""A mesh counts as no wider than so many times the passages that hold this share of its volume."""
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
    bounds = space.bounds_of(index)
    return passages(mesh, mesh == bounds[0], tuple(shape for shape in bounds if shape != mesh))


def width_of(space: Space, index: int) -> float:
    """Return the width of a compartment, in µm, into which a reaction radius must fit."""
    own = space.compartments[index]
    meshes = [shape for shape in space.bounds_of(index) if isinstance(shape, Mesh)]
    narrows = [_passages(space, mesh, index).holding(_OF_VOLUME * own.volume / mesh.area) for mesh in meshes]
    return min([own.shape.width, *(_NARROWS * one for one in narrows)])


def lengths_beside(space: Space, surface: Surface, index: int) -> tuple[float, float]:
    """Return the width of the compartment on one side of a surface, and the depth of a layer that nothing cuts into."""
    compartment = space.compartments[index]
    area = sum(shape.area for shape in space.bounds_of(index))
    across = surface.width if len(surface.faces) == 1 else surface.shape.width
    width = min(across, width_of(space, index), 6 * compartment.volume / area)
    if isinstance(surface.shape, Mesh):
        return width, min(_LAYER * width, _passages(space, surface.shape, index).narrowest(_CUT_OFF) / 3)
    gaps = [gap for shape in space.bounds_of(index)[1:] for gap in _gaps(space, index, shape)]
    gaps = [max(gap, _TOUCHING * width) if surface.shape.radius else gap for gap in gaps]
    return width, min([_LAYER * width, *(gap / 2 for gap in gaps if gap > 1e-6 * width)])


def width_at_membrane(space: Space, index: int) -> float:
    """Return the width of a compartment, within which a step that enters it meets none of its other surfaces."""
    compartment, bounds = space.compartments[index], space.bounds_of(index)
    gaps = [gap for shape in bounds[1:] if shape.is_box for gap in _gaps(space, index, shape)]
    thickness = 6 * compartment.volume / sum(shape.area for shape in bounds) if bounds[1:] else math.inf
    return min([bounds[0].width, thickness, *(3 * gap for gap in gaps if gap > 1e-6 * bounds[0].width)])


def cut_off(space: Space, surface: Surface, index: int, depth: float) -> float:
    """Return the share of a layer of that depth that a mesh's folds hide."""
    return _passages(space, surface.shape, index).cut_from(depth) if isinstance(surface.shape, Mesh) else 0.0


def surface_substep_length(surface: Surface) -> float:
    """Return the longest rms displacement of a substep along a surface. Planes unfold exactly, and need no limit."""
    if isinstance(surface, MeshSurface):
        return _OVER_FACES * surface.tightest
    if surface.shape.radius:
        return (_CORNER if surface.shape.half[0] else _ON_SPHERE) * surface.shape.radius
    return _CORNER * surface.width if len({face // 2 for face in surface.faces}) == 3 else math.inf


def patch_area(surface: Surface, radius: float) -> float:
    """Return 1 / (the density with which the engine proposes points of the surface within `radius` of another)."""
    if surface.shape.radius:
        return math.pi * radius**2 / (1 - (radius / surface.shape.radius) ** 2 / 2)
    return math.pi * radius**2 * max(len({face // 2 for face in surface.faces}), 1)


def substep_lengths(space: Space) -> NDArray:
    """Return the longest rms displacement of a substep in µm, by compartment, by surface, and beside faces or edges.

    A mesh has its narrowest passage in place of the edges. Open meshes follow the compartments, as regions do.
    """
    count = len(space.compartments)
    lengths = np.full((count, max([count - 1, *space.obstacles]) + 1, 2), np.inf)
    for index, compartment in enumerate(space.compartments):
        shape = compartment.shape
        lengths[index, index, 0] = _CURVED * shape.radius or math.inf
        if isinstance(shape, Mesh):
            lengths[index, index] = _CURVED * shape.width / 2, pieces_of(space, shape)[..., 0].min()
        if space.absorbs and not space.is_bare_box and (index == 0 or space.shape.is_box):
            lengths[index, index, 0] = _ABSORBING * shape.width
        for child in compartment.children:
            lengths[index, child] = _beside_obstacle(space, index, space.compartments[child].shape)
    for index, (mesh, holder) in space.obstacles.items():
        lengths[holder, index] = _beside_obstacle(space, holder, mesh)
    return lengths


def pieces_of(space: Space, mesh: Mesh) -> NDArray:
    return substeps_around(mesh, space.absorbing if mesh == space.shape else None)


def _gaps(space: Space, index: int, shape: Shape) -> list[float]:
    """Return the distances between a shape that stands in a compartment and the surfaces around it."""
    around, *others = space.bounds_of(index)
    gaps = [shape.gap(other) for other in others if other != shape]
    if not around.is_box:
        return [*gaps, around.margin(shape)]
    return [*gaps, *(shape.low - around.low), *(around.high - shape.high)]


def _beside_obstacle(space: Space, index: int, shape: Shape) -> tuple[float, float]:
    gaps = _gaps(space, index, shape)
    if not shape.is_box:
        radius = shape.width / 2
        strait = math.sqrt(radius * max(min(gaps), _TOUCHING * radius))
        narrowest = float(pieces_of(space, shape)[..., 1].min()) if isinstance(shape, Mesh) else math.inf
        return min(_CURVED * radius, _GAP * strait), narrowest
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
    if space.obstacles or any(isinstance(c.shape, Mesh) and not is_plump(c.shape) for c in space.compartments):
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
