"""How one factor of a law is estimated from the nearest molecules, and over what range of counts that holds."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.tree import Expression
from brownzyme._planning.forecast.forecast import WIDENING, Forecast
from brownzyme._planning.laws.factoring import Factor, values_of
from brownzyme._planning.laws.fit import Curve, Target, closed_form, fit
from brownzyme._planning.laws.joint import Joint, fit_joint, largest

_MARGIN = 3.0  # on the forecast's counts
_EXTENSION, _NONUNIFORM_EXTENSION = 30.0, 3000.0  # further, while the law stays bounded and so wastes no proposals
_MOST_WASTE = 40.0  # of max F over the usual g, up to which a closed form is used
_HOT_FLOOR = 0.1  # of the law where it is densest. A closer fit of its tail would take far more neighbours
_TAME = 10.0  # how far a law may rise below the counts that the run needs, before the range is cut there


@dataclass(frozen=True)
class Counted:
    """No neighbour is read: the law is evaluated at the compartment's counts."""

    neighbour: int = 0
    error: float = 0.0
    variance: float = 0.0


@dataclass(frozen=True)
class Estimate:
    """The local estimate of one factor of a rate law."""

    factor: Factor
    populations: tuple[int, ...]
    form: Curve | Joint | Counted
    """The function of the neighbours' distances whose mean is the factor."""
    target: Target | None
    floors: NDArray
    """The counts of each population between which the form holds."""
    ceilings: NDArray
    cap: float
    """The largest value that it can have."""
    usual: NDArray
    """Each species' concentration, averaged over the reaction's events."""
    value: float
    """The factor, averaged likewise."""
    volume: float
    """The volume of its channel. Each of its concentrations is a count divided by this."""
    live: Expression | None = None
    """The factor as a formula of time-dependent factors too, if it has any. `factor` has them at their usual values."""

    @property
    def lead(self) -> int:
        """Return the population whose neighbours set its resolution: the largest part of a sum, or else the
        scarcest."""
        weights = self.factor.weights
        return self.populations[int(np.argmax(weights * self.usual) if weights else np.argmin(self.usual))]

    @property
    def total(self) -> float:
        return float(np.dot(self.factor.weights or np.ones(len(self.populations)), self.usual))

    @property
    def variance(self) -> float:
        """Return the variance of (the estimate / its mean), at the usual concentrations."""
        if not isinstance(self.form, Curve):
            return self.form.variance
        assert self.target is not None
        at = np.array([max(self.total, self.target.low * self.form.neighbour)])
        mean = float(self.form.mean(at)[0])
        return max(float(self.form.mean(at, 2)[0]) - mean**2, 0.0) / max(mean, self.target.floor, 1e-150) ** 2


@dataclass(frozen=True)
class Setting:
    """All that an estimate depends on, besides its factor."""

    forecast: Forecast
    rates: NDArray
    volume: float
    levels: tuple[int, ...]
    published: bool
    nonuniform: bool
    """Whether the concentrations that it reads may vary within the compartment."""
    denser: dict[int, float]
    """For each population, how many times its peak concentration a law must also hold at."""
    fixed: set[int]
    """The populations whose concentration cannot change, and which need no margin."""
    factors: int
    """The number of the law's factors. Their margins multiply the wasted proposals, so they share one if they can."""
    curves: dict[Hashable, Curve] = field(default_factory=dict)
    """The fits that the model's laws have needed so far, so that equal laws over equal ranges are fitted once."""


def read(factor: Factor, populations: tuple[int, ...], setting: Setting, fewest_neighbours: int = 1) -> Estimate:
    """Return the estimate of a factor, fitted over the concentrations that the run is expected to reach."""
    expected = _Expected(factor, populations, setting)
    if factor.weights is None:
        return _joint_estimate(expected, fewest_neighbours)
    closed = _closed_estimate(expected) if fewest_neighbours == 1 else None
    return closed or _fitted_estimate(expected, fewest_neighbours)


class _Expected:
    """The concentrations at which a factor is expected to be read.

    Each array has an entry or a row for each species.
    """

    def __init__(self, factor: Factor, populations: tuple[int, ...], setting: Setting) -> None:
        forecast, volume = setting.forecast, setting.volume
        self.factor, self.populations, self.setting = factor, populations, setting
        self.widening = WIDENING ** np.take(setting.levels, populations)
        self.visited = forecast.amounts[:, populations].T / volume
        self.along = np.nan_to_num(self.at(self.visited), posinf=0.0)
        """The factor at each row of the forecast."""

        denser = [setting.denser.get(population, 1.0) for population in populations]
        self.fewest = self.visited.min(axis=1) * volume
        self.peaks = forecast.peaks[list(populations)] * denser
        """The smallest and the largest counts."""

        margin = _MARGIN if setting.nonuniform else _MARGIN ** (1 / setting.factors)
        most = np.maximum(margin * self.peaks, self.peaks + 4 * np.sqrt(self.peaks)) + 10
        most = np.where(np.isin(populations, [*setting.fixed]), np.ceil(self.peaks) + 1, most)
        self.lows = np.floor(np.maximum(self.fewest - 5 * np.sqrt(self.fewest), 0) / _MARGIN / self.widening) / volume
        self.tops = most * self.widening / volume
        """The concentrations between which the estimate must hold."""

        self.floor = forecast.mean(self.along) / 2
        """Where the factor is smaller than this, an error is judged against this."""
        if max(denser) > 1:
            self.floor = max(self.floor, _HOT_FLOOR * float(self.at(self.peaks[:, None] / volume)[0]))

    def at(self, concentrations: NDArray) -> NDArray:
        return values_of(self.factor.law, dict(zip(self.factor.names, concentrations, strict=True)))

    def estimate(
        self, form: Curve | Joint, target: Target | None, floors: NDArray, ceilings: NDArray, cap: float
    ) -> Estimate:
        forecast, rates = self.setting.forecast, self.setting.rates
        usual = np.array([forecast.mean(row, rates) for row in self.visited])
        value = forecast.mean(self.along, rates)
        return Estimate(
            self.factor, self.populations, form, target, floors, ceilings, cap, usual, value, self.setting.volume
        )


def _joint_estimate(expected: _Expected, fewest_neighbours: int) -> Estimate:
    """Return the estimate of a factor that reads several species, each from its own neighbours."""
    factor, volume, lows, tops = expected.factor, expected.setting.volume, expected.lows, expected.tops
    # A species that the law cannot do without must stay present, in the forecast and after each widening.
    is_needed = ~np.isfinite(expected.at((1 - np.eye(tops.size)) * tops[:, None]))
    if largest(factor, is_needed / volume, tops, volume) <= 5 * largest(factor, lows, tops, volume):
        lows = np.zeros_like(lows)
    lows = np.maximum(lows, is_needed / volume)
    joint = fit_joint(factor, expected.visited, lows, tops, expected.floor, volume, fewest_neighbours)
    if math.isinf(joint.cap) or np.any(is_needed & (expected.widening > 2 * WIDENING * expected.fewest)):
        raise _pole(factor, None, volume)
    return expected.estimate(joint, None, lows * volume, tops * volume, joint.cap)


def _closed_estimate(expected: _Expected) -> Estimate | None:
    """Return the exact estimate of a saturating factor, if it is one and that wastes few proposals."""
    factor, setting = expected.factor, expected.setting
    weights = np.array(factor.weights)
    single = float(weights.min()) / setting.volume
    target = Target(factor.of_sum, single, _EXTENSION * float(weights @ expected.tops), expected.floor, truncated=False)
    if not (curve := closed_form(target)):
        return None
    # Where the space is non-uniform, any lower concentration may be met.
    largest_met = max(expected.along.max(), float(factor.of_sum(np.zeros(1))[0]) if setting.nonuniform else 0.0)
    cap = float(curve.values.max())
    if not (setting.published or cap <= _MOST_WASTE * largest_met):
        return None
    return expected.estimate(curve, target, np.zeros(weights.size), np.full(weights.size, math.inf), cap)


def _fitted_estimate(expected: _Expected, fewest_neighbours: int) -> Estimate:
    """Return a fitted estimate of a factor that depends on one weighted sum of concentrations."""
    factor, volume, lows = expected.factor, expected.setting.volume, expected.lows
    weights = np.array(factor.weights)
    single = float(weights.min()) / volume
    top = float(weights @ expected.tops)
    lowest_seen = float(weights @ (expected.fewest // expected.widening)) / volume
    highest_seen = float(weights @ (expected.peaks * expected.widening)) / volume
    if expected.setting.nonuniform:
        wanted = 0.0, top, _NONUNIFORM_EXTENSION * top
    else:
        wanted = float(weights @ lows), top, _EXTENSION * top
    target = _range(factor, single, wanted, (lowest_seen, highest_seen), expected.floor, volume)
    law = ex.substitute(factor.law, {name: ex.Name(f"c{index}") for index, name in enumerate(factor.names)})
    key = law, f"{target.low:.9g} {target.top:.9g} {target.floor:.9g}", target.truncated, fewest_neighbours
    curves = expected.setting.curves
    curve = curves[key] = curves.get(key) or fit(target, fewest_neighbours)

    # With fewer molecules than neighbours the law itself is evaluated, so the cap must hold that too.
    lowest = target.low if target.truncated else 0.0
    exact = factor.of_sum(np.linspace(lowest, target.top, 2000))
    few = factor.of_sum(single * np.arange(math.ceil(lowest / single), curve.neighbour + 1))
    cap = float(max(curve.values.max(), exact.max(), few[np.isfinite(few)].max(initial=0.0)))
    floors = (lows if lows.any() else expected.fewest.clip(0, 1) / volume) * volume * target.truncated
    floors = floors * min(target.low * volume / max(float(weights @ floors), 1e-300), 1.0)
    return expected.estimate(curve, target, floors, expected.tops * volume * target.top / top, cap)


def _range(
    factor: Factor, single: float, wanted: tuple[float, ...], seen: tuple[float, float], floor: float, volume: float
) -> Target:
    """Return the range to fit, which goes well past the concentrations `seen` unless the law soars there."""
    low, top, farthest = wanted
    c = np.unique(np.concatenate([[0.0, *seen], np.geomspace(single, farthest, 3000)]))
    c = c[(c == 0) | (c >= single)]
    g = factor.of_sum(c)
    g = np.where(np.isfinite(g) & (g > -1e-9), np.maximum(g, 0), np.inf)
    first = max(int(np.searchsorted(c, seen[0], side="right")) - 1, 0)
    last = min(max(int(np.searchsorted(c, seen[1])), first + 1), c.size - 1)
    worst = first + int(np.argmax(g[first : last + 1]))
    if math.isinf(g[worst]) or _has_pole(factor, c, worst):
        raise _pole(factor, float(c[worst]), volume)
    # A steep law would waste proposals on the whole margin, so it keeps only room for the counts' noise.
    noise = seen[1] + 3 * math.sqrt(seen[1] * single) + 3 * single
    tame = (g <= 30 * g[worst]) | (c <= noise)
    end = last
    while end + 1 < c.size and math.isfinite(g[end + 1]) and c[end + 1] <= top and (tame[end + 1] or not g[worst]):
        end += 1
    summit = last + int(np.argmax(g[last : end + 1]))
    if (end + 1 < c.size and math.isinf(g[end + 1])) or _has_pole(factor, c, summit):
        end = last + int(np.argmax(np.append(g[last : summit + 1], np.inf) > 5 * g[worst])) - 1
        end = max(end, last)
    else:
        most = 1.5 * g[first : end + 1].max()
        end += int(np.argmax(np.append(g[end:], np.inf) > most)) - 1
    start, most = first, _TAME * g[first : end + 1].max()
    while start > 0 and math.isfinite(g[start - 1]) and (g[start - 1] <= most or c[start] > low):
        start -= 1
    peak = float(g[start : end + 1].max())
    floor = float(np.clip(floor, 1e-3 * peak, 0.3 * peak))
    return Target(factor.of_sum, max(float(c[start]), single), float(c[end]), floor, truncated=start > 0)


def _has_pole(factor: Factor, c: NDArray, index: int) -> bool:
    """Return whether a largest value on the grid keeps growing as we look closer."""
    if not 1 < index < c.size - 1:
        return False
    near, heights = c[index - 1 : index + 2], []
    for _ in range(4):
        near = np.linspace(near[0], near[-1], 101)
        values = np.abs(factor.of_sum(near))
        best = int(np.argmax(np.nan_to_num(values, nan=0.0)))
        heights.append(values[best])
        near = near[max(best - 1, 0) : best + 2]
    return bool(heights[-1] > 100 * heights[0] or math.isinf(heights[-1]))


def _pole(factor: Factor, total: float | None, volume: float) -> ModelError:
    names = " and ".join(factor.names)
    where = (
        f"at about {total * volume:.4g} molecules of {names}" if total is not None else f"for some counts of {names}"
    )
    return ModelError(
        f"its rate law is infinite or undefined {where}, which the run can reach; "
        "keep the denominator above zero, for instance with a small constant"
    )
