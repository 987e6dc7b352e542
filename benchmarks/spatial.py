"""Times the spatial models of `models/` at their default settings, beside Smoldyn and beside release ecce403.

Each time is that of the processor, in a process of its own. It covers reading the file, planning and one replicate, and
leaves out compilation and imports.
"""

import argparse
import functools
import gc
import json
import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from run import HERE, launch, row, table

MODELS = HERE / "models"
OVER_EARLIER = {"cleft.toml": 5, "spine-calcium.toml": 10, "narrow-escape.toml": 10}
"""The factors by which these are meant to be faster than with ecce403."""
EXAMPLES = ("neuron.txt", "fluctuations.txt", "Min4a.txt", "Min5a.txt")
_BOXES = (0.02, 0.04, 0.08)  # µm, the values of Smoldyn's `boxsize` that are tried on the synapse


def timed_here(path: Path, options: dict[str, Any]) -> dict[str, Any]:
    import brownzyme as bz

    warnings.simplefilter("ignore")
    model = bz.load(path)
    short = {"time": options.get("time", model._system.settings.time) / 200, "samples": 2}
    for engine in ("stepped", "hybrid"):
        bz.simulate(model, seed=1, workers=1, engine=engine, **options | short)
    for cached in (one for one in gc.get_objects() if isinstance(one, functools._lru_cache_wrapper)):
        if cached.__module__.startswith("brownzyme._model"):
            cached.cache_clear()
    began = time.process_time()
    result = bz.simulate(bz.load(path), seed=1, workers=1, **options)
    seconds, counts = time.process_time() - began, result.counts[0, -1]
    last = dict(zip(counts.species.values.tolist(), counts.values.tolist(), strict=True))
    return {"seconds": seconds, "counts": last}


def timed(checkout: Path, path: Path, repeats: int = 2, **options: Any) -> dict[str, Any]:
    """Return the seconds and the last counts of the fastest of some runs, with the source of a checkout."""
    command = [sys.executable, __file__, "--time-here", path, json.dumps(options)]
    outputs = (launch(command, PYTHONPATH=str(checkout / "src"))[0] for _ in range(repeats))
    return min((json.loads(output.splitlines()[-1]) for output in outputs), key=lambda one: one["seconds"])


def in_smoldyn(python: str, text: str, folder: Path) -> float:
    (path := folder / "smoldyn.txt").write_text(text)
    launch([python, HERE / "peers/run_smoldyn_files.py", path])
    return float(Path(f"{path}.seconds").read_text())


def _box(name: str, low: tuple[float, ...], sides: tuple[float, ...], faces_inwards: bool) -> list[str]:
    lines = [f"start_surface {name}", "action Glu both reflect"]
    for axis in range(3):
        for side in (0, 1):
            corner = np.add(low, side * sides[axis] * np.eye(3)[axis])
            numbers = " ".join(f"{one:g}" for one in (*corner, *np.delete(sides, axis)))
            lines.append(f"panel rect {'+-'[side if faces_inwards else 1 - side]}{axis} {numbers} p{axis}{side}")
    return [*lines, "end_surface"]


def synapse_for_smoldyn(box: float, seconds: float) -> str:
    """Return `synapse.toml` as a Smoldyn file, at a step of 1 µs, with a molecule list for each reactant."""
    import brownzyme as bz
    from brownzyme._model.expressions.tree import evaluate

    system = bz.load(MODELS / "synapse.toml")._system
    names = list(system.index)
    lines = [
        "dim 3",
        *(f"boundaries {axis} -0.01 {side + 0.01}" for axis, side in zip("xyz", (0.54, 0.54, 1.06), strict=True)),
    ]
    lines += [f"boxsize {box}", f"species {' '.join(names)}", "molecule_lists C3 C1 C0 Glu T0 rest"]
    lines += [f"mol_list {name}(all) {name if name in ('C3', 'C1', 'C0', 'Glu', 'T0') else 'rest'}" for name in names]
    lines += ["difc Glu 330", "time_start 0", f"time_stop {seconds}", "time_step 1e-6"]
    lines += _box("wall", (0, 0, 0), (0.54, 0.54, 1.06), True) + _box("post", (0.02,) * 3, (0.5,) * 3, False)
    lines += _box("pre", (0.02, 0.02, 0.54), (0.5,) * 3, False)
    lines += ["mol 3000 Glu 0.27 0.27 0.539", "surface_mol 28728 T0(front) wall all all"]
    squares, turns = np.random.default_rng(0).random((2, 80))
    spots = 0.27 + 0.15 * np.sqrt(squares) * np.array([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
    lines += [f"surface_mol 1 C0(front) post rect p21 {x} {y} 0.52" for x, y in spots.T]
    for number, reaction in enumerate(system.reactions):
        left, right = (
            " + ".join(f"{name}({'fsoln' if name == 'Glu' else 'front'})" for name in side)
            for side in (reaction.lost, reaction.made)
        )
        constant = evaluate(reaction.law, dict.fromkeys(names, 1.0))
        lines.append(f"reaction r{number} {left} -> {right} {float(constant)}")
    return "\n".join([*lines, "output_files out.txt", "cmd A molcount out.txt", "end_file", ""])


def _verdict(name: str, ours: float, other: str, theirs: float, target: float, counts: str = "") -> None:
    met = "met" if theirs / ours >= target else "MISSED"
    row(name, f"{ours:.3g} s", other, f"{theirs:.3g} s", f"{theirs / ours:.2g}×", f"{target:g}×, {met}", counts)


def beside_smoldyn(python: str, examples: Path | None, folder: Path) -> None:
    best = min(_BOXES, key=lambda box: in_smoldyn(python, synapse_for_smoldyn(box, 1e-3), folder))
    theirs, ours = (
        in_smoldyn(python, synapse_for_smoldyn(best, 0.01), folder),
        timed(HERE.parent, MODELS / "synapse.toml"),
    )
    counts = f"T2: {ours['counts']['T2']} and {(folder / 'out.txt').read_text().split()[-1]}"
    _verdict("synapse.toml", ours["seconds"], f"Smoldyn, boxsize {best}", theirs, 10, counts)
    theirs, ours = (
        in_smoldyn(python, (MODELS / "source.txt").read_text(), folder),
        timed(HERE.parent, MODELS / "source.txt"),
    )
    _verdict("source.txt", ours["seconds"], "Smoldyn", theirs, 1, str(ours["counts"]))
    for name in EXAMPLES if examples else ():
        path = next(examples.rglob(name))
        own = Path(shutil.copytree(path.parent, folder / path.stem))
        _verdict(name, timed(HERE.parent, path, 1)["seconds"], "Smoldyn", in_smoldyn(python, path.read_text(), own), 1)


def beside_earlier(checkout: Path, spine: Path | None, folder: Path) -> None:
    for name, target in OVER_EARLIER.items():
        if "spine" not in name or spine:
            path = Path(shutil.copy(MODELS / name, folder))
            if "spine" in name:
                shutil.copy(spine, folder / "spine_37_1.off")
            ours, theirs = timed(HERE.parent, path), timed(checkout, path, 1)
            last = max(ours["counts"], key=ours["counts"].get)
            counts = f"{last}: {ours['counts'][last]} and {theirs['counts'][last]}"
            _verdict(name, ours["seconds"], "ecce403", theirs["seconds"], target, counts)


def in_a_bath(folder: Path) -> None:
    """The same cell and the same molecules, in a box of 4 µm."""
    text = (MODELS / "bath.toml").read_text()
    for old, new in (
        ("size = 200", "size = 4"),
        ("100, 100, 100", "2, 2, 2"),
        ("98, 98, 98", "0, 0, 0"),
        ("102, 102, 102", "4, 4, 4"),
    ):
        text = text.replace(old, new)
    (small := folder / "small.toml").write_text(text)
    for options in ({}, {"time": 0.2}):
        ours, theirs = (timed(HERE.parent, path, **options)["seconds"] for path in (MODELS / "bath.toml", small))
        _verdict(f"bath.toml, {options.get('time', 0.01) / 1e-4:,.0f} steps", ours, "a box of 4 µm", theirs, 0.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoldyn", metavar="PYTHON", help="an interpreter that can import smoldyn")
    parser.add_argument("--examples", type=Path, metavar="FOLDER", help="Smoldyn's examples")
    parser.add_argument("--earlier", type=Path, metavar="CHECKOUT", help="of ecce403")
    parser.add_argument("--spine", type=Path, metavar="FILE", help="SpineTool's mesh for spine-calcium.toml")
    parser.add_argument("--time-here", nargs=2, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.time_here:
        return print(json.dumps(timed_here(Path(given.time_here[0]), json.loads(given.time_here[1]))))
    table("Spatial models", "model", "ours", "beside", "theirs", "ratio", "target", "last counts")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if given.smoldyn:
            beside_smoldyn(given.smoldyn, given.examples, folder)
        if given.earlier:
            beside_earlier(given.earlier, given.spine, folder)
        in_a_bath(folder)
    return None


if __name__ == "__main__":
    main()
