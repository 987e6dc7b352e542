"""A reaction channel is one reaction in one compartment, in the form in which the engine can simulate it.

A channel's rate is (a constant) x (the concentrations of its partners) x (factors that are estimated from the nearest
molecules). Its partners are the reactants that must be present at the site, of which there are at most two.
"""

import math
from dataclasses import dataclass
from functools import cached_property

from numpy.typing import NDArray

from brownzyme._errors import printable
from brownzyme._model.expressions import tree as ex
from brownzyme._model.geometry.surface import Surface
from brownzyme._model.system import Reaction, System
from brownzyme._model.time_factors import is_time_factor
from brownzyme._planning.forecast.processes import BURST
from brownzyme._planning.laws import time_factors
from brownzyme._planning.laws.estimates import Estimate
from brownzyme._tables.reactions import FINE_AUDIT_FROM


@dataclass(frozen=True, eq=False)
class Channel:
    index: int
    """The index of the reaction."""
    reaction: Reaction
    compartment: int
    partners: tuple[int, ...]
    """The populations of its partners, in rising order."""
    consumed: tuple[bool, ...]
    """Whether each partner is consumed."""
    constant: float
    """This times the estimates is the rate constant: in µm³/s or µm²/s for a pair, in µm/s for adsorption, in 1/s for
    one partner, and in events per second and µm³ or µm² for none."""
    estimates: tuple[Estimate, ...]
    needs: tuple[tuple[int, int, int], ...]
    """For each further reactant: its population, how many of it must exist, and how many of the nearest are
    consumed."""
    products: tuple[int, ...]
    change: dict[int, int]
    rates: NDArray
    """The events per second at each row of the forecast."""
    share: float
    """The share of its compartment in which it happens."""
    volume: float
    """The volume of its compartment, or the area of its surface."""
    populations: dict[str, int]
    """The population of each species that it takes or reads."""
    adsorbs: bool
    """Whether its one partner must meet the surface."""
    is_nonuniform: bool
    """Whether its rate may vary within its compartment, so that the gradients of its species must be resolved."""
    time_factor: time_factors.TimeFactor | None = None
    well_mixed_law: ex.Expression | None = None
    """Its rate as a formula of the mean concentrations, if it reads well-mixed populations."""

    @property
    def nearest(self) -> list[int]:
        """Return the populations of which it consumes the nearest, besides its partners."""
        return [population for population, _, taken in self.needs if taken and self.well_mixed_law is None]

    @property
    def estimated(self) -> list[int]:
        """Return the populations whose local concentrations its law reads."""
        return [population for estimate in self.estimates for population in estimate.populations]

    @property
    def queried(self) -> list[int]:
        """Return the populations whose nearest molecules the engine must find for each of its proposals."""
        return [
            population for one in self.estimates if one.form.neighbour for population in one.populations
        ] + self.nearest

    @property
    def counted(self) -> list[int]:
        """Return the well-mixed populations on whose counts its rate depends."""
        if self.well_mixed_law is None:
            return []
        read = {self.populations[name] for name in ex.names(self.well_mixed_law) if not is_time_factor(name)}
        return sorted(read | {population for population, _, _ in self.needs})

    @property
    def ordered_pairs(self) -> list[tuple[int, ...]]:
        """Return its two partners in both orders, or nothing if it is not a pair."""
        return [self.partners, self.partners[::-1]] if len(self.partners) == 2 else []

    @property
    def is_encounter(self) -> bool:
        """Return whether it is tested once in a step, at a radius or a depth, and not proposed at random times."""
        return self.adsorbs or len(self.partners) == 2

    @property
    def is_sensor_pair(self) -> bool:
        """Return whether it is a pair of which both molecules survive."""
        return self.consumed == (False, False)

    @property
    def is_burst(self) -> bool:
        """Return whether one event releases so many molecules that they are independent, and not parts of a complex."""
        return len(self.products) >= BURST

    @property
    def bound(self) -> float:
        """Return the largest rate constant that it can have."""
        return (
            self.constant
            * math.prod(estimate.cap for estimate in self.estimates)
            * (self.time_factor.top if self.time_factor else 1)
        )

    @property
    def usual(self) -> float:
        """Return its rate constant at the concentrations at which most of its events are expected."""
        value = self.constant * math.prod(estimate.value for estimate in self.estimates)
        return value * self.time_factor.usual if self.time_factor else value

    @property
    def has_fine_audit(self) -> bool:
        """Return whether the audit compares it with fewer neighbours than it reads, and not with more."""
        return any(estimate.form.neighbour >= FINE_AUDIT_FROM for estimate in self.estimates)

    @cached_property
    def variance(self) -> float:
        """Return the variance of (the local rate constant / its mean), which is due to the noise of the estimates."""
        return math.prod(1 + estimate.variance for estimate in self.estimates) - 1


def label(reaction: Reaction) -> str:
    return f"reaction '{printable(reaction.name, 80)}'"


def surface_of(system: System, channel: Channel) -> Surface:
    """Return the surface on which a channel happens."""
    assert channel.reaction.place.on is not None
    return system.space.surface(channel.reaction.place.on)
