"""Builds our model, and the recorder of its output, from all that a Smoldyn file states."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from brownzyme._errors import ModelError, quote
from brownzyme._formats.smoldyn.chemistry.actions import Actions, timed
from brownzyme._formats.smoldyn.chemistry.network import Network
from brownzyme._formats.smoldyn.chemistry.species import Form, Forms
from brownzyme._formats.smoldyn.commands.files import Files
from brownzyme._formats.smoldyn.commands.reading import Command, with_laps, with_stops
from brownzyme._formats.smoldyn.commands.recorder import Recorder
from brownzyme._formats.smoldyn.commands.timing import Schedule
from brownzyme._formats.smoldyn.geometry import surface_places
from brownzyme._formats.smoldyn.geometry.extension import give_thickness, give_width
from brownzyme._formats.smoldyn.geometry.layout import Layout, Table, tidy
from brownzyme._formats.smoldyn.geometry.scene import build_scene
from brownzyme._formats.smoldyn.syntax.config import Config, Kind, NeedsThickness, Where
from brownzyme._formats.smoldyn.syntax.lines import Line, Refusal
from brownzyme._formats.smoldyn.syntax.statements import Faults
from brownzyme._model import limits
from brownzyme._model.model import Model


def build(
    config: Config, commands: list[Command], files: Files, end: float | None, faults: Faults
) -> tuple[Model, Recorder]:
    if config.dimension == 1:
        give_width(config, [tally for command in commands for tally in command.tallies])
    notes, refusals = dict(config.notes), list(faults.lines)
    try:
        return _build(config, list(commands), files, end, faults)
    except NeedsThickness:
        config.notes, faults.lines = notes, refusals
        give_thickness(config)
        return _build(config, commands, files, end, faults)


def _build(
    config: Config, commands: list[Command], files: Files, end: float | None, faults: Faults
) -> tuple[Model, Recorder]:
    layout = Layout(build_scene(config))
    forms = Forms(layout)
    network = Network(layout, forms, faults)
    periodic = [2 * half for axis, half in enumerate(layout.shape.half) if layout.walls.get(2 * axis) == "periodic"]
    for index, command in enumerate(commands):
        with faults.on(command.line.place):
            commands[index] = with_laps(config, command, min(periodic, default=math.inf))
    schedule = _schedule(config, with_stops(commands), end)
    actions = Actions(layout, forms, network, schedule, faults)
    for command in commands:
        with faults.on(command.line.place):
            _bind(command, actions)
            _check_identities(command, layout, network)
    faults.check()
    network.reactions.sort(key=lambda entry: (entry[0].file, entry[0].number))
    if ignored := [f"{why} ({', '.join(names)})" for why, names in config.ignored.items() if names]:
        config.note("ignored: " + "; ".join(ignored))
    sections = {
        "notes": list(config.notes),
        "space": layout.space_table(),
        "regions": layout.regions,
        "parameters": dict(network.parameters.values()),
        "species": {form.name: _species(form, actions) for form in forms.all},
        "reactions": [table for _, table in network.reactions],
        "actions": [table for _, table in actions.listed],
        "run": schedule.run_table(),
    }
    try:
        model = Model(**{name: section for name, section in sections.items() if section})
    except ModelError as error:
        raise ModelError(
            "\n".join(dict.fromkeys(_with_line(text, actions) for text in str(error).splitlines()))
        ) from None
    return model, Recorder(layout, forms.all, commands, schedule, files)


def _schedule(config: Config, commands: list[Command], end: float | None) -> Schedule:
    happenings, acting = 0, {timing: line for line, timing in timed(config)}
    for timing, line in acting.items():
        if (happenings := happenings + len(timing.steps)) > limits.HAPPENINGS:
            raise line.refusal(f"commands change molecules more often than the limit of {limits.HAPPENINGS:,} times")
    runs = sum(len(command.timing.steps) for command in commands)
    limits.check(runs, 5 * limits.SAMPLES, "runs of all commands", "run them less often")
    return Schedule(config, list(acting), [command.timing for command in commands if command.looks], end)


def _species(form: Form, actions: Actions) -> Table:
    config, layout = actions.config, actions.layout
    table: Table = {"diffusion": tidy(config.coefficients(form.kind)[form.phase])}
    table |= {"on": layout.surface(form.site)} if form.site and not config.is_sheet else {}
    table |= actions.starts[form][1] if form in actions.starts else {}
    return table | {"colour": config.colours.get(form.kind) or config.colours.get(Kind(form.kind.species))}


def _bind(command: Command, actions: Actions) -> None:
    """Record which of our counts make up each of a command's."""
    ranks = {form: rank for rank, form in enumerate(actions.forms.all)}
    layout = actions.layout
    for tally in command.tallies:
        terms = [
            (column, region and 1 + list(layout.regions).index(region), ranks[form], sign)
            for column, (kinds, where) in enumerate(tally.columns)
            for kind in dict.fromkeys(kind.resting for kind in kinds)
            for form in actions.forms.of(kind)
            for region, sign in _terms(form, where, command.line, actions)
        ]
        tally.terms = np.array([[value or 0 for value in term] for term in terms], np.int64).reshape(-1, 4).T
    if command.observer.place.compartment:
        for form in ranks:
            actions.places(form, command.observer.place, command.line)


def _check_identities(command: Command, layout: Layout, network: Network) -> None:
    """Check that tracks agree: Smoldyn keeps a serial number until a reaction, and we until the species changes."""
    config, followed = layout.config, {kind.resting for kind in command.observer.follows}
    turns = [*network.turns, *((kind, kind) for kind in config.rediffused)]
    turns += [(kind, made) for change in config.changes for kind, made in change.moves.items() if made]
    if any(kind in followed for kind, _ in turns) and any(made in followed for _, made in turns):
        raise Refusal("we cannot follow a molecule that a surface or a command changes, and count it again afterwards")
    if turns and command.word.startswith("listmols"):
        config.note("a molecule gets a new serial number here when a surface or a command changes it")
    for reaction in config.reactions.values():
        if followed & {kind.resting for kinds in reaction.reactants for kind in kinds} & set(reaction.products):
            config.note(f"results will differ: {command.line.place} follows a catalyst, which Smoldyn takes for new")


def _terms(form: Form, where: Where, line: Line, actions: Actions) -> Iterator[tuple[str | None, int]]:
    if not where.panels:
        places = actions.places(form, where, line)
    elif form.site is None or not actions.config.is_sheet:
        places = (
            [place for place, _ in surface_places.on_site(actions.layout, form.site, set(where.panels), line)]
            if form.site
            else []
        )
    elif len(own := {panel in where.panels for panel in form.site.panels}) > 1:
        raise NeedsThickness
    else:
        places = [{}] * own.pop()
    for place in places:
        outside: Any = place.get("outside", [])
        yield place.get("in"), 1
        yield from ((name, -1) for name in ([outside] if isinstance(outside, str) else outside))


def _with_line(text: str, actions: Actions) -> str:
    """Return an error in our model, with the line of Smoldyn's file that it comes from."""
    layout, found = actions.layout, None
    listed = {"reaction": actions.network.reactions, "action": actions.listed}
    if numbered := re.match(r"(reaction|action) (\d+)", text):
        found = listed[numbered[1]][int(numbered[2]) - 1][0]
    elif named := re.match(r"species\.(\w+)", text):
        form = next(form for form in actions.forms.all if form.name == named[1])
        found = actions.starts[form][0] if form in actions.starts else form.site.body.line if form.site else None
    else:
        names = (n for n in layout.lines if text.startswith((f"regions.{n}:", f"regions.{n}.")) or quote(n) in text)
        meshes = (
            body.line for body in layout.scene.bodies if text.startswith("regions") and f"surface {body.name}" in text
        )
        found = next((layout.lines[name] for name in names), None) or next(meshes, None)
        found = found or (layout.scene.space.line if layout.scene.space and text.startswith("space") else None)
    return f"{found.place}: in our terms, {text}" if found else f"in our terms, {text}"
