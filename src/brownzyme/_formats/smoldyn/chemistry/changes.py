"""Reads the commands that add, kill or replace molecules."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from brownzyme._errors import ModelError, quote
from brownzyme._formats.smoldyn.syntax.config import Change, Kind, Placement, Timing, Where
from brownzyme._formats.smoldyn.syntax.lines import Refusal
from brownzyme._formats.smoldyn.syntax.statements import statement
from brownzyme._formats.smoldyn.syntax.words import Words


def _source(word: str, words: Words, timing: Timing) -> None:
    kind = Kind(words.kind().species)
    count = words.number("the number of molecules", least=0)
    box = np.array([words.point()] * 2) if word == "pointsource" else words.box()
    if word == "pointsource" and count % 1:
        words.config.note(f"results will differ: {words.line.place} adds {count:g} on average, which Smoldyn rounds")
    words.config.placements.append(Placement(words.line, kind, count, Where(box), timing))


def _kill(word: str, words: Words, timing: Timing) -> None:
    config = words.config
    change = Change(words.line, timing, {kind.resting: None for kind in words.kinds()})
    if word == "killmolprob":
        change = replace(change, share=words.share())
    elif word == "killmolincmpt":
        change = replace(change, where=Where(compartment=words.named(config.compartments, "compartment")))
    elif word == "killmolinsphere":
        every = words.peek() == "all" and words.word("")
        panels = config.panels_of(config.surfaces.values() if every else [words.named(config.surfaces, "surface")])
        if not (balls := tuple(panel for panel in panels if panel.shape == "sph")):
            return
        change = replace(change, where=Where(panels=balls))
    config.changes.append(change)


def _replace(word: str, words: Words, timing: Timing) -> None:
    config = words.config
    first = words.kind().resting
    second = words.kind().resting
    if first.state != second.state and not (first.bound and second.bound):
        raise Refusal("a command cannot move a molecule onto a surface or off it")
    change = Change(words.line, timing, {first: second}, words.share())
    if word == "replacevolmol":
        change = replace(change, where=Where(words.box()))
    elif word == "replacecmptmol":
        change = replace(change, where=Where(compartment=words.named(config.compartments, "compartment")))
    drawn_anew = [Change(words.line, timing, {second: first})] * (word == "equilmol")
    config.changes += [*drawn_anew, change] * (first != second)


def _react(_: str, words: Words, timing: Timing) -> None:
    kinds = words.kinds()
    reaction = words.named(words.config.reactions, "reaction")
    made = reaction.products[0].resting if reaction.products else None
    if reaction.products[1:] or any(made and kind.bound != made.bound for kind in kinds):
        raise Refusal(f"{quote(reaction.name)} has several products, or moves one, which this command cannot do here")
    words.config.changes.append(Change(words.line, timing, {k.resting: made for k in kinds if k.resting != made}))


def _fix(word: str, words: Words, timing: Timing) -> None:
    config = words.config
    kind = words.kind().resting
    least = words.whole("the number of molecules")
    most = words.whole("the upper number", least) if "range" in word else least
    where = Where()
    if word.endswith("onsurf"):
        where = Where(panels=tuple(words.named(config.surfaces, "surface").panels.values()))
    elif word.endswith("incmpt"):
        where = Where(compartment=words.named(config.compartments, "compartment"))
    if kind.bound != word.endswith("onsurf") or (kind.bound and not where.panels):
        raise ModelError("a bound state needs a surface with panels, and the others need none")
    config.changes.append(Change(words.line, timing, where=where, limits=(kind, least, most)))


def _set(_: str, words: Words, timing: Timing) -> None:
    statement(words.word("the statement"), words, timing)
    words.rest()


CHANGES: dict[str, Callable[[str, Words, Timing], None]] = {
    **dict.fromkeys(("pointsource", "volumesource"), _source),
    **dict.fromkeys(("killmol", "killmolprob", "killmolincmpt", "killmolinsphere"), _kill),
    **dict.fromkeys(("equilmol", "replacemol", "replacevolmol", "replacecmptmol"), _replace),
    **{f"fixmolcount{span}{place}": _fix for span in ("", "range") for place in ("", "onsurf", "incmpt")},
    "react1": _react,
    "set": _set,
}
