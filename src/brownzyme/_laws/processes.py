"""Each reaction in each compartment, as the forecast sees it. It knows nothing yet of contacts or neighbours."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.factoring import is_proportional, values_of
from brownzyme._laws.forecast import Forecast
from brownzyme._model.drives import is_drive
from brownzyme._model.expressions import tree as ex
from brownzyme._model.system import Reaction, System

BURST = 9
"""From this many products on, an event is a burst. Few complexes split into more than eight subunits at once."""
_FACTORS, _LINEAR = 10.0 ** np.arange(6), 1.1  # on a concentration; and the order up to which a law counts as linear


@dataclass(frozen=True, eq=False)
class Process:
    index: int
    """Of the reaction."""
    compartment: int
    system: System
    kinds: dict[str, int]
    """Of the species that it takes or reads."""
    extent: float
    """What turns its law into events per time."""
    _proportional: dict[str, bool] = field(default_factory=dict)

    @classmethod
    def of(cls, system: System, index: int, compartment: int, extent: float) -> "Process":
        reaction = system.reactions[index]
        names = (name for name in (*dict(reaction.left), *ex.names(reaction.full_law)) if not is_drive(name))
        return cls(index, compartment, system, {n: system.kind_read(reaction, n, compartment) for n in names}, extent)

    @property
    def reaction(self) -> Reaction:
        return self.system.reactions[self.index]

    @cached_property
    def change(self) -> dict[int, int]:
        return self.system.kinds_changed(self.reaction, self.compartment)

    def visited(self, forecast: Forecast, rows: NDArray | slice = slice(None)) -> dict[str, NDArray]:
        """The concentrations and the drives at those rows."""
        drives = {name: forecast.drives[name][rows] for name in ex.names(self.reaction.full_law) if is_drive(name)}
        volumes = self.system.kind_volumes
        return {name: forecast.amounts[rows, kind] / volumes[kind] for name, kind in self.kinds.items()} | drives

    def rates(self, values: dict[str, NDArray]) -> NDArray:
        """Events per time."""
        return self.extent * np.nan_to_num(values_of(self.reaction.full_law, values), posinf=0.0).clip(0)

    def is_first_order_in(self, name: str, forecast: Forecast) -> bool:
        """Whether each molecule of a species reacts where it is, at a rate that no other of its kind changes."""
        system, reaction, kind = self.system, self.reaction, self.kinds[name]
        if name not in self._proportional:
            at_home = reaction.place.point is None and (reaction.sides is None or bool(system.surface_of(kind)))
            self._proportional[name] = (
                at_home
                and dict(reaction.left).get(name, 0) <= 1
                and is_proportional(reaction.full_law, name, self.visited(forecast), system.kind_volumes[kind])
            )
        return self._proportional[name]

    def is_steep_in(self, name: str, forecast: Forecast) -> bool:
        """Return whether the law grows faster than in proportion to a species, anywhere above its mean level."""
        volumes = self.system.kind_volumes
        values = {drive: np.nanmax(course, keepdims=True) for drive, course in self.visited(forecast).items()}
        values |= {other: (forecast.means[[kind]] + 1) / volumes[kind] for other, kind in self.kinds.items()}
        rates = np.broadcast_to(self.rates(values | {name: values[name] * _FACTORS}), _FACTORS.shape)
        return bool(np.any(rates[1:] > 10**_LINEAR * rates[:-1]))

    def makes_puffs(self) -> bool:
        """Return whether it releases many molecules at one point: in a burst, or from an immobile molecule."""
        immobile = not self.system.diffusions[[*self.kinds.values()]].all()
        return immobile or sum(self.reaction.made.values()) >= BURST

    def apart_from(self, kinds: Collection[int]) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind not in kinds]


def list_processes(system: System) -> list[Process]:
    space, places = system.space, {reaction.place for reaction in system.reactions}
    extents = {place: space.volumes(place) if place.point is None else space.shares(place) for place in places}
    return [
        Process.of(system, index, compartment, extent)
        for index, reaction in enumerate(system.reactions)
        for compartment, extent in enumerate(extents[reaction.place])
        if extent and reaction.full_law != ex.ZERO
    ]
