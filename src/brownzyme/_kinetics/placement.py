"""Where products start, so that the rates as written hold."""

import math
from dataclasses import dataclass

from brownzyme._kinetics.channels import Channel
from brownzyme._kinetics.encounters import Encounter
from brownzyme._model.system import System

_RECOMBINATION = 0.003
_FIRST_STEPS = 1.04  # a pair that starts in contact meets again with the chance 1.04 a / s, when s >> a
_BOX = 2.837


@dataclass(frozen=True)
class Placement:
    offsets: tuple[float, ...]
    """How far each product starts from the site of the reaction."""
    opposed: bool = False
    unbinds: Encounter | None = None
    """The binding that this undoes, with detailed balance."""
    recombination: float = 0.0
    """The chance that a product still reacts with its sibling or its catalyst."""


def place(system: System, channel: Channel, encounters: dict[tuple[int, ...], Encounter], step: float) -> Placement:
    products, coefficients = channel.products, system.diffusions
    binding = encounters.get(tuple(sorted(products)))
    if binding and len(binding.channels) == 1 and _undoes(channel, binding.channels[0]):
        return Placement((0.0, 0.0), unbinds=binding)
    kept = [kind for kind, consumed in zip(channel.contacts, channel.consumed, strict=True) if not consumed]
    width = system.space.compartments[channel.compartment].shape.width
    # In a periodic cube, a sibling at L / 2.837 is as likely to be met as any other molecule.
    farthest = width * (0.05 if system.patterned else 1 / _BOX)
    offsets, recombination, partners = [], 0.0, []
    for index, product in enumerate(products):
        others = {*kept, *products[:index], *products[index + 1 :]}
        found = [encounters[key] for other in others if (key := tuple(sorted((product, other)))) in encounters]
        found = [e for e in found if _FIRST_STEPS * e.radius(e.usual) / e.spread(step) > _RECOMBINATION]
        radius = max((encounter.radius(encounter.usual) for encounter in found), default=0.0)
        distance = min(radius / _RECOMBINATION, farthest)
        offsets.append(distance if coefficients[product] else 0.0)
        partners += found
        for encounter in found:
            stuck = not coefficients[product] and bool(set(encounter.kinds) & set(kept))
            nearness = min(_FIRST_STEPS / encounter.spread(step), math.inf if stuck else 1 / distance - _BOX / width)
            recombination = max(recombination, min(encounter.radius(encounter.usual) * nearness, 1.0))
    if binding and partners == [binding, binding]:
        shares = coefficients[list(products)] / binding.diffusion * max(offsets)
        return Placement((float(shares[0]), -float(shares[1])), opposed=True, recombination=recombination)
    return Placement(tuple(offsets), recombination=recombination)


def _undoes(channel: Channel, binding: Channel) -> bool:
    return (
        channel.consumed == (True,)
        and binding.consumed == (True, True)
        and binding.products == channel.contacts
        and channel.reaction.place == binding.reaction.place
        and not (channel.readings or binding.readings or channel.needs or binding.needs)
    )
