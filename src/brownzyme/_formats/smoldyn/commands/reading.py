"""Reads a file's commands. Those that change molecules go into the Config, and the others are returned."""

import math
import re
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from brownzyme._errors import ModelError
from brownzyme._formats.smoldyn.chemistry.changes import CHANGES
from brownzyme._formats.smoldyn.commands.conditions import CONDITIONS, Condition, read_condition, read_formula
from brownzyme._formats.smoldyn.commands.counting import COUNTING
from brownzyme._formats.smoldyn.commands.files import Files
from brownzyme._formats.smoldyn.commands.timing import FINAL, as_array, read_timings
from brownzyme._formats.smoldyn.commands.tracking import TRACKING
from brownzyme._formats.smoldyn.commands.views import Observer, Row, Tally, View
from brownzyme._formats.smoldyn.syntax.config import Config, Timing
from brownzyme._formats.smoldyn.syntax.ignored import IGNORED, refuse_unknown
from brownzyme._formats.smoldyn.syntax.lines import Line, Refusal
from brownzyme._formats.smoldyn.syntax.statements import Faults
from brownzyme._formats.smoldyn.syntax.words import Words
from brownzyme._model import limits
from brownzyme._model.geometry.shapes import Integers

CONTROLS = ("stop", "overwrite", "incrementfile")
_OTHERS = (*CONTROLS, "echo", "evaluate", "executiontime", "printdata", "setflag")
_OBSERVERS = COUNTING | TRACKING
_MOST_AVERAGED = 1_000  # frames in one row of a profile
_LAP = 12  # deviations of a molecule's move between two looks at it, that fit into a periodic box


@dataclass(eq=False)
class Command:
    line: Line
    word: str
    timing: Timing
    observer: Observer
    conditions: list[Condition] = field(default_factory=list)
    file: str = ""
    turns: Integers | None = None
    """For each of its steps: which of its runs that is, or -1 if it only follows molecules then."""

    @property
    def tallies(self) -> list[Tally]:
        return self.observer.tallies + [tally for condition in self.conditions for tally in condition.tallies]

    @property
    def looks(self) -> bool:
        return self.observer.positions or bool(self.tallies)


def read_commands(config: Config, files: Files, faults: Faults) -> list[Command]:
    found: list[Command] = []
    limits.check(len(config.commands), limits.COMMANDS, "commands")
    config.stated_stop, final = config.times["time_stop"], config.variables
    for stopping in (True, False):
        for index, (line, variables) in enumerate(config.commands):
            words = Words(config, line, line.text.partition(" ")[2], line.units)
            if stopping and words.left[:1] != ["stop"]:
                continue
            timings, config.variables = list[Timing](), variables
            with faults.on(line.place):
                timings = read_timings(words, index)
                if not (timings or stopping):
                    config.ignore("commands that are timed after a stop", words.peek())
            words.units, words.in_command, config.variables = config.working, True, final
            if timings and stopping and words.peek() == "stop" and timings[0].steps[0] < config.last:
                config.times["time_stop"] = config.start + max(timings[0].steps[0], 1) * config.step
            elif timings and not stopping:
                words.line = line = replace(line, title=f"cmd {words.peek()}")
                with faults.on(line.place):
                    found += _commands(words, timings, files)
    return found


def _commands(words: Words, timings: list[Timing], files: Files) -> list[Command]:
    """Return one for each timing. The second is a last run of the first, and shares what that remembers."""
    left = list(words.left)
    first = _command(words, timings[0], files)
    if len(timings) == 1:
        return [first] if first else []
    if first is None:
        words.left = left
        _command(words, timings[1], files)
        return []
    if first.observer.follows or first.turns is not None:
        words.config.note(
            f"{words.line.place} lacks the row that Smoldyn adds when the run ends before the command does"
        )
        return [first]
    return [first, replace(first, timing=timings[1], turns=np.array([len(first.timing.steps)]))]


def _command(words: Words, timing: Timing, files: Files) -> Command | None:
    config, conditions = words.config, []
    while (word := words.word("the command")) in CONDITIONS:
        conditions.append(read_condition(word, words))
    if word in IGNORED or (word == "set" and words.peek() in IGNORED):
        word = words.peek() if word == "set" else word
        config.ignore(IGNORED[word], word)
        return None
    if word not in (*CHANGES, *_OBSERVERS, *_OTHERS):
        refuse_unknown(word, [*CHANGES, *_OBSERVERS, *_OTHERS, *CONDITIONS], "command")
    if word in CHANGES:
        if conditions:
            raise Refusal("a change under a condition is not supported; convert the rest, and give an action a 'when'")
        CHANGES[word](word, words, timing)
        words.end()
        return None
    if word == "stop" and not conditions:
        return None
    if word == "stop":
        config.note(
            "a stop under a condition ends the output files, without the last row that Smoldyn adds for a command that "
            "counts steps, and the run itself goes on to its end"
        )
    observer, file = _observer(word, words, files)
    words.end()
    command = _thinned(config, Command(words.line, word, timing, observer, conditions, file))
    limits.check(len(command.timing.steps), limits.SAMPLES, "runs of a command", "run it less often")
    return command


def _observer(word: str, words: Words, files: Files) -> tuple[Observer, str]:
    """Return the observer of a command, and the file that it writes."""
    if word in _OBSERVERS:
        return _OBSERVERS[word](word, words), files.named(words, tables=word != "molcountheader")
    if word == "stop":
        return Observer(lambda _: []), ""
    if word == "setflag":
        return Observer(partial(_set_flag, words.number("the number"))), ""
    table = words.named({name: name for name in files.tables}, "output_data") if word == "printdata" else ""
    file = files.named(words, tables=word in ("evaluate", "executiontime"))
    if word == "printdata":
        erases = bool(words) and bool(words.whole("erase"))
        return Observer(lambda view: _padded(view, table, erases)), file
    if word == "echo":
        if not (said := re.search(r'"(.*)"', words.line.text)) or not words.rest():
            raise ModelError('it needs its text in quotes, as in echo stdout "done\\n"')
        escapes = {"n": "\n", "t": "\t", "\\": "\\", '"': '"'}
        shown = re.sub(r"\\(.)", lambda found: escapes.get(found[1], found[0]), said[1])
        return Observer(lambda _: "".join(c for c in shown if c.isprintable() or c in "\n\t")), file
    if word == "evaluate":
        tallies: list[Tally] = []
        value = read_formula(words, "".join([words.word("the formula"), *words.rest()]), tallies)
        return Observer(lambda view: [[value(view)]], tallies), file
    if word == "executiontime":
        words.config.note("executiontime gives the seconds of the whole study, whenever it runs")
    return Observer(lambda view: [[view.time, view.seconds]] * (word == "executiontime")), file


def _set_flag(number: float, view: View) -> list[Row]:
    view.flag = number
    return []


def _padded(view: View, table: str, erases: bool) -> list[Row]:
    rows = list(view.tables[table])
    width = max(map(len, view.tables[table]), default=0)
    if erases:
        view.tables[table].clear()
    return [[*row, *[0] * (width - len(row))] for row in rows]


def _thinned(config: Config, command: Command) -> Command:
    """Return the command, with an average over very many steps taken over only some of them."""
    averaged, steps = command.observer.averaged, command.timing.steps
    if averaged <= _MOST_AVERAGED or command.conditions or len(steps) < averaged:
        return command
    own = np.linspace(averaged - 1, 0, _MOST_AVERAGED)[::-1].round().astype(np.int64)
    limits.check(own.size * (len(steps) // averaged), limits.SAMPLES, "runs of a command", "run it less often")
    turns = (averaged * np.arange(len(steps) // averaged)[:, None] + own).ravel()
    config.note(f"an average over more than {_MOST_AVERAGED:,} steps is taken over {_MOST_AVERAGED:,} of them")
    return replace(command, timing=replace(command.timing, steps=tuple(steps[t] for t in turns.tolist())), turns=turns)


def with_laps(config: Config, command: Command, period: float) -> Command:
    """Return the command with samples between its runs, so that no molecule can go round a periodic box unseen."""
    fastest = max((max(config.coefficients(kind)) for kind in command.observer.follows), default=0.0)
    if not fastest or period == math.inf or command.word == "residencetime":
        return command
    own = as_array(command.timing.steps)
    gap = (period / _LAP) ** 2 / (2 * fastest * config.step)
    if gap < 1:
        raise Refusal("molecules cross the periodic box in a few of Smoldyn's steps, and cannot be followed")
    first = 0 if command.word == "listmols4" else int(own[0])
    limits.check((own[-1] - first) / int(gap), limits.SAMPLES, "looks to follow molecules through periodic walls")
    if np.diff(np.append(first, own)).max() <= gap and first == own[0]:
        return command
    # A gap that divides the command's own keeps the samples even.
    unit = int(np.gcd.reduce(own - first))
    stride = max(n for n in range(1, int(min(gap, unit, 1e6)) + 1) if unit % n == 0)
    steps = np.union1d(own, np.arange(first, own[-1], stride if 4 * stride > gap else int(gap)))
    timing = replace(command.timing, steps=tuple(steps.tolist()))
    return replace(command, timing=timing, turns=np.where(np.isin(steps, own), np.searchsorted(own, steps), -1))


def with_stops(commands: list[Command]) -> list[Command]:
    """Let each final command run at every step at which the files can end."""
    stops = [as_array(command.timing.steps) for command in commands if command.word == "stop"]
    for command in (one for one in commands if stops and one.timing.order[0] >= FINAL and one.turns is None):
        steps = np.unique(np.concatenate([*stops, as_array(command.timing.steps)]))
        command.timing = replace(command.timing, steps=tuple(steps.tolist()))
    return commands
