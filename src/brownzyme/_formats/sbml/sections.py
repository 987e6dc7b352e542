"""Writes a Scheme as the tables of a model file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from brownzyme._errors import ModelError
from brownzyme._formats.sbml.events import Event
from brownzyme._formats.sbml.scheme import Scheme, Step, Values, concentration_label, probes, short, unit_label
from brownzyme._model import limits
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.parser import parse, parse_quantity
from brownzyme._model.expressions.tree import ONE, Call, Expression, Name, Number
from brownzyme._model.expressions.units import UNITS
from brownzyme._model.sections.equation import format_equation


def kinetic_tables(scheme: Scheme, concentration: float) -> dict[str, Any]:
    """Return all tables but the space and the species. `concentration` is the file's unit, in molecules per µm³."""
    values = Values((scheme.parameters | scheme.formulas | scheme.outputs).__getitem__, probes(scheme))
    observables = [name for name in scheme.observables if name in scheme.formulas][: limits.SPECIES]
    amounts = {name: scheme.amounts[name] for name in observables if name in scheme.amounts}
    display = scheme.display | {name: factor for name, (factor, _) in amounts.items()}
    labels = scheme.labels | {name: label for name, (_, label) in amounts.items() if label}
    units = {
        "concentration": concentration_label(concentration),
        "time": unit_label(scheme.units.seconds, ("s", "ms", "min", "h", "d", "week", "year"), "s"),
        "display": {name: short(factor) for name, factor in display.items() if factor != 1} or None,
        "labels": labels or None,
    }
    if not (scheme.starts or scheme.variables or scheme.outputs or observables):
        observables = [name for name in scheme.parameters if name not in ("time", "replicate")][: limits.SPECIES]
    report = {"amounts": list(amounts) or None, "values": [name for name in observables if name not in amounts] or None}
    return {
        "frozen": sorted(scheme.frozen & scheme.declared()) or None,
        "report": report if observables else None,
        "title": scheme.title or None,
        "units": units,
        "parameters": {name: quantity(node, scheme.parameters) for name, node in scheme.parameters.items()},
        "formulas": {name: _formula(node, scheme) for name, node in scheme.formulas.items()} or None,
        "outputs": {name: _formula(node, scheme) for name, node in scheme.outputs.items()} or None,
        "reactions": [_reaction(step, values, scheme) for step in scheme.steps],
        "variables": {name: _variable(name, scheme) for name in scheme.variables} or None,
        "actions": [_action(event, scheme) for event in scheme.events] or None,
    }


def _variable(name: str, scheme: Scheme) -> dict[str, Any]:
    rate = scheme.rates.get(name)
    return {"start": quantity(scheme.variables[name], scheme.parameters), "rate": rate and _formula(rate, scheme)}


def _action(event: Event, scheme: Scheme) -> dict[str, Any]:
    return {
        "name": event.name,
        "when": _formula(event.trigger, scheme),
        "at_start": event.at_start or None,
        "delay": event.delay and _formula(event.delay, scheme),
        "priority": event.priority and _formula(event.priority, scheme),
        "persistent": None if event.persistent else False,
        "values_at": None if event.early_values else "execution",
        "set": {name: _formula(value, scheme) for name, value in event.sets.items()},
    }


def _formula(node: Expression, scheme: Scheme | None = None) -> float | str:
    if isinstance(node, Number):
        return short(node.value)
    text = ex.to_text(node)
    return text.replace(ex.CLOCK, "time") if scheme and ex.CLOCK in text and "time" not in scheme.declared() else text


def quantity(node: Expression, parameters: Mapping[str, object]) -> float | str:
    """Return a number or an expression, written so that a parameter such as `h` is not taken for a unit."""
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


def _reaction(step: Step, values: Values, scheme: Scheme) -> dict[str, Any]:
    # Files mark most reactions as reversible only by default, so the law has the last word.
    rates = np.atleast_1d(ex.evaluate(step.law, values))
    both_ways = np.any(rates < 0) and (step.reversible or not np.any(rates > 0))
    equation = format_equation(tuple(step.left.items()), tuple(step.right.items()), "<->" if both_ways else "->")
    return {"name": step.name, "equation": equation, "rate": _formula(step.law, scheme)}
