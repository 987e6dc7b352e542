"""Gillespie's method for a model with a timeline. Events are proposed at a bound of their rate, and then thinned."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.policy import entry, kernel
from brownzyme._compiled.reference import by_reference
from brownzyme._model.expressions import tree as ex
from brownzyme._timeline.bodies import Stirred
from brownzyme._timeline.line import MOST_USES, Line, bounds, fill_drives, hold, is_due, open_window, place
from brownzyme._timeline.scheduler import Moment, Scheduler
from brownzyme._wellmixed import ssa
from brownzyme._wellmixed.network import CHANGES, DEPENDANTS, PROGRAM, Network, flow_rate
from brownzyme._wellmixed.ssa import ACT, BAD_RATE, DONE, PAUSED, RUNAWAY, Batch, Gillespie, Running, Visit

_NARROWINGS = 60  # halvings of a window in which a law has no finite bound


@kernel
def _update(network: Network, batch: Batch, line: Line, driven: NDArray, flow: int) -> bool:
    """Refresh a propensity or its bound, and say whether it is valid."""
    if not (driven[flow] and line.state[0].smooth and ssa.is_supplied(network, batch, flow)):
        return ssa.update(network, batch, flow)
    most = network.flow_volumes[flow] * bounds(line, network.program, network.starts[flow, PROGRAM])[1]
    batch.rates[flow], batch.clock[0].flow = max(most, 0.0), flow
    return ssa.is_valid(batch, most)


@kernel
def _open(network: Network, batch: Batch, line: Line, driven: NDArray, everything: bool) -> bool:
    """Open a window in which every driven law has a bound."""
    state = line.state[0]
    for _ in range(_NARROWINGS):
        open_window(line)
        valid = True
        for flow in range(batch.rates.size):
            valid = valid and (not (everything or driven[flow]) or _update(network, batch, line, driven, flow))
        if valid or not state.smooth:
            return valid
        state.width, everything = (state.until - state.now) / 2, True
    return False


@kernel
def _accepts(network: Network, batch: Batch, line: Line, flow: int) -> float:
    """1 or 0, or NaN if the law has no valid value."""
    place(line, batch.clock[0].time)
    fill_drives(line)
    line.state[0].uses += 1
    rate, batch.clock[0].flow = flow_rate(network, flow, line.values, batch.stack), flow
    return 1.0 * (ssa.uniform(batch.generator) * batch.rates[flow] < rate) if ssa.is_valid(batch, rate) else math.nan


@kernel
def _sample(batch: Batch, line: Line, variables: NDArray, time: float) -> None:
    """Those up to a time within the window. One at its end waits for what happens there."""
    clock, state = batch.clock[0], line.state[0]
    while clock.sample < batch.times.size:
        due = batch.times[clock.sample]
        if due > time or (due >= state.until and state.until > state.now):
            return
        place(line, due)
        row = batch.samples[clock.replicate, clock.sample]
        for kind in range(batch.counts.size):
            row[kind] = batch.counts[kind]
        for index in range(variables.size):
            row[batch.counts.size + index] = line.values[variables[index]]
        clock.sample += 1


@entry
def _run(tables: Network, work: Batch, own: Line, driven: NDArray, variables: NDArray, given: NDArray) -> int:
    network, batch, line = by_reference(tables), by_reference(work), by_reference(own)
    clock, state, everything = batch.clock[0], line.state[0], True
    if clock.sample < 0:
        ssa.begin(network, batch, given)
        clock.sample, clock.time = 0, state.now
        return ACT
    for _ in range(ssa.EVENTS_PER_CALL // 10):
        if state.stale:
            if is_due(line):
                return ACT
            valid = _open(network, batch, line, driven, everything)
            if state.broken or not valid:
                return ACT if state.broken else BAD_RATE
            everything = False
        total = 0.0
        for flow in range(batch.rates.size):
            total += batch.rates[flow]
        wait = -math.log(ssa.uniform(batch.generator)) / total if total > 0 else math.inf
        clock.time = min(clock.time + wait, state.until)
        _sample(batch, line, variables, clock.time)
        if clock.sample == batch.times.size:
            return DONE
        if clock.time == state.until:
            hold(line, clock.time)
            continue
        flow = ssa.choose(batch, total)
        accepted = _accepts(network, batch, line, flow) if driven[flow] and state.smooth else 1.0
        if math.isnan(accepted):
            return BAD_RATE
        seen = state.uses > MOST_USES
        if accepted:
            ssa.fire(network, batch, flow)
            if clock.total > clock.limit:
                return RUNAWAY
            for row in range(network.starts[flow, CHANGES], network.starts[flow + 1, CHANGES]):
                seen = seen or line.watched[network.changes[row, 0]]
            for row in range(network.starts[flow, DEPENDANTS], network.starts[flow + 1, DEPENDANTS]):
                if not _update(network, batch, line, driven, network.dependants[row]):
                    seen = everything = True
        if seen:
            hold(line, clock.time)
    return PAUSED


class TimedGillespie(Gillespie):
    def run_from(
        self,
        moments: Sequence[Moment],
        times: NDArray,
        seeds: NDArray,
        report: Callable[[float], None],
        given: NDArray | None = None,
        visit: Visit = lambda _: None,
    ) -> tuple[NDArray, dict[int, float], list[tuple[float, int]]]:
        """As `run`, with the variables after the kinds, and with the actions of the first replicate."""
        script, line, counts, stopped = self.script, self.script.new_line(), self.given(given), {}
        first: list[tuple[float, int]] = []
        batch, drives = self.new_batch(times, seeds, line.values), self.system.timeline.drives.keys()
        driven = np.array([not drives.isdisjoint(ex.names(flow.reaction.law)) for flow in self.flows], bool)
        clock, body = batch.clock[0], Stirred(self.system, batch.counts)
        for replicate, moment in enumerate(moments):
            scheduler = Scheduler(script, line, moment, seeds[replicate], times[-1])
            clock.replicate, clock.sample = replicate, -1
            visit(running := Running(batch, line, scheduler))
            while (status := _run(self.network, batch, line, driven, script.variables, counts)) != DONE:
                if status == BAD_RATE:
                    raise self.bad_rate(batch)
                if status == ACT:
                    scheduler.act(body)
                    clock.total = batch.counts.sum()
                if status == RUNAWAY or clock.total > clock.limit:
                    stopped[replicate] = float(clock.time - moment.time)
                    break
                report(replicate + (clock.time - moment.time) / (times[-1] - moment.time))
                visit(running)
            first = first if replicate else scheduler.log
        return batch.samples, stopped, first
