"""Finds a front that is too steep for its grid.

A wave that amplifies itself has the width sqrt(D / g), where g is its rate of growth. On a grid that is far wider than
that, it stands still. It does so on the coarser grids too, so their agreement says nothing of its error.
"""

import numpy as np
from scipy import sparse

from brownzyme._engines.pde.course import FieldCourse
from brownzyme._engines.pde.cutting.links import NO_AXIS
from brownzyme._model.geometry.shapes import Floats, Integers

_JUMP = 0.3  # of a species' highest concentration, between two neighbours
_UNRESOLVED = 2.0  # the square of a cell's side over that of the front's width


def held_back(course: FieldCourse, values: Floats, time: float, seconds: float) -> Floats:
    """Return for each species the share of its count that such a front could have changed within some seconds."""
    unknowns, system = course.unknowns, course.system
    cells, found = unknowns.cells, np.zeros(len(system.species))
    for index, species in enumerate(system.species):
        if not (species.diffusion and course.chemistry.terms):
            continue
        domain, own = cells.domain(species.place.on), values[unknowns.span(species.name)]
        rows = np.flatnonzero(domain[cells.links.first] & domain[cells.links.second] & (cells.links.axes != NO_AXIS))
        ends = np.array([cells.links.first[rows], cells.links.second[rows]])
        jumps = np.abs(np.subtract(*values[unknowns.at(species.name, ends)]))
        jumps *= jumps > _JUMP * own.max()
        if not jumps.any():
            continue
        sides = cells.grid.sides(cells.table.grid_cells[ends[0]])[np.arange(rows.size), cells.links.axes[rows]]
        exposed = jumps * cells.links.conductances[rows] * sides  # molecules for each µm that the front moves
        chief = int(exposed.argmax())
        growth = _growth_between(course, values, time, species.place.on, ends[:, chief])
        if growth * sides[chief] ** 2 > _UNRESOLVED * species.diffusion:
            total = own @ unknowns.sizes[unknowns.span(species.name)]
            found[index] = min(exposed.sum() * np.sqrt(species.diffusion * growth) * seconds / total, 1.0)
    return found


def _growth_between(course: FieldCourse, values: Floats, time: float, on: str | None, ends: Integers) -> float:
    """Return the fastest rate, in 1/s, at which the reactions amplify a change in a mixture of two finite volumes."""
    rows = np.array([course.unknowns.at(one.name, ends) for one in course.system.species if one.place.on == on])
    mixed = values.copy()
    mixed[rows] = values[rows] @ np.array([[2, 1], [1, 2]]) / 3
    slopes = sparse.csr_array(course.reaction_slopes(time, mixed))
    return max(float(np.linalg.eigvals(slopes[own][:, own].toarray()).real.max()) for own in rows.T)
