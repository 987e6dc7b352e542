"""Walls, membranes and gradients against closed forms and the reaction-diffusion equation. About six minutes."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.integrate import solve_bvp
from scipy.optimize import brentq

import brownzyme as bz
from validation.judge import Estimate
from validation.report import Report
from validation.tools.harness import cube

Comparison = tuple[str, Estimate, float]
NUCLEUS = {"nucleus": {"sphere": {"radius": 0.5, "centre": [0.2, 0, 0]}, "membrane": {}}}
SHAPES = {
    "sphere": ({"shape": "sphere", "radius": 1}, {}),
    "capsule": ({"shape": "capsule", "radius": 0.6, "length": 3}, {}),
    "capsule around a nucleus": ({"shape": "capsule", "radius": 0.6, "length": 3}, NUCLEUS),
    "box around a box": (
        {"size": 2, "walls": "reflecting"},
        {"nucleus": {"box": [[0.5, 0.5, 0], [1.5, 1.2, 1]], "membrane": {}}},
    ),
}
SLAB = {"x": "reflecting", "y": "periodic", "z": "periodic"}


def _share(hits: float, total: float) -> Estimate:
    return Estimate(hits / total, math.sqrt(hits * (1 - hits / total)) / total)


def uniform_density(name: str, step: float, molecules: int, steps: int, **options: object) -> tuple[int, Estimate]:
    """Return how many leaked, and the density within 0.1 of a surface over the mean."""
    space, regions = SHAPES[name]
    species = {"A": {"diffusion": 1, "count": molecules} | ({"outside": "nucleus"} if regions else {})}
    model = bz.Model(space=space, regions=regions, species=species)
    simulation = bz.Simulation(model, seed=1, step=step, **options)
    shapes = [compartment.shape for compartment in model._system.space.compartments]

    def depth(points: np.ndarray) -> np.ndarray:
        return np.min([-shapes[0].distance(points), *(shape.distance(points) for shape in shapes[1:])], axis=0)

    probes = depth(np.random.default_rng(0).uniform(shapes[0].low, shapes[0].high, (40 * molecules, 3)))
    simulation.advance(step * steps)
    depths = depth(simulation.positions("A"))
    near = _share(np.sum(depths < 0.1), depths.size)
    expected = np.mean(probes[probes >= 0] < 0.1)
    return int(molecules - np.sum(depths >= 0)), Estimate(near.value / expected, near.error / expected)


def absorbing_sphere(molecules: int, **options: object) -> Iterator[Comparison]:
    space, n = {"shape": "sphere", "radius": 1, "walls": "absorbing"}, np.arange(1, 200)
    model = bz.Model(space=space, species={"A": {"diffusion": 1, "count": molecules, "at": [0, 0, 0]}})
    alive = bz.simulate(model, time=0.3, samples=4, seed=1, **options).counts.values[0, :, 0]
    for sample in (1, 2, 3):
        expected = 2 * np.sum((-1.0) ** (n + 1) * np.exp(-((n * math.pi) ** 2) * sample / 10))
        yield f"survival in a sphere, t = {sample / 10}", _share(alive[sample], molecules), expected


def _gradient(law: str, supply: float, replicates: int, options: dict) -> np.ndarray:
    """Return the steady concentration in four slices of a slab, from a point source on its wall.

    A row for each replicate.
    """
    edges = {f"slice{i}": {"box": [[i, 0, 0], [i + 1, 1, 1]]} for i in range(4)}
    reactions = [{"equation": "-> A", "k": supply, "at": [0, 0.5, 0.5]}, {"equation": "A ->", "rate": law}]
    species, space = {"A": {"diffusion": 1}}, {"size": [4, 1, 1], "walls": SLAB}
    model = bz.Model(space=space, regions=edges, species=species, reactions=reactions)
    counts = bz.simulate(model, time=80, samples=81, seed=1, replicates=replicates, **options).region_counts
    return counts.values[:, 20:, :, 0].mean(axis=1)


def exponential_gradient(replicates: int, **options: object) -> Iterator[Comparison]:
    found = _gradient("0.5 * A", 200, replicates, options)
    expected = -np.diff(200 / 0.5 * np.sinh((4 - np.arange(5)) * 0.5**0.5) / math.sinh(4 * 0.5**0.5))
    for i in range(4):
        yield f"first-order decay, slice {i + 1}", Estimate.mean_of(found[:, i]), expected[i]


def saturated_gradient(replicates: int, **options: object) -> Iterator[Comparison]:
    """Compare a gradient under saturated decay. Births fill a thin slice, so that the problem has one dimension."""
    regions = {f"slice{i}": {"box": [[i, 0, 0], [i + 1, 1, 1]]} for i in range(4)}
    regions["source"] = {"box": [[0, 0, 0], [0.2, 1, 1]]}
    reactions = [{"equation": "-> A", "k": 1000, "in": "source"}, {"equation": "A ->", "rate": "150 * A / (200 + A)"}]
    space, species = {"size": [4, 1, 1], "walls": SLAB}, {"A": {"diffusion": 1, "count": 400}}
    model = bz.Model(space=space, regions=regions, species=species, reactions=reactions)
    counts = bz.simulate(model, time=80, samples=81, seed=1, replicates=replicates, **options).region_counts
    x = np.linspace(0, 4, 401)

    def slopes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the slopes of the concentration, of its decay so far, and of its integral."""
        return np.array([y[1] - 1000 * np.minimum(x, 0.2), 150 * y[0] / (200 + y[0]), y[0]])

    solved = solve_bvp(slopes, lambda a, b: [a[1], b[1] - 200, a[2]], x, np.full((3, x.size), 100.0), tol=1e-6)
    for i, expected in enumerate(np.diff(solved.sol(np.arange(5))[2])):
        yield (
            f"Michaelis-Menten decay, slice {i + 1}",
            Estimate.mean_of(counts.values[:, 20:, i, 0].mean(axis=1)),
            expected,
        )


def exchange(permeability: float, step: float | None, molecules: int, **options: object) -> Iterator[Comparison]:
    """Compare the exchange through a flat membrane, between two slabs of width 1. The modes have q tan q = 2 P / D."""
    regions = {"left": {"box": [[0, 0, 0], [1, 1, 1]], "membrane": {"A": permeability}}}
    species = {"A": {"diffusion": 1, "count": molecules, "in": "left"}}
    model = bz.Model(space={"size": [2, 1, 1], "walls": SLAB}, regions=regions, species=species)
    roots = [
        brentq(lambda q: q * math.tan(q) - 2 * permeability, n * math.pi, (n + 0.4999999) * math.pi) for n in range(40)
    ]
    q, time = np.array(roots), round(1 / roots[0] ** 2, 1)
    excess = np.sum(2 * np.sin(q) ** 2 / (q * (q + np.sin(q) * np.cos(q))) * np.exp(-(q**2) * time))
    left = bz.simulate(model, time=time, samples=2, step=step, seed=1, **options).region_counts.values[0, -1, 0, 0]
    yield (
        f"crossed, P = {permeability}, step {step or 'by default'}",
        _share(molecules - left, molecules),
        (1 - excess) / 2,
    )


def partition(molecules: int, **options: object) -> Iterator[Comparison]:
    regions = {"nucleus": {"sphere": {"radius": 0.5}, "membrane": {"A": {"in": 3, "out": 1}}}}
    species = {"A": {"diffusion": 1, "count": molecules}}
    model = bz.Model(space={"shape": "sphere", "radius": 1}, regions=regions, species=species)
    inside = bz.simulate(model, time=3, samples=2, seed=1, **options).region_counts.values[0, -1, 0, 0]
    yield "share in a nucleus with P in / P out = 3", _share(inside, molecules), 3 / (3 + 7)


def beside_wall(shape: str, paired: bool, replicates: int, **options: object) -> Iterator[Comparison]:
    """Compare the share of a saturating reaction's events in the outer layer with that layer's share of the volume."""
    space = {"shape": "sphere", "radius": 5} if shape == "sphere" else {"size": 8, "walls": "reflecting"}
    core = {"sphere": {"radius": 4.5}} if shape == "sphere" else {"box": [[0.4] * 3, [7.6] * 3]}
    law, equation = ("0.05 * A * B * C / (2 + C)", "A + B -> B + P") if paired else ("0.1 * A * C / (2 + C)", "A -> P")
    species = {name: {"diffusion": 1, "concentration": 2} for name in "ABC"} | {"P": {"diffusion": 0}}
    reactions = [{"equation": equation, "rate": law}, {"equation": "-> A", "k": 0.1}]
    model = bz.Model(space=space, regions={"core": core}, species=species, reactions=reactions)
    result = bz.simulate(model, time=20, seed=1, replicates=replicates, **options)
    made = result.counts.sel(species="P")[:, -1]
    inner = result.region_counts.sel(species="P", region="core")[:, -1]
    outer = _share(float((made - inner).sum()), float(made.sum()))
    ratio = outer.value / (1 - outer.value) * 0.729 / 0.271
    name = f"{'a pair' if paired else 'a decay'} beside the wall of a {shape}, over the bulk"
    yield name, Estimate(ratio, outer.error / (outer.value * (1 - outer.value))), 1.0


def locality(replicates: int, **options: object) -> Iterator[Comparison]:
    """Compare two halves, in one of which an immobile modifier is ten times as dense, away from their edges."""
    boxes = {"dense": (0, 20), "near": (5, 15), "far": (25, 35)}
    regions = {name: {"box": [[low, 0, 0], [high, 10, 10]]} for name, (low, high) in boxes.items()}
    species = {
        "C": {"diffusion": 0, "concentration": 0.3, "poisson": True},
        "D": {"diffusion": 0, "concentration": 2.7, "in": "dense", "poisson": True},
        "P": {"diffusion": 0},
    }
    model = cube([40, 10, 10], species, [("-> P", "(C + D)^2 / (1 + (C + D)^2)")], 5, regions=regions)
    made = bz.simulate(model, seed=1, samples=2, replicates=replicates, **options).region_counts.sel(species="P")
    for region, c in (("near", 3.0), ("far", 0.3)):
        yield (
            f"Hill synthesis where c = {c}",
            Estimate.mean_of(made.sel(region=region)[:, -1] / 5000),
            c * c / (1 + c * c),
        )


def main() -> None:
    report = Report()
    report.section("Density within 0.1 of a surface, over the mean, after 1e9 molecule-steps in all")
    for name in SHAPES:
        for step, steps in ((1e-3, 1000), (0.5, 250)):
            leaked, density = uniform_density(name, step, 200_000, steps)
            report.check(f"{name}, step {step}", density, 1, 0.01)
            report.note(f"{name}, step {step}: leaked", str(leaked), "0", leaked == 0)
    for engine in ("stepped", "hybrid"):
        report.section(f"The {engine} engine")
        scale = 1 if engine == "stepped" else 4
        for comparisons in (
            absorbing_sphere(2_000_000 // scale, engine=engine),
            *(exchange(p, step, 400_000 // scale, engine=engine) for p, step in ((0.2, None), (3, None), (3, 0.02))),
            partition(200_000 // scale, engine=engine),
            exponential_gradient(100 // scale, engine=engine),
            saturated_gradient(60 // scale, engine=engine),
            *(
                beside_wall(shape, paired, 400 // scale, engine=engine)
                for shape in ("box", "sphere")
                for paired in (0, 1)
            ),
            locality(800 // scale, engine=engine),
        ):
            for case, measured, expected in comparisons:
                report.check(case, measured, expected, 0.01 * expected)
    report.finish()


if __name__ == "__main__":
    main()
