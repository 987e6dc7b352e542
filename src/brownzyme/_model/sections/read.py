"""Checks the tables of a model file, and turns them into a System. All errors are reported together."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

from brownzyme._errors import ModelError, Problems, printable, quote, suggest
from brownzyme._model import limits
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.parser import NAME, normalise
from brownzyme._model.expressions.scope import Scope, check_terms, check_whole_space
from brownzyme._model.expressions.units import CONCENTRATION, DENSITY, DIFFUSION, NONE, TIME, Scale
from brownzyme._model.geometry.space import Place, Space
from brownzyme._model.sections import fields
from brownzyme._model.sections.actions import TimelineReader, set_names
from brownzyme._model.sections.packing import without_triangles
from brownzyme._model.sections.places import check_shared_evenly, is_list_of_points, read_place
from brownzyme._model.sections.reactions import read_reactions
from brownzyme._model.sections.sites import bound_species, surface_name
from brownzyme._model.sections.space import dimension_of, read_space
from brownzyme._model.system import OwnUnits, Settings, Species, System
from brownzyme._model.time_factors import TimeFactors
from brownzyme._model.timeline import Action, Timeline

SECTIONS = (
    "title", "notes", "frozen", "units", "space", "regions", "parameters", "formulas", "species", "variables",
    "outputs", "report", "reactions", "actions", "run",
)  # fmt: skip
_SPECIES_KEYS = (
    "diffusion", "count", "concentration", "density", "poisson", "in", "outside", "at", "on", "colour", "color",
)  # fmt: skip
_UNEXPANDED = ("parameters", "formulas", "report", "frozen", "notes", "units")
_REPORTED = ("species", "outputs", "variables")
_COLUMNS = ("time", "replicate")


def read_system(source: Mapping[str, Any]) -> System:
    problems = Problems()
    source = fields.table(source, "the model", problems, SECTIONS)
    named = _declarations(source, problems)
    written = without_triangles(source)
    check_terms(written, {})
    regions = source["regions"] if isinstance(source.get("regions"), Mapping) else {}
    held = [name for name in set_names(source.get("actions")) if name in named["parameters"]]
    for name in (name for name in held if name in _COLUMNS):
        problems.add(f"parameters.{name}", f"{quote(name)} is a column of every result; rename it")
    timed = "actions" in source or "variables" in source
    readable = [*named["species"], *(f"{name}@{region}" for region in regions if timed for name in named["species"])]
    formulas = {key: named[key] for key in ("formulas", "outputs")}
    flatness = dimension_of(source), bound_species(named["species"])
    scope = Scope(named["parameters"], formulas, readable, problems, named["variables"], held, *flatness)
    scope.check_total({key: value for key, value in written.items() if key not in _UNEXPANDED})
    amounts, values = _reported(
        source.get("report", {}), {*named["formulas"], *named["parameters"]} - {*held}, problems
    )
    if not (source.get("species") or named["variables"] or named["outputs"] or values):
        problems.add("species", "there are none; add [species] and a line such as A = { diffusion = 1, count = 100 }")
    units = _units(source.get("units", {}), scope, {*named["species"], *named["outputs"], *amounts}, problems)
    space = read_space(source, scope, named["species"], problems)
    species = [
        _species(name, entry, scope, units.scale, space, regions, problems) for name, entry in named["species"].items()
    ]
    if space and not all(one.place.on == scope.bound.get(one.name) for one in species):
        space = None  # after an error in a surface, which would only be repeated
    reader = TimelineReader(scope, units.scale, named["species"], space, regions, problems)
    variables = reader.variables(named["variables"], held)
    actions = reader.actions(source.get("actions", []))
    entries = source.get("reactions", [])
    time_factors = TimeFactors({v.name: v.start for v in variables}, _signed(actions))
    reactions = read_reactions(entries, scope, units.scale, named["species"], space, regions, time_factors, problems)
    timeline = Timeline(tuple(variables), tuple(actions), time_factors.used_in(reaction.law for reaction in reactions))
    outputs = {}
    for name in named["outputs"]:
        with problems.at(f"outputs.{name}"):
            outputs[name] = _output(name, scope, units.scale, named["species"])
    for name in amounts + values:
        value = scope.own_value(scope.trees(name)[1], units.scale)
        with problems.at(f"report.{name}"):
            check_whole_space(value)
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
        title,
        space,
        tuple(species),
        tuple(reactions),
        outputs,
        settings,
        units,
        (*notes, *scope.doubts(), *dict.fromkeys(note for mesh in space.meshes for note in mesh.notes), *space.notes),
        frozenset(values),
        timeline,
    )


def _output(name: str, scope: Scope, scale: Scale, species: Collection[str]) -> ex.Expression:
    """Return an output's formula. It is counted over the volume, or over the one surface that its species live on."""
    surfaces = {scope.bound.get(one) for one in ex.names(scope.trees(name)[0]) if one in species}
    if len(surfaces) > 1:
        raise ModelError("it reads species that live in different places, and so has no unit; report them apart")
    if surfaces - {None}:
        return scope.law(name, DENSITY, replace(scale, surfaces=True))
    return scope.law(name, CONCENTRATION if scope.dimension == 3 else DENSITY, scale)


def _signed(actions: list[Action]) -> set[str]:
    """Return the variables that an action sets to a negative number."""
    return {name for one in actions for name, value in one.sets if isinstance(value, ex.Number) and value.value < 0}


def _declarations(source: Mapping[str, Any], problems: Problems) -> dict[str, dict[str, Any]]:
    """Return the tables that declare names, with those names checked and normalised."""
    named: dict[str, dict[str, Any]] = {}
    owners: dict[str, str] = {}
    for section in ("species", "parameters", "formulas", "outputs", "variables"):
        entries = fields.table(source.get(section, {}), section, problems)
        limits.check(len(entries), limits.SPECIES if section in _REPORTED else limits.PARAMETERS, section)
        named[section] = {}
        for written, value in entries.items():
            name = normalise(written)
            with problems.at(f"{section}.{written}"):
                if not re.fullmatch(NAME, name):
                    raise ModelError("a name starts with a letter or '_', and holds only letters, digits and '_'")
                if name in owners:
                    raise ModelError(f"{quote(name)} is already declared under [{owners[name]}]; rename one")
                if name in _COLUMNS and section in _REPORTED:
                    raise ModelError(f"{quote(name)} is a column of every result; rename it")
                owners[name], named[section][name] = section, value
    return named


def _reported(entry: object, formulas: Collection[str], problems: Problems) -> tuple[list[str], list[str]]:
    """Return the formulas that are reported as amounts, and as plain values."""
    given = fields.table(entry, "report", problems, ("amounts", "values"))
    found = dict[str, str]()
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
    labels = {"concentration": f"molecules/um^{scope.dimension}", "time": "s"}
    sizes = {"concentration": 1.0, "time": 1.0}
    for key, dimension in (("concentration", CONCENTRATION if scope.dimension == 3 else DENSITY), ("time", TIME)):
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
    scale = Scale(sizes["concentration"], sizes["time"], scope.dimension)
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
    diffusion, amount = 0.0, 0.0
    place = Place()
    poisson = given.get("poisson", False)
    if not isinstance(entry, Mapping):
        return Species(name, diffusion, amount, False, place)
    with problems.at(f"{label}.diffusion"):
        diffusion = scope.quantity(fields.required(given, "diffusion", "1 (or 0 for an immobile species)"), DIFFUSION)
    with problems.at(f"{label}.on"):
        if "on" in given and space:
            place = place.onto((surface := space.surface(surface_name(given["on"]))).name)
            if (-1, -1) in surface.sides:
                raise ModelError(
                    f"{quote(surface.name)} reaches outside the space, so no molecule can live on it; trim it"
                )
    ways = [key for key in ("count", "concentration", "density") if key in given]
    with problems.at(label):
        place = read_place(given, scope, space, regions, place.on)
        if len(ways) > 1:
            raise ModelError(f"give a {ways[0]} or a {ways[1]}, not both")
    if not isinstance(poisson, bool):
        problems.add(f"{label}.poisson", f"expected true or false, not {quote(poisson)}")
    with problems.at(f"{label}.{[*ways, 'count'][0]}"):
        if "count" in given:
            amount = scope.quantity(given["count"], NONE) if poisson else scope.whole(given["count"])
            check_shared_evenly(0 if poisson else amount, place)
        elif not ways:
            amount = len(place.spots) * is_list_of_points(given.get("at"))
        else:
            if scope.dimension == 3 and (ways[0] == "density") != ("on" in given):
                raise ModelError(
                    'a species on a surface has a density; write density = "100 /um^2", or give a count'
                    if "on" in given
                    else 'a density is for a species on a surface; add on = "wall", or give a concentration'
                )
            if place.spots:
                raise ModelError("a point has no volume; give a count")
            volume = sum(space.volumes(place)) if space else 0.0
            amount = scope.quantity(given[ways[0]], scope.amount_of(name), replace(scale, surfaces="on" in given))
            amount *= volume
        if amount > limits.AMOUNT:
            amount, excess = 0.0, amount
            raise ModelError(f"{excess:.4g} molecules is beyond the limit of {limits.AMOUNT:.0e}; check the units")
    colour, key = "", "color" if "color" in given else "colour"
    with problems.at(f"{label}.{key}"):
        colour = fields.colour(given[key]) if key in given else ""
    return Species(name, diffusion, float(amount), poisson is True, place, colour)


def _settings(entry: object, scope: Scope, scale: Scale, molecules: float, problems: Problems) -> Settings:
    given = fields.table(entry, "run", problems, ("time", "samples", "times", "step", "max_molecules"))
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
    if "times" in given:
        with problems.at("run.times"):
            listed = _sample_times(given, times.get("time"), scope, scale)
            return Settings(listed[-1], len(listed), times.get("step"), most, listed)
    return Settings(times.get("time"), samples, times.get("step"), most)


def _sample_times(given: Mapping[str, Any], duration: float | None, scope: Scope, scale: Scale) -> tuple[float, ...]:
    if not isinstance(given["times"], list) or not given["times"]:
        raise ModelError(f"expected a list of times, such as [0, 0.5, 2], not {quote(given['times'])}")
    if "samples" in given:
        raise ModelError("give 'times' or 'samples', not both")
    limits.check(len(given["times"]), limits.LISTED_SAMPLES, "listed times", "use 'samples'")
    times = tuple(scope.quantity(item, TIME, scale) for item in given["times"])
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise ModelError(f"{later:g} s follows {earlier:g} s; list each time once, in rising order")
    if not 1e-30 < times[-1] < 1e30:
        raise ModelError("the last must lie between 1e-30 and 1e30 s")
    if duration is not None and abs(duration - times[-1]) > 1e-12 * duration:
        raise ModelError(
            f"the run ends at the last of them, {times[-1]:g} s, but 'time' is {duration:g} s; remove that"
        )
    return times
