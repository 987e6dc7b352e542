"""Looks in one solution for what is too small for its grid. The coarser grids miss that too, and so agree with it."""

import numpy as np
from scipy import sparse

from brownzyme._engines.pde.course import FieldCourse
from brownzyme._engines.pde.cutting.links import NO_AXIS
from brownzyme._model.expressions import tree as ex
from brownzyme._model.geometry.shapes import Floats, Integers
from brownzyme._model.system import System

_JUMP = 0.3  # of a species' highest concentration, between two neighbours
_UNRESOLVED = 2.0  # the square of a cell's side over that of the front's width


def has_thresholds(system: System) -> bool:
    """Return whether any law compares or rounds a concentration."""
    calls = (node for one in system.reactions for node in ex.walk(one.law) if isinstance(node, ex.Call))
    jumps = (node for node in calls if node.operator in (*ex.COMPARISONS, "floor", "ceil"))
    return any(not system.index.keys().isdisjoint(ex.names(node)) for node in jumps)


def loss_rates(course: FieldCourse, values: Floats, time: float) -> Floats:
    """Return the mean rate, in 1/s, at which the reactions take one more molecule of each species."""
    totals = course.unknowns.by_species
    return np.asarray(totals @ (-course.reaction_slopes(time, values).diagonal() * values) / (totals @ values + 1e-300))


def held_back(course: FieldCourse, values: Floats, time: float, seconds: float) -> Floats:
    """Return for each species the share of its count that a front could have changed within some seconds.

    A wave that amplifies itself at the rate g has the width sqrt(D / g). On a far wider grid it stands still.
    """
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
