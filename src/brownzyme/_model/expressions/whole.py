"""Keeps a whole number of molecules whole in comparisons, `floor` and `ceil`.

Formulas read concentrations. A count that is divided by a volume and multiplied by it again may end just under or just
over its value, which would move a threshold by one molecule. So each such test allows for the rounding of its operands.
"""

import math
from collections.abc import Collection, Iterator, Mapping

from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.tree import Call, Expression, Name, Number

_ROUNDING = 1e-13
"""The rounding that is allowed, as a share of the terms' summed sizes. It covers a few hundred roundings, and stays
under one molecule in 10^12."""
_MOST_IN_A_STEP, _MOST = 1e-3, 1e200  # for floor and ceil; and so that an infinite operand is still compared
_OF_ONE_SUM = 0.02  # of _ROUNDING, which is about ten roundings
_SINGULAR_AT_ZERO = {"/": 1, "^": 0, "sqrt": 0, "log": 0, "log10": 0, "log2": 0}
"""For each such operator, the operand in which a rounding error beside 0 would change the value greatly."""


def blind_to_rounding(node: Expression, varying: Collection[str]) -> Expression:
    """Return a formula whose steps do not depend on rounding. All names but the `varying` ones are species.

    A variable may hold a count too. Only a test of the time, which reads no species, is left as it is.
    """
    if not isinstance(node, Call):
        return node
    if node.operator == "if" and _may_cancel(node.operands[0]):
        node = Call("if", (Call("!=", (node.operands[0], ex.ZERO)), *node.operands[1:]))
    operator = node.operator
    operands = tuple(blind_to_rounding(operand, varying) for operand in node.operands)
    if operator not in (*ex.COMPARISONS, "floor", "ceil") or _reads_no_count(node, varying) or _is_exact(node):
        return Call(operator, operands)
    size = ex.call("*", Number(_ROUNDING), ex.call("+", *map(_size, node.operands)))
    operands = tuple(map(_with_exact_zeros, operands))
    if operator not in ex.COMPARISONS:
        slack = ex.call("min", size, Number(_MOST_IN_A_STEP))
        return Call(operator, (ex.call("+", operands[0], slack if operator == "floor" else ex.call("neg", slack)),))
    gap = ex.call("+", operands[0], ex.call("neg", operands[1]))
    slack = ex.call("min", size, Number(_MOST))
    if operator in ("==", "!="):
        return ex.call("<=" if operator == "==" else ">", ex.call("abs", gap), slack)
    return ex.call(operator, gap, slack if operator in (">", "<=") else ex.call("neg", slack))


def with_whole_sums(node: Expression, one_molecule: Mapping[str, float]) -> Expression:
    """Return the formula with each sum rounded to a whole number of molecules, if only rounding error lies between.

    A small difference of two large counts keeps their rounding error. Once a variable has stored it, a comparison can
    no longer tell how large that error may be.
    `one_molecule` is the concentration of one molecule of each species that the formula reads.
    """
    if not isinstance(node, Call) or _is_truth(node) or node.operator in ("floor", "ceil"):
        return node
    if node.operator != "+":
        return Call(node.operator, tuple(with_whole_sums(operand, one_molecule) for operand in node.operands))
    if ex.CLOCK in ex.names(node):
        return node
    shares = (
        abs(float(ex.evaluate(term, dict.fromkeys(ex.names(term), 0.0) | {name: one_molecule[name]})))
        for term in _terms(node)
        for name in ex.names(term)
        if name in one_molecule
    )
    unit = Number(min((share for share in shares if 0 < share < math.inf), default=1.0))
    nearest = ex.call("*", unit, ex.call("floor", ex.call("+", ex.call("/", node, unit), Number(0.5))))
    gap = ex.call("abs", ex.call("+", node, ex.call("neg", nearest)))
    return ex.call("if", ex.call("<", gap, ex.call("*", Number(_ROUNDING), _size(node))), nearest, node)


def _terms(node: Expression) -> Iterator[Expression]:
    """Yield the terms of a sum without their signs, with each product of a number and a sum multiplied out."""
    if not isinstance(node, Call):
        yield node
    elif node.operator in ("+", "neg"):
        yield from (term for operand in node.operands for term in _terms(operand))
    elif node.operator in ("*", "/") and isinstance(node.operands[1], Number):
        yield from (ex.call(node.operator, term, node.operands[1]) for term in _terms(node.operands[0]))
    elif node.operator == "*" and isinstance(node.operands[0], Number):
        yield from _terms(Call("*", node.operands[::-1]))
    else:
        yield node


def _reads_no_count(node: Expression, varying: Collection[str]) -> bool:
    read = ex.names(node)
    return not read or (ex.CLOCK in read and all(name in varying for name in read))


def _with_exact_zeros(node: Expression) -> Expression:
    """Return a formula in which a divisor, a base or a root's argument that cancels is exactly 0."""
    if not isinstance(node, Call) or _is_truth(node):
        return node
    operands = [_with_exact_zeros(operand) for operand in node.operands]
    which = _SINGULAR_AT_ZERO.get(node.operator)
    if which is not None and _may_cancel(operand := operands[which]):
        slack = ex.call("*", Number(_ROUNDING), _size(node.operands[which]))
        operands[which] = ex.call("if", ex.call("<", ex.call("abs", operand), slack), ex.ZERO, operand)
    return Call(node.operator, tuple(operands))


def _is_exact(test: Call) -> bool:
    """Return whether rounding cannot change a test: it is against infinity, of a product against 0, or of truths."""
    if any(isinstance(one, Number) and not math.isfinite(one.value) for one in test.operands):
        return True
    rest = [one for one in test.operands if one != ex.ZERO]
    return all(map(_is_truth, rest)) or (len(rest) < len(test.operands) and not any(map(_may_cancel, rest)))


def _is_truth(node: Expression) -> bool:
    return isinstance(node, Call) and node.operator in ex.COMPARISONS


def _may_cancel(node: Expression) -> bool:
    return (
        isinstance(node, Call)
        and not _is_truth(node)
        and (node.operator == "+" or any(map(_may_cancel, node.operands)))
    )


def _size(node: Expression) -> Expression:
    """Return what a formula's rounding error is in proportion to. For a sum, that is the sum of its terms' sizes."""
    if isinstance(node, Number | Name) or _is_truth(node):
        return ex.call("abs", node)
    if node.operator == "*" and all(map(_may_cancel, node.operands)):
        orders = node.operands, node.operands[::-1]
        return ex.call("+", *(ex.call("*", _size(one), ex.call("abs", other)) for one, other in orders))
    if (which := _SINGULAR_AT_ZERO.get(node.operator)) is not None and _may_cancel(operand := node.operands[which]):
        # The value takes on the relative error of that operand, which is large if its terms nearly cancel.
        least = ex.call("max", ex.call("abs", operand), Number(1 / _MOST))
        gain = ex.call("min", ex.call("/", _size(operand), least), Number(1 / _ROUNDING))
        own = ex.call("/", _size(node.operands[0]), least) if which else ex.call("abs", _with_exact_zeros(node))
        return ex.call("*", own, ex.call("+", ex.ONE, ex.call("*", Number(_OF_ONE_SUM), gain)))
    if node.operator in ("+", "*"):
        return ex.call(node.operator, *map(_size, node.operands))
    if node.operator in ("neg", "abs", "min", "max"):
        return ex.call("max", *map(_size, node.operands))
    if node.operator == "/":
        return ex.call("/", _size(node.operands[0]), ex.call("abs", node.operands[1]))
    if node.operator == "if":
        return ex.call("if", node.operands[0], *map(_size, node.operands[1:]))
    return ex.call("abs", node)
