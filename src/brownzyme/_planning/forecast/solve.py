"""Solves the well-mixed equations for the forecast."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from brownzyme._engines.well_mixed.network import starting_amounts
from brownzyme._engines.well_mixed.ode import Solution, solve
from brownzyme._model.expressions import tree as ex
from brownzyme._model.system import System
from brownzyme._model.timeline import Action
from brownzyme._planning.forecast.forecast import Forecast
from brownzyme._planning.forecast.pattern import Pattern
from brownzyme._planning.forecast.release import with_releases
from brownzyme._timeline.scheduler import Moment

_SHARES = np.concatenate([[0.0], np.geomspace(1e-6, 0.004, 24), np.linspace(0.005, 1, 200)])
_DEVIATIONS, _VARIABLE_NOISE = 4.0, 0.5  # by which a count, and a variable that reads one, may leave the ODE
_TRACED = 400  # rows among the solver's own steps, which crowd where something happens


def make_forecast(
    system: System,
    duration: float,
    amounts: NDArray | None = None,
    pattern: Pattern | None = None,
    moment: Moment | None = None,
) -> Forecast:
    """Return the forecast of a run. If the ODE blows up or fails, the part before that stands for the whole."""
    start = starting_amounts(system) if amounts is None else np.asarray(amounts, float)
    moment = moment or Moment()
    if amounts is None and len(system.space.compartments) == 1:
        start = np.where([species.poisson for species in system.species], start, np.floor(start + 0.5))
    pattern = (pattern or Pattern.of_model(system)).with_actions(system, start)
    own_time_factors = system.timeline.time_factors
    system, released = (system, {}) if moment.time else with_releases(system, duration)
    times, rows, peaks, timeline = np.zeros(1), start[None], start, system.timeline
    time_factors = np.ones((1, len(timeline.time_factors)))
    if system.reactions or timeline or len(system.space.compartments) > 1:
        wanted, most = moment.time + duration * _SHARES, system.settings.max_molecules
        solved = partial(solve, tolerance=1e-6, most_molecules=most, most_evaluations=200_000, traced=bool(timeline))
        found = solved(system, wanted, start, moment)
        if likely := _by_chance(system, found):
            forced = replace(system, timeline=replace(timeline, actions=(*timeline.actions, *likely)))
            repeats = [*(moment.repeats or [0] * len(timeline.actions)), *[0] * len(likely)]
            with_them = solved(forced, wanted, start, replace(moment, repeats=repeats))
            found = found if with_them.failure else with_them
        if found.times.size:
            kept = _telling_rows(found, wanted) if timeline else slice(None)
            times = found.times[kept] - moment.time
            rows = found.amounts[kept].clip(0)
            time_factors = found.time_factors[kept]
            peaks = rows.max(axis=0) if found.failure else np.maximum(found.peaks, rows.max(axis=0))
        if times[-1] == 0:
            times, rows, time_factors = times[:1], rows[:1], time_factors[:1]
    courses = dict(zip(timeline.time_factors, time_factors.T, strict=True))
    local = {index: courses[name] for index, name in released.items()}
    return Forecast(
        times, rows, peaks, duration, pattern, {n: courses[n] for n in own_time_factors}, moment, start, local
    )


def _by_chance(system: System, found: Solution) -> list[Action]:
    """Return as timed actions those that the ODE never sets off, although noise or a spatial pattern may."""
    happened, timeline = {index for _, index in found.happened}, system.timeline
    waiting = [one for index, one in enumerate(timeline.actions) if one.when is not None and index not in happened]
    if not (waiting and system.species and found.times.size):
        return []
    totals = found.amounts.clip(0).reshape(found.times.size, -1, len(system.species)).sum(axis=1)
    sides, values = np.array([[0.0], [-1.0], [1.0]]), {ex.CLOCK: found.times}
    for variable, course in zip(timeline.variables, found.variables.T, strict=True):
        read = ex.names(variable.rate) if variable.rate else []
        noisy = any(name.partition("@")[0] in system.index for name in read)
        values[variable.name] = course + sides * noisy * _VARIABLE_NOISE * np.abs(course)
    for name in timeline.watched - values.keys():
        species, _, region = name.partition("@")
        counts = totals[:, system.index[species]]
        values[name] = (counts + sides * (species in system.changing) * _DEVIATIONS * np.sqrt(counts)).clip(
            0
        ) / system.room(species)
        if region:
            # From none of the molecules to all of them.
            values[name] = values[name] * np.array([[1], [0], [system.room(species) / system.room(name)]])
    likely = []
    for action in waiting:
        assert action.when is not None
        usual, *others = np.broadcast_to(ex.evaluate(action.when, values), (3, found.times.size)) > 0
        near = (others[0] != usual) | (others[1] != usual)
        if near.any():
            # In the middle of that time, so that the forecast shows the run both before and after it.
            time = float(found.times[near][[0, -1]].mean())
            likely.append(replace(action, when=None, time=time, delay=None, priority=None))
    return likely


def _telling_rows(found: Solution, wanted: NDArray) -> NDArray:
    """Return the rows to keep: the usual ones, some of the solver's steps, and those at peaks, troughs and jumps."""
    size, time_factors = found.times.size, np.nan_to_num(found.time_factors)
    marked = np.concatenate(
        [time_factors.argmax(axis=0), time_factors.argmin(axis=0), found.amounts.argmax(axis=0)[:_TRACED]]
    )
    jumps = np.argsort(
        -np.abs(np.diff(time_factors / (np.abs(time_factors).max(axis=0) + 1e-300), axis=0)).sum(axis=1)
    )[:_TRACED]
    rows = [np.searchsorted(found.times, wanted), np.linspace(0, size - 1, _TRACED), marked - 1, marked, marked + 1]
    return np.unique(np.concatenate([*rows, jumps, jumps + 1]).astype(int).clip(0, size - 1))
