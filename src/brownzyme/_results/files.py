"""Writes a file whole or not at all."""

import io
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from brownzyme._errors import ModelError, quote

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Refuse now a path that would fail after the work is done."""
    target = Path(path)
    if target.is_dir():
        raise ModelError(f"{quote(path)} is a folder; give the name of a file")
    if not target.parent.is_dir():
        raise ModelError(f"{quote(path)}: the folder {quote(target.parent)} does not exist; create it first")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise ModelError(f"{quote(path)} cannot be written; check its permissions")


@contextmanager
def replacing(path: PathLike, folder: Path | None = None) -> Iterator[Path]:
    """Gives a temporary path, in `folder` or beside the file, which takes the file's place when the block ends."""
    target = Path(path)
    if target.exists() and not target.is_file():
        yield target  # a device or a pipe
        return
    target = target.resolve()
    draft = (folder or target.parent) / f".{secrets.token_hex(6)}.draft"
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


class PatientFile(io.FileIO):
    """Keeps a failed write, such as on a full disk, to itself until it is closed. HDF5 crashes if it sees one."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while left and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0

    def __exit__(self, *_: object) -> None:
        self.close()
        if self.failure:
            raise self.failure
