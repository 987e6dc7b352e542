"""Writes a Scheme as the tables of a model file."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from brownzyme._errors import ModelError
from brownzyme._formats.algebra import rounded
from brownzyme._formats.scheme import Scheme, Step, Values, probes
from brownzyme._model import expression as ex
from brownzyme._model.equation import format_equation
from brownzyme._model.expression import ONE, Call, Expression, Name, Number
from brownzyme._model.parser import parse, parse_quantity
from brownzyme._model.units import UNITS


def short(value: float) -> float:
    """A whole number without its ".0"."""
    return int(value) if float(value).is_integer() and abs(value) < 1e15 else float(value)


def unit_label(size: float, names: tuple[str, ...], base: str) -> str:
    named = next((name for name in names if math.isclose(size, UNITS[name].value, rel_tol=1e-12)), None)
    return named or (base if rounded(size) == 1 else f"{short(rounded(size))} {base}")


def kinetic_tables(scheme: Scheme, concentration: float) -> dict[str, Any]:
    """All but the space and the species, where the file's unit of `concentration` is in molecules per um^3."""
    values = Values((scheme.parameters | scheme.formulas | scheme.outputs).__getitem__, probes(scheme))
    units = {
        "concentration": unit_label(concentration, ("M", "mM", "uM", "nM", "pM", "fM"), "molecules/um^3"),
        "time": unit_label(scheme.units.seconds, ("s", "ms", "min", "h", "d", "week", "year"), "s"),
        "display": {name: short(factor) for name, factor in scheme.display.items() if factor != 1} or None,
    }
    return {
        "title": scheme.title or None,
        "units": units,
        "parameters": {name: quantity(node, scheme.parameters) for name, node in scheme.parameters.items()},
        "formulas": {name: _formula(node) for name, node in scheme.formulas.items()} or None,
        "outputs": {name: _formula(node) for name, node in scheme.outputs.items()} or None,
        "reactions": [_reaction(step, values) for step in scheme.steps],
    }


def _formula(node: Expression) -> float | str:
    return short(node.value) if isinstance(node, Number) else ex.to_text(node)


def quantity(node: Expression, parameters: Mapping[str, object]) -> float | str:
    """A number or an expression, written so that a parameter such as `h` is not taken for a unit."""
    text = _formula(node)
    clashes = [name for name in ex.names(node) if name in UNITS]
    try:
        if not clashes or parse_quantity(str(text), parameters) == parse(str(text), parameters):
            return text
    except ModelError:
        pass

    def guard(item: Expression) -> Expression:
        if isinstance(item, Call):
            return Call(item.operator, tuple(map(guard, item.operands)))
        return Call("*", (item, ONE)) if isinstance(item, Name) and item.name in clashes else item

    return ex.to_text(guard(node))


def _reaction(step: Step, values: Values) -> dict[str, Any]:
    # Files mark most reactions as reversible only by default, so the law has the last word.
    rates = np.atleast_1d(ex.evaluate(step.law, values))
    both_ways = np.any(rates < 0) and (step.reversible or not np.any(rates > 0))
    equation = format_equation(tuple(step.left.items()), tuple(step.right.items()), "<->" if both_ways else "->")
    return {"name": step.name, "equation": equation, "rate": _formula(step.law)}
