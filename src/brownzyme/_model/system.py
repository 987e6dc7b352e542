"""A checked model in plain numbers: micrometres, seconds and molecules.

A population is one species in one compartment. Most arrays have one entry for each, in the order of
`System.population`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.expressions.tree import Expression, names
from brownzyme._model.expressions.units import Scale
from brownzyme._model.geometry.shapes import Floats
from brownzyme._model.geometry.space import Place, Space
from brownzyme._model.geometry.surface import Surface
from brownzyme._model.sections.equation import Side
from brownzyme._model.timeline import Timeline


@dataclass(frozen=True)
class Species:
    name: str
    diffusion: float
    amount: float
    """Molecules at the start. A concentration may give a fraction, which only the ODE keeps."""
    poisson: bool
    place: Place
    colour: str = field(default="", compare=False)
    """The colour as #rrggbb, if the model gives one."""


@dataclass(frozen=True)
class Sides:
    """The compartments in which a reaction on a surface finds its volume species, and puts them."""

    source: int
    target: int
    beyond: frozenset[str] = frozenset()
    """The species that its law reads in the target. It reads all others in the source."""
    carried: frozenset[str] = frozenset()
    """The volume species on both sides of the equation, if the two compartments differ."""


@dataclass(frozen=True)
class Reaction:
    """One direction of a reaction."""

    name: str
    left: Side
    right: Side
    law: Expression
    """Events per volume and time, per area and time on a surface, or per time at a point source."""
    place: Place
    net: bool = False
    """Whether this is one half of a rate that the user wrote as a difference."""
    equation: str = field(default="", compare=False)
    backward: bool = False
    """Whether it runs from right to left in the equation that the user wrote."""
    fractional: bool = False
    """Whether it is one outcome of an equation with fractional copies, and has that outcome's share of the law."""
    time_factor: str = ""
    """The time-dependent factor that multiplies the whole law, if there is one."""
    live: Expression | None = None
    """The law with its time-dependent factors, where planning has put their usual values into `law`."""
    sides: Sides | None = None

    @property
    def full_law(self) -> Expression:
        return self.law if self.live is None else self.live

    @cached_property
    def change(self) -> dict[str, int]:
        left, right = dict(self.left), dict(self.right)
        net = {name: right.get(name, 0) - left.get(name, 0) for name in sorted(left | right)}
        return {name: copies for name, copies in net.items() if copies}

    @cached_property
    def lost(self) -> dict[str, int]:
        """Return the copies of each species that an event takes from where they were."""
        return self._moved(self.left, -1)

    @cached_property
    def made(self) -> dict[str, int]:
        return self._moved(self.right, 1)

    def _moved(self, side: Side, sign: int) -> dict[str, int]:
        carried = self.sides.carried if self.sides else ()
        found = {name: copies if name in carried else sign * self.change.get(name, 0) for name, copies in side}
        return {name: copies for name, copies in found.items() if copies > 0}


@dataclass(frozen=True)
class Settings:
    time: float | None
    samples: int
    step: float | None
    max_molecules: int
    times: tuple[float, ...] = ()
    """The times of the samples from the start of the run, unless they are evenly spaced."""


@dataclass(frozen=True)
class OwnUnits:
    """The units that the model's laws are written in."""

    scale: Scale
    concentration: str
    time: str
    display: Mapping[str, float]
    """A further factor on a species' concentration, when it is shown in these units."""
    labels: Mapping[str, str]
    """The unit that is then shown, where that is not the unit of concentration."""


@dataclass(frozen=True)
class System:
    title: str
    space: Space
    species: tuple[Species, ...]
    reactions: tuple[Reaction, ...]
    outputs: Mapping[str, Expression]
    settings: Settings
    units: OwnUnits
    notes: tuple[str, ...]
    """What the user must be told about how the model was read."""
    values: frozenset[str] = frozenset()
    """The outputs that are no concentrations, and are reported as they are."""
    timeline: Timeline = field(default_factory=Timeline)

    @property
    def has_stops(self) -> bool:
        """Return whether a run must stop for anything but evenly spaced samples."""
        return bool(self.timeline or self.settings.times)

    @cached_property
    def index(self) -> dict[str, int]:
        return {species.name: index for index, species in enumerate(self.species)}

    @property
    def populations(self) -> int:
        return len(self.species) * len(self.space.compartments)

    @cached_property
    def species_of_populations(self) -> tuple[Species, ...]:
        return self.species * len(self.space.compartments)

    @cached_property
    def diffusions(self) -> Floats:
        """Return each population's diffusion coefficient, in µm²/s."""
        return np.array([species.diffusion for species in self.species_of_populations])

    @cached_property
    def surfaces(self) -> list[Surface]:
        """Return the surfaces on which anything lives or happens."""
        names = (one.place.on for group in (self.species, self.reactions) for one in group)
        return [self.space.surface(name) for name in dict.fromkeys(names) if name is not None]

    @cached_property
    def counted_regions(self) -> list[str]:
        """Return the regions in which molecules are counted one by one, since their populations do not tell.

        Those are the regions without a membrane, and any that holds only a part of a surface on which molecules live.
        """
        space, surfaces = self.space, {species.place.on for species in self.species} - {None}
        return [
            name
            for name in space.regions
            if name not in space.nesting or any(space.sides_in(Place(name, on=on)) for on in surfaces)
        ]

    @property
    def has_two_dimensions(self) -> bool:
        """Return whether anything is in two dimensions."""
        return bool(self.surfaces) or self.space.dimension == 2

    def surface_of(self, population: int) -> Surface | None:
        name = self.species_of_populations[population].place.on
        return None if name is None else self.space.surface(name)

    @cached_property
    def dimensions(self) -> NDArray[np.int64]:
        """Return the dimension of the place in which each population lives."""
        return np.array(
            [self.space.dimension - (s.place.on is not None) for s in self.species_of_populations], np.int64
        )

    def compartment_of(self, population: int) -> int:
        return population // len(self.species)

    @cached_property
    def crosses_membranes(self) -> NDArray[np.bool_]:
        """Return for each population whether any membrane is permeable to its species."""
        space = self.space
        crosses = [any(space.permeability(one.name, *way) for way in space.interfaces) for one in self.species]
        return np.array(crosses * len(space.compartments), bool)

    @cached_property
    def can_leave(self) -> NDArray[np.bool_]:
        """Return for each population whether a membrane or an absorbing wall can take it out of its compartment."""
        return (self.crosses_membranes | self.space.absorbs) & (self.dimensions == self.space.dimension)

    def extent(self, compartment: int, surface: str | None) -> float:
        """Return the area of a surface, or else the volume of a compartment."""
        return self.space.compartments[compartment].volume if surface is None else self.space.surface(surface).area

    @cached_property
    def measures(self) -> Floats:
        """Return each population's volume in µm³, or its area in µm² if it lives on a surface."""
        count = len(self.species)
        return np.array([self.extent(k // count, s.place.on) for k, s in enumerate(self.species_of_populations)], float)

    def place_of(self, species: str, place: Place) -> Place:
        """Return the part of a place in which a species can be."""
        return place.onto(self.species[self.index[species]].place.on)

    def room(self, name: str) -> float:
        """Return the volume or the area of a species, or of one in a region as `A@spot`."""
        species, _, region = name.partition("@")
        return sum(self.space.volumes(self.place_of(species, Place(region or None))))

    def surface_read(self, name: str) -> str | None:
        """Return the surface of a species, or of the species that an output reads."""
        read = [one for one in (names(self.outputs[name]) if name in self.outputs else [name]) if one in self.index]
        return self.species[self.index[read[0]]].place.on if read else None

    def population(self, species: str, compartment: int) -> int:
        """Return the index of a species in one compartment. Every engine numbers the populations this way.

        A species on a surface has only the population of the compartment inside that surface. Its others stay empty.
        """
        if (on := self.species[self.index[species]].place.on) is not None:
            compartment = self.space.surface(on).inside
        return compartment * len(self.species) + self.index[species]

    def population_read(self, reaction: Reaction, species: str, compartment: int) -> int:
        """Return the population of a reactant, or of a name in the law."""
        sides = reaction.sides
        return self.population(
            species, (sides.target if species in sides.beyond else sides.source) if sides else compartment
        )

    def populations_made(self, reaction: Reaction, compartment: int) -> dict[int, int]:
        target = reaction.sides.target if reaction.sides else compartment
        return {self.population(name, target): copies for name, copies in reaction.made.items()}

    def populations_changed(self, reaction: Reaction, compartment: int) -> dict[int, int]:
        lost = {self.population_read(reaction, name, compartment): -copies for name, copies in reaction.lost.items()}
        both = lost | self.populations_made(reaction, compartment)
        return dict(sorted(both.items(), key=lambda entry: self.species_of_populations[entry[0]].name))

    @cached_property
    def changing(self) -> set[str]:
        """Return the species whose total is not the same throughout every replicate, apart from loss at a wall."""
        acted = {name for action in self.timeline.actions for name in action.changed if name in self.index}
        return acted | {name for r in self.reactions for name in r.change} | {s.name for s in self.species if s.poisson}

    @cached_property
    def coupled(self) -> bool:
        """Return whether a reaction joins a surface to a volume, or to a larger surface."""
        return any(
            self.species[self.index[name]].place.on != reaction.place.on
            for reaction in self.reactions
            for name in (*names(reaction.law), *dict(reaction.left), *dict(reaction.right))
            if reaction.sides and name in self.index
        )

    @cached_property
    def confined(self) -> bool:
        """Return whether anything starts or happens in only a part of the space."""
        groups = (self.species, self.reactions, self.timeline.actions)
        return any(one.place.confined for group in groups for one in group)

    @cached_property
    def may_be_nonuniform(self) -> bool:
        """Return whether anything can make concentrations non-uniform within a compartment."""
        return self.space.absorbs or self.space.is_divided or self.confined or self.coupled
