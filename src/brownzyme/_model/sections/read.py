"""Checks the tables of a model file, and turns them into a System. All errors are reported together."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from brownzyme._errors import ModelError, Problems, printable, quote, suggest
from brownzyme._model import limits
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.parser import NAME, normalise
from brownzyme._model.expressions.scope import Scope, check_terms
from brownzyme._model.expressions.units import CONCENTRATION, DIFFUSION, NONE, TIME, Scale
from brownzyme._model.geometry.space import Place, Space
from brownzyme._model.sections import fields
from brownzyme._model.sections.places import read_place, read_space
from brownzyme._model.sections.reactions import read_reactions
from brownzyme._model.system import OwnUnits, Settings, Species, System

SECTIONS = (
    "title", "notes", "frozen", "units", "space", "regions", "parameters", "formulas", "species", "outputs", "report",
    "reactions", "run",
)  # fmt: skip
_SPECIES_KEYS = ("diffusion", "count", "concentration", "poisson", "in", "outside", "at")
_UNEXPANDED = ("parameters", "formulas", "report", "frozen", "notes", "units")
_COLUMNS = ("time", "replicate")


def read_system(source: Mapping[str, Any]) -> System:
    problems = Problems()
    source = fields.table(source, "the model", problems, SECTIONS)
    named = _declarations(source, problems)
    check_terms(source, {})
    scope = Scope(named["parameters"], {key: named[key] for key in ("formulas", "outputs")}, named["species"], problems)
    scope.check_total({key: value for key, value in source.items() if key not in _UNEXPANDED})
    amounts, values = _reported(source.get("report", {}), named["formulas"], problems)
    units = _units(source.get("units", {}), scope, {*named["species"], *named["outputs"], *amounts}, problems)
    space = read_space(source, scope, named["species"], problems)
    regions = source["regions"] if isinstance(source.get("regions"), Mapping) else {}
    species = [
        _species(name, entry, scope, units.scale, space, regions, problems) for name, entry in named["species"].items()
    ]
    entries = source.get("reactions", [])
    reactions = read_reactions(entries, scope, units.scale, named["species"], space, regions, problems)
    outputs = {}
    for name in named["outputs"]:
        with problems.at(f"outputs.{name}"):
            outputs[name] = scope.law(name, CONCENTRATION, units.scale)
    for name in amounts + values:
        value = scope.own_value(scope.definitions[name], units.scale)
        factor = units.scale.concentration / units.display.get(name, 1.0)
        outputs[name] = value if name in values else ex.product(ex.Number(factor), value)
    with problems.at("frozen"):
        fields.names(source.get("frozen", []))
    settings = _settings(source.get("run", {}), scope, units.scale, sum(s.amount for s in species), problems)
    title, notes = "", []
    with problems.at("title"):
        title = printable(" ".join(fields.text(source.get("title", "")).split()))
    with problems.at("notes"):
        listed = source.get("notes", [])
        notes = [
            printable(" ".join(fields.text(note).split()))
            for note in (listed if isinstance(listed, list) else [listed])
        ]
    problems.check()
    assert space is not None
    return System(
        title, space, tuple(species), tuple(reactions), outputs, settings, units, tuple(notes), frozenset(values)
    )


def _declarations(source: Mapping[str, Any], problems: Problems) -> dict[str, dict[str, Any]]:
    """The four tables that declare names, with those names checked and normalised."""
    named: dict[str, dict[str, Any]] = {}
    owners: dict[str, str] = {}
    for section in ("species", "parameters", "formulas", "outputs"):
        entries = fields.table(source.get(section, {}), section, problems)
        limits.check(len(entries), limits.SPECIES if section in ("species", "outputs") else limits.PARAMETERS, section)
        named[section] = {}
        for written, value in entries.items():
            name = normalise(written)
            with problems.at(f"{section}.{written}"):
                if not re.fullmatch(NAME, name):
                    raise ModelError("a name starts with a letter or '_', and holds only letters, digits and '_'")
                if name in owners:
                    raise ModelError(f"{quote(name)} is already declared under [{owners[name]}]; rename one")
                if name in _COLUMNS and section in ("species", "outputs"):
                    raise ModelError(f"{quote(name)} is a column of every result; rename it")
                owners[name], named[section][name] = section, value
    if not source.get("species"):
        problems.add("species", "there are none; add [species] and a line such as A = { diffusion = 1, count = 100 }")
    return named


def _reported(entry: object, formulas: Collection[str], problems: Problems) -> tuple[list[str], list[str]]:
    """The formulas that are reported as amounts, and as plain values."""
    given, found = fields.table(entry, "report", problems, ("amounts", "values")), dict[str, str]()
    for key, listed in given.items():
        with problems.at(f"report.{key}"):
            for name in fields.names(listed):
                if name not in formulas:
                    raise ModelError(f"unknown formula {quote(name)}{suggest(name, formulas, 'see [formulas]')}")
                if name in _COLUMNS or name in found:
                    raise ModelError(f"{quote(name)} is a column of the result already; rename it, or list it once")
                found[name] = key
            limits.check(len(found), limits.SPECIES, "reported formulas")
    return [name for name in found if found[name] == "amounts"], [name for name in found if found[name] == "values"]


def _units(entry: object, scope: Scope, shown: Collection[str], problems: Problems) -> OwnUnits:
    given = fields.table(entry, "units", problems, ("concentration", "time", "display", "labels"))
    labels, sizes = {"concentration": "molecules/um^3", "time": "s"}, {"concentration": 1.0, "time": 1.0}
    for key, dimension in (("concentration", CONCENTRATION), ("time", TIME)):
        if key in given:
            with problems.at(f"units.{key}"):
                label = normalise(fields.text(given[key]))
                plain = Scope({}, {}, (), problems)
                sizes[key] = plain.positive(label if re.match(r"[0-9.]", label) else f"1 {label}", dimension)
                labels[key] = printable(label)
    display, named = {}, {}
    for key in ("display", "labels"):
        for name, value in fields.table(given.get(key, {}), f"units.{key}", problems).items():
            with problems.at(f"units.{key}.{name}"):
                if normalise(name) not in shown:
                    raise ModelError(f"unknown species{suggest(name, shown)}")
                if key == "display":
                    display[normalise(name)] = scope.positive(value, NONE)
                else:
                    named[normalise(name)] = printable(fields.text(value), 60)
    scale = Scale(sizes["concentration"], sizes["time"])
    return OwnUnits(scale, labels["concentration"], labels["time"], display, named)


def _species(
    name: str,
    entry: object,
    scope: Scope,
    scale: Scale,
    space: Space | None,
    regions: Collection[str],
    problems: Problems,
) -> Species:
    label = f"species.{name}"
    given = fields.table(entry, label, problems, _SPECIES_KEYS, f"{name} = {{ diffusion = 1, count = 100 }}")
    diffusion, amount, place, poisson = 0.0, 0.0, Place(), given.get("poisson", False)
    if not isinstance(entry, Mapping):
        return Species(name, diffusion, amount, False, place)
    with problems.at(f"{label}.diffusion"):
        diffusion = scope.quantity(fields.required(given, "diffusion", "1 (or 0 for an immobile species)"), DIFFUSION)
    with problems.at(label):
        place = read_place(given, scope, space, regions)
        if "count" in given and "concentration" in given:
            raise ModelError("give a count or a concentration, not both")
    if not isinstance(poisson, bool):
        problems.add(f"{label}.poisson", f"expected true or false, not {quote(poisson)}")
    with problems.at(f"{label}.{'count' if 'count' in given else 'concentration'}"):
        if "count" in given:
            amount = scope.quantity(given["count"], NONE) if poisson else scope.whole(given["count"])
        elif "concentration" in given:
            if place.point is not None:
                raise ModelError("a point has no volume; give a count")
            volume = sum(space.volumes(place)) if space else 0.0
            amount = scope.quantity(given["concentration"], CONCENTRATION, scale) * volume
        if amount > limits.AMOUNT:
            amount, excess = 0.0, amount
            raise ModelError(f"{excess:.4g} molecules is beyond the limit of {limits.AMOUNT:.0e}; check the units")
    return Species(name, diffusion, float(amount), poisson is True, place)


def _settings(entry: object, scope: Scope, scale: Scale, molecules: float, problems: Problems) -> Settings:
    given = fields.table(entry, "run", problems, ("time", "samples", "step", "max_molecules"))
    times: dict[str, float] = {}
    for key in ("time", "step"):
        if key in given:
            with problems.at(f"run.{key}"):
                times[key] = scope.positive(given[key], TIME, scale)
                if not 1e-30 < times[key] < 1e30:
                    raise ModelError(f"{quote(given[key])} must lie between 1e-30 and 1e30 s")
    samples, most = 101, int(min(max(1e7, 10 * molecules), limits.MOLECULES))
    with problems.at("run.samples"):
        samples = scope.whole(given.get("samples", samples))
        limits.check(samples, limits.SAMPLES, "samples")
        if samples < 2:
            raise ModelError("there must be at least 2, for the start and the end")
    with problems.at("run.max_molecules"):
        most = scope.whole(given.get("max_molecules", most))
        limits.check(most, limits.MOLECULES, "molecules")
    return Settings(times.get("time"), samples, times.get("step"), most)
