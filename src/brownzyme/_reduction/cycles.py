"""The steady state of linked intermediates, by the diagrams of King, Altman and Hill.

The states and steps form a graph. Let F(R) be the sum, over the ways to give each state outside R one step such that
all paths end in R, of the product of those steps' rates. Then a state u has the concentration F({u}) / F({OUTSIDE}),
and a cycle c turns at the rate F(c) / F({OUTSIDE}) times the product of its own rates. Each cycle that changes
something is one reaction of the reduced model.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import sympy

from brownzyme._errors import ModelError, quote
from brownzyme._model import limits
from brownzyme._model.sections.equation import Side
from brownzyme._reduction.steps import OUTSIDE, Step
from brownzyme._reduction.symbols import Rational


@dataclass(frozen=True)
class Route:
    left: Side
    right: Side
    enters: bool
    """Whether the cycle passes through OUTSIDE."""


@dataclass(frozen=True)
class Group:
    """Intermediates that turn into each other, at their steady state."""

    steps: list[Step]
    levels: dict[str, Rational]
    routes: dict[Route, Rational]


def solve_groups(intermediates: Sequence[str], steps: Sequence[Step]) -> list[Group]:
    links = [(step.source, step.target) for step in steps if OUTSIDE not in (step.source, step.target)]
    links += [link[::-1] for link in links]
    groups: list[Group] = []
    for name in intermediates:
        if not any(name in group.levels for group in groups):
            members = reached(name, links)
            own = [step for step in steps if step.source in members or step.target in members]
            groups.append(_solve([other for other in intermediates if other in members], own))
    return groups


def reached(start: str, links: Collection[tuple[str, str]]) -> set[str]:
    found = {start}
    while more := {target for source, target in links if source in found} - found:
        found |= more
    return found


def check_open(intermediates: Sequence[str], steps: Sequence[Step], running: Sequence[Step]) -> None:
    """Refuse an intermediate that has no steady state. `running` leaves out the steps whose constant is zero."""
    formed = reached(OUTSIDE, [(step.source, step.target) for step in steps])
    removed = reached(OUTSIDE, [(step.target, step.source) for step in running])
    for name in intermediates:
        if name not in formed:
            raise ModelError(f"cannot eliminate {quote(name)}: nothing forms it from the species that would be left")
        if name not in removed:
            raise ModelError(f"cannot eliminate {quote(name)}: nothing removes it for good, so it is not short-lived")


def _solve(members: list[str], steps: list[Step]) -> Group:
    states = [OUTSIDE, *members]
    exits = {state: [step for step in steps if step.source == state] for state in states}
    moves = {state: [step for step in exits[state] if step.target != state] for state in states}
    if len(members) > limits.LINKED_INTERMEDIATES or math.prod(map(len, moves.values())) > limits.DIAGRAMS:
        raise ModelError(
            f"cannot eliminate {quote(', '.join(members))} together: they are linked in more ways than the limit "
            "allows; keep some of them in the model"
        )

    def forests(roots: Collection[str]) -> Rational:
        others, products = [state for state in states if state not in roots], []
        for chosen in itertools.product(*(moves[state] for state in others)):
            links = [(step.target if step.target in others else "*", step.source) for step in chosen]
            if len(reached("*", links)) > len(others):
                products.append(sympy.Mul(*(step.rate for step in chosen)))
        return sympy.Add(*products)

    def cycles(path: list[Step], start: str, allowed: list[str]) -> Iterator[list[Step]]:
        for step in exits[path[-1].target if path else start]:
            if step.target == start:
                yield [*path, step]
            elif step.target in allowed:
                yield from cycles([*path, step], start, [state for state in allowed if state != step.target])

    whole = forests([OUTSIDE])
    turning: dict[Route, Rational] = defaultdict(int)
    for index, start in enumerate(states):
        for cycle in cycles([], start, states[index + 1 :]):
            route = Route(*_overall(cycle), enters=start == OUTSIDE)
            if route.left != route.right:
                turning[route] += sympy.Mul(*(s.rate for s in cycle)) * forests([s.source for s in cycle])
    levels = {name: forests([name]) / whole for name in members}
    return Group(steps, levels, {route: rate / whole for route, rate in turning.items()})


def _overall(cycle: list[Step]) -> tuple[Side, Side]:
    """Return the fewest molecules that can go through these steps in turn, and those that are there at the end."""
    needed: Counter[str] = Counter()
    held: Counter[str] = Counter()
    for step in cycle:
        used = Counter(dict(step.left))
        needed += used - held
        held = held - used + Counter(dict(step.right))
    return tuple(sorted(needed.items())), tuple(sorted(held.items()))
