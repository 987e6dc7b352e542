"""An imported model before it has a space: one well-mixed volume, in the file's own units."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from brownzyme._formats.sbml.algebra import rounded
from brownzyme._formats.sbml.events import Event
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.tree import Expression
from brownzyme._model.expressions.units import UNITS


@dataclass(frozen=True)
class FileUnits:
    molecules: float
    """Molecules in one unit of substance."""
    counted: bool
    """Whether substance is a number of items."""
    size: float
    """The shared volume, in the file's unit."""
    volume: float | None
    """The same in cubic micrometres, if the file gives it."""
    volume_unit: float
    seconds: float
    stated: bool
    """Whether the unit of substance is the file's own or the user's, and no default."""

    @property
    def substance(self) -> str:
        return unit_label(self.molecules, ("mol", "mmol", "umol", "nmol", "pmol", "fmol"), "molecules")


def short(value: float) -> float:
    """Return a whole number without its ".0"."""
    return int(value) if float(value).is_integer() and abs(value) < 1e15 else float(value)


def unit_label(size: float, names: tuple[str, ...], base: str) -> str:
    named = next((name for name in names if math.isclose(size, UNITS[name].value, rel_tol=1e-12)), None)
    return named or (base if rounded(size) == 1 else f"{short(rounded(size))} {base}")


def concentration_label(size: float) -> str:
    return unit_label(size, ("M", "mM", "uM", "nM", "pM", "fM"), "molecules/um^3")


@dataclass(frozen=True)
class Step:
    name: str
    left: Mapping[str, float]
    right: Mapping[str, float]
    law: Expression
    reversible: bool
    held: frozenset[str]
    """Boundary species among the reactants, which the equation leaves out."""


@dataclass
class Scheme:
    """A species or output stands for its amount over the shared volume, and `display` makes it the file's value."""

    title: str
    units: FileUnits
    notes: list[str]
    parameters: dict[str, Expression] = field(default_factory=dict)
    formulas: dict[str, Expression] = field(default_factory=dict)
    outputs: dict[str, Expression] = field(default_factory=dict)
    starts: dict[str, Expression] = field(default_factory=dict)
    """Each species at time 0, in terms of the parameters."""
    display: dict[str, float] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    """The unit of the file's value, where that is not a concentration in the shared volume's."""
    steps: list[Step] = field(default_factory=list)
    variables: dict[str, Expression] = field(default_factory=dict)
    """Each variable at time 0, in terms of the parameters."""
    rates: dict[str, Expression] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    observables: list[str] = field(default_factory=list)
    """The formulas that the file defines by rules."""
    amounts: dict[str, tuple[float, str]] = field(default_factory=dict)
    """The display factor and the label of those that count molecules."""
    pools: dict[str, dict[str, float]] = field(default_factory=dict)
    sizing: set[str] = field(default_factory=set)
    """The names that sizes, stoichiometries and conversion factors depend on."""
    frozen: set[str] = field(default_factory=set)
    """The names of those, and all other names whose values have shaped the scheme."""
    changed: set[str] = field(default_factory=set)
    """The names whose new values have been taken up."""

    def declared(self) -> set[str]:
        return {*self.parameters, *self.formulas, *self.outputs, *self.starts, *self.variables}

    def definition(self, name: str) -> Expression | None:
        """Return what a formula or an output stands for."""
        return self.formulas.get(name) or self.outputs.get(name)


class Values(dict[str, Any]):
    """Values of names, each worked out from its definition when it is first asked for."""

    def __init__(self, define: Callable[[str], Expression], given: Mapping[str, Any] | None = None) -> None:
        super().__init__(given or {})
        self.define = define

    def __missing__(self, name: str) -> Any:
        self[name] = ex.evaluate(self.define(name), self)
        return self[name]


def starting_values(scheme: Scheme) -> Values:
    defined = scheme.parameters | scheme.formulas | scheme.outputs | scheme.starts | scheme.variables
    return Values(defined.__getitem__, {ex.CLOCK: 0.0})


def probes(scheme: Scheme) -> dict[str, Any]:
    """Return values of every species and variable, spread far to both sides of those at the start, and of the time."""
    values, random = starting_values(scheme), np.random.default_rng(0)
    typical = max((values[name] for name in scheme.starts), default=0.0) or 1.0
    found = {name: (values[name] or typical) * 10 ** random.uniform(-6, 4, 256) for name in scheme.starts}
    return found | {
        name: (values[name] or 1.0) * 10 ** random.uniform(-3, 3, 256) for name in (*scheme.variables, ex.CLOCK)
    }


def fresh(wanted: str, taken: set[str]) -> str:
    """Take the name `wanted`, or the first like it that is free, and return it."""
    name, number = wanted, 1
    while name in taken:
        number += 1
        name = f"{wanted}_{number}"
    taken.add(name)
    return name


def listing(names: Any, most: int = 12) -> str:
    items = list(names)
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
