"""States that a replicate can start from: scattered molecules, or the end of an earlier result."""

import hashlib
import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._engines.particles.state.molecules import NO_MAKER, STACKED, UNRELATED
from brownzyme._engines.particles.state.snapshot import History, Snapshot
from brownzyme._errors import ModelError, quote
from brownzyme._model.expressions.parser import normalise
from brownzyme._model.geometry.points import scatter
from brownzyme._model.geometry.shapes import in_space
from brownzyme._model.geometry.space import Place
from brownzyme._model.model import Model
from brownzyme._model.system import System
from brownzyme._planning.forecast.pattern import Pattern
from brownzyme._results.data import ResultData
from brownzyme._results.rows import TABLES, coordinates
from brownzyme._timeline.scheduler import Moment


def are_stacked(points: NDArray) -> bool:
    """Return whether the points are one, or some of them coincide. Equal sums of their coordinates show that."""
    return np.unique(points @ [1.0, math.e, math.pi]).size < max(len(points), 2)


def as_put(system: System, state: Snapshot, seconds: float) -> Snapshot:
    """Return the state as if its molecules were put there at that time. Their age counts on surfaces and at points."""
    flat = system.dimensions[state.populations] == 2
    if are_stacked(state.positions):
        return replace(state, born=np.full(flat.size, seconds), makers=np.full(flat.size, STACKED))
    return replace(state, born=np.where(flat, seconds, -np.inf), makers=np.where(flat, UNRELATED, NO_MAKER))


def sorted_snapshot(system: System, populations: NDArray, ids: NDArray, points: NDArray, key: NDArray) -> Snapshot:
    order = np.argsort(populations, kind="stable")
    counts = np.bincount(populations, minlength=system.populations)
    return Snapshot(counts, ids[order], points[order], key, 0, int(ids.max(initial=-1)) + 1)


def molecule_rows(state: Snapshot, sample: int, species: int) -> NDArray:
    rows = np.empty(state.ids.size, TABLES["molecules"])
    rows["sample"], rows["id"] = sample, state.ids
    rows["compartment"], rows["species"] = np.divmod(state.populations, species)
    rows["x"], rows["y"], rows["z"] = state.positions.T
    return rows


def past_rows(state: Snapshot) -> dict[str, NDArray]:
    """Return, by table, what a state remembers of the times before its step 0."""
    ages, columns = np.empty(state.ids.size, TABLES["ages"]), state.columns
    ages["age"], ages["maker"] = 0.0 - columns["born"], columns["makers"]
    constants = [
        (one["a"], one["b"], -until, constant)
        for one in (() if state.histories is None else state.histories)
        for until, constant in [(0.0, one["present"]), *zip(one["until"], one["constants"], strict=True)]
        if until > -np.inf
    ]
    return {"ages": ages, "constants": np.array(constants, TABLES["constants"])}


def with_past(state: Snapshot, ages: NDArray, constants: NDArray) -> Snapshot:
    """Return a state with what `past_rows` has kept of it."""
    pairs = list(dict.fromkeys(constants[["a", "b"]].tolist()))
    histories = np.zeros(len(pairs), History.dtype)
    histories["until"], histories["known"] = -np.inf, True
    for history, (a, b) in zip(histories, pairs, strict=True):
        present, *earlier = constants[(constants["a"] == a) & (constants["b"] == b)]
        history["a"], history["b"], history["present"] = a, b, present["constant"]
        for change, row in enumerate(earlier):
            history["until"][change], history["constants"][change] = -row["age"], row["constant"]
    # A maker that is gone must not lend its identity to a new molecule.
    last_maker = int(ages["maker"].max(initial=-1, where=ages["maker"] < UNRELATED))
    next_id = max(state.next_id, last_maker + 1)
    return replace(state, born=0.0 - ages["age"], makers=ages["maker"], histories=histories, next_id=next_id)


def by_population(system: System, counts: NDArray) -> NDArray:
    """Return a result's counts, whose last axes are the region and the species, as the amounts of each population."""
    space, places = system.space, [None, *system.space.regions]

    def within(region: str | None) -> NDArray:
        return counts[..., places.index(region), : len(system.species)]

    if len(space.compartments) == 1:
        return within(None)
    own = np.stack(
        [
            within(one.name) - sum(within(name) for name, outer in space.nesting.items() if outer == one.name)
            for one in space.compartments
        ],
        axis=-2,
    )
    for index, species in enumerate(system.species):
        if species.place.on is not None:
            own[..., index] = 0
            own[..., space.surface(species.place.on).inside, index] = within(None)[..., index]
    return own.reshape(*own.shape[:-2], -1)


@dataclass(frozen=True)
class Start:
    """The end of each replicate of an earlier result."""

    time: float
    amounts: NDArray
    """The counts by replicate and population."""
    molecules: list[NDArray] | None
    nonuniform: bool
    """Whether anything before may have left the molecules non-uniform."""
    model: Model
    variables: NDArray
    """The variables of each replicate."""
    swept: Collection[str] = ()
    """Variables among these take the sweep's values, and not their last ones."""
    pasts: list[tuple[NDArray, NDArray]] | None = None
    """For each replicate, the rows of the tables `ages` and `constants`. Files up to format version 5 have none."""
    fields: list[tuple[NDArray, NDArray]] | None = None
    """For each different replicate of `pde`, the rows of the table `cells` and its last `concentrations`."""
    grid_error: float = 0.0
    """The error that a run of `pde` has stated."""

    @classmethod
    def after(cls, result: ResultData, replicates: int) -> "Start":
        header, earlier = result._header, result.model._system
        if header.request.sweep:
            raise ModelError("start: the saved result is a sweep; go on from a result with one point")
        if header.request.replicates not in (1, replicates):
            raise ModelError(f"start: the saved result has {header.request.replicates} replicates; ask for as many")
        last = result._record.counts[:, -1]
        ends = by_population(earlier, last)
        variables = last[:, 0, len(header.counted) :]
        if np.isnan(ends).any() or np.isnan(last[:, 0, 0]).any():
            raise ModelError("start: the saved result did not reach its end; resume it first")
        kept = header.keeps_last or (header.request.positions and not result._has_fields)
        solved = [run for run in range(len(ends)) if result._rows("cells", run).size]
        fields = [(result._all("cells", run), result._concentrations(run, header.samples - 1)) for run in solved]
        molecules = [result._frame(run, header.samples - 1) for run in range(len(ends))] if kept else None
        nonuniform = earlier.may_be_nonuniform or bool(header.request.start)
        # A stopped run that goes on from here is known by this time, so it is never rounded to a decimal.
        end = header.start_time + header.duration * (header.samples - 1) / (header.samples - 1)
        end = float(header.times[-1]) if earlier.has_stops else end
        pasts = [(result._all("ages", run), result._all("constants", run)) for run in range(len(molecules or []))]
        whole = molecules and all(ages.size == rows.size for (ages, _), rows in zip(pasts, molecules, strict=True))
        error = max((one.size for one in result.findings if one.cause == "grid"), default=0.0)
        found = cls(end, ends.clip(0), molecules, nonuniform, result.model, variables)
        return replace(found, pasts=pasts if whole else None, fields=fields or None, grid_error=error)

    def check_fits(self, model: Model, changed: Collection[str]) -> None:
        """Refuse a model that cannot start from this state. `changed` are the names that have been given new values."""
        if self.model.species != model.species or not same_geometry(self.model._system, model._system):
            raise ModelError("start: the saved result has other species, or another space or membranes")
        check_no_start(model, changed, "the saved result has the molecules to start from")
        model._check_continues(self.model)
        for action in (action for action in self.model._system.timeline.actions if action.delay is not None):
            raise ModelError(f"start: {action.name} has a delay, and a result does not keep what was still to happen")

    def moment(self, system: System, replicate: int | None) -> Moment:
        """Return the state of the timeline in one replicate, or with the variables' means if that is None."""
        earlier, rows = self.model._system, self.variables
        values = rows.mean(axis=0) if replicate is None else rows[replicate % len(rows)]
        last = zip(earlier.timeline.names, values.tolist(), strict=True)
        return Moment.after(earlier, system, self.time, {name: x for name, x in last if name not in self.swept})

    @property
    def digest(self) -> str:
        parts = [np.float64(self.time), self.amounts, self.variables, *(self.molecules or [])]
        parts += [rows for past in (*(self.pasts or []), *(self.fields or [])) for rows in past]
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()

    def of(self, replicate: int) -> NDArray:
        return self.amounts[replicate % len(self.amounts)]

    @property
    def varies(self) -> tuple[bool, ...]:
        """Return whether the concentrations may vary along each axis."""
        if self.fields:
            shape = self.model._system.space.shape
            sides = in_space(shape.high - shape.low)
            return tuple(
                bool(self.fields[0][0][f"side_{x}"].min() < 0.9 * n) for x, n in zip("xyz", sides, strict=True)
            )
        return (bool(self.molecules and self.nonuniform),) * 3

    def pattern(self, system: System) -> Pattern:
        if not (self.molecules and self.nonuniform):
            return Pattern.spread_evenly(system)
        rows = max(self.molecules, key=len)
        populations = rows["compartment"].astype(np.int64) * len(system.species) + rows["species"]
        return Pattern.of_molecules(system, populations, coordinates(rows))

    def snapshot(self, system: System, replicate: int, key: NDArray) -> Snapshot:
        species = len(system.species)
        if self.molecules:
            rows = self.molecules[replicate % len(self.molecules)]
            populations = rows["compartment"].astype(np.int64) * species + rows["species"]
            state = sorted_snapshot(system, populations, rows["id"], coordinates(rows), key[:2])
            return with_past(state, *self.pasts[replicate % len(self.pasts)]) if self.pasts else state
        counts = np.floor(self.of(replicate) + 0.5).astype(np.int64)
        random = np.random.default_rng(key)
        places = [Place(on=one.place.on) for one in system.species_of_populations]
        points = [
            scatter(system.space, n, random, places[population], population // species)
            for population, n in enumerate(counts)
        ]
        state = Snapshot(counts, np.arange(counts.sum()), np.concatenate(points), key[:2], 0, int(counts.sum()))
        return as_put(system, state, 0.0)


def check_no_start(model: Model, changed: Collection[str], reason: str) -> None:
    for name in (name for name in changed if normalise(name) in model.species):
        raise ModelError(f"{quote(name)} is a species, whose starting amount no longer counts; {reason}")


def same_geometry(first: System, second: System) -> bool:
    """Return whether the compartments are the same, and each species that both have lives on the same surface."""
    spaces = first.space, second.space
    shapes = [[space.bounds_of(index) for index in range(len(space.compartments))] for space in spaces]
    shared = first.index.keys() & second.index.keys()
    return shapes[0] == shapes[1] and all(first.surface_read(name) == second.surface_read(name) for name in shared)
