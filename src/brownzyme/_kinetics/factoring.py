"""Writes a law as (at most two contact reactants) x (a constant) x (factors over separate species).

Every decision rests on the law's values, so laws that are algebraically equal are factored alike.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from brownzyme._model import expression as ex
from brownzyme._model.expression import Expression, Name, Number
from brownzyme._model.system import Reaction

Values = Mapping[str, NDArray]
_PROBES = 192
_ROUNDING = 1e-9
_MOST_WASTE = 50
"""Proposals for each event, beyond which a saturated reactant is found as a neighbour and not as a contact."""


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


def values_of(law: Expression, values: Values) -> NDArray:
    """The law at each point, even if it is constant."""
    return np.broadcast_to(ex.evaluate(law, values), np.broadcast_shapes(*map(np.shape, values.values())))


def per_contact(law: Expression, name: str, volume: float) -> Expression:
    """The rate for each molecule of `name`, in terms of the concentration of the others."""
    with_itself = ex.call("+", Name(name), Number(1 / volume))
    return ex.call("/", ex.substitute(law, {name: with_itself}), with_itself)


def probes(names: Sequence[str], visited: Values, volume: float, seed: int) -> dict[str, NDArray]:
    """Points near the run's concentrations first, and then far from them."""
    random, points = np.random.default_rng(seed), {}
    for name in names:
        near = random.choice(visited[name], _PROBES // 2) + 1 / volume
        far = np.exp(random.uniform(-math.log(volume), math.log(1e6 * near.max()), _PROBES // 2))
        points[name] = np.concatenate([near * np.exp(random.uniform(-0.3, 0.3, near.size)), far])
    return points


def _order(law: Expression, name: str, points: Values, at: float) -> float:
    """The least power with which the law grows in `name` near a concentration."""
    with np.errstate(all="ignore"):
        low, high = (np.abs(values_of(law, {**points, name: np.full(_PROBES, c)})) for c in (at, 2 * at))
        orders = np.log2(high / low)
    return float(orders[~np.isnan(orders)].min(initial=math.inf))


def choose_contacts(
    reaction: Reaction, visited: Values, spans: NDArray, volume: float, diffusion: Mapping[str, float]
) -> list[tuple[str, bool]]:
    """The species that must meet, each with whether it is consumed.

    A consumed reactant qualifies if the law vanishes with it. Any other must also not saturate. Two are taken only
    if one is consumed, since a pair that survives its reaction would react again at every step.
    """
    law, left = reaction.law, dict(reaction.left)
    names = ex.names(law)
    if reaction.place.point is not None or not names:
        return []
    points, candidates = probes(names, visited, volume, 0), []
    for name in names:
        scale = visited[name].max() + 1 / volume
        onset, growth = _order(law, name, points, 1e-12 / volume), _order(law, name, points, 1e9 * scale)
        consumed = max(-reaction.change.get(name, 0), 0)
        for copy in (1, 2):
            if onset < copy - 0.01:
                break
            if growth > copy - 0.01 or (copy <= consumed and not _saturated(law, name, copy, visited, spans, volume)):
                exact = abs(onset - copy) + abs(growth - copy) < 0.02
                candidates.append((copy > consumed, copy, not exact, name not in left, name))
    order = [(name, not kept) for kept, *_, name in sorted(candidates)]
    if not order or not order[0][1]:
        return order[:1]
    first = order[0][0]
    partners = [entry for entry in order[1:] if diffusion[first] or diffusion[entry[0]]]
    # Two immobile reactants are returned to be refused. An immobile modifier is read as a neighbour.
    return order[:1] + (partners or [entry for entry in order[1:] if left.get(entry[0], 0) > (entry[0] == first)])[:1]


def _saturated(law: Expression, name: str, power: int, visited: Values, spans: NDArray, volume: float) -> bool:
    """Whether the rate for each molecule is usually far below the most that it can be."""
    rows = {other: column + 1 / volume for other, column in visited.items()}
    ladder = np.geomspace(1 / volume, rows[name], 12)
    with np.errstate(all="ignore"):
        each = np.nan_to_num(values_of(law, rows | {name: ladder}) / ladder**power, posinf=0.0)
    weights = spans * rows[name] ** power
    return bool(weights @ each.max(axis=0) > _MOST_WASTE * (weights @ each[-1]))


def _differ(first: NDArray, second: NDArray, tolerance: float = _ROUNDING) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.any(np.abs(first - second) > tolerance * (np.abs(first) + np.abs(second)) + 1e-200))


def separate(law: Expression, visited: Values, volume: float) -> tuple[float, list[Factor]]:
    """A constant and factors whose product is the law."""
    names = ex.names(law)
    if not names:
        return float(ex.evaluate(law, {})), []
    here, there = probes(names, visited, volume, 1), probes(names, visited, volume, 2)
    base = values_of(law, here)
    usable = np.flatnonzero(np.isfinite(base) & (base > 0))
    if not usable.size:
        return (0.0, [Factor(tuple(names), law, None)]) if np.isfinite(base).any() else (math.nan, [])
    reference, constant = {name: Number(float(here[name][usable[0]])) for name in names}, float(base[usable[0]])
    moved = {name: values_of(law, here | {name: there[name]}) / constant for name in names}
    groups = {name: {name} for name in names if _differ(moved[name], base / constant)}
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
    return constant, factors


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
    total = sum(weight * x for weight, x in zip(weights, points.values(), strict=True))
    merged = values_of(law, {first: total} | dict.fromkeys(rest, np.zeros(1)))
    same = not _differ(merged, base, 1e-5) and np.array_equal(np.isfinite(merged), np.isfinite(base))
    return tuple(weights.tolist()) if same else None
