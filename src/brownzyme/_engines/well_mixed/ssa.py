"""Gillespie's direct method, with its own generator (xoshiro256++) so that it can check the particle engines'."""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.exports import exported
from brownzyme._compiled.expressions.instructions import STACK
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import ArrayOf, Flags, Floats, Ints, Row, Struct
from brownzyme._engines.well_mixed.network import CHANGES, DEPENDANTS, NEEDS, Network, flow_rate, list_flows, tabulate
from brownzyme._errors import ModelError
from brownzyme._model.system import Species, System
from brownzyme._timeline.scheduler import Scheduler
from brownzyme._timeline.state import TimelineState
from brownzyme._timeline.tables import TimelinePrograms

DONE, PAUSED, RUNAWAY, BAD_RATE, ACT = range(5)
_AT_RANDOM, _POISSON, _EVENLY = range(3)
"""How a species is shared among the compartments at the start. Listed points each get their own number."""
EVENTS_PER_CALL = 2_000_000


class Clock(Row):
    replicate: int
    sample: int
    time: float
    total: int
    limit: int
    """The number of molecules, and the most that are allowed."""
    flow: int
    """The flow whose propensity was last worked out."""


class Batch(Struct):
    """Some replicates, and the state of the one that is under way."""

    clock: Clock
    times: Floats
    seeds: Annotated[NDArray, ArrayOf("u8", 2)]
    starts: Annotated[NDArray, ArrayOf("f8", 2)]
    """For each species: its amount, whether that is a Poisson mean, and its share in each compartment."""
    given: Annotated[NDArray, ArrayOf("i8", 2)]
    """If this has rows, they are the counts with which each replicate starts instead."""
    samples: Annotated[NDArray, ArrayOf("f8", 3)]
    generator: Annotated[NDArray, ArrayOf("u8")]
    counts: Ints
    concentrations: Floats
    rates: Floats
    stack: Floats

    # These three are for a model with a timeline.
    timeline: TimelineState
    depends_on_time: Flags
    """For each flow, whether its law reads a time-dependent factor."""
    variable_slots: Ints


@inlined
def uniform(state: NDArray) -> float:
    """Return a uniform number in (0, 1)."""
    total, carried = state[0] + state[3], state[1] << np.uint64(17)
    bits = ((total << np.uint64(23)) | (total >> np.uint64(41))) + state[0]
    state[2] ^= state[0]
    state[3] ^= state[1]
    state[1] ^= state[2]
    state[0] ^= state[3]
    state[2] ^= carried
    state[3] = (state[3] << np.uint64(45)) | (state[3] >> np.uint64(19))
    return (np.float64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def is_supplied(network: Network, batch: Batch, flow: int) -> bool:
    """Return whether the reactants of a flow exist."""
    for row in range(network.starts[flow, NEEDS], network.starts[flow + 1, NEEDS]):
        if batch.counts[network.needs[row, 0]] < network.needs[row, 1]:
            return False
    return True


@inlined
def is_valid(batch: Batch, rate: float) -> bool:
    return math.isfinite(rate) and rate * batch.times[-1] > -1e-6


@kernel
def update(network: Network, batch: Batch, flow: int) -> bool:
    """Work out a flow's propensity again, and return whether it is valid."""
    if not is_supplied(network, batch, flow):
        batch.rates[flow] = 0.0
        return True
    rate = flow_rate(network, flow, batch.concentrations, batch.stack)
    batch.rates[flow] = max(rate, 0.0)
    batch.clock.flow = flow
    return is_valid(batch, rate)


@kernel
def begin(batch: Batch) -> None:
    """Seed the next replicate, and draw its starting counts."""
    clock, species, given = batch.clock, batch.starts.shape[0], batch.given
    for word in range(4):
        batch.generator[word] = batch.seeds[clock.replicate, word]
    batch.counts[:] = 0
    clock.time, clock.total = 0.0, 0
    for index in range(species):
        start = batch.starts[index]
        count = int(start[0] + 0.5)
        if start[1] == _POISSON:
            count, budget = 0, start[0] + math.log(uniform(batch.generator))
            while budget > 0:
                count, budget = count + 1, budget + math.log(uniform(batch.generator))
        clock.total += count
        if start.size == 3 or start[1] == _EVENLY:
            for compartment in range(start.size - 2):
                batch.counts[compartment * species + index] = (
                    round(count * start[2 + compartment]) if start.size > 3 else count
                )
            continue
        for _ in range(count):
            compartment, share = 0, uniform(batch.generator)
            while compartment < start.size - 3 and share > start[2 + compartment]:
                compartment, share = compartment + 1, share - start[2 + compartment]
            batch.counts[compartment * species + index] += 1
    if given.size:
        clock.total = 0
        for population in range(batch.counts.size):
            batch.counts[population] = given[clock.replicate, population]
            clock.total += batch.counts[population]


@kernel
def refresh(network: Network, batch: Batch) -> bool:
    """Work out every propensity from the counts, and return whether all are valid."""
    for population in range(batch.counts.size):
        batch.concentrations[population] = batch.counts[population] / network.population_volumes[population]
    valid = True
    for flow in range(batch.rates.size):
        valid = valid and update(network, batch, flow)
    return valid


@inlined
def choose(batch: Batch, total: float) -> int:
    """Draw a flow by its share of the total propensity."""
    fired, target, rates = 0, uniform(batch.generator) * total, batch.rates
    for flow in range(rates.size):
        if rates[flow] > 0:
            fired, target = flow, target - rates[flow]
            if target <= 0:
                break
    return fired


@inlined
def fire(network: Network, batch: Batch, flow: int) -> None:
    for row in range(network.starts[flow, CHANGES], network.starts[flow + 1, CHANGES]):
        population = network.changes[row, 0]
        batch.counts[population] += network.changes[row, 1]
        batch.clock.total += network.changes[row, 1]
        batch.concentrations[population] = batch.counts[population] / network.population_volumes[population]


@exported
def _run(network: Network, batch: Batch) -> int:
    """Simulate the batch for a limited number of events, and return the status."""
    clock, rates, counts = batch.clock, batch.rates, batch.counts
    for _ in range(EVENTS_PER_CALL):
        if clock.replicate == batch.samples.shape[0]:
            return DONE
        if clock.sample == 0:
            begin(batch)
            if not refresh(network, batch):
                return BAD_RATE
        total = 0.0
        for flow in range(rates.size):
            total += rates[flow]
        clock.time += -math.log(uniform(batch.generator)) / total if total > 0 else np.inf
        while clock.sample < batch.times.size and batch.times[clock.sample] <= clock.time:
            for population in range(counts.size):
                batch.samples[clock.replicate, clock.sample, population] = counts[population]
            clock.sample += 1
        if clock.sample == batch.times.size:
            clock.replicate, clock.sample = clock.replicate + 1, 0
            continue
        fired = choose(batch, total)
        fire(network, batch, fired)
        if clock.total > clock.limit:
            return RUNAWAY
        for row in range(network.starts[fired, DEPENDANTS], network.starts[fired + 1, DEPENDANTS]):
            if not update(network, batch, network.dependants[row]):
                return BAD_RATE
    return PAUSED


Visit = Callable[[Batch, Scheduler | None], None]
"""This is called before each call of the kernel, and may save the state or overwrite it with a saved one."""


def _way_to_start(species: Species) -> int:
    return _POISSON if species.poisson else _EVENLY if species.place.points else _AT_RANDOM


class Gillespie:
    """Simulates a model that has no timeline, and whose first sample is at its start."""

    def __init__(self, system: System) -> None:
        self.system, self.flows, self.programs = system, list_flows(system), TimelinePrograms(system)
        self.network = tabulate(system, self.flows, True, self.programs.slots)
        starts = [[s.amount, _way_to_start(s), *system.space.shares(s.place)] for s in system.species]
        self.starts = np.array(starts, float).reshape(len(starts), 2 + len(system.space.compartments))

    def new_batch(self, times: NDArray, seeds: NDArray, given: NDArray | None) -> Batch:
        populations = self.system.populations
        return Batch(
            clock=Clock.single(limit=self.system.settings.max_molecules),
            times=times,
            seeds=seeds,
            starts=self.starts,
            given=np.zeros((0, populations), np.int64) if given is None else np.ascontiguousarray(given, np.int64),
            samples=np.full((len(seeds), len(times), populations + len(self.system.timeline.variables)), np.nan),
            generator=np.empty(4, np.uint64),
            counts=np.empty(populations, np.int64),
            concentrations=np.empty(populations),
            rates=np.empty(len(self.flows)),
            stack=np.empty(STACK),
        )

    def bad_rate(self, batch: Batch) -> ModelError:
        return ModelError(
            f"reaction '{self.flows[batch.clock.flow].reaction.name}': its rate is negative or not finite at "
            f"t = {batch.clock.time:.4g} s; look for a pole or a root of a negative number"
        )

    def run(
        self,
        times: NDArray,
        seeds: NDArray,
        report: Callable[[float], None],
        given: NDArray | None = None,
        visit: Visit = lambda *_: None,
    ) -> tuple[NDArray, dict[int, float]]:
        """Return the counts by replicate, time and population, and the time at which each runaway replicate stopped.

        Each replicate has a row of four words in `seeds`, and may have a row of starting counts in `given`.
        `report` is called often, with the replicates done so far.
        """
        batch, stopped = self.new_batch(times, seeds, given), {}
        clock = batch.clock
        visit(batch, None)
        while (status := _run(self.network, batch)) != DONE:
            if status == BAD_RATE:
                raise self.bad_rate(batch)
            if status == RUNAWAY:
                stopped[int(clock.replicate)] = float(clock.time)
                clock.replicate, clock.sample = clock.replicate + 1, 0
            report(clock.replicate + (clock.time / times[-1] if clock.sample else 0.0))
            visit(batch, None)
        return batch.samples, stopped
