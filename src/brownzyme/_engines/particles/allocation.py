"""Allocates the state of a particle engine, and makes it grow. Kernels allocate nothing themselves."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.expressions.instructions import STACK
from brownzyme._engines.images import aligned
from brownzyme._engines.particles.control.steps import ErrorControl, Gauge
from brownzyme._engines.particles.geometry import boxes
from brownzyme._engines.particles.geometry.blocks import VISITS, BlockWorkspace, Leaver, Ray
from brownzyme._engines.particles.geometry.mesh.fine_grid import FINE_CELLS
from brownzyme._engines.particles.geometry.mesh.volume_view import MOST_RAYS
from brownzyme._engines.particles.loop import EngineState
from brownzyme._engines.particles.motion.first_passage import exit_time_table
from brownzyme._engines.particles.neighbours import marks, slab_search
from brownzyme._engines.particles.neighbours.nearest import SCANNED, Demand, Neighbours
from brownzyme._engines.particles.neighbours.pair_search import Entry, Marks, PairSearch, Zoom
from brownzyme._engines.particles.reactions.births import MOST_PARTNERS
from brownzyme._engines.particles.reactions.chemistry import (
    Chemistry,
    Estimates,
    Overrun,
    Propensities,
    PropensityState,
    RangeProbe,
)
from brownzyme._engines.particles.reactions.events import EventQueue, LoggedEvent
from brownzyme._engines.particles.reactions.nearest_reactants import COMPANY
from brownzyme._engines.particles.schemes import threads
from brownzyme._engines.particles.schemes.scheme import SchemeWorkspace
from brownzyme._engines.particles.state.cells import CELLS_PER_SLOT, CellLists, Listing
from brownzyme._engines.particles.state.domains import Domain
from brownzyme._engines.particles.state.grid import Grid
from brownzyme._engines.particles.state.molecules import BLOCK, Arrival, Molecules, Store
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._engines.particles.state.random import STOCK, Random
from brownzyme._engines.particles.state.snapshot import History
from brownzyme._tables.encounters import SURFACE_PAIR
from brownzyme._tables.geometry import ALONG_MESH, Geometry, ReachedFace, Surveys, WaitingFace
from brownzyme._tables.populations import HYBRID
from brownzyme._tables.reactions import IN_GROUP, NO_NEIGHBOUR, PROBED_NEIGHBOURS, THINNING
from brownzyme._tables.tables import Tables
from brownzyme._timeline.state import TimelineState

_LOG_ROWS = 65_536
_FEWEST_CANDIDATES = 1024
_ARRIVALS = 1024


def new_state(tables: Tables, thread_count: int, logs_events: bool, timeline: TimelineState) -> EngineState:
    """Return a state for so many threads. It still needs the changes of `for_tables`, and then `with_room`."""
    populations = tables.populations.size
    particles = Particles(
        random=Random(stock=aligned(STOCK, "f4")),
        molecules=Molecules(
            stores=Store.zeros(populations),
            recounted=np.zeros(populations + 1, np.int64),
            arrivals=Arrival.zeros(_ARRIVALS),
        ),
        cells=CellLists(grids=Grid.zeros(populations), listings=Listing.zeros(populations)),
        blocks=new_blocks(thread_count, tables.geometry),
    )
    counters = aligned(threads.COUNTERS, "i8")
    counters[:] = 0
    workspace = SchemeWorkspace(
        moving=np.zeros(populations, np.int64),
        threads=threads.Threads(counters=counters),
        search=_new_pair_search(thread_count),
    )
    events = EventQueue(log=np.empty(_LOG_ROWS if logs_events else 0, LoggedEvent.dtype))
    return EngineState(
        particles=particles, chemistry=_new_chemistry(tables, timeline), events=events, workspace=workspace
    )


def new_blocks(thread_count: int, geometry: Geometry) -> BlockWorkspace:
    has_meshes = geometry.frame.has_meshes
    return BlockWorkspace(
        normals=aligned((thread_count, 3 * BLOCK + 32), "f4"),
        shares=np.ones((thread_count, BLOCK), "f4"),
        work=aligned((thread_count, boxes.WORDS), "f8"),
        variances=aligned((thread_count, 2, BLOCK), "f8"),
        moving=Molecules(
            **{name: aligned(thread_count * BLOCK, "f8") for name in "xyz"}, ids=aligned(thread_count * BLOCK, "i8")
        ),
        owners=aligned(BLOCK, "i4"),
        fine_cells=np.zeros(FINE_CELLS * geometry.meshes.cells.size, np.uint8),
        flags=aligned((thread_count, BLOCK), "u1"),
        pending=aligned((thread_count, BLOCK + 16), "i4"),
        rays=Ray.zeros((thread_count, BLOCK if has_meshes else 0)),
        visits=aligned((thread_count, 2, VISITS if has_meshes else 0), "i4"),
    )


def _new_pair_search(thread_count: int) -> PairSearch:
    return PairSearch(
        staged=aligned(4 * BLOCK, "f8"),
        staged_as=aligned(2 * BLOCK, "i4"),
        reached=aligned(5 * BLOCK, "i4"),
        straddled=aligned((2, 8 * BLOCK + 16), "i4"),
        cells=aligned((thread_count, 2 * BLOCK), "i4"),
        hits=aligned((thread_count, BLOCK + 16), "i4"),
        slab_bits=aligned((2, -(-slab_search.TABLE_WORDS // 16) * 16), "i4"),
        slab_rows=aligned(slab_search.ROW_WORDS, "i4"),
        distances=aligned(BLOCK, "f8"),
    )


def _new_chemistry(tables: Tables, timeline: TimelineState) -> Chemistry:
    rules, populations, channels = tables.rules, tables.populations.size, tables.rules.channels.size
    groups = min(channels, populations + 1 + channels // IN_GROUP)  # in any tables for these channels
    estimates = Estimates(
        overruns=Overrun.zeros(rules.factors.size),
        probes=RangeProbe.zeros(populations),
        variables=np.empty(tables.setup.species + timeline.time_factors.size),
    )
    propensities = Propensities(
        state=PropensityState.single(interval_end=np.inf, invalid_time_factor=-1, invalid_law=-1),
        by_channel=np.zeros(channels),
        sums=np.zeros(2 << max(groups - 1, 0).bit_length()),
        stale_groups=np.zeros(groups + 1, np.int64),
        is_group_stale=np.zeros(groups, bool),
        counts=np.zeros(populations, np.int64),
        concentrations=np.zeros(max(timeline.values.size, populations)),
        stale_channels=np.zeros(channels + 1, np.int64),
        is_stale=np.zeros(channels, bool),
        out_of_range=np.full(timeline.time_factors.size, np.nan),
    )
    control = ErrorControl(
        gauges=Gauge.zeros(channels), tallies=np.zeros((1, *tables.tally_shape)), concentrations=np.empty(populations)
    )
    surface_pairs = (row for row in rules.encounters.rows if row.kind == SURFACE_PAIR)
    return Chemistry(
        neighbours=Neighbours(scanned=aligned(SCANNED, "f8"), demand=Demand.zeros(populations)),
        estimates=estimates,
        propensities=propensities,
        timeline=timeline,
        control=control,
        histories=History.table([{"a": row.first, "b": row.second, "until": [-np.inf]} for row in surface_pairs]),
        stack=np.empty(STACK),
    )


def for_tables(tables: Tables) -> dict[str, Any]:
    """Return the changes that give a state these tables, and the working space whose size they set."""
    ranks = tables.rules.factors["rank"]
    rank = int(ranks.max(initial=1, where=ranks < NO_NEIGHBOUR))
    coarse = 2 * THINNING * rank + 10 * THINNING  # A coarse estimate needs more neighbours less than once in 1e5.
    listed = max(coarse, COMPANY, PROBED_NEIGHBOURS + 1, int(tables.rules.reactants["taken"].max(initial=0)))
    found = max(listed, MOST_PARTNERS)
    return {
        "batch": {"starts": tables.starts},
        "particles": {
            "setup": tables.setup,
            "populations": tables.populations,
            "space": _with_surveys(tables.geometry),
            "domains": {"exit_times": exit_time_table() if tables.setup.scheme == HYBRID else np.zeros(0)},
        },
        "chemistry": {
            "rules": tables.rules,
            "neighbours": {"squared": np.empty(found), "indices": np.empty(found, np.int64)},
            "estimates": {"volumes": np.empty(listed), "kept": np.empty(rank, np.int64), "merged": np.empty(rank)},
            "control": {"tables": tables.control},
        },
        "workspace": {"search": {"tables": tables.searches, "zooms": Zoom.zeros(tables.searches.rows.size)}},
    }


def _with_surveys(geometry: Geometry) -> Geometry:
    if not geometry.frame.has_meshes:
        return geometry
    faces = geometry.meshes.faces.size if ALONG_MESH in geometry.locations["motion"] else 0
    waiting, reached = WaitingFace.zeros(2 * faces + 2), ReachedFace.zeros(faces)
    surveys = Surveys(rays=np.zeros(MOST_RAYS), waiting=waiting, reached=reached, ranks=np.zeros(faces, np.int32))
    return geometry.replace(surveys=surveys)


def with_room(state: EngineState, wanted: NDArray) -> EngineState:
    """Return a state that holds all that the given one does, with room for at least `wanted` of each population."""
    particles, stores = state.particles, state.particles.molecules.stores
    capacities = (1.25 * wanted + 6 * np.sqrt(wanted) + 2 * particles.setup.most_added + 32).astype(np.int64) // 16 * 16
    capacities = np.maximum(capacities, stores["capacity"])
    protected = int(capacities.sum()) if particles.setup.scheme == HYBRID else 0
    grown = state.replace(
        particles=_larger_particles(particles, capacities, protected),
        candidates=_larger_candidates(state, int(capacities.sum()), protected),
        workspace=_larger_workspace(state, capacities),
    )
    stores["start"], stores["capacity"] = np.cumsum(capacities) - capacities, capacities
    return grown


def _longer(old: NDArray, size: int, used: int) -> NDArray:
    """Return an array of another size that begins with the entries in use of an old one."""
    new = np.empty(size, old.dtype)
    kept = min(used, old.size, size)
    new[:kept] = old[:kept]
    return new


def _larger_particles(particles: Particles, capacities: NDArray, protected: int) -> dict[str, Any]:
    molecules, cells, domains = particles.molecules, particles.cells, particles.domains
    stores, starts, largest = molecules.stores, np.cumsum(capacities) - capacities, int(capacities.max())

    def moved(old: NDArray, used: NDArray = stores["end"], per_slot: int = 1) -> NDArray:
        """Return a larger array, to which the entries in use of each population have moved."""
        new = aligned(per_slot * int(capacities.sum()), old.dtype)
        for before, after, size in zip(stores["start"], starts, used, strict=True) if old.size else ():
            new[per_slot * after :][:size] = old[per_slot * before :][:size]
        return new

    is_linked, has_holes = cells.listings["is_linked"], stores["count"] < stores["end"]
    return {
        "molecules": {
            name: moved(getattr(molecules, name)) for name in ("x", "y", "z", "ids", "born", "makers", "updated")
        }
        | {"next_free": moved(molecules.next_free, stores["end"] * has_holes)},
        "cells": {name: moved(getattr(cells, name), stores["end"] * is_linked) for name in ("after", "before", "cell")}
        | {"heads": moved(cells.heads, cells.grids["buckets"] * is_linked, CELLS_PER_SLOT)}
        | {"gathered": np.empty(largest + 1, np.int32)},
        "domains": {
            "by_slot": moved(domains.by_slot) if protected else Domain.zeros(0),
            "active": _longer(domains.active, protected, domains.counts.active),
            "queue": _longer(domains.queue, protected, domains.counts.queued),
        },
        "blocks": {"leavers": np.empty(largest + 1, Leaver.dtype)},
    }


def _larger_candidates(state: EngineState, slots: int, protected: int) -> dict[str, Any]:
    candidates, counts = state.candidates, state.candidates.counts
    size = 2 * (counts.listed + counts.colocated + counts.deferred) + max(protected, _FEWEST_CANDIDATES)
    births = 2 * (counts.births + state.particles.setup.most_birth_tests) + _FEWEST_CANDIDATES
    return {
        "listed": _longer(candidates.listed, size, counts.listed),
        "colocated": _longer(candidates.colocated, size, counts.colocated),
        "deferred": _longer(candidates.deferred, size * (state.particles.setup.long_step > 1), counts.deferred),
        "births": _longer(candidates.births, births, counts.births),
        "latest": np.empty(slots, np.int32),
    }


def _sizes_of_marks(state: EngineState, capacities: NDArray) -> dict[str, tuple[int, int]]:
    """Return the molecules and the words that the fresh marks must have room for, and those of the kept ones."""
    tables, sizes = state.workspace.search.tables, {"fresh": (0, 0), "kept": (0, 0)}
    by_member = capacities[tables.members["population"]].tolist()
    columns = ("encounter", "members", "markers_end", "markers_meet", "is_kept")
    for encounter, first, last, meet, is_kept in tables.rows[list(columns)].tolist():
        count = sum(by_member[first:last]) if encounter < 0 else min(by_member[first:last], default=0)
        spare = is_kept * (int(marks.SPARE_SHARE * count) + marks.SPARE_MOLECULES)
        name, words = "kept" if is_kept else "fresh", 2 * marks.BUCKETS_PER_MOLECULE * count * (1 + meet)
        sizes[name] = max(sizes[name][0], count + spare), max(sizes[name][1], words)
    return sizes


def _new_marks(molecules: int, words: int) -> Marks:
    """A molecule reaches up to eight cells."""
    return Marks(words=np.empty(words, np.int32), entries=aligned(8 * molecules + 1, Entry.dtype))


def holds_marks(state: EngineState) -> bool:
    """Return whether a state has room for the marks of its present tables."""
    sizes, search = _sizes_of_marks(state, state.particles.molecules.stores["capacity"]), state.workspace.search
    own = {name: getattr(search, name) for name in sizes}
    return all(
        8 * rows < own[name].entries.size and words <= own[name].words.size for name, (rows, words) in sizes.items()
    )


def _larger_workspace(state: EngineState, capacities: NDArray) -> dict[str, Any]:
    largest = int(capacities.max())
    chunks, sizes = largest // threads.CHUNK + 1, _sizes_of_marks(state, capacities)
    return {
        "threads": {"taken": np.zeros(chunks, np.int64), "listed": np.empty(chunks, np.int64)},
        "search": {
            **{name: _new_marks(*size) for name, size in sizes.items()},
            "close": np.empty(largest + 1, np.int32),
        },
        "sorting": {
            "ends": np.empty(largest, np.int32),
            "ranks": aligned(largest, "i4"),
            "column": aligned(largest, "i8"),
        },
    }
