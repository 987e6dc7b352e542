"""Times diffusion in an icosphere beside Smoldyn, and at more triangles, on one core. About three minutes."""

import argparse
import time
from functools import partial

import trimesh
from run import row, table
from with_surfaces import fastest, move_every_molecule, smoldyn_lines, smoldyn_report

import brownzyme as bz
from brownzyme._planning.tables.tables import tabulate
from brownzyme._runs.plan import Plan

MOLECULES, STEPS, STEP = 20_000, 500, 1e-3


def model_of(mesh: trimesh.Trimesh, steps: int) -> bz.Model:
    return bz.Model(
        space={"shape": "mesh", "vertices": mesh.vertices, "faces": mesh.faces},
        species={"A": {"diffusion": 1, "count": MOLECULES}},
        run={"time": steps * STEP, "step": STEP, "samples": 2},
    )


def ours(mesh: trimesh.Trimesh) -> tuple[float, float]:
    """Return the seconds from the arrays to the engine's tables, and the nanoseconds for a molecule and step."""
    began = time.perf_counter()
    model = model_of(mesh, STEPS)
    tabulate(Plan(model._system, "stepped", "matched").fits.mechanism)
    loading = time.perf_counter() - began
    return loading, fastest(partial(move_every_molecule, model, 1))[0] / (MOLECULES * STEPS) * 1e9


def theirs(python: str, mesh: trimesh.Trimesh) -> tuple[float, float]:
    """Return the same, from runs of three lengths.

    Its molecules start in a cube within the ball, which spares it a compartment, and are timed once they have spread.
    """
    panels = [f"panel tri {' '.join(map(str, corners.ravel()))}" for corners in mesh.triangles]
    body = ["start_surface wall", "action all both reflect", *panels, "end_surface", "cmd a molcount out.txt"]
    body.append(f"mol {MOLECULES} A {' '.join(['-0.57-0.57'] * 3)}")
    lines = (smoldyn_lines(model_of(mesh, steps), [1.1] * 3, 0.125, ["A"], *body) for steps in (1, 200, 200 + STEPS))
    first, spread, whole = (smoldyn_report(python, one) for one in lines)
    return first["loading"] + first["seconds"], (whole["seconds"] - spread["seconds"]) / (MOLECULES * STEPS) * 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoldyn", metavar="PYTHON", help="an interpreter that can import smoldyn")
    python = parser.parse_args().smoldyn
    ours(trimesh.creation.icosphere(1))
    table("In a mesh, on one core", "triangles", "loading", "a step", "Smoldyn's loading", "its step", "ratios")
    for level in (4, 5, 6, 7, 8):
        mesh = trimesh.creation.icosphere(level)
        (loading, step), others = ours(mesh), ["", "", ""]
        if python and level == 5:
            slow_loading, slow_step = theirs(python, mesh)
            others = [
                f"{slow_loading:.2g} s",
                f"{slow_step:.0f} ns",
                f"{slow_loading / loading:.1f}×, {slow_step / step:.0f}×",
            ]
        row(f"{len(mesh.faces):,}", f"{loading:.2g} s", f"{step:.0f} ns", *others)


if __name__ == "__main__":
    main()
