"""The list of pairs that wait to be tested in this step."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from brownzyme._compiled.layout import LAYER, VECTOR, Rules, record
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.state.molecules import Molecules, position

NEWBORN = -1
"""In place of b: a has just been made, and is tested at once against its surroundings. In a layer, b is the face."""

LENGTHS = record(listed="i8", piled="i8")
# `behind` chains the piled candidates of one site, and `beside` the sites that one molecule has reached.
# `first` and `second` are the two positions at the start of the step, since either molecule may be moved on before the
# test. A newborn molecule has no second, and keeps the progress of its tests there.
CANDIDATE = record(pair="i4", a="i4", b="i4", behind="i4", beside="i4", first=VECTOR, second=VECTOR)


class Candidates(NamedTuple):
    lengths: NDArray
    listed: NDArray
    piled: NDArray
    """Those that wait behind another at the same site."""
    latest: NDArray
    """By slot: the latest candidate of a mobile molecule at a pile."""


@kernel
def add_candidate(candidates: Candidates, pair: int, a: int, b: int) -> None:
    """One that does not fit is still counted, so that the search can be done again with enough room."""
    lengths = candidates.lengths[0]
    if lengths.listed < candidates.listed.size:
        row = candidates.listed[lengths.listed]
        row.pair, row.a, row.b, row.behind = pair, a, b, -1
    lengths.listed += 1


@inlined
def slots(molecules: Molecules, rules: Rules, row: Any) -> tuple[int, int]:
    pair = rules.pairs[row.pair]
    return molecules.stores[pair.a].start + row.a, molecules.stores[pair.b].start + row.b


@kernel
def keep_positions(candidates: Candidates, molecules: Molecules, rules: Rules) -> None:
    for index in range(candidates.lengths[0].listed):
        row = candidates.listed[index]
        a, b = slots(molecules, rules, row)
        row.first[0], row.first[1], row.first[2] = position(molecules, a)
        if rules.pairs[row.pair].form != LAYER:
            row.second[0], row.second[1], row.second[2] = position(molecules, b)


@kernel
def _mobile_and_fixed(molecules: Molecules, rules: Rules, row: Any) -> tuple[int, int]:
    a, b = slots(molecules, rules, row)
    return (a, b) if rules.pairs[row.pair].share == 1 else (b, a)


@kernel
def group_piles(candidates: Candidates, molecules: Molecules, rules: Rules) -> None:
    """Leave one candidate for each molecule and site, with the site's other immobile molecules chained behind it."""
    lengths, listed, kept = candidates.lengths[0], candidates.listed, 0
    lengths.piled = 0
    for index in range(lengths.listed):
        listed[kept] = listed[index]
        row = listed[kept]
        if not rules.pairs[row.pair].piled:
            kept += 1
            continue
        mobile, fixed = _mobile_and_fixed(molecules, rules, row)
        # `latest` is never cleared, so an entry holds only if its candidate leads back to this molecule.
        latest = candidates.latest[mobile] + 0
        known = 0 <= latest < kept and rules.pairs[listed[latest].pair].piled
        if not known or _mobile_and_fixed(molecules, rules, listed[latest])[0] != mobile:
            latest = -1
        site, point = latest, position(molecules, fixed)
        while site >= 0 and position(molecules, _mobile_and_fixed(molecules, rules, listed[site])[1]) != point:
            site = listed[site].beside + 0
        if site < 0:
            row.beside, candidates.latest[mobile], kept = latest, kept, kept + 1
        else:
            row.behind, listed[site].behind = listed[site].behind, lengths.piled
            candidates.piled[lengths.piled] = row
            lengths.piled += 1
    lengths.listed = kept
