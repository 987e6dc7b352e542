"""A fixed model of each engine's time and memory. It never looks at a clock, so one model always gets one engine."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.channels import Channel
from brownzyme._laws.forecast import Forecast
from brownzyme._model.expressions import tree as ex
from brownzyme._model.system import System
from brownzyme._planning.forms import Encounter
from brownzyme._planning.moving import FEW_MODIFIERS, asked, lazy_kinds, moves_in_blocks, roaming_kinds
from brownzyme._planning.stirring import mixing_times
from brownzyme._timeline.scheduler import times_passed

_PROPOSAL, _QUERY, _NEIGHBOUR, _LAW, _TERM = 170, 150, 40, 15, 3
"""Nanoseconds, like all that follow. `benchmarks/defaults.py` checks their sum, and the engine that they choose."""
_MOVE, _MOVE_KIND, _SCAN_LAZY, _SCAN, _STEP = 2, 40, 2.5, 0.5, 60
_PAIR_KIND, _MARK, _PROBE, _LANDING = 40, 5, 1.2, 20
_IN_BLOCK, _RAY, _BOUNCE, _GLIDE = 4, 70, 15, 120
_WINDOW, _VARIABLE_TERM, _ACTION = 150, 60, 300_000
_ACTIVE, _PARTNER, _HYBRID_STEP, _BURSTING_QUERY = 70, 90, 30, 600
_IN_CURVES, _IN_MESHES = 3, 8  # times as long, for a ray or a neighbour's volume
_IN_PATTERNS = 4  # times as long for a reading: it is audited, and its cells are too full or too empty
_HYBRID_BYTES, STEPPED_BYTES, _MARK_BYTES = 146, 76, 100
"""For each slot, and for each molecule of the rarer kind of a pair."""
_CELLS_IN_VIEW, _UNGRIDDED = 27, 24  # a cell and those around it; so few molecules get no grid
_ROOM_AMONG_OWN, _ROOM_AT_PARTNER, _ROOM_AT_SURFACE = 0.4, 0.25, 0.1
"""A domain's usual radius, over its kind's spacing, its partner's, and the width of a space with surfaces."""
_IN_REACH, _MIXINGS = 2.5, 10  # deviations from a surface; and mixing times, after which a move is one draw


@dataclass(frozen=True)
class Cost:
    seconds_per_step: float
    fixed: float
    """The part of that which a longer step does not add to."""
    bytes: float


@dataclass(frozen=True)
class Workload:
    """The operations of one step, each times its cost."""

    system: System
    channels: list[Channel]
    encounters: list[Encounter]
    forecast: Forecast
    homes: NDArray
    pieces: NDArray
    strides: NDArray
    step: float
    interval: float

    @cached_property
    def _sigmas(self) -> NDArray:
        return np.sqrt(2 * self.system.diffusions * self.step)

    @cached_property
    def _tries(self) -> list[float]:
        """Of each channel, in a step."""
        concentrations, found = self.forecast.means / self.system.kind_volumes, []
        for channel in self.channels:
            events = self.forecast.mean(channel.rates) * (channel.bound / channel.usual if channel.usual else 1.0)
            meetings = channel.bound * concentrations[list(channel.contacts)].prod() * channel.volume
            found.append(self.step * (meetings if channel.meets else events / channel.share))
        return found

    @cached_property
    def _queries(self) -> NDArray:
        queries = np.zeros(self.system.kinds)
        for channel, tries in zip(self.channels, self._tries, strict=True):
            queries[asked(channel)] += tries
        return queries

    @cached_property
    def _events(self) -> float:
        """The proposals with their laws, and the timeline. Both engines share them."""
        system, space, timeline, total = self.system, self.system.space, self.system.timeline, 0.0
        geometry = _IN_MESHES if space.meshes else 1 if space.is_bare_box and not system.lined else _IN_CURVES
        laws = np.zeros(system.kinds)
        for channel in (channel for channel in self.channels if channel.counted is not None):
            read = [kind for name, kind in channel.kinds.items() if name in ex.names(channel.reaction.full_law)]
            laws[read] += _LAW + _TERM * channel.reaction.full_law.size
        watched = {name.partition("@")[0] for name in timeline.watched}
        terms = sum(formula.size for formula in timeline.formulas) + sum(d.size for d in timeline.drives.values())
        rated = any(variable.rate is not None for variable in timeline.variables)
        window = _WINDOW + 2 * len(self.channels) + terms * (_VARIABLE_TERM if rated else 2 * _TERM)
        for channel, tries in zip(self.channels, self._tries, strict=True):
            reading = sum(len(r.kinds) * (_QUERY + _NEIGHBOUR * geometry * r.form.neighbour) for r in channel.readings)
            reading *= _IN_PATTERNS if self.forecast.uneven else 1
            seen = not watched.isdisjoint(channel.reaction.change)
            total += tries * (_PROPOSAL + len(self.channels) + reading)
            total += self.step * self.forecast.mean(channel.rates) * (laws[[*channel.change]].sum() + seen * window)
        start, duration = self.forecast.moment.time, self.forecast.duration
        stops = sum(times_passed(one, start + duration) - times_passed(one, start) for one in timeline.actions)
        return total + _ACTION * (stops + system.paced * duration / self.interval) * self.step / duration

    def _travel(self, variances: NDArray, in_blocks: NDArray) -> NDArray:
        """By kind: what one molecule's move costs beyond its normal numbers, for the pieces beside surfaces."""
        system, space = self.system, self.system.space
        flat, longest = system.dimensions < space.dimension, self.pieces["face"].min(axis=1, initial=math.inf)
        if space.is_bare_box:
            return flat * _IN_BLOCK * np.maximum(variances / longest**2, 1)
        areas = [sum(shape.area for shape in space.bounds_of(c)) for c in range(len(space.compartments))]
        depths = np.repeat(np.divide([c.volume for c in space.compartments], areas), len(system.species))
        mixed = variances > 2 * _MIXINGS * np.where(variances > 0, system.diffusions, 1.0) * mixing_times(system)
        pieces = np.where(mixed, 1, np.clip(variances / longest**2, 1, 1e6))
        spread = np.sqrt(variances / pieces) / depths
        # Far from a surface the pieces are long, and a step that is one piece needs a ray only if it hits.
        near = np.minimum(np.where(pieces > 1, _IN_REACH, 0.4) * spread, 1)
        each = np.where(flat, _GLIDE, near * _RAY + _IN_BLOCK) * (_IN_CURVES if space.meshes else 1)
        around = np.where(flat | mixed, 0.0, _RAY * self._pieces_at_edges(variances))
        return pieces * np.where(in_blocks, _IN_BLOCK + ~flat * 0.4 * spread * _BOUNCE, each) + around

    def _pieces_at_edges(self, variances: NDArray) -> NDArray:
        """A piece's deviation is a third of its distance from an edge, down to the edge's own. About half of a box's
        edges lie free, each with three quarters of a turn around it."""
        space, shortest = self.system.space, self.pieces["edge"].min(axis=1, initial=math.inf)
        boxes = [one.shape for one in space.compartments[1:] if one.shape.is_box]
        length = sum(2 * np.sum(box.high - box.low) if space.dimension == 3 else 2 for box in boxes)
        scales = np.log(np.maximum(np.sqrt(variances) / shortest, 1))
        return np.asarray(9 * variances * 1.5 * math.pi * length / space.volume * scales)

    def cost(self, hybrid: bool) -> Cost:
        system, forecast, counts = self.system, self.forecast, self.forecast.means
        lazy, mobile, blocks = (
            lazy_kinds(system, self.channels, forecast, hybrid),
            self._sigmas > 0,
            moves_in_blocks(system),
        )
        moving, wanted, variances = ~lazy & mobile, np.minimum(self._queries, 1.0), self._sigmas**2
        sampled = _MOVE + self._travel(variances * self.interval / self.step, blocks)
        rest = self._events + (counts * sampled)[lazy & mobile].sum() * self.step / self.interval
        if hybrid:
            busy = self._in_domains(moving)
            fixed = busy + min(busy, _HYBRID_STEP)
            rest += _BURSTING_QUERY * self._queries[moving].sum() + _MOVE * (wanted * counts)[lazy].sum()
        else:
            each = _MOVE + self._travel(variances * self.strides, blocks)
            fixed = (
                np.sum(((each * counts + _MOVE_KIND) / self.strides)[moving]) + _STEP * moving.any() + self._searches
            )
            fixed += (wanted * counts) @ np.where(lazy, _SCAN_LAZY, _SCAN)
        peaks = forecast.peaks
        rarest = max((min(peaks[list(encounter.kinds)]) for encounter in self.encounters), default=0.0)
        slots = peaks.sum() + 6 * np.sqrt(peaks).sum()
        memory = slots * _HYBRID_BYTES if hybrid else slots * STEPPED_BYTES + _MARK_BYTES * rarest
        seconds = (1e-9 * float(fixed + rest), 1e-9 * float(fixed)) if math.isfinite(fixed + rest) else (1.0, 1.0)
        return Cost(*seconds, float(memory))

    @property
    def _searches(self) -> float:
        counts, pairs = self.forecast.means, (self.forecast.means[list(one.kinds)] for one in self.encounters)
        total = sum(_PAIR_KIND + _MARK * min(pair) + _PROBE * max(pair) for pair in pairs)
        for channel in (channel for channel in self.channels if channel.landing):
            kind = channel.contacts[0]
            total += _LANDING * counts[kind] * min(channel.bound * self.step / (0.4 * self._sigmas[kind]), 1.0)
        return float(total)

    def _in_domains(self, moving: NDArray) -> float:
        """A domain of radius R lasts about (R / sigma)^2 / 8 steps."""
        system, forecast, counts, volumes = self.system, self.forecast, self.forecast.means, self.system.kind_volumes
        spacings = np.cbrt(volumes / np.maximum(counts, 1e-9))
        roams, partners = roaming_kinds(system, self.channels), np.zeros(system.kinds)
        room = np.where((counts > _UNGRIDDED) & ~roams, _ROOM_AMONG_OWN * spacings, 10 * np.cbrt(volumes))
        # A kind that fills a part of its compartment is closer together, and its grid's cells are fuller.
        started = np.where(forecast.amounts[0] > 0, forecast.pattern.occupied, self.homes)
        filled = np.minimum((np.cbrt(started) + 2 * np.sqrt(system.diffusions * forecast.duration)) ** 3 / volumes, 1.0)
        in_view = np.minimum(counts, _CELLS_IN_VIEW / np.maximum(filled, 1e-9))
        if system.space.absorbs or system.lined or not system.space.is_bare_box:
            room = np.minimum(room, _ROOM_AT_SURFACE * np.cbrt(volumes))
        for encounter in self.encounters:
            for own, other in (encounter.kinds, encounter.kinds[::-1]):
                apart = spacings[other] * np.cbrt(max(filled[own], filled[other]))
                if roams[own] and filled[other] < filled[own] / 8 and counts[other] <= FEW_MODIFIERS / 2:
                    apart = np.cbrt(volumes[own] * filled[own])
                room[own] = min(room[own], max(_ROOM_AT_PARTNER * apart - encounter.tested(self.step) / 2, 1e-300))
                partners[own] += max(in_view[other] / _CELLS_IN_VIEW, 1)
        # The share of steps in which a molecule leaves its domain, or has none.
        with np.errstate(over="ignore"):
            active = np.minimum(8 * (self._sigmas / room) ** 2, 1.0)
        active[system.dimensions == 2] = 1.0
        each = _ACTIVE + _PARTNER * partners + self._travel(self._sigmas**2, np.zeros(system.kinds, bool))
        return float(np.sum((counts * active * each)[moving]))
