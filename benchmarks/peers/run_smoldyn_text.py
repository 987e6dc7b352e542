"""Runs the lines of a Smoldyn model from a JSON file. Prints the seconds, and the rows that it wrote to out.txt."""

import json
import sys
import tempfile
import time
from pathlib import Path

import smoldyn

with tempfile.TemporaryDirectory() as folder:
    Path(folder, "model.txt").write_text("\n".join([*json.loads(Path(sys.argv[1]).read_text()), "end_file", ""]))
    opened = time.perf_counter()
    simulation = smoldyn.Simulation.fromFile(str(Path(folder, "model.txt")), "qw")
    began = time.perf_counter()
    simulation.runSim()
    seconds = time.perf_counter() - began
    rows = [[float(word) for word in line.split()] for line in Path(folder, "out.txt").read_text().splitlines()]
print("\n" + json.dumps({"seconds": seconds, "loading": began - opened, "rows": rows}))
