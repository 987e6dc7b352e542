"""Decides whether a formula is a number of molecules or a concentration, when some of its numbers have no units.

A bare number may stand for a constant of any dimension, so `2 * N` has no known units even if `N` is "25 molecules".
Here each bare factor is taken as a pure number, as it is nearly always meant.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping

from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.tree import Call, Expression, Name, Number
from brownzyme._model.expressions.units import NONE, UNKNOWN, stated_dimension

_ALIKE = ("+", "neg", "abs", "min", "max", "if", "floor", "ceil")
"""The operators whose value has the units of their operands."""


def is_count(node: Expression, varying: Collection[str] = (), flat: Collection[str] = ()) -> bool:
    """Return whether a formula is a number of molecules, such as `50 molecules` or `2 * N`.

    `N / V` is not, if `V` is a variable or a parameter without units, since that may be a volume.
    """
    if stated_dimension(node, varying, flat) == NONE:
        return True
    divisors = (one.operands[1] for one in ex.walk(node) if isinstance(one, Call) and one.operator == "/")
    if any(_is_open(leaf, varying) for divisor in divisors for leaf in ex.walk(divisor)):
        return False
    lengths = {name: 0.0 if name in varying else -2.0 if name in flat else -3.0 for name in ex.names(node)}
    return _powers(node, lengths) == (1, 0)


def counts_beside_concentrations(node: Expression, lengths: Mapping[str, float]) -> Iterator[Call]:
    """Yield each comparison that states a number of molecules, but whose sides differ by a volume or an area.

    `lengths` has the power of length in the units of each name.
    """
    for test in (one for one in ex.walk(node) if isinstance(one, Call) and one.operator in ex.COMPARISONS):
        if any(_is_in_molecules(leaf) for leaf in ex.walk(test)):
            terms = [term for side in test.operands for term in _summed(side) if term != ex.ZERO]
            # A bare term fits beside any other, unless it is all that the other is compared with.
            stated = [term for term in terms if ex.names(term) or _powers(term, lengths) != (0, 0)]
            powers = {_powers(term, lengths) for term in (stated if len(stated) > 1 else terms)}
            if any(molecules for molecules, _ in powers) and len({length for _, length in powers}) > 1:
                yield test


def lengths_of_variables(stored: Iterable[tuple[str, Expression]], lengths: Mapping[str, float]) -> dict[str, float]:
    """Return `lengths` with the power of length that each variable gets from the formulas that are stored in it."""
    found = dict(lengths)
    for name, formula in stored:
        found[name] = found.get(name, 0.0) or _powers(formula, found)[1]
    return found


def _is_in_molecules(node: Expression) -> bool:
    return isinstance(node, Number) and node.dimension == NONE


def _is_open(node: Expression, varying: Collection[str]) -> bool:
    return node.name in varying if isinstance(node, Name) else isinstance(node, Number) and node.dimension == UNKNOWN


def _summed(node: Expression) -> list[Expression]:
    if isinstance(node, Call) and node.operator in ("+", "neg"):
        return [term for operand in node.operands for term in _summed(operand)]
    return [node]


def _powers(node: Expression, lengths: Mapping[str, float]) -> tuple[float, float]:
    """Return the powers of the unit `molecules` and of length in a formula's units."""
    if isinstance(node, Name):
        return 0.0, lengths.get(node.name, 0.0)
    if isinstance(node, Number):
        return float(_is_in_molecules(node)), node.dimension[0] if node.dimension and node.dimension != UNKNOWN else 0.0
    parts = [_powers(operand, lengths) for operand in node.operands[node.operator == "if" :]]
    if node.operator in _ALIKE:
        return max(parts, key=lambda part: (abs(part[1]), abs(part[0])))
    if node.operator in ("*", "/"):
        sign = 1 if node.operator == "*" else -1
        return parts[0][0] + sign * parts[1][0], parts[0][1] + sign * parts[1][1]
    if node.operator == "sqrt" or (node.operator == "^" and not ex.names(node.operands[1])):
        power = 0.5 if node.operator == "sqrt" else float(ex.evaluate(node.operands[1], {}))
        return parts[0][0] * power, parts[0][1] * power
    return 0.0, 0.0
