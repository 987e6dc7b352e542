"""Local sources of molecules that something nearby reacts with, and the steps that a sudden release of them needs.

A steady source needs no short step, since its molecules are born at random moments and the tests sample them without
bias. Molecules that are released together share one moment, so the step must resolve their first spreading.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.channels import Channel
from brownzyme._laws.forecast import Forecast
from brownzyme._laws.processes import list_processes
from brownzyme._model.geometry.shapes import in_space
from brownzyme._model.system import System
from brownzyme._planning.clearance import Clearance, clearance_of
from brownzyme._planning.encounters import Traffic
from brownzyme._planning.forms import Encounter
from brownzyme._tables.control import REVIEW_INTERVAL

MOLECULAR = 0.002
"""In um: the rms displacement of the shortest step. No two proteins' sites lie closer than a few times this."""
PACKED = 0.0005  # um: the spacing of small molecules in a pure liquid, which no release is denser than
_OF_REGION = 1 / 16  # of its size, for the rms displacement of the first step of molecules that start in a region
_FEW_AT_ONCE = 4  # molecules of one kind, below which their shared moment of birth changes no mean
_SUMMED, _MOST_POINTS = 32, 100  # steps, after which a sum over them equals the integral; and molecules at one point
FEW_EVENTS = 100
"""If the well-mixed forecast expects fewer events than this, it cannot predict a steep rate law beside a source."""


@dataclass(frozen=True)
class Sources:
    system: System
    channels: list[Channel]
    forecast: Forecast
    flow: Traffic
    homes: NDArray

    @cached_property
    def local(self) -> NDArray:
        """For each species in each compartment, whether it lies in only a part of that compartment or on a surface."""
        system = self.system
        partly = (self.homes < system.kind_volumes / 2) | (system.dimensions < system.space.dimension)
        partly[[*self.forecast.pattern.sparse]] = True
        return np.asarray(partly & self.forecast.uneven)

    @cached_property
    def sensed(self) -> dict[int, bool]:
        """The mobile species whose local concentration sets a rate, each with whether its partner is mobile too.

        A species is left out if its partners are spread uniformly, since it then reacts at the same rate anywhere.
        """
        found: dict[int, bool] = {}
        for channel in self.channels if self.forecast.uneven else ():
            confined = channel.reaction.place.confined or channel.landing
            for kind in (*(k for reading in channel.readings for k in reading.kinds), *channel.nearest):
                found.setdefault(kind, False)
            for own, other in zip(channel.contacts, channel.contacts[::-1], strict=True) if channel.meets else ():
                flat = self.system.dimensions[own] == self.system.dimensions[other]
                placed = (
                    self.homes[other] < self.system.kind_volumes[other] / 2 or other in self.forecast.pattern.sparse
                )
                if confined or (own != other and (placed if flat else self.local[other])):
                    found[own] = found.get(own, False) or bool(self.system.diffusions[other] and flat)
        return {kind: mobile for kind, mobile in found.items() if self.system.diffusions[kind]}

    def _step_for(self, kind: int, length: float, count: float) -> float:
        """Return the step, dt = L^2 / (2 D) in s, for `count` molecules that must be resolved to a length in um."""
        length = max(length, MOLECULAR, PACKED * count ** (1 / 3) * self.sensed[kind])
        return float(length**2 / (2 * self.system.diffusions[kind]))

    def first_step(self) -> float:
        """Return the step, in seconds, for the molecules that start in a place, or that an action puts there."""
        system, pattern, steps = self.system, self.forecast.pattern, [math.inf]
        converted = [pair for action in system.timeline.actions for pair in action.moves]
        for kind in self.sensed:
            name, first = system.species_of_kinds[kind].name, kind - kind % len(system.species)
            if self.forecast.amounts[0, kind] or name in system.timeline.gained:
                extents = [self.homes[first + system.index[before]] for before, after in converted if after == name]
                extent = min([pattern.occupied[kind] * (kind not in pattern.sparse), *extents])
                if extent < system.kind_volumes[kind] / 2:
                    length = _OF_REGION * extent ** (1 / system.dimensions[kind])
                    steps.append(self._step_for(kind, length, self.forecast.peaks[kind]))
        return min(steps)

    def burst_step(self, channel: Channel) -> float:
        """Return the step, in seconds, that must follow each event of a channel, or 0 if any will do."""
        made = [(kind, channel.products.count(kind)) for kind in self.sensed]
        return min((self._step_for(kind, 0.0, copies) for kind, copies in made if copies >= _FEW_AT_ONCE), default=0.0)

    def hands_over(self, channel: Channel) -> bool:
        """Return whether an anchored complex releases a product that another anchored species may capture."""
        diffusions, sparse = self.system.diffusions, self.forecast.pattern.sparse

        def at_a_point(kind: int) -> bool:
            return self.forecast.uneven and not diffusions[kind] and (not self.homes[kind] or kind in sparse)

        if len(channel.contacts) != 1 or not at_a_point(channel.contacts[0]):
            return False
        pairs = (other.contacts for other in self.channels if len(other.contacts) == 2)
        ways = (way for pair in pairs for way in (pair, pair[::-1]))
        return any(own in channel.products and far not in channel.products and at_a_point(far) for own, far in ways)

    @cached_property
    def clearances(self) -> dict[Channel, Clearance]:
        return {one: clearance_of(self.system, self.forecast, self.channels, one) for one in self.channels}

    def unresolved(self, channel: Channel, pair: Encounter | None, step: float) -> float:
        """Return the relative error of a rate, because a step in seconds is long beside the lengths around its site."""
        spread = math.sqrt(2 * self.system.diffusions[list(channel.contacts)].sum() * step)
        clearance = self.clearances[channel]
        # No step shrinks the sphere below the radius at which the molecules touch.
        radius = pair.tested(step) - pair.radius(pair.cover) if pair and clearance.radius < math.inf else 0.0
        return self._shielding_missed(channel, step) + clearance.error(radius, spread)

    def _shielding_missed(self, channel: Channel, step: float) -> float:
        """Return the share by which a channel is too fast, because a step in seconds jumps between its partners.

        An immobile partner at the distance r takes the share a / r of what would reach another. Tests that are dt apart
        give k dt x the sum over steps of the Gaussian density at r in its place.
        """
        from scipy.special import erfc

        if len(channel.contacts) < 2 or not self.forecast.uneven or self.system.space.dimension < 3:
            return 0.0
        mobile, fixed = sorted(channel.contacts, key=lambda kind: -self.system.diffusions[kind])
        own, diffusion, missed = self._points_of(fixed), self.system.diffusions[mobile], 0.0
        for other in (c for c in self.channels if own.size and len(c.contacts) == 2 and c.change.get(mobile, 0) < 0):
            kind = sum(other.contacts) - mobile
            distances = np.linalg.norm(own[:, None] - self._points_of(kind), axis=2)
            distances, spreads = distances[distances > 0, None], 4 * diffusion * step * np.arange(1, _SUMMED + 1)
            summed = step * (np.exp(-(distances**2) / spreads) / (np.pi * spreads) ** 1.5).sum(axis=1)
            # Up to the same time, in continuous time.
            whole = erfc(distances[:, 0] / math.sqrt(4 * diffusion * step * (_SUMMED + 0.5))) / distances[:, 0]
            images = 1 + (self.system.dimensions[kind] == 2)
            missed += images * other.usual * float((whole / (4 * math.pi * diffusion) - summed).sum()) / len(own)
        return max(missed, 0.0) / (1 + max(missed, 0.0))

    def _points_of(self, kind: int) -> NDArray:
        """Return the positions of an immobile kind, if it starts at a point or at a few given ones."""
        species, pattern = self.system.species_of_kinds[kind], self.forecast.pattern
        if kind in pattern.sparse and kind in pattern.sites:
            return pattern.sites[kind]
        placed = species.place.point is not None and not species.diffusion and not pattern.sites
        count = min(round(self.forecast.amounts[0, kind]), _MOST_POINTS) * placed
        return np.tile(in_space(species.place.point or (0.0, 0.0, 0.0)), (count, 1))

    def copies_supplied(self, channel: Channel) -> int:
        """Return how many molecules of `sensed` species one event makes, or 0 unless it is a local, switchable one."""
        place, contacts = channel.reaction.place, list(channel.contacts)
        pinned = self.local[contacts].any() or not self.system.diffusions[contacts].all()
        switched = bool(contacts or channel.drive or channel.counted is not None)
        local = place.confined or place.on is not None or pinned
        return sum(kind in self.sensed for kind in channel.products) * (local and switched)

    def source_step(self, channel: Channel) -> float:
        """Return the shortest step, in seconds, that a source needs once it is switched on.

        One that is switched by its molecules stays on for about their lifetime, and a small share of that suffices.
        """
        shortest = min(self._step_for(kind, 0.0, 1) for kind in channel.products if kind in self.sensed)
        turnover = self.forecast.mean(self.flow.lost[:, list(channel.contacts)].sum(axis=1), channel.rates)
        return max(shortest, 1 / (REVIEW_INTERVAL * turnover)) if turnover and not channel.drive else shortest


def with_puffs(system: System, forecast: Forecast, stirred: frozenset[int]) -> Forecast:
    """Return the forecast, marked as non-uniform if a steep law may be on only in the cloud around a source."""
    if forecast.uneven:
        return forecast
    processes = list_processes(system)
    sources = [one for one in processes if one.makes_puffs()]
    made = {kind for one in sources for kind, n in one.change.items() if n > 0 and system.diffusions[kind]} - stirred
    burst = {kind for one in sources for kind, n in one.change.items() if n >= _FEW_AT_ONCE}
    for one in processes if made else ():
        for name, kind in one.kinds.items():
            if kind in made and dict(one.reaction.left).get(name, 0) < 2 and one.is_steep_in(name, forecast):
                events = forecast.mean(one.rates(one.visited(forecast))) * forecast.duration
                if kind in burst or events < FEW_EVENTS:
                    return replace(forecast, pattern=replace(forecast.pattern, uneven=True))
    return forecast
