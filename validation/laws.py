"""Each rate law against its simulated rate, from 0.03 K to 30 K in a large box. About twenty minutes."""

import argparse
import math
from dataclasses import dataclass, field

from harness import Estimate, Report, cube, rate_over_law

import brownzyme as bz
from brownzyme._model.expression import evaluate

LEVELS = (0.03, 0.3, 1, 3, 30)
HALVED = ("Michaelis-Menten, enzyme", "substrate inhibition", "Hill 2, synthesis", "Hill 4, pair")


@dataclass(frozen=True)
class Case:
    """S is varied, and every K is 1. Each reactant that is used up is born again at the same rate."""

    equation: str
    law: str
    others: dict[str, float] = field(default_factory=dict)


def _hill(n: float) -> str:
    return f"S^{n} / (1 + S^{n})"


_PAIR = {"A": 1, "B": 1}
CASES = {
    "Michaelis-Menten": Case("S -> P", "S / (1 + S)"),
    "Michaelis-Menten, enzyme": Case("E + S -> E + P", "E * S / (1 + S)", {"E": 1}),
    "Michaelis-Menten, synthesis": Case("-> P", "S / (1 + S)"),
    "the paper's law": Case("A + B + S -> P + S", "A * B * S / (1 + S)", _PAIR),
    "competitive": Case("E + S -> E + P", "E * S / (1 + 2 * I + S)", {"E": 1, "I": 0.5}),
    "uncompetitive": Case("S -> P", "S / (1 + S * (1 + I))", {"I": 1}),
    "non-competitive": Case("E + S -> E + P", "E * S / ((1 + S) * (1 + I))", {"E": 1, "I": 1}),
    "substrate inhibition": Case("S -> P", "S / (1 + S + S^2 / 4)"),
    "reversible, forward half": Case("S -> P", "S / (1 + S + Q / 2)", {"Q": 1}),
    "two substrates, ping-pong": Case("S + B -> P", "S * B / (S + 2 * B + S * B)", {"B": 1}),
    "two substrates, ordered": Case("S + B -> P", "S * B / (1 + 2 * S + B + S * B)", {"B": 1}),
    "shared denominator": Case("E + S -> E + P", "E * S / (1 + S + T / 2 + 3 * U)", {"E": 1, "T": 1, "U": 0.3}),
    "Hill 2, synthesis": Case("-> P", _hill(2)),
    "Hill 2.7, decay": Case("S -> P", _hill(2.7)),
    "Hill 4, pair": Case("A + B -> P", f"A * B * {_hill(4)}", _PAIR),
    "Hill 8, synthesis": Case("-> P", _hill(8)),
    "Hill 8, decay": Case("S -> P", _hill(8)),
    "Hill 0.5, decay of another": Case("A -> P", f"A * {_hill(0.5)}", {"A": 1}),
    "Hill 4, repressing": Case("G -> G + P", "G / (1 + S^4)", {"G": 1}),
    "Hill 8, repressing a pair": Case("A + B -> P", "A * B / (1 + S^8)", _PAIR),
    "Monod-Wyman-Changeux": Case("S -> P", "S * (1 + S)^3 / (50 + (1 + S)^4)"),
    "order 3, Brusselator": Case("2 S + Y -> 2 S + P", "S^2 * Y", {"Y": 1}),
    "order 3, Schlögl": Case("3 S -> 2 S + P", "S^3"),
    "order 3, all consumed": Case("A + B + S -> P", "A * B * S", _PAIR),
    "order 4": Case("2 A + 2 S -> P", "A^2 * S^2", {"A": 1}),
    "exp": Case("-> P", "S * exp(-S)"),
    "log": Case("S -> P", "log(1 + S)"),
    "sqrt": Case("S -> P", "sqrt(S)"),
    "min": Case("-> P", "min(S, 1)"),
    "max": Case("S -> P", "max(S - 1, 0)"),
    "a sum": Case("-> P", "0.1 + S / (1 + S) + 1 / (1 + I^2)", {"I": 1}),
}


def steady_model(case: Case, level: float, events: float, walls: str = "periodic") -> tuple[bz.Model, float]:
    """The model, slowed so that it is dilute and well mixed, and the law's value before that."""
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


def error_of_peak(case: Case, level: float, precision: float, walls: str = "periodic", **options: object) -> Estimate:
    """The simulated rate less the law, as a share of the law's peak, with about that standard error."""
    peak = max(steady_model(case, c, 1)[1] for c in (0.03, 0.1, 0.3, 0.6, 1, 1.5, 2, 3, 10, 30))
    share = steady_model(case, level, 1)[1] / peak
    events = max((share / precision) ** 2, 2000)
    model, _ = steady_model(case, level, events, walls)
    each = bz.explain(model).to_dict()["reactions"][0]["expected_events"]
    if each < 1:
        # So rare that a ratio means nothing. Compare the count itself with that at the peak.
        made = float(bz.simulate(model, seed=1, replicates=2, **options).counts.sel(species="P")[:, -1].mean())
        at_peak = 3e-3 * peak * model.volume * model._system.settings.time
        return Estimate((made - each) / at_peak, 1 / at_peak)
    ratio = rate_over_law(model, replicates=min(math.ceil(events / each), 4000), **options)
    return Estimate((ratio.value - 1) * share, ratio.error * share)


def change_on_halving(case: Case, precision: float) -> Estimate:
    """At K, the rate with half the default step less that with the default, as a share of the law."""
    model, _ = steady_model(case, 1, precision**-2)
    plan = bz.explain(model).to_dict()
    replicates = math.ceil(precision**-2 / plan["reactions"][0]["expected_events"])
    whole, half = (rate_over_law(model, replicates=replicates, step=plan["step"] / n, seed=n) for n in (1, 2))
    return Estimate(half.value - whole.value, math.hypot(half.error, whole.error))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--precision", type=float, default=0.002)
    parser.add_argument("--only", default="", help="a part of the cases' names")
    given, report = parser.parse_args(), Report()
    report.section("The worst error from 0.03 K to 30 K, as a share of the law's peak")
    for name, case in CASES.items():
        if given.only in name:
            errors = {level: error_of_peak(case, level, given.precision) for level in LEVELS}
            worst = max(errors, key=lambda level: abs(errors[level].value))
            report.check(f"{name}, at {worst} K", errors[worst], 0, 0.01)
    report.section("The change in the rate when the default step is halved")
    for name in HALVED:
        if given.only in name:
            report.check(name, change_on_halving(CASES[name], given.precision), 0, 0.01)
    report.finish()


if __name__ == "__main__":
    main()
