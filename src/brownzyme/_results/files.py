"""Writes a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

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
