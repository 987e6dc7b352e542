"""How much each error of a step matters to a channel, and how large the forecast makes it.

The engine measures the same errors with the same weights. Each is of first order in the step.
"""

import math

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.channels import Channel
from brownzyme._laws.forecast import Forecast
from brownzyme._model.system import System
from brownzyme._planning.encounters import Traffic
from brownzyme._tables.control import SECOND_ORDER_LOSS

_LEAST_SENSITIVITY = 0.2  # a law that is saturated on average is not so where its substrate runs out


def depends_on_place(system: System, channel: Channel) -> bool:
    """Whether, in an uneven space, it matters that molecules stand still for a step while the channel acts."""
    if channel.meets or channel.readings or channel.nearest:
        return True
    # A lone contact is followed to its event. But one that crosses a membrane keeps its old proposals for that step.
    crosses = any(crosses_membranes(system, kind) for kind in channel.contacts)
    return crosses and bool(channel.reaction.place.confined or channel.products)


def crosses_membranes(system: System, kind: int) -> bool:
    name, space = system.species_of_kinds[kind].name, system.space
    return bool(system.diffusions[kind]) and any(space.permeability(name, *way) for way in space.interfaces)


def carrier(channel: Channel, forecast: Forecast) -> int:
    """The kind among whose molecules the events of a step are shared: a catalyst, or else the scarcest that is read."""
    kept = [kind for kind, consumed in zip(channel.contacts, channel.consumed, strict=True) if not consumed]
    read = [kind for reading in channel.readings for kind in reading.kinds]
    return (kept or [min(read, key=lambda kind: (not forecast.means[kind], forecast.means[kind]), default=0)])[0]


def weights(system: System, channel: Channel, forecast: Forecast) -> tuple[float, float, float]:
    """Of waiting, clashing and noise."""
    read, variance = [kind for reading in channel.readings for kind in reading.kinds], channel.variance
    noise = 0.0
    if system.diffusions[[*read, *channel.contacts]].any() and (not channel.contacts or not all(channel.consumed)):
        # Neighbours that stand still give one molecule's events a shared rate. A pair's also exclude each other.
        sharing = max((reading.form.neighbour for reading in channel.readings), default=1)
        noise = variance * (len(channel.contacts) or sharing)
    if channel.meets:
        return 1.0, 1.0, noise
    if forecast.uneven and depends_on_place(system, channel):
        return 1.0, 1.0, noise
    return min(variance, 1.0), variance / (1 + variance), noise


def sensitivity(channel: Channel) -> float:
    """d ln(rate) / d ln(concentration) = sqrt(m x variance), since m neighbours have a noise of 1 / sqrt(m)."""
    return sum(
        max(math.sqrt(reading.form.neighbour * reading.variance), _LEAST_SENSITIVITY) for reading in channel.readings
    )


def error_rates(system: System, channel: Channel, forecast: Forecast, flow: Traffic, homes: NDArray) -> NDArray:
    """Waiting, clashing and noise for each second of the step, so in 1/s, at each row of the forecast.

    A molecule that is made at the rate u waits half a step on average, so the share u dt / 2 of them cannot yet react.
    One that is lost at the rate w is wanted twice with the chance w dt / 2. A carrier with r events a second has r dt
    of them in one step, which share their neighbours.
    """
    present, nothing = np.maximum(forecast.amounts, 1e-9), np.zeros(forecast.times.size)
    waiting, clashing = sum((flow.made[:, kind] for kind in channel.contacts), nothing) / 2, nothing
    if len(channel.contacts) == 2:
        for own, other, consumed in zip(channel.contacts, channel.contacts[::-1], channel.consumed, strict=True):
            # A reaction that is confined to a region is that much faster there.
            lost = flow.lost[:, own] + consumed * channel.rates / present[:, own] * (1 / channel.share - 1)
            clashing = clashing + lost / 2 * (1.0 if forecast.uneven else SECOND_ORDER_LOSS + channel.variance)
            clustered = not system.diffusions[other] and system.dimensions[own] == system.dimensions[other]
            if consumed and clustered and 0 < homes[other] < system.kind_volumes[other] / 2:
                clashing = clashing + channel.usual * (present[:, other] - 1).clip(0) / homes[other] / 2
        clashing = clashing + waiting * (not forecast.uneven)
    elif channel.consumed == (True,):
        clashing = channel.rates / present[:, channel.contacts[0]] / channel.share * (1 + channel.variance) / 2
    read = [kind for reading in channel.readings for kind in reading.kinds]
    churn = (flow.made + flow.lost)[:, read].max(axis=1) / 4 if read and forecast.uneven else nothing
    held = present[:, carrier(channel, forecast)]
    fewest = min((reading.form.neighbour for reading in channel.readings), default=0)
    shared = channel.rates / np.maximum(held, 1) * (present[:, read].max(axis=1, initial=0.0) >= fewest / 2)
    found = np.array([waiting, clashing, shared]) * np.array(weights(system, channel, forecast))[:, None]
    found[0] += sensitivity(channel) * churn
    return found


def homes_of(system: System, channels: list[Channel], forecast: Forecast) -> NDArray:
    """The volume over which each kind comes to lie if it does not move: its start, and the places where it is made."""
    gained, volumes = system.timeline.gained, system.kind_volumes
    started = (forecast.amounts[0] > 0) | np.array([species.name in gained for species in system.species_of_kinds])
    homes, known = np.where(started, forecast.pattern.occupied, 0.0), started.copy()
    while True:
        before = homes.copy(), known.copy()
        for channel in channels if forecast.uneven else ():
            if known[list(channel.contacts)].all():
                share = 0.0 if channel.reaction.place.point else channel.share
                fixed = [kind for kind in channel.contacts if not system.diffusions[kind]]
                extent = min([share * channel.volume, *(homes[kind] for kind in fixed)])
                for kind in channel.products:
                    # What a surface puts into a volume counts by the share of the surface that it comes from.
                    own = extent * (
                        volumes[kind] / channel.volume
                        if channel.reaction.sides and system.dimensions[kind] == 3
                        else 1.0
                    )
                    homes[kind], known[kind] = max(homes[kind], own), True
        if np.array_equal(before[0], homes) and np.array_equal(before[1], known):
            return np.where(known & forecast.uneven, homes, system.kind_volumes)
