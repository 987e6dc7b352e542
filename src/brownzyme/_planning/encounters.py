"""The pairs of kinds that react on meeting, and how fast each kind is made and lost."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.channels import Channel
from brownzyme._laws.forecast import Forecast
from brownzyme._model.system import System
from brownzyme._planning.halfline import tested_radius

_DEVIATIONS = 4  # of a Poisson count, which a pile then passes about once in 30,000
_SOLVED = 1.1  # the matched boundary may raise a bound by this much
_ROOM = 0.1  # of the width: the largest radius that is kept for a pile that is only foreseen


@dataclass(frozen=True)
class Traffic:
    """For each molecule and time, by the forecast's row and the kind."""

    made: NDArray
    lost: NDArray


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
    pile: float = 0.0
    """The largest summed constant of the immobile molecules at one point, or 0 if each has its own."""
    copies: int = 1
    """Of an immobile catalyst, that start at one point."""

    @property
    def piled(self) -> bool:
        return self.pile > 0

    @property
    def cover(self) -> float:
        return max(self.bound, self.pile)

    @property
    def bound(self) -> float:
        return sum(channel.bound for channel in self.channels)

    @property
    def usual(self) -> float:
        return sum(channel.usual for channel in self.channels)

    def radius(self, constant: float) -> float:
        """a = k / (4 pi D) in um, for k in um^3/s and the summed D in um^2/s (Smoluchowski, 1917)."""
        return constant / (4 * math.pi * self.diffusion)

    def spread(self, step: float) -> float:
        """s = sqrt(2 D dt) in um: the deviation of one step of the separation, along one axis."""
        return math.sqrt(2 * self.diffusion * step)

    def tested(self, step: float) -> float:
        """b >= a in um: the radius that gives the largest constant although pairs are tested only once a step."""
        return tested_radius(self.radius(self.cover), self.spread(step))


def diffusion_gains(system: System, channel: Channel) -> NDArray:
    """Each product's diffusion coefficient, less that of the reaction's site, in um^2/s.

    A pair reacts at its centre of diffusion, which moves with D_a D_b / (D_a + D_b).
    """
    coefficients = system.diffusions
    site = coefficients[list(channel.contacts) or [kind for kind, _, taken in channel.needs if taken][:1]]
    return coefficients[list(channel.products)] - (site.prod() / site.sum() if site.size == 2 else site.sum())


def traffic(channels: list[Channel], forecast: Forecast) -> Traffic:
    """(The sum over channels of copies x events a second) / molecules, in 1/s."""
    made, lost = np.zeros((2, *forecast.amounts.shape))
    for channel in channels:
        for kind, copies in channel.change.items():
            (made if copies > 0 else lost)[:, kind] += abs(copies) * channel.rates
    present = np.maximum(forecast.amounts, 1e-9 * forecast.peaks + 1e-12)
    # A kind that starts at zero is made infinitely fast for each molecule, for no time at all.
    rising = np.maximum(present, made * forecast.spans[:, None] / 2)
    return Traffic(made / rising, lost / present)


def list_encounters(
    system: System, channels: list[Channel], forecast: Forecast, flow: Traffic, doublings: int
) -> list[Encounter]:
    """`doublings` are of the room that is kept for piles."""
    grouped, coefficients, encounters = defaultdict(list), system.diffusions, []
    for channel in channels:
        if len(channel.contacts) == 2:
            grouped[channel.contacts].append(channel)
    for (a, b), group in sorted(grouped.items()):
        turnover = forecast.mean(flow.lost[:, a] + flow.lost[:, b], sum(channel.rates for channel in group))
        total = float(coefficients[a] + coefficients[b])
        encounters.append(Encounter((a, b), tuple(group), total, float(coefficients[a]) / total, turnover))
    return _with_piles(system, channels, encounters, forecast, doublings)


def _grown_pile(system: System, channels: list[Channel], fixed: set[int], forecast: Forecast) -> float:
    """About the most molecules of the `fixed` kinds that reactions will heap on one point."""
    immobile, most = system.diffusions == 0, 0.0
    for channel in channels:
        sites = [kind for kind in channel.contacts if immobile[kind]]
        gain = sum(copies for kind, copies in channel.change.items() if immobile[kind])
        if gain > 0 and (sites or channel.reaction.place.point):
            each = sum(forecast.peaks[kind] for kind in fixed if forecast.peaks[kind] > forecast.amounts[0, kind])
            each /= max(forecast.amounts[0, sites].sum(), 1)
            most = max(most, each + _DEVIATIONS * math.sqrt(each) + 2)
    return most


def _with_piles(
    system: System, channels: list[Channel], encounters: list[Encounter], forecast: Forecast, doublings: int
) -> list[Encounter]:
    """Immobile molecules at one point are one site. All the pairs of a mobile kind reach as far as its fullest site."""
    ends = {e.kinds: e.kinds if e.share == 1 else e.kinds[::-1] for e in encounters if e.share in (0, 1)}
    start, grown = forecast.pattern.pile, _grown_pile(system, channels, {fixed for _, fixed in ends.values()}, forecast)
    if start == 1 and not grown:
        return encounters
    found = []
    for encounter in encounters:
        if encounter.kinds in ends:
            mobile, fixed = ends[encounter.kinds]
            each = max(e.bound for e in encounters if e.kinds in ends and ends[e.kinds][0] == mobile) * _SOLVED
            width = system.space.compartments[encounter.channels[0].compartment].shape.width
            started = min(start, sum(math.ceil(forecast.peaks[b]) for a, b in ends.values() if a == mobile))
            guess = min((started + grown) * each, _ROOM * width * 4 * math.pi * encounter.diffusion)
            kept = not any(channel.change.get(fixed) for channel in channels) and not forecast.pattern.occupied[fixed]
            copies = max(round(forecast.amounts[0, fixed]), 1) if kept else 1
            if started > 1 or grown:
                pile = max(started * each, guess) * 2**doublings
                encounter = replace(encounter, pile=pile, copies=min(copies, start))
        found.append(encounter)
    return found
