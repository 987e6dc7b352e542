"""The reactions in the finite volumes and at the sites of the surfaces, and their Jacobian."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from brownzyme._engines.pde.unknowns import Unknowns
from brownzyme._model.expressions import tree as ex
from brownzyme._model.geometry.shapes import Floats, Integers
from brownzyme._model.laws import continuous_law
from brownzyme._model.system import Reaction

_NUDGE = 1e-7  # of a concentration, for a derivative
_TRACE = 1e-100  # a concentration at which a law has its limit from above


@dataclass(frozen=True)
class Term:
    """One reaction in all the places where it happens."""

    reaction: Reaction
    law: ex.Expression
    cells: Integers
    """The finite volume of each place."""
    reads: Mapping[str, Integers | slice]
    """The unknowns of each species that it reads or consumes."""
    faded: tuple[str, ...]
    """The reactants with which the law does not vanish. It is faded out as they run out."""

    @property
    def size(self) -> int:
        return self.cells.size

    def rates(self, values: Mapping[str, Floats], factors: Mapping[str, float], scarce: Mapping[str, float]) -> Floats:
        """Return the law's values. If the solver has taken a reactant below 0, the reaction runs backwards.

        `scarce` has for each species the concentration below which it counts as running out.
        """
        known, signs = dict(values), np.ones(())
        for name, own in values.items():
            if own.min() < 0:
                is_consumed = name in self.reaction.lost
                known[name] = np.abs(own) if is_consumed else own.clip(0)
                signs = np.where(own < 0, -1.0, signs) if is_consumed else signs
        found = signs * ex.evaluate(self.law, {**known, **factors})
        for name in self.faded:
            found = found * np.tanh(known[name] / scarce[name])
        return np.broadcast_to(
            found, np.broadcast_shapes(np.shape(found), *map(np.shape, values.values())) or self.size
        )


class Chemistry:
    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns, self.system = unknowns, unknowns.system
        self.terms: list[Term] = []
        columns = [sparse.csr_array((unknowns.count, 0))]
        for reaction in self.system.reactions:
            if reaction.full_law != ex.ZERO:
                columns.append(self._add(reaction))
        self.changes = sparse.hstack(columns, format="csr")
        """The rate of change of each concentration, for a value of 1 of each law in each of its places."""

    def _add(self, reaction: Reaction) -> sparse.csr_array:
        unknowns, index = self.unknowns, self.system.index
        law = continuous_law(reaction.full_law, self.system.space.volume)
        read = [name for name in dict.fromkeys([*ex.names(law), *reaction.lost]) if name in index]
        free = any(self.system.species[index[name]].place.on is None for name in (*read, *reaction.made))
        weights, cells, nodes = self._places(reaction, free, reaction.place.on in map(self.system.surface_read, read))
        source, target = (reaction.sides.source, reaction.sides.target) if reaction.sides else (0, 0)

        def at(name: str, compartment: int) -> Integers:
            is_free = self.system.species[index[name]].place.on is None
            return unknowns.at(name, nodes[compartment] if is_free and reaction.sides else cells)

        reads = {
            name: at(name, target if reaction.sides and name in reaction.sides.beyond else source) for name in read
        }
        faded = tuple(name for name in reaction.lost if not _vanishes(law, name))
        self.terms.append(Term(reaction, law, cells, {name: _as_slice(own) for name, own in reads.items()}, faded))
        changed = [(reads[name], -copies) for name, copies in reaction.lost.items()]
        changed += [(at(name, target), copies) for name, copies in reaction.made.items()]
        rows = np.concatenate([cells[:0], *(own for own, _ in changed)])
        entries = np.outer([copies for _, copies in changed], weights).ravel() / unknowns.sizes[rows]
        places = np.tile(np.arange(weights.size), len(changed))
        return sparse.csr_array((entries, (rows, places)), shape=(unknowns.count, weights.size))

    def _places(
        self, reaction: Reaction, meets_volume: bool, reads_own_place: bool
    ) -> tuple[Floats, Integers, dict[int, Integers]]:
        """Return the size of each place of a reaction, its finite volume, and those beside it by compartment."""
        cells, space, place = self.unknowns.cells, self.system.space, reaction.place
        shares, nodes = cells.spread(place), {}
        own = np.flatnonzero(shares)
        weights = shares[own]
        if reaction.sides and meets_volume:
            sites = cells.sites[space.surface(place.on or "").shape]
            rows = np.flatnonzero(shares[sites.cells])
            sides, wanted = cells.table.sides[sites.cells[rows]], {reaction.sides.source, reaction.sides.target}
            rows = rows[np.all([(sides == one).any(axis=1) for one in wanted], axis=0)]
            own = sites.cells[rows]
            weights = shares[own] * sites.areas[rows] / cells.table.sizes[own]
            # An open mesh has one compartment on both sides, and reacts on its outer side.
            nodes = {one: sites.nodes[rows, 1 * (cells.table.sides[own, 1] == one)] for one in wanted}
        if place.spots:
            return weights / weights.sum(), own, nodes
        # The finite volumes have the place's size only nearly. Molecules that live in them must see their own size.
        size = cells.table.sizes @ (shares > 0) if reads_own_place else sum(space.volumes(place))
        return weights / weights.sum() * size, own, nodes

    def rates(self, y: Floats, factors: Mapping[str, float], scarce: Mapping[str, float]) -> Floats:
        """Return the value of each law in each of its places."""
        found = (term.rates({name: y[own] for name, own in term.reads.items()}, factors, scarce) for term in self.terms)
        return np.concatenate([y[:0], *found])

    def demands(self, y: Floats, factors: Mapping[str, float]) -> Floats:
        """Return the molecules of each species that the faded laws would take in a second, if none ran out."""
        rates = [y[:0]]
        for term in self.terms:
            values = {name: y[own].clip(_TRACE) for name, own in term.reads.items()} if term.faded else {}
            rates.append(replace(term, faded=()).rates(values, factors, {}) if values else np.zeros(term.size))
        return np.abs(self.unknowns.by_species @ (self.changes @ np.concatenate(rates)))

    def changes_by(self, is_chosen: Callable[[Term], bool]) -> sparse.csr_array:
        """Return the `changes` that some of the terms make."""
        chosen = np.repeat([float(is_chosen(term)) for term in self.terms], [term.size for term in self.terms])
        return sparse.csr_array(self.changes * chosen)

    def culprit(self, rates: Floats) -> str:
        """Return the name of the first reaction whose rate is not finite."""
        ends = np.cumsum([term.size for term in self.terms])
        return self.terms[np.searchsorted(ends, np.argmin(np.isfinite(rates)), "right")].reaction.name

    def slopes(self, y: Floats, factors: Mapping[str, float], scarce: Mapping[str, float]) -> sparse.csr_array:
        """Return the derivatives of the `rates`. Times the `changes`, they conserve whatever the reactions do."""
        numbers, first = np.arange(self.unknowns.count), 0
        rows, columns, slopes = [numbers[:0]], [numbers[:0]], [y[:0]]
        for term in self.terms:
            values = {name: y[own] for name, own in term.reads.items()}
            rates = term.rates(values, factors, scarce)
            for name, own in values.items():
                nudges = np.copysign(_NUDGE * (np.abs(own) + scarce[name]), own)
                slopes.append((term.rates(values | {name: own + nudges}, factors, scarce) - rates) / nudges)
                rows.append(first + np.arange(term.size))
                columns.append(numbers[term.reads[name]])
            first += term.size
        entries = np.nan_to_num(np.concatenate(slopes), nan=0.0, posinf=0.0, neginf=0.0)
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((entries, places), shape=(first, numbers.size))


def _as_slice(rows: Integers) -> Integers | slice:
    return slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows


def _vanishes(law: ex.Expression, reactant: str) -> bool:
    """Return whether a law tends to 0 with one of its reactants, at any of many values of the rest."""
    random = np.random.default_rng(0)
    values = {name: 10 ** random.uniform(-3, 7, 200) for name in ex.names(law)}
    with np.errstate(invalid="ignore"):
        usual, without = (np.abs(ex.evaluate(law, values | own)) for own in ({}, {reactant: np.full(200, _TRACE)}))
        return not np.any(without > 1e-12 * usual)
