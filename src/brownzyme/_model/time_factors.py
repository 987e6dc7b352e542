"""Names the parts of a law that follow the time or the variables. To all that reads a law, such a factor is a number.

A time-dependent factor is taken to be at least zero, as a concentration is. A part that may be negative becomes two of
them.
"""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.tree import CLOCK, ONE, ZERO, Call, Expression, Name

_PROBES = 4096
_ROUNDING = 1e-12  # of a part's usual size, by which it may dip below zero


def is_time_factor(name: str) -> bool:
    return name.startswith("<drive ")


class TimeFactors:
    def __init__(self, starts: Mapping[str, float], signed: Collection[str]) -> None:
        """Take the variables' starting values, and the names of those that are known to become negative."""
        random, self._names = np.random.default_rng(0), dict[Expression, str]()
        self._probes = {CLOCK: 10 ** random.uniform(-6, 8, _PROBES)}
        for name, start in starts.items():
            signs = random.choice([-1, 1], _PROBES) if start < 0 or name in signed else 1
            self._probes[name] = signs * (abs(start) or 1.0) * 10 ** random.uniform(-3, 3, _PROBES)

    def _name(self, formula: Expression) -> Name:
        return Name(self._names.setdefault(formula, f"<drive {len(self._names)}>"))

    def named(self, node: Expression) -> Expression:
        """Return the law with a name in place of each time-dependent factor."""
        read = ex.names(node)
        if self._probes.keys().isdisjoint(read):
            return node
        if isinstance(node, Call) and not all(name in self._probes for name in read):
            return ex.call(node.operator, *map(self.named, node.operands))
        values = np.asarray(ex.evaluate(node, self._probes))
        values = values[np.isfinite(values)]
        if not values.size or values.min() >= -_ROUNDING * np.median(np.abs(values)):
            return self._name(node)
        above, below = (self._name(ex.call("max", part, ZERO)) for part in (node, ex.call("neg", node)))
        return ex.call("+", above, ex.call("neg", below))

    def factored(self, law: Expression) -> tuple[str, Expression]:
        """Return one name for all the time-dependent factors that multiply the whole law, and the law with that in
        front.

        The name is "" if there are none.
        """
        outer, rest = _factors(law)
        if not ex.names(outer):
            return "", law
        # It has a name of its own, even where the rest of the law reads the same formula, as in k S / (1 + k S).
        whole = ex.substitute(outer, {name: formula for formula, name in self._names.items()})
        time_factor = self._name(Call("*", (ONE, whole)))
        return time_factor.name, ex.call("*", time_factor, rest)

    def used_in(self, laws: Iterable[Expression]) -> dict[str, Expression]:
        read = {name for law in laws for name in ex.names(law)} if self._names else set()
        return {name: formula for formula, name in self._names.items() if name in read}


def _factors(node: Expression) -> tuple[Expression, Expression]:
    """Return the part of a product that reads only time-dependent factors, and the rest."""
    read = ex.names(node)
    if read and all(map(is_time_factor, read)):
        return node, ONE
    if not isinstance(node, Call) or not any(map(is_time_factor, read)):
        return ONE, node
    if node.operator in ("*", "/"):
        (first, left), (second, right) = map(_factors, node.operands)
        return ex.call(node.operator, first, second), ex.call(node.operator, left, right)
    if node.operator == "if" and ZERO in node.operands[1:] and all(map(is_time_factor, ex.names(node.operands[0]))):
        condition, then, otherwise = node.operands
        outer, rest = _factors(otherwise if then == ZERO else then)
        return ex.call("if", condition, *((ZERO, outer) if then == ZERO else (outer, ZERO))), rest
    return ONE, node
