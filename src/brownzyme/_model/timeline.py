"""What changes in a model besides its reactions: variables, actions, and the parts of laws that follow them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.tree import Expression
from brownzyme._model.geometry.space import Place


@dataclass(frozen=True)
class Variable:
    """A number that is the same everywhere, in the model's own units. A parameter that an action sets is one too."""

    name: str
    start: float
    rate: Expression | None = None
    """Its rate of change per second. Without one, the variable is held between actions."""


@dataclass(frozen=True)
class Action:
    """Times are in seconds. Expressions read the time, the variables, and mean concentrations in molecules/um^3."""

    name: str
    time: float | None = None
    every: float | None = None
    until: float | None = field(default=None, kw_only=True)
    """The latest time at which it repeats."""
    when: Expression | None = None
    """1 while the condition holds, and 0 otherwise."""
    at_start: bool = False
    """Whether a condition that holds from the start counts as having turned true."""
    delay: Expression | None = None
    priority: Expression | None = None
    persistent: bool = True
    """Whether it still happens if its condition has turned false meanwhile."""
    early_values: bool = True
    """Whether its values are worked out when it is triggered, and not when it happens."""
    sets: tuple[tuple[str, Expression], ...] = ()
    """Variables with their values, and species with their numbers of molecules in the whole space."""
    adds: tuple[tuple[str, Expression], ...] = ()
    moves: tuple[tuple[str, str | None], ...] = ()
    """Each species that is taken, with the one that it becomes, or None if it is removed."""
    share: Expression = ex.ONE
    """The chance that each molecule is taken."""
    place: Place = Place()  # noqa: RUF009
    keeps: tuple[tuple[str, int, int], ...] = ()
    """Species with the least and the most molecules that the place is left with."""

    @property
    def values(self) -> list[Expression]:
        return [self.share, *(value for _, value in (*self.adds, *self.sets))]

    @property
    def gained(self) -> set[str]:
        """Return the names that it may raise."""
        raised = (entry[0] for entry in (*self.sets, *self.adds))
        return {*raised, *(name for name, _, _ in self.keeps), *(made for _, made in self.moves if made)}

    @property
    def changed(self) -> set[str]:
        return self.gained | {name for name, _ in self.moves}


@dataclass(frozen=True)
class Timeline:
    variables: tuple[Variable, ...] = ()
    actions: tuple[Action, ...] = ()
    time_factors: Mapping[str, Expression] = field(default_factory=dict)
    """The largest parts of the laws that vary without reading a species, by the names that stand for them there."""

    def __bool__(self) -> bool:
        return bool(self.variables or self.actions or self.time_factors)

    @cached_property
    def names(self) -> list[str]:
        """Return the names of the variables."""
        return [variable.name for variable in self.variables]

    @cached_property
    def gained(self) -> set[str]:
        """Return the names that some action may raise."""
        return {name for action in self.actions for name in action.gained}

    @cached_property
    def watched(self) -> set[str]:
        """Return the names that conditions and variables' rates read, whose every change must be seen at once."""
        followed = [*(v.rate for v in self.variables), *(action.when for action in self.actions)]
        return {name for formula in followed if formula for name in ex.names(formula)}

    @property
    def formulas(self) -> Iterator[Expression]:
        yield from (variable.rate for variable in self.variables if variable.rate)
        for action in self.actions:
            yield from filter(None, (action.when, action.delay, action.priority, *action.values))
