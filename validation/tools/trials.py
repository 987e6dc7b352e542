"""Runs a model at its defaults, and judges its measures against an independent answer."""

import argparse
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import brownzyme as bz
from validation.excuses import excused_share
from validation.judge import Comparison, Estimate, compare_mean, compare_spread
from validation.references.answers import Answer, Ends, Simulated, simulated
from validation.report import Report
from validation.tools.measures import Measure

_FEWEST_REPLICATES = 8
"""Fewer do not know their own standard error."""


@dataclass(frozen=True)
class Trial:
    model: bz.Model
    reference: Callable[[bz.Model], Answer]
    measures: Sequence[Measure]
    replicates: int
    may_warn: bool = False
    """Whether no step can remove its error, so that findings of its size about the counts it reads will do."""
    run: Callable[..., Simulated | Ends] = simulated


@dataclass(frozen=True)
class Outcome:
    checks: list[Comparison]
    findings: list[bz.Finding]
    seconds: float
    """The seconds for each replicate."""


def edited(model: bz.Model, **changes: Any) -> bz.Model:
    """Return a copy with these keys of its tables changed. None removes a key."""

    def merged(old: Any, new: Any) -> Any:
        if isinstance(old, dict) and isinstance(new, dict):
            return old | {key: merged(old.get(key), value) for key, value in new.items()}
        return new

    return bz.Model(**merged(model._source, changes))


def _check(measure: Measure, answer: Simulated | Ends, reference: Answer, trial: Trial, replicates: int) -> Comparison:
    measured, right = measure.read(answer), measure.read(reference)
    scale = abs((measure.scale or measure.read)(reference).value)
    if not (measured.error or measured.value):
        # Replicates that all have none of a rare species show no spread, so allow that of a Poisson count of up to one.
        measured = Estimate(0.0, math.sqrt(min(abs(right.value), 1) / replicates))
    compared = compare_spread if measure.is_spread else compare_mean
    found = compared(measure.describe(reference), measured, right, scale)
    if not trial.may_warn:
        return found
    excuses = (excused_share(answer.findings, trial.model, name, found.sign) for name in measure.species)
    return replace(found, warned=max(excuses, default=0.0))


def conduct(trial: Trial, engine: str = "auto", scale: float = 1.0, seed: int = 1, workers: int | None = 1) -> Outcome:
    replicates = max(round(scale * trial.replicates), _FEWEST_REPLICATES)
    began = time.perf_counter()
    answer = trial.run(trial.model, engine=engine, replicates=replicates, seed=seed, workers=workers)
    seconds = (time.perf_counter() - began) / replicates
    reference = trial.reference(trial.model)
    return Outcome(
        [_check(measure, answer, reference, trial, replicates) for measure in trial.measures], answer.findings, seconds
    )


def main(trials: Mapping[str, Trial], description: str) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--engine", default="auto", choices=("auto", "stepped", "hybrid"))
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the cases' names")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the replicates; at least 8 are run")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, default=1, help="the seconds are those of one core only with 1")
    given, report = parser.parse_args(), Report()
    chosen = {name: trial for name, trial in trials.items() if any(part in name for part in given.only)}
    if not chosen:
        parser.error(f"no case has such a name; they are: {'; '.join(trials)}")
    report.section("Each mean within 2% and four standard errors, and each spread within 10%")
    for name, trial in chosen.items():
        outcome = conduct(trial, given.engine, given.scale, given.seed, given.workers)
        for found in outcome.checks:
            report.add(found, name)
        for finding in outcome.findings:
            report.note(f"{name}: warning", finding.message, "")
        report.note(f"{name}: seconds for each replicate", f"{outcome.seconds:.2g}", "")
    report.finish()
