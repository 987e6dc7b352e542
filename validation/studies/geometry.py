"""Label images, touching compartments, clipped shapes and outlines, against closed forms at the default settings.

Each case is a function of its size, so that the tests can run it with fewer molecules.
"""

import argparse
import math

import numpy as np
from scipy.special import jn_zeros

import brownzyme as bz
from validation.generators import images
from validation.judge import Estimate
from validation.report import Report
from validation.studies.meshes import stepped, winding
from validation.studies.surfaces import robin

SHARES = (0.2, 0.3, 0.5)
"""The volumes of three compartments that meet along an edge, as shares of the ball that they fill."""


def image(labels, side=0.1, depth=1, **more):
    return {"shape": "image", "labels": labels, "voxel": [side, side, side * depth][: labels.ndim]} | more


def share(count, total):
    return Estimate(count / total, math.sqrt(max(count * (total - count), 1) / total**3))


def counts(model, species, region=None, **options):
    """Return the counts of one replicate after its start."""
    result = bz.simulate(model, seed=1, **options)
    found = result.counts if region is None else result.region_counts.sel(region=region)
    return found.sel(species=species).values[0, 1:]


def sectors(membrane):
    regions = {f"part{label}": {"label": label, "membrane": membrane} for label in (1, 2, 3)}
    return {"space": image(images.sectors(8, SHARES), 1 / 8), "regions": regions}


def overlapping(membrane):
    """Return two spheres that overlap a little, and that a round wall clips."""
    centres = {"part1": [-0.56, 0.6, 0], "part2": [0.56, 0.6, 0]}
    regions = {name: {"sphere": {"centre": at, "radius": 0.6}, "membrane": membrane} for name, at in centres.items()}
    return {"space": {"shape": "sphere", "radius": 1}, "regions": regions}


def axon(membrane):
    """Return a tube that passes through a periodic wall, and a sphere that lies on a periodic edge."""
    tube = {"cylinder": {"from": [0, 1, 1], "to": [2, 1, 1], "radius": 0.5}, "membrane": membrane}
    ball = {"sphere": {"centre": [1, 0.1, 1.9], "radius": 0.6}, "membrane": membrane}
    return {"space": {"size": 2}, "regions": {"part1": tube, "part2": ball}}


def flat_sectors(membrane, **more):
    return sectors(membrane) | {"space": image(images.sectors(8, SHARES)[9], 1 / 8, **more)}


def sliced_sectors(membrane):
    return flat_sectors(membrane, thickness=0.4)


LAYOUTS = {
    "three labels that meet": sectors,
    "spheres that overlap each other and the wall": overlapping,
    "shapes through periodic walls": axon,
    "three labels in a sheet": flat_sectors,
    "three labels in a slice": sliced_sectors,
}


def leaks(layout, steps, count=3000):
    """Return the molecules that are lost, or that end in another compartment than the one that they started in."""
    sections = LAYOUTS[layout]({})
    names = list(sections["regions"])
    species = {f"A{name}": {"diffusion": 1, "count": count // len(names), "in": name} for name in names}
    model = bz.Model(**sections, species=species, run={"time": steps * 0.005, "step": 0.005, "samples": 2})
    space, ends, wrong = model._system.space, stepped(model), 0
    for index, name in enumerate(names):
        home = [compartment.name for compartment in space.compartments].index(name)
        points, shape = ends[home * len(names) + index], space.regions[name].shape
        inside = winding(shape, points) == 1 if space.dimension == 3 else shape.encloses(points)
        wrong += count // len(names) - int(inside.sum())
    return wrong


def equilibrium(layout, count):
    """Return each compartment's concentration over the mean, and that beside the surfaces, at equilibrium."""
    sections = LAYOUTS[layout]({"A": 20})
    species = {"A": {"diffusion": 1, "count": count, "in": "part1"}}
    model = bz.Model(**sections, species=species, run={"time": 3, "samples": 2})
    space, points = model._system.space, bz.simulate(model, seed=1, positions=True).positions("A")
    even = np.random.default_rng(0).uniform(space.shape.low, space.shape.high, (4 * count, space.dimension))
    even = even[space.locate_all(even) >= 0]

    def ratio(found, expected):
        return Estimate(found.value / expected.value, math.hypot(found.error, expected.error) / expected.value)

    def is_near(spots):
        spots = np.pad(spots, [(0, 0), (0, 3 - spots.shape[1])])
        return np.any([mesh.tree.nearest(spots, 0.04)[0] >= 0 for mesh in space.meshes], axis=0)

    homes = np.bincount(space.locate_all(points) + 1, minlength=len(space.compartments) + 1)[1:]
    found = {
        one.name or "the rest": ratio(share(own, count), Estimate(one.volume / space.volume))
        for one, own in zip(space.compartments, homes, strict=True)
    }
    return found | {"near a surface": ratio(*(share(is_near(spots).sum(), len(spots)) for spots in (points, even)))}


def sphere_loss(way, count, depth=1):
    """Return the shares that are left in an image of a unit sphere, and those in the sphere itself."""
    times, speed, species = np.array([0.03, 0.1, 0.2]), 3, {"A": {"diffusion": 1, "count": count}}
    sections = {"space": image(images.ball(10, depth), depth=depth)}
    if way == "survival":
        sections["space"]["walls"], speed = "absorbing", 1e7
    elif way == "adsorption":
        sections["reactions"] = [{"equation": "A ->", "k": speed, "on": "wall"}]
    else:
        sections["space"] = image(images.ball(10, depth, 15), depth=depth)
        sections["regions"] = {"cell": {"label": 1, "membrane": {"A": {"out": speed}}}}
        species["A"]["in"] = "cell"
    model = bz.Model(**sections, species=species, run={"times": [0, *times]})
    left = counts(model, "A", "cell" if way == "permeation" else None)
    return [(share(own, count), exact) for own, exact in zip(left, 1 - robin(True, speed, times), strict=True)]


def exchange(way, count):
    """Return the shares that have passed from one cell to its neighbour, and those of two slabs that a membrane joins.

    Each is 1 um deep. By symmetry, their difference decays as in one slab whose wall absorbs twice as fast.
    """
    labels = np.tile([1] * 8 + [2] * 8, (6, 6, 1))
    times, speed = np.array([0.1, 0.4]), 1.5
    permeable = {"A": 2 * speed} if way == "membranes" else {}
    regions = {name: {"label": label, "membrane": permeable} for name, label in (("first", 1), ("second", 2))}
    junctions = [
        {"equation": "A -> A", "k": speed, "in": "contact", "from": source, "to": target}
        for source, target in (("first", "second"), ("second", "first"))
    ]
    model = bz.Model(
        space=image(labels, 1 / 8),
        regions=regions | {"contact": {"between": ["first", "second"]}},
        species={"A": {"diffusion": 1, "count": count, "in": "first"}},
        reactions=junctions * (way == "junctions"),
        run={"times": [0, *times]},
    )
    passed = counts(model, "A", "second")
    return [(share(own, count), exact) for own, exact in zip(passed, robin(False, 2 * speed, times) / 2, strict=True)]


def along_axon(count):
    """Return the mean of cos(2 pi x / L) for molecules that start at x = 0.1 on a tube through a periodic box."""
    species = {"R": {"diffusion": 1, "count": count, "on": "part1", "at": [0.1, 1.5, 1]}}
    x = bz.simulate(bz.Model(**axon({}), species=species), time=0.08, samples=2, seed=1).positions("R")[:, 0]
    return Estimate.mean_of(np.cos(math.pi * (x - 0.1))), math.exp(-(math.pi**2) * 0.08)


def on_a_hemisphere(count):
    """Return the mean of the second Legendre polynomial, for molecules that start at the pole of a clipped sphere."""
    regions = {"dome": {"sphere": {"centre": [2, 2, 0], "radius": 1}, "membrane": {}}}
    species = {"R": {"diffusion": 1, "count": count, "on": "dome", "at": [2, 2, 1]}}
    model = bz.Model(space={"size": 4, "walls": "reflecting"}, regions=regions, species=species)
    z = bz.simulate(model, time=0.3, samples=2, seed=1).positions("R")[:, 2]
    return Estimate.mean_of(1.5 * z**2 - 0.5), math.exp(-6 * 0.3)


def in_a_disc(thickness, count):
    """Return the share that is left in an outline with an absorbing wall, and that in a unit disc."""
    space = {"shape": "where", "where": "x^2 + y^2 < 1", "bounds": [[-2, -2], [2, 2]], "thickness": thickness}
    model = bz.Model(space=space | {"walls": "absorbing"}, species={"A": {"diffusion": 1, "count": count}})
    zeros = jn_zeros(0, 100)
    return share(counts(model, "A", time=0.1, samples=2)[0], count), float(4 / zeros**2 @ np.exp(-0.1 * zeros**2))


def in_a_clipped_compartment(count):
    """Return the share that is left in a tube of length 1 whose end lies in an absorbing wall, and that in a slab."""
    tube = {"cylinder": {"from": [-1, 1, 1], "to": [1, 1, 1], "radius": 0.5}, "membrane": {}}
    space = {"size": 2, "walls": {"x": ["absorbing", "reflecting"], "y": "reflecting", "z": "periodic"}}
    model = bz.Model(space=space, regions={"tube": tube}, species={"A": {"diffusion": 1, "count": count, "in": "tube"}})
    return share(counts(model, "A", time=0.2, samples=2)[0], count), 1 - float(robin(False, 1e7, np.array([0.2]))[0])


def narrow_escape(count, angle=0.3):
    """Return the mean time to reach an absorbing arc of a unit disc, from its centre (Singer and others, 2006).

    For the half-angle e of the arc, it is exactly 1 / 4 - ln(sin(e / 2)).
    """
    regions = {"exit": {"disc": {"centre": [1, 0], "radius": 2 * math.sin(angle / 2)}}}
    space = {"shape": "disc", "radius": 1, "walls": {"exit": "absorbing"}}
    model = bz.Model(space=space, regions=regions, species={"A": {"diffusion": 1, "count": count, "at": [0, 0]}})
    left = np.append(count, counts(model, "A", time=24, samples=481)) / count
    mean = float(np.trapezoid(left, dx=0.05))
    return Estimate(mean, mean / math.sqrt(count)), 0.25 - math.log(math.sin(angle / 2))


def _walls(*lines, height=1.0):
    """Return an open mesh that stands on some lines of the plane z = 0."""
    corners = [[[*a, 0], [*b, 0], [*b, height], [*a, height]] for a, b in lines]
    return {"vertices": np.reshape(corners, (-1, 3)), "faces": np.arange(4 * len(lines)).reshape(-1, 4), "open": True}


def past_a_branch(count, samples=2):
    """Return the share that has gone from one of three sheets to the others, as 2 in 3 that reach the edge do."""
    fork = _walls(*([[3, 3], end] for end in ([0.5, 3], [5, 4], [5, 2])))
    model = bz.Model(
        space={"size": [6, 6, 1], "walls": "reflecting"},
        regions={"fork": {"mesh": fork}, "beyond": {"box": [[3, 0, 0], [6, 6, 1]]}},
        species={"R": {"diffusion": 1, "count": count, "on": "fork", "at": [2.8, 3, 0.5]}},
    )
    passed = counts(model, "R", "beyond", time=0.1, samples=samples)[-1]
    return share(passed, count), 2 / 3 * math.erfc(0.2 / math.sqrt(0.4))


def through_an_open_mesh(count):
    """Return the share that has passed a permeable sheet, which another crosses, and that between two slabs."""
    sheets = _walls([[1, -1], [1, 2]]), _walls([[-1, 0.4], [3, 0.4]])
    model = bz.Model(
        space={"size": [2, 1, 1], "walls": "reflecting"},
        regions={
            "septum": {"mesh": sheets[0], "membrane": {"A": 1.5}},
            "crossing": {"mesh": sheets[1]},
            "left": {"box": [[0, 0, 0], [1, 1, 1]]},
        },
        species={"A": {"diffusion": 1, "count": count, "in": "left"}},
    )
    left = counts(model, "A", "left", time=0.3, samples=2)[0]
    return share(count - left, count), float(robin(False, 3, np.array([0.3]))[0] / 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1.0, help="of the molecules and the steps")
    size, report = parser.parse_args().share, Report()
    count = round(200_000 * size)
    report.section("Leaks")
    for layout in LAYOUTS:
        steps = round(70_000 * size)
        wrong = leaks(layout, steps)
        report.note(f"{layout}, in {3000 * steps:.1e} molecule-steps", str(wrong), "0", not wrong)
    report.section("Concentrations over the mean, behind permeable membranes")
    for layout in LAYOUTS:
        for where, found in equilibrium(layout, count // 2).items():
            report.check(f"{layout}: {where}", found, 1, 0.01)
    report.section("An image of a sphere with a radius of 10 voxels")
    for way in ("survival", "permeation", "adsorption"):
        for found, exact in sphere_loss(way, count):
            report.check(way, found, exact, 0.03 * exact)
    report.section("Two cells that touch")
    for way in ("membranes", "junctions"):
        for found, exact in exchange(way, count):
            report.check(f"exchange through {way}", found, exact, 0.01 * exact)
    report.section("Walls")
    cases = {
        "diffusion along a membrane through a periodic wall": lambda: along_axon(count),
        "diffusion on a membrane that ends on a wall": lambda: on_a_hemisphere(count),
        "survival in an outline": lambda: in_a_disc(None, count),
        "survival in a slice": lambda: in_a_disc(0.3, count),
        "survival in a compartment that ends on an absorbing wall": lambda: in_a_clipped_compartment(count),
        "passage through an open mesh": lambda: through_an_open_mesh(count),
        "diffusion past a branch": lambda: past_a_branch(count // 2, 11),
        "escape through an absorbing part of a wall": lambda: narrow_escape(count // 10),
    }
    for name, case in cases.items():
        found, exact = case()
        report.check(name, found, exact, 0.01 * exact)
    report.finish()


if __name__ == "__main__":
    main()
