"""Reads Stanford's PLY format: a header that declares tables, and then their rows as text or in binary."""

import re

import numpy as np

from brownzyme._errors import ModelError, quote
from brownzyme._model.geometry.meshes.polygons import Polygons
from brownzyme._model.meshfiles.tables import Column, Tables, check_faces, numbers_in, plain_text, whole

_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8"}
_TYPES |= {name: np.dtype(name).str[1:] for name in ("float16", "float32", "float64")}
_TYPES |= {name: np.dtype(name).str[1:] for bits in (8, 16, 32, 64) for name in (f"int{bits}", f"uint{bits}")}
_PLURALS = {"vertex": "vertices", "face": "faces"}
_HEAD = 1000  # bytes, within which a file states its format


def read_ply(content: bytes) -> Polygons:
    if binary := re.search(rb"(?m)^format\s+binary_(little|big)_endian", content[:_HEAD]):
        parts = re.split(rb"(?m)^end_header[ \r]*\n", content, maxsplit=1)
        header = parts[0].decode("latin-1")
        order = "<" if binary[1] == b"little" else ">"
    else:
        header, *text = re.split(r"(?m)^\s*end_header\b", plain_text(content), maxsplit=1)
        parts, order = [b"", *(numbers_in(one).tobytes() for one in text)], ""
    if len(parts) < 2:
        raise ModelError("it is cut short, or is no PLY file: it has no line 'end_header'")
    elements, tables, found = _elements(header), Tables(parts[1]), {}
    for name, (count, columns) in elements.items():
        stored = [
            Column(one.name, order + one.kind, one.length_kind and order + one.length_kind)
            if binary
            else Column(one.name, "f8", one.length_kind and "f8")
            for one in columns
        ]
        found[name] = tables.read(count, stored, _PLURALS.get(name, f"rows of {quote(name)}"))
    if not (binary or tables.is_at_the_end):
        raise ModelError("it holds more numbers than its header states; export it again")
    axes = {one.name: one.kind for one in elements.get("vertex", (0, []))[1] if not one.length_kind}
    if not axes.keys() >= {"x", "y", "z"}:
        raise ModelError("its header declares no vertices with x, y and z")
    with np.errstate(all="ignore"):
        kinds = {axis: "f4" if axes[axis] == "f4" else "f8" for axis in "xyz"}
        vertices = np.column_stack([found["vertex"][axis][0].astype(kind) for axis, kind in kinds.items()])
    lists = (column for name, column in found.get("face", {}).items() if name.startswith("vertex_ind"))
    corners, sizes = next(lists, (np.zeros(0), np.zeros(0, np.int64)))
    return Polygons(vertices, whole(corners), sizes)


def _elements(header: str) -> dict[str, tuple[int, list[Column]]]:
    """Return the number of rows and the columns of each table, in the order of the file."""
    elements: dict[str, tuple[int, list[Column]]] = {}
    columns: list[Column] = []
    for line in header.splitlines():
        match line.split():
            case ["element", name, count] if re.fullmatch("[0-9]{1,18}", count) and name not in elements:
                check_faces(int(count) * (name == "face"))
                elements[name] = int(count), (columns := [])
            case ["property", "list", length, kind, name] if length in _TYPES and kind in _TYPES:
                columns.append(Column(name, _TYPES[kind], _TYPES[length]))
            case ["property", kind, name] if kind in _TYPES:
                columns.append(Column(name, _TYPES[kind]))
            case ["element" | "property", *_]:
                raise ModelError(f"its header is damaged at the line {quote(line.strip())}")
    return elements
