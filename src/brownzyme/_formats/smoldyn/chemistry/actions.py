"""Where molecules start, and the commands that change them, as the amounts of our species and as `[[actions]]`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from brownzyme._errors import quote
from brownzyme._formats.smoldyn.chemistry.network import Network
from brownzyme._formats.smoldyn.chemistry.species import Form, Forms
from brownzyme._formats.smoldyn.commands.timing import Schedule
from brownzyme._formats.smoldyn.geometry import surface_places
from brownzyme._formats.smoldyn.geometry.layout import Layout, Table, tidy
from brownzyme._formats.smoldyn.geometry.steps import INSIDE, OUTSIDE
from brownzyme._formats.smoldyn.syntax.config import Change, Config, Kind, Order, Placement, Timing, Where
from brownzyme._formats.smoldyn.syntax.lines import Line, Refusal
from brownzyme._formats.smoldyn.syntax.statements import Faults
from brownzyme._model import limits

_STEADY = 2_000  # A source that works more often than this becomes a reaction


def is_steady(placement: Placement) -> bool:
    steps = placement.timing.steps if placement.timing else ()
    return len(steps) > _STEADY and not placement.kind.bound and isinstance(steps, range)


def timed(config: Config) -> Iterator[tuple[Line, Timing]]:
    """Yield each statement that becomes an action, with its timing."""
    yield from ((one.line, one.timing) for one in config.placements if one.timing and not is_steady(one))
    yield from ((change.line, change.timing) for change in config.changes)
    yield from ((line, timing) for listed in config.rediffused.values() for line, timing, _ in listed)
    yield from ((line, timing) for reaction in config.reactions.values() for line, timing, _ in reaction.later)


class Actions:
    def __init__(self, layout: Layout, forms: Forms, network: Network, schedule: Schedule, faults: Faults) -> None:
        self.layout, self.config, self.forms = layout, layout.config, forms
        self.network, self.schedule = network, schedule
        self.starts: dict[Form, tuple[Line, Table]] = {}
        self._found: list[tuple[Order, Line, Table]] = []
        for placement in self.config.placements:
            with faults.on(placement.line.place):
                self._place(placement)
        for change in self.config.changes:
            with faults.on(change.line.place):
                (self._fix if change.limits else self._move)(change)
        for kind, listed in self.config.rediffused.items():
            for phase, (line, timing, _) in enumerate(listed):
                pairs = zip(forms.of(kind), forms.of(kind)[1:], strict=False)
                if moves := {before.name: after.name for before, after in pairs if before.phase == phase}:
                    self._add(line, replace(timing, steps=timing.steps[:1]), {"convert": moves})
        for reaction, (name, _) in network.parameters.items():
            factor = reaction.multiplicity * self.config.conversion(len(reaction.reactants))
            for line, timing, rate in reaction.later:
                self._add(line, timing, {"set": {name: tidy(rate * factor)}})

    @property
    def listed(self) -> list[tuple[Line, Table]]:
        """Return the actions, in the order in which those of one time happen."""
        return [(line, table) for _, line, table in sorted(self._found, key=lambda found: found[0])]

    def _add(self, line: Line, timing: Timing | None, table: Table) -> None:
        for times in self.schedule.action_times(timing) if timing else [{"time": 0}]:
            limits.check(len(self._found) + 1, limits.ACTIONS, "actions")
            self._found.append((timing.order if timing else (-1, 0.0, 0), line, {"name": line.place} | times | table))

    def _made(self, kind: Kind, timing: Timing | None) -> list[Form]:
        """Return the forms of a species and state, one for each site, that it has while a command runs."""
        changes = [(own.steps[0], own.order) for _, own, _ in self.config.rediffused.get(kind, ())]
        ends = [(step, timing.order) for step in (timing.steps[0], timing.steps[-1])] if timing else [(-1, (0, 0.0, 0))]
        if len(phases := {sum(change < end for change in changes) for end in ends}) > 1:
            raise Refusal(f"it makes {quote(kind)} both before and after its diffusion coefficient is set")
        return [form for form in self.forms.of(kind) if form.phase in phases]

    def _spots(self, placement: Placement) -> Iterator[tuple[Form, Table, float]]:
        """Yield each place that gets some, with its size."""
        layout, where, line = self.layout, placement.where, placement.line
        for form in self._made(placement.kind, placement.timing):
            if form.site is None:
                yield from ((form, *found) for found in layout.in_volume(where, line, making=True))
            elif not set(where.panels).isdisjoint(form.site.panels):
                if where.box is not None:
                    yield form, {"at": layout.spot(surface_places.onto(layout, form.site, where))}, 1.0
                    return
                side = self.network.sides.get(form.site, INSIDE)
                found = (
                    surface_places.beside(layout, form.site, where.panels, side, line)
                    if self.config.is_sheet
                    else surface_places.on_site(layout, form.site, set(where.panels), line)
                )
                yield from ((form, *one) for one in found)
        own = {panel for form in self.forms.of(placement.kind) if form.site for panel in form.site.panels}
        if any(panel not in own for panel in where.panels):
            raise Refusal("it puts molecules on a panel that a later one covers, which is not supported")

    def _place(self, placement: Placement) -> None:
        spots, line, timing = list(self._spots(placement)), placement.line, placement.timing
        if not spots:
            raise Refusal("its place has no volume within the boundaries")
        amounts = np.array([size for _, _, size in spots])
        amounts *= placement.count / amounts.sum()
        if len(spots) > 1 or placement.count % 1:
            self.config.note(f"{line.place} shares out or rounds its molecules with less noise than Smoldyn does")
        if timing is None:
            amounts = np.diff(np.floor(np.cumsum(amounts) + 0.5), prepend=0)
        for (form, place, size), amount in zip(spots, amounts.tolist(), strict=True):
            count = int(amount) if amount.is_integer() else tidy(amount)
            if timing and is_steady(placement):
                size *= 1.0 if "at" in place else self.config.thickness or 1.0
                self._steady(line, timing, {"equation": f"-> {form.name}"} | place, amount / size)
            elif (
                timing is None
                and self.starts.setdefault(form, (line, {"count": 0} | place))[1] | {"count": 0} == {"count": 0} | place
            ):
                self.starts[form][1]["count"] += count
            elif count:
                self._add(line, timing, {"add": {form.name: count}} | place)

    def _steady(self, line: Line, timing: Timing, table: Table, amount: float) -> None:
        steps, step = timing.steps, self.config.step
        gap = steps[1] - steps[0]
        rate = tidy(amount / (gap * step))
        first, end = (tidy(n * step) for n in (steps[0], steps[-1] + gap))
        always = steps[0] == 0 and steps[-1] + gap > self.config.last
        k = rate if always else f"if(time >= {first!r} and time < {end!r}, {rate!r}, 0)"
        self.network.reactions.append((line, {"name": line.place} | table | {"k": k}))
        self.config.note(f"{line.place} is a steady source here, whose molecules come at random times")

    def places(self, form: Form, where: Where, line: Line) -> list[Table]:
        """Return the parts of a place that molecules are taken from, or counted in."""
        layout = self.layout
        if form.site and where.compartment:
            return surface_places.on_site_within(
                layout, form.site, where.compartment, line, form.site.sides([form.kind])
            )
        if form.site and (own := set(where.panels) & set(form.site.panels)) and OUTSIDE in form.site.sides([form.kind]):
            if not (others := tuple(panel for panel in where.panels if panel not in own)):
                return []
            where = Where(panels=others)
        return [place for place, _ in layout.in_volume(where, line, making=False)]

    def _move(self, change: Change) -> None:
        tables: dict[str, Table] = {}
        for kind, made in change.moves.items():
            for form in self.forms.of(kind):
                target = (
                    next((f.name for f in self._made(made, change.timing) if f.site is form.site), "") if made else ""
                )
                if target or not made:
                    for place in self.places(form, change.where, change.line):
                        table = tables.setdefault(repr(place), dict(place))
                        if made:
                            table.setdefault("convert", {})[form.name] = target
                        else:
                            table.setdefault("remove", []).append(form.name)
        for table in tables.values():
            self._add(change.line, change.timing, table | ({} if change.share == 1 else {"share": change.share}))

    def _fix(self, change: Change) -> None:
        assert change.limits is not None
        kind, least, most = change.limits
        spots = list(self._spots(Placement(change.line, kind, 1, change.where, change.timing)))
        if len(spots) != 1 or kind in self.config.rediffused or (spots[0][1] and change.where == Where()):
            raise Refusal("a count can be fixed only in one place that is closed, or on one surface")
        form, place, _ = spots[0]
        self._add(change.line, change.timing, {"keep": {form.name: [least, most] if least < most else least}} | place)
