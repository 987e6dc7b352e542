"""Molecules on surfaces against closed forms, at the default settings. About fifteen minutes.

Each case is a function of its size, so that the tests can run it with fewer replicates.
"""

import argparse
import math
from typing import Any

import numpy as np
from scipy.optimize import brentq

import brownzyme as bz
from validation.judge import SIGMAS, Estimate
from validation.report import Report
from validation.tools.harness import FOLLOWED, rate_over_law

SPHERE, CAPSULE = {"shape": "sphere", "radius": 1}, {"shape": "capsule", "radius": 0.5, "length": 3}
BOX = {"size": [2, 1, 1.5], "walls": "reflecting"}
SLAB = {"size": [1, 2, 2], "walls": {"x": "reflecting", "y": "periodic", "z": "periodic"}}
SITES: dict[str, tuple[dict[str, Any], str, dict[str, str]]] = {
    "sphere": ({"space": SPHERE}, "wall", {}),
    "capsule": ({"space": CAPSULE}, "wall", {}),
    "box": ({"space": BOX}, "wall", {}),
    "face of a slab": ({"space": SLAB}, "x-", {}),
    "face of a box": ({"space": BOX}, "y+", {}),
    "outside a nucleus": (
        {"space": SPHERE, "regions": {"n": {"sphere": {"radius": 0.6}, "membrane": {}}}},
        "n",
        {"from": "outside"},
    ),
    "outside a box": (
        {"space": {"size": 2}, "regions": {"n": {"box": [[0.5, 0.4, 0.6], [1.5, 1.6, 1.4]], "membrane": {}}}},
        "n",
        {"from": "outside"},
    ),
}
"""The sections of a model, the surface, and the side."""


def _area_and_volume(site: str) -> tuple[float, float]:
    return {
        "sphere": (4 * math.pi, 4 * math.pi / 3),
        "capsule": (3 * math.pi, math.pi * (0.5 + 0.5 / 3)),
        "box": (13.0, 3.0),
        "face of a slab": (4.0, 4.0),
        "face of a box": (3.0, 3.0),
        "outside a nucleus": (4 * math.pi * 0.36, 4 * math.pi / 3 * (1 - 0.216)),
        "outside a box": (2 * (1.2 + 0.8 + 0.96), 8 - 0.96),
    }[site]


def _spreading(space: dict, start: list[float], time: float, count: int, stepped: bool, **more: Any) -> bz.Result:
    """Return a model with a partner that never comes, which makes the engine move the molecules at every step."""
    species = {"A": {"diffusion": 1, "count": count, "on": "wall", "at": start}, "B": {"diffusion": 1, "on": "wall"}}
    reactions = [{"equation": "A + B ->", "k": 1e-3}] * stepped
    return bz.simulate(
        bz.Model(space=space, species=species, reactions=reactions, run={"time": time, "samples": 2}), seed=1, **more
    )


def mean_cosine(time: float, count: int, stepped: bool) -> tuple[Estimate, float]:
    ends = _spreading(SPHERE, [0.6, 0, 0.8], time, count, stepped).positions("A")
    return Estimate.mean_of(ends @ [0.6, 0, 0.8]), math.exp(-2 * time)


def share_at_the_ends(space: dict, count: int, stepped: bool) -> tuple[Estimate, float]:
    """Return the share on a capsule's caps, or within 0.1 µm of a box's edges, long after a start at one point."""
    if space is CAPSULE:
        ends = _spreading(space, [1.5, 0, 0], 6, count, stepped).positions("A")
        return Estimate.mean_of(np.abs(ends[:, 0]) > 1), 1 / 3
    ends = _spreading(space, [0, 0, 0], 6, count, stepped).positions("A")
    size = np.array(space["size"])
    inner = 2 * sum(np.delete(size - 0.2, axis).prod() for axis in range(3))
    return Estimate.mean_of((np.minimum(ends, size - ends) < 0.1).sum(axis=1) > 1), 1 - inner / 13


def robin(sphere: bool, biot: float, times: np.ndarray) -> np.ndarray:
    """Return the share that has landed, for D = 1 and a radius or a depth of 1 (Crank, 1975, sections 4.3.6 and
    6.3.4)."""
    if sphere:
        roots = [
            brentq(lambda b: b * math.cos(b) + (biot - 1) * math.sin(b), n * math.pi + 1e-9, (n + 1) * math.pi)
            for n in range(400)
        ]
    else:
        roots = [
            brentq(lambda b: b * math.sin(b) - biot * math.cos(b), n * math.pi, (n + 0.5) * math.pi) for n in range(400)
        ]
    squares = np.square(roots)
    weights = (6 if sphere else 2) * biot**2 / (squares * (squares + biot * (biot + (-1 if sphere else 1))))
    return 1 - np.exp(-np.outer(times, squares)) @ weights


def adsorbed(site: str, biot: float, replicates: int, **options: Any) -> list[tuple[float, Estimate, float]]:
    """Return the adsorbed shares at a hundredth, a tenth and all of a run in which most of the molecules adsorb."""
    sections, on, _ = SITES[site]
    time = (1 / biot + 1 / 3) / (3 if site == "sphere" else 1) * 1.5
    species = {"L": {"diffusion": 1, "count": 10_000}, "M": {"diffusion": 0.1, "on": on}}
    model = bz.Model(**sections, species=species, reactions=[{"equation": "L -> M", "k": biot}], run={"time": time})
    counts = (
        bz.simulate(model, replicates=replicates, seed=2, **FOLLOWED | options)
        .counts.sel(species="M")
        .isel(time=[1, 10, 100])
    )
    exact = robin(site == "sphere", biot, counts.time.values)
    return [
        (t, Estimate.mean_of(x / 10_000), e) for t, x, e in zip(counts.time.values, counts.values.T, exact, strict=True)
    ]


def equilibrium(site: str, kind: str, step: float | None, replicates: int, **options: Any) -> tuple[Estimate, float]:
    """Return the mean count of the bound form. `kind` is "adsorption", "receptors" or "pair"."""
    (sections, on, side), (area, volume) = SITES[site], _area_and_volume(site)
    free = {"diffusion": 5, "count": 2000} | ({"outside": "n"} if side else {})
    species = {"L": free, "R": {"diffusion": 0.1, "count": 1000, "on": on}, "C": {"diffusion": 0.05, "on": on}}
    bound, off = np.arange(1000), 5.0
    if kind == "adsorption":
        reaction = {"equation": "L <-> C", "k": [0.6 * off * volume / area, off]}
        exact = 2000 * 0.6 / 1.6
    else:
        room = area if kind == "pair" else volume
        species["L"] = {"diffusion": 0.1, "count": 2000, "on": on} if kind == "pair" else free
        reaction = {"equation": "L + R <-> C", "k": [off * room / 1500, off]}
        weights = np.append(0.0, np.cumsum(np.log((2000 - bound) * (1000 - bound) / 1500 / (bound + 1))))
        exact = float(np.average(np.arange(1001), weights=np.exp(weights - weights.max())))
    model = bz.Model(**sections, species=species, reactions=[reaction | side], run={"time": 10})
    counts = bz.simulate(model, replicates=replicates, seed=3, step=step, **FOLLOWED | options).counts.sel(species="C")
    # A few replicates give a poor standard error. Spans of 0.9 s are over five correlation times, and so independent.
    return Estimate.mean_of(counts.values[:, 20:].reshape(-1, 9).mean(axis=1)), exact


def capture(receptors: int, replicates: int) -> tuple[Estimate, float]:
    """Return Berg and Purcell's rate over that of a perfect sink, for patches of 5 nm on a radius of 0.5 µm.

    Ligands are born evenly in a shell out to 1 um. Their mean life is that before they first reach the sphere, which is
    known, plus the volume over the receptors' summed constant.
    """
    inner, patch, diffusion, volume = 0.5, 0.005, 10.0, 4 * math.pi / 3 * (1 - 0.5**3)
    reaching = (1 - 9 / 5 * inner + inner**3 - inner**6 / 5) / (3 * diffusion * inner * (1 - inner**3))
    constant = 4 * diffusion * patch
    perfect = 4 * math.pi * diffusion * inner
    life = reaching + volume / (receptors * constant)
    model = bz.Model(
        space=SPHERE,
        regions={"cell": {"sphere": {"radius": inner}, "membrane": {}}},
        species={
            "L": {"diffusion": diffusion, "count": 1000, "outside": "cell"},
            "R": {"diffusion": 0, "count": receptors, "on": "cell"},
        },
        reactions=[
            {"equation": "-> L", "k": 1000 / life / volume, "outside": "cell"},
            {"equation": "L + R -> R", "k": constant, "from": "outside"},
        ],
        run={"time": 25 * life},
    )
    lives = (
        bz.simulate(model, replicates=replicates, seed=4, **FOLLOWED).counts.sel(species="L")[:, 10:].mean("time")
        / 1000
        * life
    )
    rates = 1 / (1 + perfect * (lives.values - reaching) / volume)
    return Estimate.mean_of(rates), receptors * patch / (receptors * patch + math.pi * inner)


def pair_model(scheme: str, ratio: float, sheet: bool = False) -> bz.Model:
    """Return 500 of each on a sphere of 1 µm, or in a periodic sheet of its area, with a summed D of 0.2 µm²/s."""
    k = 0.2 * ratio
    density = 500 / (4 * math.pi)
    on = {} if sheet else {"on": "wall"}
    rate = k * density
    others = {
        "catalyst": [{"equation": "A + B -> B + P", "k": k}, {"equation": "-> A", "k": rate * density}],
        "catalyst, from the start": [{"equation": "A + B -> B + P", "k": k}],
        "catalyst, in a cycle": [{"equation": "A + B -> C + B + P", "k": k}, {"equation": "C -> A", "k": rate}],
        "both used up": [{"equation": "A + B -> P", "k": k}]
        + [{"equation": f"{name} <->", "k": [rate, 2 * rate * density]} for name in "AB"],
        "both used up, from the start": [{"equation": "A + B -> P", "k": k}],
    }[scheme]
    counts = {"A": 500, "B": 500, "C": 500 * ("cycle" in scheme), "P": 0}
    species = {name: {"diffusion": 0.1, "count": count} | on for name, count in counts.items()}
    space = {"size": [math.sqrt(4 * math.pi)] * 2} if sheet else SPHERE
    return bz.Model(
        space=space, species=species, reactions=others, run={"time": (2 if "start" in scheme else 20) / rate}
    )


def pair_constant(scheme: str, ratio: float, replicates: int, sheet: bool = False) -> Estimate:
    return rate_over_law(pair_model(scheme, ratio, sheet), replicates=replicates)


def law_on_a_membrane(law: str, level: float, replicates: int) -> Estimate:
    """Return a law with K at 50 /µm², whose substrate is replaced. The Hill law gives each E one event a second."""
    density, common = 50 * level, {"diffusion": 0.1, "on": "wall"}
    if law == "Michaelis-Menten":
        equation, rate = "E + S -> E + P", "0.5 * E * S / (50 + S)"
        flux = 0.5 * 10 * level / (1 + level)
    else:
        equation, rate, flux = "E -> E + P", f"{1 + level**-4} * E * S^4 / (50^4 + S^4)", 0.0
    species = {"E": common | {"density": 10}, "S": common | {"density": density}, "P": common}
    reactions = [{"equation": equation, "rate": rate}, *[{"equation": "-> S", "k": flux}] * bool(flux)]
    time = max(4000 / (4 * math.pi * (flux or 10)), 20)
    return rate_over_law(
        bz.Model(space=SPHERE, species=species, reactions=reactions, run={"time": time}), replicates=replicates
    )


def _motion(report: Report) -> None:
    for stepped in (False, True):
        how = "at every step" if stepped else "at once"
        for time in (0.01, 0.1, 0.5):
            found, exact = mean_cosine(time, 400_000, stepped)
            report.check(
                f"mean cosine on a sphere at D t = {time} R², {how}", found, exact, 0.01 * min(exact, 1 - exact)
            )
        for title, space in (("a capsule's caps", CAPSULE), ("a box's edges", BOX)):
            found, exact = share_at_the_ends(space, 200_000, stepped)
            report.check(f"share on {title}, {how}", found, exact, 0.01 * exact)


def _adsorption(report: Report) -> None:
    for site in ("face of a slab", "sphere"):
        for biot in (0.1, 1, 10, 1000):
            for time, found, exact in adsorbed(site, biot, 40):
                report.check(f"{site}, κ L / D = {biot}, at {time:.2g} s", found, exact, 0.01 * exact)


def _equilibria(report: Report) -> None:
    for kind in ("adsorption", "receptors", "pair"):
        for site in SITES:
            for step in (None, 2e-4, 0.02) if site in ("sphere", "box") else (None, 0.02):
                found, exact = equilibrium(site, kind, step, 4 if step == 2e-4 else 8)
                report.check(f"{kind}, {site}, step {step or 'by default'}", found, exact, 0.01 * exact)


def _receptors(report: Report) -> None:
    for receptors in (3, 30, 300, 3000):
        found, exact = capture(receptors, 6)
        report.check(f"{receptors} receptors", found, exact, 0.03 * exact)


def _pairs(report: Report) -> None:
    for scheme in (
        "catalyst",
        "catalyst, from the start",
        "catalyst, in a cycle",
        "both used up",
        "both used up, from the start",
    ):
        for ratio in (0.02, 0.2, 0.6, 1, 3):
            found = pair_constant(scheme, ratio, 200 if "start" in scheme else 12)
            case = f"{scheme}, k / D = {ratio}"
            if ratio <= (1 if "catalyst" in scheme else 0.2):
                report.check(case, found, 1, 0.02)
            else:
                told = sum(bz.explain(pair_model(scheme, ratio)).to_dict()["reactions"][0]["errors"].values())
                error = abs(found.value - 1)
                report.note(
                    case,
                    f"{found}",
                    f"foreseen to be off by {told:.1%}",
                    error < 2 * told + SIGMAS * found.error and told < 3 * error + 0.03,
                )
    report.check("catalyst, in a sheet, k / D = 1", pair_constant("catalyst", 1, 12, sheet=True), 1, 0.02)


def _laws(report: Report) -> None:
    for law in ("Michaelis-Menten", "Hill 4"):
        for level in (0.03, 0.1, 0.3, 1, 3, 10, 30):
            report.check(f"{law} at {level} K", law_on_a_membrane(law, level, 30), 1, 0.01)


PARTS = {
    "motion": ("Motion on a surface", _motion),
    "adsorption": ("The share adsorbed, against the Robin solution", _adsorption),
    "equilibria": ("The bound count at equilibrium", _equilibria),
    "receptors": ("Capture by receptors, over that by a perfect sink", _receptors),
    "pairs": ("A pair's constant over the stated one", _pairs),
    "laws": ("A law's events over the stated ones", _laws),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    report = Report()
    for title, part in (PARTS[name] for name in parser.parse_args().only or PARTS):
        report.section(title)
        part(report)
    report.finish()


if __name__ == "__main__":
    main()
