"""Makes every running kernel return within a moment by the clock, for Ctrl-C and the progress bar.

A kernel returns once its own estimate of its work is used up, and that estimate can be far too low. So a thread uses it
up for them. A pause changes no result.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from brownzyme._engines.particles.state.clock import MOST_NANOSECONDS, Signals

_SECONDS = 0.2
_running: dict[int, Signals] = {}
_watchers: list[threading.Thread] = []


@contextmanager
def pausing(signals: Signals) -> Iterator[None]:
    """Within this block, the kernel that has these signals is asked to pause every so often."""
    if not (_watchers and _watchers[0].is_alive()):
        _watchers[:] = [watcher := threading.Thread(target=_watch, name="brownzyme pauses", daemon=True)]
        watcher.start()
    _running[id(signals)] = signals
    try:
        yield
    finally:
        del _running[id(signals)]


def _watch() -> None:
    """Use up the running kernels' work every so often.

    End once none has run for a second, to leave no thread behind.
    """
    idle = 0.0
    while idle < 1:
        time.sleep(_SECONDS)
        idle = 0.0 if _running else idle + _SECONDS
        for signals in list(_running.values()):
            signals.nanoseconds = 2 * MOST_NANOSECONDS
