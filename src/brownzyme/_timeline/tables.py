"""Writes a model's timeline as programs over a row of slots."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from brownzyme._compiled.expressions.instructions import STACK, Programs
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.tree import CLOCK, Call, Expression, Name, Number
from brownzyme._model.geometry.space import Place
from brownzyme._model.system import System
from brownzyme._timeline.state import Interval, Slots, TimelineState

_JUMPS = (*ex.COMPARISONS, "floor", "ceil")


@dataclass(frozen=True)
class ActionPrograms:
    """The start of each of an action's formulas in the program, or -1."""

    trigger: int
    """The index of its condition among the formulas that can jump."""
    delay: int
    priority: int
    values: list[int]


class TimelinePrograms:
    """All of a timeline that does not change. Replicates share one."""

    def __init__(self, system: System, in_regions: bool = False, deterministic: bool = False) -> None:
        """Write the programs. An engine with positions counts `in_regions`, and `deterministic` amounts are curves."""
        self.system, timeline, self._programs = system, system.timeline, Programs()
        self._deterministic = deterministic
        counted = system.counted_regions
        read = sorted({name for formula in timeline.formulas for name in ex.names(formula)})
        self.regional = [name for name in read if "@" in name and in_regions and name.partition("@")[2] in counted]
        """The names such as `A@spot` that have slots of their own."""
        held, moving = ([v for v in timeline.variables if (v.rate is not None) == rated] for rated in (False, True))
        names = [*self.regional, *(v.name for v in (*held, *moving)), CLOCK, *timeline.time_factors]
        self.slots = {name: system.populations + index for index, name in enumerate(names)}
        self.clock = self.slots[CLOCK]
        self.moving = self.clock - len(moving)
        self.variables = np.array([self.slots[name] for name in timeline.names], np.int64)
        self._means = {name: self._mean(name) for name in read if name not in self.slots}
        self._slots = self.slots | {
            f"<population {population}>": population for population in range(system.populations if read else 0)
        }

        rates = [v.rate for v in moving if v.rate is not None]
        conditions = [action.when for action in timeline.actions if action.when is not None]
        followed = [*rates, *timeline.time_factors.values()]
        steady = {v.name for v in held}
        jumps = (node for formula in (*followed, *conditions) for node in ex.walk(formula))
        switches = [
            n for n in jumps if isinstance(n, Call) and n.operator in _JUMPS and _reads_only(n, {CLOCK}, steady)
        ]
        clocks = {CLOCK, *(v.name for v in moving if v.rate and steady.issuperset(ex.names(v.rate)))}
        forcings = [part for one in (followed if deterministic else rates) for part in _parts(one, clocks, steady)]
        turns = [*conditions, *dict.fromkeys(switches)]
        self._starts = [
            np.array([self._add(formula) for formula in group], np.int64)
            for group in (rates, timeline.time_factors.values(), turns, dict.fromkeys(forcings))
        ]
        self._smooth = bool(moving) or any(CLOCK in ex.names(formula) for formula in (*followed, *conditions))
        self.triggers, order = len(conditions), iter(range(len(conditions)))
        self.actions = [
            ActionPrograms(
                -1 if one.when is None else next(order),
                self._add(one.delay),
                self._add(one.priority),
                [self._add(value) for value in one.values],
            )
            for one in timeline.actions
        ]
        self.program = self._programs.array()
        self.watched = np.zeros(len(names) + system.populations, bool)
        for name in timeline.watched:
            self.watched[[self._slots[part] for part in ex.names(self._means.get(name, Name(name)))]] = True

    def _mean(self, name: str) -> Expression:
        """Return a mean concentration, from those of the compartments."""
        species, _, region = name.partition("@")
        shares = enumerate(self.system.space.shares(self.system.place_of(species, Place(inside=region or None))))
        return ex.call(
            "+", *(ex.product(Number(x), Name(f"<population {self.system.population(species, c)}>")) for c, x in shares)
        )

    def _add(self, formula: Expression | None) -> int:
        return -1 if formula is None else self._programs.add(ex.substitute(formula, self._means), self._slots)

    def new_line(self) -> TimelineState:
        """Return the state for one replicate."""
        size, (rates, time_factors, jumps, forcings) = self.watched.size, self._starts
        first_varying = 0 if self._deterministic else self.moving
        return TimelineState(
            interval=Interval.single(varies=self._smooth, is_closed=True),
            slots=Slots.single(
                first_varying=first_varying, first_integrated=self.moving, time=self.clock, conditions=self.triggers
            ),
            program=self.program,
            rates=rates,
            time_factors=time_factors,
            jumps=jumps,
            forcings=forcings,
            watched=self.watched,
            values=np.zeros(size),
            lows=np.zeros(size),
            highs=np.zeros(size),
            cubics=np.zeros((size, 4)),
            jump_values=np.zeros(jumps.size),
            slopes=np.zeros((5, rates.size)),
            stack=np.empty(STACK),
        )


def _reads_only(node: Expression, clocks: set[str], steady: set[str]) -> bool:
    """Return whether it reads one of the clocks, and nothing else that is not steady."""
    read = set(ex.names(node))
    return bool(read & clocks) and read <= clocks | steady


def _parts(node: Expression, clocks: set[str], steady: set[str]) -> Iterator[Expression]:
    """Yield the terms and factors that follow the clocks alone.

    Each is judged by itself, so that none hides another.
    """
    if isinstance(node, Call) and not clocks.isdisjoint(ex.names(node)):
        if node.operator not in ("+", "*", "neg") and _reads_only(node, clocks, steady):
            yield node
        else:
            for operand in node.operands:
                yield from _parts(operand, clocks, steady)
