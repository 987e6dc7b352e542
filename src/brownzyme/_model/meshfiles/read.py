"""Opens a mesh's file, and hands it to the reader of its format."""

import os
from pathlib import Path

from brownzyme._errors import ModelError
from brownzyme._model import limits
from brownzyme._model.geometry.meshes.polygons import Polygons
from brownzyme._model.meshfiles.obj import read_obj
from brownzyme._model.meshfiles.off import read_off
from brownzyme._model.meshfiles.ply import read_ply
from brownzyme._model.meshfiles.stl import read_stl

_WITHOUT_OBJECTS = {"stl": read_stl, "ply": read_ply, "off": read_off}


def read_polygons(path: Path, chosen: str | None) -> Polygons:
    """Return the faces of a file, or of the `chosen` object in it. Each vertex is kept as the file has it."""
    kind = path.name.lower().removesuffix(".txt").rpartition(".")[2]
    if kind not in ("obj", *_WITHOUT_OBJECTS):
        raise ModelError("its name must end in .obj, .stl, .ply or .off")
    if chosen is not None and kind != "obj":
        raise ModelError("only an OBJ file has named objects; remove 'object'")
    if not os.path.isfile(path):
        raise ModelError("there is no such file; a path starts from the model's folder")
    try:
        limits.check(path.stat().st_size, limits.MESH_FILE_BYTES, "bytes in a mesh's file", "decimate it")
        content = path.read_bytes()
    except OSError as error:
        raise ModelError(f"it cannot be read: {error.strerror}") from None
    polygons = read_obj(content, chosen) if kind == "obj" else _WITHOUT_OBJECTS[kind](content)
    if not polygons.sizes.size:
        raise ModelError(f"no faces were found in it; check that it is a whole {kind.upper()} file of a surface")
    return polygons
