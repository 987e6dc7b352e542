"""The sizes of an SBML model's units. As the specification asks, they never change the numbers in its formulas."""

import math
from collections import Counter
from typing import Any

from brownzyme._formats.sbml.algebra import rounded
from brownzyme._formats.sbml.document import library
from brownzyme._formats.sbml.scheme import FileUnits, listing
from brownzyme._model.expressions.units import AVOGADRO

_Unit = tuple[float, dict[str, float]]
_LITRE = 1e15
_KINDS: dict[str, _Unit] = {
    "mole": (AVOGADRO, {"mole": 1}),
    "avogadro": (AVOGADRO, {"mole": 1}),
    "item": (1.0, {"item": 1}),
    "second": (1.0, {"second": 1}),
    "dimensionless": (1.0, {}),
    **dict.fromkeys(("litre", "liter"), (_LITRE, {"metre": 3})),
    **dict.fromkeys(("metre", "meter"), (1e6, {"metre": 1})),
}
_LEVEL_2 = {"substance": "mole", "volume": "litre", "time": "second"}


def read_units(
    model: Any, species: list[Any], compartment: Any, size: float | None, counts: bool, notes: list[str]
) -> FileUnits:
    """Return the units of the reacting `species`, of the `compartment` whose `size` is the shared volume, and of time.

    The size is None if the file has none. With `counts`, substance is in molecules.
    """
    assumed = []
    found = {item.getId(): _substance(model, _named(model, item.getSubstanceUnits(), "substance")) for item in species}
    known = Counter(unit for unit in found.values() if unit)
    molecules, counted = known.most_common(1)[0][0] if known else (AVOGADRO, False)
    stated = bool(known) and (model.getLevel() > 2 or molecules != AVOGADRO)
    if counts:
        if stated and molecules != 1:
            notes.append("Amounts are read as molecules, as --counts says, and not in the file's own unit.")
        molecules, counted = 1.0, True
    elif species and not known:
        assumed.append("substance is in moles")
    elif others := [name for name, unit in found.items() if unit != (molecules, counted)]:
        notes.append(f"The amounts of {listing(others)} are read in the unit of the other species, not in their own.")
    litres = _size(model, _named(model, compartment.getUnits(), "volume"), {"metre": 3}) if species else _LITRE
    if litres is None:
        assumed.append("volume is in litres")
    seconds = _size(model, _named(model, "", "time"), {"second": 1})
    if seconds is None:
        assumed.append("time is in seconds")
    if model.getLevel() < 3 and model.getUnitDefinition("time") is None:
        notes.append("The file declares no unit of time, so SBML's default of seconds holds.")
    if assumed:
        notes.append(f"For want of usable units in the file, it is assumed that {' and '.join(assumed)}.")
    volume = size * (litres or _LITRE) if size and is_solid(compartment) else None
    return FileUnits(molecules, counted, size or 1.0, volume, litres or _LITRE, seconds or 1.0, stated or counts)


def _named(model: Any, own: str, quantity: str) -> str:
    return own or (getattr(model, f"get{quantity.title()}Units")() if model.getLevel() > 2 else quantity)


def volume_unit(model: Any, compartment: Any) -> float:
    """Return a compartment's unit of volume in cubic micrometres. It is a litre where the file has none."""
    return _size(model, _named(model, compartment.getUnits(), "volume"), {"metre": 3}) or _LITRE


def is_solid(compartment: Any) -> bool:
    return compartment.getSpatialDimensionsAsDouble() not in (0, 1, 2)


def _substance(model: Any, name: str) -> tuple[float, bool] | None:
    for kind in ("mole", "item"):
        if size := _size(model, name, {kind: 1}):
            return size, kind == "item"
    return None


def _size(model: Any, name: str, wanted: dict[str, float]) -> float | None:
    """Return the unit in molecules, micrometres and seconds, if it has the `wanted` dimension."""
    definition = model.getUnitDefinition(name) if name else None
    parts = [(_LEVEL_2.get(name, name) if model.getLevel() < 3 else name, 1.0, 0, 1.0)]
    if definition is not None:
        parts = [
            (library().UnitKind_toString(u.getKind()), u.getMultiplier(), u.getScale(), u.getExponentAsDouble())
            for u in definition.getListOfUnits()
        ]
    size, powers = 1.0, dict[str, float]()
    for kind, multiplier, scale, exponent in parts:
        base, dimension = _KINDS.get(kind, (1.0, {kind: 1}))
        try:
            size *= math.pow(base * multiplier * 10.0**scale, exponent)
        except (ArithmeticError, ValueError):
            return None
        powers |= {key: powers.get(key, 0) + power * exponent for key, power in dimension.items()}
    fits = {key: power for key, power in powers.items() if power} == wanted
    return rounded(size) if fits and 1e-100 < size < 1e100 else None
