"""Which counts an error can move, from the dependency graph of a model's reactions, variables and actions."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from brownzyme._model.expressions.tree import Expression, names
from brownzyme._model.system import Reaction, System


def moved_by(system: System, reaction: Reaction) -> tuple[str, ...]:
    """Return the species that a reaction changes or transports, and all that depend on them."""
    return downstream(system, [*reaction.lost, *reaction.made])


def downstream(system: System, changed: Iterable[str]) -> tuple[str, ...]:
    """Return the given species, and every species, output and variable that depends on them, in the model's order."""
    dependants: defaultdict[str, set[str]] = defaultdict(set)
    for inputs, outputs in _dependencies(system):
        for name in inputs:
            dependants[name] |= outputs
    reached = set(changed)
    waiting = list(reached)
    while waiting:
        new = dependants[waiting.pop()] - reached
        reached |= new
        waiting += new
    return tuple(name for name in (*system.index, *system.outputs, *system.timeline.names) if name in reached)


def _dependencies(system: System) -> Iterator[tuple[set[str], set[str]]]:
    """Yield the names that each part of the model reads, and the names that it changes."""
    timeline = system.timeline
    for reaction in system.reactions:
        yield (
            _read_by(reaction.full_law) | {*dict(reaction.left), reaction.time_factor},
            {*reaction.lost, *reaction.made},
        )
    for name, formula in (*timeline.time_factors.items(), *system.outputs.items()):
        yield _read_by(formula), {name}
    for variable in timeline.variables:
        yield _read_by(variable.rate), {variable.name}
    for action in timeline.actions:
        read = _read_by(action.when, action.delay, action.priority, *action.values)
        yield read | {taken for taken, _ in action.moves}, action.changed


def _read_by(*formulas: Expression | None) -> set[str]:
    """Return the names in the formulas. A count in a region, `A@nucleus`, is read as its species."""
    return {name.partition("@")[0] for formula in formulas if formula is not None for name in names(formula)}
