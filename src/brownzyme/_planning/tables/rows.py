"""The rows of the engine's tables are dictionaries until they are packed.

These functions give fields that they share.
"""

from collections.abc import Iterable
from typing import Any

from brownzyme._model.geometry.surface import Surface
from brownzyme._model.system import System

Row = dict[str, Any]


def surface_index(system: System, name: str | None) -> int:
    """Return the row of a surface in the table of surfaces, or -1 for none."""
    return -1 if name is None else [surface.name for surface in system.surfaces].index(name)


def face_bits(surfaces: Iterable[Surface]) -> int:
    """Return one bit for each face of a box that the surfaces cover.

    A round shape has the one face 0. A mesh has all six, for the faces that one point may lie over.
    """
    faces = (range(6) if surface.shape.is_mesh else surface.faces or (0,) for surface in surfaces)
    return sum(1 << face for face in {face for own in faces for face in own})


def appended(table: list[Any], name: str, rows: Iterable[Any]) -> Row:
    """Append rows to a table, and return the fields `name` and `name_end` with which another row refers to them."""
    start = len(table)
    table += rows
    return {name: start, f"{name}_end": len(table)}
