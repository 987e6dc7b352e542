"""A fixed model of each engine's time and memory. It never looks at a clock, so one model always gets one engine."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.channels import Channel
from brownzyme._laws.forecast import Forecast
from brownzyme._model.system import System
from brownzyme._planning.forms import Encounter

_FEW_MODIFIERS = 200  # moving so many for one query costs about as much as bursting the domains around it
_PROPOSAL, _QUERY, _NEIGHBOUR = 80, 100, 30
"""Nanoseconds, like all that follow. `benchmarks/run.py --only engines` checks the choice that they make."""
_MOVE, _MOVE_KIND, _SCAN_LAZY, _SCAN = 3, 40, 3.5, 0.5
_PAIR_KIND, _MARK, _PROBE, _LANDING = 20, 12, 1.2, 20
_ACTIVE, _PARTNER, _HYBRID_STEP, _BURSTING_QUERY = 70, 90, 30, 600
_HYBRID_BYTES, STEPPED_BYTES, _MARK_BYTES = 146, 76, 100
"""For each slot, and for each molecule of the rarer kind of a pair."""
_CELLS_IN_VIEW, _UNGRIDDED = 27, 24  # a cell and those around it; so few molecules get no grid
_ROOM_AMONG_OWN, _ROOM_AT_PARTNER, _ROOM_AT_SURFACE = 0.4, 0.25, 0.1
"""A domain's usual radius, over its kind's spacing, its partner's, and the width of a space with surfaces."""


@dataclass(frozen=True)
class Cost:
    seconds_per_step: float
    bytes: float


def lazy_kinds(system: System, channels: list[Channel], forecast: Forecast, hybrid: bool) -> NDArray:
    """Those that no pair needs, and that can be moved over any time in one go."""
    space, mobile = system.space, system.diffusions > 0
    crosses = [any(space.permeability(s.name, *way) for way in space.interfaces) for s in system.species]
    lazy = ~mobile | ~(np.tile(crosses, len(space.compartments)) | space.absorbs)
    bound = system.dimensions < space.dimension
    lazy, plain = lazy | bound, space.is_bare_box & ~bound
    for channel in channels:
        if channel.meets:
            lazy[list(channel.contacts)] = False
        for kind in (kind for kind in _asked(channel) if hybrid or not plain[kind]):
            # A query moves all of a lazy kind, and beside surfaces one by one. Domains and steps spare that.
            lazy[kind] &= not mobile[kind] or (plain[kind] and forecast.peaks[kind] <= _FEW_MODIFIERS)
    return lazy


def moves_in_blocks(system: System) -> NDArray:
    """The kinds whose short steps are all but always taken by whole blocks: in a bare round shape, or on a solid."""
    space, surfaces = system.space, map(system.surface_of, range(system.kinds))
    alone = bool(space.shape.radius) and len(space.bounds_of(0)) == 1 and not space.absorbs
    return np.array([alone if surface is None else not surface.shape.is_mesh for surface in surfaces], bool)


def roaming_kinds(system: System, channels: list[Channel]) -> NDArray:
    """Those that nothing looks for after the start: all their partners are immobile, and none is ever made."""
    roams, made = system.diffusions > 0, {kind for channel in channels for kind in channel.products}
    made |= {kind for kind, species in enumerate(system.species_of_kinds) if species.name in system.timeline.gained}
    for channel in channels:
        roams[_asked(channel)] = False
        for own, other in (channel.contacts, channel.contacts[::-1]) if len(channel.contacts) == 2 else ():
            roams[own] &= not system.diffusions[other] and other not in made
    return roams


def _asked(channel: Channel) -> list[int]:
    read = [kind for reading in channel.readings if reading.form.neighbour for kind in reading.kinds]
    return read + channel.nearest


def estimate(
    system: System,
    channels: list[Channel],
    encounters: list[Encounter],
    forecast: Forecast,
    homes: NDArray,
    step: float,
    hybrid: bool,
) -> Cost:
    """The operations of one step, each times its cost. A domain of radius R lasts about (R / sigma)^2 / 8 steps."""
    counts, lazy = forecast.means, lazy_kinds(system, channels, forecast, hybrid)
    sigmas = np.sqrt(2 * system.diffusions * step)
    volumes = system.kind_volumes
    moving, queries, total = ~lazy & (sigmas > 0), np.zeros(system.kinds), 0.0
    for channel in channels:
        if channel.meets:
            tries = step * channel.bound * (counts / volumes)[list(channel.contacts)].prod() * channel.volume
        else:
            tries = step * forecast.mean(channel.rates) * (channel.bound / channel.usual if channel.usual else 1.0)
        total += tries * (
            _PROPOSAL + sum(len(r.kinds) * (_QUERY + _NEIGHBOUR * r.form.neighbour) for r in channel.readings)
        )
        queries[_asked(channel)] += tries
    asked = np.minimum(queries, 1.0)
    if hybrid:
        spacings = np.cbrt(volumes / np.maximum(counts, 1e-9))
        roams, partners = roaming_kinds(system, channels), np.zeros(system.kinds)
        room = np.where((counts > _UNGRIDDED) & ~roams, _ROOM_AMONG_OWN * spacings, 10 * np.cbrt(volumes))
        # A kind that fills a part of its compartment is closer together, and its grid's cells are fuller.
        started = np.where(forecast.amounts[0] > 0, forecast.pattern.occupied, homes)
        filled = np.minimum((np.cbrt(started) + 2 * np.sqrt(system.diffusions * forecast.duration)) ** 3 / volumes, 1.0)
        in_view = np.minimum(counts, _CELLS_IN_VIEW / np.maximum(filled, 1e-9))
        if system.space.absorbs or system.lined or not system.space.is_bare_box:
            room = np.minimum(room, _ROOM_AT_SURFACE * np.cbrt(volumes))
        for encounter in encounters:
            for own, other in (encounter.kinds, encounter.kinds[::-1]):
                apart = spacings[other] * np.cbrt(max(filled[own], filled[other]))
                if roams[own] and filled[other] < filled[own] / 8 and counts[other] <= _FEW_MODIFIERS / 2:
                    apart = np.cbrt(volumes[own] * filled[own])
                room[own] = min(room[own], max(_ROOM_AT_PARTNER * apart - encounter.tested(step) / 2, 1e-300))
                partners[own] += max(in_view[other] / _CELLS_IN_VIEW, 1)
        # The share of steps in which a molecule leaves its domain, or has none.
        with np.errstate(over="ignore"):
            active = np.minimum(8 * (sigmas / room) ** 2, 1.0)
        active[system.dimensions == 2] = 1.0
        busy = float(np.sum((counts * active * (_ACTIVE + _PARTNER * partners))[moving]))
        total += (
            busy
            + min(busy, _HYBRID_STEP)
            + _BURSTING_QUERY * queries[moving].sum()
            + _MOVE * (asked * counts)[lazy].sum()
        )
    else:
        total += np.sum(_MOVE * counts[moving] + _MOVE_KIND) + (asked * counts) @ np.where(lazy, _SCAN_LAZY, _SCAN)
        total += sum(
            _PAIR_KIND + _MARK * min(pair) + _PROBE * max(pair) for pair in (counts[list(e.kinds)] for e in encounters)
        )
        for channel in (channel for channel in channels if channel.landing):
            kind = channel.contacts[0]
            total += _LANDING * counts[kind] * min(channel.bound * step / (0.4 * sigmas[kind]), 1.0)
    peaks = forecast.peaks
    rarest = max((min(peaks[list(encounter.kinds)]) for encounter in encounters), default=0.0)
    slots = peaks.sum() + 6 * np.sqrt(peaks).sum()
    memory = slots * _HYBRID_BYTES if hybrid else slots * STEPPED_BYTES + _MARK_BYTES * rarest
    return Cost(1e-9 * total if math.isfinite(total) else 1.0, float(memory))
