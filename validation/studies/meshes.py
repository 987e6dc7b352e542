"""Meshes against closed forms and against the shapes that they imitate, at the default settings. About an hour.

Each case is a function of its size, so that the tests can run it with fewer molecules. `--real FOLDER` adds the meshes
mito5_inner.ply and mito5_outer.ply (RangamaniLabUCSD/spatial_mito_model) and spine_pyrid.obj (MoritzB90/PyRID).
"""

import argparse
import math
from pathlib import Path

import numpy as np
from scipy.linalg import expm

import brownzyme as bz
from brownzyme._engines.particles.engine import ParticleEngine
from brownzyme._engines.particles.state.clock import DONE
from brownzyme._planning.tables.tables import tabulate
from brownzyme._runs.plan import Plan
from validation.generators import solids
from validation.generators.solids import TILT
from validation.judge import Estimate
from validation.report import Report
from validation.studies.surfaces import robin
from validation.tools.harness import FOLLOWED, rate_over_law

SIDES = np.array([2, 1, 1.5])
KNOWN = {"tilted box": solids.moved(solids.box(SIDES), TILT), "icosphere": solids.icosphere(5)}
HARD = {
    "a box of 8 cuts": solids.box(SIDES, 8),
    "folds 3 nm apart": solids.moved(solids.comb(), TILT),
    "slivers": solids.needles(),
    "faces of no area": solids.with_empty_faces(solids.icosphere(3)),
    "spikes": solids.star(),
    "a crumpled ball, 1 cm from the origin": solids.moved(solids.crumpled(), by=1e4),
}
THIN_FOLDS = solids.moved(solids.comb(tooth=0.003, gap=0.05), TILT)


def real_meshes(folder):
    named = {name: {"file": folder / f"mito5_{name}.ply"} for name in ("inner", "outer")}
    return {f"mitochondrion, {name}": one for name, one in named.items()} | {
        "spine": {"file": folder / "spine_pyrid.obj", "object": "Postsynapse"}
    }


def shape_of(mesh):
    return bz.Model(space=solids.space(mesh), species={"A": {"diffusion": 1}})._system.space.shape


def winding(shape, points):
    """Return 1 inside and 0 outside, from the solid angles of all faces. The product never works that way."""
    found = []
    for chunk in np.array_split(points, len(points) * len(shape.corners) // 1_000_000 + 1):
        a, b, c = (shape.corners[:, k] - chunk[:, None] for k in range(3))
        x, y, z = (np.sqrt(np.einsum("pfx,pfx->pf", one, one)) for one in (a, b, c))
        ab, bc, ca = (np.einsum("pfx,pfx->pf", *two) for two in ((a, b), (b, c), (c, a)))
        found.append(
            np.arctan2(np.einsum("pfx,pfx->pf", a, np.cross(b, c)), x * y * z + ab * z + bc * x + ca * y).sum(1)
        )
    return np.rint(np.concatenate(found) / (2 * math.pi))


def stepped(model):
    """Return the last positions of each population, when every molecule is moved at every step."""
    plan = Plan(model._system, "stepped", "matched")
    particle_engine = ParticleEngine(tabulate(plan.fits.mechanism, laziness=False), plan.fits.mechanism.forecast.peaks)
    particle_engine.assign(
        np.array([[1, 2]], np.uint64), np.zeros((1, 2, model._system.populations)), plan.steps_per_sample
    )
    while particle_engine.run() != DONE:
        pass
    state = particle_engine.snapshot()
    return np.split(state.positions, np.cumsum(state.counts)[:-1])


def _around(shape, factor):
    return solids.space(solids.moved(solids.box(factor * (shape.high - shape.low)), by=shape.centre))


def leaks(mesh, steps, count=2000):
    """Return the molecules that end on the wrong side, of `count` in the mesh as the space and as many around it."""
    shape = shape_of(mesh)
    step = (0.05 * shape.width) ** 2 / 2
    run = {"time": steps * step, "step": step, "samples": 2}
    species = {"A": {"diffusion": 1, "count": count}}
    inner = stepped(bz.Model(space=solids.space(mesh), species=species, run=run))[0]
    species["A"]["outside"] = "body"
    regions = {"body": {"mesh": mesh, "membrane": {}}}
    outer, crossed = stepped(bz.Model(space=_around(shape, 1.1), regions=regions, species=species, run=run))
    lost = 2 * count - len(inner) - len(outer) + len(crossed)
    return int(lost + (winding(shape, inner) != 1).sum() + (winding(shape, outer) != 0).sum())


def evenness(mesh, on, count):
    """Return the shares near the wall, or on the larger faces, and in half of the space, over those before diffusion.

    A region makes the run non-uniform, so that its substeps vary from place to place.
    """
    shape = shape_of(mesh)
    regions = {"all": {"box": [(shape.low - 1).tolist(), (shape.high + 1).tolist()]}}
    species = {"A": {"diffusion": 1, "count": count, "in": "all"} | ({"on": "wall"} if on else {})}
    run = {"time": (0.01 if on else 0.1) * shape.width**2, "samples": 2}
    model = bz.Model(space=solids.space(mesh), regions=regions, species=species, run=run)
    result, measures = bz.simulate(model, seed=1, positions=True), []
    for time in (0, run["time"]):
        points = result.positions("A", time=time)
        faces, feet = shape.tree.nearest(points, 1e-6 if on else 0.06 * shape.width)
        small = (
            shape.areas[faces] * (1 + 1e-6 * faces / len(shape.areas)) if on else -np.linalg.norm(feet - points, axis=1)
        )
        measures.append([small if on else np.where(faces < 0, -np.inf, small), points[:, 0]])
    found = []
    for before, after in zip(*measures, strict=True):
        level = np.quantile(before, 0.5, method="lower")
        expected = (before > level).mean()
        found.append(Estimate((after > level).mean() / expected, math.sqrt(2 * (1 - expected) / expected / count)))
    return found


def mean_cosine(time, count):
    start = np.array([0.6, 0, 0.8])
    species = {"A": {"diffusion": 1, "count": count, "on": "wall", "at": start}}
    model = bz.Model(space=solids.space(KNOWN["icosphere"]), species=species, run={"time": time, "samples": 2})
    ends = bz.simulate(model, seed=1).positions("A")
    return Estimate.mean_of(ends @ start / np.linalg.norm(ends, axis=1)), math.exp(-2 * time)


def _left(shape, speed, times):
    """Return the share that is left in it, for D = 1, if its wall takes molecules at that speed."""
    if shape == "icosphere":
        return 1 - robin(True, speed, times)
    return np.prod([1 - robin(False, speed * half, times / half**2) for half in SIDES / 2], axis=0)


def loss(shape, way, speed, count):
    """Return the share that is gone at a tenth and at all of a run.

    `way` is "survival", "permeation" or "adsorption".
    """
    time = 0.08 + 0.3 / speed
    sections = {"space": solids.space(KNOWN[shape])}
    species = {"A": {"diffusion": 1, "count": count}}
    if way == "survival":
        sections["space"]["walls"] = "absorbing"
    elif way == "adsorption":
        species["M"], sections["reactions"] = {"diffusion": 0.1, "on": "wall"}, [{"equation": "A -> M", "k": speed}]
    else:
        regions = {"cell": {"mesh": KNOWN[shape], "membrane": {"A": {"out": speed}}}}
        sections, species["A"]["in"] = {"space": {"shape": "sphere", "radius": 3}, "regions": regions}, "cell"
    result = bz.simulate(bz.Model(**sections, species=species, run={"time": time, "samples": 11}), seed=2)
    counts = result.region_counts.sel(region="cell") if way == "permeation" else result.counts
    gone = 1 - counts.sel(species="A").values[0, [1, 10]] / count
    exact = 1 - _left(shape, speed, np.array([0.1, 1]) * time)
    return [(Estimate(x, math.sqrt(e * (1 - e) / count)), e) for x, e in zip(gone, exact, strict=True)]


def _places(shape, on_the_wall, free):
    """Return the tables of two species with these coefficients.

    In a narrow mesh they take as long to cross it as 1 um.
    """
    scale = min(shape.width, 1.0) ** 2
    return {"diffusion": on_the_wall * scale, "on": "wall"}, {"diffusion": free * scale}


def hill(mesh, level, replicates, where="volume", half=300):
    """Return a Hill law of the fourth order with K at `half` molecules, whose events are counted.

    It is "volume", "surface", or "wall" for a law at the wall that reads the volume.
    """
    shape = shape_of(mesh)
    bound, free = _places(shape, 0.1, 10)
    constant = half / (shape.area if where == "surface" else shape.volume)
    own = free if where == "volume" else bound
    read = bound if where == "surface" else free
    species = {"E": own | {"count": 100}, "S": read | {"count": round(half * level)}, "P": own}
    law = f"{5 + 5 * level**-4} * E * S^4 / ({constant}^4 + S^4)"
    reactions = [{"equation": "E -> E + P", "rate": law}]
    model = bz.Model(space=solids.space(mesh), species=species, reactions=reactions, run={"time": 4})
    return rate_over_law(model, replicates=replicates)


def equilibrium(mesh, kind, replicates, time=10.0, **options):
    """Return the mean bound count. `kind` is "volume", "adsorption", "receptors" or "pair"."""
    shape, off, steps = shape_of(mesh), 5.0, np.arange(500)
    bound, free = _places(shape, 0.1, 5)
    held = free if kind == "volume" else bound
    species = {"L": (bound if kind == "pair" else free) | {"count": 1000}, "R": held | {"count": 500}, "C": held}
    if kind == "adsorption":
        reaction = {"equation": "L <-> C", "k": [0.6 * off * shape.volume / shape.area, off]}
        exact = 1000 * 0.6 / 1.6
    else:
        reaction = {
            "equation": "L + R <-> C",
            "k": [off * (shape.area if kind == "pair" else shape.volume) / 1500, off],
        }
        weights = np.append(0.0, np.cumsum(np.log((1000 - steps) * (500 - steps) / 1500 / (steps + 1))))
        exact = float(np.average(np.arange(501), weights=np.exp(weights - weights.max())))
    model = bz.Model(space=solids.space(mesh), species=species, reactions=[reaction], run={"time": time})
    counts = bz.simulate(model, replicates=replicates, seed=3, **FOLLOWED | options).counts.sel(species="C")
    return Estimate.mean_of(counts[:, 20:].mean("time")), exact


def constant(mesh, kind, replicates):
    """Return a catalyst's events over the stated ones. `kind` is "volume", "receptors" or "pair"."""
    shape = shape_of(mesh)
    bound, free = _places(shape, 0.5, 5)
    own, k = (bound, shape.area / 300) if kind == "pair" else (free, shape.volume / 300)
    species = {"A": own | {"count": 1000}, "B": (free if kind == "volume" else bound) | {"count": 300}, "P": own}
    reactions = [{"equation": "A + B -> B + P", "k": k}]
    model = bz.Model(space=solids.space(mesh), species=species, reactions=reactions, run={"time": 1.5})
    return rate_over_law(model, replicates=replicates)


def spine(neck, length=0.5, head=0.25):
    """Return a ball on a tube, whose end is the group "base"."""
    angles = np.linspace(math.asin(neck / head), math.pi, 25)
    middle = length + head * math.cos(angles[0])
    outline = [(0, 0), (neck, 0), *zip(head * np.sin(angles), middle - head * np.cos(angles), strict=True)]
    mesh = solids.turned(outline)
    return mesh | {"groups": {"base": np.arange(48)}}


def escape(neck, count, shorter=1):
    """Return the mean time to leave, over that of Berezhkovskii, Barzykin and Zitserman. `shorter` divides the step."""
    mesh, length, diffusion = spine(neck), 0.5, 100.0
    section = 24 * math.sin(2 * math.pi / 48) * neck**2
    volume = shape_of(mesh).volume - section * length
    radius = math.sqrt(section / math.pi)
    expected = (volume / (4 * radius) + volume * length / section + length**2 / 2) / diffusion
    model = bz.Model(
        space=solids.space(mesh, walls={"base": "absorbing"}),
        regions={"head": {"box": [[-1, -1, length], [1, 1, 2]]}},
        species={"A": {"diffusion": diffusion, "count": count, "in": "head"}},
        run={"time": 2 * expected},
    )
    plan = Plan(model._system, "stepped", "matched", refinement=shorter)
    particle_engine = ParticleEngine(tabulate(plan.fits.mechanism), plan.fits.mechanism.forecast.peaks)
    samples = np.zeros((1, 101, 2))
    particle_engine.assign(np.array([[1, shorter]], np.uint64), samples, plan.steps_per_sample)
    while particle_engine.run() != DONE:
        pass
    left = samples[0, :, 0]
    # The survivors leave at one rate, as those of the last three quarters did.
    rate = (left[25] - left[-1]) / np.trapezoid(left[25:])
    mean = (np.trapezoid(left) + left[-1] / rate) / count * expected / 50
    return Estimate(mean / expected, 1.1 / math.sqrt(count))


def over_the_neck(count):
    """Return the share of the molecules on a spine's head that have left it, and that by finite volumes along its
    outline."""
    mesh, time = spine(0.04), 0.3
    points = np.vstack([[0, 0, 0], mesh["vertices"][:-2:48], mesh["vertices"][-1]])[:, ::2]
    way = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    lines = np.linspace(0, way[-1], 801)
    radii, heights = (np.interp(lines, way, one) for one in points.T)
    areas, joints = radii[1:] + radii[:-1], 2 * radii[1:-1] / lines[1] ** 2
    flows = np.diag(joints, 1) + np.diag(joints, -1)
    head = np.clip((heights[1:] - 0.5) / (np.abs(np.diff(heights)) + 1e-12), 0, 1)
    left = expm((flows - np.diag(flows.sum(axis=1))) / areas[:, None] * time) @ head
    model = bz.Model(
        space=solids.space(mesh),
        regions={"head": {"box": [[-1, -1, 0.5], [1, 1, 2]]}},
        species={"A": {"diffusion": 1, "count": count, "on": "wall", "in": "head"}},
        run={"time": time, "samples": 2},
    )
    gone = 1 - bz.simulate(model, seed=1).region_counts[0, -1].item() / count
    exact = 1 - left @ (head * areas) / (head @ areas)
    return Estimate(gone, math.sqrt(exact / count)), exact


def across_folds(mesh, kind, gap, count):
    """Return how many places have a fold thinner than `gap`, and at how many a pair outside it reacts after one move.

    The pair is tried with the fold between the two, and as far apart on one side.
    """
    shape, diffusion = shape_of(mesh), 1e-6
    points, faces = shape.spread(count)
    normals = -shape.normals[faces]
    rays, shares, _ = shape.tree.hits(points + 1e-6 * gap * normals, gap * normals)
    rays, first = np.unique(rays[np.argsort(shares)], return_index=True)
    here, ways = points[rays], normals[rays] * gap * np.sort(shares)[first, None]
    along = np.cross(ways, [0.3, 0.5, 0.8])
    along *= np.linalg.norm(ways, axis=1, keepdims=True) / np.linalg.norm(along, axis=1, keepdims=True)
    feet = [shape.nearest(here + way) for way in (0 * ways, ways, along)]
    sites = [foot for _, foot in feet]
    outer = [foot + gap / 12 * shape.normals[face] for face, foot in feet]
    # Near a fold's rim the way round is short, most of all along the surface.
    chosen, flat = [], (shape.normals[feet[1][0]] * normals[rays]).sum(axis=1) > 0.95
    if kind == "pair":
        for way in (along, np.cross(along, normals[rays])):
            for side in (-2, 2):
                face, foot = shape.nearest(beside := here + side * way)
                flat &= (shape.normals[face] * normals[rays]).sum(axis=1) < -0.5
                flat &= np.abs(((foot - beside) * way).sum(axis=1)) < 0.2 * (way * way).sum(axis=1)
    for row in np.flatnonzero(flat & (shape.distance(outer) > 0).all(axis=0)):
        if (np.linalg.norm(here[chosen] - here[row], axis=1) > 3 * gap).all():
            chosen.append(row)
    on = [kind != "volume", kind == "pair"]
    fixed, mobile = ({"on": "body"} if bound else {} for bound in on)
    step = (gap / (3 if kind == "pair" else 50)) ** 2 / (2 * diffusion)
    k = diffusion * {"volume": 15 * gap, "receptors": 8 * gap, "pair": 400}[kind]
    model = bz.Model(
        space=_around(shape, 3),
        regions={"body": {"mesh": mesh, "membrane": {}}},
        species={"E": {"diffusion": 0} | fixed, "S": {"diffusion": diffusion} | mobile},
        reactions=[{"equation": "E + S -> E", "k": k} | {"from": "outside" if kind == "receptors" else None}],
        run={"time": step, "step": step, "samples": 2},
    )
    reacted = []
    for place in (1, 2):
        simulation = bz.Simulation(model, seed=1)
        simulation.add("E", (sites if on[0] else outer)[0][chosen])
        simulation.add("S", (sites if on[1] else outer)[place][chosen])
        simulation.advance(2 * step)  # The first test comes before any move.
        reacted.append(len(chosen) - simulation.counts["S"])
    return len(chosen), *reacted


def _folds(report, meshes):
    named = [("folds 3 nm thick", THIN_FOLDS, 0.0035), *((*one, 0.02) for one in list(meshes.items())[:1])]
    for name, mesh, gap in named:
        for kind in ("volume", "receptors", "pair"):
            places, across, beside = across_folds(mesh, kind, gap, 20_000)
            report.note(
                f"{name}, {kind}", f"{across} of {places}; on one side {beside}", "0", not across and beside > 0
            )


def _leaks(report, meshes):
    for name, mesh in (HARD | meshes).items():
        lost = leaks(mesh, 50_000)
        report.note(f"{name}, 2e8 molecule-steps", f"{lost} lost", "0", not lost)


def _evenness(report, meshes):
    for name, mesh in (HARD | meshes).items():
        for on, titles in ((False, ("near the wall", "in one half")), (True, ("on the larger faces", "on one half"))):
            for title, found in zip(titles, evenness(mesh, on, 300_000 if on else 600_000), strict=True):
                report.check(f"{name}, {title}", found, 1, 0.01)
    for time in (0.01, 0.1, 0.5):
        found, exact = mean_cosine(time, 200_000)
        report.check(f"mean cosine on an icosphere at D t = {time} R²", found, exact, 0.01 * min(exact, 1 - exact))


def _losses(report, _):
    for shape in KNOWN:
        for way, speed in [
            ("survival", 1e7),
            *((way, x) for way in ("permeation", "adsorption") for x in (0.3, 3, 30)),
        ]:
            for when, (found, exact) in zip(("early", "late"), loss(shape, way, speed, 400_000), strict=True):
                report.check(f"{shape}, {way}{f' at {speed} µm/s' * (speed < 1e6)}, {when}", found, exact, 0.01 * exact)


def _laws(report, meshes):
    """Check the laws, except where few molecules on a fine mesh, or on the wall of a folded one, would take too
    long."""
    cases = [(name, where, level, 300) for name in KNOWN for where in ("volume", "wall") for level in (0.5, 2)]
    cases += [("tilted box", "surface", 0.5, 300), ("tilted box", "surface", 2, 300), ("icosphere", "surface", 2, 3000)]
    for name in list(meshes)[:1]:
        cases += [(name, "volume", 2, 300), (name, "surface", 2, 3000)]
    for name, where, level, half in cases:
        report.check(f"{name}, {where}, at {level} K", hill((KNOWN | meshes)[name], level, 20, where, half), 1, 0.01)


def _pairs(report, meshes):
    for name, mesh in (KNOWN | dict(list(meshes.items())[:1])).items():
        for kind in ("volume", "receptors", "pair"):
            report.check(f"{name}, {kind}, constant", constant(mesh, kind, 40 if name in KNOWN else 20), 1, 0.02)
        for kind in ("volume", "adsorption", "receptors", "pair"):
            found, exact = equilibrium(mesh, kind, 8, 5.0 if name in KNOWN else 3.0)
            report.check(f"{name}, {kind}, bound count", found, exact, 0.01 * exact)


def _escape(report, _):
    for neck, count, shorter in ((0.03, 8000, 1), (0.05, 20_000, 1), (0.05, 6000, 9)):
        report.check(
            f"a neck of {neck} µm" + f", at 1/{shorter} of the step" * (shorter > 1),
            escape(neck, count, shorter),
            1,
            0.02,
        )
    found, exact = over_the_neck(100_000)
    report.check("the share that has left the head's surface", found, exact, 0.02 * exact)


PARTS = {
    "leaks": ("Molecules on the wrong side", _leaks),
    "even": ("The share in a place, over that of an even density", _evenness),
    "losses": ("The share that is gone, against the closed form", _losses),
    "laws": ("A Hill law's events over the stated ones", _laws),
    "pairs": ("Pairs and adsorption", _pairs),
    "folds": ("Pairs that react across a fold", _folds),
    "escape": ("The mean time to escape from a spine, over the formula's", _escape),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--real", type=Path, metavar="FOLDER")
    given, report = parser.parse_args(), Report()
    for title, part in (PARTS[name] for name in given.only or PARTS):
        report.section(title)
        part(report, real_meshes(given.real) if given.real else {})
    report.finish()


if __name__ == "__main__":
    main()
