"""The names that a model declares, and the values of quantities and laws written in them."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from numbers import Real

import numpy as np

from brownzyme._errors import ModelError, Problems, quote
from brownzyme._model import limits
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.counts import counts_beside_concentrations, lengths_of_variables
from brownzyme._model.expressions.parser import normalise, parse, parse_quantity
from brownzyme._model.expressions.tree import CLOCK, Call, Dimension, Expression, Name, Number
from brownzyme._model.expressions.units import (
    CONCENTRATION,
    DENSITY,
    DIFFUSION,
    LENGTH,
    NONE,
    SPEED,
    UNKNOWN,
    Scale,
    check_dimension,
)
from brownzyme._model.expressions.whole import blind_to_rounding

_BASE = Scale()


def _tree(value: object, declared: Collection[str], law: bool) -> Expression:
    if isinstance(value, str):
        return parse(value, declared) if law else parse_quantity(value, declared)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ModelError(f"expected a number or a string such as '1 uM', not {quote(value)}")
    try:
        return Number(float(value))
    except OverflowError:
        return Number(math.inf)


def law_tree(value: object, declared: Collection[str], parameters: Collection[str]) -> Expression:
    """Return a law as it was written.

    A constant such as "1 M/s" is read with its units even where a species is called M.
    """
    try:
        return _tree(value, declared, law=True)
    except ModelError as error:
        try:
            return _tree(value, parameters, law=False)
        except ModelError:
            raise error from None


def check_terms(source: object, sizes: Mapping[str, int]) -> None:
    """Count the terms in all of a model's text without parsing it, so that a refusal is quick."""
    terms, stack = 0, [source]
    while stack:
        value = stack.pop()
        if isinstance(value, str):
            terms += sum(sizes.get(word, 1) for word in re.findall(r"\w+|[-+*/^]", normalise(value)))
            _check_count(terms)
        elif isinstance(value, dict | list):
            stack.extend(value.values() if isinstance(value, dict) else value)


def _check_count(terms: int) -> None:
    if terms > limits.MODEL_NODES:
        raise ModelError(f"with its formulas written out, the model passes the limit of {limits.MODEL_NODES:,} terms")


def in_units(node: Expression, scale: Scale) -> Expression:
    """Return the expression with each number that has units as a bare one, in the units of `scale`."""

    def leaf(item: Number | Name) -> Expression:
        if isinstance(item, Name):
            return item
        stated = item.dimension is not None and item.dimension != UNKNOWN
        try:
            return Number(item.value / scale.of(item.dimension or NONE) if stated else item.value)
        except ArithmeticError:
            return Number(math.nan)

    return ex.transform(node, leaf)


def _is_finite(law: Expression, typical: float) -> bool:
    """Return whether a law is finite. An infinite term is allowed if the rest cancels it, as in `1 + I / inf`."""

    def doubtful(node: Expression) -> bool:
        if isinstance(node, Call):
            numbers = all(isinstance(operand, Number) for operand in node.operands)
            return numbers or (node.operator == "/" and node.operands[1] == ex.ZERO)
        return isinstance(node, Number) and not math.isfinite(node.value)

    if not any(map(doubtful, ex.walk(law))):
        return True
    random = np.random.default_rng(0)
    probes = {name: typical * 10 ** random.uniform(-2, 2, 16) for name in ex.names(law)}
    return bool(np.isfinite(ex.evaluate(law, probes)).all())


class Scope:
    """Parameters and formulas, expanded so that they hold only numbers, species, variables and the time."""

    def __init__(
        self,
        parameters: Mapping[str, object],
        formulas: Mapping[str, Mapping[str, object]],
        species: Collection[str],
        problems: Problems,
        variables: Collection[str] = (),
        held: Collection[str] = (),
        dimension: int = 3,
        bound: Mapping[str, str] | None = None,
    ) -> None:
        """Declare the names of a model.

        `held` are the parameters that actions set. `species` may hold names such as `A@spot`. `bound` has the surface
        of each species that lives on one.
        """
        self.dimension, self.bound = dimension, dict(bound or {})
        self.flat = {name for name in species if dimension == 2 or name.partition("@")[0] in self.bound}
        """The names that stand for densities."""
        self.parameters = dict.fromkeys(parameters)
        self.declared = dict.fromkeys([*parameters, *species, *(n for table in formulas.values() for n in table)])
        self.declared |= dict.fromkeys([*variables, CLOCK])
        self.varying = {*variables, *held, CLOCK}
        self.stored: list[tuple[str, Expression]] = []
        """Each variable that an action sets, with its formula."""
        self._formulas: list[Expression] = []
        """All that `own_value` has been given."""
        self.definitions: dict[str, Expression] = {}
        self._following: dict[str, Expression] = {name: Name(name) for name in held}
        """The definitions that read a held parameter, with that left as a name."""
        trees: dict[str, tuple[str, Expression]] = {}
        for section, table in {"parameters": parameters, **formulas}.items():
            law = section != "parameters"
            for name, value in table.items():
                self.definitions[name] = Number(1.0, UNKNOWN)  # stands in after an error, to spare follow-on errors
                with problems.at(f"{section}.{name}"):
                    trees[name] = (section, _tree(value, self.declared if law else self.parameters, law))
        try:
            order = list(TopologicalSorter({name: ex.names(tree) for name, (_, tree) in trees.items()}).static_order())
        except CycleError as error:
            cycle = error.args[1]
            problems.add(f"{trees[cycle[0]][0]}.{cycle[0]}", f"defined in a circle: {' -> '.join(cycle[:10])}")
            return
        terms = 0
        for name in filter(trees.__contains__, order):
            section, tree = trees[name]
            with problems.at(f"{section}.{name}"):
                node = self._expand(tree)
                terms += node.size
                self.definitions[name] = self._define(node)
                if name not in held and not self._following.keys().isdisjoint(ex.names(tree)):
                    self._following[name] = self._expand(tree, following=True)
            _check_count(terms)

    def _define(self, node: Expression) -> Expression:
        if ex.names(node):
            return node
        if (value := ex.constant(node)) is None:
            return node
        written = any(isinstance(leaf, Number) and math.isinf(leaf.value) for leaf in ex.walk(node))
        if math.isnan(value) or (math.isinf(value) and not written):
            raise ModelError(f"the value is {value}; it must be a finite number")
        bare = all(leaf.dimension in (None, UNKNOWN) for leaf in ex.walk(node) if isinstance(leaf, Number))
        return Number(float(value), UNKNOWN) if bare else node

    def _expand(self, tree: Expression, following: bool = False) -> Expression:
        def visit(node: Expression) -> Expression:
            if isinstance(node, Call):
                return Call(node.operator, tuple(map(visit, node.operands)))
            if following and isinstance(node, Name) and node.name in self._following:
                return self._following[node.name]
            return self.definitions.get(node.name, node) if isinstance(node, Name) else node

        return ex.check_size(visit(tree))

    def check_total(self, source: object) -> None:
        """Refuse tables whose expressions are too long once the names in them are written out."""
        check_terms(source, {name: node.size for name, node in self.definitions.items()})

    def quantity(self, value: object, dimension: Dimension, scale: Scale = _BASE, *, signed: bool = False) -> float:
        """Return a finite number in micrometres and seconds. Bare numbers in `value` are in the units of `scale`."""
        if dimension in (DIFFUSION, LENGTH, SPEED):
            self.check_fixed(value)
        node = self.expanded(value)
        check_dimension(node, dimension)
        try:
            number = float(ex.evaluate(in_units(node, scale), {})) * scale.of(dimension)
        except OverflowError:
            number = math.inf
        if not math.isfinite(number):
            raise ModelError(f"{quote(value)} is not a finite number")
        if number < 0 and not signed:
            raise ModelError(f"{quote(value)} is negative; it must be zero or more")
        return number

    def positive(self, value: object, dimension: Dimension, scale: Scale = _BASE) -> float:
        number = self.quantity(value, dimension, scale, signed=True)
        if number <= 0:
            raise ModelError(f"{quote(value)} must be greater than zero")
        return number

    def whole(self, value: object) -> int:
        number = self.quantity(value, NONE)
        if abs(number - round(number)) > 1e-9 * max(1.0, number):
            raise ModelError(f"{quote(value)} must be a whole number")
        return round(number)

    def expanded(self, value: object) -> Expression:
        """Return a quantity with its parameters written out, and its units as they were stated."""
        return self._expand(_tree(value, self.parameters, law=False))

    def check_fixed(self, value: object) -> None:
        """Refuse a quantity that would have to follow an action."""
        if self._following and (read := ex.names(self._expand(_tree(value, self.parameters, law=False), True))):
            raise ModelError(
                f"this cannot change during a run, but an action sets {quote(read[0])}. Only rates can follow such a "
                "parameter; in place of a permeability, write a reaction with 'on', 'from' and 'to'"
            )

    def of_position(self, value: object) -> Expression:
        """Return a condition on the coordinates x, y and z, which are in µm."""
        axes = ("x", "y", "z")[: self.dimension]
        if not isinstance(value, str):
            raise ModelError(f'expected a condition in quotes, such as "x < 1", not {quote(value)}')
        tree = parse(value, [*self.parameters, *axes])
        for name in (name for name in ex.names(tree) if name in axes and name in self.parameters):
            raise ModelError(f"{quote(name)} is a coordinate here, but also a parameter; rename the parameter")
        for name in (name for name in ex.names(tree) if name not in axes):
            self.check_fixed(name)
        if not (isinstance(tree, Call) and tree.operator in (*ex.COMPARISONS, "min", "max")):
            raise ModelError(f'{quote(value)} is no condition; compare it with something, as in "x^2 + y^2 < 1"')
        lengths = ex.substitute(tree, {axis: Name(f"<{axis}>") for axis in axes})
        return ex.substitute(in_units(self._expand(lengths), _BASE), {f"<{axis}>": Name(axis) for axis in axes})

    def trees(self, value: object) -> tuple[Expression, Expression]:
        """Return an expression written out twice: with the held parameters at their first values and units, and as
        names."""
        tree = law_tree(value, self.declared, self.parameters)
        first = self._expand(tree)
        return first, self._expand(tree, following=True) if self._following else first

    def own_value(self, node: Expression, scale: Scale, dimension: Dimension = NONE) -> Expression:
        """Return an expanded expression in the units of `scale`, with the species in molecules/um^3 and the time in s.

        Beside a surface, a `dimension` must be given unless the expression is a pure number.
        """
        self._formulas.append(node)
        if self.dimension == 3 and not self.flat.isdisjoint(ex.names(node)):
            scale = replace(scale, surfaces=True)
        if not scale.surfaces or scale.concentration == 1:
            return self._scaled(node, scale)
        # No unit of length suits both uM and molecules/um^2. If every constant has its units, that does not matter.
        first, second = (
            ex.call("*", Number(unit.of(dimension) / scale.of(dimension)), self._scaled(node, unit))
            for unit in (Scale(1.0, scale.time), Scale(scale.concentration, scale.time))
        )
        random = np.random.default_rng(0)
        probes = {name: 10 ** random.uniform(-2, 5, 64) for name in ex.names(node)}
        if np.allclose(ex.evaluate(first, probes), ex.evaluate(second, probes), 1e-9, 0, equal_nan=True):
            return first
        lengths = (leaf.dimension[0] for leaf in ex.walk(node) if isinstance(leaf, Number) and leaf.dimension)
        if any(math.isfinite(power) and power % 3 and abs(power) != 2 for power in lengths):
            raise ModelError(
                "beside a surface, a length does not mix with bare numbers in [units]; give each its units"
            )
        return self._scaled(node, scale)

    def _scaled(self, node: Expression, scale: Scale) -> Expression:
        def unit(name: str) -> float:
            return scale.time if name == CLOCK else scale.of(DENSITY) if name in self.flat else scale.concentration

        read = (name for name in ex.names(node) if name == CLOCK or name not in self.varying)
        scaled = ex.substitute(in_units(node, scale), {n: ex.call("/", Name(n), Number(unit(n))) for n in read})
        return blind_to_rounding(scaled, self.varying)

    def doubts(self) -> list[str]:
        """Return a note for each comparison so far that seems to hold a concentration against a number of molecules.

        It is not refused, since a bare number in it may stand for a volume.
        """
        species = (name for name in self.declared if name not in self.varying and name not in self.definitions)
        lengths = lengths_of_variables(self.stored, {name: self.amount_of(name)[0] for name in species})
        tests = (test for node in self._formulas for test in counts_beside_concentrations(node, lengths))
        read = dict.fromkeys(name for test in tests for name in ex.names(test) if lengths.get(name))
        return [
            f"{quote(name)} is a concentration, which a formula compares with a number of molecules as it stands; "
            "to compare counts, multiply it by the volume"
            for name in read
        ]

    def amount_of(self, species: str) -> Dimension:
        return DENSITY if species in self.flat else CONCENTRATION

    def constant(self, value: object, dimension: Dimension, scale: Scale) -> Expression:
        """Return a quantity that may follow the time and the variables, in micrometres and seconds."""
        try:
            read = ex.names(self._expand(_tree(value, self.parameters, law=False), following=True))
        except ModelError:
            read = ex.names(self.trees(value)[1])
            if not self.varying.issuperset(read):
                raise
        return self.law(value, dimension, scale) if read else Number(self.quantity(value, dimension, scale))

    def law(self, value: object, dimension: Dimension, scale: Scale) -> Expression:
        """Return an expression in the species, with the species and its value in micrometres and seconds."""
        first, node = self.trees(value)
        check_dimension(first, dimension, self.varying, self.flat)
        check_whole_space(node)
        law = ex.call("*", Number(scale.of(dimension)), self.own_value(node, scale, dimension))
        if self.varying.isdisjoint(ex.names(law)) and not _is_finite(law, scale.concentration):
            raise ModelError(f"{quote(value)} holds a term that is not finite; look for an overflow or a division by 0")
        return law


def check_whole_space(node: Expression) -> None:
    for name in (name for name in ex.names(node) if "@" in name):
        raise ModelError(
            f"only variables and actions can read {quote(name)}. Every result has the counts in each region, so work "
            "out a ratio from those. For a rate law, store the value in a variable"
        )
