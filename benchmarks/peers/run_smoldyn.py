"""Runs one workload, given as JSON, in Smoldyn. Prints the seconds and the observed value."""

import json
import sys
import tempfile
import time
from pathlib import Path

import smoldyn

work = json.loads(sys.argv[1])
side, names = work["side"], list(work["counts"])
lines = ["dim 3", "random_seed 1", *(f"boundaries {axis} 0 {side} p" for axis in "xyz"), f"species {' '.join(names)}"]
lines += [f"difc all {work['diffusion']}", f"time_start 0\ntime_stop {work['time']}\ntime_step {work['step']}"]
lines += [f"molecule_lists {' '.join(f'list{name}' for name in names)}", *(f"mol_list {n} list{n}" for n in names)]
lines.append(f"molperbox {work['per_box']}" if work["reactions"] else f"boxsize {2 * side}")
place = "u u u" if work["reactions"] else f"{side / 2} {side / 2} {side / 2}"
lines += [f"mol {count} {name} {place}" for name, count in work["counts"].items() if count]
for index, (left, right, constant) in enumerate(work["reactions"]):
    lines.append(f"reaction r{index} {' + '.join(left) or 0} -> {' + '.join(right) or 0} {constant}")
    if len(left) == 1 and len(right) == 2:
        lines.append(f"product_placement r{index} {'pgemmax 0.2' if 'S' in right else 'irrev'}")
command = "molcount" if work["reactions"] else "molmoments A"
lines += ["output_files out.txt", f"cmd a {command} out.txt", "end_file"]
with tempfile.TemporaryDirectory() as folder:
    Path(folder, "model.txt").write_text("\n".join(lines) + "\n")
    simulation = smoldyn.Simulation.fromFile(str(Path(folder, "model.txt")), "qw")
    began = time.perf_counter()
    simulation.runSim()
    seconds = time.perf_counter() - began
    row = [float(word) for word in Path(folder, "out.txt").read_text().split()]
# The moments are the time, the count, the mean, and the covariance matrix.
value = row[1 + names.index(work["observed"])] if work["reactions"] else row[5] + row[9] + row[13]
print("\n" + json.dumps({"seconds": seconds, "value": value}))
