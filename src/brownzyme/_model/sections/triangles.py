"""Reads the triangles of an OBJ, STL, PLY or OFF file."""

import codecs
import io
import logging
import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from brownzyme._errors import ModelError, printable, quote, suggest
from brownzyme._model import limits
from brownzyme._model.geometry.meshes.mesh import Triangles
from brownzyme._model.sections.polygons import off_of_triangles, ply_of_triangles

_FORMATS = ("obj", "stl", "ply", "off")
_MARKS = ((codecs.BOM_UTF8, "utf-8-sig"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_TYPESET = str.maketrans({"\xa0": " ", "\u2212": "-", "\u200b": "", "\ufeff": "", "\x1a": "", "\0": ""})
_UNNAMED = ("(null)", "off", "default")
_HEAD = 10_000  # bytes, within which a file states its size


def read_triangles(path: Path, chosen: str | None) -> Triangles:
    """Each vertex is kept as the file has it. trimesh's own welding opens real meshes whose folds touch."""
    kind = path.name.lower().removesuffix(".txt").rpartition(".")[2]
    if kind not in _FORMATS:
        raise ModelError("its name must end in .obj, .stl, .ply or .off")
    if chosen is not None and kind != "obj":
        raise ModelError("only an OBJ file has named objects; remove 'object'")
    if not os.path.isfile(path):
        raise ModelError("there is no such file; a path starts from the model's folder")
    try:
        limits.check(size := path.stat().st_size, limits.MESH_FILE_BYTES, "bytes in a mesh's file", "decimate it")
        with path.open("rb") as stream:
            head = stream.read(_HEAD)
            limits.check(_stated_faces(head, size, kind), limits.TRIANGLES, "faces", "decimate the mesh")
            content = head + stream.read()
    except OSError as error:
        raise ModelError(f"it cannot be read: {error.strerror}") from None
    if _is_binary(head, size, kind):
        return _binary_ply(content) if kind == "ply" else _through_trimesh(content, kind)
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    text = content.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n").translate(_TYPESET)
    limits.check(text.count("\nf " if kind == "obj" else "endfacet"), limits.TRIANGLES, "faces", "decimate the mesh")
    if kind == "obj":
        return _obj(text, chosen)
    lines = (" ".join(line.split()) for line in (re.sub("#.*", "", text) if kind == "off" else text).split("\n"))
    text = "\n".join(filter(None, lines)) + "\n"
    if kind == "stl" and (comma := re.search(r"vertex .*,.*", text, re.IGNORECASE)):
        raise ModelError(f"{quote(comma[0])} needs three numbers with decimal points")
    return _through_trimesh((off_of_triangles(text) if kind == "off" else text).encode("ascii", errors="replace"), kind)


def _is_binary(head: bytes, size: int, kind: str) -> bool:
    """A binary STL may begin with the word that marks a text."""
    if kind == "stl":
        return size == 84 + 50 * int.from_bytes(head[80:84], "little")
    return kind == "ply" and bool(re.search(rb"format\s+binary", head))


def _stated_faces(head: bytes, size: int, kind: str) -> int:
    if kind == "stl":
        return (size - 84) // 50 * _is_binary(head, size, kind)
    stated = re.search(rb"element\s+face\s+(\d{1,18})" if kind == "ply" else rb"OFF\s+\d+\s+(\d{1,18})", head)
    return int(stated[1]) if stated and kind != "obj" else 0


def _binary_ply(content: bytes) -> Triangles:
    """trimesh takes all faces to be as long as the first, which holds if that is a triangle and the sizes agree."""
    header, end, body = content.partition(b"end_header")
    header = re.sub(rb"(?m)^(comment|obj_info).*\n", b"", header)
    with suppress(ModelError):
        found = _through_trimesh(header + end + body, "ply")
        if len(found.faces) == _stated_faces(header, 0, "ply"):
            return found
    return _through_trimesh(ply_of_triangles(header, body), "ply")


def _obj(text: str, chosen: str | None) -> Triangles:
    """trimesh would part a surface by its textures and materials, and lose the groups that its faces are in.

    A material counts as a group, since that is how Blender marks faces. A polygon becomes a fan.
    """
    vertices, faces, labels, name = list[float](), list[int](), list[int](), ""
    objects, marks, known = dict[str, None](), {"g": list[str](), "usemtl": []}, {frozenset[str](): 0}
    label = 0
    for number, line in enumerate(text.replace("\\\n", " ").split("\n"), start=1):
        word, *rest = line.partition("#")[0].split() or [""]
        try:
            if word == "v":
                x, y, z = map(float, rest[:3])
                vertices += x, y, z
            elif word == "f":
                objects[name], count = None, len(vertices) // 3
                corners = [int(item.partition("/")[0]) for item in rest]
                if len(corners) < 3 or 0 in corners or not -count <= min(corners) <= max(corners) < 2**31:
                    raise ValueError
                first, *others = (index - 1 if index > 0 else index + count for index in corners)
                for at in range(len(others) - 1 if chosen in (None, name) else 0):
                    faces += first, others[at], others[at + 1]
                    labels.append(label)
            elif word in ("o", *marks):
                if word == "o":
                    name, marks["g"] = " ".join(rest), []
                else:
                    marks[word] = [one for one in (rest if word == "g" else [" ".join(rest)]) if one not in _UNNAMED]
                label = known.setdefault(frozenset(marks["g"] + marks["usemtl"]), len(known))
        except ValueError:
            form = "three numbers with decimal points" if word == "v" else "three or more vertices, counted from 1"
            raise ModelError(f"line {number} needs {form}, not {quote(line.strip())}") from None
    listed = printable(", ".join(filter(None, objects)), 200)
    if chosen is not None and chosen not in objects:
        raise ModelError(f"unknown object {quote(chosen)}{suggest(chosen, objects, 'it has ' + (listed or 'none'))}")
    if not faces:
        raise ModelError("no faces were found in it; check that it is a whole OBJ file of a surface")
    used, groups = set(labels), dict[str, list[int]]()
    for names, label in known.items():
        for group in sorted(names) if label in used else ():
            groups.setdefault(group, []).append(label)
    objects_left = tuple(objects) if chosen is None and len(objects) > 1 else ()
    return Triangles(np.reshape(vertices, (-1, 3)), np.reshape(faces, (-1, 3)), np.array(labels), groups, objects_left)


def _through_trimesh(content: bytes, kind: str) -> Triangles:
    import trimesh

    logging.getLogger("trimesh").setLevel(logging.ERROR)
    options = {"fix_texture": False, "skip_materials": True} if kind == "ply" else {}
    try:
        with np.errstate(all="ignore"):
            found = trimesh.load_scene(io.BytesIO(content), kind, process=False, **options)  # type: ignore[arg-type]
        parts = [one for one in found.geometry.values() if len(getattr(one, "faces", ()))]
    except MemoryError:
        raise
    except Exception as error:  # trimesh raises whatever a damaged file leads to
        raise ModelError(f"it is damaged, or is no {kind.upper()} file ({printable(str(error), 100)})") from None
    if not parts:
        raise ModelError(f"no faces were found in it; check that it is a whole {kind.upper()} file of a surface")
    starts = np.cumsum([0, *(len(one.vertices) for one in parts)])
    faces = np.vstack([one.faces + start for one, start in zip(parts, starts, strict=False)])
    return Triangles(np.vstack([one.vertices for one in parts]), faces, np.zeros(len(faces), np.int64), {})
