"""Simple shapes as meshes that have the same volume. The area of a round one is then within 0.1% of its own."""

import math
from functools import lru_cache

import numpy as np

from brownzyme._model.geometry.meshes.mesh import Mesh, Triangles
from brownzyme._model.geometry.meshes.outlines import Outline
from brownzyme._model.geometry.shapes import Floats, Point, Shape

_AROUND = 64  # segments of a circle
_ROUGH = {2: (math.pi / _AROUND) ** 2 / 8, 3: (math.pi / _AROUND) ** 2}  # of the radius: the sagitta of a face
_MOST_RINGS = 200  # along a tube, which are otherwise a radius apart
_BOX_FACES = ((0, 4, 6, 2), (1, 3, 7, 5), (0, 1, 5, 4), (2, 6, 7, 3), (0, 2, 3, 1), (4, 5, 7, 6))
"""The corners of a box's faces. Corner i is at the upper x, y and z if i has the bits 1, 2 and 4."""


def as_mesh(shape: Shape, name: str) -> Mesh:
    if isinstance(shape, Mesh):
        return shape
    if shape.dimension == 2:
        return Outline.through(name, _polygon(shape)).roughened(roughness_as_mesh(shape))
    if shape.radius:
        ends = np.add(shape.centre, np.outer([-1, 1], shape.half))
        return tube(name, tuple(ends[0]), tuple(ends[1]), shape.radius, is_rounded=True)
    corners = np.where(np.arange(8)[:, None] & [1, 2, 4], shape.high, shape.low)
    faces = np.array(_BOX_FACES)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return Mesh.of(name, Triangles(corners, faces, np.zeros(len(faces), np.int64), {}))


def roughness_as_mesh(shape: Shape) -> float:
    return shape.roughness + _ROUGH[shape.dimension] * shape.radius


def _polygon(shape: Shape) -> Floats:
    if not shape.radius:
        return np.where([[0, 0], [1, 0], [1, 1], [0, 1]], shape.high, shape.low)
    step = math.pi / _AROUND
    angles = step * np.arange(2 * _AROUND)
    radius = shape.radius * math.sqrt(step / math.sin(step))
    return np.asarray(shape.centre + radius * np.column_stack([np.cos(angles), np.sin(angles)]))


@lru_cache(maxsize=256)
def tube(name: str, start: Point, end: Point, radius: float, is_rounded: bool) -> Mesh:
    """Return a cylinder around the line between two points, or a capsule that has a hemisphere beyond each."""
    length = math.dist(start, end)
    axis = np.subtract(end, start) / length if length else np.array([1.0, 0.0, 0.0])
    across = np.cross(axis, np.eye(3)[np.argmin(np.abs(axis))])
    across /= np.linalg.norm(across)
    turns = 2 * math.pi * np.arange(_AROUND) / _AROUND
    circle = np.outer(np.cos(turns), across) + np.outer(np.sin(turns), np.cross(axis, across))
    # Each ring has a place on the line, and its further height and its own radius in units of the radius.
    on_line = np.linspace(0, length, min(math.ceil(length / radius), _MOST_RINGS) + 1)
    tilts = np.arange(_AROUND // 4 if is_rounded else 1) * 2 * math.pi / _AROUND
    places = np.concatenate([np.zeros(tilts.size), on_line, np.full(tilts.size, length)])
    heights = np.concatenate([-np.cos(tilts), 0 * on_line, np.cos(tilts[::-1])]) * is_rounded
    radii = np.concatenate([np.sin(tilts), 1 + 0 * on_line, np.sin(tilts[::-1])])
    # The first ring and the last have no radius, so each is one vertex.
    rings = np.clip(np.arange(places.size * _AROUND).reshape(-1, _AROUND), _AROUND - 1, (places.size - 1) * _AROUND)
    a, b, c, d = rings[:-1], np.roll(rings[:-1], -1, axis=1), np.roll(rings[1:], -1, axis=1), rings[1:]
    faces = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)] - (_AROUND - 1)

    def with_radius(size: float) -> Mesh:
        points = start + (places + size * heights)[:, None, None] * axis + size * radii[:, None, None] * circle
        vertices = points.reshape(-1, 3)[_AROUND - 1 : 1 - _AROUND]
        return Mesh.of(name, Triangles(vertices, faces, np.zeros(len(faces), np.int64), {}))

    volume, size = math.pi * radius**2 * (length + is_rounded * 4 * radius / 3), radius
    power = 2 + is_rounded * 4 * radius / (3 * length + 4 * radius)  # of the radius, with which the volume grows
    for _ in range(3):
        size *= (volume / with_radius(size).volume) ** (1 / power)
    return with_radius(size).roughened(_ROUGH[3] * radius)
