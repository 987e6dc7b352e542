"""Unit names, and the dimensions of expressions.

The table is short on purpose. A general registry knows `kd` (kiloday) and `ka` (kiloyear), and would read a
misspelt rate constant as a unit.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

from brownzyme._errors import ModelError
from brownzyme._model.expressions.tree import COMPARISONS, Call, Dimension, Expression, Name, Number, evaluate, names

AVOGADRO = 6.02214076e23
NONE, LENGTH, TIME = (0.0, 0.0), (1.0, 0.0), (0.0, 1.0)
VOLUME, CONCENTRATION, DENSITY, FLUX = (3.0, 0.0), (-3.0, 0.0), (-2.0, 0.0), (-2.0, -1.0)
DIFFUSION, SPEED, RATE, FREQUENCY = (2.0, -1.0), (1.0, -1.0), (-3.0, -1.0), (0.0, -1.0)
UNKNOWN = (math.inf, math.inf)
"""The dimension of a parameter given as a bare number: it fits wherever it is used."""


def _table() -> dict[str, Number]:
    prefixes = {"": 1.0, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
    words = {"": 1.0, "centi": 1e-2, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12, "femto": 1e-15}
    bases = [
        (("m",), ("meter", "metre"), 1e6, LENGTH),
        (("s",), ("second",), 1.0, TIME),
        (("L", "l"), ("liter", "litre"), 1e15, VOLUME),
        (("mol",), ("mole",), AVOGADRO, NONE),
        (("M",), ("molar",), AVOGADRO / 1e15, CONCENTRATION),
    ]
    table = {"cm": Number(1e4, LENGTH), "dm": Number(1e5, LENGTH), "Hz": Number(1.0, FREQUENCY)}
    for symbols, spellings, value, dimension in bases:
        for prefix, scale in prefixes.items():
            table |= {prefix + symbol: Number(value * scale, dimension) for symbol in symbols}
        for prefix, scale in words.items():
            table |= {prefix + w + s: Number(value * scale, dimension) for w in spellings for s in ("", "s")}
    for spellings, value, dimension in [
        (("sec", "secs"), 1.0, TIME),
        (("min", "mins", "minute", "minutes"), 60.0, TIME),
        (("h", "hr", "hrs", "hour", "hours"), 3600.0, TIME),
        (("d", "day", "days"), 86400.0, TIME),
        (("week", "weeks"), 604800.0, TIME),
        (("year", "years"), 31557600.0, TIME),
        (("micron", "microns"), 1.0, LENGTH),
        (("Å", "angstrom"), 1e-4, LENGTH),
        (("molecule", "molecules"), 1.0, NONE),
    ]:
        table |= dict.fromkeys(spellings, Number(value, dimension))
    for prefix, scale in prefixes.items():
        table[f"{prefix}sec"] = Number(scale, TIME)
    # Pasted text loses its superscripts: "um2/s".
    for length in ("m", "dm", "cm", "mm", "um", "μm", "nm"):
        table |= {f"{length}{power}": Number(table[length].value ** power, (float(power), 0.0)) for power in (2, 3)}
    return table


UNITS = _table()


@dataclass(frozen=True)
class Scale:
    """The size of the units that bare numbers are in, in molecules per cubic micrometre and in seconds."""

    concentration: float = 1.0
    time: float = 1.0
    dimension: int = 3
    """This is 2 for a sheet, where a concentration is per square micrometre."""
    surfaces: bool = False
    """Whether areas stay in square micrometres, whatever the unit of concentration."""

    def of(self, dimension: Dimension) -> float:
        power = 0.0 if self.surfaces and dimension[0] % 3 else -dimension[0] / self.dimension
        return float(self.concentration**power * self.time ** dimension[1])


def describe(dimension: Dimension) -> str:
    named = {NONE: "a pure number", LENGTH: "a length", TIME: "a time", VOLUME: "a volume"}
    named |= {CONCENTRATION: "a concentration", DIFFUSION: "an area per time (such as um^2/s)"}
    named |= {SPEED: "a length per time", RATE: "a concentration per time (such as uM/s)", FREQUENCY: "1/time"}
    named |= {DENSITY: "a density (such as /um^2)", FLUX: "a density per time (such as /um^2/s)"}
    named |= {(3.0, -1.0): "concentration^-1 time^-1 (such as /uM/s or um^3/s)"}
    if dimension in named:
        return named[dimension]
    length, time = dimension
    space = ("concentration", -length / 3) if length % 3 == 0 else ("length", length)
    return " ".join(f"{unit}^{power:g}" for unit, power in (space, ("time", time)) if power)


def unit_text(number: Number) -> str:
    """Return a number with units, as text that reads back as the same quantity."""
    powers = zip(("um", "s"), number.dimension or NONE, strict=True)
    units = [f"{unit}^{power!r}".removesuffix(".0") for unit, power in powers if power]
    return f"{number.value!r} {' '.join(units) or 'molecules'}"


def _same(first: Dimension, second: Dimension) -> bool:
    return abs(first[0] - second[0]) + abs(first[1] - second[1]) < 1e-9


def check_dimension(
    node: Expression, wanted: Dimension | None, open_ended: Collection[str] = (), flat: Collection[str] = ()
) -> None:
    """Refuse an expression whose stated units contradict each other or `wanted`.

    Names are concentrations, but the `flat` ones are densities, and the `open_ended` ones fit wherever they are used.
    """
    dimension = _Dimensions(bool(names(node)), open_ended, flat).of_whole(node)
    if dimension is not None and wanted is not None and not _same(dimension, wanted):
        raise ModelError(f"the units work out to {describe(dimension)}, but this must be {describe(wanted)}")


def stated_dimension(
    node: Expression, open_ended: Collection[str] = (), flat: Collection[str] = ()
) -> Dimension | None:
    """Return the physical dimension of an expression, or None if its units leave that open."""
    return _Dimensions(False, open_ended, flat).of_whole(node)


class _Dimensions:
    """Infers dimensions. A result is "loose" if a bare literal scales it, since that may stand for a constant."""

    def __init__(self, law: bool, open_ended: Collection[str], flat: Collection[str]) -> None:
        self.law, self.open_ended, self.flat = law, open_ended, flat
        self.stated = False

    def of_whole(self, node: Expression) -> Dimension | None:
        """Return None for an expression that states no unit, since its bare numbers may stand for any."""
        try:
            dimension = self.firm(node)
        except ModelError:
            if self.stated:
                raise
            return None
        return dimension if self.stated else None

    def firm(self, node: Expression) -> Dimension | None:
        dimension, loose = self.visit(node)
        if dimension is None or (loose and (dimension == NONE or (self.law and dimension[1] == 0))):
            return None
        return dimension

    def visit(self, node: Expression) -> tuple[Dimension | None, bool]:
        if isinstance(node, Name):
            return None if node.name in self.open_ended else DENSITY if node.name in self.flat else CONCENTRATION, False
        if isinstance(node, Number):
            if node.dimension in (None, UNKNOWN):
                return (None, False) if node.dimension else (NONE, True)
            self.stated = True
            return node.dimension, False
        if node.operator in ("*", "/"):
            (left, left_loose), (right, right_loose) = map(self.visit, node.operands)
            if left is None or right is None:
                return None, False
            sign = 1 if node.operator == "*" else -1
            return (left[0] + sign * right[0], left[1] + sign * right[1]), left_loose or right_loose
        if node.operator in ("^", "sqrt"):
            return self.power(node)
        if node.operator in ("neg", "abs"):
            return self.visit(node.operands[0])
        if node.operator in ("+", "min", "max", "if", *COMPARISONS):
            if node.operator == "if":
                self.visit(node.operands[0])
            common = self.common(node.operands[1:] if node.operator == "if" else node.operands)
            return (NONE if node.operator in COMPARISONS else common), False
        inner = self.firm(node.operands[0])
        if inner is not None and not _same(inner, NONE):
            raise ModelError(f"the units do not work out: {node.operator}() is applied to {describe(inner)}")
        return NONE, True

    def power(self, node: Call) -> tuple[Dimension | None, bool]:
        base, loose = self.visit(node.operands[0])
        exponent = Number(0.5) if node.operator == "sqrt" else node.operands[1]
        inner = self.firm(exponent)
        if inner is not None and not _same(inner, NONE):
            raise ModelError(f"the units do not work out: an exponent is {describe(inner)}")
        if base is None or names(exponent):
            return (NONE, loose) if base == NONE else (None, False)
        power = float(evaluate(exponent, {}))
        return (base[0] * power + 0.0, base[1] * power + 0.0), loose

    def common(self, operands: tuple[Expression, ...]) -> Dimension | None:
        known = [dimension for dimension in map(self.firm, operands) if dimension is not None]
        for other in known[1:]:
            if not _same(known[0], other):
                raise ModelError(f"the units do not work out: {describe(known[0])} is combined with {describe(other)}")
        return known[0] if known else None
