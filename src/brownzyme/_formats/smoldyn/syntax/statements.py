"""Reads a file's statements into a Config. All faults are reported together, each with its line."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from brownzyme._errors import ModelError, Problems, quote
from brownzyme._formats.smoldyn.syntax import reactions
from brownzyme._formats.smoldyn.syntax.config import Compartment, Config, Kind, Placement, Surface, Timing, Where
from brownzyme._formats.smoldyn.syntax.formulas import NUMBER
from brownzyme._formats.smoldyn.syntax.ignored import GRAPHICS, IGNORED, REFUSED, TUNING, refuse_unknown
from brownzyme._formats.smoldyn.syntax.lines import Line, Refusal, Source
from brownzyme._formats.smoldyn.syntax.surfaces import SHAPES, compartment_statement, surface_statement
from brownzyme._formats.smoldyn.syntax.units import DIFFUSION, LENGTH, TIME, Units
from brownzyme._formats.smoldyn.syntax.words import Words, keyword
from brownzyme._model import limits
from brownzyme._model.sections.fields import colour

_WALLS = {name: name for name in ("reflecting", "periodic", "absorbing", "transparent")}
_WALLS |= {"reflective": "reflecting"}
_TIMES = ("time_start", "time_stop", "time_step", "time_now")
_SPECIES = ("species", "names", "name")
_PLACEMENTS = ("mol", "surface_mol", "compartment_mol")
_REACTIONS = ("reaction", "reaction_cmpt", "reaction_surface")
_OUTPUTS = (
    "output_root", "output_files", "append_files", "output_data", "output_precision", "output_file_number",
    "output_format",
)  # fmt: skip
_SETTABLE = (*_SPECIES, *_PLACEMENTS, *_REACTIONS, "reaction_rate", "difc", "color", "colour", "product_placement")
_KNOWN = (
    *_SETTABLE, *_TIMES, *_OUTPUTS, *reactions.INTERNAL, "dim", "boundaries", "low_wall", "high_wall", "variable",
    "random_seed", "species_group", "start_surface", "start_compartment", "cmd", "define", "read_file", "end_file",
    "accuracy", "gauss_table_size", "max_mol",
)  # fmt: skip
_COARSE = {
    "accuracy": (9, "results will differ: at an accuracy under 9 Smoldyn misses some pairs, and we miss none"),
    "gauss_table_size": (256, "results will differ: so small a gauss_table_size shortens Smoldyn's steps, not ours"),
    "max_mol": (math.inf, "results will differ if the molecules pass max_mol, where Smoldyn stops and we go on"),
}
"""Settings of Smoldyn's method, each with the value below which it can change a result, and the note for that."""
_RANGE = re.compile(f"([-+]?{NUMBER})-([-+]?{NUMBER})")


class Faults(Problems):
    def __init__(self) -> None:
        super().__init__()
        self.only_refusals = True

    @contextmanager
    def on(self, place: str) -> Iterator[None]:
        with self.at(place):
            try:
                yield
            except ModelError as error:
                self.only_refusals &= isinstance(error, Refusal)
                raise


def read_statements(source: Source, overrides: dict[str, str], faults: Faults) -> Config:
    config = Config(overrides=overrides)
    reader = _Blocks(config)
    try:
        for line in source.lines():
            config.working = source.working or Units()
            with faults.on(line.place):
                reader.read(line)
    except ModelError as error:
        raise ModelError("\n".join(dict.fromkeys([*faults.lines, *str(error).splitlines()]))) from None
    config.notes |= source.notes
    walled = any(wall != "transparent" for _, wall in config.walls.values())
    if walled and not config.surfaces and "max_surface" in config.ignored.get(TUNING, ()):
        del config.ignored[TUNING]["max_surface"]
        config.note("results will differ: max_surface turns Smoldyn's boundaries off, and we keep them")
    if source.working is None:
        config.note("the file gives no units, so its lengths are read as micrometres and its times as seconds")
    return config


def missing_statements(config: Config) -> list[str]:
    needed = {
        "dim": config.dimension,
        "species": config.species,
        "boundaries for each axis": len(config.walls) == 2 * config.dimension,
        "time_stop": "time_stop" in config.times,
        "time_step": "time_step" in config.times,
    }
    return [name for name, present in needed.items() if not present]


class _Blocks:
    """Knows which block a statement stands in."""

    def __init__(self, config: Config) -> None:
        self.config, self.block = config, ""
        self.open: Surface | Compartment | None = None

    def read(self, line: Line) -> None:
        word, _, rest = line.text.partition(" ")
        words = Words(self.config, line, rest, line.units)
        verb, _, noun = word.partition("_")
        if self.block and verb == "end":
            self.block, self.open = "", None
        elif self.block in ("surface", "compartment"):
            self._within(word, words)
        elif self.block:
            pass  # of a block that has been refused
        elif verb in ("start", "new") and noun in ("surface", "compartment"):
            self.block = noun if verb == "start" else ""
            self.open = self._declare(noun, words) if words or verb == "new" else None
        elif word == "surface":
            surface_statement(words.named(self.config.surfaces, word), words.word("the statement"), words)
        elif word == "compartment":
            compartment_statement(words.named(self.config.compartments, word), words.word("the statement"), words)
        else:
            self.block = noun if verb == "start" and word in REFUSED else ""
            statement(word, words)

    def _declare(self, noun: str, words: Words) -> Surface | Compartment:
        name, config = words.word("the name"), self.config
        words.end()
        limits.check(len(config.surfaces) + len(config.compartments), limits.SURFACES, "surfaces and compartments")
        if noun == "surface":
            return config.surfaces.setdefault(name, Surface(name, words.line))
        return config.compartments.setdefault(name, Compartment(name, words.line))

    def _within(self, word: str, words: Words) -> None:
        if word == "name":
            self.open = self._declare(self.block, words)
        elif isinstance(self.open, Surface):
            surface_statement(self.open, word, words)
        elif isinstance(self.open, Compartment):
            compartment_statement(self.open, word, words)
        else:
            raise ModelError(f"the {self.block} has no name yet")


def statement(word: str, words: Words, timing: Timing | None = None) -> None:
    """Read one statement. It has a `timing` if it comes from the command `set`."""
    config = words.config
    if word in IGNORED:
        return config.ignore(IGNORED[word], word)
    if word in _COARSE:
        least, difference = _COARSE[word]
        return config.ignore(TUNING, word) if words.number("its value") >= least else config.note(difference)
    if timing and word not in _SETTABLE and word not in REFUSED:
        moving = word == "surface" and "panel" in words.left
        raise Refusal("moving surfaces are not supported" if moving else f"{quote(word)} cannot be set during a run")
    if word == "cmd":
        return config.commands.append((words.line, dict(config.variables)))
    if word in _OUTPUTS:
        return config.outputs.append(words.line)
    if word in _SPECIES:
        _species(words, timing)
    elif word in _PLACEMENTS:
        _placement(word, words, timing)
    elif word in _REACTIONS:
        reactions.read_reaction(word, words, timing)
    elif word == "reaction_rate":
        reactions.read_rate(words, timing)
    elif word in reactions.INTERNAL:
        reactions.read_internal(word, words)
    elif word == "product_placement":
        reactions.read_placement(words)
    elif word == "difc":
        _diffusion(words, timing)
    elif word in ("color", "colour"):
        _colour(words)
    else:
        _setting(word, words)
    return words.end()


def _setting(word: str, words: Words) -> None:
    config = words.config
    if word == "dim":
        if config.dimension or (dimension := words.whole("the number", 1)) > 3:
            raise ModelError("give it once, as 2 or 3")
        config.dimension = dimension
    elif word in ("boundaries", "low_wall", "high_wall"):
        axis = words.axis()
        sides = {"low_wall": [0], "high_wall": [1]}.get(word, [0, 1])
        places = [words.number("the position", LENGTH) for _ in sides]
        wall = keyword(words.word(""), _WALLS, "kind of wall") if words else "transparent"
        config.walls |= {(axis, side): (place, wall) for side, place in zip(sides, places, strict=True)}
        low, high = (config.walls.get((axis, side), (end,))[0] for side, end in ((0, -np.inf), (1, np.inf)))
        if high - low <= 1e-9 or max(map(abs, places)) > 1e12:
            raise ModelError("the upper wall must lie 1e-9 um or more above the lower one, and both within 1e12 um")
    elif word in _TIMES:
        config.times[word] = words.number("the time", TIME, 1e-30 if word == "time_step" else -np.inf)
    elif word == "variable":
        if not re.fullmatch(r"[A-Za-z_]\w*", name := words.word("the name")):
            raise ModelError("write variable NAME = VALUE, with the spaces")
        if words.peek() == "=":
            words.word("")
        written = "".join([words.word("the value"), *words.rest()])
        first = name not in config.variables
        config.variables[name] = words.number_of(config.overrides.get(name, written) if first else written, name)
    elif word in ("random_seed", "rand_seed"):
        config.seed = None if words.peek() == "time" and words.rest() else abs(int(words.number("the seed"))) % 2**63
    elif word == "species_group":
        members = config.groups.setdefault(words.word("the group"), [])
        members[:] = dict.fromkeys([*members, *(k.species for one in words.rest() for k in words.kinds_of(one))])
    else:
        refuse_unknown(word, _KNOWN, "statement")


def _species(words: Words, timing: Timing | None) -> None:
    known = words.config.species
    for name in [words.word("the name"), *words.rest()]:
        if name in ("all", "empty", "0", "+") or re.search(r"[()*?|&{}\[\]$]", name):
            raise ModelError(f"no species can be called {quote(name)}")
        known.setdefault(name, timing.steps[0] if timing else 0)
        limits.check(len(known), limits.SPECIES, "species")


def _diffusion(words: Words, timing: Timing | None) -> None:
    kinds = words.kinds()
    value = words.number("the coefficient", DIFFUSION, 0)
    config = words.config
    for kind in (one.resting for one in kinds):
        if timing:
            listed = config.rediffused.setdefault(kind, [])
            listed.append((words.line, timing, value))
            listed.sort(key=lambda entry: (entry[1].steps[0], entry[1].order))
            if listed[1:] and any(len(own.steps) > 1 for _, own, _ in listed):
                raise Refusal("a diffusion coefficient that goes back and forth is not supported")
        else:
            config.diffusion[kind] = value


def _colour(words: Words) -> None:
    """Read a colour. One that we cannot read is left out, since it is only graphics."""
    with suppress(ModelError):
        kinds = words.kinds()
        if len(words) < 3:
            found = words.word("the colour").replace("chartrouse", "chartreuse")
            colour(found)
        else:
            found = "#" + "".join(f"{round(255 * words.share()):02x}" for _ in "rgb")
        words.rest()
        return words.config.colours.update(dict.fromkeys(kinds, found))
    words.rest()
    return words.config.ignore(GRAPHICS, "color")


def _placement(word: str, words: Words, timing: Timing | None) -> None:
    count = words.whole("the number of molecules")
    kind = words.kind()
    config = words.config
    if word == "surface_mol":
        if not kind.bound:
            raise ModelError(f"give a bound state, as in {kind.species}(front)")
        where = _panels(words)
    elif word == "compartment_mol":
        kind = Kind(kind.species)
        where = Where(compartment=words.named(config.compartments, "compartment"))
    else:
        ends = [_interval(words, axis) for axis in range(words.dimension)]
        kind, where = Kind(kind.species), Where(np.sort(ends, axis=1).T)
    limits.check(len(config.placements), limits.ACTIONS, "placements of molecules")
    config.placements.append(Placement(words.line, kind, count, where, timing))


def _interval(words: Words, axis: int) -> list[float]:
    word, walls = words.word("a coordinate"), words.config.walls
    if word == "u" and word not in words.config.variables:
        if (axis, 0) not in walls or (axis, 1) not in walls:
            raise ModelError("'u' needs the boundaries, which must come first")
        return [walls[axis, side][0] for side in (0, 1)]
    ends = _RANGE.fullmatch(word)
    if not ends and (start := _RANGE.match(word)):
        raise ModelError(f"Smoldyn reads {quote(word)} as the range {start[0]}; write a range with two plain numbers")
    return [words.number_of(end, "a coordinate", LENGTH) for end in (ends.groups() if ends else (word, word))]


def _panels(words: Words) -> Where:
    surfaces = words.config.surfaces
    chosen = list(surfaces.values()) if words.peek() == "all" and words.word("") else [words.named(surfaces, "surface")]
    shape = keyword(words.word("the shape"), SHAPES | {"all": ""}, "shape")
    name = words.word("the panel")
    panels = [
        panel
        for surface in chosen
        for (own_shape, own_name), panel in surface.panels.items()
        if shape in ("", own_shape) and name in ("all", own_name) and panel.area
    ]
    if not panels:
        raise ModelError("there is no such panel; define it before this line")
    return Where(np.array([words.point()] * 2) if words else None, panels=tuple(panels))
