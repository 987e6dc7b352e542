"""The progress bar, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Show = Callable[[float], None]
"""Takes the share of the work that is done."""


@contextmanager
def progress_bar(wanted: bool) -> Iterator[Show]:
    if not wanted:
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = *Progress.get_default_columns(), TimeElapsedColumn()
    console = Console(stderr=True)
    with Progress(*columns, console=console, redirect_stdout=False, redirect_stderr=False, refresh_per_second=4) as bar:
        task = bar.add_task("compiling, on a first run", total=None)
        yield lambda share: bar.update(task, description="simulating", total=1.0, completed=share)
