"""The pairs of kinds that react on meeting, and how fast each kind is made and lost."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._kinetics.channels import Channel
from brownzyme._kinetics.forecast import Forecast
from brownzyme._kinetics.halfline import tested_radius
from brownzyme._model.system import System


@dataclass(frozen=True)
class Traffic:
    """For each molecule and time, by the forecast's row and the kind."""

    made: NDArray
    lost: NDArray
    clumped: NDArray
    """The part of `made` that appears beside a catalyst, a sibling or a point source."""


@dataclass(frozen=True)
class Encounter:
    """All the channels of one pair, which share a radius."""

    kinds: tuple[int, ...]
    channels: tuple[Channel, ...]
    diffusion: float
    share: float
    """The first kind's part of the diffusion."""
    turnover: float
    """The rate at which a pair loses either molecule."""

    @property
    def bound(self) -> float:
        return sum(channel.bound for channel in self.channels)

    @property
    def usual(self) -> float:
        return sum(channel.usual for channel in self.channels)

    def radius(self, constant: float) -> float:
        """Smoluchowski's."""
        return constant / (4 * math.pi * self.diffusion)

    def spread(self, step: float) -> float:
        return math.sqrt(2 * self.diffusion * step)

    def tested(self, step: float) -> float:
        return tested_radius(self.radius(self.bound), self.spread(step))


def diffusion_gains(system: System, channel: Channel) -> NDArray:
    """Each product's diffusion coefficient, less that of the place at which the reaction happens."""
    coefficients = system.diffusions
    site = coefficients[list(channel.contacts) or [kind for kind, _, taken in channel.needs if taken][:1]]
    return coefficients[list(channel.products)] - (site.prod() / site.sum() if site.size == 2 else site.sum())


def traffic(channels: list[Channel], forecast: Forecast) -> Traffic:
    made, lost, clumped = np.zeros((3, *forecast.amounts.shape))
    for channel in channels:
        together = not all(channel.consumed) or len(channel.products) > 1 or channel.reaction.place.point is not None
        for kind, copies in channel.change.items():
            (made if copies > 0 else lost)[:, kind] += abs(copies) * channel.rates
            clumped[:, kind] += max(copies, 0) * together * channel.rates
    present = np.maximum(forecast.amounts, 1e-9 * forecast.peaks + 1e-12)
    # A kind that starts at zero is made infinitely fast for each molecule, for no time at all.
    rising = np.maximum(present, made * forecast.spans[:, None] / 2)
    return Traffic(made / rising, lost / present, clumped / rising)


def list_encounters(system: System, channels: list[Channel], forecast: Forecast, flow: Traffic) -> list[Encounter]:
    grouped, coefficients, encounters = defaultdict(list), system.diffusions, []
    for channel in channels:
        if len(channel.contacts) == 2:
            grouped[channel.contacts].append(channel)
    for (a, b), group in sorted(grouped.items()):
        turnover = forecast.mean(flow.lost[:, a] + flow.lost[:, b], sum(channel.rates for channel in group))
        total = float(coefficients[a] + coefficients[b])
        encounters.append(Encounter((a, b), tuple(group), total, float(coefficients[a]) / total, turnover))
    return encounters
