"""Every model in Smoldyn's `examples` folder: refused by name, or run unchanged and compared with Smoldyn itself.

`--smoldyn` is a Python that has the `smoldyn` package. The folder is copied, and is left as it is.
"""

import argparse
import contextlib
import io
import json
import multiprocessing
import re
import shutil
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field, replace
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

import brownzyme as bz
from brownzyme._compiled.parts import load_every_part
from brownzyme._model.text import read_text
from validation.judge import Estimate
from validation.references import smoldyn_runs as probes
from validation.references.smoldyn_runs import Probe

_FEWEST, _MOST, _FINER = 8, 48, 8  # replicates, and the factor on Smoldyn's step when a difference is traced


@dataclass
class Entry:
    file: str
    outcome: str = "unfinished"
    """This may also be "refused", "crashed", "stopped" or "ran"."""
    remark: str = ""
    seconds: float | None = None
    their_seconds: float | None = None
    files: str = ""
    """How the model's own output differs in its shape."""
    share: float = 0.0
    """The share of the run that was compared."""
    replicates: tuple[int, int] = (0, 0)
    sharpness: float = 0.0
    """The median standard error of the comparisons."""
    differences: list[str] = field(default_factory=list)
    told: list[str] = field(default_factory=list)


def models_in(folder: Path) -> list[str]:
    """Return the files with a `dim`. The others are their parts and their output."""
    paths = (path for path in sorted(folder.rglob("*.txt")) if path.stat().st_size < 1e6)
    found = [path for path in paths if re.search(rb"(^|[\r\n])\s*dim\s+\w", path.read_bytes())]
    return [path.relative_to(folder).as_posix() for path in found]


def _copy(folder: Path, name: str, scratch: str) -> Path:
    """Copy a model's folder, with the subfolders that Smoldyn writes to."""
    source = (folder / name).parent
    shutil.copytree(
        source, scratch, ignore=lambda _, names: [n for n in names if not n.endswith(".txt")], dirs_exist_ok=True
    )
    for root in re.findall(r"(?m)^output_root\s+([\w/]+)", read_text(folder / name)):
        Path(scratch, root).mkdir(parents=True, exist_ok=True)
    return Path(scratch, Path(name).name)


def _shapes(model: bz.Model) -> dict[str, tuple[int, set[int]]]:
    """Return the number and the lengths of each output file's rows, and then delete the file."""
    found = {}
    for path in (path for path in model._origin.recorder.files.first_paths() if path.exists()):
        rows = path.read_text().splitlines()
        found[path.name] = len(rows), {len(row.replace(",", " ").split()) for row in rows}
        path.unlink()
    return found


def run_unchanged(entry: Entry, path: Path, given: argparse.Namespace, pipe: Connection) -> None:
    try:
        model = bz.load(path)
    except bz.ModelError as error:
        entry.outcome, entry.remark = "refused", str(error).replace(f"{path}: ", "")
        return
    _shapes(model)
    written = path.read_bytes()
    path.write_text(probes.without_graphics(path))
    entry.their_seconds = next(iter(probes.in_smoldyn(given.smoldyn, [path], given.limit)), None)
    path.write_bytes(written)
    expected = _shapes(model)
    pipe.send((entry, given.limit))
    began = time.perf_counter()
    try:
        result = bz.simulate(bz.load(path), seed=1, workers=1)
    except bz.ModelError as error:
        entry.outcome, entry.remark = "refused", str(error)
        return
    entry.seconds, found = time.perf_counter() - began, _shapes(model)
    entry.outcome = "stopped" if np.isnan(result._record.counts).any() else "ran"
    entry.remark = "; ".join(one.message for one in result.findings if one.cause in ("stopped", "molecule_limit"))
    if entry.their_seconds:
        for name in expected:
            if found[name][1] != expected[name][1] or abs(found[name][0] - expected[name][0]) > 1:
                entry.files += f"{name} has {found[name]} here and {expected[name]} there. "


def run_compared(entry: Entry, path: Path, given: argparse.Namespace, pipe: Connection) -> None:
    """Compare the two programs, over as much of the run as both can repeat often enough."""
    model = bz.load(path)
    slowest = max(seconds or 2 * given.limit for seconds in (entry.seconds, entry.their_seconds))
    whole = Probe.of(path, model)
    probe = whole.shortened(given.budget / _FEWEST / slowest)
    try:
        ours, result, seconds = probes.ours(probe, _FEWEST)
    except bz.ModelError:  # A radius that only just fits is another one in a shorter run.
        ours, result, seconds = probes.ours(probe := whole, _FEWEST)
    entry.share = probe.steps / whole.steps
    if (more := min(int(given.budget / seconds * _FEWEST), _MOST) - _FEWEST) > 0:
        ours += probes.ours(probe, more, seed=2)[0]
    theirs = probes.theirs(given.smoldyn, probe, _MOST, given.budget)
    theirs += probes.theirs(given.smoldyn, probe, max(_FEWEST - len(theirs), 1), 10 * given.budget, 100)
    found = probes.compare(ours, theirs)
    entry.replicates = (len(ours), len(theirs))
    entry.sharpness = float(np.median([c.error for c in found] or [0]))
    entry.told = list(result.warnings)
    worst = sorted((one for one in found if one.differs), key=lambda one: (one.measure.axis is not None, one.chance))
    worst = _confirmed(probe, worst[:3], len(ours), given)
    species = list(model._origin.recorder.layout.config.species)
    entry.differences = [
        f"{one.measure.name(species)}: {Estimate.mean_of(one.first)} here, {Estimate.mean_of(one.second)} there"
        for one in worst
    ]
    pipe.send((entry, 20 * given.budget))
    if worst:
        _trace(entry, probe, worst, ours, given)


def _confirmed(
    probe: Probe, suspects: list[probes.Comparison], replicates: int, given: argparse.Namespace
) -> list[probes.Comparison]:
    """Return the differences that other seeds show too, at 5% and on the same side, since some arise by chance."""
    if not suspects:
        return []
    theirs = probes.theirs(given.smoldyn, probe, len(suspects[0].second), 10 * given.budget, 1000)
    again = probes.compare(probes.ours(probe, replicates, seed=3)[0], theirs, [one.measure for one in suspects])
    sizes = {one.measure: one.size * (one.chance < 0.1) for one in again}
    return [one for one in suspects if one.size * sizes.get(one.measure, one.size) > 0]


def _others(model: bz.Model) -> Iterator[tuple[str, bz.Model, dict[str, str]]]:
    """Return runs of ours that tell the causes of a difference apart."""
    source = model._source
    if not model._system.may_be_nonuniform or model._source["space"].get("shape") == "disc":
        yield "by Gillespie's method", model, {"engine": "ssa"}
    if not model._system.has_two_dimensions:
        yield "here without the correction for the box", model, {"boundary": "published"}
    kinds = {form.name: form.kind for form in model._origin.recorder.forms}
    pairs = (
        [kinds[name] for name in one["equation"].partition("->")[0].split() if name in kinds]
        for one in source.get("reactions", ())
    )
    # Smoldyn doubles the constant of a pair of two states of one species.
    twice = [len(pair) == 2 and pair[0] != pair[1] and pair[0].species == pair[1].species for pair in pairs]
    if any(twice):
        reactions = [one | {"k": one["k"] * (1 + more)} for one, more in zip(source["reactions"], twice, strict=True)]
        yield "here with the constants that Smoldyn doubles", bz.Model(**source | {"reactions": reactions}), {}


def _trace(entry: Entry, probe: Probe, worst: list[probes.Comparison], ours: list, given: argparse.Namespace) -> None:
    """Add Smoldyn's value at a shorter step, and the counts of other runs of ours."""
    finer = probes.theirs(given.smoldyn, replace(probe, finer=_FINER), _MOST, 4 * given.budget)
    model = bz.load(probe.write("probe", 1))
    forms = model._origin.recorder.forms
    species = list(model._origin.recorder.layout.config.species)
    for index, one in enumerate(worst):
        for again in probes.compare(ours, finer, [one.measure]):
            entry.differences[index] += f", {Estimate.mean_of(again.second)} there at 1/{_FINER} of the step"
    _add_equation(entry, probe, worst, model)
    if worst[0].measure.axis is None:
        for label, other, options in _others(model):
            counts = bz.simulate(other, replicates=len(ours), workers=1, **options).counts
            for index, measure in ((index, one.measure) for index, one in enumerate(worst) if one.measure.axis is None):
                kind = species[measure.species - 1], probes.STATES[measure.state]
                moment = probe.listed[measure.moment - 1] / probe.steps * float(counts.time[-1])
                own = counts.sel(time=moment, method="nearest").sel(species=[f.name for f in forms if f.kind == kind])
                entry.differences[index] += f", {Estimate.mean_of(own.sum('species'))} {label}"


def _add_equation(entry: Entry, probe: Probe, worst: list[probes.Comparison], model: bz.Model) -> None:
    """Add the count by the reaction-diffusion equation, for a sheet that is non-uniform."""
    system, species = model._system, list(model._origin.recorder.layout.config.species)
    if system.space.dimension == 2 and system.may_be_nonuniform and len(model.species) == len(species):
        times = np.divide(probe.listed, probe.steps) * system.settings.time
        counts = bz.simulate(bz.Model(**model._source), engine="pde", times=times).counts.values[0]
        for index, measure in ((index, one.measure) for index, one in enumerate(worst) if one.measure.axis is None):
            entry.differences[index] += f", {counts[measure.moment - 1, measure.species - 1]:.4g} by the equation"


def _serve(stage: str, entry: Entry, given: argparse.Namespace, scratch: str, pipe: Connection) -> None:
    """Send the entry so far with the seconds that the next stage may take, and at last with None."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            path = _copy(given.folder, entry.file, scratch)
            (run_unchanged if stage == "unchanged" else run_compared)(entry, path, given, pipe)
    except Exception:
        entry.outcome, entry.remark = "crashed", traceback.format_exc(limit=-3)
    pipe.send((entry, None))


def _stage(stage: str, entry: Entry, given: argparse.Namespace) -> Entry:
    """Run a stage in a process of its own, which is ended if it takes too long."""
    context = multiprocessing.get_context("fork")
    patience = given.limit + 25 * given.budget
    pipe, theirs = context.Pipe()
    with tempfile.TemporaryDirectory() as scratch:
        process = context.Process(target=_serve, args=(stage, entry, given, scratch, theirs))
        process.start()
        theirs.close()
        try:
            while patience and pipe.poll(patience):
                entry, patience = pipe.recv()
        except EOFError:
            entry.outcome, entry.remark = "crashed", "its process died"
        process.kill()
        process.join()
    return entry


def examine(name: str, given: argparse.Namespace) -> Entry:
    entry = _stage("unchanged", Entry(name), given)
    entry = entry if entry.outcome in ("refused", "crashed") else _stage("compared", entry, given)
    with given.log.open("a") as log:
        print(json.dumps(asdict(entry)), file=log)
    return entry


def report(entries: list[Entry], limit: float) -> bool:
    def shown(seconds: float | None) -> str:
        return f"over {limit:g}" if seconds is None else f"{seconds:.2f}"

    print(
        "| file | seconds | in Smoldyn | share compared | replicates | median error | |\n|---|---|---|---|---|---|---|"
    )
    tried = [entry for entry in entries if entry.outcome != "refused"]
    for one in tried:
        verdict = "not compared" if not all(one.replicates) else "DIFFERS" if one.differences else "agrees"
        cells = one.file, shown(one.seconds), shown(one.their_seconds), f"{one.share:.2g}", one.replicates
        print("|", *(f"{cell} |" for cell in cells), f"{one.sharpness:.1%} | {one.outcome}, {verdict} |")
    for one in (one for one in tried if one.differences or one.files or one.remark):
        print(f"\n{one.file}", *filter(None, [one.remark, one.files, *one.differences]), sep="\n  ")
        print(*(f"  told: {line}" for line in one.told * bool(one.differences)), sep="\n")
    refused = [entry for entry in entries if entry.outcome == "refused"]
    unnamed = [
        one
        for one in refused
        if not all(line.startswith(("line ", "reaction ", "(")) for line in one.remark.splitlines())
    ]
    causes = Counter(
        re.sub(r"'.*?'|\[.*?]|line \d+.*?\)", "_", one.remark.splitlines()[0].split(": ", 1)[-1]) for one in refused
    )
    print(
        "\nThe first cause of each refusal:", *(f"{count:4} {cause}" for cause, count in causes.most_common()), sep="\n"
    )
    print(*(f"\nRefused without a line: {one.file}: {one.remark}" for one in unnamed))
    outcomes = Counter(entry.outcome for entry in entries)
    ratios = [one.their_seconds / one.seconds for one in tried if one.seconds and one.their_seconds]
    print(dict(outcomes), f"{sum(bool(one.differences) for one in tried)} differ")
    print("Smoldyn's time over ours, by quartile:", np.quantile(ratios or [0], [0, 0.25, 0.5, 0.75, 1]).round(2))
    return not outcomes["crashed"] and not unnamed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--smoldyn", required=True, metavar="PYTHON")
    parser.add_argument("--only", default="", metavar="PATTERN")
    parser.add_argument("--limit", type=float, default=120, help="seconds for one unchanged run")
    parser.add_argument("--budget", type=float, default=5, help="seconds for each program's replicates")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument(
        "--log", type=Path, default=Path("smoldyn_examples.jsonl"), help="files in it are not run again"
    )
    given = parser.parse_args()
    lines = given.log.read_text().splitlines() if given.log.exists() else []
    done = {fields["file"]: Entry(**fields) for fields in map(json.loads, lines)}
    names = [name for name in models_in(given.folder) if re.search(given.only, name)]
    if set(names) - done.keys():
        load_every_part()  # Once, for all the processes.
    with ThreadPoolExecutor(given.workers) as pool:
        entries = list(pool.map(lambda name: done.get(name) or examine(name, given), names))
    return int(not report(entries, given.limit))


if __name__ == "__main__":
    sys.exit(main())
