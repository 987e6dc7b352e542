"""Reads the statements of a surface's block, and of a compartment's."""

import math
import re
from collections.abc import Callable

import numpy as np

from brownzyme._errors import ModelError, quote, suggest
from brownzyme._formats.smoldyn.geometry.panels import Panel
from brownzyme._formats.smoldyn.syntax.config import BEHIND, SOLUTION, Compartment, Kind, Outcome, Surface, across
from brownzyme._formats.smoldyn.syntax.ignored import GRAPHICS, refuse_unknown
from brownzyme._formats.smoldyn.syntax.lines import Refusal
from brownzyme._formats.smoldyn.syntax.units import FREQUENCY, LENGTH, NONE, SPEED
from brownzyme._formats.smoldyn.syntax.words import Words, keyword, state_named
from brownzyme._model import limits
from brownzyme._model.geometry.shapes import Floats

SHAPES = {"rectangle": "rect", "triangle": "tri", "sphere": "sph", "cylinder": "cyl", "hemisphere": "hemi"}
SHAPES |= {"disk": "disk"}
_FACES = {"front": [SOLUTION], "back": [BEHIND], "both": [SOLUTION, BEHIND]}
_ACTIONS = {name: name for name in ("reflect", "transmit", "absorb", "jump", "periodic", "port", "multiple", "no")}
_LOGIC = ("equal", "equalnot", "and", "andnot", "or", "ornot", "xor")
_DRAWING = {"sph": (1, 2), "cyl": (0, 2), "hemi": (1, 2), "disk": (0, 1)}  # numbers, in two and in three dimensions


def surface_statement(surface: Surface, word: str, words: Words) -> None:
    if word in ("color", "colour", "thickness", "stipple", "polygon", "shininess"):
        words.config.ignore(GRAPHICS, word)
    elif word in _SURFACE:
        _SURFACE[word](surface, words)
        words.end()
    elif word != "max_panels":
        refuse_unknown(word, [*_SURFACE, "end_surface"], "statement in a surface")


def _action(surface: Surface, words: Words) -> None:
    first, second = words.word("the species"), words.word("the face")
    if first not in words.config.species and any(face.startswith(first) for face in _FACES):
        first, second = second, first
    kinds = words.kinds_of(first)
    sides = keyword("both" if second == "all" else second, _FACES, "face")
    action, line = keyword(words.word("the action"), _ACTIONS, "action"), words.line
    if action == "port":
        raise Refusal("ports are not supported")
    new = words.kind().species if words else None
    for kind in kinds:
        if kind.bound:
            surface.fenced.pop(kind, None)
            surface.fenced |= {kind: line} if action != "transmit" or new else {}
            continue
        for side in sides:
            met, made = Kind(kind.species, side), Kind(new or kind.species, side)
            if action == "multiple":
                surface.actions.pop(met, None)
                surface.rates.setdefault(met, {})
            elif action in ("reflect", "no"):
                surface.actions[met] = [Outcome(line, math.inf, made)] * (made != met)
            else:
                jumps = action in ("jump", "periodic")
                surface.actions[met] = [Outcome(line, math.inf, across(made) if action == "transmit" else None, jumps)]


def _rate(surface: Surface, words: Words) -> None:
    kinds, before, after = words.kinds(), *(state_named(words.word("a state")) for _ in range(2))
    if "all" in (before, after):
        raise ModelError("name each state; 'all' is only for the species")
    if any(kind.bound and kind.state != before for kind in kinds):
        raise Refusal("a bound molecule that meets another surface is not supported")
    bound, maximal = Kind("", before).bound, words.peek() == "-1"
    if maximal and bound:
        raise Refusal("the largest rate of a step is not supported for a bound molecule; give a number")
    rate = math.inf if maximal and words.word("") else words.number("the rate", FREQUENCY if bound else SPEED, 0)
    vanishes = words.peek() == "empty" and words.word("")
    new = words.kind().species if words else None
    for met in (Kind(kind.species, before) for kind in kinds):
        made = None if vanishes else Kind(new or met.species, after)
        surface.actions.pop(met, None)
        surface.rates.setdefault(met, {})[after] = Outcome(words.line, rate, made)


def _direction(words: Words) -> Floats:
    if not (length := np.linalg.norm(vector := words.point("the direction", NONE))):
        raise ModelError("its direction has no length")
    return vector / length


def _rectangle(words: Words) -> tuple[Floats, Floats]:
    if not (facing := re.fullmatch(r"([-+])(.)", words.word("the direction"))):
        raise ModelError("a rect starts with the direction of its front, such as +x or -0")
    axis, corner = words.axis_of(facing[2]), words.point()
    sides = np.insert([words.number("a side", LENGTH) for _ in range(words.dimension - 1)], axis, 0)
    return np.sort([corner, corner + sides], axis=0), np.eye(words.dimension)[axis] * (1 if facing[1] == "+" else -1)


def _panel(surface: Surface, words: Words) -> None:
    shape, radius, direction = keyword(words.word("the shape"), SHAPES, "shape"), 0.0, None
    if words.dimension == 1 and shape not in ("rect", "tri", "sph"):
        raise ModelError("in one dimension a panel is a rect, a tri or a sph")
    if shape == "rect":
        points, direction = _rectangle(words)
    else:
        points = np.array([words.point() for _ in range({"tri": words.dimension, "cyl": 2}.get(shape, 1))])
    if shape in _DRAWING:
        radius = words.number("the radius", LENGTH)
        direction = _direction(words) if shape in ("hemi", "disk") else None
        for _ in range(_DRAWING[shape][words.dimension == 3] * (words.dimension > 1)):
            words.number("the number of slices or stacks")
    if not max(abs(radius), np.abs(points).max()) < 1e12:
        raise ModelError("it lies beyond the limit of 1e12 um")
    lengths = np.append(np.ptp(points, axis=0)[: words.dimension * (len(points) > 1)], abs(radius))
    needed = {"rect": words.dimension - 1, "tri": int(words.dimension > 1), "cyl": 2}.get(shape, 1)
    if (lengths > 1e-12).sum() < needed or (shape == "cyl" and not radius):
        raise ModelError("it has no size")
    number = surface.numbers.get(shape, 0)
    name = words.word("") if words else f"{shape}{number}"
    surface.numbers[shape] = number + ((shape, name) not in surface.panels)
    limits.check(number, limits.PANELS if shape == "tri" else limits.ROUND_PANELS, f"panels of the shape {shape}")
    panel = Panel(words.line, surface.name, shape, points, radius, direction)
    vars(surface.panels.setdefault((shape, name), panel)).update(vars(panel))


def find_panel(surface: Surface, name: str, words: Words) -> Panel:
    """Return the panel of a name, which may be written as `surface:panel`."""
    owner, colon, own = name.partition(":")
    surface, name = (words.config.surfaces.get(owner, surface), own) if colon else (surface, name)
    for shape in SHAPES.values():
        if (shape, name) in surface.panels:
            return surface.panels[shape, name]
    known = [name for _, name in surface.panels][:1000]
    raise ModelError(f"{quote(surface.name)} has no panel {quote(name)}{suggest(name, known)}")


def _jump(surface: Surface, words: Words) -> None:
    def end() -> tuple[Panel, str]:
        return find_panel(surface, words.word("a panel"), words), keyword(words.word("a face"), _FACES, "face")[0]

    source, arrow, target = end(), words.word("the arrow"), end()
    if arrow not in ("->", "<->"):
        raise ModelError(f"expected -> or <->, not {quote(arrow)}")
    surface.jumps |= {source: target} | ({target: source} if arrow == "<->" else {})


def _neighbours(surface: Surface, words: Words) -> None:
    panel, *others = (find_panel(surface, name, words) for name in [words.word("the panel"), *words.rest()])
    words.config.neighbours.setdefault(panel, set()).update(others)


def _neighbour_action(_: Surface, words: Words) -> None:
    if keyword(words.word("the action"), {"hop": True, "stay": False}, "action"):
        raise Refusal("hopping between panels that cross is not supported")


_SURFACE: dict[str, Callable[[Surface, Words], None]] = {
    "action": _action,
    "rate": _rate,
    "panel": _panel,
    "jump": _jump,
    "neighbors": _neighbours,
    "neighbours": _neighbours,
    "neighbor_action": _neighbour_action,
}


def compartment_statement(compartment: Compartment, word: str, words: Words) -> None:
    if word == "surface":
        compartment.surfaces.append(words.named(words.config.surfaces, "surface"))
    elif word == "point":
        compartment.points.append(words.point())
    elif word == "compartment":
        logic = keyword(words.word("the logic"), {name: name for name in _LOGIC}, "logic")
        if compartment in (other := words.named(words.config.compartments, "compartment")).family():
            raise ModelError(f"{quote(compartment.name)} would be made from itself")
        compartment.logic.append((logic, other))
    else:
        refuse_unknown(word, ["surface", "point", "compartment", "end_compartment"], "statement in a compartment")
    words.end()
