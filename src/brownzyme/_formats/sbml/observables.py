"""Finds the rules of a file that count molecules, such as `total := A + 2 * AA`. All others are plain values.

This goes by the form of a rule and never by the values in it, so a column means the same at each point of a sweep.
"""

from functools import cache
from typing import Any

from brownzyme._formats.sbml.mathml import TIME
from brownzyme._formats.sbml.symbols import Symbols, is_amount
from brownzyme._model.expressions.tree import Expression, Name, Number

_Terms = dict[tuple[str, int], float] | None
"""The coefficient of each species, with the power of its compartment's size that divides its amount."""
_MOST_COPIES = 20  # of a molecule in a complex; a larger factor is more likely a percentage or a rate


def sums_of_species(symbols: Symbols, names: list[str]) -> dict[str, tuple[str, bool]]:
    """Return for each rule that sums species one of those, and whether the rule is an amount or a concentration."""
    species: dict[str, Any] = {item.getId(): item for item in symbols.model.getListOfSpecies()}

    @cache
    def of_name(name: str) -> _Terms:
        if name in symbols.variables or name == TIME:
            return None
        if name in species:
            return {(name, int(not is_amount(symbols.model, species[name]))): 1.0}
        return of(symbols.rules[name]) if name in symbols.varying and name in symbols.rules else {}

    def of(node: Expression) -> _Terms:
        if isinstance(node, Name | Number):
            return of_name(node.name) if isinstance(node, Name) else {}
        parts = [part for part in map(of, node.operands) if part is not None]
        if len(parts) < len(node.operands):
            return None
        if node.operator == "+" or not any(parts):
            return {key: sum(part.get(key, 0.0) for part in parts) for one in parts for key in one}
        if node.operator == "neg":
            return {key: -weight for key, weight in parts[0].items()}
        if node.operator not in ("*", "/") or all(parts) or (node.operator == "/" and parts[1]):
            return None
        terms, factor = parts[0] or parts[1], node.operands[bool(parts[0])]
        if isinstance(factor, Number) and node.operator == "*":
            return {key: factor.value * weight for key, weight in terms.items()}
        if all(factor == Name(species[name].getCompartment()) for name, _ in terms):
            return {(name, power + (1 if node.operator == "/" else -1)): w for (name, power), w in terms.items()}
        return None

    found = {}
    for name in names:
        terms = of_name(name) or {}
        sorts = {(power, power and species[one].getCompartment()) for one, power in terms}
        factors = {species[one].getConversionFactor() for one, _ in terms}
        whole = all(abs(weight) in range(1, _MOST_COPIES + 1) for weight in terms.values())
        if len(sorts) == len(factors) == 1 and whole and (len(terms) > 1 or abs(sum(terms.values())) == 1):
            one, power = next(iter(terms))
            if power in (0, 1):
                found[name] = one, power == 0
    return found
