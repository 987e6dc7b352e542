"""Points and displacements, also across periodic walls."""

import math
from typing import Any

import numpy as np

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._tables.geometry import Frame

Vector = tuple[float, float, float]
ORIGIN = (0.0, 0.0, 0.0)
UNIT_SPHERE = 4 * math.pi / 3
"""The volume of a sphere of radius 1."""


@inlined
def along(point: Vector, scale: float, step: Vector) -> Vector:
    """Return point + scale x step."""
    return point[0] + scale * step[0], point[1] + scale * step[1], point[2] + scale * step[2]


@inlined
def minus(u: Vector, v: Vector) -> Vector:
    return u[0] - v[0], u[1] - v[1], u[2] - v[2]


@inlined
def scaled(scale: float, v: Vector) -> Vector:
    return scale * v[0], scale * v[1], scale * v[2]


@inlined
def dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def norm(v: Vector) -> float:
    return math.sqrt(dot(v, v))


@inlined
def cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@inlined
def vector(field: Any) -> Vector:
    """Return the three numbers of a row's field as a vector."""
    return field[0], field[1], field[2]


@inlined
def store_vector(field: Any, v: Vector) -> None:
    field[0], field[1], field[2] = v


@inlined
def with_axis(v: Vector, axis: int, value: float) -> Vector:
    """Return the vector with one of its components replaced."""
    return value if axis == 0 else v[0], value if axis == 1 else v[1], value if axis == 2 else v[2]


@inlined
def nearest_image(step: Vector, period: Vector, per_period: Vector) -> Vector:
    """Return the shortest displacement that differs from a step by whole periods."""
    return (
        step[0] - period[0] * np.rint(step[0] * per_period[0]),
        step[1] - period[1] * np.rint(step[1] * per_period[1]),
        step[2] - period[2] * np.rint(step[2] * per_period[2]),
    )


@inlined
def separation(frame: Frame, source: Vector, target: Vector) -> Vector:
    """Return the displacement from one point to the nearest image of another."""
    return nearest_image(minus(target, source), vector(frame.period), vector(frame.per_period))


@kernel
def wrapped(frame: Frame, point: Vector) -> Vector:
    """Return the image of a point that lies between the periodic walls."""
    period, per_period = frame.period, frame.per_period
    return (
        max(point[0] - period[0] * np.floor(point[0] * per_period[0]), 0.0) if period[0] else point[0],
        max(point[1] - period[1] * np.floor(point[1] * per_period[1]), 0.0) if period[1] else point[1],
        max(point[2] - period[2] * np.floor(point[2] * per_period[2]), 0.0) if period[2] else point[2],
    )


@inlined
def within_sheet(dimension: int, step: Vector) -> Vector:
    """Return a displacement without its third component, if the space has two dimensions."""
    return step[0], step[1], step[2] * (dimension - 2)
