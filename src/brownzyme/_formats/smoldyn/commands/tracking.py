"""The commands that list molecules, or follow them from one time to the next."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from brownzyme._errors import ModelError
from brownzyme._formats.smoldyn.commands.views import Molecules, Observer, Row, View
from brownzyme._formats.smoldyn.syntax.config import STATES, Kind, Where
from brownzyme._formats.smoldyn.syntax.words import Words, keyword
from brownzyme._model import limits
from brownzyme._model.geometry.shapes import Floats, Integers


class _Tracks(NamedTuple):
    """The molecules that are followed, in the order of their serial numbers."""

    serials: Integers
    starts: Floats
    points: Floats
    """Their positions, as if no wall were periodic."""
    born: Floats


def _follow(view: View, kept: dict[str, Any], present: Molecules, start: str) -> tuple[_Tracks, _Tracks]:
    """Return the molecules that are followed now, and those that have gone since the last time.

    `start` is "i" for those of the first time, "c" for those that come later, and "a" for both.
    """
    first = "tracks" not in kept
    present = present.take(np.argsort(present.serials))
    tracks = kept.get("tracks", _Tracks(present.serials[:0], present.points[:0], present.points[:0], np.zeros(0)))
    left_out = kept.setdefault("left out", present.serials if start == "c" else present.serials[:0])
    stays = np.isin(tracks.serials, present.serials)
    known = np.isin(present.serials, tracks.serials)
    gone, (serials, starts, points, born) = (_Tracks(*(column[rows] for column in tracks)) for rows in (~stays, stays))
    moves, periodic = present.points[known] - points, view.period > 0
    moves[:, periodic] -= view.period[periodic] * np.round(moves[:, periodic] / view.period[periodic])
    takes = (first or start != "i") and (first or not kept.get("between") or start == "*")
    new = present.take(~known & ~np.isin(present.serials, left_out) & takes)
    parts = (serials, new.serials), (starts, new.points), (points + moves, new.points)
    joined = [*map(np.concatenate, parts), np.append(born, np.full(new.serials.size, view.time))]
    kept["tracks"] = tracks = _Tracks(*(column[np.argsort(joined[0])] for column in joined))
    if earlier := kept.pop("gone", None):
        gone = _Tracks._make(map(np.concatenate, zip(gone, earlier, strict=True)))
    kept |= {"gone": gone} if kept.get("between") else {}
    return tracks, gone


def _list(word: str, words: Words) -> Observer:
    kinds = words.kinds() if word not in ("listmols", "listmols2") else None
    place = Where(compartment=words.named(words.config.compartments, "compartment") if word.endswith("cmpt") else None)

    def rows(view: View) -> list[Row]:
        kept, found = view.memory(rows), view.molecules(kinds, place)
        if word == "listmols4":
            found = found.take(np.argsort(found.serials))._replace(points=_follow(view, kept, found, "*")[0].points)
        if kept.get("between"):
            return []
        count = kept["run"]
        table = zip(*(column.tolist() for column in found[:4]), strict=True)
        if word == "listmols" and not kept["numeric"]:
            return [
                [f"{view.names[kind - 1]}({STATES[state]})", *point, serial] for serial, kind, state, point in table
            ]
        return [[*[count] * (word != "listmols"), kind, state, *point, serial] for serial, kind, state, point in table]

    return Observer(rows, positions=True, place=place, follows=kinds or () if word == "listmols4" else (), listed=kinds)


def _positions(word: str, words: Words) -> Observer:
    kinds = words.kinds()

    def rows(view: View) -> list[Row]:
        found = view.molecules(kinds, Where())
        if word == "molpos":
            return [[view.time, *found.points[np.argsort(found.serials)].ravel().tolist()]]
        mean = found.points.sum(axis=0) / (count := len(found.points))
        moments = (found.points - mean).T @ (found.points - mean) / count
        return [[view.time, count, *mean.tolist(), *moments.ravel().tolist()]]

    return Observer(rows, positions=True, listed=kinds if word == "molpos" else ())


def _choices(words: Words) -> tuple[str, bool]:
    """Read which molecules are followed, and whether only those that have gone are reported."""
    start = keyword(words.word("the start")[:1], {name: name for name in "ica"}, "start")
    return start, keyword(words.word("the report")[:1], {"e": False, "r": True}, "report")


def _displacement(word: str, words: Words) -> Observer:
    kinds: Sequence[Kind] = words.kinds()
    axis = None if words.peek() == "all" and words.word("") else words.axis()
    (start, departed), powers = ("i", False), [2, 4]
    if word == "meansqrdisp2":
        start, departed = _choices(words)
        _ = words.whole("max_mol")
        highest = words.whole("max_moment")
        limits.check(highest, 16, "moments")
        powers = list(range(1, highest + 1))

    def rows(view: View) -> list[Row]:
        kept = view.memory(rows)
        tracks = _follow(view, kept, view.molecules(kinds, Where()), start)[departed]
        if kept.get("between") or not tracks.serials.size:
            return []
        moves = tracks.points - tracks.starts
        lengths = np.linalg.norm(moves, axis=1) if axis is None else moves[:, axis]
        return [[view.time, *[lengths.size] * (word != "meansqrdisp"), *(float(np.mean(lengths**n)) for n in powers)]]

    return Observer(rows, positions=True, follows=kinds)


def _residence(_: str, words: Words) -> Observer:
    kinds, (start, departed) = words.kinds(), _choices(words)
    summary, listing = (round(words.number("an interval")) for _ in range(2))
    if words.whole("max_mol") < 1:
        raise ModelError("max_mol must be at least 1")

    def rows(view: View) -> list[Row]:
        kept = view.memory(rows)
        tracks = _follow(view, kept, view.molecules(kinds, Where()), start)[departed]
        ages, count = view.time - tracks.born, kept.get("count", 0) + 1
        kept["count"], found = count, list[Row]()
        if listing > 0 and count % listing == 0:
            found += map(list, zip(tracks.serials.tolist(), ages.tolist(), strict=True))
        return found + [[view.time, ages.size, float(ages.sum() / ages.size)]] * (summary > 0 and count % summary == 0)

    return Observer(rows, positions=True, follows=kinds)


TRACKING: dict[str, Callable[[str, Words], Observer]] = {
    **dict.fromkeys(("listmols", "listmols2", "listmols3", "listmols4", "listmolscmpt"), _list),
    **dict.fromkeys(("molpos", "molmoments"), _positions),
    **dict.fromkeys(("meansqrdisp", "meansqrdisp2"), _displacement),
    "residencetime": _residence,
}
