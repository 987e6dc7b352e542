"""What a Smoldyn file states, in micrometres and seconds, and in its own coordinates."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from brownzyme._formats.smoldyn.geometry.panels import Panel
from brownzyme._formats.smoldyn.syntax.lines import Line
from brownzyme._formats.smoldyn.syntax.units import Units
from brownzyme._model.geometry.shapes import Floats

SOLUTION, BEHIND = "solution", "bsoln"
"""Beside a surface, these are the solution at its front and at its back."""
STATES = (SOLUTION, "front", "back", "up", "down")
BOUND = STATES[1:]
_REACH = 5.0  # deviations of a whole run's diffusion. One molecule in two million gets so far
Order = tuple[int, float, int]
"""Among the commands of one step: the queue, how many steps late its stated time is, and its place in the file."""


class NeedsThickness(Exception):
    """A sheet cannot hold the model, which must therefore be built again as a slice."""


class Kind(NamedTuple):
    species: str
    state: str = SOLUTION

    @property
    def bound(self) -> bool:
        return self.state in BOUND

    @property
    def resting(self) -> "Kind":
        """Return the species and its state, without the side of a surface that it is on."""
        return self if self.bound else Kind(self.species)

    def __str__(self) -> str:
        return self.species if self.state == SOLUTION else f"{self.species}({self.state})"


@dataclass(frozen=True)
class Outcome:
    """One thing that can happen to a molecule at a surface."""

    line: Line
    rate: float
    """Infinite for what happens at every hit."""
    made: Kind | None
    """None if it is absorbed, or if it jumps."""
    jumps: bool = False


@dataclass(eq=False)
class Surface:
    name: str
    line: Line
    panels: dict[tuple[str, str], Panel] = field(default_factory=dict)
    """Its panels, by shape and name."""
    actions: dict[Kind, list[Outcome]] = field(default_factory=dict)
    """What stands for a kind that an action names. An empty list reflects."""
    rates: dict[Kind, dict[str, Outcome]] = field(default_factory=dict)
    """The outcomes that have rates, by the state that they lead to. They count unless there is an action."""
    fenced: dict[Kind, Line] = field(default_factory=dict)
    """Bound kinds of other surfaces, which may not cross it."""
    jumps: dict[tuple[Panel, str], tuple[Panel, str]] = field(default_factory=dict)
    numbers: dict[str, int] = field(default_factory=dict)
    """The number of its panels of each shape."""

    def outcomes(self, kind: Kind) -> list[Outcome]:
        """Return what can happen to a molecule at this surface. Where the file says nothing, it passes."""
        if kind in self.actions:
            return self.actions[kind]
        if kind in self.rates or kind.bound:
            return [one for one in self.rates.get(kind, {}).values() if one.rate and one.made != kind]
        return [Outcome(self.line, math.inf, across(kind))]

    def lets_through(self, species: str) -> bool:
        kinds = Kind(species), Kind(species, BEHIND)
        return all([(o.rate, o.made) for o in self.outcomes(kind)] == [(math.inf, across(kind))] for kind in kinds)


def across(kind: Kind) -> Kind:
    return Kind(kind.species, BEHIND if kind.state == SOLUTION else SOLUTION)


@dataclass(eq=False)
class Compartment:
    name: str
    line: Line
    surfaces: list[Surface] = field(default_factory=list)
    points: list[Floats] = field(default_factory=list)
    logic: list[tuple[str, "Compartment"]] = field(default_factory=list)

    def family(self) -> list["Compartment"]:
        """Return this compartment, and all that it is made from."""
        found = [self]
        for one in found:
            found += dict.fromkeys(other for _, other in one.logic if other not in found)
        return found

    @property
    def bounds(self) -> list[Surface]:
        return list(dict.fromkeys(surface for one in self.family() for surface in one.surfaces))


@dataclass(frozen=True)
class Where:
    """A box, which may be flat or a point, or a compartment, or some panels. None of them is everywhere."""

    box: Floats | None = None
    """The lower and the upper corner."""
    compartment: Compartment | None = None
    panels: tuple[Panel, ...] = ()


@dataclass(frozen=True)
class Timing:
    """The steps of Smoldyn after which a command runs."""

    steps: range | tuple[int, ...]
    order: Order
    interval: float = 0.0
    """The interval in steps, if it repeats at times that the steps only round."""


@dataclass(frozen=True)
class Placement:
    line: Line
    kind: Kind
    count: float
    where: Where
    timing: Timing | None = None


@dataclass(frozen=True)
class Change:
    """What a command does to the molecules that are there. Each is taken with the chance `share`."""

    line: Line
    timing: Timing
    moves: dict[Kind, Kind | None] = field(default_factory=dict)
    share: float = 1.0
    where: Where = Where()
    limits: tuple[Kind, int, int] | None = None
    """A kind, and the least and the most that there are of it afterwards."""


@dataclass(eq=False)
class Reaction:
    name: str
    line: Line
    reactants: list[list[Kind]]
    """For each reactant, all the species and states that it may be."""
    products: list[Kind]
    compartment: Compartment | None = None
    surface: Surface | None = None
    rate: float | None = None
    flattening: float = 1.0
    """The factor on that for a pair on a surface, if it is in the units of a pair in solution."""
    internal: dict[str, float] = field(default_factory=dict)
    """Such as its binding radius, by the statement's name."""
    geminate: bool = False
    """Whether the file gives its products a chance of meeting again."""
    later: list[tuple[Line, Timing, float]] = field(default_factory=list)
    """The rates that commands give it."""

    @property
    def multiplicity(self) -> float:
        return self.internal.get("reaction_multiplicity", 1.0)


@dataclass
class Config:
    dimension: int = 0
    width: float = 0.0
    """That of the strip which stands for one dimension."""
    thickness: float = 0.0
    """That of the slice which stands for a sheet, if a sheet cannot hold the model."""
    walls: dict[tuple[int, int], tuple[float, str]] = field(default_factory=dict)
    """For each axis and side, the position and the kind."""
    times: dict[str, float] = field(default_factory=dict)
    seed: int | None = None
    species: dict[str, int] = field(default_factory=dict)
    """Each species, with the step from which it is known."""
    groups: dict[str, list[str]] = field(default_factory=dict)
    variables: dict[str, float] = field(default_factory=dict)
    diffusion: dict[Kind, float] = field(default_factory=dict)
    rediffused: dict[Kind, list[tuple[Line, Timing, float]]] = field(default_factory=dict)
    colours: dict[Kind, str] = field(default_factory=dict)
    surfaces: dict[str, Surface] = field(default_factory=dict)
    neighbours: dict[Panel, set[Panel]] = field(default_factory=dict)
    compartments: dict[str, Compartment] = field(default_factory=dict)
    reactions: dict[str, Reaction] = field(default_factory=dict)
    placements: list[Placement] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    commands: list[tuple[Line, dict[str, float]]] = field(default_factory=list)
    """Each command, with the variables as they stood at its line, which its timing is worked out from."""
    stated_stop: float = 0.0
    """The end of the run, before any command has stopped it earlier."""
    outputs: list[Line] = field(default_factory=list)
    """The statements about output files."""
    working: Units = field(default_factory=Units)
    ignored: dict[str, dict[str, None]] = field(default_factory=dict)
    """The names of statements and commands, by the reason."""
    notes: dict[str, None] = field(default_factory=dict)
    overrides: dict[str, str] = field(default_factory=dict)
    """Values for variables, from outside."""
    random: np.random.Generator | None = None

    def note(self, text: str) -> None:
        self.notes[text] = None

    def ignore(self, reason: str, name: str) -> None:
        self.ignored.setdefault(reason, {})[name] = None

    @property
    def box(self) -> Floats:
        """Return the corners of the boundaries."""
        return np.array([[self.walls[axis, side][0] for axis in range(self.axes)] for side in (0, 1)])

    @property
    def axes(self) -> int:
        """Return the dimension of the panels and the places."""
        return self.dimension + bool(self.width)

    @property
    def is_sheet(self) -> bool:
        return self.axes == 2 and not self.thickness

    def conversion(self, reactants: int) -> float:
        """Return the factor from the file's rate constant to that in the strip or the slice."""
        return float(((self.width or 1.0) * (self.thickness or 1.0)) ** (reactants - 1))

    @property
    def start(self) -> float:
        return max(self.times.get("time_start", 0.0), self.times.get("time_now", -math.inf))

    @property
    def step(self) -> float:
        return self.times["time_step"]

    def step_at(self, time: float) -> int:
        """Return the first step that ends at or after a time."""
        return math.ceil(min(max((time - self.start) / self.step, 0.0), 1e18) * (1 - 1e-12) - 1e-9)

    @property
    def last(self) -> int:
        return self.step_at(self.times["time_stop"])

    def coefficients(self, kind: Kind) -> list[float]:
        """Return a species' diffusion coefficients: the first, and each that a command sets."""
        return [self.diffusion.get(kind, 0.0), *(value for _, _, value in self.rediffused.get(kind, ()))]

    def moves(self, kind: Kind) -> bool:
        return any(self.coefficients(kind))

    def reach(self, kinds: Iterable[Kind]) -> float:
        """Return a distance in µm that practically none of those molecules travels in the whole run."""
        fastest = max((max(self.coefficients(kind)) for kind in kinds), default=0.0)
        return _REACH * math.sqrt(2 * fastest * self.last * self.step)

    def panels_of(self, surfaces: Iterable[Surface]) -> list[Panel]:
        return [panel for surface in surfaces for panel in surface.panels.values()]
