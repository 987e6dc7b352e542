"""The list of pairs that wait to be tested in this step."""

from typing import Any

from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.grid import position
from brownzyme._engine.world import World


@kernel
def add_candidate(w: World, pair: int, a: int, b: int) -> None:
    clock = w.clock[0]
    if clock.candidates < w.candidates.size:
        row = w.candidates[clock.candidates]
        row.pair, row.a, row.b, row.behind = pair, a, b, -1
    clock.candidates += 1


@inlined
def slots(w: World, row: Any) -> tuple[int, int]:
    return w.stores[w.pairs[row.pair].a].start + row.a, w.stores[w.pairs[row.pair].b].start + row.b


@kernel
def _mobile_and_fixed(w: World, row: Any) -> tuple[int, int]:
    a, b = slots(w, row)
    return (a, b) if w.pairs[row.pair].share == 1 else (b, a)


@kernel
def group_piles(w: World) -> None:
    """Leave one candidate for each molecule and site, with the site's other immobile molecules chained behind it."""
    clock, kept = w.clock[0], 0
    clock.piled = 0
    for index in range(clock.candidates):
        w.candidates[kept] = w.candidates[index]
        row = w.candidates[kept]
        if not w.pairs[row.pair].piled:
            kept += 1
            continue
        mobile, fixed = _mobile_and_fixed(w, row)
        # `w.sites` is never cleared, so an entry holds only if its candidate leads back to this molecule.
        latest = w.sites[mobile] + 0
        known = 0 <= latest < kept and w.pairs[w.candidates[latest].pair].piled
        if not known or _mobile_and_fixed(w, w.candidates[latest])[0] != mobile:
            latest = -1
        site = latest
        while site >= 0 and position(w, _mobile_and_fixed(w, w.candidates[site])[1]) != position(w, fixed):
            site = w.candidates[site].beside + 0
        if site < 0:
            row.beside, w.sites[mobile], kept = latest, kept, kept + 1
        else:
            row.behind, w.candidates[site].behind = w.candidates[site].behind, clock.piled
            w.piled[clock.piled] = row
            clock.piled += 1
    clock.candidates = kept
