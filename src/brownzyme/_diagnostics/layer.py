"""The error of a law that reads molecules in a region thinner than the sphere out to their neighbours.

The sphere dilutes them, and a steep law may then never fire. The audit has no events to go by, so this is predicted.
"""

import math

import numpy as np
from numpy.typing import NDArray

from brownzyme._diagnostics.cloud import LARGEST, rates_with
from brownzyme._model.geometry.space import Place
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.laws.estimates import Estimate
from brownzyme._planning.mechanism import Design

_AUDITED = 50  # events as read. With more, the run measures the error itself
_FEWEST_MISSED, _CLEAR = 1.0, 2.0  # events, and their ratio. This model is too rough to name a smaller error


def layer_error(design: Design, channel: Channel) -> float:
    """Return the share by which the law's events exceed the simulated ones, where there are next to none of those."""
    error = 0.0
    read_from_neighbours = [
        (one, member) for one in channel.estimates if one.form.neighbour for member in one.populations
    ]
    for estimate, population in read_from_neighbours:
        place = design.system.species_of_populations[population].place
        reacts_there = channel.reaction.place.onto(place.on) in (Place(on=place.on), place)
        if place.inside and reacts_there and design.forecast.amounts[0, population]:
            right, read = _events(design, channel, estimate, population, place.inside)
            if read < _AUDITED and right > max(read + _FEWEST_MISSED, _CLEAR * read):
                error = max(error, min(right / (read + 1e-9) - 1, LARGEST))
    return float(error)


def _events(design: Design, channel: Channel, estimate: Estimate, population: int, region: str) -> tuple[float, float]:
    """Return the events by the law, and as simulated. The region counts as a box whose sides grow as sqrt(4π D t)."""
    system, forecast = design.system, design.forecast
    shape = system.space.regions[region].shape
    whole = system.space.compartments[population // len(system.species)].shape
    start = (np.minimum(shape.high, whole.high) - np.maximum(shape.low, whole.low)).clip(0) / (whole.high - whole.low)
    spread = np.sqrt(4 * math.pi * system.diffusions[population] * forecast.times)[:, None] / (whole.high - whole.low)
    sides = np.sort(np.hypot(start, spread).clip(1e-12, 1), axis=1)
    if surface := system.surface_of(population):
        # On a surface it is a patch of its own area, and no longer than the region is.
        area = system.space.volumes(system.species_of_populations[population].place)[surface.inside] / surface.area
        along = max(math.sqrt(area), min(float(start.max()), 1.0))
        spread = np.sqrt(4 * math.pi * system.diffusions[population] * forecast.times / surface.area)[:, None]
        sides = np.hypot([area / along, along], spread).clip(1e-12, 1)
    share = (estimate.form.neighbour / np.maximum(forecast.amounts[:, population], 1e-9)).clip(max=1)
    density = 1 / sides.prod(axis=1)
    seen = share / _reach(sides, share) ** sides.shape[1]
    # Unless it is a partner, it is also read from outside its region, in the volume that it is diluted into.
    right, read = (
        rates_with(design, channel, estimate, population, density[:, None], one[:, None])[:, 0] / dense @ forecast.spans
        for one, dense in ((density, density), (seen, density if population in channel.partners else seen))
    )
    return right * channel.volume, read * channel.volume


def _reach(sides: NDArray, share: NDArray) -> NDArray:
    """Return the side of the cube that holds a share of a box, whose sides are in rising order."""
    count = sides.shape[1]
    return np.max([(share * sides[:, first:].prod(axis=1)) ** (1 / (count - first)) for first in range(count)], axis=0)
