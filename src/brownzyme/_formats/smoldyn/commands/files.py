"""The output files that a model names. They stay within its folder, and each appears whole."""

import shutil
import sys
from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TextIO

from brownzyme._errors import ModelError, quote, suggest
from brownzyme._formats.smoldyn.commands.views import Row
from brownzyme._formats.smoldyn.syntax.config import Config
from brownzyme._formats.smoldyn.syntax.lines import Line, within
from brownzyme._formats.smoldyn.syntax.statements import Faults
from brownzyme._formats.smoldyn.syntax.words import Words, keyword
from brownzyme._model import limits

STREAMS = ("stdout", "stderr")


@dataclass
class Files:
    folder: Path
    inputs: Collection[Path]
    declared: dict[str, bool] = field(default_factory=dict)
    """Whether each is added to."""
    numbers: dict[str, int] = field(default_factory=dict)
    tables: list[str] = field(default_factory=list)
    root: str = ""
    separator: str = " "
    precision: int = 6

    def read(self, config: Config, faults: Faults) -> None:
        lines: dict[str, Line] = {}
        for line in config.outputs:
            word, _, rest = line.text.partition(" ")
            with faults.on(line.place):
                self._statement(word, Words(config, line, rest, line.units))
            lines = dict.fromkeys(self.declared, line) | lines
        names: dict[Path, str] = {}
        for name, line in lines.items():
            with faults.on(line.place):
                if (other := names.setdefault(self.path(name, self.numbers.get(name, 0)), name)) != name:
                    raise ModelError(f"{quote(name)} and {quote(other)} are one file; give each output its own")

    def _statement(self, word: str, words: Words) -> None:
        if word == "output_root":
            self.root = " ".join(words.rest())
        elif word == "output_data":
            self.tables += words.rest()
        elif word == "output_format":
            self.separator = keyword(words.word("the format").lower(), {"ssv": " ", "csv": ","}, "format")
        elif word == "output_precision":
            self.precision = min(digits, 17) if (digits := round(words.number("the precision"))) >= 0 else 6
        elif word == "output_file_number":
            names = [words.named({name: name for name in self.declared}, "file")] if len(words) > 1 else self.declared
            self.numbers |= dict.fromkeys(names, words.whole("the number"))
        else:
            self.declared |= {name: word == "append_files" for name in words.rest() if name not in STREAMS}
        words.end()

    def named(self, words: Words, tables: bool) -> str:
        name = words.word("") if words else STREAMS[0]
        known = [*STREAMS, *self.declared, *self.tables * tables]
        if name not in known:
            raise ModelError(f"unknown file {quote(name)}{suggest(name, known, 'declare it with output_files')}")
        return name

    def path(self, name: str, number: int = 0, run: int = 0) -> Path:
        stem, dot, suffix = name.rpartition(".") if "." in name.rpartition("/")[2] else (name, "", "")
        path = within(
            self.folder, self.root + stem + f"_{number:03d}" * bool(number) + f".{run}" * bool(run) + dot + suffix
        )
        if any(part.startswith(".") for part in path.relative_to(self.folder).parts):
            raise ModelError(f"{quote(name)} is a hidden file; give it another name")
        if path in self.inputs or (path.exists() and not path.is_file()):
            raise ModelError(f"{quote(path.name)} is a part of the model, or a folder; give the output another name")
        return path

    def first_paths(self, run: int = 0) -> dict[Path, bool]:
        """Return the files that a run begins with, and whether each is added to."""
        return {self.path(name, self.numbers.get(name, 0), run): adds for name, adds in self.declared.items()}

    def line(self, row: Row) -> str:
        shown = (f"{value:.{self.precision}g}" if isinstance(value, float) else str(value) for value in row)
        return self.separator.join(shown) + "\n"


@dataclass(frozen=True)
class Destination:
    """The files and the tables to which the rows of one run go."""

    run: int
    """Above 0, it is added to the names of the files."""
    streams: bool
    """Whether to write to standard output and standard error."""
    claim: Callable[[Path], None]
    """Refuses a file that must not be written. It is asked about those that `incrementfile` begins."""
    again: bool
    """Whether these rows may have been written before. A file that has them already is then not added to."""


class Drafts:
    """The files of one run, in a temporary folder until all are whole."""

    def __init__(self, files: Files, destination: Destination, stack: ExitStack) -> None:
        self.files, self._to, self._numbers = files, destination, dict(files.numbers)
        self._folder = (
            Path(stack.enter_context(TemporaryDirectory(prefix=".brownzyme-", dir=files.folder)))
            if files.declared
            else Path()
        )
        self._open: dict[str, TextIO] = {}
        self._drafts: dict[Path, Path] = {}
        self._adds: dict[Path, bool] = {}
        stack.callback(self._close)
        for name in files.declared:
            self._begin(name, files.declared[name])

    def _begin(self, name: str, appends: bool, is_next: bool = False) -> None:
        if name in self._open:
            self._open[name].close()
        path = self.files.path(name, self._numbers.get(name, 0), self._to.run)
        limits.check(len(self._drafts), limits.OUTPUT_FILES, "output files")
        if is_next:
            self._to.claim(path)
        draft = self._drafts.setdefault(path, self._folder / str(len(self._drafts)))
        self._adds[path] = appends
        self._open[name] = draft.open("w", encoding="utf-8")

    def control(self, word: str, name: str) -> None:
        """Carry out the command `overwrite` or `incrementfile`."""
        if name in self._open:
            is_next = word == "incrementfile"
            self._numbers[name] = self._numbers.get(name, 0) + is_next
            self._begin(name, is_next and self.files.declared[name], is_next)

    def write(self, name: str, text: str) -> None:
        if name not in STREAMS:
            self._open[name].write(text)
        elif self._to.streams:
            getattr(sys, name).write(text)

    def _close(self) -> None:
        with ExitStack() as stack:
            for stream in self._open.values():
                stack.callback(stream.close)

    def finish(self) -> list[Path]:
        self._close()
        for path, draft in self._drafts.items():
            if self._adds[path] and path.exists():
                before, rows = path.read_bytes(), draft.read_bytes()
                draft.write_bytes(before if self._to.again and rows in before else before + rows)
            path.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(draft, path)
        return list(self._drafts)
