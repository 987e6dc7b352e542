"""The forms in which a pair meets, each with the radius that gives a rate constant."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.channels import Channel
from brownzyme._planning.flat import disc_radius, disc_resistance
from brownzyme._planning.halfline import tested_radius
from brownzyme._planning.returns import Arena, sum_over_steps, summed_until

_ENLARGEMENTS = 6  # each of which at least halves the gap to the radius that fits a site
_YOUNG = 16  # times its usual age, which all but about one pair in ten thousand are under
_INSTANT = 1e-6  # of a pair's age
_SMALL_DISC = 2.0  # of a step's deviation. A radius up to this is never held back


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
    arena: Arena
    width: float
    """Of the narrowest place that its radius must fit into."""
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

    def at_sites(self, constant: float, step: float) -> tuple[float, NDArray]:
        """Return the largest tested radius at the anchored sites, and by what factor the walls cut its sphere at each.

        A site on a wall is half of a free one with twice its constant, and one in a corner is an eighth.
        """
        alone = self.radius(constant)
        radius = tested_radius(alone, self.spread(step))
        for _ in range(_ENLARGEMENTS):
            radius = tested_radius(alone * self.arena.wholes(radius).max(), self.spread(step))
        return radius, self.arena.wholes(radius)

    def refilled(self, radius: float) -> float:
        """The step at which that radius is tested if the ball is full each time: 4 pi b^3 / (3 k)."""
        return 4 * math.pi / 3 * radius**3 / self.cover if self.cover else math.inf


@dataclass(frozen=True, kw_only=True)
class HalfBall(Encounter):
    """A molecule in a volume and one on a surface. With its mirror image it is a free pair of twice the constant."""

    ligand: int
    receptor: int

    def radius(self, constant: float) -> float:
        return super().radius(2 * constant)

    def refilled(self, radius: float) -> float:
        return super().refilled(radius) / 2


@dataclass(frozen=True, kw_only=True)
class Sensing(Encounter):
    """A pair of which both molecules survive every reaction, so that it has no depletion zone.

    It reacts with the chance q while it is within the volume v, where k dt = q v. That gives k at any step.
    """

    surfaces: int
    """How many of its two molecules live in two dimensions."""
    least: float
    """The radius in um below which q falls instead. A smaller sphere would react again and again with one visitor."""
    sharp: float
    """The radius in um that resolves a front from the nearest source.

    A mean over the radius R sees a front early by R^2 / (10 D). The short steps of a pulse therefore shrink the sphere
    to their own rms displacement, but not below this.
    """

    def radius(self, constant: float) -> float:
        return 0.0

    def measure(self, radius: float) -> float:
        """Return the volume or the area within a radius."""
        return math.pi * radius**2 if self.surfaces == 2 else 4 * math.pi / 3 * radius**3 / (1 + self.surfaces)

    def tested(self, step: float) -> float:
        filled = (self.cover * step / self.measure(1.0)) ** (1 / (2 if self.surfaces == 2 else 3))
        return max(filled, min(self.least, max(self.spread(step), self.sharp)))

    def refilled(self, radius: float) -> float:
        return self.measure(radius) / self.cover if self.cover else math.inf


@dataclass(frozen=True, kw_only=True)
class Disc(Encounter):
    """A pair in two dimensions. Its hollow never stops growing, so its radius grows with the age of the younger."""

    age: float
    """That which stands for all, where a pair's own cannot be used."""
    oldest: float
    """Beyond this age, the radius grows no further."""
    crowded: float
    """Nor does it once it reaches this, unless the pair is still young."""
    refilling: float
    """The share of the rate that would be gained because its products turn into its reactants again."""
    lag: float
    """The share that would be lost because its constant was higher when the hollow was dug."""
    doubt: float
    """The share by which a constant that changes, in time or at a region's edge, may leave the rate off."""
    segregation: float
    """The share by which feedback through the densities moves the rate. That is real, and is not corrected."""

    def returns(self, step: float) -> tuple[NDArray, NDArray]:
        """Numbers of tests, and by each the sum over the earlier ones of step x the excess density of returning."""
        times, weights = sum_over_steps(step, max(self.arena.sides) ** 2 / self.diffusion)
        sums = np.cumsum(weights * self.arena.excess(self.diffusion * times))
        return np.append(1.0, summed_until(times, step)), np.append(0.0, sums)

    def returns_at(self, age: float, step: float) -> float:
        tests, sums = self.returns(step)
        return float(np.interp(math.log(max(age / step, 1)), np.log(tests), sums))

    def most_returns(self, constant: float, step: float) -> float:
        """In s/um^2. The limit on the radius keeps the search for pairs linear in the molecules."""
        crowded = 1 / constant - disc_resistance(max(self.crowded / self.spread(step), _SMALL_DISC)) / (
            2 * self.diffusion
        )
        return min(self.returns_at(self.oldest, step), max(self.returns_at(_YOUNG * self.age, step), crowded))

    def radius_for(self, constant: float, step: float, returns: float) -> float:
        return self.spread(step) * disc_radius(2 * self.diffusion * (1 / constant - returns)) if constant else 0.0

    def radius(self, constant: float) -> float:
        """That which is tested at very short steps, at the usual age."""
        step = _INSTANT * self.age
        return max(self.radius_for(constant, step, self.returns_at(self.age, step)) - self.spread(step), 0.0)

    def tested(self, step: float) -> float:
        if not self.cover:
            return 0.0
        returns = self.most_returns(self.cover, step) + (max(-self.refilling, 0.0) + self.lag) / (self.usual or 1.0)
        return self.radius_for(self.cover, step, returns)

    def refilled(self, radius: float) -> float:
        return math.pi * radius**2 / self.cover if self.cover else math.inf
