"""Whether a stopped run is the study that is asked for, although another release may have begun it."""

import tomllib
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from brownzyme._errors import ModelError, quote
from brownzyme._model.model import Model
from brownzyme._model.sections.packing import packed_meshes
from brownzyme._results import netcdf
from brownzyme._results.files import PathLike
from brownzyme._results.journal import Journal
from brownzyme._results.record import Request


def stored_model(request: Request) -> Model:
    return Model(**tomllib.loads(request.model))


def stored_meshes(out: PathLike) -> dict[str, str]:
    """Return the packed triangles of each mesh in a stopped or a finished run, by the mesh's name."""
    header = Journal.beside(out).header() or (netcdf.read(out).header if Path(out).exists() else None)
    return packed_meshes(tomllib.loads(header.request.model)) if header else {}


def differences(model: Model, request: Request, stored: Request) -> list[str]:
    """Return the settings that differ. Another release may have imported the same file in other words or columns."""
    earlier = stored_model(stored)
    ours, theirs = model._system, earlier._system
    same = (model.parameters, ours.space, ours.species, ours.reactions, ours.settings) == (
        (earlier.parameters, theirs.space, theirs.species, theirs.reactions, theirs.settings)
    ) and all(ours.outputs.get(name) == law for name, law in theirs.outputs.items())
    same = earlier == model or (same and ours.timeline == theirs.timeline and model._origin is not None)
    stored = replace(stored, model=request.model if same else "", may_stir=request.may_stir)
    return [f.name for f in fields(Request) if repr(getattr(request, f.name)) != repr(getattr(stored, f.name))]


def _changed_meshes(model: Model, stored: Request) -> list[str]:
    earlier = stored_model(stored)._system.space.meshes
    pairs = zip(model._system.space.meshes, earlier, strict=False)
    return [ours.name for ours, theirs in pairs if not np.array_equal(ours.corners, theirs.corners)]


def check_same(model: Model, request: Request, stored: Request, out: PathLike) -> None:
    if changed := differences(model, request, stored):
        if "model" in changed and (meshes := _changed_meshes(model, stored)):
            raise ModelError(
                f"cannot resume {quote(out)}: the mesh {quote(meshes[0])} is not the one that it was started with; "
                "move that file away, and the run's own copy of the mesh is used"
            )
        raise ModelError(
            f"cannot resume {quote(out)}: it was started with another {' and '.join(changed)}; give the same command "
            "as before, or finish it and go on from its end with --start"
        )
