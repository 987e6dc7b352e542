"""Has a Smoldyn file list its molecules at a few times, in Smoldyn or here, and compares two sets of such lists."""

import math
import re
import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import brownzyme as bz
from brownzyme._formats.smoldyn.commands.reading import _OBSERVERS
from brownzyme._formats.smoldyn.syntax.config import STATES
from brownzyme._model.text import read_text
from validation.judge import ALLOWED

RUNNER = Path(__file__).parents[2] / "benchmarks/peers/run_smoldyn_files.py"
SHARES = (0.04, 0.2, 1.0)
"""The molecules are listed at these shares of the run."""
LEAST_P = 2e-5
_SEEDS = re.compile(r"^\s*(random_seed|rand_seed|cmd .*setrandseed).*$", re.MULTILINE)
_LOOKS = re.compile(rf"^\s*cmd\s.*\s({'|'.join(_OBSERVERS)}|echo|stop|incrementfile|printdata)\b.*$", re.MULTILINE)


def without_graphics(path: Path) -> str:
    """Return a file's text without its graphics, for which Smoldyn would open a window and wait at each pause."""
    return re.sub(r"(?m)^\s*(graphics\s|cmd\s.*\s(pause|beep|keypress|updategraphics)\b).*$", "", read_text(path))


@dataclass(frozen=True)
class Probe:
    """A copy of a file, beside it. It has no seed or observer of its own, and may have another step or end."""

    path: Path
    step: float
    start: float
    steps: int
    """The steps to the end. All three are in the file's units."""
    finer: int = 1

    @classmethod
    def of(cls, path: Path, model: bz.Model) -> "Probe":
        config = model._origin.recorder.layout.config
        return cls(path, config.step / config.working.time, config.start / config.working.time, config.last)

    def shortened(self, share: float) -> "Probe":
        return replace(self, steps=max(round(self.steps * min(share, 1)), min(self.steps, 25)))

    @property
    def listed(self) -> list[int]:
        return sorted({math.ceil(share * self.steps) for share in SHARES})

    def write(self, name: str, seed: int) -> Path:
        text = re.split(r"(?m)^\s*end_file", _LOOKS.sub("", _SEEDS.sub("", without_graphics(self.path))))[0]
        text = re.sub(r"(?m)^(\s*cmd\s+[nN]\s+)(\d+)", lambda found: f"{found[1]}{int(found[2]) * self.finer}", text)
        # A million molecules take too long to list. The files that have so many have no reactions.
        text = re.sub(r"(?m)^(\s*(surface_mol|define NMOL)\s+)1000000\b", r"\g<1>20000", text)
        step = self.step / self.finer
        lines = [f"random_seed {seed}", text, f"time_step {step!r}", f"output_files {name}.out", "output_format ssv"]
        lines += [f"time_stop {self.start + (self.steps * self.finer - 0.01) * step!r}"]
        for steps in self.listed:
            lines += [
                f"cmd & {steps * self.finer} {what}" for what in (f'echo {name}.out "next"', f"listmols2 {name}.out")
            ]
        lines += ["output_root ./", "end_file", ""]
        (path := self.path.with_name(f"{name}.txt")).write_text("\n".join(lines))
        return path


def in_smoldyn(python: str, paths: list[Path], limit: float) -> list[float]:
    """Return the seconds of each that ends within the limit for all."""
    quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with suppress(subprocess.TimeoutExpired):
        subprocess.run([python, RUNNER, *paths], timeout=limit + 1, cwd=paths[0].parent, check=False, **quiet)
    return [float(one.read_text()) for one in (Path(f"{path}.seconds") for path in paths) if one.exists()]


def _lists(path: Path) -> NDArray:
    """Return rows of the time's number, the species, the state and the coordinates."""
    lists = [text for text in enumerate(path.read_text().split("next")) if text[1]]
    tables = [np.array(text.split(), float).reshape(text.count("\n"), -1)[:, :-1] for _, text in lists]
    for (number, _), table in zip(lists, tables, strict=True):
        table[:, 0] = number
    path.unlink()
    return np.concatenate(tables or [np.zeros((0, 6))])


def theirs(python: str, probe: Probe, replicates: int, limit: float, first_seed: int = 1) -> list[NDArray]:
    paths = [probe.write(f"probe{probe.finer}_{seed}", seed) for seed in range(first_seed, first_seed + replicates)]
    return [_lists(path.with_suffix(".out")) for path in paths[: len(in_smoldyn(python, paths, limit))]]


def ours(probe: Probe, replicates: int, seed: int = 1, **options: object) -> tuple[list[NDArray], bz.Result, float]:
    path, began = probe.write("probe", seed), time.perf_counter()
    result = bz.simulate(bz.load(path), replicates=replicates, workers=1, **options)
    names = ["probe.out", *(f"probe.{run}.out" for run in range(1, replicates))]
    return [_lists(path.with_name(name)) for name in names], result, time.perf_counter() - began


@dataclass(frozen=True)
class Measure:
    """The count of one species at one time, or the share of it below a quartile of the pooled molecules."""

    moment: int
    species: int
    state: int
    axis: int | None = None
    """3 is the distance from their centre."""
    centre: tuple[float, ...] = ()
    level: float = 0.0

    def of(self, table: NDArray) -> float:
        points = table[(table[:, :3] == (self.moment, self.species, self.state)).all(axis=1), 3:]
        if self.axis is None:
            return len(points)
        return float(np.mean(self.along(points) <= self.level)) if len(points) else math.nan

    def along(self, points: NDArray) -> NDArray:
        return np.linalg.norm(points - self.centre, axis=1) if self.axis == 3 else points[:, self.axis]

    def name(self, species: list[str]) -> str:
        kind = species[self.species - 1] + f"({STATES[self.state]})" * bool(self.state)
        what = kind if self.axis is None else f"the share of {kind} with {'xyzr'[self.axis]} under {self.level:.4g}"
        return f"{what}, list {self.moment}"


def measures(tables: list[NDArray]) -> Iterator[Measure]:
    pooled = np.concatenate(
        [table[:: len(table) // 20_000 + 1] for table in tables if table.size] or [np.zeros((0, 3))]
    )
    for kind in np.unique(pooled[:, :3], axis=0):
        points = pooled[(pooled[:, :3] == kind).all(axis=1), 3:]
        count = Measure(*map(int, kind))
        yield count
        for axis in (*range(points.shape[1]), 3):
            measure = replace(count, axis=axis, centre=tuple(points.mean(axis=0)))
            values = np.sort(measure.along(points))
            # Not at a pile or on a flat surface, where rounding would decide the side.
            for at in (len(values) * quarter // 4 for quarter in (1, 2, 3)):
                if values[min(at + len(values) // 20, len(values) - 1)] - values[
                    max(at - len(values) // 20, 0)
                ] > 2e-3 * np.abs(points).max() and np.ptp(values[max(at - 2, 0) : at + 3]):
                    yield replace(measure, level=values[at])


@dataclass(frozen=True)
class Comparison:
    measure: Measure
    first: NDArray
    second: NDArray

    @property
    def size(self) -> float:
        """Return the difference: that of a count relative to the second, and that of a share as it is."""
        return float(self.first.mean() - self.second.mean()) / self._scale

    @property
    def _scale(self) -> float:
        return max(float(self.second.mean()), 1.0)

    @property
    def error(self) -> float:
        return math.sqrt(sum(one.var(ddof=1) / one.size for one in (self.first, self.second))) / self._scale

    @property
    def chance(self) -> float:
        if not self.error:
            return float(not self.size)
        return float(stats.ttest_ind(self.first, self.second, equal_var=False).pvalue)

    @property
    def differs(self) -> bool:
        return self.chance < LEAST_P and abs(self.size) > ALLOWED


def compare(first: list[NDArray], second: list[NDArray], chosen: list[Measure] | None = None) -> list[Comparison]:
    found = []
    for measure in chosen or measures(first + second):
        values = [
            np.array(
                [measure.of(table) if table.size else 0 if measure.axis is None else math.nan for table in tables],
                float,
            )
            for tables in (first, second)
        ]
        if all(np.isfinite(own).sum() >= 4 for own in values):
            found.append(Comparison(measure, *(own[np.isfinite(own)] for own in values)))
    return found
