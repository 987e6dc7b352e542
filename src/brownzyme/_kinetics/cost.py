"""A fixed model of each engine's time and memory. It never looks at a clock, so one model always gets one engine."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._kinetics.channels import Channel
from brownzyme._kinetics.encounters import Encounter
from brownzyme._kinetics.forecast import Forecast
from brownzyme._model.system import System

_FEW_MODIFIERS = 200


@dataclass(frozen=True)
class Cost:
    seconds_per_step: float
    bytes: float


def lazy_kinds(system: System, channels: list[Channel], forecast: Forecast, hybrid: bool) -> NDArray:
    """Those that no pair needs, and that can be moved over any time in one go."""
    space, mobile = system.space, system.diffusions > 0
    crosses = [any(space.permeability(s.name, *way) for way in space.interfaces) for s in system.species]
    lazy = ~mobile | ~(np.tile(crosses, len(space.compartments)) | space.absorbs)
    plain = not space.shape.radius and len(space.compartments) == 1
    for channel in channels:
        if len(channel.contacts) == 2:
            lazy[list(channel.contacts)] = False
        for kind in _asked(channel) if hybrid or not plain else ():
            # A query moves all of a lazy kind, and beside surfaces one by one. Domains and steps spare that.
            lazy[kind] &= not mobile[kind] or (plain and forecast.peaks[kind] <= _FEW_MODIFIERS)
    return lazy


def roaming_kinds(system: System, channels: list[Channel]) -> NDArray:
    """Those that nothing looks for after the start: all their partners are immobile, and none is ever made."""
    roams, made = system.diffusions > 0, {kind for channel in channels for kind in channel.products}
    for channel in channels:
        roams[_asked(channel)] = False
        for own, other in (channel.contacts, channel.contacts[::-1]) if len(channel.contacts) == 2 else ():
            roams[own] &= not system.diffusions[other] and other not in made
    return roams


def _asked(channel: Channel) -> list[int]:
    read = [kind for reading in channel.readings if reading.form.neighbour for kind in reading.kinds]
    return read + [k for k, _, taken in channel.needs if taken]


def estimate(
    system: System,
    channels: list[Channel],
    encounters: list[Encounter],
    forecast: Forecast,
    homes: NDArray,
    step: float,
    hybrid: bool,
) -> Cost:
    """The constants are nanoseconds, and `benchmarks/run.py --only engines` checks the choice that they make."""
    counts, lazy = forecast.means, lazy_kinds(system, channels, forecast, hybrid)
    sigmas = np.sqrt(2 * system.diffusions * step)
    volumes = system.kind_volumes
    moving, queries, total = ~lazy & (sigmas > 0), np.zeros(system.kinds), 0.0
    for channel in channels:
        if len(channel.contacts) == 2:
            tries = step * channel.bound * counts[list(channel.contacts)].prod() / volumes[channel.contacts[0]]
        else:
            tries = step * forecast.mean(channel.rates) * (channel.bound / channel.usual if channel.usual else 1.0)
        total += tries * (80 + sum(len(r.kinds) * (100 + 30 * r.form.neighbour) for r in channel.readings))
        queries[_asked(channel)] += tries
    asked = np.minimum(queries, 1.0)
    if hybrid:
        spacings = np.cbrt(volumes / np.maximum(counts, 1e-9))
        roams, partners = roaming_kinds(system, channels), np.zeros(system.kinds)
        room = np.where((counts > 24) & ~roams, 0.4 * spacings, 10 * np.cbrt(volumes))
        # A kind that fills a part of its compartment is closer together, and its grid's cells are fuller.
        started = np.where(forecast.amounts[0] > 0, forecast.pattern.occupied, homes)
        filled = np.minimum((np.cbrt(started) + 2 * np.sqrt(system.diffusions * forecast.duration)) ** 3 / volumes, 1.0)
        in_view = np.minimum(counts, 27 / np.maximum(filled, 1e-9))
        if system.space.shape.radius or system.space.absorbs or len(system.space.compartments) > 1:
            room = np.minimum(room, 0.1 * np.cbrt(volumes))
        for encounter in encounters:
            for own, other in (encounter.kinds, encounter.kinds[::-1]):
                apart = spacings[other] * np.cbrt(max(filled[own], filled[other]))
                if roams[own] and filled[other] < filled[own] / 8 and counts[other] <= _FEW_MODIFIERS / 2:
                    apart = np.cbrt(volumes[own] * filled[own])
                room[own] = min(room[own], max(0.25 * apart - encounter.tested(step) / 2, 1e-300))
                partners[own] += max(in_view[other] / 27, 1)
        # The share of steps in which a molecule leaves its domain, or has none.
        with np.errstate(over="ignore"):
            active = np.minimum(8 * (sigmas / room) ** 2, 1.0)
        busy = float(np.sum((counts * active * (70 + 90 * partners))[moving]))
        total += busy + min(busy, 30) + 600 * queries[moving].sum() + 3 * (asked * counts)[lazy].sum()
    else:
        total += np.sum(3 * counts[moving] + 40) + (asked * counts) @ np.where(lazy, 3.5, 0.5)
        total += sum(20 + 12 * min(counts[list(e.kinds)]) + 1.2 * max(counts[list(e.kinds)]) for e in encounters)
    peaks = forecast.peaks
    rarest = max((min(peaks[list(encounter.kinds)]) for encounter in encounters), default=0.0)
    slots = peaks.sum() + 6 * np.sqrt(peaks).sum()
    memory = slots * 146 if hybrid else slots * 76 + 100 * rarest
    return Cost(1e-9 * total if math.isfinite(total) else 1.0, float(memory))
