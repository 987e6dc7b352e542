"""Times the workloads with surfaces beside Smoldyn, on one core, and prints a table. About five minutes."""

import argparse
import json
import math
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from run import HERE, launch, row, table

import brownzyme as bz
from brownzyme._engines.particles.engine import ParticleEngine
from brownzyme._engines.particles.state.clock import DONE
from brownzyme._planning.tables.tables import tabulate
from brownzyme._runs.plan import Plan

SPHERE = {"shape": "sphere", "radius": 1}
BALL = ["start_surface wall", "action all both reflect", "panel sph 0 0 0 -1 20 20", "end_surface"]
BALL += ["start_compartment cell", "surface wall", "point 0 0 0", "end_compartment"]


@dataclass(frozen=True)
class Workload:
    model: bz.Model
    lines: list[str]
    """The same for Smoldyn, whose species are listed in the model's order."""
    observed: str | None
    """The species whose last count is shown."""
    replicates: int


def smoldyn_lines(model: bz.Model, half: list[float], box: float, rarest_first: list[str], *body: str) -> list[str]:
    system, settings = model._system, model._system.settings
    lines = ["dim 3", "random_seed 1", *(f"boundaries {axis} {-x} {x}" for axis, x in zip("xyz", half, strict=True))]
    lines += [f"species {' '.join(model.species)}", f"boxsize {box}"]
    lines += [f"molecule_lists {' '.join(f'list{name}' for name in rarest_first)}"]
    for one in system.species:
        lines += [f"difc {one.name}(all) {one.diffusion}", f"mol_list {one.name}(all) list{one.name}"]
    lines += ["time_start 0", f"time_stop {settings.time}", f"time_step {settings.step}", "output_files out.txt"]
    return [*lines, *body]


def _bound(count: int, diffusion: float = 0.1) -> dict[str, Any]:
    return {"diffusion": diffusion, "count": count, "on": "wall"}


def on_a_sphere() -> Workload:
    model = bz.Model(space=SPHERE, species={"A": _bound(20_000)}, run={"time": 2, "step": 1e-3, "samples": 2})
    body = *BALL, "surface_mol 20000 A(front) wall all all", "cmd a molcount out.txt"
    return Workload(model, smoldyn_lines(model, [1.1] * 3, 3, ["A"], *body), None, 4)


def receptors() -> Workload:
    model = bz.Model(
        space=SPHERE,
        species={"L": {"diffusion": 10, "count": 19_000}, "R": _bound(1000), "C": _bound(1000)},
        reactions=[{"equation": "L + R <-> C", "k": [0.002, 9.07]}],
        run={"time": 1, "step": 1e-3, "samples": 2},
    )
    body = [*BALL, "compartment_mol 19000 L cell", *(f"surface_mol 1000 {name}(front) wall all all" for name in "RC")]
    body += ["reaction on R(front) + L(fsoln) -> C(front) 0.002", "reaction off C(front) -> R(front) + L(fsoln) 9.07"]
    body += ["product_placement off pgemmax 0.2", "cmd a molcount out.txt"]
    return Workload(model, smoldyn_lines(model, [1.1] * 3, 0.16, ["R", "C", "L"], *body), "C", 4)


def surface_pair() -> Workload:
    model = bz.Model(
        space=SPHERE,
        species={"A": _bound(500), "B": _bound(500), "C": _bound(0)},
        reactions=[{"equation": "A + B -> C", "k": 0.01}],
        run={"time": 5, "step": 1e-3, "samples": 2},
    )
    body = [*BALL, *(f"surface_mol 500 {name}(front) wall all all" for name in "AB")]
    body += ["reaction r A(front) + B(front) -> C(front)", f"binding_radius r {math.sqrt(0.01 * 1e-3 / math.pi)}"]
    return Workload(
        model, smoldyn_lines(model, [1.1] * 3, 0.15, ["C", "A", "B"], *body, "cmd a molcount out.txt"), "C", 40
    )


def min_oscillation(seconds: float = 10, step: float = 2e-3, command: str = "cmd a molcount out.txt") -> Workload:
    model = bz.load(HERE.parent / "examples/min.toml")._with_run(time=seconds, step=step, samples=2)
    body = ["start_surface wall", "action all both reflect", "rate D_ATP fsoln front 0.025 D"]
    body += ["panel cyl -1.5 0 0 1.5 0 0 -0.5 20 20 tube", "panel hemi -1.5 0 0 -0.5 1 0 0 20 10 left"]
    body += ["panel hemi 1.5 0 0 -0.5 -1 0 0 20 10 right", "neighbors tube left right", "neighbors left tube"]
    body += ["neighbors right tube", "end_surface", "start_compartment cell", "surface wall", "point 0 0 0"]
    body += ["end_compartment", "compartment_mol 1400 E cell", "surface_mol 4000 D(front) wall all all"]
    body += [
        "reaction exchange D_ADP(fsoln) -> D_ATP(fsoln) 1",
        "reaction byD D(front) + D_ATP(fsoln) -> D(front) + D(front) 0.0015",
        "reaction byDE DE(front) + D_ATP(fsoln) -> DE(front) + D(front) 0.0015",
        "reaction capture D(front) + E(fsoln) -> DE(front) 0.093",
        "reaction hydrolysis DE(front) -> D_ADP(fsoln) + E(fsoln) 0.7",
        "product_placement hydrolysis irrev",
    ]
    lines = smoldyn_lines(model, [2.1, 0.6, 0.6], 0.12, ["E", "D_ATP", "D_ADP", "D", "DE"], *body, command)
    return Workload(model, lines, "D", 2)


def smoldyn_report(python: str, lines: list[str]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "lines.json").write_text(json.dumps(lines))
        output = launch([python, HERE / "peers/run_smoldyn_text.py", Path(folder, "lines.json")])[0]
    return json.loads(next(line for line in output.splitlines() if line[:1] == "{"))


def in_smoldyn(python: str, lines: list[str]) -> tuple[float, np.ndarray]:
    found = smoldyn_report(python, lines)
    return found["seconds"], np.array(found["rows"])


def move_every_molecule(model: bz.Model, replicates: int) -> None:
    """Time molecules that are moved at every step. `simulate` would move them only when they are sampled."""
    plan = Plan(model._system, "stepped", "matched")
    particle_engine = ParticleEngine(tabulate(plan.fits.mechanism, laziness=False), plan.fits.mechanism.forecast.peaks)
    particle_engine.assign(
        np.arange(2 * replicates, dtype=np.uint64).reshape(-1, 2), np.zeros((replicates, 2, 1)), plan.steps_per_sample
    )
    while particle_engine.run() != DONE:
        pass


def fastest(work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the fastest of three runs. The first also loads the kernels."""
    times = []
    for _ in range(3):
        began, found = time.perf_counter(), work()
        times.append(time.perf_counter() - began)
    return min(times), found


def ours(model: bz.Model, observed: str | None, replicates: int) -> tuple[float, str]:
    """Return the seconds for a replicate, with its share of the planning, and the observed count."""
    if observed is None:
        return fastest(partial(move_every_molecule, model, replicates))[0] / replicates, ""
    seconds, result = fastest(partial(bz.simulate, model, replicates=replicates, seed=1, workers=1))
    return seconds / replicates, f"{result.counts.sel(species=observed)[:, -1].mean():.0f}"


def on_two_threads() -> float:
    """Return the gain for one run of receptors, with 27 times the volume and the ligands."""
    source = receptors().model._source
    species = {
        name: one | {"count": one["count"] * (9 if "on" in one else 27)} for name, one in source["species"].items()
    }
    model = bz.Model(**source | {"space": SPHERE | {"radius": 3}, "species": species})
    one, two = (fastest(partial(bz.simulate, model, time=0.3, seed=1, workers=workers))[0] for workers in (1, 2))
    return one / two


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoldyn", metavar="PYTHON", help="an interpreter that can import smoldyn")
    python = parser.parse_args().smoldyn
    warnings.simplefilter("ignore", bz.AccuracyWarning)
    table("With surfaces, on one core", "workload", "ours", "count", "Smoldyn", "count", "ratio")
    for title, work in {
        "on a sphere": on_a_sphere(),
        "receptors": receptors(),
        "surface pair": surface_pair(),
        "Min": min_oscillation(),
    }.items():
        models = {title: work.model}
        if title == "Min":
            models["Min, at our default step"] = bz.Model(**work.model._source | {"run": {"time": 10}})
        theirs, rows = (
            min((in_smoldyn(python, work.lines) for _ in range(2)), key=lambda x: x[0]) if python else (0, None)
        )
        for name, model in models.items():
            seconds, count = ours(model, work.observed, work.replicates)
            if rows is None:
                row(name, f"{seconds:.3g} s", count, "missing", "", "")
                continue
            counted = f"{rows[-1, 1 + model.species.index(work.observed)]:.0f}" if work.observed else ""
            row(name, f"{seconds:.3g} s", count, f"{theirs:.3g} s", counted, f"{theirs / seconds:.1f}×")
    print(f"\nOne run of 530,000 molecules with receptors is {on_two_threads():.2f} times as fast on two threads.")


if __name__ == "__main__":
    main()
