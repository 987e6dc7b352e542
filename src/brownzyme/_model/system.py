"""A checked model in plain numbers: micrometres, seconds and molecules."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from brownzyme._model.expressions.tree import Expression
from brownzyme._model.expressions.units import Scale
from brownzyme._model.geometry.shapes import Floats
from brownzyme._model.geometry.space import Place, Space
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


@dataclass(frozen=True)
class Reaction:
    """One direction of a reaction."""

    name: str
    left: Side
    right: Side
    law: Expression
    """Events per volume and time, or per time at a point source."""
    place: Place
    net: bool = False
    """Whether this is one half of a rate that the user wrote as a difference."""
    equation: str = field(default="", compare=False)
    backward: bool = False
    """Whether it runs from right to left in the equation that the user wrote."""
    fractional: bool = False
    """Whether it is one outcome of an equation with fractional copies, and has that outcome's share of the law."""
    drive: str = ""
    """The drive that multiplies the whole law, if there is one."""
    live: Expression | None = None
    """The law with its drives, where planning has put their usual values into `law`."""

    @property
    def full_law(self) -> Expression:
        return self.law if self.live is None else self.live

    @cached_property
    def change(self) -> dict[str, int]:
        left, right = dict(self.left), dict(self.right)
        net = {name: right.get(name, 0) - left.get(name, 0) for name in sorted(left | right)}
        return {name: copies for name, copies in net.items() if copies}


@dataclass(frozen=True)
class Settings:
    time: float | None
    samples: int
    step: float | None
    max_molecules: int
    times: tuple[float, ...] = ()
    """Of the samples, from the start of the run, unless they are evenly spaced."""


@dataclass(frozen=True)
class OwnUnits:
    """The units that the model's laws are written in."""

    scale: Scale
    concentration: str
    time: str
    display: Mapping[str, float]
    """A further factor on a species' concentration, when it is shown in these units."""
    labels: Mapping[str, str]
    """What is then shown, where that is not the unit of concentration."""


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
    def paced(self) -> bool:
        """Whether a run must stop for anything but evenly spaced samples."""
        return bool(self.timeline or self.settings.times)

    @cached_property
    def index(self) -> dict[str, int]:
        return {species.name: index for index, species in enumerate(self.species)}

    @property
    def kinds(self) -> int:
        return len(self.species) * len(self.space.compartments)

    @cached_property
    def species_of_kinds(self) -> tuple[Species, ...]:
        return self.species * len(self.space.compartments)

    @cached_property
    def diffusions(self) -> Floats:
        """Of each kind."""
        return np.array([species.diffusion for species in self.species_of_kinds])

    @cached_property
    def kind_volumes(self) -> Floats:
        return np.repeat([compartment.volume for compartment in self.space.compartments], len(self.species))

    def kind(self, species: str, compartment: int) -> int:
        """A kind is a species in one compartment. Every engine numbers them this way."""
        return compartment * len(self.species) + self.index[species]

    @cached_property
    def changing(self) -> set[str]:
        """The species whose total is not the same throughout every replicate, apart from loss at a wall."""
        acted = {name for action in self.timeline.actions for name in action.changed if name in self.index}
        return acted | {name for r in self.reactions for name in r.change} | {s.name for s in self.species if s.poisson}

    @cached_property
    def patterned(self) -> bool:
        """Whether anything can make concentrations uneven within a compartment."""
        places = [one.place for group in (self.species, self.reactions, self.timeline.actions) for one in group]
        return self.space.absorbs or len(self.space.compartments) > 1 or any(place != Place() for place in places)
