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


def sweep_axes(request: Request) -> dict[str, Axis]:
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

    return {name: _axis(values, [number(value) for value in values]) for name, values in request.sweep.items()}


def _axis(values: Sequence[float | str], numbers: list[tuple[float, str] | None]) -> Axis:
    known = [number for number in numbers if number]
    units = {unit for _, unit in known}
    if len(set(known)) < len(values) or len(units) > 1:
        return np.array([str(value) for value in values], object), {}
    unit = units.pop()
    return np.array([number for number, _ in known], float), {"units": unit} if unit else {}
