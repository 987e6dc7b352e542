"""Packs the file or the arrays of a mesh or an image into a model's tables, so that the model is whole without them.

A mesh's `data` is Base64 of zlib of: the numbers of vertices and faces (i8), the vertices (f8), the faces and their
labels (i4), all little-endian, and then JSON with the labels of each group and the names of the objects.

An image's is Base64 of zlib of a line of JSON, which is an `ImageHeader`, and then for each voxel the index of its
label (u2, little-endian), with x changing fastest.
"""

import base64
import binascii
import json
import math
import os
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from brownzyme._errors import ModelError, Problems, printable, quote
from brownzyme._model import limits
from brownzyme._model.geometry.images import LabelImage
from brownzyme._model.geometry.meshes.mesh import Triangles
from brownzyme._model.geometry.meshes.polygons import Polygons, flattened, triangulate
from brownzyme._model.geometry.shapes import Point
from brownzyme._model.imagefiles import of_array, read_image
from brownzyme._model.meshfiles.read import read_polygons
from brownzyme._model.pointfiles import read_points
from brownzyme._model.sections import fields

_GIVEN = ("file", "object", "vertices", "faces", "groups")
_MOST_BYTES = 100 * limits.TRIANGLES
_MOST_IN_HEADER = 30 * limits.LABELS  # bytes
_DAMAGED = (binascii.Error, zlib.error, ValueError, OverflowError, TypeError, AttributeError, RecursionError)
Table = Mapping[str, Any]


class ImageHeader(NamedTuple):
    shape: tuple[int, ...]
    """The number of voxels along x, y and z."""
    values: tuple[int, ...]
    voxel: Point | None
    notes: tuple[str, ...]


def _each_mesh(source: Table, change: Callable[[Table, str], Table]) -> dict[str, Any]:
    """Return the tables with `change` applied to that of each mesh and image. Faults of form are reported later."""
    source, problems = dict(source), Problems()
    if isinstance(space := source.get("space"), Mapping) and str(space.get("shape")).lower() in ("mesh", "image"):
        with problems.at("space"):
            source["space"] = change(space, "the space")
    if isinstance(source.get("regions"), Mapping):
        regions = source["regions"] = dict(source["regions"])
        for name, entry in regions.items():
            if isinstance(entry, Mapping) and isinstance(entry.get("mesh"), Mapping):
                with problems.at(f"regions.{name}.mesh"):
                    regions[name] = {**entry, "mesh": change(entry["mesh"], name)}
    problems.check()
    return source


def _each_point_file(source: Table, change: Callable[[Table], object]) -> dict[str, Any]:
    """Return the tables with `change` applied to the `at` of each entry in which that names a file."""
    source, problems = dict(source), Problems()

    def changed(entry: Any, place: str) -> Any:
        with problems.at(f"{place}.at"):
            if isinstance(entry, Mapping) and str(entry.get("at")).lower().endswith((".csv", ".tsv", ".txt")):
                return {**entry, "at": change({"file": entry["at"]})}
        return entry

    if isinstance(source.get("species"), Mapping):
        source["species"] = {name: changed(entry, f"species.{name}") for name, entry in source["species"].items()}
    for section in (section for section in ("reactions", "actions") if isinstance(source.get(section), list)):
        source[section] = [changed(entry, f"{section[:-1]} {n}") for n, entry in enumerate(source[section], start=1)]
    problems.check()
    return source


def with_packed_meshes(source: Table, folder: Path = Path(), kept: Mapping[str, str] = {}) -> dict[str, Any]:
    """Return the tables, with `name` and `data` in place of the file or the arrays of each mesh and image.

    A list of points takes the place of its file.

    `kept` has the data of meshes by their names, and stands in for a file that is no longer there.
    """
    count = 0

    def points(given: Table) -> list[list[float]]:
        nonlocal count
        try:
            found = read_points(folder / os.path.expanduser(_path(given)))
        except ModelError as error:
            raise ModelError(f"{quote(given['file'])}: {error}") from None
        limits.check(count := count + len(found), limits.POINTS, "points")
        return found

    return _each_mesh(_each_point_file(source, points), lambda given, owner: _packed(given, folder, owner, kept))


def packed_meshes(source: Table) -> dict[str, str]:
    """Return the data of each mesh in tables that have been packed, by its name."""
    found: dict[str, str] = {}
    _each_mesh(source, lambda given, _: {"data": found.setdefault(given.get("name", ""), given.get("data", ""))})
    return found


def mesh_files(source: Table, folder: Path = Path()) -> set[Path]:
    """Return the files that `with_packed_meshes` has read."""
    found = set()

    def note(given: Table, _: str) -> Table:
        if given.get("file") is not None:
            found.add((folder / os.path.expanduser(_path(given))).resolve())
        return given

    _each_mesh(source, note)
    _each_point_file(source, lambda given: note(given, ""))
    return found


def _path(given: Table) -> Path:
    return given["file"] if isinstance(given["file"], Path) else Path(fields.text(given["file"]).replace("\\", "/"))


def without_triangles(source: Table) -> dict[str, Any]:
    """Return the tables without the meshes' packed triangles, for code that reads every text as an expression."""
    return _each_mesh(source, lambda given, _: {key: value for key, value in given.items() if key != "data"})


def _packed(given: Table, folder: Path, owner: str, kept: Mapping[str, str]) -> Table:
    given = {key: value for key, value in given.items() if value is not None}
    is_image = str(given.get("shape")).lower() == "image"
    keys, title = (("file", "labels"), "the image") if is_image else (_GIVEN, f"the mesh of {owner}")
    named = given.keys() & {*keys, "data"}
    rest = {key: value for key, value in given.items() if key not in keys}
    if named == {"data"}:
        return given
    if named - {"object"} == {"file"}:
        path = _path(given)
        chosen = fields.text(given["object"]) if "object" in named else None
        title = path.name + (f", object {chosen}" if chosen is not None else "")
        if (name := str(rest.get("name", title))) in kept and not os.path.isfile(folder / os.path.expanduser(path)):
            return rest | {"name": name, "data": kept[name]}
        try:
            file = folder / os.path.expanduser(path)
            raw = _image_bytes(read_image(file)) if is_image else _mesh_bytes(read_polygons(file, chosen))
        except ModelError as error:
            raise ModelError(f"{quote(str(path))}: {error}") from None
    elif named - {"groups"} == {"vertices", "faces"}:
        raw = _mesh_bytes(_of_arrays(given["vertices"], given["faces"], given.get("groups", {})))
    elif named == {"labels"}:
        raw = _image_bytes(of_array(given["labels"]))
    elif is_image:
        raise ModelError('give file = "labels.tif", or else an array as labels')
    else:
        raise ModelError('give file = "cell.obj", with an object if it holds several, or else vertices and faces')
    return rest | {"name": rest.get("name", title), "data": base64.b64encode(zlib.compress(raw, 1)).decode()}


def _image_bytes(image: LabelImage) -> bytes:
    header = ImageHeader(image.ranks.shape, image.values, image.voxel, image.notes)
    return json.dumps(header).encode() + b"\n" + image.ranks.T.astype("<u2").tobytes()


def _mesh_bytes(polygons: Polygons) -> bytes:
    found = _triangles(polygons)
    sizes = np.array([len(found.vertices), len(found.faces)], "<i8")
    parts = sizes, found.vertices.astype("<f8"), found.faces.astype("<i4"), found.labels.astype("<i4")
    return b"".join(part.tobytes() for part in parts) + json.dumps([found.groups, found.objects]).encode()


def _of_arrays(vertices: Any, faces: Any, groups: Any) -> Polygons:
    try:
        points = np.asarray(vertices, float)
        corners, sizes = flattened(faces)
    except (TypeError, ValueError, OverflowError):
        points = np.zeros(0)
        corners = np.zeros(0, np.int64)
        sizes = np.zeros(0, np.int64)
    whole = corners.dtype.kind in "iu" and corners.size == sizes.sum()
    if points.shape[1:] != (3,) or not whole or not sizes.size or sizes.min() < 3:
        raise ModelError("expected vertices as rows of [x, y, z], and faces as rows of three or more whole numbers")
    labels, members = np.zeros(len(faces), np.int64), {}
    if not isinstance(groups, Mapping):
        raise ModelError("'groups' needs a list of faces for each name, as in { PSD = [0, 1] }")
    for name, listed in groups.items():
        members[str(name)] = np.zeros(len(faces), bool)
        try:
            members[str(name)][np.asarray(listed)] = True
        except (IndexError, ValueError):
            raise ModelError(f"group {quote(name)} needs the rows of its faces, counted from 0, or a mask") from None
        labels = np.unique(2 * labels + members[str(name)], return_inverse=True)[1]
    found = {name: np.unique(labels[chosen]).tolist() for name, chosen in members.items()}
    return Polygons(points, corners, sizes, labels, found)


def _triangles(given: Polygons) -> Triangles:
    """Return the polygons as triangles, without the vertices that no face names."""
    if given.sizes.min() < 3:
        raise ModelError(f"face {np.argmax(given.sizes < 3):,}, counted from 0, has fewer than three vertices")
    limits.check(int((given.sizes - 2).sum()), limits.TRIANGLES, "triangles", "decimate the mesh")
    if given.corners.min() < 0 or given.corners.max() >= len(given.vertices):
        raise ModelError(f"a face names a vertex that is missing, of {len(given.vertices):,}; arrays count from 0")
    corners = given.corners.astype(np.int64)
    used = np.bincount(corners, minlength=len(given.vertices)) > 0
    if not (np.abs(given.vertices[used]) < 1e30).all():
        raise ModelError("a vertex has a coordinate that is not a number under 1e30")
    vertices = given.vertices[used].astype(float)
    faces, rows = triangulate(vertices, (np.cumsum(used) - 1)[corners], given.sizes)
    labels = np.zeros_like(rows) if given.labels is None else given.labels[rows]
    return Triangles(vertices, faces, labels, given.groups, given.objects)


def _raw(data: str, most: int) -> bytes:
    return zlib.decompressobj().decompress(base64.b64decode(data, validate=True), most)


def image_header(data: str) -> ImageHeader:
    try:
        shape, values, voxel, notes = json.loads(_raw(data, _MOST_IN_HEADER).partition(b"\n")[0])
        voxel = voxel and tuple(map(float, voxel))
        header = ImageHeader(tuple(map(int, shape)), tuple(map(int, values)), voxel, tuple(map(printable, notes)))
        if len(shape) in (2, 3) and len(voxel or shape) == len(shape) and min(*shape, *(voxel or ())) > 0:
            return header
    except _DAMAGED:
        pass
    raise ModelError("its 'data' is damaged; give the image's file in its place")


def unpacked_image(data: str) -> LabelImage:
    header = image_header(data)
    limits.check(count := math.prod(header.shape), limits.VOXELS, "voxels")
    with suppress(*_DAMAGED):
        ranks = np.frombuffer(_raw(data, _MOST_IN_HEADER + 2 * count).partition(b"\n")[2], "<u2")
        if np.array_equal(np.flatnonzero(np.bincount(ranks)), np.arange(len(header.values))):
            return LabelImage(ranks.reshape(header.shape[::-1]).T, *header[1:])
    raise ModelError("its 'data' is damaged; give the image's file in its place")


def unpacked(data: str) -> Triangles:
    try:
        raw = _raw(data, _MOST_BYTES)
        vertices, faces = np.frombuffer(raw, "<i8", 2).tolist()
        points = np.frombuffer(raw, "<f8", 3 * vertices, 16).reshape(vertices, 3)
        rows = np.frombuffer(raw, "<i4", 4 * faces, 16 + points.nbytes).astype(np.int64)
        groups, objects = json.loads(raw[16 + points.nbytes + 16 * faces :])
        groups = {name: [int(label) for label in labels] for name, labels in groups.items()}
        corners, labels = rows[: 3 * faces], rows[3 * faces :]
        return _triangles(Polygons(points, corners, np.full(faces, 3), labels, groups, tuple(map(str, objects))))
    except _DAMAGED:
        raise ModelError("its 'data' is damaged; give the mesh's file in its place") from None
