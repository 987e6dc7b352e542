"""The experiments of Kearney and Flegg, with a verdict. Writes a table and two figures.

The quick mode takes about a minute, with a hundredth of the replicates. The full mode takes about 80 core-minutes.
Each finished case is kept in the output folder, so a stopped run goes on where it was.
"""

import argparse
import json
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import brownzyme as bz
from validation.judge import SIGMAS, Estimate
from validation.report import Report
from validation.tools.harness import cube, following_molecules

RATIOS = (1, 2, 3, 4, 5, 7.5, 10, 15, 20)
GAMMAS = (1, 2, 4, 8, 16)
PUBLISHED = {1: 1.258, 2: 1.155, 4: 1.096, 8: 1.056, 16: 1.036}
"""The published boundary's rate over the law in continuous time, by walk-on-spheres, good to 0.0025."""
PUBLISHED_MEAN = 5.74
FAST_CONSTANTS = (0.3, 1, 3, 10, 30)


def birth_and_death(k1: float, gamma: float, modifiers: int, volume: float) -> bz.Model:
    """Return one B, fixed C, and A born and removed. P only counts the removals."""
    births, unit = 1 / volume, volume / k1
    mean = births * unit * (gamma * volume + modifiers) / modifiers
    species = {"A": {"count": mean, "poisson": True}, "B": 1, "C": modifiers, "P": {"diffusion": 0}}
    reactions = [("A + B + C -> P + B + C", f"{k1} * A * B * C / ({gamma} + C)"), ("-> A", births / volume)]
    return cube(volume ** (1 / 3), species, reactions, 10 * unit)._with_run(step=2e-6 * unit)


@dataclass
class Bench:
    folder: Path
    share: float
    workers: int | None

    def run(self, name: str, model: bz.Model, replicates: int, **options: str) -> tuple[bz.Result, float]:
        """Return the result, and the seconds that it took."""
        count = max(round(replicates * self.share), 8)
        path, began = self.folder / f"{name}-{count}.nc", time.perf_counter()
        options = following_molecules(model, options)
        result = bz.simulate(
            model, replicates=count, seed=1, workers=self.workers, out=path, resume=True, progress=True, **options
        )
        if not path.with_suffix(".json").exists():
            path.with_suffix(".json").write_text(json.dumps(time.perf_counter() - began))
        return result, json.loads(path.with_suffix(".json").read_text())

    def rate(self, boundary: str, modifiers: int, volume: float, replicates: int) -> Estimate:
        """Return the removals over the time integral of N_A, as a share of the law's rate."""
        model = birth_and_death(0.3, 2, modifiers, volume)
        counts = self.run(f"{boundary}-{modifiers}-{volume}", model, replicates, boundary=boundary)[0].counts
        expected = (
            counts.sel(species="A").integrate("time").values * 0.3 / volume * modifiers / (2 * volume + modifiers)
        )
        removed = counts.sel(species="P").values[:, -1]
        ratio = removed.sum() / expected.sum()
        return Estimate(ratio, Estimate.mean_of(removed - ratio * expected).error / expected.mean())


def distribution(bench: Bench, report: Report, boundary: str, axes) -> None:
    result, _ = bench.run(f"{boundary}-distribution", birth_and_death(0.2, 1, 5, 1), 30_000, boundary=boundary)
    ends = result.counts.sel(species="A").values[:, -1]
    mean = 6.0 if boundary == "matched" else PUBLISHED_MEAN
    report.check(f"1. {boundary}: mean of N_A", Estimate.mean_of(ends), mean, 0.04)
    report.check(f"1. {boundary}: variance of N_A", Estimate.mean_of((ends - ends.mean()) ** 2), mean)
    seen = np.bincount(ends.clip(1, 12), minlength=13)[1:]
    shares = np.diff([0, *stats.poisson.cdf(np.arange(1, 12), ends.mean()), 1])
    p = stats.chisquare(seen, shares * ends.size, ddof=1).pvalue
    report.note(f"1. {boundary}: Poisson shape", f"p = {p:.2g}", "p > 1e-4", p > 1e-4)
    n = np.arange(17)
    shown = np.bincount(ends, minlength=17)[:17] / ends.size
    axes.bar(n + (0.2 if boundary == "published" else -0.2), shown, 0.4, label=boundary)


def explicit_network(bench: Bench, report: Report) -> Figure:
    """Return the same conversion at Gamma = k-1 / k2 = 2, spelt out and as one reaction."""
    species, side = {"A": 500, "B": 500, "C": 1000, "X": 0, "P": 0}, 500 ** (1 / 3)
    single = cube(side, species, [("A + B + C -> P + C", "0.3 * A * B * C / (2 + C)")], 5)

    def made(result: bz.Result) -> np.ndarray:
        return result.counts.sel(species="P").values[:, -1]

    def measure(name: str, model: bz.Model) -> tuple[Estimate, float, bz.Result]:
        result, seconds = bench.run(name, model, 400)
        return Estimate.mean_of(made(result) / wanted - 1), seconds / len(made(result)), result

    wanted, rows = made(bz.simulate(single, engine="ode"))[0], []
    own, own_cost, _ = measure("single", single)
    report.check(f"4. one reaction, {own_cost * 1e3:.2g} ms: error of P", own, 0, 0.01)
    for k2 in FAST_CONSTANTS:
        model = cube(side, species, [("A + B <-> X", [0.3, 2 * k2]), ("X + C -> P + C", k2)], 5)
        error, cost, result = measure(f"explicit-{k2}", model)
        mixed = made(bz.simulate(model, engine="ode"))[0] / wanted - 1
        astray = abs(error.value - mixed) > max(0.02, SIGMAS * error.error)
        case = f"4. explicit, k2 = {k2}, {cost * 1e3:.3g} ms, {'warned' if result.warnings else 'not warned'}"
        report.note(case, f"{error}", f"{mixed:.3f} by its ODE", bool(result.warnings) or not astray)
        rows.append((error.value, error.error, mixed, cost))
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    errors, spreads, mixed, costs = np.transpose(rows)
    left, right = figure.subplots(1, 2)
    left.errorbar(FAST_CONSTANTS, 100 * errors, 100 * spreads, fmt="o-", color="C1", label="explicit, particles")
    left.plot(FAST_CONSTANTS, 100 * mixed, "k--", linewidth=1, label="explicit, ODE")
    left.axhline(100 * own.value, label="one reaction, particles")
    left.set(xscale="log", xlabel="$k_2$", ylabel="error of P against the reduced ODE (%)")
    left.legend(frameon=False)
    right.loglog(FAST_CONSTANTS, costs, "o-", color="C1")
    right.axhline(own_cost)
    right.set(xlabel="$k_2$", ylabel="seconds for a replicate")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="the paper's own numbers of replicates")
    parser.add_argument("--out", type=Path, default=Path("paper-results"))
    parser.add_argument("--workers", type=int)
    given, report = parser.parse_args(), Report()
    given.out.mkdir(exist_ok=True)
    bench = Bench(given.out, 1.0 if given.full else 0.01, given.workers)
    figure = Figure(figsize=(12, 3.4), layout="constrained")
    first, second, third = figure.subplots(1, 3)
    report.section("The paper's experiments. In 2 and 3, the simulated rate over the law")
    for boundary in ("matched", "published"):
        distribution(bench, report, boundary, first)
    first.plot(np.arange(17), stats.poisson.pmf(np.arange(17), 6), "k.", label="Poisson(6)")
    first.set(xlabel="$N_A$", ylabel="share of replicates", title="1. Distribution")
    for ratio in RATIOS:
        rate = bench.rate("matched", round(2 * ratio), 1.0, 10_000)
        law = ratio / (1 + ratio)
        report.check(f"2. matched: N_C / Γ' = {ratio}", rate, 1, 0.01)
        second.errorbar(ratio, rate.value * law, rate.error * law, fmt="C0o", label="matched" * (ratio == 1))
    curve = np.linspace(0.5, 21, 200)
    second.plot(curve, curve / (1 + curve), "k--", linewidth=1, label="law")
    second.set(xlabel=r"$N_C / \Gamma'$", ylabel=r"rate $\bar K$", title="2. Saturation, in the unit cube")
    for boundary, allowed in (("matched", 0.01), ("published", 0.015)):
        rates = [bench.rate(boundary, gamma, gamma / 2, 5_000) for gamma in GAMMAS]
        for gamma, rate in zip(GAMMAS, rates, strict=True):
            expected = 1 if boundary == "matched" else PUBLISHED[gamma]
            report.check(f"3. {boundary}: Γ' = N_C = {gamma}", rate, expected, allowed * expected)
        third.errorbar(GAMMAS, [r.value / 2 for r in rates], [r.error / 2 for r in rates], fmt="o-", label=boundary)
    third.axhline(0.5, color="k", linestyle="--", linewidth=1, label="law")
    third.set(xlabel=r"$\Gamma' = N_C$", ylabel=r"rate $\bar K$", title="3. Few C", xticks=GAMMAS)
    for axes in (first, second, third):
        axes.legend(frameon=False)
    figure.savefig(given.out / "paper.png", dpi=90)
    explicit_network(bench, report).savefig(given.out / "explicit.png", dpi=90)
    report.finish(given.out / "table.md")


if __name__ == "__main__":
    main()
