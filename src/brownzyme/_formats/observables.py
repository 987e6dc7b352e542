"""Sorts the rules that a file defines into sums of species, which are amounts, and all other values."""

import math
from functools import cache

from brownzyme._formats.scheme import Scheme
from brownzyme._model.expression import Expression, Name, Number

_Weights = dict[str, float] | None


def amounts_among(scheme: Scheme, names: list[str]) -> dict[str, tuple[float, str]]:
    """Those that are whole multiples of species, apart from a constant. Each has its display factor and its label."""

    @cache
    def of_name(name: str) -> _Weights:
        definition = scheme.definition(name)
        return {name: 1.0} if name in scheme.starts else of(definition) if definition else {}

    def of(node: Expression) -> _Weights:
        """None if it is not linear, or if a parameter scales it, as a rate constant does."""
        if isinstance(node, Name | Number):
            return of_name(node.name) if isinstance(node, Name) else {}
        parts = [part for part in map(of, node.operands) if part is not None]
        if len(parts) < len(node.operands):
            return None
        if node.operator == "+" or not any(parts):
            return {name: sum(part.get(name, 0.0) for part in parts) for one in parts for name in one}
        first, last = node.operands[0], node.operands[-1]
        if node.operator == "neg":
            factor = -1.0
        elif node.operator in ("*", "/") and isinstance(last, Number) and last.value:
            factor = last.value if node.operator == "*" else 1 / last.value
        elif node.operator == "*" and isinstance(first, Number):
            factor = first.value
        else:
            return None
        return {name: factor * weight for part in parts for name, weight in part.items()}

    found = {}
    for name in names:
        weights = of_name(name) or {}
        units = [(scheme.display.get(species, 1.0), scheme.labels.get(species, "")) for species in weights]
        others = [(scheme.units.size, scheme.units.substance), (1.0, "")]
        if name in scheme.sized:
            # A size turns a concentration into an amount and back, although it may itself be a whole number.
            units = [unit for unit in others if unit[1] not in {label for _, label in units}] + units
        for display, label in [*units, *others] if weights else ():
            multiples = [weight / display for weight in weights.values()]
            if all(math.isfinite(n) and math.isclose(n, round(n), rel_tol=1e-12) for n in multiples):
                found[name] = display, label
                break
    return found
