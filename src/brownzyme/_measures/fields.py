"""Sums the concentrations of the reaction-diffusion equation over the bins of a profile or a map."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from brownzyme._model.geometry.shapes import Floats, Integers
from brownzyme._model.geometry.space import Space
from brownzyme._results.data import ResultData
from brownzyme._results.fields import Field

Locate = Callable[[Floats], Integers]
"""Gives the bin of each point, or -1."""
_SCOUTS, _POINTS = 200_000, 1_000_000  # that find the bins of each finite volume, and that then measure them
_FEWEST, _IN_BIN = 9, 4000  # points in a finite volume, and those that are wanted in a bin


def _in_own_compartment(space: Space, field: Field, rows: Integers, points: Floats) -> NDArray[np.bool_]:
    """The box that stands for a cut cell reaches through its membrane. One that has no other point keeps them all."""
    cells, found = field.cells, np.ones(rows.size, bool)
    is_cut = cells["size"] < 0.999 * np.prod([cells[f"side_{axis}"] for axis in "xyz"[: space.dimension]], axis=0)
    found[is_cut[rows]] = space.locate_all(points[is_cut[rows]]) == cells["compartment"][rows[is_cut[rows]]]
    return np.asarray(found | (np.bincount(rows, found) == 0)[rows])


class _Binning:
    def __init__(self, field: Field, locate: Locate, count: int, space: Space | None) -> None:
        """Find the bins of many points. Those beyond their own compartment of a `space` are left out."""
        self.field, sizes = field, field.cells["size"]
        counts = np.full(sizes.size, max(_SCOUTS // sizes.size, _FEWEST) | 1)
        rows, points, _ = field.points(counts)
        bins = locate(points) + 1
        # A finite volume that reaches into a small bin gets more points.
        rooms = np.append(np.inf, np.bincount(bins, (sizes / counts)[rows], count + 1)[1:])
        wanted = _IN_BIN * sizes / rooms[bins].reshape(sizes.size, -1).min(axis=1)
        counts = np.maximum(wanted * min(_POINTS / (wanted.sum() + 1), 1), _FEWEST).astype(np.int64) | 1
        rows, points, offsets = field.points(counts)
        is_own = np.ones(rows.size, bool) if space is None else _in_own_compartment(space, field, rows, points)
        bins, counts = np.where(is_own, locate(points), -1), np.bincount(rows[is_own])
        rows, bins, offsets = rows[bins >= 0], bins[bins >= 0], offsets[bins >= 0]
        weights = (sizes / counts)[rows] * np.vstack([np.ones(rows.size), offsets.T])
        self.matrices = [sparse.csr_array((own, (bins, rows)), shape=(count, sizes.size)) for own in weights]
        self.rooms = self.matrices[0].sum(axis=1)

    def amounts(self, values: Floats, rooms: Floats) -> Floats:
        """Return the molecules in each bin. They are scaled to its true volume or area, where that is known."""
        parts = zip(self.matrices, [values, *self.field.slopes(values).T], strict=True)
        found = sum(matrix @ own for matrix, own in parts)
        with np.errstate(invalid="ignore"):
            return np.where(np.isnan(rooms), found, found / self.rooms * rooms)


def amounts_in_bins(
    result: ResultData, run: int, samples: Iterable[int], species: list[int], locate: Locate, rooms: NDArray
) -> Iterator[tuple[int, NDArray]]:
    """Yield each sample with the molecules by species and bin. `rooms` has the same shape, and NaN where not known."""
    table, binnings = result._all("cells", run), dict[bytes, _Binning]()
    system = result._model_at(run)._system
    for sample in samples:
        rows, found = result._concentrations(run, sample), []
        for index, room in zip(species, rooms, strict=True):
            own = rows[rows["species"] == index]
            if (key := own["cell"].tobytes()) not in binnings:
                space = system.space if system.space.interfaces and not system.surface_of(index) else None
                binnings[key] = _Binning(Field(table, own["cell"]), locate, room.size, space)
            found.append(binnings[key].amounts(own["concentration"], room))
        yield sample, np.array(found)
