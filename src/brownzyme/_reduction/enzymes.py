"""Finds the enzyme, if any, that each group of intermediates holds."""

import math
from collections.abc import Sequence

import numpy as np
import sympy

from brownzyme._engines.well_mixed.ode import solve
from brownzyme._model.expressions.tree import Name
from brownzyme._model.system import System
from brownzyme._reduction.cycles import Group, reached
from brownzyme._reduction.steps import OUTSIDE
from brownzyme._reduction.symbols import Symbols


def find_enzymes(groups: Sequence[Group], system: System, symbols: Symbols) -> list[str | None]:
    """Return each group's enzyme.

    Of several candidates it is the scarcest, and the others are taken to be in excess.
    """
    candidates = [_candidates(group, symbols) for group in groups]
    amounts = [species.amount or math.inf for species in system.species]
    if system.settings.time and any(len(names) > 1 for names in candidates):
        course = solve(system, np.array([0.0, system.settings.time]), tolerance=1e-6, most_evaluations=200_000)
        amounts = course.peaks.reshape(-1, len(amounts)).sum(axis=0).tolist()
    return [min(names, key=lambda name: amounts[system.index[name]], default=None) for names in candidates]


def holding(group: Group, enzyme: str) -> set[str]:
    """Return the intermediates that come before the enzyme's release."""
    links = [(step.source, step.target) for step in group.steps if enzyme not in dict(step.right)]
    return reached(OUTSIDE, links) - {OUTSIDE}


def _candidates(group: Group, symbols: Symbols) -> list[str]:
    """Return species of which every way in binds one molecule, and which a turn of the cycle gives back."""
    entries = [step for step in group.steps if step.source == OUTSIDE]
    onward = [step for step in group.steps if step.source != OUTSIDE]
    routes = [route for route in group.routes if route.enters]

    def qualifies(name: str) -> bool:
        symbol = symbols.symbol(Name(name))
        readers = {name, *symbols.readers([name])}
        held = holding(group, name)
        releases = [step for step in onward if name in dict(step.right)]
        return (
            all((name, 1) in step.left and name not in dict(step.right) for step in entries)
            and not any(readers & symbols.names(sympy.cancel(step.rate / symbol)) for step in entries)
            and not any(name in dict(step.left) or readers & symbols.names(step.rate) for step in onward)
            and bool(releases)
            and not any(step.target in held for step in onward if step in releases or step.source not in held)
            and (not routes or any(name in dict(route.right) for route in routes))
        )

    return [name for name, _ in entries[0].left if qualifies(name)]
