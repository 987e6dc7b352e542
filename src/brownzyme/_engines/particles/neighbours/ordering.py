"""Keeps a numerous population stored roughly in order of position, so that the pair search stays within the cache."""

import numpy as np

from brownzyme._compiled.exports import exported
from brownzyme._compiled.structs import Int32s, Ints, Struct
from brownzyme._engines.particles.state.grid import Grid, cell_of, divide
from brownzyme._engines.particles.state.molecules import position
from brownzyme._engines.particles.state.particles import Particles, step_length

NUMEROUS = 20_000
"""Fewer molecules stay in the cache in any order."""
_IN_CELL = 512
_FEWEST_STEPS = 16  # between two sorts, since one costs about as much as five steps


class SortWorkspace(Struct):
    """Working space for a counting sort."""

    grid: Grid
    ends: Int32s
    """Where each cell ends in the new order."""
    ranks: Int32s
    """Each molecule's cell, and then its place in the new order."""
    column: Ints
    """One property of all the molecules, in the new order."""


@exported
def keep_order(particles: Particles, workspace: SortWorkspace, population: int) -> None:
    """Sort a population by coarse cells, whenever its molecules have had the time to spread over half of one."""
    molecules, frame, grid = particles.molecules, particles.space.frame, workspace.grid
    first, n = molecules.stores[population].start, molecules.stores[population].count
    length = step_length(particles, population)
    sides, rms = frame.sides, particles.populations[population].rms_step * np.sqrt(length)
    # The number of cells is a power of two, so that the period does not change with every count.
    cells = 2.0 ** np.floor(np.log2(n / _IN_CELL))
    steps_to_cross = (sides[0] * sides[1] * sides[2] / cells) ** (2 / 3) / (4 * rms * rms + 1e-300)
    if steps_to_cross < 1 or (particles.clock.step // length - 1) % int(min(max(steps_to_cross, _FEWEST_STEPS), 1e4)):
        return
    particles.cells.listings[population].is_linked = False
    divide(sides, cells, 0.0, n, grid)
    ends = workspace.ends[: grid.cells[0] * grid.cells[1] * grid.cells[2]]
    ranks = workspace.ranks
    in_order = workspace.column
    ends[:] = 0
    for i in range(n):
        ranks[i] = cell_of(frame, grid, position(molecules, first + i))
        ends[ranks[i]] += 1
    for cell in range(1, ends.size):
        ends[cell] += ends[cell - 1]
    for i in range(n):
        ends[ranks[i]] -= 1
        ranks[i] = ends[ranks[i]]
    x, y, z = molecules.x.view(np.int64), molecules.y.view(np.int64), molecules.z.view(np.int64)
    born, updated = molecules.born.view(np.int64), molecules.updated.view(np.int64)
    for column in (x, y, z, molecules.ids, born, molecules.makers, updated):
        values = column[first : first + n]
        for i in range(n):
            in_order[np.uint64(ranks[i])] = values[i]
        for i in range(n):
            values[i] = in_order[i]
    particles.signals.nanoseconds += 20 * n
