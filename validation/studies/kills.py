"""Kills studies at random moments, resumes them, and compares them with unbroken ones. About six minutes."""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import brownzyme as bz
from validation.report import Report

MODEL = Path(__file__).resolve().parents[2] / "examples/enzyme.toml"
# A replicate is saved every few seconds, so the long ones last several times that.
STUDIES = {
    "many replicates, in a sweep": "--replicates 600 --sweep k1=0.1,0.3",
    "one long replicate, stepped": "--engine stepped --step 1e-5 --samples 11 --positions --events",
    "one long replicate, hybrid": "--engine hybrid --step 1e-4 --time 100 --samples 11 --positions --events",
}


def identical(first: bz.Result, second: bz.Result) -> bool:
    tables = (np.array_equal(first._all(table, 0), second._all(table, 0)) for table in ("molecules", "events"))
    return first.counts.identical(second.counts) and all(tables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=7, help="of each study")
    given, report, chance = parser.parse_args(), Report(), random.Random(1)
    report.section("Studies killed with SIGKILL, and resumed with the same command")
    for name, flags in STUDIES.items():
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "brownzyme", "run", str(MODEL), "--seed", "1", *flags.split(), "--out"]
            began = time.perf_counter()
            subprocess.run([*command, "whole.nc"], cwd=folder, check=True, capture_output=True)
            seconds, kills, same, partial = time.perf_counter() - began, 0, True, 0
            whole = bz.open_result(Path(folder, "whole.nc"))
            out = Path(folder, "run.nc")
            while kills < given.kills or Path(f"{out}.partial").exists():
                try:
                    limit = chance.uniform(0.5, 0.7 * seconds) if kills < given.kills else None
                    subprocess.run([*command, out, "--resume"], check=True, capture_output=True, timeout=limit)
                except subprocess.TimeoutExpired:
                    kills += 1
                    if Path(f"{out}.partial/study.json").exists():
                        counts = bz.open_result(f"{out}.partial").counts.values
                        same &= np.array_equal(counts[~np.isnan(counts)], whole.counts.values[~np.isnan(counts)])
                        partial += not np.isnan(counts).all()
                    continue
                same &= identical(bz.open_result(out), whole)
                out.unlink()
            found = f"{kills} kills, {partial} with work to read: {'identical' if same else 'different'}"
            report.note(name, found, "identical", same and partial > 0)
    report.finish()


if __name__ == "__main__":
    main()
