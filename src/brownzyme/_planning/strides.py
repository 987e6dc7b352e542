"""How many steps a slow kind may wait between its moves, where all that it meets is much faster.

It then takes the whole variance of those steps at once. Its pairs are still tested at every step.
"""

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.channels import Channel
from brownzyme._laws.forecast import Forecast
from brownzyme._model.system import System
from brownzyme._planning.encounters import Traffic
from brownzyme._planning.forms import Encounter

_LONGEST = 32  # steps, beyond which the moves cost too little to matter
_OF_PARTNER = 0.25  # the variance of one move, over that of a partner's step
_OF_LIFETIME, _OF_RUN = 0.05, 1 / 256  # the wait, in an uneven space. Its error is about the square of the first


def choose_strides(
    system: System, channels: list[Channel], encounters: list[Encounter], forecast: Forecast, flow: Traffic, step: float
) -> NDArray:
    """By kind. It is 1 for any that is read as a neighbour, that can leave its compartment, or that has a place."""
    diffusions, space = system.diffusions, system.space
    most, paired = np.full(system.kinds, float(_LONGEST)), np.zeros(system.kinds, bool)
    for own, other in (kinds for encounter in encounters for kinds in (encounter.kinds, encounter.kinds[::-1])):
        if diffusions[own]:
            most[own], paired[own] = min(most[own], _OF_PARTNER * diffusions[other] / diffusions[own]), True
    for channel in channels:
        most[[*channel.nearest, *(kind for reading in channel.readings for kind in reading.kinds)]] = 1
        if channel.landing:
            most[channel.contacts] = 1
        if channel.reaction.place.confined:
            most[[*channel.contacts, *channel.products]] = 1
    timeline = system.timeline
    placed = {name.partition("@")[0] for name in timeline.watched if "@" in name}
    placed |= {name for action in timeline.actions if action.place.confined for name in action.changed}
    for kind in np.flatnonzero(paired & (most >= 2)) if forecast.uneven or placed else ():
        name, volume = system.species_of_kinds[kind].name, system.kind_volumes[kind]
        leaves = space.absorbs or any(space.permeability(name, *way) for way in space.interfaces)
        partly = forecast.amounts[0, kind] > 0 and forecast.pattern.occupied[kind] < volume * (1 - 1e-9)
        turnover = forecast.mean(np.maximum(flow.lost[:, kind], flow.made[:, kind]), forecast.amounts[:, kind])
        wait = min(_OF_LIFETIME / max(turnover, 1e-300), _OF_RUN * forecast.duration)
        kept_close = partly or name in placed or (leaves and system.dimensions[kind] == space.dimension)
        most[kind] = 1 if kept_close else min(most[kind], wait / step)
    return np.where(paired, most.clip(1), 1).astype(int)


def stride_error(system: System, strides: NDArray, channel: Channel) -> float:
    """A pair's rate is concave in the variance of its step, by at most that of a root. Half of its second derivative
    is then 1/8, times the variance of those variances over the steps."""
    if len(channel.contacts) < 2:
        return 0.0
    kinds = list(channel.contacts)
    shares = system.diffusions[kinds] / system.diffusions[kinds].sum()
    return float(shares**2 @ (strides[kinds] - 1) / 8)
