"""Divides pieces where the regions without a membrane end, so that each finite volume lies wholly in or out of each.

The parts of a piece share its place in the grid, and a mobile species mixes quickly among them. An immobile one stays
exactly in the region where it was put.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._engines.pde.cutting.fragments import Fragments, in_triangles
from brownzyme._engines.pde.cutting.grid import OFFSET, Grid
from brownzyme._engines.pde.cutting.links import SLIVER, distinct, sums
from brownzyme._engines.pde.cutting.pieces import Pieces
from brownzyme._engines.pde.cutting.solids import Bodies, Solid, cells_as_solid, shape_as_solid
from brownzyme._model.geometry.meshes.mesh import Mesh, Patch
from brownzyme._model.geometry.rough import as_met_by
from brownzyme._model.geometry.shapes import Floats, Integers, Shape, in_space
from brownzyme._model.geometry.space import Space

Members = NDArray[np.bool_]
"""Whether each of some things lies in each of the `Zones`, by thing and region."""


@dataclass(frozen=True, eq=False)
class Zones:
    """The regions that are known by their shapes."""

    space: Space
    grid: Grid

    @cached_property
    def shapes(self) -> dict[str, Shape]:
        return {name: region.shape for name, region in self.space.regions.items() if self.space.is_plain(name)}

    @cached_property
    def borders(self) -> list[Integers]:
        """Return the cells that the border of each region passes through. One that lies in a plane divides no cell."""
        grid, found = self.grid, []
        for shape in self.shapes.values():
            if not shape.volume:
                found.append(np.zeros(0, np.int64))
                continue
            own = Fragments.of(in_triangles(shape, grid), grid)
            gaps = np.abs(np.array(grid.corners(own.cells)) - own.centroids).min(axis=0)
            found.append(np.unique(own.cells[(gaps > 2 * OFFSET * grid.hair).all(axis=1)]))
        return found

    def at(self, points: Floats) -> Members:
        """Return the regions of points in the volume."""
        found, points = np.zeros((len(points), len(self.shapes)), bool), points.copy()
        points[:, self.space.dimension :] = 0
        for column, shape in enumerate(self.shapes.values()):
            found[:, column] = bool(shape.volume) and shape.distance(points) <= 0
        return found

    def on(self, shape: Shape, points: Floats, labels: Integers | None = None) -> Members:
        """Return the regions of points on a shape. `labels` are those of their faces, if these are known."""
        points = in_space(points[:, : self.space.dimension])
        if shape.radius:
            own = points[:, : shape.dimension]
            core = own.clip(np.subtract(shape.centre, shape.half), np.add(shape.centre, shape.half))
            own[:] = core + shape.radius * (own - core) / np.linalg.norm(own - core, axis=1, keepdims=True)
        elif isinstance(shape, Mesh) and labels is None:
            faces, points = shape.nearest(points)
            labels = shape.triangles.labels[faces]
        found = np.zeros((len(points), len(self.shapes)), bool)
        for column, region in enumerate(self.shapes.values()):
            if isinstance(region, Patch):
                found[:, column] = region.mesh == shape and np.isin(np.asarray(labels), region.labels)
            else:
                met = as_met_by(shape, region)
                found[:, column] = met.distance(points) <= met.tolerance
        return found


@dataclass(frozen=True)
class Parts:
    pieces: Integers
    members: Members
    volumes: Floats
    centroids: Floats
    lows: Floats
    highs: Floats


def divided(pieces: Pieces, zones: Zones) -> Parts:
    """Return the parts of all the pieces."""
    members = zones.at(pieces.nodes)
    is_crossed = np.isin(pieces.cells, np.concatenate([pieces.cells[:0], *zones.borders]))
    found = [_parts(pieces, zones, members, is_crossed)] if is_crossed.any() else []
    rows = np.setdiff1d(np.arange(is_crossed.size), found[0].pieces if found else [])
    found.append(
        Parts(
            rows, members[rows], *(one[rows] for one in (pieces.volumes, pieces.centroids, pieces.lows, pieces.highs))
        )
    )
    return Parts(*map(np.concatenate, zip(*(vars(one).values() for one in found), strict=True)))


def _split(solid: Solid, cutters: dict[int, Solid]) -> list[tuple[Solid, list[int]]]:
    """Return the parts of a solid, each with the cutters that hold it."""
    parts = [(solid, list[int]())]
    for column, cutter in cutters.items():
        box, found = np.reshape(cutter.bounding_box(), (2, 3)), list[tuple[Solid, list[int]]]()
        for part, holders in parts:
            low, high = np.reshape(part.bounding_box(), (2, 3))
            is_apart = (low > box[1]).any() or (high < box[0]).any()
            found += (
                [(part, holders)] if is_apart else zip(part.split(cutter), ([*holders, column], holders), strict=True)
            )
        parts = [(part, holders) for part, holders in found if not part.is_empty()]
    return parts


def _parts(pieces: Pieces, zones: Zones, members: Members, is_crossed: NDArray[np.bool_]) -> Parts:
    grid, shapes, listed = pieces.grid, list(zones.shapes.values()), []
    cutters = {column: shape_as_solid(shapes[column], grid) for column, own in enumerate(zones.borders) if own.size}
    for compartment in np.unique(pieces.compartments[is_crossed]).tolist():
        cells = np.unique(pieces.cells[is_crossed & (pieces.compartments == compartment)])
        for solid, holders in _split(pieces.solids[compartment] ^ cells_as_solid(cells, grid), cutters):
            bodies = Bodies.of(solid, grid)
            inner = (bodies.moments / (bodies.volumes[:, None] + 1e-300)).clip(bodies.lows, bodies.highs)
            owners = pieces.at(inner, np.full(len(inner), compartment))
            own = members[owners]
            own[:, list(cutters)] = np.isin(list(cutters), holders)
            is_own = pieces.cells[owners] == bodies.cells  # and no sliver of the next cell
            listed.append(
                [one[is_own] for one in (owners, own, bodies.volumes, bodies.moments, bodies.lows, bodies.highs)]
            )
    owners, members, volumes, moments, lows, highs = map(np.concatenate, zip(*listed, strict=True))
    (owners, *columns), rows = distinct(owners, *members.T)
    volumes, moments = sums(rows, volumes), sums(rows, moments)
    ends = np.full((2, owners.size, 3), np.inf)
    np.minimum.at(ends[0], rows, lows)
    np.minimum.at(ends[1], rows, -highs)
    smallest = min(shapes[column].volume for column in cutters)
    kept = volumes > SLIVER * grid.depth * np.minimum(pieces.volumes[owners], smallest)
    owners, volumes, centroids = owners[kept], volumes[kept], moments[kept] / volumes[kept, None]
    volumes *= pieces.volumes[owners] / np.bincount(owners, volumes)[owners]
    return Parts(owners, np.column_stack(columns)[kept], volumes, centroids, ends[0, kept], -ends[1, kept])
