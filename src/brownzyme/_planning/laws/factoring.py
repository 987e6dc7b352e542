"""Writes a law as (at most two contact reactants) x (a constant) x (factors over separate species).

Every decision rests on the law's values, so laws that are algebraically equal are factored alike.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.tree import Expression, Name, Number
from brownzyme._model.laws import counting_law
from brownzyme._model.system import Reaction

Values = Mapping[str, NDArray]
_PROBES = 96  # of each sort
_DENSE = 2048  # points in a closer check
_ROUNDING = 1e-7
_MOST_WASTE = 50
"""With more proposals than this for each event, a saturated reactant is found as a neighbour and not as a partner."""
_MOST_NONUNIFORM_WASTE, _WIDEST = 500, 0.05
"""In a non-uniform space, the nearest molecule may be far away. So a saturated reactant stays a single partner, whose
proposals the step bounds. It stays in a pair up to this waste, as long as the radius is within this share of the
space."""


class _Candidate(NamedTuple):
    """One copy of a species that could be a partner. Those that sort first are preferred."""

    survives: bool
    copy: int
    is_nonlinear: bool
    is_only_a_modifier: bool
    name: str
    saturates: bool


@dataclass(frozen=True)
class Factor:
    """A function of some species, with the value 1 at a reference point."""

    names: tuple[str, ...]
    law: Expression
    weights: tuple[float, ...] | None
    """If it depends only on one weighted sum of the species, the weights. The first is 1."""

    def of_sum(self, total: NDArray) -> NDArray:
        values = dict.fromkeys(self.names, 0.0) | {self.names[0]: total}
        return np.broadcast_to(ex.evaluate(self.law, values), np.shape(total))


@dataclass(frozen=True)
class Cast:
    """What the choice of partners must know about the species of a reaction."""

    diffusion: Mapping[str, float]
    volumes: Mapping[str, float]
    """The volume or the area of each. In the law, each count is divided by the one `volume`."""
    volume: float
    flat: Collection[str]
    """The species that live in two dimensions."""
    free: Collection[str]
    """The species that come to the reaction's surface from a volume."""
    localised: Sequence[str] = ()
    """The species that may be concentrated in one place. A mean over neighbours would blur the first of them most."""

    def per_own_volumes(self, partners: Sequence[str]) -> float:
        """Return the factor that turns a constant of the law into that for these partners' own concentrations."""
        return math.prod(self.volumes[name] / self.volume for name in partners)

    def constant_at(self, partners: Sequence[str], share: float) -> float:
        """Return the law's constant at which these partners' radius is this share of the space's width."""
        diffusion = sum(self.diffusion[name] for name in partners)
        if all(name in self.flat for name in partners):
            return 2 * math.pi * diffusion / math.log(1 / share) / self.per_own_volumes(partners)
        volume = max(self.volumes[name] for name in partners if name not in self.flat)
        return share * volume ** (1 / 3) * 4 * math.pi * diffusion / self.per_own_volumes(partners)


def values_of(law: Expression, values: Values) -> NDArray:
    """Return the law at each point, even if it is constant."""
    return np.broadcast_to(ex.evaluate(law, values), np.broadcast_shapes(*map(np.shape, values.values())))


def per_partner(law: Expression, name: str, volume: float) -> Expression:
    """Return the rate for each molecule of `name`, in terms of the concentration of the others."""
    with_itself = ex.call("+", Name(name), Number(1 / volume))
    return ex.call("/", ex.substitute(law, {name: with_itself}), with_itself)


def probes(names: Sequence[str], visited: Values, volume: float, seed: int) -> dict[str, NDArray]:
    """Return points near the run's concentrations, then far from them, then with some species absent or nearly so.

    One molecule may be enough to saturate a law, which then depends on its species only at zero.
    """
    random, points = np.random.default_rng(seed), {}
    for name in names:
        near = random.choice(visited[name], _PROBES) + 1 / volume
        far = np.exp(random.uniform(-math.log(volume), math.log(1e6 * near.max()), _PROBES))
        points[name] = np.concatenate([near * np.exp(random.uniform(-0.3, 0.3, _PROBES)), far])
    # How many are absent varies, from one in many to nearly all.
    absent = random.uniform(size=_PROBES) ** 2
    for name, values in points.items():
        few = random.choice([0, 0, 0, 1, 2], _PROBES) / volume
        points[name] = np.append(values, np.where(random.uniform(size=_PROBES) < absent, few, values[:_PROBES]))
    return points


def _order(law: Expression, name: str, points: Values, at: float, if_zero: float) -> float:
    """Return the least power with which the law grows in `name` near a concentration."""
    with np.errstate(all="ignore"):
        low, high = (np.abs(values_of(law, {**points, name: np.full(1, c)})) for c in (at, 2 * at))
        orders = np.log2(high / low)
    return if_zero if np.isnan(orders).all() else float(np.nanmin(orders))


def _vanishes(law: Expression, name: str, points: Values, volume: float) -> bool:
    """Return whether the law is zero without a species, whatever the others are."""
    without, with_one = (np.abs(values_of(law, {**points, name: np.full(1, c)})) for c in (0.0, 1 / volume))
    return not np.any(without > _ROUNDING * with_one + 1e-200)


def mass_action(law: Expression) -> float | None:
    """Return the constant of a law that is written as a product of numbers and of different species.

    It needs no probes.
    """
    nodes = list(ex.walk(law))
    if any(isinstance(node, ex.Call) and node.operator != "*" for node in nodes):
        return None
    names = [node.name for node in nodes if isinstance(node, Name)]
    constant = float(ex.evaluate(law, dict.fromkeys(names, 1.0)))
    return constant if len(set(names)) == len(names) and 0 < constant < math.inf else None


def choose_partners(
    reaction: Reaction, visited: Values, spans: NDArray, volume: float, cast: Cast, nonuniform: bool
) -> list[tuple[str, bool]]:
    """Return the species that must meet, each with whether it is consumed.

    A consumed reactant qualifies if the law vanishes without it. Any other must also not saturate. Two that both
    survive are taken only in a non-uniform space, and if the law is proportional to the second. At a surface only one
    can come from the volume, and it cannot be the only partner unless it is consumed. Where there is a choice,
    localised species go first.
    """
    law = reaction.law
    left = dict(reaction.left)
    names = ex.names(reaction.law)
    if reaction.place.point is not None or not names:
        return []
    plain = [_Candidate(name not in reaction.lost, 1, False, name not in left, name, False) for name in names]
    candidates = plain if mass_action(law) else _candidates(reaction, visited, volume)
    candidates.sort(key=lambda one: (one.survives, one.survives and one.name in cast.free, one))
    choose = partial(_first_that_can_meet, reaction, visited, spans, volume, cast, nonuniform)
    usual = choose(candidates)
    order = list(dict.fromkeys(one.name for one in candidates))
    left_out = [name for name in cast.localised if name in order and name not in dict(usual)]
    if not left_out or (len(usual) == 2 and not any(cast.diffusion[name] for name, _ in usual)):
        return usual

    def is_possible(partners: list[tuple[str, bool]]) -> bool:
        met = [name for name, _ in partners]
        if len(met) < 2:
            return bool(met) and len(usual) == 1 and not usual[0][1]
        moves = any(cast.diffusion[name] for name in met)
        return moves and _waste(law, met, visited, spans, volume)[1] < cast.constant_at(met, _WIDEST)

    subsets = [*combinations(order, 2), *combinations(order, 1)]
    others = [
        choose([one for one in candidates if one.name in subset]) for subset in subsets if set(subset) & set(left_out)
    ]
    return max([usual, *filter(is_possible, others)], key=lambda one: [name in dict(one) for name in cast.localised])


def _first_that_can_meet(
    reaction: Reaction,
    visited: Values,
    spans: NDArray,
    volume: float,
    cast: Cast,
    nonuniform: bool,
    candidates: list[_Candidate],
) -> list[tuple[str, bool]]:
    law, left, diffusion = reaction.law, dict(reaction.left), cast.diffusion
    chosen: list[tuple[str, bool]] = []
    stranded: list[tuple[str, bool]] = []
    for kept, copy, nonlinear, _, name, saturates in candidates:
        met = [other for other, _ in chosen] + [name]
        if len(met) > 2 or met.count(name) != copy:
            continue
        if chosen and not chosen[0][1]:
            linear = nonuniform and copy == 1 and not nonlinear and any(diffusion[other] for other in met)
            if not linear or _waste(law, met, visited, spans, volume)[1] > cast.constant_at(met, _WIDEST):
                continue
        if name in cast.free and (met[0] in cast.free if chosen else kept):
            continue
        if name in cast.free and not diffusion[name]:
            continue
        if saturates and not (nonuniform and len(met) == 1):
            waste, most = _waste(law, met, visited, spans, volume)
            small = most < cast.constant_at(met, _WIDEST)
            if waste > (_MOST_NONUNIFORM_WASTE if nonuniform and small else _MOST_WASTE):
                continue
        if len(met) == 1 or any(diffusion[other] for other in met):
            chosen.append((name, not kept))
        elif left.get(name, 0) >= copy:
            stranded.append((name, not kept))
    # Two immobile reactants are returned to be refused. An immobile modifier is read as a neighbour.
    return (chosen + stranded)[:2]


def _candidates(reaction: Reaction, visited: Values, volume: float) -> list[_Candidate]:
    """Return each copy of a species that could be a partner."""
    law, left = reaction.law, dict(reaction.left)
    anywhere = probes(ex.names(law), visited, volume, 0)
    points = {name: values[:_PROBES] for name, values in anywhere.items()}
    counted, candidates = counting_law(reaction, volume), []
    for name in anywhere:
        scale = visited[name].max() + 1 / volume
        growth = _order(law, name, points, 1e9 * scale, 0.0)
        consumed = reaction.lost.get(name, 0)
        # A second copy qualifies only if a lone molecule does not react.
        for copy, remaining in enumerate((law, per_partner(counted, name, volume)), start=1):
            if (onset := _order(remaining, name, points, 1e-4 / volume, math.inf)) < 0.99:
                break
            if copy > left.get(name, 0) and not _vanishes(remaining, name, anywhere, volume):
                break
            if growth > copy - 0.01 or copy <= consumed:
                exact = abs(onset - 1) + abs(growth - copy) < 0.02
                saturates = growth < copy - 0.01
                candidates.append(_Candidate(copy > consumed, copy, not exact, name not in left, name, saturates))
    return candidates


def _waste(law: Expression, partners: list[str], visited: Values, spans: NDArray, volume: float) -> tuple[float, float]:
    """Return how many times the rate constant of these partners is usually below its largest value, and that value."""
    rows = {name: column + 1 / volume for name, column in visited.items()}
    ladders = rows | {name: np.geomspace(1 / volume, rows[name], 12) for name in partners}
    with np.errstate(all="ignore"):
        each = np.nan_to_num(values_of(law, ladders) / math.prod(ladders[name] for name in partners), posinf=0.0)
    weights = spans * math.prod(rows[name] for name in partners)
    return float(weights @ each.max(axis=0)) / max(float(weights @ each[-1]), 1e-300), float(each.max())


def _differ(first: NDArray, second: NDArray, tolerance: float = _ROUNDING) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.any(np.abs(first - second) > tolerance * (np.abs(first) + np.abs(second)) + 1e-200))


def _matters(law: Expression, name: str, points: Values, volume: float) -> bool:
    """Return whether a species that seems to cancel has an effect after all, within a narrow range of counts."""
    ladder = np.append(np.arange(64) / volume, np.geomspace(64 / volume, points[name].max(), _DENSE - 64))
    base = {other: np.resize(values[:_PROBES], _DENSE) for other, values in points.items()}
    return _differ(values_of(law, base | {name: ladder}), values_of(law, base))


def is_proportional(law: Expression, name: str, visited: Values, volume: float) -> bool:
    """Return whether the law is a species times something that does not depend on it.

    `visited` may hold time-dependent factors.
    """
    if mass_action(law):
        return name in ex.names(law)
    sizes = {other: np.abs(np.nan_to_num(course, posinf=0.0, neginf=0.0)) for other, course in visited.items()}
    tables = probes(list(sizes), sizes, volume, 4), _within_reach(list(sizes), sizes, volume), visited
    points = {other: np.concatenate([table[other] for table in tables]) for other in sizes}
    with np.errstate(all="ignore"):
        whole = values_of(law, points)
        each = points[name] * values_of(law, points | {name: np.ones(1)})
    return not _differ(whole, each) and not np.any(np.isfinite(whole) & ~np.isfinite(each) & (points[name] > 0))


def separate(law: Expression, visited: Values, volume: float) -> tuple[float, list[Factor]]:
    """Return a constant and factors whose product is the law."""
    names = ex.names(law)
    if not names:
        return float(ex.evaluate(law, {})), []
    here = probes(names, visited, volume, 1)
    there = probes(names, visited, volume, 2)
    base = values_of(law, here)
    usable = np.flatnonzero(np.isfinite(base) & (base > 0))
    if not usable.size:
        return (0.0, [Factor(tuple(names), law, None)]) if np.isfinite(base).any() else (math.nan, [])
    reference = {name: Number(float(here[name][usable[0]])) for name in names}
    constant = float(base[usable[0]])
    moved = {name: values_of(law, here | {name: there[name]}) / constant for name in names}
    groups = {
        name: {name} for name in names if _differ(moved[name], base / constant) or _matters(law, name, here, volume)
    }
    for first, second in combinations(list(groups), 2):
        if second not in groups[first]:
            both = values_of(law, here | {first: there[first], second: there[second]}) / constant
            with np.errstate(all="ignore"):
                if _differ(both * base / constant, moved[first] * moved[second]):
                    joined = groups[first] | groups[second]
                    groups |= dict.fromkeys(joined, joined)
    factors = []
    for group in sorted({tuple(sorted(group)) for group in groups.values()}):
        others = {name: value for name, value in reference.items() if name not in group}
        part = ex.call("/", ex.substitute(law, others), Number(constant))
        factors.append(Factor(group, part, _sum_weights(part, {name: here[name] for name in group})))
    if not _reproduce(factors, constant, law, _within_reach(names, visited, volume)):
        return constant, [Factor(tuple(names), ex.call("/", law, Number(constant)), None)]
    return constant, factors


def _within_reach(names: Sequence[str], visited: Values, volume: float) -> Values:
    """Return whole counts along the forecast, and scattered from none up to three times its peaks."""
    random, points = np.random.default_rng(3), {}
    for name in names:
        scattered = random.uniform(size=_DENSE) ** 3 * (3 * visited[name].max() * volume + 6)
        points[name] = np.round(np.append(visited[name] * volume, scattered)) / volume
    return points


def _reproduce(factors: list[Factor], constant: float, law: Expression, points: Values) -> bool:
    """Return whether the factors give the law.

    The few probes can miss a tie between species in a corner of their range.
    """
    wanted, found = values_of(law, points), np.full(1, constant)
    with np.errstate(all="ignore"):
        for factor in factors:
            total = np.dot(factor.weights, [points[name] for name in factor.names]) if factor.weights else None
            found = found * (values_of(factor.law, points) if total is None else factor.of_sum(total))
        scale = np.abs(wanted[np.isfinite(wanted)]).max(initial=constant)
        return not np.any(np.abs(found - wanted) > 1e-4 * np.abs(wanted) + 1e-9 * scale)


def _sum_weights(law: Expression, points: Values) -> tuple[float, ...] | None:
    first, *rest = points
    if not rest:
        return (1.0,)
    with np.errstate(all="ignore"):
        base = values_of(law, points)
        slopes = np.array(
            [
                (values_of(law, {**points, name: x * 1.00001}) - values_of(law, {**points, name: x * 0.99999})) / base
                for name, x in points.items()
            ]
        )
        # The point at which rounding hurts least.
        best = int(np.argmax(np.nan_to_num(np.minimum(np.abs(slopes).min(axis=0), 1e-5), posinf=0.0)))
        gradient = slopes[:, best] / [x[best] for x in points.values()]
        weights = gradient / gradient[0]
    if not np.all(np.isfinite(weights) & (weights > 0)):
        return None
    total = weights @ np.array(list(points.values()))
    merged = values_of(law, {first: total} | dict.fromkeys(rest, np.zeros(1)))
    same = not _differ(merged, base, 1e-5) and np.array_equal(np.isfinite(merged), np.isfinite(base))
    return tuple(weights.tolist()) if same else None
