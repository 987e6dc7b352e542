"""What a study has produced, as plain data. A run is one replicate at one point of the sweep."""

import math
from dataclasses import asdict, dataclass, field
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError, quote
from brownzyme._findings import Finding, from_stored, identity, prefixed
from brownzyme._results.rows import Rows
from brownzyme._version import __version__

FORMAT_VERSION = 8
DETERMINISTIC_ENGINES = ("ode", "pde")
_DIGITS = 12
_EXACT_POWER = 22  # of ten, in a float


def check_format(version: object, path: object) -> None:
    if not isinstance(version, int | np.integer):
        raise ModelError(f"{quote(path)} is not a Brownzyme result; make one with brownzyme run --out")
    if version > FORMAT_VERSION:
        raise ModelError(f"{quote(path)} has format version {version}, which is newer than ours; upgrade Brownzyme")


def as_decimals(times: NDArray) -> NDArray:
    """Return the times, with each that is a short decimal but for rounding made exact, to be selected as typed."""
    if not (last := float(times.max())) > 0:
        return times
    places = _DIGITS - math.ceil(math.log10(last))
    if abs(places) <= _EXACT_POWER:
        short = times.round(places)
    else:
        short = np.array([round(time, places) for time in times.tolist()])
    return np.where(np.abs(short - times) <= 4 * np.spacing(times), short, times)


@dataclass(frozen=True)
class Request:
    """All that decides a study's numbers. Only the same request can be resumed."""

    model: str
    engine: str
    boundary: str
    seed: int
    replicates: int
    sweep: dict[str, list[float | str]]
    positions: bool
    events: bool
    start: str
    """A digest of the saved state that it goes on from, if any."""
    refinement: int = 1
    """How many times shorter than need be every step is."""
    may_stir: bool = False
    """Whether populations may be treated as well mixed. A study from before format version 5 goes on as it began, with
    every molecule followed."""
    spacing: float | None = None
    """That of the reaction-diffusion equation's grid, in µm, if it was given."""

    @property
    def points(self) -> list[dict[str, float | str]]:
        return [dict(zip(self.sweep, values, strict=True)) for values in product(*self.sweep.values())]

    @property
    def shape(self) -> tuple[int, ...]:
        return (*map(len, self.sweep.values()), self.replicates)

    @property
    def runs(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Header:
    request: Request
    start_time: float
    duration: float
    samples: int
    species: list[str]
    """The names of the species, then of the outputs, and then of the variables."""
    regions: list[str]
    reactions: list[list[str]]
    """The names that events refer to, for each point of the sweep. The engines and mean steps are by point too."""
    engines: list[str]
    steps: list[float]
    keeps_last: bool
    """Whether the molecules at the last sample are kept."""
    version: str = __version__
    findings: list[Finding] = field(default_factory=list)
    """The warnings and notes about the whole study. Those about single runs are in `Record.notes`."""
    values: list[str] = field(default_factory=list)
    """The outputs that are no numbers of molecules."""
    variants: list[dict[str, Any] | None] = field(default_factory=list)
    """For each point of the sweep, the sections that differ from the model's, unless the swept values give them."""
    variables: list[str] = field(default_factory=list)
    listed_times: list[float] = field(default_factory=list)
    """The times of the samples, from the start, unless they are evenly spaced."""
    stirred: list[str] = field(default_factory=list)
    """The species whose counts were read, at any point of the sweep."""

    @property
    def is_deterministic(self) -> bool:
        return self.engines[0] in DETERMINISTIC_ENGINES

    @property
    def counted(self) -> list[str]:
        """Return the columns before the variables."""
        return self.species[: len(self.species) - len(self.variables)]

    @property
    def times(self) -> NDArray:
        if self.listed_times:
            return as_decimals(self.start_time + np.array(self.listed_times))
        return as_decimals(self.start_time + self.duration * np.arange(self.samples) / (self.samples - 1))

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the shape of the counts: by run, sample, place and species, with the whole space as place 0."""
        return self.request.runs, self.samples, 1 + len(self.regions), len(self.species)


@dataclass
class Batch:
    """Finished runs, in a row."""

    first: int
    counts: NDArray
    notes: dict[int, list[Finding]] = field(default_factory=dict)
    """The findings of each run in which something went amiss."""
    rows: dict[tuple[str, int], NDArray] = field(default_factory=dict)
    """By table and run, the rows that were not streamed to a file."""
    streamed: dict[tuple[str, int], int] = field(default_factory=dict)
    """How many were."""
    tallies: NDArray | None = None
    """What a particle engine measured of its own errors, summed over the runs."""


@dataclass
class Record:
    header: Header
    counts: NDArray
    notes: dict[int, list[Finding]] = field(default_factory=dict)
    rows: dict[tuple[str, int], Rows] = field(default_factory=dict)
    tallies: dict[int, NDArray] = field(default_factory=dict)
    """The tallies of each point of the sweep, while the study runs."""

    @classmethod
    def empty(cls, header: Header) -> "Record":
        return cls(header, np.full(header.shape, np.nan))

    def take(self, batch: Batch) -> None:
        self.counts[batch.first : batch.first + len(batch.counts)] = batch.counts
        self.notes.update(batch.notes)
        if batch.tallies is not None:
            point = batch.first // self.header.request.replicates
            total, added = sorted([self.tallies.get(point, batch.tallies[:, :0]), batch.tallies], key=np.size)[::-1]
            # Those of an earlier release may have fewer columns.
            self.tallies[point] = total + np.pad(added, [(0, 0), (0, total.shape[1] - added.shape[1])])
        self.rows.update({key: Rows.in_memory(rows) for key, rows in batch.rows.items()})

    @property
    def findings(self) -> list[Finding]:
        return [*self.header.findings, *self.run_findings()]

    def run_findings(self) -> list[Finding]:
        """Return one finding for each problem of single runs. It names the first run that had it."""
        problems: dict[tuple[object, ...], list[tuple[int, Finding]]] = {}
        for run, notes in sorted(self.notes.items()):
            for note in notes:
                problems.setdefault(identity(note), []).append((run, note))
        findings, request = [], self.header.request
        for (run, note), *more in problems.values():
            point = "".join(f", {k} = {v}" for k, v in request.points[run // request.replicates].items())
            others = f" and {len(more):,} more" if more else ""
            findings.append(prefixed(f"replicate {run % request.replicates}{point}{others}: ", note))
        return findings


def notes_to_store(notes: dict[int, list[Finding]]) -> list[tuple[int, list[dict[str, Any]]]]:
    """Return the findings of single runs as data for JSON."""
    return [(run, [asdict(note) for note in own]) for run, own in sorted(notes.items())]


def stored_notes(stored: list[Any]) -> dict[int, list[Finding]]:
    """Return the findings of single runs that a file of any format version holds."""
    return {run: [from_stored(note) for note in own] for run, own in stored}
