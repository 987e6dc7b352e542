"""Writes new values for parameters, starting amounts and clamped species into a model's tables."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from brownzyme._errors import ModelError, Problems, quote, suggest
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.counts import is_count
from brownzyme._model.expressions.parser import normalise, parse
from brownzyme._model.expressions.scope import Scope
from brownzyme._model.expressions.units import CONCENTRATION, DENSITY, NONE, describe, stated_dimension
from brownzyme._model.system import System

Values = Mapping[str, float | str]


def parameter_scope(source: Mapping[str, Any]) -> Scope:
    return Scope({normalise(name): value for name, value in source.get("parameters", {}).items()}, {}, (), Problems())


def unknown(name: str, known: Collection[str]) -> ModelError:
    return ModelError(f"unknown parameter {quote(name)}{suggest(name, known, 'name a parameter or a species')}")


def _is_flat(name: str, system: System) -> bool:
    return system.space.dimension == 2 or system.surface_read(name) is not None


def as_shown(name: str, value: float | str, source: Mapping[str, Any], system: System) -> float | None:
    """Return the factor from a species' new value, in the model's units, to the number that `--own-units` shows.

    It is None for a bare number, which is that already. A concentration is one in the species' own compartment of an
    imported file, and not in the space that all compartments share.
    """
    problems, units, flat = Problems(), system.units, _is_flat(name, system)
    with problems.at(name):
        node = parameter_scope(source).expanded(value)
        dimension = NONE if is_count(node) else stated_dimension(node)
        if dimension is None:
            return None
        if dimension == NONE:
            return units.display.get(name, 1.0) / (system.space.volume * units.scale.concentration)
        if dimension != (DENSITY if flat else CONCENTRATION):
            wanted = "a density" if flat else "a concentration"
            raise ModelError(f"{quote(value)} is {describe(dimension)}; give {wanted} or a number of molecules")
        if name not in units.labels:
            return 1.0
        with suppress(ModelError):
            label = units.labels[name]
            unit = Scope({}, {}, (), problems).positive(label if label[:1].isdigit() else f"1 {label}", CONCENTRATION)
            return units.scale.concentration / unit
        raise ModelError(f"the model has it in {units.labels[name]}; give that as a bare number, or give molecules")
    raise ModelError("\n".join(problems.lines))


def with_values(source: Mapping[str, Any], system: System, values: Values) -> dict[str, Any]:
    """Return the tables, as if each value had been written in place of the present one."""
    tables = {section: dict(source.get(section, {})) for section in ("parameters", "species", "outputs", "variables")}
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
        elif section == "variables":
            tables[section][written] = tables[section][written] | {"start": value}
        elif section == "species":
            tables[section][written] = _started(name, value, tables[section][written], source, system)
        elif section == "outputs" and not ex.names(system.outputs[name]):
            section, written, value = _clamped(name, value, tables["outputs"][written], source, system)
            tables[section][written] = value
        else:
            raise ModelError(f"{quote(name)} is set by a formula; change the parameters or species that it reads")
    return dict(source) | {section: table for section, table in tables.items() if table}


def _times(value: float | str, factor: float) -> float | str:
    return value if factor == 1 else f"({value}) * {factor!r}" if isinstance(value, str) else value * factor


def _as_concentration(name: str, value: float | str, source: Mapping[str, Any], system: System) -> float | str:
    """Return a value as a concentration in the whole space."""
    factor = as_shown(name, value, source, system)
    display = system.units.display.get(name, 1.0)
    if is_count(parameter_scope(source).expanded(value)):
        return f"({value}) / ({system.space.volume!r} um^{system.space.dimension})"
    return _times(value, (factor or 1.0) / display)


def _started(
    name: str, value: float | str, entry: Mapping[str, Any], source: Mapping[str, Any], system: System
) -> dict[str, Any]:
    """Return a species' table with a new start.

    A bare number replaces the file's, unless it is shown in its own unit.
    """
    factor, units = as_shown(name, value, source, system), system.units
    rest = {key: item for key, item in entry.items() if key not in ("count", "concentration", "density")}
    key = "density" if "on" in entry or "density" in entry else "concentration"
    counted = "count" in entry or not (key in entry or key in source.get("units", {}))
    if factor is None and counted and name not in units.display and name not in units.labels:
        return rest | {"count": value}
    if is_count(parameter_scope(source).expanded(value)):
        return rest | {"count": value}
    return rest | {key: _as_concentration(name, value, source, system)}


def _clamped(
    name: str, value: float | str, formula: object, source: Mapping[str, Any], system: System
) -> tuple[str, str, float | str]:
    """Return the section, the name and the value that hold an output at a level."""
    level, concentration = f"{name}_level", _as_concentration(name, value, source, system)
    declared = [*source.get("parameters", ()), *source.get("formulas", ()), *system.outputs]
    if isinstance(formula, str) and level in formula and ex.names(parse(formula, declared)) == [level]:
        bare = as_shown(name, value, source, system) is None
        return "parameters", level, value if bare else _times(concentration, system.units.display.get(name, 1.0))
    return "outputs", name, concentration
