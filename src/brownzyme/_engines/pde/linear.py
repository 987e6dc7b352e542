"""Solves the linear systems of the implicit time steps, at a cost that is proportional to the number of unknowns.

A small system is factorised by SuperLU. A large one is solved by GMRES, with multigrid as its preconditioner. The
coarser levels join neighbouring finite volumes, and keep the species apart. Fast reactions couple the species within a
finite volume, so each level first solves for those together, and then sweeps by the method of Gauss and Seidel.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from brownzyme._engines.pde.cutting.links import distinct, sums
from brownzyme._engines.pde.unknowns import Unknowns
from brownzyme._model.geometry.shapes import Floats, Integers

_DIRECT, _DIRECT_CELLS = 1200, 30  # unknowns, and finite volumes, of a system that is factorised
_SLIM = 6e6
"""So is one whose unknowns times the square of its bandwidth are fewer than this, as in one dimension."""
_STALE = 2.0  # The preconditioner is kept until the diagonal has changed by this factor.
_ACCURACY, _NEGLIGIBLE, _SMALL = 3e-3, 1e-3, 1e-2
"""Shares of the time step's tolerance: the error of a solution; the size below which it is taken as 0; and the size
below which one cycle is enough."""
_RESTART, _RESTARTS = 20, 3  # of GMRES


@dataclass(frozen=True)
class _Level:
    blocks: Integers
    """For each unknown, the group with which it is solved together."""
    coarser: Integers
    """The unknown of the next level that it is a part of."""
    means: sparse.csr_array
    """The matrix that averages over those."""


def _with_small_indices(matrix: sparse.sparray) -> sparse.csr_array:
    """Return the matrix in the form that PyAMG takes."""
    own = sparse.csr_array(matrix)
    return sparse.csr_array((own.data, own.indices.astype(np.int32), own.indptr.astype(np.int32)), shape=own.shape)


def _levels(unknowns: Unknowns) -> list[_Level]:
    from pyamg.aggregation.aggregate import pairwise_aggregation

    cells, homes, species, sizes = unknowns.cells, unknowns.homes, unknowns.species, unknowns.sizes
    count, found = cells.table.sizes.size, list[_Level]()
    links, partners = cells.links.matrix(count), cells.table.partners
    blocks = cells.table.grid_cells
    if unknowns.count * (unknowns.count / max(cells.grid.shape)) ** 2 < _SLIM:
        return found
    while homes.size > _DIRECT and np.unique(homes).size > _DIRECT_CELLS:
        laplacian = _with_small_indices(sparse.diags_array(links.sum(axis=1) + 1e-300) - links)
        joined = pairwise_aggregation(laplacian, matchings=3)[0].indices.astype(np.int64)
        (coarse_species, coarse_homes), coarser = distinct(species, joined[homes])
        if coarse_homes.size > 0.7 * homes.size:  # What is left are separate parts, which are quick to factorise.
            break
        coarse_sizes = sums(coarser, sizes)
        means = sparse.csr_array((sizes / coarse_sizes[coarser], (coarser, np.arange(homes.size))))
        found.append(_Level(blocks[homes], coarser, means))
        merging = sparse.csr_array((np.ones(joined.size), (np.arange(joined.size), joined)))
        links = merging.T @ links @ merging
        links = links - sparse.diags_array(links.diagonal())
        partners = joined[partners[np.unique(joined, return_index=True)[1]]]
        homes, species, sizes, blocks = coarse_homes, coarse_species, coarse_sizes, partners
    return found


class _Multigrid:
    def __init__(self, matrix: sparse.csr_array, levels: list[_Level]) -> None:
        self.levels, self.diagonal, self.matrices, self.within = levels, matrix.diagonal(), [], []
        for level in levels:
            self.matrices.append(_with_small_indices(matrix))
            entries = matrix.tocoo()
            own = level.blocks[entries.row] == level.blocks[entries.col]
            blocks = sparse.csc_array((entries.data[own], (entries.row[own], entries.col[own])), shape=matrix.shape)
            self.within.append(splu(blocks, permc_spec="NATURAL", relax=1, panel_size=1))
            matrix = level.means @ matrix @ (level.means.T != 0)
        self.coarsest = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)

    def cycle(self, wanted: Floats, depth: int = 0) -> Floats:
        """Return an approximate solution, by a W-cycle."""
        from pyamg.amg_core import gauss_seidel

        if depth == len(self.levels):
            return np.asarray(self.coarsest.solve(wanted))
        level, matrix, found = self.levels[depth], self.matrices[depth], self.within[depth].solve(wanted)
        gauss_seidel(matrix.indptr, matrix.indices, matrix.data, found, wanted, 0, found.size, 1)
        lacking = level.means @ (wanted - matrix @ found)
        correction = self.cycle(lacking, depth + 1)
        if depth + 1 < len(self.levels):
            correction += self.cycle(lacking - self.matrices[depth + 1] @ correction, depth + 1)
        found += correction[level.coarser]
        gauss_seidel(matrix.indptr, matrix.indices, matrix.data, found, wanted, found.size - 1, -1, -1)
        return np.asarray(found)


class LinearSolver:
    """Its `prepare` and `solve` take the place of the LU decomposition in SciPy's integrator."""

    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns, self.levels = unknowns, _levels(unknowns)
        self.tolerances = np.ones(unknowns.count)
        """The error that a time step may leave in each unknown."""
        self.multigrid: _Multigrid | None = None
        self.by_species = unknowns.by_species

    def prepare(self, matrix: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        changes = np.abs(matrix.diagonal() / self.multigrid.diagonal) if self.multigrid and self.levels else np.zeros(1)
        if not 1 / _STALE < changes.min() <= changes.max() < _STALE:
            self.multigrid = _Multigrid(matrix, self.levels)
        return matrix, self.by_species @ matrix

    def solve(self, prepared: tuple[sparse.csr_array, sparse.csr_array], wanted: Floats) -> Floats:
        assert self.multigrid is not None
        (matrix, totals), cycle, units = prepared, self.multigrid.cycle, self.tolerances
        first, unit_length = cycle(wanted) / units, np.sqrt(wanted.size)
        if np.linalg.norm(first) < _NEGLIGIBLE * unit_length:
            return np.zeros(wanted.size)
        found = first
        if self.levels and np.linalg.norm(first) > _SMALL * unit_length:
            operator = LinearOperator(matrix.shape, lambda x: cycle(matrix @ (x * units)) / units, dtype=float)
            found = gmres(
                operator, first, rtol=1e-6, atol=_ACCURACY * unit_length, restart=_RESTART, maxiter=_RESTARTS
            )[0]
        return self._conserving(totals, wanted, found * units)

    def _conserving(self, totals: sparse.csr_array, wanted: Floats, found: Floats) -> Floats:
        """Return the solution, rescaled a little so that its equations hold exactly in the sum over each species."""
        species, count = self.unknowns.species, totals.shape[0]
        sizes = np.abs(found)
        rows = np.repeat(np.arange(count), np.diff(totals.indptr))
        effects = np.bincount(rows * count + species[totals.indices], totals.data * sizes[totals.indices], count**2)
        effects = effects.reshape(count, count)
        effects[np.diag_indices(count)] += effects.diagonal() == 0
        return np.asarray(found + sizes * np.linalg.solve(effects, self.by_species @ wanted - totals @ found)[species])
