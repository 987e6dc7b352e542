"""Turns a solution of `pde` into the rows of a result, and the rows of an earlier result into its start."""

import numpy as np
from numpy.typing import NDArray

from brownzyme._engines.pde.cutting.links import NO_AXIS, largest
from brownzyme._engines.pde.solving import Solution
from brownzyme._engines.pde.unknowns import Unknowns
from brownzyme._model.geometry.shapes import Floats, Integers
from brownzyme._results.fields import Field
from brownzyme._results.rows import TABLES, coordinates

_POINTS, _FEWEST = 300_000, 9  # that carry a species from one grid to another, and in each finite volume


def cell_rows(unknowns: Unknowns) -> NDArray:
    cells = unknowns.cells
    table, (first, second, conductances, axes) = cells.table, cells.links
    rows = np.zeros(table.sizes.size, TABLES["cells"])
    rows["size"], rows["compartment"] = table.sizes, table.sides[:, 0]
    # A concentration may jump where a region ends, so no slope is taken across that.
    is_smooth = (axes != NO_AXIS) & (table.members[first] == table.members[second]).all(axis=1)
    for axis, name in enumerate("xyz"):
        rows[f"side_{name}"] = cells.grid.sides(table.grid_cells)[:, axis]
        if axis < cells.space.dimension:
            rows[name], rows[f"half_{name}"] = table.centroids[:, axis], table.halves[:, axis]
        along = np.flatnonzero(is_smooth & (axes == axis))
        for column, own, other in ((f"after_{name}", first, second), (f"before_{name}", second, first)):
            rows[column] = -1
            rows[column][own[along]] = other[along[largest(own[along], conductances[along])]]
    return rows


def concentration_rows(solution: Solution) -> NDArray:
    rows = np.empty((len(solution.fields), solution.unknowns.count), TABLES["concentrations"])
    rows["species"], rows["cell"] = solution.unknowns.species, solution.unknowns.homes
    for own, (sample, values) in zip(rows, solution.fields.items(), strict=True):
        own["sample"], own["concentration"] = sample, values
    return rows.ravel()


def _holders(
    unknowns: Unknowns, name: str, points: Floats, compartments: Integers, witnesses: Floats | None
) -> Integers:
    """Return the rank, among a species' unknowns, of the one at each point."""
    cells, on = unknowns.cells, unknowns.system.surface_read(name)
    found = (
        cells.at(points, compartments.astype(np.int64), witnesses) if on is None else cells.on(on, points, witnesses)
    )
    return np.searchsorted(unknowns.cells_of(name), found)


def from_amounts(unknowns: Unknowns, amounts: Floats) -> Floats:
    """Return even concentrations, from the molecules of each population."""
    return np.asarray((amounts / unknowns.totals.sum(axis=1).clip(1e-300))[unknowns.populations])


def from_molecules(unknowns: Unknowns, rows: NDArray) -> Floats:
    found = np.zeros(unknowns.count)
    for name, index in unknowns.system.index.items():
        if (own := rows[rows["species"] == index]).size:
            np.add.at(
                found[unknowns.span(name)], _holders(unknowns, name, coordinates(own), own["compartment"], None), 1
            )
    return found / unknowns.sizes


def from_concentrations(unknowns: Unknowns, table: NDArray, rows: NDArray, amounts: Floats) -> Floats:
    """Return the concentrations of an earlier grid on this one. Each population keeps its `amounts`."""
    from scipy.spatial import KDTree

    found = np.zeros(unknowns.count)
    for name, index in unknowns.system.index.items():
        own, size = rows[rows["species"] == index], unknowns.cells_of(name).size
        field, values = Field(table, own["cell"]), own["concentration"]
        origins, points, offsets = field.points(np.full(own.size, max(_POINTS // own.size, _FEWEST) | 1))
        cells = field.cells[origins]
        # A point stays in the regions of its finite volume, even if it lies a little outside that.
        holders = _holders(unknowns, name, points, cells["compartment"], coordinates(cells))
        carried = values[origins] + (field.slopes(values)[origins] * offsets).sum(axis=1)
        weights = np.bincount(holders, cells["size"], size)
        means = np.bincount(holders, cells["size"] * carried, size) / weights.clip(1e-300)
        # One that no point has reached takes after the nearest of its compartment and its regions.
        new, homes = unknowns.cells.table, unknowns.cells_of(name)
        far = np.ptp(unknowns.cells.grid.ends, axis=0).sum()
        places = np.column_stack([new.centroids[homes], far * new.members[homes], 10 * far * new.sides[homes, 0]])
        means[weights == 0] = means[weights > 0][KDTree(places[weights > 0]).query(places[weights == 0])[1]]
        found[unknowns.span(name)] = means.clip(0)
    return np.asarray(found * (amounts / (unknowns.totals @ found).clip(1e-300))[unknowns.populations])
