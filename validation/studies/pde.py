"""The engine pde at its default settings: closed forms, their order of convergence, Min, and random models.

The answers of the random models come from the solvers for one symmetry in `validation/references`, or from `ode`.
"""

import argparse
import math
import time
import traceback
import warnings
from collections import Counter

import numpy as np

import brownzyme as bz
from brownzyme._engines.pde.grids import Grids
from validation.generators.closed_forms import CLOSED_FORMS
from validation.generators.draws import FIRST_MESHED, FIRST_RESTATED, FIRST_WITH_SURFACES, Draw, draw
from validation.judge import Estimate
from validation.report import Report
from validation.studies import oscillation
from validation.tools.random_runs import judged_times, observe, solved_answer
from validation.tools.trials import edited

MIN_PERIOD = 41.0
_TARGET, _UNDERSTATED = 0.01, 2
"""A run is right within 1%. Beyond that, its error may be at most this many times what it has stated."""
_RESTATED = 0.03  # that a mesh or an image in place of a shape may change a count by


def closed_forms(report: Report) -> None:
    report.section("Closed forms at the default grid: the relative error")
    for name, make in CLOSED_FORMS.items():
        error, finding = make().error()
        report.note(name, f"{error:+.2%}, with a stated error of {finding.size:.2%}", "0 ± 1%", abs(error) <= _TARGET)


def orders(report: Report) -> None:
    report.section("The errors at 2, 1.4, 1, 0.7 and 0.5 times the first spacing, and the slope of their logarithms")
    for name, make in CLOSED_FORMS.items():
        form = make()
        spacings = Grids(form.model._system).first * 2.0 ** np.linspace(1, -1, 5)
        errors = [form.error(spacing=spacing)[0] for spacing in spacings]
        slope = np.polyfit(np.log(spacings), np.log(np.abs(errors)), 1)[0]
        report.note(name, ", ".join(f"{error:+.3%}" for error in errors), f"order {slope:.1f}")


def min_oscillation(report: Report) -> None:
    report.section("The period of Min, in seconds")
    result = bz.simulate(edited(oscillation.MODEL, species={"D": {"in": "left"}}), engine="pde")
    period = oscillation.periods(result.region_counts.sel(region="left", species="D").values[0])[2:].mean()
    report.check("at the default grid", Estimate(period), MIN_PERIOD, 0.02 * MIN_PERIOD)
    report.note("its finding", result.warnings[-1], "")


def judged(drawn: Draw) -> tuple[str, str]:
    """Return what became of a random model, and its largest error."""
    model = drawn.model
    try:
        result = bz.simulate(bz.Model(**drawn.simulated), engine="pde")
    except bz.ModelError as error:
        return "refused", str(error)
    except Exception:
        return "CRASHED", traceback.format_exc(-3)
    if drawn.coordinates is None:
        answer, doubts = observe(bz.simulate(model, engine="ode"), model)[0], 0.0
    else:
        answer, doubts = solved_answer(drawn, model)
    tables = [result.counts, *(result.region_counts.sel(region=name) for name in model._system.space.regions)]
    peaks = np.array([table[0].max("time").values[: len(model.species)] for table in tables])
    scales = np.maximum(answer, np.maximum(0.1 * peaks, 1e-3 * peaks[0])).clip(1e-3)
    # The other solvers start from whole molecules.
    amounts = [one.amount for one in model._system.species if one.amount and drawn.coordinates]
    allowed = max((abs(math.floor(n + 0.5) / n - 1) for n in amounts), default=0.0) * 2 + _RESTATED * bool(drawn.meshed)
    errors = (np.abs(observe(result, model)[0] - answer) - doubts) / scales
    stated = next(one for one in result.findings if one.cause == "grid")
    sample, place, species = np.unravel_index(np.nan_to_num(errors, nan=np.inf).argmax(), errors.shape)
    error = errors[sample, place, species] - allowed
    words = f"{errors.max():.2%} in {model.species[species]} of place {place} at {judged_times(model)[sample]:.3g} s"
    words += f"; stated {stated.size:.2%}"
    if error <= _TARGET:
        return "right" if stated.is_note else "right but warned", words
    return "within its stated error" if error <= _UNDERSTATED * stated.size else "UNDERSTATED", words


def random_models(report: Report, seed: int, each: int, chosen: list[int] | None) -> None:
    report.section("Random models")
    firsts = (0, FIRST_WITH_SURFACES, FIRST_MESHED, FIRST_RESTATED)
    outcomes = Counter[str]()
    for index in chosen or (first + number for first in firsts for number in range(each)):
        drawn, began = draw(seed, index), time.process_time()
        outcome, words = judged(drawn)
        outcomes[outcome] += 1
        words += f"; {time.process_time() - began:.0f} s"
        report.note(f"{index}: {drawn.family}; {drawn.layout}", words, outcome, not outcome.isupper())
    report.note("all", ", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()), "")


def main() -> None:
    sections = {"closed": closed_forms, "orders": orders, "min": min_oscillation}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*sections, "random"], default=[*sections, "random"])
    parser.add_argument("--seed", type=int, default=21)
    parser.add_argument("--each", type=int, default=12, help="random models of each of the four sorts")
    parser.add_argument("--indices", type=int, nargs="+", help="only these random models")
    given, report = parser.parse_args(), Report()
    warnings.simplefilter("ignore")
    for name in given.only:
        if name == "random":
            random_models(report, given.seed, given.each, given.indices)
        else:
            sections[name](report)
    report.finish()


if __name__ == "__main__":
    main()
