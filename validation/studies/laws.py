"""Each rate law against its simulated rate: dilute in a large box, at natural speed, and driven by a scarce enzyme.

The dilute sections take about twenty minutes on one core, and each of the other two about five.
"""

import argparse
import math
from typing import Any

import brownzyme as bz
from brownzyme._model.expressions.tree import evaluate
from validation.generators.law_cases import CASES, Case
from validation.judge import SIGMAS, Estimate
from validation.report import Report
from validation.studies.natural_laws import NATURAL_LEVELS, error_in_a_cell
from validation.tools.harness import FOLLOWED, cube, rate_over_law

LEVELS = (0.03, 0.3, 1, 3, 30)
HALVED = ("Michaelis-Menten, enzyme", "substrate inhibition", "Hill 2, synthesis", "Hill 4, pair")
SECTIONS = {
    "dilute": "The worst error from 0.03 K to 30 K, as a share of the law's peak",
    "halved": "The change in the rate when the default step is halved",
    "natural": "At natural speed in a cell: the worst error from 0.3 K to 3 K, as a share of the peak there",
    "scarce": "Driven by three fast enzymes: the worst error from 0.3 K to 3 K, as a share of the peak there",
}


def steady_model(case: Case, level: float, events: float, walls: str = "periodic") -> tuple[bz.Model, float]:
    """Return the model, slowed so that it is dilute and well mixed, and the law's value before that."""
    concentrations = {"S": level, **case.others}
    volume = max(3000 / max(concentrations.values()), 100 / level)
    counts = {name: round(c * volume) for name, c in concentrations.items()} | {"P": 0}
    reaction = cube(1, counts, [(case.equation, case.law)], 1)._system.reactions[0]
    value = float(evaluate(reaction.law, concentrations))
    used = {name: -n for name, n in reaction.change.items() if n < 0}
    fewest = min((concentrations[name] / n for name, n in used.items()), default=1.0)
    scale = min(1e-3 * min(fewest, 1) / max(value, 1e-3), 3e-3)
    births = [(f"-> {name}", n * scale * value) for name, n in used.items()]
    time = min(events / (scale * max(value, 1e-3) * volume), 1000)
    reactions = [(case.equation, f"{scale} * ({case.law})"), *births]
    return cube(volume ** (1 / 3), counts, reactions, time, walls), value


def error_of_peak(case: Case, level: float, precision: float, walls: str = "periodic", **options: Any) -> Estimate:
    """Return the simulated rate less the law, as a share of the law's peak, with about that standard error."""
    peak = max(steady_model(case, c, 1)[1] for c in (0.03, 0.1, 0.3, 0.6, 1, 1.5, 2, 3, 10, 30))
    share = steady_model(case, level, 1)[1] / peak
    events = max((share / precision) ** 2, 2000)
    model, _ = steady_model(case, level, events, walls)
    each = bz.explain(model, **FOLLOWED).to_dict()["reactions"][0]["expected_events"]
    if each < 1:
        # So rare that a ratio means nothing. Compare the count itself with that at the peak.
        made = float(
            bz.simulate(model, seed=1, replicates=2, **FOLLOWED | options).counts.sel(species="P")[:, -1].mean()
        )
        at_peak = 3e-3 * peak * model.volume * model._source["run"]["time"]
        return Estimate((made - each) / at_peak, 1 / at_peak)
    ratio = rate_over_law(model, replicates=min(math.ceil(events / each), 4000), **options)
    return Estimate((ratio.value - 1) * share, ratio.error * share)


def change_on_halving(case: Case, precision: float, workers: int | None = None) -> Estimate:
    """Return the rate at K with half the default step less that with the default, as a share of the law."""
    model, _ = steady_model(case, 1, precision**-2)
    plan = bz.explain(model, **FOLLOWED).to_dict()
    replicates = math.ceil(precision**-2 / plan["reactions"][0]["expected_events"])
    whole, half = (
        rate_over_law(model, replicates=replicates, step=plan["step"] / n, seed=n, workers=workers) for n in (1, 2)
    )
    return Estimate(half.value - whole.value, math.hypot(half.error, whole.error))


def _errors(section: str, case: Case, precision: float | None, workers: int | None) -> dict[float, Estimate]:
    """Return the errors by concentration."""
    if section == "dilute":
        return {level: error_of_peak(case, level, precision or 0.002, workers=workers) for level in LEVELS}
    scarce = section == "scarce"
    return {c: error_in_a_cell(case, c, scarce, precision or 0.004, workers=workers) for c in NATURAL_LEVELS}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--precision", type=float, help="one standard error; by default 0.002, and 0.004 in a cell")
    parser.add_argument("--only", default="", help="a part of the cases' names")
    parser.add_argument("--workers", type=int)
    given, report = parser.parse_args(), Report()
    for section in given.sections:
        report.section(SECTIONS[section])
        for name in (name for name in (HALVED if section == "halved" else CASES) if given.only in name):
            if section == "halved":
                report.check(name, change_on_halving(CASES[name], given.precision or 0.002, given.workers), 0, 0.01)
                continue
            errors = _errors(section, CASES[name], given.precision, given.workers)
            # The margins differ, so the largest error need not be the one that fails.
            worst = max(errors, key=lambda level: abs(errors[level].value) / max(0.01, SIGMAS * errors[level].error))
            report.check(f"{name}, at {worst} K", errors[worst], 0, 0.01)
    report.finish()


if __name__ == "__main__":
    main()
