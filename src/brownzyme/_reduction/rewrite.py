"""Builds the tables of the reduced model."""

from collections.abc import Collection, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

import sympy

from brownzyme._errors import ModelError, Problems, quote
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.parser import normalise
from brownzyme._model.expressions.scope import Scope
from brownzyme._model.expressions.tree import Expression, Name
from brownzyme._model.model import Model
from brownzyme._model.sections.equation import Side, format_equation, parse_equation
from brownzyme._reduction.cycles import check_open, solve_groups
from brownzyme._reduction.enzymes import find_enzymes, holding
from brownzyme._reduction.steps import mass_action, named_constants, read_steps
from brownzyme._reduction.symbols import Rational, Symbols
from brownzyme._reduction.tidy import tidy


def rewrite(model: Model, intermediates: Sequence[str]) -> tuple[Model, dict[str, str]]:
    """Return the reduced model, and the enzyme whose total includes each intermediate that has one."""
    writer = _Writer(model, intermediates)
    try:
        return Model(**writer.tables()), writer.holders
    except ModelError as error:
        lines = (f"cannot eliminate {quote(', '.join(intermediates))}: {line}" for line in str(error).splitlines())
        raise ModelError("\n".join(lines)) from None


def _without(source: Mapping[str, Any], gone: Collection[str]) -> dict[str, Any]:
    def kept(table: Mapping[str, Any], key: str) -> dict[str, Any]:
        if key not in table:
            return dict(table)
        return {**table, key: {name: value for name, value in table[key].items() if normalise(name) not in gone}}

    regions = {name: kept(region, "membrane") for name, region in source.get("regions", {}).items()}
    return kept(source, "species") | {
        "regions": regions,
        "units": kept(kept(source.get("units", {}), "display"), "labels"),
    }


class _Writer:
    """Writes laws in which an enzyme's name stands for its total, and a formula stands for its free form."""

    def __init__(self, model: Model, intermediates: Sequence[str]) -> None:
        self.model, self.intermediates, self.symbols = model, intermediates, Symbols(model)
        steps, self.others = read_steps(model, intermediates, self.symbols)
        self.scope = Scope(self.symbols.parameters, {}, (), Problems())
        check_open(intermediates, steps, [step for step in steps if not self.stopped(step.rate)])
        groups = solve_groups(intermediates, steps)
        self.groups = list(zip(groups, find_enzymes(groups, model._system, self.symbols), strict=True))
        self.enzymes = {name: enzyme for group, enzyme in self.groups for name in group.levels}
        self.holders = {name: e for group, e in self.groups if e for name in sorted(holding(group, e))}
        self.free = {enzyme: self.symbols.fresh(f"{enzyme}_free") for enzyme in dict.fromkeys(self.holders.values())}
        self.levels = {name: level for group in groups for name, level in group.levels.items()}
        self.used: set[str] = set()

    def tables(self) -> dict[str, Any]:
        source = _without(self.model._source, self.intermediates)
        source["reactions"] = self.routes() + [self.bystander(entry) for entry in self.others]
        for section in ("formulas", "outputs"):
            source[section] = {name: self.formula(value) for name, value in source.get(section, {}).items()}
        source["formulas"] |= self.definitions()
        notes = source.get("notes", [])
        source["notes"] = [*(notes if isinstance(notes, list) else [notes]), self.note()]
        return source | {"parameters": self.symbols.parameters}

    def vanishes(self, constant: Rational) -> bool:
        """Return whether a constant is zero or has no value at the model's parameters."""
        node = ex.substitute(self.symbols.tree(constant), self.scope.definitions)
        return not 0 < abs(ex.evaluate(node, {})) < float("inf")

    def stopped(self, rate: Rational) -> bool:
        return self.vanishes(sympy.factor_terms(rate).as_independent(*self.symbols.variables(rate), as_Add=False)[0])

    def steady(self, value: Rational, enzyme: str | None) -> Expression:
        """Return `value`, which is proportional to the free `enzyme`, in terms of its total."""
        forms = [sympy.S.One]
        if enzyme:
            free = self.symbols.symbol(Name(enzyme))
            forms += [self.levels[name] / free for name, holder in self.holders.items() if holder == enzyme]
        return self.adapt(tidy(value, forms, "Km" if enzyme else "Gamma", self.symbols, self.vanishes), enzyme)

    def adapt(self, node: Expression, total: str | None = None) -> Expression:
        """Make `node` read the free form of each enzyme other than `total`."""
        node = ex.substitute(node, {enzyme: Name(free) for enzyme, free in self.free.items() if enzyme != total})
        self.used.update(ex.names(node))
        return node

    def routes(self) -> list[Any]:
        rates: dict[tuple[Side, Side, str | None], Rational] = {}
        for group, enzyme in self.groups:
            for route, rate in group.routes.items():
                extra = ((enzyme, 1),) if enzyme and not route.enters else ()
                key = (tuple(sorted(route.left + extra)), tuple(sorted(route.right + extra)), enzyme)
                rates[key] = rates.get(key, 0) + rate
        return [
            {"equation": _equation(left, right), "rate": ex.to_text(self.steady(rate, enzyme))}
            for (left, right, enzyme), rate in rates.items()
        ]

    def formula(self, value: Any) -> Any:
        """Return a law or formula of the full model, as it was written unless it reads an enzyme."""
        node = self.symbols.read_law(value)
        self.used.update(ex.names(node))
        return ex.to_text(self.adapt(self.symbols.name_units(node))) if self.free.keys() & ex.names(node) else value

    def bystander(self, entry: dict[str, Any]) -> dict[str, Any]:
        """Return a reaction whose equation has no intermediate."""
        if "rate" in entry:
            return entry | {"rate": self.formula(entry["rate"])}
        equation = parse_equation(entry["equation"], self.model._system.index)
        left, right, reversible = equation.left, equation.right, equation.reversible
        if not self.free.keys() & dict(left + right * reversible):
            return entry
        number = self.model._source["reactions"].index(entry) + 1
        forward, *backward = map(mass_action, named_constants(entry, number, self.symbols), (left, right))
        law = ex.call("+", forward, *(ex.call("neg", term) for term in backward))
        return {key: value for key, value in entry.items() if key != "k"} | {"rate": ex.to_text(self.adapt(law))}

    def definitions(self) -> dict[str, str]:
        """Return formulas for the intermediates and free enzymes that anything still reads."""
        wanted = {free: (self.symbols.symbol(Name(enzyme)), enzyme) for enzyme, free in self.free.items()}
        pending = wanted | {name: (level, self.enzymes[name]) for name, level in self.levels.items()}
        trees: dict[str, Expression] = {}
        while ready := [name for name in pending if name in self.used]:
            trees |= {name: self.steady(*pending.pop(name)) for name in ready}
        try:
            TopologicalSorter({name: ex.names(tree) for name, tree in trees.items()}).prepare()
        except CycleError as error:
            enzymes = " and ".join(quote(wanted[free][1]) for free in sorted(set(error.args[1])))
            raise ModelError(f"the enzymes {enzymes} bind each other; keep one of their complexes") from None
        return {name: ex.to_text(tree) for name, tree in trees.items()}

    def note(self) -> str:
        totals = "".join(
            f" {enzyme} stands for {' + '.join([enzyme, *(n for n, e in self.holders.items() if e == enzyme)])}."
            for enzyme in self.free
        )
        return f"Eliminated at the quasi-steady state: {', '.join(self.intermediates)}.{totals}"


def _equation(left: Side, right: Side) -> str:
    """Return an equation with its products in the order that shows the change: `A + C -> P + C`, or `E + S -> E +
    P`."""
    last = left[-1][0] if len(left) > 1 else None
    return format_equation(left, tuple(sorted(right, key=lambda term: term[0] == last)))
