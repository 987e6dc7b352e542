"""Laws that follow the time or the variables.

A time-dependent factor that multiplies the whole law scales the rate that the rest of the law gives. One that cannot be
separated from the species, as K cannot in `S / (K + S)`, is put into the law each time that it is estimated.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.tree import Expression, Number
from brownzyme._model.system import Reaction, System
from brownzyme._model.time_factors import is_time_factor
from brownzyme._planning.forecast.forecast import WIDENING, Forecast, Widening
from brownzyme._planning.laws.estimates import Counted, Estimate, Setting, read
from brownzyme._planning.laws.factoring import Factor, separate, values_of
from brownzyme._planning.laws.joint import Joint, largest

_MARGIN = 1.25  # on a time-dependent factor's forecast
_HEADROOM = 2.0  # of an inseparable factor's cap over its largest value, as for any joint factor
_ROWS = 48  # An inseparable factor is bounded at so many values of its time-dependent factors,
_FITTED = 3  # and it is fitted at so many.
_ROUNDING = 1e-6  # of a rate's peak, by which the solver may take it below zero

Ranges = Mapping[str, tuple[float, float]]
Row = dict[str, Expression]


@dataclass(frozen=True)
class TimeFactor:
    """A time-dependent factor that multiplies a channel's rate, after it has been divided by `scale`."""

    name: str
    scale: float
    usual: float
    """1, or 0 if the forecast never switches it on."""
    top: float
    """The most that a pair's radius allows for. Proposals follow the time-dependent factor, so it is 1 for other
    channels."""
    bend: float = 0.0
    """A pair's corrections grow with its constant, so a time-dependent factor d counts as d / (1 + bend (d - 1))."""


def ranges_of(forecast: Forecast, widening: Widening) -> dict[str, tuple[float, float]]:
    """Return the values between which each time-dependent factor is provided for."""
    found = {}
    for index, (name, course) in enumerate(forecast.time_factors.items()):
        values = np.append(
            course[np.isfinite(course)], [x for time_factor, x in widening.reached if time_factor == index]
        )
        low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
        found[name] = low - (1 - 1 / _MARGIN) * abs(low), high + (_MARGIN - 1) * abs(high)
    return found


def rates_along(reaction: Reaction, visited: Mapping[str, NDArray], forecast: Forecast, volume: float) -> NDArray:
    """Return the law at each row of the forecast. It need be positive only at whole counts, as A (A - 1) is."""
    rates = np.nan_to_num(values_of(reaction.full_law, {**visited, **forecast.time_factors}), posinf=0.0)
    if reaction.live is not None and rates.min() < 0:
        whole = {name: np.round(course * volume) / volume for name, course in visited.items()}
        reached = np.nan_to_num(values_of(reaction.full_law, {**whole, **forecast.time_factors}), posinf=0.0)
        if (negative := np.maximum(rates, reached) < -_ROUNDING * np.abs(rates).max()).any():
            time = forecast.moment.time + forecast.times[np.argmax(negative)]
            raise ModelError(
                f"its rate turns negative at about t = {time:.4g} s; write the reverse as its own reaction"
            )
    return rates.clip(0)


def with_usual_time_factors(system: System, forecast: Forecast) -> System:
    """Return the system with each law's time-dependent factors fixed at their values halfway through its events.

    That law serves whatever needs a function of the species alone. The full one is kept as `live`.
    """
    if not system.timeline.time_factors:
        return system
    totals = forecast.amounts.reshape(forecast.times.size, -1, len(system.species)).sum(axis=1)
    visited = {name: totals[:, i] / system.room(name) for name, i in system.index.items()} | dict(forecast.time_factors)

    def frozen(reaction: Reaction) -> Reaction:
        law = reaction.full_law
        if not any(map(is_time_factor, ex.names(law))):
            return reaction
        events = np.cumsum(np.nan_to_num(values_of(law, visited), posinf=0.0).clip(0) * forecast.spans)
        row = _row(forecast, int(np.searchsorted(events, events[-1] / 2)), law)
        return replace(reaction, law=ex.substitute(law, row), live=law)

    return replace(system, reactions=tuple(map(frozen, system.reactions)))


def _row(forecast: Forecast, index: int, law: Expression) -> Row:
    return {name: Number(float(forecast.time_factors[name][index])) for name in ex.names(law) if is_time_factor(name)}


def outer_time_factor(
    reaction: Reaction, forecast: Forecast, rates: NDArray, ranges: Ranges
) -> tuple[TimeFactor | None, Expression]:
    """Return the time-dependent factor that multiplies the whole law, and the law with that factor at its scale."""
    if not (name := reaction.time_factor):
        return None, reaction.full_law
    mean = forecast.mean(np.nan_to_num(forecast.time_factors[name], posinf=0.0).clip(0), rates)
    top = max(ranges[name][1], 0.0)
    scale = mean or top or 1.0
    return TimeFactor(name, scale, float(top > 0), top / scale), ex.substitute(reaction.full_law, {name: Number(scale)})


def settings_of(law: Expression, forecast: Forecast, rates: NDArray, ranges: Ranges) -> list[Row]:
    """Return values of a law's time-dependent factors: at the middle of its events, along the forecast, and at the ends
    of their ranges."""
    events = np.cumsum(rates * forecast.spans)
    usual = _row(forecast, int(np.searchsorted(events, events[-1] / 2)), law)
    along = [_row(forecast, row, law) for row in np.linspace(0, forecast.times.size - 1, _ROWS).astype(int).tolist()]
    ends = [usual | {name: Number(end)} for name in usual for end in ranges[name]]
    ends += [{name: Number(ranges[name][side]) for name in usual} for side in (0, 1)]
    return list({tuple(row.values()): row for row in (usual, *along, *ends)}.values())


def generic(law: Expression, rows: list[Row]) -> Expression:
    """Return a law of the species alone, with all terms that time can switch on. It decides which species must meet."""
    random = np.random.default_rng(0)
    tops = {name: max(abs(float(ex.evaluate(row[name], {}))) for row in rows) or 1.0 for name in rows[0]}
    others: list[Row] = [{name: Number(top * random.uniform(0.3, 1)) for name, top in tops.items()}]
    others += [others[0] | {name: ex.ZERO} for name in tops if _is_condition(law, name)]
    return ex.call("+", *(ex.substitute(law, row) for row in others))


def _is_condition(law: Expression, name: str) -> bool:
    tests = (node.operands[0] for node in ex.walk(law) if isinstance(node, ex.Call) and node.operator == "if")
    return any(name in ex.names(test) for test in tests)


def time_dependent_estimate(
    law: Expression, rows: list[Row], visited: Mapping[str, NDArray], populations: Mapping[str, int], setting: Setting,
    well_mixed: Callable[[tuple[int, ...]], bool],
) -> Estimate:  # fmt: skip
    """Return the whole law for one set of partners as a joint factor, which also reads time-dependent factors."""
    volume, laws = setting.volume, [ex.substitute(law, row) for row in rows]
    found = [separate(one, visited, volume)[1] for one in (generic(law, rows), laws[0])]
    # If every species cancels, any one will do, and its count is read.
    read_names = sorted({name for factors in found for factor in factors for name in factor.names})
    names = tuple(read_names or [name for name in ex.names(law) if not is_time_factor(name)][:1])
    cancelled = {n: Number(1 / volume) for n in ex.names(law) if n not in names and not is_time_factor(n)}
    factors = [Factor(names, ex.substitute(one, cancelled), None) for one in laws]
    members = tuple(populations[name] for name in names)
    typical = {name: np.array([setting.forecast.mean(visited[name], setting.rates) + 1 / volume]) for name in names}
    sizes = np.nan_to_num([values_of(factor.law, typical)[0] for factor in factors], posinf=0.0)
    counted = not read_names or well_mixed(members)
    ranked = [index for index in np.argsort(-sizes).tolist() if sizes[index] > 0] or [0]
    tried = dict.fromkeys(
        [0 if sizes[0] > 0 else ranked[0], ranked[0], ranked[len(ranked) // 2]][: 1 if counted else _FITTED]
    )
    estimates = [read(factors[index], members, setting) for index in tried]
    first = estimates[0]
    lows = np.max([r.floors for r in estimates], axis=0) / volume
    tops = first.ceilings / volume
    cap = _HEADROOM * max(largest(factor, lows, tops, volume) for factor in factors)
    cap *= WIDENING ** max(0, *(setting.levels[population] - 1 for population in members))
    joints = [estimate.form for estimate in estimates if isinstance(estimate.form, Joint)]
    m = max(joint.neighbour for joint in joints)
    error = max(joint.error for joint in joints)
    form = Counted() if counted else replace(joints[0], neighbour=m, error=error, cap=cap)
    return replace(first, form=form, cap=cap, floors=lows * volume, live=ex.substitute(law, cancelled))
