"""Reads a text file as people save it. Every format's bytes pass through here."""

import codecs
import contextlib
import os
import re
from pathlib import Path

from brownzyme._errors import ModelError
from brownzyme._model import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LONG_RUN = re.compile(rb"[\x80-\xff]{4,}")
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.-]+)["']""")


def read_text(path: str | os.PathLike[str]) -> str:
    """The file's text with plain line ends. Bytes that are not Unicode are read as declared, or as Windows-1252."""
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
    return _characters(data).replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")


def _characters(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:200]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            raise ModelError(f"the file is damaged, or is not the {encoding} text it looks like") from None
    with contextlib.suppress(UnicodeDecodeError):
        return data.decode("utf-8")
    data = data.removeprefix(codecs.BOM_UTF8)
    declared = _DECLARED.match(data[:200])
    if declared and not declared.group(1).lower().startswith(b"utf"):
        with contextlib.suppress(UnicodeError, LookupError):
            return data.decode(declared.group(1).decode())
    # Byte by byte, so that one comment pasted in a legacy code page does not garble a "µM" elsewhere.
    return _LONG_RUN.sub(_unicode_or_unknown, data).decode("utf-8", errors="surrogateescape").translate(_STRAY_BYTES)


def _unicode_or_unknown(run: re.Match[bytes]) -> bytes:
    """Western text rarely has such a run. Other scripts do, and their code page cannot be told."""
    try:
        run.group().decode("utf-8")
    except UnicodeDecodeError:
        return "\ufffd".encode()
    return run.group()
