"""Runs a model's observing commands over a finished replicate."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from brownzyme._formats.smoldyn.chemistry.species import Form
from brownzyme._formats.smoldyn.commands.files import Destination, Drafts, Files
from brownzyme._formats.smoldyn.commands.reading import CONTROLS, Command
from brownzyme._formats.smoldyn.commands.timing import FINAL, Schedule, as_array
from brownzyme._formats.smoldyn.commands.views import Molecules, Row, View
from brownzyme._formats.smoldyn.geometry import surface_places
from brownzyme._formats.smoldyn.geometry.layout import Layout
from brownzyme._formats.smoldyn.syntax.config import STATES, Compartment, Kind, Where
from brownzyme._model.geometry.shapes import Floats, Integers

_COUNT_BYTES, _COORDINATE_BYTES = 2, 8  # with the separator


@dataclass(frozen=True)
class Replicate:
    times: Floats
    counts: Floats
    """The counts by sample, place and species, with the whole space as place 0. They are NaN after a stop."""
    frame: Callable[[int], NDArray] | None
    """The molecules at a sample, as a result's rows."""
    random: np.random.Generator
    seconds: float


@dataclass(frozen=True)
class Recorder:
    layout: Layout
    forms: Sequence[Form]
    commands: Sequence[Command]
    schedule: Schedule
    files: Files

    def samples_of(self, command: Command, times: Floats) -> Integers | None:
        """Return the sample at each step of a command, or None if one has no sample."""
        wanted = self.schedule.seconds(self.schedule.ticks[command.timing.order])
        found = np.minimum(np.searchsorted(times, wanted - (near := 1e-4 * self.layout.config.step)), times.size - 1)
        return found if (np.abs(times[found] - wanted) <= near).all() else None

    def frames(self, times: Floats) -> set[int]:
        """Return the samples whose molecules some command reads."""
        samples = (self.samples_of(command, times) for command in self.commands if command.observer.positions)
        return {sample for own in samples if own is not None for sample in own.tolist()}

    def fits(self, times: Floats) -> bool:
        return all(self.samples_of(command, times) is not None for command in self.commands if command.looks)

    def size(self, molecules: Floats) -> float:
        """Return about the fewest bytes that one replicate writes, from the mean count of each species."""
        total = 0.0
        for command in (one for one in self.commands if one.file and not one.conditions):
            observer = command.observer
            wanted = {kind.resting for kind in observer.listed or ()}
            listed = molecules @ [observer.listed is None or form.kind in wanted for form in self.forms]
            counts = observer.bins + sum(len(tally.columns) for tally in observer.tallies)
            row = _COUNT_BYTES * counts + _COORDINATE_BYTES * self.layout.config.dimension * listed
            runs = len(command.timing.steps) if command.turns is None else np.sum(command.turns >= 0)
            total += float(row * (runs // observer.averaged))
        return total

    @cached_property
    def period(self) -> Floats:
        shape, walls = self.layout.shape, self.layout.walls
        sides = (shape.high - shape.low)[: self.layout.config.dimension]
        return sides * [walls.get(2 * axis) == "periodic" for axis in range(sides.size)]

    def write(self, replicate: Replicate, destination: Destination) -> list[Path]:
        """Write one replicate's files, and return their paths. Commands that need what it lacks are left out."""
        config, sample = self.layout.config, 0
        tables: dict[str, list[Row]] = {name: [] for name in self.files.tables}
        frame = _Frame(self, replicate)
        view = View(
            list(config.species),
            list(config.species.values()),
            self.period / config.working.length,
            config.working.length,
            replicate.seconds,
            replicate.random,
            lambda kinds, place: frame.molecules(sample, kinds, place),
            tables=tables,
        )
        with ExitStack() as stack, np.errstate(all="ignore"):
            drafts, stopped = Drafts(self.files, destination, stack), False
            for command, step, sample, turn in self._events(replicate):
                final = command.timing.order[0] >= FINAL
                if (stopped and step > view.step) or (sample >= 0 and np.isnan(replicate.counts[sample, 0, 0])):
                    break
                if final != (stopped or (final and step == config.last)) and not (final and turn < 0):
                    continue
                view.step, view.counts = step, replicate.counts[sample]
                view.time = self._clock(step)
                if turn < 0 or all(condition.holds(view) for condition in command.conditions):
                    stopped |= command.word == "stop"
                    self._run(command, view, turn, drafts)
            return drafts.finish()

    def _clock(self, step: int) -> float:
        config = self.layout.config
        elapsed = step * config.step if step < config.last else self.schedule.end
        return (
            0.0 if abs(config.start + elapsed) < 1e-9 * config.step else (config.start + elapsed) / config.working.time
        )

    def _run(self, command: Command, view: View, turn: int, drafts: Drafts) -> None:
        if command.word in CONTROLS:
            return drafts.control(command.word, command.file)
        kept = view.memory(command.observer.rows)
        kept |= {"run": turn + 1, "between": turn < 0, "numeric": command.file in view.tables}
        kept["turn"] = kept.get("turn", -1) + 1 if command.conditions else turn
        rows = command.observer.rows(view)
        if kept["numeric"] and not isinstance(rows, str):
            view.tables[command.file].extend(rows)
        elif rows:
            drafts.write(command.file, rows if isinstance(rows, str) else "".join(map(self.files.line, rows)))
        return None

    def _events(self, replicate: Replicate) -> Iterator[tuple[Command, int, int, int]]:
        """Yield each command with a step, its sample or -1, and its turn, in the order in which Smoldyn runs them."""
        commands = [one for one in self.commands if replicate.frame or not one.observer.positions]
        commands.sort(key=lambda command: command.timing.order)
        tables = [np.zeros((4, 0), np.int64)]
        for index, command in enumerate(commands):
            steps = as_array(command.timing.steps)
            samples = self.samples_of(command, replicate.times) if command.looks else np.array(-1)
            assert samples is not None
            turns = np.arange(steps.size) if command.turns is None else command.turns
            tables.append(np.array(np.broadcast_arrays(index, steps, samples, turns)))
        table = np.concatenate(tables, axis=1)
        table = table[:, np.lexsort(table[:2])]
        for first in range(0, table.shape[1], 100_000):
            yield from ((commands[index], *rest) for index, *rest in table[:, first : first + 100_000].T.tolist())


class _Frame:
    """Keeps the molecules of the latest sample."""

    def __init__(self, recorder: Recorder, replicate: Replicate) -> None:
        self._layout, self._forms, self._read = recorder.layout, recorder.forms, replicate.frame
        ranks = {name: rank for rank, name in enumerate(self._layout.config.species, start=1)}
        self._species = np.array([ranks[form.kind.species] for form in self._forms])
        self._states = np.array([STATES.index(form.kind.state) for form in self._forms])
        self._sample = -1
        self._rows: NDArray = np.zeros(0)

    def molecules(self, sample: int, kinds: Sequence[Kind] | None, place: Where) -> Molecules:
        assert self._read is not None
        if sample != self._sample:
            self._sample, self._rows = sample, self._read(sample)
        layout, rows = self._layout, self._rows
        if kinds is not None:
            wanted = {kind.resting for kind in kinds}
            rows = rows[np.array([form.kind in wanted for form in self._forms])[rows["species"]]]
        points = layout.theirs(np.column_stack([rows["x"], rows["y"], rows["z"]]))
        found = Molecules(rows["id"] + 1, self._species[rows["species"]], self._states[rows["species"]], points)
        if compartment := place.compartment:
            within = np.array([self._is_within(form, compartment) for form in self._forms])[rows["species"]]
            found = found.take((within == 1) | ((within < 0) & layout.holds(compartment, points)))
        return found._replace(points=found.points[:, : layout.config.dimension] / layout.config.working.length)

    def _is_within(self, form: Form, compartment: Compartment) -> int:
        """Return 1 if all of a form's molecules are in a compartment, 0 if none are, and otherwise -1."""
        if form.site is None:
            return -1
        places = surface_places.on_site_within(
            self._layout, form.site, compartment, compartment.line, form.site.sides([form.kind])
        )
        return 1 if places == [{}] else -bool(places)
