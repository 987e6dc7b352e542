"""The error of a law that reads a cloud of so few molecules that its neighbours are a large part of them.

The audit cannot measure that, since even its finer estimate is blurred. So the cloud is modelled as a Gaussian, in a
sphere with the compartment's volume. Lengths are in units of that sphere's radius.
"""

import math

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.shapes import radius_of_measure
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.laws.estimates import Estimate
from brownzyme._planning.laws.factoring import values_of
from brownzyme._planning.mechanism import Design
from brownzyme._tables.reactions import FEWEST_IN_SPOT, FINE_AUDIT_FROM, SPOT_SURPRISE, THINNING

_FEW, _FEW_FOR_FINE_AUDIT = 2, 8  # times the neighbours that are read
_EDGES = np.append(0.0, np.geomspace(2e-3, 1, 48))
_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2
_REACHES = np.geomspace(1e-3, 2, 40)
_EARLIEST = 0.2  # of the run's events, before which an error is too brief to name
_FEWEST_EVENTS, LARGEST = 0.1, 3.0


def cloud_error(design: Design, channel: Channel) -> float:
    """Return the largest share by which the events so far differ from those of the law at the local concentrations."""
    error = 0.0
    for estimate in channel.estimates:
        rank = estimate.form.neighbour
        counts = design.forecast.amounts[:, list(estimate.populations)].max(axis=1)
        are_few = counts < rank * (_FEW_FOR_FINE_AUDIT if rank >= FINE_AUDIT_FROM else _FEW)
        if not (channel.is_nonuniform and rank > 1 and are_few.any()):
            continue
        for population in estimate.populations:
            by_law, as_read = _events(design, channel, estimate, population)
            right = np.cumsum(by_law)
            missed = np.cumsum(are_few * (as_read - by_law))
            larger = np.maximum(right, right + missed)
            counts_yet = (larger >= _EARLIEST * larger[-1]) & (np.abs(missed) > _FEWEST_EVENTS)
            error = max(error, float(np.max(np.abs(missed[counts_yet]) / (right[counts_yet] + 1e-9), initial=0.0)))
    return min(error, LARGEST)


def _deviations(design: Design, population: int) -> NDArray:
    """Return the cloud's standard deviation along one axis at each row, from its first size and its molecules' mean
    age.

    It grows without bound as the cloud comes to fill the sphere.
    """
    system, forecast = design.system, design.forecast
    dimension = system.dimensions[population]
    filled = min(design.occupied[population] / system.measures[population], 0.999)
    radius = radius_of_measure(system.measures[population], dimension)
    ages = np.minimum(forecast.times, 1 / np.maximum(design.turnover.made[:, population], 1e-300))
    spread = 2 * system.diffusions[population] * ages / radius**2
    return np.sqrt(
        (filled ** (2 / dimension) / (dimension + 2) / (1 - filled) ** 2 + spread) * np.exp(np.minimum(5 * spread, 20))
    ).clip(1e-2, 30)


def _profiles(deviations: NDArray, shares: NDArray, dimension: int) -> tuple[NDArray, NDArray]:
    """Return by row and shell the density, and the mean density of the sphere that holds a share of the cloud.

    Both are relative to the mean over the compartment.
    """
    from scipy.special import i0e, ndtr

    sigma = deviations[:, None]
    density = np.exp(-((_MIDDLES / sigma) ** 2) / 2)
    within = density @ np.diff(_EDGES**dimension)
    r, reach = (_MIDDLES / sigma)[..., None], (_REACHES / sigma)[:, None]
    if dimension == 3:
        bells = (np.exp(-((reach + r) ** 2) / 2) - np.exp(-((reach - r) ** 2) / 2)) / (math.sqrt(2 * math.pi) * r)
        held = (ndtr(reach + r) + ndtr(reach - r) - 1 + bells) * 1.5 * math.sqrt(2 * math.pi)
    else:
        # Exact for a small disc, and for one whose edge is straight beside the cloud.
        small = reach**2 / 2 * np.exp(-((reach - r) ** 2) / 2) * i0e(reach * r)
        large = ndtr(reach - np.hypot(r, 1))
        held = 2 * np.maximum.accumulate(np.where(reach < 1, small, large), axis=-1)
    held = held * (deviations**dimension / within)[:, None, None]
    # Between the reaches that bracket the share, the logarithms are interpolated.
    logs = np.log(np.maximum(held, 1e-300) / np.maximum(shares, 1e-300)[:, None, None])
    outer = np.clip((logs < 0).sum(axis=-1, keepdims=True), 1, _REACHES.size - 1)
    below, above = (np.take_along_axis(logs, at, -1)[..., 0] for at in (outer - 1, outer))
    beyond = np.clip(above / np.maximum(above - below, 1e-9), 0, 1)
    radii = _REACHES[outer[..., 0]] * (_REACHES[0] / _REACHES[1]) ** beyond
    return density / within[:, None], shares[:, None] / np.minimum(radii, 1) ** dimension


def _events(design: Design, channel: Channel, estimate: Estimate, population: int) -> tuple[NDArray, NDArray]:
    """Return the events in each row by the law, and as `estimate` sees the cloud. All other populations are uniform."""
    forecast, volume = design.forecast, channel.volume
    dimension = int(design.system.dimensions[population])
    counts = np.maximum(forecast.amounts[:, [population]], 1e-9)
    enough, in_spot = counts >= estimate.form.neighbour, counts // THINNING
    shares = np.where(enough, estimate.form.neighbour / counts, 1 / THINNING)[:, 0]
    density, blurred = _profiles(_deviations(design, population), shares, dimension)
    spotted = (
        (in_spot >= FEWEST_IN_SPOT) & (blurred > 1) & (in_spot * (np.log(blurred) + 1 / blurred - 1) > SPOT_SURPRISE)
    )
    blurred = np.where(enough | spotted, blurred, 1.0)
    right, read = (
        rates_with(design, channel, estimate, population, density, seen)
        @ np.diff(_EDGES**dimension)
        * volume
        * channel.share
        * forecast.spans
        for seen in (density, blurred)
    )
    return right, read


def rates_with(
    design: Design, channel: Channel, estimate: Estimate, population: int, density: NDArray, seen: NDArray
) -> NDArray:
    """Return the rate by row and place, where a population is `density` times its mean and is seen as `seen` times
    it."""
    means = design.forecast.amounts / channel.volume
    own = design.forecast.amounts / design.system.measures
    rate = channel.constant * math.prod(own[:, [k]] * (density if k == population else 1.0) for k in channel.partners)
    for one in channel.estimates:
        profile = seen if one is estimate else density
        values = {
            n: means[:, [k]] * (profile if k == population else 1.0)
            for n, k in zip(one.factor.names, one.populations, strict=True)
        }
        rate = rate * np.nan_to_num(values_of(one.factor.law, values), posinf=0.0).clip(0)
    return np.asarray(rate)
