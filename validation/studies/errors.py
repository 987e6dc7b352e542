"""The errors that `explain` predicts, beside those measured, in models built to suffer from one cause each."""

import brownzyme as bz
from validation.judge import SIGMAS, Estimate
from validation.report import Report
from validation.tools.harness import FOLLOWED, cube, rate_over_law

TALLY = {"P": {"diffusion": 0}}


def pairs(constant: float, step: float) -> bz.Model:
    reactions = [("A + B -> B + P", constant), ("-> A", constant * 4)]
    return cube(10, {"A": 2000, "B": 2000} | TALLY, reactions, 200 * step)._with_run(step=step)


def decay(diffusion: float, step: float) -> bz.Model:
    species = {name: {"count": 2000, "diffusion": diffusion} for name in "AC"} | TALLY
    return cube(10, species, [("A -> P", "A * C / (2 + C)"), ("-> A", 1.0)], 20)._with_run(step=step)


def few_modifiers() -> bz.Model:
    species = {name: {"count": count, "diffusion": 100} for name, count in (("A", 50), ("C", 2))} | TALLY
    return cube(1, species, [("A -> P", "A * C / (2 + C)"), ("-> A", 25.0)], 200)


CASES = {
    "step, for a pair": (pairs(0.02, 2.0), {"replicates": 4}),
    "step, for a neighbour": (decay(100, 0.2), {"replicates": 8}),
    "crowding": (pairs(2.0, 2e-4)._with_run(time=3), {"replicates": 6}),
    "slow diffusion": (decay(0.1, 0.005), {"replicates": 6}),
    "boundary, published": (few_modifiers(), {"replicates": 20, "boundary": "published"}),
    # If C were uniform, this law would use its mean concentration. So one C is made at a point, about once in a run.
    "fit, at a kink": (
        cube(
            10, {"C": 2000} | TALLY, [("-> P", "max(C - 1.6, 0)"), {"equation": "-> C", "k": 0.02, "at": [5] * 3}], 50
        ),
        {"replicates": 8},
    ),
}


def compare(name: str) -> tuple[Estimate, float]:
    """Return the size of the measured error, and the sum of those predicted."""
    model, options = CASES[name]
    errors = bz.explain(model, boundary=options.get("boundary", "matched"), **FOLLOWED).to_dict()["reactions"][0][
        "errors"
    ]
    ratio = rate_over_law(model, skip=0.2, **options)
    return Estimate(abs(ratio.value - 1), ratio.error), sum(errors.values())


def main() -> None:
    report = Report()
    report.section("Measured and predicted errors. A pass is a prediction of at least half of what is measured")
    for name in CASES:
        measured, predicted = compare(name)
        report.note(name, f"{measured}", f"{predicted:.3f}", measured.value - SIGMAS * measured.error < 2 * predicted)
    report.finish()


if __name__ == "__main__":
    main()
