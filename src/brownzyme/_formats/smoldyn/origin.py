"""The Smoldyn file behind a model. A new value reads it again, so all follows as if it were written there."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from brownzyme._errors import ModelError, quote, suggest
from brownzyme._formats.smoldyn.commands.files import Files
from brownzyme._formats.smoldyn.commands.reading import read_commands
from brownzyme._formats.smoldyn.commands.recorder import Recorder
from brownzyme._formats.smoldyn.sections import build
from brownzyme._formats.smoldyn.syntax.config import Config
from brownzyme._formats.smoldyn.syntax.lines import Refusal, Source
from brownzyme._formats.smoldyn.syntax.statements import Faults, missing_statements, read_statements
from brownzyme._model import limits
from brownzyme._model.model import Model
from brownzyme._model.sections.changes import Values
from brownzyme._model.system import System

_VARIABLE = re.compile(r"^[ \t]*+variable[ \t]++(\w++)", re.MULTILINE)


def as_texts(values: Mapping[Any, Any]) -> dict[str, str]:
    """Return the values as they would be written in the file. A number from the command line keeps its typed text."""
    texts = {}
    for name, value in values.items():
        if isinstance(value, bool) or not isinstance(value, str | int | float | np.number):
            raise ModelError(f"{quote(name)}: expected a number or the text of a define, not {quote(value)}")
        text = (
            value if isinstance(value, str) else getattr(value, "text", None) or repr(float(value)).removesuffix(".0")
        )
        if not re.fullmatch(r"\S+", str(name)) or "\n" in text:
            raise ModelError(f"{quote(name)}: a define is one word, and its value is one line")
        texts[str(name)] = text.strip()
    return texts


@dataclass(frozen=True)
class SmoldynOrigin:
    path: Path
    texts: dict[Path, str]
    values: Mapping[str, str]
    """The values that replace the file's defines and variables."""
    duration: float | None = None
    recorder: Recorder | None = field(default=None, compare=False)
    run: Mapping[str, Any] = field(default_factory=dict)
    """The table that the file itself gives."""
    seed: int | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Read the file again when this is copied, since the recorder holds functions."""
        return _reread, (self.path, self.texts, self.values, self.duration)

    def read(self) -> Model:
        variables = set(_VARIABLE.findall(self.texts[self.path]))
        faults = Faults()
        source = Source(self.path, self.texts, {key: text for key, text in self.values.items() if key not in variables})
        config = read_statements(source, {key: text for key, text in self.values.items() if key in variables}, faults)
        self._check_values(source, variables)
        if (missing := missing_statements(config)) or not faults.only_refusals:
            faults.check()
            raise ModelError("\n".join([f"the file lacks {' and '.join(missing)}", *source.notes]))
        if self.duration is not None:
            config.times["time_stop"] = config.start + self.duration
        _check_times(config)
        files = Files(self.path.parent, set(self.texts))
        files.read(config, faults)
        stop, commands = config.times["time_stop"], read_commands(config, files, faults)
        if not faults.only_refusals:
            faults.check()
        try:
            with np.errstate(all="ignore"):
                end = self.duration if stop == config.times["time_stop"] else None
                model, recorder = build(config, commands, files, end, faults)
        except ModelError as error:
            # What has been refused may leave a model that makes no sense, so only further refusals are added.
            further = str(error).splitlines() if isinstance(error, Refusal) or not faults.lines else []
            raise ModelError("\n".join(dict.fromkeys([*faults.lines, *further]))) from None
        model._origin = replace(self, recorder=recorder, run=model._source["run"], seed=config.seed)
        return model._read_from(self.texts)

    def _check_values(self, source: Source, variables: set[str]) -> None:
        for key in source.given.keys() - source.declared:
            if key in source.species or key not in source.used:
                hint = suggest(key, source.declared | variables, "give its value a name with define")
                raise ModelError(f"{quote(key)} is no define or variable of this file{hint}")

    def changed(self, model: Model, values: Values, pools: Collection[str] | None) -> Model:
        if pools is not None:
            raise ModelError("the points have other species or states; run them one by one, with --set")
        return self._again(replace(self, values={**self.values, **as_texts(values)}), model)

    def lasting(self, model: Model, seconds: float) -> Model:
        return model if seconds == self.duration else self._again(replace(self, duration=seconds), model)

    def _again(self, origin: "SmoldynOrigin", model: Model) -> Model:
        """Return the model that another origin reads, with the settings that the caller has given."""
        return origin.read()._with_run(**{k: v for k, v in model._source["run"].items() if self.run.get(k) != v})

    def check_continues(self, earlier: System, later: System) -> None:
        """Accept any two models, since a Smoldyn file's start implies nothing about the rest."""


def _reread(path: Path, texts: dict[Path, str], values: Mapping[str, str], duration: float | None) -> object:
    return SmoldynOrigin(path, texts, values, duration).read()._origin


def _check_times(config: Config) -> None:
    if config.last < 1:
        raise ModelError("time_stop must lie after the start")
    limits.check(config.last, limits.STEPS, "of Smoldyn's steps", "shorten the run, or lengthen time_step")
