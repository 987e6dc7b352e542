"""Reads the tables of numbers of which PLY, OFF and STL files consist, from bytes or from text."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError, quote
from brownzyme._model import limits
from brownzyme._model.text import decode

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf)", re.IGNORECASE)
_TYPESET = str.maketrans({"\xa0": " ", "\u2212": "-", "\u200b": "", "\ufeff": "", "\x1a": "", "\0": ""})


@dataclass(frozen=True)
class Column:
    name: str
    kind: str
    """The NumPy type of its numbers, with their byte order."""
    length_kind: str = ""
    """If each row holds a list of such numbers: the type of the length that comes before the list."""


def plain_text(content: bytes) -> str:
    """Return a file's text without the characters that a word processor puts in place of spaces and minus signs."""
    return decode(content).translate(_TYPESET)


def check_faces(count: int) -> None:
    limits.check(count, limits.TRIANGLES, "faces", "decimate the mesh")


def cut_short(count: int, what: str) -> ModelError:
    return ModelError(f"it is cut short: it states {count:,} {what}, but ends before the last; export or copy it again")


def numbers_in(text: str) -> NDArray[np.float64]:
    """Return the numbers of a text that holds nothing else."""
    words = text.split()
    try:
        return np.array(words, float)
    except ValueError:
        word = next((one for one in words if not _NUMBER.fullmatch(one)), "")
        raise ModelError(f"it needs numbers with decimal points, not {quote(word)}") from None


def whole(numbers: NDArray) -> NDArray[np.int64]:
    """Return numbers that count vertices as integers."""
    if not np.all((numbers == np.round(numbers)) & (np.abs(numbers) < 2**31)):
        raise ModelError("a face names a vertex by a number that is not whole; the file may be damaged")
    return numbers.astype(np.int64)


class Tables:
    """Reads one table after another. A text is read as the bytes of its numbers, which all have the type `f8`."""

    def __init__(self, content: bytes | memoryview) -> None:
        self.content, self.position = content, 0

    @property
    def is_at_the_end(self) -> bool:
        return self.position == len(self.content)

    def read(self, count: int, columns: list[Column], what: str) -> dict[str, tuple[NDArray, NDArray[np.int64]]]:
        """Return, for each column, its numbers in all `count` rows, and how many of them each row has."""
        if not (count and columns):
            return {one.name: (np.zeros(0), np.zeros(0, np.int64)) for one in columns}
        try:
            return self._read_alike(count, columns) or self._read_singly(count, columns)
        except (ValueError, OverflowError):
            raise cut_short(count, what) from None

    def _read_alike(self, count: int, columns: list[Column]) -> dict[str, tuple[NDArray, NDArray[np.int64]]] | None:
        """Read all the rows at once. Returns None unless their lists are as long as those of the first."""
        start, first = self.position, self._read_singly(1, columns)
        lengths, self.position = [int(first[one.name][1][0]) for one in columns], start
        layout = np.dtype(
            [
                part
                for index, (one, length) in enumerate(zip(columns, lengths, strict=True))
                for part in [(f"length {index}", one.length_kind)] * bool(one.length_kind)
                + [(f"values {index}", one.kind, (length,))]
            ]
        )
        if start + count * layout.itemsize > len(self.content):
            return None
        rows = np.frombuffer(self.content, layout, count, start)
        if any(one.length_kind and np.any(rows[f"length {i}"] != lengths[i]) for i, one in enumerate(columns)):
            return None
        self.position += rows.nbytes
        return {one.name: (rows[f"values {i}"].ravel(), np.full(count, lengths[i])) for i, one in enumerate(columns)}

    def _read_singly(self, count: int, columns: list[Column]) -> dict[str, tuple[NDArray, NDArray[np.int64]]]:
        found: list[list[NDArray]] = [[] for _ in columns]
        for _ in range(count):
            for one, rows in zip(columns, found, strict=True):
                length = self._take(one.length_kind, 1)[0] if one.length_kind else 1
                if not (length >= 0 and length == int(length)):
                    raise ModelError(f"a face has {length:g} corners; the file may be damaged")
                rows.append(self._take(one.kind, int(length)))
        return {
            one.name: (np.concatenate(rows), np.array([row.size for row in rows]))
            for one, rows in zip(columns, found, strict=True)
        }

    def _take(self, kind: str, count: int) -> NDArray:
        numbers = np.frombuffer(self.content, kind, count, self.position)
        self.position += numbers.nbytes
        return numbers
