"""Has a study keep what the commands of a Smoldyn file read, and writes their files once it is done."""

from __future__ import annotations

import math
import os
import shutil
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError, printable, quote
from brownzyme._findings import Finding, note, warn
from brownzyme._model import limits
from brownzyme._model.model import Model
from brownzyme._results.data import ResultData
from brownzyme._results.guard import Guard
from brownzyme._results.rows import TABLES
from brownzyme._runs.options import PARTICLE_ENGINES
from brownzyme._runs.study import Study

if TYPE_CHECKING:
    from brownzyme._formats.smoldyn.commands.recorder import Recorder

_MOST_RUNS = 1_000


def recorder_of(model: Model) -> Recorder | None:
    recorder = getattr(model._origin, "recorder", None)
    return recorder if recorder and recorder.commands else None


def own_seed(model: Model) -> int | None:
    return getattr(model._origin, "seed", None)


class Outputs:
    def __init__(self, guard: Guard) -> None:
        self.guard, self._again = guard, False
        self._recorders: list[Recorder] = []
        self._numbers: list[int] = []
        """For each run, the number in the names of its files. It is 0 for the first to use those names."""
        self._began = time.perf_counter()

    @property
    def prints(self) -> bool:
        """Return whether any of the commands write to standard output."""
        return any(command.file == "stdout" for recorder in self._recorders for command in recorder.commands)

    def prepare(self, study: Study, again: bool = False) -> Study:
        """Return the study with the samples that the commands need. `again` says that it has finished once before."""
        header, recorders = study.header, [*filter(None, map(recorder_of, study.models))]
        if len(recorders) < len(study.models):
            return study
        if study.start or not all(recorder.fits(header.times) for recorder in recorders):
            message = "the file's commands write nothing, since this run has no samples at their times"
            header.findings.append(Finding("output_files", message))
            return study
        self._recorders, self._again = recorders, again
        if recorders[0].files.declared and not os.access(recorders[0].files.folder, os.W_OK):
            raise ModelError(f"{quote(recorders[0].files.folder)} cannot be written; copy the model to another folder")
        header.findings.extend(self._claim_files(header.request.runs, header.request.replicates))
        _check_size(study, recorders)
        if self.prints and header.request.replicates > 1:
            header.findings.append(note("output_files", "standard output gets the rows of the first replicate alone"))
        if header.request.runs > _MOST_RUNS:
            message = f"the file's commands write files only for the first {_MOST_RUNS:,} replicates"
            header.findings.append(Finding("output_files", message))
        frames = frozenset(sample for recorder in recorders for sample in recorder.frames(header.times))
        if frames and not study.plans[0].particles:
            words = dict.fromkeys(one.word for one in recorders[0].commands if one.observer.positions)
            message = f"{header.engines[0]} has no positions, so these write nothing: {', '.join(words)}"
            header.findings.append(Finding("output_files", message))
            return study
        if frames:
            molecules = max(plan.fits.mechanism.forecast.peaks.sum() for plan in study.plans)
            size = TABLES["molecules"].itemsize * molecules * len(frames) * header.request.runs
            if size > shutil.disk_usage(tempfile.gettempdir()).free:
                raise ModelError(
                    f"the file's commands read about {size / 1e9:,.1f} GB of positions, which the temporary folder "
                    "has no room for; run them less often, or use fewer replicates"
                )
        return replace(study, frames=frames)

    def _claim_files(self, runs: int, replicates: int) -> list[Finding]:
        """Refuse the files that must not be written, and return notes of those that are there already."""
        taken, replaced = set[Path](), list[Path]()
        for run in range(min(runs, _MOST_RUNS)):
            files = self._recorders[run // replicates].files
            self._numbers.append(run * (not taken.isdisjoint(files.first_paths())))
            taken.update(files.first_paths())
            for path, adds in files.first_paths(self._numbers[-1]).items():
                replaced += [path] * (self.guard.claim(path, makes_folders=True) and not adds)
        left = [path for path in self._recorders[-1].files.first_paths(len(self._numbers)) if path.exists()]
        said = {
            "the file's commands will replace {}": replaced,
            "{} is from an earlier run with more replicates, and stays as it is, like any with higher numbers": left[
                :1
            ],
        }
        return [note("output_files", text.format(_named(paths))) for text, paths in said.items() if paths]

    def write(self, result: ResultData) -> list[Path]:
        if not self._recorders:
            return []
        from brownzyme._formats.smoldyn.commands.files import Destination
        from brownzyme._formats.smoldyn.commands.recorder import Replicate

        header = result._header
        seconds = time.perf_counter() - self._began
        written = list[Path]()
        replicates, replaced = header.request.replicates, list[Path]()

        def claim(path: Path) -> None:
            replaced.extend([path] * self.guard.claim(path, makes_folders=True))

        for run, number in enumerate(self._numbers):
            recorder = self._recorders[run // replicates]
            frame = _Frames(result, run) if header.engines[0] in PARTICLE_ENGINES else None
            counts = result._record.counts[run]
            random = np.random.default_rng([header.request.seed, run])
            replicate = Replicate(header.times, counts, frame, random, seconds)
            written += recorder.write(replicate, Destination(number, run % replicates == 0, claim, self._again))
        if replaced:
            header.findings.append(
                note("output_files", f"incrementfile has written to {_named(replaced)}, which existed")
            )
            warn(header.findings[-1], stacklevel=3)
        return written


def _named(paths: list[Path]) -> str:
    return printable(paths[0].name) + f" and {len(paths) - 1:,} more" * (len(paths) > 1)


def _check_size(study: Study, recorders: list[Recorder]) -> None:
    size = 0.0
    for plan, recorder in zip(study.plans, recorders, strict=True):
        species = len(plan.system.species)
        means = (
            plan.fits.mechanism.forecast.means.reshape(-1, species).sum(axis=0) if plan.particles else np.zeros(species)
        )
        size += recorder.size(means) * min(study.header.request.replicates, _MOST_RUNS)
    limits.check(size, limits.OUTPUT_BYTES, "bytes of output", "run the commands less often, or use fewer bins")


class _Frames:
    """The molecules of one run, asked for in the order of their samples."""

    def __init__(self, result: ResultData, run: int) -> None:
        self._frames = result._rows("molecules", run).frames()
        self._none = np.empty(0, TABLES["molecules"])
        self._totals = result._record.counts[run, :, 0, : len(result.model.species)].sum(axis=1)
        self._sample, self._rows = -1.0, self._none

    def __call__(self, sample: int) -> NDArray:
        while self._sample < sample:
            self._sample, self._rows = next(self._frames, (math.inf, self._none))
        rows = self._rows if self._sample == sample else self._none
        if rows.size != self._totals[sample]:
            raise ModelError("the stored run lacks positions that the file's commands now read; run it afresh")
        return rows
