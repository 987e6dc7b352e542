"""How far a reduced model's ODE is from the full one."""

import math
from collections.abc import Mapping

import numpy as np

from brownzyme._engines.well_mixed.ode import solve
from brownzyme._errors import quote
from brownzyme._model.system import System

_FAR = 0.05


def compare(full: System, reduced: System, holders: Mapping[str, str]) -> tuple[float | None, tuple[str, ...]]:
    """Return the error, and warnings about it. `holders` gives the enzyme whose total includes each intermediate."""
    end = full.settings.time
    if end is None:
        return None, ()
    # The intermediates fill up long before the first of evenly spaced times.
    times = np.union1d(np.linspace(0, end, 1001), np.geomspace(1e-8 * end, end, 401)[:-1])
    compartments, courses = len(full.space.compartments), []
    for which, system in (("full", full), ("reduced", reduced)):
        solution = solve(system, times, tolerance=1e-8, most_evaluations=1_000_000)
        if solution.failure:
            return math.inf, (f"the reduction cannot be checked, since in the {which} model {solution.failure}",)
        courses.append(solution.amounts.reshape(len(times), compartments, -1))
    exact, approximate = courses
    for intermediate, enzyme in holders.items():
        exact[..., full.index[enzyme]] += exact[..., full.index[intermediate]]
    exact = exact[..., [full.index[name] for name in reduced.index]]
    peaks = np.where(exact.max(axis=0) > 0, exact.max(axis=0), np.abs(approximate).max(axis=0))
    shares = np.abs(approximate - exact) / np.where(peaks > 0, peaks, 1.0)
    row, compartment, species = np.unravel_index(shares.argmax(), shares.shape)
    error = float(shares.max())
    if error <= _FAR:
        return error, ()
    return error, (
        f"the reduced ODE is {error:.1%} of the peak away from the full one, for "
        f"{quote(reduced.species[species].name)}{full.space.where(int(compartment))} at t = {times[row]:.3g} s; "
        "the intermediates live too long or hold too much of their reactants, so keep the full model",
    )
