"""Smoldyn's reactions, and what its surfaces do, as our `[[reactions]]`."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from brownzyme._errors import quote
from brownzyme._formats.smoldyn.chemistry.constants import constant
from brownzyme._formats.smoldyn.chemistry.species import Forms, plain_name
from brownzyme._formats.smoldyn.geometry import surface_places
from brownzyme._formats.smoldyn.geometry.layout import Layout, Table, tidy
from brownzyme._formats.smoldyn.geometry.panels import Panel
from brownzyme._formats.smoldyn.geometry.steps import INSIDE, OUTSIDE, Site, Step, is_on_a_surface, ways
from brownzyme._formats.smoldyn.geometry.walls import certain, take_membranes, take_walls
from brownzyme._formats.smoldyn.syntax.config import Kind, NeedsThickness, Reaction, Where
from brownzyme._formats.smoldyn.syntax.ignored import TUNING
from brownzyme._formats.smoldyn.syntax.lines import Line, Refusal
from brownzyme._formats.smoldyn.syntax.statements import Faults
from brownzyme._model import limits

_MOST_LISTED = 6
_FAST = 0.04  # a first-order constant times Smoldyn's step, at which its molecules live 2% too long
_CROWDED = 0.15  # a radius over the spacing, at which over 1% of the balls hold a stranger


def _species(kinds: Iterable[Kind]) -> tuple[str, ...]:
    return tuple(sorted(kind.species for kind in kinds))


def _is_unbound_at_open_mesh(step: Step) -> bool:
    is_open = step.site is not None and not step.site.body.closed
    return is_open and not any(kind.bound for kind in (*step.reactants, *step.products))


class Network:
    def __init__(self, layout: Layout, forms: Forms, faults: Faults) -> None:
        self.layout, self.config, self.forms = layout, layout.config, forms
        self.reactions: list[tuple[Line, Table]] = []
        self.parameters: dict[Reaction, tuple[str, float]] = {}
        """The parameter and its first value, for each reaction whose rate a command sets."""
        self.sides: dict[Site, str] = {}
        """The one side on which a line or an open mesh meets the solution."""
        self.turns: list[tuple[Kind, Kind]] = []
        """What surfaces make of molecules, other than by a reaction of the file."""
        self._differing: dict[str, dict[str, None]] = {}
        self._backs: dict[Site, Site] = {}
        self._written: set[Reaction] = set()
        self._taking: dict[tuple[str, ...], list[Reaction]] = {}
        """The reactions, by the species that they take."""
        for reaction in self.config.reactions.values():
            for species in {_species(kinds) for kinds in ways(reaction)}:
                self._taking.setdefault(species, []).append(reaction)
        membranes, steps = take_membranes(layout, take_walls(layout, layout.scene.reach.steps))
        for (body, kind), ways_through in membranes.items():
            both = ways_through["in"] if ways_through.get("in", -1) == ways_through.get("out") else ways_through
            membrane = layout.regions[layout.region_of(body)].setdefault("membrane", {})
            membrane |= {form.name: both for form in forms.of(kind)}
        for reaction in self.config.reactions.values():
            with faults.on(reaction.line.place):
                self._in_solution(reaction)
        # Bound molecules come first, since they decide which side of an open mesh meets the solution.
        for step, panels in sorted(steps.items(), key=lambda item: _is_unbound_at_open_mesh(item[0])):
            self.turns += [(step.reactants[0], made) for made in step.products if not step.reaction]
            with faults.on(step.line.place):
                self._on_surface(step, panels)
        self._tell()

    def _in_solution(self, reaction: Reaction) -> None:
        for reactants in (kinds for kinds in ways(reaction) if not is_on_a_surface(reaction, kinds)):
            if not all(map(self.forms.of, reactants)) or reaction.surface:
                continue
            if any(kind.bound for kind in reaction.products):
                raise Refusal("a product is bound to a surface, but no reactant is")
            places = self.layout.in_volume(Where(compartment=reaction.compartment), reaction.line, not reactants)
            products = tuple(kind.resting for kind in reaction.products)
            step = Step(reaction.line, reaction.name, 0.0, reactants, products, reaction=reaction)
            self._write(step, [place for place, _ in places], sum(volume for _, volume in places))

    def _on_surface(self, step: Step, panels: Collection[Panel]) -> None:
        site, layout, reaction = step.site, self.layout, step.reaction
        assert site is not None
        if step.fault:
            raise Refusal(step.fault)
        within: list[Table] = [{}]
        if reaction and reaction.compartment:
            met = site.sides(step.reactants) | set(filter(None, [step.source]))
            within = surface_places.on_site_within(layout, site, reaction.compartment, step.line, met)
        if not within:
            return None
        if self.config.is_sheet and (len(panels) < len(site.panels) or not any(kind.bound for kind in step.reactants)):
            raise NeedsThickness
        if self.config.is_sheet or not site.body.closed:
            for side in filter(None, (step.source, step.target)):
                if self.sides.setdefault(site, side) == side:
                    continue
                if self.config.is_sheet:
                    raise NeedsThickness
                if not _is_unbound_at_open_mesh(step) or len({step.source, step.target} - {None}) > 1:
                    raise Refusal(
                        "an open surface, or one that crosses another, can hold molecules towards only one of its "
                        "sides, and can let them through only at the same rate in both directions"
                    )
                return self._on_surface(replace(step, site=self._back_of(site)), panels)
        if self.config.is_sheet:
            return self._write(step, within, 1.0)
        sides = {"from": step.source, "to": step.target if step.target != step.source else None}
        if not site.body.closed:
            sides = dict.fromkeys(sides, OUTSIDE if step.source or step.target else None)
        keys = {} if site.body is layout.scene.space else {key: side for key, side in sides.items() if side}
        keys |= {} if any(kind.bound for kind in (*step.reactants, *step.products)) else {"on": layout.surface(site)}
        places = list(self._on_faces(site, panels, step.line))
        if within != [{}] and (any("in" in place for place, _ in places) or (reaction and reaction.rate is None)):
            raise Refusal("a reaction that is confined both to some panels and to a part of them is not supported")
        return self._write(
            step, [keys | place | part for place, _ in places for part in within], sum(area for _, area in places)
        )

    def _back_of(self, site: Site) -> Site:
        """Return a copy of an open mesh, which meets the solution on the side that the mesh itself does not."""
        if site not in self._backs:
            self._backs[site] = replace(site, body=replace(site.body, is_back=True))
            front, back = (self.layout.regions[self.layout.region_of(one.body)] for one in (site, self._backs[site]))
            back |= {"membrane": front["membrane"]} if "membrane" in front else {}  # a ray may meet either of the two
        return self._backs[site]

    def _on_faces(self, site: Site, panels: Collection[Panel], line: Line) -> Iterator[tuple[Table, float]]:
        """Yield the places of some panels, and their areas.

        A whole face of the wall is named, since a region has a rim.
        """
        layout, body, left = self.layout, site.body, set(panels)
        if body is layout.scene.space and body.faces and len(left) < len(site.panels):
            for face in sorted(
                face for face in set(body.faces.values()) if surface_places.is_whole_face(body, left, face)
            ):
                own = {panel for panel in left if body.faces[panel] == face}
                yield {"on": layout.face(face)}, sum(panel.area for panel in own)
                left -= own
        yield from surface_places.on_site(layout, site, left, line)

    def _rate(self, step: Step, room: float) -> float | str:
        reaction = step.reaction
        if reaction is None:
            return tidy(step.rate) if step.rate < math.inf else certain(self.layout, step)
        rate = tidy(constant(self.config, reaction, step.reactants, room) * self.config.conversion(len(step.reactants)))
        if reaction.later:
            taken = [*(form.name for form in self.forms.all), *(name for name, _ in self.parameters.values())]
            return self.parameters.setdefault(reaction, (plain_name(f"k_{reaction.name}", taken), rate))[0]
        return rate

    def _write(self, step: Step, places: list[Table], room: float) -> None:
        if not places or not (rate := self._rate(step, room)):
            return
        made = [self.forms.at(kind, step.site) for kind in step.products]
        for kind in (kind for kind in step.products if kind in self.config.rediffused):
            raise Refusal(f"it makes {quote(kind)}, whose diffusion coefficient a command sets, which is not supported")
        pairs = product(*(self.forms.at(kind, step.site) for kind in step.reactants))
        for left in {frozenset(forms): forms for forms in pairs}.values():
            if len(left) == 2 and not any(self.config.coefficients(form.kind)[form.phase] for form in left):
                if step.reaction and len(ways(step.reaction)) == 1 and not any(map(self.config.moves, step.reactants)):
                    raise Refusal("its reactants are both immobile, so they never meet; give one a difc")
                continue
            # Of a pair of one kind, those that differ in their phase are counted twice as often.
            twice = len(left) == 2 and left[0].kind == left[1].kind and left[0] != left[1]
            flat = len(left) == 2 and all(form.kind.bound for form in left)
            factor = (1 + twice) * (step.reaction.flattening if step.reaction and flat else 1)
            k = rate if factor == 1 else f"{factor!r} * {rate}" if isinstance(rate, str) else tidy(factor * rate)
            names = [form.name for form in left], [forms[0].name for forms in made]
            equation = " -> ".join(" + ".join(side) for side in names).strip()
            for place in places:
                limits.check(len(self.reactions) + 1, limits.REACTIONS, "reactions")
                entry = {"name": step.name, "equation": equation, "k": k}
                self.reactions.append((step.line, entry | place))
            if step.reaction:
                self._written.add(step.reaction)
                self._compare(step.reaction, step.reactants)

    def _compare(self, reaction: Reaction, reactants: tuple[Kind, ...]) -> None:
        """Note where Smoldyn does not run a reaction at its stated constant."""
        causes = []
        if len(reactants) == 2 and (self.config.dimension < 3 or all(kind.bound for kind in reactants)):
            flat = "two dimensions" if self.config.dimension > 1 else "one dimension"
            causes.append(f"Smoldyn gives a pair in {flat} the radius of one in a volume")
        if len(reactants) == 2 and reactants[0].species == reactants[1].species and reactants[0] != reactants[1]:
            causes.append("Smoldyn doubles the constant of two states of one species")
        if len(reactants) == 2 and self._is_crowded(reaction, reactants):
            causes.append("the radius is not small beside the molecules' spacing, where Smoldyn makes no corrections")
        bound = [kinds for kinds in ways(reaction) if sum(kind.bound for kind in kinds) == 1]
        if len(reactants) == 2 and bound and any(not is_on_a_surface(reaction, kinds) for kinds in ways(reaction)):
            causes.append("Smoldyn gives a pair at a surface the radius that it has in solution")
        fastest = max([reaction.rate or 0.0, *(rate for _, _, rate in reaction.later)])
        if len(reactants) == 1 and fastest * self.config.step > _FAST:
            causes.append("Smoldyn lets a molecule react only once in a step, which is not short beside its lifetime")
        if not reactants and reaction.compartment:
            causes.append("Smoldyn scales a source by a random estimate of its compartment's volume")
        if "product_placement" in reaction.internal:
            causes.append("products that Smoldyn places by hand meet again more or less often than the constants say")
        causes += self._among_others(reaction, reactants)
        for cause in causes:
            self._differing.setdefault(cause, {})[reaction.name] = None

    def _among_others(self, reaction: Reaction, reactants: tuple[Kind, ...]) -> Iterator[str]:
        """Yield the ways in which Smoldyn lets a reaction and the others change each other's rates."""
        rivals = [one for one in self._taking.get(_species(reactants), ()) if one is not reaction]
        if rivals and len(reactants) == 2:
            yield "Smoldyn gives each meeting of a pair to the first of its reactions whose radius it is within"
        if rivals and len(reactants) == 1 and reaction.rate is None and "reaction_probability" in reaction.internal:
            yield "Smoldyn tries the probabilities of one molecule in turn, which favours the first"
        onward = self._taking.get(_species(reaction.products), []) if len(reaction.products) == 2 else []
        if any(_species(one.products) != _species(reactants) for one in onward):
            yield "Smoldyn places the products side by side, so that some react with each other at once, and we do not"
        elif reaction.geminate:
            self.config.ignore(TUNING, "product_placement")

    def _is_crowded(self, reaction: Reaction, pair: tuple[Kind, ...]) -> bool:
        """Return whether a pair's radius is large beside the molecules' spacing, or beside the width of the
        boundaries."""
        config = self.config
        diffusion = sum(max(config.coefficients(kind)) for kind in pair)
        sides = np.ptp(config.box, axis=0)
        if config.dimension < 3 or all(kind.bound for kind in pair):
            return False
        radius = (reaction.rate or 0.0) * (1 + (pair[0] == pair[1])) / (4 * math.pi * diffusion)
        molecules = sum(one.count for one in config.placements if one.kind in pair and not one.timing)
        return bool(radius > _CROWDED * (sides.prod() / max(molecules, 1)) ** (1 / 3))

    def _tell(self) -> None:
        def listed(names: Collection[str]) -> str:
            more = len(names) - _MOST_LISTED
            return ", ".join(map(quote, list(names)[:_MOST_LISTED])) + f" and {more} more" * (more > 0)

        for cause, names in self._differing.items():
            self.config.note(
                f"results will differ for {listed(names)}: Brownzyme runs at the stated rate constants, but {cause}"
            )
        if idle := [name for name, reaction in self.config.reactions.items() if reaction not in self._written]:
            self.config.note(f"left out, since they have no rate or their reactants never meet: {listed(idle)}")
        for site in (site for site, side in self.sides.items() if side == INSIDE and not site.body.closed):
            mesh = self.layout.mesh_table(site.body)
            mesh["faces"] = mesh["faces"][:, ::-1]
