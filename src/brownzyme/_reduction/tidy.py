"""Writes a steady-state rate in the textbook's form, with names such as Km for its compound constants."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import sympy

from brownzyme._errors import ModelError
from brownzyme._model import limits
from brownzyme._model.expressions.tree import Expression
from brownzyme._reduction.symbols import Rational, Symbols

_Terms = dict[Rational, Rational]
"""Products of species, each with its coefficient."""


def tidy(
    above: Rational, below: Sequence[Rational], stem: str, symbols: Symbols, vanishes: Callable[[Rational], bool]
) -> Expression:
    """Return `above / sum(below)`.

    The denominator's constants are named after `stem`, unless one would be 0 or infinite.
    """
    parts = [sympy.cancel(part) for part in (above, *below)]
    denominators = list(dict.fromkeys(_varying_part(sympy.denom(part), symbols) for part in parts))
    sizes = [len(_collect([denominator], symbols)) for denominator in denominators]
    if math.prod(sizes) > limits.BRANCH_TERMS * max(sizes):
        raise ModelError("the reduced law would be longer than the limit allows; keep some of them in the model")
    common = sympy.lcm_list(denominators)
    top, bottom = (_collect([part * common for part in some], symbols) for some in (parts[:1], parts[1:]))
    first, *rest = sorted(bottom, key=lambda product: (sympy.total_degree(product), str(product)))
    if not rest:
        return symbols.tree(_sum(top, bottom[first], {}, symbols) / first)
    if any(map(vanishes, bottom.values())):
        return symbols.tree(_sum(top, 1, {}, symbols) / _sum(bottom, 1, {}, symbols))
    constants = {}
    for product in rest:
        species = sorted(
            name + (str(power) if power > 1 else "")
            for base, power in product.as_powers_dict().items()
            for name in symbols.names(base) - symbols.parameters.keys()
        )
        definition = sympy.factor(bottom[first] / bottom[product])
        title = stem if len(rest) == 1 else "_".join([stem, *species])
        constants[product] = (definition if definition.is_Atom else symbols.derive(title, definition), definition)
    known = dict(constants.values())
    if len(rest) == 1:
        divisor, denominator = bottom[rest[0]], constants[rest[0]][0] * first + rest[0]
    else:
        divisor = bottom[first]
        denominator = first + sum(product / constants[product][0] for product in rest)
    return symbols.tree(_sum(top, divisor, known, symbols) / denominator)


def _varying_part(polynomial: Rational, symbols: Symbols) -> Rational:
    variables = symbols.variables(polynomial)
    return sympy.Poly(polynomial, *variables).primitive()[1].as_expr() if variables else sympy.S.One


def _collect(polynomials: Sequence[Rational], symbols: Symbols) -> _Terms:
    terms: _Terms = defaultdict(int)
    for polynomial in polynomials:
        above, below = sympy.fraction(sympy.cancel(polynomial))
        for term in sympy.Add.make_args(above):
            coefficient, product = term.as_independent(*symbols.variables(term), as_Add=False)
            terms[product] += coefficient / below
    return terms


def _sum(terms: _Terms, divisor: Rational, known: _Terms, symbols: Symbols) -> Rational:
    """Return the terms over `divisor`, each with the shortest coefficient that the `known` constants allow."""
    total = sympy.S.Zero
    for product, coefficient in terms.items():
        plain = sympy.factor(coefficient / divisor)
        forms = [plain, *(plain * definition / name for name, definition in known.items())]
        shortest = min(forms, key=sympy.count_ops)
        total += product * (shortest if sympy.count_ops(shortest) <= 2 else symbols.derive("k_eff", plain))
    return sympy.factor_terms(total)
