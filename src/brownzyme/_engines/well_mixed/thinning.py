"""Gillespie's method for a model with a timeline. Events are proposed at a bound of their rate, and then thinned."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import kernel
from brownzyme._engines.well_mixed import ssa
from brownzyme._engines.well_mixed.network import CHANGES, DEPENDANTS, PROGRAM, Network, flow_rate
from brownzyme._engines.well_mixed.ssa import ACT, BAD_RATE, DONE, PAUSED, RUNAWAY, Batch, Gillespie, Visit
from brownzyme._model.expressions import tree as ex
from brownzyme._timeline.access import WellMixedAccess
from brownzyme._timeline.formulas import fill_time_factors
from brownzyme._timeline.intervals import bounds_of, is_action_due, open_interval
from brownzyme._timeline.scheduler import Moment, Scheduler
from brownzyme._timeline.state import MOST_USES, close_interval, set_time

_NARROWINGS = 60  # An interval in which a law has no finite bound is halved at most so often.


@kernel
def _update(network: Network, batch: Batch, flow: int) -> bool:
    """Work out a flow's propensity again, or its bound over the interval, and return whether that is valid."""
    timeline = batch.timeline
    if not (batch.depends_on_time[flow] and timeline.interval.varies and ssa.is_supplied(network, batch, flow)):
        return ssa.update(network, batch, flow)
    most = network.flow_volumes[flow] * bounds_of(timeline, network.program, network.starts[flow, PROGRAM])[1]
    batch.rates[flow] = max(most, 0.0)
    batch.clock.flow = flow
    return ssa.is_valid(batch, most)


@kernel
def _open(network: Network, batch: Batch, updates_all: bool) -> bool:
    """Open an interval over which every law that depends on time has a bound, and return whether that succeeded."""
    interval = batch.timeline.interval
    for _ in range(_NARROWINGS):
        open_interval(batch.timeline)
        is_valid = True
        for flow in range(batch.rates.size):
            if is_valid and (updates_all or batch.depends_on_time[flow]):
                is_valid = _update(network, batch, flow)
        if is_valid or not interval.varies:
            return is_valid
        interval.width = (interval.until - interval.now) / 2
        updates_all = True
    return False


@kernel
def _accepts(network: Network, batch: Batch, flow: int) -> float:
    """Return 1 if a proposed event is accepted, 0 if it is not, and NaN if its law has no valid value."""
    timeline = batch.timeline
    set_time(timeline, batch.clock.time)
    fill_time_factors(timeline)
    timeline.interval.uses += 1
    rate = flow_rate(network, flow, timeline.values, batch.stack)
    batch.clock.flow = flow
    return 1.0 * (ssa.uniform(batch.generator) * batch.rates[flow] < rate) if ssa.is_valid(batch, rate) else math.nan


@kernel
def _sample(batch: Batch, time: float) -> None:
    """Take the samples up to a time within the interval. One at its end waits for whatever happens there."""
    clock, timeline, interval = batch.clock, batch.timeline, batch.timeline.interval
    while clock.sample < batch.times.size:
        due = batch.times[clock.sample]
        if due > time or (due >= interval.until and interval.until > interval.now):
            return
        set_time(timeline, due)
        row = batch.samples[clock.replicate, clock.sample]
        for population in range(batch.counts.size):
            row[population] = batch.counts[population]
        for index in range(batch.variable_slots.size):
            row[batch.counts.size + index] = timeline.values[batch.variable_slots[index]]
        clock.sample += 1


@exported
def _run(network: Network, batch: Batch) -> int:
    """Simulate the present replicate for a limited number of proposals, and return the status."""
    clock, timeline, interval = batch.clock, batch.timeline, batch.timeline.interval
    if clock.sample < 0:
        ssa.begin(batch)
        clock.sample, clock.time = 0, interval.now
        return ACT
    updates_all = True
    for _ in range(ssa.EVENTS_PER_CALL // 10):
        if interval.is_closed:
            if is_action_due(timeline):
                return ACT
            is_valid = _open(network, batch, updates_all)
            if interval.broken or not is_valid:
                return ACT if interval.broken else BAD_RATE
            updates_all = False
        total = 0.0
        for flow in range(batch.rates.size):
            total += batch.rates[flow]
        wait = -math.log(ssa.uniform(batch.generator)) / total if total > 0 else math.inf
        clock.time = min(clock.time + wait, interval.until)
        _sample(batch, clock.time)
        if clock.sample == batch.times.size:
            return DONE
        if clock.time == interval.until:
            close_interval(timeline, clock.time)
            continue
        flow = ssa.choose(batch, total)
        accepted = _accepts(network, batch, flow) if batch.depends_on_time[flow] and interval.varies else 1.0
        if math.isnan(accepted):
            return BAD_RATE
        ends_interval = interval.uses > MOST_USES
        if accepted:
            ssa.fire(network, batch, flow)
            if clock.total > clock.limit:
                return RUNAWAY
            for row in range(network.starts[flow, CHANGES], network.starts[flow + 1, CHANGES]):
                ends_interval |= timeline.watched[network.changes[row, 0]]
            for row in range(network.starts[flow, DEPENDANTS], network.starts[flow + 1, DEPENDANTS]):
                if not _update(network, batch, network.dependants[row]):
                    ends_interval = updates_all = True
        if ends_interval:
            close_interval(timeline, clock.time)
    return PAUSED


class TimedGillespie(Gillespie):
    def run_from(
        self,
        moments: Sequence[Moment],
        times: NDArray,
        seeds: NDArray,
        report: Callable[[float], None],
        given: NDArray | None = None,
        visit: Visit = lambda *_: None,
    ) -> tuple[NDArray, dict[int, float], list[tuple[float, int]]]:
        """Return what `run` does, with the variables after the populations, and the actions of the first replicate."""
        programs, line, stopped = self.programs, self.programs.new_line(), {}
        first: list[tuple[float, int]] = []
        time_factors = self.system.timeline.time_factors.keys()
        time_dependent = np.array(
            [not time_factors.isdisjoint(ex.names(flow.reaction.law)) for flow in self.flows], bool
        )
        batch = self.new_batch(times, seeds, given).replace(
            concentrations=line.values, timeline=line, depends_on_time=time_dependent, variable_slots=programs.variables
        )
        clock, body = batch.clock, WellMixedAccess(self.system, batch.counts)
        for replicate, moment in enumerate(moments):
            scheduler = Scheduler(programs, line, moment, seeds[replicate], times[-1])
            clock.replicate, clock.sample = replicate, -1
            visit(batch, scheduler)
            while (status := _run(self.network, batch)) != DONE:
                if status == BAD_RATE:
                    raise self.bad_rate(batch)
                if status == ACT:
                    scheduler.act(body)
                    clock.total = batch.counts.sum()
                if status == RUNAWAY or clock.total > clock.limit:
                    stopped[replicate] = float(clock.time - moment.time)
                    break
                report(replicate + (clock.time - moment.time) / (times[-1] - moment.time))
                visit(batch, scheduler)
            first = first if replicate else scheduler.log
        return batch.samples, stopped, first
