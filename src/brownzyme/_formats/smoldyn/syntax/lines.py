"""A file's statements, with its comments, macros, conditions and includes worked out."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

from brownzyme._errors import ModelError, printable, quote
from brownzyme._formats.smoldyn.syntax.units import Units, read_units
from brownzyme._model import limits
from brownzyme._model.text import read_text

_TYPESET = str.maketrans({"\u2212": "-", "\u2013": "-", "\u201c": '"', "\u201d": '"', "\u200b": "", "\ufeff": ""})
_FILE_ROOT = "FILEROOT"  # which every file defines
_MACROS = ("define", "define_global", "undefine", "ifdefine", "ifundefine")


class Refusal(ModelError):
    """Valid in Smoldyn, but beyond what we simulate."""


@dataclass(frozen=True)
class Line:
    file: str
    """Empty for the model's own."""
    number: int
    text: str
    units: Units = field(default_factory=Units)
    title: str = ""
    """The words that name the statement, if that takes more than its first."""

    @property
    def place(self) -> str:
        statement = printable(self.title or self.text.partition(" ")[0], 40)
        return f"line {self.number}" + f" of {printable(self.file, 60)}" * bool(self.file) + f" ({statement})"

    def refusal(self, cause: str) -> Refusal:
        return Refusal(f"{self.place}: {cause}")


def within(folder: Path, name: str, start: Path | None = None) -> Path:
    """Return the file that a model names. Links are followed, so that none leads out of the folder."""
    try:
        path = ((start or folder) / name.replace("\\", "/")).resolve()
    except (OSError, ValueError, RuntimeError):
        raise ModelError(f"no file can have the name {quote(name)}") from None
    if not path.is_relative_to(folder) or path == folder:
        raise ModelError(f"{quote(name)} lies outside the model's folder; a model reads and writes only within that")
    return path


@lru_cache(maxsize=8)
def _any_of(keys: tuple[str, ...]) -> re.Pattern[str]:
    return re.compile("|".join(map(re.escape, keys)))


@dataclass
class _Macros:
    """The macros of one file. The first definition of a key holds."""

    values: dict[str, str]
    shared: set[str]
    """The keys that included files see too."""
    readers: tuple["_Macros", ...] = ()
    """The macros of the files that lead to this one. A shared key is defined in each of them too."""
    keys: tuple[str, ...] | None = None

    def define(self, key: str, value: str, shared: bool) -> None:
        if key not in self.values:
            limits.check(len(self.values.keys() - {_FILE_ROOT}) + 1, limits.MACROS, "defines")
            self.values[key], self.keys = value, None
            if shared:
                self.shared.add(key)
                for reader in self.readers:
                    reader.define(key, value, shared)

    def included(self) -> "_Macros":
        """Return the macros with which a file starts, when this one reads it."""
        values = {key: value for key, value in self.values.items() if key in self.shared}
        return _Macros(values, set(values), (*self.readers, self))

    def undefine(self, key: str) -> None:
        self.values = {name: value for name, value in self.values.items() if key not in (name, "all")}
        self.shared, self.keys = self.shared & self.values.keys(), None

    def expand(self, text: str) -> str:
        """Return the text with its keys replaced wherever they stand, the longest first, until none is left."""
        limits.check(len(text), limits.EXPRESSION_CHARACTERS, "characters in a line")
        if self.keys is None:
            self.keys = tuple(sorted(self.values, key=len, reverse=True))
        for _ in range(limits.MACRO_DEPTH + 1):
            if not self.keys or not _any_of(self.keys).search(text):
                return text
            for key in self.keys:
                if count := text.count(key):
                    grown = len(text) + count * (len(self.values[key]) - len(key))
                    limits.check(grown, limits.EXPRESSION_CHARACTERS, "characters in a line with its defines")
                    text = text.replace(key, self.values[key])
        key = next(key for key in self.keys if key in text) if _any_of(self.keys).search(text) else text
        raise ModelError(f"{quote(key)} is still expanding after the limit of {limits.MACRO_DEPTH} rounds")


@dataclass
class Source:
    """A model's file and those that it reads."""

    path: Path
    texts: dict[Path, str]
    """Each file is read once, so that a sweep does not see it change."""
    given: Mapping[str, str]
    """Defines from outside, which win over the file's own."""
    working: Units | None = None
    """The units of commands and of output."""
    notes: dict[str, None] = field(default_factory=dict)
    declared: set[str] = field(default_factory=set)
    used: set[str] = field(default_factory=set)
    """The given keys that some line holds."""
    species: set[str] = field(default_factory=set)
    """The species' names, as they are written."""
    _characters: int = 0

    def lines(self) -> Iterator[Line]:
        root = {_FILE_ROOT: self.path.name.partition(".")[0] or "model"}
        return self._file(self.path, _Macros(root | dict(self.given), {*root, *self.given}), Units(), 0)

    def _file(self, path: Path, macros: _Macros, units: Units, depth: int) -> Iterator[Line]:
        stack = [units]
        for line in self._kept(path, macros):
            try:
                word, _, rest = line.text.partition(" ")
                self.used |= {key for key in self.given if key in rest or key in word}
                self.species.update(rest.split() if word in ("species", "names") else ())
                if word in _MACROS:
                    self._define(line, macros)
                    continue
                text = " ".join(macros.expand(line.text).split()) if '"' not in rest else macros.expand(line.text)
                line = replace(line, text=text, units=stack[-1])
                word, _, rest = text.partition(" ")
                self._count(len(text))
                if word in ("units", "working_units"):
                    found = read_units(rest.split(), stack[-1])
                    stack += [found] * (word == "units")
                    self.working = found if word == "working_units" else self.working or found
                elif word == "end_units":
                    stack = stack[:-1] or stack
                elif word == "read_file":
                    limits.check(depth + 1, limits.INCLUDE_DEPTH, "files that read each other")
                    inner = self._load(rest, path.parent)
            except ModelError as error:
                raise ModelError(f"{line.place}: {error}") from None
            if word == "read_file":
                yield from self._file(inner, macros.included(), stack[-1], depth + 1)
            elif word not in ("", "units", "working_units", "end_units"):
                yield line

    def _count(self, characters: int) -> None:
        self._characters += characters
        limits.check(self._characters, limits.EXPANDED_CHARACTERS, "characters with all defines and files")

    def _load(self, name: str, beside: Path) -> Path:
        if not name:
            raise ModelError("the name of the file is missing")
        # Smoldyn starts every path from the model's folder. Models for earlier releases start from the reading file.
        path = within(self.path.parent, name, self.path.parent if os.path.isfile(self.path.parent / name) else beside)
        if path not in self.texts:
            if not path.is_file():
                raise ModelError(f"there is no file {quote(name)} beside the model")
            self.texts[path] = read_text(path)
        self._count(len(self.texts[path]) + limits.INCLUDE_CHARACTERS)
        return path

    def _define(self, line: Line, macros: _Macros) -> None:
        word, key, value = [*line.text.split(" ", 2), "", ""][:3]
        if not key:
            raise ModelError("the key is missing")
        self.declared.add(key)
        if word == "undefine":
            macros.undefine(key)
        elif word.startswith("define"):
            macros.define(key, value, shared=word != "define")
            if macros.values[key] != value and key not in self.given:
                self.notes[f"{line.place}: the first definition of {quote(key)} holds, as in Smoldyn"] = None

    def _kept(self, path: Path, macros: _Macros) -> Iterator[Line]:
        """Yield the lines that no comment or condition hides.

        Of the conditions themselves, only those that are read.
        """
        name = "" if path == self.path else path.relative_to(self.path.parent).as_posix()
        comment, skipped, hidden = 0, 0, Line(name, 0, "")
        for number, written in enumerate(self.texts[path].translate(_TYPESET).split("\n"), start=1):
            if comment or written.lstrip().startswith("/*"):
                comment = 0 if written.lstrip().startswith("*/") else comment or number
                continue
            before, mark, quoted = written.partition("#")[0].partition('"')
            words = before.split()
            if not words:
                continue
            line = Line(name, number, " ".join(words) + (f" {mark}{quoted}".rstrip() if mark else ""))
            if skipped:
                skipped += (words[0] in ("ifdefine", "ifundefine")) - (words[0] == "endif")
                skipped -= words[0] == "else" and skipped == 1
            elif words[0] == "end_file":
                return
            elif words[0] not in ("else", "endif"):
                if words[0] in ("ifdefine", "ifundefine") and words[1:]:
                    skipped = int((words[1] in macros.values) != (words[0] == "ifdefine"))
                hidden = line
                yield line
            elif words[0] == "else":
                skipped, hidden = 1, line
        if comment:
            self.notes[
                f"{Line(name, comment, '/*').place} hides the rest of its file, since no line starts with */"
            ] = None
        if skipped:
            self.notes[f"{hidden.place} hides the rest of its file, since it has no endif"] = None
