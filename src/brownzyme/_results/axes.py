"""The coordinates of a sweep: its values as numbers wherever they have one unit."""

import math
import re
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.parser import normalise, parse_quantity
from brownzyme._model.expressions.scope import Scope
from brownzyme._model.expressions.units import stated_dimension, unit_text
from brownzyme._model.sections.changes import parameter_scope
from brownzyme._results.record import Request

Axis = tuple[NDArray, dict[str, str]]
_WITH_UNIT = re.compile(r"\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(.*?)\s*")


def sweep_axes(request: Request, convert: bool = False) -> dict[str, Axis]:
    """Return each swept name's coordinate. With `convert`, 50 nM and 2 uM become 50 and 2000 in nM."""

    @cache
    def scope() -> Scope:
        # A value that reads another swept parameter has no one number, so those and all that read them are left out.
        parameters = {
            normalise(name): value for name, value in tomllib.loads(request.model).get("parameters", {}).items()
        }
        reads = {n: ex.names(parse_quantity(v, parameters)) for n, v in parameters.items() if isinstance(v, str)}
        varying = set(request.sweep)
        while more := {name for name, read in reads.items() if not varying.isdisjoint(read)} - varying:
            varying |= more
        return parameter_scope({"parameters": {n: v for n, v in parameters.items() if n not in varying}})

    def number(value: float | str) -> tuple[float, str] | None:
        if not isinstance(value, str):
            return value, ""
        with suppress(ModelError):
            match = _WITH_UNIT.fullmatch(value)
            tree = parse_quantity(value, scope().parameters)
            if match and isinstance(tree, ex.Number) and not normalise(match[2]).startswith(("^", "**")):
                return float(match[1]), match[2]
            node = scope().expanded(value)
            if not math.isnan(found := float(ex.evaluate(node, {}))):
                return found, unit_text(ex.Number(1.0, unit)).partition(" ")[2] if (
                    unit := stated_dimension(node)
                ) else ""
        return None

    def numbers(values: Sequence[float | str]) -> list[tuple[float, str] | None]:
        found = [number(value) for value in values]
        if convert and found[0] and found[0][1]:
            return [one and _in_unit(*one, found[0][1]) for one in found]
        return found

    return {name: _axis(values, numbers(values)) for name, values in request.sweep.items()}


def _in_unit(value: float, unit: str, wanted: str) -> tuple[float, str]:
    """Return a quantity in the wanted unit, or as it is if that has another dimension."""
    with suppress(ModelError):
        old, new = (parse_quantity(f"1 {text}", {}) for text in (unit, wanted))
        if isinstance(old, ex.Number) and isinstance(new, ex.Number) and old.dimension == new.dimension:
            return value * (old.value / new.value), wanted
    return value, unit


def _axis(values: Sequence[float | str], numbers: list[tuple[float, str] | None]) -> Axis:
    known = [number for number in numbers if number]
    units = {unit for _, unit in known}
    if len(set(known)) < len(values) or len(units) > 1:
        return np.array([str(value) for value in values], object), {}
    unit = units.pop()
    return np.array([number for number, _ in known], float), {"units": unit} if unit else {}
