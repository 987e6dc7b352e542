"""Compares an imported model as particles with Gillespie's method, over a span that shows its behaviour."""

import math
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import brownzyme as bz
from brownzyme._engines.well_mixed.ode import solve
from validation.excuses import about_accuracy
from validation.judge import ALLOWED, SIGMAS

MOLECULES, DURATION, SAMPLES = 300, 100.0, 5
SHOWN = 0.8
"""The span is that in which the ODE does this share of all its rising and falling within DURATION of its time units."""
VISIBLE = 0.05
"""A gap of this share of a species' peak must show."""
FEWEST, MOST, SECONDS = 8, 2000, 12.0
"""Replicates as particles, and the seconds for them. Where the fewest would take longer, the span is cut."""
SHARP = ("agrees", "differs, with a warning", "disagrees")
"""The verdicts that settle a model."""
_TRIAL = 0.05  # estimated seconds of the run that measures the speed


def span_of(model: bz.Model) -> float:
    system = model._system
    times = DURATION * system.units.scale.time * np.append(0, np.geomspace(1e-8, 1, 800))
    solution = solve(system, times, tolerance=1e-7, most_evaluations=500_000)
    moved = np.cumsum(np.abs(np.diff(solution.amounts, axis=0)).sum(axis=1))
    return float(solution.times[1 + np.searchsorted(moved, SHOWN * moved[-1])] if moved[-1] > 1 else times[-1])


def counts(
    model: bz.Model, span: float, engine: str, replicates: int, seed: int = 1
) -> tuple[np.ndarray, list[str], float]:
    """Return the counts by replicate, time and species, with the warnings and the seconds taken."""
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = bz.simulate(
            model, engine=engine, replicates=replicates, seed=seed, workers=1, time=span, samples=SAMPLES
        )
    told = [one.message[:300] for one in about_accuracy(found.findings)]
    values = found.counts.sel(species=list(model.species)).values
    return values, told, time.perf_counter() - began


def affordable(model: bz.Model, span: float) -> tuple[float, float]:
    """Return the longest part of the span that the fewest replicates can run, and the seconds that one then takes."""
    mechanism = bz.explain(model, time=span, samples=SAMPLES)._mechanism
    estimate = mechanism.seconds(mechanism.engine)
    part = min(_TRIAL / max(estimate, 1e-9), 1.0)
    one, three = (counts(model, span * part, "auto", replicates, seed=2)[2] for replicates in (1, 3))
    each = max((three - one) / 2, estimate * part / 2, 1e-3) / part
    share = min(SECONDS / FEWEST / each, 1.0)
    return span * share, each * share


def compare_sharply(path: Path) -> dict[str, Any]:
    try:
        model = bz.load(path, molecules=MOLECULES, diffusion=5)
        if not model._system.reactions:
            return {"sharp": "has no reactions"}
        span, each = affordable(model, wanted := span_of(model))
        replicates = int(np.clip(SECONDS / each, FEWEST, MOST))
        ours, told, _ = counts(model, span, "auto", replicates)
        theirs, _, _ = counts(model, span, "ssa", 4 * replicates)
    except bz.ModelError as error:
        return {"sharp": "is refused", "message": str(error)[:500]}
    record = {"span": span / wanted, "replicates": replicates, "warnings": told}
    peaks = theirs.mean(axis=0).max(axis=0)
    gaps = np.abs(ours.mean(axis=0) - theirs.mean(axis=0))
    variance = np.maximum(np.maximum(theirs.var(axis=0), ours.var(axis=0)), 0.1)
    errors = np.sqrt(variance * 1.25 / replicates)
    if np.isnan(gaps).any():
        return record | {"sharp": "stops with a warning"}
    beyond = (gaps - SIGMAS * errors) / np.maximum(peaks, 1)
    # A gap of 5% must be three standard errors in the species that moves most.
    main = int(np.argmax(np.ptp(theirs.mean(axis=0), axis=0)))
    sharpness = 3 * math.sqrt(np.mean(errors[1:, main] ** 2)) / max(peaks[main], 1)
    verdict = ("differs, with a warning" if told else "disagrees") if beyond.max() > ALLOWED else "agrees"
    if verdict == "agrees":
        verdict += ", but 5% would not show" * bool(sharpness > VISIBLE) + " (span cut short)" * bool(span < wanted)
    worst = model.species[int(beyond.max(axis=0).argmax())]
    return record | {"sharp": verdict, "sharpness": sharpness, "beyond": float(beyond.max()), "worst": worst}
