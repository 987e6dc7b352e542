"""Reads the statements about reactions."""

import re

from brownzyme._errors import ModelError, quote
from brownzyme._formats.smoldyn.syntax.config import BEHIND, Kind, Reaction, Timing
from brownzyme._formats.smoldyn.syntax.lines import Refusal
from brownzyme._formats.smoldyn.syntax.units import LENGTH, NONE
from brownzyme._formats.smoldyn.syntax.words import WILDCARD, Words
from brownzyme._model import limits

INTERNAL = ("binding_radius", "reaction_probability", "reaction_production", "reaction_multiplicity")
_KEEPING_RATES = ("p", "pgem", "x", "pgemmax", "X", "pgemmaxw", "r", "ratio")
_CHANGING_RATES = ("i", "irrev", "b", "unbindrad", "q", "pgem2", "y", "pgemmax2", "s", "ratio2")
_REFUSED = dict.fromkeys(("o", "offset", "f", "fixed"), "products at a fixed distance are not supported")
_REFUSED |= dict.fromkeys(("a", "confspread"), "conformational spread is not supported")
_REFUSED |= {"bounce": "excluded volume is not supported"}


def _side(words: Words) -> list[list[Kind]]:
    if words.peek() == "0":
        words.word("")
        return []
    found = [_participant(words)]
    while words.peek() == "+":
        words.word("")
        found.append(_participant(words))
    return found


def _participant(words: Words) -> list[Kind]:
    name, config = words.peek().partition("(")[0], words.config
    if name not in config.species and WILDCARD.search(name):
        raise Refusal(f"wildcards in a reaction, as in {quote(name)}, are not supported; name each species")
    if name not in config.species and (name == "all" or name in config.groups):
        config.note(f"results will differ: {words.line.place} reacts all of {quote(name)}, and in Smoldyn none of them")
    return words.kinds()


def _rate(reaction: Reaction, words: Words) -> float:
    """Read a rate constant.

    That of a pair on a surface is in length²/time, as is that of any pair in two dimensions.
    """
    flat = all(kind.bound for kinds in reaction.reactants for kind in kinds)
    reaction.flattening = 1.0 if flat else 1 / words.units.length
    room = words.dimension - (flat if reaction.reactants else reaction.surface is not None)
    return words.number("the rate", ((len(reaction.reactants) - 1) * room, -1), 0)


def _one_way(name: str, left: list[list[Kind]], right: list[list[Kind]], words: Words) -> Reaction:
    if len(left) > 2:
        raise ModelError("a reaction has at most two reactants")
    if any(len(kinds) != 1 for kinds in right):
        raise ModelError("each product must be one species in one state")
    if name in words.config.reactions:
        raise ModelError(f"there is a reaction {quote(name)} already; rename one")
    limits.check(len(words.config.reactions) + 1, limits.REACTIONS, "reactions")
    # A reactant in all states may come from either side of a surface.
    sided = [[*kinds, *(Kind(k.species, BEHIND) for k in kinds if k.state == "up" and kinds[1:])] for kinds in left]
    sided = [own if any(not kind.bound for kind in kinds) else kinds for own, kinds in zip(sided, left, strict=True)]
    reaction = words.config.reactions[name] = Reaction(name, words.line, sided, [kinds[0] for kinds in right])
    return reaction


def read_reaction(word: str, words: Words, timing: Timing | None) -> None:
    config, compartment, surface = words.config, None, None
    words.left += {"reaction_cmpt": ["compartment="], "reaction_surface": ["surface="]}.get(word, [])
    while limit := re.match("(compartment|cmpt|surface)=(.*)", words.peek()):
        words.left[-1:] = [limit[2]] * bool(limit[2])
        if limit[1] == "surface":
            surface = words.named(config.surfaces, "surface")
        else:
            compartment = words.named(config.compartments, "compartment")
    name = words.word("the name")
    left = _side(words)
    arrow = words.word("the arrow")
    if arrow not in ("->", "<->"):
        raise ModelError(f"expected -> or <->, not {quote(arrow)}; put spaces around each + and the arrow")
    right = _side(words)
    ways = [(name, left, right)] if arrow == "->" else [(f"{name}fwd", left, right), (f"{name}rev", right, left)]
    for reaction in [_one_way(*way, words) for way in ways]:
        reaction.compartment, reaction.surface = compartment, surface
        if words:
            _set_rate(reaction, words, timing)


def _set_rate(reaction: Reaction, words: Words, timing: Timing | None) -> None:
    if timing:
        reaction.later.append((words.line, timing, _rate(reaction, words)))
    else:
        reaction.rate = _rate(reaction, words)


def read_rate(words: Words, timing: Timing | None) -> None:
    _set_rate(words.named(words.config.reactions, "reaction"), words, timing)


def read_internal(word: str, words: Words) -> None:
    reaction = words.named(words.config.reactions, "reaction")
    dimension = LENGTH if word == "binding_radius" else NONE
    value = words.share() if word == "reaction_probability" else words.number("the value", dimension, 0)
    reaction.internal[word] = value


def read_placement(words: Words) -> None:
    reaction = words.named(words.config.reactions, "reaction")
    method = words.word("the method")
    if method in _REFUSED:
        raise Refusal(_REFUSED[method])
    if method not in _KEEPING_RATES + _CHANGING_RATES:
        raise ModelError(f"unknown method {quote(method)}; use one such as pgemmax, unbindrad or irrev")
    value = 0.0 if method in ("i", "irrev") else words.number("its value", LENGTH if method[0] in "bu" else NONE, 0)
    if method in _KEEPING_RATES:
        reaction.geminate = True
    else:
        reaction.internal["product_placement"] = value
