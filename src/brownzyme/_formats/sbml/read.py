"""SBML to a Scheme, in which all compartments share one volume and keep their amounts and rates."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from brownzyme._errors import ModelError, Problems, quote
from brownzyme._formats.sbml.algebra import rounded, scaled
from brownzyme._formats.sbml.document import read_document
from brownzyme._formats.sbml.mathml import TIME
from brownzyme._formats.sbml.observables import sums_of_species
from brownzyme._formats.sbml.scheme import Scheme, Step, concentration_label, fresh, listing
from brownzyme._formats.sbml.symbols import Symbols, is_amount, is_point
from brownzyme._formats.sbml.units import is_solid, read_units, volume_unit
from brownzyme._model import limits
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.tree import Expression, Name, Number

_RESULT_COLUMNS = ("time", "replicate")
_LONGEST_START = 2_000
_UNTITLED = "__main"
"""Antimony gives this name to a model that has none."""

_Sides = tuple[dict[str, float], dict[str, float]]


def read_sbml(text: str, changes: Mapping[str, Expression], counts: bool) -> Scheme:
    """Return the scheme of an SBML text. `changes` replace its values. With `counts`, its amounts are molecules."""
    document = read_document(text)
    return _Reader(document.getModel(), changes).read(counts)


class _Reader:
    def __init__(self, model: Any, changes: Mapping[str, Expression]) -> None:
        self.model, self.problems, self.notes = model, Problems(), list[str]()
        self.symbols = Symbols(model, self.problems, self.notes, changes)
        self.species = {item.getId(): item for item in model.getListOfSpecies()}
        self.reacting = dict.fromkeys(self.symbols.reacting)
        self.names = {name: name for name in self.species}
        self.factors: dict[str, float] = {}
        """What turns each species' amount over the shared volume into the value of its id."""
        self.as_amount: dict[str, tuple[float, str]] = {}
        self.as_concentration: dict[str, tuple[float, str]] = {}
        """The same for each way to show it, with the unit's label if that is not the model's unit of concentration."""
        self.now: dict[str, Expression] = {TIME: Name(TIME)}
        """What stands for each id in a law."""
        self.inlined: set[str] = set()
        """The ids whose starting values are written as numbers."""
        self.start: dict[str, Expression] = {TIME: ex.ZERO}
        """What stands for each id in a starting value."""

    def read(self, counts: bool) -> Scheme:
        symbols = self.symbols
        refused = bool(self.problems.lines)
        sides = {name: self._sides(name) for name in symbols.references}
        factors = {name: self._conversion(name) for name in self.reacting}
        self._check_changes()
        if not refused:  # otherwise a value may be missing only because its rule was refused
            self._check_values()
        self.problems.check()

        # Where nothing reacts, the other species give the units.
        homed = [self.species[name] for name in self.reacting or self.species]
        shared = self._shared(homed)
        size = None if shared is None or shared.getId() in symbols.unset else symbols.values[shared.getId()]
        units = read_units(self.model, homed, shared, size, counts, self.notes)
        title = " ".join((self.model.getName() or self.model.getId()).split())
        scheme = Scheme("" if title == _UNTITLED else title, units, self.notes, changed=symbols.changed)
        common = Counter(factors.values()).most_common(1)[0][0] if factors else 1.0
        if odd := [name for name, factor in factors.items() if factor != common]:
            self.notes.append(f"The conversion factors of {listing(odd)} are read as a change of their unit.")
        self._name_species(scheme, shared, {name: factor / common for name, factor in factors.items()})
        self._define(scheme)
        self._add_steps(scheme, sides, common / units.size)
        self._add_dynamics(scheme)
        self._freeze(scheme)
        self.problems.check()
        return scheme

    def _sides(self, reaction: str) -> _Sides:
        symbols, copies = self.symbols, dict[tuple[str, int], float]()
        for species, side, symbol in symbols.references[reaction]:
            if species not in self.reacting:
                if (species in symbols.rules or species in symbols.rates) and not self.species[
                    species
                ].getBoundaryCondition():
                    message = f"it changes {quote(species)}, which a rule also sets; make that a boundary species"
                    self.problems.add(symbols.place(reaction), message)
                continue
            if symbol in symbols.varying:
                self.problems.add(symbols.place(reaction), f"the changing stoichiometry of {species} is not simulated")
                continue
            value = symbols.values[symbol]
            key = (species, -side if value < 0 else side)
            copies[key] = copies.get(key, 0.0) + abs(value)
        left, right = dict[str, float](), dict[str, float]()
        for (species, side), value in copies.items():
            with self.problems.at(symbols.place(reaction)):
                limits.check(value, limits.STOICHIOMETRY, f"copies of {species} in one equation")
                if math.isnan(value):
                    raise ModelError(f"its stoichiometry for {species} has no value")
                if value:
                    whole = abs(value - round(value)) <= 1e-12 * value
                    (left if side < 0 else right)[species] = round(value) if whole else rounded(value)
        return left, right

    def _conversion(self, species: str) -> float:
        name = self.species[species].getConversionFactor() or self.model.getConversionFactor()
        value = self.symbols.values.get(name, math.nan) if name else 1.0
        if name in self.symbols.varying or not 0 < value < math.inf:
            self.problems.add(self.symbols.place(species), f"its conversion factor {name} must be a positive constant")
        return value

    def _check_changes(self) -> None:
        symbols = self.symbols
        for name, kind in symbols.kinds.items():
            if kind == "compartment" and name in symbols.varying:
                self.problems.add(symbols.place(name), "a size that changes is not simulated")
            elif kind == "species reference" and name in symbols.variables:
                self.problems.add(symbols.place(name), "a changing stoichiometry is not simulated")

    def _check_values(self) -> None:
        symbols = self.symbols
        compartments = {item.getCompartment() for item in self.species.values()}
        needed = self._needed() | symbols.sources(list(compartments))
        for name in filter(needed.__contains__, symbols.order):
            value, place = symbols.values[name], symbols.place(name)
            inherited = not all(
                _is_usable(symbols.values[other], symbols.kinds[other]) for other in ex.names(symbols.initial[name])
            )
            if name in compartments and value <= 0:
                self.problems.add(place, f"its size is {value:g}; it must be greater than zero")
            elif name in self.reacting and value < 0:
                self.problems.add(place, f"it starts at {value:g}, and molecules cannot be fewer than none")
            elif not (
                _is_usable(value, symbols.kinds[name])
                or inherited
                or (name in symbols.rules and name in symbols.varying)
            ):
                self.problems.add(place, "it has no value, or one that is not finite")

    def _needed(self) -> set[str]:
        """Return all the symbols that the run depends on."""
        symbols = self.symbols
        read = [name for formula in symbols.dynamics for name in ex.names(formula)]
        return symbols.sources([*symbols.references, *self.species, *symbols.variables, *read])

    def _shared(self, species: list[Any]) -> Any:
        """Return the largest compartment that holds any of these species, whose volume all will share."""
        compartments = dict.fromkeys(item.getCompartment() for item in species)
        largest = max(
            map(self.model.getCompartment, compartments),
            key=lambda item: (is_solid(item), self.symbols.values[item.getId()] * volume_unit(self.model, item)),
            default=None,
        )
        if largest is not None and len(compartments) > 1 and self.reacting:
            self.notes.append(
                f"The compartments {listing(compartments)} share one space, which stands for {largest.getId()}. "
                "Amounts and rates are preserved."
            )
        return largest

    def _name_species(self, scheme: Scheme, shared: Any, conversions: dict[str, float]) -> None:
        for name, item in self.species.items():
            if name in _RESULT_COLUMNS:
                self.names[name] = fresh(f"{name}_species", self.symbols.taken)
                self.notes.append(f"The species {name} is called {self.names[name]}, since results use its name.")
            if name in self.symbols.variables:
                continue
            shown = self.names[name]
            compartment = self.model.getCompartment(item.getCompartment())
            units = scheme.units
            amount = conversions.get(name, 1.0) * units.size
            size = self.symbols.values[compartment.getId()]
            label = concentration_label(units.molecules / volume_unit(self.model, compartment))
            if not is_solid(compartment):
                label = f"{units.substance} per unit of {compartment.getId()}"
            elif is_solid(shared) and volume_unit(self.model, compartment) == units.volume_unit:
                label = ""
            self.as_amount[name] = (rounded(amount), units.substance)
            self.as_concentration[name] = (rounded(amount / size), label)
            meant = self.as_amount[name] if is_amount(self.model, item) else self.as_concentration[name]
            self.factors[name], self.now[name] = meant[0], scaled(Name(shown), meant[0])
            scheme.display[shown], label = self.as_amount[name] if is_point(self.model, item) else meant
            scheme.labels |= {shown: label} if label else {}

    def _define(self, scheme: Scheme) -> None:
        """Sort every id into the scheme's tables, each after those that it depends on."""
        symbols, left_out = self.symbols, dict[str, None]()
        read = {other for formula in (*symbols.rules.values(), *symbols.dynamics) for other in ex.names(formula)}
        needed = self._needed()
        for name in symbols.order:
            kind, value = symbols.kinds[name], symbols.values[name]
            if kind == "time":
                continue
            formula = symbols.initial[name]
            varies = name in symbols.varying and name in symbols.rules
            broken = not (varies or math.isfinite(value)) or not left_out.keys().isdisjoint(ex.names(formula))
            if broken and name not in needed:
                left_out[name] = None
            elif kind in ("compartment", "species reference"):
                self.now[name] = self.start[name] = Number(value)
            elif name in symbols.variables:
                self._define_variable(scheme, name)
            elif kind == "rate":
                self.now[name] = self._running(name)
                self.start[name] = self._starting(name)
            elif kind == "species":
                self._define_species(scheme, name, name in read)
            elif varies or kind == "reaction":
                self.now[name], self.start[name] = Name(name), self._starting(name)
                if kind != "reaction" or name in read:
                    scheme.formulas[name] = self._running(name)
            else:
                self.now[name] = self.start[name] = Name(name)
                scheme.parameters[name] = self._starting(name)
                known = {other: Number(symbols.values[other]) for other in ex.names(formula) if math.isinf(value)}
                if known and ex.constant(ex.substitute(formula, known)):  # infinite, and not merely huge
                    scheme.parameters[name] = Number(value)
                    self.inlined.add(name)
        if unused := [name for name in left_out if symbols.kinds[name] == "parameter"]:
            self.notes.append(f"Left out, as no law reads them and they have no value: {listing(unused)}.")
        rank = {self.names.get(name, name): index for index, name in enumerate(symbols.kinds)}
        for table in (scheme.parameters, scheme.formulas, scheme.outputs, scheme.starts, scheme.variables):
            for name in sorted(table, key=lambda name: rank.get(name, len(rank))):
                table[name] = table.pop(name)
        scheme.observables += [
            n for n in scheme.formulas if symbols.kinds[n] == "parameter" and n not in _RESULT_COLUMNS
        ]

        # Columns that follow the time stand last, after all that a model without it has.
        scheme.observables.sort(key=lambda name: name in symbols.timed)
        for name, (species, amount) in sums_of_species(symbols, scheme.observables).items():
            scheme.amounts[name] = self.as_amount[species] if amount else self.as_concentration[species]

    def _define_variable(self, scheme: Scheme, name: str) -> None:
        """Add a variable, which has the value that its id has in the file."""
        if name in _RESULT_COLUMNS and name not in self.names:
            self.names[name] = fresh(f"{name}_variable", self.symbols.taken)
            self.notes.append(f"The parameter {name} is called {self.names[name]}, since results use its name.")
        shown = self.names.get(name, name)
        self.now[name], self.start[name] = Name(shown), self._starting(name)
        scheme.variables[shown] = self.start[name]

    def _add_dynamics(self, scheme: Scheme) -> None:
        symbols = self.symbols
        for name, rate in symbols.rates.items():
            scheme.rates[self.names.get(name, name)] = ex.substitute(rate, self.now)
        for event in (event.rewritten(lambda formula: ex.substitute(formula, self.now)) for event in symbols.events):
            sets = {self.names.get(n, n): scaled(x, 1 / self.factors.get(n, 1.0)) for n, x in event.sets.items()}
            scheme.events.append(replace(event, sets=sets))
        if species := [name for name in self.species if name in symbols.variables]:
            self.notes.append(
                f"Rate rules or events alone change {listing(species)}. Each is a continuous variable in the file's "
                "unit, which has no molecules and is the same everywhere."
            )

    def _define_species(self, scheme: Scheme, name: str, is_read: bool) -> None:
        shown = self.names[name]
        self.start[name] = formula = self._starting(name)
        if name in self.symbols.rules:
            formula = self._running(name)
        elif is_read and name not in self.reacting and isinstance(formula, Number):
            level = fresh(f"{shown}_level", self.symbols.taken)
            scheme.parameters[level] = formula
            self.start[name] = formula = Name(level)
        (scheme.starts if name in self.reacting else scheme.outputs)[shown] = scaled(formula, 1 / self.factors[name])

    def _running(self, name: str) -> Expression:
        return ex.substitute(self.symbols.rules[name], self.now)

    def _starting(self, name: str) -> Expression:
        formula = ex.substitute(self.symbols.initial[name], self.start)
        if formula.size <= _LONGEST_START and formula.depth <= limits.EXPRESSION_DEPTH // 2:
            return formula
        if name not in self.symbols.varying or name in self.reacting or name in self.symbols.variables:
            self.inlined.add(name)
        return Number(self.symbols.values[name])

    def _add_steps(self, scheme: Scheme, sides: dict[str, _Sides], factor: float) -> None:
        idle = []
        for reaction in self.model.getListOfReactions():
            name = reaction.getId()
            left, right = ({self.names[species]: n for species, n in side.items()} for side in sides[name])
            if not left and not right:
                idle.append(name)
                continue
            reactants = [species for species, side, _ in self.symbols.references[name] if side < 0]
            held = frozenset(self.names[species] for species in reactants if species not in self.reacting)
            law = scaled(self._running(name), factor)
            if any(math.isnan(node.value) for node in ex.walk(law) if isinstance(node, Number)):
                self.problems.add(self.symbols.place(name), "its law holds a number that is not finite")
            scheme.steps.append(Step(name, left, right, law, reaction.getReversible(), held))
        if idle:
            self.notes.append(f"Left out, as they change only boundary or constant species: {listing(idle)}.")

    def _freeze(self, scheme: Scheme) -> None:
        """List the names whose values are built into the scheme. A copy without its file refuses to change them."""
        symbols = self.symbols
        if symbols.switches:
            zero = listing(symbols.switches)
            self.notes.append(f"Terms that depend on time are left out, since they vanish where {zero} is 0.")
        roots = [name for name, kind in symbols.kinds.items() if kind in ("compartment", "species reference")]
        roots += filter(None, (item.getConversionFactor() for item in (self.model, *self.species.values())))
        scheme.sizing = symbols.sources([name for name in roots if name in symbols.kinds])
        starting = (formula for name, formula in symbols.initial.items() if name not in symbols.rules)
        read = {name for formula in starting for name in ex.names(formula)}
        started = [name for name in symbols.sources(list(read)) if name in self.species or name in symbols.variables]
        inlined = [other for name in self.inlined for other in ex.names(symbols.initial[name])]
        frozen = scheme.sizing | symbols.sources([*symbols.switches, *inlined]) | {*started}
        scheme.frozen = {self.names.get(name, name) for name in frozen}


def _is_usable(value: float, kind: str) -> bool:
    """Return whether a value is finite, or is an infinite constant, which is a common way to switch a term off."""
    return math.isfinite(value) or (kind == "parameter" and math.isinf(value))
