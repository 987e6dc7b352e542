"""The rate equations, solved with LSODA, which switches to a stiff method where it must."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.policy import entry
from brownzyme._compiled.program import STACK
from brownzyme._compiled.reference import by_reference
from brownzyme._model.system import System
from brownzyme._wellmixed.network import CHANGES, Flow, Network, flow_rate, list_flows, starting_amounts, tabulate


@dataclass(frozen=True)
class Solution:
    """Rows for the times that were reached. Amounts are molecules of each kind, and rates are events per time."""

    times: NDArray
    amounts: NDArray
    flows: list[Flow]
    rates: NDArray
    peaks: NDArray
    """The most of each kind, between the rows too."""
    failure: str
    """Why the solution ends early, if it does."""


@entry
def _derivative(tables: Network, amounts: NDArray, work: NDArray, rates: NDArray, slopes: NDArray) -> bool:
    network = by_reference(tables)
    concentrations, stack = work[: amounts.size], work[amounts.size :]
    # The solver may overshoot zero, where a fractional power has no value. Then every law reads zero there.
    for least in (-np.inf, 0.0):
        for kind in range(amounts.size):
            concentrations[kind] = max(amounts[kind] / network.kind_volumes[kind], least)
            slopes[kind] = 0.0
        finite = True
        for flow in range(rates.size):
            rates[flow] = flow_rate(network, flow, concentrations, stack)
            finite &= np.isfinite(rates[flow])
            for row in range(network.starts[flow, CHANGES], network.starts[flow + 1, CHANGES]):
                slopes[network.changes[row, 0]] += network.changes[row, 1] * rates[flow]
        if finite:
            return True
    return False


class _Stopped(Exception):
    pass


def solve(
    system: System,
    times: NDArray,
    amounts: NDArray | None = None,
    *,
    tolerance: float = 1e-10,
    most_molecules: float = np.inf,
    most_evaluations: int = 20_000_000,
) -> Solution:
    """Solve from `amounts` (by default the model's start) at time 0, as far along `times` as is possible."""
    from scipy.integrate import LSODA

    flows = list_flows(system)
    network = tabulate(system, flows, whole_molecules=False)
    start = starting_amounts(system) if amounts is None else np.array(amounts, dtype=float)
    work, rates, evaluations = np.empty(start.size + STACK), np.empty(len(flows)), 0

    def derivative(time: float, state: NDArray) -> NDArray:
        nonlocal evaluations
        evaluations += 1
        slopes = np.empty(state.size)
        if not _derivative(network, np.ascontiguousarray(state), work, rates, slopes):
            culprit = flows[int(np.argmin(np.isfinite(rates)))].reaction.name
            raise _Stopped(f"the rate of '{culprit}' is not finite at t = {time:.4g} s")
        if evaluations > most_evaluations:
            raise _Stopped(f"the ODE solver made too little headway at t = {time:.4g} s; look for a pole or a jump")
        return slopes

    rows, rate_rows, peaks, failure = [], [], start.copy(), ""

    def record(time: float, state: NDArray) -> None:
        derivative(time, state)
        rows.append(state)
        rate_rows.append(rates.copy())

    try:
        record(0.0, start)
        floor = tolerance * 1e-4 * min(1.0, start[start > 0].min(initial=1.0) ** 0.5)
        solver = LSODA(derivative, 0.0, start, times[-1], rtol=tolerance, atol=floor)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            while len(rows) < len(times):
                if solver.step() or solver.status == "failed" or not np.isfinite(solver.y).all():
                    raise _Stopped(f"the ODE solver failed at t = {solver.t:.4g} s; the solution may blow up there")
                np.maximum(peaks, solver.y, out=peaks)
                if times[len(rows)] <= solver.t:
                    curve = solver.dense_output()
                    for time in times[len(rows) : np.searchsorted(times, solver.t, side="right")]:
                        record(time, curve(time))
                if solver.y.sum() > most_molecules and len(rows) < len(times):
                    raise _Stopped(f"the population passes {most_molecules:,.0f} molecules at t = {solver.t:.4g} s")
    except _Stopped as reason:
        failure = str(reason)
    reached = len(rows)
    table, rate_table = np.reshape(rows, (reached, start.size)), np.reshape(rate_rows, (reached, len(flows)))
    return Solution(times[:reached], table, flows, rate_table, peaks, failure)
