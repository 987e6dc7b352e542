"""What a ray asks of one of a space's shapes, where none is a mesh. `meshes/bodies` has the same for any shape."""

import math
from typing import Any

from brownzyme._compiled.layout import Geometry
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.space import solids
from brownzyme._engine.space.blocks import Lanes
from brownzyme._engine.state.molecules import Places
from brownzyme._engine.vectors import Vector, along, dot, scaled, vector

CLEAR_OF_EDGE = 3.2
"""Deviations. From this far a piece reaches an edge about once in a hundred, in the two directions across it."""


@inlined
def holds(space: Geometry, shape: Any, point: Vector) -> bool:
    return solids.holds(shape, point)


@inlined
def meet(space: Geometry, shape: Any, point: Vector, step: Vector, leaving: bool) -> solids.Hit:
    return solids.meet(shape, point, step, leaving)


@inlined
def room(space: Geometry, shape: Any, point: Vector) -> float:
    """No more than the distance to its surface."""
    return abs(solids.signed_distance(shape, point))


@inlined
def depth(space: Geometry, shape: Any, point: Vector, most: float) -> float:
    """The distance to where it absorbs, if that is under `most`."""
    return abs(solids.signed_distance(shape, point))


@kernel
def way_to(space: Geometry, shape: Any, point: Vector, most: float) -> Vector:
    """Return the displacement from a point to the surface, if that is within `most`. A box is seen from outside."""
    x, y, z = along(point, -1.0, vector(shape.centre))
    half = shape.half
    out = x - min(max(x, -half[0]), half[0]), y - min(max(y, -half[1]), half[1]), z - min(max(z, -half[2]), half[2])
    length = math.sqrt(dot(out, out))
    return scaled(shape.radius / length - 1, out) if length else (shape.radius, 0.0, 0.0)


@inlined
def absorbs(space: Geometry, shape: Any, point: Vector) -> bool:
    """Whether an absorbing wall does so at a point of it."""
    return True


@inlined
def piece_at_edges(space: Geometry, shape: Any, point: Vector, inside: bool) -> float:
    return solids.edge_distance(shape, point) / CLEAR_OF_EDGE


@inlined
def flag_near(
    space: Geometry, index: int, inside: bool, margin: float, sigma: float, places: Places,
    slot: int, n: int, lanes: Lanes, thread: int,
) -> None:  # fmt: skip
    """Flag those whose step meets a mesh, or comes within a margin of where it absorbs."""
