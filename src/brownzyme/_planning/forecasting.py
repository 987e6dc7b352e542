"""Asks the ODE what a run will roughly do."""

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.forecast import Forecast
from brownzyme._laws.pattern import Pattern
from brownzyme._model.system import System
from brownzyme._wellmixed.network import starting_amounts
from brownzyme._wellmixed.ode import solve

_SHARES = np.concatenate([[0.0], np.geomspace(1e-6, 0.004, 24), np.linspace(0.005, 1, 200)])


def make_forecast(
    system: System, duration: float, amounts: NDArray | None = None, pattern: Pattern | None = None
) -> Forecast:
    """If the ODE blows up or fails, the part before that stands for the run."""
    start = starting_amounts(system) if amounts is None else np.asarray(amounts, float)
    if amounts is None and len(system.space.compartments) == 1:
        start = np.where([species.poisson for species in system.species], start, np.floor(start + 0.5))
    times, rows, peaks = np.zeros(1), start[None], start
    if system.reactions or len(system.space.compartments) > 1:
        most = system.settings.max_molecules
        found = solve(system, duration * _SHARES, start, tolerance=1e-6, most_molecules=most, most_evaluations=200_000)
        if found.times.size:
            times, rows = found.times, found.amounts.clip(0)
            peaks = rows.max(axis=0) if found.failure else np.maximum(found.peaks, rows.max(axis=0))
    return Forecast(times, rows, peaks, duration, pattern or Pattern.of_model(system))
