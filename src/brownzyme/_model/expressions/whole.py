"""Keeps a whole number of molecules whole in comparisons, `floor` and `ceil`.

Formulas read concentrations. A count that is divided by a volume and multiplied by it again may end just under or just
over its value, which would move a threshold by one molecule. So each such test allows for the rounding of its operands.
"""

import math
from collections.abc import Collection

from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.tree import Call, Expression, Name, Number

_ROUNDING = 1e-13
"""Of the summed sizes of the terms. It covers a few hundred roundings, and stays under one molecule in 10^12."""
_MOST_IN_A_STEP, _MOST = 1e-3, 1e200  # for floor and ceil; and so that an infinite operand is still compared


def blind_to_rounding(node: Expression, varying: Collection[str]) -> Expression:
    """Return a formula whose steps do not depend on rounding. All names but the `varying` ones are species."""
    if not isinstance(node, Call):
        return node
    operator, operands = node.operator, tuple(blind_to_rounding(operand, varying) for operand in node.operands)
    steps = operator in (*ex.COMPARISONS, "floor", "ceil")
    if not steps or all(name in varying for name in ex.names(node)) or _is_exact(node):
        return Call(operator, operands)
    size = ex.call("*", Number(_ROUNDING), ex.call("+", *map(_size, node.operands)))
    operands = tuple(map(_with_exact_zeros, operands))
    if operator not in ex.COMPARISONS:
        slack = ex.call("min", size, Number(_MOST_IN_A_STEP))
        return Call(operator, (ex.call("+", operands[0], slack if operator == "floor" else ex.call("neg", slack)),))
    gap, slack = ex.call("+", operands[0], ex.call("neg", operands[1])), ex.call("min", size, Number(_MOST))
    if operator in ("==", "!="):
        return ex.call("<=" if operator == "==" else ">", ex.call("abs", gap), slack)
    return ex.call(operator, gap, slack if operator in (">", "<=") else ex.call("neg", slack))


def _with_exact_zeros(node: Expression) -> Expression:
    """Return a formula in which a divisor that cancels is exactly 0, and not a rounding error of either sign."""
    if not isinstance(node, Call) or _is_truth(node):
        return node
    operands = [_with_exact_zeros(operand) for operand in node.operands]
    if node.operator == "/" and _may_cancel(divisor := operands[1]):
        slack = ex.call("*", Number(_ROUNDING), _size(node.operands[1]))
        operands[1] = ex.call("if", ex.call("<", ex.call("abs", divisor), slack), ex.ZERO, divisor)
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
    """Return what a formula would be if none of its terms cancelled. Its rounding error is in proportion to that."""
    if isinstance(node, Number | Name) or _is_truth(node):
        return ex.call("abs", node)
    if node.operator in ("+", "*"):
        return ex.call(node.operator, *map(_size, node.operands))
    if node.operator in ("neg", "abs", "min", "max"):
        return ex.call("max", *map(_size, node.operands))
    if node.operator == "/":
        return ex.call("/", _size(node.operands[0]), ex.call("abs", node.operands[1]))
    if node.operator == "if":
        return ex.call("if", node.operands[0], *map(_size, node.operands[1:]))
    return ex.call("abs", node)
