"""Small rewrites that keep an imported formula as short as a person would type it."""

from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.tree import ONE, Call, Expression, Number


def rounded(value: float) -> float:
    """Return a number without the noise that a change of units leaves in its last digit."""
    return float(f"{value:.15g}")


def negated(node: Expression) -> Expression:
    if isinstance(node, Call) and node.operator == "neg":
        return node.operands[0]
    return ex.call("neg", node)


def total(terms: list[Expression]) -> Expression:
    """Return a flat sum, with `x + -1` as `x - 1`."""
    flat: list[Expression] = []
    for term in terms:
        flat += term.operands if isinstance(term, Call) and term.operator == "+" else [term]
    shown = [Call("neg", (Number(-t.value),)) if isinstance(t, Number) and t.value < 0 else t for t in flat]
    return ex.call("+", *(flat if all(isinstance(term, Number) for term in flat) else shown))


def scaled(node: Expression, factor: float) -> Expression:
    """Return `factor * node`, with the factor merged into the numbers that `node` already has as factors."""
    if factor == 1:
        return node
    if isinstance(node, Call) and node.operator == "neg":
        return negated(scaled(node.operands[0], factor))
    if isinstance(node, Call) and node.operator == "+":
        return total([scaled(term, factor) for term in node.operands])
    number, rest = _coefficient(node)
    merged = number * factor
    return _lead(Number(1.0 if abs(merged - 1) < 1e-14 else rounded(merged)), rest)


def _coefficient(node: Expression) -> tuple[float, Expression]:
    if isinstance(node, Number) and node.value:
        return node.value, ONE
    if isinstance(node, Call) and node.operator in ("*", "/"):
        (a, left), (b, right) = map(_coefficient, node.operands)
        if a * b:
            return (a * b if node.operator == "*" else a / b), ex.call(node.operator, left, right)
    return 1.0, node


def _lead(number: Number, node: Expression) -> Expression:
    """Return the product with the number first, where it needs no brackets."""
    if isinstance(node, Call) and node.operator in ("*", "/"):
        return ex.call(node.operator, _lead(number, node.operands[0]), node.operands[1])
    return ex.call("*", number, node)
