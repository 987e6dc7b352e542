"""What each id of an SBML model stands for, at the start and during a run, with all that is refused."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from brownzyme._errors import ModelError, Problems, quote, suggest
from brownzyme._formats.sbml.algebra import total
from brownzyme._formats.sbml.events import Event, has_math, read_event
from brownzyme._formats.sbml.mathml import TIME, MathReader, rate_of
from brownzyme._formats.sbml.scheme import fresh, listing
from brownzyme._model import limits
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.tree import ONE, ZERO, Expression, Name, Number

_CHANGEABLE = ("parameter", "species", "compartment", "species reference")


def is_point(model: Any, species: Any) -> bool:
    return bool(model.getCompartment(species.getCompartment()).getSpatialDimensionsAsDouble() == 0)


def is_amount(model: Any, species: Any) -> bool:
    """Return whether the species' id stands for its amount in formulas.

    In Level 3 even a point has a size to divide it by.
    """
    return bool(species.getHasOnlySubstanceUnits() or (model.getLevel() < 3 and is_point(model, species)))


class Symbols:
    """Formulas here are in the file's own ids. A reaction's id has its kinetic law as a rule."""

    def __init__(self, model: Any, problems: Problems, notes: list[str], changes: Mapping[str, Expression]) -> None:
        self.model, self.problems, self.notes = model, problems, notes
        self.math = MathReader(model)
        self.kinds: dict[str, str] = {TIME: "time"}
        self.initial: dict[str, Expression] = {TIME: ZERO}
        self.rules: dict[str, Expression] = {}
        self.references: dict[str, list[tuple[str, int, str]]] = {}
        """For each reaction: a species, its side as -1 or 1, and the symbol that holds its stoichiometry."""
        self.reacting: list[str] = []
        self.unset: dict[str, None] = {}
        """The compartments and species to which the file gives no value."""
        self.rates: dict[str, Expression] = {}
        self.events: list[Event] = []
        self._check_sizes()
        self._declare()
        self.taken = set(self.kinds)
        self._read_reactions()
        self._read_assignments()
        self._read_dynamics()
        assigned = [name for event in self.events for name in event.sets if name not in self.reacting]
        self.variables = dict.fromkeys([*self.rates, *assigned])
        """What rate rules and events change, other than molecules."""
        self._define_rates()
        self.changed = {name for name, value in changes.items() if self._change(name, value)}
        self._note_defaults()
        self.order = self._sort()
        self.values: dict[str, float] = {}
        self.varying, self.timed = {TIME, *self.reacting, *self.variables}, {TIME}
        self.switches: dict[str, None] = {}
        """Constants of zero that keep the time out of a formula."""
        for name in self.order:
            self._drop_idle_forcing(name)
            self.values[name] = float(ex.evaluate(self.initial[name], self.values))
            for group in (self.varying, self.timed):
                if name in self.rules and not group.isdisjoint(ex.names(self.rules[name])):
                    group.add(name)
        if self.math.open_ended:
            notes.append("Where no case of a piecewise formula holds, its value is taken as 0.")

    def place(self, name: str) -> str:
        return f"{self.kinds[name]} {quote(name)}"

    def sources(self, roots: list[str]) -> set[str]:
        """Return the `roots`, and every symbol that their values depend on."""
        found, stack = set(roots), list(roots)
        while stack:
            new = {*ex.names(self.initial[stack.pop()])} - found
            found |= new
            stack += new
        return found

    def _drop_idle_forcing(self, name: str) -> None:
        """Take the time out of a rule that has it only in terms such as `amplitude * sin(time)`, with amplitude 0."""
        read = ex.names(self.rules.get(name, ZERO))
        if not self.timed.isdisjoint(read):
            zeros = {other: ZERO for other in read if other not in self.varying and self.values[other] == 0}
            if self._is_timeless(self.rules[name], zeros):
                for spare in list(zeros):
                    fewer = {other: ZERO for other in zeros if other != spare}
                    zeros = fewer if self._is_timeless(self.rules[name], fewer) else zeros
                self.rules[name] = self.initial[name] = ex.substitute(self.rules[name], zeros)
                self.switches |= dict.fromkeys(zeros)

    def _is_timeless(self, formula: Expression, zeros: Mapping[str, Expression]) -> bool:
        return self.timed.isdisjoint(ex.names(ex.substitute(formula, zeros)))

    def _change(self, given: str, value: Expression) -> bool:
        """Put a value in place of the file's, if the name is the file's own or one that we give to a species."""
        name = given if given in self.kinds else re.sub(r"_(level|species|variable)$", "", given)
        if self.kinds.get(name) not in (_CHANGEABLE if name == given or name in self.variables else ("species",)):
            return False
        read, waiting = set[str](), [name] * (name in self.rules)
        while waiting:
            new = set(ex.names(self.rules.get(waiting.pop(), ZERO))) - read
            read |= new
            waiting += new
        if not read.isdisjoint([TIME, *self.reacting, *self.variables]):
            raise ModelError(f"{quote(given)} is set by a rule; change the parameters or species that the rule reads")
        species = self.model.getSpecies(name) if self.kinds[name] == "species" else None
        if species and name == given and is_point(self.model, species) and not is_amount(self.model, species):
            value = ex.call("/", value, Name(species.getCompartment()))  # it is shown and set as an amount
        self.rules.pop(name, None)
        self.unset.pop(name, None)
        self.initial[name] = value
        return True

    def _note_defaults(self) -> None:
        sizeless, empty = (
            [name for name in self.unset if self.kinds[name] == kind] for kind in ("compartment", "species")
        )
        if sizeless:
            self.notes.append(f"No size is given for {listing(sizeless)}; the formulas take it as 1.")
        if empty:
            self.notes.append(f"No starting value is given for {listing(empty)}; it is taken as 0.")

    def _check_sizes(self) -> None:
        limits.check(self.model.getNumSpecies(), limits.SPECIES, "species")
        limits.check(self.model.getNumReactions(), limits.REACTIONS, "reactions")
        limits.check(self.model.getNumParameters(), limits.PARAMETERS, "parameters")

    def _add(self, name: str, kind: str, initial: Expression) -> None:
        if name in self.kinds or not name:
            self.problems.add(f"{kind} {quote(name)}", "its id is missing, or is used twice")
        self.kinds[name], self.initial[name] = kind, initial

    def _is_assigned(self, name: str) -> bool:
        return self.model.getInitialAssignment(name) is not None or self.model.getAssignmentRule(name) is not None

    def _declare(self) -> None:
        model = self.model
        for item in model.getListOfCompartments():
            self._add(item.getId(), "compartment", Number(item.getSize()) if item.isSetSize() else ONE)
            if not (item.isSetSize() or self._is_assigned(item.getId())):
                self.unset[item.getId()] = None
        for item in model.getListOfParameters():
            self._add(item.getId(), "parameter", _value(item))
        for item in model.getListOfSpecies():
            name, size = item.getId(), Name(item.getCompartment())
            if model.getCompartment(size.name) is None:
                raise ModelError(f"species {quote(name)}: its compartment {quote(size.name)} is not declared")
            start: Expression = ZERO
            if item.isSetInitialAmount():
                start = ex.call("/", Number(item.getInitialAmount()), ONE if is_amount(model, item) else size)
            elif item.isSetInitialConcentration():
                start = ex.call("*", Number(item.getInitialConcentration()), size if is_amount(model, item) else ONE)
            elif not self._is_assigned(name):
                self.unset[name] = None
            self._add(name, "species", start)
            ruled = has_math(model.getAssignmentRule(name)) or has_math(model.getRateRule(name))
            if not (item.getBoundaryCondition() or item.getConstant() or ruled):
                self.reacting.append(name)

    def _read_reactions(self) -> None:
        reactions = list(self.model.getListOfReactions())
        laws = [reaction.getKineticLaw() for reaction in reactions]
        uses = Counter(item.getId() for law in laws if law is not None for item in _locals(law))
        sides = [[(r, -1) for r in x.getListOfReactants()] + [(r, 1) for r in x.getListOfProducts()] for x in reactions]
        self.taken |= {reaction.getId() for reaction in reactions} | {r.getId() for side in sides for r, _ in side}
        for reaction, law, references in zip(reactions, laws, sides, strict=True):
            name, local = reaction.getId(), dict[str, Expression]()
            self._add(name, "reaction", ZERO)
            if law is not None:
                for item in _locals(law):
                    alone = uses[item.getId()] == 1 and item.getId() not in self.taken
                    own = fresh(item.getId() if alone else f"{name}_{item.getId()}", self.taken)
                    self._add(own, "parameter", _value(item))
                    local[item.getId()] = Name(own)
            self.rules[name], self.references[name] = ZERO, []
            with self.problems.at(self.place(name)):
                if not has_math(law):
                    raise ModelError("it has no kinetic law")
                self.rules[name] = self.initial[name] = self.math.read(law.getMath(), local)
            if reaction.isSetFast() and reaction.getFast():
                self.problems.add(self.place(name), "fast reactions are not simulated; give it a finite rate")
            for reference, side in references:
                with self.problems.at(self.place(name)):
                    self.references[name].append((reference.getSpecies(), side, self._stoichiometry(reference)))

    def _stoichiometry(self, reference: Any) -> str:
        if self.kinds.get(reference.getSpecies()) != "species":
            raise ModelError(f"the species {quote(reference.getSpecies())} is not declared")
        # In Level 2 a reference's id has no value, and some files give it to a parameter too.
        named = reference.getId() and self.model.getLevel() > 2
        name = reference.getId() if named else f"<stoichiometry {len(self.kinds)}>"
        value = reference.getStoichiometry()
        if math.isnan(value) and not (named and self._is_assigned(name)):
            value = 1.0
            if (note := "A stoichiometry that the file leaves out is taken as 1.") not in self.notes:
                self.notes.append(note)
        self._add(name, "species reference", Number(value / reference.getDenominator()))
        if reference.isSetStoichiometryMath():
            self.rules[name] = self.initial[name] = self.math.read(reference.getStoichiometryMath().getMath())
        return str(name)

    def _read_assignments(self) -> None:
        initial = [(item.getSymbol(), item, False) for item in self.model.getListOfInitialAssignments()]
        rules = [(item.getVariable(), item, True) for item in self.model.getListOfRules() if item.isAssignment()]
        for name, item, lasting in initial + rules:
            with self.problems.at(f"{'assignment rule' if lasting else 'initial assignment'} for {quote(name)}"):
                if self.kinds.get(name, "reaction") == "reaction":
                    raise ModelError("no species, parameter or compartment has this id")
                if name in self.rules:
                    raise ModelError("another rule already sets this value")
                if has_math(item):  # without a formula it has no effect, by the specification
                    self.initial[name] = self.math.read(item.getMath())
                    if lasting:
                        self.rules[name] = self.initial[name]

    def _check_target(self, name: str) -> None:
        if self.kinds.get(name, "reaction") == "reaction":
            raise ModelError(f"no species, parameter or compartment has the id {quote(name)}")
        if name in self.rules:
            raise ModelError(f"an assignment rule already sets {quote(name)}")

    def _read_dynamics(self) -> None:
        limits.check(self.model.getNumEvents(), limits.ACTIONS, "events")
        for number, item in enumerate(self.model.getListOfEvents(), start=1):
            with self.problems.at(f"event {_label(item, number)}"):
                if event := read_event(item, item.getId() or item.getName() or f"event {number}", self.math):
                    for name in event.sets:
                        self._check_target(name)
                    self.events.append(event)
        for number, rule in enumerate(self.model.getListOfRules(), start=1):
            if rule.isRate() and has_math(rule):
                with self.problems.at(f"rate rule for {quote(rule.getVariable())}"):
                    self._check_target(rule.getVariable())
                    if rule.getVariable() in self.rates:
                        raise ModelError("another rule already sets this value")
                    self.rates[rule.getVariable()] = self.math.read(rule.getMath())
            elif rule.isAlgebraic() and has_math(rule):
                self.problems.add(f"algebraic rule {_label(rule, number)}", "algebraic rules are not simulated")
        if labels := [_label(item, n) for n, item in enumerate(self.model.getListOfConstraints(), start=1)]:
            self.notes.append(f"Constraints change no rate, and are not checked: {listing(labels)}.")

    @property
    def dynamics(self) -> list[Expression]:
        """Return the formulas of the rate rules and the events."""
        return [*self.rates.values(), *(formula for event in self.events for formula in event.formulas)]

    def _define_rates(self) -> None:
        """Give a rule to each `rateOf` that is read, as if it were a parameter."""
        wanted = {rate_of(name): name for name in self.kinds}
        read = {name for formula in (*self.initial.values(), *self.dynamics) for name in ex.names(formula)}
        for symbol in sorted(read & wanted.keys()):
            name = wanted[symbol]
            self._add(symbol, "rate", self.rates.get(name, ZERO))
            if name in self.rules:
                self.problems.add(self.place(name), "rateOf cannot be taken of a value that an assignment rule sets")
            elif name in self.reacting:
                self.initial[symbol] = self._by_reactions(name)
            self.rules[symbol] = self.initial[symbol]

    def _by_reactions(self, name: str) -> Expression:
        species = self.model.getSpecies(name)
        factor = species.getConversionFactor() or self.model.getConversionFactor()
        terms = [
            ex.product(Number(float(side)), Name(copies), Name(reaction))
            for reaction, references in self.references.items()
            for other, side, copies in references
            if other == name
        ]
        amount = ex.call("*", Name(factor) if factor else ONE, total(terms))
        return ex.call("/", amount, ONE if is_amount(self.model, species) else Name(species.getCompartment()))

    def _sort(self) -> list[str]:
        for unknown in sorted({name for formula in self.dynamics for name in ex.names(formula)} - self.kinds.keys()):
            self.problems.add("a rate rule or an event", f"unknown name {quote(unknown)}{suggest(unknown, self.kinds)}")
        needs = {name: ex.names(formula) for name, formula in self.initial.items()}
        for name, read in needs.items():
            for unknown in (other for other in read if other not in self.kinds):
                self.problems.add(self.place(name), f"unknown name {quote(unknown)}{suggest(unknown, self.kinds)}")
                self.initial[name], needs[name] = ONE, []
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1]
            self.problems.add(self.place(cycle[0]), f"defined in a circle: {' -> '.join(cycle[:10])}")
            raise ModelError("\n".join(self.problems.lines)) from None


def _value(parameter: Any) -> Number:
    return Number(parameter.getValue() if parameter.isSetValue() else math.nan)


def _locals(law: Any) -> list[Any]:
    return list(law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters())


def _label(element: Any, number: int) -> str:
    name = element.getIdAttribute() or element.getName() or element.getMetaId()
    return quote(name) if name else f"number {number}"
