"""Which populations mix so fast that a reaction may read their counts, and take any one of them.

No pair is then searched for, no neighbour is read, and they move only when their positions are asked for.
See docs/theory/well-mixed.md.
"""

import math
from collections.abc import Set
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.lengths import mixing_area
from brownzyme._model.system import System
from brownzyme._planning.diffusion.fluctuations import missed_shares
from brownzyme._planning.diffusion.returns import as_box
from brownzyme._planning.forecast.forecast import Forecast
from brownzyme._planning.forecast.processes import FEW_EVENTS, Process, list_processes

ALLOWED = 0.005
"""To treat populations as well mixed may change a rate by this share. It takes the place of the step's error."""
_MIXINGS = 100  # in the run, at the least
_ROUNDS = 8  # of leaving out the populations that cost too much, after which none is well mixed
_FEWEST_EVENTS = 0.01  # in the run, under which a process's error does not count
_FROM_ONE_END = math.pi**2 / 3  # L² / (3 D), the mean time to reach one end of a rod, over its mixing time
_TO_THE_WALL = 0.6  # of (V / A)² / D: the mean time to reach a sphere's wall. A tube has 1/2, and a slab 1/3
_NOTICED = 100  # events in a stretch. The allowed share of fewer is under half a molecule
_STANDS_OUT, _STRETCHES = 2.0, 3  # times the whole run's error; and how many such stretches are sized, and not bounded
_NUDGE = 1.05


@dataclass(frozen=True)
class WellMixedPopulations:
    populations: frozenset[int] = frozenset()
    errors: dict[tuple[int, int], float] = field(default_factory=dict)
    """The share by which each rate may be off, by its reaction and its compartment."""


def mixing_times(system: System) -> NDArray:
    """Return each population's mixing time in seconds. It is infinite on a surface, and for one that can leave."""
    stays = (system.dimensions == system.space.dimension) & ~system.can_leave
    with np.errstate(divide="ignore"):
        return np.where(stays, mixing_area(system.space) / system.diffusions, math.inf)


class Assessment:
    """Estimates the errors of treating populations as well mixed, along one course of the counts."""

    def __init__(self, system: System, forecast: Forecast) -> None:
        self.system, self.forecast, self.mixing = system, forecast, mixing_times(system)
        self.processes = list_processes(system)
        shape = len(self.processes), forecast.times.size
        rates = [np.broadcast_to(one.rates(one.visited(forecast)), shape[1]) for one in self.processes]
        self.rates = np.reshape(rates, shape)
        self.lost = np.zeros(forecast.amounts.shape)
        for process, rate in zip(self.processes, self.rates, strict=True):
            for population, copies in process.change.items():
                self.lost[:, population] += max(-copies, 0) * rate
        self.turnover = forecast.spans @ self.lost / (forecast.spans @ forecast.amounts).clip(1e-300)
        self.placed = self._placed()

    def _placed(self) -> NDArray:
        """Return the populations that start in a part of their compartment, or that an action puts into one."""
        system, forecast = self.system, self.forecast
        moved = {
            name
            for action in system.timeline.actions
            for name in (action.changed if action.place.confined else [made for _, made in action.moves])
        }
        partly = (forecast.amounts[0] > 0) & (forecast.pattern.occupied < system.measures * (1 - 1e-9))
        return forecast.nonuniform & (partly | [one.name in moved for one in system.species_of_populations])

    def candidates(self) -> set[int]:
        """Return the populations that mix within their lifetime, and that some reaction would otherwise have to look
        for."""
        with np.errstate(invalid="ignore"):
            quick = self.mixing * np.maximum(self.turnover, _MIXINGS / self.forecast.duration) <= 1
        quick &= ~self.placed
        quick[[*self._beside_sources(quick)]] = False
        return {
            population
            for one in self.processes
            for name, population in one.populations.items()
            if quick[population] and (len(one.populations) > 1 or not one.is_first_order_in(name, self.forecast))
        }

    def _beside_sources(self, quick: NDArray) -> set[int]:
        """Return the populations that are made in one place and read in one place, or by a law that a puff could switch
        on.

        The well-mixed forecast may expect no events of such a reaction, which then says nothing of its error.
        """
        anchored = {*np.flatnonzero(self.placed).tolist()}
        made = set[int]()
        puffed = set[int]()
        before = -1
        while len(anchored) > before:
            before = len(anchored)
            for one in self.processes:
                products = {population for population, copies in one.change.items() if copies > 0}
                puffed |= products if one.makes_puffs() else set()
                if one.reaction.place.confined or anchored & {*one.populations.values()}:
                    made |= products
                    anchored |= {population for population in products if not quick[population]}
        found = set()
        for one, rates in zip(self.processes, self.rates, strict=True):
            has_place = one.reaction.place.confined or bool(anchored & {*one.populations.values()})
            unknown = self.forecast.spans @ rates < FEW_EVENTS
            for name, population in (
                (name, population) for name, population in one.populations.items() if quick[population]
            ):
                near = population in made or (population in puffed and unknown)
                if (population in made and has_place) or (near and one.is_steep_in(name, self.forecast)):
                    found.add(population)
        return found

    def closed(self, populations: Set[int]) -> frozenset[int]:
        """Return those of the populations whose laws read nothing else but them and at most one partner."""
        found, before = frozenset(populations), None
        while found != before:
            before = found
            for one in self.processes:
                rest = one.apart_from(found)
                if 0 < len(rest) < len(one.populations) and (
                    rest[1:] or not one.is_first_order_in(rest[0], self.forecast)
                ):
                    found -= {*one.populations.values()}
        return found

    def errors(self, populations: Set[int]) -> NDArray:
        """Return each process's relative error, over the run or in its worst stretch, which a long rest must not
        dilute.

        The gradients bound it in any space, and the fluctuations give its size in a uniform one.
        """
        gradients = self._gradients(populations)
        forecast = self.forecast
        events = self.rates * self.forecast.spans
        misread = np.array([self._misread(*both, gradients) for both in zip(self.processes, self.rates, strict=True)])
        whole = misread.sum(axis=1) / events.sum(axis=1).clip(1e-300)
        worst, weights = self._worst_stretches(misread, events)
        # Only a stretch that stands out needs its own look.
        worst = np.where(worst > _STANDS_OUT * whole, worst, 0.0)
        if not (forecast.has_gradients or self.system.may_be_nonuniform):
            whole = self._sized(whole, populations, forecast.spans)
            for _ in range(_STRETCHES):
                if worst.max() <= ALLOWED:
                    break
                own, held = weights[worst.argmax()] > 0, events * (weights > 0)
                covered = (worst > 0) & (held[:, own].sum(axis=1) >= held.sum(axis=1) / 2)
                found = self._sized(worst, populations, forecast.spans * own, weights.max(axis=1))
                whole = np.maximum(whole, np.where(covered, found, 0.0))
                worst = np.where(covered, 0.0, worst)
        reads = [not populations.isdisjoint(one.populations.values()) for one in self.processes]
        return np.where(reads & (events.sum(axis=1) > _FEWEST_EVENTS), np.maximum(whole, worst), 0.0)

    def _sized(self, bounds: NDArray, populations: Set[int], spans: NDArray, weights: NDArray | float = 1.0) -> NDArray:
        """Return the errors that the fluctuations give in those spans, where they are below the bounds."""
        free = [i for i, one in enumerate(self.processes) if one.reaction.sides is None]
        found = bounds.copy()
        if free and bounds.max() > ALLOWED / 10:
            chosen = [self.processes[index] for index in free]
            box = as_box(self.system, 0)
            shares = missed_shares(chosen, self.rates[free], self.forecast, spans, box, populations)
            found[free] = np.fmin(bounds[free], shares * np.broadcast_to(weights, bounds.shape)[free].clip(1e-300))
        return found

    def _worst_stretches(self, misread: NDArray, events: NDArray) -> tuple[NDArray, NDArray]:
        """Return each process's largest error in any stretch of 1, 2, 4... rows, and a weight on each row of that
        stretch.

        A stretch has less weight if its events are few, or fewer than the count of every population that they change.
        """
        amounts, rows = self.forecast.amounts, np.arange(events.shape[1])
        least = np.array([amounts[:, [*one.change]].min(axis=1, initial=math.inf) for one in self.processes])
        worst = np.zeros(len(events))
        weights = np.zeros(events.shape)
        every = np.arange(len(events))
        wrong, width = np.nan_to_num(misread, posinf=1e100), 1
        while width < rows.size:
            weight = np.minimum(events / least.clip(_NOTICED), 1.0)
            errors = weight * wrong / events.clip(1e-300)
            end = errors.argmax(axis=1)
            worse = errors[every, end] > worst
            within = (rows <= end[:, None]) & (rows > end[:, None] - width)
            worst[worse] = errors[every, end][worse]
            weights[worse] = (within * weight[every, end, None])[worse]
            wrong, events = (one + np.pad(one, [(0, 0), (width, 0)])[:, :-width] for one in (wrong, events))
            width *= 2
        return worst, weights

    def _misread(self, process: Process, rate: NDArray, gradients: dict[int, NDArray]) -> NDArray:
        """Return the events that may be wrong in each row.

        Each gradient counts by the power with which the law follows that population, and at least once.
        """
        values, error = process.visited(self.forecast), np.zeros(rate.size)
        for name, population in process.populations.items():
            if population in gradients:
                power = np.abs(process.rates(values | {name: _NUDGE * values[name]}) - rate) / (_NUDGE - 1)
                weights = np.maximum(power, rate) * self.forecast.spans
                error[weights > 0] += weights[weights > 0] * gradients[population][weights > 0]
        return error

    def _gradients(self, populations: Set[int]) -> dict[int, NDArray]:
        """Return by row the share by which each density can vary: its flow for each molecule, times the time to flow.

        What is made and what is lost cannot both add to one difference, so the larger counts.
        """
        patchy, counts = self._nonuniform_others(populations), self.forecast.amounts
        flows = {population: np.zeros((2, len(counts))) for population in populations}
        for process, rate in zip(self.processes, self.rates, strict=True):
            for population, copies in ((k, n) for k, n in process.change.items() if k in populations):
                seconds = self._time_to_reach(process, population, patchy)
                flows[population][int(copies > 0), rate > 0] += abs(copies) * rate[rate > 0] * seconds
        # Where a population rises from nothing, the next row has the count that its events see.
        later = np.maximum(counts, np.vstack([counts[1:], counts[-1:]]) / 2).clip(1e-9)
        return {population: turnover.max(axis=0) / later[:, population] for population, turnover in flows.items()}

    def _nonuniform_others(self, well_mixed: Set[int]) -> set[int]:
        """Return the other populations that may become non-uniform.

        They stay uniform only if each molecule comes from at most one of them, which it replaces.
        """
        system, space = self.system, self.system.space
        patchy = {*np.flatnonzero(self.placed).tolist()}
        if space.absorbs or space.interfaces:
            patchy |= {*np.flatnonzero(np.isinf(self.mixing) & (system.dimensions == space.dimension)).tolist()}
        while True:
            before = len(patchy)
            for one in self.processes:
                reaction = one.reaction
                rest = [one.populations[name] for name in one.apart_from(well_mixed)]
                changed = {
                    population: copies for population, copies in one.change.items() if population not in well_mixed
                }
                plain = len(rest) <= 1 and all(
                    changed.get(population) == -1 and population not in patchy for population in rest
                )
                plain &= sum(changed.values()) + len(rest) <= 1 and not reaction.place.confined
                plain &= all(
                    system.species_of_populations[population].place.on == reaction.place.on for population in changed
                )
                patchy |= set() if plain else changed.keys()
            if len(patchy) == before:
                return patchy - well_mixed

    def _time_to_reach(self, process: Process, population: int, patchy: set[int]) -> float:
        """Return the seconds for a population to get to where a process happens.

        A patch of radius a on a wall adds V / (2π D a).
        """
        system, place = self.system, process.reaction.place
        space, compartment = system.space, population // len(system.species)
        volume, diffusion, radii = system.measures[population], system.diffusions[population], []
        for other in patchy.intersection(process.populations.values()):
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
            return float(self.mixing[population])
        if not min(radii):
            return math.inf
        reach = 1 / min(radii) if space.dimension == 3 else math.log(2 + space.shape.width / min(radii))
        return float(_FROM_ONE_END * self.mixing[population] + volume * reach / (2 * math.pi * diffusion))

    def by_channel(self, errors: NDArray) -> dict[tuple[int, int], float]:
        return {(one.index, one.compartment): float(error) for one, error in zip(self.processes, errors, strict=True)}


def choose_well_mixed(system: System, forecast: Forecast) -> WellMixedPopulations:
    if not (system.reactions and (_MIXINGS * mixing_times(system) <= forecast.duration).any()):
        return WellMixedPopulations()
    assessment = Assessment(system, forecast)
    populations, speeds = frozenset(assessment.candidates()), assessment.turnover
    for _ in range(_ROUNDS):
        if not (populations := assessment.closed(populations)):
            break
        errors = assessment.errors(populations)
        if errors.max() <= ALLOWED:
            return WellMixedPopulations(populations, assessment.by_channel(errors))
        failing = (
            populations.intersection(assessment.processes[i].populations.values())
            for i in np.flatnonzero(errors > ALLOWED)
        )
        populations -= {
            max(sorted(own), key=lambda population: speeds[population] * assessment.mixing[population])
            for own in failing
        }
    return WellMixedPopulations()
