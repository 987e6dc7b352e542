"""How fast the forecast expects each population to be made and lost, and where it is made."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.system import System
from brownzyme._planning.forecast.forecast import Forecast
from brownzyme._planning.laws.channels import Channel


@dataclass(frozen=True)
class Turnover:
    """The rates, in 1/s for each molecule that is present, by the forecast's row and the population."""

    made: NDArray
    lost: NDArray

    @classmethod
    def of(cls, channels: list[Channel], forecast: Forecast) -> "Turnover":
        """Return (the sum over the channels of copies x events per second) / molecules."""
        made, lost = np.zeros((2, *forecast.amounts.shape))
        for channel in channels:
            for population, copies in channel.change.items():
                (made if copies > 0 else lost)[:, population] += abs(copies) * channel.rates
        present = np.maximum(forecast.amounts, 1e-9 * forecast.peaks + 1e-12)
        # A population that starts at zero would be made infinitely fast for each molecule, for no time at all.
        rising = np.maximum(present, made * forecast.spans[:, None] / 2)
        return cls(made / rising, lost / present)


def occupied_measures(system: System, channels: list[Channel], forecast: Forecast) -> NDArray:
    """Return for each population the volume (µm³) or area (µm²) over which it would lie if it did not diffuse.

    That is the largest of the region in which it starts and those in which it is made. It is 0 for a single point.
    """
    if not forecast.has_gradients:
        return system.measures.copy()
    gained = np.array([species.name in system.timeline.gained for species in system.species_of_populations])
    is_known = (forecast.amounts[0] > 0) | gained
    occupied = np.where(is_known, forecast.pattern.occupied, 0.0)
    while True:
        before = occupied.copy(), is_known.copy()
        for channel in channels:
            if not is_known[list(channel.partners)].all():
                continue
            own = 0.0 if channel.reaction.place.point else channel.share * channel.volume
            anchors = [partner for partner in channel.partners if not system.diffusions[partner]]
            extent = min([own, *occupied[anchors]])
            for product in channel.products:
                # What a surface puts into a volume counts by the share of the surface that it comes from.
                leaves_surface = channel.reaction.sides and system.dimensions[product] == 3
                scale = system.measures[product] / channel.volume if leaves_surface else 1.0
                occupied[product] = max(occupied[product], extent * scale)
                is_known[product] = True
        if np.array_equal(before[0], occupied) and np.array_equal(before[1], is_known):
            return np.where(is_known & forecast.nonuniform, occupied, system.measures)


def covered_area(system: System, forecast: Forecast, occupied: NDArray, population: int, at_end: bool = True) -> float:
    """Return the area in µm² that a surface population covers at its start, or with 4π D t more at the end of the run.

    One that stays at a point is taken to cover the whole surface.
    """
    area = occupied[population] + 4 * np.pi * system.diffusions[population] * forecast.duration * at_end
    return float(min(area, system.measures[population]) or system.measures[population])
