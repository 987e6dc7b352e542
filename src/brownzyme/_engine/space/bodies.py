"""What a ray asks of one of a space's shapes, where none is a mesh. `meshes/bodies` has the same for any shape."""

from typing import Any

from brownzyme._compiled.layout import Geometry
from brownzyme._compiled.policy import inlined
from brownzyme._engine.space import solids
from brownzyme._engine.space.blocks import Lanes
from brownzyme._engine.state.molecules import Places
from brownzyme._engine.vectors import Vector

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
