"""Reads the STL format, as text or in binary. Each of its triangles lists its own three vertices."""

import re

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError, quote
from brownzyme._model.geometry.meshes.polygons import Polygons
from brownzyme._model.meshfiles.tables import check_faces, cut_short, numbers_in, plain_text

_HEADER = 84  # bytes, of which the last four are the number of triangles
_TRIANGLE = np.dtype([("normal", "<f4", 3), ("vertices", "<f4", (3, 3)), ("attributes", "<u2")])
_WIDE_TEXT = re.compile(rb"\W*s\0+o\0+l", re.IGNORECASE)


def read_stl(content: bytes) -> Polygons:
    """Return the triangles of an STL file.

    A binary file may begin with "solid", as a text does. But its count of triangles ends in a zero byte.
    """
    is_binary = content[_HEADER - 1 : _HEADER] == b"\0" and not _WIDE_TEXT.match(content)
    vertices = _from_bytes(content) if is_binary else _from_text(plain_text(content).lower())
    return Polygons(vertices, np.arange(len(vertices)), np.full(len(vertices) // 3, 3))


def _from_bytes(content: bytes) -> NDArray:
    count = int.from_bytes(content[_HEADER - 4 : _HEADER], "little")
    check_faces(count)
    end = _HEADER + count * _TRIANGLE.itemsize
    if len(content) < end:
        raise cut_short(count, "faces")
    if len(content[end:].strip(b"\0\x1a \r\n")) >= _TRIANGLE.itemsize // 2:
        raise ModelError(f"it holds more than the {count:,} faces that it states; export it again")
    return np.frombuffer(content, _TRIANGLE, count, _HEADER)["vertices"].reshape(-1, 3)


def _from_text(text: str) -> NDArray:
    check_faces(faces := text.count("endfacet"))
    if "facet" in text.rpartition("endsolid")[2].partition("\n")[2]:
        raise ModelError("it is cut short: it has no line 'endsolid' after its last face; export or copy it again")
    text = re.sub(r"(?m)^\s*(end)?solid\b(?!.*\bendfacet\b).*", "", text)
    if comma := re.search(r"vertex\s.*,.*", text):
        raise ModelError(f"{quote(comma[0])} needs three numbers with decimal points")
    vertices = re.findall(r"\bvertex\s+(\S+\s+\S+\s+\S+)", text)
    if len(vertices) != 3 * faces:
        raise ModelError(f"its {faces:,} faces need three vertices each, but it has {len(vertices):,}")
    return numbers_in(" ".join(vertices)).reshape(-1, 3)
