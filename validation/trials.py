"""Runs a model at its defaults, and judges its measures against an independent answer."""

import argparse
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from answers import Answer, Ends, Simulated, simulated
from excuses import excused_share
from harness import Estimate, Report
from measures import Measure

import brownzyme as bz

_ALLOWED, _ALLOWED_IN_SPREAD = 0.02, 0.1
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
class Check:
    label: str
    measured: Estimate
    right: float
    difference: float
    """This and the next two are shares of the right value."""
    noise: float
    """Four standard errors."""
    margin: float
    warned: float
    """The relative error that the run's findings excuse in it, or 0."""

    @property
    def within(self) -> bool:
        return abs(self.difference) <= self.margin

    @property
    def passed(self) -> bool:
        return abs(self.difference) <= self.margin + self.warned

    def __str__(self) -> str:
        return f"{self.label}: {self.measured} for {self.right:.5g}, {self.difference:+.1%} of ± {self.margin:.1%}"


@dataclass(frozen=True)
class Outcome:
    checks: list[Check]
    findings: list[bz.Finding]
    seconds: float
    """For each replicate."""


def edited(model: bz.Model, **changes: Any) -> bz.Model:
    """A copy with these keys of its tables changed. None removes a key."""

    def merged(old: Any, new: Any) -> Any:
        if isinstance(old, dict) and isinstance(new, dict):
            return old | {key: merged(old.get(key), value) for key, value in new.items()}
        return new

    return bz.Model(**merged(model._source, changes))


def _check(measure: Measure, answer: Simulated | Ends, reference: Answer, trial: Trial, replicates: int) -> Check:
    measured, right = measure.read(answer), measure.read(reference)
    scale = abs((measure.scale or measure.read)(reference).value)
    # Replicates that all have none of a rare species show no spread, so allow that of a Poisson count of up to one.
    error = measured.error or math.sqrt(min(abs(right.value), 1) / replicates) * (measured.value == 0)
    difference, noise = (measured.value - right.value) / scale, 4 * math.hypot(error, right.error) / scale
    margin = max(_ALLOWED_IN_SPREAD, noise) if measure.is_spread else _ALLOWED + noise
    findings, sign = answer.findings if trial.may_warn else [], 1 if difference > 0 else -1
    warned = max((excused_share(findings, trial.model, name, sign) for name in measure.species), default=0.0)
    return Check(measure.describe(reference), measured, right.value, difference, noise, margin, warned)


def conduct(trial: Trial, engine: str = "auto", scale: float = 1.0, seed: int = 1, workers: int | None = 1) -> Outcome:
    replicates, began = max(round(scale * trial.replicates), _FEWEST_REPLICATES), time.perf_counter()
    answer = trial.run(trial.model, engine=engine, replicates=replicates, seed=seed, workers=workers)
    seconds, reference = (time.perf_counter() - began) / replicates, trial.reference(trial.model)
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
            excuse = f", warned of {found.warned:.1%}" if trial.may_warn and not found.within else ""
            measured = f"{found.measured} ({found.difference:+.1%}{excuse})"
            report.note(f"{name}: {found.label}", measured, f"{found.right:.5g} ± {found.margin:.1%}", found.passed)
        for finding in outcome.findings:
            report.note(f"{name}: warning", finding.message, "")
        report.note(f"{name}: seconds for each replicate", f"{outcome.seconds:.2g}", "")
    report.finish()
