"""Standard output and error, such that a reader who leaves early, as head does, stops nothing else."""

import errno
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

_READER_LEFT = errno.EPIPE, errno.EINVAL  # the second is what Windows says


class _Forgiving:
    def __init__(self, stream: TextIO, name: str | None) -> None:
        """Wrap a stream. One without a name carries only remarks, and no failure of it matters."""
        self._stream, self._name = stream, name

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._try(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._try(self._stream.flush)

    def _try(self, action: Callable[[], object]) -> None:
        try:
            action()
        except OSError as error:
            # Whatever is still buffered would fail again when Python exits.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if self._name and error.errno not in _READER_LEFT:
                raise OSError(error.errno, error.strerror, self._name) from None


@contextmanager
def forgiving_streams() -> Iterator[None]:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    out = _Forgiving(sys.stdout or io.StringIO(), "standard output")
    error = _Forgiving(sys.stderr or io.StringIO(), None)
    with redirect_stdout(cast(TextIO, out)), redirect_stderr(cast(TextIO, error)):
        try:
            yield
        finally:
            with suppress(OSError):
                out.flush()
