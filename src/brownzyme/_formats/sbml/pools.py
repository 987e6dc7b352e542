"""Makes a species of each pool that a model only implies, such as the `1 - M` in `V * (1 - M) / (K + 1 - M)`.

Particles read a law from their neighbours, and a difference of totals has no neighbours. A linear form becomes a
species if it starts non-negative, changes by whole molecules, and no reaction can take it below zero.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from brownzyme._formats.sbml.algebra import negated, rounded, total
from brownzyme._formats.sbml.scheme import Scheme, Step, Values, fresh, probes, starting_values
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.tree import ONE, Call, Expression, Name, Number

_Factors = frozenset[tuple[Expression, int]]
_Sum = dict[tuple[Expression, _Factors], float]
"""Terms. Each is a part that varies (or ONE) with its constant factors and their powers, and has a number."""
_NO_FACTORS: _Factors = frozenset()
_POOL = "<pool>"
_MOST_COPIES = 4
_MOST_WORK = 20_000_000
"""Terms to look at in all, so that a huge model is read in time, with the pools that were found by then."""


@dataclass(frozen=True)
class _Pool:
    weights: tuple[tuple[str, float], ...]
    constant: tuple[tuple[_Factors, float], ...]

    def change(self, step: Step) -> float:
        return sum(weight * (step.right.get(name, 0) - step.left.get(name, 0)) for name, weight in self.weights)

    def formula(self) -> Expression:
        terms: _Sum = {(ONE, factors): number for factors, number in self.constant}
        return _written(terms | {(Name(name), _NO_FACTORS): weight for name, weight in self.weights})


def add_pools(scheme: Scheme, allowed: Collection[str] | None = None) -> Scheme:
    """Return the scheme with a species for each pool that its laws imply. Only the `allowed` names may be added."""
    size = sum(formula.size for formula in _formulas(scheme))
    trials = _MOST_WORK // (size + 100)
    while trials > 0:
        finder = _Finder(scheme)
        # The smallest first, so that `1 - M` is found before the `K + 1 - M` that holds it.
        for pool in sorted(finder.candidates(), key=finder.start):
            trials -= 1
            larger = finder.with_species(pool) if finder.holds(pool) else None
            if larger and (allowed is None or larger.pools.keys() <= {*allowed}):
                scheme, trials = larger, trials - 20
                break
            if trials <= 0:
                break
        else:
            return scheme
    scheme.notes.append("The model is too large to be searched in full for pools such as 'total - bound'.")
    return scheme


def _formulas(scheme: Scheme) -> list[Expression]:
    return [*scheme.outputs.values(), *scheme.formulas.values(), *(step.law for step in scheme.steps)]


def _times(first: _Factors, second: _Factors, power: int = 1) -> _Factors:
    powers = dict(first)
    for factor, own in second:
        powers[factor] = powers.get(factor, 0) + power * own
    return frozenset(item for item in powers.items() if item[1])


def _accumulate(terms: _Sum, key: tuple[Expression, _Factors], number: float) -> None:
    terms[key] = terms.get(key, 0.0) + number
    if abs(terms[key]) <= 1e-13 * abs(number):
        del terms[key]


def _term(varying: Expression, factors: _Factors, number: float) -> Expression:
    node: Expression = Number(rounded(number))
    ordered = sorted(factors, key=lambda item: ex.to_text(item[0]))
    for factor, power in [*(f for f in ordered if f[1] > 0), (varying, 1), *(f for f in ordered if f[1] < 0)]:
        node = ex.call("*" if power > 0 else "/", node, ex.call("^", factor, Number(float(abs(power)))))
    return node


def _written(terms: _Sum) -> Expression:
    adding = [_term(*key, number) for key, number in terms.items() if number > 0]
    return total(adding + [negated(_term(*key, -number)) for key, number in terms.items() if number < 0])


class _Finder:
    def __init__(self, scheme: Scheme) -> None:
        self.scheme, self.values = scheme, starting_values(scheme)
        self.reads = cache(self._reads)
        self.expansion = cache(self._expansion)
        self.probes = cache(lambda: probes(scheme))

    def _reads(self, name: str) -> frozenset[str]:
        """Return the species and variables that a name depends on, and the time."""
        definition = self.scheme.definition(name)
        if definition is None:
            return frozenset(
                {name} if name in self.scheme.starts or name in self.scheme.variables or name == ex.CLOCK else ()
            )
        return frozenset().union(*map(self.reads, ex.names(definition)))

    def _varies(self, node: Expression) -> bool:
        return any(isinstance(leaf, Name) and self.reads(leaf.name) for leaf in ex.walk(node))

    def _is_species(self, node: Expression) -> bool:
        return isinstance(node, Name) and node.name in self.scheme.starts

    def _expansion(self, name: str) -> _Sum | None:
        """Return the terms of a formula that is linear in the species."""
        definition = self.scheme.definition(name)
        terms = self.terms(definition) if definition and self.reads(name) else None
        return terms if terms and all(part == ONE or self._is_species(part) for part, _ in terms) else None

    def terms(self, node: Expression) -> _Sum:
        if isinstance(node, Number):
            return {(ONE, _NO_FACTORS): node.value} if node.value else {}
        if isinstance(node, Name):
            if expansion := self.expansion(node.name):
                return expansion
        elif node.operator == "neg":
            return {key: -number for key, number in self.terms(node.operands[0]).items()}
        elif node.operator == "+":
            terms: _Sum = {}
            for operand in node.operands:
                for key, number in self.terms(operand).items():
                    _accumulate(terms, key, number)
            return terms
        elif node.operator in ("*", "/"):
            rest, constant = node.operands
            if node.operator == "*" and self._varies(constant):
                rest, constant = constant, rest
            if not self._varies(constant):
                single, power = self.terms(constant), 1 if node.operator == "*" else -1
                whole: _Sum = single if len(single) == 1 else {(ONE, frozenset({(constant, 1)})): 1.0}
                (((_, factors), number),) = whole.items()
                number = number if power > 0 else 1 / number
                return {(part, _times(own, factors, power)): n * number for (part, own), n in self.terms(rest).items()}
        return {(node, _NO_FACTORS) if self._varies(node) else (ONE, frozenset({(node, 1)})): 1.0}

    def candidates(self) -> Iterator[_Pool]:
        """Yield differences that the laws hold, directly or through formulas."""
        seen = set()
        read = set()
        stack = [step.law for step in reversed(self.scheme.steps)]
        while stack:
            for node in ex.walk(stack.pop()):
                if isinstance(node, Name) and node.name not in read:
                    read.add(node.name)
                    stack += filter(None, [self.scheme.definition(node.name)])
                elif isinstance(node, Call) and node.operator == "+":
                    pool = self._pool(self.terms(node))
                    if pool and pool not in seen:
                        seen.add(pool)
                        yield pool

    def _pool(self, terms: _Sum) -> _Pool | None:
        varying = {key: number for key, number in terms.items() if key[0] != ONE}
        shared = {factors for _, factors in varying}
        lowering = [-number for number in varying.values() if number < 0]
        if len(shared) != 1 or not lowering or not all(self._is_species(part) for part, _ in varying):
            return None
        (factors,) = shared
        if not ex.evaluate(_term(ONE, factors, 1.0), self.values) > 0:
            return None
        as_written = not factors and all(number in range(1, _MOST_COPIES + 1) for number in lowering)
        unit = 1.0 if as_written else min(lowering)
        weights = sorted((ex.to_text(part), rounded(number / unit)) for (part, _), number in varying.items())
        constant = [(_times(own, factors, -1), n / unit) for (part, own), n in terms.items() if part == ONE]
        return _Pool(tuple(weights), tuple(constant))

    def rewrite(self, node: Expression, pool: _Pool, name: str) -> Expression:
        """Return `node` with the pool's name in each sum that holds the pool."""
        if not isinstance(node, Call):
            return node
        node = ex.call(node.operator, *(self.rewrite(operand, pool, name) for operand in node.operands))
        if not isinstance(node, Call) or node.operator != "+" or name in ex.names(node):
            return node
        terms = dict(self.terms(node))
        first, weight = min(pool.weights, key=lambda item: item[1])
        for (part, factors), number in list(terms.items()):
            share = number / weight
            if part == Name(first) and all(
                math.isclose(terms.get((Name(species), factors), 0), share * own, rel_tol=1e-13)
                for species, own in pool.weights
            ):
                for species, _ in pool.weights:
                    del terms[Name(species), factors]
                for own, constant in pool.constant:
                    _accumulate(terms, (ONE, _times(own, factors)), -share * constant)
                # `K + M` is better as it is, but `M - 1` is the pool with its sign changed.
                return _written(terms | {(Name(name), factors): share}) if share > 0 or not terms else node
        return node

    def holds(self, pool: _Pool) -> bool:
        scheme, units = self.scheme, self.scheme.units
        changes = [(step, change) for step in scheme.steps if abs(change := pool.change(step)) > 1e-12]
        if any(name in event.sets for event in scheme.events for name, _ in pool.weights):
            return False
        if not changes or any(abs(n - round(n)) > 1e-12 or abs(n) > _MOST_COPIES for _, n in changes):
            return False
        start, molecule = self.start(pool), 1 / (units.molecules * units.size)
        if not 0 <= start < math.inf or self._is_net_rate(pool, changes):
            return False
        counts = [self.values[name] / molecule for name, _ in pool.weights]
        exact = units.counted and all(abs(count - round(count)) < 1e-9 for count in counts)
        for step, change in changes:
            # Where the file counts molecules, a reaction must also stop of itself when too few are left.
            for left in range(round(abs(change)) if exact else 1):
                if not self._cannot_lower(step, change, pool, left * molecule):
                    return False
        return True

    def start(self, pool: _Pool) -> float:
        start = float(ex.evaluate(pool.formula(), self.values))
        parts = sum(abs(weight) * self.values[name] for name, weight in pool.weights)
        return 0.0 if abs(start) < 1e-14 * parts else start

    def _is_net_rate(self, pool: _Pool, changes: list[tuple[Step, float]]) -> bool:
        """Return whether the difference is a reaction's reactants less its products, or its only way back."""
        adding = {name for name, weight in pool.weights if weight > 0}
        adding |= {part.name for factors, _ in pool.constant for part, _ in factors if isinstance(part, Name)}
        taking = {name for name, weight in pool.weights if weight < 0}
        for step, change in changes:
            source, sink = ({*step.left, *step.held}, step.right) if change < 0 else (set(step.right), step.left)
            opposed = bool(adding & source) and taking <= set(sink)
            alone = step.reversible and len(changes) == 1
            if (opposed or alone) and self._reverses(step, pool):
                return True
        return False

    def _reverses(self, step: Step, pool: _Pool) -> bool:
        """Return whether the law is the pool times something that does not depend on it."""
        rates = [self._rate(step, pool, level) / level for level in (-1.0, 1e-6, 1e3)]
        return bool(np.any(rates[0])) and all(np.allclose(rates[0], r, rtol=1e-9, atol=0) for r in rates[1:])

    def _rate(self, step: Step, pool: _Pool, level: float, changes: Mapping[str, float] | None = None) -> Any:
        def define(name: str) -> Expression:
            definition = self.scheme.definition(name)
            return self.rewrite(definition, pool, _POOL) if definition else self.scheme.parameters[name]

        return ex.evaluate(
            self.rewrite(step.law, pool, _POOL), Values(define, {**self.probes(), _POOL: level, **(changes or {})})
        )

    def _cannot_lower(self, step: Step, change: float, pool: _Pool, level: float) -> bool:
        rate = np.atleast_1d(self._rate(step, pool, level))
        slack = 1e-12 * np.abs(self._rate(step, pool, 10 * level)) if level else 0.0
        return bool(np.any(np.isfinite(rate))) and not np.any(np.sign(change) * rate < -slack)

    def _needed_as_they_are(self, pool: _Pool) -> set[str]:
        """Return the parameters that another value of would let a reaction take the pool below zero, as a leak of 0
        does."""
        scheme = self.scheme
        random = np.random.default_rng(0)
        found = set[str]()
        for step in (step for step in scheme.steps if abs(pool.change(step)) > 1e-12):
            read, waiting = set[str](), [step.law]
            while waiting:
                new = set(ex.names(waiting.pop())) - read
                read |= new
                waiting += filter(None, (scheme.definition(name) or scheme.parameters.get(name) for name in new))
            for factor in (0.5, 1.5):
                others = {
                    n: (self.values[n] or 1.0) * factor ** random.uniform(1, 2)
                    for n in sorted(read & {*scheme.parameters})
                }

                def lowers(changes: Mapping[str, float], step: Step = step) -> bool:
                    return bool(np.any(np.sign(pool.change(step)) * self._rate(step, pool, 0.0, changes) < 0))

                found.update(
                    name for name, value in (others.items() if lowers(others) else ()) if lowers({name: value})
                )
        return found

    def _at_start(self, node: Expression) -> Expression:
        """Return an expression's value at the start, in terms of the parameters alone."""
        scheme = self.scheme
        inner = {name: scheme.definition(name) for name in ex.names(node)}
        known = {name: self._at_start(body) if body else scheme.starts.get(name) for name, body in inner.items()}
        return ex.check_size(ex.substitute(node, {name: value for name, value in known.items() if value}))

    def with_species(self, pool: _Pool) -> Scheme:
        scheme = self.scheme
        defined = {key: self.rewrite(body, pool, _POOL) for key, body in (scheme.outputs | scheme.formulas).items()}
        taking = [species for species, weight in pool.weights if weight < 0]
        own = next((key for key, body in defined.items() if body == Name(_POOL)), None)
        name = own or fresh(f"{taking[0]}_{'inactive' if len(pool.weights) == 1 else 'free'}", scheme.declared())

        def named(node: Expression) -> Expression:
            return ex.substitute(node, {_POOL: Name(name)})

        steps = []
        for step in scheme.steps:
            change = round(pool.change(step))
            left = {name: -change} if change < 0 else {}
            right = {name: change} if change > 0 else {}
            law = named(self.rewrite(step.law, pool, _POOL))
            steps.append(replace(step, left={**step.left, **left}, right={**step.right, **right}, law=law))
        start = _written(self.terms(self._at_start(pool.formula())))
        frozen = scheme.frozen | self._needed_as_they_are(pool) | {name, *dict(pool.weights)}
        if ex.evaluate(start, self.values) < 0:  # by rounding alone
            start, frozen = ex.call("max", start, ex.ZERO), frozen | {*ex.names(start)}
        label = {name: scheme.labels[taking[0]]} if taking[0] in scheme.labels and name not in scheme.display else {}
        note = f"The laws imply the pool {ex.to_text(pool.formula())}, which is simulated as the species {name}."
        return replace(
            scheme,
            formulas={key: named(defined[key]) for key in scheme.formulas if key != own},
            outputs={key: named(defined[key]) for key in scheme.outputs if key != own},
            starts=scheme.starts | {name: start},
            display=scheme.display if own else scheme.display | {name: scheme.display.get(taking[0], 1.0)},
            labels=scheme.labels | label,
            pools=scheme.pools | {name: dict(pool.weights)},
            frozen=frozen,
            steps=steps,
            notes=[*scheme.notes, note],
        )
