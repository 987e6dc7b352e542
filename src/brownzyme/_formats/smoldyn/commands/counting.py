"""The commands that count molecules: in all, in places, and in the bins of a profile."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._formats.smoldyn.commands.views import Observer, Row, Tally, View
from brownzyme._formats.smoldyn.syntax.config import BOUND, SOLUTION, STATES, Kind, Where
from brownzyme._formats.smoldyn.syntax.units import LENGTH, NONE
from brownzyme._formats.smoldyn.syntax.words import Words, state_named
from brownzyme._model import limits
from brownzyme._model.geometry.shapes import Floats

Binning = Callable[[Floats, NDArray], NDArray]
"""A function from points in micrometres, and whether each is bound to a surface, to their counts."""


def _by_species(word: str, words: Words) -> Observer:
    config, states, places = words.config, list(STATES), [Where()]
    if word == "molcountinbox":
        places = [Where(words.box())]
    elif word == "molcountonsurf":
        panels = tuple(words.named(config.surfaces, "surface").panels.values())
        places, states = [Where(panels=panels)], list(BOUND) * bool(panels)
    elif word != "molcount":
        count = max(len(words) - 1, 1) if word == "molcountincmpts" else 1
        places = [Where(compartment=words.named(config.compartments, "compartment")) for _ in range(count)]
        state = state_named(words.word("the state")) if word == "molcountincmpt2" else SOLUTION
        states = list(STATES) if state == "all" else [state]
    tally = Tally([([Kind(name, state) for state in states], place) for place in places for name in config.species])
    return Observer(lambda view: [[view.time, *view.known(tally.read(view.counts))]], [tally])


def _listed(word: str, words: Words) -> Observer:
    file = [words.word("the file")] if word == "molcountspecieslist" else []
    tally = Tally([(words.kinds(), Where()) for _ in range(max(len(words), 1) if file else 1)])
    words.left += file
    return Observer(lambda view: [[view.time, *tally.read(view.counts)]], [tally])


def _header(_: str, __: Words) -> Observer:
    return Observer(lambda view: [["time", *view.known(list(view.names))]])


def _bins(words: Words) -> int:
    limits.check(bins := words.whole("the number of bins", 1), limits.BINS, "bins")
    return bins


def _span(words: Words) -> tuple[float, float]:
    low = words.number("a bound", LENGTH)
    high = words.number("a bound", LENGTH)
    if not low < high:
        raise ModelError("each lower bound must lie below its upper one")
    return low, high


def _along_axes(word: str, words: Words) -> Binning:
    if word == "molcountspace":
        binned = [words.axis()]
    elif words.dimension == 1:
        raise ModelError("it needs two dimensions or more; use molcountspace")
    elif words.dimension == 2:
        binned = [0, 1] if words.word("the axis") in ("z", "2") else []
    else:
        binned = sorted({0, 1, 2} - {words.axis()})
    if not binned:
        raise ModelError("in two dimensions the axis is z")
    spans = {axis: (_span(words), _bins(words)) for axis in binned}
    spans |= {axis: (_span(words), 1) for axis in range(words.dimension) if axis not in binned}
    lows, highs = np.array([span for span, _ in spans.values()]).T
    bins = [count for _, count in spans.values()]
    limits.check(math.prod(bins), limits.BINS, "bins")

    def count(points: Floats, bound: NDArray) -> NDArray:
        shares = (points[:, list(spans)] - lows) / (highs - lows)
        # Smoldyn leaves out what lies right on a limit, but keeps bound molecules a hair off their surface.
        reach = 0.5 + np.where(bound, 1e-9, -1e-8)[:, None]
        cells = (shares[(np.abs(shares - 0.5) <= reach).all(axis=1)] * bins).astype(np.int64)
        found = np.bincount(np.ravel_multi_index(cells.T, bins, mode="clip"), minlength=math.prod(bins))
        return found.reshape(bins[: len(binned)]).T

    return count


def _radial(_: str, words: Words) -> Binning:
    centre = words.point()
    radius = words.number("the radius", LENGTH, 1e-300)
    bins = _bins(words)
    return lambda points, _: np.histogram(np.linalg.norm(points - centre, axis=1), bins, (0, radius))[0]


def _polar(_: str, words: Words) -> Binning:
    centre, pole = words.point(), words.point("the pole", NONE)
    least = words.number("a radius", LENGTH)
    most = words.number("a radius", LENGTH)
    bins = _bins(words)
    if pole.size == 1:
        raise ModelError("an angle needs two dimensions or more; use molcountspace")
    if not pole.any():
        raise ModelError("the pole has no length")

    def count(points: Floats, _: NDArray) -> NDArray:
        radii = np.linalg.norm(offsets := points - centre, axis=1)
        offsets = offsets[(radii >= least) & (radii <= (most if most >= 0 else np.inf))]
        if pole.size == 2:
            angles = np.arctan2(offsets @ [-pole[1], pole[0]], offsets @ pole) % (2 * math.pi)
        else:
            angles = np.arctan2(np.linalg.norm(np.cross(offsets, pole), axis=1), offsets @ pole)
        return np.histogram(angles, bins, (0, math.pi * (4 - pole.size)))[0]

    return count


_PROFILES: dict[str, Callable[[str, Words], Binning]] = {"molcountspace": _along_axes, "molcountspace2d": _along_axes}
_PROFILES |= {"molcountspaceradial": _radial, "molcountspacepolarangle": _polar}


def _profile(word: str, words: Words) -> Observer:
    kinds, count = words.kinds(), _PROFILES[word](word, words)
    averaged = max(words.whole("the number to average"), 1)

    def rows(view: View) -> list[Row]:
        kept, molecules = view.memory(rows), view.molecules(kinds, Where())
        found = count(molecules.points * view.length, molecules.states > 0)
        if averaged > 1:
            kept["sum"], kept["seen"] = kept.get("sum", 0) + found, kept.get("seen", 0) + 1
            if kept["turn"] % averaged < averaged - 1:
                return []
            found = kept.pop("sum") / kept.pop("seen")
        return [[view.time], *found.tolist()] if found.ndim == 2 else [[view.time, *found.tolist()]]

    return Observer(
        rows, positions=True, averaged=averaged, bins=count(np.zeros((0, words.dimension)), np.zeros(0)).size
    )


COUNTING: dict[str, Callable[[str, Words], Observer]] = {
    **{f"molcount{place}": _by_species for place in ("", "inbox", "onsurf", "incmpt", "incmpts", "incmpt2")},
    **dict.fromkeys(("molcountspecies", "molcountspecieslist"), _listed),
    **dict.fromkeys(_PROFILES, _profile),
    "molcountheader": _header,
}
