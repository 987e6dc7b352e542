"""Our species for each of Smoldyn's, in each state, on each surface and with each diffusion coefficient that it has."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from brownzyme._errors import quote
from brownzyme._formats.smoldyn.geometry.layout import Layout
from brownzyme._formats.smoldyn.geometry.steps import Site, is_on_a_surface, ways
from brownzyme._formats.smoldyn.syntax.config import STATES, Kind
from brownzyme._model.expressions.parser import normalise


@dataclass(frozen=True)
class Form:
    kind: Kind
    site: Site | None
    phase: int
    """How many commands have set its diffusion coefficient."""
    name: str


def plain_name(text: str, taken: Iterable[str]) -> str:
    """Return a name that a law can read, and that is not taken."""
    name, taken = re.sub(r"\W", "_", normalise(text)), {*taken, "time", "replicate"}
    name = name if re.match(r"[^\W\d]", name) else f"_{name}"
    return next(one for n in range(1, len(taken) + 2) if (one := name + f"_{n}" * (n > 1)) not in taken)


class Forms:
    def __init__(self, layout: Layout) -> None:
        config = layout.config
        locations = {
            (kind, location if isinstance(location, Site) else None): None
            for kind, location in layout.scene.reach.locations
        }
        for reaction in config.reactions.values():
            if len(found := ways(reaction)) == 1 and not is_on_a_surface(reaction, found[0]):
                locations |= {(kind.resting, None): None for kind in (*found[0], *reaction.products)}
        present = {kind.species for kind, _ in locations}
        locations |= {(Kind(name), None): None for name in config.species if name not in present}
        ranks = {name: rank for rank, name in enumerate(config.species)}
        states = Counter(kind.species for kind in {kind for kind, _ in locations})
        sites = Counter(k for k, _ in locations)
        self.all: list[Form] = []
        self._of: dict[Kind, list[Form]] = {}
        names, declared = set[str](), set(config.species)
        for kind, site in sorted(
            locations, key=lambda location: (ranks[location[0].species], STATES.index(location[0].state))
        ):
            wanted = kind.species + f"_{kind.state}" * (kind.bound and states[kind.species] > 1)
            wanted += (
                f"_{layout.surface(site).replace('+', '_high').replace('-', '_low')}"
                if site and sites[kind] > 1
                else ""
            )
            for phase in range(len(config.coefficients(kind))):
                name = wanted + f"_{phase + 1}" * bool(phase)
                if (
                    not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name)
                    or name in ("time", "replicate")
                    or name in names
                    or (name != kind.species and name in declared)
                ):
                    name = plain_name(name, names | declared)
                names.add(name)
                self.all.append(form := Form(kind, site, phase, name))
                self._of.setdefault(kind, []).append(form)
        if renamed := [f"{form.name} for {quote(form.kind)}" for form in self.all if form.name != form.kind.species]:
            config.note(
                f"we have the species {', '.join(renamed[:8])}" + f" and {len(renamed) - 8} more" * (len(renamed) > 8)
            )

    def of(self, kind: Kind) -> list[Form]:
        return self._of.get(kind, [])

    def at(self, kind: Kind, site: Site | None) -> list[Form]:
        """Return the forms at a site, one for each diffusion coefficient. A species in solution meets every site."""
        return [form for form in self.of(kind) if form.site is site or not kind.bound]
