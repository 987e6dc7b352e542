"""Imports every SBML model under a folder, and compares our ODE with libroadrunner's.

    python validation/biomodels.py FOLDER [--workers N] [--limit SECONDS] [--out FILE.json|FILE.csv]

The exit status is 1 if any model crashes, hangs or disagrees.
"""

import argparse
import csv
import json
import multiprocessing
import os
import re
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

import numpy as np

import brownzyme as bz
from brownzyme._model import expression as ex
from brownzyme._wellmixed.ode import solve

TOLERANCE = 1e-4
"""Of each species' peak."""
DURATION = 100.0
"""In each file's own unit of time."""
SAMPLES = 101
MOLECULES = 2000
FAILURES = ("crash", "hang", "disagrees")
CAUSES = {
    "events": "events are not",
    "rate rules": "rate rules are not",
    "algebraic rules": "algebraic rules are not",
    "delays": "delays are not",
    "laws that depend on time": "depends on time",
    "fractional stoichiometry": "fractional stoichiometry",
    "large or changing stoichiometry": "changing stoichiometry|copies of",
    "changing compartments": "size that changes",
    "fast reactions": "fast reactions",
    "required packages": "the model requires it",
    "no reactions or no laws": "nothing to simulate|no kinetic law",
    "negative starting values": "fewer than none",
    "missing or infinite values": "no value|not finite(?! at)|must be greater than zero",
    "unsupported functions": "as it is used here",
    "an ODE that cannot be solved": "no peak to go by",
    "invalid files": r"line \d+:|not valid XML",
}

Record = dict[str, Any]


@dataclass
class Case:
    path: Path
    model: Any = None


def load(case: Case) -> Record:
    try:
        case.model = bz.load(case.path, molecules=MOLECULES, diffusion=5)
    except bz.ModelError as error:
        message = str(error).replace(f"{case.path}: ", "")
        causes = [cause for cause, pattern in CAUSES.items() if re.search(pattern, message)]
        return {"load": "refused", "causes": causes or ["other"], "message": message[:2000]}
    pools = sum("imply the pool" in note for note in case.model._system.notes)
    return {"load": "loads", "species": len(case.model.species), "pools": pools}


def our_curves(model: bz.Model, duration: float) -> tuple[dict[str, np.ndarray], str]:
    """Each species and output in the file's own units, and why the solution ends early, if it does."""
    system = model._system
    solution = solve(system, np.linspace(0, duration * system.units.scale.time, SAMPLES), most_evaluations=2_000_000)
    curves = dict(zip(model.species, solution.amounts.T / model.volume, strict=True))
    curves |= {name: ex.evaluate(law, curves) + 0 * solution.times for name, law in system.outputs.items()}
    unit, display = system.units.scale.concentration, system.units.display
    return {name: curve / unit * display.get(name, 1.0) for name, curve in curves.items()}, solution.failure


def reference_curves(path: Path, duration: float, tolerances: tuple[float, ...]) -> Iterator[dict[str, np.ndarray]]:
    import libsbml
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    document = libsbml.readSBMLFromFile(str(path))
    species = {s.getId(): s.getHasOnlySubstanceUnits() for s in document.getModel().getListOfSpecies()}
    runner = roadrunner.RoadRunner(str(path))
    selections = [name if is_amount else f"[{name}]" for name, is_amount in species.items()]
    for tolerance in tolerances:
        runner.reset()
        runner.integrator.relative_tolerance = tolerance
        runner.integrator.absolute_tolerance = tolerance * 1e-8
        runner.integrator.maximum_num_steps = 200_000
        yield dict(zip(species, np.array(runner.simulate(0, duration, SAMPLES, selections)).T, strict=True))


def worst_error(curves: dict[str, np.ndarray], reference: dict[str, np.ndarray]) -> tuple[float, str]:
    """The largest difference as a share of the species' peak, and that species."""
    errors = []
    for name, theirs in reference.items():
        ours = curves[name] if name in curves else curves[f"{name}_species"]
        known = np.isfinite(theirs)
        gap, peak = np.abs(ours - theirs)[known].max(initial=0), np.abs(theirs[known]).max(initial=0)
        errors.append((float(np.nan_to_num(gap / peak if peak else gap and np.inf, nan=np.inf)), name))
    return max(errors)


def compare(case: Case) -> Record:
    """Where the two differ, libroadrunner at a second tolerance shows whether it has an answer to that accuracy."""
    curves, failure = our_curves(case.model, DURATION)
    if failure:
        return {"ode": "stops with a message", "message": failure}
    references = reference_curves(case.path, DURATION, (1e-10, 1e-12))
    try:
        first = next(references)
        error, name = worst_error(curves, first)
        if error > TOLERANCE:
            second = next(references)
            error, name = worst_error(curves, second)
    except RuntimeError as reason:
        return {"ode": "libroadrunner fails", "message": str(reason)[:300]}
    verdict = "agrees"
    if error > TOLERANCE:
        unsure = worst_error(first, {name: second[name]})[0] > TOLERANCE
        verdict = "libroadrunner differs from itself" if unsure else "disagrees"
    return {"ode": verdict, "error": error, "worst": name}


STAGES: dict[str, Callable[[Case], Record]] = {"load": load, "ode": compare}
"""Each stage gives its verdict under its own name. Those after the first run on every model that loads."""


def serve(connection: Connection) -> None:
    """A worker: sends the record of each stage as it ends, and None after the last."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # libroadrunner's solver prints its warnings there
    while True:
        case = Case(connection.recv())
        for name, stage in STAGES.items():
            try:
                connection.send(stage(case))
            except Exception as error:
                connection.send({name: "crash", "message": repr(error)[:500]})
            if case.model is None:
                break
        connection.send(None)


class Worker:
    def __init__(self) -> None:
        self.connection, far_end = multiprocessing.Pipe()
        self.process = multiprocessing.get_context("spawn").Process(target=serve, args=(far_end,), daemon=True)
        self.process.start()
        far_end.close()
        self.record: Record = {}
        self.started = self.heard = 0.0

    def begin(self, path: Path, folder: Path) -> None:
        self.record, self.started = {"model": str(path.relative_to(folder))}, time.monotonic()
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
        self.record[next((name for name in STAGES if name not in self.record), "load")] = verdict
        self.stop()
        return True

    def stop(self) -> None:
        self.process.kill()
        self.process.join()


def run(paths: list[Path], folder: Path, workers: int, limit: float) -> Iterator[Record]:
    waiting, idle, busy = paths[::-1], list[Worker](), list[Worker]()
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                busy.append(idle.pop() if idle else Worker())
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


def report(records: list[Record]) -> None:
    print(f"{len(records)} models")
    for stage in STAGES:
        print(f"\n{stage}")
        for verdict, count in Counter(record[stage] for record in records if stage in record).most_common():
            print(f"{count:6}  {verdict}")
    print("\nrefusals by cause (a model may have several), and as the only cause")
    causes = [record["causes"] for record in records if "causes" in record]
    for cause, count in Counter(cause for listed in causes for cause in listed).most_common():
        print(f"{count:6}{causes.count([cause]):6}  {cause}")


def write(records: list[Record], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        if path.suffix.lower() != ".csv":
            json.dump(records, file, indent=1)
            return
        writer = csv.DictWriter(file, list(dict.fromkeys([*(key for record in records for key in record), "causes"])))
        writer.writeheader()
        writer.writerows(record | {"causes": "; ".join(record.get("causes", []))} for record in records)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--limit", type=float, default=120, help="seconds for one stage of one model")
    parser.add_argument("--match", default="", help="a regular expression that the paths must hold")
    parser.add_argument("--out", type=Path, help="a .json or .csv file, with a record for each model")
    options = parser.parse_args()
    paths = sorted(path for path in options.folder.rglob("*.xml") if re.search(options.match, str(path)))
    if not paths:
        parser.error(f"there is no .xml file under {options.folder}")
    records = []
    for record in run(paths, options.folder, max(1, options.workers), options.limit):
        records.append(record)
        print(json.dumps(record)[:400], file=sys.stderr, flush=True)
    report(records)
    if options.out:
        write(records, options.out)
    return int(any(record.get(stage) in FAILURES for record in records for stage in STAGES))


if __name__ == "__main__":
    sys.exit(main())
