"""Sums the concentrations of the reaction-diffusion equation over the bins of a profile or a map."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from brownzyme._model.geometry.shapes import Floats, Integers
from brownzyme._results.data import ResultData
from brownzyme._results.fields import Field

Locate = Callable[[Floats], Integers]
"""Gives the bin of each point, or -1."""
_SCOUTS, _POINTS = 200_000, 1_000_000  # that find the bins of each finite volume, and that then measure them
_FEWEST, _IN_BIN = 9, 4000  # points in a finite volume, and those that are wanted in a bin


class _Binning:
    def __init__(self, field: Field, locate: Locate, count: int) -> None:
        self.field, sizes = field, field.cells["size"]
        counts = np.full(sizes.size, max(_SCOUTS // sizes.size, _FEWEST) | 1)
        rows, points, _ = field.points(counts)
        bins = locate(points) + 1
        # A finite volume that reaches into a small bin gets more points.
        rooms = np.append(np.inf, np.bincount(bins, (sizes / counts)[rows], count + 1)[1:])
        wanted = _IN_BIN * sizes / rooms[bins].reshape(sizes.size, -1).min(axis=1)
        counts = np.maximum(wanted * min(_POINTS / (wanted.sum() + 1), 1), _FEWEST).astype(np.int64) | 1
        rows, points, offsets = field.points(counts)
        bins = locate(points)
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
    for sample in samples:
        rows, found = result._concentrations(run, sample), []
        for index, room in zip(species, rooms, strict=True):
            own = rows[rows["species"] == index]
            if (key := own["cell"].tobytes()) not in binnings:
                binnings[key] = _Binning(Field(table, own["cell"]), locate, room.size)
            found.append(binnings[key].amounts(own["concentration"], room))
        yield sample, np.array(found)
