"""How much the spatial fluctuations in a uniform space move each rate, by the linear noise approximation.

A mode with the wave number q has the covariance G beyond Poisson's, where A G + G A' + S = 0 and A = J - q² D. The
leading term, S / (q² (D_i + D_j)), is the depletion or the excess around each molecule, which a stated rate constant
already includes. The rest moves a rate f by half the sum of f_ij G_ij over the modes. To treat a population as well
mixed leaves that out.
"""

import math
from collections.abc import Collection
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from brownzyme._planning.diffusion.returns import EquivalentBox
from brownzyme._planning.forecast.forecast import Forecast
from brownzyme._planning.forecast.processes import Process

_NUDGE, _FEWEST = 0.02, 1e-3  # of a count, for its derivatives; and the least count at which they are taken
_MOST_POPULATIONS, _ROWS, _WORK = 250, 16, 2e6  # the rows are fewer where they would pass this many populations cubed
_SHELL, _MOST_SHELLS = 4.0, 7  # the ratio of q² from one shell of modes to the next


def _shells(box: EquivalentBox, largest: float) -> tuple[float, NDArray, NDArray]:
    """Return the least q², the q² in the middle of each shell of modes up to `largest`, and the modes in each.

    The modes under q² number about V x (the density of returning at D t = 1 / q²) / Gamma(1 + d / 2), by Karamata's
    theorem. The last shell also stands for all beyond it, whose terms fall as 1 / q^4.
    """
    least = min((math.pi * (2 - walled) / side) ** 2 for side, walled in zip(box.sides, box.walled, strict=True))
    span, half = max(largest / least, _SHELL**2), len(box.sides) / 2
    count = min(math.ceil(math.log(span, _SHELL)), _MOST_SHELLS)
    edges = least * np.geomspace(1, span, count + 1)
    modes = np.diff(box.measure * box.excess(1 / edges[1:]) / math.gamma(1 + half), prepend=0.0)
    modes[-1] /= 1 - (edges[1] / edges[0]) ** (half - 2)
    return least, np.sqrt(edges[1:] * edges[:-1]), modes


def _telling_rows(spans: NDArray, rates: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """Return rows of the forecast, spread half by time and half by each process's events, and the seconds of each."""
    events = np.vstack([rates, np.ones(rates.shape)]) * spans
    weights = (events / events.sum(axis=1, keepdims=True).clip(1e-300)).sum(axis=0)
    marks = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count * weights.sum())
    rows, hits = np.unique(marks, return_counts=True)
    return rows, spans[rows] / weights[rows] * weights.sum() * hits / count


def _derivatives(process: Process, forecast: Forecast, rows: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Return at each row the rate, and its first and second derivatives by the counts that it reads."""
    populations = list(process.populations.values())
    size = len(process.populations)
    counts = forecast.amounts[rows][:, populations].clip(_FEWEST)
    unit = np.eye(size)
    pairs = [*combinations(range(size), 2)]
    stencil = np.vstack([np.zeros(size), unit, -unit, *(unit[i] + unit[j] for i, j in pairs)])
    points = counts * (1 + _NUDGE * stencil[:, None]) / process.system.measures[populations]
    values = process.visited(forecast, rows) | dict(zip(process.populations, np.moveaxis(points, 2, 0), strict=True))
    found = np.broadcast_to(process.rates(values), points.shape[:2])
    rate = found[0]
    up, down, both = np.split(found[1:], [size, 2 * size])
    steps = _NUDGE * counts
    second = (up + down - 2 * rate).T[:, :, None] * unit
    for (i, j), value in zip(pairs, both, strict=True):
        second[:, i, j] = second[:, j, i] = value - up[i] - up[j] + rate
    return rate, (up - down).T / (2 * steps), second / (steps[:, :, None] * steps[:, None])


def _beyond_leading_term(slopes: NDArray, source: NDArray, damping: NDArray) -> NDArray:
    """Return G without its leading term, for one mode that each population's diffusion damps at these rates."""
    from scipy.linalg import solve_continuous_lyapunov

    both = damping[:, None] + damping
    leading = np.divide(source, both, out=np.zeros_like(source), where=both > 0)
    pushed = slopes @ leading
    return np.asarray(solve_continuous_lyapunov(slopes - np.diag(damping), -pushed - pushed.T - source * (both == 0)))


def missed_shares(
    processes: list[Process],
    rates: NDArray,
    forecast: Forecast,
    spans: NDArray,
    box: EquivalentBox,
    well_mixed: Collection[int],
) -> NDArray:
    """Return the relative error of each process's events in those spans, if the given populations are well mixed.

    It is infinite if a pattern could grow.
    """
    populations = sorted({population for process in processes for population in process.populations.values()})
    size, unknown = len(populations), np.full(len(processes), math.inf)
    if size > _MOST_POPULATIONS:
        return unknown
    rows, seconds = _telling_rows(spans, rates, int(np.clip(_WORK / size**3, _ROWS // 4, _ROWS)))
    slopes = np.zeros((rows.size, size, size))
    sources = np.zeros((rows.size, size, size))
    bends, usual = [], []
    for process in processes:
        rate, first, second = _derivatives(process, forecast, rows)
        change = np.array([*map(process.change.get, populations, [0] * size)])
        read = np.searchsorted(populations, [*process.populations.values()])
        changed = np.flatnonzero(change)
        slopes[:, changed[:, None], read] += change[changed, None] * first[:, None]
        jumps = np.outer(change[changed], change[changed]) - np.diag(change[changed])
        sources[:, changed[:, None], changed] += rate[:, None, None] * jumps
        bends.append((read, second))
        usual.append(seconds @ rate)
    pushed = slopes * forecast.amounts[rows][:, None, populations].clip(_FEWEST)
    sources += pushed + pushed.transpose(0, 2, 1)
    if not np.isfinite(sources).all():
        return unknown
    diffusions = processes[0].system.diffusions[populations]
    free = ~np.isin(populations, [*well_mixed])
    missed, left = np.zeros_like(slopes), np.ix_(free, free)
    for row, (slope, source) in enumerate(zip(slopes, sources, strict=True)):
        least, squares, modes = _shells(box, _SHELL * np.abs(np.diag(slope)).max() / diffusions[~free].min())
        growth = np.linalg.eigvals(slope - least * np.diag(diffusions)).real.max()
        if growth * seconds[row] > 1:
            return unknown
        slope = slope - np.eye(size) * (1 / forecast.duration + 2 * max(growth, 0.0))
        for square, count in zip(squares, modes, strict=True):
            missed[row] += count * _beyond_leading_term(slope, source, square * diffusions)
            if free.any():
                missed[row][left] -= count * _beyond_leading_term(slope[left], source[left], square * diffusions[free])
    moved = [np.abs((second * missed[:, read[:, None], read]).sum(axis=(1, 2))) @ seconds / 2 for read, second in bends]
    return np.nan_to_num(np.divide(moved, np.maximum(usual, 1e-300)), nan=math.inf, posinf=math.inf)
