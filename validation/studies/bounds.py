"""Runs calcium and a buffer in real spines, the sweep and the tests, with Numba checking every index.

An index beyond its array then raises an error, where it would otherwise end the process or spoil a result. The kernels
are compiled anew for this, and run slower. SpineTool's spines are in Biomed-imaging-lab/SpineTool on GitHub.
"""

import argparse
import os
import random
import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path

os.environ["NUMBA_BOUNDSCHECK"] = "1"

import brownzyme as bz

ROOT = Path(__file__).parents[2]


def outcome_in(spine: Path) -> str:
    """Return what became of a short run. A molecule that ends outside the mesh counts as a failure."""
    try:
        model = bz.Model(
            space={"shape": "mesh", "file": spine},
            species={
                "Ca": {"diffusion": 220, "concentration": "100 nM"},
                "B": {"diffusion": 28, "concentration": "36 uM"},
                "CaB": {"diffusion": 28, "concentration": "9 uM"},
            },
            reactions=[{"equation": "Ca + B <-> CaB", "k": ["7.5e7 /M/s", "29.5 /s"]}],
        )
        rows = bz.simulate(model, time=2e-4, samples=3, seed=1, workers=1).molecules()
    except bz.ModelError:
        return "refused"
    except IndexError:
        return "OUT OF BOUNDS"
    points = rows[["x", "y", "z"]].to_array().values.T
    return "LEAKED" if (model._system.space.shape.distance(points) > 0).any() else "ran"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="that holds the spines as .off files, at any depth")
    parser.add_argument("--spines", type=int, default=100)
    parser.add_argument("--only-spines", action="store_true", help="leave out the sweep and the tests")
    given, outcomes = parser.parse_args(), Counter[str]()
    warnings.simplefilter("ignore")
    spines = sorted({path.read_bytes(): path for path in sorted(given.folder.rglob("spine*.off"))}.values())
    for spine in random.Random(1).sample(spines, min(given.spines, len(spines))):
        outcomes[outcome := outcome_in(spine)] += 1
        if outcome != "ran":
            print(outcome, spine.relative_to(given.folder), flush=True)
    failed = not outcomes["ran"] or bool(outcomes.keys() - {"ran", "refused"})
    print("Verdict: of the spines,", ", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()))
    if not given.only_spines:
        for command in (["validation", "sweep"], ["pytest"]):
            failed |= bool(subprocess.run([sys.executable, "-m", *command], cwd=ROOT).returncode)
    sys.exit(failed)


if __name__ == "__main__":
    main()
