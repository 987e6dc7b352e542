"""Limits a model's replicates to those that fit into a time, so that a slow model is judged roughly and not dropped."""

from collections.abc import Callable
from time import perf_counter

SECONDS = 5.0
"""The time for all the replicates of one model."""
_TIMED, _FEWEST = 3, 12


def affordable(run: Callable[[int], object], wanted: int, seconds: float | None) -> int:
    """Return the wanted replicates, halved until they should take at most `seconds`. None leaves them as they are.

    `run` takes a number of replicates. It is timed twice, to tell their cost from that of planning the run.
    """
    if seconds is None:
        return wanted
    moments = [perf_counter()]
    for replicates in (1, _TIMED):
        run(replicates)
        moments.append(perf_counter())
    one, several = moments[1] - moments[0], moments[2] - moments[1]
    # The first call may also fill caches, so a part of the second is always put down to its replicates.
    each = max((several - one) / (_TIMED - 1), several / (4 * _TIMED))
    while wanted * each > seconds and wanted // 2 >= _FEWEST:
        wanted //= 2
    return wanted
