"""Whether a stopped run is the study that is asked for, although another release may have begun it."""

import tomllib
from dataclasses import fields, replace

from brownzyme._errors import ModelError, quote
from brownzyme._model.model import Model
from brownzyme._results.files import PathLike
from brownzyme._results.record import Request


def stored_model(request: Request) -> Model:
    return Model(**tomllib.loads(request.model))


def differences(model: Model, request: Request, stored: Request) -> list[str]:
    """What differs. Another release may have imported the same file in other words, and with fewer columns."""
    earlier = stored_model(stored)
    ours, theirs = model._system, earlier._system
    same = (model.parameters, ours.space, ours.species, ours.reactions, ours.settings) == (
        (earlier.parameters, theirs.space, theirs.species, theirs.reactions, theirs.settings)
    ) and all(ours.outputs.get(name) == law for name, law in theirs.outputs.items())
    same = earlier == model or (same and ours.timeline == theirs.timeline and model._origin is not None)
    stored = replace(stored, model=request.model if same else "", may_stir=request.may_stir)
    return [f.name for f in fields(Request) if repr(getattr(request, f.name)) != repr(getattr(stored, f.name))]


def check_same(model: Model, request: Request, stored: Request, out: PathLike) -> None:
    if changed := differences(model, request, stored):
        raise ModelError(
            f"cannot resume {quote(out)}: it was started with another {' and '.join(changed)}; give the same command "
            "as before, or finish it and go on from its end with --start"
        )
