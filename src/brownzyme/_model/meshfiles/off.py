"""Reads Geomview's OFF format, as text or in binary.

Its keyword, which may be left out, is [ST][C][N][4][n]OFF. With ST, C and N each vertex also has texture coordinates, a
colour and a normal. With 4 it has a last coordinate by which the others are divided. With n the dimension is stated.
"""

import re

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError, quote
from brownzyme._model.geometry.meshes.polygons import Polygons
from brownzyme._model.meshfiles.tables import Column, Tables, check_faces, cut_short, numbers_in, plain_text, whole

_KEYWORD = r"(?P<prefix>(?:ST)?[CN]*4?n?)OFF"
_EXTRA_NUMBERS = {"ST": 2, "C": 4, "N": 3, "4": 1}


def read_off(content: bytes) -> Polygons:
    if binary := re.match(rb"(?:\s|#.*\n)*" + _KEYWORD.encode() + rb"[ \t]+BINARY.*\n", content):
        prefix = binary["prefix"].decode()
        points, corners, sizes = _from_bytes(Tables(memoryview(content)[binary.end() :]), prefix)
    else:
        text = re.sub("#.*", "", plain_text(content))
        keyword = re.match(r"\s*" + _KEYWORD, text)
        prefix = keyword["prefix"] if keyword else ""
        points, corners, sizes = _from_text(text[keyword.end() if keyword else 0 :], prefix)
    with np.errstate(all="ignore"):
        return Polygons(points[:, :3] / (points[:, 3:4] if "4" in prefix else 1.0), whole(corners), sizes)


def _width(prefix: str) -> int:
    """Return how many numbers each vertex has."""
    return 3 + sum(count for letters, count in _EXTRA_NUMBERS.items() if letters in prefix)


def _counts(header: list[int], prefix: str) -> tuple[int, int]:
    """Return the numbers of vertices and of faces."""
    if "n" in prefix and header[0] != 3:
        raise ModelError(f"its vertices have {header[0]} dimensions, and a mesh needs 3")
    vertices, faces = header["n" in prefix :][:2]
    if min(vertices, faces) < 0:
        raise ModelError("its header states a negative number of vertices or faces")
    check_faces(faces)
    return vertices, faces


def _from_bytes(tables: Tables, prefix: str) -> tuple[NDArray, NDArray, NDArray]:
    header = tables.read(3 + ("n" in prefix), [Column("count", ">i4")], "counts")["count"][0]
    vertices, faces = _counts(header.tolist(), prefix)
    points = tables.read(vertices * _width(prefix), [Column("x", ">f4")], "numbers for its vertices")["x"][0]
    rows = tables.read(faces, [Column("corners", ">i4", ">i4"), Column("colour", ">f4", ">i4")], "faces")
    return points.reshape(vertices, _width(prefix)), *rows["corners"]


def _from_text(text: str, prefix: str) -> tuple[NDArray, NDArray, NDArray]:
    """Read an OFF text line by line, since a colour may follow each vertex and each face."""
    header = re.match(r"\s*([0-9]{1,18})\s+" * (1 + ("n" in prefix)) + r"([0-9]{1,18})\b(?:[ \t]+[0-9]+\b)?", text)
    if not header:
        raise ModelError(
            f"it is no OFF file: it needs the numbers of vertices and faces, not {quote(text.strip()[:30])}"
        )
    vertices, faces = _counts([*map(int, header.groups())], prefix)
    rows = [row for line in text[header.end() :].split("\n") if (row := line.split())]
    used = 3 + ("4" in prefix)
    if len(rows) < vertices + faces or any(len(row) < used for row in rows[:vertices]):
        return _from_numbers(numbers_in(text[header.end() :]), vertices, faces, _width(prefix))
    points = numbers_in(" ".join(word for row in rows[:vertices] for word in row[:used])).reshape(vertices, used)
    rows = rows[vertices : vertices + faces]
    sizes = whole(numbers_in(" ".join(row[0] for row in rows)))
    corners = numbers_in(" ".join(word for row, size in zip(rows, sizes, strict=True) for word in row[1 : 1 + size]))
    if corners.size != sizes.sum():
        raise ModelError("it is cut short: a face has fewer vertices than it states")
    return points, corners, sizes


def _from_numbers(numbers: NDArray, vertices: int, faces: int, width: int) -> tuple[NDArray, NDArray, NDArray]:
    """Read a file whose lines end anywhere. Its faces then have no colours."""
    if numbers.size < vertices * width:
        raise cut_short(vertices, "vertices")
    tables = Tables(numbers[vertices * width :].tobytes())
    corners, sizes = tables.read(faces, [Column("corners", "f8", "f8")], "faces")["corners"]
    if not tables.is_at_the_end:
        raise ModelError("it has fewer lines than vertices and faces, so it may be cut short; export or copy it again")
    return numbers[: vertices * width].reshape(vertices, width), corners, sizes
