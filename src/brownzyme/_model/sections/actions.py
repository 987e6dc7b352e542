"""Reads `[variables]` and `[[actions]]`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brownzyme._errors import ModelError, Problems, printable, quote, suggest
from brownzyme._model import limits
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.counts import is_count
from brownzyme._model.expressions.parser import normalise, truth
from brownzyme._model.expressions.scope import Scope, in_units
from brownzyme._model.expressions.tree import Call, Dimension, Expression, Number
from brownzyme._model.expressions.units import (
    CONCENTRATION,
    DENSITY,
    NONE,
    TIME,
    Scale,
    check_dimension,
    stated_dimension,
)
from brownzyme._model.expressions.whole import with_whole_sums
from brownzyme._model.geometry.space import Place, Space
from brownzyme._model.sections import fields
from brownzyme._model.sections.places import check_has_volume, check_shared_evenly, onto_surface, read_place
from brownzyme._model.timeline import Action, Variable

_EFFECTS = ("set", "add", "remove", "convert", "keep")
_OF_CONDITIONS = ("at_start", "persistent")
_KEYS = (
    "name", "time", "every", "when", *_EFFECTS, "share", "in", "outside", "at", "delay", "priority", *_OF_CONDITIONS,
    "values_at", "until",
)  # fmt: skip


def set_names(entries: object) -> list[str]:
    """Return the names that actions set. Faults in their form are reported later."""
    tables = (entry.get("set") for entry in (entries if isinstance(entries, list) else ()) if isinstance(entry, dict))
    return list(dict.fromkeys(normalise(name) for table in tables if isinstance(table, dict) for name in table))


@dataclass(frozen=True)
class TimelineReader:
    scope: Scope
    scale: Scale
    species: Collection[str]
    space: Space | None
    regions: Collection[str]
    problems: Problems

    def variables(self, entries: Mapping[str, object], held: Collection[str]) -> list[Variable]:
        """Return the variables that are declared, and then the parameters that actions set."""
        found = []
        for name, entry in entries.items():
            label, start, rate = f"variables.{name}", 0.0, None
            given = fields.table(
                entry, label, self.problems, ("start", "rate"), f'{name} = {{ start = 0, rate = "1" }}'
            )
            with self.problems.at(f"{label}.start"):
                start = self._start(given.get("start", 0))
            if "rate" in given:
                with self.problems.at(f"{label}.rate"):
                    rate = ex.call("/", self._formula(given["rate"]), Number(self.scale.time))
                    if not np.isfinite(start):
                        raise ModelError("a variable with a rate needs a finite start")
            found.append(Variable(name, start, rate))
        return found + [Variable(name, self._own(self.scope.definitions[name])) for name in held]

    def _start(self, value: object) -> float:
        node = self.scope.expanded(value)
        check_dimension(node, None)
        if np.isnan(start := self._own(node)):
            raise ModelError(f"{quote(value)} is not a number")
        return start

    def _own(self, node: Expression) -> float:
        return float(ex.evaluate(in_units(node, self.scale), {}))

    def _formula(self, value: object, dimension: Dimension | None = None) -> Expression:
        """Return a formula whose value is in the model's own units."""
        first, node = self.scope.trees(value)
        self._check_regions(first)
        check_dimension(first, dimension, self.scope.varying, self.scope.flat)
        scale = replace(self.scale, surfaces=dimension == DENSITY and self.scope.dimension == 3)
        return self.scope.own_value(node, scale, dimension or NONE)

    def _check_regions(self, node: Expression) -> None:
        for species, _, region in (name.partition("@") for name in ex.names(node)):
            if region and self.space and species in self.scope.bound:
                onto_surface(Place(region), self.space, self.scope.bound[species])

    def _condition(self, value: object) -> Expression:
        first, node = self.scope.trees(value)
        self._check_regions(first)
        if first == node:  # otherwise it reads a parameter that is set, whose units are not at hand in both
            first = node = self._as_concentrations(node)
        check_dimension(first, None, self.scope.varying, self.scope.flat)
        return self.scope.own_value(truth(node), self.scale)

    def _as_concentrations(self, node: Expression) -> Expression:
        """Return the expression with `A > 100 molecules` rewritten as a comparison of A's concentration."""
        if not isinstance(node, Call) or not self.space:
            return node
        operands = [self._as_concentrations(operand) for operand in node.operands]
        if node.operator in ex.COMPARISONS:
            for side in (0, 1):
                read, count = operands[side], operands[1 - side]
                written = read.name if isinstance(read, ex.Name) else ""
                name = written.partition("@")[0]
                reads_no_species = self.scope.varying.issuperset(ex.names(count))
                if name in self.species and reads_no_species and is_count(count, self.scope.varying):
                    volume = Number(self._volume_of(written), (-self.scope.amount_of(name)[0], 0.0))
                    operands[1 - side] = Call("/", (count, volume))
        return Call(node.operator, tuple(operands))

    def actions(self, entries: object) -> list[Action]:
        if not isinstance(entries, list):
            self.problems.add("actions", "expected a list; start each action with [[actions]], in double brackets")
            return []
        limits.check(len(entries), limits.ACTIONS, "actions")
        found = []
        for number, entry in enumerate(entries, start=1):
            title = entry.get("name") if isinstance(entry, Mapping) else None
            label = f"action {number}" + (f" ({printable(title, 60)})" if title else "")
            given, place = fields.table(entry, label, self.problems, _KEYS), Place()
            with self.problems.at(label):
                place = read_place(
                    given, self.scope, self.space, self.regions, self._surface_of(given), any_species=True
                )
            with self.problems.at(label):
                _check_keys(given, place)
            parts: dict[str, Any] = {"name": f"action {number}", "place": place, "moves": ()}
            for key, value in given.items():
                with self.problems.at(f"{label}, {key}"):
                    parts |= self._part(key, value, parts)
            with self.problems.at(label):
                if self.space and any(name not in self.scope.bound for name, _ in parts["moves"]):
                    check_has_volume(self.space, place.inside)
            if "every" in parts:
                parts.setdefault("time", 0.0)
            with self.problems.at(label):
                found.append(_checked(Action(**parts), self.species))
        return found

    def _surface_of(self, given: Mapping[str, Any]) -> str | None:
        """Return the surface on which an action's point must lie, if it adds a surface species."""
        added = given["add"] if isinstance(given.get("add"), Mapping) and "at" in given else ()
        return next((self.scope.bound[name] for name in map(normalise, added) if name in self.scope.bound), None)

    def _room(self, species: str, place: Place) -> float:
        """Return the molecules that one of the model's units of a species makes in a place."""
        on = self.scope.bound.get(species)
        if self.space and on is not None:
            return sum(self.space.volumes(onto_surface(place, self.space, on)))
        if self.space:
            check_has_volume(self.space, place.inside)
        return self.scale.concentration * (sum(self.space.volumes(place)) if self.space else 1.0)

    def _part(self, key: str, value: Any, parts: Mapping[str, Any]) -> dict[str, Any]:
        """Return the fields of an Action that one key gives."""
        scope, scale = self.scope, self.scale
        match key:
            case "name":
                return {"name": printable(" ".join(fields.text(value).split())) or parts["name"]}
            case "time" | "every" | "until":
                scope.check_fixed(value)
                return {key: (scope.positive if key == "every" else scope.quantity)(value, TIME, scale)}
            case "when":
                return {"when": self._condition(value)}
            case "delay":
                delay = ex.call("*", Number(scale.time), self._formula(value, TIME))
                if isinstance(delay, Number) and not delay.value >= 0:
                    raise ModelError(f"{quote(value)} must be zero or more")
                return {"delay": delay}
            case "priority":
                return {"priority": self._formula(value)}
            case "at_start" | "persistent":
                if not isinstance(value, bool):
                    raise ModelError(f"expected true or false, not {quote(value)}")
                return {key: value}
            case "values_at":
                return {"early_values": fields.choice(value, ("trigger", "execution")) == "trigger"}
            case "share":
                share = self._formula(value, NONE)
                if isinstance(share, Number) and not 0 <= share.value <= 1:
                    raise ModelError(f"{quote(value)} must lie between 0 and 1")
                return {"share": share}
            case "set":
                return {"sets": tuple((name, self._setting(name, item)) for name, item in _entries(value))}
            case "add":
                adds = (
                    (self._species(name), self._added(name, item, parts["place"])) for name, item in _entries(value)
                )
                return {"adds": tuple(adds)}
            case "remove":
                return {"moves": (*parts["moves"], *((self._species(name), None) for name in fields.names(value)))}
            case "convert":
                pairs = ((self._species(name), self._species(fields.text(made))) for name, made in _entries(value))
                return {"moves": (*parts["moves"], *(self._convertible(*pair) for pair in pairs))}
            case "keep":
                return {"keeps": tuple(self._kept(name, item, parts["place"]) for name, item in _entries(value))}
        return {}

    def _kept(self, species: str, value: object, place: Place) -> tuple[str, int, int]:
        self._room(self._species(species), place)
        ends = fields.several(value, 2, "an amount, or [least, most]") if isinstance(value, list) else [value] * 2
        least, most = (self._count(species, end, place) for end in ends)
        if least > most:
            raise ModelError(f"{quote(value)} runs backwards; write [least, most]")
        limits.check(least, limits.MOLECULES, "molecules")
        return species, least, most

    def _count(self, species: str, value: object, place: Place) -> int:
        """Return a count, or the nearest one to a concentration in a place."""
        self.scope.check_fixed(value)
        if stated_dimension(self.scope.expanded(value)) not in (CONCENTRATION, DENSITY):
            return self.scope.whole(value)
        return round(float(ex.evaluate(self._added(species, value, place), {})))

    def _convertible(self, name: str, made: str) -> tuple[str, str]:
        if self.scope.bound.get(name) != self.scope.bound.get(made):
            raise ModelError(f"{name} and {made} live in different places; remove one, and add the other")
        return name, made

    def _species(self, written: str) -> str:
        if (name := normalise(written)) not in self.species:
            raise ModelError(
                f"unknown species {quote(name)}{suggest(name, self.species, 'declare it under [species]')}"
            )
        return name

    def _setting(self, name: str, value: object) -> Expression:
        scope = self.scope
        if name in self.species:
            if is_count(scope.trees(value)[0], scope.varying, scope.flat):
                return _checked_amount(self._formula(value, NONE))
            molecules = self.scale.concentration * (self.space.volume if self.space else 1.0)
            molecules = self._room(name, Place()) if name in scope.bound else molecules
            return _checked_amount(ex.call("*", Number(molecules), self._formula(value, scope.amount_of(name))))
        if name not in scope.varying or name == ex.CLOCK:
            hint = suggest(name, [*scope.parameters, *scope.varying, *self.species], "name one that is")
            raise ModelError(f"{quote(name)} is no parameter, variable or species{hint}")
        scope.stored.append((name, scope.trees(value)[0]))
        stored = self._formula(value, stated_dimension(scope.definitions[name]) if name in scope.parameters else None)
        volumes = {read: self._volume_of(read) for read in ex.names(stored) if read not in scope.varying}
        return with_whole_sums(stored, {read: 1 / volume for read, volume in volumes.items() if volume})

    def _volume_of(self, read: str) -> float:
        """Return the volume or the area over which a formula averages a species, such as `A` or `A@spot`."""
        name, _, region = read.partition("@")
        return sum(self.space.volumes(Place(region or None, on=self.scope.bound.get(name)))) if self.space else 0.0

    def _added(self, species: str, value: object, place: Place) -> Expression:
        first = self.scope.trees(value)[0]
        molecules = self._room(species, place)
        if not self.scope.varying.issuperset(ex.names(first)):
            raise ModelError(f"{quote(value)} reads a concentration; to set a species by a formula, use 'set'")
        if stated_dimension(first, self.scope.varying) not in (CONCENTRATION, DENSITY):
            amount = _checked_amount(self._formula(value, NONE))
            check_shared_evenly(amount.value if isinstance(amount, Number) else 0, place)
            return amount
        if place.spots:
            raise ModelError("a point has no volume; give a count")
        return _checked_amount(ex.call("*", Number(molecules), self._formula(value, self.scope.amount_of(species))))


def _entries(value: object) -> list[tuple[str, Any]]:
    if not isinstance(value, Mapping) or not value:
        raise ModelError(f"expected names with their values, such as {{ A = 1 }}, not {quote(value)}")
    return [(normalise(name), item) for name, item in value.items()]


def _checked_amount(amount: Expression) -> Expression:
    if isinstance(amount, Number) and not 0 <= amount.value <= limits.AMOUNT:
        raise ModelError(f"{amount.value:.4g} molecules is not between 0 and {limits.AMOUNT:.0e}; check the units")
    return amount


def _check_keys(given: Mapping[str, Any], place: Place) -> None:
    takes = "remove" in given or "convert" in given
    if ("when" in given) == ("time" in given or "every" in given):
        raise ModelError("give either 'time' or 'every', or both, or else a condition as 'when'")
    if "until" in given and "every" not in given:
        raise ModelError("'until' ends an action that repeats; give 'every' as well")
    if not any(key in given for key in _EFFECTS):
        raise ModelError(f"it does nothing; give one of {', '.join(_EFFECTS)}")
    if "share" in given and not takes:
        raise ModelError("'share' is the part that 'remove' or 'convert' takes; give one of those")
    if place.spots and (takes or "keep" in given):
        raise ModelError("'at' is for 'add'; use 'in' to remove, convert or keep in a region")
    if place.confined and not (takes or "add" in given or "keep" in given):
        raise ModelError("'set' holds everywhere; a place is for 'add', 'remove', 'convert' and 'keep'")
    for key in (key for key in _OF_CONDITIONS if key in given and "when" not in given):
        raise ModelError(f"{quote(key)} is for an action with a condition")


def _checked(action: Action, species: Collection[str]) -> Action:
    if action.until is not None and action.until < (action.time or 0.0):
        raise ModelError("'until' lies before its first 'time', so it would never happen")
    taken = [name for name, _ in action.moves]
    assigned = [name for name, _ in action.sets]
    for name in (name for names in (taken, assigned) for name in names if names.count(name) > 1):
        raise ModelError(f"{quote(name)} is listed twice; keep one")
    moved = {*taken, *(made for _, made in action.moves), *(name for name, *_ in (*action.adds, *action.keeps))}
    for name in (name for name in assigned if name in species):
        if action.place.confined or name in moved:
            raise ModelError(f"'set' gives the whole amount of {quote(name)}; do that in an action of its own")
    return action
