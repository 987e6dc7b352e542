"""The faces of a box, which are numbered x-, x+, y-, y+, z- and z+. So a face lies across the axis `face >> 1`."""

import math

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.vectors import Vector
from brownzyme._tables.geometry import Shape, Surface


@inlined
def has_face(faces: int, face: int) -> bool:
    """Return whether a set of faces, which is one bit for each, holds a face."""
    return (faces >> face) & 1 != 0


@inlined
def outwards(face: int) -> float:
    """Return the sign of a face's outward normal."""
    return 2.0 * (face & 1) - 1


@inlined
def level(shape: Shape, face: int) -> float:
    """Return the coordinate of a face, from the centre of its box."""
    return shape.half[face >> 1] * outwards(face)


@kernel
def nearest_face(surface: Surface, shape: Shape, offset: Vector) -> int:
    """Return the face of a surface that is nearest to a displacement from the centre of its box."""
    best, least = 0, math.inf
    for face in range(6):
        distance = abs(offset[face >> 1] - level(shape, face))
        if has_face(surface.faces, face) and distance < least:
            best, least = face, distance
    return best
