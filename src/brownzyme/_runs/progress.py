"""Progress on standard error: a bar in a terminal, and a line now and then in a log."""

import sys
import time
from bisect import bisect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from brownzyme._compiled.parts import COMPILING

Show = Callable[[float], None]
"""Takes the share of the work that is done."""
_FIRST_LINE, _LONGEST_SILENCE = 5.0, 600.0
"""Seconds. Between these, each silence in a log is as long as the run so far."""
_STEADY = 1.5  # the most by which the pace may differ between the two halves of the recent past, for an estimate
_COMPILING_TEXT = "compiling for this kind of model, which takes up to a minute and is done only once"


def _roughly(seconds: float) -> str:
    unit, size = next(((u, s) for u, s in (("days", 86400), ("h", 3600), ("min", 60)) if seconds >= 2 * s), ("s", 1))
    return f"{float(f'{max(seconds / size, 1):.2g}'):,g} {unit}"


class Pace:
    """Judges the time left by the reports so far, so that neither compiling nor resumed work counts."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock, self._reports = clock, list[tuple[float, float]]()

    @property
    def elapsed(self) -> float:
        return self._reports[-1][0] - self._reports[0][0]

    def note(self, share: float) -> None:
        self._reports.append((self._clock(), share))
        # Reports are thinned as the run grows, so that about a thousand are kept for each doubling of its length.
        if len(self._reports) > 2 and self._reports[-1][0] - self._reports[-3][0] < self.elapsed / 1000:
            del self._reports[-2]

    def left(self) -> str:
        """Give an estimate only if the pace has been steady. The short steps at a run's start make it very slow."""
        now, share = self._reports[-1]
        moments = (now - self.elapsed * part for part in (2 / 3, 1 / 3))
        (first, early), (second, later) = (self._reports[bisect(self._reports, (moment,))] for moment in moments)
        if not (first < second < now and early < later < share):
            return "no estimate yet"
        before = (later - early) / (second - first)
        recent = (share - later) / (now - second)
        steady = 1 / _STEADY < recent / before < _STEADY and self.elapsed * recent >= 1e-3 * (1 - share)
        return f"about {_roughly((1 - share) / recent)} left at this pace" if steady else "no estimate yet"


class Log:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._pace, self._due = Pace(clock), _FIRST_LINE

    def __call__(self, share: float) -> None:
        self._pace.note(share)
        if (elapsed := self._pace.elapsed) < self._due or share >= 1:
            return
        self._due = elapsed + min(elapsed, _LONGEST_SILENCE)
        line = f"simulating: {share:.1%} done after {_roughly(elapsed)}; {self._pace.left()}"
        print(line, file=sys.stderr, flush=True)


class _Compilation(event.Listener):
    """Hears when kernels are being compiled, because the cache lacks them."""

    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce, self._heard, self.depth = announce, False, 0

    def on_start(self, _: Any) -> None:
        if not self._heard:
            self._announce()
        self._heard, self.depth = True, self.depth + 1

    def on_end(self, _: Any) -> None:
        self.depth -= 1


@contextmanager
def _unless_compiling(announce: Callable[[], None], show: Show) -> Iterator[Show]:
    with event.install_listener(COMPILING, compilation := _Compilation(announce)):
        yield lambda share: None if compilation.depth > 0 else show(share)


@contextmanager
def progress_bar(wanted: bool) -> Iterator[Show]:
    if not wanted:
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    if not (console.is_jupyter or console.is_interactive):
        with _unless_compiling(lambda: print(_COMPILING_TEXT, file=sys.stderr, flush=True), Log()) as show:
            yield show
        return
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, redirect_stdout=False, redirect_stderr=False, refresh_per_second=4) as bar:
        task, pace = bar.add_task("starting", total=None), Pace(time.monotonic)

        def advance(share: float) -> None:
            pace.note(share)
            bar.update(task, description="simulating" + f"; {pace.left()}" * (share < 1), total=1.0, completed=share)

        with _unless_compiling(lambda: bar.update(task, description=_COMPILING_TEXT), advance) as show:
            yield show
