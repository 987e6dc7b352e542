"""How large an error the findings of a run excuse in one count."""

from collections.abc import Iterable

import numpy as np

import brownzyme as bz
from brownzyme._model.expressions.tree import evaluate, names
from brownzyme._model.system import Reaction, System

_NOT_ERRORS = ("rounding", "output_files")
"""The causes of warnings that are about the model's input and output, and not about how it was simulated."""
_OF_COUNTS = ("amplified", "initial_transient")
"""The causes whose size is already the error of a count. All others state the error of a rate."""
_EITHER_WAY = frozenset({-1, 1})


def about_accuracy(findings: Iterable[bz.Finding]) -> tuple[bz.Finding, ...]:
    """Return the findings that cast doubt on the numbers of a run."""
    return tuple(one for one in findings if not one.is_note and one.cause not in _NOT_ERRORS)


def excused_share(findings: Iterable[bz.Finding], model: bz.Model, species: str, sign: int = 0) -> float:
    """Return the relative error that the findings excuse in the mean count of a species.

    `sign` is +1 if the count is too high, -1 if it is too low, and 0 to allow both. Only the findings that move the
    species in that direction count. Errors of rates add up, but a predicted and a measured size of one error do not.
    """
    of_rates: dict[tuple[str | None, str, str], float] = {}
    of_counts = 0.0
    for one in findings:
        if species not in one.species or one.cause == "spread":
            continue
        if sign and one.direction and sign * one.direction not in response(model._system, one.reaction, species):
            continue
        if one.cause in _OF_COUNTS:
            of_counts = max(of_counts, one.size)
        else:
            key = one.reaction, one.cause, one.context
            of_rates[key] = max(of_rates.get(key, 0.0), one.size)
    return max(sum(of_rates.values()), of_counts)


def response(system: System, reaction: str | None, species: str) -> frozenset[int]:
    """Return the signs with which a count can respond if the named reaction runs faster.

    A count is the sum over reactions of (its change in one event) x (the events so far). The sign of the extra events
    is passed from each reaction to those that read what it changes. Its own reverse only weakens its effect.
    """
    faster = [one for one in system.reactions if one.name == reaction]
    others = [one for one in system.reactions if one not in faster and not any(_reverses(one, f) for f in faster)]
    transports = any(one.sides and one.sides.carried for one in system.reactions)
    if transports or system.timeline.watched & {*system.index} or any(a.moves for a in system.timeline.actions):
        return _EITHER_WAY
    reactions = [*faster, *others]
    extra_events = [{1} if index < len(faster) else set[int]() for index in range(len(reactions))]

    def signs(name: str, without: int | None = None) -> set[int]:
        changing = ((index, one.change[name]) for index, one in enumerate(reactions) if name in one.change)
        return {s * (1 if n > 0 else -1) for index, n in changing if index != without for s in extra_events[index]}

    settled = False
    while not settled:
        settled = True
        for index, one in enumerate(others, start=len(faster)):
            read = {sign for name in {*names(one.full_law), *dict(one.left)} for sign in signs(name, without=index)}
            new = (read if _is_mass_action(one) or not read else _EITHER_WAY) - extra_events[index]
            extra_events[index] |= new
            settled &= not new
    return frozenset(signs(species)) or _EITHER_WAY


def _reverses(first: Reaction, second: Reaction) -> bool:
    return first.change == {name: -copies for name, copies in second.change.items()}


def _is_mass_action(reaction: Reaction) -> bool:
    """Return whether the law is a constant times its reactants. Any other law may fall as a concentration rises."""
    reactants = dict(reaction.left)
    if not {*names(reaction.law)} <= {*reactants}:
        return False
    levels = np.geomspace(1e-3, 1e6, 10)
    constants = evaluate(reaction.law, dict.fromkeys(reactants, levels)) / levels ** sum(reactants.values())
    return bool(np.allclose(constants, constants[0], atol=0))
