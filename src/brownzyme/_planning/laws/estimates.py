"""How one factor of a law is estimated from the nearest molecules, and over what range of counts that holds."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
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
    denser: dict[int, float]
    """For each population, how many times its peak concentration a law must also hold at."""
    fixed: set[int]
    """The populations whose concentration cannot change, and which need no margin."""
    factors: int
    """The number of the law's factors. Their margins multiply the wasted proposals, so they share one if they can."""

    @property
    def nonuniform(self) -> bool:
        return self.forecast.nonuniform


def read(factor: Factor, populations: tuple[int, ...], setting: Setting, fewest_neighbours: int = 1) -> Estimate:
    """Return the estimate of a factor, fitted over the concentrations that the run is expected to reach."""
    forecast, volume = setting.forecast, setting.volume
    widening = WIDENING ** np.take(setting.levels, populations)
    visited = forecast.amounts[:, populations].T / volume
    fewest = visited.min(axis=1) * volume
    peaks = forecast.peaks[list(populations)]
    peaks = peaks * [setting.denser.get(population, 1.0) for population in populations]
    lows = np.floor(np.maximum(fewest - 5 * np.sqrt(fewest), 0) / _MARGIN / widening) / volume
    margin = _MARGIN if setting.nonuniform else _MARGIN ** (1 / setting.factors)
    tops = np.maximum(margin * peaks, peaks + 4 * np.sqrt(peaks)) + 10
    tops = np.where(np.isin(populations, [*setting.fixed]), np.ceil(peaks) + 1, tops) * widening / volume
    usual = np.array([forecast.mean(row, setting.rates) for row in visited])
    along = np.nan_to_num(values_of(factor.law, dict(zip(factor.names, visited, strict=True))), posinf=0.0)
    value = forecast.mean(along, setting.rates)
    floor = forecast.mean(along) / 2
    if any(setting.denser.get(population, 1.0) > 1 for population in populations):
        densest = values_of(factor.law, dict(zip(factor.names, peaks[:, None] / volume, strict=True)))
        floor = max(floor, _HOT_FLOOR * float(densest[0]))
    if factor.weights is None:
        empty = values_of(
            factor.law, dict(zip(factor.names, (1 - np.eye(len(populations))) * tops[:, None], strict=True))
        )
        # A species that the law cannot do without must stay present, in the forecast and after each widening.
        needed = ~np.isfinite(empty)
        if largest(factor, needed / volume, tops, volume) <= 5 * largest(factor, lows, tops, volume):
            lows = 0 * lows
        lows = np.maximum(lows, needed / volume)
        joint = fit_joint(factor, visited, lows, tops, floor, volume, fewest_neighbours)
        if math.isinf(joint.cap) or np.any(needed & (widening > 2 * WIDENING * fewest)):
            raise _pole(factor, None, volume)
        return Estimate(factor, populations, joint, None, lows * volume, tops * volume, joint.cap, usual, value, volume)

    weights = np.array(factor.weights)
    unbounded = np.full(len(populations), math.inf)
    single, top = float(weights.min()) / volume, float(weights @ tops)
    target = Target(factor.of_sum, single, _EXTENSION * top, floor, truncated=False)
    curve = closed_form(target) if fewest_neighbours == 1 else None
    # Where the space is non-uniform, any lower concentration may be met.
    met = max(along.max(), float(factor.of_sum(np.zeros(1))[0]) if setting.nonuniform else 0.0)
    if curve and (setting.published or curve.values.max() <= _MOST_WASTE * met):
        return Estimate(
            factor, populations, curve, target, 0 * lows, unbounded, float(curve.values.max()), usual, value, volume
        )
    seen = (float(weights @ (fewest // widening)) / volume, float(weights @ (peaks * widening)) / volume)
    wanted = (
        (0.0, top, _NONUNIFORM_EXTENSION * top)
        if setting.nonuniform
        else (float(weights @ lows), top, _EXTENSION * top)
    )
    target = _range(factor, single, wanted, seen, floor, volume)
    curve = fit(target, fewest_neighbours)
    exact = factor.of_sum(np.linspace(target.low if target.truncated else 0.0, target.top, 2000))
    few = factor.of_sum(single * np.arange(math.ceil(target.low / single) * target.truncated, curve.neighbour + 1))
    cap = float(max(curve.values.max(), exact.max(), few[np.isfinite(few)].max(initial=0.0)))
    floors = (lows if lows.any() else fewest.clip(0, 1) / volume) * volume * target.truncated
    floors = floors * min(target.low * volume / max(float(weights @ floors), 1e-300), 1.0)
    return Estimate(
        factor, populations, curve, target, floors, tops * volume * target.top / top, cap, usual, value, volume
    )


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
        f"its law has a pole or no value {where}, which the run can reach; "
        "keep the denominator above zero, for instance with a small constant"
    )
