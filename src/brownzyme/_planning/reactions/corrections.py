"""The two first-order effects of a pair's radius on its rate: the size of the space, and the radius's own fluctuation.

A radius that is solved for the rate constant F gives the simulated constant F / (1 - box - fluctuation). Both terms
weigh the probability that a pair which met at time 0 meets again at a later step. The matched boundary solves for F, so
that the simulated constant is the law's. These are our own expansions, which `tests/planning/test_radius.py` compares
with a calculation in continuous time.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.expressions import tree as ex
from brownzyme._model.system import System
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.laws.estimates import Counted, Estimate
from brownzyme._planning.laws.fit import Curve, Law, refit
from brownzyme._planning.laws.joint import Joint
from brownzyme._planning.laws.mixing import sphere_share
from brownzyme._tables.encounters import LARGEST_CORRECTION

_NEGLIGIBLE = 0.001  # of a rate: a third of what a fit may leave
_LAGS = np.geomspace(1e-4, 3, 13)  # D t / (the volume that holds m molecules)^(2/3)
_MOST_SAMPLED = 16  # neighbours. Farther ones are mapped from these by quantile, since drawing them is slow
_FEW = 4  # with more molecules, an infinite space gives the same fluctuation to about 0.1% of the rate


@dataclass(frozen=True)
class Correction:
    """Relative excesses of a pair's rate, at the run's usual concentrations."""

    box: float
    """The excess from the size and the walls of the space."""
    fluctuation: float
    """The excess from a radius that changes with the neighbours while the pair meets."""
    transient: float
    """The excess that remains, because the pair's depletion zone never reaches its steady state."""


@cache
def _moved_volumes(neighbour: int, dimension: int) -> NDArray:
    """Return samples of ln(the volume out to the m-th neighbour) at unit concentration, at lag 0 and at _LAGS."""
    if neighbour > _MOST_SAMPLED:
        from scipy.special import gammainc, gammaincinv

        shares = gammainc(_MOST_SAMPLED, np.exp(_moved_volumes(_MOST_SAMPLED, dimension)))
        return np.log(gammaincinv(neighbour, shares.clip(1e-12, 1 - 1e-12)))
    random = np.random.default_rng(neighbour)
    draws = int(6000 / neighbour**0.6)
    count = int(neighbour + 4 * math.sqrt(neighbour) + 5)
    unit_sphere = 4 * math.pi / 3 if dimension == 3 else math.pi
    volumes = np.cumsum(random.standard_exponential((2, draws, count)), axis=-1)
    radii = (volumes / unit_sphere) ** (1 / dimension)
    steps = random.standard_normal((3, 2, draws, count))
    rows, edge = [volumes[0, :, neighbour - 1]], radii[0, :, -1:]
    for lag in _LAGS:
        x, y, z = steps * math.sqrt(2 * lag) * neighbour ** (1 / dimension)
        moved = np.sqrt((radii + x) ** 2 + y * y + z * z * (dimension - 2))
        # The neighbours are those that start in the first set's sphere, and those of a second set that came from
        # outside.
        both = np.hstack([moved[0], np.where(moved[1] > edge, radii[1], np.inf)])
        rows.append(unit_sphere * np.partition(both, neighbour - 1, axis=1)[:, neighbour - 1] ** dimension)
    return np.log(rows)


@cache
def _moved_volumes_of_few(neighbour: int, count: int) -> NDArray:
    """Return the same for the matched volume of `count` molecules in a periodic cube, which changes faster."""
    random, rows = np.random.default_rng(count), []
    starts = random.uniform(-0.5, 0.5, (3, 6000, count))
    steps = random.standard_normal((3, 6000, count))
    ranks = np.sort((random.uniform(0, 0.5, (3, 20_000)) ** 2).sum(axis=0))
    for lag in (0.0, *_LAGS):
        moved = starts + steps * math.sqrt(2 * lag) * (neighbour / count) ** (1 / 3)
        squares = np.sort(((moved - np.rint(moved)) ** 2).sum(axis=0), axis=1)[:, :neighbour]
        sampled = np.interp(squares, ranks[::200], np.arange(0, ranks.size, 200) / ranks.size)
        shares = np.where(squares < 0.25, 4 * math.pi / 3 * squares**1.5, np.maximum(sampled, math.pi / 6))
        rows.append(np.diff(-np.log1p(-shares), prepend=0) @ (count - np.arange(neighbour)))
    return np.log(rows)


def _decorrelation(estimate: Estimate, total: float, dimension: int, spreads: NDArray) -> tuple[float, NDArray]:
    """Return E[F²] and E[(F(t) - F(0))²] / 2, both over E[F]², for a factor F at the concentration `total`.

    `spreads` are D t, in the units of length of the estimate's volume.
    """
    form, count = estimate.form, round(total * estimate.volume)
    if isinstance(form, Counted):
        return 1.0, 0 * spreads
    are_few = form.neighbour <= count <= _FEW and dimension == 3
    logs = _moved_volumes_of_few(form.neighbour, count) if are_few else _moved_volumes(form.neighbour, dimension)
    if isinstance(form, Curve):
        mean, square = (float(form.mean(np.array([total]), power)[0]) for power in (1, 2))
        variance = square / mean**2 - 1 if mean > 1e-100 else 0.0
        values = form.at(logs - math.log(total))
        lost = np.mean((values[1:] - values[0]) ** 2, axis=1) / (2 * max(mean, 1e-100) ** 2)
    else:
        variance = form.variance
        lost = variance * np.mean((logs[1:] - logs[0]) ** 2, axis=1) / (2 * logs[0].var())
    lags = spreads * (total / form.neighbour) ** (2 / dimension)
    curve = np.interp(np.log(lags), np.log(_LAGS), np.minimum(lost, variance), right=variance)
    return 1 + variance, curve * np.minimum(lags / _LAGS[0], 1)


class RadiusFluctuation:
    """The relative excess of a rate from a radius that changes while a pair meets.

    It is k x the sum over steps of dt p(t) E[(F(t) - F(0))²] / (2 E[F]²), where p is the density of returning and F is
    the product of the law's estimated factors.
    """

    def __init__(
        self, system: System, channel: Channel, times: NDArray, returns: NDArray, site_diffusion: float
    ) -> None:
        """`returns` are dt p(t) at the `times`. The site of the reaction moves with `site_diffusion`, in µm²/s."""
        self.channel, self.returns = channel, returns
        self.dimensions = [int(system.dimensions[estimate.lead]) for estimate in channel.estimates]
        self.spreads = []
        for estimate, dimension in zip(channel.estimates, self.dimensions, strict=True):
            denser = estimate.volume * sphere_share(system, channel, estimate) / system.measures[estimate.lead]
            diffusion = system.diffusions[list(estimate.populations)].mean() + site_diffusion + 1e-300
            self.spreads.append(diffusion * times * denser ** (2 / dimension))
        # No excess is larger than that of a radius which is drawn anew at each step.
        self.bound = float(returns.sum()) * channel.bound
        self.terms = []
        if self.bound > _NEGLIGIBLE:
            totals = (max(estimate.total, estimate.form.neighbour / estimate.volume) for estimate in channel.estimates)
            self.terms = [self._term(index, total) for index, total in enumerate(totals)]

    def _term(self, index: int, total: float) -> tuple[float, NDArray]:
        return _decorrelation(self.channel.estimates[index], total, self.dimensions[index], self.spreads[index])

    def share(self, constant: float, index: int | None = None, total: float = 0.0) -> float:
        """Return the excess at a mean rate constant, with one estimate at `total` and the others as usual."""
        terms = list(self.terms)
        if index is not None and terms:
            terms[index] = self._term(index, total)
        lost = math.prod(square for square, _ in terms) - math.prod(square - gone for square, gone in terms)
        return min(constant * float(np.sum(self.returns * lost)), LARGEST_CORRECTION)


def _scaled(law: Law, by_logarithm: Law) -> Law:
    return lambda c: law(c) * by_logarithm(np.log(c))


def match(channel: Channel, fluctuation: RadiusFluctuation, box: float, others: float) -> Channel:
    """Return the channel whose simulated rate is the law: F = k (1 - fluctuation) / (1 + box (k + others)).

    `others` is the rate constant of the pair's other channels, in the same units as k.
    """

    def shrinking(constant: float | NDArray, excess: float | NDArray) -> NDArray:
        return (1 - excess) / (1 + np.clip(box * (constant + others), -LARGEST_CORRECTION, LARGEST_CORRECTION))

    usual = float(shrinking(channel.usual, fluctuation.share(channel.usual)))

    def matched(index: int, estimate: Estimate) -> Estimate:
        """Return an estimate that makes up for how the correction changes with its concentration."""
        form, target = estimate.form, estimate.target
        if isinstance(form, Joint) or estimate.live or abs(box) * channel.bound + fluctuation.bound < _NEGLIGIBLE:
            return estimate
        scale = channel.usual / max(estimate.value, 1e-300)
        if isinstance(form, Curve) and target:
            totals = np.geomspace(target.low, target.top, 4 + int(1.5 * math.log(target.top / target.low)))
            constants = scale * target.law(totals)
            excesses = [fluctuation.share(k, index, total) for k, total in zip(constants, totals, strict=True)]
            ratios = shrinking(constants, np.array(excesses)) / usual
            if np.abs(ratios - 1).max() > _NEGLIGIBLE:
                relative = np.polynomial.Chebyshev.fit(np.log(totals), ratios, totals.size // 2)
                floor = max(target.floor, 1e-3 * estimate.cap)
                form = refit(form, replace(target, law=_scaled(target.law, relative), floor=floor))
        # With too few molecules the law is evaluated as it stands, and the radius does not fluctuate.
        law = estimate.factor.law
        excess = ex.call("*", ex.Number(box), ex.call("+", ex.product(ex.Number(scale), law), ex.Number(others)))
        excess = ex.call("max", ex.call("min", excess, ex.Number(LARGEST_CORRECTION)), ex.Number(-LARGEST_CORRECTION))
        law = ex.call("/", law, ex.product(ex.Number(usual), ex.call("+", ex.ONE, excess)))
        cap = estimate.cap * float(shrinking(scale * estimate.cap, 0.0)) / usual
        if isinstance(form, Curve):
            cap = max(cap, float(form.values.max()))
        return replace(estimate, factor=replace(estimate.factor, law=law), form=form, cap=cap)

    estimates = tuple(matched(index, estimate) for index, estimate in enumerate(channel.estimates))
    if factor := channel.time_factor:
        # The same corrections make the rate less than proportional to a time-dependent factor.
        clipped = np.clip(box * (channel.usual + others), -LARGEST_CORRECTION, LARGEST_CORRECTION)
        bend = float(box * channel.usual / (1 + clipped) + fluctuation.share(channel.usual))
        bent = 1 + min(max(bend * (factor.top - 1), -LARGEST_CORRECTION), LARGEST_CORRECTION)
        factor = replace(factor, bend=bend, top=factor.top / bent)
    return replace(channel, constant=channel.constant * usual, estimates=estimates, time_factor=factor)
