"""A slab through the space: its molecules, or their density in square cells."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._measures.choice import Choice
from brownzyme._measures.frames import averaged, bin_of, frames
from brownzyme._model.geometry.shapes import Floats, Integers, Shape

_THICKNESS = 0.25  # of the space, across the slab
_LINES = 6  # along each of two sides of a cell, whose chords measure its volume
_SLIVER = 0.15  # of the fullest cell's volume. The density in less would be mostly noise


@dataclass(frozen=True)
class Slab:
    """A sheet is its own slab."""

    shape: Shape
    across: int
    level: float
    thickness: float

    @classmethod
    def of(cls, choice: Choice) -> "Slab":
        shape, centre = choice.system.space.shape, choice.centre
        if shape.dimension == 2:
            return cls(shape, 2, 0.0, np.inf)
        axis = choice.across
        level = (shape.centre if centre is None else centre)[axis]
        low, high = shape.low[axis], shape.high[axis]
        slab = cls(shape, axis, float(level), choice.depth(_THICKNESS * float(high - low)))
        if not low - slab.thickness / 2 < level < high + slab.thickness / 2:
            raise ModelError(
                f"origin: the space lies between {'xyz'[axis]} = {low:g} and {high:g} um, so the slice misses it"
            )
        return slab

    @property
    def axes(self) -> list[int]:
        return [axis for axis in range(3) if axis != self.across]

    @property
    def facts(self) -> dict[str, float | str]:
        flat = self.shape.dimension == 2
        return {} if flat else {"across": "xyz"[self.across], "level": self.level, "thickness": self.thickness}

    def holds(self, heights: Floats) -> NDArray[np.bool_]:
        return np.asarray(np.abs(heights - self.level) <= self.thickness / 2)

    def rows_of(self, rows: NDArray, species: list[int]) -> NDArray:
        return rows[self.holds(rows["xyz"[self.across]]) & np.isin(rows["species"], species)]


def points(choice: Choice) -> xr.Dataset:
    slab = Slab.of(choice)
    header = choice.result._header
    samples = [at for window in choice.windows for at in window]
    found = [slab.rows_of(rows, choice.molecules) for _, rows in frames(choice.result, choice.runs[0], samples)]
    if not sum(rows.size for rows in found):
        raise _empty(choice)
    rows, names = np.concatenate(found), np.array(header.species, object)
    columns = {"time": header.times[rows["sample"]], "id": rows["id"], "species": names[rows["species"]]}
    columns |= {axis: rows[axis] for axis in "xyz"[: slab.shape.dimension]}
    return xr.Dataset({name: ("row", values) for name, values in columns.items()}, attrs=slab.facts)


def _empty(choice: Choice) -> ModelError:
    names = ", ".join(choice.molecule_names[:8])
    when = choice.label(choice.windows[-1])
    return ModelError(
        f"there is no molecule of {names} in this slice at {when}; choose another time, or a thicker slice"
    )


def density(choice: Choice) -> xr.Dataset:
    """Return the molecules for each volume of the slab, also for a species on a surface."""
    slab = Slab.of(choice)
    species = choice.molecules
    count = choice.count_of_bins(30, 300)
    low, high = slab.shape.low[slab.axes], slab.shape.high[slab.axes]
    cells = np.rint(count * (high - low) / (high - low).max()).clip(1).astype(int)
    edges = [np.linspace(first, last, n + 1) for first, last, n in zip(low, high, cells, strict=True)]

    def locate(points: Floats) -> Integers:
        row, column = map(bin_of, points[:, slab.axes].clip(low, high).T, edges)
        return np.where(slab.holds(points[:, slab.across]), row * cells[1] + column, -1)

    rooms, names = _rooms(slab, edges), ["xyz"[axis] for axis in slab.axes]
    own = np.array([rooms + (np.nan if choice.system.surface_of(index) else 0) for index in species])
    mean, error, replicates = averaged(choice, choice.windows, species, locate, own)
    if not np.nansum(mean):
        raise _empty(choice)
    rooms = np.where(rooms > _SLIVER * rooms.max(), rooms, np.nan)
    unit = f"molecules/um^{slab.shape.dimension}"
    labels = {name: (name, (own[1:] + own[:-1]) / 2, {"units": "um"}) for name, own in zip(names, edges, strict=True)}
    return xr.Dataset(
        {
            key: (("time", "species", *names), x / rooms, {"units": unit})
            for key, x in (("mean", mean), ("error", error))
        },
        {"time": ("time", choice.middles(choice.windows), {"units": "s"}), "species": choice.molecule_names} | labels,
        slab.facts | {"replicates": replicates},
    )


def _rooms(slab: Slab, plane: list[Floats]) -> Floats:
    """Return the volume of each cell. Along x it is exact, from the ends of the chords of lines through it."""
    shape, edges = slab.shape, list(plane)
    if shape.dimension == 3:
        ends = slab.level + np.array([-0.5, 0.5]) * slab.thickness
        edges.insert(slab.across, ends.clip(shape.low[slab.across], shape.high[slab.across]))
    fine = [_LINES * (4 if own.size == 2 else 1) for own in edges[1:]]
    middles = (
        own[:-1, None] + np.diff(own)[:, None] * (np.arange(n) + 0.5) / n
        for own, n in zip(edges[1:], fine, strict=True)
    )
    # A little off the grid, on which a mesh's edges may lie.
    across = np.meshgrid(
        *(own.ravel() + 1e-7 * axis * shape.width for axis, own in enumerate(middles, 2)), indexing="ij"
    )
    lines, places, turns = shape.crossings(*across)
    cells = np.unravel_index(lines, across[0].shape)
    rooms = np.zeros((*(own.size - 1 for own in edges[1:]), edges[0].size - 1))
    lengths = turns[:, None] * (edges[0][1:] - places[:, None]).clip(0, np.diff(edges[0]))
    np.add.at(rooms, tuple(index // n for index, n in zip(cells, fine, strict=True)), lengths)
    section = np.prod([(own[1] - own[0]) / n for own, n in zip(edges[1:], fine, strict=True)])
    return (section * np.moveaxis(rooms, -1, 0)).reshape([own.size - 1 for own in plane])
