"""A panel of a surface, and the flat pieces that stand for it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._formats.smoldyn.syntax.lines import Line
from brownzyme._model.geometry.shapes import Floats

SIDES = 64
"""The polygon that stands for a circle has this many sides. A sphere of such pieces lacks 0.4% of its volume."""


@dataclass(eq=False)
class Panel:
    line: Line
    surface: str
    shape: str
    points: Floats
    """Two opposite corners of a rect, the corners of a tri, the ends of a cyl's axis, or the centre of the others."""
    radius: float = 0.0
    """Negative if the front is inside."""
    direction: Floats | None = None
    """A unit vector to the front of a rect or a disk, or out of a hemi's opening."""

    @property
    def axis(self) -> int:
        """Return the axis to which a rect is perpendicular."""
        assert self.direction is not None
        return int(np.argmax(np.abs(self.direction)))

    @property
    def facing(self) -> int:
        """Return 1 if a rect's front is towards larger coordinates, and otherwise -1."""
        assert self.direction is not None
        return int(self.direction[self.axis])

    @cached_property
    def bounds(self) -> Floats:
        corners = self.points if self.shape in ("rect", "tri") else self.pieces.reshape(-1, self.points.shape[1])
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    @cached_property
    def area(self) -> float:
        if self.points.shape[1] == 1:
            return 1.0
        sides = self.pieces[:, 1:] - self.pieces[:, :1]
        sizes = sides[:, 0] if sides.shape[1] == 1 else np.cross(sides[:, 0], sides[:, 1]) / 2
        return float(np.linalg.norm(sizes, axis=1).sum())

    @cached_property
    def pieces(self) -> Floats:
        """Return triangles that run anticlockwise from the front.

        In two dimensions they are segments, with the front on their right.
        """
        if self.shape == "tri":
            return self.points[None]
        if self.points.shape[1] == 2:
            return self._segments()[:, :: -1 if self.radius < 0 and self.shape != "disk" else 1]
        if self.shape == "rect":
            return self.tiles(self.points)
        axis, rings = self._rings()
        across, along = _frame(axis)
        turn = 2 * math.pi * (np.arange(SIDES + 1) % SIDES) / SIDES
        circle = np.outer(np.cos(turn), across) + np.outer(np.sin(turn), along)
        found = _triangles(self.points[0] + rings[:, None, :1] * axis + rings[:, None, 1:] * circle)
        # They face outwards if the rings run along the axis of that frame.
        turned = (np.cross(across, along) @ axis < 0) != (self.radius < 0 and self.shape != "disk")
        return found[:, ::-1] if turned else found

    def tiles(self, cuts: Floats) -> Floats:
        """Return the triangles of a rect in three dimensions, cut wherever one of these points lies."""
        first, second = (self.axis + 1) % 3, (self.axis + 2) % 3
        rows, columns = (np.unique(np.clip(cuts[:, axis], *self.bounds[:, axis])) for axis in (second, first))
        grid = np.tile(self.points[0], (rows.size, columns.size, 1))
        grid[..., second], grid[..., first] = rows[:, None], columns
        return _triangles(grid)[:, :: self.facing]

    def _rings(self) -> tuple[Floats, Floats]:
        """Return an axis, and the height and the radius of each circle around it."""
        radius = abs(self.radius)
        if self.shape == "cyl":
            length = float(np.linalg.norm(axis := self.points[1] - self.points[0]))
            heights = np.linspace(0, length, int(np.clip(2 * length / radius, 1, 32)) + 1)
            return axis / length, np.column_stack([heights, np.full(heights.size, radius)])
        axis = np.array([0.0, 0.0, 1.0]) if self.direction is None else self.direction
        if self.shape == "disk":
            return axis, np.column_stack([np.zeros(4), radius * np.linspace(1, 0, 4)])
        angles = 2 * math.pi / SIDES * np.arange(SIDES // (2 if self.shape == "sph" else 4) + 1)
        return axis, radius * np.column_stack([-np.cos(angles), np.sin(angles)]).round(15)

    def _segments(self) -> Floats:
        if self.shape == "rect":
            return self.points[None, :: self.facing * (-1) ** self.axis]
        radius = abs(self.radius)
        along = self.points[-1] - self.points[0] if self.shape == "cyl" else np.ones(2)
        x, y = along if self.direction is None else self.direction
        side = radius * np.array([-y, x]) / math.hypot(x, y)
        if self.shape == "cyl":
            return np.array([self.points[::-1] + side, self.points - side])
        if self.shape == "disk":
            return np.array([[self.points[0] - side, self.points[0] + side]])
        angles = math.atan2(y, x) + math.pi / 2 + np.linspace(0, math.pi * (1 + (self.shape == "sph")), 2 * SIDES + 1)
        arc = self.points[0] + radius * np.column_stack([np.cos(angles), np.sin(angles)])
        return np.stack([arc[:-1], arc[1:]], axis=1)


def _frame(axis: Floats) -> tuple[Floats, Floats]:
    """Return two directions across an axis. They are the same for its opposite, so that two rims of one circle meet."""
    axis = axis * np.sign(axis @ [1.0, math.e, math.pi**2])
    across = np.cross(axis, np.eye(3)[np.argmin(np.abs(axis).round(4))])
    across /= np.linalg.norm(across)
    return across, np.cross(axis, across)


def _triangles(grid: Floats) -> Floats:
    """Return two triangles for each cell of a grid, but for those of no area at a pole."""
    a, b, c, d = grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]
    found = np.concatenate([np.stack(corners, axis=2).reshape(-1, 3, 3) for corners in ((a, b, c), (a, c, d))])
    return found[(found != np.roll(found, 1, axis=1)).any(axis=2).all(axis=1)]


def hidden(pieces: Floats, start: Floats, ends: Floats) -> NDArray[np.bool_]:
    """Return whether a piece lies between a point and each of some others."""
    edges = (pieces - start).transpose(0, 2, 1)
    edges = edges[np.abs(np.linalg.det(edges)) > 1e-14 * np.abs(edges).max(axis=(1, 2)) ** start.size]
    inverses = np.linalg.inv(edges)
    found = np.zeros(len(ends), bool)
    batch = 1 + 300_000 // (len(ends) + 1)
    for first in range(0, len(inverses), batch):
        # An end is behind a piece if it is a sum of the piece's corners, with weights that add up to more than 1.
        weights = inverses[first : first + batch] @ (ends - start).T
        found |= ((weights.min(axis=1) >= -1e-12) & (weights.sum(axis=1) > 1)).any(axis=0)
    return found
