"""Whichever of the two engines the tables name: how it moves the molecules, and finds those within reach."""

from brownzyme._compiled.layout import Rules
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine import hybrid, stepped
from brownzyme._engine.motion.single import burst_all, catch_up, spread_stacked
from brownzyme._engine.search.candidates import Candidates, group_piles, keep_positions
from brownzyme._engine.state.domains import activate
from brownzyme._engine.state.population import Population, build_grid, is_protected
from brownzyme._engine.stepped import Stepper
from brownzyme._engine.threads import assist

__all__ = ["assist", "catch_up", "spread_stacked"]


@inlined
def move(stepper: Stepper, p: Population, rules: Rules) -> None:
    if p.setup[0].hybrid:
        hybrid.move(p)
    else:
        stepped.move(stepper, p, rules)


@inlined
def search(stepper: Stepper, p: Population, rules: Rules, candidates: Candidates) -> bool:
    """List the candidates, and say whether they fitted."""
    fitted = hybrid.search(p, rules, candidates) if p.setup[0].hybrid else stepped.search(stepper, p, rules, candidates)
    if fitted and rules.boundary[0].piled:
        group_piles(candidates, p.molecules, rules)
    if fitted and candidates.lengths[0].listed:
        keep_positions(candidates, p.molecules, rules)
    return fitted


@kernel
def tidy(p: Population) -> None:
    if p.setup[0].hybrid:
        hybrid.tidy(p)
    else:
        stepped.tidy(p)


@kernel
def burst(p: Population, kind: int) -> None:
    if is_protected(p, kind):
        burst_all(p, kind)


@kernel
def enlist(p: Population, kind: int) -> None:
    """After a settled state, every molecule that may have a domain is active."""
    store = p.molecules.stores[kind]
    if is_protected(p, kind):
        build_grid(p, kind)
        for index in range(store.end):
            p.domains.by_slot[store.start + index].active = -1
            activate(p.domains, p.molecules, kind, index)
