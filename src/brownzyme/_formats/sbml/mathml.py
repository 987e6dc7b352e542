"""MathML, as libsbml parses it, to our expressions. Function definitions are expanded."""

import math
from collections.abc import Mapping
from functools import cache, reduce
from itertools import pairwise
from typing import Any

from brownzyme._errors import ModelError, quote
from brownzyme._formats.sbml.algebra import negated, rounded, total
from brownzyme._formats.sbml.document import library
from brownzyme._model import limits
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.parser import parse
from brownzyme._model.expressions.tree import ONE, ZERO, Call, Expression, Name, Number

TIME = ex.CLOCK
_TERMS_IN_ALL = 2_000_000
_AVOGADRO = 6.02214179e23  # SBML fixes this older value
_CONSTANTS = {"CONSTANT_E": math.e, "CONSTANT_PI": math.pi, "CONSTANT_TRUE": 1.0, "CONSTANT_FALSE": 0.0}
_CONSTANTS |= {"NAME_AVOGADRO": _AVOGADRO}
_RELATIONS = {"EQ": "==", "NEQ": "!=", "LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">="}
_DISTRIBUTIONS, _SYMBOLS = (f"http://sbml.org/annotations/{name}" for name in ("distribution", "symbols"))
_TRUNCATED = "if(x / y < 0, ceil(x / y), floor(x / y))"
_FORMS = {
    **{name.upper(): f"{name}(x)" for name in ("abs", "exp", "floor", "sin", "cos", "tan", "tanh", "factorial")},
    **{f"ARC{name.upper()}": f"a{name}(x)" for name in ("sin", "cos", "tan")},
    "ARCSEC": "acos(1 / x)",
    "ARCCSC": "asin(1 / x)",
    "ARCCOT": "atan(1 / x)",
    "CEILING": "ceil(x)",
    "LN": "log(x)",
    "DIVIDE": "x / y",
    "POWER": "x^y",
    "SEC": "1 / cos(x)",
    "CSC": "1 / sin(x)",
    "COT": "cos(x) / sin(x)",
    "SINH": "(exp(x) - exp(-x)) / 2",
    "COSH": "(exp(x) + exp(-x)) / 2",
    "SECH": "2 / (exp(x) + exp(-x))",
    "CSCH": "2 / (exp(x) - exp(-x))",
    "COTH": "1 / tanh(x)",
    "ARCSINH": "if(x < 0, -1, 1) * log(abs(x) + sqrt(x^2 + 1))",
    "ARCCOSH": "log(x + sqrt(x^2 - 1))",
    "ARCTANH": "log((1 + x) / (1 - x)) / 2",
    "ARCSECH": "log((1 + sqrt(1 - x^2)) / x)",
    "ARCCSCH": "log(1 / x + sqrt(1 / x^2 + 1))",
    "ARCCOTH": "log((x + 1) / (x - 1)) / 2",
    "QUOTIENT": _TRUNCATED,
    "REM": f"x - y * {_TRUNCATED}",
    "NOT": "x == 0",
    "IMPLIES": "max(x == 0, y != 0)",
    "LOG": "log(y) / log(x)",
    "ROOT": "y^(1 / x)",
}


def rate_of(name: str) -> str:
    """Return the symbol that stands for `rateOf(name)`."""
    return f"<rate of {name}>"


@cache
def _kinds() -> dict[int, str]:
    libsbml = library()
    return {getattr(libsbml, name): name.removeprefix("AST_") for name in dir(libsbml) if name.startswith("AST_")}


@cache
def _form(name: str) -> Expression:
    return parse(_FORMS[name], ("x", "y"))


class MathReader:
    """Reads the formulas of one model, within one budget of terms."""

    def __init__(self, model: Any) -> None:
        self.definitions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self.bodies: dict[str, Expression | None] = {}
        self.terms = 0
        self.open_ended = False
        """Whether some piecewise formula had no value for its remaining cases."""

    def read(self, node: Any, local: Mapping[str, Expression] | None = None) -> Expression:
        if node is None:
            raise ModelError("it has no formula")
        return self._spend(self._visit(node, local or {}))

    def _spend(self, node: Expression) -> Expression:
        self.terms += node.size
        limits.check(self.terms, _TERMS_IN_ALL, "terms in all formulas, with functions expanded,")
        return node

    def _visit(self, node: Any, local: Mapping[str, Expression]) -> Expression:
        kind = _kinds().get(node.getType(), "UNKNOWN")
        if node.isNumber():
            return Number(rounded(node.getValue()) if kind == "REAL_E" else float(node.getValue()))
        if kind in _CONSTANTS:
            return Number(_CONSTANTS[kind])
        if kind in ("NAME", "NAME_TIME"):
            name = TIME if kind == "NAME_TIME" else (node.getName() or "").strip()
            return local.get(name, Name(name))
        operands = [self._visit(child, local) for child in _children(node, kind in ("PLUS", "TIMES"))]
        if kind == "FUNCTION":
            return ex.check_size(self._expand(node.getName(), operands))
        if kind == "FUNCTION_PIECEWISE" and len(operands) % 2 == 0:
            self.open_ended = True
            operands.append(ZERO)
        return ex.check_size(_apply(kind.removeprefix("FUNCTION_").removeprefix("LOGICAL_"), operands))

    def _expand(self, name: str, operands: list[Expression]) -> Expression:
        function = self.definitions.get(name)
        if function is None or function.getBody() is None:
            raise ModelError(f"the function {quote(name)} is not defined")
        if function.getNumArguments() != len(operands):
            raise ModelError(f"{quote(name)} takes {function.getNumArguments()} argument(s), not {len(operands)}")
        meanings = _annotated_meanings(function)
        if _DISTRIBUTIONS in meanings:
            raise ModelError(f"the function {quote(name)} is a random draw, which is not simulated")
        if meanings.get(_SYMBOLS, "").endswith("/Derivative"):
            return _apply("RATE_OF", operands)
        slots = [f"<{index}>" for index in range(len(operands))]
        if name not in self.bodies:
            self.bodies[name] = None
            try:
                arguments = {function.getArgument(index).getName(): Name(slot) for index, slot in enumerate(slots)}
                self.bodies[name] = self._visit(function.getBody(), arguments)
            except ModelError:
                del self.bodies[name]
                raise
        body = self.bodies[name]
        if body is None:
            raise ModelError(f"the function {quote(name)} calls itself")
        given = dict(zip(slots, operands, strict=True))
        rates = {rate_of(slot): _apply("RATE_OF", [given[slot]]) for slot in slots if rate_of(slot) in ex.names(body)}
        return ex.substitute(self._spend(body), given | rates)


def _annotated_meanings(function: Any) -> dict[str, str]:
    """Return what a function stands for, by namespace, if a converter has written it in place of newer MathML."""
    annotation = function.getAnnotation()
    elements = (annotation.getChild(index) for index in range(annotation.getNumChildren() if annotation else 0))
    return {element.getURI(): element.getAttrValue("definition") for element in elements}


def _children(node: Any, associative: bool) -> list[Any]:
    found, stack = [], [node]
    while stack:
        item = stack.pop()
        if item is node or (associative and item.getType() == node.getType()):
            stack.extend(item.getChild(index) for index in reversed(range(item.getNumChildren())))
        else:
            found.append(item)
    return found


def _apply(name: str, operands: list[Expression]) -> Expression:
    if name == "DELAY":
        raise ModelError("the function delay() is not simulated")
    if name == "PLUS":
        return total(operands)
    if name == "TIMES":
        return _times(operands)
    if name == "MINUS" and len(operands) in (1, 2):
        return total([*operands[:-1], negated(operands[-1])])
    if name == "PIECEWISE":
        cases = list(zip(operands[1::2], operands[::2], strict=False))
        return reduce(lambda rest, case: ex.check_size(ex.call("if", *case, rest)), reversed(cases), operands[-1])
    if name in ("AND", "OR", "XOR"):
        return _logic(name, [_truth(operand) for operand in operands])
    if name.startswith("RELATIONAL_"):
        return ex.product(*(_compare(_RELATIONS[name.partition("_")[2]], *pair) for pair in pairwise(operands)))
    if name in ("MIN", "MAX") and operands:
        return ex.call(name.lower(), *operands)
    if name in ("LOG", "ROOT") and operands:
        usual, operator = (10.0, "log10") if name == "LOG" else (2.0, "sqrt")
        if operands[:-1] in ([], [Number(usual)]):
            return ex.call(operator, operands[-1])
    if name in _FORMS and len(operands) == len(ex.names(_form(name))):
        return ex.substitute(_form(name), dict(zip("xy", operands, strict=False)))
    if name == "RATE_OF" and len(operands) == 1 and isinstance(operands[0], Name):
        return Name(rate_of(operands[0].name))
    shown = "rateOf" if name == "RATE_OF" else name.lower()
    raise ModelError(f"the function {quote(shown)}, as it is used here, is not simulated")


def _compare(relation: str, left: Expression, right: Expression) -> Expression:
    """Return a comparison. A run starts at time 0, so a test such as `time < 0` has one answer throughout."""
    if left == Name(TIME) and isinstance(right, Number):
        settled = right.value < 0 or (right.value == 0 and relation in ("<", ">="))
        left = ZERO if settled else left
    return ex.call(relation, left, right)


def _truth(node: Expression) -> Expression:
    return node if isinstance(node, Call) and node.operator in ex.COMPARISONS else ex.call("!=", node, ZERO)


def _logic(name: str, truths: list[Expression]) -> Expression:
    if name == "AND":
        return ex.product(*truths)
    if not truths:
        return ZERO
    return ex.call("max", *truths) if name == "OR" else reduce(lambda a, b: ex.call("!=", a, b), truths)


def _times(factors: list[Expression]) -> Expression:
    """Return a product that reads as it would be typed, with `-1 * x` as `-x` and `x * y^-1` as `x / y`."""
    if len(factors) > limits.EXPRESSION_DEPTH // 4:
        return ex.product(*factors)
    node: Expression = ONE
    for factor in factors:
        if isinstance(factor, Call) and factor.operator == "^" and factor.operands[1] == Number(-1.0):
            node = ex.call("/", node, factor.operands[0])
        elif factor != Number(-1.0):
            node = ex.call("*", node, factor)
    return negated(node) if factors.count(Number(-1.0)) % 2 else node
