"""Times the starter and the benchmarks beside an earlier release. The two take turns, and the best of each counts."""

import argparse
import json
import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

HERE = Path(__file__).parent


def timings() -> Iterator[tuple[str, Callable[[], float]]]:
    """Yield each workload's name, and a function that returns its seconds."""
    import ours
    import trimesh
    import with_meshes
    import with_surfaces
    import workloads

    import brownzyme as bz

    def plain(work: workloads.Workload, replicates: int) -> float:
        return ours.measure(asdict(work) | {"replicates": replicates})["seconds"]

    def on_surfaces(work: with_surfaces.Workload) -> float:
        return with_surfaces.ours(work.model, work.observed, work.replicates)[0]

    def at_defaults(path: Path) -> float:
        return with_surfaces.fastest(partial(bz.simulate, bz.load(path), seed=1, workers=1))[0]

    yield "the starter", partial(at_defaults, HERE.parent / "src/brownzyme/_cli/starter.toml")
    yield "diffusion", partial(plain, workloads.DIFFUSION, 5)
    yield "enzyme", partial(plain, workloads.ENZYME, 3)
    yield "enzyme as one law", partial(plain, workloads.RATE_LAW, 3)
    yield "dilute", partial(plain, workloads.DILUTE, 3)
    yield "dilute, for 4 ms", partial(plain, replace(workloads.DILUTE, time=0.004), 100)
    yield "dilute, coarse", partial(plain, workloads.COARSE, 60)
    # A dozen molecules fluctuate so much that the work of 30 replicates differs by a tenth between two random streams.
    yield "paper", partial(plain, workloads.PAPER, 600)
    yield "100 species", partial(plain, workloads.HUNDRED, 5)
    for make in (with_surfaces.on_a_sphere, with_surfaces.receptors, with_surfaces.surface_pair):
        yield make.__name__.replace("_", " "), partial(on_surfaces, make())
    yield "Min", partial(on_surfaces, with_surfaces.min_oscillation())
    yield "a mesh of 20,480 triangles", lambda: with_meshes.ours(trimesh.creation.icosphere(5))[1] * 1e-9
    yield "the spine", partial(at_defaults, HERE.parent / "examples/spine.toml")


def measured_in(checkout: Path) -> dict[str, float]:
    """Time a checkout with its own benchmarks, since those reach into its engine."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(checkout / name) for name in ("src", "benchmarks"))}
    done = subprocess.run([sys.executable, "-P", __file__], env=environment, check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, nargs="?", help="of the earlier release")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    if given.checkout is None:
        warnings.simplefilter("ignore")
        return print(json.dumps({name: timed() for name, timed in timings()}))
    rounds = [[measured_in(one) for one in (given.checkout, HERE.parent)] for _ in range(given.rounds)]
    print("| workload | earlier, s | now, s | ratio |\n|---|---|---|---|")
    for name in rounds[0][0]:
        before, now = (min(one[name] for one in column) for column in zip(*rounds, strict=True))
        print(f"| {name} | {before:.3g} | {now:.3g} | {now / before:.2f} |")
    return None


if __name__ == "__main__":
    main()
