"""Which kinds mix so fast that a reaction may read their counts, and take any one of them. See docs/method.md.

No pair is then searched for, no neighbour is read, and they move only when their place is asked for.
"""

import math
from collections.abc import Set
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.forecast import Forecast
from brownzyme._laws.processes import Process, list_processes
from brownzyme._model.geometry.lengths import mixing_area
from brownzyme._model.system import System
from brownzyme._planning.fluctuations import missed_shares
from brownzyme._planning.returns import as_box
from brownzyme._planning.sources import FEW_EVENTS

ALLOWED = 0.005
"""Of a rate. A stirred reaction has no step, so this takes the place of that error."""
_MIXINGS = 100  # in the run, at the least
_ROUNDS = 8  # of leaving out the kinds that cost too much, after which none is stirred
_FEWEST_EVENTS = 0.01  # in the run, under which a process's error does not count
_FROM_ONE_END = math.pi**2 / 3  # L^2 / (3 D), the mean time to reach one end of a rod, over its mixing time
_TO_THE_WALL = 0.6  # of (V / A)^2 / D: the mean time to reach a sphere's wall. A tube has 1/2, and a slab 1/3
_NOTICED = 100  # events in a stretch. The allowed share of fewer is under half a molecule
_STANDS_OUT, _STRETCHES = 2.0, 3  # times the whole run's error; and how many such stretches are sized, and not bounded
_NUDGE = 1.05


@dataclass(frozen=True)
class Stirring:
    kinds: frozenset[int] = frozenset()
    errors: dict[tuple[int, int], float] = field(default_factory=dict)
    """The share by which each rate may be off, by its reaction and its compartment."""


def mixing_times(system: System) -> NDArray:
    """By kind, in s. It is infinite on a surface, and for one that can leave its compartment."""
    space, count = system.space, len(system.space.compartments)
    leaves = [any(space.permeability(name, *way) for way in space.interfaces) for name in system.index] * count
    stays = ~np.array(leaves) & (system.dimensions == space.dimension) & (not space.absorbs)
    with np.errstate(divide="ignore"):
        return np.where(stays, mixing_area(space) / system.diffusions, math.inf)


class Assessment:
    """What stirring would cost, along one course of the counts."""

    def __init__(self, system: System, forecast: Forecast) -> None:
        self.system, self.forecast, self.mixing = system, forecast, mixing_times(system)
        self.processes = list_processes(system)
        shape = len(self.processes), forecast.times.size
        rates = [np.broadcast_to(one.rates(one.visited(forecast)), shape[1]) for one in self.processes]
        self.rates, self.lost = np.reshape(rates, shape), np.zeros(forecast.amounts.shape)
        for process, rate in zip(self.processes, self.rates, strict=True):
            for kind, copies in process.change.items():
                self.lost[:, kind] += max(-copies, 0) * rate
        self.turnover = forecast.spans @ self.lost / (forecast.spans @ forecast.amounts).clip(1e-300)
        self.placed = self._placed()

    def _placed(self) -> NDArray:
        """The kinds that start in a part of their compartment, or that an action puts into one."""
        system, forecast = self.system, self.forecast
        moved = {
            name
            for action in system.timeline.actions
            for name in (action.changed if action.place.confined else [made for _, made in action.moves])
        }
        partly = (forecast.amounts[0] > 0) & (forecast.pattern.occupied < system.kind_volumes * (1 - 1e-9))
        return forecast.uneven & (partly | [one.name in moved for one in system.species_of_kinds])

    def candidates(self) -> set[int]:
        """Those that mix within their lifetime, and that some reaction would otherwise have to look for."""
        with np.errstate(invalid="ignore"):
            quick = self.mixing * np.maximum(self.turnover, _MIXINGS / self.forecast.duration) <= 1
        quick &= ~self.placed
        quick[[*self._beside_sources(quick)]] = False
        return {
            kind
            for one in self.processes
            for name, kind in one.kinds.items()
            if quick[kind] and (len(one.kinds) > 1 or not one.is_first_order_in(name, self.forecast))
        }

    def _beside_sources(self, quick: NDArray) -> set[int]:
        """Return the kinds that are made in one place and read in one place, or by a law that a puff could switch on.

        The well-mixed forecast may expect no events of such a reaction, which then says nothing of its error.
        """
        anchored, made, puffed, before = {*np.flatnonzero(self.placed).tolist()}, set[int](), set[int](), -1
        while len(anchored) > before:
            before = len(anchored)
            for one in self.processes:
                products = {kind for kind, copies in one.change.items() if copies > 0}
                puffed |= products if one.makes_puffs() else set()
                if one.reaction.place.confined or anchored & {*one.kinds.values()}:
                    made |= products
                    anchored |= {kind for kind in products if not quick[kind]}
        found = set()
        for one, rates in zip(self.processes, self.rates, strict=True):
            has_place = one.reaction.place.confined or bool(anchored & {*one.kinds.values()})
            unknown = self.forecast.spans @ rates < FEW_EVENTS
            for name, kind in ((name, kind) for name, kind in one.kinds.items() if quick[kind]):
                near = kind in made or (kind in puffed and unknown)
                if (kind in made and has_place) or (near and one.is_steep_in(name, self.forecast)):
                    found.add(kind)
        return found

    def closed(self, kinds: Set[int]) -> frozenset[int]:
        """Without those that share a law with anything but stirred kinds and one contact."""
        found, before = frozenset(kinds), None
        while found != before:
            before = found
            for one in self.processes:
                rest = one.apart_from(found)
                if 0 < len(rest) < len(one.kinds) and (rest[1:] or not one.is_first_order_in(rest[0], self.forecast)):
                    found -= {*one.kinds.values()}
        return found

    def errors(self, kinds: Set[int]) -> NDArray:
        """By process: over the run, or in its worst stretch. A long rest must not dilute a brief stimulus.

        The gradients bound it in any space, and the fluctuations size it in an even one.
        """
        gradients, forecast, events = self._gradients(kinds), self.forecast, self.rates * self.forecast.spans
        misread = np.array([self._misread(*both, gradients) for both in zip(self.processes, self.rates, strict=True)])
        whole = misread.sum(axis=1) / events.sum(axis=1).clip(1e-300)
        worst, weights = self._worst_stretches(misread, events)
        # Only a stretch that stands out needs its own look.
        worst = np.where(worst > _STANDS_OUT * whole, worst, 0.0)
        if not forecast.uneven:
            whole = self._sized(whole, kinds, forecast.spans)
            for _ in range(_STRETCHES):
                if worst.max() <= ALLOWED:
                    break
                own, held = weights[worst.argmax()] > 0, events * (weights > 0)
                covered = (worst > 0) & (held[:, own].sum(axis=1) >= held.sum(axis=1) / 2)
                found = self._sized(worst, kinds, forecast.spans * own, weights.max(axis=1))
                whole, worst = np.maximum(whole, np.where(covered, found, 0.0)), np.where(covered, 0.0, worst)
        reads = [not kinds.isdisjoint(one.kinds.values()) for one in self.processes]
        return np.where(reads & (events.sum(axis=1) > _FEWEST_EVENTS), np.maximum(whole, worst), 0.0)

    def _sized(self, bounds: NDArray, kinds: Set[int], spans: NDArray, weights: NDArray | float = 1.0) -> NDArray:
        """By the fluctuations in those spans, where that is less."""
        free, found = [i for i, one in enumerate(self.processes) if one.reaction.sides is None], bounds.copy()
        if free and bounds.max() > ALLOWED / 10:
            chosen, arena = [self.processes[index] for index in free], as_box(self.system, 0)
            shares = missed_shares(chosen, self.rates[free], self.forecast, spans, arena, kinds)
            found[free] = np.fmin(bounds[free], shares * np.broadcast_to(weights, bounds.shape)[free].clip(1e-300))
        return found

    def _worst_stretches(self, misread: NDArray, events: NDArray) -> tuple[NDArray, NDArray]:
        """By process: the largest error of any stretch of 1, 2, 4... rows, and a weight on each row of that stretch.

        A stretch has less weight if its events are few, or fewer than the count of every kind that they change.
        """
        amounts, rows = self.forecast.amounts, np.arange(events.shape[1])
        least = np.array([amounts[:, [*one.change]].min(axis=1, initial=math.inf) for one in self.processes])
        worst, weights, every = np.zeros(len(events)), np.zeros(events.shape), np.arange(len(events))
        wrong, width = np.nan_to_num(misread, posinf=1e100), 1
        while width < rows.size:
            weight = np.minimum(events / least.clip(_NOTICED), 1.0)
            errors = weight * wrong / events.clip(1e-300)
            end = errors.argmax(axis=1)
            worse, within = errors[every, end] > worst, (rows <= end[:, None]) & (rows > end[:, None] - width)
            worst[worse], weights[worse] = errors[every, end][worse], (within * weight[every, end, None])[worse]
            wrong, events = (one + np.pad(one, [(0, 0), (width, 0)])[:, :-width] for one in (wrong, events))
            width *= 2
        return worst, weights

    def _misread(self, process: Process, rate: NDArray, gradients: dict[int, NDArray]) -> NDArray:
        """Events by row. Each gradient counts by the power with which the law follows that kind, and at least once."""
        values, error = process.visited(self.forecast), np.zeros(rate.size)
        for name, kind in process.kinds.items():
            if kind in gradients:
                power = np.abs(process.rates(values | {name: _NUDGE * values[name]}) - rate) / (_NUDGE - 1)
                weights = np.maximum(power, rate) * self.forecast.spans
                error[weights > 0] += weights[weights > 0] * gradients[kind][weights > 0]
        return error

    def _gradients(self, kinds: Set[int]) -> dict[int, NDArray]:
        """By row, the share by which each kind's density can vary: its flow for each molecule, times the time to flow.

        What is made and what is lost cannot both add to one difference, so the larger counts.
        """
        lumpy, counts = self._lumpy(kinds), self.forecast.amounts
        flows = {kind: np.zeros((2, len(counts))) for kind in kinds}
        for process, rate in zip(self.processes, self.rates, strict=True):
            for kind, copies in ((k, n) for k, n in process.change.items() if k in kinds):
                seconds = self._time_to_reach(process, kind, lumpy)
                flows[kind][int(copies > 0), rate > 0] += abs(copies) * rate[rate > 0] * seconds
        # Where a kind rises from nothing, the next row has the count that its events see.
        later = np.maximum(counts, np.vstack([counts[1:], counts[-1:]]) / 2).clip(1e-9)
        return {kind: flow.max(axis=0) / later[:, kind] for kind, flow in flows.items()}

    def _lumpy(self, stirred: Set[int]) -> set[int]:
        """The other kinds stay even only if each molecule comes from at most one of them, which it replaces."""
        system, space = self.system, self.system.space
        lumpy = {*np.flatnonzero(self.placed).tolist()}
        if space.absorbs or space.interfaces:
            lumpy |= {*np.flatnonzero(np.isinf(self.mixing) & (system.dimensions == space.dimension)).tolist()}
        while True:
            before = len(lumpy)
            for one in self.processes:
                reaction, rest = one.reaction, [one.kinds[name] for name in one.apart_from(stirred)]
                changed = {kind: copies for kind, copies in one.change.items() if kind not in stirred}
                plain = len(rest) <= 1 and all(changed.get(kind) == -1 and kind not in lumpy for kind in rest)
                plain &= sum(changed.values()) + len(rest) <= 1 and not reaction.place.confined
                plain &= all(system.species_of_kinds[kind].place.on == reaction.place.on for kind in changed)
                lumpy |= set() if plain else changed.keys()
            if len(lumpy) == before:
                return lumpy - stirred

    def _time_to_reach(self, process: Process, kind: int, lumpy: set[int]) -> float:
        """For a kind to get to where a process happens: V / (2 pi D a) more for a patch of radius a on a wall."""
        system, place = self.system, process.reaction.place
        space, compartment = system.space, kind // len(system.species)
        volume, diffusion, radii = system.kind_volumes[kind], system.diffusions[kind], []
        for other in lumpy.intersection(process.kinds.values()):
            lifetime = 1 / max(self.turnover[other], _MIXINGS / self.forecast.duration)
            radii.append(math.sqrt(2 * system.diffusions[other] * lifetime))
        if place.confined:
            radii.append(space.regions[place.inside].shape.width / 2 if place.inside and not place.outside else 0.0)
        if place.on is not None:
            surface, bounds = space.surface(place.on), space.bounds_of(compartment)
            if not radii and [surface.shape] == list(bounds) and surface.closed and not surface.shape.is_mesh:
                return float(_TO_THE_WALL * (volume / surface.area) ** 2 / diffusion)
            radii.append(surface.shape.width / 2)
        if not radii:
            return float(self.mixing[kind])
        if not min(radii):
            return math.inf
        reach = 1 / min(radii) if space.dimension == 3 else math.log(2 + space.shape.width / min(radii))
        return float(_FROM_ONE_END * self.mixing[kind] + volume * reach / (2 * math.pi * diffusion))

    def by_channel(self, errors: NDArray) -> dict[tuple[int, int], float]:
        return {(one.index, one.compartment): float(error) for one, error in zip(self.processes, errors, strict=True)}


def choose_stirring(system: System, forecast: Forecast) -> Stirring:
    if not (system.reactions and (_MIXINGS * mixing_times(system) <= forecast.duration).any()):
        return Stirring()
    assessment = Assessment(system, forecast)
    kinds, speeds = frozenset(assessment.candidates()), assessment.turnover
    for _ in range(_ROUNDS):
        if not (kinds := assessment.closed(kinds)):
            break
        errors = assessment.errors(kinds)
        if errors.max() <= ALLOWED:
            return Stirring(kinds, assessment.by_channel(errors))
        failing = (kinds.intersection(assessment.processes[i].kinds.values()) for i in np.flatnonzero(errors > ALLOWED))
        kinds -= {max(sorted(own), key=lambda kind: speeds[kind] * assessment.mixing[kind]) for own in failing}
    return Stirring()
