"""The public `reduce`."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from brownzyme._errors import AccuracyWarning, ModelError, Problems, quote, suggest
from brownzyme._model.expressions.parser import normalise
from brownzyme._model.model import Model


@dataclass(frozen=True)
class Reduction:
    """A model without its short-lived intermediates, and how far to trust it."""

    model: Model
    error: float | None
    """The largest distance of the reduced ODE from the full one over the run, as a share of each species' peak.

    None if the model has no run time, and infinite if either ODE stops before the end.
    """
    warnings: tuple[str, ...]


def reduce(model: Model, eliminate: str | Sequence[str]) -> Reduction:
    """Put the species in `eliminate` at their quasi-steady state, and return the model that is left.

    `eliminate` is a list of names, or a string with commas between them. An enzyme that the intermediates hold
    stands for its total in the reduced model. An error above 5% raises an `AccuracyWarning`.
    """
    # SymPy and Numba are slow to import.
    from brownzyme._reduction.distance import compare
    from brownzyme._reduction.rewrite import rewrite

    if not isinstance(model, Model):
        raise ModelError(f"expected a Model, not {quote(model)}; read a file with brownzyme.load")
    reduced, holders = rewrite(model, _intermediates(model, eliminate))
    error, messages = compare(model._system, reduced._system, holders)
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return Reduction(reduced, error, messages)


def _intermediates(model: Model, eliminate: str | Sequence[str]) -> list[str]:
    listed = [eliminate] if isinstance(eliminate, str) else eliminate
    chosen = dict.fromkeys(normalise(name) for item in listed for name in str(item).split(",") if name.strip())
    if not chosen:
        raise ModelError("name at least one species to eliminate")
    system, problems = model._system, Problems()
    if system.timeline or any(reaction.fractional for reaction in system.reactions):
        raise ModelError("a model with time in its laws, variables, actions or fractional copies cannot be reduced")
    if system.has_two_dimensions:
        raise ModelError("a model with surfaces, or in a sheet, cannot be reduced; write the law yourself")
    for name in chosen:
        with problems.at(f"cannot eliminate {quote(name)}"):
            if name not in system.index:
                raise ModelError(f"unknown species{suggest(name, system.index, 'see [species]')}")
            if system.species[system.index[name]].amount:
                raise ModelError("it is present at the start; give its molecules to the species that form it")
            for region in system.space.regions.values():
                if any((region.membrane or {}).get(name, ())):
                    raise ModelError(f"it crosses the membrane of {quote(region.name)}; keep it in the model")
    problems.check()
    if len(chosen) == len(system.species):
        raise ModelError("no species would be left; eliminate only the short-lived ones")
    return [name for name in model.species if name in chosen]
