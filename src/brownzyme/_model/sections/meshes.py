"""Reads a mesh from tables that have been packed, and the groups of its faces that a model names."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from brownzyme._errors import ModelError, printable, quote, suggest
from brownzyme._model.expressions.scope import Scope
from brownzyme._model.expressions.units import LENGTH
from brownzyme._model.geometry.meshes.mending import mend
from brownzyme._model.geometry.meshes.mesh import Mesh, Patch
from brownzyme._model.geometry.meshes.repair import repaired
from brownzyme._model.meshfiles.obj import in_full
from brownzyme._model.sections import fields
from brownzyme._model.sections.packing import unpacked

MESH_KEYS = ("file", "object", "scale", "vertices", "faces", "groups", "name", "data")
_SMALLEST, _LARGEST = 0.005, 150.0  # um: few cells or organelles lie outside these


def read_mesh(given: Mapping[str, Any], scope: Scope) -> Mesh:
    name = printable(fields.text(given.get("name", "the mesh")), 200)
    opened = given.get("open", False)
    scale = scope.positive(given.get("scale", 1), LENGTH)
    if not isinstance(opened, bool):
        raise ModelError(f"'open' is true or false, not {quote(opened)}")
    try:
        return _mesh(fields.text(fields.required(given, "data", '"..."')), name, scale, not opened)
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None


@lru_cache(maxsize=16)
def _mesh(data: str, name: str, scale: float, closed: bool) -> Mesh:
    given = unpacked(data)
    parts = given.objects or given.groups
    advice = f". If its file holds several bodies, 'object' can choose among {printable(', '.join(parts), 200)}"
    advice *= len(parts) > 1
    try:
        vertices, faces, rows, done, originals = mend(given.vertices, given.faces, closed)
    except ModelError as error:
        raise ModelError(f"{error}{advice}") from None
    longest = float(np.ptp(given.vertices, axis=0).max()) * scale
    if not 1e-9 < longest < 1e12:
        raise ModelError(f"it is {longest:.3g} um long; give the length of its file's unit as 'scale'")
    notes = [f"{name} was mended: {'; '.join(done)}"] * bool(done)
    if not _SMALLEST < longest < _LARGEST:
        unit = "1 nm" if longest >= _LARGEST else "1 m" if longest < 1e-4 else "1 mm"
        notes.append(f'{name} is {longest:.3g} um long; if its file has another unit, say so, as with scale = "{unit}"')
    given = given.with_groups_of_copies(originals)
    mended = replace(given, vertices=vertices * scale, faces=faces, labels=given.labels[rows])
    mesh = Mesh.of(name, mended, closed, tuple(notes))
    if not (mesh.volume / longest if closed else mesh.area) > 1e-9 * longest**2:
        raise ModelError("it encloses no volume" if closed else "it has no area")
    mesh = repaired(mesh, scale)
    if (bodies := np.count_nonzero(mesh.is_body)) > 1:
        note = f"{name} has {bodies:,} separate bodies, between which no molecule passes"
        mesh = replace(mesh, notes=(*mesh.notes, note))
    if cavities := np.count_nonzero(mesh.part_volumes < 0):
        note = f"{name} has {cavities:,} closed surfaces within others, and what those enclose is outside it{advice}"
        return replace(mesh, notes=(*mesh.notes, note))
    return mesh


def read_group(given: object, meshes: Mapping[str, Mesh]) -> Patch:
    """Return the faces of one group, or of a list of them. `meshes` are those that may hold it, by their surfaces."""
    names = [fields.text(one) for one in (given if isinstance(given, list) and given else [given])]
    known = {group: None for mesh in meshes.values() for group in mesh.triangles.groups}
    for name in (name for name in names if not in_full(name, known)):
        listed = printable(", ".join(known), 200)
        other = f"there are {listed}" if listed else "a group is part of a mesh from an OBJ file, or from arrays"
        raise ModelError(f"unknown group {quote(name)}{suggest(name, known, other)}")
    names = [full for name in names for full in in_full(name, known)]
    owners = [owner for owner, mesh in meshes.items() if not mesh.triangles.groups.keys().isdisjoint(names)]
    if len(owners) > 1:
        raise ModelError(f"{' and '.join(map(quote, owners))} each have such a group; choose one with 'on'")
    mesh = meshes[owners[0]]
    labels = [label for name in names for label in mesh.triangles.groups[name]]
    if not mesh.areas @ np.isin(mesh.triangles.labels, labels):
        raise ModelError(f"the faces of {quote(names[0])} have no area")
    return Patch.of(mesh, labels)
