"""Sums, as a solution goes on, what its samples and its grid do not show."""

import math

import numpy as np
from scipy import sparse

from brownzyme._engines.pde.chemistry import Chemistry
from brownzyme._engines.pde.interiors import Interiors, Law
from brownzyme._model.geometry.shapes import Floats

_GROWTH = 2.0  # of the steps of the shells, which may have to be far shorter than the solver's


class ThinSinks:
    """The cells that consume what diffuses into them within a depth λ = sqrt(D / k), which the grid does not resolve.

    Cells of the side h resist that flux as a layer of the depth sqrt(λ² + h² / 4) would. The error falls only slowly
    with h, so it can cancel another in the differences between the grids.
    """

    def __init__(self, chemistry: Chemistry, transport: sparse.csr_array) -> None:
        unknowns, self.transport = chemistry.unknowns, transport
        grid, homes = unknowns.cells.grid, unknowns.cells.table.grid_cells[unknowns.homes]
        self.unknowns = unknowns
        self.depths = grid.widths(homes) * (unknowns.sizes / grid.sides(homes).prod(axis=1)).clip(max=1)
        self.diffusions = np.array([one.diffusion or math.inf for one in unknowns.system.species])[unknowns.species]
        in_volume = chemistry.changes_by(lambda term: not (term.reaction.place.on or term.reaction.place.spots))
        self.consumed = sparse.csr_array((in_volume < 0).T, dtype=float)

    def shares(self, values: Floats, losses: Floats) -> Floats:
        """Return the share of its events that each law misses in each of its places."""
        inflows = (self.transport @ values).clip(0)
        rates = np.minimum(losses, inflows / values.clip(1e-100)).clip(0)
        # This is the flux times the excess depth over D, written so that it holds at k = 0.
        squares = rates * self.depths**2 / (4 * self.diffusions)
        drops = inflows * self.depths**2 / (2 * self.diffusions) * np.sqrt(squares) / (1 + np.sqrt(1 + squares))
        peaks = np.maximum.reduceat(values, self.unknowns.starts[:-1]).clip(1e-100)
        return np.asarray(self.consumed @ (drops / peaks[self.unknowns.species])).clip(max=1)


class MissedEvents:
    """The molecules of each species that the grid fails to make or take, within the `interiors` and in thin sinks."""

    def __init__(self, chemistry: Chemistry, transport: sparse.csr_array, interiors: list[Interiors]) -> None:
        unknowns, self.system, self.interiors = chemistry.unknowns, chemistry.system, interiors
        self.values, self.sinks = np.zeros(unknowns.count), ThinSinks(chemistry, transport)
        self.by_species = unknowns.by_species @ chemistry.changes
        self.total, self.recent = np.zeros((2, len(self.system.species)))
        self.turnover = np.zeros((2, len(self.system.species)))
        """The molecules that the grid has made and taken. Like those that are `recent`, they count from a sample."""
        self.worst = np.zeros(len(self.system.species))
        """The largest share of the changes between two samples that has been missed."""
        self.first_step = min((1 / (one.mixing.max() * one.shells.rates.max()) for one in interiors), default=0.0)
        self.step = self.first_step

    def restart(self, values: Floats) -> None:
        """Take note of the concentrations after an action, or at the start."""
        for interior in self.interiors:
            interior.amplitudes += interior.jump(values - self.values)
        self.values, self.step = values.copy(), self.first_step

    def advance(self, seconds: float, values: Floats, rates: Floats, losses: Floats, law: Law) -> None:
        """Go on for some seconds, at the end of which the grid has those concentrations and rates."""
        self.values, inflows = values.copy(), [one.inflow(values, rates) for one in self.interiors]
        self.turnover += seconds * np.array([self.by_species.maximum(0) @ rates, -self.by_species.minimum(0) @ rates])
        self.recent += seconds * (self.by_species @ (rates * self.sinks.shares(values, losses)))
        while seconds > 0 and self.interiors:
            step = min(self.step, seconds)
            self.step = _GROWTH * (self.step if step < seconds else max(step, self.step / _GROWTH**2))
            seconds -= step
            for interior, inflow in zip(self.interiors, inflows, strict=True):
                interior.advance(step / 2, inflow, losses)
                for term, events in interior.missed(values, law):
                    for name, copies in term.reaction.change.items():
                        self.recent[self.system.index[name]] += step * events * copies
                interior.advance(step / 2, inflow, losses)

    def at_sample(self) -> Floats:
        """Return the molecules that have been missed so far, and the largest share of a species' changes."""
        size = np.abs(self.recent)
        self.worst = np.maximum(self.worst, size / (np.maximum(size, np.abs(self.turnover).max(axis=0)) + 1e-300))
        self.total += self.recent
        self.recent[:], self.turnover[:] = 0, 0
        return np.array([np.abs(self.total), self.worst])
