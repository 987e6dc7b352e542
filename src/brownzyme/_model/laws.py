"""What a rate law means for whole molecules: its two directions, and its falling factorials.

Both rules look at a law's values, so they do not depend on how it is spelt.
"""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.tree import ZERO, Call, Expression, Name, Number
from brownzyme._model.geometry.shapes import Floats
from brownzyme._model.sections.equation import Side
from brownzyme._model.system import Reaction
from brownzyme._model.time_factors import is_time_factor

_Parts = tuple[Expression, Expression]
_TRACE = 1e-24  # molecules


def _probes(law: Expression, left: Side, volume: float) -> dict[str, Floats]:
    """Return concentrations at whole counts, from the fewest that can react up to far beyond any run."""
    random, fewest = np.random.default_rng(0), dict(left)
    top = math.log(max(1e12, 1e12 * volume))
    tops = random.uniform(0, top, 2048)
    return {
        name: (fewest.get(name, 0) + np.floor(np.expm1(tops * random.uniform(size=tops.size) ** 0.5))) / volume
        for name in ex.names(law)
    }


def split_net_rate(law: Expression, left: Side, volume: float) -> _Parts | None:
    """Return a forward and a backward law whose difference is `law`, or None if it is never negative."""
    if not any(_may_be_negative(node) for node in ex.walk(law)):
        return None
    probes = _probes(law, left, volume)
    forward, backward = _parts(law, probes)
    if not np.any(ex.evaluate(law, probes) < -1e-9 * ex.evaluate(forward, probes)):
        return None
    return forward, backward


def _may_be_negative(node: Expression) -> bool:
    if isinstance(node, Call):
        return node.operator in ("neg", "log", "log10", "log2", "sin", "cos", "tan", "asin", "atan")
    return isinstance(node, Number) and node.value < 0


def _parts(node: Expression, probes: dict[str, Floats]) -> _Parts:
    """Return the non-negative terms that add and those that subtract. Any other term is split by its sign."""
    if isinstance(node, Number):
        return (node, ZERO) if node.value >= 0 else (ZERO, Number(-node.value))
    if isinstance(node, Name) or not np.any(ex.evaluate(node, probes) < 0):
        return node, ZERO
    operator, operands = node.operator, node.operands
    if operator == "neg":
        return _parts(operands[0], probes)[::-1]
    if operator == "+":
        adding, subtracting = zip(*[_parts(term, probes) for term in operands], strict=True)
        return ex.call("+", *adding), ex.call("+", *subtracting)
    if operator == "*":
        a, b = _parts(operands[0], probes)
        c, d = _parts(operands[1], probes)
        if ZERO in (a, b, c, d):
            return ex.call("+", ex.product(a, c), ex.product(b, d)), ex.call("+", ex.product(a, d), ex.product(b, c))
    if operator == "/" and not np.any(ex.evaluate(operands[1], probes) < 0):
        a, b = _parts(operands[0], probes)
        return ex.call("/", a, operands[1]), ex.call("/", b, operands[1])
    return ex.call("max", node, ZERO), ex.call("max", ex.call("neg", node), ZERO)


def fill_holes(law: Expression, volume: float) -> Expression:
    """Return the law with its limit in place of 0/0, as in (1 - P / (Keq S)) S with no S.

    Other gaps stay, to be refused.
    """
    names, random = ex.names(law), np.random.default_rng(0)
    usual = {name: np.ceil(1e4 ** random.uniform(size=8)) / volume for name in names}
    names = [name for name in names if not is_time_factor(name)]
    if np.isfinite(ex.evaluate(law, usual | dict.fromkeys(names, np.zeros(1)))).all():
        return law
    scale = np.nanmax(np.abs(ex.evaluate(law, usual)), initial=0.0)
    holes = set[str]()
    gaps = set[str]()
    for absent in (*combinations(names, 1), *combinations(names[:12], 2), tuple(names)):
        if not np.isfinite(ex.evaluate(law, usual | dict.fromkeys(absent, np.zeros(8)))).all():
            near, nearer = (
                ex.evaluate(law, usual | {name: _TRACE / volume * 10 ** random.uniform(-3, 3, 8) for name in absent})
                for _ in range(2)
            )
            removable = np.isfinite(near).all() and np.allclose(near, nearer, rtol=1e-6, atol=1e-9 * scale)
            (holes if removable else gaps).update(absent if removable or not gaps.intersection(absent) else ())
    floor = Number(_TRACE / volume)
    return ex.substitute(law, {name: ex.call("max", Name(name), floor) for name in holes - gaps})


def continuous_law(law: Expression, volume: float) -> Expression:
    """Return the law for an ODE: as written, and filled only where that has no value.

    A solver may overshoot zero. A filled removal would then stop while growth went on, further below zero.
    """
    floor = Number(_TRACE / volume)
    if floor not in ex.walk(law):
        return law
    written = ex.transform(law, lambda leaf: Number(-math.inf) if leaf == floor else leaf)
    return ex.call("if", ex.call("<", ex.call("abs", written), Number(math.inf)), written, law)


def counting_law(reaction: Reaction, volume: float, volumes: Mapping[str, float] | None = None) -> Expression:
    """Return the law for whole molecules: a factor A^n becomes N (N - 1) ... (N - n + 1) / V^n where n copies react.

    `volumes` are those of the species that have their own.
    """
    factors = [reaction.law]
    for name, copies in reaction.left:
        if copies > 1 and _has_factor(reaction, name, copies, volume):
            own = (volumes or {}).get(name, volume)
            floor = ex.call("max", Name(name), Number(1 / own))
            for taken in range(1, copies):
                remaining = ex.call("max", ex.call("+", Name(name), Number(-taken / own)), ZERO)
                factors.append(ex.call("/", remaining, floor))
    return ex.product(*factors)


def _has_factor(reaction: Reaction, name: str, power: int, volume: float) -> bool:
    probes = _probes(reaction.law, reaction.left, volume)
    tiny = 10 ** -min(20, 120 / power)
    near, nearer = (np.abs(ex.evaluate(reaction.law, probes | {name: c})) for c in (tiny, tiny**1.5))
    with np.errstate(all="ignore"):
        orders = np.atleast_1d(np.log(near / nearer) / math.log(tiny**-0.5))
    orders = orders[~np.isnan(orders)]
    return orders.size > 0 and bool(orders.min() > power - 0.01)
