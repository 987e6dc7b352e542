"""Writes a file whole or not at all."""

import io
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, ClassVar
from weakref import WeakSet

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
def naming(path: PathLike) -> Iterator[None]:
    """Make a failure in the block name this file, and not a draft or none."""
    try:
        yield
    except OSError as error:
        if error.errno:
            error.filename, error.filename2 = os.fspath(path), None
        raise


@contextmanager
def replacing(path: PathLike, folder: Path | None = None) -> Iterator[Path]:
    """Yield a temporary path, in `folder` or beside the file, which takes the file's place when the block ends."""
    target = Path(path)
    with naming(path):
        if target.exists() and not target.is_file():
            yield target  # a device or a pipe
            return
        target = target.resolve()
        draft = (folder or target.parent) / f".{secrets.token_hex(6)}.draft"
        try:
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            try:
                draft.replace(target)
            except PermissionError:
                LastingFile.release(target)
                draft.replace(target)
            _sync_folder(target.parent)
        finally:
            draft.unlink(missing_ok=True)


def _sync_folder(folder: Path) -> None:
    """Write a folder to the disk, so that a rename outlasts a power cut. Some systems do not offer that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class LastingFile(io.RawIOBase):
    """A file that can be read on after it is replaced. Windows replaces no open file, so it then moves to a copy."""

    _open: ClassVar[WeakSet["LastingFile"]] = WeakSet()

    def __init__(self, path: Path) -> None:
        self._file: IO[bytes] = io.BytesIO()
        self._path, self._file = path.resolve(), path.open("rb")
        self._open.add(self)

    @classmethod
    def release(cls, path: Path) -> None:
        for reader in [reader for reader in cls._open if reader._path == path and not reader.closed]:
            copy, place = tempfile.TemporaryFile(), reader.tell()  # noqa: SIM115
            reader.seek(0)
            shutil.copyfileobj(reader._file, copy)
            reader._file.close()
            reader._file = copy
            reader.seek(place)
            cls._open.discard(reader)

    def readinto(self, buffer: Any) -> int:
        return int(self._file.readinto(buffer))  # type: ignore[attr-defined]

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def close(self) -> None:
        self._file.close()
        super().close()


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
