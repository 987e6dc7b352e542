"""A fixed model of each engine's time and memory. It never looks at a clock, so one model always gets one engine.

`benchmarks/defaults.py` checks the predicted times, and the engine that they choose.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.expressions import tree as ex
from brownzyme._model.geometry.lengths import area_around, substeps_in_passages
from brownzyme._model.geometry.space import Space
from brownzyme._planning.context import Context
from brownzyme._planning.motion import FEW_MODIFIERS, Motion, among_boxes, mixing_variances, reactive_boxes
from brownzyme._planning.reactions.pair import Pair
from brownzyme._planning.searches import Sought, group_pairs
from brownzyme._planning.timestep.long_steps import LongSteps
from brownzyme._timeline.scheduler import times_passed

# The nanoseconds of one operation: in reactions, in the stepped scheme, at surfaces, in the timeline, and in domains.
_PROPOSAL, _QUERY, _NEIGHBOUR, _LAW, _TERM = 170, 150, 40, 15, 3
_MOVE, _MOVE_POPULATION, _SCAN_ON_DEMAND, _SCAN, _STEP = 2, 40, 2.5, 0.5, 60
_ADSORPTION, _BESIDE_SHAPE, _OWN_SUBSTEP = 20, 2, 8
_IN_BLOCK, _RAY, _BOUNCE, _ON_SURFACE = 4, 70, 15, 120
_INTERVAL, _VARIABLE_TERM, _ACTION = 150, 60, 300_000
_ACTIVE, _PARTNER, _HYBRID_STEP, _BURSTING_QUERY = 70, 90, 30, 600

_IN_CURVES, _IN_MESHES = 3, 8  # a ray or a neighbour's volume takes this many times as long there
_IN_GRADIENTS = 4  # so does an estimate in a non-uniform space: it is audited, and its cells are too full or too empty
_HYBRID_BYTES, STEPPED_BYTES, _MARK_BYTES = 146, 76, 100
"""The bytes for each molecule's slot in the two schemes, and for each molecule of the rarer population of a pair."""
_CELLS_IN_VIEW = 27  # a cell of a grid and those around it
_UNGRIDDED = 24  # so few molecules get no grid
_ROOM_AMONG_OWN, _ROOM_AT_PARTNER, _ROOM_AT_SURFACE = 0.4, 0.25, 0.3
"""A protective domain's usual radius over its population's spacing, its partner's, and 6 V / A of a bounded space."""
_AT_SURFACE = 10  # rms displacements from a surface, within which a molecule is as good as stepped
_NEAR_SURFACE = 2.5  # rms displacements from a surface, within which a substep needs a ray


@dataclass(frozen=True)
class Cost:
    seconds_per_step: float
    fixed: float
    """The part of those seconds to which a longer step does not add."""
    at_start: float
    """The seconds that a short step takes beyond those, for the molecules that there are at the start."""
    bytes: float


class Workload:
    """Counts the operations of one step. Its methods return their nanoseconds."""

    def __init__(self, context: Context, pairs: list[Pair], substeps: NDArray, step: float, interval: float) -> None:
        self.context, self.system, self.forecast = context, context.system, context.forecast
        self.channels = context.channels
        self.pairs, self.substeps, self.step, self.interval = pairs, substeps, step, interval
        self.rms_steps = np.sqrt(2 * self.system.diffusions * step)

    def cost(self, motion: Motion) -> Cost:
        counts = self.forecast.means
        variances = self.rms_steps**2
        is_mobile = self.rms_steps > 0
        is_moved = ~motion.on_demand & is_mobile
        scanned = np.minimum(self._queries, 1.0) * counts
        for_samples = counts * (_MOVE + self._travel(variances * self.interval / self.step, motion.in_blocks))
        growing = self._events + for_samples[motion.on_demand & is_mobile].sum() * self.step / self.interval
        if motion.uses_domains:
            in_domains = self._in_domains(motion, is_moved)
            fixed = in_domains + min(in_domains, _HYBRID_STEP)
            growing += _BURSTING_QUERY * self._queries[is_moved].sum() + _MOVE * scanned[motion.on_demand].sum()
        else:
            each = _MOVE + self._travel(variances * motion.update_intervals, motion.in_blocks)
            moves = (each * counts + _MOVE_POPULATION) / motion.update_intervals
            fixed = moves[is_moved].sum() + _STEP * is_moved.any() + self._searches(motion.long_steps)
            fixed += scanned @ np.where(motion.on_demand, _SCAN_ON_DEMAND, _SCAN)
        surplus = (self.forecast.amounts[0] - counts).clip(0)[is_moved].sum()
        at_start = surplus * (_ACTIVE + _PARTNER if motion.uses_domains else _MOVE + _IN_BLOCK + _OWN_SUBSTEP)
        memory = self._bytes(motion.uses_domains)
        if not math.isfinite(fixed + growing):
            return Cost(1.0, 1.0, 0.0, memory)
        return Cost(1e-9 * float(fixed + growing), 1e-9 * float(fixed), 1e-9 * float(at_start), memory)

    def _bytes(self, uses_domains: bool) -> float:
        peaks = self.forecast.peaks
        slots = peaks.sum() + 6 * np.sqrt(peaks).sum()
        marked = max((min(peaks[list(pair.populations)]) for pair in self.pairs), default=0.0)
        return float(slots * _HYBRID_BYTES if uses_domains else slots * STEPPED_BYTES + _MARK_BYTES * marked)

    @cached_property
    def _proposals(self) -> list[float]:
        """Return each channel's number of proposals or meetings in a step."""
        concentrations, found = self.forecast.means / self.system.measures, []
        for channel in self.channels:
            if channel.is_encounter:
                rate = channel.bound * concentrations[list(channel.partners)].prod() * channel.volume
            else:
                waste = channel.bound / channel.usual if channel.usual else 1.0
                rate = self.forecast.mean(channel.rates) * waste / channel.share
            found.append(self.step * rate)
        return found

    @cached_property
    def _queries(self) -> NDArray:
        """Return how often in a step the nearest molecules of each population are looked for."""
        queries = np.zeros(self.system.populations)
        for channel, proposals in zip(self.channels, self._proposals, strict=True):
            queries[channel.queried] += proposals
        return queries

    @cached_property
    def _events(self) -> float:
        """Return the cost of the proposals with their laws, and of the timeline. Both schemes share it."""
        system, space, timeline = self.system, self.system.space, self.system.timeline
        is_plain = space.is_bare_box and not system.has_two_dimensions
        per_neighbour = _NEIGHBOUR * (_IN_MESHES if space.meshes else 1 if is_plain else _IN_CURVES)

        # A change of a count updates each well-mixed law that reads it.
        per_change = np.zeros(system.populations)
        for channel in (channel for channel in self.channels if channel.well_mixed_law is not None):
            law = channel.reaction.full_law
            read = [population for name, population in channel.populations.items() if name in ex.names(law)]
            per_change[read] += _LAW + _TERM * law.size

        # An event that the timeline watches starts a new interval.
        watched = {name.partition("@")[0] for name in timeline.watched}
        terms = sum(formula.size for formula in (*timeline.formulas, *timeline.time_factors.values()))
        has_rates = any(variable.rate is not None for variable in timeline.variables)
        per_interval = _INTERVAL + 2 * len(self.channels) + terms * (_VARIABLE_TERM if has_rates else 2 * _TERM)

        total = 0.0
        for channel, proposals in zip(self.channels, self._proposals, strict=True):
            estimates = sum(
                len(one.populations) * (_QUERY + per_neighbour * one.form.neighbour) for one in channel.estimates
            )
            estimates *= _IN_GRADIENTS if channel.is_nonuniform else 1
            total += proposals * (_PROPOSAL + len(self.channels) + estimates)
            is_watched = not watched.isdisjoint(channel.reaction.change)
            events = self.step * self.forecast.mean(channel.rates)
            total += events * (per_change[[*channel.change]].sum() + is_watched * per_interval)
        start, duration = self.forecast.moment.time, self.forecast.duration
        stops = sum(times_passed(one, start + duration) - times_passed(one, start) for one in timeline.actions)
        return total + _ACTION * (stops + system.has_stops * duration / self.interval) * self.step / duration

    def _travel(self, variances: NDArray, in_blocks: NDArray | None) -> NDArray:
        """Return for each population what the surfaces add to one molecule's move of that variance.

        `in_blocks` says which populations take their substeps all together. Without it, each molecule moves on its own.
        """
        system, space = self.system, self.system.space
        is_on_surface = system.dimensions < space.dimension
        longest = self.substeps["face"].min(axis=1, initial=math.inf)
        is_mixed = variances > self._mixing
        along_faces = np.where(is_mixed, 1, np.clip(variances / longest**2, 1, 1e6))
        singly = _ON_SURFACE * (_IN_CURVES if space.meshes else 1)
        on_surface = along_faces * (singly if in_blocks is None else np.where(in_blocks, _IN_BLOCK, singly))
        if space.is_bare_box:
            return np.where(is_on_surface, on_surface, _IN_BLOCK * space.absorbs)
        depths, in_passages = self._depths, self._in_passages * variances
        # Beyond a few of their own lengths from a surface, the substeps grow with the distance.
        relative_length = np.sqrt(variances / along_faces) / depths
        substeps = np.maximum(along_faces * np.minimum(2 * _NEAR_SURFACE * relative_length, 1), 1)
        at_edges = self._substeps_at_edges(variances)
        substeps = np.where(is_mixed, 1, np.maximum(substeps, in_passages.clip(max=1e6)) + at_edges)
        hits = np.minimum(0.4 * np.where(substeps > 1.5, np.maximum(relative_length, 0.1), relative_length), 1)
        shapes = self._shapes * np.where(substeps > 1.5, _BESIDE_SHAPE, 1)
        ray = _RAY * (_IN_CURVES if space.meshes else 1)
        if in_blocks is None:
            each = ray / 2 + _IN_BLOCK * shapes + hits * ray
        else:
            is_cheap = in_blocks | among_boxes(system)
            each = _IN_BLOCK * (1 + bool(space.meshes)) + shapes + hits * np.where(is_cheap, _BOUNCE, ray)
            each += _OWN_SUBSTEP * (substeps > 1.5) * ~in_blocks
        return np.where(is_on_surface, on_surface, substeps * each)

    @cached_property
    def _mixing(self) -> NDArray:
        return mixing_variances(self.system)

    def _by_population(self, of_compartment: Callable[[Space, int], float]) -> NDArray:
        space = self.system.space
        return np.repeat(
            [of_compartment(space, one) for one in range(len(space.compartments))], len(self.system.species)
        )

    @cached_property
    def _depths(self) -> NDArray:
        """Return the volume of each population's compartment over the area around that."""
        return self._by_population(lambda space, one: space.compartments[one].volume / area_around(space, one))

    @cached_property
    def _in_passages(self) -> NDArray:
        return self._by_population(substeps_in_passages)

    @cached_property
    def _shapes(self) -> NDArray:
        return self._by_population(lambda space, one: len(space.bounds_of(one)))

    def _substeps_at_edges(self, variances: NDArray) -> NDArray:
        """Return the mean number of substeps that the edges of boxes add to one molecule's move.

        A substep's rms displacement is a third of its distance from an edge, down to the edge's own. About half of a
        box's edges lie free, each with three quarters of a turn around it.
        """
        space, shortest = self.system.space, self.substeps["edge"].min(axis=1, initial=math.inf)
        boxes = [one.shape for one in space.compartments[1:] if one.shape.is_box]
        length = sum(2 * np.sum(box.high - box.low) if space.dimension == 3 else 2 for box in boxes)
        scales = np.log(np.maximum(np.sqrt(variances) / shortest, 1))
        return np.asarray(9 * variances * 1.5 * math.pi * length / space.volume * scales)

    def _searches(self, long_steps: LongSteps) -> float:
        """Return the cost of the stepped scheme's searches for pairs, and for molecules in adsorption layers."""
        counts = self.forecast.means
        pairs = [
            Sought(pair.tested_distance(self.step * long_steps.of(pair.channels[0])), index, *pair.populations)
            for index, pair in enumerate(self.pairs)
        ]
        groups = group_pairs(self.context, pairs, long_steps.populations)
        total = sum(one.nanoseconds / long_steps.of(self.pairs[one.pairs[0].encounter].channels[0]) for one in groups)
        for channel in (channel for channel in self.channels if channel.adsorbs):
            ligand = channel.partners[0]
            total += _ADSORPTION * counts[ligand] * min(channel.bound * self.step / (0.4 * self.rms_steps[ligand]), 1.0)
        return float(total)

    @cached_property
    def _exposed(self) -> NDArray:
        """Return for each population the area that bounds its protective domains over its volume, in 1/µm."""
        space = self.system.space
        if not space.is_bare_box:
            return 1 / self._depths
        sides = space.shape.high - space.shape.low
        exposed = np.full(
            self.system.populations,
            sum(one.count("absorbing") / side for one, side in zip(space.walls, sides, strict=True)),
        )
        for population, boxes in reactive_boxes(self.context).items():
            exposed[population] += sum(box.area / 2 for box in boxes) / space.volume
        return exposed

    def _in_domains(self, motion: Motion, is_moved: NDArray) -> float:
        """Return the cost of the molecules that leave their protective domains.

        One of radius R lasts (R / s)² / 8 steps.
        """
        system, forecast = self.system, self.forecast
        counts, measures, is_unbounded = forecast.means, system.measures, motion.has_unbounded_domains
        spacings = np.cbrt(measures / np.maximum(counts, 1e-9))
        radii = np.where((counts > _UNGRIDDED) & ~is_unbounded, _ROOM_AMONG_OWN * spacings, 10 * np.cbrt(measures))
        exposed = self._exposed
        radii = np.where(exposed > 0, np.minimum(radii, _ROOM_AT_SURFACE * 6 / (exposed + 1e-300)), radii)

        # A population that fills a part of its compartment is closer together, and its grid's cells are fuller.
        started = np.where(forecast.amounts[0] > 0, forecast.pattern.occupied, self.context.occupied)
        filled = np.minimum(
            (np.cbrt(started) + 2 * np.sqrt(system.diffusions * forecast.duration)) ** 3 / measures, 1.0
        )
        in_view = np.minimum(counts, _CELLS_IN_VIEW / np.maximum(filled, 1e-9))
        partners = np.zeros(system.populations)
        for pair in self.pairs:
            for own, other in (pair.populations, pair.populations[::-1]):
                apart = spacings[other] * np.cbrt(max(filled[own], filled[other]))
                if is_unbounded[own] and filled[other] < filled[own] / 8 and counts[other] <= FEW_MODIFIERS / 2:
                    apart = np.cbrt(measures[own] * filled[own])
                radii[own] = min(
                    radii[own], max(_ROOM_AT_PARTNER * apart - pair.tested_distance(self.step) / 2, 1e-300)
                )
                partners[own] += max(in_view[other] / _CELLS_IN_VIEW, 1)

        # This is the share of the steps in which a molecule leaves its domain, or has none.
        with np.errstate(over="ignore"):
            active = np.minimum(8 * (self.rms_steps / radii) ** 2, 1.0)
        active = np.minimum(active + _AT_SURFACE * self.rms_steps * exposed, 1.0)
        active[system.dimensions == 2] = 1.0
        each = _ACTIVE + _PARTNER * partners + self._travel(self.rms_steps**2, None)
        return float(np.sum((counts * active * each)[is_moved]))
