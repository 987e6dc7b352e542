"""Models with a source beside its reader, a pulse or a restart, at their default settings, against closed forms.

Each mean must lie within 2% and three standard errors of its answer. About ten minutes on one core.
"""

import argparse
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import erf

import brownzyme as bz
from brownzyme._model.geometry.shapes import Floats
from validation.judge import Estimate, compare_mean
from validation.references.continuum import solve
from validation.report import Report

FOLDER = Path(__file__).parents[1] / "cases" / "nanodomains"
SIGMAS = 3
PER_MOLAR = 1 / 6.02214076e8
"""A second-order constant of 1 /M/s, in µm³/s."""
HASIMOTO = 2.837297
"""Near its source, the periodic Green's function less its mean is 1 / r - HASIMOTO / L (Hasimoto, 1959)."""


def load(name: str) -> bz.Model:
    return bz.load(FOLDER / f"{name}.toml")


def channelled() -> float:
    """Return Q T k G / (1 + k / (g V)), where G = 1 / (g V) + (1 / r - HASIMOTO / L) / (4 pi D) is the steady density.

    Only the well-mixed part takes the time 1 / g to build up.
    """
    k, supply, loss, time = 1e8 * PER_MOLAR, 10, 10, 10
    near = (1 / 0.01 - HASIMOTO) / (4 * math.pi * 10)
    return supply * k * (near * time + (time - 1 / loss) / loss) / (1 + k / loss)


def sensed(recovery: float = math.inf) -> float:
    """Return the events of 20 sensors among 20 sources. In a ball of radius R, the mean of 1 / r is 1.2 / R."""
    concentration = 200 / 8 + 100 * (1.2 / 0.05 - HASIMOTO / 2) / (4 * math.pi * 20)
    rate = 1e7 * PER_MOLAR * concentration
    return 20 * 40 * rate / (1 + rate / recovery)


def triggered(loss: float) -> float:
    """Return the sensors that a puff of 1 ms triggers. A uniform ball spreads as in Crank's equation 3.8."""
    radius, step = 0.3, 1e-6
    r = (np.arange(200) + 0.5) / 200 * radius
    t = (np.arange(8000)[:, None] + 0.5) * step
    s = np.sqrt(4 * 200 * t)
    bells = np.exp(-(((radius - r) / s) ** 2)) - np.exp(-(((radius + r) / s) ** 2))
    spread = (erf((radius - r) / s) + erf((radius + r) / s)) / 2 - s / (2 * r * math.sqrt(math.pi)) * bells
    switched_on = 7e4 * step * np.cumsum(spread * np.exp(-loss * t), axis=0)
    calcium = switched_on - np.vstack([np.zeros((1000, r.size)), switched_on[:-1000]])
    hazard = step * (2000 * calcium**4 / (15**4 + calcium**4)).sum(axis=0)
    return float(200 * np.average(-np.expm1(-hazard), weights=r**2))


def activated() -> float:
    return float(solve(load("activation-pole"), "x", [2.0], 400).count("B", "pole")[-1])


def phosphorylated(seconds: float) -> float:
    return 1500 * -math.expm1(-0.1 * 60 * seconds / (4 * math.pi))


def last(species: str) -> Callable[..., Floats]:
    return lambda model, **options: bz.simulate(model, **options).counts.sel(species=species).values[:, -1]


def _at_the_pole(model: bz.Model, **options: object) -> Floats:
    counts = bz.simulate(model, **options).region_counts.sel(species="B", region="pole")
    return counts.sel(time=slice(1, None)).mean("time").values


def _cloud(model: bz.Model, **options: object) -> Floats:
    result = bz.simulate(model, **options)
    apart = [
        result.positions("RNA", replicate=i) - result.positions("Gene", replicate=i)
        for i in result.counts.replicate.values
    ]
    return (((np.concatenate(apart) + 5) % 10 - 5) ** 2).sum(axis=1)


def _cloud_in_a_periodic_box() -> float:
    """Return 6 D / k, less what the nearest image takes off. Along each axis the density is exp(-|x| / length)."""
    length, side = math.sqrt(0.05 / 0.1), 10.0
    return 3 * (2 * length**2 - side * length / math.sinh(side / (2 * length)))


def _in_pieces(model: bz.Model, **options: object) -> Floats:
    result = None
    for _ in range(10):
        result = bz.simulate(model, time=0.1, samples=2, start=result, **options)
    return result.counts.sel(species="P").values[:, -1]


def _switched_on(model: bz.Model, replicates: int, seed: int, engine: str) -> Floats:
    counts = []
    for replicate in range(replicates):
        simulation = bz.Simulation(model.with_parameters(k="0 um^2/s"), seed=seed + replicate, engine=engine)
        simulation.advance(30)
        simulation.set_parameters(k="0.1 um^2/s")
        simulation.advance(0.5)
        counts.append(simulation.counts["P"])
    return np.array(counts, float)


def _positions(model: bz.Model, **options: object) -> Floats:
    result = bz.simulate(model, **options)
    return np.concatenate([result.positions("A", replicate=i) for i in result.counts.replicate.values])


def _spread(model: bz.Model, **options: object) -> Floats:
    return ((_positions(model, **options) - [1.5, 1.5, 1]) ** 2).sum(axis=1)


def _on_one_face(model: bz.Model, **options: object) -> Floats:
    return 1.0 * (_positions(model, **options)[:, 2] < 1e-9)


@dataclass(frozen=True)
class Case:
    file: str
    quantity: str
    sample: Callable[..., Floats]
    """Returns independent values of the quantity."""
    answer: Callable[[], float]
    replicates: int
    """Enough for a standard error of about 0.5%, or 1% in the puffs."""

    def measure(self, engine: str = "auto", share: float = 1.0) -> Estimate:
        replicates = math.ceil(share * self.replicates)
        return Estimate.mean_of(self.sample(load(self.file), replicates=replicates, seed=1, engine=engine))


CASES = {
    "channelling": Case("channelling", "P", last("P"), channelled, 3000),
    "anchored pair": Case("anchored-pair", "H", last("H"), lambda: sensed(recovery=50), 240),
    "anchored sensor": Case("anchored-sensor", "H", last("H"), sensed, 240),
    "late puff": Case("late-puff", "F", last("F"), lambda: triggered(loss=20), 320),
    "puff": Case("puff-sensor", "F", last("F"), lambda: triggered(loss=0), 320),
    "activation": Case("activation-pole", "B at the pole", _at_the_pole, activated, 24),
    "cloud": Case("cloud-around-gene", "mean r², µm²", _cloud, _cloud_in_a_periodic_box, 800),
    "pieces": Case("membrane-kinase", "P after ten joined runs", _in_pieces, lambda: phosphorylated(1), 64),
    "switch": Case("membrane-kinase", "P after k is switched on", _switched_on, lambda: phosphorylated(0.5), 96),
    "vertex": Case("release-at-a-vertex", "mean r², µm²", _spread, lambda: 4 * 0.1 * 0.02, 2),
    "corner": Case("release-at-a-box-corner", "share on one face", _on_one_face, lambda: 1 / 3, 3),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", default="auto")
    parser.add_argument("--share", type=float, default=1.0, help="of the usual replicates")
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    given, report = parser.parse_args(), Report()
    report.section(f"Beside a source, in a pulse and across a restart ({given.engine})")
    for case in (CASES[name] for name in given.only):
        measured = case.measure(given.engine, given.share)
        answer = Estimate(case.answer())
        report.add(compare_mean(case.quantity, measured, answer, sigmas=SIGMAS), case.file)
    report.finish()


if __name__ == "__main__":
    main()
