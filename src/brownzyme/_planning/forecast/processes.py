"""Each reaction in each compartment, as the forecast sees it. It knows nothing yet of partners or neighbours."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.expressions import tree as ex
from brownzyme._model.system import Reaction, System
from brownzyme._model.time_factors import is_time_factor
from brownzyme._planning.forecast.forecast import Forecast
from brownzyme._planning.forecast.nonuniform import is_nonuniform
from brownzyme._planning.laws.factoring import is_proportional, values_of

BURST = 9
"""From this many products on, an event is a burst. Few complexes split into more than eight subunits at once."""
FEW_EVENTS = 100
"""If the well-mixed forecast expects fewer events than this, it cannot predict a steep rate law beside a source."""
_FACTORS, _LINEAR = 10.0 ** np.arange(6), 1.1  # on a concentration; and the order up to which a law counts as linear


@dataclass(frozen=True, eq=False)
class Process:
    index: int
    """The index of the reaction."""
    compartment: int
    system: System
    populations: dict[str, int]
    """The population of each species that it takes or reads."""
    extent: float
    """The volume or the area that turns its law into events per second."""
    _proportional: dict[str, bool] = field(default_factory=dict)

    @classmethod
    def of(cls, system: System, index: int, compartment: int, extent: float) -> "Process":
        reaction = system.reactions[index]
        names = (name for name in (*dict(reaction.left), *ex.names(reaction.full_law)) if not is_time_factor(name))
        return cls(
            index, compartment, system, {n: system.population_read(reaction, n, compartment) for n in names}, extent
        )

    @property
    def reaction(self) -> Reaction:
        return self.system.reactions[self.index]

    @cached_property
    def change(self) -> dict[int, int]:
        return self.system.populations_changed(self.reaction, self.compartment)

    def visited(self, forecast: Forecast, rows: NDArray | slice = slice(None)) -> dict[str, NDArray]:
        """Return the concentrations and the time-dependent factors at those rows."""
        time_factors = {
            name: forecast.time_factors[name][rows] for name in ex.names(self.reaction.full_law) if is_time_factor(name)
        }
        volumes = self.system.measures
        return {
            name: forecast.amounts[rows, population] / volumes[population]
            for name, population in self.populations.items()
        } | time_factors

    def rates(self, values: dict[str, NDArray]) -> NDArray:
        """Return the events per second at those concentrations."""
        return self.extent * np.nan_to_num(values_of(self.reaction.full_law, values), posinf=0.0).clip(0)

    def is_first_order_in(self, name: str, forecast: Forecast) -> bool:
        """Return whether each molecule of a species reacts where it is, at a rate that the others of it do not
        change."""
        system, reaction, population = self.system, self.reaction, self.populations[name]
        if name not in self._proportional:
            reacts_in_place = reaction.place.point is None and (
                reaction.sides is None or bool(system.surface_of(population))
            )
            self._proportional[name] = (
                reacts_in_place
                and dict(reaction.left).get(name, 0) <= 1
                and is_proportional(reaction.full_law, name, self.visited(forecast), system.measures[population])
            )
        return self._proportional[name]

    def is_steep_in(self, name: str, forecast: Forecast) -> bool:
        """Return whether the law grows faster than in proportion to a species, anywhere above its mean level."""
        volumes = self.system.measures
        values = {
            time_factor: np.nanmax(course, keepdims=True) for time_factor, course in self.visited(forecast).items()
        }
        values |= {
            other: (forecast.means[[population]] + 1) / volumes[population]
            for other, population in self.populations.items()
        }
        rates = np.broadcast_to(self.rates(values | {name: values[name] * _FACTORS}), _FACTORS.shape)
        return bool(np.any(rates[1:] > 10**_LINEAR * rates[:-1]))

    def is_nonuniform(self, forecast: Forecast) -> bool:
        return is_nonuniform(self.system, self.reaction, forecast.nonuniform)

    def makes_puffs(self) -> bool:
        """Return whether it releases many molecules at one point: in a burst, or from an immobile molecule."""
        immobile = not self.system.diffusions[[*self.populations.values()]].all()
        return immobile or sum(self.reaction.made.values()) >= BURST

    def apart_from(self, populations: Collection[int]) -> list[str]:
        return [name for name, population in self.populations.items() if population not in populations]


def list_processes(system: System) -> list[Process]:
    space, places = system.space, {reaction.place for reaction in system.reactions}
    extents = {place: space.volumes(place) if place.point is None else space.shares(place) for place in places}
    return [
        Process.of(system, index, compartment, extent)
        for index, reaction in enumerate(system.reactions)
        for compartment, extent in enumerate(extents[reaction.place])
        if extent and reaction.full_law != ex.ZERO
    ]
