"""Published SBML models as particles, against Gillespie's method and the stochastic test suite. About six minutes.

Takes a folder with `biomodels/BIOMD*.xml`, and with the suite's cases under `dsmts/`.
"""

import argparse
import itertools
import math
import time
from pathlib import Path

import numpy as np

import brownzyme as bz
from validation.judge import Estimate
from validation.report import Report

DURATIONS = {3: 100, 10: 9000, 12: 1000, 16: 72, 27: 1000, 33: 60, 48: 120}
"""The length of the run of each BioModel, in its own unit of time."""
OSCILLATORS = {16: ("M", 23.7 * 3600), 10: ("MAPK_PP", 1300), 12: ("PX", 125 * 60)}


def biomodel(folder: Path, number: int, molecules: int, share: float = 1.0) -> bz.Model:
    path = folder / f"biomodels/BIOMD{number:010}.xml"
    duration = DURATIONS[number] * bz.load(path, molecules=molecules)._system.units.scale.time
    return bz.load(path, molecules=molecules, diffusion=5, time=duration * share)


def compare_with_gillespie(model: bz.Model, replicates: int, particles: str = "auto") -> tuple[float, float, float]:
    """Return three figures, over all species and four times.

    They are the worst mean in standard errors beyond 1% of the peak, the worst in standard deviations of one replicate,
    and the pooled ratio of the standard deviations.
    """
    ours, theirs = (
        bz.simulate(model, engine=engine, replicates=count, samples=5, seed=1).counts.values[:, 1:]
        for engine, count in ((particles, replicates), ("ssa", 10 * replicates))
    )
    deviation, varied = theirs.std(axis=0), theirs.std(axis=0) > 0.5
    gap = np.abs(ours.mean(axis=0) - theirs.mean(axis=0))
    beyond = (gap - 0.01 * theirs.mean(axis=0).max(axis=0))[varied] / (deviation[varied] * math.sqrt(1.1 / replicates))
    ratio = math.sqrt(np.mean(ours.var(axis=0, ddof=1)[varied] / deviation[varied] ** 2))
    return max(float(beyond.max()), 0.0), float((gap[varied] / deviation[varied]).max()), ratio


def period(model: bz.Model, species: str, guess: float, **options: object) -> Estimate:
    """Return the lag at which the autocorrelation peaks again, after the first cycle. The error is the jackknife's."""
    counts = bz.simulate(model, time=6 * guess, samples=601, seed=1, **options).counts.sel(species=species)
    curves = counts.values[:, 100:] - counts.values[:, 100:].mean(axis=1, keepdims=True)
    lags = np.arange(60, 150)
    products = np.array([(curves[:, lag:] * curves[:, :-lag]).mean(axis=1) for lag in lags]).T

    def peak(curve: np.ndarray) -> float:
        top = int(np.argmax(curve[1:-1])) + 1
        before, at, after = curve[top - 1 : top + 2]
        return (lags[top] + (after - before) / (2 * (2 * at - before - after))) * guess / 100

    total = products.sum(axis=0)
    return Estimate(peak(total), float(np.std([peak(total - row) for row in products])) * math.sqrt(len(products) - 1))


def suite_scores(
    folder: Path, case: int, replicates: int, engine: str, parameters: dict[str, float] | None = None
) -> tuple[float, float]:
    """Return the suite's largest |Z|, of the mean, and |Y|, of the variance."""
    stem = folder / f"dsmts/{case:05}/{case:05}"
    header, *rows = Path(f"{stem}-results.csv").read_text().split()
    expected = dict(zip(header.split(","), np.loadtxt(rows, delimiter=",").T, strict=True))
    model = bz.load(f"{stem}-sbml-l3v1.xml", time=expected["time"][-1], parameters=parameters)
    counts = bz.simulate(model, engine=engine, replicates=replicates, samples=len(rows), seed=case).counts
    z, y = [0.0], [0.0]
    for name in (key.removesuffix("-mean") for key in expected if key.endswith("-mean")):
        gaps = counts.sel(species=name).values - expected[f"{name}-mean"]
        deviation = expected[f"{name}-sd"]
        z.append(math.inf if np.abs(gaps[:, deviation == 0]).max() > 1e-9 else 0.0)
        standard = gaps[:, deviation > 0] / deviation[deviation > 0]
        z += list(np.abs(standard.mean(axis=0)) * math.sqrt(replicates))
        y += list(np.abs((standard**2).mean(axis=0) - 1) * math.sqrt(replicates / 2))
    return max(z), max(y)


def check_suite(report: Report, folder: Path, replicates: int) -> None:
    """Check that |Z| < 3 and |Y| < 5. The suite expects a correct simulator to miss up to three and six times."""
    report.section(f"The stochastic test suite, {replicates} replicates: cases outside its range")
    for engine in ("ssa", "auto", "stepped"):
        scores = {n: suite_scores(folder, n, replicates, engine) for n in range(1, 40)}
        for index, (name, limit, allowed) in enumerate((("Z", 3, 3), ("Y", 5, 6))):
            outside = [f"{case} ({pair[index]:.1f})" for case, pair in scores.items() if not pair[index] < limit]
            report.note(
                f"{engine}, {name}", ", ".join(outside) or "none", f"at most {allowed}", len(outside) <= allowed
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, report = parser.parse_args().folder, Report()
    check_suite(report, folder, 1000)
    report.section("Periods in seconds, as particles and by ssa, with 2,000 molecules")
    for number, (species, guess) in OSCILLATORS.items():
        model = biomodel(folder, number, 2000)
        ours = period(model, species, guess, replicates=10)
        theirs = period(model, species, guess, engine="ssa", replicates=200)
        report.check(f"BIOMD {number}", Estimate(ours.value, math.hypot(ours.error, theirs.error)), theirs.value)
    began = time.perf_counter()
    bz.simulate(biomodel(folder, 16, 2000), workers=1, seed=1)
    report.note("three days of the clock on one core", f"{time.perf_counter() - began:.1f} s", "about 10 s")
    report.section("Particles against ssa, with 500 molecules and 40 replicates")
    for number, engine in itertools.product(DURATIONS, ("auto", "stepped")):
        beyond, worst, ratio = compare_with_gillespie(biomodel(folder, number, 500, 0.25), 40, engine)
        case = f"BIOMD {number}, {engine}"
        report.note(f"{case}: worst mean", f"{worst:.2f} deviations", "1% + 4 standard errors", beyond < 4)
        report.check(f"{case}: ratio of spreads", Estimate(ratio, 1 / math.sqrt(2 * 39)), 1)
    report.finish()


if __name__ == "__main__":
    main()
