"""The first-order effects of a pair's radius on its rate: the box and the flicker.

The simulated constant is F / (1 - box - flicker). Both terms weigh the chance that a pair which met at time 0 meets
again at a later step. The matched boundary solves for F, so that the simulated constant is the law's. These are our own
expansions, which `tests/planning/test_radius.py` holds to a calculation in continuous time.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.layout import MOST_BENT
from brownzyme._laws.channels import Channel
from brownzyme._laws.fit import Curve, Law, refit
from brownzyme._laws.joint import Joint
from brownzyme._laws.reading import Counted, Reading
from brownzyme._model.expressions import tree as ex
from brownzyme._model.system import System
from brownzyme._planning.encounters import Encounter

_NEGLIGIBLE = 0.001  # of a rate: a third of what a fit may leave
LARGEST = 0.3
"""No correction is applied beyond this size, since first order has long failed."""
_LAGS = np.geomspace(1e-4, 3, 13)  # D t / (the volume of m molecules)^(2/3)
_MOST_SAMPLED = 16  # neighbours. Farther ones are mapped from these by quantile, since drawing them is slow
_SUMMED, _BIN, _TAIL = 16, 1.25, 1e7
"""A sum over steps takes so many one by one, then bins that grow by this ratio, up to so many times the longest time.
The rest of a sum of t^(-3/2) is then 3e-4 of it."""
_IMAGES_UNTIL = 0.08  # D t / L^2. About here, five images and five Fourier terms are equally exact
_MIXED = 5  # D t / L^2, from which the excess over an even density is under exp(-5 pi^2), and only rounding
_FEW = 4  # with more molecules, an infinite space gives the same flicker to about 0.1% of the rate


@dataclass(frozen=True)
class Correction:
    """Shares of the rate, at the run's usual concentrations."""

    box: float
    flicker: float
    crowding: float
    """The excess that remains because a pair's neighbourhood never reaches its steady state."""


def _sum_over_steps(step: float, longest: float) -> tuple[NDArray, NDArray]:
    """Times and weights that give step x (the sum of a smooth function over all later steps)."""
    edges = (_SUMMED + 0.5) * step * _BIN ** np.arange(math.log(_TAIL * max(longest / step, 1)) / math.log(_BIN))
    middles = np.sqrt(edges[1:] * edges[:-1])
    times = np.append(step * np.arange(1, _SUMMED + 1), middles)
    return times, np.append(np.full(_SUMMED, step), middles * math.log(_BIN))


def _return_density(spread: NDArray, side: float, bounded: bool) -> NDArray:
    """Of being back at the start along one axis, in 1/um, averaged over starts. `spread` is D t, in um^2.

    On a ring of length L it is the sum over n of exp(-(n L)^2 / 4 D t) / sqrt(4 pi D t), or by Poisson's summation that
    of exp(-(2 pi n / L)^2 D t) / L. Between walls it is that of a ring of 2 L, plus 1 / 2 L from the mirror images.
    """
    if bounded:
        return _return_density(spread, 2 * side, False) + 0.5 / side
    n, scaled = np.arange(1, 6)[:, None], spread / side**2
    images = (1 + 2 * np.exp(-(n**2) / (4 * scaled)).sum(axis=0)) / np.sqrt(4 * math.pi * spread)
    return np.where(
        scaled < _IMAGES_UNTIL, images, (1 + 2 * np.exp(-((2 * math.pi * n) ** 2) * scaled).sum(axis=0)) / side
    )


def as_box(system: System, index: int) -> tuple[NDArray, list[bool]]:
    """The sides of a box with a compartment's proportions and volume, and whether each axis has walls."""
    compartment = system.space.compartments[index]
    extent = compartment.shape.high - compartment.shape.low
    walled = [bool(compartment.parent >= 0 or "reflecting" in walls) for walls in system.space.walls]
    return extent * (compartment.volume / extent.prod()) ** (1 / 3), walled


def blind_time(system: System, encounter: Encounter, step: float, duration: float) -> float:
    """For how many seconds two molecules that start together must ignore each other, to meet as strangers do.

    With p(t) their density of returning and g their turnover, that is the time tau at which the sum over t > tau of
    p(t) exp(-g t) equals the sum over all t of exp(-g t) / V.
    """
    (sides, walled), diffusion = as_box(system, encounter.channels[0].compartment), encounter.diffusion
    times, weights = _sum_over_steps(step, sides.max() ** 2 / diffusion)
    returns = np.prod([_return_density(diffusion * times, *axis) for axis in zip(sides, walled, strict=True)], axis=0)
    weights = weights * np.exp(-(encounter.turnover + 1 / duration) * times)
    excess = weights * np.where(diffusion * times > _MIXED * sides.max() ** 2, 0.0, returns * sides.prod() - 1)
    balance = np.append(np.cumsum(excess[::-1])[::-1], 0.0) - np.append(0.0, np.cumsum(weights))
    ignored = int(np.argmin(np.abs(balance)))
    # A molecule is first tested at the end of the step after that of its birth.
    return float(times[ignored - 1] + step) if ignored else 0.0


def box_terms(system: System, encounter: Encounter, step: float, duration: float) -> tuple[float, float]:
    """For each unit of rate constant, so in s/um^3: the effect of the space's size and walls, and that of crowding.

    Both come from dt x the sum over steps of (4 pi D t)^(-3/2) - (p(t) - 1/V) exp(-g t), with p the density of
    returning and g the turnover. In a periodic cube at a short step, the first is 2.837 / (4 pi D L) (Hasimoto, 1959).
    The second is what turnover adds, and tends to sqrt(g / D) / (4 pi D).
    """
    (sides, walled), diffusion = as_box(system, encounter.channels[0].compartment), encounter.diffusion
    times, weights = _sum_over_steps(step, sides.max() ** 2 / diffusion)
    free = (4 * math.pi * diffusion * times) ** -1.5
    # Returns sooner than a^2 / D are part of one encounter.
    resolved = times / (times + encounter.radius(encounter.usual) ** 2 / diffusion)

    def term(lengths: NDArray, bounded: list[bool], turnover: float) -> NDArray:
        axes = [_return_density(diffusion * times, *axis) for axis in zip(lengths, bounded, strict=True)]
        excess = np.where(
            diffusion * times > _MIXED * lengths.max() ** 2, 0.0, np.prod(axes, axis=0) - 1 / lengths.prod()
        )
        return weights * (free - excess * np.exp(-turnover * times))

    turnover, none = encounter.turnover + 1 / duration, [False] * 3
    periodic, cube = term(sides, none, turnover), term(np.full(3, sides.prod() ** (1 / 3)), none, 0.0).sum()
    walls = resolved @ (term(sides, walled, turnover) - periodic)
    return float(min(periodic.sum(), cube) + walls), float(max(periodic.sum() - cube, 0.0))


@cache
def _moved_volumes(neighbour: int) -> NDArray:
    """ln(volume) of the m-th neighbour at unit concentration, at lag 0 and at each of the lags."""
    if neighbour > _MOST_SAMPLED:
        from scipy.special import gammainc, gammaincinv

        shares = gammainc(_MOST_SAMPLED, np.exp(_moved_volumes(_MOST_SAMPLED)))
        return np.log(gammaincinv(neighbour, shares.clip(1e-12, 1 - 1e-12)))
    random, count = np.random.default_rng(neighbour), int(neighbour + 4 * math.sqrt(neighbour) + 5)
    draws, ball = int(6000 / neighbour**0.6), 4 * math.pi / 3
    volumes = np.cumsum(random.standard_exponential((2, draws, count)), axis=-1)
    radii, steps = np.cbrt(volumes / ball), random.standard_normal((3, 2, draws, count))
    rows, edge = [volumes[0, :, neighbour - 1]], radii[0, :, -1:]
    for lag in _LAGS:
        x, y, z = steps * math.sqrt(2 * lag) * neighbour ** (1 / 3)
        moved = np.sqrt((radii + x) ** 2 + y * y + z * z)
        # Those that start in the first set's ball, and those of a second set that came from outside it.
        both = np.hstack([moved[0], np.where(moved[1] > edge, radii[1], np.inf)])
        rows.append(ball * np.partition(both, neighbour - 1, axis=1)[:, neighbour - 1] ** 3)
    return np.log(rows)


@cache
def _moved_volumes_of_few(neighbour: int, count: int) -> NDArray:
    """The same for the matched volume of `count` molecules in a periodic cube, which changes faster."""
    random, rows = np.random.default_rng(count), []
    starts, steps = random.uniform(-0.5, 0.5, (3, 6000, count)), random.standard_normal((3, 6000, count))
    ranks = np.sort((random.uniform(0, 0.5, (3, 20_000)) ** 2).sum(axis=0))
    for lag in (0.0, *_LAGS):
        moved = starts + steps * math.sqrt(2 * lag) * (neighbour / count) ** (1 / 3)
        squares = np.sort(((moved - np.rint(moved)) ** 2).sum(axis=0), axis=1)[:, :neighbour]
        sampled = np.interp(squares, ranks[::200], np.arange(0, ranks.size, 200) / ranks.size)
        shares = np.where(squares < 0.25, 4 * math.pi / 3 * squares**1.5, np.maximum(sampled, math.pi / 6))
        rows.append(np.diff(-np.log1p(-shares), prepend=0) @ (count - np.arange(neighbour)))
    return np.log(rows)


def _lost_memory(reading: Reading, total: float, volume: float, spreads: NDArray) -> tuple[float, NDArray]:
    """E[F^2] and (1/2) E[(F(t) - F(0))^2], over E[F]^2. `spreads` is D t."""
    form, count = reading.form, round(total * volume)
    if isinstance(form, Counted):
        return 1.0, 0 * spreads
    few = form.neighbour <= count <= _FEW
    logs = _moved_volumes_of_few(form.neighbour, count) if few else _moved_volumes(form.neighbour)
    if isinstance(form, Curve):
        mean, square = (float(form.mean(np.array([total]), power)[0]) for power in (1, 2))
        variance, values = (square / mean**2 - 1 if mean > 1e-100 else 0.0), form.at(logs - math.log(total))
        lost = np.mean((values[1:] - values[0]) ** 2, axis=1) / (2 * max(mean, 1e-100) ** 2)
    else:
        variance = form.variance
        lost = variance * np.mean((logs[1:] - logs[0]) ** 2, axis=1) / (2 * logs[0].var())
    lags = spreads * (total / form.neighbour) ** (2 / 3)
    curve = np.interp(np.log(lags), np.log(_LAGS), np.minimum(lost, variance), right=variance)
    return 1 + variance, curve * np.minimum(lags / _LAGS[0], 1)


class Flicker:
    """The excess rate from a radius that changes while a pair meets, as a share of the rate.

    It is k dt x the sum over steps of (4 pi D t)^(-3/2) x E[(F(t) - F(0))^2] / (2 E[F]^2).
    """

    def __init__(self, system: System, channel: Channel, encounter: Encounter, step: float) -> None:
        volume, coefficients = system.space.compartments[channel.compartment].volume, system.diffusions
        times, weights = _sum_over_steps(step, volume ** (2 / 3) / encounter.diffusion)
        centre = encounter.diffusion * encounter.share * (1 - encounter.share)
        self.channel, self.volume = channel, volume
        self.weights = weights * (4 * math.pi * encounter.diffusion * times) ** -1.5
        self.spreads = [(coefficients[list(r.kinds)].mean() + centre + 1e-300) * times for r in channel.readings]
        # No flicker exceeds that of a radius drawn anew at each step.
        self.bound = float(self.weights.sum()) * channel.bound
        usual = zip(channel.readings, self.spreads, strict=True) if self.bound > _NEGLIGIBLE else ()
        self.terms = [_lost_memory(r, max(r.total, r.form.neighbour / volume), volume, spreads) for r, spreads in usual]

    def share(self, constant: float, index: int | None = None, total: float = 0.0) -> float:
        """At a mean rate constant, with one reading at the concentration `total` and the others as usual."""
        terms = list(self.terms)
        if index is not None and terms:
            terms[index] = _lost_memory(self.channel.readings[index], total, self.volume, self.spreads[index])
        lost = math.prod(square for square, _ in terms) - math.prod(square - gone for square, gone in terms)
        return min(constant * float(np.sum(self.weights * lost)), LARGEST)


def _scaled(law: Law, by_logarithm: Law) -> Law:
    return lambda c: law(c) * by_logarithm(np.log(c))


def match(channel: Channel, flicker: Flicker, box: float, others: float) -> Channel:
    """The channel solved so that its simulated rate is the law: F = k (1 - flicker) / (1 + box x (k + others)).

    `others` is the constant of the pair's other channels, in um^3/s like k.
    """

    def shrink(constant: float | NDArray, flickering: float | NDArray) -> NDArray:
        return (1 - flickering) / (1 + np.clip(box * (constant + others), -LARGEST, LARGEST))

    usual, readings = float(shrink(channel.usual, flicker.share(channel.usual))), []
    for index, reading in enumerate(channel.readings):
        form, target, scale = reading.form, reading.target, channel.usual / max(reading.value, 1e-300)
        if isinstance(form, Joint) or reading.live or abs(box) * channel.bound + flicker.bound < _NEGLIGIBLE:
            readings.append(reading)
            continue
        if isinstance(form, Curve) and target:
            c = np.geomspace(target.low, target.top, 4 + int(1.5 * math.log(target.top / target.low)))
            constants = scale * target.law(c)
            flickers = np.array([flicker.share(k, index, x) for k, x in zip(constants, c, strict=True)])
            ratios = shrink(constants, flickers)
            if np.abs(ratios / usual - 1).max() > _NEGLIGIBLE:
                relative = np.polynomial.Chebyshev.fit(np.log(c), ratios / usual, c.size // 2)
                floor = max(target.floor, 1e-3 * reading.cap)
                form = refit(form, replace(target, law=_scaled(target.law, relative), floor=floor))
        # With too few molecules the law is evaluated as it stands, and nothing flickers.
        law = reading.factor.law
        excess = ex.call("*", ex.Number(box), ex.call("+", ex.product(ex.Number(scale), law), ex.Number(others)))
        excess = ex.call("max", ex.call("min", excess, ex.Number(LARGEST)), ex.Number(-LARGEST))
        law = ex.call("/", law, ex.product(ex.Number(usual), ex.call("+", ex.ONE, excess)))
        ends = np.array([0.0, reading.cap])
        cap = max(
            float(form.values.max()) if isinstance(form, Curve) else 0.0,
            reading.cap * float(shrink(scale * ends, 0.0)[1]) / usual,
        )
        readings.append(replace(reading, factor=replace(reading.factor, law=law), form=form, cap=cap))
    if drive := channel.drive:
        bend = box * channel.usual / (1 + np.clip(box * (channel.usual + others), -LARGEST, LARGEST))
        bend = float(bend + flicker.share(channel.usual))
        bent = 1 + min(max(bend * (drive.top - 1), -MOST_BENT), MOST_BENT)
        drive = replace(drive, bend=bend, top=drive.top / bent)
    return replace(channel, constant=channel.constant * usual, readings=tuple(readings), drive=drive)
