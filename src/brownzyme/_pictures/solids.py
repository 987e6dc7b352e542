"""Shapes as triangles and as lines, for drawing."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from brownzyme._model.geometry.membranes import Contact
from brownzyme._model.geometry.meshes.mesh import Mesh, Patch
from brownzyme._model.geometry.meshes.outlines import Outline
from brownzyme._model.geometry.shapes import Floats, Integers, Shape, in_space
from brownzyme._model.geometry.space import Space

_OTHER_PLANES = (-0.5, -0.33, -0.17, 0.17, 0.33, 0.5)  # of a slab's thickness, from its middle
_AROUND, _SECTIONS, _MOST_SEGMENTS = 64, 24, 600


def bounds(shape: Shape) -> tuple[Floats, Floats]:
    """Return the corners of the box around a shape. A sheet is given a little height."""
    margin = np.array([0, 0, 1e-3 * shape.width * (shape.dimension == 2)])
    return in_space(shape.low) - margin, in_space(shape.high) + margin


def shapes_of(space: Space) -> Iterator[tuple[str, Shape, bool]]:
    """Yield the space and its regions, each with its name and whether molecules meet it.

    A plain box is cut to the space.
    """
    yield "", space.shape, True
    for name, region in space.regions.items():
        shape, met = region.shape, region.membrane is not None or region.obstacle is not None
        if isinstance(shape, Contact):
            continue
        if shape.is_box and not met:
            shape = Shape.box(*np.clip([shape.low, shape.high], space.shape.low, space.shape.high))
        yield name, shape, met


def _grid(points: Floats) -> tuple[Floats, Integers]:
    index = np.arange(points[..., 0].size).reshape(points.shape[:2])
    a, b, c, d = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
    return points.reshape(-1, 3), np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)


def triangles(shape: Shape) -> tuple[Floats, Integers]:
    """Return the vertices and the faces of a shape in three dimensions. Each face of a box has vertices of its own."""
    if isinstance(shape, Mesh | Patch):
        mesh = shape if isinstance(shape, Mesh) else shape.mesh
        return mesh.triangles.vertices, mesh.triangles.faces[slice(None) if isinstance(shape, Mesh) else shape.chosen]
    if shape.radius:
        half = np.linspace(0, math.pi / 2, _AROUND // 4 + 1)
        x = np.concatenate([shape.radius * np.cos(half) + shape.half[0], -shape.radius * np.sin(half) - shape.half[0]])
        ring = shape.radius * np.append(np.sin(half), np.cos(half))
        turn = np.linspace(0, 2 * math.pi, _AROUND + 1)
        sides = np.broadcast_arrays(x[:, None], np.outer(ring, np.cos(turn)), np.outer(ring, np.sin(turn)))
        return _grid(np.stack(sides, axis=-1) + shape.centre)
    square = np.array([[[0, 0], [0, 1]], [[1, 0], [1, 1]]], float)
    faces = [_grid(np.insert(square, face // 2, face % 2, axis=-1)) for face in range(6)]
    vertices = shape.low + np.concatenate([corners for corners, _ in faces]) * (shape.high - shape.low)
    return vertices, np.concatenate([own + 4 * face for face, (_, own) in enumerate(faces)])


def section(shape: Shape, axis: int, level: float) -> Floats:
    """Return where a plane cuts a shape, as segments. A shape in a sheet is its own."""
    if shape.dimension == 2:
        return wires(shape)
    vertices, faces = triangles(shape)
    corners = vertices[faces]
    heights = corners[..., axis] - min(level, shape.high[axis] - 1e-9 * shape.width) - 1e-10 * shape.width
    faces, edges = np.nonzero((heights > 0) != (np.roll(heights, -1, axis=1) > 0))
    (a, b), (low, high) = ([table[faces, (edges + end) % 3] for end in (0, 1)] for table in (corners, heights))
    return np.asarray(a + (b - a) * (low / (low - high))[:, None]).reshape(-1, 2, 3)


def wires(shape: Shape) -> Floats:
    """Return segments that show a shape from any side."""
    if isinstance(shape, Outline):
        return in_space(shape.corners[::2, :2, :2])
    if isinstance(shape, Mesh | Patch):
        axis = int(np.argmax(shape.half))
        levels = np.linspace(shape.low[axis], shape.high[axis], 2 * _SECTIONS + 1)[1::2]
        return np.concatenate(
            [cut[:: len(cut) // _MOST_SEGMENTS + 1] for cut in (section(shape, axis, x) for x in levels)]
        )
    if not shape.radius:
        corners = [np.where([i & 1, i & 2, i & 4], in_space(shape.high), in_space(shape.low)) for i in range(8)]
        bits = (1, 2, 4)[: shape.dimension]
        return np.array([[corners[i], corners[i | bit]] for i in range(2 * bits[-1]) for bit in bits if not i & bit])
    turn = np.linspace(0, 2 * math.pi, _AROUND + 1) + 1e-9
    cosine = shape.radius * np.cos(turn)
    sine = shape.radius * np.sin(turn)
    core = shape.half[0]
    lines = [(cosine + np.sign(cosine) * core, sine * math.cos(a), sine * math.sin(a)) for a in (0, math.pi / 2)]
    lines += [(np.full(turn.size, x), cosine, sine) for x in {-core, 0.0, core}]
    paths = [np.transpose(line) + in_space(shape.centre) for line in lines[: None if shape.dimension == 3 else 1]]
    return np.concatenate([np.stack([path[:-1], path[1:]], axis=1) for path in paths])


def draw_outlines(axes: Any, space: Space, across: int, level: float, thickness: float = 0.0) -> None:
    """Draw the walls and membranes in a plane, with its other regions in a lighter line, and fit the axes to them.

    A slab's other planes are drawn faintly, since its molecules would otherwise seem to lie outside their walls.
    """
    shown = [axis for axis in range(3) if axis != across]
    low, high = bounds(space.shape)
    for _, shape, solid in shapes_of(space):
        lines = list(section(shape, across, level)[..., shown])
        colour, width = ("0.25", 1) if solid else ("0.65", 0.7)
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=width))
        if solid and 0 < thickness < math.inf and not shape.is_box:
            others = (section(shape, across, level + share * thickness) for share in _OTHER_PLANES)
            faint = [line for cut in others for line in cut[..., shown]]
            axes.add_collection(LineCollection(faint, colors="0.75", linewidths=0.5, zorder=0))
    margin = 0.02 * (high - low)[shown].max()
    for axis, side in zip(shown, "xy", strict=True):
        axes.set(**{f"{side}lim": (low[axis] - margin, high[axis] + margin), f"{side}label": f"{'xyz'[axis]} (µm)"})
    axes.set_aspect("equal")


def oblique(yaw: float, pitch: float) -> Floats:
    """Return rows that give a point's place to the right, upwards, and towards the viewer."""
    right = np.array([math.cos(yaw), -math.sin(yaw), 0])
    away = np.array([math.sin(yaw), math.cos(yaw), 0])
    up = math.cos(pitch) * np.array([0, 0, 1]) + math.sin(pitch) * away
    return np.array([right, up, np.cross(right, up)])
