"""Gillespie's direct method, with its own generator (xoshiro256++) so that it can check the particle engines'."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.layout import record
from brownzyme._compiled.policy import entry, inlined, kernel
from brownzyme._compiled.program import STACK
from brownzyme._compiled.reference import by_reference
from brownzyme._errors import ModelError
from brownzyme._model.system import System
from brownzyme._wellmixed.network import CHANGES, DEPENDANTS, NEEDS, Network, flow_rate, list_flows, tabulate

_DONE, _PAUSED, _RUNAWAY, _BAD_RATE = range(4)
_EVENTS_PER_CALL = 2_000_000
_CLOCK = record(replicate="i8", sample="i8", time="f8", total="i8", limit="i8", flow="i8")


class _Batch(NamedTuple):
    clock: NDArray
    times: NDArray
    seeds: NDArray
    starts: NDArray
    """For each species: its amount, whether that is a Poisson mean, and its share in each compartment."""
    samples: NDArray
    generator: NDArray
    counts: NDArray
    concentrations: NDArray
    rates: NDArray
    stack: NDArray


@inlined
def _uniform(state: NDArray) -> float:
    """A number in (0, 1)."""
    total, carried = state[0] + state[3], state[1] << np.uint64(17)
    bits = ((total << np.uint64(23)) | (total >> np.uint64(41))) + state[0]
    state[2] ^= state[0]
    state[3] ^= state[1]
    state[1] ^= state[2]
    state[0] ^= state[3]
    state[2] ^= carried
    state[3] = (state[3] << np.uint64(45)) | (state[3] >> np.uint64(19))
    return (np.float64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def _update(network: Network, batch: _Batch, flow: int) -> bool:
    """Refresh a propensity, and say whether it is valid. A reaction waits until its reactants exist."""
    for row in range(network.starts[flow, NEEDS], network.starts[flow + 1, NEEDS]):
        if batch.counts[network.needs[row, 0]] < network.needs[row, 1]:
            batch.rates[flow] = 0.0
            return True
    rate = flow_rate(network, flow, batch.concentrations, batch.stack)
    batch.rates[flow] = max(rate, 0.0)
    batch.clock[0].flow = flow
    return math.isfinite(rate) and rate * batch.times[-1] > -1e-6


@kernel
def _begin(network: Network, batch: _Batch) -> bool:
    clock, species = batch.clock[0], batch.starts.shape[0]
    for word in range(4):
        batch.generator[word] = batch.seeds[clock.replicate, word]
    batch.counts[:] = 0
    clock.time, clock.total = 0.0, 0
    for index in range(species):
        start = batch.starts[index]
        count = int(start[0] + 0.5)
        if start[1]:
            count, budget = 0, start[0] + math.log(_uniform(batch.generator))
            while budget > 0:
                count, budget = count + 1, budget + math.log(_uniform(batch.generator))
        clock.total += count
        if start.size == 3:
            batch.counts[index] = count
            continue
        for _ in range(count):
            compartment, share = 0, _uniform(batch.generator)
            while compartment < start.size - 3 and share > start[2 + compartment]:
                compartment, share = compartment + 1, share - start[2 + compartment]
            batch.counts[compartment * species + index] += 1
    return _refresh(network, batch)


@kernel
def _refresh(network: Network, batch: _Batch) -> bool:
    for kind in range(batch.counts.size):
        batch.concentrations[kind] = batch.counts[kind] / network.kind_volumes[kind]
    valid = True
    for flow in range(batch.rates.size):
        valid = valid and _update(network, batch, flow)
    return valid


@entry
def _run(tables: Network, work: _Batch, given: NDArray) -> int:
    network, batch = by_reference(tables), by_reference(work)
    clock, rates, counts = batch.clock[0], batch.rates, batch.counts
    for _ in range(_EVENTS_PER_CALL):
        if clock.replicate == batch.samples.shape[0]:
            return _DONE
        if clock.sample == 0:
            valid = _begin(network, batch)
            if given.size:
                clock.total = 0
                for kind in range(counts.size):
                    counts[kind] = given[clock.replicate, kind]
                    clock.total += counts[kind]
                valid = _refresh(network, batch)
            if not valid:
                return _BAD_RATE
        total = 0.0
        for flow in range(rates.size):
            total += rates[flow]
        clock.time += -math.log(_uniform(batch.generator)) / total if total > 0 else np.inf
        while clock.sample < batch.times.size and batch.times[clock.sample] <= clock.time:
            for kind in range(counts.size):
                batch.samples[clock.replicate, clock.sample, kind] = counts[kind]
            clock.sample += 1
        if clock.sample == batch.times.size:
            clock.replicate, clock.sample = clock.replicate + 1, 0
            continue
        fired, target = 0, _uniform(batch.generator) * total
        for flow in range(rates.size):
            if rates[flow] > 0:
                fired, target = flow, target - rates[flow]
                if target <= 0:
                    break
        for row in range(network.starts[fired, CHANGES], network.starts[fired + 1, CHANGES]):
            kind = network.changes[row, 0]
            counts[kind] += network.changes[row, 1]
            clock.total += network.changes[row, 1]
            batch.concentrations[kind] = counts[kind] / network.kind_volumes[kind]
        if clock.total > clock.limit:
            return _RUNAWAY
        for row in range(network.starts[fired, DEPENDANTS], network.starts[fired + 1, DEPENDANTS]):
            if not _update(network, batch, network.dependants[row]):
                return _BAD_RATE
    return _PAUSED


class Gillespie:
    def __init__(self, system: System) -> None:
        self.system, self.flows = system, list_flows(system)
        self.network = tabulate(system, self.flows, whole_molecules=True)
        self.starts = np.array([[s.amount, s.poisson, *system.space.shares(s.place)] for s in system.species])

    def run(
        self, times: NDArray, seeds: NDArray, report: Callable[[float], None], given: NDArray | None = None
    ) -> tuple[NDArray, dict[int, float]]:
        """Counts by replicate, time and kind, and the time at which each runaway replicate was stopped.

        Each replicate has a row of four words in `seeds`, and may have a row of starting counts in `given`.
        `report` is called often, with the replicates done so far.
        """
        kinds, stopped = self.system.kinds, {}
        samples = np.full((len(seeds), len(times), kinds), np.nan)
        state = np.empty(4, np.uint64), np.empty(kinds, np.int64), np.empty(kinds), np.empty(len(self.flows))
        batch = _Batch(np.zeros(1, _CLOCK), times, seeds, self.starts, samples, *state, np.empty(STACK))
        clock = batch.clock[0]
        clock.limit = self.system.settings.max_molecules
        given = np.zeros((0, kinds), np.int64) if given is None else np.ascontiguousarray(given, np.int64)
        while (status := _run(self.network, batch, given)) != _DONE:
            if status == _BAD_RATE:
                raise ModelError(
                    f"reaction '{self.flows[clock.flow].reaction.name}': its rate is negative or not finite at "
                    f"t = {clock.time:.4g} s; look for a pole or a root of a negative number"
                )
            if status == _RUNAWAY:
                stopped[int(clock.replicate)] = float(clock.time)
                clock.replicate, clock.sample = clock.replicate + 1, 0
            report(clock.replicate + (clock.time / times[-1] if clock.sample else 0.0))
        return samples, stopped
