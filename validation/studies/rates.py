"""Each kind of reaction against its law, at steps from well below the radius to well above it. About eight minutes."""

import math

import numpy as np

import brownzyme as bz
from validation.judge import Estimate
from validation.report import Report
from validation.tools.harness import cube, rate_over_law

CONSTANT, VOLUME, COUNT = 0.1, 1000.0, 2000
KINDS = {
    "A + B -> P": {},
    "2 A -> P": {},
    "A + B -> B + P": {},
    "A + B -> P, B immobile": {"diffusion": 0},
}


def pair_model(kind: str, steps_per_radius: float, walls: str = "periodic") -> bz.Model:
    """Return a pair whose reactants are born as fast as they react. `steps_per_radius` is s / a."""
    equation, partner = kind.split(",")[0], KINDS[kind]
    diffusion = 1 + partner.get("diffusion", 1)
    like = equation.startswith("2")
    radius = CONSTANT * (1 + like) / (4 * math.pi * diffusion)
    # A long step is made accurate by dilution.
    step = (steps_per_radius * radius) ** 2 / (2 * diffusion)
    volume = max(VOLUME, 1000 * CONSTANT * COUNT * step)
    flux = CONSTANT * (COUNT / volume) ** 2
    births = [("-> A", flux * (1 + like))] + [("-> B", flux)] * ("B -> P" in equation)
    species = {"A": COUNT, "B": {"count": COUNT * (not like)} | partner, "P": {"diffusion": 0}}
    model = cube(volume ** (1 / 3), species, [(equation, CONSTANT), *births], volume / CONSTANT / COUNT, walls)
    return model._with_run(step=step)


def saturating_model(level: float) -> bz.Model:
    volume, k1 = 4000.0, 0.1 * min(level, 1)
    flux = k1 * level / (1 + level) * (COUNT / volume) ** 2
    reactions = [("A + B + C -> P + C", f"{k1} * A * B * C / (0.25 + C)"), ("-> A", flux), ("-> B", flux)]
    species = {"A": COUNT, "B": COUNT, "C": round(level * 0.25 * volume), "P": {"diffusion": 0}}
    return cube(volume ** (1 / 3), species, reactions, COUNT / flux / volume)


def binding(step: float, replicates: int, **options: object) -> tuple[Estimate, Estimate]:
    """Return the bound count of A + B <-> C at equilibrium and after one relaxation time, each over the ODE's."""
    model = cube(10, {"A": 1000, "B": 1000, "C": 0}, [("A + B <-> C", [0.05, 0.05])], 48)
    bound, exact = (
        bz.simulate(model, samples=7, seed=1, **chosen).counts.sel(species="C").values
        for chosen in ({"step": step, "replicates": replicates} | options, {"engine": "ode"})
    )
    return Estimate.mean_of((bound / exact.clip(1))[:, 4:].mean(axis=1)), Estimate.mean_of(bound[:, 1] / exact[0, 1])


def transient(replicates: int) -> list[tuple[float, Estimate, float]]:
    """Return the survival beside fixed traps, where Smoluchowski's time-dependent rate is exact."""
    radius, density, volume = 0.1, 2.0, 1000.0
    species = {"A": 4000, "B": {"count": density * volume, "diffusion": 0}}
    model = cube(10, species, [("A + B -> B", 4 * math.pi * radius)], 0.04)
    result = bz.simulate(model, step=4e-6, samples=11, replicates=replicates, seed=1, boundary="published")
    alive, rows = result.counts.sel(species="A").values / 4000, []
    for sample in (1, 3, 10):
        time = 0.004 * sample
        # Those that start inside a trap go at once.
        swept = 4 * math.pi * radius * (time + 2 * radius * math.sqrt(time / math.pi) + radius**2 / 3)
        rows.append((time, Estimate.mean_of(-np.log(alive[:, sample]) / density), swept))
    return rows


def main() -> None:
    report = Report()
    report.section("The simulated rate over the law. s is the length of a step, and a the radius")
    for kind in KINDS:
        for ratio, replicates in ((0.3, 20), (10, 80), (100, 100)):
            measured = rate_over_law(pair_model(kind, ratio), replicates=replicates)
            report.check(f"{kind}, s / a = {ratio}", measured, 1, 0.01)
    model = pair_model("A + B -> P", 100, "reflecting")
    report.check("A + B -> P, reflecting walls, s / a = 100", rate_over_law(model, replicates=200), 1, 0.01)
    for level in (0.1, 0.5, 1, 5, 20):
        report.check(
            f"A + B + C -> P + C, c / Γ = {level}", rate_over_law(saturating_model(level), replicates=200), 1, 0.01
        )
    report.section("A + B <-> C, over the ODE")
    for step in (2e-4, 1e-2, 0.05):
        settled, relaxing = binding(step, 200 if step > 1e-3 else 8)
        report.check(f"equilibrium, step {step}", settled, 1, 0.01)
        report.check(f"relaxation, step {step}", relaxing, 1, 0.01)
    report.section("The volume that a trap has swept, against Smoluchowski's time-dependent rate")
    for time, measured, expected in transient(100):
        report.check(f"t = {time:g}", measured, expected, 0.01 * expected)
    report.finish()


if __name__ == "__main__":
    main()
