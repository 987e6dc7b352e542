"""Cuts a space with a surface, or a sheet, into the finite volumes of `shells`."""

import math
from itertools import pairwise

import numpy as np
from scipy import sparse

from brownzyme._model.geometry.shapes import Floats
from brownzyme._model.geometry.space import Place
from brownzyme._model.system import Species, System

_PIXELS = 6  # along each side of a cell, to measure how much of it a region holds


def _crowded(marks: list[float], cells: int, power: float) -> Floats:
    """Return lines through each mark, which lie closest beside the marks."""
    shares = np.linspace(0, 1, cells + 1)[1:]
    shares = shares**power / (shares**power + (1 - shares) ** power)
    return np.concatenate([marks[:1], *(low + (high - low) * shares for low, high in pairwise(marks))])


def _middles(lines: Floats) -> Floats:
    return (lines[1:] + lines[:-1]) / 2


class Grid:
    """Cells by their place across the surface and along it. A surface has one cell for each of the second."""

    def __init__(self, system: System, cells: int) -> None:
        """Cut the space. `areas` lie between rows. `sideways` and `rims` are conductances in a row and in the
        surface."""
        self.space, shape = system.space, system.space.shape
        self.regions = [region.shape for region in system.space.regions.values()]
        if not shape.radius:
            self._as_slab(cells, system.confined)
        elif shape.dimension == 2:
            self._as_disc(cells)
        else:
            self._as_capsule(cells, system.surfaces[0].shape.radius)
        middles = _middles(self.across)
        self.gaps = np.diff(middles)
        self.homes = np.array([self.space.locate(x) for x in self._embed(middles, self.along[1] / 2)])

    def _as_slab(self, cells: int, nonuniform: bool) -> None:
        shape = self.space.shape
        across, along = (
            sorted({0.0, shape.high[axis], *(end[axis] for box in self.regions for end in (box.low, box.high))})
            for axis in (0, 1)
        )
        depth = shape.high[2] if shape.dimension == 3 else 1.0
        r = self.across = _crowded(across, cells if shape.dimension == 3 or across[2:] else 1, 3)
        t = self.along = _crowded(along, cells // 2 if nonuniform else 1, 1.5)
        self.areas, self.volumes = (np.outer(rows, np.diff(t)) * depth for rows in (np.ones(r.size), np.diff(r)))
        self.rims = depth / np.diff(_middles(t))
        self.sideways = np.outer(np.diff(r), self.rims)

    def _radii(self, cells: int, power: float) -> Floats:
        return _crowded(sorted({0.0, self.space.shape.radius, *(one.radius for one in self.regions)}), cells, power)

    def _as_disc(self, cells: int) -> None:
        r, self.along = self._radii(cells, 1.5), np.array([0.0, 1.0])
        self.across = r
        self.areas = 2 * math.pi * r[:, None]
        self.volumes = math.pi * np.diff(r**2)[:, None]
        self.sideways, self.rims = np.zeros((r.size - 1, 0)), np.zeros(0)

    def _as_capsule(self, cells: int, radius: float) -> None:
        """Cut a capsule by the angle from x, which goes on through a tube as the length over the radius."""
        core = self.space.shape.half[0]
        tube = 2 * core / radius
        ends = [x for box in self.regions if not box.radius for x in (box.low[0], box.high[0])]
        marks = [
            math.acos((x - np.clip(x, -core, core)) / radius) + (core - np.clip(x, -core, core)) / radius
            for x in [*ends, *(core, -core) * bool(core)]
            if abs(x) < core + radius
        ]
        r = self.across = self._radii(cells, 3)
        t = self.along = _crowded(sorted({0.0, math.pi + tube, *marks}), cells // 2, 1.0 if core else 1.5)
        angles = self._angles(t)[0]
        solid = -2 * math.pi * np.diff(np.cos(angles))
        straight = radius * (np.diff(t) - np.diff(angles))
        self.areas = np.outer(r**2, solid) + np.outer(2 * math.pi * r, straight)
        self.volumes = np.outer(np.diff(r**3) / 3, solid) + np.outer(math.pi * np.diff(r**2), straight)
        lengths = np.outer(np.append(_middles(r), radius), np.diff(angles)) + straight
        rings = np.sin(angles[1:-1])
        apart = (lengths[:, 1:] + lengths[:, :-1]) / 2
        self.sideways = np.outer(math.pi * np.diff(r**2), rings) / apart[:-1]
        self.rims = 2 * math.pi * radius * rings / apart[-1]

    def _angles(self, t: Floats) -> tuple[Floats, Floats]:
        """Return the angle from x, and the place on the core."""
        shape = self.space.shape
        passed = np.clip(t - math.pi / 2, 0, 2 * shape.half[0] / shape.radius)
        return t - passed, shape.half[0] - shape.radius * passed

    def _embed(self, r: Floats, t: Floats) -> Floats:
        shape = self.space.shape
        if not shape.radius:
            return np.stack(np.broadcast_arrays(r, t, shape.centre[-1]), -1)
        angles, x = self._angles(t)
        return np.stack(np.broadcast_arrays(x + r * np.cos(angles), r * np.sin(angles), 0.0), -1)

    def line(self, surface: str) -> int:
        return int(np.argmin(np.abs(self.across - self.space.surface(surface).shape.radius)))

    def sizes(self, on: str | None) -> Floats:
        return self.volumes.ravel() if on is None else self.areas[self.line(on)]

    def cover(self, place: Place) -> Floats:
        """Return the share of each cell that lies in a place."""
        shares = (np.arange(_PIXELS) + 0.5) / _PIXELS
        r, t = (lines[:-1, None] + np.diff(lines)[:, None] * shares for lines in (self.across, self.along))
        r = r if place.on is None else np.full((1, _PIXELS), self.across[self.line(place.on)])
        points = self._embed(r[:, None, :, None], t[None, :, None, :])
        chosen = np.ones(points.shape[:-1], bool)
        for name, wanted in ((place.inside, True), (place.outside, False)):
            if name:
                chosen &= (self.space.regions[name].shape.distance(points) < 1e-9) == wanted
        return chosen.mean(axis=(2, 3)).ravel()

    def spread(self, place: Place) -> Floats:
        """Return the concentration that one molecule in a place gives each cell."""
        return self.cover(place) / (self.cover(place) @ self.sizes(place.on))

    def beside(self, surface: str, compartment: int) -> Floats:
        """Return the volume cells that touch a surface's cells from one side."""
        line = self.line(surface)
        row = line if line < self.homes.size and self.homes[line] == compartment else line - 1
        return row * (self.along.size - 1) + np.arange(self.along.size - 1)

    def motion(self, species: Species) -> sparse.csr_array:
        sizes, d = self.sizes(species.place.on), species.diffusion
        cells = np.arange(sizes.size).reshape(-1, self.along.size - 1)
        sideways = d * (self.sideways if species.place.on is None else self.rims)
        links = [(cells[:, :-1], cells[:, 1:], sideways, sideways)]
        for row in range(len(cells) - 1 if d else 0):
            here, there, area = *self.homes[row : row + 2], self.areas[row + 1]
            onward = back = d / self.gaps[row]
            if here != there:
                out, home = (self.space.permeability(species.name, *way) for way in ((here, there), (there, here)))
                hindrance = 1 + (out, home) @ np.diff(self.across[row : row + 3]) / 2 / d
                onward, back = out / hindrance, home / hindrance
            links.append((cells[row], cells[row + 1], area * onward, area * back))
        near, far, onward, back = (
            np.concatenate([np.ravel(one) for one in column]) for column in zip(*links, strict=True)
        )
        rows = np.concatenate([near, near, far, far])
        columns = np.concatenate([near, far, near, far])
        flows = np.concatenate([-onward, back, onward, -back]) / sizes[rows]
        return sparse.csr_array((flows, (rows, columns)), shape=(sizes.size,) * 2)
