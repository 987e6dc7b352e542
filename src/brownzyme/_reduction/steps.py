"""Reads the reactions that make or use intermediates as steps of one molecule between states."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy

from brownzyme._errors import ModelError, Problems, printable, quote
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.tree import Expression, Name, Number
from brownzyme._model.model import Model
from brownzyme._model.sections.equation import Side, parse_equation
from brownzyme._reduction.symbols import Rational, Symbols

OUTSIDE = ""
"""The state before an intermediate is formed and after it is gone. For an enzyme, this is the free form."""


@dataclass(frozen=True)
class Step:
    source: str
    target: str
    left: Side
    right: Side
    """What the step uses and makes, besides intermediates."""
    rate: Rational
    """Its rate for each unit of the source's concentration. From OUTSIDE, it is the whole law."""


def read_steps(model: Model, intermediates: Collection[str], symbols: Symbols) -> tuple[list[Step], list[Any]]:
    """Return the steps, and the entries of `[[reactions]]` whose equations have no intermediate."""
    steps: list[Step] = []
    others, problems = [], Problems()
    for number, entry in enumerate(model._source.get("reactions", []), start=1):
        equation = parse_equation(entry["equation"], model._system.index)
        involved = sorted({name for name, _ in equation.left + equation.right if name in intermediates})
        if not involved:
            others.append(entry)
            continue
        title = printable(entry.get("name") or entry["equation"], 60)
        with problems.at(f"cannot eliminate {', '.join(map(quote, involved))}: reaction {number} ({title})"):
            if entry.keys() & {"in", "outside", "at"}:
                raise ModelError("it happens in one place only; the intermediate's reactions must happen everywhere")
            sides = equation.left, equation.right
            if "rate" in entry:
                formulas = symbols.readers([*intermediates, *dict(equation.left + equation.right)])
                steps += _split(_law(entry["rate"], number, symbols, formulas), sides, intermediates, symbols)
                continue
            for constant, way in zip(named_constants(entry, number, symbols), (sides, sides[::-1]), strict=False):
                steps += _split(symbols.rational(mass_action(constant, way[0])), way, intermediates, symbols)
    problems.check()
    return steps, others


def mass_action(constant: Expression, side: Side) -> Expression:
    for name, copies in side:
        constant = ex.call("*", constant, ex.call("^", Name(name), Number(float(copies))))
    return constant


def named_constants(entry: Mapping[str, Any], number: int, symbols: Symbols) -> list[Expression]:
    """Return the one or two values of `k`.

    One that is not yet in terms of parameters becomes a parameter, as written.
    """
    constants = []
    for value, suffix in zip(entry["k"] if isinstance(entry["k"], list) else [entry["k"]], ("", "_back"), strict=False):
        node = symbols.read_constant(value)
        constants.append(
            symbols.name_units(node) if ex.names(node) else symbols.add_parameter(f"k_r{number}{suffix}", value)
        )
    return constants


def _law(rate: object, number: int, symbols: Symbols, formulas: set[str]) -> Rational:
    """Return a reaction's `rate`, with `formulas` written out."""
    law = symbols.rational(symbols.inline(symbols.name_units(symbols.read_law(rate)), formulas))
    terms = []
    for term in sympy.Add.make_args(law):
        # A bare factor stands for a constant with units. As a parameter, it passes the check of the new laws' units.
        factor, rest = term.as_independent(*symbols.variables(term), as_Add=False)
        if term != 0 and not symbols.names(factor):
            value = float(ex.evaluate(symbols.tree(factor), {}))
            constant = symbols.add_parameter(f"k_r{number}{'_back' * (value < 0)}", abs(value))
            term = sympy.sign(value) * symbols.symbol(constant) * rest
        terms.append(term)
    return sympy.Add(*terms)


def _split(law: Rational, sides: Sequence[Side], intermediates: Collection[str], symbols: Symbols) -> list[Step]:
    """Return the forward and backward steps of a law that is linear in the intermediates."""
    (source, left), (target, right) = (_state(side, intermediates) for side in sides)
    read = {name: symbols.symbol(Name(name)) for name in sorted(symbols.names(law)) if name in intermediates}
    rates = {name: sympy.cancel(law.diff(symbol)) for name, symbol in read.items()}
    rates[OUTSIDE] = sympy.cancel(law - sum(rates[name] * symbol for name, symbol in read.items()))
    if curved := [name for name in read if any(name in symbols.names(rate) for rate in rates.values())]:
        raise ModelError(f"its rate is not linear in {quote(curved[0])}; write it as elementary steps")
    steps = [Step(source, target, left, right, rates.pop(source, sympy.S.Zero))]
    steps.append(Step(target, source, right, left, -rates.pop(target, sympy.S.Zero)))
    if any(rate != 0 for rate in rates.values()) or any(step.rate.is_negative for step in steps):
        raise ModelError("its rate is not proportional to the intermediate that it uses; write it as elementary steps")
    return [step for step in steps if step.rate != 0]


def _state(side: Side, intermediates: Collection[str]) -> tuple[str, Side]:
    held = [name for name, copies in side if name in intermediates for _ in range(copies)]
    if len(held) > 1:
        raise ModelError("it has more than one molecule of the intermediates on one side; keep one in the model")
    return held[0] if held else OUTSIDE, tuple(term for term in side if term[0] not in intermediates)
