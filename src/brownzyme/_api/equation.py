"""Solves the reaction-diffusion equation of a result, for a picture that shows both."""

from dataclasses import replace

import numpy as np

from brownzyme._api.result import Result
from brownzyme._api.simulate import run_study
from brownzyme._errors import ModelError
from brownzyme._measures.choice import Choice
from brownzyme._measures.kinds import resolved

_KINDS = ("counts", "profile")


def check_has_equation(kind: str) -> None:
    if kind not in _KINDS:
        raise ModelError(
            f"equation: it is drawn beside counts or a profile; for a {kind}, draw a result of --engine pde"
        )


def equation_beside(kind: str, choice: Choice, given: Result | bool) -> Choice:
    """Return the same choice from a solution of the equation: the one that is given, or else a new one."""
    check_has_equation(kind := resolved(kind, choice))
    header = choice.result._header
    if isinstance(given, Result):
        if not given._has_fields or given._header.species != header.species:
            raise ModelError("equation: give a result of the same model on the engine pde, or True")
        if not np.array_equal(given._header.times, header.times):
            raise ModelError("equation: its samples are at other times; solve it with the same times")
        return replace(
            choice, result=given, replicate=None, point=choice.point if given._header.request.sweep else None
        )
    if header.request.start:
        raise ModelError("equation: this run went on from another; solve it with the same start, and pass that result")
    usual = dict.fromkeys(("replicates", "seed", "workers", "sweep", "start", "scheduler"))
    model, positions = (
        choice.result._model_at(choice.runs[0]),
        kind == "profile" and choice.windows != [range(header.samples - 1, header.samples)],
    )
    solved = run_study(model, engine="pde", boundary="matched", progress=False, positions=positions, **usual)  # type: ignore[arg-type]
    return replace(choice, result=solved, replicate=None, point=None)
