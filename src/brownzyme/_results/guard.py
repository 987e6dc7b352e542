"""The one rule for every file that is written: it replaces no input, no result and no other output of its command."""

import logging
import os
from collections.abc import Hashable, Iterable
from pathlib import Path

from brownzyme._errors import ModelError, printable, quote
from brownzyme._results.files import PathLike, check_writable

_LOG = logging.getLogger("brownzyme")


class Guard:
    """The files of one command. Each output is claimed before any work is done for it."""

    def __init__(self, inputs: Iterable[PathLike] = ()) -> None:
        self._inputs = {_identity(path) for path in inputs}
        self._claimed = set[Hashable]()

    def claim(self, path: PathLike, *, is_result: bool = False, makes_folders: bool = False) -> bool:
        """Refuse a path that must not be written, and return whether a file will be replaced.

        Only a result may take the place of an earlier result, since that is how a study is run again.
        """
        if Path(path).parent.exists() or not makes_folders:
            check_writable(path)
        if Path(path).exists() and not Path(path).is_file():
            return False  # a device or a pipe
        if (identity := _identity(path)) in self._inputs:
            raise ModelError(f"{quote(path)} would replace the input of that name; give the output another name")
        if identity in self._claimed:
            raise ModelError(f"{quote(path)} would replace another output of this run; give each its own file")
        if not is_result and _is_result(path):
            raise ModelError(f"{quote(path)} is a finished result, which this would replace; choose another name")
        self._claimed.add(identity)
        return Path(path).exists()

    def announce(self, path: PathLike, *, is_result: bool = False) -> None:
        """Check and claim a path, and say in the log, which Python prints by default, if a file will be replaced."""
        if self.claim(path, is_result=is_result):
            _LOG.warning(replacement_note(path))


def replacement_note(path: PathLike) -> str:
    return f"note: {printable(path)} exists, and will be replaced"


def _identity(path: PathLike) -> Hashable:
    """Return what is the same for all the names of one file: through links, and in any case where that is ignored."""
    if os.path.exists(path) and (status := os.stat(path)).st_ino:
        return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def _is_result(path: PathLike) -> bool:
    """Return whether a path is a netCDF-4 file, as every result is."""
    if not Path(path).is_file():
        return False
    with Path(path).open("rb") as file:
        return file.read(4) == b"\x89HDF"
