"""What a user waits for at the default settings: published models beside `ssa`, and the spatial cases in each engine.

`--biomodels` is a folder with the curated BioModels, in which each path holds its model's identifier. Times are of the
processor, for one replicate with its planning, once the kernels are loaded. Each run has a process of its own.
"""

import argparse
import json
import math
import multiprocessing
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
from run import HERE, row, table

import brownzyme as bz
from brownzyme._compiled.parts import load_every_part
from brownzyme._engines.well_mixed.ode import solve
from brownzyme._runs.plan import Plan

SPANS = {3: 100, 10: 9000, 12: 60_000, 16: 259_200, 26: 5000, 27: 1000, 33: 3600, 35: 259_200, 48: 120, 168: 100}
MOLECULES, SHORTEST = 2000, 0.1
"""No time counts as less than this many seconds."""
SURVEYED, MOST_EVENTS = 100, 2e6
"""A surveyed model runs for so many of its own units of time, or until the ODE expects so many events."""
SLOWEST, PATIENCE, LONGEST = 100, 5.0, 60.0
"""A run is ended at this many times `ssa`. A model is left out if loading it or `ssa` takes over so many seconds, and
no run gets longer than the last."""
OSCILLATOR = "feed: => A; 8\nconvert: A => B; A*(1 + B^3)\ndrain: B => ; 5*B\nA = 0; B = 1\n"


def within(seconds: float, work: Callable[[], Any]) -> Any:
    """Return what the work returns, or a ModelError's text, or None if it takes too long."""

    def serve(pipe: Connection) -> None:
        try:
            pipe.send(work())
        except bz.ModelError as error:
            pipe.send(str(error))

    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=serve, args=(theirs,))
    process.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(seconds) else None
    finally:
        process.kill()
        process.join()


def timed(model: bz.Model, engine: str) -> float:
    began = time.process_time()
    bz.simulate(model, engine=engine, seed=1, workers=1)
    return time.process_time() - began


def seconds_of(model: bz.Model, engine: str, limit: float) -> float:
    """Return the seconds of a run. They are infinite beyond the limit, and NaN if it is refused."""
    found = within(limit, partial(timed, model, engine))
    return math.inf if found is None else math.nan if isinstance(found, str) else found


def explained(model: bz.Model) -> dict[str, Any]:
    """Return the time that `explain` predicts, the number of well-mixed species, and the seconds of planning."""

    def planned() -> dict[str, float]:
        began = time.process_time()
        plan = Plan(model._system, "auto", "matched")
        mechanism = plan.fits.mechanism
        found = {
            "seconds": mechanism.seconds(plan.engine) + mechanism.preparation_seconds,
            "stirred": len(plan.well_mixed),
        }
        return found | {"planning": time.process_time() - began, "engine": plan.engine}

    found = within(LONGEST, planned)
    return found if isinstance(found, dict) else {"seconds": math.nan, "stirred": 0, "planning": math.nan}


def factor(estimate: float, seconds: float) -> float:
    """Return the factor by which a prediction is off, either way."""
    return math.exp(abs(math.log(max(estimate, SHORTEST) / max(seconds, SHORTEST))))


def beside_ssa(model: bz.Model) -> dict[str, float]:
    if not math.isfinite(mixed := seconds_of(model, "ssa", PATIENCE)):
        return {"ssa": mixed}
    plan = explained(model)
    limit = min(SLOWEST * max(mixed, SHORTEST), LONGEST)
    seconds = seconds_of(model, "auto", limit)
    # Of a run that was ended, an estimate is known to be right only in saying that it takes longer.
    taken = seconds if seconds < math.inf else max(limit, plan["seconds"])
    found = {"ssa": mixed, "seconds": seconds, "estimate": plan["seconds"], "stirred": plan["stirred"]}
    offs = {"off": factor(plan["seconds"], taken), "off alone": factor(plan["seconds"], taken - plan["planning"])}
    return found | offs | {"ratio": seconds / max(mixed, SHORTEST)}


def published(folder: Path) -> None:
    table("Published models", "model", "ssa", "particles", "ratio", "estimate")
    models = {
        f"BioModel {number}": bz.load(next(folder.rglob(f"*{number:010}*.xml")), molecules=MOLECULES, time=span)
        for number, span in SPANS.items()
    }
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch, "oscillator.ant")).write_text(OSCILLATOR)
        models["the oscillator"], ratios = bz.load(path, molecules=1000, time=5), []
    for name, model in models.items():
        one = beside_ssa(model)
        row(name, f"{one['ssa']:.2f} s", f"{one['seconds']:.2f} s", f"{one['ratio']:.1f}×", f"{one['estimate']:.2g} s")
        ratios.append((one["seconds"] / one["ssa"], one["ratio"]))
    plain, floored = np.median(ratios, axis=0)
    print(f"\nThe median ratio is {plain:.1f}×, or {floored:.1f}× if no time counts as less than {SHORTEST} s.")


def surveyed(path: Path) -> bz.Model | str:
    model = bz.load(path, molecules=MOLECULES)
    system = model._system
    if not (system.species and system.reactions):
        return "it has no reactions of molecules"
    times = SURVEYED * system.units.scale.time * np.append(0, np.logspace(-12, 0, 241))
    solution = solve(system, times, tolerance=1e-7, most_evaluations=500_000)
    events = np.cumsum(np.abs(solution.rates[1:]).sum(axis=1) * np.diff(solution.times))
    return model._with_run(time=float(times[min(max(np.searchsorted(events, MOST_EVENTS), 1), times.size - 1)]))


def survey(folder: Path, sample: int, log: Path | None) -> None:
    """Time models in a seeded order, until so many have run by `ssa`."""
    paths, found = sorted(folder.rglob("*.xml")), []
    for index in np.random.default_rng(0).permutation(len(paths)):
        model = within(PATIENCE, partial(surveyed, paths[index]))
        if isinstance(model, bz.Model) and math.isfinite((one := beside_ssa(model))["ssa"]):
            found.append(one | {"model": paths[index].name})
            if log:
                log.write_text(json.dumps(found, indent=1))
        if len(found) == sample:
            break
    ran = [one for one in found if not math.isnan(one["seconds"])]
    ratios, offs, alone = (np.array([one[key] for one in ran]) for key in ("ratio", "off", "off alone"))
    estimates = "estimate within 3×", "of the time beyond planning"
    table("The survey", "models", "refused", "median over ssa", "within 10×", "within 100×", *estimates)
    shares = (f"{np.mean(within):.0%}" for within in (ratios <= 10, ratios <= SLOWEST, offs <= 3, alone <= 3))
    row(len(found), len(found) - ratios.size, f"{np.median(ratios):.1f}×", *shares)


def spatial(more: list[Path]) -> None:
    table("Spatial models", "model", "auto", "estimate", "stepped", "hybrid", "auto over the faster")
    folders, offs = ("validation/cases", "examples", "benchmarks/models"), []
    own = [path for folder in folders for path in sorted((HERE.parent / folder).glob("*.toml"))]
    # The calcium model needs a mesh from elsewhere.
    for path in (*(path for path in own if path.name != "spine-calcium.toml"), *more):
        model = bz.load(path)
        if model._system.settings.time and model._system.may_be_nonuniform:
            seconds, estimate = seconds_of(model, "auto", LONGEST), explained(model)
            # The engine that was not chosen need not be waited for, once it has taken longer.
            other = "stepped" if estimate["engine"] == "hybrid" else "hybrid"
            times = {estimate["engine"]: seconds, other: seconds_of(model, other, min(seconds + 0.2, LONGEST))}
            shown = (
                f"{one:.2g} s" if one < math.inf else "longer"
                for one in (estimate["seconds"], times["stepped"], times["hybrid"])
            )
            ratio = max(seconds, SHORTEST) / max(min(seconds, times[other]), SHORTEST)
            row(f"{path.parent.name}/{path.stem}", f"{seconds:.2g} s", *shown, f"{ratio:.2f}×")
            offs.append(factor(estimate["seconds"], seconds))
    print(f"\nThe estimate is within 3× for {np.mean(np.array(offs) <= 3):.0%} of {len(offs)} models.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--biomodels", type=Path, metavar="FOLDER")
    parser.add_argument("--sample", type=int, default=200, help="models in the survey")
    parser.add_argument("--log", type=Path, help="a JSON file for each surveyed model's times")
    parser.add_argument("--models", type=Path, nargs="+", default=[], metavar="FILE", help="further spatial models")
    parser.add_argument("--only", choices=["published", "survey", "spatial"], action="append")
    given = parser.parse_args()
    parts = {"published": partial(published, given.biomodels)}
    parts |= {
        "survey": partial(survey, given.biomodels, given.sample, given.log),
        "spatial": partial(spatial, given.models),
    }
    warnings.simplefilter("ignore", bz.AccuracyWarning)
    load_every_part()
    for name in given.only or parts:
        parts[name]() if given.biomodels or name == "spatial" else print(f"\n{name}: needs --biomodels")


if __name__ == "__main__":
    main()
