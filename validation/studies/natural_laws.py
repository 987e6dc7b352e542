"""The rate laws as a modeller would write them: in a cell of 1 um, with K at 1 uM and every setting at its default."""

import math
import re
from typing import Any

import numpy as np

import brownzyme as bz
from brownzyme._model.expressions.tree import evaluate
from brownzyme._model.laws import counting_law
from brownzyme._model.system import Reaction
from validation.generators.law_cases import Case
from validation.judge import Estimate
from validation.tools.harness import FOLLOWED, cube

NATURAL_LEVELS = (0.3, 1, 3)
_K = 602
"""Molecules in the cell."""
_ENZYMES = ("E", "G")
_DIFFUSION = {"E": 10, "G": 10, "S": 100, "P": 100}
"""Any other species has 30 um^2/s."""
_TURNOVER, _ENZYME_LEVEL = 10, 0.1
"""At natural speed: the most events a second for each molecule of a reactant, and an enzyme's amount over K."""
_FEW, _FAST = 3, 200
"""The copies of a scarce enzyme, and the events a second for each at the peak."""


def _with_enzyme(case: Case) -> Case:
    if case.others.keys() & _ENZYMES:
        return case
    left, right = (" + ".join(filter(None, ["E", side.strip()])) for side in case.equation.split("->"))
    return Case(f"{left} -> {right}", f"E * ({case.law})", case.others | {"E": 1})


def _counts(case: Case, level: float, scarce: bool) -> dict[str, int]:
    enzyme = _FEW if scarce else round(_ENZYME_LEVEL * _K)
    return {name: enzyme if name in _ENZYMES else round(c * _K) for name, c in ({"S": level} | case.others).items()}


def _rate(reaction: Reaction, counts: dict[str, int]) -> float:
    return float(evaluate(reaction.law, {name: float(n) for name, n in counts.items()}))


def cell_model(case: Case, level: float, scarce: bool) -> tuple[bz.Model, float]:
    """Return the model, and its events a second at the law's peak between 0.3 K and 3 K.

    Each reactant that is used up is born again at the same rate.
    """
    case = _with_enzyme(case) if scarce else case
    law = re.sub(r"\b[A-Z]\b", rf"(\g<0> / {_K})", case.law)
    counts = _counts(case, level, scarce)
    unscaled = cube(1, counts | {"P": 0}, [(case.equation, law)], 1)._system.reactions[0]
    states = [_counts(case, c, scarce) for c in np.geomspace(min(NATURAL_LEVELS), max(NATURAL_LEVELS), 21)]
    peak = max(_rate(unscaled, state) for state in states)
    if scarce:
        scale = _FEW * _FAST / peak
    else:
        # A synthesis has no reactant, and is timed by the making of K molecules.
        scale = _TURNOVER / max(
            _rate(unscaled, state) / min((state[name] / n for name, n in unscaled.left), default=_K) for state in states
        )
    rate = scale * _rate(unscaled, counts)
    births = [(f"-> {name}", -n * rate) for name, n in unscaled.change.items() if n < 0]
    species = {name: {"count": n, "diffusion": _DIFFUSION.get(name, 30)} for name, n in (counts | {"P": 0}).items()}
    # In this time the counts drift by a small part of K.
    return cube(1, species, [(case.equation, f"{scale} * ({law})"), *births], 2 if scarce else 1), scale * peak


def error_in_a_cell(case: Case, level: float, scarce: bool, precision: float, **options: Any) -> Estimate:
    """Return the events less the law along the simulated counts, as a share of the peak, with about that standard
    error."""
    model, peak = cell_model(case, level, scarce)
    reaction, time = model._system.reactions[0], model._system.settings.time
    assert time is not None
    share = _rate(reaction, {species.name: round(species.amount) for species in model._system.species}) / peak
    # Where the law is nearly off, a few replicates still show events that should not happen.
    replicates = math.ceil(max(share, 0.05) / (precision**2 * peak * time))
    counts = bz.simulate(model, replicates=replicates, seed=1, **FOLLOWED | options).counts
    made = counts.sel(species="P").values
    rates = evaluate(
        counting_law(reaction, 1.0), {name: 1.0 * counts.sel(species=name).values for name in model.species}
    )
    expected = float(np.trapezoid(np.broadcast_to(rates, made.shape), counts.time.values).sum())
    events, at_peak = float(made[:, -1].sum()), replicates * peak * time
    return Estimate((events - expected) / at_peak, math.sqrt(max(events, expected, 1)) / at_peak)
