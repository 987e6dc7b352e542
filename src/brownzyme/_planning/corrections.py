"""The first-order effects of a pair's radius on its rate: the box and the flicker.

The simulated constant is F / (1 - box - flicker). Both terms weigh the chance that a pair which met at time 0 meets
again at a later step. The matched boundary solves for F, so that the simulated constant is the law's. These are our own
expansions, which `tests/planning/test_radius.py` holds to a calculation in continuous time.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.channels import Channel
from brownzyme._laws.fit import Curve, Law, refit
from brownzyme._laws.joint import Joint
from brownzyme._laws.mixing import ball_share
from brownzyme._laws.reading import Counted, Reading
from brownzyme._model.expressions import tree as ex
from brownzyme._model.system import System
from brownzyme._planning.forms import Disc, Encounter, HalfBall, Sensing
from brownzyme._planning.returns import Arena, sum_over_steps
from brownzyme._tables.encounters import LARGEST_CORRECTION

_NEGLIGIBLE = 0.001  # of a rate: a third of what a fit may leave
LARGEST = 0.3
"""No correction is applied beyond this size, since first order has long failed."""
_LAGS = np.geomspace(1e-4, 3, 13)  # D t / (the volume of m molecules)^(2/3)
_MOST_SAMPLED = 16  # neighbours. Farther ones are mapped from these by quantile, since drawing them is slow
_BLIND_BINS = 200  # over about twenty e-foldings of the time
_FEW = 4  # with more molecules, an infinite space gives the same flicker to about 0.1% of the rate


@dataclass(frozen=True)
class Correction:
    """Shares of the rate, at the run's usual concentrations."""

    box: float
    flicker: float
    crowding: float
    """The excess that remains because a pair's neighbourhood never reaches its steady state."""


@lru_cache(maxsize=64)
def _returns(arena: Arena, diffusion: float, step: float, longest: float) -> NDArray:
    """At the times of `sum_over_steps`. Many pairs of a large model share it."""
    return arena.excess(diffusion * sum_over_steps(step, longest)[0])


def blind_time(encounter: Encounter, duration: float) -> float:
    """Return for how many seconds two molecules that start together must ignore each other, to meet as strangers do.

    With p(t) their density of returning and g their turnover, that is the time tau at which the integral over t > tau
    of p(t) exp(-g t) equals that over all t of exp(-g t) / V. A birth falls at a random moment of its step, so the
    tests sample those integrals without bias, and tau does not depend on the step.
    """
    return _blind_time(encounter.arena, encounter.diffusion, encounter.turnover + 1 / duration)


@lru_cache(maxsize=4096)
def _blind_time(arena: Arena, diffusion: float, turnover: float) -> float:
    longest = max(arena.sides) ** 2 / diffusion
    edges = np.geomspace(1e-6 * min(longest, 1 / turnover), 10 * longest, _BLIND_BINS + 1)
    times = np.sqrt(edges[1:] * edges[:-1])
    excess = np.diff(edges) * np.exp(-turnover * times) * arena.excess(diffusion * times) * arena.measure
    balance = np.append(np.cumsum(excess[::-1])[::-1], 0.0) + np.expm1(-turnover * edges) / turnover
    return float(np.interp(0.0, -balance, edges))


def box_terms(system: System, encounter: Encounter, step: float, duration: float) -> tuple[float, float]:
    """For each unit of rate constant, so in s/um^3: the effect of the space's size and walls, and that of crowding.

    Both come from dt x the sum over steps of (4 pi D t)^(-3/2) - (p(t) - 1/V) exp(-g t), with p the density of
    returning and g the turnover. In a periodic cube at a short step, the first is 2.837 / (4 pi D L) (Hasimoto, 1959).
    The second is what turnover adds, and tends to sqrt(g / D) / (4 pi D).
    """
    if isinstance(encounter, Sensing):
        return 0.0, 0.0
    if isinstance(encounter, Disc):
        return 0.0, _disc_crowding(encounter)
    arena, diffusion = encounter.arena, encounter.diffusion
    times, weights = sum_over_steps(step, longest := max(arena.sides) ** 2 / diffusion)
    free, radius = (4 * math.pi * diffusion * times) ** -1.5, encounter.radius(encounter.usual)
    # Returns sooner than a^2 / D are part of one encounter.
    resolved = times / (times + radius**2 / diffusion)

    def term(box: Arena, turnover: float) -> NDArray:
        return weights * (free - _returns(box, diffusion, step, longest) * np.exp(-turnover * times))

    turnover, none = encounter.turnover + 1 / duration, (False,) * 3
    periodic, cube = (
        term(Arena(arena.sides, none), turnover),
        term(Arena((arena.measure ** (1 / 3),) * 3, none), 0.0).sum(),
    )
    walls = resolved @ (term(arena, turnover) - periodic)
    box, crowding = float(min(periodic.sum(), cube) + walls), float(max(periodic.sum() - cube, 0.0))
    if arena.sites and encounter.usual:
        # The mirror images that lie within the tested sphere are a part of that site, and its radius allows for them.
        merged = 2.0 if isinstance(encounter, HalfBall) else 1.0
        if encounter.share in (0, 1) and not isinstance(encounter, HalfBall):
            merged = float(encounter.at_sites(encounter.usual * encounter.copies, step)[1].mean())
        return box + (merged - 1) * float(resolved @ (weights * free) - crowding), merged * crowding
    if not isinstance(encounter, HalfBall):
        return box, crowding
    # A surface that bends towards the ligand adds H / (8 pi D t) to its returns. One that bends away has no far image.
    surface = system.surface_of(encounter.receptor)
    assert surface is not None
    inside = surface.holds(encounter.ligand // len(system.species))
    curvature = surface.curvature(inside)
    length = min(surface.width / (1 + inside), math.sqrt(diffusion / turnover))
    bend = curvature / (4 * math.pi * diffusion) * math.log1p(length / max(radius, encounter.spread(step)))
    return box * (1 if curvature < 0 else 2) - bend, 2 * crowding


def _disc_crowding(disc: Disc) -> float:
    """A disc is solved for one pair, in a hollow much wider than itself. Third molecules enter as (k / 4 pi D)^2, and
    the disc's size as (k / 4 pi D) b^2 / (2 D t). Far beyond that, diffusion limits the constant to about 4 pi D."""
    scale = 4 * math.pi * disc.diffusion
    small = disc.usual / scale + disc.radius(disc.usual) ** 2 / (2 * disc.diffusion * disc.age)
    return small / (1 + small) / scale + disc.doubt / (disc.usual or 1.0)


@cache
def _moved_volumes(neighbour: int, dimension: int) -> NDArray:
    """ln(volume) of the m-th neighbour at unit concentration, at lag 0 and at each of the lags."""
    if neighbour > _MOST_SAMPLED:
        from scipy.special import gammainc, gammaincinv

        shares = gammainc(_MOST_SAMPLED, np.exp(_moved_volumes(_MOST_SAMPLED, dimension)))
        return np.log(gammaincinv(neighbour, shares.clip(1e-12, 1 - 1e-12)))
    random, count = np.random.default_rng(neighbour), int(neighbour + 4 * math.sqrt(neighbour) + 5)
    draws, ball = int(6000 / neighbour**0.6), 4 * math.pi / 3 if dimension == 3 else math.pi
    volumes = np.cumsum(random.standard_exponential((2, draws, count)), axis=-1)
    radii, steps = (volumes / ball) ** (1 / dimension), random.standard_normal((3, 2, draws, count))
    rows, edge = [volumes[0, :, neighbour - 1]], radii[0, :, -1:]
    for lag in _LAGS:
        x, y, z = steps * math.sqrt(2 * lag) * neighbour ** (1 / dimension)
        moved = np.sqrt((radii + x) ** 2 + y * y + z * z * (dimension - 2))
        # Those that start in the first set's ball, and those of a second set that came from outside it.
        both = np.hstack([moved[0], np.where(moved[1] > edge, radii[1], np.inf)])
        rows.append(ball * np.partition(both, neighbour - 1, axis=1)[:, neighbour - 1] ** dimension)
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


def _lost_memory(reading: Reading, total: float, dimension: int, spreads: NDArray) -> tuple[float, NDArray]:
    """E[F^2] and (1/2) E[(F(t) - F(0))^2], over E[F]^2. `spreads` is D t, in the lengths of the reading's volume."""
    form, count = reading.form, round(total * reading.volume)
    if isinstance(form, Counted):
        return 1.0, 0 * spreads
    few = form.neighbour <= count <= _FEW and dimension == 3
    logs = _moved_volumes_of_few(form.neighbour, count) if few else _moved_volumes(form.neighbour, dimension)
    if isinstance(form, Curve):
        mean, square = (float(form.mean(np.array([total]), power)[0]) for power in (1, 2))
        variance, values = (square / mean**2 - 1 if mean > 1e-100 else 0.0), form.at(logs - math.log(total))
        lost = np.mean((values[1:] - values[0]) ** 2, axis=1) / (2 * max(mean, 1e-100) ** 2)
    else:
        variance = form.variance
        lost = variance * np.mean((logs[1:] - logs[0]) ** 2, axis=1) / (2 * logs[0].var())
    lags = spreads * (total / form.neighbour) ** (2 / dimension)
    curve = np.interp(np.log(lags), np.log(_LAGS), np.minimum(lost, variance), right=variance)
    return 1 + variance, curve * np.minimum(lags / _LAGS[0], 1)


class Flicker:
    """The excess rate from a radius that changes while a pair meets, as a share of the rate.

    It is k dt x the sum over steps of (4 pi D t)^(-3/2) x E[(F(t) - F(0))^2] / (2 E[F]^2).
    """

    def __init__(self, system: System, channel: Channel, encounter: Encounter, step: float) -> None:
        diffusion = encounter.diffusion
        times, weights = sum_over_steps(step, encounter.arena.measure ** (2 / len(encounter.arena.sides)) / diffusion)
        self.channel, self.dimensions = channel, [int(system.dimensions[r.lead]) for r in channel.readings]
        if isinstance(encounter, Disc):
            renewed = np.exp(-times / (math.exp(np.euler_gamma) * encounter.age))
            self.weights = weights * encounter.arena.excess(diffusion * times).clip(0) * renewed
        elif isinstance(encounter, Sensing):
            self.weights = 0 * weights
        else:
            self.weights = weights * (4 * math.pi * diffusion * times) ** -1.5 * (1 + isinstance(encounter, HalfBall))
        centre, self.spreads = diffusion * encounter.share * (1 - encounter.share), []
        for reading, dimension in zip(channel.readings, self.dimensions, strict=True):
            denser = reading.volume * ball_share(system, channel, reading) / system.kind_volumes[reading.lead]
            mobility = system.diffusions[list(reading.kinds)].mean() + centre + 1e-300
            self.spreads.append(mobility * times * denser ** (2 / dimension))
        # No flicker exceeds that of a radius drawn anew at each step.
        self.bound = float(self.weights.sum()) * channel.bound
        usual = zip(channel.readings, self.dimensions, self.spreads, strict=True) if self.bound > _NEGLIGIBLE else ()
        self.terms = [_lost_memory(r, max(r.total, r.form.neighbour / r.volume), d, spreads) for r, d, spreads in usual]

    def share(self, constant: float, index: int | None = None, total: float = 0.0) -> float:
        """At a mean rate constant, with one reading at the concentration `total` and the others as usual."""
        terms = list(self.terms)
        if index is not None and terms:
            terms[index] = _lost_memory(
                self.channel.readings[index], total, self.dimensions[index], self.spreads[index]
            )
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
        bent = 1 + min(max(bend * (drive.top - 1), -LARGEST_CORRECTION), LARGEST_CORRECTION)
        drive = replace(drive, bend=bend, top=drive.top / bent)
    return replace(channel, constant=channel.constant * usual, readings=tuple(readings), drive=drive)
