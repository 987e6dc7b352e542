"""Writes new values for parameters, starting amounts and clamped species into a model's tables."""

from collections.abc import Collection, Mapping
from typing import Any

from brownzyme._errors import ModelError, Problems, quote, suggest
from brownzyme._model import expression as ex
from brownzyme._model.expression import Dimension
from brownzyme._model.parser import normalise, parse
from brownzyme._model.scope import Scope
from brownzyme._model.system import System
from brownzyme._model.units import CONCENTRATION, NONE, describe, stated_dimension

Values = Mapping[str, float | str]


def parameter_scope(source: Mapping[str, Any]) -> Scope:
    return Scope({normalise(name): value for name, value in source.get("parameters", {}).items()}, {}, (), Problems())


def unknown(name: str, known: Collection[str]) -> ModelError:
    return ModelError(f"unknown parameter {quote(name)}{suggest(name, known, 'name a parameter or a species')}")


def amount_dimension(name: str, value: float | str, scope: Scope) -> Dimension | None:
    """Whether a species' new value is a concentration, a number of molecules, or a bare number."""
    problems, dimension = Problems(), None
    with problems.at(name):
        if (dimension := stated_dimension(scope.expanded(value))) not in (None, NONE, CONCENTRATION):
            raise ModelError(f"{quote(value)} is {describe(dimension)}; give a concentration or a number of molecules")
    problems.check()
    return dimension


def with_values(source: Mapping[str, Any], system: System, values: Values) -> dict[str, Any]:
    """The tables, as if each value had been written in place of the present one."""
    tables = {section: dict(source.get(section, {})) for section in ("parameters", "species", "outputs")}
    where = {normalise(name): (section, name) for section, table in tables.items() for name in table}
    for name, value in values.items():
        if name in source.get("frozen", ()):
            raise ModelError(
                f"{quote(name)} cannot be changed in this copy, since its value shaped the model "
                "when that was imported; change it for the SBML or Antimony file itself"
            )
        if name not in where and name not in source.get("formulas", ()):
            raise unknown(name, [written for _, written in where.values()])
        section, written = where.get(name, ("formulas", name))
        if section == "parameters":
            tables[section][written] = value
        elif section == "species":
            tables[section][written] = _started(name, value, tables[section][written], source)
        elif section == "outputs" and not ex.names(system.outputs[name]):
            section, written, value = _clamped(name, value, tables["outputs"][written], source, system)
            tables[section][written] = value
        else:
            raise ModelError(f"{quote(name)} is set by a formula; change the parameters or species that it reads")
    return dict(source) | {section: table for section, table in tables.items() if table}


def _started(name: str, value: float | str, entry: Mapping[str, Any], source: Mapping[str, Any]) -> dict[str, Any]:
    """A bare number takes the place of the one that the file has."""
    dimension = amount_dimension(name, value, parameter_scope(source))
    usual = "concentration" in entry or ("count" not in entry and "concentration" in source.get("units", {}))
    key = "concentration" if dimension == CONCENTRATION or (dimension is None and usual) else "count"
    return {other: item for other, item in entry.items() if other not in ("count", "concentration")} | {key: value}


def _clamped(
    name: str, value: float | str, formula: object, source: Mapping[str, Any], system: System
) -> tuple[str, str, float | str]:
    """The section, the name and the value that hold an output at a level. A bare number is one as it is shown."""
    dimension, display = amount_dimension(name, value, parameter_scope(source)), system.units.display.get(name, 1.0)
    declared = [*source.get("parameters", ()), *source.get("formulas", ()), *system.outputs]
    read = ex.names(parse(formula, declared)) if isinstance(formula, str) and name + "_level" in formula else []
    if dimension == NONE:
        value = f"({value}) / ({system.space.volume!r} um^3)"
    if read == [f"{name}_level"]:
        return "parameters", read[0], value if dimension is None or display == 1 else f"({value}) * {display!r}"
    return "outputs", name, value if dimension is not None or display == 1 else f"({value}) / {display!r}"
