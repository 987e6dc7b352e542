"""What a law makes of molecules in a region that is thinner than the ball out to their neighbours.

The ball dilutes them, and a steep law may then never fire. The audit has no events to go by, so this is foreseen.
"""

import math

import numpy as np
from numpy.typing import NDArray

from brownzyme._accuracy.cloud import LARGEST, rates_with
from brownzyme._laws.channels import Channel
from brownzyme._laws.reading import Reading
from brownzyme._model.geometry.space import Place
from brownzyme._planning.mechanism import Design

_AUDITED = 50  # events as read. With more, the run measures the error itself
_FEWEST_MISSED, _CLEAR = 1.0, 2.0  # events, and their ratio. This model is too rough to name a smaller error


def layer_error(design: Design, channel: Channel) -> float:
    """The share by which the law's events exceed those of its rule, where the rule has next to none."""
    system, error = design.system, 0.0
    for reading in channel.readings if design.forecast.uneven else ():
        for kind in reading.kinds if reading.form.neighbour else ():
            place = system.species_of_kinds[kind].place
            if (
                place.inside
                and channel.reaction.place.onto(place.on) in (Place(on=place.on), place)
                and design.forecast.amounts[0, kind]
            ):
                right, read = _events(design, channel, reading, kind, place.inside)
                if read < _AUDITED and right > max(read + _FEWEST_MISSED, _CLEAR * read):
                    error = max(error, min(right / (read + 1e-9) - 1, LARGEST))
    return float(error)


def _events(design: Design, channel: Channel, reading: Reading, kind: int, region: str) -> tuple[float, float]:
    """By the law, and as read. The region is taken as a box whose sides grow as a Gaussian's width, sqrt(4 pi D t)."""
    system, forecast = design.system, design.forecast
    home, whole = system.space.regions[region].shape, system.space.compartments[kind // len(system.species)].shape
    start = (np.minimum(home.high, whole.high) - np.maximum(home.low, whole.low)).clip(0) / (whole.high - whole.low)
    spread = np.sqrt(4 * math.pi * system.diffusions[kind] * forecast.times)[:, None] / (whole.high - whole.low)
    sides = np.sort(np.hypot(start, spread).clip(1e-12, 1), axis=1)
    if surface := system.surface_of(kind):
        # On a surface it is a patch of its own area, and no longer than the region is.
        area = system.space.volumes(system.species_of_kinds[kind].place)[surface.inside] / surface.area
        along = max(math.sqrt(area), min(float(start.max()), 1.0))
        spread = np.sqrt(4 * math.pi * system.diffusions[kind] * forecast.times / surface.area)[:, None]
        sides = np.hypot([area / along, along], spread).clip(1e-12, 1)
    share = (reading.form.neighbour / np.maximum(forecast.amounts[:, kind], 1e-9)).clip(max=1)
    density, seen = 1 / sides.prod(axis=1), share / _reach(sides, share) ** sides.shape[1]
    # Unless it is a contact, it is also read from outside its region, in the volume that it is diluted into.
    right, read = (
        rates_with(design, channel, reading, kind, density[:, None], one[:, None])[:, 0] / dense @ forecast.spans
        for one, dense in ((density, density), (seen, density if kind in channel.contacts else seen))
    )
    return right * channel.volume, read * channel.volume


def _reach(sides: NDArray, share: NDArray) -> NDArray:
    """The side of the cube that holds a share of a box, whose sides are in rising order."""
    count = sides.shape[1]
    return np.max([(share * sides[:, first:].prod(axis=1)) ** (1 / (count - first)) for first in range(count)], axis=0)
