"""Reads a text file as people save it. Every format's bytes pass through here."""

import codecs
import json
import os
import re
from contextlib import suppress
from pathlib import Path

from brownzyme._errors import ModelError
from brownzyme._model import limits

_XML_CODE_PAGE = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["'](?!(?i:utf))([\w.-]+)["']""")
_STRAY_BYTES = "brownzyme.windows-1252"
"""The name of the error handler that reads each byte which is not Unicode as Windows-1252."""


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_windows_1252)


def read_text(path: str | os.PathLike[str]) -> str:
    """Return a file's text with plain line ends. It may be Unicode, Windows-1252, or XML in its declared encoding."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise ModelError(f"cannot read the file: {error.strerror}") from None
    except ValueError:
        raise ModelError("cannot read the file: no file can have this name") from None
    if len(data) > limits.FILE_BYTES:
        raise ModelError(f"the file is larger than the limit of {limits.FILE_BYTES // 2**20} MiB")
    text = decode(data)
    if "\0" in text:
        raise ModelError("this is not a text file; give a model file, SBML, Antimony or Smoldyn's file")
    return text


def decode(data: bytes) -> str:
    """Return the text with plain line ends, and without the marks that editors put at its start and its end."""
    text = data.decode(json.detect_encoding(data), errors=_STRAY_BYTES)
    if (declared := _XML_CODE_PAGE.match(data)) and text.encode() != data:
        # SBML may state its own encoding. That is ignored if an editor has since saved the file as UTF-8.
        with suppress(UnicodeError, LookupError):
            text = data.decode(declared[1].decode())
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")
