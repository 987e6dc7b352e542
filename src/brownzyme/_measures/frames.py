"""Reads the molecules sample by sample, and averages what is counted of them."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._measures.choice import Choice
from brownzyme._results.data import ResultData
from brownzyme._results.rows import TABLES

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


def averaged(choice: Choice, windows: list[range], count: Callable[[NDArray], NDArray]) -> tuple[NDArray, NDArray, int]:
    """Return the mean of a count in each window, its standard error, and the most replicates that any window has.

    One replicate has no spread to go by. Its error is that of one Poisson count, since a span's samples may be alike.
    """
    owners = {sample: index for index, window in enumerate(windows) for sample in window}
    weights = {
        sample: share for window in windows for sample, share in zip(window, choice.weights(window), strict=True)
    }
    shape = (len(windows), *count(np.empty(0, TABLES["molecules"])).shape)
    sums = np.zeros(shape)
    squares = np.zeros(shape)
    replicates = np.zeros(len(windows))
    for run in choice.runs:
        own, seen = np.zeros(shape), np.zeros(len(windows))
        for sample, rows in frames(choice.result, run, owners):
            own[owners[sample]] += weights[sample] * count(rows)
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
    return mean.T, np.sqrt(variance).T, int(replicates.max())
