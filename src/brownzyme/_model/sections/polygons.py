"""Cuts the polygons of an OFF file or a binary PLY file into triangles, since trimesh fails where their sizes differ.

Each gives the file back unchanged if it cannot follow it, and leaves the error to trimesh.
"""

import re
import struct

import numpy as np

from brownzyme._model.geometry.meshes.polygons import fans

_TYPES = {"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I", "float": "f", "double": "d"}
_TYPES |= {"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"}
_TYPES |= {"float32": "f", "float64": "d"}


def off_of_triangles(text: str) -> str:
    """The text has no comments and no empty lines."""
    if not (head := re.match(r"(\w*OFF)\s+(\d{1,9}) (\d{1,9}).*\n", text)):
        return text
    lines, vertices = text[head.end() :].split("\n"), int(head[2])
    try:
        rows = [line.split() for line in lines[vertices : vertices + int(head[3])]]
        faces = fans([[int(word) for word in row[1 : 1 + int(row[0])]] for row in rows])[0].tolist()
    except (ValueError, IndexError):
        return text
    return "\n".join(
        [head[1], f"{vertices} {len(faces)} 0", *lines[:vertices], *(f"3 {a} {b} {c}" for a, b, c in faces), ""]
    )


def ply_of_triangles(header: bytes, body: bytes) -> bytes:
    """The header runs up to "end_header". Only the vertices and the faces are kept."""
    order, body = ">" if b"big_endian" in header else "<", body.partition(b"\n")[2]
    try:
        start, vertex, face, *_ = header.decode("ascii").split("\nelement ")
        (_, vertices), *fixed = (line.split() for line in vertex.strip().splitlines())
        (name, count), *listed = (line.split() for line in face.strip().splitlines())
        at = size = int(vertices) * struct.calcsize(order + "".join(_TYPES[words[1]] for words in fixed))
        polygons = []
        for _ in range(int(count) * (name == "face")):
            for words in listed:
                length = 1
                if words[1] == "list":
                    (length,) = struct.unpack_from(order + _TYPES[words[2]], body, at)
                    at += struct.calcsize(order + _TYPES[words[2]])
                values = struct.unpack_from(form := f"{order}{length}{_TYPES[words[-2]]}", body, at)
                at += struct.calcsize(form)
                polygons += [values] * words[-1].startswith("vertex_ind")
        faces = fans(polygons)[0]
    except (ValueError, KeyError, IndexError, struct.error):
        return header + b"end_header\n" + body
    rows = np.column_stack([np.full(len(faces), 3), faces]).astype(order + "i4")
    text = f"{start}\nelement {vertex}\nelement face {len(faces)}\nproperty list int int vertex_indices\nend_header\n"
    return text.encode() + body[:size] + rows.tobytes()
