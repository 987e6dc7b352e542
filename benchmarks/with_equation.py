"""Times the engine pde: the starter and the spine at their default grids, and how the cost grows with the cells.

    python benchmarks/with_equation.py

The first two are whole commands in a new process. The exit status is 1 if a target is missed.
"""

import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import brownzyme as bz

ROOT = Path(__file__).resolve().parent.parent
STARTER = ROOT / "src/brownzyme/_cli/starter.toml"
SECONDS = {STARTER: 5, ROOT / "examples/spine.toml": 60}
MOST_GROWTH = 12  # of the time, for eight times the cells


def command_seconds(path: Path) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "brownzyme", "run", path, "--engine", "pde"], check=True, capture_output=True)
    return time.perf_counter() - began


def cells_and_seconds(model: bz.Model, spacing: float) -> tuple[int, float]:
    began = time.process_time()
    result = bz.simulate(model, engine="pde", spacing=spacing)
    return result._rows("cells", 0).size, time.process_time() - began


def main() -> int:
    warnings.simplefilter("ignore")
    missed, starter = False, bz.load(STARTER)
    for path, target in SECONDS.items():
        seconds = command_seconds(path)
        missed |= seconds > target
        print(f"{path.name}: {seconds:.1f} s, for a target of {target} s", flush=True)
    cells_and_seconds(starter, 0.5)  # which imports all that it needs
    rows = np.array([cells_and_seconds(starter, spacing) for spacing in (0.16, 0.08, 0.04)])
    print("\n| finite volumes | seconds | growth for eight times as many |\n|---|---|---|")
    growths = 8 ** np.divide(*np.diff(np.log(rows), axis=0).T[::-1])
    for (cells, seconds), growth in zip(rows, ["", *(f"{one:.1f}" for one in growths)], strict=True):
        print(f"| {cells:,.0f} | {seconds:.1f} | {growth} |")
    return int(missed or growths.max() > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
