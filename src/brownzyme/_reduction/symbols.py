"""A model's laws as SymPy's rational functions of its own names, and back. No text reaches SymPy."""

import itertools
from collections.abc import Collection
from typing import Any

import sympy

from brownzyme._formats.sbml.sections import quantity
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.parser import normalise, parse_quantity
from brownzyme._model.expressions.scope import law_tree
from brownzyme._model.expressions.tree import ONE, Call, Expression, Name, Number
from brownzyme._model.expressions.units import unit_text
from brownzyme._model.model import Model

Rational = Any
"""A SymPy expression. Whatever is not a rational function is hidden behind a symbol."""

_HIGHEST_POWER = 4


class Symbols:
    """The names of a model, with the parameters that the reduction adds to it."""

    def __init__(self, model: Model) -> None:
        def section(key: str) -> dict[str, Any]:
            return {normalise(name): value for name, value in model._source.get(key, {}).items()}

        self.parameters = section("parameters")
        self.formulas = section("formulas") | section("outputs")
        self.declared = {*self.parameters, *self.formulas, *model.species}
        self._trees: dict[Rational, Expression] = {}
        self._symbols: dict[Expression, Rational] = {}
        self._constants: dict[str, str] = {}
        self._own_parameters = set(self.parameters)
        self._own_names = set(self.declared)
        self._uses = {name: set(ex.names(self.read_law(value))) for name, value in self.formulas.items()}

    def fresh(self, stem: str) -> str:
        """Declare a name that is like `stem` and not yet taken."""
        names = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
        name = next(name for name in names if name not in self.declared)
        self.declared.add(name)
        return name

    def add_parameter(self, stem: str, value: float | str) -> Name:
        name = self.fresh(stem)
        self.parameters[name] = value
        return Name(name)

    def derive(self, stem: str, definition: Rational) -> Rational:
        """Return a parameter defined by other parameters, so that it follows them. Equal definitions share a name."""
        text = quantity(self.tree(definition), self.parameters)
        if str(text) not in self._constants:
            self._constants[str(text)] = self.add_parameter(stem, text).name
        return self.symbol(Name(self._constants[str(text)]))

    def read_law(self, value: object) -> Expression:
        return law_tree(value, self._own_names, self._own_parameters)

    def read_constant(self, value: object) -> Expression:
        return parse_quantity(value, self._own_parameters) if isinstance(value, str) else self.read_law(value)

    def name_units(self, node: Expression) -> Expression:
        """Turn each number with units into a parameter, since a tree's text has no units."""

        def leaf(item: Number | Name) -> Expression:
            if isinstance(item, Name) or item.dimension is None:
                return item
            return self.add_parameter("c", unit_text(item))

        return ex.transform(node, leaf)

    def inline(self, node: Expression, formulas: Collection[str]) -> Expression:
        """Write out those of `formulas` that `node` uses."""
        while used := [name for name in ex.names(node) if name in formulas]:
            node = ex.substitute(self.name_units(node), {name: self._formula(name) for name in used})
        return node

    def _formula(self, name: str) -> Expression:
        return self.name_units(self.read_law(self.formulas[name]))

    def readers(self, species: Collection[str]) -> set[str]:
        """Return the formulas that depend on any of `species`."""
        found: set[str] = set()
        newest = set(species)
        while newest := {name for name, used in self._uses.items() if name not in found and used & newest}:
            found |= newest
        return found

    def symbol(self, node: Expression) -> Rational:
        if node not in self._symbols:
            symbol = sympy.Symbol(f"x{len(self._symbols):06}", positive=True)
            self._symbols[node], self._trees[symbol] = symbol, node
        return self._symbols[node]

    def names(self, value: Rational) -> set[str]:
        return {name for symbol in value.free_symbols for name in ex.names(self._trees[symbol])}

    def variables(self, value: Rational) -> list[Rational]:
        """Return the symbols in `value` that depend on more than parameters."""
        varying = [symbol for symbol in value.free_symbols if not self.names(symbol) <= self.parameters.keys()]
        return sorted(varying, key=str)

    def rational(self, node: Expression) -> Rational:
        if isinstance(node, Number) and node.value.is_integer() and abs(node.value) <= 1000:
            return sympy.Integer(int(node.value))
        if isinstance(node, Number) and node.value < 0:
            return -self.symbol(Number(-node.value))
        if not isinstance(node, Call):
            return self.symbol(node)
        if node.operator in ("+", "*", "/", "neg"):
            operands = [self.rational(operand) for operand in node.operands]
            if node.operator == "/":
                return operands[0] / operands[1]
            if node.operator == "neg":
                return -operands[0]
            return sympy.Add(*operands) if node.operator == "+" else sympy.Mul(*operands)
        if node.operator == "^" and isinstance(node.operands[0], Name):
            base, power = node.operands
            if isinstance(power, Number) and power.value.is_integer() and abs(power.value) <= _HIGHEST_POWER:
                return self.symbol(base) ** int(power.value)
        return self.symbol(node)

    def tree(self, value: Rational) -> Expression:
        """Return an expression in the order that people write: constants before species, and one division at the
        end."""
        if value.is_Symbol:
            return self._trees[value]
        if value.could_extract_minus_sign() and not value.is_Add:
            return Call("neg", (self.tree(-value),))
        if value.is_Integer:
            return Number(float(value))
        if value.is_Add:
            terms = sorted(value.args, key=lambda term: (term.could_extract_minus_sign(), self._order(term)))
            return Call("+", tuple(map(self.tree, terms)))
        above, below = sympy.fraction(value)
        if below != 1:
            return Call("/", (self.tree(above), self.tree(below)))
        if value.is_Pow:
            return Call("^", (self.tree(value.base), self.tree(value.exp)))
        product: Expression = ONE
        for factor in sorted(value.args, key=self._order):
            product = ex.call("*", product, self.tree(factor))
        return product

    def _order(self, value: Rational) -> tuple[int, bool, list[str]]:
        varying = sorted(self.names(value) - self.parameters.keys())
        return len(varying), value.is_Add, varying or sorted(self.names(value))
