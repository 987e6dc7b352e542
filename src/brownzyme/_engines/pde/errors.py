"""Estimates the error of a solution from those on two coarser grids."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from brownzyme._engines.pde.solving import Problem, Solution
from brownzyme._engines.pde.unresolved import has_thresholds
from brownzyme._model.geometry.shapes import Floats

_OF_PEAK, _OF_MEAN = 0.1, 0.01
"""An error is a share of the count, but at least of the first share of its peak. A count under one molecule is taken to
be at least the second share of what its region would hold at the species' highest mean concentration."""
_SAFETY = 1.25  # on an error from three grids (Roache, 1994)
_MOST_MISSED = 30  # times what a grid has moved out of a thin layer
_NO_ROOM = 1e-12  # of a species' volume or area
_SETTLED = 0.02  # Grids that differ by more than this are too coarse to show their order, so it is taken to be 1.


@dataclass(frozen=True)
class Estimate:
    """The largest relative error."""

    size: float = 0.0
    what: str = ""
    time: float = 0.0


def estimate_error(problem: Problem, coarsest: Solution, coarse: Solution, fine: Solution) -> Estimate:
    """Extrapolate as Richardson did, with the order that the three grids show, but between 1 and 2."""
    system, reached = problem.grids.system, min(len(one.counts) for one in (coarsest, coarse, fine))
    if fine.unknowns.count <= coarse.unknowns.count:
        return Estimate(
            1.0, "any count, since this grid is as coarse as a grid can be,", float(problem.times[reached - 1])
        )
    values = np.array([_values(one, reached) for one in (coarsest, coarse, fine)]) / _scales(fine, reached)
    before, change = np.diff(values, axis=0)
    ratio, errors = coarse.spacing / fine.spacing, np.abs(change)
    shrinking = np.abs(before).max() / (errors.max() + 1e-300)
    order = np.clip(math.log(shrinking + 1e-300) / math.log(coarsest.spacing / coarse.spacing), 1, 2)
    if has_thresholds(system):
        # The place at which such a law jumps is known only to a cell, so two grids may agree by chance.
        errors, order = np.maximum(errors, np.abs(before) / ratio), 1
    errors /= ratio ** (order if errors.max() < _SETTLED else 1) - 1
    grows = (change * before > 0) & (np.abs(change) > np.abs(before))
    errors = _SAFETY * np.maximum(errors, grows * _in_thin_layers(problem, fine, np.abs(change) * ratio / (ratio - 1)))
    sample, column = np.unravel_index(errors.argmax(), errors.shape)
    found = [Estimate(float(errors.max()), _names(fine)[column], float(problem.times[sample]))]
    for sample, shares in fine.fronts.items():
        words = f"a front of {system.species[int(shares.argmax())].name} that is too steep for the grid to move"
        found.append(Estimate(float(shares.max()), words, float(problem.times[sample])))
    for (name, extremes), (_, coarser) in zip(fine.extremes, coarse.extremes, strict=True):
        change = np.abs(extremes - coarser).max() / (extremes[1] + 1e-300)
        size = _SAFETY * change / (ratio ** (2 if change < _SETTLED else 1) - 1)
        found.append(
            Estimate(float(size), f"the range of {name} that a condition sees", float(problem.times[reached - 1]))
        )
    return max([*found, _within_cells(problem, fine), *_of_regions(problem, fine)], key=lambda one: one.size)


def _of_regions(problem: Problem, fine: Solution) -> Iterator[Estimate]:
    """Yield the error in the size of each region. Where a small one meets a wall, three grids may agree on it."""
    system, unknowns = problem.grids.system, fine.unknowns
    peaks = np.max(fine.counts, axis=0)[: system.populations].reshape(-1, len(system.species)).sum(axis=0)
    for name in {one.place.on: one.name for one, peak in zip(system.species, peaks, strict=True) if peak}.values():
        for region in system.counted_regions:
            if (right := system.room(f"{name}@{region}")) > _NO_ROOM * system.room(name):
                error = abs(float(unknowns.counter([(name, region)])[[-1]].sum()) / right - 1)
                words = f"the part of {name} that lies in the region '{region}'"
                yield Estimate(min(error, 1.0), words, float(problem.times[0]))


def _within_cells(problem: Problem, fine: Solution) -> Estimate:
    """Return the error from the events that the grid misses within its cells.

    It is no more than their share of a species' count, and no more than their share of its changes.
    """
    system, (molecules, of_changes) = problem.grids.system, np.swapaxes(fine.missed, 0, 1)
    counts = np.array(fine.counts)[:, : system.populations].reshape(len(molecules), -1, len(system.species)).sum(axis=1)
    shares = np.minimum(molecules / np.maximum(counts, np.maximum(_OF_PEAK * counts.max(axis=0), 1)), of_changes)
    sample, species = np.unravel_index(shares.argmax(), shares.shape)
    words = f"the count of {system.species[species].name}, through a reaction whose rate varies within one cell"
    return Estimate(min(_SAFETY * float(shares.max()), 1.0), words, float(problem.times[sample]))


def _in_thin_layers(problem: Problem, fine: Solution, moved: Floats) -> Floats:
    """Return the errors that remain where diffusion has not yet crossed a cell.

    The molecules that pass a jump in concentration are then those of a layer 2 sqrt(D t / π) deep, whereas cells of the
    side h pass those of 2 D t / h. That grows with each finer grid. `moved` is the share that the finest has passed.
    A reaction at the rate k keeps the depth at sqrt(D / k), which is as if t were 4 / (π k).
    """
    system, times = problem.grids.system, problem.times[: len(moved)]
    starts = np.array([problem.moment.time, *(time for time, _ in fine.happened)])
    ages = times - starts[np.searchsorted(starts, times, "right") - 1]
    depths = np.sqrt(np.outer(ages, [one.diffusion for one in system.species])) / fine.spacing
    reacting = depths / np.sqrt(
        np.maximum(np.outer(ages, np.max([0 * depths[0], *fine.losses], axis=0)) * math.pi / 4, 1)
    )
    # A layer on all six sides of a cell bounds the error.
    factors, bounds = np.minimum(1 / (math.sqrt(math.pi) * reacting + 1e-300) - 1, _MOST_MISSED), 6 * depths
    species = np.arange(len(system.species))
    columns = [np.resize(species, fine.shares.size), np.full(len(system.timeline.variables), -1)]
    own = np.concatenate([*columns, np.repeat(species, fine.waves[0].shape[1])])
    return np.asarray(np.minimum(moved * factors[:, own], bounds[:, own]) * (own >= 0))


def _values(solution: Solution, reached: int) -> Floats:
    tables = solution.counts, solution.variables, solution.waves
    return np.hstack([np.reshape(table[:reached], (reached, -1)) for table in tables])


def _scales(solution: Solution, reached: int) -> Floats:
    """Return what the error of each of the `_values` is a share of."""
    system = solution.unknowns.system
    counts, variables = np.array(solution.counts[:reached]), np.abs(solution.variables[:reached])
    totals = counts[:, : system.populations].reshape(reached, -1, len(system.species)).sum(axis=1)
    least = np.minimum(_OF_MEAN * solution.shares * np.resize(totals.max(axis=0), solution.shares.size), 1.0)
    sizes = np.hstack([counts, variables, np.repeat(totals, solution.waves[0].shape[1], axis=1)])
    sizes = np.maximum(sizes, _OF_PEAK * sizes.max(axis=0))
    sizes[:, : least.size] = np.maximum(sizes[:, : least.size], least)
    return np.asarray(sizes.clip(1e-6))


def _names(solution: Solution) -> list[str]:
    system = solution.unknowns.system
    places = [*map(system.space.where, range(len(system.space.compartments)))]
    places += [f" in {name}" for name in system.counted_regions]
    counts = [f"the count of {name}{place}" for place in places for name in system.index]
    waves = [f"the profile of {name}" for name in system.index for _ in range(solution.waves[0].shape[1])]
    return [*counts, *system.timeline.names, *waves]
