"""Reads the molecules sample by sample, and averages what is counted of them."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._measures.choice import Choice
from brownzyme._measures.fields import Locate, amounts_in_bins
from brownzyme._model.geometry.shapes import Floats, Integers
from brownzyme._results.data import ResultData
from brownzyme._results.rows import TABLES, coordinates

_FEW = 4  # samples, which are quicker to look up than to read the run for


def reached(result: ResultData, run: int, samples: Iterable[int]) -> list[int]:
    return [sample for sample in samples if not np.isnan(result._record.counts[run, sample, 0, 0])]


def frames(result: ResultData, run: int, samples: Iterable[int]) -> Iterator[tuple[int, NDArray]]:
    """Yield the molecules of those samples that the run has reached, in order."""
    wanted = sorted(samples)
    result._need_positions(wanted[0])
    wanted = reached(result, run, wanted)
    stream = result._rows("molecules", run).frames()
    if len(wanted) <= _FEW:
        yield from ((sample, result._frame(run, sample)) for sample in wanted)
        return
    present = -1
    rows = np.empty(0, TABLES["molecules"])
    none = np.empty(0, TABLES["molecules"])
    for sample in wanted:
        while present < sample:
            present, rows = next(stream, (wanted[-1] + 1, none))
        yield sample, rows if present == sample else none


def bin_of(values: Floats, edges: Floats) -> Integers:
    """Return the bin of each value, or -1. The last bin includes its upper edge."""
    return np.where(values <= edges[-1], np.searchsorted(edges[:-1], values, "right") - 1, -1)


def _counted(
    result: ResultData, run: int, samples: Iterable[int], species: list[int], locate: Locate, rooms: NDArray
) -> Iterator[tuple[int, NDArray]]:
    """Yield each sample with the molecules by species and bin."""
    if result._has_fields:
        yield from amounts_in_bins(result, run, reached(result, run, sorted(samples)), species, locate, rooms)
        return
    for sample, rows in frames(result, run, samples):
        found = (locate(coordinates(rows[rows["species"] == index])) for index in species)
        yield sample, np.array([np.bincount(bins + 1, minlength=rooms.shape[1] + 1)[1:] for bins in found])


def averaged(
    choice: Choice, windows: list[range], species: list[int], locate: Locate, rooms: NDArray
) -> tuple[NDArray, NDArray, int]:
    """Return the mean count by window, species and bin, its standard error, and the most replicates of any window.

    `rooms` has, by species and bin, the volume or the area in which that species lives, or NaN if it is not known.
    One replicate has no spread to go by. Its error is that of one Poisson count, since a span's samples may be alike.
    One solution of the equation has no such error, and counts as no replicate.
    """
    result = choice.result
    runs = [*dict.fromkeys(map(result._solved_run, choice.runs))] if result._has_fields else choice.runs
    owners = {sample: index for index, window in enumerate(windows) for sample in window}
    weights = {
        sample: share for window in windows for sample, share in zip(window, choice.weights(window), strict=True)
    }
    shape = (len(windows), *rooms.shape)
    sums = np.zeros(shape)
    squares = np.zeros(shape)
    replicates = np.zeros(len(windows))
    for run in runs:
        own, seen = np.zeros(shape), np.zeros(len(windows))
        for sample, counts in _counted(result, run, owners, species, locate, rooms.reshape(len(species), -1)):
            own[owners[sample]] += weights[sample] * counts.reshape(rooms.shape)
            seen[owners[sample]] += weights[sample]
        own = (own.T / seen.clip(1e-300)).T
        sums = sums + own
        squares = squares + own**2
        replicates = replicates + (seen > 0)
    if not replicates.any():
        raise ModelError(f"the run did not reach {choice.label(windows[0])}; choose an earlier time")
    with np.errstate(all="ignore"):
        mean = sums.T / replicates
        variance = np.where(replicates > 1, (squares.T / replicates - mean**2).clip(0) / (replicates - 1), mean)
    is_random = not result._has_fields or len(runs) > 1
    return mean.T, np.sqrt(variance).T * is_random, int(replicates.max()) * is_random
