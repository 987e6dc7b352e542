"""The period of the Min example: as particles, by finite volumes, and in Smoldyn. About ten minutes."""

import argparse
import sys
from pathlib import Path

import numpy as np

import brownzyme as bz
from validation.judge import Estimate
from validation.references.answers import equation
from validation.report import Report
from validation.tools.trials import edited

ROOT = Path(__file__).parents[2]
SECONDS, SETTLED, INTERVAL = 400, 80, 0.5
MODEL = edited(bz.load(ROOT / "examples/min.toml"), run={"time": SECONDS, "samples": int(SECONDS / INTERVAL) + 1})


def periods(left: np.ndarray) -> np.ndarray:
    """Return the times between the rises of the bound MinD in the left half through its mean, smoothed over 5 s."""
    late = left[int(SETTLED / INTERVAL) :]
    swing = np.convolve(late - late.mean(), np.ones(10), "valid")
    rises = np.flatnonzero((swing[:-1] < 0) & (swing[1:] >= 0))
    return np.diff(rises + swing[rises] / (swing[rises] - swing[rises + 1])) * INTERVAL


def by_finite_volumes(model: bz.Model) -> tuple[float, float]:
    """Return the period and the bound MinD. An even start would stay symmetric, so MinD starts in the left half."""
    answer = equation(edited(model, species={"D": {"in": "left"}}))
    late = answer.counts("D", None)[0, int(SETTLED / INTERVAL) :]
    return periods(answer.counts("D", "left")[0])[2:].mean(), late.mean()


def as_in_smoldyns_example() -> bz.Model:
    """Return the model with the constant that Smoldyn doubles, since its free and bound MinD are one species."""
    reactions = [
        one | {"k": 2 * 0.0015} if one["name"] == "recruitment by D" else one for one in MODEL._source["reactions"]
    ]
    return bz.Model(**MODEL._source | {"reactions": reactions})


def in_smoldyn(python: str, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the counts of D, and those in the left half."""
    sys.path.insert(0, str(ROOT / "benchmarks"))
    from with_surfaces import in_smoldyn, min_oscillation

    commands = (f"cmd i 0 {SECONDS} {INTERVAL} {one} out.txt" for one in ("molcount", "molcountinbox -3 0 -1 1 -1 1"))
    rows = in_smoldyn(python, min_oscillation(SECONDS, step, "\n".join(commands)).lines)[1]
    counts = rows[: len(rows) // 2 * 2, 1 + MODEL.species.index("D")].reshape(-1, 2)
    return counts.max(axis=1), counts.min(axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoldyn", metavar="PYTHON", help="an interpreter that can import smoldyn")
    python = parser.parse_args().smoldyn
    report = Report()
    late = int(SETTLED / INTERVAL)
    report.section("The period in seconds, and the mean count of MinD that is bound alone")
    period, bound = by_finite_volumes(MODEL)
    result = bz.simulate(MODEL, replicates=2, seed=1)
    found = np.concatenate([periods(left) for left in result.region_counts.sel(region="left", species="D").values])
    report.check("period, against finite volumes", Estimate.mean_of(found), period, 0.02 * period)
    report.note("bound MinD", f"{result.counts.sel(species='D')[:, late:].mean():.0f}", f"{bound:.0f}")
    for line in result.warnings:
        report.note("warning", line, "")
    doubled = by_finite_volumes(as_in_smoldyns_example())
    report.note("finite volumes with recruitment by D doubled", f"{doubled[0]:.1f} s, {doubled[1]:.0f} bound", "")
    if python:
        whole, left = in_smoldyn(python, 2e-3)
        report.note("Smoldyn at 2 ms: period", f"{Estimate.mean_of(periods(left))}", f"{period:.5g}")
        report.note("Smoldyn at 2 ms: bound MinD", f"{whole[late:].mean():.0f}", f"{bound:.0f}")
    report.finish()


if __name__ == "__main__":
    main()
