"""Progress on standard error: a bar in a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Show = Callable[[float], None]
"""Takes the share of the work that is done."""
_FIRST_LINE, _LONGEST_SILENCE = 5.0, 600.0
"""Seconds. Between these, each silence in a log is as long as the run so far."""


def _roughly(seconds: float) -> str:
    unit, size = next(((u, s) for u, s in (("days", 86400), ("h", 3600), ("min", 60)) if seconds >= 2 * s), ("s", 1))
    return f"{float(f'{max(seconds / size, 1):.2g}'):,g} {unit}"


class Log:
    """The time left is judged by the pace since the first report, so neither compiling nor resumed work counts."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._due = clock, _FIRST_LINE
        self._first: tuple[float, float] | None = None

    def __call__(self, share: float) -> None:
        now = self._clock()
        began, before = self._first = self._first or (now, share)
        if (elapsed := now - began) < self._due or share >= 1:
            return
        self._due = elapsed + min(elapsed, _LONGEST_SILENCE)
        left = (
            f"about {_roughly(elapsed * (1 - share) / (share - before))} left" if share > before else "no estimate yet"
        )
        print(f"simulating: {share:.1%} done after {_roughly(elapsed)}; {left}", file=sys.stderr, flush=True)


@contextmanager
def progress_bar(wanted: bool) -> Iterator[Show]:
    if not wanted:
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    if not (console.is_jupyter or console.is_interactive):
        yield Log()
        return
    columns = *Progress.get_default_columns(), TextColumn("left, after"), TimeElapsedColumn()
    with Progress(*columns, console=console, redirect_stdout=False, redirect_stderr=False, refresh_per_second=4) as bar:
        task = bar.add_task("compiling, on a first run", total=None)
        yield lambda share: bar.update(task, description="simulating", total=1.0, completed=share)
