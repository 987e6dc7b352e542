"""How the time and the memory grow with the species, the reactions, the actions, the compartments and the results."""

import argparse
import itertools
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import trimesh
import workloads as w
from run import judged, launch, ours, row, table

import brownzyme as bz

_LINEAR = 1.2  # Ten times as much may cost twelve times as much.


def seconds(make: Callable[[], bz.Model], **options: object) -> float:
    began = time.process_time()
    bz.simulate(make(), seed=1, workers=1, **options)
    return time.process_time() - began


def growing(what: str, make: Callable[[int], bz.Model], sizes: tuple[int, ...], **options: object) -> None:
    seconds(lambda: make(sizes[0] // 2), **options)
    times = [seconds(lambda size=size: make(size), **options) for size in sizes]
    row(f"{what}: {', '.join(map(str, sizes))}", ", ".join(f"{one:.2g}" for one in times) + " s", "")
    judged(
        "the time for each, in the largest over the one before",
        times[-1] / times[-2] * sizes[-2] / sizes[-1],
        "×",
        _LINEAR,
    )


def with_laws(size: int) -> bz.Model:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "ring.toml")).write_text(w.nonlinear_ring(size))
        return bz.load(path, time=0.1)


def with_actions(size: int) -> bz.Model:
    return bz.Model(
        space={"size": 1},
        species={"A": {"diffusion": 1}},
        reactions=[{"equation": "A ->", "k": 1}],
        actions=[{"time": 10 * (number + 0.5) / size, "add": {"A": 1 + number % 3}} for number in range(size)],
        run={"time": 10},
    )


def with_compartments(size: int) -> bz.Model:
    centres = itertools.islice(itertools.product(np.arange(5) + 0.5, repeat=3), size)
    vesicles = {
        f"v{n}": {"sphere": {"centre": list(at), "radius": 0.3}, "membrane": {"A": 1}} for n, at in enumerate(centres)
    }
    return bz.Model(
        space={"size": 5, "walls": "reflecting"},
        regions=vesicles,
        species={name: {"diffusion": 1, "count": 1000 * (name != "C")} for name in "ABC"},
        reactions=[{"equation": "A + B <-> C", "k": [0.05, 1]}],
        run={"time": 0.1},
    )


def networks() -> None:
    """Time a molecule-step in a network of the size of `egfr_net`, beside one in the enzyme's three reactions."""
    for factor in (1, 10):
        found = []
        for work in (w.ENZYME, w.signalling_network()):
            scaled = replace(work.scaled(factor), time=2 / factor)
            found.append(ours(scaled, 1, kernel=True, engine="stepped").kernel_seconds / scaled.molecule_steps)
        row(
            f"a molecule-step among {factor * 10_000:,} molecules",
            f"{found[0] * 1e9:.1f} and {found[1] * 1e9:.1f} ns",
            "",
        )
        judged("with 356 species and 3,749 reactions, over the enzyme", found[1] / found[0], "×", 3)


def measures() -> None:
    with tempfile.TemporaryDirectory() as folder:
        result, plot = Path(folder, "result.nc"), [sys.executable, "-m", "brownzyme", "plot"]
        free = bz.Model(
            space={"size": 20}, species={"A": {"diffusion": 1, "count": 28_000}}, run={"time": 1, "samples": 201}
        )
        bz.simulate(free, seed=1, positions=True).save(result)
        megabytes = launch([*plot, result, "--kind", "msd", "--out", Path(folder, "msd.png")])[2]
        size = result.stat().st_size / 1e6
        judged(f"memory of `plot --kind msd`, over its file of {size:.0f} MB", megabytes / size, "×", 2)

        ball, result = trimesh.creation.icosphere(5), Path(folder, "mesh.nc")
        space = {"shape": "mesh", "vertices": ball.vertices, "faces": ball.faces}
        meshed = bz.Model(space=space, species={"A": {"diffusion": 1, "count": 2000}}, run={"time": 0.01, "samples": 5})
        bz.simulate(meshed, seed=1, positions=True).save(result)
        profile, other = (
            launch([*plot, result, "--kind", kind, "--out", Path(folder, f"{kind}.png")])[1]
            for kind in ("profile", "slice")
        )
        judged(f"`plot --kind profile` in 20,480 triangles, over {other:.1f} s for a slice", profile / other, "×", 1.5)


def main() -> None:
    parts = {
        "laws": lambda: growing("species, each with a nonlinear reaction", with_laws, (100, 300, 1000)),
        "actions": lambda: growing("timed actions in `ssa`", with_actions, (100, 1000, 10_000), engine="ssa"),
        "compartments": lambda: growing("compartments", with_compartments, (10, 100)),
        "networks": networks,
        "measures": measures,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    warnings.simplefilter("ignore")
    names = parser.parse_args().only
    table("Growth", "case", "measured", "target")
    for name in names:
        parts[name]()


if __name__ == "__main__":
    main()
