"""What is left out, and what is added, when the products of a reaction could meet again at once."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from brownzyme._diagnostics.causes import sentences
from brownzyme._diagnostics.downstream import moved_by
from brownzyme._diagnostics.rate_errors import TOLERATED, about
from brownzyme._findings import Finding
from brownzyme._model.expressions import tree as ex
from brownzyme._model.system import Reaction, System
from brownzyme._planning.forecast.solve import make_forecast
from brownzyme._planning.laws.channels import label
from brownzyme._planning.laws.factoring import mass_action
from brownzyme._planning.mechanism import Mechanism
from brownzyme._planning.reactions.kind import Encounter

_CONTACT = 0.005  # µm: the distance between the centres of two touching proteins of about 50 kDa
_LIKELY, _MOVES = 0.05, 0.1  # the chance of rebinding, and the change in a count, from which it is worth a note
_FEWEST = 1.0  # molecules by which a count must change


def _second_steps(system: System) -> Iterator[tuple[int, Reaction, float]]:
    """Yield each reaction whose products could go on to react with each other in a new way, that way, and its chance.

    Two molecules that touch at the distance s react before they part with the chance k / (4 π D s) (Collins and
    Kimball, 1949).
    """
    pairs: dict[tuple[str, ...], list[tuple[Reaction, float]]] = {}
    for one in system.reactions:
        met = tuple(sorted(name for name, copies in one.left for _ in range(copies)))
        species = [system.species[system.index[name]] for name in met]
        in_volume = system.space.dimension == 3 and all(s.place.on is None for s in species)
        if (
            len(met) == 2
            and in_volume
            and (constant := mass_action(one.full_law))
            and any(s.diffusion for s in species)
        ):
            chance = min(constant / (4 * math.pi * sum(s.diffusion for s in species) * _CONTACT), 1.0)
            pairs.setdefault(met, []).extend([(one, chance)] * (chance > _LIKELY))
    for index, first in enumerate(system.reactions):
        left_behind = tuple(sorted(name for name, copies in first.right for _ in range(min(copies, 3))))
        for second, chance in pairs.get(left_behind, ()):
            undoes = second.change == {name: -copies for name, copies in first.change.items()}
            if first.made and second is not first and not undoes:
                yield index, second, chance


def rebinding_notes(mechanism: Mechanism) -> list[Finding]:
    """Return a note if molecules with a size would often react twice in one encounter, which would move a count.

    The size is from the well-mixed equations with each such double step as a reaction (Gopich and Szabo, 2013).
    """
    system, forecast = mechanism.system, mechanism.forecast
    if not (steps := list(_second_steps(system))):
        return []
    reactions = [replace(one, law=one.full_law, live=None) for one in system.reactions]
    for index, second, chance in steps:
        first = reactions[index]
        right = Counter(dict(first.right)) - Counter(dict(second.left)) + Counter(dict(second.right))
        reactions[index] = replace(first, law=ex.product(ex.Number(1 - chance), first.law))
        reactions.append(replace(first, law=ex.product(ex.Number(chance), first.law), right=tuple(right.items())))
    sized = make_forecast(
        replace(system, reactions=tuple(reactions)), forecast.duration, forecast.outset, None, forecast.moment
    )
    ours, theirs = (one.amounts[-1].reshape(-1, len(system.species)).sum(axis=0) for one in (forecast, sized))
    shifts = np.where(np.abs(theirs - ours) > _FEWEST, np.abs(theirs - ours) / np.maximum(ours, _FEWEST), 0.0)
    if shifts.max() < _MOVES:
        return []
    index, second, chance = max(steps, key=lambda step: step[2])
    moved = int(shifts.argmax())
    remedy = f"to include that, write both steps as one more reaction, and move {chance:.0%} of this one's rate to it"
    message = sentences(
        f"{label(system.reactions[index])}: rebinding is left out, as it is in mass action",
        f"real molecules, with a typical radius of {500 * _CONTACT:g} nm, would stay side by side, and in "
        f"{chance:.0%} of the events would go straight on to {label(second)}",
        f"the run would then end with {theirs[moved]:.3g} molecules of {system.species[moved].name} in place of "
        f"{ours[moved]:.3g}, a change of {shifts.max():.0%}",
        remedy,
    )
    first = system.reactions[index]
    return [
        Finding("rebinding", message, first.name, float(shifts.max()), moved_by(system, first), remedy, is_note=True)
    ]


def logged_unbindings(mechanism: Mechanism, step: float) -> Iterator[Finding]:
    """Yield a finding for each unbinding whose recorded events are not at its stated rate, at a step in seconds."""
    for rule in (rule for rule in mechanism.rules if rule.reverses):
        assert rule.reverses is not None
        binding = mechanism.rule_of[rule.reverses].kind
        assert isinstance(binding, Encounter)
        excess = binding.reversal_excess(step * mechanism.design.schedule.long_steps.of(binding.channels[0]))
        if abs(excess) > TOLERATED:
            remedy = "take the lifetime of the complex from its rate constant, and not from the events"
            text = sentences(
                f"the recorded events hold about {abs(excess):.0%} {'more' if excess > 0 else 'fewer'} unbindings and "
                "bindings than its rate constant gives (recorded unbindings)",
                "a pair that binds again at once is counted too, and how often it does depends on the time step",
                "the numbers of molecules are not affected",
                remedy,
            )
            found = about(
                mechanism, rule.stated, "logged_unbindings", text, abs(excess), remedy, 1 if excess > 0 else -1, True
            )
            yield replace(found, species=())
