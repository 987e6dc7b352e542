"""Imports every SBML model under a folder, compares our ODE with libroadrunner's, and can run it as particles.

It also changes some of each model's values, which must give what the file gives with those values in it.

    python -m validation biomodels FOLDER [--particles] [--workers N] [--limit SECONDS] [--out FILE.json]

The ODE runs for 100 of the file's units of time. The particle run is short, and its comparison with Gillespie's
method is coarse: it finds a wrong law, not a bias of a few percent. `--stages sharp --sample 100` compares a sample
over a longer span, closely enough to see 5%. The exit status is 1 if any model crashes, hangs or disagrees.
"""

import argparse
import json
import multiprocessing
import os
import re
import sys
import time
import tomllib
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

import numpy as np

import brownzyme as bz
from brownzyme._engines.well_mixed.ode import solve
from brownzyme._model.expressions import tree as ex
from validation.excuses import about_accuracy
from validation.references.gillespie import SHARP, compare_sharply
from validation.references.rewriting import OUTCOMES, follows

TOLERANCE = 1e-4
"""The two solutions may differ by this share of each species' peak."""
DURATION = 100.0
"""The length of a run, in each file's own unit of time."""
SAMPLES = 101
MOLECULES = 2000
NEGLIGIBLE = 1e-6
"""Molecules. A species that stays below this is the solvers' rounding, and a model that needs this is counted apart."""
FEW_MOLECULES, EVENTS, STEPS, SECONDS = 300, 1000, 20_000, 0.3
"""The particle run: the peak count, and the expected reactions, steps or estimated seconds after which it ends."""
DIFFUSIONS = (5, 500, 5e4, 5e6)
"""Diffusion coefficients in µm²/s. A model that is refused as too fast for one is tried with the next."""
REPLICATES, REFERENCE_REPLICATES, STANDARD_ERRORS = 3, 100, 5
FAILURES = ("crash", "hang", "disagrees")
CAUSES = {
    "algebraic rules": "algebraic rules are not",
    "delays": r"delay\(\) is not",
    "large or changing stoichiometry": "changing stoichiometry|copies of",
    "changing compartments": "size that changes",
    "fast reactions": "fast reactions",
    "required packages": "the model requires it",
    "reactions without laws": "no kinetic law",
    "negative starting values": "fewer than none",
    "missing or infinite values": "no value|not finite(?! at)|must be greater than zero",
    "unsupported functions": "as it is used here",
    "every species stays at zero": "stays at zero",
    "an ODE that cannot be solved": "no peak to go by, since the",
    "invalid files": r"line \d+:|not valid XML|not SBML|DOCTYPE",
    "beyond a limit": "(beyond|larger than) the limit(?<!equation is beyond the limit)",
}

Record = dict[str, Any]
Curves = dict[str, np.ndarray]


@dataclass
class Case:
    path: Path
    model: Any = None


def has_usable_reactions(path: Path) -> bool:
    """Return whether there are reactions, and each has a law. This does not depend on our reader."""
    import libsbml

    document = libsbml.readSBMLFromFile(str(path))
    laws = [item.getKineticLaw() for item in document.getModel().getListOfReactions()] if document.getModel() else []
    return bool(laws) and all(law is not None and law.isSetMath() for law in laws)


def load(case: Case) -> Record:
    record: Record = {"usable": has_usable_reactions(case.path)}
    try:
        case.model = bz.load(case.path, molecules=MOLECULES, diffusion=5)
    except bz.ModelError as error:
        message = str(error).replace(f"{case.path}: ", "")
        causes = [cause for cause, pattern in CAUSES.items() if re.search(pattern, message)]
        return record | {"load": "refused", "causes": causes or ["other"], "message": message[:2000]}
    same = bz.Model(**tomllib.loads(case.model.to_toml()))._system == case.model._system
    return record | {"load": "loads" if same else "disagrees", "species": len(case.model.species)}


def our_curves(model: bz.Model) -> tuple[Curves, dict[str, float], str]:
    """Return each column, and one molecule of it, in the file's own units; and why the ODE stops, if it does."""
    system = model._system
    solution = solve(system, np.linspace(0, DURATION * system.units.scale.time, SAMPLES), most_evaluations=1_000_000)
    curves = dict(zip(model.species, solution.amounts.T / model.volume, strict=True))
    curves |= dict(zip(system.timeline.names, solution.variables.T, strict=True))
    known = curves | {ex.CLOCK: solution.times}
    plain = [*system.values, *system.timeline.names]
    curves |= {name: ex.evaluate(law, known) + 0 * solution.times for name, law in system.outputs.items()}
    units = {name: system.units.display.get(name, 1.0) / system.units.scale.concentration for name in curves}
    units |= dict.fromkeys(plain, 1.0)
    molecule = {name: unit / model.volume for name, unit in units.items()}
    molecule |= dict.fromkeys(plain, 1e-12)  # so a plain value is negligible below 1e-18
    return {name: curves[name] * unit for name, unit in units.items()}, molecule, solution.failure


def reference_curves(path: Path, rules: Sequence[str] = ()) -> Iterator[Curves]:
    """Return libroadrunner's solution at each tolerance at which it has one, with the parameters in `rules`."""
    import libsbml
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    document = libsbml.readSBMLFromFile(str(path))
    model = document.getModel()
    points = {c.getId() for c in model.getListOfCompartments() if c.getSpatialDimensionsAsDouble() == 0}
    species = {
        s.getId(): s.getHasOnlySubstanceUnits() or s.getCompartment() in points for s in model.getListOfSpecies()
    }
    species |= {name: True for name in rules if model.getParameter(name)}
    selections = [name if is_amount else f"[{name}]" for name, is_amount in species.items()]
    names = [f"{name}_species" if name in ("time", "replicate") else name for name in species]
    for relative, absolute in ((1e-10, 1e-18), (1e-12, 1e-20), (1e-8, 1e-12)):
        with suppress(RuntimeError):
            runner = roadrunner.RoadRunner(str(path))
            runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = relative, absolute
            runner.integrator.maximum_num_steps = 200_000
            yield dict(zip(names, np.array(runner.simulate(0, DURATION, SAMPLES, selections)).T, strict=True))


def errors(curves: Curves, reference: Curves) -> dict[str, float]:
    """Return each species' largest difference, as a share of its peak."""
    found = {}
    for name, theirs in reference.items():
        known = np.isfinite(theirs)
        gap = np.abs(curves[name] - theirs)[known].max(initial=0)
        peak = np.abs(theirs[known]).max(initial=0)
        found[name] = float(np.nan_to_num(gap / peak if peak else gap and np.inf, nan=np.inf))
    return found


def compare(case: Case) -> Record:
    """Compare the two solutions. Where they differ, other tolerances show whether libroadrunner's is that accurate."""
    curves, molecule, failure = our_curves(case.model)
    if failure:
        return {"ode": "stops with a message", "message": failure}
    references: list[Curves] = []
    record: Record = {"ode": "libroadrunner fails"}
    for reference in reference_curves(case.path, list(curves)):
        found = errors(curves, reference)
        if (error := max(found.values(), default=0.0)) <= TOLERANCE:
            return {"ode": "agrees", "error": error}
        peaks = {name: np.nanmax(np.abs([curves[name], reference[name]])) / molecule[name] for name in found}
        error, worst = max(((e, name) for name, e in found.items() if not peaks[name] < NEGLIGIBLE), default=(0, ""))
        if error <= TOLERANCE:
            return {"ode": f"agrees, but for species that stay below {NEGLIGIBLE:g} molecules", "error": error}
        references.append(reference)
        if len(references) <= 2:
            unsure = errors(references[0], reference)[worst] > TOLERANCE
            verdict = "libroadrunner differs from itself" if unsure else "disagrees"
            record = {"ode": verdict, "error": error, "worst": worst}
    return record


def short_duration(model: bz.Model) -> float:
    """Return the seconds in which the ODE expects EVENTS reactions."""
    system = model._system
    times = DURATION * system.units.scale.time * np.append(0, np.logspace(-12, 0, 241))
    solution = solve(system, times, tolerance=1e-7, most_evaluations=500_000)
    events = np.cumsum(np.abs(solution.rates[1:]).sum(axis=1) * np.diff(solution.times))
    return float(times[min(max(1, np.searchsorted(events, EVENTS)), times.size - 1)])


def affordable(model: bz.Model, duration: float) -> float:
    """Return the part of a run that fits within the limits on steps and on estimated seconds."""
    mechanism = bz.explain(model, time=duration, samples=2)._mechanism
    steps = min(STEPS, SECONDS / max(mechanism.costs[mechanism.engine].seconds_per_step, 1e-12))
    return min(duration, float(steps * mechanism.step))


def particles(case: Case) -> Record:
    record: Record = {}
    if not case.model.species:
        return {"particles": "has no molecules"}
    for diffusion in DIFFUSIONS:
        try:
            model = bz.load(case.path, molecules=FEW_MOLECULES, diffusion=diffusion)
            wanted = short_duration(model)
            duration = affordable(model, wanted)
            record = run_particles(model, duration) | {"diffusion": diffusion, "share_of_run": duration / wanted}
        except bz.ModelError as error:
            record = {"particles": "refused", "message": str(error)[:2000]}
            if "raise the diffusion" in str(error):
                continue
        if record["particles"].startswith("runs"):
            record["particles"] += " (with faster diffusion)" * (diffusion != DIFFUSIONS[0])
            record["particles"] += " (cut short)" * (duration < wanted)
        break
    return record


def run_particles(model: bz.Model, duration: float) -> Record:
    def run(engine: str, replicates: int) -> bz.Result:
        settings: Record = {"seed": 1, "workers": 1, "time": f"{duration} s", "samples": 2}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return bz.simulate(model, engine=engine, replicates=replicates, **settings)

    def final(result: bz.Result) -> np.ndarray:
        return result.counts.sel(species=list(model.species)).isel(time=-1).transpose("replicate", "species").values

    particles = run("auto", REPLICATES)
    # Notes on the import, on rounding and on net rates hold for both engines, and so excuse no difference.
    ours = final(particles)
    told = [one.message[:300] for one in about_accuracy(particles.findings)]
    record: Record = {"duration": duration, "warnings": told}
    try:
        theirs = final(run("ssa", REFERENCE_REPLICATES))
    except bz.ModelError as error:
        return record | {"particles": "runs, where ssa stops with a message", "message": str(error)[:2000]}
    if np.isnan(theirs).any():
        return record | {"particles": "runs, where ssa stops with a message", "message": "a replicate ran away"}
    spread = np.sqrt(np.maximum(theirs.var(axis=0), 1) * (1 / REPLICATES + 1 / REFERENCE_REPLICATES))
    scores = np.nan_to_num(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) / spread, nan=np.inf)
    verdict = "runs, and agrees with ssa"
    if scores.max() > STANDARD_ERRORS:
        verdict = "runs with a warning, and differs from ssa" if told else "disagrees"
    return record | {"particles": verdict, "score": float(scores.max()), "farthest": model.species[scores.argmax()]}


def changes(case: Case) -> Record:
    outcomes = [outcome for seed in range(2) for outcome in follows(case.path, case.model, seed)]
    wrong = [outcome for outcome in outcomes if outcome not in OUTCOMES]
    return {"changes": "disagrees" if wrong else "follow", "outcomes": outcomes}


STAGES: dict[str, Callable[[Case], Record]] = {"load": load, "ode": compare, "changes": changes, "particles": particles}
STAGES["sharp"] = lambda case: compare_sharply(case.path)
"""Each stage gives its verdict under its own name. Those after the first run on every model that loads."""


def serve(connection: Connection, stages: list[str]) -> None:
    """Work on models, and send the record of each stage as it ends, and None after the last."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # libroadrunner's solver prints its warnings there
    while True:
        case = Case(connection.recv())
        for name in stages:
            try:
                connection.send(STAGES[name](case))
            except Exception as error:
                connection.send({name: "crash", "message": repr(error)[:500]})
            if case.model is None:
                break
        connection.send(None)


class Worker:
    def __init__(self, stages: list[str]) -> None:
        self.connection, far_end = multiprocessing.Pipe()
        self.process = multiprocessing.get_context("spawn").Process(target=serve, args=(far_end, stages), daemon=True)
        self.process.start()
        far_end.close()
        self.stages = stages
        self.record: Record = {}
        self.started = self.heard = 0.0

    def begin(self, path: Path, folder: Path) -> None:
        self.record = {"model": str(path.relative_to(folder))}
        self.started = time.monotonic()
        self.heard = self.started
        self.connection.send(path)

    def finished(self, limit: float) -> bool:
        try:
            while self.connection.poll():
                if (update := self.connection.recv()) is None:
                    return True
                self.record |= update
                self.heard = time.monotonic()
        except (EOFError, OSError):
            return self.abandon("crash")
        return time.monotonic() - self.heard > limit and self.abandon("hang")

    def abandon(self, verdict: str) -> bool:
        self.record[next((name for name in self.stages if name not in self.record), "load")] = verdict
        self.stop()
        return True

    def stop(self) -> None:
        self.process.kill()
        self.process.join()


def run(paths: list[Path], folder: Path, stages: list[str], workers: int, limit: float) -> Iterator[Record]:
    waiting, idle, busy = paths[::-1], list[Worker](), list[Worker]()
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                busy.append(idle.pop() if idle else Worker(stages))
                busy[-1].begin(waiting.pop(), folder)
            wait([worker.connection for worker in busy], timeout=0.5)
            for worker in [worker for worker in busy if worker.finished(limit)]:
                busy.remove(worker)
                if worker.process.is_alive():
                    idle.append(worker)
                yield worker.record | {"seconds": round(time.monotonic() - worker.started, 2)}
    finally:
        for worker in idle + busy:
            worker.stop()


def report(records: list[Record], stages: list[str]) -> None:
    usable = [record for record in records if record.get("usable", True)]
    print(f"{len(records)} models, of which {len(usable)} have usable reactions. Shares are of those.")

    def row(group: list[Record], label: str) -> None:
        share = sum(record.get("usable", True) for record in group) / max(1, len(usable))
        print(f"{len(group):6}{share:8.1%}  {label}")

    for stage in stages:
        print(f"\n{stage}")
        for verdict, _ in Counter(record[stage] for record in records if stage in record).most_common():
            row([record for record in records if record.get(stage) == verdict], verdict)
    for outcome, count in Counter(one for record in records for one in record.get("outcomes", ())).most_common():
        print(f"{count:6}          changes of values: {outcome}")
    if "particles" in stages:
        row([record for record in records if record.get("particles", "").startswith("runs")], "run in all")
    print("\nrefusals of models with usable reactions, by cause (a model may have several) and as the only cause")
    causes = [record["causes"] for record in usable if "causes" in record]
    for cause, count in Counter(cause for listed in causes for cause in listed).most_common():
        print(f"{count:6}{causes.count([cause]):8}  {cause}")
    if refused := [record["message"] for record in records if record.get("particles") == "refused"]:
        print("\nrefusals as particles, by their first message")
        first = (re.sub(r"'[^']*'|\b\d[\d.e+-]*", "_", text.splitlines()[0].split(": ", 1)[-1]) for text in refused)
        for cause, count in Counter(text[:100] for text in first).most_common(20):
            print(f"{count:6}  {cause}")
    for record in records:
        for stage in (stage for stage in stages if record.get(stage) in FAILURES):
            print(f"FAILED {record['model']}: {stage}: {record[stage]}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--particles", action="store_true", help="also run each model as particles")
    parser.add_argument("--stages", help="only these after loading, with commas: ode, changes, particles, sharp")
    parser.add_argument(
        "--sample", type=int, help="take the models in a seeded order, until so many are compared sharply"
    )
    parser.add_argument("--workers", type=int, default=1, help="processes, each with one model at a time")
    parser.add_argument("--limit", type=float, default=120, help="seconds for one stage of one model")
    parser.add_argument("--match", default="", help="a regular expression that the paths must hold")
    parser.add_argument("--out", type=Path, help="a JSON file, with a record for each model")
    parser.add_argument("--resume", action="store_true", help="keep the records in --out, and go on")
    options = parser.parse_args()
    paths = sorted(path for path in options.folder.rglob("*.xml") if re.search(options.match, str(path)))
    if not paths:
        parser.error(f"there is no .xml file under {options.folder}")
    stages = ["load", "ode", "changes", *["particles"] * options.particles]
    stages = ["load", *options.stages.split(",")] if options.stages else stages
    records = list[Record]()
    if options.sample:
        paths = [paths[index] for index in np.random.default_rng(0).permutation(len(paths))]
    if options.resume:
        records = (done := json.loads(options.out.read_text("utf-8")))
        known = {one["model"] for one in done}
        paths = [path for path in paths if str(path.relative_to(options.folder)) not in known]
    for record in run(paths, options.folder, stages, max(1, options.workers), options.limit):
        records.append(record)
        verdicts = "; ".join(record[stage] for stage in stages if stage in record)
        print(f"{record['model']} ({record['seconds']} s): {verdicts}", file=sys.stderr, flush=True)
        if options.out and len(records) % 20 == 0:
            options.out.write_text(json.dumps(records, indent=1), encoding="utf-8")
        if options.sample and sum(one.get("sharp") in SHARP for one in records) >= options.sample:
            break
    if options.out:
        options.out.write_text(json.dumps(records, indent=1), encoding="utf-8")
    report(records, stages)
    return int(any(record.get(stage) in FAILURES for record in records for stage in STAGES))


if __name__ == "__main__":
    sys.exit(main())
