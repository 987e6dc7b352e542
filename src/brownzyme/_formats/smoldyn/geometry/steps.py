"""All that a model's molecules can come to do, and where. Nothing else needs a species or a reaction of ours."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np

from brownzyme._formats.smoldyn.geometry.bodies import Body, covers
from brownzyme._formats.smoldyn.geometry.compartments import Cell, cell_at, cells_of
from brownzyme._formats.smoldyn.geometry.panels import Panel
from brownzyme._formats.smoldyn.syntax.config import BEHIND, BOUND, SOLUTION, Compartment, Config, Kind, Reaction, Where
from brownzyme._formats.smoldyn.syntax.lines import Line, Refusal
from brownzyme._model.geometry.shapes import Shape

INSIDE, OUTSIDE = "inside", "outside"


@dataclass(eq=False)
class Site:
    """One of our surfaces: a body, or a face of the box that is the space."""

    body: Body
    panels: list[Panel]
    face: int | None = None

    def sides(self, kinds: Iterable[Kind]) -> set[str]:
        """Return the sides on which bound species lie. One that is up or down lies on neither."""
        fronts = [k.state == "front" for k in kinds if k.state in ("front", "back")]
        facings = {*map(self.body.outward.get, self.panels)}
        if fronts and len(facings) > 1:
            raise Refusal("the panels of a surface face both ways, so its front lies on no one side; turn some of them")
        return {OUTSIDE if front in facings else INSIDE for front in fronts}


Location = tuple[Kind, Cell | Site]


@dataclass(frozen=True)
class Step:
    line: Line
    name: str
    rate: float
    reactants: tuple[Kind, ...]
    products: tuple[Kind, ...]
    site: Site | None = None
    source: str | None = None
    target: str | None = None
    """The sides of the site on which it finds and puts molecules in solution."""
    reaction: Reaction | None = None
    jumps: bool = False
    fault: str = ""
    """Why it cannot be simulated, if it can happen."""

    @property
    def crosses(self) -> bool:
        return not self.reaction and self.reactants == self.products and self.source != self.target


_Way = tuple[list[Location], list[Location], Step | None, Sequence[Panel]]
"""What it needs and what it gives, and at a surface its step and its panels."""


@dataclass(frozen=True)
class _Stretch:
    """The panels of a site that molecules meet alike."""

    site: Site
    surface: str
    outward: bool
    inner: Cell
    panels: Sequence[Panel] = field(compare=False)

    def side(self, kind: Kind) -> str:
        return OUTSIDE if (kind.state == SOLUTION) == self.outward else INSIDE

    def location(self, kind: Kind) -> Location:
        if kind.bound:
            return kind, self.site
        body = self.site.body
        return kind.resting, body.parent if body.closed and self.side(kind) == OUTSIDE else self.inner


def ways(reaction: Reaction) -> list[tuple[Kind, ...]]:
    """Return each set of a reaction's reactants once."""
    found = (
        kinds if any(k.bound for k in kinds) else tuple(k.resting for k in kinds)
        for kinds in product(*reaction.reactants)
    )
    return list({tuple(sorted(kinds)): kinds for kinds in found}.values())


def is_on_a_surface(reaction: Reaction, reactants: Sequence[Kind]) -> bool:
    return any(kind.bound for kind in reactants) or (not reactants and reaction.surface is not None)


class Reach:
    """Follows the molecules from their starts, through all that can happen to them."""

    def __init__(self, config: Config, bodies: list[Body], sites: list[Site], known: dict[Compartment, set[Cell]]):
        """Find where molecules can get to. `known` keeps the cells of each compartment."""
        self.config, self.bodies, self.sites, self._known = config, bodies, sites, known
        self.locations: dict[Location, None] = {}
        self.steps: dict[Step, dict[Panel, None]] = {}
        """The steps at surfaces that can happen, each with its panels."""
        self._waiting: dict[Location, list[_Way]] = defaultdict(list)
        ready: list[_Way] = [
            ([], [(one.kind, location) for location in self._found_in(one.where)], None, ())
            for one in config.placements
        ]
        for way in (*self._changes(), *self._in_solution(), *self._at_surfaces()):
            for need in way[0]:
                self._waiting[need].append(way)
            ready += [way] * (not way[0])
        for needs, gives, step, panels in ready:
            if all(need in self.locations for need in needs):
                if step:
                    self.steps.setdefault(step, {}).update(dict.fromkeys(panels))
                for location in (location for location in gives if location not in self.locations):
                    self.locations[location] = None
                    ready += self._waiting[location]

    @cached_property
    def cells(self) -> list[Cell]:
        return [None, *(body for body in self.bodies if body.closed)]

    def _found_in(self, where: Where) -> Sequence[Cell | Site]:
        if where.panels:
            chosen = set(where.panels)
            return [site for site in self.sites if not chosen.isdisjoint(site.panels)]
        if where.compartment:
            if where.compartment not in self._known:
                self._known[where.compartment] = cells_of(self.config, where.compartment, self.bodies)
            return [cell for cell in self.cells if cell in self._known[where.compartment]]
        low, high = self.config.box if where.box is None else where.box
        if (low == high).all():
            return [cell_at(self.bodies, low)]
        box = Shape.box(low, high)
        around = [cell for cell in self.cells if cell is None or cell.shape.holds(box)][-1]
        return [around, *(b for b in self.cells if b and b.lies_in(around) and b.shape.overlaps(box))]

    def _changes(self) -> Iterator[_Way]:
        for change in self.config.changes:
            for kind, made in change.moves.items():
                if made:
                    for location in self.sites if kind.bound else self.cells:
                        yield [(kind, location)], [(made or kind, location)], None, ()
            if change.limits and change.limits[1]:
                yield [], [(change.limits[0], location) for location in self._found_in(change.where)], None, ()

    def _in_solution(self) -> Iterator[_Way]:
        for reaction in self.config.reactions.values():
            for reactants in (kinds for kinds in ways(reaction) if not is_on_a_surface(reaction, kinds)):
                for cell in self.cells if reactants else self._found_in(Where(compartment=reaction.compartment)):
                    made = [(kind.resting, cell) for kind in reaction.products]
                    yield [(kind, cell) for kind in reactants], made, None, ()

    def _at_surfaces(self) -> Iterator[_Way]:
        config = self.config
        bound = [(r, kinds) for r in config.reactions.values() for kinds in ways(r) if is_on_a_surface(r, kinds)]
        for stretch in self._stretches():
            surface = config.surfaces[stretch.surface]
            for kind in (Kind(name, state) for name in config.species for state in (SOLUTION, BEHIND, *BOUND)):
                if kind.bound or config.moves(kind.resting):
                    for outcome in surface.outcomes(kind):
                        made = (outcome.made,) if outcome.made else ()
                        step = Step(outcome.line, f"{kind.resting} at {surface.name}", outcome.rate, (kind,), made)
                        yield self._placed(replace(step, jumps=outcome.jumps), stretch)
            for reaction, kinds in bound:
                if reaction.surface in (None, surface):
                    step = Step(reaction.line, reaction.name, 0.0, kinds, tuple(reaction.products), reaction=reaction)
                    yield self._placed(step, stretch)

    def _placed(self, step: Step, stretch: _Stretch) -> _Way:
        sources, targets = (
            {stretch.side(k) for k in kinds if not k.bound} for kinds in (step.reactants, step.products)
        )
        placed = replace(
            step,
            reactants=tuple(kind.resting for kind in step.reactants),
            products=tuple(kind.resting for kind in step.products),
            site=stretch.site,
            source=min(sources, default=None),
            target=min(targets, default=None),
            fault="products on both sides of a surface are not supported" * (len(targets) > 1),
        )
        return [*map(stretch.location, step.reactants)], [*map(stretch.location, step.products)], placed, stretch.panels

    def _stretches(self) -> Iterator[_Stretch]:
        for site in self.sites:
            body, groups = site.body, defaultdict[tuple[str, bool, Cell], list[Panel]](list)
            flush = [other for other in self.bodies if other.flush and other is not body and other.lies_in(body)]
            for panel in site.panels:
                for cell in _behind(panel, body, flush) if body.closed else body.cells:
                    groups[panel.surface, body.outward[panel], cell].append(panel)
            yield from (_Stretch(site, *key, panels) for key, panels in groups.items())


def _behind(panel: Panel, body: Body, flush: list[Body]) -> list[Cell]:
    """Return the cells that a panel has on its inner side. Those of the `flush` bodies reach the wall."""
    if not flush or panel.shape != "rect":
        return [body]
    patch = np.clip(panel.bounds, body.shape.low, body.shape.high)
    found = list[Cell]([body])
    for other in flush:
        low, high = other.shape.low, other.shape.high
        shared = np.minimum(patch[1], high) - np.maximum(patch[0], low)
        if shared.min() > -other.shape.tolerance and (shared > other.shape.tolerance).sum() == shared.size - 1:
            whole = covers([replace(panel, points=np.array([low, high]))], patch, panel.axis)
            found = [other] if whole else [*found, other]
    return found
