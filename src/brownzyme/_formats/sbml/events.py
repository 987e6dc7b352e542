"""SBML's events, as actions that set values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from brownzyme._formats.sbml.mathml import MathReader
from brownzyme._model.expressions.tree import Expression


@dataclass(frozen=True)
class Event:
    name: str
    trigger: Expression
    sets: dict[str, Expression]
    delay: Expression | None
    priority: Expression | None
    at_start: bool
    persistent: bool
    early_values: bool

    @property
    def formulas(self) -> Iterator[Expression]:
        return filter(None, (self.trigger, self.delay, self.priority, *self.sets.values()))

    def rewritten(self, rewrite: Callable[[Expression], Expression]) -> "Event":
        delay, priority = (part and rewrite(part) for part in (self.delay, self.priority))
        sets = {name: rewrite(value) for name, value in self.sets.items()}
        return replace(self, trigger=rewrite(self.trigger), sets=sets, delay=delay, priority=priority)


def has_math(element: Any) -> bool:
    return element is not None and element.isSetMath()


def read_event(event: Any, name: str, math: MathReader) -> Event | None:
    """Return an event, or None if it has no effect. By the specification, a part without a formula counts as absent."""
    trigger = event.getTrigger()
    sets = {one.getVariable(): math.read(one.getMath()) for one in event.getListOfEventAssignments() if has_math(one)}
    if not (has_math(trigger) and sets):
        return None
    parts = (event.getDelay(), event.getPriority())
    delay, priority = (math.read(part.getMath()) if has_math(part) else None for part in parts)
    # libsbml gives Level 2 its fixed meaning: not at the start, and persistent.
    flags = not trigger.getInitialValue(), bool(trigger.getPersistent()), bool(event.getUseValuesFromTriggerTime())
    return Event(name, math.read(trigger.getMath()), sets, delay, priority, *flags)
