"""Allocates the records of the engine's state. Kernels allocate nothing."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.layout import LAYER, NO_NEIGHBOUR, PROBED, THINNING, Tables
from brownzyme._compiled.program import STACK
from brownzyme._engine import drive, edits, engines, idle, threads
from brownzyme._engine.drive import World
from brownzyme._engine.motion.passage import exit_time_table
from brownzyme._engine.reactions import control, events, factors, nearby, pace, stirred, surfaces, unlined
from brownzyme._engine.reactions.audit import COMPANY
from brownzyme._engine.reactions.births import MOST_PARTNERS
from brownzyme._engine.reactions.local import Chemistry
from brownzyme._engine.search import candidates, neighbours, order, pairs
from brownzyme._engine.space.blocks import LEAVER, RAY, VISITS, Lanes
from brownzyme._engine.space.questions import space_of
from brownzyme._engine.state import clock, domains, grid, molecules, random
from brownzyme._engine.state.molecules import BLOCK
from brownzyme._engine.state.population import Population
from brownzyme._engine.state.snapshot import HISTORY
from brownzyme._engine.stepped import Stepper
from brownzyme._timeline.line import Line

Record = TypeVar("Record", bound=tuple[Any, ...])
_LOG_ROWS = 65_536


class _Idle(Chemistry):
    engines: ClassVar[ModuleType] = idle
    nearby: ClassVar[ModuleType] = idle
    timing: ClassVar[ModuleType] = idle
    surfaces: ClassVar[ModuleType] = unlined


class _InVolumes(_Idle):
    engines: ClassVar[ModuleType] = engines
    nearby: ClassVar[ModuleType] = nearby
    timing: ClassVar[ModuleType] = pace


class _AtSurfaces(_InVolumes):
    surfaces: ClassVar[ModuleType] = surfaces


def aligned(shape: int | tuple[int, ...], dtype: Any) -> NDArray:
    """An array that starts on a cache line. Its pages take no memory until they are written."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + size].view(dtype).reshape(shape)


def changed(record: Record, **parts: Any) -> Record:
    """A record with some fields replaced. A dict stands for the changes to a record within it."""
    inner = {name: changed(getattr(record, name), **part) for name, part in parts.items() if isinstance(part, dict)}
    return record._replace(**parts | inner)  # type: ignore[attr-defined]


def mapped(record: Record, change: Callable[[NDArray], NDArray]) -> Record:
    """A record with each of its arrays changed."""
    return type(record)(*(mapped(part, change) if isinstance(part, tuple) else change(part) for part in record))


def _one(dtype: np.dtype) -> NDArray:
    return np.zeros(1, dtype)


def new_world(tables: Tables, lanes: int, logging: bool, line: Line) -> World:
    """For so many threads. It still needs the changes `for_tables`, and then `with_room`."""
    kinds, rules, frame, none = tables.kinds.size, tables.rules, tables.geometry.frame[0], np.zeros(0)
    counters = aligned(threads.COUNTERS, "i8")
    counters[:] = 0
    population = Population(
        tables.setup,
        tables.kinds,
        space_of(tables.geometry),
        _one(clock.CLOCK),
        _one(clock.SIGNALS),
        random.Random(_one(random.GENERATOR), aligned(random.SPARE, "f4")),
        molecules.Molecules(
            _one(molecules.CENSUS), np.zeros(kinds, molecules.STORE), molecules.Places(*[none] * 3), *[none] * 5
        ),
        grid.Grid(np.zeros(kinds, grid.LATTICE), *[none] * 5),
        domains.Domains(_one(domains.LENGTHS), *[none] * 4),
        Lanes(
            aligned((lanes, 3 * BLOCK + 32), "f4"),
            aligned((lanes, BLOCK), "u1"),
            aligned((lanes, BLOCK + 16), "i4"),
            np.zeros((lanes, BLOCK * frame.meshed), RAY),
            aligned((lanes, 2, VISITS * frame.meshed), "i4"),
            none,
        ),
    )
    found = neighbours.Neighbours(none, none, aligned(neighbours.SCANNED, "f8"), np.zeros(kinds, neighbours.DEMAND))
    overruns, gauges = np.zeros(rules.factors.size, factors.OVERRUN), np.zeros(rules.channels.size, control.GAUGE)
    variables, beat = np.empty(tables.setup[0].species + line.drives.size), _one(pace.BEAT)
    reader = factors.Reader(_one(factors.LATEST), overruns, found, none, none, none, variables, np.empty(STACK))
    beat["turn"], beat["invalid"], strays = np.inf, -1, np.full(line.drives.size, np.nan)
    lists = np.zeros(rules.channels.size + 1, np.int64), np.zeros(rules.channels.size, bool), np.full(1, -1)
    counts = stirred.Counts(np.zeros(kinds + 1, stirred.SEEN), np.zeros(max(line.values.size, kinds)), *lists)
    timing = pace.Pace(beat, line, np.zeros(rules.channels.size), np.zeros(kinds + 1), strays, counts)
    tallies = np.zeros((1, *tables.tally_shape))
    meter = control.Meter(
        tables.steering,
        tables.foreseen,
        tables.floors,
        _one(control.COURSE),
        gauges,
        tallies,
        np.empty(kinds),
        np.empty(STACK),
    )
    blocks = (
        aligned(5 * BLOCK, "i4"),
        aligned((2, 8 * BLOCK + 16), "i4"),
        aligned(BLOCK, "f8"),
        aligned((lanes, 2 * BLOCK), "i4"),
        aligned((lanes, BLOCK + 16), "i4"),
    )
    marks, sorter = (
        pairs.Marks(_one(pairs.SEARCH), none, none, none, *blocks),
        order.Sorter(_one(grid.LATTICE), *[none] * 3),
    )
    histories = np.zeros(rules.pairs.size, HISTORY)
    histories["a"], histories["b"], histories["until"] = rules.pairs["a"], rules.pairs["b"], -np.inf
    chemistry = _AtSurfaces if frame.lined or frame.meshed else _Idle if drive.is_idle(tables) else _InVolumes
    return World(
        drive.Batch(_one(drive.PROGRESS), tables.starts, np.zeros((0, 2), np.uint64), np.zeros((0, 0, 0))),
        population,
        chemistry(rules, reader, meter, timing, histories),
        candidates.Candidates(_one(candidates.LENGTHS), *[none] * 3),
        events.Agenda(_one(events.NEXT), np.empty(_LOG_ROWS if logging else 0, events.EVENT)),
        Stepper(np.zeros(kinds, np.int64), threads.Threads(counters, none, none), marks, sorter),
        edits.Edits(_one(edits.WORK), np.zeros(0, edits.EDIT)),
    )


def for_tables(tables: Tables) -> dict[str, Any]:
    """The changes that give a world these tables, and the working space whose size they set."""
    read = tables.rules.factors["neighbour"]
    most = int(read.max(initial=1, where=read < NO_NEIGHBOUR))
    # A coarse reading needs more neighbours than this less than once in 1e5.
    listed = max(
        2 * THINNING * most + 10 * THINNING, COMPANY, PROBED + 1, int(tables.rules.needs["taken"].max(initial=0))
    )
    reader = {"volumes": np.empty(listed), "kept": np.empty(most, np.int64), "merged": np.empty(most)}
    listed = max(listed, MOST_PARTNERS)
    found = {"squared": np.empty(listed), "indices": np.empty(listed, np.int64)}
    exits = {"exit_times": exit_time_table() if tables.setup[0].hybrid else np.zeros(0)}
    meter = {"steering": tables.steering, "foreseen": tables.foreseen, "floors": tables.floors}
    return {
        "batch": {"starts": tables.starts},
        "population": {
            "setup": tables.setup,
            "kinds": tables.kinds,
            "space": space_of(tables.geometry),
            "domains": exits,
        },
        "chemistry": {"rules": tables.rules, "reader": reader | {"neighbours": found}, "meter": meter},
    }


def with_room(world: World, wanted: NDArray) -> World:
    """With room for at least `wanted` of each kind, and all that was stored."""
    p, waiting = world.population, world.candidates
    setup, stores, lattices, lengths = p.setup[0], p.molecules.stores, p.grid.lattices, p.domains.lengths[0]
    capacity = (1.25 * wanted + 6 * np.sqrt(wanted) + 2 * setup.most_made + 32).astype(np.int64) // 16 * 16
    capacity = np.maximum(capacity, stores["capacity"])
    starts, slots, largest = np.cumsum(capacity) - capacity, int(capacity.sum()), int(capacity.max())
    protected, chunks = slots if setup.hybrid else 0, largest // threads.CHUNK + 1
    listed = 2 * (waiting.lengths[0].listed + waiting.lengths[0].piled) + max(protected, 1024) + setup.most_fresh
    rarer = max(
        (
            min(capacity[pair.a], capacity[pair.b])
            for pair in world.chemistry.rules.pairs
            if not setup.hybrid and pair.form != LAYER
        ),
        default=0,
    )

    def by_slot(old: NDArray, dtype: Any, used: NDArray = stores["end"], width: int = 1) -> NDArray:
        new = aligned(width * slots, dtype)
        for before, after, size in zip(stores["start"], starts, used, strict=True) if old.size else ():
            new[width * after :][:size] = old[width * before :][:size]
        return new

    def longer(old: NDArray, size: int, dtype: Any, used: int) -> NDArray:
        new = np.empty(size, dtype)
        if kept := min(used, old.size):
            new[:kept] = old[:kept]
        return new

    old, chained = p.molecules, stores["end"] * lattices["linked"]
    population = {
        "molecules": {
            "places": mapped(old.places, lambda axis: by_slot(axis, "f8")),
            "born": by_slot(old.born, "f8"),
            "next_dead": by_slot(old.next_dead, "i4", stores["end"] * (stores["count"] < stores["end"])),
            "when": by_slot(old.when, "f8"),
        }
        | {name: by_slot(getattr(old, name), "i8") for name in ("ids", "makers")},
        "grid": {name: by_slot(getattr(p.grid, name), "i4", chained) for name in ("after", "before", "cell")}
        | {
            "heads": by_slot(
                p.grid.heads, "i4", lattices["cells"].prod(axis=1) * lattices["linked"], grid.CELLS_PER_SLOT
            )
        }
        | {"gathered": np.empty(largest + 1, np.int32)},
        "domains": {
            "by_slot": by_slot(p.domains.by_slot, domains.DOMAIN) if protected else np.empty(0, domains.DOMAIN),
            "active": longer(p.domains.active, protected, domains.HANDLE, lengths.active),
            "queue": longer(p.domains.queue, protected, domains.EXIT, lengths.queued),
        },
        "lanes": {"leavers": np.empty(largest + 1, LEAVER)},
    }
    lists = {
        name: longer(getattr(waiting, name), listed, candidates.CANDIDATE, waiting.lengths[0][name])
        for name in ("listed", "piled")
    }
    stepper = {
        "threads": {"taken": np.zeros(chunks, np.int64), "listed": np.empty(chunks, np.int64)},
        "marks": {
            "words": np.empty(2 * pairs.CELLS_PER_MOLECULE * rarer + 2, np.int32),
            "entries": np.empty((8 * rarer + 2, 2), np.int32),
            "close": np.empty(largest + 1, np.int32),
        },
        "sorter": {
            "ends": np.empty(largest, np.int32),
            "ranks": aligned(largest, "i4"),
            "column": aligned(largest, "i8"),
        },
    }
    stores["start"], stores["capacity"] = starts, capacity
    return changed(
        world, population=population, candidates=lists | {"latest": np.empty(slots, np.int32)}, stepper=stepper
    )
